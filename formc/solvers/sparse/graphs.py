"""Walks over the graph of a matrix."""

import numpy as np
from scipy.sparse import csr_array

from formc.codegen.loops import row_parts, run
from formc.codegen.routines import prefetch
from formc.solvers.sparse.blocks import Array, Blocks, allocated


def breadth_first(A: csr_array, first: int, count: int, size: int) -> tuple[np.ndarray, int]:
    """The nodes of a field, front by front from its rim, and the number of fronts.

    The field has `count` nodes of `size` unknowns, from unknown `first` on. Neighbours come close
    together in this order, and each front cuts the graph in two.
    """
    # A short row belongs to a corner or a side.
    rim = int(np.argmin(np.diff(A.indptr[first : first + count * size + 1])[::size]))
    order = np.empty(count + 1, np.int32)
    node_of = np.full(A.shape[1], count, np.int32)  # Other fields count as one visited node.
    node_of[first : first + count * size] = np.arange(count, dtype=np.int32).repeat(size)
    is_new = np.ones(count + 1, np.uint8)
    is_new[count] = 0
    fronts = run(_walk, [0, count], A.indptr, A.indices, first, size, node_of, rim, is_new, order)
    return order[:count], int(fronts)


def strong_part(A: Blocks, strength: float) -> Blocks:
    """The entries with `a_ij² > strength² |a_ii a_jj|`. Each row starts with its diagonal."""
    bound = np.sqrt(strength * np.abs(A.diagonal.ravel()))
    parts, lengths = row_parts(A.indptr, A.data.size), np.zeros(A.height + 1, np.int32)
    run(_count_strong, parts, *A.arrays, bound, lengths)
    strong = allocated(lengths, (1, 1), A.width)
    run(_fill_strong, parts, *A.arrays, bound, *strong.arrays)
    return strong


def aggregates(indptr: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, int]:
    """The aggregate of each node of a graph, and their number. A node without neighbours gets -1.

    A node whose neighbours are all free founds an aggregate with them, and the rest join a
    neighbour's (Vaněk, Mandel and Brezina, 1996).
    """
    count = len(indptr) - 1
    founded, joined = np.full(count, -1, np.int32), np.empty(count, np.int32)
    number = run(_aggregate, [0, count], indptr, indices, founded, joined)
    return joined, int(number)


def _walk(
    start: int, stop: int, indptr: Array, indices: Array, first: int, size: int, node_of: Array,
    rim: int, is_new: Array, order: Array,
) -> int:  # fmt: skip
    order[0] = rim
    is_new[rim] = 0
    end = 1
    front_end = 0
    fronts = 0
    unseen = 0
    for n in range(start, stop):
        if n == end:  # The graph has another piece.
            while is_new[unseen] == 0:
                unseen += 1
            order[n] = unseen
            is_new[unseen] = 0
            end += 1
        if n == front_end:
            front_end = end
            fronts += 1
        if n + 16 < end:  # The rows of a front may lie anywhere.
            prefetch(indptr, first + order[n + 16] * size)
            prefetch(indices, indptr[first + order[n + 8] * size])
            prefetch(indices, indptr[first + order[n + 8] * size] + 15)
        row = first + order[n] * size
        for k in range(indptr[row], indptr[row + 1]):
            j = node_of[indices[k]]
            order[end] = j
            end += is_new[j]
            is_new[j] = 0
    return fronts


def _aggregate(
    start: int, stop: int, indptr: Array, indices: Array, founded: Array, joined: Array
) -> int:
    number = 0
    for i in range(start, stop):
        if founded[i] < 0:
            taken = 0
            neighbours = 0
            for k in range(indptr[i], indptr[i + 1]):
                taken += founded[indices[k]] >= 0
                neighbours += indices[k] != i
            if neighbours > 0 and taken == 0:
                founded[i] = number
                for k in range(indptr[i], indptr[i + 1]):
                    founded[indices[k]] = number
                number += 1
    for i in range(start, stop):
        chosen = founded[i]
        if chosen < 0:
            for k in range(indptr[i], indptr[i + 1]):
                chosen = founded[indices[k]] if chosen < 0 else chosen
        joined[i] = chosen
    return number


def _count_strong(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, bound: Array, lengths: Array
) -> None:
    for i in range(start, stop):
        count = 1
        for k in range(indptr[i], indptr[i + 1]):
            count += indices[k] != i and abs(data[k]) > bound[i] * bound[indices[k]]
        lengths[i + 1] = count


def _fill_strong(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, bound: Array,
    new_indptr: Array, new_indices: Array, new: Array,
) -> None:  # fmt: skip
    for i in range(start, stop):
        slot = new_indptr[i] + 1
        diagonal = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            is_strong = j != i and abs(data[k]) > bound[i] * bound[j]
            # The others go to the diagonal's place for now, which saves a branch.
            place = slot if is_strong else new_indptr[i]
            new_indices[place] = j
            new[place] = data[k]
            slot += is_strong
            diagonal = data[k] if j == i else diagonal
        new_indices[new_indptr[i]] = i
        new[new_indptr[i]] = diagonal
