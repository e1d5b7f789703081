"""Real jobs on one to four ranks. A launch is slow, so each runs many problems."""

import pickle
import xml.etree.ElementTree as ElementTree
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from parallel.checks import CHECKS
from parallel.problems import CORE, OTHERS

HERE = Path(__file__).parent
JOBS = {1: CORE, 2: CORE + CHECKS, 3: CORE + OTHERS, 4: CORE}
METHODS = {
    "poisson": "cg+gamg",
    "inner_rank": "cg+gamg",
    "interior_penalty": "cg+gamg",
    "elasticity": "cg+gamg",
    "advection": "gmres+gamg",
    "stokes": "gmres+fieldsplit",
    "unsteady_stokes": "gmres+fieldsplit",
    "stokes_by_lu": "fgmres+lu",
    "stokes_by_petsc_options": "fgmres+fieldsplit",
    "helmholtz": "fgmres+lu",
    "darcy": "gmres+fieldsplit",
    "newton_with_zero_mean": "newton(gmres+gamg)",
}


@pytest.fixture(scope="module")
def job(mpiexec, tmp_path_factory):
    """The folder of the job on some ranks, and what each of them returned for one task."""

    @cache
    def launch(ranks):
        folder = tmp_path_factory.mktemp(f"ranks{ranks}")
        names = [task.__name__ for task in JOBS[ranks]]
        return folder, mpiexec(ranks, HERE / "job.py", *names, cwd=folder)

    def outcome(ranks, name):
        folder, process = launch(ranks)
        saved = [pickle.loads(path.read_bytes()) for path in folder.glob("rank*.pickle")]
        found = [results[name] for results in saved if name in results]
        assert len(found) == ranks, process.stderr
        return folder, found

    return outcome


def whole(mesh, partition=None):
    return mesh


@cache
def serial(problem):
    return problem(whole)


@pytest.mark.parametrize(
    ("ranks", "problem"), [(n, task) for n in JOBS for task in JOBS[n] if task not in CHECKS]
)
def test_every_rank_gets_the_serial_answer(job, ranks, problem):
    for found in job(ranks, problem.__name__)[1]:
        for name, expected in serial(problem).items():
            if name == "method":
                assert found[name] == METHODS[problem.__name__]
            elif name == "error":
                assert found[name] < 1e-9
            else:
                rtol = 1e-2 if name == "rough limit" else 1e-8
                np.testing.assert_allclose(found[name], expected, rtol, err_msg=name)


@pytest.mark.parametrize("check", CHECKS)
def test_on_two_ranks(job, check):
    job(2, check.__name__)


def test_vtk_reads_the_pieces_as_one_grid(job):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    def read(path):
        reader = vtkXMLPUnstructuredGridReader()
        reader.SetFileName(str(path))
        reader.Update()
        return reader.GetOutput()

    folder, _ = job(2, "files_are_written")
    grid = read(folder / "out" / "u.pvtu")
    x, y, z = vtk_to_numpy(grid.GetPoints().GetData()).T
    at_points, in_cells = grid.GetPointData(), grid.GetCellData()
    assert vtk_to_numpy(at_points.GetArray("a<b")) == pytest.approx(x * y)
    assert vtk_to_numpy(at_points.GetArray("flux")) == pytest.approx(np.c_[y, x, z])
    assert vtk_to_numpy(in_cells.GetArray("area")) == pytest.approx([1 / 32] * 32)
    assert np.bincount(vtk_to_numpy(in_cells.GetArray("cell_tags"))).tolist() == [16, 0, 0, 2, 14]
    assert vtk_to_numpy(in_cells.GetArray("tag 4")).sum() == 16

    steps = list(ElementTree.parse(folder / "series.pvd").iter("DataSet"))
    assert [step.get("timestep") for step in steps] == ["0.0", "0.5"]
    assert read(folder / steps[1].get("file")).GetNumberOfCells() == 32
