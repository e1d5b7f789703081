"""Quadrature rules on the reference cells."""

from functools import cache, reduce
from itertools import permutations
from pathlib import Path

import numpy as np

from formc.elements.cell import Cell
from formc.errors import FormError

#: On a tetrahedron this is 31³ points, and their number grows with the cube of the degree.
MAX_QUADRATURE_DEGREE = 60

Rule = tuple[np.ndarray, np.ndarray]


@cache
def quadrature_rule(dim: int, degree: int) -> Rule:
    """Points and weights that integrate polynomials of `degree` over the reference simplex.

    The points are barycentric, of shape (Q, dim + 1), and interior. The weights are positive and
    sum to the volume 1/dim!. Both arrays are shared and read-only. Up to degree 20 a rule does not
    depend on the order of the vertices.
    """
    if dim not in range(4):
        raise FormError(f"Quadrature rules exist in dimensions 0 to 3, not in dimension {dim!r}.")
    if degree not in range(MAX_QUADRATURE_DEGREE + 1):
        raise FormError(
            f"There is no quadrature rule of degree {degree!r}. Give the measure a whole degree "
            f"from 0 to {MAX_QUADRATURE_DEGREE}, as in dx(degree=8)."
        )
    points, weights = _symmetric_rule(dim, degree) or _collapsed_rule(dim, degree)
    points.flags.writeable = weights.flags.writeable = False
    return points, weights


@cache
def cell_rule(cell: Cell, degree: int) -> Rule:
    """`quadrature_rule` for any cell, with points as corner weights.

    A box takes the Gauss rule along each axis, the first running fastest.
    """
    rules = [quadrature_rule(dim, degree) for dim in cell.factors]
    points, weights = (reduce(np.kron, arrays) for arrays in zip(*rules))
    return points, weights


def _symmetric_rule(dim: int, degree: int) -> Rule | None:
    """The smallest tabulated rule of at least this degree, if there is one."""
    degrees = [d for n, d in _orbits() if n == dim and d >= degree]
    if not degrees:
        return None
    points, weights = [], []
    for orbit in _orbits()[dim, min(degrees)]:
        weight, *coordinates = map(float, orbit.split())
        images = sorted(set(permutations(coordinates)))
        points += images
        weights += [weight] * len(images)
    return np.array(points), np.array(weights)


@cache
def _orbits() -> dict[tuple[int, int], list[str]]:
    """The lines of the table by dimension and degree, left as text until they are needed."""
    table = Path(__file__).with_name("symmetric_rules.txt").read_text(encoding="ascii")
    orbits: dict[tuple[int, int], list[str]] = {}
    for line in table.splitlines():
        if line and not line.startswith("#"):
            dim, degree, orbit = line.split(maxsplit=2)
            orbits.setdefault((int(dim), int(degree)), []).append(orbit)
    return orbits


def _collapsed_rule(dim: int, degree: int) -> Rule:
    """A product rule: the simplex is a stack of copies of its base, shrunk by 1 - t at height t."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    base_points, base_weights = quadrature_rule(dim - 1, degree)
    heights, weights = _gauss_jacobi(int(degree) // 2 + 1, dim - 1)
    layers = np.kron(1 - heights[:, None], base_points)
    points = np.column_stack([layers, np.repeat(heights, len(base_points))])
    return points, np.kron(weights, base_weights)


def _gauss_jacobi(n: int, alpha: int) -> Rule:
    """The n-point Gauss rule on [0, 1] for the weight (1 - t)**alpha, by Golub and Welsch."""
    k = np.arange(1, n)
    s = 2 * k + alpha
    diagonal = np.append(1 / (alpha + 2), (1 - alpha**2 / (s * (s + 2))) / 2)
    subdiagonal = k * (k + alpha) / (s * np.sqrt(s**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(subdiagonal, -1), UPLO="L")
    return nodes, vectors[0] ** 2 / (alpha + 1)
