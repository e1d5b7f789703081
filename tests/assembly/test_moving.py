"""After a mesh moves, all that was kept gives what a mesh built in the new place gives."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from charts import bend, mapped, shuffled_boxes
from meshing import shuffled_mesh

from formc import *
from formc.assembly import assembler
from formc.codegen.run_native import NativeKernel

MESHES = {
    "straight": lambda: shuffled_mesh(2, 4),
    "straight at first": lambda: mapped(shuffled_mesh(2, 4), lambda *x: x, 2),
    "parallelograms at first": lambda: mapped(shuffled_boxes(2, 4, jitter=0), lambda *x: x, 1),
}


def move(mesh):
    x, y = SpatialCoordinate(mesh)
    mesh.coordinates.interpolate(bend(2 * x, y + 0.2 * x * y))


def rebuilt(mesh):
    return Mesh(mesh.coordinates.copy())


def problem(mesh, degree=2):
    V = FunctionSpace(mesh, "P", degree)
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    a, L = dot(grad(u), grad(v)) * dx, x * v * dx + v * dirac((0.6, 0.6))
    return a, L, Function(V), DirichletBC(V, x * y, "on_boundary")


@pytest.mark.parametrize("kind", MESHES)
def test_a_move_needs_no_new_kernel_and_no_new_pattern(kind, monkeypatch):
    mesh = MESHES[kind]()
    a, L, _, bc = problem(mesh)
    A, _, _ = assemble(a), assemble(L), bc.values
    nodes = mesh.coordinates.values.reshape(-1, 2)
    with monkeypatch.context() as patch:
        patch.setattr(NativeKernel, "__init__", None)
        patch.setattr(assembler, "Pattern", None)
        nodes[:] = np.transpose(bend(*nodes.T + 0.1 * nodes.prod(1)))
        found = assemble(a, tensor=A).toarray(), assemble(L), bc.values
    a, L, _, bc = problem(rebuilt(mesh))
    for kept, fresh in zip(found, (assemble(a).toarray(), assemble(L), bc.values)):
        assert kept == pytest.approx(fresh, abs=1e-12)


def linear(mesh, **options):
    a, L, u, bc = problem(mesh)
    return u, LinearProblem(a, L, u, bc, **options).solve


def multigrid(mesh):
    return linear(mesh, solver=Solver("cg", preconditioner="amg", rtol=1e-12))


def nonlinear(mesh):
    a, L, u, bc = problem(mesh)
    return u, NonlinearProblem(action(a, u) + u**3 * TestFunction(u.space) * dx - L, u, bc).solve


def floating(mesh):
    a, _, u, _ = problem(mesh)
    L = TestFunction(u.space).dx(0) * dx
    return u, LinearProblem(a, L, u, ZeroMean(u.space)).solve


def stepping(scheme):
    def make(mesh):
        a, L, u, bc = problem(mesh)
        t, F = Constant(0), Dt(u) * TestFunction(u.space) * dx + action(a, u) - L
        stepper = TimeStepper(F, u, t, 1e-5, scheme, bcs=bc)

        def step():
            u.values = np.cos(np.arange(len(u.values)))
            u.values[bc.dofs] = bc.values
            stepper.advance()

        return u, step

    return make


KEPT = {f.__name__: f for f in (linear, multigrid, nonlinear, floating)}
KEPT |= {scheme: stepping(scheme) for scheme in ("backward-euler", "crank-nicolson", "rk4")}


@pytest.mark.slow
@pytest.mark.parametrize("name", KEPT)
def test_kept_solvers_follow(name):
    mesh = MESHES["straight at first"]()
    u, run = KEPT[name](mesh)
    run(), run()
    move(mesh)
    run()
    expected, run = KEPT[name](rebuilt(mesh))
    run()
    assert u.values == pytest.approx(expected.values, abs=1e-8)


def test_functions_move_with_the_mesh():
    mesh = UnitSquareMesh(3, 3)
    f = interpolate(SpatialCoordinate(mesh)[0], FunctionSpace(mesh, "P", 1))
    assert f.at((0.5, 0.5)) == pytest.approx(0.5)
    mesh.coordinates.values *= 2
    assert f.at((1.5, 0.5)) == pytest.approx(0.75)
    assert assemble(f.dx(0) * dx) == pytest.approx(2)


def test_a_mesh_shares_the_values_that_it_was_made_from():
    square = UnitSquareMesh(2, 2)
    f = interpolate(SpatialCoordinate(square), VectorFunctionSpace(square, "P", 2))
    area = 1 * dx(Mesh(f))
    f.sub(0).values[:] *= 3
    assert (assemble(area), assemble(1 * dx(square))) == pytest.approx((3, 1))


def test_an_inverting_move_is_refused_and_can_be_undone():
    mesh = UnitSquareMesh(2, 2)
    area, before = 1 * dx(mesh), mesh.coordinates.copy()
    mesh.coordinates.values[8] += 2
    with pytest.raises(MeshError, match="[Cc]ell"):
        assemble(area)
    mesh.coordinates.assign(before)
    assert assemble(area) == pytest.approx(1)


def test_coordinates_must_be_a_lagrange_function():
    mesh = UnitSquareMesh(3, 3)
    with pytest.raises(MeshError, match="vector Lagrange"):
        Mesh(interpolate(SpatialCoordinate(mesh), VectorFunctionSpace(mesh, "DG", 1)))


def test_shape_derivatives_are_refused_rather_than_zero():
    mesh = UnitSquareMesh(2, 2)
    with pytest.raises(FormError, match="shape derivatives"):
        derivative(1 * dx(mesh), mesh.coordinates)


def test_a_moved_mesh_is_freed():
    mesh = MESHES["straight at first"]()
    move(mesh)
    assemble(problem(mesh)[0])
    alive = weakref.ref(mesh)
    del mesh
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("scheme", ["backward-euler", "sdirk2", "rk4"])
def test_a_stepper_refuses_the_coordinates_and_its_remedy_shrinks_a_circle(scheme):
    mesh, t = CircleManifoldMesh(16, degree=2), Constant(0.0)
    v = TestFunction(mesh.coordinates.space)

    def flow(X):
        return TimeStepper((dot(Dt(X), v) + inner(grad(X), grad(v))) * dx, X, t, 0.002, scheme)

    with pytest.raises(FormError, match="stand still"):
        flow(mesh.coordinates)
    X = mesh.coordinates.copy()
    flow(X).run(0.1, lambda _: mesh.coordinates.assign(X))
    assert assemble(1 * dx(mesh)) == pytest.approx(2 * np.pi * np.sqrt(1 - 2 * 0.1), rel=1e-3)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize("dim", [1, 2])
def test_data_stay_at_nodes_that_are_unevenly_spaced_in_straight_cells(tmp_path, suffix, dim):
    grid = UnitIntervalMesh(2) if dim == 1 else UnitSquareMesh(2, 2, quadrilateral=True)
    graded = as_vector([s + s**2 for s in SpatialCoordinate(grid)])
    mesh = Mesh(interpolate(graded, VectorFunctionSpace(grid, "P", 2)))
    path = tmp_path / f"graded.{suffix}"
    write(path, u=interpolate(SpatialCoordinate(mesh)[0], FunctionSpace(mesh, "P", 2)))
    u = read_functions(path)["u"]
    assert errornorm(SpatialCoordinate(u.space.mesh())[0], u) < 1e-13
    assert "degree" not in repr(read_mesh(path))


@pytest.mark.parametrize("shifts", [[], [(1, 0)]])
def test_pickled_coordinates_move_their_own_mesh(shifts):
    mesh = UnitSquareMesh(3, 3).curved(2)
    mesh = mesh.periodic(*shifts) if shifts else mesh
    mesh.coordinates.values *= 2
    twin, X = pickle.loads(pickle.dumps((mesh, mesh.coordinates)))
    X.values *= 3
    assert [assemble(1 * dx(each)) for each in (mesh, twin)] == pytest.approx([4, 36])


def test_a_sphere_is_called_closed_and_not_periodic():
    with pytest.raises(MeshError, match="is closed"):
        DirichletBC(FunctionSpace(UnitIcosahedralSphereMesh(), "P", 1), 0, "on_boundary")
