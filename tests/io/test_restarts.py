"""Checkpoints together with partial fields, moving meshes and chosen steps."""

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc import *


@pytest.fixture(autouse=True)
def quick_kernels(default_settings):
    settings.backend = "numpy"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.npz"


def halved(mesh):
    mesh.mark_cells("right", lambda x: x[0] > 0.5)
    mesh.mark_cells(1, lambda x: x[0] < 0.5)
    return mesh


def hybrid():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5]]
    return Mesh(points, {quadrilateral: [[0, 1, 2, 3]], triangle: [[1, 4, 2]]}).refine()


MESHES = {
    "intervals": lambda: UnitIntervalMesh(4),
    "triangles": lambda: shuffled_mesh(2, 2),
    "tetrahedra": lambda: shuffled_mesh(3, 2),
    "hexahedra": lambda: UnitCubeMesh(4, 1, 1, hexahedral=True).periodic((1, 0, 0)),
    "hybrid": hybrid,
}


@pytest.mark.parametrize("kind", MESHES)
def test_fields_on_regions_facets_and_points_come_back(kind, path):
    mesh = halved(MESHES[kind]())
    regions = [dx("right"), dx(1), dS(between=(1, "right")), dS]
    regions += [ds] * (kind != "intervals")
    spaces = [FunctionSpace(mesh, f, k, on=on) for on in regions for f, k in [("P", 2), ("DG", 0)]]
    spaces += [FunctionSpace(mesh, "R", 0, on=dx(1)), FunctionSpace(mesh, "P", 2)]
    spaces += [FunctionSpace(mesh, "DGT", k) for k in (0, 1, 2)]
    spaces += [TensorFunctionSpace(mesh, "Quadrature", 3, on=on) for on in (None, dx(1))]
    if mesh.dim > 1:
        spaces.append(FunctionSpace(mesh, "N1curl", 1, on=dx(1)))
    w = Function(MixedFunctionSpace(spaces))
    w.values = np.random.default_rng(0).normal(size=w.space.dim())
    write_checkpoint(path, w=w)
    found = read_checkpoint(path)["w"]
    assert found.space.fields == w.space.fields
    assert found.values.tobytes() == w.values.tobytes()
    assert Function(w.space).assign(found).values.tobytes() == w.values.tobytes()


def test_nan_on_a_region_is_reported_there_alone(path):
    f = Function(FunctionSpace(halved(UnitIntervalMesh(4)), "DG", 0, on=dx("right")))
    f.values[-1] = np.nan
    with pytest.warns(FormcWarning, match="NaN at 1 of 4 cells"):
        write_checkpoint(path, f=f)


def test_a_region_that_has_grown_is_refused_on_writing(path):
    mesh = halved(UnitIntervalMesh(4))
    f = Function(FunctionSpace(mesh, "P", 1, on=dx("right")))
    mesh.mark_cells("right", lambda x: x[0] > 0.25)
    with pytest.raises(FormcError, match="has grown"):
        write_checkpoint(path, f=f)
    assert not path.exists()


def test_one_tag_on_other_cells_is_not_copied():
    one, other = UnitIntervalMesh(4), UnitIntervalMesh(4)
    one.mark_cells("a", lambda x: x[0] < 0.5)
    other.mark_cells("a", lambda x: x[0] > 0.5)
    f, g = (Function(FunctionSpace(mesh, "DG", 0, on=dx("a"))) for mesh in (one, other))
    with pytest.raises(FormcError):
        g.assign(f.assign(1))


def heat(scheme=None):
    mesh = UnitIntervalMesh(6)
    u, t = Function(FunctionSpace(mesh, "P", 1)), Constant(0.0)
    u.interpolate(sin(pi * SpatialCoordinate(mesh)[0]))
    v = TestFunction(u.space)
    F = (Dt(u) * v + dot(grad(u), grad(v)) - cos(9 * t) * v) * dx
    return TimeStepper(F, u, t, 0.01, scheme, DirichletBC(u.space, 0, "on_boundary")), u


def test_a_moved_mesh_is_restored_by_its_coordinates(path):
    stepper, u = heat()
    mesh = u.space.mesh()
    mesh.coordinates.values[:] **= 2
    write_checkpoint(path, **stepper.state)
    state, (stepper, fresh) = read_checkpoint(path), heat()
    with pytest.raises(FormError, match="another position"):
        stepper.state = state
    fresh.space.mesh().coordinates.assign(state["u"].space.mesh().coordinates)
    stepper.state = state
    assert np.array_equal(fresh.space.mesh().points, mesh.points)
    assert np.array_equal(fresh.values, u.values)


@pytest.mark.parametrize(("scheme", "tol"), [(None, 1e-3), ("bdf2", 1e-2), ("bdf2", None)])
def test_a_run_stopped_in_its_callback_takes_the_same_steps(scheme, tol, path):
    (stepper, unbroken), times, later = heat(scheme), [], []

    def keep(time):
        times.append(time)
        if len(times) == 7:
            write_checkpoint(path, **stepper.state)

    stepper.run(0.5, keep, tol=tol)
    stepper, u = heat(scheme)
    stepper.state = read_checkpoint(path)
    stepper.run(0.5, later.append, tol=tol)
    assert later == times[7:] and np.array_equal(u.values, unbroken.values)


def test_a_complex_run_and_a_complex_field_on_a_region(path):
    def schroedinger():
        mesh = halved(UnitIntervalMesh(6))
        u = interpolate(exp(3j * SpatialCoordinate(mesh)[0]), FunctionSpace(mesh, "P", 1))
        v = TestFunction(u.space)
        F = (inner(Dt(u), v) + 1j * inner(grad(u), grad(v))) * dx
        return TimeStepper(F, u, Constant(0.0), 0.01, "bdf2"), u

    stepper, unbroken = schroedinger()
    stepper.run(0.03)
    part = interpolate(unbroken, FunctionSpace(unbroken.space.mesh(), "P", 2, on=dx(1)))
    write_checkpoint(path, part=part, **stepper.state)
    stepper.run(0.06)
    stepper, u = schroedinger()
    stepper.state = state = read_checkpoint(path)
    stepper.run(0.06)
    assert np.array_equal(u.values, unbroken.values)
    assert np.array_equal(state["part"].values, part.values) and part.values.imag.any()
