"""Points just outside a mesh, in the sliver between its boundary and another of the same shape."""

import numpy as np
from scipy.sparse import csr_array

from formc.mesh.mapping import Geometry
from formc.mesh.preimages import preimages
from formc.mesh.reference import clamped
from formc.mesh.topology import by_block, side_points

#: A boundary that turns by more than a hexagon does has a corner, and stands for no curve.
_SHARPEST = 2 * np.sin(np.radians(61) / 2)
#: The nearest point of a boundary is sought on so many sides, by the distance of their midpoints.
_TRIED = 8


class _Boundary:
    """The `sides` of a boundary, and the `slack` by which each may miss the smooth shape.

    A side of length h that meets its neighbours at an angle θ is h θ / 8 from a circle through its
    ends. The slack is about twice that, for uneven meshes. A plane boundary has none.
    """

    def __init__(self, geometry: Geometry) -> None:
        from scipy.spatial import KDTree

        self.sides = sides = geometry.topology.boundary_sides()
        midpoints, normals = geometry.side_frames(sides)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        corners = side_points(geometry.blocks, sides)
        starts = np.arange(0, corners.size + 1, corners.shape[1])
        touching = csr_array((np.ones(corners.size), corners.ravel(), starts))
        one, other = (touching @ touching.T).tocoo().coords
        turns, kinks = np.linalg.norm(normals[one] - normals[other], axis=1), np.zeros(len(sides))
        np.maximum.at(kinks, one, np.where(turns < _SHARPEST, turns, 0))
        sizes = np.linalg.norm(np.ptp(geometry.points[corners], axis=1), axis=1)
        self.slack, self._tree = 0.3 * sizes * kinks, KDTree(midpoints)

    def near(self, x: np.ndarray) -> np.ndarray:
        """[point, k]: the places in `sides` of those around each point."""
        return self._tree.query(x, list(range(1, min(_TRIED, len(self.sides)) + 1)))[1]


def in_margin(source: Geometry, target: Geometry, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For points of `target` outside `source`: the nearest cell, or -1 if it is too far, and X.

    X continues the cell beyond its boundary, which keeps the order of interpolation. It stops at
    half a cell, since further out a polynomial would magnify its errors.
    """
    if not all(len(geometry.topology.boundary_sides()) for geometry in (source, target)):
        return np.full(len(x), -1), np.full((len(x), source.connectivity.dim), np.nan)
    own, other = _Boundary(source), _Boundary(target)
    near = own.near(x)
    cells = (own.sides[near] // source.topology.sides_per_cell).ravel()
    points = x.repeat(near.shape[1], axis=0)
    X = preimages(source, points, cells).X.T
    X = np.where(np.isfinite(X), X, 0.0)
    inside = X.copy()
    for b, where, _ in by_block(source.blocks, cells):
        inside[where] = clamped(source.blocks[b].cell, X[where].T).T
    offsets, normals = (
        points - source.at(cells, inside),
        source.side_frames(own.sides[near.ravel()])[1],
    )
    # Clamping finds the nearest point only roughly, so the gap is measured across the side.
    across = np.abs((offsets * normals).sum(axis=1)) / np.linalg.norm(normals, axis=1)
    distances = np.linalg.norm(offsets, axis=1)
    allowed = own.slack[near] + other.slack[other.near(x)[:, :2]].max(axis=1, keepdims=True)
    distances[np.maximum(across, distances / 3) > allowed.ravel()] = np.inf
    best = distances.reshape(near.shape).argmin(axis=1) + near.shape[1] * np.arange(len(x))
    beyond = X[best] - inside[best]
    share = 0.5 / np.maximum(np.abs(beyond).max(axis=1, keepdims=True), 0.5)
    return np.where(distances[best] < np.inf, cells[best], -1), inside[best] + share * beyond
