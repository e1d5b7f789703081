"""Scaled copies of some rows and columns of a sparse matrix."""

import numpy as np
from scipy.sparse import csr_array

from formc.codegen.loops import is_native, parts_of, row_parts, run
from formc.codegen.routines import prefetch
from formc.solvers.sparse.blocks import Array, Blocks, allocated


class Selection:
    """Some `rows` and `columns` of matrices of one `shape`, counted in blocks."""

    def __init__(self, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> None:
        self._rows, self._columns = rows.astype(np.int32, copy=False), columns
        self._row_places = _places(rows, shape[0])
        is_same = rows is columns and shape[0] == shape[1]
        self._places = self._row_places if is_same else _places(columns, shape[1])
        self._span = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)

    def of(self, A: Blocks, left: np.ndarray, right: np.ndarray) -> Blocks:
        """`diag(left) @ A[rows][:, columns] @ diag(right)`, without its blocks of zeros."""
        (first, last), (_, R, C) = self._span, A.data.shape
        if not is_native(A.data.size):
            A = A.take(self._rows)
            columns = self._places[A.indices]
            is_kept = (columns >= 0) & A.data.any(axis=(1, 2))
            rows, columns = A.rows()[is_kept], columns[is_kept]
            data = A.data[is_kept] * right.reshape(-1, 1, C)[columns] * left.reshape(-1, R, 1)[rows]
            indptr = rows.searchsorted(np.arange(A.height + 1)).astype(np.int32)
            return Blocks(indptr, columns, data, len(self._columns))
        # Counting goes through A in its own order, which the cache likes better than that of rows.
        source, lengths = (*A.arrays, self._places), np.zeros(len(self._rows) + 1, np.int32)
        parts = [first + k for k in parts_of(last - first, A.data.size)]
        run(_count_kept, parts, *source, self._row_places, lengths, SIZE=R * C)
        part = allocated(lengths, (R, C), len(self._columns))
        parts = row_parts(part.indptr, part.data.size)
        run(_fill_kept, parts, *source, self._rows, left, right, *part.arrays, R=R, C=C)
        return part

    def cut(self, A: Blocks) -> tuple[np.ndarray, Blocks]:
        """The places of the rows that have columns which are left out, and those entries.

        In place of its value, each has its slot in `A`.
        """
        if not is_native(len(A.indices)):
            rows = A.rows()
            slots = np.flatnonzero((self._places[A.indices] < 0) & (self._row_places[rows] >= 0))
            rows, starts = np.unique(rows[slots], return_index=True)
            cut = Blocks(np.r_[starts, len(slots)], A.indices[slots], slots, A.width)
            return self._row_places[rows], cut
        lengths, source = np.empty(A.height, np.int32), (A.indptr, A.indices, self._places)
        run(_count_cut, row_parts(A.indptr, len(A.indices)), *source, lengths)
        rows = np.flatnonzero((lengths > 0) & (self._row_places >= 0))
        cut = allocated(np.r_[0, lengths[rows]].astype(np.int32), (), A.width, np.int32)
        run(_fill_cut, row_parts(cut.indptr, len(cut.data)), *source, rows, *cut.arrays)
        return self._row_places[rows], cut


def submatrix(
    A: csr_array,
    rows: np.ndarray,
    columns: np.ndarray,
    left: np.ndarray | None = None,
    right: np.ndarray | None = None,
) -> csr_array:
    """`diag(left) @ A[rows][:, columns] @ diag(right)` without its zeros, in one copy."""
    left, right = (np.ones(len(k)) if f is None else f for f, k in ((left, rows), (right, columns)))
    return Selection(A.shape, rows, columns).of(Blocks.of(A), left, right).scipy()


def scaled(A: csr_array, rows: np.ndarray, columns: np.ndarray) -> csr_array:
    """`diag(rows) @ A @ diag(columns)`, sharing its index arrays with `A`."""
    data = columns.take(A.indices)
    data *= A.data
    data *= np.repeat(rows, np.diff(A.indptr))
    return csr_array((data, A.indices, A.indptr), shape=A.shape)


def term_sizes(A: Blocks, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`abs(A[rows]) @ abs(x)`, for a matrix of numbers."""
    if not is_native(A.data.size):
        return abs(A.take(rows).scipy()) @ np.abs(x)
    sizes = np.empty(len(rows))
    run(
        _add_sizes,
        parts_of(len(rows), A.data.size * len(rows) // A.height),
        *A.arrays,
        x,
        rows,
        sizes,
    )
    return sizes


def _places(chosen: np.ndarray, size: int) -> np.ndarray:
    """Where each number below `size` stands among the chosen ones, or -1."""
    places = np.full(size, -1, np.int32)
    places[chosen] = np.arange(len(chosen), dtype=np.int32)
    return places


def _add_sizes(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, x: Array, rows: Array,
    sizes: Array,
) -> None:  # fmt: skip
    for i in range(start, stop):
        total = 0.0
        for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
            total += abs(data[k] * x[indices[k]])
        sizes[i] = total


def _count_cut(
    start: int, stop: int, indptr: Array, indices: Array, place: Array, lengths: Array
) -> None:
    for i in range(start, stop):
        count = 0
        for k in range(indptr[i], indptr[i + 1]):
            count += place[indices[k]] < 0
        lengths[i] = count


def _fill_cut(
    start: int, stop: int, indptr: Array, indices: Array, place: Array, rows: Array,
    new_indptr: Array, new_indices: Array, slots: Array,
) -> None:  # fmt: skip
    for i in range(start, stop):
        n = new_indptr[i]
        for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
            if place[indices[k]] < 0:
                new_indices[n] = indices[k]
                slots[n] = k
                n += 1


def _count_kept(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, place: Array, new_row: Array,
    lengths: Array, *, SIZE: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        if new_row[i] >= 0:
            count = 0
            for k in range(indptr[i], indptr[i + 1]):
                filled = 0
                for p in range(SIZE):
                    filled += data[k * SIZE + p] != 0
                count += place[indices[k]] >= 0 and filled > 0
            lengths[new_row[i] + 1] = count


def _fill_kept(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, place: Array, rows: Array,
    left: Array, right: Array, new_indptr: Array, new_indices: Array, new: Array, *, R: int, C: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        if i + 16 < stop:
            prefetch(indptr, rows[i + 16])
            ahead = indptr[rows[i + 8]]
            prefetch(indices, ahead)
            prefetch(indices, ahead + 15)
            for line in range(3):
                prefetch(data, ahead * R * C + 8 * line)
        slot = new_indptr[i]
        if slot < new_indptr[i + 1]:
            for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
                j = place[indices[k]]
                filled = 0
                for p in range(R * C):
                    filled += data[k * R * C + p] != 0
                if j >= 0 and filled > 0:
                    new_indices[slot] = j
                    for p in range(R):
                        for q in range(C):
                            value = data[(k * R + p) * C + q] * right[j * C + q]
                            new[(slot * R + p) * C + q] = value * left[i * R + p]
                    slot += 1
