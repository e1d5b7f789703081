"""Sort small integers in linear time, by counting them."""

import numpy as np

from formc.codegen.loops import run, shares_of

Array = np.ndarray


def sorted_by_counting(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable `order` of keys below `size`, in which key k has `bounds[k]:bounds[k + 1]`."""
    # Each share fills its own stretch of every bucket.
    shares = shares_of(keys.size, keys.size if keys.size > size else 0)
    count = len(shares) - 1
    places, bounds = np.zeros((count, size), np.int32), np.empty(size + 1, np.int32)
    order = np.empty(keys.size, np.int32)
    run(_count, shares, keys, size, places)
    run(_accumulate, [0, size], count, places, bounds)
    run(_distribute, shares, keys, size, places, order)
    return order, bounds


def _count(start: int, stop: int, share: int, keys: Array, size: int, counts: Array) -> None:
    for k in range(start, stop):
        counts[share * size + keys[k]] += 1


def _accumulate(start: int, size: int, shares: int, counts: Array, bounds: Array) -> None:
    total = 0
    for key in range(start, size):
        bounds[key] = total
        for share in range(shares):
            count = counts[share * size + key]
            counts[share * size + key] = total
            total += count
    bounds[size] = total


def _distribute(
    start: int, stop: int, share: int, keys: Array, size: int, places: Array, order: Array
) -> None:
    for k in range(start, stop):
        bucket = share * size + keys[k]
        place = places[bucket]
        order[place] = k
        places[bucket] = place + 1
