"""Warn of vertices that lie on a facet without being a corner of it.

The cells there share no facet, so the mesh has a slit of no width, and both of its walls count as
boundary. Only the boundary needs a look, and on it only facets that face one in their own plane.
"""

from itertools import chain

import numpy as np

from formc.errors import warn
from formc.mesh.arrays import distinct, look_up
from formc.mesh.geometry import corners, normal, show_point
from formc.mesh.mapping import Geometry
from formc.mesh.orientation import facet_signs
from formc.mesh.preimages import preimages
from formc.mesh.topology import by_block, side_points

# As a fraction of a cell. It allows for coordinates that were once in single precision.
_TOLERANCE = 1e-4
# An offset in no special position, so that no plane passes through the point that it gives.
_ODD = np.array([0.0137035999, 0.0083144626, 0.0060221408])
# The triangle at each corner of a quadrilateral. All four turn the same way.
_CORNERS = [(0, 1, 2), (1, 3, 0), (2, 0, 3), (3, 2, 1)]


def _facing_each_other(points: np.ndarray, facets: np.ndarray, hands: np.ndarray) -> np.ndarray:
    """A mask of the boundary facets in whose plane another one has its cell on the other side.

    A plane is known by the foot of the perpendicular from one fixed point.
    """
    if points.shape[1] == 1 or len(facets) == 0:
        return np.zeros(len(facets), bool)
    x = corners(points, facets)
    low, high = x[0].min(axis=1, keepdims=True), x[0].max(axis=1, keepdims=True)
    size = max((high - low).max(), np.abs(x[1, :, 0] - x[0, :, 0]).max())
    x -= (low + high) / 2 + _ODD[: len(low), None] * (high - low)
    x /= size
    normals = normal(x[1:] - x[0])
    heights = (normals * x[0]).sum(axis=0)
    sees = (heights > 0) == hands
    if sees.all() or not sees.any():
        return np.zeros(len(facets), bool)
    with np.errstate(invalid="ignore", divide="ignore"):
        feet = np.floor(normals * (heights / (normals**2).sum(axis=0)) * 2**15).astype(np.int64)
    planes = sum(foot << 20 * axis for axis, foot in enumerate(feet))
    keys = 2 * planes + sees
    return look_up(distinct(keys), keys ^ 1) >= 0


def _suspects(geometry: Geometry) -> np.ndarray:
    sides = geometry.topology.boundary_sides()
    if geometry.is_embedded or geometry.degree > 1:
        return sides
    cells, local = np.divmod(sides, geometry.topology.sides_per_cell)
    hands = geometry.signs[cells]
    for b, where, _ in by_block(geometry.blocks, cells):
        hands[where] *= facet_signs(geometry.blocks[b].cell)[0, local[where]]
    facets = side_points(geometry.blocks, sides)
    if facets.shape[1] < 4:
        return sides[_facing_each_other(geometry.points, facets, hands > 0)]
    mask = _facing_each_other(
        geometry.points, facets[:, _CORNERS].reshape(-1, 3), hands.repeat(4) > 0
    )
    return sides[mask.reshape(-1, 4).any(axis=1)]


def warn_if_hanging(geometry: Geometry) -> None:
    if geometry.connectivity.dim == 1 or len(sides := _suspects(geometry)) == 0:
        return
    from scipy.spatial import KDTree

    points, facets = geometry.points, side_points(geometry.blocks, sides)
    vertices, x = distinct(facets), points[facets]
    middles = x.mean(axis=1)
    radii = np.linalg.norm(x - middles[:, None], axis=2).max(axis=1) * (1 + _TOLERANCE)
    near = KDTree(points[vertices]).query_ball_point(middles, radii)
    which = np.repeat(np.arange(len(sides)), [len(found) for found in near])
    vertices = vertices[np.fromiter(chain.from_iterable(near), np.intp)]
    # A vertex at the place of a corner is the other lip of a crack, and does not hang.
    gaps = np.linalg.norm(x[which] - points[vertices, None], axis=2).min(axis=1)
    apart = gaps > 10 * _TOLERANCE * radii[which]
    which, vertices = which[apart], vertices[apart]
    cells, local = np.divmod(sides[which], geometry.topology.sides_per_cell)
    there = preimages(geometry, points[vertices], cells)
    hangs = (there.depths > -_TOLERANCE).all(axis=0) & (there.distance <= _TOLERANCE * radii[which])
    hangs &= there.depths[local, np.arange(len(cells))] < _TOLERANCE
    if hangs.any():
        first, count = hangs.argmax(), len(distinct(vertices[hangs]))
        warn(
            f"The mesh has {count:,} hanging {'vertex' if count == 1 else 'vertices'}: point "
            f"{vertices[first]} at {show_point(points[vertices[first]])} lies on a facet of cell "
            f"{cells[first]} without being its corner. The cells there are not connected, and the "
            'slit between them counts as "on_boundary". Split such cells at the vertex, or in Gmsh '
            "join the parts with BooleanFragments."
        )
