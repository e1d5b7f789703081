"""The variational problem for stages that are solved together.

Let y be u, or the velocity in a part of second order. The unknown of a stage is X = y + h k rather
than its rate k: X has the size of the solution even near a steady state, so relative tolerances
keep their meaning. In an algebraic part, X is the value at the stage.

A stored quantity g has a rate g_i in each stage, such that g(end) = g(start) + h Σ b_i g_i exactly.
Either all g_i come from the values of g at the stages, as the k_i do from those of u; or they
follow the chain rule, but for the *closing* stage, which makes up the difference. That difference
is as small as the error of the step, so the scheme keeps its order. In the same way, stages that
impose a constraint through its rate leave the closing one to impose it on the end of the step.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from formc.assembly.function import Function
from formc.assembly.space import MixedFunctionSpace
from formc.language.dag import Fold
from formc.language.expression import Expr
from formc.language.forms import Form
from formc.language.scalars import ZERO, Scalar
from formc.language.terminals import Constant, TestFunction
from formc.solvers.linear import SolveReport
from formc.solvers.time.continuation import Continuation
from formc.solvers.time.evolution import mapped, with_rates
from formc.solvers.time.rates import Point
from formc.solvers.time.schemes import Scheme
from formc.solvers.time.system import Problem, System

#: The last point of a scheme's table is the end of the step.
END = -1

Origin = Sequence[tuple[Constant, Point]]
"""Weights and points, whose combination of a stored quantity is its value at the start."""


class Stages:
    """The problem for one `block` of a scheme's stages, in a step of length `h` from `start`.

    The user of this class sets `h`, `start` and `times[point]`. It also sets `earlier`, the X of
    the stages before; or, if the problem `is_shared` among blocks, `known`, the state at each of
    the block's points if its own X were zero.

    With `reduce`, constraints are imposed through their time derivatives.
    """

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        block: slice,
        *,
        reduce: bool,
        is_shared: bool,
        origin: Origin,
    ) -> None:
        self._problem, self._scheme, self._block, self._reduce = problem, scheme, block, reduce
        self._evolution = evolution = problem.evolution
        V, order = evolution.space, evolution.order
        self.h, self.start = Constant(1.0, "dt"), Point(V, order)
        self._origin: Sequence[tuple[Constant | None, Point]] = origin or [(None, self.start)]
        self._A, self._A2 = np.vstack([scheme.A, scheme.b]), np.vstack([scheme.A2, scheme.b2])
        self.known = {e: Point(V, order) for e in scheme.points(block) if is_shared}
        self.times = [Constant(0.0, "t") for _ in self._A]
        self.earlier = [Function(V) for _ in range(0 if is_shared else block.start)]
        self._whole = Function(
            MixedFunctionSpace([V] * len(scheme.b[block])), evolution.rates[0].name
        )
        self._X = dict(enumerate(self.earlier)) | self._split(self._whole)
        self.system = System(problem, self._form(evolution.switches.sharp), self._whole)
        self._continuation = None
        if evolution.switches and not self.system.is_linear:
            self._continuation = Continuation(problem, self.system, self._smoothed, self._measure)

    def solve(
        self, guesses: Sequence[np.ndarray], dofs: np.ndarray, values: np.ndarray
    ) -> SolveReport:
        """Solve into `system.X` from the first guess that serves, with these Dirichlet values."""
        if self._continuation:
            return self._continuation.solve(guesses, dofs, values)
        return self.system.solve_from_any(guesses, dofs, values)

    def _smoothed(self) -> System:
        smooth = self._form(self._evolution.switches.smooth)
        return System(self._problem.hasty(), smooth, self._whole)

    def _measure(self) -> np.ndarray:
        """Give the switches their sizes, from the start of the step and the present X."""
        space = self._evolution.space
        own = self._scheme.points(self._block)[-1] if self._scheme.is_stiffly_accurate else END
        v = TestFunction(space)
        puts = [self._put(own, self._block.start, v), self._put_at(self.start, v)]
        return self._evolution.switches.measure(puts, space.mesh())

    def _form(self, rounded: Fold) -> Form:
        evolution, constraints, scheme = self._evolution, self._problem.constraints, self._scheme
        depth = constraints.depth if self._reduce else 0
        regular = (
            evolution.rows(evolution.stepped, constraints.c == 0) if depth else evolution.stepped
        )
        terms = []
        for i, v in self._split(TestFunction(self._whole.space)).items():
            form = regular
            for c in sorted(set(constraints.c.tolist()) - {0}) if depth else ():
                if c == 1 and i == scheme.closing:
                    held = mapped(constraints.equations(1, 0), self._put(END, i, v), v.arguments)
                    terms.append(held / scheme.b[i])
                else:
                    form += self.h * constraints.equations(c, c)
            for e in np.flatnonzero(scheme.W[i]).tolist():
                image = with_rates(self._put(e, i, v), partial(self._rate, rounded, i, e, v))
                terms.append(scheme.W[i, e] * mapped(form, image, v.arguments))
        return sum(terms[1:], terms[0])

    def _rate(self, rounded: Fold, i: int, e: int, v: Expr, g: Scalar) -> Scalar:
        """The rate of the stored quantity g in stage i, at its point e."""
        evolution, scheme, h = self._evolution, self._scheme, self.h.scalar
        sharp, first = evolution.switches.sharp(g), ZERO
        for weight, point in self._origin:
            first += self._put_at(point, v)(sharp) * (1 if weight is None else weight.scalar)

        def at(point: int, stage: int, f: Scalar) -> Scalar:
            return self._put(point, stage, v)(f)

        def version(stage: int) -> Scalar:
            # Stages that are done keep the values that they were solved with.
            return sharp if stage < self._block.start else rounded(g)

        if scheme.takes_differences:
            weights = np.linalg.inv(scheme.A)[i, : self._block.stop].tolist()
            return (
                sum((w * (at(j, j, version(j)) - first) for j, w in enumerate(weights)), ZERO) / h
            )
        if i != scheme.closing:
            return at(e, i, evolution.by_time(version(i)))
        rate = (at(END, i, version(i)) - first) / h
        for j, b in enumerate(scheme.b[: self._block.stop].tolist()):
            if j != i and b:
                rate -= b * at(j, j, evolution.by_time(version(j)))
        return rate / float(scheme.b[i])

    def _put(self, e: int, i: int, v: Expr) -> Fold:
        """The map to the time and state at the point e, with the rates of stage i."""
        h, X, start = self.h, self._X, self.start.state
        own, position = (
            sum((A[e, j] * x for j, x in X.items()), 0 * X[i]) for A in (self._A, self._A2)
        )
        if self.known:
            u, y = self.known[e].state[0], self.known[e].state[-1]
            known = [u, u, y]
        else:
            c, c2 = self._A[e].sum(), self._A2[e].sum()
            rest = round(1 - c, 15)  # Exactly 0 at the end of a step, so that the term goes.
            known = [rest * start[0], start[0] + (c - c2) * h * start[-1], rest * start[-1]]
        by_order = [
            [X[i], X[i], X[i]],
            [known[0] + own, (X[i] - start[0]) / h, X[i]],
            [known[1] + h * position, known[2] + own, (X[i] - start[-1]) / h],
        ]  # Entries above a part's order are not in the form.
        rates = [self._evolution.choose(self._evolution.orders, row) for row in zip(*by_order)]
        return self._evolution.putting(self.known[e].t if self.known else self.times[e], rates, v)

    def _put_at(self, point: Point, v: Expr) -> Fold:
        return self._evolution.putting(point.t, point.state, v)

    def _split(self, whole: Expr) -> dict[int, Expr]:
        stages = whole.components.reshape(-1, *self._evolution.space.shape)
        return {i: Expr(part, "same", [whole]) for i, part in enumerate(stages, self._block.start)}
