"""Take one step."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from formc.errors import FormcWarning, SingularError, SolverError
from formc.language.terminals import Constant
from formc.solvers.linear import SolveReport
from formc.solvers.time.boundary import Boundary, Data
from formc.solvers.time.consistency import Consistency
from formc.solvers.time.rates import Point, State
from formc.solvers.time.schemes import DIGITS, NAMED, Scheme, SchemeLike, as_scheme
from formc.solvers.time.stages import Origin, Stages
from formc.solvers.time.system import Problem

#: If steps grow by more than this factor, BDF2 amplifies errors.
MAX_RATIO = 1 + math.sqrt(2)

#: A stage's multiplier holds the error in the constraint over h. After a step that is shorter than
#: the one before by this factor, that would show.
SHORT = 1e-3

#: The share of a step in which backward Euler moves only what has no mass. The error is its square.
INSTANT = 1e-4

STIFFLY_ACCURATE = "'backward-euler', 'bdf2', 'sdirk2' or 'radau3'"


class Step(NamedTuple):
    """A step to be taken. Its length `h` is `end - start` but for rounding.

    is_fresh: the state comes from the user, and not from the step before.
    previous_h: the length of the step before, or 0.
    previous: the state at the start of that step, if a multistep formula may use it.
    forecast: a guess at y, as in `stages`, at the end.
    """

    state: State
    start: float
    end: float
    h: float
    is_fresh: bool = False
    previous_h: float = 0.0
    previous: State | None = None
    forecast: np.ndarray | None = None

    @property
    def is_multistep(self) -> bool:
        """Whether BDF2 can take this step by its own formula."""
        return self.previous is not None and self.h < MAX_RATIO * self.previous_h


class RungeKutta:
    """Steps of a one-step `Scheme`. Stages with equal coefficients share their factorisation."""

    report: SolveReport

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        data: Data,
        consistency: Consistency,
        origin: Origin = (),
    ) -> None:
        evolution, constraints = problem.evolution, problem.constraints
        self._scheme, self._evolution, self._constraints = scheme, evolution, constraints
        self._boundary, self._consistency = Boundary(evolution, scheme, data), consistency
        self._is_algebraic, self._is_second = (evolution.dof_orders == n for n in (0, 2))
        self._has_algebraic = not evolution.orders.all()
        self._is_euler = scheme.is_stiffly_accurate and len(scheme.b) == evolution.order == 1
        self._reduce, self._levels = _treatment(problem, scheme)
        self._can_settle = True
        # An explicit stage, or a level after the step, finds a singular mass matrix by itself.
        is_implicit = np.triu(scheme.W @ scheme.A).any(axis=1).all()
        self._checks_mass = is_implicit and not (scheme.is_stiffly_accurate or self._levels)
        self._problem, self._data = problem, data
        self._euler: RungeKutta | None = None
        self._blocks = []
        shared: dict[bytes | int, Stages] = {}
        for block in scheme.blocks:
            points = scheme.points(block)
            W, A, A2 = scheme.W[block][:, points], scheme.A[points, block], scheme.A2[points, block]
            closes = self._reduce and 1 in constraints.c and block.stop > scheme.closing
            is_shared = len(scheme.blocks) > 1 and not (evolution.stored or closes)
            key = np.r_[W.T, A, A2].tobytes() if is_shared else block.start
            if key not in shared:
                shared[key] = Stages(
                    problem, scheme, block, reduce=self._reduce, is_shared=is_shared, origin=origin
                )
            # With this multiple of the earlier increments, Newton's method starts from y itself.
            back = -np.linalg.pinv(W @ A) @ W @ scheme.A[points, : block.start]
            self._blocks.append((block, points, back, shared[key]))
        self._nodes = [*scheme.c.tolist(), 1.0]

    def step(self, step: Step) -> State:
        """The state at the end of a step, in new arrays."""
        scheme, boundary, state, h = self._scheme, self._boundary, step.state, step.h
        boundary.sample(step.start, step.end, h)
        if step.is_fresh:
            state = self._admissible(state, step.start)
        if self._checks_mass and self._consistency.has_singular_mass():
            self._euler = self._euler or self._accept_singular_mass()
            if step.is_fresh:
                state = self._balanced(self._euler, state, step.start, INSTANT * h)
        y, fixed = self._evolution.highest(state), boundary.stage_values(state)
        X = np.empty((len(scheme.b), len(y)))
        for block, points, back, stages in self._blocks:
            self._prepare(stages, step, state, points, X, block)
            guesses = [y + back @ (X[: block.start] - y) if block.start else y]
            if step.forecast is not None:
                guesses.insert(0, X[block.start - 1] if block.start else step.forecast)
            self.report = stages.solve(guesses, boundary.dofs, fixed[block])
            X[block] = stages.system.X
        result = [X[0]] if self._is_euler else self._moved(state, h, 1, scheme.b, scheme.b2, X - y)
        if self._has_algebraic:
            np.copyto(result[0], X[-1], where=self._is_algebraic)
        boundary.finish(state, result)
        is_short = self._has_algebraic and self._constraints.depth and h < SHORT * step.previous_h
        levels = self._levels or range(bool(is_short))
        # At a kink in the data, the rates are those that led there.
        return self._settled(levels, step.end, result, math.nextafter(step.end, step.start))

    def _admissible(self, state: State, t: float) -> State:
        """A state from the user. A jump in a position would need an infinite velocity."""
        if len(state) == 2:
            state = [values.copy() for values in state]
            self._boundary.impose(state)
            state = self._settled(self._levels[:-1], t, state, t)
        return state

    def _accept_singular_mass(self) -> "RungeKutta":
        """Refuse or warn. Returns backward Euler, to balance states with."""
        if self._scheme.growth(np.array([1e8]), 1) > 1 + DIGITS:
            raise SingularError("The mass matrix is singular, so this scheme would blow up.")
        warnings.warn(
            "The mass matrix is singular, and this scheme does not damp. After a jump in the data, "
            f"the values that have no mass may oscillate. If so, use {STIFFLY_ACCURATE}.",
            FormcWarning,
            stacklevel=2,
        )
        return RungeKutta(self._problem, NAMED["backward-euler"], self._data, self._consistency)

    def _balanced(self, euler: "RungeKutta", state: State, t: float, instant: float) -> State:
        """The state in which the dofs without mass meet their equations.

        A scheme that does not damp would leave them to flip about their values for ever. Of two
        very short steps of backward Euler, both move the state at its rate, but only the first
        makes it jump.
        """
        first = euler.step(Step(state, t, t + instant, instant))
        second = euler.step(Step(first, t + instant, t + 2 * instant, instant))
        drift = np.where(self._is_algebraic, 0, second[0] - first[0])
        jump = np.where(self._is_algebraic, 0, first[0] - state[0] - drift)
        space = self._evolution.space
        dot = space.mesh().ranks.dot
        if dot(space, jump, jump) <= dot(space, drift, drift):
            return state
        return [state[0] + jump, *state[1:]]

    def _prepare(
        self,
        stages: Stages,
        step: Step,
        state: State,
        points: list[int],
        X: np.ndarray,
        block: slice,
    ) -> None:
        scheme = self._scheme
        stages.h.parameter.values[...] = step.h
        stages.start.set(step.start, state)
        times = [(1 - c) * step.start + c * step.end for c in self._nodes]
        for constant, time in zip(stages.times, times):
            constant.parameter.values[...] = time
        for function, values in zip(stages.earlier, X):
            function.values[:] = values
        if stages.known:
            X[block] = 0
            increments = X[: block.stop] - self._evolution.highest(state)
            for point, e in zip(stages.known.values(), points):
                known = self._moved(
                    state, step.h, scheme.c[e], scheme.A[e], scheme.A2[e], increments
                )
                point.set(times[e], known)

    def _moved(
        self, state: State, h: float, c: float, a: np.ndarray, a2: np.ndarray, steps: np.ndarray
    ) -> State:
        """The state at one point of the scheme, from the increments X - y of the stages."""
        y = _plus(self._evolution.highest(state), a, steps)
        if len(state) == 1:
            return [y]
        u = _plus(state[0] + c * h * state[1], h * a2, steps)
        return [np.where(self._is_second, u, y), np.where(self._is_second, y, 0.0)]

    def _settled(self, levels: range, t: float, state: State, data_time: float) -> State:
        if not (levels and self._can_settle):
            return state
        try:
            u, rate, _ = self._consistency.solve(levels, t, state, data_time)
        except SingularError:
            if not self._scheme.is_stiffly_accurate or self._reduce and self._constraints.depth > 1:
                raise
            self._can_settle = False
            if self._levels:
                _warn_of_multipliers("The terms with Dt do not determine all rates")
            return state
        return [u, *(np.where(self._is_second, rate, v) for v in state[1:])]


def _treatment(problem: Problem, scheme: Scheme) -> tuple[bool, range]:
    """Whether stages impose constraints through their rates, and the levels that follow a step.

    The last stage of a stiffly accurate scheme meets the constraints, and has the multipliers of a
    constraint of depth 1, if it is the only stage or the constraints are plain. Stages that are
    solved one by one would lose order even in the solution, unless they use rates too.
    """
    constraints, levels = problem.constraints, range(0)
    is_rough = constraints.depth > 0 and len(scheme.b) > 1 and not constraints.are_plain
    reduce = not scheme.is_stiffly_accurate or is_rough and len(scheme.blocks) > 1
    if reduce and not constraints.is_explicit:
        if not scheme.is_stiffly_accurate or constraints.depth > 1:
            works = STIFFLY_ACCURATE if constraints.depth < 2 else "'bdf2' or 'radau3'"
            raise SingularError(
                "This scheme cannot keep its order on this form, whose terms with Dt do not "
                f"determine the rates: the mass matrix is singular. Use {works}."
            )
        reduce = False
    if constraints.depth > 1:
        levels = range(-constraints.depth, 1)
    elif not constraints.d.all() and (is_rough or not scheme.is_stiffly_accurate):
        levels = range(1)
    if levels and constraints.d.max() > 2:
        _warn_of_multipliers("The constraints involve third time derivatives")
        levels = range(0)
    return reduce, levels


def _warn_of_multipliers(cause: str) -> None:
    warnings.warn(
        f"{cause}, so the multipliers are taken from the last stage. They may be of lower order "
        "than the scheme, and wrong after a change of step. Use 'bdf2' with steps of one length.",
        FormcWarning,
        stacklevel=2,
    )


class BDF2:
    """The two-step formula for any ratio of steps, as backward Euler from an extrapolated state."""

    report: SolveReport

    def __init__(self, problem: Problem, data: Data, consistency: Consistency) -> None:
        evolution = problem.evolution
        self._origin = [
            (Constant(0.0), Point(evolution.space, evolution.order))
            for _ in range(2 if evolution.stored else 0)
        ]
        self._euler = RungeKutta(problem, NAMED["backward-euler"], data, consistency, self._origin)
        try:
            self._starter = RungeKutta(problem, NAMED["sdirk2"], data, consistency)
        except SolverError:
            self._starter = RungeKutta(problem, NAMED["radau3"], data, consistency)

    def step(self, step: Step) -> State:
        """As `RungeKutta.step`."""
        method = self._starter
        if step.is_multistep and step.previous:
            ratio = step.h / step.previous_h
            length, reach = step.h * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)
            past = [(1 + reach, step.start, step.state)]
            past += [(-reach, step.start - step.previous_h, step.previous)]
            for (constant, point), (weight, t, state) in zip(self._origin, past):
                constant.assign(weight)
                point.set(t, state)
            origin = [y + reach * (y - old) for y, old in zip(step.state, step.previous)]
            method, step = (
                self._euler,
                step._replace(state=origin, start=step.end - length, h=length),
            )
        result = method.step(step)
        self.report = method.report
        return result


Method = RungeKutta | BDF2


def method_for(
    scheme: SchemeLike, problem: Problem, data: Data, consistency: Consistency
) -> Method:
    if scheme == "bdf2":
        return BDF2(problem, data, consistency)
    return RungeKutta(problem, as_scheme(scheme, problem.evolution.order), data, consistency)


def _plus(y: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A new array y + weights @ rows, for as many rows as there are of both. BLAS is slower."""
    total = y.copy()
    for weight, row in zip(weights, rows):
        if weight:
            total += weight * row
    return total
