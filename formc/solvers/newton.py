"""Newton's method on vectors, knowing no forms.

Progress is measured on the corrections `J^-1 F`, not on the residual `F`, so it does not depend on
how the equations are scaled (Deuflhard's natural monotonicity test).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from formc.errors import SolverError
from formc.solvers.linear.options import SolveReport, check_count, check_number
from formc.solvers.linear.system import EPS, norm

#: A correction this small, relative to the solution, is taken whole: rounding may dominate it.
SMALL = 1e-6
SHORTEST_STEP = 1e-12


@dataclass(frozen=True, kw_only=True)
class Newton:
    """Options of Newton's method.

    rtol: stop when the correction to each field is below `rtol` times that field.
    atol: stop also when the norm of the residual is below this, in the units of the form.
    maxiter: the most Jacobians to assemble.
    line_search: shorten a step that does not bring the solution closer.
    verbose: print a line for each iteration.
    """

    rtol: float = 1e-10
    atol: float = 0.0
    maxiter: int = 50
    line_search: bool = True
    verbose: bool = False

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, below=1)
        check_number("atol", self.atol)
        check_count("maxiter", self.maxiter)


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
    iteration = _Iteration(residual, residual_norm, start, options or Newton())
    try:
        iteration.run(linearise)
    except SolverError as error:
        norms = ", ".join(f"{value:.2e}" for value in iteration.history[-6:])
        raise SolverError(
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
    def __init__(
        self,
        residual: Callable[[np.ndarray], np.ndarray],
        residual_norm: Callable[[np.ndarray], float],
        start: np.ndarray,
        options: Newton,
    ) -> None:
        self.residual, self.residual_norm, self.options = residual, residual_norm, options
        self.start, self.x = start, start.copy()
        self.history: list[float] = []
        self.count, self.method = 0, ""

    def run(self, linearise: Callable[[np.ndarray], Jacobian]) -> None:
        r = self.residual(self.x)
        self.record(r)
        if not np.isfinite(self.history[0]):
            raise SolverError("The residual is NaN or infinite at the initial guess; change it.")
        while self.history[-1] > self.options.atol:
            if self.count == self.options.maxiter:
                raise SolverError(f"It did not converge. {_ADVICE}")
            J = self.linearise(linearise)
            step = self.correction(J, r, 1e-8)
            length, r, following = self.advance(J, step)
            self.count += 1
            converged = length == 1 and self.has_converged(J, r, step, following)
            if converged:
                # The last correction is already paid for.
                polished = self.residual(self.x + following)
                if self.residual_norm(polished) <= self.residual_norm(r):
                    self.x, r = self.x + following, polished
            self.record(r, length)
            if converged:
                return

    def linearise(self, linearise: Callable[[np.ndarray], Jacobian]) -> Jacobian:
        try:
            return linearise(self.x)
        except SolverError as error:
            where = "this iterate" if self.count else "the initial guess"
            raise SolverError(f"{error} That is the Jacobian at {where}. {_ADVICE}") from None

    def correction(self, J: Jacobian, r: np.ndarray, rtol: float) -> np.ndarray:
        step, report = J.solve(-r, rtol=rtol)
        self.method = report.method
        return step

    def advance(self, J: Jacobian, step: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Move along `step`. Returns the fraction taken, the residual, and the next correction."""
        size, length = norm(J.norms(step)), 1.0
        take_whole = not self.options.line_search or size <= SMALL * norm(J.norms(self.x))
        while length >= SHORTEST_STEP:
            x = self.x + length * step
            r = self.residual(x)
            if not self.residual_norm(r) < 1e100 * self.history[-1]:
                if not self.options.line_search:
                    raise SolverError(f"The residual became NaN or infinite. {_ADVICE}")
                length /= 4
                continue
            following = self.correction(J, r, 1e-3)
            if take_whole or norm(J.norms(following)) <= (1 - length / 20) * size:
                self.x = x
                return length, r, following
            # The departure from the linear model estimates the curvature, and so the best length.
            departure = norm(J.norms(following - (1 - length) * step))
            length *= float(np.clip(0.5 * length * size / departure, 0.1, 0.5))
        raise SolverError(
            f"No step along the Newton direction brings the solution closer. {_ADVICE} If the "
            "residual is only rounding error, accept it with Newton(atol=...)."
        )

    def has_converged(
        self, J: Jacobian, r: np.ndarray, step: np.ndarray, following: np.ndarray
    ) -> bool:
        """Whether each field is within the tolerance, or as close as rounding allows."""
        errors = J.norms(following)
        # A solution that is zero can only be judged against where it came from.
        sizes = np.maximum(J.norms(self.x), SMALL * J.norms(self.start))
        done = errors <= self.options.rtol * sizes
        done |= (errors <= SMALL * sizes) & (errors >= 0.95 * J.norms(step))
        if done.all() or norm(errors) > SMALL * norm(sizes):
            return bool(done.all())
        # A field that should vanish holds only the rounding errors of the others. Their size
        # shows in the response to a change in the last bits of the solution.
        bits = np.random.default_rng(0).uniform(-8 * EPS, 8 * EPS, len(self.x))
        change = self.residual(self.x * (1 + bits)) - r
        if not np.isfinite(self.residual_norm(change)):
            return False
        return bool(np.all(done | (errors <= 10 * J.norms(self.correction(J, change, 1e-3)))))

    def record(self, r: np.ndarray, length: float = 1.0) -> None:
        self.history.append(self.residual_norm(r))
        if self.options.verbose:
            damped = f", step length {length:.2g}" if length < 1 else ""
            print(f"Newton {self.count}: residual {self.history[-1]:.3e}{damped}")
