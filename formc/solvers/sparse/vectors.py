"""Sums and products of long vectors. BLAS would round differently for each number of threads."""

from collections.abc import Callable

import numpy as np

from formc.codegen.jit import active_host
from formc.codegen.loops import elementwise, is_native, parts_of, run
from formc.codegen.routines import hot, vectorised

#: OpenBLAS wakes no threads for vectors up to this length.
_ONE_BLAS_THREAD = 10_000
#: Reading this many rows side by side keeps the memory busy. A short group repeats the first row.
_AT_ONCE = 4

Array = np.ndarray


def dot(x: np.ndarray, y: np.ndarray) -> float:
    if len(x) <= _ONE_BLAS_THREAD:
        return float(x.dot(y))
    if not active_host():
        return float(np.einsum("i,i", x, y))
    return elementwise(_dot, len(x))(np.ascontiguousarray(x), np.ascontiguousarray(y))


def norm(x: np.ndarray, dot: Callable[[np.ndarray, np.ndarray], float] = dot) -> float:
    """The Euclidean norm, even where the squares would overflow or underflow."""
    squares = dot(x, x)
    if 1e-280 < squares < np.inf:
        return float(squares) ** 0.5
    unit = 2.0**-600 if squares < 1 else 2.0**600
    return float(np.sqrt(dot(x / unit, x / unit))) * unit


def weighted_norm(x: np.ndarray, weights: np.ndarray) -> float:
    """`norm(x * weights)`."""
    if is_native(len(x)) and x.flags.c_contiguous:
        squares = elementwise(_weighted_squares, len(x))(x, weights)
        if 1e-280 < squares < np.inf:
            return squares**0.5
    return norm(x * weights)


def update(a: float, x: np.ndarray, b: float, y: np.ndarray) -> float:
    """`x = a x + b y`, in place. Returns the new `x @ x`."""
    if is_native(len(x)):
        return elementwise(_update, len(x))(float(a), x, float(b), y)
    if a != 1:
        x *= a
    x += b * y
    return dot(x, x)


def gathered(x: np.ndarray, places: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`x[places] * factors`."""
    if not is_native(len(places)):
        return x.take(places) * factors
    y = np.empty(len(places))
    elementwise(_gather, len(y))(np.ascontiguousarray(x), places, factors, y)
    return y


def scatter(y: np.ndarray, factors: np.ndarray, x: np.ndarray, places: np.ndarray) -> bool:
    """`x[places] = y * factors`. Returns whether those are finite."""
    if is_native(len(y)):
        return elementwise(_scatter, len(y))(y, factors, x, places) == 0
    x[places] = y = y * factors
    return bool(np.isfinite(y).all())


def dots(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`x @ rows.T`, for a vector or a few rows `x`."""
    if not is_native(rows.size):
        return np.einsum("kn,...n", rows, x)
    parts = parts_of(rows.shape[1], rows.size)
    sums = np.zeros((len(parts) - 1, *x.shape[:-1], len(rows)))
    run(_dots, parts, rows, *rows.shape, x, sums, AT_ONCE=_AT_ONCE, M=x.size // rows.shape[1])
    return sums.sum(axis=0)


def combination(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`weights @ rows`, added up from the last row to the first."""
    if not is_native(rows.size):
        return np.einsum("k,kn", weights[::-1], rows[::-1])
    y = np.empty(rows.shape[1])
    run(_combine, parts_of(len(y), rows.size), rows, *rows.shape, weights, y, AT_ONCE=_AT_ONCE)
    return y


def noise(size: int) -> np.ndarray:
    """A standard normal vector, the same on every run."""
    return np.random.default_rng(1).standard_normal(size)


@vectorised
def _dot(start: int, stop: int, x: Array, y: Array) -> float:
    total = 0.0
    for i in range(start, stop):
        total += x[i] * y[i]
    return total


@vectorised
def _weighted_squares(start: int, stop: int, x: Array, weights: Array) -> float:
    total = 0.0
    for i in range(start, stop):
        value = x[i] * weights[i]
        total += value * value
    return total


@vectorised
def _update(start: int, stop: int, a: float, x: Array, b: float, y: Array) -> float:
    total = 0.0
    for i in range(start, stop):
        value = a * x[i] + b * y[i]
        x[i] = value
        total += value * value
    return total


def _gather(start: int, stop: int, x: Array, places: Array, factors: Array, y: Array) -> None:
    for i in range(start, stop):
        y[i] = x[places[i]] * factors[i]


def _scatter(start: int, stop: int, y: Array, factors: Array, x: Array, places: Array) -> int:
    """Returns the number of values that are not finite."""
    count = 0
    for i in range(start, stop):
        value = y[i] * factors[i]
        x[places[i]] = value
        count += value - value != 0
    return count


@vectorised
def _dots(
    start: int, stop: int, part: int, rows: Array, count: int, size: int, x: Array, sums: Array,
    *, AT_ONCE: int, M: int,
) -> None:  # fmt: skip
    for group in range((count + AT_ONCE - 1) // AT_ONCE):
        first = count - AT_ONCE * (group + 1)
        totals = [0.0] * (M * AT_ONCE)
        for i in range(start, stop):
            for k in range(AT_ONCE):
                value = rows[(first + k if first + k > 0 else 0) * size + i]
                for m in range(M):
                    totals[m * AT_ONCE + k] += value * x[m * size + i]
        for m in range(M):
            for k in range(AT_ONCE):
                row = first + k if first + k > 0 else 0
                sums[(part * M + m) * count + row] = totals[m * AT_ONCE + k]


@hot
def _combine(
    start: int, stop: int, rows: Array, count: int, size: int, weights: Array, y: Array,
    *, AT_ONCE: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        y[i] = 0.0
    for group in range((count + AT_ONCE - 1) // AT_ONCE):
        last = count - 1 - AT_ONCE * group
        factors = [0.0] * AT_ONCE
        for k in range(AT_ONCE):
            if last >= k:
                factors[k] = weights[last - k]
        for i in range(start, stop):
            total = y[i]
            for k in range(AT_ONCE):
                total += factors[k] * rows[(last - k if last > k else 0) * size + i]
            y[i] = total
