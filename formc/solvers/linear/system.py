"""The system that is really solved: free unknowns only, with multipliers, and without units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from formc.errors import NotFiniteError, SingularError, SolverError
from formc.solvers.linear import singular
from formc.solvers.linear.method import Operator
from formc.solvers.linear.scaling import Scaling, equilibrate
from formc.solvers.linear.unknowns import Field, Unknowns
from formc.solvers.sparse.graphs import breadth_first
from formc.solvers.sparse.matrices import Blocks, Packed, Product, packed, scaled, submatrix
from formc.solvers.sparse.vectors import dot, noise, norm

#: A matrix with up to this many entries is small: it stays in the cache in any order, and SuperLU
#: factorises it as fast as any other method solves it.
SMALL = 100_000


@dataclass(frozen=True)
class Block:
    """A field's free unknowns: where they are in the system, and which of the field's they are."""

    field: Field
    dofs: slice
    kept: np.ndarray
    is_multiplier: bool

    @cached_property
    def node_size(self) -> int:
        """The unknowns of a node, or 1 if a condition takes only some of them."""
        size = self.field.block_size
        is_whole = len(self.kept) % size == 0 and (
            self.kept.reshape(-1, size) - self.kept[::size, None] // size * size == np.arange(size)
        )
        return size if np.all(is_whole) else 1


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
        self.dim = unknowns.dim
        self.fields = list(unknowns.fields)
        if len(unknowns.constraints):
            first = A.shape[0]
            A = _with_border(A, np.array(unknowns.constraints))
            self.fields.append(Field("the ZeroMean multiplier", first, A.shape[0], is_global=True))
        self.full_size = A.shape[0]
        self.fixed = np.unique(unknowns.fixed)
        self._kept: list[tuple[Field, np.ndarray]]
        #: How many steps from neighbour to neighbour lead across the mesh.
        self.fronts: float
        self._kept, self.fronts = (like._kept, like.fronts) if like else self._order(A, renumber)
        parts = [field.start + kept for field, kept in self._kept]
        self.free = np.concatenate(parts) if parts else np.empty(0, np.intp)
        self.size = len(self.free)
        self.num_sparse = sum(len(kept) for field, kept in self._kept if not field.is_global)
        self._shares: dict[int, float] = {}
        self._noise: np.ndarray = like._noise if like else noise(self.size)

        #: The sizes of the pivots and the rows of the matrix that the scaling was made for.
        self._sizes: np.ndarray
        if like and A.nnz > SMALL and self._fits(self._extract(A, like.scaling), like._sizes):
            self._sizes = like._sizes
        else:
            self._sizes = self._extract(A, equilibrate(A, self.fields))
        self._lifting = submatrix(A, self.free, self.fixed)

    def _order(self, A: csr_array, renumber: bool) -> tuple[list[tuple[Field, np.ndarray]], float]:
        """The free unknowns of each field that has some, and the fronts of the largest field."""
        is_free, place = np.ones(self.full_size, bool), np.zeros(self.full_size, np.int32)
        is_free[self.fixed] = False
        found: dict[Field, np.ndarray] = {}
        fronts = self.full_size ** (1 / self.dim)
        for field in sorted(self.fields, key=lambda field: -field.size):
            order, size = np.arange(field.size), field.block_size
            if renumber and A.nnz > SMALL and not field.is_global:
                nodes, count = breadth_first(A, field.start, field.size // size, size)
                if found and count == len(nodes):
                    # Its nodes do not meet, as a pressure's do not, so it follows the others.
                    starts = A.indptr[field.dofs][::size]
                    nodes = np.argsort(place[A.indices.take(starts, mode="clip")], kind="stable")
                fronts = fronts if found else count
                order = (nodes[:, None] * size + np.arange(size)).ravel() if size > 1 else nodes
                if len(self.fields) > 1:
                    place[field.dofs][order] = np.arange(field.size)
            found[field] = order[is_free[field.dofs][order]].astype(np.intp, copy=False)
        fields = sorted(self.fields, key=lambda field: field.is_global)
        return [(field, found[field]) for field in fields if len(found[field])], fronts

    def _extract(self, A: csr_array, scaling: Scaling) -> np.ndarray:
        """Make the scaled matrix. Returns its pivots, and the size of each field's rows."""
        self.scaling, self.blocks, start = scaling, [], 0
        for field, kept in self._kept:
            is_multiplier = bool(scaling.is_multiplier[field.start])
            self.blocks.append(Block(field, slice(start, start + len(kept)), kept, is_multiplier))
            start += len(kept)
        self.rows, self.columns = scaling.rows[self.free], scaling.columns[self.free]
        self.matrix = submatrix(A, self.free, self.free, self.rows, self.columns)
        self.apply: Operator = Product(Blocks.of(self.matrix))
        self._packed: dict[tuple[int, int], Packed] = {}
        self.diagonal = Blocks.of(self.matrix).diagonal().ravel()
        self.noise_product = self.apply(self.noise())
        return np.r_[self.diagonal, [norm(self.noise_product[b.dofs]) for b in self.blocks]]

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
        load, values = b.take(self.free), b.take(self.fixed)
        if values.any():
            load -= self._lifting @ values
        load *= self.rows
        return load

    def norm(self, y: np.ndarray, weights: np.ndarray | None = None) -> float:
        return norm(y if weights is None else y * weights)

    @cached_property
    def row_weights(self) -> np.ndarray:
        """Undo the scaling within each field, but not that which gives the fields one unit."""
        return 1 / self._relative(self.rows)

    @cached_property
    def column_weights(self) -> np.ndarray:
        return self._relative(self.columns)

    def _relative(self, factors: np.ndarray) -> np.ndarray:
        return np.concatenate([factors[b.dofs] / factors[b.dofs].mean() for b in self.blocks])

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
            part = self.part(rows.dofs, columns.dofs)
            self._packed[key] = packed(part, rows.node_size, columns.node_size)
        return self._packed[key]

    def prepare_to_iterate(self) -> None:
        """Apply the matrix by nodes from now on. That saves up to half of each product."""
        blocks = self.blocks
        if self.matrix.nnz <= SMALL or all(block.node_size == 1 for block in blocks):
            return
        parts = [[(self.packed(a, b), b.dofs) for b in blocks] for a in blocks]
        rows = [
            [(Product(*part), dofs) for part, dofs in row if part.blocks.data.size] for row in parts
        ]

        def apply(y: np.ndarray) -> np.ndarray:
            sums = []
            for (product, dofs), *others in rows:
                total = product(y[dofs])
                for product, dofs in others:
                    total = product(y[dofs], total)
                sums.append(total)
            return np.concatenate(sums) if len(sums) > 1 else sums[0]

        self.apply = apply

    def reaction_share(self, block: Block) -> float:
        """How much of a block's diagonal comes from terms without derivatives, with its sign."""
        if block.field.start not in self._shares:
            self._shares[block.field.start] = float(np.clip(self._share(block), -1, 1))
        return self._shares[block.field.start]

    def _share(self, block: Block) -> float:
        """Apply the matrix to what derivatives do not feel: a constant, a gradient or a curl."""
        field, z = block.field, np.zeros(self.size)
        if field.nodal:
            z[block.dofs] = 1 / self.columns[block.dofs]
        elif field.subspaces:
            P, _ = field.subspaces()[0]
            z[block.dofs] = Product(P)(noise(P.width))[block.kept] / self.columns[block.dofs]
        else:
            return 1.0
        product, diagonal = self.apply(z), self.diagonal * z
        inside = np.flatnonzero((np.diff(self._lifting.indptr) == 0) & (diagonal != 0))
        inside = inside[:: 1 + len(inside) // 2000 | 1]
        return np.median(product[inside] / diagonal[inside]) if len(inside) else 0.0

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
        return self._noise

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
