"""Run kernels as machine code."""

import ctypes
import struct
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np

from formc.codegen import cache, threads
from formc.codegen.ir import Kernel
from formc.codegen.jit import Host
from formc.codegen.print_llvm import argument_names, llvm_module
from formc.codegen.scatter import Job, Scatter

WORK_PER_THREAD = 300_000
"""Entries scattered, or their equivalent in arithmetic, that repay waking a thread."""

_HEADER = struct.Struct("<3q")
_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64


class NativeKernel:
    """A kernel from the disk cache, or else built, compiled and stored there."""

    def __init__(
        self, host: Host, signature: str, build: Callable[[], Kernel], scatter: Scatter
    ) -> None:
        name = cache.key(host.identity, host.width, signature, scatter)
        content = cache.load(name)
        if content is None:
            kernel = build()
            module = llvm_module(kernel, scatter, host.width)
            work = kernel.output.size + kernel.flops // 8
            header = _HEADER.pack(module.workspace, work, len(module.tables))
            content = header + module.tables + host.compile(module.text)
            cache.store(name, content)
        self.workspace, self.work, size = _HEADER.unpack_from(content)
        self.tables = np.frombuffer(content, np.float64, size // 8, _HEADER.size).copy()
        self.width = host.width
        types = _POINTER, _POINTER, _INTEGER, _INTEGER, _POINTER, _POINTER
        self.function = host.load(content[_HEADER.size + size :], "kernel", *types)


class NativeRun:
    """A native kernel bound to a job. It is not for two callers at once."""

    def __init__(self, kernel: NativeKernel, job: Job, max_threads: int) -> None:
        all_batches = threads.batches(job, kernel.width)
        worthwhile = len(job.facets) * kernel.work // WORK_PER_THREAD
        self.threads = max(1, min(max_threads, worthwhile, len(all_batches)))
        shares, owners = threads.share(job, all_batches, self.threads)
        arrays: dict[Hashable, np.ndarray | int | None] = {"facets": job.facets}
        arrays |= {("map", k): nodes for k, nodes in enumerate(job.maps)}
        for b, target in enumerate(job.targets):
            arrays |= {(name, b): getattr(target, name) for name in ("nodes", "start", "offsets")}
            arrays["owners", b] = owners[target.group]
        names = argument_names(len(job.maps), job.scatter)
        self._words = (_INTEGER * len(names))(*(_word(arrays.get(name)) for name in names))
        spaces = [np.empty(kernel.workspace + 128, np.uint8) for _ in shares]
        self._alive = kernel, arrays, shares, spaces
        self._tasks = [
            partial(
                kernel.function,
                ctypes.addressof(self._words),
                _word(share),
                len(share),
                thread,
                (_word(space) + 63) & ~63,
                _word(kernel.tables),
            )
            for thread, (share, space) in enumerate(zip(shares, spaces))
            if len(share)
        ]

    def __call__(self, out: np.ndarray, values: Sequence[np.ndarray]) -> int | None:
        """Add into `out`. Return an entity at or shortly before one whose result is not finite."""
        if not self._tasks:
            return None
        self._words[: 1 + len(values)] = [array.ctypes.data for array in (out, *values)]
        return min((bad for bad in threads.in_parallel(self._tasks) if bad >= 0), default=None)


def _word(item: np.ndarray | int | None) -> int:
    if not isinstance(item, np.ndarray):
        return item or 0
    assert item.flags.c_contiguous
    return item.ctypes.data
