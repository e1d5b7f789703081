"""The cells or facets that a region names, and those on which a field lives."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from formc.errors import MeshError
from formc.language.regions import Region
from formc.mesh import Mesh
from formc.mesh.selections import Facets, Selections
from formc.mesh.topology import by_block

#: A point whose weight for a corner is below this lies on the opposite facet.
ON_FACET = 1e-8


def cell_mask(mesh: Mesh, tags: tuple[int | str, ...] | None) -> np.ndarray:
    """Which cells have any of the tags, the ghosts of a distributed mesh included."""
    mask = np.zeros(mesh.num_cells, bool)
    mask[Selections.tagged_cells(mesh, tags)] = True
    return mask


def facets_of(mesh: Mesh, region: Region) -> Facets:
    """`(cells, local_facets)` with a column for each side, "+" first."""
    if region.kind == "exterior_facet":
        return mesh.exterior_facets(region.tags)
    if not region.minus:
        return mesh.interior_facets(region.tags, region.plus)
    plus, minus = cell_mask(mesh, region.plus), cell_mask(mesh, region.minus)
    if not mesh.ranks.all(not (plus & minus).any()):
        raise MeshError(f"The two sides of {region} share cells. Give tags that do not overlap.")
    cells, facets = mesh.interior_facets(region.tags)
    forward, backward = (np.flatnonzero(plus[a] & minus[b]) for a, b in (cells.T, cells.T[::-1]))
    if mesh.ranks.all(not len(forward) and not len(backward)):
        raise MeshError(f"{region} has no facets: those cells do not touch. Check the tags.")
    cells, facets = (np.vstack([t[forward], t[backward, ::-1]]) for t in (cells, facets))
    return cells, facets


def corners_of(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """[cell, corner]: vertex numbers. A triangle among quadrilaterals ends in -1."""
    table = np.full((len(cells), max(block.cell.num_vertices for block in mesh.blocks)), -1)
    for b, where, rows in by_block(mesh.blocks, cells):
        table[where, : mesh.blocks[b].cell.num_vertices] = mesh.topology.cell_entities(0, b)[rows]
    return table


class Support:
    """The `cells` on which a field lives, or for one on `facets` a cell beside each of them.

    It holds no mesh, so that a mesh can keep it.
    """

    def __init__(self, mesh: Mesh, region: Region) -> None:
        self.facets: np.ndarray | None = None
        self.revision = mesh.revision
        width, self._num_vertices = mesh.topology.sides_per_cell, mesh.topology.count(0)
        if region.kind == "cell":
            self.cells, self.mask = mesh.tagged_cells(region.tags), cell_mask(mesh, region.tags)
        else:
            cells, facets = facets_of(mesh, region)
            self.cells, self.facets = cells[:, 0], facets[:, 0]
            #: By cell, or for facets by cell and local facet.
            self.mask = np.zeros((mesh.num_cells, width), bool)
            self.mask[cells, facets] = True
        self._corners = corners_of(mesh, self.cells)
        for b, where, _ in by_block(mesh.blocks, self.cells) if self.facets is not None else ():
            assert self.facets is not None
            columns = range(self._corners.shape[1])
            on = np.array([np.isin(columns, facet) for facet in mesh.blocks[b].cell.facets])
            self._corners[where] = np.where(on[self.facets[where]], self._corners[where], -1)

    @property
    def vertex_mask(self) -> np.ndarray:
        mask = np.zeros(self._num_vertices + 1, bool)  # The last entry takes the -1s.
        mask[self._corners] = True
        return mask[:-1]

    @cached_property
    def _around(self) -> csr_array:
        return csr_array(self._incidence(self._corners).T)

    def _incidence(self, corners: np.ndarray) -> csr_array:
        rows, columns = np.nonzero(corners >= 0)
        entries = np.ones(len(rows), np.int8), (rows, corners[rows, columns])
        return csr_array(entries, shape=(len(corners), self._num_vertices))

    def holding(self, mesh: Mesh, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For points given by cells and corner weights: one of `cells` that has each, or -1.

        A cell or facet has a point if it has all the vertices that carry weight.
        """
        corners = np.where(weights > ON_FACET, corners_of(mesh, cells)[:, : weights.shape[1]], -1)
        shared = (self._incidence(corners) @ self._around).tocoo()
        is_whole = shared.data == (corners >= 0).sum(1)[shared.row]
        found = np.full(len(cells), -1, np.int32)
        found[shared.row[is_whole]] = self.cells[shared.col[is_whole]]
        return found
