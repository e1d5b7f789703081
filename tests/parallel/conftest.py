import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

TESTS = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def mpiexec():
    """A function that runs Python on some local ranks, and returns the finished process."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=search)
    missing = [name for name in ("mpi4py", "petsc4py", "pymetis") if not find_spec(name)]
    if missing := missing + ["mpiexec"] * (not launcher):
        stop = pytest.fail if os.environ.get("FORMC_REQUIRE_MPI") == "1" else pytest.skip
        stop(f"needs the mpi extra; missing: {', '.join(missing)}")

    def run(ranks, *arguments, cwd=None, **variables):
        environment = os.environ | {
            "PYTHONPATH": str(TESTS),
            "MPIEXEC_TIMEOUT": "400",
            # There may be more ranks than cores, so a rank that waits must not spin.
            "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
            "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "50",
            "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        }
        return subprocess.run(
            [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)],
            cwd=cwd,
            env=environment | variables,
            capture_output=True,
            text=True,
            timeout=420,
        )

    return run
