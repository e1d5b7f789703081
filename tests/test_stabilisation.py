import math

import mpmath
import numpy as np
import pytest
from meshing import shuffled_mesh

from formc import *


def transport(u, v, b, kappa):
    return (kappa * inner(grad(u), grad(v)) + inner(dot(grad(u), b), v)) * dx


def test_the_parameter_is_the_optimal_one_at_every_peclet_number(backend):
    mesh = UnitIntervalMesh(4)
    b, kappa, h = Constant(0.0), Constant(1.0), 1 / 8
    tau = stabilisation_parameter(FunctionSpace(mesh, "P", 2), b, kappa) * dx
    for peclet in (1e-12, 1e-4, 0.0999, 0.1001, 1, 19, 21, 1e3, 1e30):
        b.assign(-2 * peclet / h)
        with mpmath.workdps(60):
            expected = float(h * h / 4 * (mpmath.coth(peclet) - 1 / mpmath.mpf(peclet)) / peclet)
        assert assemble(tau) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("given", [float, Constant])
def test_the_parameter_has_finite_limits(given):
    V = FunctionSpace(UnitIntervalMesh(2), "P", 1)

    def tau(b, kappa, **options):
        return assemble(stabilisation_parameter(V, given(b), given(kappa), **options) * dx)

    assert tau(0, 3) == pytest.approx(0.5**2 / 36)
    assert tau(5, 0) == pytest.approx(0.5 / 10)
    assert tau(0, 0) == 0
    assert tau(5, 0, reaction=7, dt=0.1) == pytest.approx(1 / math.hypot(20, 7, 20))


@pytest.mark.parametrize("method", [supg, galerkin_least_squares, artificial_diffusion])
def test_nodal_values_are_exact_in_one_dimension(method):
    mesh = UnitIntervalMesh(10)
    V, kappa = FunctionSpace(mesh, "P", 1), Constant(1.0)
    u, v, uh, x = TrialFunction(V), TestFunction(V), Function(V), mesh.points[:, 0]
    F = transport(u, v, as_vector([1]), kappa) - v * dx
    for k in (10, 0.05, 1e-3, 1e-9):
        kappa.assign(k)
        solve(F + method(F, 1, kappa) == 0, uh, DirichletBC(V, 0, "on_boundary"))
        exact = x - (np.exp((x - 1) / k) - np.exp(-1 / k)) / -np.expm1(-1 / k)
        assert uh.values == pytest.approx(exact, abs=1e-13)


def test_the_terms_are_those_of_the_textbook():
    mesh = shuffled_mesh(2, 2)
    mesh.mark_cells("left", lambda x: x[0] < 0.5)
    V = FunctionSpace(mesh, "P", 2)
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    b, kappa, tau = as_vector([y, 1]), 1 + x, CellDiameter(mesh)
    c = interpolate(conditional(x < 0.5, 3, 0), FunctionSpace(mesh, "DG", 0))
    a = transport(u, v, b, kappa) + 3 * u * v * dx("left") + u * v * ds

    def L(w):
        return -div(kappa * grad(w)) + dot(b, grad(w)) + c * w

    for found, expected in [
        (supg(a, b, tau=tau), L(u) * dot(b, grad(v))),
        (galerkin_least_squares(a, b, tau=tau), L(u) * L(v)),
        (artificial_diffusion(a, b, tau=tau), b**2 * dot(grad(u), grad(v))),
        (artificial_diffusion(a, b, tau=tau, crosswind=False), dot(b, grad(u)) * dot(b, grad(v))),
    ]:
        assert abs(assemble(found) - assemble(tau * expected * dx)).max() < 1e-11


@pytest.mark.parametrize("method", [supg, galerkin_least_squares])
def test_a_solution_in_the_space_is_reproduced_in_3d(method):
    mesh = shuffled_mesh(3, 2)
    V = FunctionSpace(mesh, "P", 2)
    u, v, (x, y, z) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    b, kappa, exact = as_vector([1 + y, -x, 2]), (1 + z) / 10, x * y + z**2
    f = dot(b, grad(exact)) - div(kappa * grad(exact))
    F, uh = transport(u, v, b, kappa) - f * v * dx, Function(V)
    solve(F + method(F, b, kappa) == 0, uh, DirichletBC(V, exact, "on_boundary"))
    assert errornorm(exact, uh) < 1e-13


@pytest.mark.parametrize("method", [supg, galerkin_least_squares, artificial_diffusion])
def test_verify_finds_only_artificial_diffusion_inconsistent(method):
    mesh = UnitSquareMesh(4, 4)
    V, (x, y) = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    b, kappa = Constant((1, 0.5), "b"), Constant(1e-6, "κ")
    a = transport(TrialFunction(V), TestFunction(V), b, kappa)
    report = verify(
        a + method(a, b, kappa),
        sin(pi * x) * exp(y),
        pde=lambda u: dot(b, grad(u)) - kappa * div(grad(u)),
        refinements=2,
    )
    assert report.passed == (report.rates["L2"] > 2.5) == (method is not artificial_diffusion)
    assert "τ(b, κ)" in str(method(a, b, kappa))


def test_time_derivatives_are_part_of_the_residual():
    mesh = shuffled_mesh(1, 5)
    V, t, (x,) = FunctionSpace(mesh, "P", 2), Constant(0.0), SpatialCoordinate(mesh)
    exact, b, v = x**2 * (1 + t), as_vector([2]), TestFunction(V)
    u = Function(V)
    F = transport(u, v, b, 0.01) + (Dt(u) - x**2 - (4 * x - 0.02) * (1 + t)) * v * dx
    for term in (supg(F, b, 0.01), galerkin_least_squares(F, b, 0.01, u=u)):
        t.assign(0)
        u.interpolate(exact)
        TimeStepper(F + term, u, t, 0.1, bcs=DirichletBC(V, exact, (1, 2))).run(0.3)
        assert errornorm(exact, u) < 1e-12


@pytest.mark.parametrize("kappa", [0.0, 0.01])
def test_the_jacobian_is_right_when_the_velocity_is_the_unknown(kappa):
    V = FunctionSpace(UnitIntervalMesh(6), "P", 1)
    u, v = Function(V), TestFunction(V)
    F = transport(u, v, as_vector([u]), kappa) - v * dx
    term = galerkin_least_squares(F, u, kappa, u=u)
    jacobian, direction = derivative(term, u), np.cos(np.arange(7))
    assert np.isfinite(assemble(jacobian).data).all()  # at rest
    start = np.array([0.002, 0.005, 0.1, 0.3, 1, 9, 20])
    residuals = []
    for step in (1e-7, -1e-7):
        u.values = start + step * direction
        residuals.append(assemble(term))
    difference = (residuals[0] - residuals[1]) / 2e-7
    assert assemble(jacobian) @ direction == pytest.approx(difference, rel=1e-4, abs=1e-6)


def test_one_field_of_a_mixed_nonlinear_form():
    mesh = shuffled_mesh(2, 2)
    W = FunctionSpace(mesh, "P", 1) * VectorFunctionSpace(mesh, "P", 2)
    w, (q, v) = Function(W), TestFunctions(W)
    w.values = np.random.default_rng(0).normal(size=W.dim())
    p, u = w.subfunctions
    F = transport(u, v, u, 0.1) - (p * div(v) + q * div(u)) * dx
    R = grad(u) * u + grad(p) - 0.1 * div(grad(u))
    Lv = grad(v) * u + grad(u) * v - 0.1 * div(grad(v))
    for found, weight in [
        (supg(F, u, tau=1, field=1), grad(v) * u),
        (galerkin_least_squares(F, u, tau=1, field=1, u=w), Lv),
    ]:
        assert assemble(found) == pytest.approx(assemble(dot(R, weight) * dx), abs=1e-9)


def test_mistakes():
    mesh = UnitSquareMesh(1, 1)
    V = FunctionSpace(mesh, "P", 1)
    u, v, f, b = TrialFunction(V), TestFunction(V), Function(V), (1, 0)
    a, mixed = u * v * dx, inner(TrialFunction(V * V), TestFunction(V * V)) * dx
    for mistake, message in [
        (lambda: supg(u * v, b, 1), "no measure"),
        (lambda: supg(f * dx, b, 1), "with a test function"),
        (lambda: supg(u * v * ds, b, 1), "term in dx"),
        (lambda: supg(a, b), "either the diffusion"),
        (lambda: supg(a, b, 1, tau=1), "not both"),
        (lambda: supg(a, 1, 1), "vector with 2 components"),
        (lambda: supg(a, grad(u), 1), "write the form with a Function"),
        (lambda: supg(a, b, Constant(-1.0)), "must not be negative"),
        (lambda: supg(a, b, Identity(2)), "needs a scalar"),
        (lambda: supg(mixed, b, 1), "field= a number from 0 to 1"),
        (lambda: supg(a, b, 1, field=1), "field= a number from 0 to 0"),
        (lambda: galerkin_least_squares(f * v * dx, b, 1), "as u="),
        (lambda: artificial_diffusion(f * v * dx, b, 1, u=Function(V)), "as u="),
        (lambda: stabilisation_parameter(V * V, b, 1), r"W.sub\(i\)"),
        (lambda: stabilisation_parameter(V, b, 1, dt=0), "divided by zero"),
    ]:
        with pytest.raises(FormError, match=message):
            mistake()
