"""Take one step. A state is a list of arrays: the values of u, and of its velocity, if any."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from formc.solvers.linear import SolveReport
from formc.solvers.time.boundary import Boundary
from formc.solvers.time.schemes import NAMED, Scheme
from formc.solvers.time.stages import Problem, Stages

State = Sequence[np.ndarray]

#: If steps grow by more than this factor, BDF2 amplifies errors.
MAX_RATIO = 1 + sqrt(2)


class RungeKutta:
    """Steps of a one-step `Scheme`. Stages with equal coefficients share their factorisation."""

    report: SolveReport

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        self._problem, self._scheme, self._evolution = problem, scheme, problem.evolution
        self._boundary = Boundary(problem.evolution, scheme, problem.conditions)
        self._shared: dict[bytes, Stages] = {}
        self._blocks = []
        for block in scheme.blocks:
            points = np.flatnonzero(scheme.W[block].any(axis=0))
            W, A, A2 = scheme.W[block, points], scheme.A[points, block], scheme.A2[points, block]
            # With this multiple of the earlier increments, Newton's method starts from y itself.
            back = -np.linalg.pinv(W @ A) @ W @ scheme.A[points, : block.start]
            self._blocks.append((block, points, back, self._stages(W, A, A2)))
        self._is_algebraic = self._evolution.dof_orders == 0
        self._is_second = self._evolution.dof_orders == 2

    def step(self, state: State, start: float, end: float, h: float, is_fresh: bool) -> State:
        """The state after a step of length `h`, which is `end - start` but for rounding.

        `is_fresh` says that `state` comes from the user, and not from the step before.
        """
        scheme, boundary = self._scheme, self._boundary
        boundary.sample(start, end, h, state[0])
        if is_fresh and len(state) == 2:  # A jump would need an infinite velocity.
            state = [values.copy() for values in state]
            boundary.impose(state)
        y, fixed = self._highest(state), boundary.stage_values(state)
        increments = np.empty((len(scheme.b), len(y)))
        for block, points, back, stages in self._blocks:
            stages.start(start, h, state)
            increments[block] = -y
            for n, e in enumerate(points):
                c, done = scheme.c[e], increments[: block.stop]
                known = self._moved(state, h, c, scheme.A[e], scheme.A2[e], done)
                stages.place(n, (1 - c) * start + c * end, known)
            guess = [_plus(y, row, increments) for row in back]
            X, self.report = stages.solve(np.array(guess), boundary.dofs, fixed[block])
            np.subtract(X, y, out=increments[block])
        result = self._moved(state, h, 1, scheme.b, scheme.b2, increments)
        boundary.finish(state, result)
        if not self._evolution.orders.all():
            if not scheme.is_stiffly_accurate:
                X = self._complete(result, X[-1], end, h)
            np.copyto(result[0], X[-1], where=self._is_algebraic)
            boundary.finish(state, result)
        return result

    def _stages(self, W: np.ndarray, A: np.ndarray, A2: np.ndarray) -> Stages:
        key = np.r_[W.T, A, A2].tobytes()
        if key not in self._shared:
            reduce = not self._scheme.is_stiffly_accurate
            self._shared[key] = Stages(self._problem, W, A, A2, reduce)
        return self._shared[key]

    def _highest(self, state: State) -> np.ndarray:
        return state[0] if len(state) == 1 else np.where(self._is_second, state[1], state[0])

    def _moved(
        self, state: State, h: float, c: float, a: np.ndarray, a2: np.ndarray, steps: np.ndarray
    ) -> State:
        """The state at one point of the scheme, from the increments X - y of the stages."""
        y = _plus(self._highest(state), a, steps)
        if len(state) == 1:
            return [y]
        u = _plus(state[0] + c * h * state[1], h * a2, steps)
        return [np.where(self._is_second, u, y), np.where(self._is_second, y, 0.0)]

    def _complete(self, state: State, guess: np.ndarray, t: float, h: float) -> np.ndarray:
        """Find the algebraic parts that belong to a state, by an explicit stage."""
        stages = self._stages(np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)))
        stages.start(t, h, state)
        stages.place(0, t, state)
        return stages.solve(guess, self._boundary.dofs, self._boundary.end_values(state))[0]


class BDF2:
    """The two-step formula for any ratio of steps, as backward Euler from an extrapolated state."""

    report: SolveReport

    def __init__(self, problem: Problem) -> None:
        self._euler = RungeKutta(problem, NAMED["backward-euler"])
        self._starter = RungeKutta(problem, NAMED["sdirk2"])
        self._data, self._ranks = problem.data(), problem.evolution.space.mesh().ranks
        self._previous: _Past | None = None

    def step(self, state: State, start: float, end: float, h: float, is_fresh: bool) -> State:
        """As `RungeKutta.step`."""
        past, data = None if is_fresh else self._previous, [x.values.copy() for x in self._data]
        has_changed = past is None or not self._ranks.all(are_equal(data, past.data))
        # Data that change at every step are taken to be smooth. A lone change puts a kink in the
        # solution, and extrapolating across it would cost an order.
        if past and (past.has_changed or not has_changed) and h < MAX_RATIO * past.h:
            ratio = h / past.h
            method, length = self._euler, h * (1 + ratio) / (1 + 2 * ratio)
            reach = ratio**2 / (1 + 2 * ratio)
            origin = [y + reach * (y - old) for y, old in zip(state, past.state)]
            result = method.step(origin, end - length, end, length, False)
        else:
            method = self._starter
            result = method.step(state, start, end, h, is_fresh)
        self._previous = _Past([y.copy() for y in state], h, data, has_changed)
        self.report = method.report
        return result


class _Past(NamedTuple):
    """What BDF2 remembers of the step before."""

    state: State
    h: float
    data: Sequence[np.ndarray]
    has_changed: bool


def are_equal(these: Sequence[np.ndarray], those: Sequence[np.ndarray]) -> bool:
    return len(these) == len(those) and all(map(np.array_equal, these, those))


def _plus(y: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A new array y + weights @ rows, for as many rows as there are of both. BLAS is slower."""
    total = y.copy()
    for weight, row in zip(weights, rows):
        if weight:
            total += weight * row
    return total
