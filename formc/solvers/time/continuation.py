"""Lead Newton's method round the kinks and jumps of stored quantities.

It can cycle at a kink for ever. So if it fails, the stage is solved with all corners rounded, and
then with them ever sharper, each time from the solutions before.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from formc.assembly.assembler import NotFinite
from formc.errors import SolverError
from formc.solvers.linear import SolveReport
from formc.solvers.time.switches import WIDTH
from formc.solvers.time.system import Problem, System

#: After corners had to be rounded, this many steps do so at once: a failure of Newton's is dear.
CAUTION = 8
#: The bounds on the ratio of one blur to the last.
BOLD, TIMID = 0.1, 0.97


class Continuation:
    """Solves a `system` of stages. Its `smoothed` version, with the same X, is made when needed."""

    def __init__(
        self,
        problem: Problem,
        system: System,
        smoothed: Callable[[], System],
        measure: Callable[[], np.ndarray],
    ) -> None:
        self._switches, self._newton = problem.evolution.switches, problem.newton
        self._system, self._smoothed, self._measure = system, cache(smoothed), measure
        self._caution, self._largest = 0, 0.0

    def solve(
        self, guesses: Sequence[np.ndarray], dofs: np.ndarray, values: np.ndarray
    ) -> SolveReport:
        """As `System.solve_from_any`."""
        if self._caution:
            self._caution -= 1
            with suppress(SolverError, NotFinite):
                return self._gradually(guesses[-1], dofs, values)
        try:
            return self._checked(self._system.solve_from_any(guesses, dofs, values))
        except SolverError:
            with suppress(SolverError, NotFinite):
                report = self._gradually(guesses[-1], dofs, values)
                self._caution = CAUTION
                return report
            raise

    def _checked(self, report: SolveReport) -> SolveReport:
        """On a steep ramp, even a correction as small as rounding may leave much of g undone."""
        self._largest, newton = max(self._largest, report.history[0]), self._newton
        if report.history[-1] > max(newton.atol, max(1e-6, 100 * newton.rtol) * self._largest):
            raise SolverError("Newton's method is stuck at a kink or a jump.", report.history)
        return report

    def _gradually(self, guess: np.ndarray, dofs: np.ndarray, values: np.ndarray) -> SolveReport:
        switches, X = self._switches, self._system.X
        X[:] = guess
        X[:, dofs] = values
        self._measure()
        widths = switches.widths.values.copy()
        try:
            self._solve_blurred(1.0, guess, dofs, values)
            switches.widths.assign(np.where(widths > 0, widths, WIDTH * self._measure()))
            return self._sharpened(dofs, values)
        except BaseException:
            switches.widths.assign(widths)
            raise

    def _sharpened(self, dofs: np.ndarray, values: np.ndarray) -> SolveReport:
        """Follow the solution from a blur of 1 to none. Near a corner it is linear in the blur."""
        X = self._system.X
        blur, ratio, last, slope = 1.0, BOLD, X.copy(), 0 * X
        while True:
            if blur < WIDTH / 10:
                try:
                    return self._checked(self._system.solve(last - blur * slope, dofs, values))
                except SolverError:
                    if blur < 1e-6 * WIDTH:
                        raise
            change = (ratio - 1) * blur
            try:
                report = self._solve_blurred(blur + change, last + change * slope, dofs, values)
            except SolverError:
                if (ratio := math.sqrt(ratio)) > TIMID:
                    raise
            else:
                blur, last, slope = blur + change, X.copy(), (X - last) / change
                ratio = max(ratio**1.5, BOLD) if report.iterations <= 5 else ratio

    def _solve_blurred(
        self, blur: float, guess: np.ndarray, dofs: np.ndarray, values: np.ndarray
    ) -> SolveReport:
        self._switches.blur.assign(blur)
        return self._checked(self._smoothed().solve(guess, dofs, values))
