"""Array tools for large meshes: immutable storage, and sorting by packed integer keys."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from formc.mesh.buckets import sorted_in_buckets

# Rows handled at a time, so that the temporaries of a computation stay in cache.
CHUNK = 8192

_NETWORKS = {
    1: [],
    2: [(0, 1)],
    3: [(0, 1), (1, 2), (0, 1)],
    4: [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)],
}


def frozen(array: ArrayLike, dtype: DTypeLike = np.int32) -> np.ndarray:
    """A C-contiguous copy behind a read-only buffer, so that no flag can make it writeable."""
    array = np.array(array, dtype, order="C")
    return np.frombuffer(array.reshape(-1).data.toreadonly(), dtype).reshape(array.shape)


def are_equal(a: np.ndarray, b: np.ndarray) -> bool:
    # For small arrays, comparing bytes takes a tenth of the time.
    return b.nbytes <= 2**16 and a.tobytes() == b.tobytes() or np.array_equal(a, b)


def chunks(count: int, size: int = CHUNK) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def chunks_of(count: int, width: int) -> Iterator[slice]:
    """Chunks for rows that each need `width` numbers of working space."""
    return chunks(count, min(CHUNK, 16 * CHUNK // width + 16))


def sorted_columns(rows: np.ndarray) -> list[np.ndarray]:
    """The columns of `np.sort(rows, axis=1)`, which is slow on rows as short as these."""
    if rows.shape[1] not in _NETWORKS:
        return list(np.sort(rows, axis=1).T)
    columns = list(np.ascontiguousarray(rows.T))
    for i, j in _NETWORKS[len(columns)]:
        a, b = columns[i], columns[j]
        columns[i], columns[j] = np.minimum(a, b), np.maximum(a, b)
    return columns


def sorted_rows(rows: np.ndarray) -> np.ndarray:
    result = np.empty(rows.shape, rows.dtype)
    for part in chunks(len(rows)):
        for i, column in enumerate(sorted_columns(rows[part])):
            result[part, i] = column
    return result


def run_starts(values: np.ndarray) -> np.ndarray:
    """True where an entry differs from the one before it."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def distinct(values: np.ndarray) -> np.ndarray:
    """The sorted distinct entries. `np.unique` hashes, which is slower for large integer arrays."""
    values = np.sort(values, axis=None)
    return values[run_starts(values)]


def ranges(starts: np.ndarray, counts: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
    """The concatenation of `start + step * np.arange(count)` for every start, count and step."""
    places = np.arange(counts.sum()) * (steps if np.ndim(steps) == 0 else np.repeat(steps, counts))
    return places + np.repeat(starts - steps * (np.cumsum(counts) - counts), counts)


def look_up(table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The position of each key in the sorted `table`, or -1."""
    if len(table) == 0:
        return np.full(keys.shape, -1)
    position = np.minimum(np.searchsorted(table, keys), len(table) - 1)
    return np.where(table[position] == keys, position, -1)


def sort_tuples(rows: np.ndarray, picks: Sequence[Sequence[int]]) -> tuple[np.ndarray, np.ndarray]:
    """Sort the tuples `rows[i, picks[j]]`, numbered `i * len(picks) + j`, lexicographically.

    The entries of a row are non-negative and ascending. Returns the stable order of the tuples,
    and a mask of the places in it where a new tuple starts.

    Unless they suit buckets, a tuple is packed into an integer above its own number, because
    sorting values is several times faster than `argsort`. Keys too wide for that take several
    passes, low bits first.
    """
    count = len(rows) * len(picks)
    if count == 0:
        return np.empty(0, np.int32), np.empty(0, bool)
    number_bits = count.bit_length()
    first_bits = int(rows[:, -1].max()).bit_length()
    offset_bits = int((rows[:, -1] - rows[:, 0]).max()).bit_length()
    if found := sorted_in_buckets(rows, picks, offset_bits):
        return found
    key_bits = max(first_bits + offset_bits * (len(picks[0]) - 1), 1)
    lows = range(0, key_bits, 64 - number_bits)

    def digit(low: int) -> np.ndarray:
        return _pack(rows, picks, offset_bits, low, number_bits)

    order, keys = _sort_numbered(digit(0), number_bits)
    starts = run_starts(keys)
    for low in lows[1:]:
        del keys
        step, keys = _sort_numbered(_gather(digit(low), order), number_bits)
        order = _gather(order, step)
        starts = run_starts(keys) | run_starts(_gather(np.cumsum(starts, dtype=np.int32), step))
    return order, starts


def _gather(values: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`values[indices]`, without a 64-bit copy of the indices."""
    result = np.empty(len(indices), values.dtype)
    for part in chunks(len(indices), 4 * CHUNK):
        values.take(indices[part], out=result[part], mode="clip")
    return result


def _pack(
    rows: np.ndarray, picks: Sequence[Sequence[int]], width: int, low: int, spare: int
) -> np.ndarray:
    """The bits from `low` upwards of each tuple's key, moved up to leave `spare` bits free.

    The key is the first entry, then the offset of each other entry from it in `width` bits.
    """
    keys = np.zeros((len(rows), len(picks)), np.uint64)
    for part in chunks(len(rows)):
        columns = rows[part].T.astype(np.uint64, order="C")
        for j, (first, *others) in enumerate(picks):
            fields = [columns[first], *(columns[i] - columns[first] for i in others)]
            key = np.zeros(columns.shape[1], np.uint64)
            for place, field in enumerate(reversed(fields)):
                shift = place * width - low
                key |= field << shift if shift >= 0 else field >> -shift
            np.left_shift(key, spare, out=keys[part, j])
    return keys.ravel()


def _sort_numbered(keys: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort in place keys whose low `bits` are free. Returns the order and the sorted keys."""
    for part in chunks(len(keys), 4 * CHUNK):
        keys[part] |= np.arange(part.start, part.stop, dtype=np.uint64)
    keys.sort()
    order = np.empty(len(keys), np.int32)
    for part in chunks(len(keys), 4 * CHUNK):
        order[part] = keys[part] & ((1 << bits) - 1)
        keys[part] >>= bits
    return order, keys


def number_tuples(rows: np.ndarray, picks: Sequence[Sequence[int]]) -> tuple[np.ndarray, int]:
    """The lexicographic rank of each `rows[i, picks[j]]` among distinct tuples, and their count."""
    order, starts = sort_tuples(rows, picks)
    numbers = np.empty(len(order), np.int32)
    count = 0
    for part in chunks(len(order), 4 * CHUNK):
        ranks = np.cumsum(starts[part], dtype=np.int32)
        ranks += count - 1
        numbers[order[part].astype(np.intp)] = ranks
        count = int(ranks[-1]) + 1
    return numbers.reshape(len(rows), len(picks)), count


def number_sets(rows: np.ndarray) -> tuple[np.ndarray, int]:
    """One number for all rows that hold the same vertices in any order, and how many there are."""
    numbers, count = number_tuples(sorted_rows(rows), [range(rows.shape[1])])
    return numbers.ravel(), count
