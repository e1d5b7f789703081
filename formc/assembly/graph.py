"""Which nodes meet which: the sparsity of one pair of fields, node by node."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from formc.assembly.dofmap import check_count
from formc.codegen.jit import Host
from formc.codegen.routines import run_natively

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
        graph = _by_counting(rows, columns, shape, diagonal, dtype, host)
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
    rows: np.ndarray,
    columns: np.ndarray,
    shape: tuple[int, int],
    diagonal: bool,
    dtype: DTypeLike,
    host: Host,
) -> NodeGraph:
    (count, n), m = rows.shape, columns.shape[1]
    check_count(count * 2 ** (m - 1).bit_length(), "local columns in all")
    first, uses = np.zeros(shape[1] + 2, np.int32), np.empty(columns.size, np.int32)
    offsets = np.empty((count, n, m), dtype)
    state = np.zeros((shape[0], 2), np.int32)
    loops = np.zeros(shape[0] * diagonal, np.int32)
    shift = (m - 1).bit_length()
    run_natively(host, _transpose, columns, first, uses, count, shape[1], m, shift)
    run_natively(
        host, _place, rows, first, uses, state, offsets, loops, shape[1], int(diagonal), n, m, shift
    )
    del first, uses
    check_count(int(state[:, 1].sum(dtype=np.int64)), "matrix entries")
    indptr = np.zeros(shape[0] + 1, np.int32)
    np.cumsum(state[:, 1], out=indptr[1:])
    indices = np.empty(indptr[-1], np.int32)
    run_natively(host, _fill, rows, columns, offsets, indptr, indices, count, n, m)
    indices[indptr[: len(loops)] + loops] = np.arange(len(loops), dtype=np.int32)
    return NodeGraph(indptr, indices, offsets)


# The loops below are compiled by `run_natively`, which sees every array as flat.


def _transpose(
    columns: np.ndarray,
    first: np.ndarray,
    uses: np.ndarray,
    count: int,
    nodes: int,
    m: int,
    shift: int,
) -> None:
    """List the (entity, local column) pairs of node c, packed, in uses[first[c]:first[c + 1]]."""
    for k in range(count * m):
        first[columns[k] + 2] += 1
    for c in range(nodes):
        first[c + 2] += first[c + 1]
    for e in range(count):
        for j in range(m):
            c = columns[e * m + j] + 1
            uses[first[c]] = (e << shift) + j
            first[c] += 1


def _place(
    rows: np.ndarray,
    first: np.ndarray,
    uses: np.ndarray,
    state: np.ndarray,
    offsets: np.ndarray,
    loops: np.ndarray,
    nodes: int,
    diagonal: int,
    n: int,
    m: int,
    shift: int,
) -> None:
    """Visit columns in order, so rows come out sorted. A row's state: last column + 1, length."""
    for c in range(nodes):
        if diagonal:
            loops[c] = state[2 * c + 1]
            state[2 * c] = c + 1
            state[2 * c + 1] += 1
        for k in range(first[c], first[c + 1]):
            e = uses[k] >> shift
            j = uses[k] - (e << shift)
            for i in range(n):
                row = 2 * rows[e * n + i]
                length = state[row + 1] + (state[row] != c + 1)
                state[row] = c + 1
                state[row + 1] = length
                offsets[(e * n + i) * m + j] = length - 1


def _fill(
    rows: np.ndarray,
    columns: np.ndarray,
    offsets: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    count: int,
    n: int,
    m: int,
) -> None:
    for e in range(count):
        for i in range(n):
            start = indptr[rows[e * n + i]]
            for j in range(m):
                indices[start + offsets[(e * n + i) * m + j]] = columns[e * m + j]
