"""Singular systems are refused and named, consistent or not, by every method and in any units."""

import importlib.util

import numpy as np
import pytest
from linear_problems import elasticity, maxwell, scalar, stokes
from meshing import shuffled_mesh

from formc import *

pytestmark = pytest.mark.parametrize(
    "solver",
    [
        "superlu",
        "amg",
        "gmres",
        pytest.param(
            "pardiso",
            marks=pytest.mark.skipif(
                not importlib.util.find_spec("pypardiso"), reason="pypardiso is not installed"
            ),
        ),
    ],
)


def assert_refused(a, bcs, solver, message):
    V = a.arguments[1].space
    w, any_function = Function(V), Function(V)
    w.values[:] = 7
    any_function.values[:] = np.random.default_rng(0).standard_normal(V.dim())
    consistent, inconsistent = action(a, any_function), inner(any_function, TestFunction(V)) * dx
    for L in (consistent, inconsistent, 0):
        with pytest.raises(SolverError, match=f"singular.*{message}"):
            solve(a == L, w, bcs, solver)
    assert (w.values == 7).all()


@pytest.mark.parametrize(
    ("size", "options"),
    [(1, {}), (1e-6, {"diffusion": 1e11}), (1e4, {"diffusion": 1e-15}), (1, {"advection": 3})],
)
def test_pure_neumann(solver, size, options):
    mesh = shuffled_mesh(2, 12)
    a = scalar(Mesh(mesh.points * size, mesh.cells), **options).a
    assert_refused(a, None, solver, "pure Neumann.*ZeroMean")


@pytest.mark.parametrize("viscosity", [1, 1e21])
def test_enclosed_flow(solver, viscosity):
    a, _, (walls, _), _ = stokes(shuffled_mesh(2, 8), viscosity)
    assert_refused(a, walls, solver, r"field 1 \(P1\).*enclosed flow.*ZeroMean")


@pytest.mark.parametrize("dim", [2, 3])
def test_elastic_bodies_that_can_move(solver, dim):
    a = elasticity(shuffled_mesh(dim, 4), 1, mu=8e10, lam=1e11).a
    V = a.arguments[1].space
    slides = DirichletBC(V.sub(0), 0, 1)
    turns = [DirichletBC(V.sub(0), 0, 3), DirichletBC(V.sub(1), 0, 1)]
    for bcs in (None, slides, turns, ZeroMean(V)):
        assert_refused(a, bcs, solver, "floating elastic body")


def equal_order(n):
    mesh = UnitSquareMesh(n, n)
    W = VectorFunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "P", 1)
    return W, *TrialFunctions(W), *TestFunctions(W), DirichletBC(W.sub(0), (0, 0), "on_boundary")


def test_an_unstable_pair(solver):
    W, u, p, v, q, walls = equal_order(6)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    assert_refused(a, [walls, ZeroMean(W.sub(1))], solver, "inf-sup.*P1-P1")


def test_a_field_that_the_form_leaves_out(solver):
    _, u, p, v, q, walls = equal_order(6)
    a = inner(grad(u), grad(v)) * dx
    assert_refused(a, walls, solver, "49 equations for field 1 .* are empty")
    assert_refused(a - p * div(v) * dx, walls, solver, "49 equations for field 1 .* are empty")
    assert_refused(a - q * div(u) * dx, walls, solver, "49 unknowns of field 1 .* in no equation")


def test_cells_that_the_form_leaves_out(solver):
    mesh = UnitSquareMesh(4, 4)
    mesh.mark_cells("left", lambda x: x[0] < 0.5)
    V = FunctionSpace(mesh, "P", 1)
    a = TrialFunction(V) * TestFunction(V) * dx("left")
    assert_refused(a, None, solver, "10 of the 25 equations .* are empty")


@pytest.mark.parametrize("problem", [scalar, elasticity])
def test_a_loose_triangle(solver, problem):
    main = shuffled_mesh(2, 42)
    points = np.r_[main.points, [[2, 0], [3, 0], [2, 1]]]
    mesh = Mesh(points, np.r_[main.cells, [len(main.points) + np.arange(3)]])
    mesh.mark_boundary("wall", lambda x: x[0] == 0)
    a = problem(mesh, 1).a
    V = a.arguments[1].space
    bc = DirichletBC(V, Function(V), "wall")
    assert_refused(a, bc, solver, "piece that is not joined")


def test_a_constraint_given_twice(solver):
    a = scalar(shuffled_mesh(2, 4)).a
    V = a.arguments[1].space
    assert_refused(a, [ZeroMean(V), ZeroMean(V)], solver, "given twice")


def test_curl_curl_alone(solver):
    a, _, bcs, _ = maxwell(shuffled_mesh(2, 4), reaction=0)
    assert_refused(a, bcs, solver, "mass term beside curl-curl")


def test_zero_mean_warns_when_it_changes_the_equation(solver):
    V = FunctionSpace(shuffled_mesh(2, 6), "P", 3)
    u, v, x, w = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh())[0], Function(V)
    a = dot(grad(u), grad(v)) * dx
    solve(a == (x - 0.5) * v * dx, w, ZeroMean(V), solver)
    assert errornorm(x**2 / 4 - x**3 / 6 - 1 / 24, w) < 1e-13
    with pytest.warns(FormcWarning, match="uniform source of -1 "):
        solve(a == v * dx, w, ZeroMean(V), solver)
