"""Polynomials on an entity whose coefficients are known only when the kernel runs.

Factors are multiplied out numerically, as they were written. The reference tensor therefore
grows with the degree of a factor, not by one rank for each coefficient in it, and a difference
such as (u - v)**2 is taken before it is squared, so it does not cancel.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from formc.codegen.ir import Value, power
from formc.elements import Cell
from formc.elements.monomials import monomials, one, positions, times


@dataclass(frozen=True)
class Polynomial:
    """Σ coefficients[k] λ^m, where m is `monomials(cell, degree)[k]`."""

    cell: Cell
    degree: int
    coefficients: tuple[Any, ...]

    @staticmethod
    def of(value: Polynomial | Value, cell: Cell) -> Polynomial:
        return value if isinstance(value, Polynomial) else Polynomial(cell, 0, (value,))

    def raised(self, degree: int) -> Polynomial:
        """The same polynomial in the monomials of a higher degree."""
        extra = degree - self.degree
        return self * Polynomial(self.cell, extra, one(self.cell, extra)) if extra else self

    def pairs(self, other: Polynomial | Value) -> tuple[int, Iterator[tuple[Value, Value]]]:
        """A common degree, and the coefficients of both polynomials in it, pair by pair."""
        other = Polynomial.of(other, self.cell)
        degree = max(self.degree, other.degree)
        return degree, zip(self.raised(degree).coefficients, other.raised(degree).coefficients)

    def __add__(self, other: Polynomial | Value) -> Polynomial:
        degree, pairs = self.pairs(other)
        return Polynomial(self.cell, degree, tuple(a + b for a, b in pairs))

    def __mul__(self, other: Polynomial | Value) -> Polynomial:
        cell, other = self.cell, Polynomial.of(other, self.cell)
        degree = self.degree + other.degree
        position = positions(cell, degree)
        sums: list[Any] = [0] * len(position)
        for m, a in zip(monomials(cell, self.degree), self.coefficients):
            for n, b in zip(monomials(cell, other.degree), other.coefficients):
                sums[position[times(m, n)]] += a * b
        return Polynomial(cell, degree, tuple(sums))

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, exponent: int) -> Polynomial:
        return power(self, exponent)


def select(condition: Value, a: Polynomial | Value, b: Polynomial | Value) -> Polynomial | Value:
    """One of two values or polynomials. Between polynomials, the condition is cellwise."""
    graph = condition.graph
    if isinstance(a, Value) and isinstance(b, Value):
        return a if a is b else graph.call("select", condition, a, b)
    cell = next(p.cell for p in (a, b) if isinstance(p, Polynomial))
    degree, pairs = Polynomial.of(a, cell).pairs(b)
    return Polynomial(cell, degree, tuple(select(condition, *pair) for pair in pairs))
