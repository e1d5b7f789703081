import numpy as np
import pytest
from pytest import approx

from formc import *


def string(n=64, degree=1):
    V = FunctionSpace(IntervalMesh(n, -1, 1), "P", degree)
    return V, Function(V), TestFunction(V), DirichletBC(V, 0, "on_boundary")


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_string_lies_on_the_floor(degree, sign):
    """u'' = 8 outside the contact |x| < 1/2, whichever sign the equation is written with."""
    V, u, v, bc = string(degree=degree)
    solve(sign * (u.dx(0) * v.dx(0) + 8 * v) * dx == 0, u, bc, bounds=(-1, None))
    assert u.values.min() == -1 and u.at([0.25, 0.75]) == approx([-1, -0.75], abs=1e-10)


def test_a_linear_equation_and_an_upper_bound():
    V, u, v, bc = string()
    for load in 8 * v * dx, assemble(8 * v * dx):
        solve(TrialFunction(V).dx(0) * v.dx(0) * dx == load, u.assign(0), bc, bounds=(-np.inf, 1))
        assert u.at([0.25, 0.75]) == approx([1, 0.75], abs=1e-10)


def test_counts_grow_slowly():
    counts = []
    for n in 64, 4096:
        V, u, v, bc = string(n)
        F = (u.dx(0) * v.dx(0) + 8 * v) * dx
        counts.append(solve(F == 0, u, bc, bounds=(-1, None)).iterations)
    assert (
        counts[1] <= counts[0] + 2 * 6
    )  # two for each halving of the cells, and not twice as many


def test_a_nonlinear_problem_follows_its_bounds_and_is_complementary():
    V, u, v, bc = string()
    (x,), height = SpatialCoordinate(V.mesh()), Constant(0.1)
    F = (u.dx(0) * v.dx(0) / sqrt(1 + u.dx(0) ** 2) - 3 * sin(pi * x) * v) * dx
    problem = NonlinearProblem(F, u, bc, bounds=(-height * (1 + x**2), height))
    for value in 0.1, 0.11:
        height.assign(value)
        problem.solve()
        force, low = assemble(F, bc), interpolate(-height * (1 + x**2), V).values
        assert force.max() > 0.01 and force.min() < -0.01
        assert u.values == approx(np.clip(u.values - force, low, value), abs=1e-10)
    assert problem.solve().iterations <= 2


def test_a_body_that_only_the_bound_holds():
    mesh = UnitSquareMesh(4, 4)
    V = VectorFunctionSpace(mesh, "P", 1)
    u, v, y = Function(V), TestFunction(V), SpatialCoordinate(mesh)[1]
    F = inner(sym(grad(u)), grad(v)) * dx + 0.1 * v[1] * ds(4)
    solve(F == 0, u, ZeroMean(V.sub(0)), bounds=((None, -0.2 - y), None))
    assert errornorm(as_vector([0, -0.2 - 0.1 * y]), u) < 1e-10


def test_one_field_of_a_mixed_space():
    V, *_ = string()
    w = Function(W := V * V)
    (u, p), (v, q) = split(w), TestFunctions(W)
    F = (u.dx(0) * v.dx(0) + 8 * v + (p - 2 * u) * q) * dx
    solve(F == 0, w, DirichletBC(W.sub(0), 0, "on_boundary"), bounds=((-1, None), None))
    assert w.at(0.75) == approx([-0.75, -1.5])


def test_an_equation_without_a_root():
    """Bratu's problem beyond its fold has a solution only under a ceiling."""
    V, u, v, bc = string(16)
    F = (u.dx(0) * v.dx(0) - 5 * exp(u) * v) * dx
    solve(F == 0, u, bc, bounds=(None, 1))
    assert u.at(0.0) == 1 and u.values == approx(np.minimum(u.values - assemble(F, bc), 1))


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ((1, 0), "No value"),
        ((0,), "pair"),
        (0, "pair"),
        ((1, None), "outside"),
        ((np.nan, 1), "No value"),
    ],
)
def test_bad_bounds_change_nothing(bounds, words):
    V, u, v, bc = string(4)
    with pytest.raises(FormError, match=words):
        solve((u - 1) * v * dx == 0, u.assign(3), bc, bounds=bounds)
    assert (u.values == 3).all()


def test_dofs_must_be_values():
    u = Function(V := FunctionSpace(UnitIntervalMesh(2), "Hermite", 3))
    with pytest.raises(FormError, match="not values"):
        solve((u - 1) * TestFunction(V) * dx == 0, u, bounds=(0, None))
