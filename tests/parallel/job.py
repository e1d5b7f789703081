"""Run the named problems and checks on all ranks. Each rank saves its results as it goes."""

import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

import checks
import problems
from mpi4py import MPI

from formc import FormcWarning, distribute

warnings.simplefilter("error", FormcWarning)
comm, results = MPI.COMM_WORLD, {}


def spread(mesh, partition=None):
    return distribute(mesh, partition and partial(partition, size=comm.size))


for name in sys.argv[1:]:
    is_problem = hasattr(problems, name)
    results[name] = getattr(problems, name)(spread) if is_problem else getattr(checks, name)()
    Path(f"rank{comm.rank}.pickle").write_bytes(pickle.dumps(results))
