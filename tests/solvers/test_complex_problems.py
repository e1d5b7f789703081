import pickle

import meshio
import numpy as np
import pytest
import scipy.linalg
import sympy
from pytest import approx
from scipy.sparse.linalg import spsolve

from formc import *

slow = pytest.mark.slow


def arguments(V):
    return TrialFunction(V), TestFunction(V), Function(V, "u", dtype=complex)


@pytest.mark.parametrize(
    "space",
    [
        lambda: FunctionSpace(UnitSquareMesh(2, 2), "P", 2),
        pytest.param(lambda: FunctionSpace(UnitDiskMesh(2, degree=2), "P", 2), marks=slow),
        lambda: FunctionSpace(UnitSquareMesh(2, 2, quadrilateral=True), "N1curl", 1),
        lambda: VectorFunctionSpace(m := UnitSquareMesh(2, 1), "P", 1) * FunctionSpace(m, "RT", 1),
    ],
)
def test_assembly_is_linear_in_the_parts(space):
    V = space()
    u, v, w = arguments(V)
    random = np.random.default_rng(0)
    w.values = random.random(V.dim()) + 1j * random.random(V.dim())
    k = Constant(2 - 1j)
    mass, boundary = inner(u, v) * dx, inner(grad(u), grad(v)) * ds
    a = k * mass + boundary
    A, M, B = assemble(a), assemble(mass), assemble(boundary)
    k.assign(3j)
    assert assemble(a, tensor=A) is A and abs(A - 3j * M - B).max() < 1e-12
    assert assemble(inner(w, v) * dx) == approx(M @ w.values)
    assert norm(w) ** 2 == approx(np.vdot(w.values, M @ w.values))
    assert project(w, V).values == approx(w.values)
    assert interpolate(1j * w, V).values == approx(1j * w.values)


def test_a_plane_wave_through_impedance_ends():
    u, v, uh = arguments(FunctionSpace(UnitIntervalMesh(50), "P", 2))
    a = (inner(grad(u), grad(v)) - 25 * inner(u, v)) * dx - 5j * inner(u, v) * ds
    solve(a == inner(-10j, v) * ds(1), uh)
    assert uh.at([0.5, 1.0, 2.0], fill=7) == approx([np.exp(2.5j), np.exp(5j), 7], abs=1e-5)
    assert norm(uh, "Linf") == approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("solver", "drift", "method"),
    [
        ("direct", 0, "ldlt"),
        ("direct", 1, "lu"),
        pytest.param("gmres", 0, "gmres+amg", marks=slow),
        pytest.param("cg", None, "cg+amg", marks=slow),
    ],
)
def test_solvers_agree_with_scipy(solver, drift, method):
    V = FunctionSpace(UnitSquareMesh(90, 90), "P", 1)
    u, v, uh = arguments(V)
    a = inner(grad(u), grad(v)) * dx
    if drift is None:  # Hermitian
        a += 1j * (u.dx(0) * v - u * v.dx(0)) * dx
    else:
        a += (drift * u.dx(0) - (30 + 5j) * u) * v * dx
    bc = DirichletBC(V, lambda x: np.exp(1j * x[0]), "on_boundary")
    assert solve(a == v * dx, uh, bc, solver).method == method
    assert uh.values == approx(spsolve(*assemble_system(a, v * dx, bc)), abs=1e-9)


def test_oscillating_stokes_flow_with_conditions_on_parts():
    mesh = UnitSquareMesh(3, 3)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W, dtype=complex)
    x, y = SpatialCoordinate(mesh)
    flow, pressure = as_vector([1j * y**2, (1 + 1j) * x]), (2 - 1j) * (x - 0.5)
    a = (3j * inner(u, v) + inner(grad(u), grad(v)) - p * div(v) - div(u) * q) * dx
    L = inner(3j * flow - div(grad(flow)) + grad(pressure), v) * dx
    bcs = [DirichletBC(W.sub(0).sub(k), flow[k], "on_boundary") for k in (0, 1)]
    solve(a == L, w, [*bcs, ZeroMean(W.sub(1))])
    assert errornorm((flow, pressure), w) < 1e-11
    assert w.sub(0).sub(1).at((0.5, 0.2)) == approx(0.5 + 0.5j)


def test_newton_without_a_complex_derivative():
    V = FunctionSpace(mesh := UnitIntervalMesh(8), "P", 2)
    _, v, u = arguments(V)
    (x,) = SpatialCoordinate(mesh)
    exact = 1 + 1j * x**2
    source = -2j + (1 + 1j) * abs(exact) ** 2 * exact
    F = (inner(grad(u), grad(v)) + ((1 + 1j) * abs(u) ** 2 * u - source) * v) * dx(degree=8)
    assert solve(F == 0, u, DirichletBC(V, exact, "on_boundary")).iterations < 8
    assert errornorm(exact, u) < 1e-10


@pytest.mark.parametrize("scheme", ["crank-nicolson", pytest.param("radau3", marks=slow)])
def test_schroedinger_turns_the_phase_and_keeps_the_norm(scheme):
    V = FunctionSpace(mesh := UnitIntervalMesh(16), "P", 3)
    _, v, u = arguments(V)
    (x,), t = SpatialCoordinate(mesh), Constant(0.0)
    exact = exp(1j * (2 * x - 5 * t))  # of i u' = -u'' + |u|² u
    F = (1j * Dt(u) * v - inner(grad(u), grad(v)) - abs(u) ** 2 * u * v) * dx
    stepper = TimeStepper(F, u.interpolate(exact), t, 0.005, scheme, DirichletBC(V, exact, (1, 2)))
    stepper.run(0.1)
    assert errornorm(exact, u) < 1e-4
    state = stepper.state
    stepper.run(0.12)
    stepper.state = state
    assert state["u"].dtype is complex and errornorm(exact, u) < 1e-4


@slow
def test_a_complex_oscillator():
    _, v, u = arguments(V := FunctionSpace(UnitIntervalMesh(1), "P", 1))
    velocity, t = Function(V, dtype=complex).assign(2j), Constant(0.0)
    stepper = TimeStepper((Dt(u, 2) + 4 * u) * v * dx, u.assign(1), t, 0.01, velocity=velocity)
    stepper.run(1.0, tol=1e-6)
    found = [f.at(0.5) for f in (u, stepper.velocity, stepper.acceleration)]
    assert found == approx(np.exp(2j) * np.array([1, 2j, -4]), rel=1e-3)


@pytest.mark.parametrize("n", [10, 120])
@pytest.mark.parametrize(("loss", "near"), [(0, None), (20j, 100 + 5j)])
def test_eigenvalues_agree_with_lapack(n, loss, near):
    V = FunctionSpace(mesh := UnitIntervalMesh(n), "P", 1)
    u, v, _ = arguments(V)
    (x,) = SpatialCoordinate(mesh)
    a, m = (inner(u.dx(0) - 2j * u, v.dx(0) - 2j * v) + loss * x * u * v) * dx, u * v * dx
    values, modes = eigensolve(a, m, 3, DirichletBC(V, 0, "on_boundary"), near)
    A, M = (assemble(form).toarray()[1:-1, 1:-1] for form in (a, m))
    every = scipy.linalg.eigvals(A, M)
    assert values == approx(np.sort(every[np.argsort(abs(every - (near or 0)))[:3]]))
    assert np.iscomplexobj(values) == bool(loss)
    for value, mode in zip(values, modes):
        assert A @ mode.values[1:-1] == approx(value * M @ mode.values[1:-1], abs=1e-8)
        assert norm(mode) == approx(1)


def test_files_keep_both_parts(tmp_path):
    V = FunctionSpace(mesh := UnitSquareMesh(2, 2), "P", 1)
    u = Function(V, "u", dtype=complex).interpolate(lambda x: x[0] + 2j * x[1])
    write(tmp_path / "u.vtu", u)
    grid = meshio.read(tmp_path / "u.vtu")
    assert grid.point_data["u_real"] == approx(grid.points[:, 0])
    assert grid.point_data["u_imag"] == approx(2 * grid.points[:, 1])
    write_checkpoint(tmp_path / "u.npz", u=u, k=Constant((1j, 2)), mesh=mesh)
    for back in (
        read_checkpoint(tmp_path / "u.npz"),
        pickle.loads(pickle.dumps({"u": u, "k": Constant((1j, 2))})),
    ):
        assert (back["u"].values == u.values).all() and back["k"].values.tolist() == [1j, 2]


@slow
def test_pictures(tmp_path):
    pytest.importorskip("matplotlib")
    u, v, w = arguments(FunctionSpace(UnitSquareMesh(2, 2), "P", 1))
    assert [ax.get_title() for ax in plot(w.assign(1j), save=tmp_path / "u.png")] == [
        "Re u",
        "Im u",
    ]
    plot(1j * u * v * dx, save=tmp_path / "a.png")


def test_exact_element_matrices():
    V = FunctionSpace(interval, "P", 1)
    u, v, k = TrialFunction(V), TestFunction(V), Constant(1j, "k")
    compiled = compile_form((u.dx(0) * v.dx(0) + 6 * k * u * v) * dx)
    expected = sympy.Matrix([[1, -1], [-1, 1]]) + (1 + 2 * sympy.I) * sympy.Matrix([[2, 1], [1, 2]])
    assert compiled.element_matrix([0, 1], values={k: 1 + 2j}) == expected.expand()
    assert "def form_imag_dx" in compiled.source("textbook") and "imag" in repr(compiled)


@slow
@pytest.mark.parametrize(("sign", "passes"), [(1, True), (-1, False)])
def test_verify_finds_a_wrong_impedance(sign, passes):
    u, v, _ = arguments(FunctionSpace(mesh := UnitSquareMesh(4, 4), "P", 1))
    x, y = SpatialCoordinate(mesh)
    a = (inner(grad(u), grad(v)) - (2 + 1j) * u * v) * dx - sign * 2j * u * v * ds
    report = verify(
        a,
        exp(1j * x) * cos(y),
        lambda u: -div(grad(u)) - (2 + 1j) * u,
        dirichlet=1,
        flux=lambda u, n: dot(grad(u), n) - 2j * u,
    )
    assert report.passed == passes, report
    assert len(strong_form(a).pde()) == 2


def test_a_singular_problem_is_not_taken_for_an_elastic_body():
    u, v, uh = arguments(FunctionSpace(UnitSquareMesh(2, 2), "P", 1))
    with pytest.raises(SolverError, match="up to a constant"):
        solve((1 + 1j) * inner(grad(u), grad(v)) * dx == v * dx, uh)


@slow
def test_verify_measures_the_order_in_time_without_damping():
    _, v, u = arguments(FunctionSpace(mesh := UnitIntervalMesh(4), "P", 1))
    (x,), t = SpatialCoordinate(mesh), Constant(0.0, "t")
    F = (1j * Dt(u) * v - inner(grad(u), grad(v))) * dx
    report = verify(F, exp(1j * (2 * x - t)), lambda u: 1j * Dt(u) + div(grad(u)))
    assert report.passed, report


@pytest.mark.parametrize("k", [1, 1 + 1j])
def test_a_complex_neumann_problem_is_not_taken_for_an_elastic_body(k):
    V = FunctionSpace(UnitSquareMesh(4, 4), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    with pytest.raises(SolverError, match="pure Neumann"):
        solve(k * dot(grad(u), grad(v)) * dx == 1j * v * dx, Function(V, dtype=complex))
