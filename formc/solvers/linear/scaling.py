"""Row and column factors that take the physical units out of a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from formc.solvers.linear.unknowns import Field
from formc.solvers.sparse.blocks import Blocks, Product
from formc.solvers.sparse.parts import submatrix


@dataclass(frozen=True)
class Scaling:
    """`diag(rows) @ A @ diag(columns)` has pivots near one and no large entries.

    The factors are powers of two, so scaling rounds nothing. A symmetric matrix stays symmetric,
    and a saddle point written with the opposite sign on its constraint becomes symmetric.
    """

    rows: np.ndarray
    columns: np.ndarray
    #: The unknowns that get their pivot, or its sign, from other fields, as a pressure does.
    is_multiplier: np.ndarray
    #: One over the columns' factors before they were rounded. These change with the units exactly.
    roots: np.ndarray


def equilibrate(A: csr_array, fields: Sequence[Field]) -> Scaling:
    """Scale field after field by the diagonal that block elimination would leave it with."""
    size = A.shape[0]
    rows, columns, roots = np.zeros((3, size))
    is_multiplier = np.zeros(size, bool)
    fields = [field for field in fields if field.size]
    unknowns, diagonal = np.arange(size), Blocks.of(A).diagonal.ravel()
    own = [_own_pivots(A, unknowns[field.dofs], diagonal[field.dofs]) for field in fields]
    order = sorted(range(len(fields)), key=lambda i: (not own[i].any(), -fields[i].size))
    for position, index in enumerate(order):
        dofs, pivot = fields[index].dofs, np.abs(own[index])
        sign, balance = np.sign(own[index].sum()), 1.0
        if position:
            earlier = np.flatnonzero(columns)
            right = submatrix(A, unknowns[dofs], earlier, right=columns[earlier])
            below = submatrix(A, earlier, unknowns[dofs], left=rows[earlier]).T.tocsr()
            across, down = _row_norms(right), _row_norms(below)
            coupling = np.sign(right.multiply(below).sum())
            is_multiplier[dofs] = np.sum(across * down) > 0.5 * pivot.sum() or coupling * sign < 0
            sign = coupling or sign
            pivot = pivot + across * down
        root = np.sqrt(_without_zeros(pivot, A, dofs))
        if position:
            balance = _balance(np.max(across / root), np.max(down / root))
        roots[dofs] = balance * root
        columns[dofs] = _power_of_two(1 / roots[dofs])
        rows[dofs] = columns[dofs] * (balance**2 * (sign or 1.0))
    return Scaling(rows, columns, is_multiplier, roots)


def _own_pivots(A: csr_array, dofs: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The diagonal if it carries the block, as in diffusion; else each row's largest entry."""
    size = np.abs(diagonal)
    if size.all():
        inverse_root, x = 1 / np.sqrt(size), np.zeros(A.shape[1])
        # A product with a random vector reveals large entries without a copy of the matrix.
        x[dofs] = inverse_root * np.random.default_rng(0).uniform(-1, 1, len(size))
        if np.abs(inverse_root * Product(Blocks.of(A))(x)[dofs]).max() < 100:
            return diagonal
    return np.where(diagonal < 0, -1.0, 1.0) * _row_maxima(submatrix(A, dofs, dofs))


def _without_zeros(pivot: np.ndarray, A: csr_array, dofs: slice) -> np.ndarray:
    if pivot.all():
        return pivot
    if not pivot.any():
        pivot = _row_maxima(A[dofs])
    return np.where(pivot > 0, pivot, pivot.max() or 1.0)


def _balance(across: float, down: float) -> float:
    """The factor nearest to one that keeps `across * factor` and `down / factor` small."""
    if max(across, down) <= 1.01:
        return 1.0
    if across * down > 0.25:
        return float(_power_of_two(np.sqrt(down / across)))
    return float(_power_of_two(down if down > across else 1 / across))


def _row_norms(A: csr_array) -> np.ndarray:
    squares = csr_array((A.data**2, A.indices, A.indptr), shape=A.shape)
    return np.sqrt(squares @ np.ones(A.shape[1]))


def _row_maxima(A: csr_array) -> np.ndarray:
    maxima = np.zeros(A.shape[0])
    filled = np.diff(A.indptr) > 0
    if filled.any():
        maxima[filled] = np.maximum.reduceat(np.abs(A.data), A.indptr[:-1][filled])
    return maxima


def _power_of_two(x: np.ndarray | float) -> np.ndarray:
    return np.ldexp(1.0, np.frexp(x * np.sqrt(0.5))[1])
