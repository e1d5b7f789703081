"""A coarser level from the matrix alone, by smoothed aggregation (Vaněk, Mandel and Brezina)."""

import numpy as np

from formc.solvers.sparse.blocks import Blocks, Product
from formc.solvers.sparse.graphs import aggregates, strong_part
from formc.solvers.sparse.triple import triple_product
from formc.solvers.sparse.vectors import norm


def aggregation(A: Blocks, modes: np.ndarray, strength: float) -> tuple[Blocks, np.ndarray]:
    """A prolongation that reproduces `modes[node, component, mode]`, and the coarse modes."""
    if modes.shape[1:] == (1, 1):
        # Smoothing along weak couplings would fill the coarse matrices of stretched meshes.
        A = graph = _lumped(A, strong_part(A, strength), modes.ravel())
    else:
        sizes = np.sqrt(np.einsum("kij,kij->k", A.data, A.data))
        graph = strong_part(A.with_data(sizes[:, None, None]), strength)
    members, count = aggregates(graph.indptr, graph.indices)
    T, modes = _tentative(members, count, modes)
    if not count:
        return T, modes
    # One step of Jacobi's method lowers the energy of each column: P = -ω D⁻¹ (A - D / ω) T.
    weights, size = _jacobi_weights(A), A.data.shape[1]
    if A is graph:  # That is a copy already.
        places = A.indptr[:-1]
    else:
        A, places = A.with_data(A.data.copy()), np.flatnonzero(A.rows() == A.indices)
    A.data[places] -= np.eye(size) / weights[A.indices[places], :, None]
    return triple_product(Blocks.on_diagonal(weights[:, :, None] * -np.eye(size)), A, T), modes


def _lumped(A: Blocks, strong: Blocks, mode: np.ndarray) -> Blocks:
    """Add the weak couplings to the diagonal, so that the product with `mode` stays the same."""
    weak, diagonal = Product(strong)(mode, Product(A)(mode), -1.0), A.diagonal.ravel()
    weak = np.divide(weak, mode, out=np.zeros(len(mode)), where=mode != 0)
    strong.data.ravel()[strong.indptr[:-1]] = np.maximum(diagonal + weak, diagonal / 2)
    return strong


def _tentative(members: np.ndarray, count: int, modes: np.ndarray) -> tuple[Blocks, np.ndarray]:
    """The modes on each aggregate as Q R, by Gram-Schmidt on all aggregates at once."""
    is_member = members >= 0
    members, size = members[is_member], modes.shape[2]
    Q = np.moveaxis(modes[is_member], 2, 0) / (np.abs(modes).max() or 1.0)
    R = np.zeros((count, size, size))

    def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.bincount(members, np.einsum("nc,nc->n", a, b), count)

    for k in range(size):
        whole = products(Q[k], Q[k])
        for j in range(k):
            R[:, j, k] = products(Q[j], Q[k])
            Q[k] -= R[members, j, k, None] * Q[j]
        rest = products(Q[k], Q[k]) if k else whole
        # Two nodes cannot show a rotation about the line through them.
        is_new = rest > 1e-20 * whole
        R[:, k, k] = np.sqrt(rest) * is_new
        Q[k] *= np.divide(1, R[:, k, k], out=np.zeros(count), where=is_new)[members, None]
    indptr = np.concatenate([[0], np.cumsum(is_member)], dtype=np.int32)
    return Blocks(indptr, members, np.ascontiguousarray(np.moveaxis(Q, 0, 2)), count), R


def _jacobi_weights(A: Blocks) -> np.ndarray:
    """ω D⁻¹, with ω = 4/3 over the spectral radius. A few powers underestimate that a little."""
    diagonal = np.abs(A.diagonal)
    inverse = 1 / np.where(diagonal != 0, diagonal, 1.0)
    root, product = np.sqrt(inverse.ravel()), Product(A)
    x, radius = np.random.default_rng(0).uniform(-1, 1, len(root)), 1.0
    for _ in range(6):
        x *= root
        x = product(x, factor=1 / radius)
        x *= root
        radius = norm(x) or 1.0
    return 1.35 / radius * inverse
