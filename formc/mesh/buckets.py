"""Sort tuples of vertices in linear time: into a bucket for each first vertex, then within it.

A bucket holds the few entities around one vertex. Counting the smaller keys in it ranks each
without a branch.
"""

from collections.abc import Sequence

import numpy as np

from formc.codegen.counting import sorted_by_counting
from formc.codegen.loops import is_native, parts_of, row_parts, run
from formc.codegen.routines import vectorised

Array = np.ndarray

#: Ranking takes quadratic time in the size of a bucket, which is below two to this power.
BUCKET_BITS = 10


def sorted_in_buckets(
    rows: np.ndarray, picks: Sequence[Sequence[int]], offset_bits: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The result of `sort_tuples`, or None if the tuples do not suit this way."""
    table, count = np.array(picks, np.int32), len(rows) * len(picks)
    (each, length), size = table.shape, int(rows[:, -1].max()) + 1
    # NumPy's sort is quick, so the loops must be long to repay their loading.
    if not is_native(count // 4) or size > count or (length - 1) * offset_bits + BUCKET_BITS > 63:
        return None
    rows, sizes = np.ascontiguousarray(rows, np.int32), {"EACH": each, "WIDTH": rows.shape[1]}
    order, bounds = sorted_by_counting(rows.take(table[:, 0], axis=1), size)
    if length > 1 and np.diff(bounds).max() + 8 > 1 << BUCKET_BITS:
        return None
    starts = np.zeros(count + 1, np.uint8)
    if length == 1:
        starts[bounds] = 1
    else:
        parts = row_parts(bounds, 10 * count)
        keys = np.empty((len(parts) - 1, 2 << BUCKET_BITS), np.int64)
        arguments = rows, table, offset_bits, bounds, keys, order, starts
        run(_rank, parts, *arguments, LENGTH=length, BITS=BUCKET_BITS, **sizes)
    return order, starts[:-1].view(bool)


def partners(order: np.ndarray, starts: np.ndarray, result: np.ndarray) -> None:
    """Write into `result` the number of the equal tuple of each one that has it."""
    if is_native(len(order) // 10):
        run(_pair, parts_of(len(order), len(order)), order, starts.view(np.uint8), result)
    else:
        first, second = order[:-1][~starts[1:]], order[~starts]
        result[first], result[second] = second, first


@vectorised
def _rank(
    start: int, stop: int, part: int, rows: Array, picks: Array, width: int, bounds: Array,
    keys: Array, order: Array, starts: Array, *, LENGTH: int, BITS: int, EACH: int, WIDTH: int,
) -> None:  # fmt: skip
    own = part << (BITS + 1)
    numbers = own + (1 << BITS)
    for vertex in range(start, stop):
        begin = bounds[vertex]
        size = bounds[vertex + 1] - begin
        for k in range(size):
            number = order[begin + k]
            i = number // EACH
            key = 0
            for n in range(LENGTH - 1):
                corner = picks[(number - i * EACH) * LENGTH + n + 1]
                key = (key << width) + rows[i * WIDTH + corner] - vertex
            keys[own + k] = (key << BITS) + k
            keys[numbers + k] = number
        for k in range(8):
            keys[own + size + k] = 0x7FFFFFFFFFFFFFFF
        for k in range(size):
            key = keys[own + k]
            least = key >> BITS << BITS
            rank = 0
            below = 0
            for eight in range((size + 7) >> 3):
                for lane in range(8):
                    rank += keys[own + 8 * eight + lane] < key
                    below += keys[own + 8 * eight + lane] < least
            order[begin + rank] = keys[numbers + k]
            starts[begin + rank] = rank == below


def _pair(start: int, stop: int, order: Array, starts: Array, result: Array) -> None:
    for k in range(start, stop):
        if starts[k] == 0:
            result[order[k]] = order[k - 1]
            result[order[k - 1]] = order[k]
