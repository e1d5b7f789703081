"""SciPy's Krylov methods, with a budget of iterations and a progress bar."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from formc.solvers.linear.method import Method, Operator, Stalled
from formc.solvers.linear.system import System, norm

GMRES_RESTART = 60


class _Converged(Exception):
    """Carries the solution out of SciPy's loop."""


class Krylov(Method):
    """CG, MINRES or GMRES. `budget` is the default for the iterations on one right-hand side."""

    is_direct = False

    def __init__(
        self, system: System, method: str, label: str, preconditioner: Operator, budget: int
    ) -> None:
        self.name = method if label == "none" else f"{method}+{label}"
        self._matrix, self._method, self._preconditioner = system.matrix, method, preconditioner
        self._budget = self._maxiter = budget

    def restart(self, maxiter: int | None = None) -> None:
        self.iterations, self._maxiter = 0, maxiter or self._budget

    def correction(self, residual: np.ndarray, reduction: float) -> np.ndarray:
        remaining, size = self._maxiter - self.iterations, norm(residual)
        if remaining <= 0:
            raise Stalled(f"it did not converge in {self._maxiter} iterations")
        if size == 0:
            return np.zeros_like(residual)
        iterate = {"cg": self._cg, "minres": self._minres, "gmres": self._gmres}[self._method]
        with _progress(self.name) as advance:

            def count(_: object = None) -> None:
                self.iterations += 1
                advance()

            # A long recurrence drifts from the true residual, so the caller restarts it.
            return size * iterate(residual / size, max(reduction, 1e-9), remaining, count)

    def _cg(self, b: np.ndarray, rtol: float, maxiter: int, count: Callable) -> np.ndarray:
        from scipy.sparse.linalg import cg

        def product(p: np.ndarray) -> np.ndarray:
            q = self._matrix @ p
            if not np.einsum("i,i", p, q) > 0:
                raise Stalled("the matrix is not positive definite")
            return q

        A, M = self._operator(product), self._operator(self._preconditioner)
        return cg(A, b, rtol=rtol, maxiter=maxiter, M=M, callback=count)[0]

    def _minres(self, b: np.ndarray, rtol: float, maxiter: int, count: Callable) -> np.ndarray:
        from scipy.sparse.linalg import minres

        def check(x: np.ndarray) -> None:
            # SciPy's own test is not one of the residual relative to b.
            count()
            if self.iterations % 3 == 0 and not norm(b - self._matrix @ x) > rtol:
                raise _Converged(x)

        M = self._operator(self._preconditioner)
        try:
            return minres(self._matrix, b, rtol=0.0, maxiter=maxiter, M=M, callback=check)[0]
        except _Converged as result:
            return result.args[0]
        except ValueError as error:
            raise Stalled("the preconditioner is not positive definite") from error

    def _gmres(self, b: np.ndarray, rtol: float, maxiter: int, count: Callable) -> np.ndarray:
        from scipy.sparse.linalg import gmres

        def check(residual: float) -> None:
            count()
            if not np.isfinite(residual):
                raise Stalled("the preconditioner is unstable")

        # Preconditioned on the right, GMRES minimises the true residual.
        A = self._operator(lambda y: self._matrix @ self._preconditioner(y))
        options = {"restart": GMRES_RESTART, "callback": check, "callback_type": "legacy"}
        return self._preconditioner(gmres(A, b, rtol=rtol, maxiter=maxiter, **options)[0])

    def _operator(self, apply: Operator) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self._matrix.shape, apply, dtype=float)


@contextlib.contextmanager
def _progress(name: str) -> Iterator[Callable[[], object]]:
    """Count iterations on a terminal, once they have taken a second."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=name, unit=" iterations", delay=1, leave=False) as bar:
        yield bar.update
