"""The linear system that PETSc solves: with identity rows for fixed dofs, and without units."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from formc.assembly.interpolation import interpolated
from formc.assembly.space import FunctionSpace
from formc.assembly.system import eliminate
from formc.errors import SingularError
from formc.language.terminals import SpatialCoordinate
from formc.mesh.arrays import ranges
from formc.parallel.layout import Layout, as_vec, layout_of
from formc.parallel.matrix import as_mat
from formc.parallel.world import comm, norm, reduced
from formc.solvers.linear import Field, Unknowns
from formc.solvers.linear.driver import NULL


@dataclass
class Block:
    """One field: its place in own arrays, and what a preconditioner needs to know of it."""

    field: Field
    space: FunctionSpace
    own: slice
    indices: PETSc.IS
    #: How much of the diagonal comes from terms that do not vanish on constants.
    reaction: float
    #: A ZeroMean is on it, so its diagonal block may be singular.
    may_float: bool
    #: For a multiplier, such as a pressure: B diag(A)⁻¹ Bᵀ + C, scaled to a unit diagonal.
    schur: PETSc.Mat | None = None


class System:
    """`matrix` is `diag(rows) @ A @ diag(columns)`. Vectors here are own arrays.

    The diagonal is one, and a saddle point has the signs [A Bᵀ; B -C]. The dense rows of ZeroMean
    stay out of the matrix: solving `P A P y = P b`, where P projects onto their null space, is the
    same as solving the bordered system.
    """

    remedy = (
        "Try a larger maxiter or another preconditioner, as in Solver(petsc={'pc_type': 'asm'}). "
        "The system may also be singular: a serial solve on a coarse mesh tells."
    )
    row_weights = column_weights = None

    def __init__(self, space: FunctionSpace, A: csr_array, unknowns: Unknowns) -> None:
        self.space, self.layout = space, layout_of(space)
        layout, fixed = self.layout, np.zeros(space.local_dim(), bool)
        fixed[unknowns.fixed] = True
        self.fixed = layout.refresh(fixed)
        self.is_free = ~fixed[layout.owned]
        self.lifting = A[:, fixed]
        own = [row[layout.owned] for row in unknowns.constraints]
        self.constraints = np.reshape(own, (len(own), len(layout.owned)))
        self.blocks = [self._block(i, field, A) for i, field in enumerate(unknowns.fields)]
        size = unknowns.fields[0].block_size if len(self.blocks) == 1 else 1
        share = _without_zeros(_with_identity(A.copy(), fixed, layout))
        self.matrix = as_mat(share, layout, layout, size)
        self.rows, self.columns = self._scale()
        self.row_units = 1 / self.rows
        self.normals, self.mixing = _orthonormal(self.constraints * self.is_free * self.columns)
        self._x, self._y = self.matrix.createVecs()
        product = self.product(self._noise())
        self.matrix.multTranspose(self._x, self._y)
        self.is_symmetric = norm(product - self._y.array_r) <= 1e-12 * norm(product)

    def _block(self, index: int, field: Field, A: csr_array) -> Block:
        layout = self.layout
        start, stop = np.searchsorted(layout.owned, [field.start, field.stop]).tolist()
        own = slice(start, stop)
        indices = PETSc.IS().createStride(stop - start, layout.start + start, 1, comm)
        indices.setBlockSize(field.block_size)
        ones = np.zeros(layout.size)
        ones[field.dofs] = 1
        sums, diagonal = (layout.summed(x)[own] for x in (A @ ones, A.diagonal()))
        reaction = _median(np.abs(sums[diagonal != 0] / diagonal[diagonal != 0]))
        return Block(
            field,
            FunctionSpace.of(self.space.domain, [self.space.fields[index]]),
            own,
            indices,
            min(reaction, 1.0) if field.nodal else 1.0,
            bool(reduced(self.constraints[:, own].any())),
        )

    def _scale(self) -> tuple[np.ndarray, np.ndarray]:
        """Scale each field by the diagonal that block elimination would leave it with."""
        pivots = self.matrix.getDiagonal().array_r.copy()
        regular = [block for block in self.blocks if not reduced(not pivots[block.own].all())]
        kind = max((block.space for block in regular), key=FunctionSpace.dim, default=None)
        leading = [block for block in regular if block.space == kind]
        for block in self.blocks:
            if leading and block.space != kind:
                self._find_schur(block, leading, pivots)
        columns = 1 / np.sqrt(np.where(pivots != 0, np.abs(pivots), 1.0))
        rows = columns.copy()
        for block in self.blocks:
            own, is_free = block.own, self.is_free[block.own]
            sign = -1 if reduced(np.sign(pivots[own][is_free]).sum()) < 0 else 1
            rows[own][is_free] *= sign
            if block.schur is not None:
                block.schur.diagonalScale(as_vec(rows[own]), as_vec(columns[own]))
                rows[own] *= -1
        self.matrix.diagonalScale(as_vec(rows), as_vec(columns))
        return rows, columns

    def _find_schur(self, block: Block, leading: list[Block], pivots: np.ndarray) -> None:
        """Take a field for a multiplier if it gets much of its pivot from the leading fields."""
        schur = self.part(block)
        for other in leading:
            right = self.part(other, block)
            right.diagonalScale(as_vec(1 / pivots[other.own]), None)
            schur.axpy(-1, self.part(block, other).matMult(right))
        diagonal, own = schur.getDiagonal().array_r.copy(), pivots[block.own]
        gained, had = reduced([np.abs(diagonal - own).sum(), np.abs(own) @ self.is_free[block.own]])
        if gained > 0.5 * had:
            block.schur, pivots[block.own] = schur, diagonal

    def part(self, rows: Block, columns: Block | None = None) -> PETSc.Mat:
        """A copy of one block of the matrix."""
        return self.matrix.createSubMatrix(rows.indices, (columns or rows).indices)

    def product(self, y: np.ndarray) -> np.ndarray:
        self._x.array[:] = y
        self.matrix.mult(self._x, self._y)
        return self._y.array_r.copy()

    def projected(self, y: np.ndarray) -> np.ndarray:
        """The part of `y` that meets the constraints."""
        return y - reduced(self.normals @ y) @ self.normals if len(self.normals) else y

    def apply(self, y: np.ndarray) -> np.ndarray:
        """`P A P y`."""
        return self.projected(self.product(self.projected(y)))

    @property
    def components(self) -> list[np.ndarray]:
        found = [
            np.arange(block.own.start + c, block.own.stop, block.field.block_size)
            for block in self.blocks
            for c in range(block.field.block_size)
        ]
        return found if len(found) > 1 else []

    def term_sizes(self, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
        self._magnitudes.mult(as_vec(np.abs(y)), self._y)
        return self._y.array_r[rows]

    @cached_property
    def _magnitudes(self) -> PETSc.Mat:
        indptr, indices, data = self.matrix.getValuesCSR()
        return PETSc.Mat().createAIJ(self.matrix.sizes, csr=(indptr, indices, abs(data)), comm=comm)

    def residual(self, b: np.ndarray, y: np.ndarray) -> np.ndarray:
        return b - self.apply(y)

    def norm(self, y: np.ndarray, weights: np.ndarray | None = None) -> float:
        return norm(y if weights is None else y * weights)

    def noise(self) -> np.ndarray:
        """A random vector that meets all conditions, the same on every run."""
        return self.projected(self._noise())

    def check_modes(self) -> None:
        """Raise if a constant or a rigid motion is a null vector. This solves nothing."""
        for block in self.blocks:
            for mode in self.modes(block) if block.field.nodal else ():
                z = np.zeros(len(self.rows))
                z[block.own] = mode
                z = self.projected(z * self.is_free)
                if (size := norm(z)) > 1e-6 and norm(self.apply(z)) < 4 * NULL * size:
                    raise SingularError(
                        f"The system is singular: {block.field.name} is determined only up to a "
                        "constant or a rigid motion. Add a DirichletBC, or ZeroMean, to bcs."
                    )

    def singular_error(self, null_vector: np.ndarray) -> SingularError:
        block = max(self.blocks, key=lambda block: norm(null_vector[block.own]))
        return SingularError(
            f"The system is singular: {block.field.name} has modes that the form does not feel. "
            "Look for a missing boundary condition or term, a coefficient that vanishes, or a pair "
            "of spaces that fails the inf-sup condition."
        )

    def _noise(self) -> np.ndarray:
        return np.random.default_rng(comm.rank).standard_normal(len(self.rows)) * self.is_free

    def modes(self, block: Block) -> np.ndarray:
        """Orthonormal rows that span a nodal field's constants and rigid motions, scaled."""
        mesh, size = block.space.mesh(), block.field.block_size
        planes = list(combinations(range(size), 2)) if block.space.shape == (mesh.dim,) else []
        modes = np.zeros((size + len(planes), (block.own.stop - block.own.start) // size, size))
        modes[range(size), :, range(size)] = 1
        if planes:
            x = interpolated(SpatialCoordinate(mesh), block.space)
            x = x[self.layout.owned[block.own] - block.field.start].reshape(-1, size)
            x -= reduced(x.sum(axis=0)) / reduced(len(x))
            for k, (i, j) in enumerate(planes, size):
                modes[k, :, i], modes[k, :, j] = -x[:, j], x[:, i]
        return _orthonormal(modes.reshape(len(modes), -1) / self.columns[block.own])[0]


def _orthonormal(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows `L @ rows`, and L."""
    gram = reduced(rows @ rows.T)
    sizes = np.sqrt(gram.diagonal())
    if not sizes.all() or (np.linalg.eigvalsh(gram / np.outer(sizes, sizes)) < 1e-13).any():
        raise SingularError(
            "The system is singular: a ZeroMean is given twice, or is on dofs that are all fixed. "
            "Remove it."
        )
    L = np.linalg.inv(np.linalg.cholesky(gram))
    return L @ rows, L


def _median(values: np.ndarray) -> float:
    """The median of the ranks' medians."""
    medians = comm.allreduce([float(np.median(values))] if len(values) else [])
    return float(np.median(medians)) if medians else 0.0


def _with_identity(A: csr_array, fixed: np.ndarray, layout: Layout) -> csr_array:
    """Change a rank's share so that the sum has the identity's rows and columns where `fixed`."""
    eliminate(A, fixed)
    others = layout.ghosts[fixed[layout.ghosts]]
    A.data[ranges(A.indptr[others], A.indptr[others + 1] - A.indptr[others])] = 0
    return A


def _without_zeros(A: csr_array) -> csr_array:
    """Stored zeros would tie the aggregates of multigrid together. The diagonal stays."""
    is_diagonal = A.indices == np.repeat(np.arange(A.shape[0], dtype=np.int32), np.diff(A.indptr))
    kept = np.flatnonzero(is_diagonal | (A.data != 0))
    return csr_array((A.data[kept], A.indices[kept], np.searchsorted(kept, A.indptr)), A.shape)
