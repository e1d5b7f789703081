"""Barycentric monomials, the basis in which every polynomial on a simplex is held.

The monomials λ^m with |m| = n span the polynomials of degree n, since Σλ = 1. They are the
Bernstein basis up to scale: well conditioned, multiplied by adding exponents, restricted to a
facet by dropping some of them, and integrated by a formula of factorials.
"""

from fractions import Fraction
from functools import cache
from math import comb, factorial, prod
from operator import add

import numpy as np

from formc.elements.rationals import Rationals
from formc.elements.simplex import Entity

Exponents = tuple[int, ...]


@cache
def monomials(dim: int, degree: int) -> tuple[Exponents, ...]:
    """All exponents of one degree, with λ_0^degree first. A negative degree has none."""
    if dim == 0:
        return ((degree,),) * (degree >= 0)
    return tuple(
        (first, *rest)
        for first in range(degree, -1, -1)
        for rest in monomials(dim - 1, degree - first)
    )


def count(dim: int, degree: int) -> int:
    """The dimension of the polynomials of a degree."""
    return comb(degree + dim, dim)


@cache
def positions(dim: int, degree: int) -> dict[Exponents, int]:
    return {m: position for position, m in enumerate(monomials(dim, degree))}


def times(m: Exponents, n: Exponents) -> Exponents:
    return tuple(map(add, m, n))


def multinomial(m: Exponents) -> int:
    """The coefficient of λ^m in (Σλ)^|m|, which is the polynomial 1."""
    return factorial(sum(m)) // prod(map(factorial, m))


def integral(m: Exponents) -> Fraction:
    """∫ λ^m over the reference simplex of dimension len(m) - 1."""
    return Fraction(prod(map(factorial, m)), factorial(sum(m) + len(m) - 1))


@cache
def moments(dim: int, *degrees: int) -> Rationals:
    """The tensor ∫ λ^m λ^n ..., with one axis of monomials for each of the degrees."""
    total = sum(degrees)
    exponents = np.zeros(dim + 1, dtype=int)
    for degree in degrees:
        exponents = exponents[..., None, :] + np.array(monomials(dim, degree))
    factorials = np.array([factorial(n) for n in range(total + 1)], dtype=object)
    return Rationals(factorials[exponents].prod(-1), factorial(total + dim))


def differentiate(coefficients: Rationals, dim: int, degree: int, axis: int) -> Rationals:
    """∂/∂X_axis = ∂/∂λ_(axis+1) - ∂/∂λ_0 of polynomials held along the last axis."""
    position = positions(dim, degree)
    lower = monomials(dim, degree - 1)

    def by(k: int) -> np.ndarray:
        raised = [position[(*m[:k], m[k] + 1, *m[k + 1 :])] for m in lower]
        return coefficients.numerators[..., raised] * np.array([m[k] + 1 for m in lower], object)

    return Rationals(by(axis + 1) - by(0), coefficients.denominator)


def trace(dim: int, degree: int, entity: Entity) -> list[int]:
    """The positions of the monomials that do not vanish on an entity, in the entity's order."""
    return [i for i, m in enumerate(monomials(dim, degree)) if sum(m[k] for k in entity) == degree]


def evaluate(coefficients: Rationals, degree: int, points: np.ndarray) -> np.ndarray:
    """Polynomials held along the last axis at barycentric points, which replace that axis."""
    exponents = np.array(monomials(points.shape[1] - 1, degree))
    # The coefficients of a high-degree basis alternate and grow; extra digits absorb that.
    powers = (points.astype(np.longdouble)[None] ** exponents[:, None]).prod(-1)
    numerators = coefficients.numerators.astype(np.longdouble)
    return (numerators @ powers / np.longdouble(coefficients.denominator)).astype(float)
