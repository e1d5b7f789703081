"""A checkpoint from some number of ranks, read on others."""

from pathlib import Path

import numpy as np
import pytest

from formc import *

ROOT = Path(__file__).parents[2]
COMMON = """
import numpy as np
from formc import *

def fields(mesh):
    x, y = SpatialCoordinate(mesh)
    W = VectorFunctionSpace(mesh, "P", 3) * FunctionSpace(mesh, "RT", 2)
    return Function(W, ("u", "q")).interpolate((as_vector([y * y, y]), as_vector([y, 1])))

def whole():
    square = UnitSquareMesh(3, 3, quadrilateral=True)
    return {"disk": UnitDiskMesh(2, degree=2).refine([0]), "boxes": square.periodic((1, 0))}

def prepare(meshes):
    meshes["disk"].coordinates.values *= 2
    for mesh in meshes.values():
        mesh.mark_cells("upper", lambda x: x[1] > 0.6)
    return {key: fields(mesh) for key, mesh in meshes.items()}
"""
WRITE = """
named = prepare({key: distribute(mesh) for key, mesh in whole().items()})
points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0]]
hybrid = Mesh(points, {triangle: [[1, 4, 2]], quadrilateral: [[0, 1, 2, 3]]}).refine()
hybrid = distribute(hybrid, lambda x: 1 * (x[0] > 1))
named["hybrid"] = fields(hybrid)
write("hybrid.vtu", named["hybrid"])
write_checkpoint("2.npz", t=Constant(0.1), **named)
"""
REWRITE = """
state = read_checkpoint("2.npz")
assert state["disk"].space.local_dim() < state["disk"].space.dim()
for key in "disk", "boxes", "hybrid":
    assert errornorm(fields(state[key].space.mesh()), state[key]) < 1e-13
write_checkpoint("3.npz", **state)
"""


def test_two_ranks_write_three_read_and_one_reads_that(mpiexec, tmp_path):
    for ranks, script in (2, WRITE), (3, REWRITE):
        job = mpiexec(ranks, "-c", COMMON + script, cwd=tmp_path, PYTHONPATH=str(ROOT))
        assert job.returncode == 0, job.stderr
    with np.load(tmp_path / "2.npz") as two, np.load(tmp_path / "3.npz") as three:
        assert list(two) == list(three)
        assert all(two[key].tobytes() == three[key].tobytes() for key in two)
    assert read_functions(tmp_path / "hybrid.pvtu")["u"].at([1.2, 0.5]) == pytest.approx(
        [0.25, 0.5]
    )
    exec(COMMON, common := {})
    state = read_checkpoint(tmp_path / "3.npz", distributed=False)
    for key, w in common["prepare"](common["whole"]()).items():
        mesh, again = w.space.mesh(), state[key].space.mesh()
        assert state[key].values == pytest.approx(w.values, abs=1e-13)
        assert np.array_equal(again.tagged_cells("upper"), mesh.tagged_cells("upper"))
        assert np.array_equal(again.refine().points, mesh.refine().points)
