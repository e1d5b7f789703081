"""Barycentric monomials, the basis in which every polynomial on a cell is held.

The monomials λ^m with |m| = n span the polynomials of degree n on a simplex, since Σλ = 1. They
are the Bernstein basis up to scale: well conditioned, multiplied by adding exponents, restricted
to a facet by dropping some of them, and integrated by a formula of factorials. On a box they are
the products of those of its intervals, so there degree n means degree n along each axis.
"""

from fractions import Fraction
from functools import cache
from itertools import product
from math import comb, factorial, prod
from operator import add

import numpy as np

from formc.elements.cell import Cell, Frame
from formc.elements.rationals import Rationals

Exponents = tuple[int, ...]


@cache
def monomials(cell: Cell, degree: int) -> tuple[Exponents, ...]:
    """All exponents of one degree, with λ_0^degree first. A negative degree has none.

    On a box the first axis runs fastest, as it does through the vertices.
    """
    if not cell.is_simplex:
        each = product(monomials(Cell(1), degree), repeat=cell.dim)
        return tuple(sum(reversed(factors), ()) for factors in each)
    if cell.dim == 0:
        return ((degree,),) * (degree >= 0)
    return tuple(
        (first, *rest)
        for first in range(degree, -1, -1)
        for rest in monomials(cell.facet, degree - first)
    )


def count(cell: Cell, degree: int) -> int:
    """The dimension of the polynomials of a degree."""
    return prod(comb(degree + dim, dim) for dim in cell.factors)


@cache
def positions(cell: Cell, degree: int) -> dict[Exponents, int]:
    return {m: position for position, m in enumerate(monomials(cell, degree))}


def times(m: Exponents, n: Exponents) -> Exponents:
    return tuple(map(add, m, n))


def multinomial(m: Exponents) -> int:
    """The coefficient of λ^m in (Σλ)^|m| on a simplex."""
    return factorial(sum(m)) // prod(map(factorial, m))


def one(cell: Cell, degree: int) -> tuple[int, ...]:
    """The coefficients of the polynomial 1."""
    top = factorial(degree) ** len(cell.factors)
    return tuple(top // prod(map(factorial, m)) for m in monomials(cell, degree))


def integral(m: Exponents) -> Fraction:
    """∫ λ^m over the reference simplex of dimension len(m) - 1."""
    return Fraction(prod(map(factorial, m)), factorial(sum(m) + len(m) - 1))


@cache
def moments(cell: Cell, *degrees: int) -> Rationals:
    """The tensor ∫ λ^m λ^n ..., with one axis of monomials for each of the degrees."""
    total = sum(degrees)
    exponents = np.zeros(cell.barycentric.shape[1], dtype=int)
    for degree in degrees:
        exponents = exponents[..., None, :] + np.array(monomials(cell, degree))
    factorials = np.array([factorial(n) for n in range(total + 1)], dtype=object)
    denominator = prod(factorial(total + dim) for dim in cell.factors)
    return Rationals(factorials[exponents].prod(-1), denominator)


def differentiate(coefficients: Rationals, cell: Cell, degree: int, axis: int) -> Rationals:
    """∂/∂X_axis = ∂/∂λ_(axis+1) - ∂/∂λ_0 of polynomials on a simplex, held along the last axis."""
    position = positions(cell, degree)
    lower = monomials(cell, degree - 1)

    def by(k: int) -> np.ndarray:
        raised = [position[(*m[:k], m[k] + 1, *m[k + 1 :])] for m in lower]
        return coefficients.numerators[..., raised] * np.array([m[k] + 1 for m in lower], object)

    return Rationals(by(axis + 1) - by(0), coefficients.denominator)


def elevation(cell: Cell, degree: int, higher: int) -> Rationals:
    """[m, n]: each monomial of a degree in those of a higher degree."""
    position, extra = positions(cell, higher), higher - degree
    table = np.zeros((count(cell, degree), len(position)), dtype=object)
    for row, m in zip(table, monomials(cell, degree)):
        row[[position[times(m, n)] for n in monomials(cell, extra)]] = one(cell, extra)
    return Rationals(table)


@cache
def trace(cell: Cell, degree: int, frame: Frame) -> list[int]:
    """The position among the cell's monomials of each monomial of one of its entities."""
    part = cell.part(cell.dim_of(frame))
    # On the entity each λ of the cell is one of the entity's own, or else 0 or 1 throughout.
    own = {tuple(column): k for k, column in enumerate(part.barycentric.T)}
    columns = [tuple(column) for column in cell.barycentric[list(frame)].T]
    position = positions(cell, degree)
    return [
        position[tuple(m[own[c]] if c in own else degree * c[0] for c in columns)]
        for m in monomials(part, degree)
    ]


def evaluate(coefficients: Rationals, degree: int, points: np.ndarray) -> np.ndarray:
    """Polynomials on a simplex, held along the last axis, at barycentric points in its place."""
    exponents = np.array(monomials(Cell(points.shape[1] - 1), degree))
    # The coefficients of a high-degree basis alternate and grow; extra digits absorb that.
    powers = (points.astype(np.longdouble)[None] ** exponents[:, None]).prod(-1)
    numerators = coefficients.numerators.astype(np.longdouble)
    return (numerators @ powers / np.longdouble(coefficients.denominator)).astype(float)
