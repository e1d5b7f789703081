"""The geometry of a cell in SymPy, with a short symbol for each quantity that would be long."""

from contextlib import nullcontext
from functools import cached_property
from math import factorial
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

from formc.compiler.geometry import Geometry
from formc.elements import Cell
from formc.errors import FormError
from formc.inspection.names import Names
from formc.inspection.placement import Side
from formc.language.algebra import cofactors, determinant
from formc.language.symbolic import sympy_operation

_SYMPY: Any = SimpleNamespace(
    zero=sympy.S.Zero, one=sympy.S.One, call=sympy_operation, within=nullcontext
)
"""Stands in for a kernel's graph."""


class Shorthand(sympy.Symbol):
    """An abbreviation. It never equals a symbol of the user's."""


class Sign(Shorthand):
    """+1 or -1."""

    def _eval_power(self, exponent: Any) -> Any:
        return self ** (exponent % 2) if exponent.is_Integer and exponent not in (0, 1) else None


class Abbreviations:
    """Short symbols, and what they stand for."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.definitions: dict[sympy.Symbol, sympy.Expr] = {}
        self.plain: dict[sympy.Symbol, sympy.Symbol] = {}

    def real(self, coordinates: np.ndarray) -> np.ndarray:
        """Coordinates with symbols that SymPy knows to be real, so that |h²| is h²."""
        symbols = {s for x in coordinates.flat for s in x.free_symbols if not s.is_real}
        for symbol in sympy.ordered(symbols - set(self.plain.values())):
            self.plain[sympy.Dummy(symbol.name, real=True)] = symbol
        real = {symbol: dummy for dummy, symbol in self.plain.items()}
        return np.frompyfunc(lambda x: x.xreplace(real), 1, 1)(coordinates)

    def __call__(self, name: str, value: Any, kind: type = Shorthand, **assumptions: bool) -> Any:
        """The value itself if it is a number or a simple product, or else a symbol for it."""
        if value.is_number:
            return sympy.expand(value)
        if not value.has(sympy.Add, sympy.Abs, sympy.sign, sympy.Max):
            return value
        symbol = kind(self.names.unused(name), real=True, **assumptions)
        self.definitions[symbol] = value
        return symbol


class ExactGeometry(Geometry):
    """Row a of `gradients` is det J ∇λ_a, which textbooks call (β_a, γ_a, δ_a)."""

    def __init__(self, side: Side, mark: str, short: Abbreviations) -> None:
        x = self.vertices = short.real(side.vertices)
        self.graph, self.cell, self.entity = _SYMPY, Cell(len(x) - 1), side.entity
        self.suffix, self.short = mark, short
        edges, dim = (x[1:] - x[0]).T, self.cell.dim
        det = _simplest(determinant(edges))
        if det == 0 or det.is_number and det.equals(0):
            raise FormError(
                f"The {self.cell} with the vertices {side.vertices.tolist()} is flat. Give "
                "vertices that span a cell."
            )
        self.J = self._each(edges, lambda i, j: f"J{mark}_{i}{j}")
        # Vertex 1 as the origin gives the gradient of λ_0 in the same short form as the others.
        first = -cofactors((x[[0, *range(2, dim + 1)]] - x[1]).T).T[0]
        self._long_gradients = np.vstack([first, cofactors(edges).T])
        self.gradients = self._each(
            self._long_gradients, lambda a, i: f"{('beta', 'gamma', 'delta')[i]}{mark}_{a}"
        )
        if dim == 3 and self.directions:
            det = edges[0] @ self.gradients[1:, 0]
        known = 1 if det.is_nonnegative else -1 if det.is_nonpositive else None
        self.sign = short(f"s{mark}", sympy.S(known or sympy.sign(det)), Sign)
        size = known * det if known else sympy.Abs(det)
        self.volume = short(f"|K|{mark}", size / factorial(dim), positive=True)
        self.cell_scale = self.volume * factorial(dim)
        self.inverse_det = self.sign * _reciprocal(self.cell_scale)
        self.K = self.gradients[1:] * self.inverse_det

    def _each(self, matrix: np.ndarray, name: Any) -> np.ndarray:
        shortened = [self.short(name(*index), value) for index, value in np.ndenumerate(matrix)]
        return np.array(shortened).reshape(matrix.shape)

    def _named(self, name: str, values: Any) -> Any:
        return self.short(name + self.suffix, values, positive=True)

    @cached_property
    def facet_area(self) -> Any:
        across = self._long_gradients[self.cell.opposite(self.entity)]
        area = sympy.sqrt(_simplest(across @ across)) / factorial(self.cell.dim - 1)
        return self.short("|F|", area, positive=True)

    @cached_property
    def facet_scale(self) -> Any:
        return self.facet_area * factorial(self.cell.dim - 1)

    @cached_property
    def normal(self) -> np.ndarray:
        across = self.cell.gradient(self.cell.opposite(self.entity)) @ self.gradients[1:]
        return -across * self.sign * _reciprocal(self.facet_scale)

    def barycentric(self, point: np.ndarray) -> list[Any]:
        others = self.K @ (point - self.vertices[0])
        return [1 - sum(others), *others]

    @property
    def directions(self) -> list[sympy.Symbol]:
        """The symbols for entries of J and of the gradients, if every entry has one."""
        entries = [*self.J.flat, *self.gradients.flat]
        return entries if all(isinstance(entry, Shorthand) for entry in entries) else []


def _simplest(value: Any) -> Any:
    if value.is_Rational:
        return value
    candidates = [value, sympy.expand(value)]
    if len(value.free_symbols) < 6:  # general vertices leave nothing to gain
        candidates.append(sympy.simplify(candidates[1]))
    return min(candidates, key=lambda e: sympy.count_ops(e) + bool(e))


def _reciprocal(value: Any) -> Any:
    return sympy.radsimp(1 / value) if value.is_number else 1 / value
