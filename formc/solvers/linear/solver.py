"""Solve one matrix for many right-hand sides, and vouch for every solution."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from formc.errors import FormcWarning, NotFiniteError, SolverError
from formc.solvers.linear.choice import candidates
from formc.solvers.linear.method import Method, Stalled
from formc.solvers.linear.options import SolveReport, SolverLike, as_solver
from formc.solvers.linear.preconditioners import checked_vector
from formc.solvers.linear.singular import check_modes, check_pattern, probe, shrinks, singular_error
from formc.solvers.linear.system import EPS, System, checked_matrix, norm
from formc.solvers.linear.unknowns import Field, Unknowns

#: The backward error at which a solution is final, and the most that is accepted if it stagnates.
ROUNDING, STAGNATION = 4 * EPS, 1e-13


class LinearSolver:
    """A factorisation or a preconditioned iteration for the matrix `A`, set up once.

    The rows of `A` for `unknowns.fixed` are ignored, and their columns are moved to the right-hand
    side, so `A` may come with or without Dirichlet conditions applied. Later changes to `A` have
    no effect. `reuse` says that many right-hand sides will follow, which favours a factorisation.
    Raises `SolverError` if the matrix is singular.
    """

    def __init__(
        self,
        A: csr_array,
        unknowns: Unknowns | None = None,
        solver: SolverLike = None,
        reuse: bool = False,
    ) -> None:
        A = checked_matrix(A)
        self._size = A.shape[0]
        self._options = as_solver(solver)
        self._system = System(A, unknowns or Unknowns([Field("the solution", 0, self._size)]))
        check_pattern(self._system)
        if callable(self._options.method):
            check_modes(self._system)
        elif self._system.size:
            self._candidates = list(candidates(self._system, self._options, reuse))
            self._method = self._next_method()

    @np.errstate(all="ignore")
    def solve(
        self, b: np.ndarray, guess: np.ndarray | None = None, rtol: float | None = None
    ) -> tuple[np.ndarray, SolveReport]:
        """Solve `A x = b`, where `b` holds the Dirichlet values in the fixed rows.

        If `b` has a further entry for each constraint, those are the values of `c @ x`, and `x`
        ends with the multipliers. An iteration starts from `guess`, and stops at `rtol` if the
        options name no tolerance.
        """
        system = self._system
        if b.shape not in ((self._size,), (system.full_size,)):
            raise SolverError(f"The right-hand side has shape {b.shape}, not ({self._size},).")
        if not np.isfinite(b).all():
            raise NotFiniteError(
                "The right-hand side holds NaN or infinity. Check the sources and boundary values."
            )
        x = self._extended(b)
        load = _finite(system.load(x))
        # Norms are sums of squares, so keep far from overflow and underflow.
        unit = np.ldexp(1.0, np.frexp(np.abs(load).max(initial=0.0))[1])
        load /= unit
        if not load.any():
            name = self._method.name if hasattr(self, "_method") else "none"
            y, report = load, SolveReport(name, 0, 0.0)
        elif callable(self._options.method):
            y, report = self._call(self._options.method, x, load, unit)
        else:
            start = None
            if guess is not None and not self._method.is_direct:
                start = self._extended(guess)[system.free] / system.columns / unit
            rtol = rtol if self._options.rtol is None else self._options.rtol
            y, report = self._solve(load, start, rtol or 0.0, self._options.atol / unit)
        x[system.free] = _finite(y * unit * system.columns)
        return x[: len(b)], report

    def norms(self, x: np.ndarray) -> np.ndarray:
        """The norm of each field of `x`, weighted by the matrix so that they can be compared."""
        weighted = self._extended(x) / self._system.scaling.columns
        return np.array([norm(weighted[field.dofs]) for field in self._system.fields])

    def _extended(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, np.zeros(self._system.full_size - len(x))])

    def _next_method(self) -> Method:
        """Set up the first remaining method that passes the probe."""
        while True:
            set_up, method = self._candidates.pop(0), None
            try:
                with np.errstate(all="ignore"):
                    method = set_up()
                    gain = probe(self._system, method)
            except Stalled as reason:
                check_modes(self._system)
                if self._candidates:
                    continue
                z, is_direct = reason.vector, method and method.is_direct
                if z is not None and (is_direct or shrinks(self._system, z, STAGNATION)):
                    raise singular_error(self._system, z) from None
                raise _failure(method, reason, []) from None
            # A step of refinement buys digits where the first backward error is not enough.
            self._rounding = ROUNDING / 1e3 if method.is_direct and gain < 1e-10 else ROUNDING
            if gain < 100 * EPS:
                check_modes(self._system)
                warnings.warn(
                    f"The matrix is nearly singular (condition number over {1 / gain:.0e} after "
                    "scaling), so the solution may have only two correct digits. Look for a part "
                    "that is barely held, or an extreme contrast in a coefficient.",
                    FormcWarning,
                    stacklevel=2,
                )
            return method

    def _solve(
        self, load: np.ndarray, start: np.ndarray | None, rtol: float, atol: float
    ) -> tuple[np.ndarray, SolveReport]:
        while True:
            history: list[float] = []
            try:
                y = self._refine(load, start, rtol, atol, history)
                return y, SolveReport(self._method.name, self._method.iterations, history[-1])
            except Stalled as reason:
                if not self._candidates:
                    raise _failure(self._method, reason, history) from None
                self._method, start = self._next_method(), None

    def _refine(
        self, b: np.ndarray, y: np.ndarray | None, rtol: float, atol: float, history: list[float]
    ) -> np.ndarray:
        """Correct `y` until its true residual meets the tolerance or is nothing but rounding."""
        method, A, rows = self._method, self._system.matrix, self._system.rows
        method.restart(self._options.maxiter)
        if method.is_direct:
            rtol = atol = 0.0
        rounding = ROUNDING / 8 if rtol or atol else self._rounding
        size, true_size, previous = norm(b), norm(b / rows), np.inf
        # A guess that is far off would leave its own rounding errors behind.
        if y is None or not norm(b - A @ y) < size:
            y = method.correction(b, max(0.7 * rtol, atol / true_size))
        while True:
            r = b - A @ y
            history.append(self._system.relative_residual(r, b))
            backward = norm(r) / (norm(y) + size)
            # Each measure as a multiple of its goal: the least of them must come down to one.
            excess = max(backward, self._system.nodal_error(r, y)) / rounding
            if rtol:
                excess = min(excess, max(norm(r) / size, norm(r / rows) / true_size) / rtol)
            if atol:
                excess = min(excess, norm(r / rows) / atol)
            if excess <= 1:
                return y
            if not excess < 0.5 * previous:
                if backward <= STAGNATION:
                    return y
                if method.is_direct or not excess < previous:
                    raise Stalled(f"it stopped converging after {method.iterations} iterations")
            previous = excess
            y = y + method.correction(r, 0.3 / excess)

    def _call(
        self, function: Callable[..., Any], b: np.ndarray, load: np.ndarray, unit: float
    ) -> tuple[np.ndarray, SolveReport]:
        """Hand the system to the user's function, and check what comes back."""
        system, b = self._system, b.copy()
        b[system.free] = load * unit / system.rows
        x = checked_vector(function(system.original(), b), len(b), "solver")
        y = x[system.free] / system.columns / unit
        r = load - system.matrix @ y
        residual = min(system.relative_residual(r, load), norm(r / system.rows) / norm(b))
        rtol = 1e-4 if self._options.rtol is None else self._options.rtol
        if not (residual <= rtol or norm(r) <= STAGNATION * norm(y) < 1e-2 * norm(load)):
            raise SolverError(
                f"The solver function left a relative residual of {residual:.1e}, above {rtol:g}. "
                "Tighten its tolerance, or accept it with Solver(function, rtol=...).",
                [residual],
            )
        return y, SolveReport("custom", 0, system.relative_residual(r, load))


def _finite(x: np.ndarray) -> np.ndarray:
    if not np.isfinite(x).all():
        raise SolverError("The solution overflows. Check the sizes of the coefficients.")
    return x


def _failure(method: Method | None, reason: Stalled, history: list[float]) -> SolverError:
    name = method.name if method else "The solver"
    reached = f" The relative residual reached {history[-1]:.1e}." if history else ""
    remedy = (
        "The matrix is too ill-conditioned for double precision."
        if method and method.is_direct
        else "Try another preconditioner, a larger maxiter, or solver='direct', which also tells "
        "whether the system is singular."
    )
    return SolverError(f"{name} failed: {reason}.{reached} {remedy}", history)
