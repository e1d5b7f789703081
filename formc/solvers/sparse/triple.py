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
    count = len(shares) - 1
    # Counting the entries first would take as long as finding them. So each share gets room for
    # more than is usual, and what it leaves unused is never touched.
    room = int(len(A.indices) * min(8 * L.height / A.height, 1.25) / count) + 1000
    while True:
        lengths = np.zeros(L.height + 1, np.int32)
        indices, data = np.empty((count, room), np.int32), np.empty((count, room, R, C))
        rows = *_empty_row(count, A.width, R * K), *_empty_row(count, P.width, R * C)
        arguments = *L.arrays, *A.arrays, *P.arrays, *rows, lengths, room, indices, data
        run(_multiply, shares, *arguments, R=R, J=J, K=K, C=C)
        product = allocated(lengths, (R, C), P.width)
        if (needed := int(np.diff(product.indptr[shares]).max())) <= room:
            run(_join, shares, room, indices, data, *product.arrays, SIZE=R * C)
            return product
        room = needed


def _empty_row(count: int, width: int, size: int) -> tuple[int, Array, Array, Array]:
    """For each share: the columns in use, the last row that used each, and a dense row of sums."""
    columns, seen = np.empty((count, width + 1), np.int32), np.zeros((count, width + 1), np.int32)
    return width + 1, columns, seen, np.zeros((count, width + 1, size))


def _multiply(
    start: int, stop: int, share: int, l_indptr: Array, l_indices: Array, left: Array,
    a_indptr: Array, a_indices: Array, a: Array, p_indptr: Array, p_indices: Array, right: Array,
    middle: int, inner_columns: Array, inner_seen: Array, inner: Array,
    width: int, columns: Array, seen: Array, sums: Array,
    lengths: Array, room: int, indices: Array, data: Array, *, R: int, J: int, K: int, C: int,
) -> None:  # fmt: skip
    """Gustavson's method, twice. No branch asks if a column is new: it could not be predicted."""
    used = 0
    for i in range(start, stop):
        inner_end = share * middle
        for k in range(l_indptr[i], l_indptr[i + 1]):
            x = [0.0] * (R * J)
            for p in range(R * J):
                x[p] = left[k * R * J + p]
            for n in range(a_indptr[l_indices[k]], a_indptr[l_indices[k] + 1]):
                j = share * middle + a_indices[n]
                inner_columns[inner_end] = j
                inner_end += inner_seen[j] <= i
                inner_seen[j] = i + 1
                for p in range(R):
                    for q in range(K):
                        t = inner[(j * R + p) * K + q]
                        for r in range(J):
                            t += x[p * J + r] * a[(n * J + r) * K + q]
                        inner[(j * R + p) * K + q] = t
        end = share * width
        for k in range(share * middle, inner_end):
            y = [0.0] * (R * K)
            for p in range(R * K):
                y[p] = inner[inner_columns[k] * R * K + p]
                inner[inner_columns[k] * R * K + p] = 0.0
            row = inner_columns[k] - share * middle
            for n in range(p_indptr[row], p_indptr[row + 1]):
                j = share * width + p_indices[n]
                columns[end] = j
                end += seen[j] <= i
                seen[j] = i + 1
                for p in range(R):
                    for q in range(C):
                        t = sums[(j * R + p) * C + q]
                        for r in range(K):
                            t += y[p * K + r] * right[(n * K + r) * C + q]
                        sums[(j * R + p) * C + q] = t
        lengths[i + 1] = end - share * width
        for k in range(share * width, end):
            j = columns[k]
            slot = share * room + (used if used < room else room - 1)
            indices[slot] = j - share * width
            for p in range(R * C):
                data[slot * R * C + p] = sums[j * R * C + p]
                sums[j * R * C + p] = 0.0
            used += 1


def _join(
    start: int, stop: int, share: int, room: int, indices: Array, data: Array, indptr: Array,
    new_indices: Array, new: Array, *, SIZE: int,
) -> None:  # fmt: skip
    shift = share * room - indptr[start]
    for k in range(indptr[start], indptr[stop]):
        new_indices[k] = indices[shift + k]
        for p in range(SIZE):
            new[k * SIZE + p] = data[(shift + k) * SIZE + p]
