"""The cells, facets or points that a kernel visits, in an order that is kind to caches."""

from __future__ import annotations

from typing import Any

import numpy as np

from formc.assembly.dofmap import memo, node_map
from formc.elements import Element
from formc.errors import MeshError
from formc.language.regions import Region
from formc.mesh import Mesh
from formc.mesh.arrays import sort_tuples
from formc.mesh.geometry import show_point

FACET_WINDOW = 1024
"""Facets are grouped by local number only within runs of this length, which stay in cache."""
MIN_CELLS_TO_REORDER = 5000


class Entities:
    """`cells[e, side]` are the cells of entity e, and `facets[e, side]` its number in each.

    `cells` is None for all cells in mesh order. Points have `barycentric` coordinates.
    """

    def __init__(
        self, count: int, cells: np.ndarray | None, facets: Any = None, barycentric: Any = None
    ) -> None:
        self.count, self.cells, self.barycentric = count, cells, barycentric
        self.facets = (
            np.empty((count, 0), np.int32)
            if facets is None
            else np.ascontiguousarray(facets, np.int32)
        )
        self._rows: dict[tuple, np.ndarray] = {}

    def cell(self, entity: Any, side: int = 0) -> Any:
        return entity if self.cells is None else self.cells[entity, side]

    def nodes(self, mesh: Mesh, element: Element | None, side: int) -> np.ndarray:
        """The nodes of an element, or for None the points, of each entity's cell on one side."""
        table = mesh.ordered_cells if element is None else node_map(mesh, element).nodes
        key = (table.ctypes.data, side)  # P1 nodes and points are usually one array
        if key not in self._rows:
            self._rows[key] = (
                table if self.cells is None else table.take(self.cells[:, side], axis=0)
            )
        return self._rows[key]


def entities_of(mesh: Mesh, region: Region) -> Entities:
    if region.kind == "point":
        return mesh.ranks.version(located)(mesh, region.coordinates)
    revision = mesh.revision if region.tags or region.plus else None
    selected: dict[Region, tuple] = memo(mesh, "entities", dict)
    if region not in selected or selected[region][0] != revision:
        selected[region] = revision, _select(mesh, region)
    return selected[region][1]


def located(mesh: Mesh, points: np.ndarray) -> Entities:
    """The entities of points that must all lie in the mesh."""
    points = as_points(mesh, points)
    cells, barycentric = mesh.locate(points)
    if (cells < 0).any():
        raise outside_error(points, cells < 0)
    return Entities(len(cells), cells[:, None], barycentric=np.ascontiguousarray(barycentric))


def outside_error(points: np.ndarray, is_outside: np.ndarray) -> MeshError:
    return MeshError(
        f"The point {show_point(points[is_outside][0])} is outside the mesh, as are "
        f"{is_outside.sum() - 1} more of the {len(points)} given. Move it inside; in f.at(), "
        "fill=nan gives a value there."
    )


def show_cell(mesh: Mesh, cell: int) -> str:
    return f"cell {cell}, near {show_point(mesh.points[mesh.cells[cell]].mean(0))}"


def as_points(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """One point or many as rows. In 1D, plain numbers are points."""
    if points.shape[-1:] != (mesh.dim,) and not (mesh.dim == 1 and points.ndim < 2):
        raise MeshError(
            f"Points in this mesh have {mesh.dim} coordinates, but the given array has shape "
            f"{points.shape}. Give one point, or one row for each point."
        )
    return points.reshape(-1, mesh.dim)


def _select(mesh: Mesh, region: Region) -> Entities:
    rank = memo(mesh, "cell ranks", lambda: _cell_ranks(mesh))
    if region.kind == "cell":
        cells = mesh.tagged_cells(region.tags)
        if rank is not None:
            cells = cells[_order(rank[cells])]
        elif len(cells) == mesh.num_cells:
            return Entities(len(cells), None)
        return Entities(len(cells), cells[:, None])
    if region.kind == "exterior_facet":
        cells, facets = mesh.exterior_facets(region.tags)
    else:
        cells, facets = mesh.interior_facets(region.tags, region.plus)
    order = np.arange(len(cells)) if rank is None else _order(rank[cells[:, 0]])
    return facet_entities(cells[order], facets[order])


def facet_entities(cells: np.ndarray, facets: np.ndarray) -> Entities:
    """The lanes of a batch share their local facets, so put equal ones side by side."""
    labels = np.arange(len(cells)) // FACET_WINDOW * 16 + facets @ 4 ** np.arange(facets.shape[1])
    order = _order(labels)
    return Entities(len(cells), cells.take(order, axis=0), facets.take(order, axis=0))


def _cell_ranks(mesh: Mesh) -> np.ndarray | None:
    """Each cell's place along a Z-order curve, unless the cells are in a good order already."""
    points, cells = mesh.points, mesh.ordered_cells
    if _is_ordered(points, cells):
        return None
    ranks = np.empty(len(cells), np.int32)
    ranks[_order(_z_order(points)[cells[:, 0]])] = np.arange(len(cells))
    return ranks


def _order(keys: np.ndarray) -> np.ndarray:
    """A stable argsort of integers from zero up, in a fraction of NumPy's time."""
    return sort_tuples(keys[:, None], [(0,)])[0]


def _is_ordered(points: np.ndarray, cells: np.ndarray) -> bool:
    """Whether cells mostly follow a neighbour, or are so few that their order does not matter."""
    if len(cells) < MIN_CELLS_TO_REORDER:
        return True
    sample = np.random.default_rng(0).integers(len(cells) - 1, size=1000)
    here, following = points[cells[sample]], points[cells[sample + 1]]
    steps = np.abs(following[:, 0] - here[:, 0]).max(1)
    return np.mean(steps > 3 * np.ptp(here, axis=1).max(1)) < 0.05


def _z_order(points: np.ndarray) -> np.ndarray:
    """The bits of each point's coordinates, interleaved."""
    dim = points.shape[1]
    bits = min(36 // dim, 16)
    grid = (points - points.min(0)) * ((2**bits - 1) / np.ptp(points, axis=0).max())
    spread = sum((np.arange(2**bits) >> bit & 1) << dim * bit for bit in range(bits))
    return sum(np.take(spread, grid[:, axis].astype(np.intp)) << axis for axis in range(dim))
