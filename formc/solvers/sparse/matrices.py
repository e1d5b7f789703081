"""Products and parts of sparse matrices, stored by rows of dense blocks.

A CSR matrix is one whose blocks are 1 x 1. Rows need not be sorted.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array

from formc.codegen.loops import is_native, row_parts, run
from formc.codegen.routines import hot, prefetch


class Blocks(NamedTuple):
    """`data[k]` is the block in column `indices[k]`, for the `k` that `indptr` gives a row."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    #: The number of columns of blocks.
    width: int

    @staticmethod
    def of(A: csr_array | bsr_array) -> "Blocks":
        block = getattr(A, "blocksize", (1, 1))
        return Blocks(A.indptr, A.indices, A.data.reshape(-1, *block), A.shape[1] // block[1])

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.height * self.data.shape[1], self.width * self.data.shape[2]

    def scipy(self) -> csr_array | bsr_array:
        """A view of the same arrays."""
        if self.data.shape[1:] == (1, 1):
            return csr_array((self.data.ravel(), self.indices, self.indptr), self.shape)
        return bsr_array((self.data, self.indices, self.indptr), self.shape)

    def transposed(self) -> "Blocks":
        transpose = self.scipy().T
        return Blocks.of(transpose.tocsr() if transpose.format == "csc" else transpose)

    def rows(self) -> np.ndarray:
        """The row of each block."""
        return np.repeat(np.arange(self.height, dtype=np.int32), np.diff(self.indptr))

    def diagonal(self) -> np.ndarray:
        """The blocks on the diagonal."""
        found = np.zeros((self.height, *self.data.shape[1:]))
        if not is_native(self.data.size):
            is_diagonal = self.rows() == self.indices
            found[self.indices[is_diagonal]] = self.data[is_diagonal]
        else:
            parts = row_parts(self.indptr, len(self.indices))
            run(_diagonal, parts, *self[:3], found, SIZE=self.data[0].size)
        return found


class Product:
    """The product of a matrix with `copies` interleaved vectors at once.

    A `dtype` of float32 rounds the matrix, which saves memory traffic. Sums are always in float64.
    """

    def __init__(self, A: Blocks, copies: int = 1, dtype: type = np.float64) -> None:
        self._size, self._copies = A.shape[0] * copies, copies
        self._twin = None if is_native(A.data.size) else A.scipy()
        if self._twin is None:
            self._arrays: tuple[np.ndarray, ...]
            self._arrays = A.indptr, A.indices, np.ascontiguousarray(A.data, dtype)
            self._parts = row_parts(A.indptr, A.data.size * copies)
            self._sizes = {"R": A.data.shape[1], "C": A.data.shape[2], "M": copies}

    def __call__(
        self, x: np.ndarray, base: np.ndarray | None = None, factor: float = 1.0
    ) -> np.ndarray:
        """`base + factor * A @ x`, as a new array."""
        if self._twin is not None:
            y = (self._twin @ (x.reshape(-1, self._copies) if self._copies > 1 else x)).ravel()
            if factor != 1:
                y *= factor
            return y if base is None else np.add(y, base, out=y)
        y, x = np.empty(self._size), np.ascontiguousarray(x, float)
        start, weight = (y, 0) if base is None else (base, 1)
        run(_product, self._parts, *self._arrays, x, start, weight, factor, y, **self._sizes)
        return y


def multiply(A: Blocks, B: Blocks) -> Blocks:
    """`A @ B`, row by row (Gustavson): count the columns that each row reaches, then fill them."""
    (R, K), C = A.data.shape[1:], B.data.shape[2]
    if not is_native(A.data.size + B.data.size):
        product = A.scipy().tocsr() @ B.scipy().tocsr()
        return Blocks.of(product if R * C == 1 else product.tobsr((R, C)))
    parts = row_parts(A.indptr, 4 * A.data.size)
    # Each part has its own record of where a column stands in the present row.
    seen = np.full((len(parts) - 1, B.width), -1, np.int32)
    starts, indptr = np.array(parts), np.zeros(A.height + 1, np.int32)
    numbers = list(range(len(parts)))
    run(_count_products, numbers, starts, *A[:2], *B[:2], seen, B.width, indptr)
    result = allocated(indptr, (R, C), B.width)
    seen.fill(-1)
    run(_fill_products, numbers, starts, *A[:3], *B[:3], seen, B.width, *result[:3], R=R, K=K, C=C)
    return result


def submatrix(
    A: csr_array,
    rows: np.ndarray,
    columns: np.ndarray,
    left: np.ndarray | None = None,
    right: np.ndarray | None = None,
) -> csr_array:
    """`diag(left) @ A[rows][:, columns] @ diag(right)` without its zeros, in one copy."""
    left, right = (np.ones(len(k)) if f is None else f for f, k in ((left, rows), (right, columns)))
    if not is_native(A.nnz):
        part = scaled(A[rows][:, columns], left, right)
        part.eliminate_zeros()
        return part
    place = np.full(A.shape[1], -1, np.int32)
    place[columns] = np.arange(len(columns), dtype=np.int32)
    # Counting goes through A in its own order, which the cache likes better than that of `rows`.
    rows, indptr = rows.astype(np.int32, copy=False), np.zeros(len(rows) + 1, np.int32)
    new_row = np.full(A.shape[0], -1, np.int32)
    new_row[rows] = np.arange(len(rows), dtype=np.int32)
    source = *Blocks.of(A)[:3], place
    first, last = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)
    parts = row_parts(A.indptr[first : last + 1] - A.indptr[first], A.nnz)
    run(_count_kept, [first + k for k in parts], *source, new_row, indptr)
    part = allocated(indptr, (1, 1), len(columns))
    run(_fill_kept, row_parts(indptr, part.data.size), *source, rows, left, right, *part[:3])
    return part.scipy()


def rows_of(A: Blocks, rows: np.ndarray) -> Blocks:
    """A copy of some rows of blocks."""
    numbers = np.arange(len(A.indices), dtype=np.int32)
    chosen = csr_array((numbers, A.indices, A.indptr), (A.height, A.width))[rows]
    return Blocks(chosen.indptr, chosen.indices, A.data.take(chosen.data, axis=0), A.width)


def scaled(A: csr_array, rows: np.ndarray | None, columns: np.ndarray) -> csr_array:
    """`diag(rows) @ A @ diag(columns)`, sharing its index arrays with `A`."""
    data = columns.take(A.indices)
    data *= A.data
    if rows is not None:
        data *= np.repeat(rows, np.diff(A.indptr))
    return csr_array((data, A.indices, A.indptr), shape=A.shape)


class Packed(NamedTuple):
    """A matrix that acts as `blocks` on each of some interleaved vectors."""

    blocks: Blocks
    copies: int


def packed(A: csr_array, R: int, C: int) -> Packed:
    """The shortest storage of a matrix between nodes of R and of C unknowns."""
    row = A.shape[0] // 2
    columns = A.indices[A.indptr[row] : A.indptr[row + 1]]
    # A vector Laplacian is one matrix for every component. One row rules out most others.
    if R == C > 1 and not ((columns - row) % R).any():
        single = Blocks.of(submatrix(A, np.arange(0, A.shape[0], R), np.arange(0, A.shape[1], C)))
        # Rounding is all that may differ, in each row by itself, since a soft one counts too.
        x = 1 + np.random.default_rng(0).random(A.shape[1])
        difference = Product(single, R)(x, Product(Blocks.of(A))(x), -1.0)
        sizes = Product(single._replace(data=np.abs(single.data)))(np.ones(single.width))
        if (np.abs(difference).reshape(-1, R) <= 1e-15 * sizes[:, None]).all():
            return Packed(single, R)
    return Packed(grouped(A, R, C), 1)


def grouped(A: csr_array, R: int, C: int) -> Blocks:
    """`A` in blocks of R x C."""
    if R * C == 1 or not is_native(A.nnz):
        return Blocks.of(A if R * C == 1 else A.tobsr((R, C)))
    nodes, width = A.shape[0] // R, A.shape[1] // C
    parts = row_parts(A.indptr[::R], A.nnz)
    seen = np.full((len(parts) - 1, width), -1, np.int32)
    starts, indptr = np.array(parts), np.zeros(nodes + 1, np.int32)
    numbers, source = list(range(len(parts))), (starts, A.indptr, A.indices, seen, width)
    run(_count_blocks, numbers, *source, indptr, R=R, C=C)
    result = allocated(indptr, (R, C), width)
    seen.fill(-1)
    run(_fill_blocks, numbers, *source, A.data, *result[:3], R=R, C=C)
    return result


def allocated(
    lengths: np.ndarray, block: tuple[int, ...], width: int, dtype: type = np.float64
) -> Blocks:
    """An unfilled matrix. `lengths` is zero and then the length of each row, and is overwritten."""
    if lengths.sum(dtype=np.int64) > np.iinfo(np.int32).max:
        raise MemoryError("A matrix has too many entries for 32-bit indices.")
    indptr = np.cumsum(lengths, out=lengths)
    count = int(indptr[-1])
    return Blocks(indptr, np.empty(count, np.int32), np.empty((count, *block), dtype), width)


# The loops below are compiled by `run`, which sees every array as flat.
Array = np.ndarray


def _diagonal(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, found: Array, *, SIZE: int
) -> None:
    for i in range(start, stop):
        for k in range(indptr[i], indptr[i + 1]):
            if indices[k] == i:
                for p in range(SIZE):
                    found[i * SIZE + p] = data[k * SIZE + p]


@hot
def _product(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, x: Array, base: Array,
    has_base: int, factor: float, y: Array, *, R: int, C: int, M: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        s = [0.0] * (R * M)
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            for p in range(R):
                for m in range(M):
                    t = 0.0 if C > 1 else s[p * M + m]  # A block's own sum need not wait for s.
                    for q in range(C):
                        t += data[(k * R + p) * C + q] * x[(j * C + q) * M + m]
                    s[p * M + m] = s[p * M + m] + t if C > 1 else t
        for p in range(R * M):
            value = factor * s[p]
            if has_base:
                value += base[i * R * M + p]
            y[i * R * M + p] = value


def _count_products(
    first: int, last: int, starts: Array, indptr: Array, indices: Array, other_indptr: Array,
    other_indices: Array, seen: Array, width: int, lengths: Array,
) -> None:  # fmt: skip
    for part in range(first, last):
        for i in range(starts[part], starts[part + 1]):
            count = 0
            for k in range(indptr[i], indptr[i + 1]):
                for n in range(other_indptr[indices[k]], other_indptr[indices[k] + 1]):
                    j = part * width + other_indices[n]
                    count += seen[j] != i
                    seen[j] = i
            lengths[i + 1] = count


def _fill_products(
    first: int, last: int, starts: Array, indptr: Array, indices: Array, data: Array,
    other_indptr: Array, other_indices: Array, other: Array, seen: Array, width: int,
    new_indptr: Array, new_indices: Array, new: Array, *, R: int, K: int, C: int,
) -> None:  # fmt: skip
    for part in range(first, last):
        for i in range(starts[part], starts[part + 1]):
            begin = new_indptr[i]
            end = begin
            for z in range(begin * R * C, new_indptr[i + 1] * R * C):
                new[z] = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                a = [0.0] * (R * K)
                for p in range(R * K):
                    a[p] = data[k * R * K + p]
                for n in range(other_indptr[indices[k]], other_indptr[indices[k] + 1]):
                    j = other_indices[n]
                    # No branch asks whether the column is new: it could not be predicted.
                    slot = seen[part * width + j]
                    is_new = slot < begin
                    slot = end if is_new else slot
                    end += is_new
                    seen[part * width + j] = slot
                    new_indices[slot] = j
                    b = [0.0] * (K * C)
                    for p in range(K * C):
                        b[p] = other[n * K * C + p]
                    for p in range(R):
                        for q in range(C):
                            t = new[(slot * R + p) * C + q]
                            for r in range(K):
                                t += a[p * K + r] * b[r * C + q]
                            new[(slot * R + p) * C + q] = t


def _count_kept(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, place: Array, new_row: Array,
    lengths: Array,
) -> None:  # fmt: skip
    for i in range(start, stop):
        if new_row[i] >= 0:
            count = 0
            for k in range(indptr[i], indptr[i + 1]):
                count += place[indices[k]] >= 0 and data[k] != 0
            lengths[new_row[i] + 1] = count


def _fill_kept(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, place: Array, rows: Array,
    left: Array, right: Array, new_indptr: Array, new_indices: Array, new: Array,
) -> None:  # fmt: skip
    for i in range(start, stop):
        if i + 16 < stop and new_indptr[i + 16] > new_indptr[i]:
            prefetch(indptr, rows[i + 16])
            ahead = indptr[rows[i + 8]]
            prefetch(indices, ahead)
            prefetch(indices, ahead + 15)
            for line in range(3):
                prefetch(data, ahead + 8 * line)
        slot = new_indptr[i]
        if slot < new_indptr[i + 1]:
            for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
                j = place[indices[k]]
                if j >= 0 and data[k] != 0:
                    new_indices[slot] = j
                    new[slot] = data[k] * right[j] * left[i]
                    slot += 1


def _count_blocks(
    first: int, last: int, starts: Array, indptr: Array, indices: Array, seen: Array, width: int,
    lengths: Array, *, R: int, C: int,
) -> None:  # fmt: skip
    for part in range(first, last):
        for i in range(starts[part], starts[part + 1]):
            count = 0
            for k in range(indptr[i * R], indptr[i * R + R]):
                j = part * width + indices[k] // C
                count += seen[j] != i
                seen[j] = i
            lengths[i + 1] = count


def _fill_blocks(
    first: int, last: int, starts: Array, indptr: Array, indices: Array, seen: Array, width: int,
    data: Array, new_indptr: Array, new_indices: Array, new: Array, *, R: int, C: int,
) -> None:  # fmt: skip
    for part in range(first, last):
        for i in range(starts[part], starts[part + 1]):
            begin = new_indptr[i]
            end = begin
            for z in range(begin * R * C, new_indptr[i + 1] * R * C):
                new[z] = 0.0
            for p in range(R):
                for k in range(indptr[i * R + p], indptr[i * R + p + 1]):
                    j = indices[k] // C
                    slot = seen[part * width + j]
                    is_new = slot < begin
                    slot = end if is_new else slot
                    end += is_new
                    seen[part * width + j] = slot
                    new_indices[slot] = j
                    new[(slot * R + p) * C + indices[k] - j * C] = data[k]
