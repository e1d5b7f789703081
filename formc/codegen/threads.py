"""Share a job among threads so that the result does not depend on them.

Each row of the output has one owner. A thread runs every batch that touches one of its rows, in
the common order, and adds into those rows only. Batches on the seams are computed twice, but
there are no locks or phases, and the sums are bitwise the same for any number of threads.
"""

import numpy as np

from formc.codegen.loops import elementwise, parts_of, run
from formc.codegen.routines import vectorised
from formc.codegen.scatter import Job

Array = np.ndarray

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
    firsts, threads = np.cumsum([0, *map(len, shares)]).tolist(), len(shares)
    needs = np.zeros((threads, len(all_batches)), np.uint8)
    tables = [(t.nodes, t.nodes.shape[1], owners[t.group], all_batches) for t in maps]
    # A node belongs to the last share that touches it, so a batch serves its own and later ones.
    for thread in range(1, threads):
        for table in tables:
            parts = parts_of(len(shares[thread]), table[0].size // threads)
            run(_claim, [firsts[thread] + k for k in parts], *table, thread)
    for table in tables:
        parts = parts_of(firsts[-2], table[0].size)
        run(_find_owners, parts, *table, needs, len(all_batches))
    for thread in range(threads):
        needs[thread, firsts[thread] : firsts[thread + 1]] = 1
    return [all_batches[need.view(bool)] for need in needs], owners


def _claim(
    start: int, stop: int, nodes: Array, width: int, owners: Array, batches: Array, thread: int
) -> None:
    for b in range(start, stop):
        for k in range(batches[2 * b] * width, (batches[2 * b] + batches[2 * b + 1]) * width):
            if nodes[k] >= 0:
                owners[nodes[k]] = thread


def _find_owners(
    start: int, stop: int, nodes: Array, width: int, owners: Array, batches: Array, needs: Array,
    count: int,
) -> None:  # fmt: skip
    for b in range(start, stop):
        for k in range(batches[2 * b] * width, (batches[2 * b] + batches[2 * b + 1]) * width):
            if nodes[k] >= 0:
                needs[owners[nodes[k]] * count + b] = 1


def clear(array: np.ndarray, threads: int) -> None:
    """Set a contiguous array to zero."""
    if threads == 1 or array.size < 2**16:
        array.fill(0)
    else:
        elementwise(_clear, array.size)(array)


@vectorised
def _clear(start: int, stop: int, x: np.ndarray) -> None:
    for i in range(start, stop):
        x[i] = 0.0
