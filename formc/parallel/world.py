"""The processes of the job: how they keep in step, fail together and share the cores."""

import atexit
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from zlib import crc32

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_info, threadpool_limits

from formc.errors import FormcError
from formc.settings import settings

T = TypeVar("T")

#: A communicator of our own, so that no message meets the user's.
comm = MPI.COMM_WORLD.Dup()


def meet(place: str, error: Exception | None = None) -> None:
    """Wait for all ranks. Raise on each of them if one has an `error` or is at another `place`.

    Every exchange starts with this, so a rank that has left the common path causes no hang.
    """
    code = crc32(place.encode())
    highest, minus_lowest, failed = reduced([code, -code, error is not None], MPI.MAX)
    if highest == -minus_lowest and not failed:
        return
    places, errors = zip(*comm.allgather((place, error and _portable(error))))
    if failed:
        rank = next(rank for rank, found in enumerate(errors) if found)
        common: Any = error if rank == comm.rank else errors[rank]
    else:
        rank = next(rank for rank, other in enumerate(places) if other != places[0])
        common = FormcError(
            f"The ranks are out of step: rank 0 is at {places[0]}, but rank {rank} is at "
            f"{places[rank]}. All ranks must assemble, solve, evaluate and write together. Compute "
            "a value on all of them, and only then print it on one."
        )
    common.is_on_all_ranks = True
    raise common


@contextmanager
def together(place: str) -> Iterator[None]:
    """A block whose error on any rank is raised on all."""
    try:
        yield
    except Exception as error:
        if not hasattr(error, "is_on_all_ranks"):
            meet(place, error)
        raise
    else:
        meet(place)


def _portable(error: Exception) -> Exception:
    """A copy that can be sent to the other ranks."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = FormcError(repr(error))
    copy.add_note(f"This happened on rank {comm.rank}.")
    return copy


def reduced(values: ArrayLike, operation: MPI.Op = MPI.SUM) -> Any:
    """The sum over the ranks of a number or an array."""
    result = np.array(values, float)
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result[()]


def norm(x: np.ndarray) -> float:
    """The norm of a vector of which each rank has its own entries."""
    return float(np.sqrt(reduced(np.einsum("i,i", x, x))))


def exchange(messages: dict[int, T]) -> dict[int, T]:
    """Send one message to each neighbour, and get one from each."""
    requests = [comm.isend(message, rank) for rank, message in messages.items()]
    answers = {rank: comm.recv(source=rank) for rank in messages}
    MPI.Request.waitall(requests)
    return answers


def share_cores() -> None:
    """Keep the threads of assembly and BLAS within this rank's share of the cores it may use."""
    has_affinity = hasattr(os, "sched_getaffinity")
    mine = os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    rivals = sum(bool(mine & cores) for cores in node.allgather(mine))
    node.Free()
    share = max(len(mine) // rivals, 1)
    settings.num_threads = min(settings.num_threads, share)
    threadpool_limits(min([share, *(pool["num_threads"] for pool in threadpool_info())]))
    os.environ.setdefault("OMP_NUM_THREADS", str(share))  # for libraries that load later


@atexit.register
def _leave() -> None:
    """Tell ranks that still wait for this one, say after a `sys.exit`, that it will not come."""
    while not MPI.Is_finalized():
        with suppress(Exception):
            meet("the end of the script")
            return
