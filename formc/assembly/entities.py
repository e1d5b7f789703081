"""The cells, facets or points that a kernel visits, in an order that is kind to caches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formc.assembly.dofmap import memo, numbering
from formc.assembly.support import facets_of
from formc.elements import Chart, Element
from formc.errors import MeshError
from formc.language.regions import Region
from formc.mesh import Mesh
from formc.mesh.arrays import sort_tuples
from formc.mesh.geometry import show_point

FACET_WINDOW = 1024
"""Facets are grouped by local number only within runs of this length, which stay in cache."""
MIN_CELLS_TO_REORDER = 5000
MAX_PLACEMENTS = 48
"""The 6 faces of a hexahedron, each in 8 orientations."""


class Entities:
    """`cells[e, side]` are the cells of entity e, and `facets[e, side]` its number in each.

    `cells` is None for all cells in mesh order. Points have the corner weights `barycentric`.
    Only the `parts` can go to a kernel. Their cells on each side lie in one of the mesh's `blocks`.
    """

    def __init__(
        self,
        count: int,
        cells: np.ndarray | None,
        facets: np.ndarray | None = None,
        barycentric: np.ndarray | None = None,
        blocks: tuple[int, ...] = (0, 0),
    ) -> None:
        self.count, self.cells, self.barycentric, self.blocks = count, cells, barycentric, blocks
        self.facets = (
            np.empty((count, 0), np.int32)
            if facets is None
            else np.ascontiguousarray(facets, np.int32)
        )
        self._rows: dict[tuple[int, int], np.ndarray] = {}
        self._parts: list[Part] | None = None

    @property
    def cell_table(self) -> np.ndarray:
        """`cells`, written out."""
        return np.arange(self.count, dtype=np.int32)[:, None] if self.cells is None else self.cells

    def cell(self, entity: int, side: int = 0) -> int:
        return entity if self.cells is None else self.cells[entity, side]

    def take(self, places: np.ndarray) -> Entities:
        """Some of the entities, in a given order."""
        weights = None if self.barycentric is None else self.barycentric[places]
        cells = self.cell_table.take(places, axis=0)
        return Entities(len(places), cells, self.facets.take(places, axis=0), weights, self.blocks)

    def parts(self, mesh: Mesh) -> list[Part]:
        """One part for each type of cell, or pair of types at interior facets."""
        charts, sides = mesh.charts, max(self.facets.shape[1], 1)
        if len(charts) == 1 and (sides == 1 or charts[0].cell.is_simplex):
            return [Part(charts * sides, self, slice(None))]
        if self._parts is None:
            self._parts = list(_divided(mesh, self))
        return self._parts

    def rows(self, mesh: Mesh, table: np.ndarray, side: int) -> np.ndarray:
        """For each entity, the row of its cell on one side, from a table for that side's block."""
        key = (table.ctypes.data, side)  # P1 nodes and points are usually one array
        if key not in self._rows:
            if self.cells is not None:
                first = mesh.blocks[self.blocks[side]].start
                table = table.take(self.cells[:, side] - first, axis=0)
            self._rows[key] = table
        return self._rows[key]

    def nodes(self, mesh: Mesh, element: Element, side: int) -> np.ndarray:
        """The nodes of an element in each entity's cell on one side.

        Where a field ends, a cell lacks nodes whose basis functions vanish on the entity. Another
        node of the cell stands in for them, to which a kernel then adds zeros.
        """
        nodes = self.rows(mesh, numbering(mesh, element).nodes[self.blocks[side]], side)
        if element.on and nodes.min(initial=0) < 0:
            return np.where(nodes < 0, nodes.max(1, keepdims=True, initial=0), nodes)
        return nodes

    def signs(self, mesh: Mesh, element: Element, side: int) -> np.ndarray | None:
        """The sign of each of `nodes`, unless the element has none."""
        signs = numbering(mesh, element).signs[self.blocks[side]]
        return None if signs is None else self.rows(mesh, signs, side)


class Part(NamedTuple):
    """Entities with one chart on each side, and their `places` among all."""

    charts: tuple[Chart, ...]
    entities: Entities
    places: np.ndarray | slice


def _divided(mesh: Mesh, whole: Entities) -> Iterator[Part]:
    blocks = np.searchsorted([block.stop for block in mesh.blocks], whole.cell_table, "right")
    for chosen in np.ndindex((len(mesh.blocks),) * blocks.shape[1]):
        places = np.flatnonzero((blocks == chosen).all(1))
        if any(chosen) and not len(places):
            continue
        part, charts = whole.take(places), tuple(mesh.charts[block] for block in chosen)
        part.blocks = chosen
        if part.barycentric is not None:
            part.barycentric = part.barycentric[:, : charts[0].cell.num_vertices].copy()
        if len(chosen) == 2:
            part.facets = _placements(mesh, part)
            order = _by_facet(part.facets)
            part, places = part.take(order), places[order]
        yield Part(charts, part, places)


def _placements(mesh: Mesh, part: Entities) -> np.ndarray:
    """Each side's number in `Cell.facet_frames`, by which both sides meet at the same points."""
    placements = part.facets.copy()
    for side, number in enumerate(part.blocks):
        block = mesh.blocks[number]
        if not block.cell.is_simplex:
            table = mesh.topology.orientations(mesh.dim - 1, number)
            orientations = table[part.cell_table[:, side] - block.start, part.facets[:, side]]
            placements[:, side] += orientations * len(block.cell.facets)
    return placements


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
    others = is_outside.sum() - 1
    more = f", and so {'is' if others == 1 else 'are'} {others} more of the {len(points)} given"
    return MeshError(
        f"The point {show_point(points[is_outside][0])} is outside the mesh{more if others else ''}"
        ". Move it inside; in f.at(), fill=nan gives a value there."
    )


def show_cell(mesh: Mesh, cell: int) -> str:
    block = next(block for block in mesh.blocks if cell < block.stop)
    corners = mesh.points[block.ordered_cells[cell - block.start]]
    return f"cell {cell}, near {show_point(corners.mean(0))}"


def as_points(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """One point or many as rows. In 1D, plain numbers are points."""
    dim = mesh.geometric_dimension
    if points.shape[-1:] != (dim,) and not (dim == 1 and points.ndim < 2):
        raise MeshError(
            f"Points in this mesh have {dim} coordinates, but the given array has shape "
            f"{points.shape}. Give one point, or one row for each point."
        )
    return points.reshape(-1, dim)


def _select(mesh: Mesh, region: Region) -> Entities:
    rank = memo(mesh, "cell ranks", lambda: _cell_ranks(mesh))
    if region.kind == "cell":
        cells = mesh.tagged_cells(region.tags)
        if rank is not None:
            cells = cells[_order(rank[cells])]
        elif len(cells) == mesh.num_cells:
            return Entities(len(cells), None)
        return Entities(len(cells), cells[:, None])
    cells, facets = facets_of(mesh, region)
    order = np.arange(len(cells)) if rank is None else _order(rank[cells[:, 0]])
    return facet_entities(cells[order], facets[order])


def facet_entities(cells: np.ndarray, facets: np.ndarray) -> Entities:
    return Entities(len(cells), cells, facets).take(_by_facet(facets))


def _by_facet(facets: np.ndarray) -> np.ndarray:
    """The lanes of a batch share their local facets, so put equal ones side by side."""
    kinds = facets @ MAX_PLACEMENTS ** np.arange(facets.shape[1])
    return _order(np.arange(len(facets)) // FACET_WINDOW * MAX_PLACEMENTS**2 + kinds)


def _cell_ranks(mesh: Mesh) -> np.ndarray | None:
    """Each cell's place along a Z-order curve, unless the cells are in a good order already."""
    points, tables = mesh.points, [block.ordered_cells for block in mesh.blocks]
    if all(_is_ordered(points, cells) for cells in tables):
        return None
    ranks, corners = np.empty(mesh.num_cells, np.int32), [cells[:, 0] for cells in tables]
    ranks[_order(_z_order(points)[np.concatenate(corners)])] = np.arange(mesh.num_cells)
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
