"""Uniform refinement, and how any subdivision of a mesh inherits its geometry and its tags."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from formc.elements import Cell
from formc.mesh.arrays import chunks, ranges
from formc.mesh.connectivity import Connectivity, vtk_order
from formc.mesh.geometry import corners
from formc.mesh.mapping import Geometry
from formc.mesh.orientation import corner_signs
from formc.mesh.reference import basis_of, bits, facet_functions, halves
from formc.mesh.ridges import STRIDE
from formc.mesh.topology import by_block, sides_per_cell

# A *place* packs reference coordinates into ten bits each, in units of 1/512. The mean of two is
# exact for nine generations, and one refinement makes at most three.
_UNIT = 512
_SHIFTS = np.array([0, 10, 20], np.uint32)


def _pack(X: np.ndarray) -> np.ndarray:
    return ((X * _UNIT).astype(np.uint32) << _SHIFTS[: X.shape[-1]]).sum(axis=-1, dtype=np.uint32)


def corner_places(cell: Cell, ordered: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The places of cells that are their parents `ordered` with the corners in another order."""
    places = np.zeros(cells.shape, np.uint32)
    for i, place in enumerate(_pack(cell.vertices)):
        places += (cells == ordered[:, i, None]) * place
    return places


class Subdivision(NamedTuple):
    """A mesh whose every cell lies in one cell of another, which has the same type."""

    points: np.ndarray
    cells: dict[Cell, np.ndarray]
    vertex_of_point: np.ndarray | None
    # The parent of each cell, ascending.
    parents: np.ndarray
    # For each block, the place in its parent of each corner in `cells`.
    places: list[np.ndarray]
    history: tuple[csr_array, ...] = ()


def unchanged(geometry: Geometry, vertex_of_point: np.ndarray) -> Subdivision:
    given, parents = geometry.connectivity.given, np.arange(geometry.connectivity.num_cells)
    places = [corner_places(b.cell, b.ordered_cells, given[b.cell]) for b in geometry.blocks]
    return Subdivision(geometry.points, given, vertex_of_point, parents, places)


class Inheritance:
    """Carries what is known on a coarse mesh over to a subdivision."""

    def __init__(self, coarse: Geometry, fine: Subdivision) -> None:
        self._coarse, self._fine = coarse, fine
        self._connectivity = Connectivity(
            fine.cells, len(fine.points), fine.vertex_of_point, fine.history
        )
        self._counts = np.bincount(fine.parents)
        self._starts = np.cumsum(self._counts) - self._counts

    def _places(self, block: int, rows: np.ndarray) -> np.ndarray:
        """The places of the ordered corners of fine cells in their parents."""
        columns = self._connectivity.given_corners(block, rows)
        return np.take_along_axis(self._fine.places[block][rows], columns, axis=1)

    def _corners(self, block: int, rows: np.ndarray) -> np.ndarray:
        """The same as reference coordinates, indexed by (cell, corner, axis)."""
        places = self._places(block, rows)
        return (places[..., None] >> _SHIFTS[: self._connectivity.dim] & 2 * _UNIT - 1) / _UNIT

    def cells(self, cells: np.ndarray) -> np.ndarray:
        return ranges(self._starts[cells], self._counts[cells])

    def sides(self, sides: np.ndarray) -> np.ndarray:
        blocks, found = self._connectivity.blocks, []
        parents, local = np.divmod(sides, sides_per_cell(blocks))
        cells, local = self.cells(parents), np.repeat(local, self._counts[parents])
        for b, where, rows in by_block(blocks, cells):
            cell, facets = blocks[b].cell, local[where]
            offsets, slopes = facet_functions(cell)
            heights = np.einsum("kcd,kd->kc", self._corners(b, rows), slopes[facets])
            # A child has a side on the parent's facet if the corners on it make up a facet.
            on = (heights == -offsets[facets, None]) @ (1 << np.arange(cell.num_vertices))
            touching, facet = np.nonzero(on[:, None] == [bits(facet) for facet in cell.facets])
            found.append(cells[where][touching] * sides_per_cell(blocks) + facet)
        return np.concatenate(found)

    def ridges(self, ridges: np.ndarray) -> np.ndarray:
        """The vertices or edges of children that lie on those of their parents."""
        parents, local = np.divmod(ridges, STRIDE)
        cells, local = self.cells(parents), np.repeat(local, self._counts[parents])
        found = []
        for b, where, rows in by_block(self._connectivity.blocks, cells):
            cell = self._connectivity.blocks[b].cell
            entities = cell.entities(0) + cell.entities(1)
            has = np.array([np.isin(cell.interior, entity) for entity in entities])
            weights = cell.corner_weights(self._corners(b, rows))
            on = ~(weights * ~has[local[where], None]).any(2)
            is_like = has.sum(1)[local[where], None] == has.sum(1)
            touching, entity = np.nonzero((on[:, None] == has).all(2) & is_like)
            found.append(cells[where][touching] * STRIDE + entity)
        return np.concatenate(found)

    def geometry(self) -> Geometry:
        """The same map as the coarse one, piece by piece."""
        coarse, connectivity = self._coarse, self._connectivity
        nodes, facing = self._fine.points, None
        if coarse.degree > 1:
            nodes = self._nodes()
            nodes[: len(coarse.points)] = coarse.points
        if coarse.is_embedded:
            turns = [
                corner_signs(cell, self._corners(b, np.arange(part.start, part.stop)))
                for b, (cell, start, stop, _) in enumerate(connectivity.blocks)
                for part in chunks(stop - start)
            ]
            facing = coarse.signs[self._fine.parents] * np.concatenate(turns)
        return Geometry(connectivity, nodes, coarse.degree, facing)

    def _nodes(self) -> np.ndarray:
        coarse = self._coarse
        tables, count = self._connectivity.cell_nodes(coarse.degree)
        nodes = np.empty((count, coarse.nodes.shape[1]))
        for b, (table, block) in enumerate(zip(tables, self._connectivity.blocks)):
            weights = block.cell.corner_weights(coarse.basis(b).nodes)
            # Children lie in their parents in few ways, and each way is one matrix product.
            places = self._places(b, np.arange(len(table)))
            order = np.lexsort(places[:, [0, *block.cell.axis_ends]].T)
            changes = np.flatnonzero(np.diff(places[order], axis=0).any(axis=1))
            for rows in np.split(order, changes + 1):
                X = weights @ self._corners(b, rows[:1])[0]
                nodes[table[rows]] = coarse.sample(self._fine.parents[block.start + rows], X)
        return nodes


def split_uniformly(geometry: Geometry) -> Subdivision:
    """Split every cell into 2^dim. The new points are the nodes of quadratic coordinates."""
    coarse = geometry.connectivity
    tables, count = coarse.numbered(2, coarse.cut_open)
    points = geometry.interpolated(2, tables, count)
    vertex_of_point, vertices = None, (tables, count)
    if coarse.vertex_of_point is not None:
        vertex_of_point, vertices = np.empty(count, np.int32), coarse.numbered(2, coarse.topology)
        for table, own in zip(tables, vertices[0]):
            vertex_of_point[table] = own

    cells, places = {}, []
    for table, block, chart in zip(tables, coarse.blocks, coarse.charts(coarse.dim, 2)):
        cell, ways = block.cell, np.zeros(len(table), np.intp)
        pieces = _pack(halves(cell)[:, :, vtk_order(cell)] / 2).reshape(len(halves(cell)), -1)
        patterns = (pieces[..., None] == _pack(basis_of(chart).nodes)).argmax(axis=2)
        children = np.empty((len(table), patterns.shape[1]), np.int32)
        for part in chunks(len(table)):
            if len(patterns) > 1:
                ways[part] = _best_diagonal(corners(points, block.ordered_cells[part]))
            children[part] = np.take_along_axis(table[part], patterns[ways[part]], axis=1)
        cells[cell] = children.reshape(-1, cell.num_vertices)
        places.append(pieces.take(ways, axis=0).reshape(-1, cell.num_vertices))
    parents = np.repeat(np.arange(coarse.num_cells, dtype=np.int32), 2**coarse.dim)
    history = _means(coarse, *vertices), *coarse.history
    return Subdivision(points, cells, vertex_of_point, parents, places, history)


def _means(coarse: Connectivity, tables: list[np.ndarray], count: int) -> csr_array:
    """The matrix that gives each quadratic node the mean of the vertices of its entity."""
    width = max(2 if cell.is_simplex else cell.num_vertices for cell in coarse.given)
    ends = np.full((count, width), -1, np.int32)
    for table, block, chart in zip(tables, coarse.topology.blocks, coarse.charts(coarse.dim, 2)):
        for nodes, weights in zip(table.T, block.cell.corner_weights(basis_of(chart).nodes)):
            own = np.flatnonzero(weights > 1e-9)
            ends[nodes, : len(own)] = block.ordered_cells[:, own]
    lengths = (ends >= 0).sum(axis=1)
    arrays = (
        np.repeat(1 / lengths, lengths),
        ends[ends >= 0],
        np.r_[0, lengths].cumsum(dtype=np.int32),
    )
    return csr_array(arrays, (count, coarse.topology.count(0)))


def _best_diagonal(x: np.ndarray) -> np.ndarray:
    """The shortest diagonal, which keeps tetrahedra shape-regular under repetition.

    A tie goes to the diagonal most nearly parallel to the others. It cuts the least area, and
    splits a Kuhn tetrahedron into Kuhn tetrahedra.
    """
    a, b, c = x[1:] - x[0]
    diagonals = np.array([b + c - a, a + c - b, a + b - c])
    lengths = np.sqrt((diagonals**2).sum(axis=1))
    directions = diagonals / lengths[:, None]
    alignment = (np.einsum("iac,jac->ijc", directions, directions) ** 2).sum(axis=1)
    return (lengths * (1 - 1e-6 * alignment)).argmin(axis=0)
