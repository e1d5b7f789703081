"""Decide whether two expressions in the unknown are the same, by evaluating them at random.

Each is evaluated several times with random rounding errors, and a difference counts if it stands
out from their scatter. The unknown's derivatives are independent numbers, of which a random choice
is huge and the rest all but zero. So a term shows however small it is beside the others.
"""

import math
from collections.abc import Callable, Container
from functools import partial
from typing import Any

import numpy as np

from formc.assembly.entities import Entities
from formc.assembly.evaluation import in_cells
from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.degree import jet_degree
from formc.language.expression import Expr
from formc.language.scalars import Scalar, node
from formc.mesh.geometry import barycentric_gradients, corners
from formc.verification.places import Place
from formc.verification.residual import Residual

REPEATS, ROUNDING, SIGNIFICANCE = 8, 1e-15, 30

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "mul": np.multiply,
    "chain": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "ln": np.log,
    "erf": np.vectorize(math.erf),
    "min": np.minimum,
    "max": np.maximum,
    **{op: getattr(np, op) for op in ["sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    **{op: getattr(np, f"arc{op[1:]}") for op in ["asin", "acos", "atan", "atan2"]},
}
_WITHOUT_ROUNDING: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "variable": lambda a: a,
    "conditional": lambda c, a, b: np.where(c, a, b),
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    **{op: getattr(np, f"logical_{op}") for op in ["and", "or", "not"]},
}


class Samples:
    """Random points of a place. The unknown and the coefficients are smooth across facets.

    Constants and Functions have their present values, but those in `symbolic` have random ones.
    """

    def __init__(self, residual: Residual, place: Place, symbolic: Container[Any]) -> None:
        self.residual, self.symbolic = residual, symbolic
        self._random = random = np.random.default_rng(0)
        nodes = sum(1 for _ in postorder(term.integrand.scalar for term in residual.terms))
        self._count = count = min(max(100_000 // max(nodes, 1), 200), 1000)
        self._errors = 1 + ROUNDING * random.standard_normal((4 * REPEATS * count,))
        self._locate(place)
        self._density = random.uniform(0.05, 1.4, count)
        self._scale = 10.0 ** np.choose(
            random.integers(4, size=count), [-1, 0, random.uniform(-2, 4, count), 30]
        )
        self._kinds: dict[tuple, np.ndarray] = {}
        self._leaves: dict[Scalar, Any] = {}
        self._first, self._second, self._at_rest = (
            Fold(partial(self._evaluate, factor)) for factor in (1.0, 0.618, 0.0)
        )

    def differ(self, a: Scalar, b: Scalar) -> bool:
        """Whether a and b are different functions."""
        return a is not b and self._is_significant(self._first, a, self._first, b)

    def varies(self, f: Scalar) -> bool:
        """Whether f depends on the unknown."""
        return self._is_significant(self._first, f, self._second, f)

    def is_loaded(self, f: Scalar) -> bool:
        """Whether f has a finite value other than zero where the unknown is zero."""
        with np.errstate(all="ignore"):
            return self._stands_out(self._at_rest(f))

    def _is_significant(self, left: Fold, a: Scalar, right: Fold, b: Scalar) -> bool:
        with np.errstate(all="ignore"):
            difference = left(a) - right(b)
            if not np.isfinite(difference).any():
                raise FormError(
                    "The form or the stated equation is NaN or infinite wherever it was tried, so "
                    "they cannot be compared. Give its Constants and Functions usable values."
                )
            return self._stands_out(difference)

    def _stands_out(self, values: Any) -> bool:
        values = np.broadcast_to(values, (REPEATS, self._count))
        scatter = np.maximum(SIGNIFICANCE * values.std(axis=0), 1e-100)
        return bool((np.abs(values.mean(axis=0)) > scatter).any())

    def _locate(self, place: Place) -> None:
        mesh, rows = self.residual.mesh, np.arange(self._count)
        cells = np.resize(self._random.permutation(place.sides), self._count)
        weights = self._random.dirichlet(np.ones(mesh.dim + 1), self._count)
        if place.kind != "cell":
            cells, facets = np.divmod(cells, mesh.dim + 1)
            opposite = mesh.dim - facets
            weights[rows, opposite] = 0
            weights /= weights.sum(axis=1, keepdims=True)
        vertices = corners(mesh.points, mesh.ordered_cells[cells])
        gradients = barycentric_gradients(vertices)
        self._height = 1 / np.linalg.norm(gradients, axis=1).max(axis=0)
        self._points = Entities(self._count, cells[:, None].astype(np.int32), barycentric=weights)
        self._x = np.einsum("kin,nk->in", vertices, weights)
        if place.kind != "cell":
            inward = gradients[opposite, :, rows].T
            self._normal = -inward / np.linalg.norm(inward, axis=0)
            self._normal[np.abs(self._normal) < 1e-14] = 0

    def _evaluate(self, factor: float, f: Scalar, *operands: Any) -> Any:
        if f.op in _WITHOUT_ROUNDING:
            return _WITHOUT_ROUNDING[f.op](*operands)
        if operands:
            value = _OPERATIONS[f.op](*operands) * self._rounding()
            value[np.isinf(value)] = np.nan
            return value
        if f.op == "number":
            return float(f.data)
        if f.op == "geometry" and f.data.name == "x":
            return self._x[f.data.component]
        if f.op == "geometry" and f.data.name == "normal":
            return self._normal[f.data.component] * (-1) ** (f.data.side or 0)
        if f.op == "jet" or f.op == "geometry" and f.data.name == "facet_area":
            f = node(f.op, data=f.data._replace(side=None))
        if f not in self._leaves:
            self._leaves[f] = self._leaf(f)
        return self._leaves[f] * factor if self.residual.is_unknown(f) else self._leaves[f]

    def _leaf(self, f: Scalar) -> Any:
        spread = self._random.uniform(0.5, 1.5, self._count)
        if f.op == "geometry":
            return self._height * spread
        if self.residual.is_unknown(f):
            kind = self.residual.time_order(f), f.data.field, len(f.data.derivative)
            is_on = self._kinds.setdefault(kind, self._switches()) & self._switches()
            signs = self._random.choice([-1, 1, 1], self._count)
            return signs * spread * np.where(is_on, self._scale, 1e-30)
        if f.op == "constant":
            value = f.data[0].values.flat[f.data[1]]
        elif f.data.source.is_argument:
            return spread
        elif jet_degree(f.data) < 0:
            return 0.0
        else:
            value = in_cells(Expr(f, "same"), self.residual.mesh, self._points)
        if f.data[0] in self.symbolic:
            return spread * np.where(value == 0, self._random.choice([-1, 1], self._count), value)
        if f.op == "constant":
            return value
        size = np.abs(f.data.source.values).max() * (4 / self._height) ** len(f.data.derivative)
        return value + size * (self._rounding() - 1)

    def _switches(self) -> np.ndarray:
        return self._random.random(self._count) < self._density

    def _rounding(self) -> np.ndarray:
        size = REPEATS * self._count
        start = self._random.integers(len(self._errors) - size)
        return self._errors[start : start + size].reshape(REPEATS, -1)
