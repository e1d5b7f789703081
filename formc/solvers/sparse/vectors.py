"""Sums and products of long vectors. BLAS would round differently for each number of threads."""

from collections.abc import Callable

import numpy as np

from formc.codegen.loops import elementwise, is_native
from formc.codegen.routines import vectorised

#: OpenBLAS wakes no threads for vectors up to this length.
_ONE_BLAS_THREAD = 10_000


def dot(x: np.ndarray, y: np.ndarray) -> float:
    if not is_native(len(x)):
        return float(x.dot(y) if len(x) <= _ONE_BLAS_THREAD else np.einsum("i,i", x, y))
    return elementwise(_dot, len(x))(np.ascontiguousarray(x), np.ascontiguousarray(y))


def norm(x: np.ndarray, dot: Callable[[np.ndarray, np.ndarray], float] = dot) -> float:
    """The Euclidean norm, even where the squares would overflow or underflow."""
    squares = dot(x, x)
    if 1e-280 < squares < np.inf:
        return float(squares) ** 0.5
    unit = 2.0**-600 if squares < 1 else 2.0**600
    return float(np.sqrt(dot(x / unit, x / unit))) * unit


def update(a: float, x: np.ndarray, b: float, y: np.ndarray) -> float:
    """`x = a x + b y`, in place. Returns the new `x @ x`."""
    if is_native(len(x)):
        return elementwise(_update, len(x))(float(a), x, float(b), y)
    if a != 1:
        x *= a
    x += b * y
    return dot(x, x)


def noise(size: int) -> np.ndarray:
    """A standard normal vector, the same on every run."""
    return np.random.default_rng(1).standard_normal(size)


@vectorised
def _dot(start: int, stop: int, x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(start, stop):
        total += x[i] * y[i]
    return total


@vectorised
def _update(start: int, stop: int, a: float, x: np.ndarray, b: float, y: np.ndarray) -> float:
    total = 0.0
    for i in range(start, stop):
        value = a * x[i] + b * y[i]
        x[i] = value
        total += value * value
    return total
