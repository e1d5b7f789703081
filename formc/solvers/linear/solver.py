"""Solve one matrix for many right-hand sides, and then the matrices that follow it."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from math import frexp, isfinite, ldexp

import numpy as np
from scipy.sparse import csr_array

from formc.errors import NotFiniteError, SolverError
from formc.solvers.linear import memory
from formc.solvers.linear.choice import candidates
from formc.solvers.linear.direct import Analysis
from formc.solvers.linear.driver import STAGNATION, Driver
from formc.solvers.linear.keeping import Kept, set_up_of
from formc.solvers.linear.layout import TINY
from formc.solvers.linear.options import (
    STATIONARY,
    TEXTBOOK,
    Solver,
    SolveReport,
    SolverLike,
    as_solver,
)
from formc.solvers.linear.preconditioners import checked_vector
from formc.solvers.linear.singular import check_pattern
from formc.solvers.linear.span import CAPACITY, Span
from formc.solvers.linear.system import System, checked_matrix
from formc.solvers.linear.unknowns import Field, Unknowns
from formc.solvers.sparse.vectors import norm, scatter, weighted_norm


class LinearSolver:
    """A factorisation or a preconditioned iteration for the matrix `A`, set up once.

    The rows of `A` for `unknowns.fixed` are ignored, and their columns are moved to the right-hand
    side, so `A` may come with or without Dirichlet conditions applied. Later changes to `A` have
    no effect. `reuse` says that many right-hand sides will follow, which favours a factorisation.
    Raises `SingularError` if the matrix is singular.
    """

    def __init__(
        self,
        A: csr_array,
        unknowns: Unknowns | None = None,
        solver: SolverLike = None,
        reuse: bool = False,
    ) -> None:
        A = checked_matrix(A)
        self._size, self._options = A.shape[0], as_solver(solver)
        self._unknowns = unknowns or Unknowns([Field("the solution", 0, self._size)])
        self._analysis = Analysis()
        self._driver: Driver | None = None
        self._span: Span | None = None
        self._set_up(A, None, reuse)
        self._witness = np.zeros(self._system.size)

    def update(self, A: csr_array, reuse: bool = False) -> None:
        """Go on to other values in the same pattern. After a failure, the solver is of no use.

        What was set up for the old matrix may serve as the preconditioner. Then only `check`
        proves that the new one is regular.
        """
        self._set_up(checked_matrix(A), self._system, reuse)

    @property
    def is_usable(self) -> bool:
        """False once it has run out of methods, or been interrupted between two."""
        return self._driver is None or self._driver.is_usable

    def check(self) -> None:
        """Raise `SingularError` if the matrix is singular."""
        if self._driver and isinstance(self._driver.method, Kept):
            self._driver.check(self._witness)

    def _set_up(self, A: csr_array, old: System | None, reuse: bool) -> None:
        options, kept = self._options, None
        if old and self._driver and options.method == "auto" and not reuse:
            kept = set_up_of(self._driver.method, old)
        self._driver = self._span = None  # Free the old factors first.
        # The order of the unknowns is part of a textbook sweep.
        renumber = options.method == "multigrid" or options.method not in STATIONARY
        self._system = system = System(A, self._unknowns, renumber, old)
        if kept and old and system.scaling is old.scaling and kept.allowance > 0:
            methods = candidates(system, options, reuse, self._analysis)
            self._driver = Driver(system, chain([partial(Kept, system, kept)], methods), True)
            return
        del kept
        check_pattern(system)
        if callable(options.method):
            system.check_modes()
        elif options.method in TEXTBOOK and system.size:
            # These are too slow to prove the matrix regular, so a quick method does that.
            Driver(system, candidates(system, Solver(), False, self._analysis))
            self._driver = Driver(system, candidates(system, options, reuse, self._analysis), True)
        elif system.size:
            self._driver = Driver(system, candidates(system, options, reuse, self._analysis))
            is_automatic = options.method == "auto" and options.preconditioner is None
            is_costly = is_automatic and system.matrix.nnz > TINY
            # The span may take a tenth of the free memory.
            if reuse and is_costly and memory.fits(10 * 16 * CAPACITY * system.size):
                self._span = Span(system.apply, system.size)

    @np.errstate(all="ignore")
    def solve(
        self, b: np.ndarray, guess: np.ndarray | None = None, rtol: float | None = None
    ) -> tuple[np.ndarray, SolveReport]:
        """Solve `A x = b`, where `b` holds the Dirichlet values in the fixed rows.

        If `b` has a further entry for each constraint, those are the values of `c @ x`, and `x`
        ends with the multipliers. An iteration starts from `guess`. A relative residual of `rtol`
        is enough, unless the options name a tolerance.
        """
        system, options, driver = self._system, self._options, self._driver
        if b.shape not in ((self._size,), (system.full_size,)):
            raise SolverError(f"The right-hand side has shape {b.shape}, not ({self._size},).")
        x = self._extended(b)
        load = system.load(x)
        size = norm(load)
        if not (isfinite(size) and np.isfinite(x.take(system.fixed)).all()):
            if np.isfinite(b).all():
                raise _overflow()
            raise NotFiniteError(
                "The right-hand side holds NaN or infinity. Check the sources and boundary values."
            )
        # Norms are sums of squares, so keep far from overflow and underflow.
        unit = 1.0 if 1e-30 < size < 1e30 else ldexp(0.5, frexp(size)[1])
        if unit != 1:
            load /= unit
        if not size:
            y, report = load, SolveReport(driver.method.name if driver else "none", 0, 0.0)
        elif callable(options.method):
            y, report = self._call(options.method, x, load, unit)
        else:
            assert driver
            y, report = self._solve(driver, load, guess, rtol, unit)
        if not scatter(y if unit == 1 else y * unit, system.columns, x, system.free):
            raise _overflow()
        return x[: len(b)], report

    def _solve(
        self,
        driver: Driver,
        load: np.ndarray,
        guess: np.ndarray | None,
        rtol: float | None,
        unit: float,
    ) -> tuple[np.ndarray, SolveReport]:
        system, options, span = self._system, self._options, self._span
        if isinstance(driver.method, Kept) and driver.method.set_up.allowance < -20:
            driver.move_on()  # The matrix has stopped changing, and deserves its own set-up.
        tolerances: tuple[float, float, int | None] = rtol or 0.0, 0.0, None
        if not driver.method.is_direct:
            # A caller with an rtol needs that much of each load, however small it has become.
            atol = 0.0 if rtol else options.atol / unit
            rtol = rtol if options.rtol is None else options.rtol
            tolerances = rtol or 0.0, atol, options.maxiter
        # Without a guess, the caller is not in a loop whose solutions resemble each other.
        span = None if guess is None else span
        start = combined = span.guess(load) if span else None
        if start is None and guess is not None and not driver.method.is_direct:
            start = system.unknowns(self._extended(guess))
            start /= unit
        y, report = driver.solve(load, start, *tolerances)
        if span:
            span.learn(combined, y)
        return y, report

    def norms(self, x: np.ndarray, is_residual: bool = False) -> np.ndarray:
        """The norm of each component of each field, weighted so that they can be compared."""
        system = self._system
        weights = system.scaling.rows if is_residual else system.scaling.roots
        x = x if len(x) == system.full_size else self._extended(x)
        parts = (dofs for field in system.fields for dofs in field.components)
        return np.array([weighted_norm(x[dofs], weights[dofs]) for dofs in parts])

    def _extended(self, x: np.ndarray) -> np.ndarray:
        missing = self._system.full_size - len(x)
        return np.concatenate([x, np.zeros(missing)]) if missing else x.astype(float)

    def _call(
        self, function: Callable[..., object], b: np.ndarray, load: np.ndarray, unit: float
    ) -> tuple[np.ndarray, SolveReport]:
        """Hand the system to the user's function, and check what comes back."""
        system, b = self._system, b.copy()
        b[system.free] = load * unit / system.rows
        x = checked_vector(function(system.original(), b), len(b), "solver")
        y = x[system.free] / system.columns / unit
        r = load - system.apply(y)
        reported = norm(r * system.row_weights) / norm(load * system.row_weights)
        residual = min(reported, norm(r / system.rows) / norm(b / unit))
        rtol = 1e-4 if self._options.rtol is None else self._options.rtol
        if not (residual <= rtol or norm(r) <= STAGNATION * norm(y) < 1e-2 * norm(load)):
            raise SolverError(
                f"The solver function left a relative residual of {residual:.1e}, above {rtol:g}. "
                "Tighten its tolerance, or accept it with Solver(function, rtol=...).",
                [residual],
            )
        return y, SolveReport("custom", 0, reported)


def _overflow() -> SolverError:
    return SolverError("The solution overflows. Check the sizes of the coefficients.")
