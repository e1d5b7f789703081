"""Meshes on a grid: intervals, rectangles, boxes and the L-shape."""

import math
from collections.abc import Sequence
from itertools import permutations
from numbers import Integral

import numpy as np

from formc.elements import Cell
from formc.errors import MeshError
from formc.mesh.connectivity import vtk_order
from formc.mesh.mesh import Mesh
from formc.mesh.validation import check_size

# The triangles of a square with the corners 0 = (0, 0), 1 = (1, 0), 2 = (0, 1), 3 = (1, 1) and
# the centre 4.
_TRIANGLES = {
    "left": [(0, 1, 2), (1, 2, 3)],
    "right": [(0, 1, 3), (0, 2, 3)],
    "crossed": [(0, 1, 4), (0, 2, 4), (1, 3, 4), (2, 3, 4)],
}
# Kuhn's tetrahedra: the six paths along the edges of a cube from corner 0 to corner 7.
_TETRAHEDRA = [(0, a, a + b, 7) for a, b in permutations((1, 2, 4), 2)]


def IntervalMesh(n: int, a: float, b: float | None = None) -> Mesh:
    """n equal cells on [a, b], or on [0, a] without b. The ends have the tags 1 and 2."""
    return _box([n], [(0, a) if b is None else (a, b)], [(0, 1)])


def UnitIntervalMesh(n: int) -> Mesh:
    """n equal cells on [0, 1]. The ends have the tags 1 and 2."""
    return IntervalMesh(n, 0, 1)


def RectangleMesh(
    nx: int, ny: int, Lx: float, Ly: float, diagonal: str = "left", *, quadrilateral: bool = False
) -> Mesh:
    """Triangles on [0, Lx] x [0, Ly], with the tags 1, 2 at low and high x and 3, 4 in y.

    The diagonals of the nx by ny rectangles lean to the "left" (top left to bottom right), to the
    "right", or both ways ("crossed"). With `quadrilateral`, the rectangles are the cells.
    """
    if quadrilateral and diagonal != "left":
        raise MeshError(f"Quadrilaterals have no diagonals. Leave out diagonal={diagonal!r}.")
    pattern = _whole(2) if quadrilateral else triangles(diagonal)
    return _box([nx, ny], [(0, Lx), (0, Ly)], pattern)


def UnitSquareMesh(
    nx: int, ny: int, diagonal: str = "left", *, quadrilateral: bool = False
) -> Mesh:
    """The unit square, with the cells and tags of `RectangleMesh`."""
    return RectangleMesh(nx, ny, 1, 1, diagonal, quadrilateral=quadrilateral)


def BoxMesh(
    nx: int, ny: int, nz: int, Lx: float, Ly: float, Lz: float, *, hexahedral: bool = False
) -> Mesh:
    """Six tetrahedra in each of nx by ny by nz bricks on [0, Lx] x [0, Ly] x [0, Lz].

    With `hexahedral`, the bricks are the cells. The tags are 1, 2 at low and high x, then 3, 4 in y
    and 5, 6 in z.
    """
    return _box([nx, ny, nz], [(0, Lx), (0, Ly), (0, Lz)], _whole(3) if hexahedral else _TETRAHEDRA)


def UnitCubeMesh(nx: int, ny: int, nz: int, *, hexahedral: bool = False) -> Mesh:
    """The unit cube, with the cells and tags of `BoxMesh`."""
    return BoxMesh(nx, ny, nz, 1, 1, 1, hexahedral=hexahedral)


def LShapeMesh(n: int, *, quadrilateral: bool = False) -> Mesh:
    """(-1, 1)^2 without the quadrant x > 0, y < 0, with n divisions per unit length.

    The tags are 1, 2 at x = -1, 1 and 3, 4 at y = -1, 1. The two sides that meet in the
    re-entrant corner have the tag 5.
    """
    n, pattern = divisions(n), _whole(2) if quadrilateral else _TRIANGLES["right"]
    points, cells = grid([2 * n, 2 * n], [(-n, n), (-n, n)], pattern)
    x, y = points[cells].mean(axis=1).T
    used, cells = np.unique(cells[(x < 0) | (y > 0)], return_inverse=True)
    mesh = Mesh(points[used] / n, cells.reshape(-1, len(pattern[0])))
    _mark_sides(mesh, [(-1, 1), (-1, 1)])
    mesh.mark_boundary(5, lambda x: (x[0] * x[1] == 0) & (x[0] >= 0) & (x[1] <= 0))
    return mesh


Ranges = Sequence[tuple[float, float]]
Pattern = Sequence[Sequence[int]]


def _whole(dim: int) -> Pattern:
    return [vtk_order(Cell(dim, is_simplex=False))]


def triangles(diagonal: str) -> Pattern:
    if not isinstance(diagonal, str) or diagonal not in _TRIANGLES:
        raise MeshError(f'diagonal must be "left", "right" or "crossed", not {diagonal!r}.')
    return _TRIANGLES[diagonal]


def divisions(n: int) -> int:
    if not isinstance(n, Integral) or isinstance(n, bool) or n < 1:
        raise MeshError(f"The number of divisions must be a positive integer, not {n!r}.")
    return int(n)


def _range(low: float, high: float) -> tuple[float, float]:
    try:
        if -math.inf < float(low) < float(high) < math.inf:
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise MeshError(
        f"A side must have a positive, finite length, not run from {low!r} to {high!r}."
    )


def _box(counts: Sequence[int], ranges: Ranges, pattern: Pattern) -> Mesh:
    ranges = [_range(low, high) for low, high in ranges]
    mesh = Mesh(*grid([divisions(n) for n in counts], ranges, pattern))
    _mark_sides(mesh, ranges)
    return mesh


def _mark_sides(mesh: Mesh, ranges: Ranges) -> None:
    for axis, ends in enumerate(ranges):
        for tag, end in enumerate(ends, start=2 * axis + 1):
            mesh.mark_boundary(tag, lambda x: x[axis] == end)


def grid(counts: Sequence[int], ranges: Ranges, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """Points, with x running fastest, and the cells of `pattern` in every brick.

    Bit i of a corner's number is its offset along axis i. The number 2^dim is the centre.
    """
    dim = len(counts)
    check_size(math.prod(counts) * len(pattern), Cell(dim, len(pattern[0]) == dim + 1))
    axes = [np.linspace(low, high, n + 1) for n, (low, high) in zip(counts, ranges)]
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, dim)
    numbers = np.arange(len(points), dtype=np.int32).reshape([n + 1 for n in counts[::-1]])
    corners = [
        numbers[tuple(slice(1, None) if bit else slice(-1) for bit in bits)].ravel()
        for bits in np.ndindex((2,) * dim)
    ]
    if np.max(pattern) == 2**dim:
        centres = (points[corners[0]] + points[corners[-1]]) / 2
        corners.append(len(points) + np.arange(len(centres), dtype=np.int32))
        points = np.concatenate([points, centres])
    return points, np.column_stack(corners).take(np.ravel(pattern), axis=1).reshape(
        -1, len(pattern[0])
    )
