"""Polynomial maps from a reference cell, in floating point and for many points at once.

They are held in the Bernstein basis, whose functions are non-negative and sum to one. So a cell
lies in the convex hull of its coefficients, the Bézier control points, though not of its nodes.
"""

from functools import cache, cached_property
from itertools import product
from math import factorial

import numpy as np

from formc.elements import Cell, Chart
from formc.mesh.geometry import combine


@cache
def lattice(cell: Cell, degree: int) -> np.ndarray:
    """The integer points of the cell, enlarged `degree` times, indexed by (point, axis)."""
    points = np.array(list(product(range(degree + 1), repeat=cell.dim)), int)[:, ::-1]
    return points[points.sum(axis=1) <= degree] if cell.is_simplex else points


def centre(cell: Cell) -> np.ndarray:
    return cell.vertices.mean(axis=0)


@cache
def facet_functions(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """`offsets + slopes @ X` is zero on each facet in turn, and one where farthest from it."""
    slopes = -np.array([cell.outward(facet) for facet in cell.facets])
    return -(slopes * cell.vertices[[facet[0] for facet in cell.facets]]).sum(axis=1), slopes


def clamped(cell: Cell, X: np.ndarray) -> np.ndarray:
    """A nearby point of the cell, for each X indexed by (axis, point)."""
    if not cell.is_simplex:
        return np.clip(X, 0, 1)
    X = np.maximum(X, 0)
    return X / np.maximum(X.sum(axis=0), 1)


class Basis:
    """The Lagrange basis of a degree for `nodes`, which are indexed by (node, axis)."""

    def __init__(self, cell: Cell, degree: int, nodes: np.ndarray) -> None:
        self.cell, self.degree, self.nodes = cell, degree, nodes
        self.exponents = lattice(cell, degree)
        # The power of each facet function in each Bernstein polynomial.
        offsets, self._slopes = facet_functions(cell)
        self._powers = degree * offsets[:, None] + self._slopes @ self.exponents.T
        factorials = np.array([factorial(n) for n in range(degree + 1)], float)
        self._scales = factorials[-1] ** len(cell.factors) / factorials[self._powers].prod(axis=0)

    def _factors(self, X: np.ndarray) -> np.ndarray:
        """(facet, n, point): the n-th power of each facet function."""
        table = np.ones((len(self._slopes), self.degree + 1, X.shape[1]))
        table[:, 1] = facet_functions(self.cell)[0][:, None] + self._slopes @ X
        for n in range(2, self.degree + 1):
            table[:, n] = table[:, n - 1] * table[:, 1]
        return table

    def _product(self, table: np.ndarray, powers: np.ndarray, scales: np.ndarray) -> np.ndarray:
        result = scales[:, None] * table[0, powers[0]]
        for factor, power in zip(table[1:], powers[1:]):
            result *= factor[power]
        return result

    def bernstein(self, X: np.ndarray) -> np.ndarray:
        """(polynomial, point), for X indexed by (axis, point)."""
        return self._product(self._factors(X), self._powers, self._scales)

    def bernstein_slopes(self, X: np.ndarray) -> np.ndarray:
        """The derivatives, indexed by (direction, polynomial, point)."""
        table, by_facet = self._factors(X), []
        for f, power in enumerate(self._powers):
            lowered = self._powers.copy()
            lowered[f] = np.maximum(power - 1, 0)
            by_facet.append(self._product(table, lowered, self._scales * power))
        return combine(self._slopes.T.astype(float), np.array(by_facet))

    @cached_property
    def _to_bezier(self) -> np.ndarray:
        return np.linalg.inv(self.bernstein(self.nodes.T).T)

    def control_points(self, x: np.ndarray) -> np.ndarray:
        """Those of cells with the nodes `x`, less their first corner, so that no digit is lost."""
        return x - x[0] if self.degree == 1 else combine(self._to_bezier, x - x[0])

    def values(self, X: np.ndarray) -> np.ndarray:
        """(point, node), for X indexed by (point, axis)."""
        return self.bernstein(X.T).T @ self._to_bezier

    def slopes(self, X: np.ndarray) -> np.ndarray:
        """(point, direction, node), for X indexed by (point, axis)."""
        return self.bernstein_slopes(X.T).transpose(2, 0, 1) @ self._to_bezier

    def sample(self, x: np.ndarray, X: np.ndarray) -> np.ndarray:
        """(point, axis, cell): the same points of all cells with the nodes `x`."""
        if self.degree == 1:
            return combine(self.cell.corner_weights(X), x)
        return x[0] + combine(self.values(X), x - x[0])

    def position(self, net: np.ndarray, X: np.ndarray) -> np.ndarray:
        """(axis, cell): one point X (axis, cell) of each cell with the control points `net`."""
        return np.einsum("nk,nak->ak", self.bernstein(X), net)

    def tangents(self, net: np.ndarray, X: np.ndarray) -> np.ndarray:
        """(direction, axis, cell): the columns of the Jacobian there."""
        return np.einsum("dnk,nak->dak", self.bernstein_slopes(X), net)

    @cached_property
    def supports(self) -> np.ndarray:
        """For each node, a bit for each corner of the entity that it lies inside."""
        weights = self.cell.corner_weights(self.nodes)
        return (weights > 1e-12) @ (1 << np.arange(self.cell.num_vertices))

    def closure(self, entity: tuple[int, ...]) -> np.ndarray:
        """A mask of the nodes on an entity, its boundary included."""
        return (self.supports & ~bits(entity)) == 0


def bits(entity: tuple[int, ...]) -> int:
    return sum(1 << corner for corner in entity)


@cache
def basis_of(chart: Chart) -> Basis:
    """The basis of a mesh's coordinates, which is that of its Lagrange element."""
    cell = chart.cell
    nodes = cell.vertices if chart.degree == 1 else chart.element.nodes @ cell.vertices
    return Basis(cell, chart.degree, nodes.astype(float))


@cache
def even_basis(cell: Cell, degree: int) -> Basis:
    """The basis for the equally spaced nodes that files hold, in the order of `lattice`."""
    return Basis(cell, degree, lattice(cell, degree) / degree)


def halves(cell: Cell) -> np.ndarray:
    """(way, child, corner, axis): the children of uniform refinement, in units of one half.

    There are three ways to split a tetrahedron, and one for every other cell.
    """
    if not cell.is_simplex:
        return (cell.vertices[:, None] + cell.vertices)[None]
    # The corners come first, and then the midpoints of the edges.
    nodes = [
        *(2 * cell.vertices),
        *(cell.vertices[i] + cell.vertices[j] for i, j in cell.entities(1)),
    ]
    if cell.dim == 1:
        return np.array(nodes)[np.array([[(0, 2), (2, 1)]])]
    if cell.dim == 2:
        return np.array(nodes)[np.array([[(0, 3, 4), (1, 3, 5), (2, 4, 5), (3, 4, 5)]])]
    tips = [(0, 4, 5, 6), (1, 4, 7, 8), (2, 5, 7, 9), (3, 6, 8, 9)]
    # What is left is an octahedron, which falls into four around any of its diagonals.
    cores = [
        [(*axis, a, b) for a in _DIAGONALS[i - 1] for b in _DIAGONALS[i - 2]]
        for i, axis in enumerate(_DIAGONALS)
    ]
    return np.array(nodes)[np.array([tips + core for core in cores])]


# The midpoints of the opposite edges 01 and 23, 02 and 13, 03 and 12 of a tetrahedron.
_DIAGONALS = [(4, 9), (5, 8), (6, 7)]
