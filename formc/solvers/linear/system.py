"""The system that is really solved: free unknowns only, with multipliers, and without units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from formc.errors import NotFiniteError, SolverError
from formc.solvers.linear.scaling import equilibrate, scaled
from formc.solvers.linear.unknowns import Field, Unknowns

EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Block:
    """A field's free unknowns: where they are in the system, and which of the field's they are."""

    field: Field
    dofs: slice
    kept: np.ndarray
    is_multiplier: bool


class System:
    """`matrix` is `diag(rows) @ A[free][:, free] @ diag(columns)`, and shares nothing with `A`.

    Each constraint adds an unknown to `A`. Global unknowns come last, from `num_sparse` on.
    """

    def __init__(self, A: csr_array, unknowns: Unknowns) -> None:
        self.dim = unknowns.dim
        self.fields = list(unknowns.fields)
        if len(unknowns.constraints):
            first = A.shape[0]
            A = _with_border(A, csr_array(np.array(unknowns.constraints)))
            self.fields.append(Field("the ZeroMean multiplier", first, A.shape[0], is_global=True))
        self.full_size = A.shape[0]
        self.scaling = equilibrate(A, self.fields)

        is_free = np.ones(self.full_size, bool)
        is_free[unknowns.fixed] = False
        self.fixed = np.flatnonzero(~is_free)
        self.blocks = self._blocks(A, is_free)
        parts = [block.field.start + block.kept for block in self.blocks]
        self.free = np.concatenate(parts) if parts else np.empty(0, np.intp)
        self.size = len(self.free)
        self.num_sparse = sum(len(b.kept) for b in self.blocks if not b.field.is_global)

        self.rows, self.columns = self.scaling.rows[self.free], self.scaling.columns[self.free]
        free_rows = A[self.free]
        self._lifting = free_rows[:, self.fixed]
        self.matrix = scaled(free_rows[:, self.free], self.rows, self.columns)
        self.matrix.eliminate_zeros()
        self.matrix.sort_indices()

    def _blocks(self, A: csr_array, is_free: np.ndarray) -> list[Block]:
        blocks, start = [], 0
        for field in sorted(self.fields, key=lambda field: field.is_global):
            kept = _local_order(A, field)
            kept = kept[is_free[field.dofs][kept]]
            if len(kept):
                is_multiplier = bool(self.scaling.is_multiplier[field.start])
                blocks.append(Block(field, slice(start, start + len(kept)), kept, is_multiplier))
                start += len(kept)
        return blocks

    @property
    def sparse_blocks(self) -> list[Block]:
        return [block for block in self.blocks if not block.field.is_global]

    @property
    def is_bordered(self) -> bool:
        return self.num_sparse < self.size

    def load(self, b: np.ndarray) -> np.ndarray:
        """The right-hand side of this system, given one with Dirichlet values in the fixed rows."""
        load, values = b[self.free], b[self.fixed]
        if values.any():
            load -= self._lifting @ values
        load *= self.rows
        return load

    def relative_residual(self, r: np.ndarray, load: np.ndarray) -> float:
        """`|b - A x| / |b|`, with one factor for each field that brings it to a common unit."""
        return norm(r / self._row_weights) / norm(load / self._row_weights)

    def nodal_error(self, r: np.ndarray, y: np.ndarray) -> float:
        """The backward error of `y`, with equal weight on the unknowns of a field.

        Scaling weights them by stiffness, which would hide the error in a soft material.
        """
        return norm(r * self._column_weights) / (norm(y * self._column_weights) or 1.0)

    @cached_property
    def _row_weights(self) -> np.ndarray:
        return self._relative(self.rows)

    @cached_property
    def _column_weights(self) -> np.ndarray:
        return self._relative(self.columns)

    def _relative(self, factors: np.ndarray) -> np.ndarray:
        return np.concatenate([factors[b.dofs] / factors[b.dofs].mean() for b in self.blocks])

    def part(self, dofs: slice) -> csr_array:
        """A diagonal block of the matrix."""
        return self.matrix if dofs == slice(0, self.size) else self.matrix[dofs, dofs]

    def reaction_share(self, block: Block) -> float:
        """How much of a block's diagonal comes from terms that do not vanish on constants."""
        if not block.field.nodal:
            return 1.0
        constant = np.zeros(self.size)
        constant[block.dofs] = 1 / self.columns[block.dofs]
        product, diagonal = self.matrix @ constant, self.matrix.diagonal() * constant
        inside = (np.diff(self._lifting.indptr) == 0) & (diagonal != 0)
        if not inside.any():
            return 0.0
        return min(float(np.median(np.abs(product[inside] / diagonal[inside]))), 1.0)

    def original(self) -> csr_array:
        """The matrix in the user's units and numbering, with identity rows for fixed unknowns."""
        A = scaled(self.matrix, 1 / self.rows, 1 / self.columns).tocoo()
        rows, columns = (np.r_[self.free[i], self.fixed].astype(i.dtype) for i in A.coords)
        data = np.r_[A.data, np.ones(len(self.fixed))]
        return csr_array((data, (rows, columns)), shape=(self.full_size,) * 2)

    def noise(self) -> np.ndarray:
        """A standard normal vector, the same on every run."""
        return np.random.default_rng(1).standard_normal(self.size)

    @cached_property
    def asymmetry(self) -> float:
        """The size of the skew part, relative to the matrix."""
        x = self.noise()
        product = self.matrix @ x
        return norm(product - self.matrix.T @ x) / (norm(product) or 1.0)

    @property
    def is_symmetric(self) -> bool:
        return self.asymmetry < 1e-12


def _dot(x: np.ndarray, y: np.ndarray) -> float:
    """BLAS would wake its threads for this, which costs more than it saves."""
    return np.einsum("i,i", x, y)


def norm(x: np.ndarray, dot: Callable[[np.ndarray, np.ndarray], float] = _dot) -> float:
    """The Euclidean norm, even where the squares would overflow or underflow."""
    squares = dot(x, x)
    if 1e-280 < squares < np.inf:
        return float(np.sqrt(squares))
    unit = 2.0**-600 if squares < 1 else 2.0**600
    return float(np.sqrt(dot(x / unit, x / unit))) * unit


def checked_matrix(A: object) -> csr_array:
    if not sparse.issparse(A):
        raise SolverError(f"The matrix is a {type(A).__name__}; give a SciPy sparse matrix.")
    matrix = csr_array(A, dtype=float)
    if matrix.shape[0] != matrix.shape[1]:
        raise SolverError(
            f"The system has {matrix.shape[0]} equations for {matrix.shape[1]} unknowns. Take the "
            "test and trial functions from spaces of equal dimension."
        )
    if not np.isfinite(matrix.data).all():
        raise NotFiniteError("The matrix holds NaN or infinity. Check the form's coefficients.")
    return matrix


def _local_order(A: csr_array, field: Field) -> np.ndarray:
    """The field's unknowns, renumbered if neighbours are so far apart that the cache misses."""
    if field.size > 50_000:
        rows = np.arange(field.start, field.stop - 1, 37)
        first, following = (A.indices.take(A.indptr[rows + i], mode="clip") for i in (0, 1))
        if np.median(np.abs(first - following)) > 500:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            block = A if field.size == A.shape[0] else A[field.dofs, field.dofs]
            return reverse_cuthill_mckee(block, symmetric_mode=True).astype(np.intp)
    return np.arange(field.size)


def _with_border(A: csr_array, C: csr_array) -> csr_array:
    corner = csr_array((C.shape[0],) * 2)
    top, bottom = sparse.hstack([A, C.T.tocsr()]), sparse.hstack([C, corner])
    return sparse.vstack([top, bottom], format="csr")
