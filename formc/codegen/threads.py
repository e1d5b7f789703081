"""Share a job among threads so that the result does not depend on them.

Each row of the output has one owner. A thread runs every batch that touches one of its rows, in
the common order, and adds into those rows only. Batches on the seams are computed twice, but
there are no locks or phases, and the sums are bitwise the same for any number of threads.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import TypeVar, cast

import numpy as np

from formc.codegen.scatter import Job
from formc.process import after_fork, uninterrupted

T = TypeVar("T")

MAX_IMBALANCE = 0.03
"""Seams beyond this fraction of a share repay dividing the job a second time."""


def batches(job: Job, width: int) -> np.ndarray:
    """(first entity, count) for groups of at most `width` entities with the same local facets."""
    bounds = job.runs()
    counts = -(np.diff(bounds) // -width)
    ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    first = np.repeat(bounds[:-1], counts) + width * ranks
    return np.column_stack([first, np.diff(first, append=bounds[-1])]).astype(np.int32)


def share(
    job: Job, all_batches: np.ndarray, threads: int
) -> tuple[list[np.ndarray], dict[int, np.ndarray]]:
    """The batches of each thread, and the owner of each node for each group of rows."""
    shares = np.array_split(all_batches, threads)
    if threads == 1 or not job.targets:
        return shares, _unowned(job)
    whole, owners = _with_seams(job, all_batches, shares)
    # Later threads take over the seams, so they get less of their own.
    seams = np.subtract([len(s) for s in whole], [len(s) for s in shares])
    sizes = (len(all_batches) + seams.sum()) // threads - seams
    if seams.max() > MAX_IMBALANCE * len(shares[0]) and sizes.min() > 0:
        return _with_seams(job, all_batches, np.split(all_batches, np.cumsum(sizes[:-1])))
    return whole, owners


def _unowned(job: Job) -> dict[int, np.ndarray]:
    return {target.group: np.zeros(target.num_nodes, np.uint8) for target in job.targets}


def _with_seams(
    job: Job, all_batches: np.ndarray, shares: list[np.ndarray]
) -> tuple[list[np.ndarray], dict[int, np.ndarray]]:
    owners = _unowned(job)
    maps = {(target.group, id(target.nodes)): target for target in job.targets}.values()
    # A node belongs to the last share that touches it, so a batch serves its own and later ones.
    for thread, own in enumerate(shares[1:], 1):
        for target in maps:
            owners[target.group][target.nodes[own[0, 0] : own[-1].sum()]] = thread
    helped: list[list[np.ndarray]] = [[] for _ in shares]
    for thread, own in enumerate(shares[:-1]):
        first, end = own[0, 0], own[-1].sum()
        for target in maps:
            touched = owners[target.group].take(target.nodes[first:end]).ravel()
            places = np.flatnonzero(touched != thread)
            entities = first + places // target.nodes.shape[1]
            numbers = np.searchsorted(all_batches[:, 0], entities, "right") - 1
            for other in np.flatnonzero(np.bincount(touched[places])):
                helped[other].append(numbers[touched[places] == other])
    extra: list = [np.unique(np.concatenate(parts)) if parts else [] for parts in helped]
    return [np.concatenate([all_batches[e], own]) for e, own in zip(extra, shares)], owners


def in_parallel(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run the first task here, and each of the others at the same time on a thread of its own.

    No task outlives the call, or it could write into freed arrays. So Ctrl-C takes effect once all
    have ended, and a task should be short.
    """
    if len(tasks) == 1:
        return [tasks[0]()]
    with uninterrupted():
        workers = [_idle_worker() for _ in tasks[1:]]
        for worker, task in zip(workers, tasks[1:]):
            worker.tasks.put(task)
        try:
            first = tasks[0]()
        finally:
            outcomes = [worker.outcomes.get() for worker in workers]
            _idle.extend(reversed(workers))
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    return [first, *cast(list[T], outcomes)]


class _Worker:
    """A thread that answers each task with its result, or with the exception that it raised."""

    def __init__(self) -> None:
        self.tasks: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self.outcomes: SimpleQueue[object] = SimpleQueue()
        threading.Thread(target=self._serve, name="formc", daemon=True).start()

    def _serve(self) -> None:
        while True:
            try:  # with no variable, which would keep the task's arrays alive while it waits
                self.outcomes.put(self.tasks.get()())
            except BaseException as error:
                self.outcomes.put(error)


_idle: list[_Worker] = []
after_fork(_idle.clear)


def _idle_worker() -> _Worker:
    try:
        return _idle.pop()
    except IndexError:
        return _Worker()


def clear(array: np.ndarray, threads: int) -> None:
    """Set a contiguous array to zero."""
    if array.size < 2**16:
        array.fill(0)
    else:
        parts = np.array_split(array, threads)
        in_parallel([partial(ctypes.memset, part.ctypes.data, 0, part.nbytes) for part in parts])
