"""Multiply SymPy expressions out quickly, and factor the results again for a reader."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce
from math import prod
from operator import sub
from typing import TypeAlias

import numpy as np
import sympy
from sympy.polys.rings import PolyElement

from formc.elements import Cell
from formc.errors import FormError
from formc.inspection.geometry import ExactGeometry
from formc.language.algebra import cofactors, determinant

Polynomial: TypeAlias = PolyElement
"""An element of a SymPy ring."""

MAX_WORK = 3_000_000
"""In units of a few microseconds, so that a hopeless formula is given up in some ten seconds."""
MAX_REWRITTEN = 20_000
"""Terms for which a shorter form is sought. A longer formula has no reader."""


class Expansion:
    """The polynomials in all that some expressions hold besides sums, products and powers.

    The generators are the geometry's directions, then `variables`, then the rest.
    """

    def __init__(
        self,
        exprs: Iterable[sympy.Expr],
        entity: Cell,
        variables: Sequence[sympy.Symbol],
        geometry: Sequence[ExactGeometry],
    ) -> None:
        general = [cell for cell in geometry if cell.directions]
        directions = [symbol for cell in general for symbol in cell.directions]
        rest = _generators([*exprs, *(cell.sign * cell.cell_scale for cell in general)])
        symbols = [*directions, *variables, *sympy.ordered(rest - {*directions, *variables})]
        self.ring = sympy.ring(symbols, sympy.QQ)[0]
        self._directions, self._variables = len(directions), len(variables)
        self._factors = len(entity.factors)
        # Vertices such as (a, 0) and (b, c) leave sums of fractions, which SymPy can join.
        self._special = not general and any(x.free_symbols for x in geometry[0].vertices.flat)
        self._work = self._rewritten = 0
        self._known = dict(zip(symbols, self.ring.gens))
        self.polynomial = cache(self._polynomial)
        self._monomial, self._written = cache(self._product), cache(self._write)
        self._rewrites = [self._identities(cell) for cell in general]
        self._shortened = cache(self._shorten)

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise FormError(
                "The exact formula has too many terms to write out. Give numbers for the "
                "vertices, or for the Functions with values={f: dofs}, or use a lower degree."
            )

    def times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        self.spend(4 * len(a) * len(b))
        return a * b

    def coefficients(self, expr: sympy.Expr, degree: int) -> dict[tuple[int, ...], Polynomial]:
        """By the exponents of the variables, made homogeneous through their sum being 1.

        On a box that holds for the two variables of each axis.
        """
        start, stop = self._directions, self._directions + self._variables
        total, width = self.polynomial(expr), self._variables // self._factors
        for first in range(start, stop, width):
            by_degree: dict[int, dict] = defaultdict(dict)
            for m, c in total.items():
                by_degree[sum(m[first : first + width])][m] = c
            one, total = sum(self.ring.gens[first : first + width]), self.ring.zero
            for n, part in by_degree.items():
                total += self.times(self.ring(part), one ** (degree - n))
        found: dict[tuple[int, ...], dict] = defaultdict(dict)
        for m, c in total.items():
            found[m[start:stop]][m[:start] + (0,) * self._variables + m[stop:]] = c
        return {m: self.ring(terms) for m, terms in found.items()}

    def expression(self, polynomial: Polynomial) -> sympy.Expr:
        """A sum of products, each of a polynomial in the directions and one in all else."""
        self.spend(20 * max(len(polynomial) - 1, 0))
        n, ring = self._directions, self.ring
        if all(self._monomial(m).is_number for m in polynomial):
            return sympy.Add(
                *(self._monomial(m) * sympy.QQ.to_sympy(c) for m, c in polynomial.items())
            )
        parts: dict[tuple, dict] = defaultdict(dict)
        for m, c in polynomial.items():
            parts[(0,) * n + m[n:]][m[:n] + (0,) * (len(m) - n)] = c
        partners: dict[Polynomial, dict] = defaultdict(dict)
        for m, terms in parts.items():
            content, primitive = _primitive(ring(terms))
            partners[primitive][m] = content
        total = sympy.Add(
            *(
                sympy.Mul(*self._written(self._shortened(primitive)), *self._written(ring(terms)))
                for primitive, terms in partners.items()
            )
        )
        return sympy.factor(total) if self._special and len(polynomial) < 30 else total

    def _polynomial(self, expr: sympy.Expr) -> Polynomial:
        if expr.is_Rational:
            return self.ring(expr)
        if expr.is_Add:
            return sum(map(self.polynomial, expr.args), self.ring.zero)
        if factors := _factors(expr):
            return reduce(self.times, map(self.polynomial, factors))
        return self._known[expr]

    def _write(self, polynomial: Polynomial) -> tuple[sympy.Expr, ...]:
        """A number, a monomial and a sum, whose product is the polynomial."""
        if not polynomial:  # an identity between the directions has cancelled it
            return (sympy.S.Zero,)
        content, primitive = _primitive(polynomial)
        common = tuple(map(min, zip(*primitive)))
        terms = (int(c) * self._monomial(tuple(map(sub, m, common))) for m, c in primitive.items())
        return sympy.QQ.to_sympy(content), self._monomial(common), sympy.Add(*terms)

    def _product(self, exponents: tuple[int, ...]) -> sympy.Expr:
        product = sympy.Mul(*(x**n for x, n in zip(self.ring.symbols, exponents) if n))
        return sympy.expand(product) if product.is_number else product

    def _shorten(self, polynomial: Polynomial) -> Polynomial:
        self._rewritten += len(polynomial)
        for rewrites in self._rewrites if self._rewritten < MAX_REWRITTEN else ():
            candidates = [
                sum((rewrite(m) * c for m, c in polynomial.items()), self.ring.zero)
                for rewrite in rewrites
            ]
            polynomial = min(polynomial, *candidates, key=self._length)
        return polynomial

    def _length(self, polynomial: Polynomial) -> int:
        return sum(1 + sum(m[: self._directions]) for m in polynomial)

    def _identities(self, cell: ExactGeometry) -> list[Callable[[tuple], Polynomial]]:
        """Other ways to write a monomial in the directions.

        The gradients sum to zero, so any one can go. And they are the cofactors of J, so that J
        and its inverse can cancel, as they do under a Piola map.
        """
        convert = np.frompyfunc(self.polynomial, 1, 1)
        J, gradients = convert(cell.J), convert(cell.gradients)
        relation = determinant(J) - self.polynomial(cell.sign * cell.cell_scale)

        def rewrite(old: np.ndarray, new: np.ndarray, modulo: list) -> Callable:
            images = dict(zip(old.flat, new.flat))

            def image(m: tuple) -> Polynomial:
                factors = (images.get(x, x) ** n for x, n in zip(self.ring.gens, m) if n)
                return prod(factors, start=self.ring.one).rem(modulo)

            return cache(image)

        eliminations = [rewrite(row, row - gradients.sum(0), []) for row in gradients[1:]]
        return [*eliminations, rewrite(gradients[1:], cofactors(J).T, [relation])]


def _factors(expr: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The factors of a product or a whole power, and none of anything else."""
    if expr.is_Pow and expr.exp.is_Integer and 1 < abs(expr.exp) <= 64:
        factor = sympy.Pow(expr.base, sympy.sign(expr.exp))
        return (factor,) * abs(int(expr.exp))
    return expr.args if expr.is_Mul else ()


def _generators(exprs: list[sympy.Expr]) -> set[sympy.Expr]:
    seen, found = set(), set()
    while exprs:
        expr = exprs.pop()
        if expr not in seen and not expr.is_Rational:
            seen.add(expr)
            parts = expr.args if expr.is_Add else _factors(expr)
            exprs += parts
            if not parts:
                found.add(expr)
    return found


def _primitive(polynomial: Polynomial) -> tuple[sympy.Expr, Polynomial]:
    """A number, times a polynomial of coprime integers that are positive for the most part."""
    content, primitive = polynomial.primitive()
    balance = sum(1 if c > 0 else -1 for c in primitive.values()) or primitive.LC
    return (content, primitive) if balance > 0 else (-content, -primitive)
