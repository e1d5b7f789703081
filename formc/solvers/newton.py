"""Newton's method on vectors, knowing no forms.

Progress is measured on the corrections `J^-1 F`, not on the residual `F`, so it does not depend on
how the equations are scaled (Deuflhard's natural monotonicity test). No such test suits every
problem: a slender beam or a contact gets further from the solution on its quickest way there. So
when the line search crawls, whole steps get one chance, and are undone if they lead nowhere.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from formc.errors import NotFiniteError, SolverError
from formc.solvers.linear.options import SolveReport, check_count, check_number
from formc.solvers.linear.progress import progress
from formc.solvers.linear.system import EPS, norm

#: The largest correction, relative to the solution, that may be put down to rounding.
SMALL = 1e-6
SHORTEST_STEP = 1e-12
#: Whole steps get their chance after this many shortened ones that gain little.
PATIENCE = 3


@dataclass(frozen=True, kw_only=True)
class Newton:
    """Options of Newton's method.

    rtol: stop when the correction to each field is below `rtol` times that field.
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


class Jacobian(Protocol):
    """What Newton's method needs of the linearised problem. `LinearSolver` is one."""

    def solve(self, b: np.ndarray, *, rtol: float) -> tuple[np.ndarray, SolveReport]:
        """Solve `J x = b`. An iteration may stop at the relative residual `rtol`."""

    def norms(self, x: np.ndarray) -> np.ndarray:
        """The norm of each field of `x`, in units that can be compared."""


def newton(
    residual: Callable[[np.ndarray], np.ndarray],
    linearise: Callable[[np.ndarray], Jacobian],
    start: np.ndarray,
    options: Newton | None = None,
    residual_norm: Callable[[np.ndarray], float] = norm,
) -> tuple[np.ndarray, SolveReport]:
    """Solve `residual(x) = 0`. `start` is left as it is.

    `residual` returns a new array, with NaN where `x` is outside its domain. A `SolverError`
    carries the residual norms so far. Vectors are measured only by `residual_norm` and
    `Jacobian.norms`, so they may be one process's part of a distributed vector.
    """
    iteration = _Iteration(residual, linearise, residual_norm, start, options or Newton())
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


class _Iteration:
    """The iterate `x` with its residual `r`, and the Jacobian `J` from which the step is taken."""

    J: Jacobian
    tick: Callable[[], object]

    def __init__(
        self,
        residual: Callable[[np.ndarray], np.ndarray],
        linearise: Callable[[np.ndarray], Jacobian],
        residual_norm: Callable[[np.ndarray], float],
        start: np.ndarray,
        options: Newton,
    ) -> None:
        self.residual, self.linearise, self.residual_norm = residual, linearise, residual_norm
        self.options, self.start = options, start
        self.x, self.r = start.copy(), residual(start)
        self.history: list[float] = []
        self.count, self.method, self.converged = 0, "", False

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

    def try_whole_steps(self) -> None:
        """Start again with half of the remaining iterations. Come back unless they converge."""
        reached, first = (self.x, self.r), None
        self.say("Newton: trying whole steps from the initial guess")
        self.x, self.r = self.start, self.residual(self.start)
        with contextlib.suppress(SolverError):
            for _ in range((self.options.maxiter - self.count) // 2):
                step = self.direction()
                first = step if first is None else first
                diverges = self.size(step) > 1e3 * self.size(first)
                if diverges or not self.advance(step, line_search=False) or self.converged:
                    break
        if not self.converged:
            self.say("Newton: back to the line search")
            self.x, self.r = reached

    def direction(self) -> np.ndarray:
        vars(self).pop("J", None)  # Free the old factors first.
        if not self.options.verbose:
            self.tick()
        try:
            self.J = self.linearise(self.x)
        except SolverError as error:
            where = "this iterate" if self.count else "the initial guess"
            raise type(error)(f"{error} That is the Jacobian at {where}. {_ADVICE}") from None
        return self.correction(self.r, 1e-8)

    def correction(self, r: np.ndarray, rtol: float = 1e-3) -> np.ndarray:
        step, report = self.J.solve(-r, rtol=rtol)
        self.method = report.method
        return step

    def size(self, x: np.ndarray) -> float:
        return norm(self.J.norms(x))

    def is_usable(self, r: np.ndarray) -> bool:
        return self.residual_norm(r) < 1e100 * self.residual_norm(self.r)

    def advance(self, step: np.ndarray, line_search: bool) -> float:
        """Move along `step`. Returns the fraction taken, which is zero if none will do."""
        J, length, steps = self.J, 1.0, self.J.norms(step)
        done = np.zeros(len(steps), bool)
        while length >= (SHORTEST_STEP if line_search else 1):
            x = self.x + length * step
            r = self.residual(x)
            if not self.is_usable(r):
                length /= 4
                continue
            following = self.correction(r)
            if length == 1:
                done = self.settled(step, following)
            if done.all():
                # The last correction is already paid for.
                polished = self.residual(x + following)
                if self.residual_norm(polished) <= self.residual_norm(r):
                    x, r = x + following, polished
                self.converged = True
            # The rounding errors of a settled field would drown the progress of a smaller one.
            size = norm(steps[~done])
            is_closer = norm(J.norms(following)[~done]) <= (1 - length / 20) * size
            if is_closer or not line_search:
                self.x, self.r, self.count = x, r, self.count + 1
                self.record(length)
                return length
            # The departure from the linear model estimates the curvature, and so the best length.
            departure = norm(J.norms(following - (1 - length) * step)[~done])
            length *= min(max(0.5 * length * size / departure, 0.1), 0.5)
        return 0.0

    def settled(self, step: np.ndarray, following: np.ndarray) -> np.ndarray:
        """Which fields are within the tolerance after `step`, or as close as rounding allows.

        Far from the solution none is, since the others may still move it.
        """
        steps, errors, sizes = (self.J.norms(y) for y in (step, following, self.x + step))
        # A solution that is zero can only be judged against where it came from.
        scales = np.maximum(sizes, SMALL * self.J.norms(self.start))
        rtol = max(self.options.rtol, 2 * EPS)
        done = errors <= rtol * np.where(errors <= 1e-3 * steps, scales, sizes)
        if done.all() and norm(errors) <= 0.9 * norm(steps):
            return done
        # In `I + grad(u)` or `exp(u)`, a tiny u is rounded against one and not against itself.
        reach = max(SMALL * norm(scales), 500 * EPS * self.size(np.ones_like(step)))
        # Along a much longer step, the error of the linear model grows but rounding does not.
        size, settled = norm(steps), np.zeros_like(done)
        length = max(100, 1e3 * EPS * norm(sizes) / (size or np.inf))
        for stretch in (1, 1e2, 1e4):
            if settled.all() or stretch * size > reach:
                break
            previous, errors = errors, self.departure(step, stretch * length)
            is_rounding = errors <= 10 * (previous + EPS * stretch * length * size)
            # A Jacobian that is far too stiff makes every correction look small.
            settled = (done | is_rounding) & (norm(errors) <= 0.95 * stretch * length * size)
        return settled

    def departure(self, step: np.ndarray, length: float) -> np.ndarray:
        """By field, the error of the linear model at a multiple of the Newton step."""
        r = self.residual(self.x + length * step) + (length - 1) * self.r
        return self.J.norms(self.correction(r) if self.is_usable(r / length) else step * np.nan)

    def record(self, length: float = 1.0) -> None:
        self.history.append(self.residual_norm(self.r))
        self.converged |= self.history[-1] <= self.options.atol
        damped = f", step length {length:.2g}" if length < 1 else ""
        self.say(f"Newton {self.count}: residual {self.history[-1]:.3e}{damped}")

    def say(self, line: str) -> None:
        if self.options.verbose:
            print(line)
