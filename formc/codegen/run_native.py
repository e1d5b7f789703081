"""Run kernels as machine code."""

import ctypes
import struct
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from formc.codegen import cache, threads
from formc.codegen.ir import Kernel
from formc.codegen.jit import Host
from formc.codegen.print_llvm import argument_names, llvm_module
from formc.codegen.scatter import Job, Scatter
from formc.codegen.team import TASK, Parts

WORK_PER_THREAD = 100_000
"""Entries scattered, or their equivalent in arithmetic, that repay a share of their own."""

_HEADER = struct.Struct("<3q")
_INTEGER = ctypes.c_int64


class NativeKernel:
    """A kernel from the disk cache, or else built, compiled and stored there."""

    def __init__(
        self, host: Host, signature: str, build: Callable[[], Kernel], scatter: Scatter
    ) -> None:
        def compiled() -> bytes:
            kernel = build()
            module = llvm_module(kernel, scatter, host.width)
            work = kernel.output.size + kernel.flops // 8
            header = _HEADER.pack(module.workspace, work, len(module.tables))
            return header + module.tables + host.compile(module.text)

        name = cache.key(host.identity, host.width, signature, scatter)
        content = cache.remembered(name, compiled)
        self.workspace, self.work, size = _HEADER.unpack_from(content)
        self.tables = np.frombuffer(content, np.float64, size // 8, _HEADER.size).copy()
        self.host, self.width = host, host.width
        self.function = host.load(content[_HEADER.size + size :], "kernel", *TASK)


class NativeRun:
    """A native kernel with a job, shared out among threads."""

    def __init__(self, kernel: NativeKernel, job: Job, max_threads: int) -> None:
        all_batches = threads.batches(job, kernel.width)
        worthwhile = len(job.facets) * kernel.work // WORK_PER_THREAD
        self.threads = max(1, min(max_threads, worthwhile, len(all_batches)))
        self._kernel, self._names = kernel, argument_names(len(job.maps), job.scatter)
        self._shares, owners = threads.share(job, all_batches, self.threads)
        self._arrays: dict[Hashable, Any] = {"facets": job.facets}
        self._arrays["horizon"] = len(job.facets) - kernel.width if job.is_scattered() else 0
        self._arrays |= {("map", k): nodes for k, nodes in enumerate(job.maps)}
        for b, target in enumerate(job.targets):
            parts = target._asdict() | {"owners": owners[target.group]}
            self._arrays |= {(name, b): part for name, part in parts.items()}

    def bind(self, values: Sequence[np.ndarray]) -> Callable[[np.ndarray], int | None]:
        """A function that adds into its argument, reading these arrays as they are by then.

        It returns an entity at or shortly before one whose result is not finite, if there is one.
        """
        arrays = self._arrays | {("values", k): array for k, array in enumerate(values)}
        # Callers on several threads each take a workspace of their own, so no lock is needed.
        idle = [self._prepared(arrays)]

        def run(out: np.ndarray) -> int | None:
            try:
                words, parts, _ = prepared = idle.pop()
            except IndexError:
                words, parts, _ = prepared = self._prepared(arrays)
            if len(out):
                words[0] = ctypes.addressof(ctypes.c_char.from_buffer(out))  # type: ignore[arg-type]
            found = parts(words, self.threads)
            idle.append(prepared)
            return None if found.count(-1) == len(found) else min(k for k in found if k >= 0)

        return run

    def _prepared(
        self, arrays: Mapping[Hashable, np.ndarray | int]
    ) -> tuple[ctypes.Array, Parts, list[np.ndarray]]:
        """The kernel's arguments, a call for each thread, and the workspaces of those calls."""
        kernel, workspaces, parts = self._kernel, [], []
        words = (_INTEGER * len(self._names))(*(_word(arrays.get(name)) for name in self._names))
        for thread, share in enumerate(self._shares):
            if len(share):
                workspaces.append(np.empty(kernel.workspace + 128, np.uint8))
                aligned, tables = (_word(workspaces[-1]) + 63) & ~63, _word(kernel.tables)
                parts.append((_word(share), len(share), thread, aligned, tables))
        return words, Parts(kernel.host, kernel.function, parts), workspaces


def _word(item: np.ndarray | int | None) -> int:
    if not isinstance(item, np.ndarray):
        return item or 0
    assert item.flags.c_contiguous
    return item.ctypes.data
