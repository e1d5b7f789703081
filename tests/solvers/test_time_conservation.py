"""Dt(g) conserves g, whatever g is made of."""

import numpy as np
import pytest

from formc import *

R = 3**0.5 / 6
GAUSS = ButcherTableau([[1 / 4, 1 / 4 - R], [1 / 4 + R, 1 / 4]], [1 / 2, 1 / 2])
TRAPEZOID = ButcherTableau([[0, 0], [1 / 2, 1 / 2]], [1 / 2, 1 / 2])
IMPLICIT = ["backward-euler", "crank-nicolson", "implicit-midpoint", "bdf2", "sdirk2", "radau3"]
ALL = [*IMPLICIT, 0.7, "forward-euler", "rk4", GAUSS, TRAPEZOID]

# Each takes up 5 of latent heat at about T = 0.52.
ENTHALPIES = {
    "kink": lambda T: T + 5 * min_value(max_value((T - 0.52) / 0.05, 0), 1),
    "jump": lambda T: T + conditional(T > 0.52, 5, 0),
    "sign": lambda T: T + 2.5 * (1 + sign(T - 0.52)),
    "steep": lambda T: T + 2.5 * (1 + tanh((T - 0.52) / 0.02)),
}


def cases(schemes, quick):
    return [s if s in quick else pytest.param(s, marks=pytest.mark.slow) for s in schemes]


def rod(n=2):
    V = FunctionSpace(UnitIntervalMesh(n), "P", 1)
    return Function(V), TestFunction(V), Constant(0.0), SpatialCoordinate(V.mesh())[0]


@pytest.mark.parametrize("scheme", cases(ALL, ["bdf2", "rk4", GAUSS]))
def test_a_smooth_quantity_gains_exactly_what_is_put_in(scheme):
    u, v, t, x = rod(4)
    u.interpolate(1 + x)
    g = (1 + t * x) * (u + u**3)
    first = assemble(g * dx)
    stepper = TimeStepper((Dt(g) * v + u.dx(0) * v.dx(0) / 50 - 3 * x * v) * dx, u, t, 0.15, scheme)
    stepper.run(1)
    assert assemble(g * dx) - first == pytest.approx(1.5, rel=1e-9)


@pytest.mark.parametrize("kind", cases(ENTHALPIES, ["kink", "jump"]))
@pytest.mark.parametrize("scheme", cases(ALL, ["backward-euler"]))
def test_melting_takes_its_latent_heat(scheme, kind):
    T, v, t, _ = rod()
    F = (Dt(ENTHALPIES[kind](T)) * v + T.dx(0) * v.dx(0) / 100 - 10 * v) * dx
    stepper = TimeStepper(F, T, t, 0.1, scheme)
    stepper.run(0.3)
    assert T.values == pytest.approx(0.53, abs=0.02)
    stepper.run(1)
    assert T.values == pytest.approx(5, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_a_melting_front_moves_as_in_neumanns_solution(scheme):
    # The front is at 2 λ √t, where λ exp(λ²) erf(λ) √π = 1, and T = 1 - erf(x / 2√t) / erf(λ).
    T, v, t, x = rod(60)
    F = (Dt(T + conditional(T > 0, 1, 0)) * v + T.dx(0) * v.dx(0)) * dx(scheme="vertex")
    TimeStepper(F, T, t, 0.01, scheme, DirichletBC(T.space, 1, 1)).run(0.3)
    exact = max_value(1 - erf(x / (2 * 0.3**0.5)) / erf(0.6200626), 0)
    assert errornorm(exact, T) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("cold", [0, 273])
def test_a_plate_melts_unevenly_and_loses_no_heat(cold):
    V, t = FunctionSpace(UnitSquareMesh(10, 10), "P", 1), Constant(0.0)
    T, v, (x, _) = Function(V).assign(cold), TestFunction(V), SpatialCoordinate(V.mesh())
    enthalpy = T + conditional(ge(T, Constant(cold + 0.5)), 5, 0)
    TimeStepper((Dt(enthalpy) * v + dot(grad(T), grad(v)) - 20 * x * v) * dx, T, t, 0.1).run(0.8)
    assert assemble(enthalpy * dx) - cold == pytest.approx(8, abs=1e-5)


@pytest.mark.parametrize("scheme", cases(ALL, ["sdirk2"]))
def test_a_jump_in_time_is_not_stepped_over(scheme):
    u, v, t, _ = rod()
    TimeStepper((Dt(u) - Dt(conditional(t > 0.43, 2, 0))) * v * dx, u, t, 0.1, scheme).run(1)
    assert u.values == pytest.approx(2, abs=1e-12)


@pytest.mark.parametrize("scheme", cases(ALL, ["bdf2", "crank-nicolson"]))
def test_data_that_change_between_steps_have_a_rate(scheme):
    u, v, t, _ = rod()
    u.assign(1)
    density, g = u.copy(), Constant(0.0)
    stepper = TimeStepper((Dt(density * u) - Dt(g)) * v * dx, u, t, 0.1, scheme)
    stepper.run(0.2)
    for n in (2, 3, 4):
        density.assign(n), g.assign(n**2)
        stepper.advance()
        assert u.values == pytest.approx((1 + n**2) / n)
    stepper.run(1)
    assert u.values == pytest.approx(17 / 4)
    # A new run, from another time, starts with the data as they are.
    t.assign(0), u.assign(1), density.assign(7)
    stepper.advance()
    assert u.values == pytest.approx(1)


def test_data_have_a_second_rate_too():
    u, v, t, _ = rod()
    base = Constant(0.0)
    stepper = TimeStepper(Dt(u - base, 2) * v * dx, u, t, 0.01)
    stepper.run(1, lambda t: base.assign(t**2))
    assert u.values == pytest.approx(1, abs=0.04)
    assert stepper.velocity.values == pytest.approx(2, abs=0.04)


@pytest.mark.parametrize("scheme", cases(["newmark", "leapfrog", "bdf2", "rk4"], ["newmark"]))
def test_a_momentum_is_conserved(scheme):
    u, v, t, _ = rod()
    stepper = TimeStepper((Dt(Dt(u) / sqrt(1 - Dt(u) ** 2)) - 1) * v * dx, u, t, 0.25, scheme)
    stepper.run(0.75)
    assert stepper.velocity.values == pytest.approx(0.6, abs=1e-9)  # 0.6 / 0.8 = 0.75


@pytest.mark.slow
@pytest.mark.parametrize("scheme, order", [("rk4", 4), (GAUSS, 4), ("radau3", 3), ("sdirk2", 2)])
def test_a_rate_with_a_factor_keeps_the_order(scheme, order):
    u, v, t, _ = rod(1)
    exact, errors = 1 + sin(2 * t), []

    def form(w):
        return ((1 + w + t) * Dt(w**3) + w**2 * Dt(w) + w) * v * dx

    stepper = TimeStepper(form(u) - form(exact), u, t, 1, scheme)
    for n in (32, 64):
        t.assign(0), u.assign(1), stepper.dt.assign(0.5 / n)
        stepper.run(0.5)
        errors.append(errornorm(exact, u))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def test_rates_that_cannot_be_known_are_not_passed_over():
    u, v, t, x = rod()
    with pytest.warns(FormcWarning, match="jump in the value"):
        TimeStepper(Dt(u - conditional(t > 1, 1, 0), 2) * v * dx, u, t, 0.1)
    stepper = TimeStepper(Dt(u - x) * v * dx, u, t, 0.1)
    stepper.advance()
    u.space.mesh().coordinates.values *= 2
    with pytest.raises(FormError, match="mesh has moved"):
        stepper.advance()
    with pytest.raises(FormError, match="its order"):
        Dt(u, t)
