"""The outer part of the spectrum of a linear map on vectors, by Arnoldi's method. No forms."""

import inspect
from collections.abc import Callable

import numpy as np

from formc.errors import SolverError

Map = Callable[[np.ndarray], np.ndarray]

#: A rough estimate takes about one sweep of Arnoldi's method.
ROUGH = 1e-2

#: After this many steps of Arnoldi's method the rim of a spectrum is known to a few per mille.
STEPS = 50


def dominant(
    T: Map, size: int, k: int, tolerance: float, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `k` eigenvalues of `T`, by falling modulus, and their eigenvectors as columns.

    A multiple eigenvalue may appear too few times. The result is the same on every run.
    """
    if _is_tiny(size, k):
        values, vectors = np.linalg.eig(images(T, np.eye(size)))
    else:
        values, vectors = _arpack(T, size, k, tolerance, np.random.default_rng(seed))
    order = np.argsort(-np.abs(values), kind="stable")[:k]
    return values[order], vectors[:, order]


def dominant_subspace(
    T: Map, size: int, k: int, tolerance: float, is_complex: bool = False
) -> np.ndarray:
    """An orthonormal basis of an invariant subspace that holds the `k` dominant eigenvalues.

    A Krylov space holds only one direction of each eigenspace, but for rounding. So the search is
    repeated from a new vector, outside the subspace, until it finds nothing that belongs inside.
    """
    if _is_tiny(size, k):
        return np.eye(size)
    Q, found = np.empty((size, 0)), np.empty(0)

    def deflated(x: np.ndarray) -> np.ndarray:
        return _without(Q, T(x))

    for seed in range(2 * k + 2):
        least = np.sort(found)[-k] if len(found) >= k else 0.0
        if least and abs(dominant(deflated, size, 1, ROUGH, seed)[0][0]) < (1 - 5 * ROUGH) * least:
            return Q
        values, vectors = dominant(deflated, size, max(k - len(found), 1), tolerance, seed)
        is_new = np.abs(values) > (1 + 100 * tolerance) * least + 1e-12 * found.max(initial=0)
        if not is_new.any():
            return Q
        new = vectors[:, is_new]
        new = _without(Q, new if is_complex else np.c_[new.real, new.imag])
        directions, lengths, _ = np.linalg.svd(new, full_matrices=False)
        # A difference of nearly parallel vectors is inaccurate. A later search does better.
        directions = directions[:, lengths > 1e-3 * lengths[0]]
        Q = np.c_[Q, directions]
        found = np.r_[found, np.abs(np.linalg.eigvals(directions.conj().T @ images(T, directions)))]
    raise SolverError(f"The eigenvalues do not settle. {_ADVICE}")


def compressed(
    T: Map, start: np.ndarray, dot: Callable[[np.ndarray, np.ndarray], np.ndarray], weigh: Map
) -> np.ndarray | None:
    """The matrix of `T` on a Krylov space, in a basis that is orthonormal for dot(x, weigh(y)).

    It is None if that proves to be no inner product. Vectors are measured by `dot` alone, so they
    may be distributed.
    """
    Q, H = np.empty((STEPS, len(start))), np.zeros((STEPS + 1, STEPS))
    x, largest = T(start), 0.0  # One product takes out what breaks a constraint.
    if not dot(x, x):
        return np.zeros((1, 1))
    for k in range(STEPS):
        square = float(dot(x, weigh(x)))
        if k and abs(square) <= 1e-16 * largest**2:  # The space is invariant.
            return H[:k, :k]
        if square <= 0:
            return None
        Q[k] = x / np.sqrt(square)
        if k:
            H[k, k - 1] = np.sqrt(square)
        x = T(Q[k])
        for _ in range(2):  # Once leaves too much of what cancels.
            shares = dot(Q[: k + 1], weigh(x))
            H[: k + 1, k] += shares
            x = x - shares @ Q[: k + 1]
        largest = np.abs(H).max()
    return H[:STEPS]


def numerical_range(H: np.ndarray) -> np.ndarray:
    """Points on the rim of the set of x* H x, for |x| = 1: the furthest in many directions."""
    turned = np.exp(1j * np.linspace(0, np.pi, 33))[:, None, None] * H
    x = np.linalg.eigh(turned + turned.conj().mT)[1][:, :, -1]
    return np.einsum("ki,ij,kj->k", x.conj(), H, x)


def images(T: Map, columns: np.ndarray) -> np.ndarray:
    return np.array([T(np.ascontiguousarray(column)) for column in columns.T]).T


_ADVICE = "They may lie too close together, as seen from the target: move near= closer to them."


def _is_tiny(size: int, k: int) -> bool:
    """Whether the whole matrix takes no more products than Arnoldi's method would."""
    return size <= 60 + 3 * k


def _without(Q: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x - Q @ (Q.conj().T @ x) if Q.size else x


def _arpack(
    T: Map, size: int, k: int, tolerance: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    start = T(random.standard_normal(size))
    # ARPACK's test of convergence is absolute for small eigenvalues, so take out the units.
    unit = np.abs(start).max()
    if not unit:
        return np.zeros(k), np.eye(size, k)
    operator = LinearOperator((size, size), lambda x: T(x) / unit, dtype=start.dtype)
    # From SciPy 1.17 on, a restart after a breakdown draws from a generator that needs a seed.
    seeded = {"rng": random} if "rng" in inspect.signature(eigs).parameters else {}
    try:
        values, vectors = eigs(operator, k, v0=start / unit, tol=tolerance, maxiter=1000, **seeded)
    except ArpackError as error:
        raise SolverError(f"The eigenvalues did not converge ({error}). {_ADVICE}") from None
    return values * unit, vectors
