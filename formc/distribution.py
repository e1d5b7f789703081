"""The entry to `formc.parallel`, which is imported only when a mesh is distributed."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

from formc.extras import require
from formc.mesh import Mesh
from formc.mesh.ranks import Partition

if TYPE_CHECKING:
    from formc.parallel.mesh import DistributedMesh

IS_LAUNCHED = "PMI_RANK" in os.environ or "PMIX_RANK" in os.environ


def distribute(
    mesh: Mesh | Callable[[], Mesh] | None, partition: Partition = None
) -> DistributedMesh:
    """Share a mesh among the ranks of `mpiexec`, and return this rank's part, with its tags.

    Only the argument of rank 0 counts, so the others may pass None. A function that returns the
    mesh is called on rank 0 alone: `distribute(lambda: read_mesh("engine.msh"))`.

    METIS splits the cells, unless `partition` gives the rank of each: as an array, or as a function
    of their midpoints x, of shape (dim, n). The result's `comm` is the mpi4py communicator.

    All ranks must then make the same calls to formc. An uncaught error on one ends the job.
    """
    return parallel().distribute(mesh, partition)


def parallel() -> ModuleType:
    """The package `formc.parallel`, or an error that says what it needs."""
    require("mpi4py.MPI", "mpi")
    _end_job_on_error()
    for module in ("petsc4py.PETSc", "pymetis", "threadpoolctl"):
        require(module, "mpi")
    return require("formc.parallel", "mpi")


@cache
def _end_job_on_error() -> None:
    """Left alone, a failed rank waits in MPI_Finalize for others that are waiting for it."""
    show = sys.excepthook

    def abort(*error: Any) -> None:
        MPI = sys.modules.get("mpi4py.MPI")
        if not MPI or not MPI.Is_initialized() or MPI.Is_finalized() or MPI.COMM_WORLD.size == 1:
            show(*error)
            return
        try:
            sys.stdout.flush()
            if MPI.COMM_WORLD.rank:
                time.sleep(2)  # If rank 0 has failed too, its message is enough.
            print(f"Error on rank {MPI.COMM_WORLD.rank}:", file=sys.stderr)
            show(*error)
            sys.stderr.flush()
            time.sleep(0.3)  # The launcher drops output that it has not yet passed on.
        finally:
            MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort


# Under a launcher, rank 0 may fail to make the mesh and never get as far as `distribute`.
if IS_LAUNCHED:
    _end_job_on_error()
