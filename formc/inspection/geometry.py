"""The geometry of a cell in SymPy, with a short symbol for each quantity that would be long."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy

from formc.compiler.geometry import Geometry
from formc.errors import FormError
from formc.inspection.names import Names
from formc.inspection.placement import NotExact, Side
from formc.language.algebra import cofactors, determinant
from formc.language.symbolic import sympy_operation


class Shorthand(sympy.Symbol):
    """An abbreviation. It never equals a symbol of the user's."""


class Sign(Shorthand):
    """+1 or -1."""

    def _eval_power(self, exponent: sympy.Expr) -> sympy.Expr:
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

    def __call__(
        self, name: str, value: sympy.Expr, kind: type = Shorthand, **assumptions: bool
    ) -> sympy.Expr:
        """The value itself if it is a number or a simple product, or else a symbol for it."""
        if value.is_number:
            return sympy.expand(value)
        if not value.has(sympy.Add, sympy.Abs, sympy.sign, sympy.Max):
            return value
        symbol = kind(self.names.unused(name), real=True, **assumptions)
        self.definitions[symbol] = value
        return symbol


class ExactGeometry(Geometry):
    """An affine cell. Row a of `gradients` is det J ∇λ_a, which textbooks call (β_a, γ_a, δ_a).

    On a box, the λ are those of the simplex at its first corner. A curve or a surface is oriented
    by the order of its vertices.
    """

    zero, one = sympy.S.Zero, sympy.S.One

    def __init__(self, side: Side, mark: str, short: Abbreviations) -> None:
        if not side.chart.is_affine:
            kind = "parallelogram" if side.chart.cell.dim == 2 else "parallelepiped"
            shape = "curved" if side.chart.degree > 1 else f"no {kind}"
            raise NotExact(f"The {side.chart.cell} is {shape}, so its Jacobian varies.")
        self.chart, self.cell, self.entity = side.chart, side.chart.cell, side.entity
        self.vertices, self.order = short.real(side.vertices), side.order
        self.suffix, self.short = mark, short
        x = self.vertices[[0, *self.cell.axis_ends]]
        edges, embedded = (x[1:] - x[0]).T, self.chart.is_embedded
        det = _simplest(determinant(edges.T @ edges if embedded else edges))
        if det == 0 or det.is_number and det.equals(0):
            raise FormError(
                f"The {self.cell} with the vertices {side.vertices.tolist()} is flat. Give "
                "vertices that span a cell."
            )
        self.J = self._each(edges, lambda i, j: f"J{mark}_{i}{j}")
        if embedded:
            det = sympy.sqrt(det)
            rows = np.frompyfunc(_simplest, 1, 1)(cofactors(edges.T @ edges) @ edges.T) / det
            self._long_gradients = np.vstack([-rows.sum(0), rows])
        else:
            # Vertex 1 as the origin gives the gradient of λ_0 in the same short form as the others.
            first = -cofactors((np.delete(x, 1, 0) - x[1]).T).T[0]
            self._long_gradients = np.vstack([first, cofactors(edges).T])
        self.gradients = self._each(
            self._long_gradients, lambda a, i: f"{('beta', 'gamma', 'delta')[i]}{mark}_{a}"
        )
        if self.cell.dim == 3 and self.directions:
            det = edges[0] @ self.gradients[1:, 0]
        known = 1 if embedded or det.is_nonnegative else -1 if det.is_nonpositive else None
        self.sign = short(f"s{mark}", sympy.S(known or sympy.sign(det)), Sign)
        size = known * det if known else sympy.Abs(det)
        self.volume = short(f"|K|{mark}", size / self.cell.inverse_volume, positive=True)
        self.cell_scale = self.volume * self.cell.inverse_volume
        self.inverse_det = self.sign * _reciprocal(self.cell_scale)
        self.K = self.gradients[1:] * self.inverse_det

    def _each(self, matrix: np.ndarray, name: Any) -> np.ndarray:
        shortened = [self.short(name(*index), value) for index, value in np.ndenumerate(matrix)]
        return np.array(shortened).reshape(matrix.shape)

    def call(self, op: str, *operands: sympy.Expr) -> sympy.Expr:
        return _reciprocal(*operands) if op == "reciprocal" else sympy_operation(op, *operands)

    def named(self, name: str, values: Any) -> Any:
        return self.short(name + self.suffix, values, positive=True)

    @cached_property
    def facet_area(self) -> sympy.Expr:
        cell, gradients = self.cell, self._long_gradients
        if cell.is_simplex:
            across = gradients[cell.opposite(self.entity)]
        else:
            across = cell.outward(self.entity) @ gradients[1:]
        area = sympy.sqrt(_simplest(across @ across)) / cell.facet.inverse_volume
        return self.short("|F|", area, positive=True)

    @cached_property
    def facet_scale(self) -> sympy.Expr:
        return self.facet_area * self.cell.facet.inverse_volume

    @cached_property
    def normal(self) -> np.ndarray:  # type: ignore[override]
        across = self.cell.outward(self.entity) @ self.gradients[1:]
        return across * self.sign * _reciprocal(self.facet_scale)

    @property
    def cell_normal(self) -> np.ndarray:  # type: ignore[override]
        return self.across * self.inverse_det

    @property
    def slope_scales(self) -> list[sympy.Expr]:
        return [self.cell_scale if self.chart.is_embedded else self.J[0, 0]]

    def barycentric(self, point: np.ndarray) -> list[sympy.Expr]:
        """The coordinates of `Cell.barycentric`."""
        X = self.K @ (point - self.vertices[0])
        return [1 - sum(X), *X] if self.cell.is_simplex else [λ for x in X for λ in (1 - x, x)]

    @property
    def directions(self) -> list[sympy.Symbol]:
        """The symbols for entries of J and of the gradients, if every entry has one."""
        entries = [*self.J.flat, *self.gradients.flat]
        is_general = all(isinstance(entry, Shorthand) for entry in entries)
        return entries if is_general and not self.chart.is_embedded else []


def _simplest(value: sympy.Expr) -> sympy.Expr:
    if value.is_Rational:
        return value
    candidates = [value, sympy.expand(value)]
    if len(value.free_symbols) < 6:  # general vertices leave nothing to gain
        candidates.append(sympy.simplify(candidates[1]))
    return min(candidates, key=lambda e: sympy.count_ops(e) + bool(e))


def _reciprocal(value: sympy.Expr) -> sympy.Expr:
    return sympy.radsimp(1 / value) if value.is_number else 1 / value
