"""Run a loop over a range of rows, in parts."""

import ctypes
import struct
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from formc.codegen.jit import Host, active_host
from formc.codegen.routines import Argument, Kind, Routine, compiled
from formc.codegen.team import Parts
from formc.settings import settings

#: Below this many entries, SciPy is done before a native loop has been loaded.
MIN_NATIVE = 20_000
#: Entries in a part. They take about 10 µs, which is five times the cost of handing it over.
PART = 10_000
#: A sweep ignores the new values of other parts, so many parts would weaken it.
MAX_PARTS = 8

# NumPy's C interface puts the address of an array's items first in the object. Reading it there
# takes a fifth of the time of `array.ctypes.data`, which shows in an iteration on a small matrix.
_word_at, _ITEMS = ctypes.c_int64.from_address, object.__basicsize__
_REAL, _INTEGER = struct.Struct("d"), struct.Struct("q")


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


def shares_of(count: int, entries: int) -> list[int]:
    """At most a part for each thread, for a loop whose result does not depend on its parts."""
    return _one_for_each_thread(parts_of(count, entries))


def row_shares(indptr: np.ndarray, entries: int) -> list[int]:
    """Like `shares_of`, with equally many entries in each part."""
    return _one_for_each_thread(row_parts(indptr, entries))


def _one_for_each_thread(bounds: list[int]) -> list[int]:
    return bounds[:: max((len(bounds) - 1) >> (settings.num_threads - 1).bit_length(), 1)]


class Loop:
    """The sum over the parts of `routine(start, stop, *fixed, *arguments, **constants)`.

    A routine that needs the number of its part takes it after `stop`. Without native code, Python
    runs it, which is bearable for work that is done once.
    """

    def __init__(
        self, routine: Routine, bounds: Sequence[int], *fixed: Argument, **constants: int
    ) -> None:
        self._routine, self._fixed, self._constants = routine, fixed, constants
        self._host, (self._kinds, self._words) = active_host(), _packed(fixed)
        self._parts = list(zip(bounds, bounds[1:], range(len(bounds))))
        self._reals = struct.Struct(f"{len(self._parts)}d").unpack
        self._bits = struct.Struct(f"{len(self._parts)}q").pack
        self._ready: dict[tuple[Kind, ...], Parts] = {}

    def __call__(self, *arguments: Argument) -> float:
        if self._host is None:
            return self._interpreted([*self._fixed, *arguments])
        kinds, words = _packed(arguments)
        if not (parts := self._ready.get(kinds)):
            constants = tuple(self._constants.items())
            function = compiled(self._host, self._routine, self._kinds + kinds, constants)
            parts = self._ready[kinds] = Parts(self._host, function, self._parts)
        return sum(self._reals(self._bits(*parts(self._words + words, settings.num_threads))))

    def _interpreted(self, arguments: list[Argument]) -> float:
        flat = [a.reshape(-1).data if isinstance(a, np.ndarray) else a for a in arguments]
        own = self._routine.__code__.co_argcount - len(flat)
        results = (self._routine(*part[:own], *flat, **self._constants) for part in self._parts)
        return sum(result or 0.0 for result in results)


def run(routine: Routine, bounds: Sequence[int], *arguments: Argument, **constants: int) -> float:
    """Call a `Loop` that holds no arrays."""
    return _loop(routine, tuple(bounds), active_host(), **constants)(*arguments)


def elementwise(routine: Routine, size: int) -> Loop:
    """The loop of a routine over the entries of vectors."""
    return _loop(routine, size, active_host())


@lru_cache(maxsize=256)
def _loop(routine: Routine, rows: tuple[int, ...] | int, host: Host | None, **known: int) -> Loop:
    """`rows` are the bounds of the parts, or the length of a vector."""
    return Loop(routine, rows if isinstance(rows, tuple) else parts_of(rows, rows), **known)


def _packed(arguments: Sequence[Argument]) -> tuple[tuple[Kind, ...], bytes]:
    """The kind of each argument, and eight bytes for each: its value or its address."""
    kinds: list[Kind] = []
    words = b""
    for a in arguments:
        if isinstance(a, np.ndarray):
            assert a.flags.c_contiguous
            kinds.append(a.dtype)
            words += _word_at(id(a) + _ITEMS)
        elif isinstance(a, float):
            kinds.append("float")
            words += _REAL.pack(a)
        else:
            kinds.append("int")
            words += _INTEGER.pack(int(a))
    return tuple(kinds), words
