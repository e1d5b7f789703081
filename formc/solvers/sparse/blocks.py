"""Sparse matrices stored by rows of dense blocks, and their products with vectors.

A CSR matrix is one whose blocks are 1 x 1. Rows need not be sorted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import bsr_array, csr_array

from formc.codegen.counting import sorted_by_counting
from formc.codegen.jit import active_host
from formc.codegen.loops import Loop, is_native, row_parts, run
from formc.codegen.routines import hot
from formc.codegen.sparse_row import subtract_row
from formc.mesh.arrays import ranges


@dataclass(frozen=True, eq=False)
class Blocks:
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

    @staticmethod
    def on_diagonal(data: np.ndarray) -> "Blocks":
        numbers = np.arange(len(data) + 1, dtype=np.int32)
        return Blocks(numbers, numbers[:-1], data, len(data))

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.indptr, self.indices, self.data

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.height * self.data.shape[1], self.width * self.data.shape[2]

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The entries on the diagonal, by (node, component)."""
        found = np.zeros((self.height, self.data.shape[1]))
        if not is_native(self.data.size):
            is_diagonal = self.rows() == self.indices
            found[self.indices[is_diagonal]] = np.einsum("nii->ni", self.data[is_diagonal])
        else:
            parts = row_parts(self.indptr, len(self.indices))
            run(_diagonal, parts, *self.arrays, found, B=found.shape[1])
        return found

    def with_data(self, data: np.ndarray) -> "Blocks":
        return Blocks(self.indptr, self.indices, data, self.width)

    def scipy(self) -> csr_array | bsr_array:
        """A view of the same arrays."""
        if self.data.shape[1:] == (1, 1):
            return csr_array((self.data.ravel(), self.indices, self.indptr), self.shape)
        return bsr_array((self.data, self.indices, self.indptr), self.shape)

    def transposed(self) -> "Blocks":
        if not is_native(self.data.size):
            transpose = self.scipy().T
            return Blocks.of(transpose.tocsr() if transpose.format == "csc" else transpose)
        order, indptr = sorted_by_counting(self.indices, self.width)
        count, R, C = self.data.shape
        rows, data = np.empty(count, np.int32), np.empty((count, C, R))
        run(_rows, row_parts(self.indptr, count), self.indptr, rows)
        run(
            _transpose, row_parts(indptr, data.size), indptr, order, rows, self.data, data, R=R, C=C
        )
        return Blocks(indptr, order, data, self.height)

    def rows(self) -> np.ndarray:
        """The row of each block."""
        return np.repeat(np.arange(self.height, dtype=np.int32), np.diff(self.indptr))

    def take(self, rows: np.ndarray) -> "Blocks":
        """A copy of some rows."""
        starts = self.indptr[rows]
        lengths = self.indptr[rows + 1] - starts
        entries = ranges(starts, lengths)
        indptr = np.concatenate([[0], np.cumsum(lengths)], dtype=np.int32)
        return Blocks(indptr, self.indices[entries], self.data.take(entries, axis=0), self.width)


def allocated(
    lengths: np.ndarray, block: tuple[int, ...], width: int, dtype: type = np.float64
) -> Blocks:
    """An unfilled matrix. `lengths` is zero and then the length of each row, and is overwritten."""
    if is_native(len(lengths)):
        count = int(run(_add_up, [0, len(lengths)], lengths))
    else:
        count = int(lengths.sum(dtype=np.int64))
        np.cumsum(lengths, out=lengths)
    if count > np.iinfo(np.int32).max:
        raise MemoryError("A matrix has too many entries for 32-bit indices.")
    return Blocks(lengths, np.empty(count, np.int32), np.empty((count, *block), dtype), width)


class Product:
    """The product of a matrix with `copies` interleaved vectors at once.

    A preconditioner names the `dtype` to store the matrix in: float32 saves memory traffic, and
    sums are in float64 anyway. It has native loops loaded, so even its small matrices use them.
    """

    def __init__(self, A: Blocks, copies: int = 1, dtype: type | None = None) -> None:
        self._size, self._copies = A.shape[0] * copies, copies
        self._twin = None if (active_host() if dtype else is_native(A.data.size)) else A.scipy()
        if self._twin is None:
            data, (_, R, C) = np.ascontiguousarray(A.data, dtype), A.data.shape
            parts = row_parts(A.indptr, (data.size + 2 * A.shape[0]) * copies)
            self._loop = Loop(_product, parts, A.indptr, A.indices, data, R=R, C=C, M=copies)

    def __call__(
        self,
        x: np.ndarray,
        base: np.ndarray | None = None,
        factor: float = 1.0,
        in_place: bool = False,
    ) -> np.ndarray:
        """`base + factor * A @ x`, as a new array, or with `in_place` in `base`."""
        if self._twin is not None:
            y = (self._twin @ (x.reshape(-1, self._copies) if self._copies > 1 else x)).ravel()
            if factor != 1:
                y *= factor
            return y if base is None else np.add(y, base, out=base if in_place else y)
        y = base if in_place and base is not None else np.empty(self._size)
        x = np.ascontiguousarray(x, float)
        self._loop(x, y if base is None else base, base is not None, factor, y)
        return y


Array = np.ndarray


def _add_up(start: int, stop: int, lengths: Array) -> int:
    total = 0
    for i in range(start, stop):
        total += lengths[i]
        lengths[i] = total
    return total


def _diagonal(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, found: Array, *, B: int
) -> None:
    for i in range(start, stop):
        place = -1
        for k in range(indptr[i], indptr[i + 1]):
            place = k if indices[k] == i else place
        if place >= 0:
            for p in range(B):
                found[i * B + p] = data[(place * B + p) * B + p]


def _rows(start: int, stop: int, indptr: Array, rows: Array) -> None:
    for i in range(start, stop):
        for k in range(indptr[i], indptr[i + 1]):
            rows[k] = i


def _transpose(
    start: int, stop: int, indptr: Array, order: Array, rows: Array, data: Array, new: Array,
    *, R: int, C: int,
) -> None:  # fmt: skip
    """`order` turns into the indices of the transpose."""
    for slot in range(indptr[start], indptr[stop]):
        k = order[slot]
        order[slot] = rows[k]
        for p in range(R):
            for q in range(C):
                new[(slot * C + q) * R + p] = data[(k * R + p) * C + q]


@hot
def _product(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, x: Array, base: Array,
    has_base: int, factor: float, y: Array, *, R: int, C: int, M: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        s = [0.0] * (R * M)
        subtract_row(s, indptr[i], indptr[i + 1], indices, data, x, R, C, M, 1)
        for p in range(R * M):
            value = -factor * s[p]
            if has_base:
                value += base[i * R * M + p]
            y[i * R * M + p] = value
