"""Join the sides of a mesh that are translates of each other."""

from collections.abc import Sequence

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import distinct, number_sets
from formc.mesh.geometry import (
    EPSILON,
    barycentric_gradients,
    corners,
    edge_lengths,
    show_point,
    subsimplices,
)
from formc.mesh.location import Locator
from formc.mesh.topology import side_points

# Two points match within this fraction of the shortest edge nearby.
_TOLERANCE = 1e-4


def identify(
    points: np.ndarray,
    ordered: np.ndarray,
    sides: np.ndarray,
    vertex_of_point: np.ndarray | None,
    shifts: Sequence[np.ndarray],
    locator: Locator,
) -> np.ndarray:
    """The vertex of each point once the boundary `sides` that differ by a shift are joined."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not shifts:
        raise MeshError("Give a shift vector for each periodic direction, such as (1, 0).")
    if len(sides) == 0:
        raise MeshError("This mesh is periodic in every direction: it has no boundary to join.")
    boundary = _Boundary(points, ordered, sides)
    vertices = np.arange(len(points)) if vertex_of_point is None else vertex_of_point
    a, b = vertices[np.hstack([boundary.pairs(shift, locator) for shift in shifts])]
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(int(vertices.max()) + 1,) * 2)
    vertices = connected_components(graph, directed=False)[1][vertices]
    _check_fine_enough(points, ordered, vertices, min(np.linalg.norm(shifts, axis=1)))
    return vertices


class _Boundary:
    def __init__(self, points: np.ndarray, ordered: np.ndarray, sides: np.ndarray) -> None:
        from scipy.spatial import KDTree

        dim = points.shape[1]
        cells, local = np.divmod(sides, dim + 1)
        x = corners(points, ordered[cells])
        facets = side_points(ordered, sides)
        self.indices = distinct(facets)
        self.points = points[self.indices]
        self.facets = np.searchsorted(self.indices, facets)
        self.midpoints = points[facets].mean(axis=1)
        self.tree = KDTree(self.points)
        # The outward normal, as long as the cell is high.
        inward = barycentric_gradients(x)[dim - local, :, np.arange(len(sides))]
        self.outward = -inward / (inward**2).sum(axis=1, keepdims=True)
        size = np.full(len(self.points), np.inf)
        np.minimum.at(size, self.facets, edge_lengths(x).min(axis=0)[:, None])
        self.tolerance = _TOLERANCE * size + 4 * EPSILON * np.abs(self.points).max()

    def pairs(self, shift: np.ndarray, locator: Locator) -> np.ndarray:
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
            lonely = locator.locate(probes + step)[0] >= 0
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


def _check_fine_enough(
    points: np.ndarray, ordered: np.ndarray, vertices: np.ndarray, period: float
) -> None:
    """Entities are known by their vertices, so no two different edges may end up with the same."""
    joined = np.bincount(vertices)[vertices] > 1
    cells = ordered[joined[ordered].any(axis=1)]
    ends = cells[:, subsimplices(points.shape[1], 1)].reshape(-1, 2)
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
