"""A field keeps its digits beside one that is far larger, however the solver gets there."""

import numpy as np
import pytest
from linear_problems import relative_error
from meshing import shuffled_mesh

from formc import *

SIZES = [1e-8, 1e-25]


def pair(mesh, is_vector=False):
    V = FunctionSpace(mesh, "P", 1)
    return VectorFunctionSpace(mesh, "P", 1, 2) if is_vector else V * V


def laplacian(W, exact):
    """Two unlike equations. The first holds for linear functions, and the second for those of y."""
    u, v, x = TrialFunction(W), TestFunction(W), SpatialCoordinate(W.mesh())[0]
    a = dot(grad(u[0]), grad(v[0])) + (1e-3 + x**4) * dot(grad(u[1]), grad(v[1]))
    return a * dx, DirichletBC(W, exact, "on_boundary")


def error_of_second(w, exact):
    return relative_error(interpolate(w[1], FunctionSpace(w.space.mesh(), "P", 1)), exact)


@pytest.mark.parametrize("size", [*SIZES, 0])
@pytest.mark.parametrize("is_vector", [False, True])
@pytest.mark.parametrize(("solver", "accuracy"), [("amg", 1e-12), (Solver("cg", rtol=1e-8), 1e-5)])
def test_one_iterative_solve(size, is_vector, solver, accuracy):
    W = pair(mesh := shuffled_mesh(2, 24), is_vector)
    (x, y), w = SpatialCoordinate(mesh), Function(W)
    a, bc = laplacian(W, as_vector([300 + x, Constant(size) * y]))
    w.assign(1e-14)
    report = solve(a == 0 * TestFunction(W)[0] * dx, w, bc, solver)
    assert error_of_second(w, Constant(size) * y) <= accuracy * (size > 0)
    assert len(report.history) == report.iterations + 1


def test_a_load_that_has_shrunk_since_the_earlier_solves():
    W, k = pair(mesh := shuffled_mesh(2, 90)), Constant(1.0)
    (x, y), w = SpatialCoordinate(mesh), Function(W)
    a, bc = laplacian(W, as_vector([x, k * y]))
    problem = LinearProblem(a, 0, w, bc)
    for size in (1, 2, 3, 1e-10, 1e-18, 0):
        k.assign(size)
        problem.solve()
        assert error_of_second(w, k * y) <= 1e-11 * (size > 0)


@pytest.mark.parametrize("size", [*SIZES, 0])
def test_a_coupling_that_has_faded_since_the_factorisation(size):
    """The added term vanishes for q = k p."""
    W, k = pair(mesh := shuffled_mesh(2, 40)), Constant(1.0)
    (p, q), s, y = TrialFunctions(W), TestFunctions(W)[1], SpatialCoordinate(mesh)[1]
    a, bc = laplacian(W, as_vector([y, k * y]))
    problem = LinearProblem(a + (q - k * p) * s * dx, 0, w := Function(W), bc)
    problem.solve()
    k.assign(size)
    assert problem.solve().method == "gmres+superlu"
    assert error_of_second(w, k * y) <= 1e-12 * (size > 0)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("n", [6, 40])
def test_a_trace_species_that_reacts_with_itself(size, n):
    """With dt = 1, a uniform q / size goes from c to the root of z + z² = c."""
    W, c0 = pair(mesh := shuffled_mesh(2, n)), Constant(size)
    w, (r, s), x = Function(W), TestFunctions(W), SpatialCoordinate(mesh)[0]
    w.assign(as_vector([1, c0]))
    p, q = split(w)
    F = Dt(p) * r + (1 + p**2) * dot(grad(p), grad(r)) - x * r
    F += Dt(q) * s + 0.02 * dot(grad(q), grad(s)) + q * (q / c0) * s
    stepper, c = TimeStepper(F * dx, w, Constant(0.0), 1.0), 1.0
    for _ in range(8):
        stepper.advance()
        c = (np.sqrt(1 + 4 * c) - 1) / 2
        assert error_of_second(w, c * c0) < 1e-9


@pytest.mark.parametrize("size", [1e-12, 1e-200])
def test_a_one_way_coupling_too_weak_to_spoil_the_symmetry(size):
    W = pair(shuffled_mesh(2, 70), is_vector=True)
    u, v, w = TrialFunction(W), TestFunction(W), Function(W)
    a = inner(grad(u), grad(v)) + inner(u, v) - Constant(size) * u[0] * v[1]
    assert solve(a * dx == v[0] * dx, w, solver="direct").method in ("ldlt", "pardiso")
    assert error_of_second(w, Constant(size)) < 1e-9


@pytest.mark.parametrize("is_vector", [False, True])
def test_a_species_decays_through_the_smallest_floats(is_vector):
    W = pair(shuffled_mesh(2, 12), is_vector)
    w, v = Function(W).assign(1), TestFunction(W)
    F = inner(Dt(w), v) + inner(grad(w), grad(v)) + 1e4 * w[1] * v[1]
    TimeStepper(F * dx, w, Constant(0.0), 1.0, solver="amg").run(90)
    assert w.at((0.5, 0.5))[0] == pytest.approx(1) and abs(w.at((0.5, 0.5))[1]) < 1e-280


def test_fields_that_are_zero_but_for_rounding_cost_no_iterations():
    """Couette flow has neither a pressure nor a cross flow. Adding some changes little."""
    mesh, counts = shuffled_mesh(2, 12), []
    W, (x, y) = (
        VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1),
        SpatialCoordinate(mesh),
    )
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    for wall in (y, 0 * x), (y, x**2):
        bcs = [DirichletBC(W.sub(0), as_vector(wall), "on_boundary"), ZeroMean(W.sub(1))]
        counts.append(solve(a == 0, Function(W), bcs, Solver("minres", rtol=1e-6)).iterations)
    assert counts[0] < 1.2 * counts[1]


@pytest.mark.parametrize("size", [1e-14, 1e-25])
def test_an_obstacle_for_a_small_field(size):
    """-q'' = 32 below the obstacle 1 gives q = 8x - 16x² up to x = 1/4, exactly at the nodes."""
    W, e = pair(UnitIntervalMesh(64)), Constant(size)
    w, v = Function(W), TestFunction(W)
    F = (inner(grad(w), grad(v)) - 10 * v[0] - 32 * e * v[1]) * dx
    solve(F == 0, w, DirichletBC(W, (0, 0), "on_boundary"), bounds=(None, (0.5, size)))
    assert w.at(0.125)[1] / size == pytest.approx(0.75, abs=1e-9)


@pytest.mark.parametrize("size", [1e-12, 1e-25])
def test_newton_waits_for_a_small_component(size):
    W, e = pair(shuffled_mesh(2, 8), is_vector=True), Constant(size)
    w, v = Function(W), TestFunction(W)
    F = inner(grad(w), grad(v)) - 10 * v[0] + ((w[1] / e) ** 2 * w[1] - 1000 * e) * v[1]
    solve(F * dx == 0, w, DirichletBC(W, as_vector([0, 10 * e]), "on_boundary"))
    assert error_of_second(w, 10 * e) < 1e-10
