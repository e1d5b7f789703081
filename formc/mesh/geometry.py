"""Geometry of many simplices at once, with the simplex as the last axis of every array."""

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


def measures(x: np.ndarray) -> np.ndarray:
    """Length, area or volume of simplices with the corners `x`. A point has measure one."""
    edges = x[1:] - x[0]
    d, dim, count = edges.shape
    if d == 0:
        return np.ones(count)
    minors = [determinant(edges[:, axes]) for axes in combinations(range(dim), d)]
    return np.hypot.reduce(np.abs(minors), axis=0) / (1, 2, 6)[d - 1]


def edge_lengths(x: np.ndarray) -> np.ndarray:
    """Lengths indexed by (local edge, simplex)."""
    return np.sqrt([((x[i] - x[j]) ** 2).sum(axis=0) for i, j in subsimplices(len(x) - 1, 1)])


def barycentric_gradients(x: np.ndarray) -> np.ndarray:
    """Gradients indexed by (corner, axis, cell). Each is an inward normal over a height."""
    edges = x[1:] - x[0]
    gradients = np.ones(x.shape)
    if len(edges) == 2:
        (a, b), (c, d) = edges
        gradients[1:] = [[d, -c], [-b, a]]
    if len(edges) == 3:
        for i, j in np.ndindex(3, 3):
            a, b = edges[i - 2], edges[i - 1]
            gradients[i + 1, j] = a[j - 2] * b[j - 1] - a[j - 1] * b[j - 2]
    gradients[1:] /= determinant(edges)
    gradients[0] = -gradients[1:].sum(axis=0)
    return gradients


def show_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"
