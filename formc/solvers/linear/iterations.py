"""Iterative methods, each a generator that improves x in place.

Each takes the product `A`, a preconditioner `M`, the iterate `x` and its residual `r`, which it may
overwrite. After every step it yields the norms of the residual and of x. Closing it brings x up to
date.
"""

from collections.abc import Callable, Generator
from math import hypot, sqrt

import numpy as np

from formc.solvers.linear.method import EPS, Method, Operator, Stalled
from formc.solvers.linear.progress import progress
from formc.solvers.sparse.vectors import combination, dot, dots, norm, update

Steps = Generator[tuple[float, float], None, None]
Iteration = Callable[[Operator, Operator, np.ndarray, np.ndarray], Steps]

#: Each step keeps one more vector and orthogonalises against all, so a restart bounds both costs.
GMRES_RESTART = 60
#: GMRES keeps M v for its first few vectors, which spares short runs their last preconditioner.
GMRES_KEPT = 16


def stationary(A: Operator, M: Operator, x: np.ndarray, r: np.ndarray) -> Steps:
    """x += M r. With the right M that is Jacobi, Gauss-Seidel, SOR or multigrid."""
    while True:
        z = M(r)
        yield sqrt(update(1, r, -1, A(z))), sqrt(update(1, x, 1, z))


def steepest_descent(A: Operator, M: Operator, x: np.ndarray, r: np.ndarray) -> Steps:
    """Minimise the energy along M r."""
    while True:
        z = M(r)
        q = A(z)
        step = dot(r, z) / _energy(z, q)
        yield sqrt(update(1, r, -step, q)), sqrt(update(1, x, step, z))


def cg(A: Operator, M: Operator, x: np.ndarray, r: np.ndarray) -> Steps:
    """Conjugate gradients: minimise the energy along directions that are orthogonal in it."""
    p = M(r)
    rho = dot(r, p)
    while rho:
        q = A(p)
        step = rho / _energy(p, q)
        yield sqrt(update(1, r, -step, q)), sqrt(update(1, x, step, p))
        z = M(r)
        previous, rho = rho, dot(r, z)
        update(rho / previous, p, 1, z)


def _energy(p: np.ndarray, product: np.ndarray) -> float:
    if not (energy := dot(p, product)) > 0:
        raise Stalled("the matrix is indefinite or singular", p)
    return energy


def minres(A: Operator, M: Operator, x: np.ndarray, r: np.ndarray) -> Steps:
    """Lanczos' recurrence, with Givens rotations that minimise the residual in the norm of M.

    The Lanczos vectors are v / beta, and z = M v (Paige and Saunders, 1975).
    """
    v, v_old, w, w_old = r.copy(), np.zeros_like(r), np.zeros_like(r), np.zeros_like(r)
    z = M(v)
    eta = beta = beta_old = _m_norm(v, z)
    c, c_old, s, s_old = 1.0, 1.0, 0.0, 0.0
    while beta:
        q = A(z)
        alpha = dot(q, z) / beta**2
        update(-beta / beta_old, v_old, 1 / beta, q)
        update(1, v_old, -alpha / beta, v)
        v, v_old, z_old, beta_old = v_old, v, z, beta
        z = M(v)
        beta = _m_norm(v, z)
        # The last two rotations act on the new column of the tridiagonal matrix.
        above, beside = s_old * beta_old, s * alpha + c_old * c * beta_old
        pivot = c * alpha - c_old * s * beta_old
        if not (length := hypot(pivot, beta)):
            return
        c_old, s_old, c, s = c, s, pivot / length, beta / length
        update(-above / length, w_old, -beside / length, w)
        update(1, w_old, 1 / (length * beta_old), z_old)
        w, w_old = w_old, w
        size = update(1, x, c * eta, w)
        residual = update(s * s, r, -c * eta / length, v)
        eta *= -s
        yield sqrt(residual), sqrt(size)


def _m_norm(v: np.ndarray, z: np.ndarray) -> float:
    if not (square := dot(v, z)) >= 0:
        raise Stalled("the preconditioner is not positive definite")
    return sqrt(square)


class _Basis:
    """Orthonormal rows, by the modified Gram-Schmidt method in two passes over the old ones.

    Its coefficients solve (I + L) h = V w, where L is what V Vᵀ has below its diagonal by rounding
    (Świrydowicz, Langou, Ananthan, Yang and Thomas, 2021).
    """

    def __init__(self, first: np.ndarray, size: float) -> None:
        # Rows take no memory until they are written.
        self.rows, self._inverse = np.empty((GMRES_RESTART + 1, len(first))), np.eye(GMRES_RESTART)
        np.divide(first, size, out=self.rows[0])

    def extend(self, k: int, w: np.ndarray) -> tuple[list[float], float]:
        """Make row k + 1 of `w`. Returns its parts along the others, and the length of the rest."""
        V, inverse = self.rows, self._inverse[: k + 1, : k + 1]
        V[k + 1] = w
        overlaps, products = dots(V[: k + 1], V[k : k + 2])
        inverse[k, :k] = -overlaps[:k] @ inverse[:k, :k]
        h = inverse @ products
        w = combination(np.append(-h, 1), V[: k + 2])
        np.multiply(w, 1 / ((rest := norm(w)) or 1.0), out=V[k + 1])
        return h.tolist(), rest


def gmres(A: Operator, M: Operator, x: np.ndarray, r: np.ndarray) -> Steps:
    """Minimise the true residual over x + M V y, where Arnoldi's process makes V orthonormal.

    It ends after `GMRES_RESTART` steps. The norm of x is known only while M V is kept.
    """
    g, size = [norm(r)], norm(x)
    # Whoever starts from an x is waiting for it to vanish, and needs its norm towards the end.
    V, near = _Basis(r, g[0]), 1e-4 * g[0] * (size > 0)
    Z: list[np.ndarray] = []
    rotations: list[tuple[float, float]] = []
    R = np.zeros((GMRES_RESTART, GMRES_RESTART))

    def solution() -> np.ndarray:
        k, found = len(rotations), x.copy()
        y = np.linalg.solve(R[:k, :k], g[:k])
        for weight, z in zip(y, Z):
            update(1, found, weight, z)
        if k > len(Z):
            found += M(combination(y[len(Z) :], V.rows[len(Z) : k]))
        return found

    try:
        for k in range(GMRES_RESTART):
            z = M(V.rows[k])
            Z += [z] * (k < GMRES_KEPT)
            h, rest = V.extend(k, A(z))
            for i, (c, s) in enumerate(rotations):
                h[i], h[i + 1] = c * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]
            if not (length := hypot(h[k], rest)) > 0:
                return
            c, s, h[k] = h[k] / length, rest / length, length
            R[: k + 1, k], g[k:] = h, [c * g[k], -s * g[k]]
            rotations.append((c, s))
            if k in (1, GMRES_KEPT // 2) or k < GMRES_KEPT and abs(g[-1]) < near:
                size = norm(solution())
            yield abs(g[-1]), size
            if rest <= EPS * length:
                return
    finally:
        x[:] = solution()


class Iterative(Method):
    """An iteration with a preconditioner. `budget` is the default for the most iterations."""

    is_direct = False

    def __init__(self, name: str, iteration: Iteration, A: Operator, M: Operator, budget: int):
        self.name, self.preconditioner = name, M
        self.iteration, self._product = iteration, A
        self._budget = self._maxiter = budget
        #: The iterations on all right-hand sides, and the digits that they gained.
        self.total, self.digits = 0, 0.0

    def restart(self, maxiter: int | None = None) -> None:
        self.iterations, self._maxiter = 0, maxiter or self._budget

    def correction(self, residual: np.ndarray, reduction: float, rounding: float = 0) -> np.ndarray:
        size = norm(residual) or 1.0
        # Beyond this a recurrence has drifted from the true residual, so the caller restarts it.
        goal, x = max(reduction, 1e-15), np.zeros_like(residual)
        self._iterate(x, residual / size, lambda r, x: r <= max(goal, rounding * x))
        x *= size
        return x

    def remainder(self, x: np.ndarray, product: np.ndarray, tolerance: float) -> np.ndarray:
        size = norm(product) or 1.0
        # Below the rounding of the product there is nothing to solve for.
        goal = max(4 * EPS * norm(x) / size, 1e-10)
        if self.iteration is gmres:  # It seldom shows its iterates.
            goal = max(goal, 0.03 * tolerance / norm(x))
        x = x / size
        self._iterate(x, product / -size, lambda r, x: r <= goal or x * size < tolerance)
        x *= size
        return x

    def _iterate(
        self, x: np.ndarray, r: np.ndarray, is_done: Callable[[float, float], bool]
    ) -> None:
        """Improve `x`, whose residual `r` is a unit vector or zero."""
        if self.iterations >= self._maxiter:
            raise Stalled(f"it did not converge in {self._maxiter} iterations")
        self.reductions = []
        if not r.any():
            return
        steps = self.iteration(self._product, self.preconditioner, x, r)
        with progress(self.name) as advance:
            for residual, size in steps:
                self.reductions.append(residual)
                self.iterations += 1
                advance()
                if not residual < 1e100:
                    raise Stalled(f"it diverged after {self.iterations} iterations")
                if is_done(residual, size) or self.iterations >= self._maxiter:
                    break
        steps.close()
        self.total += len(self.reductions)
        self.digits -= np.log10(np.clip(self.reductions[-1:], 1e-16, 1)).sum()
