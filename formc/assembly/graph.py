"""Which nodes meet which: the sparsity of one pair of fields, node by node."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from formc.assembly.dofmap import check_count
from formc.codegen.counting import sorted_by_counting
from formc.codegen.jit import Host
from formc.codegen.loops import parts_of, row_shares, run

MIN_NATIVE_ENTRIES = 20_000
"""Below this, NumPy is done before the native loops are even loaded."""


class NodeGraph(NamedTuple):
    """A CSR pattern with sorted rows. `offsets[e, i, j]` is a local entry's place in its row."""

    indptr: np.ndarray
    indices: np.ndarray
    offsets: np.ndarray


def node_graph(
    rows: np.ndarray,
    columns: np.ndarray,
    shape: tuple[int, int],
    diagonal: bool,
    wide: bool,
    host: Host | None,
) -> NodeGraph:
    """The graph that joins `rows[e, i]` to `columns[e, j]`, and each node to itself if `diagonal`.

    Offsets have 16 bits, which halves the memory traffic of a scatter, unless `wide` is asked
    for or a row is too long.
    """
    dtype = np.int32 if wide else np.uint16
    if host is None or rows.size * columns.shape[1] < MIN_NATIVE_ENTRIES:
        graph = _by_sorting(rows, columns, shape, diagonal, dtype)
    else:
        graph = _by_counting(rows, columns, shape, diagonal, dtype)
    if not wide and np.diff(graph.indptr).max(initial=0) > 2**16:
        return node_graph(rows, columns, shape, diagonal, True, host)
    return graph


def _by_sorting(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], diagonal: bool, dtype: DTypeLike
) -> NodeGraph:
    pairs = rows.astype(np.int64)[:, :, None] * shape[1] + columns[:, None, :]
    loops = np.arange(shape[0] * diagonal) * (shape[1] + 1)
    distinct, slots = np.unique(np.concatenate([pairs.ravel(), loops]), return_inverse=True)
    check_count(len(distinct), "matrix entries")
    indptr = np.searchsorted(distinct, np.arange(shape[0] + 1) * shape[1]).astype(np.int32)
    offsets = slots[: pairs.size].reshape(pairs.shape) - indptr[rows][:, :, None]
    return NodeGraph(indptr, (distinct % shape[1]).astype(np.int32), offsets.astype(dtype))


def _by_counting(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], diagonal: bool, dtype: DTypeLike
) -> NodeGraph:
    (count, n), m = rows.shape, columns.shape[1]
    check_count(columns.size, "local columns in all")
    uses, bounds = sorted_by_counting(columns, shape[1])
    # Each share of the columns makes its own stretch of every row.
    shares, offsets = row_shares(bounds, count * n * m), np.empty((count, n, m), dtype)
    state = np.zeros((len(shares) - 1, shape[0], 2), np.int32)
    loops = np.zeros(shape[0] * diagonal, np.int32)
    run(_place, shares, rows, bounds, uses, state, shape[0], offsets, loops, diagonal, n, M=m)
    del uses
    indptr = np.zeros(shape[0] + 1, np.int32)
    total = int(run(_line_up, [0, shape[0]], state, len(state), indptr))
    check_count(total, "matrix entries")
    indices = np.empty(total, np.int32)
    share_of = np.repeat(np.arange(len(state), dtype=np.uint8), np.diff(shares))
    lined_up = state, shape[0], share_of, indptr, indices
    parts = parts_of(count, offsets.size)
    run(_fill, parts, rows, columns, offsets, *lined_up, n, M=m, IS_SHARED=len(state) > 1)
    run(_fill_diagonal, parts_of(len(loops), len(loops)), loops, *lined_up)
    return NodeGraph(indptr, indices, offsets)


Array = np.ndarray


def _place(
    start: int, stop: int, share: int, rows: Array, bounds: Array, uses: Array, state: Array,
    height: int, offsets: Array, loops: Array, diagonal: int, n: int, *, M: int,
) -> None:  # fmt: skip
    """Visit columns in order, so rows come out sorted. A row's state: last column + 1, length."""
    own = 2 * share * height
    for c in range(start, stop):
        if diagonal:
            loops[c] = state[own + 2 * c + 1]
            state[own + 2 * c] = c + 1
            state[own + 2 * c + 1] += 1
        for k in range(bounds[c], bounds[c + 1]):
            e = uses[k] // M
            j = uses[k] - e * M
            for i in range(n):
                row = own + 2 * rows[e * n + i]
                length = state[row + 1] + (state[row] != c + 1)
                state[row] = c + 1
                state[row + 1] = length
                offsets[(e * n + i) * M + j] = length - 1


def _line_up(start: int, height: int, state: Array, shares: int, indptr: Array) -> int:
    """Turn the length of each stretch of a row into its start."""
    total = 0
    for i in range(start, height):
        for share in range(shares):
            length = state[2 * (share * height + i) + 1]
            state[2 * (share * height + i) + 1] = total
            total += length
        indptr[i + 1] = total
    return total


def _fill(
    start: int, stop: int, rows: Array, columns: Array, offsets: Array, state: Array, height: int,
    share_of: Array, indptr: Array, indices: Array, n: int, *, M: int, IS_SHARED: int,
) -> None:  # fmt: skip
    """Threads that meet in an index write the same number there."""
    for e in range(start, stop):
        for i in range(n):
            row = rows[e * n + i]
            first = indptr[row]
            for j in range(M):
                c = columns[e * M + j]
                offset = offsets[(e * n + i) * M + j]
                if IS_SHARED:
                    offset += state[2 * (share_of[c] * height + row) + 1] - first
                    offsets[(e * n + i) * M + j] = offset
                indices[first + offset] = c


def _fill_diagonal(
    start: int, stop: int, loops: Array, state: Array, height: int, share_of: Array, indptr: Array,
    indices: Array,
) -> None:  # fmt: skip
    for c in range(start, stop):
        indices[state[2 * (share_of[c] * height + c) + 1] + loops[c]] = c
