"""Join the sides of a mesh that are translates of each other."""

from collections.abc import Sequence

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import distinct, number_sets
from formc.mesh.geometry import EPSILON, show_point
from formc.mesh.mapping import Geometry
from formc.mesh.topology import by_block, side_points

# Two points match within this fraction of the shortest edge nearby.
_TOLERANCE = 1e-4


def identify(geometry: Geometry, shifts: Sequence[np.ndarray]) -> np.ndarray:
    """The vertex of each point once the boundary facets that differ by a shift are joined."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sides, vertex_of_point = (
        geometry.topology.boundary_sides(),
        geometry.connectivity.vertex_of_point,
    )
    if not shifts:
        raise MeshError("Give a shift vector for each periodic direction, such as (1, 0).")
    if len(sides) == 0:
        raise MeshError("This mesh is periodic in every direction: it has no boundary to join.")
    boundary = _Boundary(geometry, sides)
    vertices = np.arange(len(geometry.points)) if vertex_of_point is None else vertex_of_point
    a, b = vertices[np.hstack([boundary.pairs(shift) for shift in shifts])]
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(int(vertices.max()) + 1,) * 2)
    vertices = connected_components(graph, directed=False)[1][vertices]
    _check_fine_enough(geometry, vertices, min(np.linalg.norm(shifts, axis=1)))
    return vertices


def check_translates(geometry: Geometry) -> None:
    """Refuse a periodic mesh whose joined facets differ by more than a shift."""
    opposite = geometry.topology.opposite_sides()
    sides = geometry.connectivity.cut_open.boundary_sides()
    sides = sides[opposite[sides] > sides]
    if len(sides) == 0:
        return
    here, there = (geometry.nodes[_side_nodes(geometry, s)] for s in (sides, opposite[sides]))
    # The nodes of the two sides come in different orders, so compare each with its nearest.
    here, there = (x - x.mean(axis=1, keepdims=True) for x in (here, there))
    gaps = [np.abs(there - node[:, None]).max(axis=2).min(axis=1) for node in here.swapaxes(0, 1)]
    allowed = 4 * _TOLERANCE * np.ptp(here, axis=1).max(axis=1) + _rounding(geometry.nodes)
    if (apart := np.max(gaps, axis=0) > allowed).any():
        a, b = geometry.side_frames(np.r_[sides[apart][0], opposite[sides[apart][0]]])[0]
        raise MeshError(
            f"The periodic sides do not match: the facets at {show_point(a)} and {show_point(b)} "
            "are joined, but differ by more than a shift. Give both sides the same shape."
        )


def _side_nodes(geometry: Geometry, sides: np.ndarray) -> np.ndarray:
    cells, local = np.divmod(sides, geometry.topology.sides_per_cell)
    width = geometry.basis(0).closure(geometry.blocks[0].cell.facets[0]).sum()
    nodes = np.empty((len(sides), width), np.intp)
    for b, where, rows in by_block(geometry.blocks, cells):
        basis = geometry.basis(b)
        picks = np.array([np.flatnonzero(basis.closure(facet)) for facet in basis.cell.facets])
        nodes[where] = geometry.cell_nodes(b)[rows[:, None], picks[local[where]]]
    return nodes


def _rounding(points: np.ndarray) -> float:
    return 4 * EPSILON * float(np.abs(points).max())


def _edges(geometry: Geometry, cells: np.ndarray) -> list[tuple[np.ndarray | slice, np.ndarray]]:
    """For each block: where its cells are among `cells`, and their (cell, edge, end) points."""
    return [
        (where, geometry.blocks[b].ordered_cells[rows][:, geometry.blocks[b].cell.entities(1)])
        for b, where, rows in by_block(geometry.blocks, cells)
    ]


class _Boundary:
    def __init__(self, geometry: Geometry, sides: np.ndarray) -> None:
        from scipy.spatial import KDTree

        points, self.locator = geometry.points, geometry.locator
        facets = side_points(geometry.blocks, sides)
        self.indices = distinct(facets)
        self.points = points[self.indices]
        self.facets = np.searchsorted(self.indices, facets)
        self.midpoints, self.outward = geometry.side_frames(sides)
        self.tree = KDTree(self.points)
        shortest = np.empty(len(sides))
        for where, ends in _edges(geometry, sides // geometry.topology.sides_per_cell):
            shortest[where] = np.linalg.norm(np.diff(points[ends], axis=2), axis=3).min(axis=(1, 2))
        size = np.full(len(self.points), np.inf)
        np.minimum.at(size, self.facets, shortest[:, None])
        self.tolerance = _TOLERANCE * size + _rounding(self.points)

    def pairs(self, shift: np.ndarray) -> np.ndarray:
        """Two rows: the points of the facets that the shift takes to facets, and their images."""
        partners = self._partners(shift)
        sources = np.flatnonzero(partners >= 0)
        if len(sources) == 0:
            raise MeshError(
                f"The shift {show_point(shift)} takes no boundary facet onto another: the sides do "
                f"not match. The mesh measures {show_point(np.ptp(self.points, axis=0))}. {_REMEDY}"
            )
        # A facet needs a partner wherever the shifted mesh lies just outside it.
        probes = self.midpoints + self.outward / 4
        for step, matched in (shift, sources), (-shift, partners[sources]):
            lonely = self.locator.locate(probes + step)[0] >= 0
            lonely[matched] = False
            if lonely.any():
                midpoint = self.midpoints[lonely.argmax()]
                raise MeshError(
                    f"The periodic sides do not match: the facet at {show_point(midpoint)} "
                    f"has no twin at {show_point(midpoint + step)}. {_REMEDY}"
                )
        joined = distinct(self.facets[sources])
        return self.indices[[joined, self.tree.query(self.points[joined] + shift)[1]]]

    def _partners(self, shift: np.ndarray) -> np.ndarray:
        """For each facet, the one that faces it after the shift, or -1."""
        bound = self.tolerance.max()
        distance, images = self.tree.query(self.points + shift, distance_upper_bound=bound)
        # A point without an image gets an index that no facet has.
        images[distance > self.tolerance] = len(self.points)
        numbers, count = number_sets(np.concatenate([self.facets, images[self.facets]]))
        own, shifted = numbers.reshape(2, -1)
        facet_of_number = np.full(count, -1)
        facet_of_number[own] = np.arange(len(own))
        partners = facet_of_number[shifted]
        return np.where((self.outward * self.outward[partners]).sum(axis=1) < 0, partners, -1)


_REMEDY = (
    "The shift must be one whole period, and the two sides must have the same vertices and facets. "
    "In Gmsh, declare them as Periodic Curve or Periodic Surface."
)


def _check_fine_enough(geometry: Geometry, vertices: np.ndarray, period: float) -> None:
    """Entities are known by their vertices, so no two different edges may end up with the same."""
    points, joined = geometry.points, np.bincount(vertices)[vertices] > 1
    cells = np.flatnonzero(
        np.concatenate([joined[b.ordered_cells].any(axis=1) for b in geometry.blocks])
    )
    ends = np.concatenate([ends.reshape(-1, 2) for _, ends in _edges(geometry, cells)])
    a, b = vertices[ends].T
    vectors = (points[ends[:, 1]] - points[ends[:, 0]]) * np.sign(b - a)[:, None]
    numbers, count = number_sets(vertices[ends])
    typical = np.empty((count, points.shape[1]))
    typical[numbers] = vectors
    clash = (a == b) | (np.linalg.norm(vectors - typical[numbers], axis=1) > period / 4)
    if clash.any():
        raise MeshError(
            f"The mesh is too coarse to be periodic near {show_point(points[ends[clash][0, 0]])}: "
            "it needs at least three cells across each period. Refine it first."
        )
