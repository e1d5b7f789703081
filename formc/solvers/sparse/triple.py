"""The product of three sparse matrices, which is what every coarse level is made by."""

import numpy as np

from formc.codegen.loops import is_native, row_shares, run
from formc.solvers.sparse.blocks import Array, Blocks, allocated


def triple_product(L: Blocks, A: Blocks, P: Blocks) -> Blocks:
    """`L @ A @ P`. Each row of `L @ A` is multiplied by P at once, and never stored."""
    (_, R, J), (_, K, C) = L.data.shape, P.data.shape
    if not is_native(L.data.size + A.data.size):
        product = L.scipy().tocsr() @ A.scipy().tocsr() @ P.scipy().tocsr()
        return Blocks.of(product if R * C == 1 else product.tobsr((R, C)))
    shares = row_shares(L.indptr, 4 * A.data.size)
    count, middle = len(shares) - 1, min(L.longest_row * A.longest_row, A.width) + 1
    longest = min(middle * P.longest_row, P.width) + 1
    # Counting the entries first would take as long as finding them. Unused room is never touched.
    room = len(A.indices) * L.height // max(A.height, 1) * 8 // count
    room = min(room, len(A.indices) // count + len(A.indices) // 8) + 2 * longest
    is_huge = len(L.indices) * A.longest_row + room >= 2**29
    while True:
        lengths = np.zeros(L.height + 1, np.int32)
        row = np.empty((count, middle), np.int32), np.empty((count, middle, R, K))
        indices, data = np.empty((count, room), np.int32), np.empty((count, room, R, C))
        seen = np.zeros((count, A.width + P.width), np.int64 if is_huge else np.int32)
        sizes = A.width, P.width, middle, room, longest
        arrays = *L.arrays, *A.arrays, *P.arrays, *row, seen, lengths, indices, data
        if not run(_multiply, shares, *sizes, *arrays, R=R, J=J, K=K, C=C):
            break
        room *= 4
    product = allocated(lengths, (R, C), P.width)
    run(_join, shares, room, indices, data, *product.arrays, SIZE=R * C)
    return product


def _multiply(
    start: int, stop: int, share: int, inner_width: int, width: int, middle: int, room: int,
    longest: int, l_indptr: Array, l_indices: Array, left: Array, a_indptr: Array, a_indices: Array,
    a: Array, p_indptr: Array, p_indices: Array, right: Array, row_indices: Array, row: Array,
    seen: Array, lengths: Array, indices: Array, data: Array, *, R: int, J: int, K: int, C: int,
) -> int:  # fmt: skip
    """Gustavson's method, twice. Returns the number of rows for which there was no room.

    Entries are counted from 1 on through all rows, and `seen` has the count at which a column came
    last. No branch asks whether that was in this row: it could not be predicted.
    """
    own = share * (inner_width + width)
    inner_end = 1
    end = 1
    skipped = 0
    for i in range(start, stop):
        if end + longest > room:
            skipped += 1
        else:
            inner_begin = inner_end
            shift = share * middle - inner_begin
            for k in range(l_indptr[i], l_indptr[i + 1]):
                x = [0.0] * (R * J)
                for p in range(R * J):
                    x[p] = left[k * R * J + p]
                for n in range(a_indptr[l_indices[k]], a_indptr[l_indices[k] + 1]):
                    j = a_indices[n]
                    for p in range(R * K):
                        row[(shift + inner_end) * R * K + p] = 0.0
                    slot = seen[own + j]
                    is_new = slot < inner_begin
                    slot = inner_end if is_new else slot
                    inner_end += is_new
                    seen[own + j] = slot
                    row_indices[shift + slot] = j
                    for p in range(R):
                        for q in range(K):
                            t = row[((shift + slot) * R + p) * K + q]
                            for r in range(J):
                                t += x[p * J + r] * a[(n * J + r) * K + q]
                            row[((shift + slot) * R + p) * K + q] = t
            begin = end
            place = share * room - 1
            for k in range(shift + inner_begin, shift + inner_end):
                y = [0.0] * (R * K)
                for p in range(R * K):
                    y[p] = row[k * R * K + p]
                for n in range(p_indptr[row_indices[k]], p_indptr[row_indices[k] + 1]):
                    j = p_indices[n]
                    for p in range(R * C):
                        data[(place + end) * R * C + p] = 0.0
                    slot = seen[own + inner_width + j]
                    is_new = slot < begin
                    slot = end if is_new else slot
                    end += is_new
                    seen[own + inner_width + j] = slot
                    indices[place + slot] = j
                    for p in range(R):
                        for q in range(C):
                            t = data[((place + slot) * R + p) * C + q]
                            for r in range(K):
                                t += y[p * K + r] * right[(n * K + r) * C + q]
                            data[((place + slot) * R + p) * C + q] = t
            lengths[i + 1] = end - begin
    return skipped


def _join(
    start: int, stop: int, share: int, room: int, indices: Array, data: Array, indptr: Array,
    new_indices: Array, new: Array, *, SIZE: int,
) -> None:  # fmt: skip
    shift = share * room - indptr[start]
    for k in range(indptr[start], indptr[stop]):
        new_indices[k] = indices[shift + k]
        for p in range(SIZE):
            new[k * SIZE + p] = data[(shift + k) * SIZE + p]
