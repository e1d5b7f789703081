"""Vector algebra for many cells at once, with the cell as the last axis of every array."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

EPSILON = float(np.finfo(float).eps)


def subsimplices(dim: int, d: int) -> list[tuple[int, ...]]:
    """The corners of each local entity of dimension d. Facet f lacks the corner `dim - f`."""
    return list(combinations(range(dim + 1), d + 1))


def corners(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Coordinates indexed by (corner, axis, simplex)."""
    return np.ascontiguousarray(points.take(simplices.T, axis=0).transpose(0, 2, 1))


def determinant(rows: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
    """Determinants of matrices of order 1 to 3 indexed by (row, column, matrix)."""
    if len(rows) == 1:
        return rows[0][0]
    if len(rows) == 2:
        a, b = rows
        return a[0] * b[1] - a[1] * b[0]
    a, b, c = rows
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Cross products of vectors indexed by (axis, ...)."""
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def normal(tangents: np.ndarray) -> np.ndarray:
    """a × b on a surface, and (t_y, -t_x) on a plane curve, for (tangent, axis, ...)."""
    return cross(*tangents) if len(tangents) == 2 else np.array([tangents[0, 1], -tangents[0, 0]])


def spanned(tangents: np.ndarray) -> np.ndarray:
    """The length, area or volume of the boxes whose edges are indexed by (edge, axis, box)."""
    d, dim, count = tangents.shape
    if d == 0:
        return np.ones(count)
    minors = [determinant(tangents[:, axes]) for axes in combinations(range(dim), d)]
    return np.hypot.reduce(np.abs(minors), axis=0)


def edge_lengths(x: np.ndarray) -> np.ndarray:
    """Lengths indexed by (local edge, simplex)."""
    return np.sqrt([((x[i] - x[j]) ** 2).sum(axis=0) for i, j in subsimplices(len(x) - 1, 1)])


def dual_basis(tangents: np.ndarray) -> np.ndarray:
    """The rows of (JᵀJ)⁻¹Jᵀ, for the columns of J indexed by (column, axis, matrix)."""
    if len(tangents) == 1:
        return tangents / (tangents**2).sum(axis=1)
    if tangents.shape[1] == 2:
        (a, b), (c, d) = tangents
        return np.array([[d, -c], [-b, a]]) / determinant(tangents)
    if len(tangents) == 2:
        completed = np.array([*tangents, normal(tangents) / spanned(tangents)])
        return dual_basis(completed)[:2]
    return np.array([cross(tangents[i - 2], tangents[i - 1]) for i in range(3)]) / determinant(
        tangents
    )


def barycentric_gradients(x: np.ndarray) -> np.ndarray:
    """Gradients indexed by (corner, axis, cell). Each is an inward normal over a height."""
    gradients = dual_basis(x[1:] - x[0])
    return np.concatenate([-gradients.sum(axis=0, keepdims=True), gradients])


def combine(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`weights @ x` along the first axis of `x`."""
    flat = weights.reshape(-1, len(x)) @ x.reshape(len(x), x[0].size)
    return flat.reshape(*weights.shape[:-1], *x.shape[1:])


def show_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"
