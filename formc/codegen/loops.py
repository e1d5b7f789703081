"""Run a loop over a range of rows, in parts."""

from collections.abc import Callable
from functools import partial

import numpy as np

from formc.codegen.jit import active_host
from formc.codegen.routines import Argument, Routine, bound
from formc.codegen.threads import in_parallel
from formc.settings import settings

#: Below this many entries, SciPy is done about as soon as a native loop has been called.
MIN_NATIVE = 20_000
#: Entries in a part. They take about 0.1 ms, which is also what it costs to wake a thread.
PART = 100_000
#: A sweep ignores the new values of other parts, so many parts would weaken it.
MAX_PARTS = 8


def is_native(entries: int) -> bool:
    return entries >= MIN_NATIVE and active_host() is not None


def parts_of(count: int, entries: int) -> list[int]:
    """The bounds of 1, 2, 4 or 8 equal parts of `count` rows, whatever the number of threads."""
    parts = min(1 << (max(entries // PART, 1).bit_length() - 1), MAX_PARTS)
    return [count * k // parts for k in range(parts + 1)]


def row_parts(indptr: np.ndarray, entries: int) -> list[int]:
    """Like `parts_of`, with equally many entries in each part."""
    shares = np.array(parts_of(int(indptr[-1]), entries)[:-1], indptr.dtype)
    return [*indptr.searchsorted(shares).tolist(), len(indptr) - 1]


def run(loop: Routine, bounds: list[int], *arguments: Argument, **constants: int) -> float:
    """The sum over the parts of `loop(start, stop, *arguments, **constants)`.

    Without native code, Python runs the loop. That is bearable for work that is done once.
    """
    call: Callable[..., float | None]
    if host := active_host():
        call = bound(host, loop, *arguments, **constants)
    else:
        flat = [a.reshape(-1).data if isinstance(a, np.ndarray) else a for a in arguments]
        call = lambda start, stop: loop(start, stop, *flat, **constants)  # noqa: E731
    count = len(bounds) - 1
    threads = min(count, settings.num_threads)
    if threads == 1:
        return sum(_each(call, bounds))
    shares = (bounds[count * t // threads : count * (t + 1) // threads + 1] for t in range(threads))
    return sum(sum(in_parallel([partial(_each, call, share) for share in shares]), []))


def _each(call: Callable[..., float | None], bounds: list[int]) -> list[float]:
    return [call(start, stop) or 0.0 for start, stop in zip(bounds, bounds[1:])]
