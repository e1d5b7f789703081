"""SciPy's Krylov methods, with a budget of iterations and a progress bar."""

from collections.abc import Callable
from typing import Any

import numpy as np

from formc.solvers.linear.method import Method, Operator, Stalled
from formc.solvers.linear.progress import progress
from formc.solvers.linear.system import EPS, System, norm

GMRES_RESTART = 60

Test = Callable[[np.ndarray], bool]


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
        return self._iterate(residual, reduction, lambda _: False)

    def recover(self, x: np.ndarray, product: np.ndarray, tolerance: float) -> np.ndarray:
        size = norm(product) or 1.0
        # Below the rounding of the product there is nothing to solve for.
        reduction = 4 * EPS * norm(x) / size
        if self._method == "gmres":  # It does not show its iterates.
            reduction = max(reduction, 0.03 * tolerance / norm(x))
        scaled = x / size
        return self._iterate(product, reduction, lambda y: norm(y - scaled) * size < tolerance)

    def _iterate(self, b: np.ndarray, reduction: float, is_final: Test) -> np.ndarray:
        size = norm(b)
        if self.iterations >= self._maxiter:
            raise Stalled(f"it did not converge in {self._maxiter} iterations")
        if size == 0:
            return np.zeros_like(b)
        run = {"cg": self._cg, "minres": self._minres, "gmres": self._gmres}[self._method]
        with progress(self.name) as advance:

            def step(x: np.ndarray | None) -> None:
                self.iterations += 1
                advance()
                if x is not None and is_final(x):
                    raise _Converged(x)

            try:
                # A long recurrence drifts from the true residual, so the caller restarts it.
                x = run(b / size, max(reduction, 1e-10), self._maxiter - self.iterations, step)
            except _Converged as result:
                x = result.args[0]
        return size * x

    def _cg(self, b: np.ndarray, rtol: float, maxiter: int, step: Callable) -> np.ndarray:
        from scipy.sparse.linalg import cg

        def product(p: np.ndarray) -> np.ndarray:
            q = self._matrix @ p
            if not np.einsum("i,i", p, q) > 0:
                raise Stalled("the matrix is indefinite or singular", p)
            return q

        A, M = self._operator(product), self._operator(self._preconditioner)
        return cg(A, b, rtol=rtol, maxiter=maxiter, M=M, callback=step)[0]

    def _minres(self, b: np.ndarray, rtol: float, maxiter: int, step: Callable) -> np.ndarray:
        from scipy.sparse.linalg import minres

        residuals = []

        def check(x: np.ndarray) -> None:
            # SciPy's own test is not one of the residual relative to b.
            step(x)
            if self.iterations % 4 == 0:
                residuals.append(norm(b - self._matrix @ x))
                if not residuals[-1] > max(rtol, EPS * norm(x)):
                    raise _Converged(x)
                if len(residuals) > 5 and 1e-6 > residuals[-1] > 0.99 * residuals[-5]:
                    raise _Converged(x)

        M = self._operator(self._preconditioner)
        try:
            return minres(self._matrix, b, rtol=0.0, maxiter=maxiter, M=M, callback=check)[0]
        except ValueError as error:
            raise Stalled("the preconditioner is not positive definite") from error

    def _gmres(self, b: np.ndarray, rtol: float, maxiter: int, step: Callable) -> np.ndarray:
        from scipy.sparse.linalg import gmres

        # Preconditioned on the right, GMRES minimises the true residual.
        A = self._operator(lambda y: self._matrix @ self._preconditioner(y))
        x, r, previous = np.zeros_like(b), b, np.inf
        count = {"callback": lambda _: step(None), "callback_type": "pr_norm"}
        while rtol < (size := norm(r)) < 0.95 * previous and self.iterations < self._maxiter:
            length = min(GMRES_RESTART, self._maxiter - self.iterations)
            y = gmres(A, r, rtol=rtol / size, restart=length, maxiter=1, **count)[0]
            x = x + self._preconditioner(y)
            r, previous = b - self._matrix @ x, size
        return x

    def _operator(self, apply: Operator) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self._matrix.shape, apply, dtype=float)
