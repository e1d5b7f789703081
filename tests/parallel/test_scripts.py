"""Whole scripts: the example, jobs that fail, and what a serial user imports."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from formc import FormcError, UnitIntervalMesh, distribute

EXAMPLE = Path(__file__).parents[2] / "examples" / "distributed_poisson.py"
START = """
import sys
from mpi4py import MPI
from formc import *
rank = MPI.COMM_WORLD.rank
"""
MESH = "x, = SpatialCoordinate(distribute(UnitIntervalMesh(8)))\n"


def test_the_example_ends_with_the_same_line_on_any_number_of_ranks(mpiexec):
    jobs = [mpiexec(1, EXAMPLE), mpiexec(2, EXAMPLE, PETSC_OPTIONS="-ksp_type minres")]
    assert [job.returncode for job in jobs] == [0, 0], jobs
    assert "cg+gamg" in jobs[0].stdout and "minres+gamg" in jobs[1].stdout
    (line,) = {job.stdout.splitlines()[-1] for job in jobs}
    unknowns, error = re.fullmatch(r"(\d+) unknowns, L2 error (\d\.\d{4}e-\d\d)", line).groups()
    assert int(unknowns) == 25**3
    assert float(error) < (1 / 12) ** 3


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (MESH + "if rank: raise ValueError('only here')\nMPI.COMM_WORLD.barrier()", "only here"),
        (MESH + "if rank: sys.exit('giving up')\nnorm(x)", "giving up"),
        (MESH + "if rank == 0: print(norm(x))", "rank 1 is at the end of the script"),
        ("distribute(None if rank else read_mesh('absent.msh'))", "absent.msh"),
    ],
    ids=["exception", "exit", "call on one rank", "before distribute"],
)
def test_trouble_on_one_rank_ends_the_job(mpiexec, tmp_path, script, message):
    (tmp_path / "script.py").write_text(START + script)
    job = mpiexec(2, "script.py", cwd=tmp_path, MPIEXEC_TIMEOUT="60")
    assert job.returncode == 1
    assert message in job.stderr


def test_a_serial_solve_imports_nothing_parallel():
    script = (
        "import sys; from formc import *; distribute\n"
        "project(1, FunctionSpace(UnitIntervalMesh(2), 'P', 1))\n"
        "print([m for m in sys.modules if m.startswith(('formc.parallel', 'mpi4py', 'petsc4py'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_without_the_extra_distribute_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(FormcError, match=r"\[mpi\]"):
        distribute(UnitIntervalMesh(4))
