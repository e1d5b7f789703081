"""Newton's method on vectors, knowing no forms.

Progress is measured on the corrections `J^-1 F`, not on the residual `F`, so it does not depend on
how the equations are scaled (Deuflhard's natural monotonicity test). No such test suits every
problem: a slender beam or a contact gets further from the solution on its quickest way there. So
when the line search crawls, whole steps get one chance, and are undone if they lead nowhere.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from formc.errors import NotFiniteError, SolverError
from formc.solvers.convergence import LAST_RTOL, Iterate, Problem
from formc.solvers.linear.options import SolveReport, check_count, check_number
from formc.solvers.linear.progress import progress
from formc.solvers.sparse.vectors import norm

T = TypeVar("T")

SHORTEST_STEP = 1e-12
#: Whole steps get their chance after this many shortened ones that gain little.
PATIENCE = 3
#: The relative residual of linear solves: for the first step, and to compare a correction with the
#: step before it.
FIRST_RTOL, ROUGH_RTOL = 1e-4, 0.1


@dataclass(frozen=True, kw_only=True)
class Newton:
    """Options of Newton's method.

    rtol: stop when the correction to each field and component is below `rtol` times its variation.
    atol: stop also when the norm of the residual is below this, in the units of the form.
    maxiter: the most steps to take.
    line_search: shorten a step that does not bring the solution closer; else take whole steps.
    verbose: print a line for each iteration.
    """

    rtol: float = 1e-10
    atol: float = 0.0
    maxiter: int = 100
    line_search: bool = True
    verbose: bool = False

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, below=1)
        check_number("atol", self.atol)
        check_count("maxiter", self.maxiter)


def as_newton(options: object) -> Newton:
    if not isinstance(options, Newton | None):
        raise SolverError(f"newton= takes options such as Newton(rtol=1e-8), not {options!r}.")
    return options or Newton()


def newton(
    problem: Problem, start: np.ndarray, options: Newton | None = None
) -> tuple[np.ndarray, SolveReport]:
    """Solve from `start`, which is left as it is. A `SolverError` carries the residual norms."""
    iteration = _Iteration(problem, start, options or Newton())
    try:
        with np.errstate(all="ignore"), progress("newton") as iteration.tick:
            iteration.run()
    except SolverError as error:
        norms = ", ".join(f"{value:.2e}" for value in iteration.history[-6:])
        raise type(error)(
            f"Newton's method failed after {iteration.count} iterations. {error} "
            f"The last residual norms were {norms}.",
            iteration.history,
        ) from None
    history = tuple(iteration.history)
    method = f"newton({iteration.method})" if iteration.method else "newton"
    reduction = history[-1] / (history[0] or 1.0)
    return iteration.x, SolveReport(method, iteration.count, reduction, history)


_ADVICE = (
    "Start from a better guess, or reach the load or parameter in smaller steps; the problem may "
    "also have no solution."
)


class _Iteration(Iterate):
    """An iterate that moves."""

    tick: Callable[[], object]

    def __init__(self, problem: Problem, start: np.ndarray, options: Newton) -> None:
        super().__init__(problem, start, options.rtol)
        self.options = options
        #: An estimate of the next step, and the accuracy to which that is worth solving for.
        self.guess: np.ndarray | None = None
        self.rtol = FIRST_RTOL
        #: Whether the next step should be the last, even with the present Jacobian.
        self.is_near = False
        self.history: list[float] = []
        self.count, self.converged = 0, False

    def run(self) -> None:
        self.record()
        if not np.isfinite(self.history[0]):
            raise NotFiniteError("The residual is NaN or infinite at the initial guess; change it.")
        step, length, crawls, has_restarted = self.x, 1.0, 0, False
        while not self.converged:
            if self.count >= self.options.maxiter:
                raise SolverError(f"It did not converge. {_ADVICE}")
            previous, step = step, self.direction()
            crawls += length < 1 and self.size(step) > 0.7 * self.size(previous)
            length = self.advance(step, self.options.line_search)
            if length < 1 and not self.converged and self.is_at_rest(step):
                break
            if not length and not self.options.line_search:
                raise NotFiniteError(f"The residual became NaN or infinite. {_ADVICE}")
            if not length and has_restarted:
                raise SolverError(
                    f"No step along the Newton direction brings the solution closer. {_ADVICE} If "
                    "the residual is only rounding error, accept it with Newton(atol=...)."
                )
            if (not length or crawls >= PATIENCE) and not (has_restarted or self.converged):
                has_restarted = True
                self.try_whole_steps()
        if hasattr(self, "J"):
            self.explained(self.J.check)

    def try_whole_steps(self) -> None:
        """Start again with half of the remaining iterations. Come back unless they converge."""
        reached, first = (self.x, self.r), None
        self.say("Newton: trying whole steps from the initial guess")
        self.x, self.r, self.guess = self.start, self.residual(self.start), None
        self.is_near = False
        with contextlib.suppress(SolverError):
            for _ in range((self.options.maxiter - self.count) // 2):
                step = self.direction()
                first = step if first is None else first
                diverges = self.size(step) > 1e3 * self.size(first)
                if diverges or not self.advance(step, line_search=False) or self.converged:
                    break
        if not self.converged:
            self.say("Newton: back to the line search")
            (self.x, self.r), self.guess, self.is_near = reached, None, False

    def direction(self) -> np.ndarray:
        if not self.options.verbose:
            self.tick()
        if not self.is_near:
            self.explained(self.renew_jacobian)
        return self.explained(self.inexact_step)

    def inexact_step(self) -> np.ndarray:
        step = self.correction(self.r, self.rtol, self.guess)
        # From a good guess, as in a time loop, one step can be enough if it is solved for better.
        share = self.size(step) / (self.size(self.centred(self.x)) or np.nan)
        enough = max(0.1 * self.options.rtol / (share or np.nan), 1e-8)
        if share**2 < 10 * self.options.rtol and enough < self.accuracy:
            return self.correction(self.r, enough, step)
        return step

    def explained(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except SolverError as error:
            where = "this iterate" if self.count else "the initial guess"
            raise type(error)(f"{error} That is the Jacobian at {where}. {_ADVICE}") from None

    def advance(self, step: np.ndarray, line_search: bool) -> float:
        """Move along `step`. Returns the fraction taken, which is zero if none will do."""
        J, length, steps = self.J, 1.0, self.J.norms(step)
        done, was_near, self.is_near = np.zeros(len(steps), bool), self.is_near, False
        while length >= (SHORTEST_STEP if line_search else 1):
            x = self.x + length * step
            r = self.residual(x)
            if not self.is_usable(r):
                length /= 4
                continue
            following = self.correction(r, LAST_RTOL if was_near else ROUGH_RTOL)
            if length == 1 and self.may_be_last(step, following):
                if self.accuracy > LAST_RTOL:
                    following = self.correction(r, LAST_RTOL, following)
                done = self.settled(step, following)
                if done.all() and not self.responds(x, r, following):
                    done[:] = False
            if done.all():
                # The last correction is already paid for.
                polished = self.residual(x + following)
                done[:] = self.converged = not self.is_stuck(x, r, following, polished)
                if self.converged and self.residual_norm(polished) <= self.residual_norm(r):
                    x, r = x + following, polished
            # The rounding errors of a settled field would drown the progress of a smaller one.
            size = norm(steps[~done])
            is_closer = norm(J.norms(following)[~done]) <= (1 - length / 20) * size
            if is_closer or not line_search:
                self.x, self.r, self.count = x, r, self.count + 1
                self.record(length)
                if not self.converged:
                    self.guess, self.rtol = following, self.forcing(step, following)
                    self.is_near = length == 1 and not was_near and self.is_short(following, steps)
                return length
            # The departure from the linear model estimates the curvature, and so the best length.
            departure = norm(J.norms(following - (1 - length) * step)[~done])
            length *= min(max(0.5 * length * size / departure, 0.1), 0.5)
        return 0.0

    def forcing(self, step: np.ndarray, following: np.ndarray) -> float:
        """The relative residual to which the next step is worth solving (Eisenstat and Walker).

        That step will contract by about the square of this one, and need not go far below `rtol`.
        """
        size = self.size(following) or np.inf
        enough = self.options.rtol * self.size(self.centred(self.x)) / size
        wanted = np.fmax((size / (self.size(step) or 1.0)) ** 2, enough) / 10
        return float(np.clip(np.nan_to_num(wanted), 1e-8, LAST_RTOL))

    def is_short(self, following: np.ndarray, steps: np.ndarray) -> bool:
        """Whether a new Jacobian would change this correction by far less than the tolerance.

        The old one leaves twice the share of it that it left of the last `steps`.
        """
        errors = self.J.norms(following)
        share = np.fmax(errors / steps, norm(errors) / (norm(steps) or np.nan))
        is_fine = (share < 1e-3) & (
            2 * share * errors <= 0.1 * self.tolerances(self.x, steps, errors)
        )
        return bool(is_fine[: self.num_fields].all())

    def record(self, length: float = 1.0) -> None:
        self.history.append(self.residual_norm(self.r))
        self.converged |= self.history[-1] <= self.options.atol
        damped = f", step length {length:.2g}" if length < 1 else ""
        self.say(f"Newton {self.count}: residual {self.history[-1]:.3e}{damped}")

    def say(self, line: str) -> None:
        if self.options.verbose:
            print(line)
