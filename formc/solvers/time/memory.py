"""What a stepper remembers of earlier steps."""

from collections.abc import Sequence

import numpy as np

from formc.assembly.function import Function
from formc.mesh.arrays import are_equal
from formc.solvers.time.evolution import Evolution
from formc.solvers.time.rates import State, Storage
from formc.solvers.time.step import Step

#: The highest degree of a forecast. Beyond it, the errors of the solves would outweigh the gain.
MAX_DEGREE = 3


class Memory:
    """The last step, for as long as the user leaves `u`, the velocity and `t` as it did.

    A multistep formula also watches the `data`: the storage of all other Constants and Functions.
    """

    def __init__(self, evolution: Evolution, data: Sequence[Storage] | None) -> None:
        self._evolution, self._data, self._ranks = evolution, data, evolution.space.mesh().ranks
        self._t, self._h = np.nan, 0.0
        self._left_at: State = []
        self._previous: State | None = None
        self._values: list[np.ndarray] = []
        self._had_changed = self._has_changed = True
        self._forecast = Forecast(evolution)

    def step(self, state: State, start: float, end: float, h: float) -> Step:
        """A step from the user's present state, with all that is known of the past."""
        changes, is_fresh = self._evolution.changes, not self._continues(state, start)
        if start != self._t:
            changes.forget()
        changes.begin(start, h, state)
        is_smooth = False
        if self._data is not None:
            # Data that change at every step are taken to be smooth. A lone change puts a kink in
            # the solution, and extrapolating across it would cost an order.
            self._has_changed = is_fresh or self._data_have_changed()
            is_smooth = self._had_changed or not self._has_changed
            # Data under Dt add to the rate of one step alone, which no other may carry on.
            is_smooth &= not changes.are_felt
        if is_fresh:
            self._forecast.clear()
            return Step(state, start, end, h, True)
        previous = self._previous if is_smooth else None
        return Step(state, start, end, h, False, self._h, previous, self._forecast.at(end))

    def keep(self, step: Step, result: State, needs_forecast: bool) -> None:
        """Remember a step that was taken. Its `state` must not have been overwritten yet."""
        if self._data is not None:
            is_smooth = not self._evolution.changes.are_felt
            self._previous = [y.copy() for y in step.state] if is_smooth else None
            self._values = [source.values.copy() for source in self._data]
            self._had_changed = self._has_changed
        self._t, self._h, self._left_at = step.end, step.h, result
        if needs_forecast:
            self._forecast.add(step.end, self._evolution.highest(result))
        else:
            self._forecast.clear()

    def saved(self, state: State, t: float) -> tuple[list[float], list[Function]]:
        """Some numbers and, for a multistep formula, the state before the present one."""
        has_previous = self._previous is not None
        has_changed = self._data is not None and self._data_have_changed()
        flags = [
            t == self._t,
            self._continues(state, t),
            has_previous,
            self._had_changed,
            has_changed,
        ]
        functions = [Function(self._evolution.space) for _ in state if self._data is not None]
        for function, values in zip(functions, self._previous or ()):
            function.values = values
        return [self._h, *map(float, flags)], functions

    def restore(self, state: State, t: float, numbers: Sequence[float], previous: State) -> None:
        """Go on from what was `saved` with this state and time."""
        h, has_time, has_state, has_previous, had_changed, has_changed = numbers
        self._t, self._h = t if has_time else np.nan, float(h)
        self._left_at = [y.copy() for y in state if has_state]
        self._previous = [y.copy() for y in previous] if has_previous else None
        self._values = [source.values.copy() for source in self._data or () if not has_changed]
        self._had_changed = bool(had_changed)
        self._forecast.clear()

    def _continues(self, state: State, t: float) -> bool:
        return t == self._t and self._ranks.all(_are_equal(state, self._left_at))

    def _data_have_changed(self) -> bool:
        now = [source.values for source in self._data or ()]
        return not self._ranks.all(_are_equal(now, self._values))


class Forecast:
    """The polynomial through the last few states, in Newton's form, newest first."""

    def __init__(self, evolution: Evolution) -> None:
        self._space, self._ranks = evolution.space, evolution.space.mesh().ranks
        self.clear()

    def clear(self) -> None:
        self._times: list[float] = []
        self._differences: list[np.ndarray] = []

    def add(self, t: float, y: np.ndarray) -> None:
        differences = [y]
        for time, old in zip(self._times[:MAX_DEGREE], self._differences):
            differences.append((differences[-1] - old) / (t - time))
        self._times, self._differences = [t, *self._times[:MAX_DEGREE]], differences

    @np.errstate(all="ignore")
    def at(self, t: float) -> np.ndarray | None:
        """The sum of the terms for as long as they fall, or None if not even the first two do."""
        if len(self._times) < 3:
            return None
        factors = np.cumprod([t - time for time in self._times[:-1]])
        terms = [factor * y for factor, y in zip(factors, self._differences[1:])]
        squares = [self._ranks.dot(self._space, term, term) for term in terms]
        count = 1
        while count < len(terms) and squares[count] < squares[count - 1]:
            count += 1
        return sum(terms[:count], self._differences[0]) if count > 1 else None


def _are_equal(these: State, those: State) -> bool:
    return len(these) == len(those) and all(map(are_equal, these, those))
