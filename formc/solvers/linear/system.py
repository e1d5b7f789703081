"""The system that is really solved: free unknowns only, with multipliers, and without units."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from formc.errors import NotFiniteError, SingularError, SolverError
from formc.solvers.linear import singular
from formc.solvers.linear.layout import SMALL, TINY, Block, Layout, Units, layout_of, units_of
from formc.solvers.linear.scaling import Scaling, equilibrate
from formc.solvers.linear.unknowns import Field, Unknowns
from formc.solvers.sparse.blocks import Blocks, Product
from formc.solvers.sparse.packing import Packed, by_fields, packed
from formc.solvers.sparse.parts import scaled, submatrix, term_sizes
from formc.solvers.sparse.vectors import dot, gathered, noise, norm, weighted_norm


class System:
    """`matrix` is `diag(rows) @ A[free][:, free] @ diag(columns)`, and shares nothing with `A`.

    Each constraint adds an unknown to `A`. Global unknowns come last, from `num_sparse` on. With
    `renumber`, the others are in breadth-first order. A system `like` an earlier one, for a matrix
    with the same pattern, takes over its order, and its scaling too if that still fits.
    """

    remedy = (
        "Try another preconditioner, a larger maxiter, or solver='direct', which also tells "
        "whether the system is singular."
    )

    def __init__(
        self, A: csr_array, unknowns: Unknowns, renumber: bool, like: "System | None" = None
    ) -> None:
        self.dim, self.is_jacobian = unknowns.dim, unknowns.is_jacobian
        self.fields = list(unknowns.fields)
        if len(unknowns.constraints):
            first = A.shape[0]
            A = _with_border(A, np.array(unknowns.constraints))
            self.fields.append(Field("the ZeroMean multiplier", first, A.shape[0], is_global=True))
        self.full_size = A.shape[0]
        self._layout: Layout = (
            like._layout if like else layout_of(A, self.fields, unknowns, renumber)
        )
        self.fixed, self.free, self.fronts = self._layout[:3]
        self.size = len(self.free)
        self.num_sparse = sum(len(kept) for field, kept in self._layout.kept if not field.is_global)
        self._shares: dict[int, float] = {}

        #: The sizes of the pivots and the rows of the matrix that the scaling was made for.
        self._sizes: np.ndarray
        if like and A.nnz > TINY:
            self._scale_as(like.scaling, like)
            self._sizes = like._sizes
        if not (like and A.nnz > TINY and self._fits(self._extract(A), self._sizes)):
            self._scale_as(equilibrate(A, self.fields))
            self._sizes = self._extract(A)
        self._lifting = A.data.take(self._layout.cut.data)

    def _scale_as(self, scaling: Scaling, like: "System | None" = None) -> None:
        self.scaling = scaling
        self._units: Units = like._units if like else units_of(scaling, self._layout)
        self.blocks, self.rows, self.columns = self._units[:3]
        self.row_weights, self.column_weights, self.row_units, self._ones = self._units[3:]

    def _extract(self, A: csr_array) -> np.ndarray:
        """Make the scaled matrix. Returns its pivots, and the size of each field's rows."""
        self.entries = self._layout.selection.of(Blocks.of(A), self.rows, self.columns)
        self.matrix, self.diagonal = self.entries.scipy(), self.entries.diagonal.ravel()
        self.apply: Callable[..., np.ndarray] = Product(self.entries)
        self._packed: dict[tuple[int, int], Packed] = {}
        self.noise_product = self.apply(self.noise())
        return np.append(self.diagonal, [norm(self.noise_product[b.dofs]) for b in self.blocks])

    def _fits(self, sizes: np.ndarray, first: np.ndarray) -> bool:
        """Whether each size is between a quarter and four times the first."""
        return bool((np.abs(sizes - 2.125 * first) <= 1.875 * np.abs(first)).all())

    @property
    def sparse_blocks(self) -> list[Block]:
        return [block for block in self.blocks if not block.field.is_global]

    @property
    def is_bordered(self) -> bool:
        return self.num_sparse < self.size

    def load(self, b: np.ndarray) -> np.ndarray:
        """The right-hand side of this system, given one with Dirichlet values in the fixed rows."""
        load, cut, rows = gathered(b, self.free, self.rows), self._layout.cut, self._layout.cut_rows
        if len(rows) and b.take(self.fixed).any():
            lifted = np.add.reduceat(gathered(b, cut.indices, self._lifting), cut.indptr[:-1])
            load[rows] -= lifted * self.rows.take(rows)
        return load

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        """The unknowns of this system, from all of the user's."""
        return gathered(x, self.free, self._ones)

    @property
    def components(self) -> list[np.ndarray]:
        if len(self.blocks) == self.blocks[0].field.block_size == 1:
            return []
        return [own for block in self.blocks for own in block.components]

    def term_sizes(self, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return term_sizes(self.entries, y, rows)

    def residual(self, b: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.apply(y, b, -1.0)

    def norm(self, y: np.ndarray, weights: np.ndarray | None = None) -> float:
        return norm(y) if weights is None else weighted_norm(y, weights)

    def sample(self, dofs: slice, on_rim: bool) -> tuple[np.ndarray, Blocks]:
        """Up to a thousand of these equations, which do or do not hold a fixed unknown."""
        rows = self._layout.rim if on_rim else self._layout.inside
        rows = rows[slice(*rows.searchsorted([dofs.start, dofs.stop]))]
        rows = rows[:: 1 + len(rows) // 1000 | 1]
        return rows, self.entries.take(rows)

    def part(self, rows: slice, columns: slice | None = None) -> csr_array:
        """A block of the matrix, by default on the diagonal."""
        if rows == (columns or rows) == slice(0, self.size):
            return self.matrix
        unknowns = np.arange(self.size)
        return submatrix(self.matrix, unknowns[rows], unknowns[columns or rows])

    def packed(self, rows: Block, columns: Block) -> Packed:
        """The part between two fields, stored by nodes."""
        key = rows.dofs.start, columns.dofs.start
        if key not in self._packed:
            is_all = len(self.blocks) == rows.node_size == 1
            self._packed[key] = (
                Packed(self.entries, 1)
                if is_all
                else packed(self.part(rows.dofs, columns.dofs), rows.node_size, columns.node_size)
            )
        return self._packed[key]

    def prepare_to_iterate(self) -> None:
        """Apply the matrix by nodes from now on. That saves up to half of each product."""
        blocks = self.blocks
        if self.matrix.nnz <= SMALL or all(block.node_size == 1 for block in blocks):
            return
        parts = [[(self.packed(a, b), b.dofs) for b in blocks] for a in blocks]
        self.apply = by_fields(parts)

    def reaction_share(self, block: Block) -> float:
        """How much of a block's diagonal comes from terms without derivatives, with its sign."""
        if block.field.start not in self._shares:
            self._shares[block.field.start] = float(np.clip(self._share(block), -1, 1))
        return self._shares[block.field.start]

    def _share(self, block: Block) -> float:
        """Apply the matrix to what derivatives do not feel: a constant, a gradient or a curl."""
        field, z = block.field, np.zeros(self.size)
        if field.nodal:
            z[block.dofs] = block.ones
        elif field.subspaces:
            P, _ = field.subspaces()[0]
            z[block.dofs] = Product(P)(noise(P.width))[block.kept] * block.ones
        else:
            return 1.0
        rows, equations = self.sample(block.dofs, on_rim=False)
        product, diagonal = equations.scipy() @ z, self.diagonal[rows] * z[rows]
        ratios = product[diagonal != 0] / diagonal[diagonal != 0]
        return np.median(ratios) if len(ratios) else 0.0

    def needs_coarse_levels(self, block: Block) -> bool:
        """Where a mass matrix dominates, there is no smooth error for a coarse level to remove."""
        return block.field.suits_multigrid and self.reaction_share(block) < 0.2

    @property
    def is_definite(self) -> bool:
        """Whether no negative reaction outweighs the diffusion of the smoothest mode."""
        primal = (block for block in self.sparse_blocks if not block.is_multiplier)
        return all(self.reaction_share(block) * self.fronts**2 > -0.5 for block in primal)

    @property
    def fill(self) -> float:
        """An estimate of the entries in one triangular factor.

        Nested dissection cuts along fronts of s unknowns. That leaves O(n log s) entries for
        O(n s) flops in 2D, and O(n √s) for O(n s √s) in 3D. The factors are fitted, and good to
        within about two.
        """
        s = self.size / self.fronts
        return self.size * min(12 * s**0.5 if self.dim == 3 else 7 * np.log2(s + 1), 2 * s)

    @property
    def flops(self) -> float:
        """An estimate of the work to factorise."""
        s = self.size / self.fronts
        return self.size * s * (20 * s**0.5 if self.dim == 3 else 50)

    def original(self) -> csr_array:
        """The matrix in the user's units and numbering, with identity rows for fixed unknowns."""
        A = scaled(self.matrix, 1 / self.rows, 1 / self.columns).tocoo()
        rows, columns = (np.r_[self.free[i], self.fixed].astype(i.dtype) for i in A.coords)
        data = np.r_[A.data, np.ones(len(self.fixed))]
        return csr_array((data, (rows, columns)), shape=(self.full_size,) * 2)

    def noise(self) -> np.ndarray:
        return self._layout.noise

    @cached_property
    def noise_transposed(self) -> np.ndarray:
        """The product of the transpose with `noise()`."""
        return self.matrix.T @ self.noise()

    @cached_property
    def asymmetry(self) -> float:
        """The size of the skew part, relative to the matrix."""
        return norm(self.noise_product - self.noise_transposed) / (norm(self.noise_product) or 1.0)

    @property
    def is_symmetric(self) -> bool:
        return self.asymmetry < 1e-12

    @cached_property
    def is_complex(self) -> bool:
        """Whether the matrix is a complex one, written out in blocks [[a, -b], [b, a]].

        Then it commutes with the product by i. A complex factorisation takes half of the work.
        """
        if any(block.node_size % 2 for block in self.blocks) or not self.size:
            return False
        z, product = self.noise().view(complex), self.noise_product.view(complex)
        commutator = self.apply((1j * z).view(float)) - (1j * product).view(float)
        if not norm(commutator) < 1e-14 * norm(self.noise_product):
            return False
        # A real vector Laplacian commutes too, but keeps a real vector real.
        return bool(self.apply((z.real + 0j).view(float))[1::2].any())

    def complex_matrix(self) -> csr_array:
        """The first row of each block, (a, -b), holds all of the entry."""
        rows = np.arange(0, self.size, 2)
        real, minus_imag = (submatrix(self.matrix, rows, rows + k) for k in (0, 1))
        return real - 1j * minus_imag

    def check_modes(self) -> None:
        singular.check_pattern(self)
        singular.check_modes(self)

    def singular_error(self, null_vector: np.ndarray) -> SingularError:
        return singular.singular_error(self, null_vector)


def checked_matrix(A: object) -> csr_array:
    if not sparse.issparse(A):
        raise SolverError(f"The matrix is a {type(A).__name__}; give a SciPy sparse matrix.")
    if getattr(A, "dtype", np.dtype(float)).kind == "c":
        raise SolverError("The matrix is complex. Solve into a Function(V, dtype=complex).")
    matrix = csr_array(A, dtype=float)
    if matrix.shape[0] != matrix.shape[1]:
        raise SolverError(
            f"The system has {matrix.shape[0]} equations for {matrix.shape[1]} unknowns. Take the "
            "test and trial functions from spaces of equal dimension."
        )
    with np.errstate(all="ignore"):
        if not (np.isfinite(dot(matrix.data, matrix.data)) or np.isfinite(matrix.data).all()):
            raise NotFiniteError("The matrix holds NaN or infinity. Check the form's coefficients.")
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    # The native loops are compiled for one type of index.
    matrix.indices, matrix.indptr = (
        x.astype(np.int32, copy=False) for x in (matrix.indices, matrix.indptr)
    )
    return matrix


def _with_border(A: csr_array, C: np.ndarray) -> csr_array:
    """[A Cᵀ; C 0]."""
    first = int(C.any(axis=0).argmax())  # Earlier rows stay as they are, and are copied just once.
    right, bottom = csr_array(C.T[first:]), csr_array(np.pad(C, ((0, 0), (0, len(C)))))
    end = A.indptr[first]
    top = csr_array(
        (A.data[:end], A.indices[:end], A.indptr[: first + 1]), (first, bottom.shape[1])
    )
    rest = csr_array(
        (A.data[end:], A.indices[end:], A.indptr[first:] - end), (len(right.indptr) - 1, A.shape[1])
    )
    return sparse.vstack([top, sparse.hstack([rest, right], format="csr"), bottom], format="csr")
