"""Decide whether two expressions in the unknown are the same, by evaluating them at random.

Each is evaluated several times with random rounding errors, and a difference counts if it stands
out from their scatter. The unknown's derivatives are independent numbers, of which a random choice
is huge and the rest all but zero. So a term shows however small it is beside the others.
"""

from collections.abc import Iterator, Set
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from formc.assembly.evaluation import in_cells
from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.degree import jet_degree
from formc.language.expression import Expr
from formc.language.numeric import OPERATIONS
from formc.language.scalars import COMPARISONS, LIMIT, ZERO, Scalar, node
from formc.verification.places import Place
from formc.verification.points import POOL, Points, Times, around_switches
from formc.verification.residual import Residual, Rows

#: Evaluations with random relative errors of a few ulp, and the standard deviations by which their
#: mean must differ from zero. So few repeats estimate the scatter poorly, hence the wide margin.
REPEATS, ROUNDING, SIGNIFICANCE = 8, 1e-15, 30
#: Where Functions or conditions may single out a cell or facet, each gets this many points. One
#: point shows a given term about every other time.
PER_ENTITY = 10
#: The most values of all nodes at all points, which bounds the memory at a few hundred MB.
MAX_VALUES = 2_000_000

_WITHOUT_ROUNDING = {*COMPARISONS, "abs", "sign", "variable", "conditional", "and", "or", "not"}


class Samples:
    """Random points of a place, chosen to try all branches of the scalars `compared`.

    The unknown is smooth across facets. Constants and Functions have their present values, but
    those in `symbolic` have random ones.
    """

    def __init__(
        self,
        residual: Residual,
        place: Place,
        compared: Rows,
        times: Times,
        symbolic: Set[object],
    ) -> None:
        self.residual, self.place, self.symbolic = residual, place, symbolic
        self._compared, self._times = compared, times
        self._random = np.random.default_rng(0)
        self._kinds: dict[tuple, np.ndarray] = {}
        self._leaves: dict[Scalar, Any] = {}
        self._spreads: dict[Scalar, tuple[np.ndarray, np.ndarray]] = {}
        self._first, self._second, self._at_rest = (
            Fold(partial(self._evaluate, factor)) for factor in (1.0, 0.618, 0.0)
        )

    def differ(self, a: Scalar, b: Scalar) -> bool:
        """Whether a and b are different functions."""
        return a is not b and self._is_significant(self._first, a, self._first, b)

    def varies(self, f: Scalar) -> bool:
        """Whether f depends on the unknown."""
        holds_it = bool(self.residual.unknowns([f]))
        return holds_it and self._is_significant(self._first, f, self._second, f)

    def is_loaded(self, f: Scalar) -> bool:
        """Whether f has a finite value other than zero where the unknown is zero."""
        with np.errstate(all="ignore"):
            return f is not ZERO and bool(self._stands_out(self._at_rest(f)).any())

    def values(self, f: Scalar) -> np.ndarray:
        """f at each point: zero where it is only rounding, and NaN where it is not finite."""
        with np.errstate(all="ignore"):
            values = self._repeated(self._first(f))
            return np.where(self._stands_out(values), 1, 0) * values.mean(axis=0)

    def ratio(self, a: Scalar, b: Scalar) -> float | None:
        """The number c, if a = c b to six digits and neither is zero."""
        if a is ZERO or b is ZERO:
            return None
        with np.errstate(all="ignore"):
            ratios = self.values(a) / self.values(b)
            ratios = ratios[np.isfinite(ratios) & (ratios != 0)]
            if not len(ratios):
                return None
            c = float(np.median(ratios))
            scaled = self._repeated(c * self._first(b))
            left = self._repeated(self._first(a)) - scaled
            is_off = self._stands_out(left) & (np.abs(left[0]) > 1e-6 * np.abs(scaled[0]))
        return None if is_off.any() else c

    def extent(self, f: Scalar) -> str:
        """The ranges of time and position outside which f is zero, if those leave much out."""
        found, nodes, ranges = np.abs(self.values(f)) > 0, list(postorder([f])), []
        deciding, has_field = (
            set(postorder(_switches(nodes))),
            any(map(self.residual.is_coefficient, nodes)),
        )
        axes = {g.data.component for g in deciding if g.op == "geometry"}
        named = [("t", self.points.t)] * (self.residual.t.scalar in deciding)
        named += [
            ("xyz"[i], x) for i, x in enumerate(self.points.views[0].x) if has_field or i in axes
        ]
        for name, values in named if found.any() else []:
            low, high = values[found].min(), values[found].max()
            if np.mean((values < low) | (values > high)) > 0.1:
                low, high = f"{low:.3g}", f"{high:.3g}"
                ranges.append(f"{name} = {low}" if low == high else f"{low} ≤ {name} ≤ {high}")
        return " and ".join(ranges)

    @cached_property
    def points(self) -> Points:
        nodes, place = list(postorder(self._compared)), self.place
        count = min(max(100_000 // max(len(nodes), 1), 200), 1000)
        if any(f.op == "conditional" or self.residual.is_coefficient(f) for f in nodes):
            count = max(count, min(PER_ENTITY * len(place.sides), MAX_VALUES // len(nodes)))
        draw = partial(Points.drawn, self.residual.mesh, place, self._times, random=self._random)
        switches = list(dict.fromkeys(_switches(nodes)))
        # Where a switch crosses an interior facet, its two sides cannot be told apart.
        if not switches or place.kind == "interior_facet":
            return draw(count)

        def at(points: Points) -> np.ndarray:
            plain = Fold(partial(self._plain, points))
            with np.errstate(all="ignore"):
                return np.array([np.broadcast_to(plain(f), len(points)) for f in switches])

        return draw(count).joined(around_switches(draw(POOL), at, self._times, self._random))

    def _is_significant(self, left: Fold, a: Scalar, right: Fold, b: Scalar) -> bool:
        with np.errstate(all="ignore"):
            difference = left(a) - right(b)
            if not np.isfinite(difference).any():
                raise FormError(
                    "The form or the stated equation is NaN or infinite wherever it was tried, so "
                    "they cannot be compared. Give its Constants and Functions usable values."
                )
            return bool(self._stands_out(difference).any())

    def _repeated(self, values: ArrayLike) -> np.ndarray:
        return np.broadcast_to(values, (REPEATS, len(self.points)))

    def _stands_out(self, values: ArrayLike) -> np.ndarray:
        values = self._repeated(values)
        return np.abs(values.mean(axis=0)) > np.maximum(SIGNIFICANCE * values.std(axis=0), 1e-100)

    def _plain(self, points: Points, f: Scalar, *operands: Any) -> Any:
        """A formula in position, time and Constants, with no rounding errors added."""
        if operands:
            return OPERATIONS[f.op](*operands)
        if f.op == "number":
            return float(f.data)
        if f.op == "constant":
            return points.t if f is self.residual.t.scalar else f.data[0].values.flat[f.data[1]]
        view = points.views[f.data.side or 0]
        return (view.x if f.data.name == "x" else view.normal)[f.data.component]

    def _evaluate(self, factor: float, f: Scalar, *operands: Any) -> Any:
        if f.op in _WITHOUT_ROUNDING:
            return OPERATIONS[f.op](*operands)
        if operands:
            value = OPERATIONS[f.op](*operands) * self._rounding()
            value[np.isinf(value)] = np.nan
            return value
        if _is_plain(f) and not (f.op == "constant" and f.data[0] in self.symbolic):
            return self._plain(self.points, f)
        is_unknown = self.residual.is_unknown(f)
        f = _without_side(f) if is_unknown or f.data[0] == "facet_area" else f
        if f not in self._leaves:
            self._leaves[f] = self._unknown(f) if is_unknown else self._leaf(f)
        return self._leaves[f] * factor if is_unknown else self._leaves[f]

    def _unknown(self, f: Scalar) -> np.ndarray:
        kind = self.residual.time_order(f), f.data.field, len(f.data.derivative)
        is_on = self._kinds.setdefault(kind, self._chosen()) & self._chosen()
        spread, signs = self._spread(f)
        return signs * spread * np.where(is_on, self._sizes[1], 1e-30)

    def _leaf(self, f: Scalar) -> Any:
        if f.op == "geometry" and f.data.name in ("projection", "cell_normal"):
            # A surface counts as smooth, so both sides of a facet have the first one's tangents.
            view, plain = self.points.views[0], Expr(_without_side(f), "same")
            value = in_cells(plain, self.residual.mesh, view.entities)
            return value + (self._rounding() - 1) / view.height ** len(f.data.derivative)
        if f.op == "geometry":
            return self.points.views[0].height * self._spread(f)[0]
        spread, signs = self._spread(f if f.op == "constant" else _without_side(f))
        if f.op == "constant":
            value = self._plain(self.points, f)
            return spread * (value or signs)
        if f.data.source.is_argument:
            return spread
        if jet_degree(f.data) < 0 and self.residual.mesh.geometry.is_affine:
            return 0.0
        view = self.points.views[f.data.side or 0]
        value = in_cells(Expr(_without_side(f), "same"), self.residual.mesh, view.entities)
        size = np.abs(f.data.source.values).max() * (4 / view.height) ** len(f.data.derivative)
        noisy = value + size * (self._rounding() - 1)
        if f.data.source in self.symbolic:
            return spread * np.where(np.abs(value) <= 1e-13 * size, signs, noisy)
        return noisy

    def _spread(self, f: Scalar) -> tuple[np.ndarray, np.ndarray]:
        """Factors near 1, and signs, that are the same whenever they are asked for."""
        if f not in self._spreads:
            random, count = self._random, len(self.points)
            self._spreads[f] = random.uniform(0.5, 1.5, count), random.choice([-1, 1, 1], count)
        return self._spreads[f]

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """At each point, the share of the unknown's jets that are not tiny, and their size."""
        random, count = self._random, len(self.points)
        powers = np.choose(
            random.integers(4, size=count), [-1, 0, random.uniform(-2, 4, count), 30]
        )
        return random.uniform(0.05, 1.4, count), 10.0**powers

    def _chosen(self) -> np.ndarray:
        return self._random.random(len(self.points)) < self._sizes[0]

    @cached_property
    def _errors(self) -> np.ndarray:
        return 1 + ROUNDING * self._random.standard_normal(4 * REPEATS * len(self.points))

    def _rounding(self) -> np.ndarray:
        size = REPEATS * len(self.points)
        start = self._random.integers(len(self._errors) - size)
        return self._errors[start : start + size].reshape(REPEATS, -1)


def _switches(nodes: Rows) -> Iterator[Scalar]:
    """Formulas in position and time, at whose zeros one of the nodes jumps, kinks or peaks."""
    for f in nodes:
        if f.op in COMPARISONS and f.data != LIMIT or f.op in ("min", "max"):
            switch = f.operands[0] - f.operands[1]
        elif f.op in ("abs", "sign"):
            switch = f.operands[0]
        elif f.op in ("exp", "tanh", "sech", "erf", "erfc"):
            switch = f.operands[0] ** 2 - 1
        else:
            continue
        leaves = [g for g in postorder([switch]) if not g.operands]
        if all(_is_plain(g) and not (g.op == "geometry" and g.data.side) for g in leaves):
            yield switch


def _is_plain(f: Scalar) -> bool:
    """Whether a terminal is a number, a Constant, the position or the normal."""
    if f.op == "geometry":
        return f.data.name in ("x", "normal") and not f.data.derivative
    return f.op in ("number", "constant")


def _without_side(f: Scalar) -> Scalar:
    return node(f.op, data=f.data._replace(side=None))
