"""Orders of convergence in time. Each solution lies in its space, so all error is the scheme's."""

import numpy as np
import pytest
import scipy.special

from formc import *

R = 3**0.5 / 6
TABLEAUX = {
    "gauss4": ButcherTableau([[1 / 4, 1 / 4 - R], [1 / 4 + R, 1 / 4]], [1 / 2, 1 / 2]),
    "heun3": ButcherTableau([[0, 0, 0], [1 / 3, 0, 0], [0, 2 / 3, 0]], [1 / 4, 0, 3 / 4]),
    "trapezoid": ButcherTableau([[0, 0], [1 / 2, 1 / 2]], [1 / 2, 1 / 2], [0, 1]),
}
ORDERS = {
    "backward-euler": 1,
    "forward-euler": 1,
    0.7: 1,
    "crank-nicolson": 2,
    "implicit-midpoint": 2,
    "sdirk2": 2,
    "bdf2": 2,
    "radau3": 3,
    "rk4": 4,
    "trapezoid": 2,
    "heun3": 3,
    "gauss4": 4,
}
WAVE_ORDERS = {"newmark": 2, "leapfrog": 2, "bdf2": 2, "sdirk2": 2, "radau3": 3, "rk4": 4}


def orders(F, u, t, exact, scheme, bcs, velocity=None, wobble=0.0, steps=8):
    """The observed order of each Function in `exact`, with steps that differ by ±`wobble`."""
    stepper = TimeStepper(F, u, t, 1, TABLEAUX.get(scheme, scheme), bcs, velocity=velocity)
    errors = []
    for n in (steps, 2 * steps):
        t.assign(0.25)
        for f, value in exact:
            f.interpolate(value)
        for i in range(n):
            stepper.dt = (1 + wobble * (-1) ** i) * 0.25 / n
            stepper.advance()
        errors.append([np.abs(f.copy().interpolate(e).values - f.values).max() for f, e in exact])
    return np.log2(np.divide(*errors))


def line():
    mesh = UnitIntervalMesh(2)
    V, t = FunctionSpace(mesh, "P", 2), Constant(0.0)
    (x,) = SpatialCoordinate(mesh)
    exact = exp(t) * (1 + x) + x**2 * sin(2 * t)
    return Function(V), TestFunction(V), t, x, exact, DirichletBC(V, exact, 1)


@pytest.mark.parametrize("scheme", ORDERS)
def test_with_time_in_mass_stiffness_source_and_boundary(scheme):
    u, v, t, x, exact, bc = line()

    def form(w):
        return (Dt((2 + x * t) * w) * v + (1 + t) / 20 * w.dx(0) * v.dx(0)) * dx

    found = orders(form(u) - form(exact), u, t, [(u, exact)], scheme, bc, wobble=0.3)
    assert found == pytest.approx(ORDERS[scheme], abs=0.2)


@pytest.mark.parametrize("scheme", [s for s in ORDERS if s != 0.7 and s not in TABLEAUX])
def test_nonlinear_in_mass_stiffness_and_reaction(scheme):
    u, v, t, x, exact, bc = line()

    def form(w):
        return (Dt(w + w**2) * v + w / 20 * w.dx(0) * v.dx(0) + w**2 * v) * dx

    found = orders(form(u) - form(exact), u, t, [(u, exact)], scheme, bc)
    assert found == pytest.approx(ORDERS[scheme], abs=0.2)


@pytest.mark.parametrize("scheme", WAVE_ORDERS)
def test_damped_nonlinear_wave_with_changing_steps(scheme):
    u, v, t, x, exact, bc = line()
    velocity = u.copy()

    def form(w):
        return (((1 + t) * Dt(Dt(w)) + Dt(w) + w**2) * v + w.dx(0) * v.dx(0) / 4) * dx

    wanted = [(u, exact), (velocity, diff(exact, t))]
    found = orders(form(u) - form(exact), u, t, wanted, scheme, bc, velocity, wobble=0.3)
    assert found == pytest.approx(WAVE_ORDERS[scheme], abs=0.25)


@pytest.mark.parametrize(
    "scheme, is_nonlinear",
    [
        (scheme, False)
        for scheme in ORDERS
        if scheme not in (0.7, "forward-euler", "heun3", "trapezoid")
    ]
    + [("bdf2", True)],
)
def test_velocity_and_pressure_of_an_enclosed_flow(scheme, is_nonlinear):
    mesh, t = UnitSquareMesh(2, 2), Constant(0.0)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w, (v, q), (x, y) = Function(W), TestFunctions(W), SpatialCoordinate(mesh)
    u, p = split(w)
    flow, pressure = as_vector([y**2 * exp(2 * t), x**2 * sin(3 * t)]), (x - y) * cos(t)

    def form(u, p):
        rate = Dt(u) + grad(u) * u if is_nonlinear else Dt(u)
        return (dot(rate, v) + inner(grad(u), grad(v)) / 50 - p * div(v)) * dx

    F = form(u, p) - form(flow, pressure) - q * div(u) * dx
    bcs = [DirichletBC(W.sub(0), flow, "on_boundary"), ZeroMean(W.sub(1))]
    found = orders(F, w, t, [(u, flow), (p, pressure)], scheme, bcs)
    assert found == pytest.approx(ORDERS[scheme], abs=0.25)
    assert np.abs(assemble(q * div(u) * dx)).max() < 1e-13
    assert abs(assemble(p * dx)) < 1e-13


@pytest.mark.parametrize("scheme", ["crank-nicolson", "sdirk2"])
def test_mixed_heat_equation_with_a_flux_that_has_no_rate(scheme):
    mesh, t = UnitIntervalMesh(2), Constant(0.0)
    W = FunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "DG", 1)
    w, (tau, v), (x,) = Function(W), TestFunctions(W), SpatialCoordinate(mesh)
    sigma, u = split(w)
    flux, exact = (1 + x**2) * exp(t), x * sin(2 * t)

    def form(sigma, u):
        return (20 * sigma * tau - u * tau.dx(0) + (Dt(u) + sigma.dx(0)) * v) * dx

    F, bc = form(sigma, u) - form(flux, exact), DirichletBC(W.sub(0), flux, 1)
    found = orders(F, w, t, [(sigma, flux), (u, exact)], scheme, bc)
    assert found == pytest.approx(ORDERS[scheme], abs=0.25)


def test_a_pendulum_keeps_its_length_and_its_period():
    V, t = FunctionSpace(UnitIntervalMesh(1), "DG", 0), Constant(0.0)
    w, (a, b, c) = Function(V * V * V), TestFunctions(V * V * V)
    x, y, tension = split(w)
    x.assign(1)
    F = (Dt(Dt(x)) + tension * x) * a + (Dt(Dt(y)) + tension * y + 1) * b + (x**2 + y**2 - 1) * c
    quarter = scipy.special.ellipk(0.5)
    TimeStepper(F * dx, w, t, quarter / 20, "rk4").run(quarter)
    assert w.values == pytest.approx([0, -1, 3], abs=1e-4)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "sdirk2", "bdf2", "radau3"])
def test_moving_boundary_values_cost_no_order_on_a_stiff_problem(scheme):
    mesh, t = UnitIntervalMesh(100), Constant(0.0)
    V, (x,) = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    u, v, exact = Function(V), TestFunction(V), (1 + x**2) * exp(2 * t)
    F = (Dt(u - exact) * v + dot(grad(u - exact), grad(v))) * dx
    found = orders(F, u, t, [(u, exact)], scheme, DirichletBC(V, exact, "on_boundary"), steps=16)
    assert found == pytest.approx(ORDERS[scheme], abs=0.2)
