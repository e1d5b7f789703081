"""Constraints, multipliers and accelerations."""

import numpy as np
import pytest

from formc import *

ORDERS = {"newmark": 2, "backward-euler": 1, "bdf2": 2, "sdirk2": 2, "radau3": 3, "rk4": 4}
FIRST_ORDER = {"crank-nicolson": 2} | dict(list(ORDERS.items())[1:])
STEPS = {"bdf2": 64}  # Its error on the circle changes sign at about 10 steps.


def cases(schemes, *quick):
    return [s if s in quick else pytest.param(s, marks=pytest.mark.slow) for s in schemes]


def scalars(count):
    V = FunctionSpace(UnitIntervalMesh(1), "DG", 0)
    W = MixedFunctionSpace([V] * count)
    return Function(W), TestFunctions(W), Constant(0.0)


def observed_orders(stepper, w, t, exact, constraint, has_velocity=False, steps=16):
    """The order of each unknown after a very short last step. The constraint must always hold."""
    errors = []

    def check(_):
        assert abs(assemble(constraint * dx)) < 1e-9

    for n in (steps, 2 * steps):
        t.assign(0), w.interpolate(exact), stepper.dt.assign(0.5 / n)
        if has_velocity:
            stepper.velocity = diff(as_vector(exact), t)
        stepper.run(0.5 + 1e-9, check)
        errors.append(abs(w.values - w.copy().interpolate(exact).values))
    return np.log2(errors[0] / errors[1])


def bead(t):
    """A motion on a circle that grows, the circle's equation, and a multiplier."""
    radius, angle = 1 + t**2 / 2 + sin(t) / 3, 0.3 + t + t**2
    return radius * cos(angle), radius * sin(angle), radius**2, 2 + cos(3 * t)


@pytest.mark.parametrize("scheme", cases(FIRST_ORDER, "sdirk2"))
def test_a_curved_moving_constraint_on_first_order_equations(scheme):
    w, (a, b, c), t = scalars(3)
    (x, y, p), (X, Y, square, P) = split(w), bead(t)
    G = x**2 + y**2 - square
    F = (Dt(x - X) + p * x - P * X) * a + (Dt(y - Y) + p * y - P * Y + x - X) * b + G * c
    found = observed_orders(TimeStepper(F * dx, w, t, 1, scheme), w, t, (X, Y, P), G)
    assert (found > FIRST_ORDER[scheme] - 0.3).all(), found


@pytest.mark.slow
@pytest.mark.parametrize("scheme", cases([*ORDERS, "leapfrog"], "newmark"))
def test_a_curved_moving_constraint_on_second_order_equations(scheme):
    w, (a, b, c), t = scalars(3)
    (x, y, p), (X, Y, square, P) = split(w), bead(t)
    G = x**2 + y**2 - square
    F = (Dt(x - X, 2) + p * x - P * X) * a + (Dt(y - Y, 2) + p * y - P * Y) * b + G * c
    stepper, steps = TimeStepper(F * dx, w, t, 1, scheme), STEPS.get(scheme, 16)
    found = observed_orders(stepper, w, t, (X, Y, P), G, True, steps)
    assert (found > ORDERS.get(scheme, 2) - 0.3).all(), found


@pytest.mark.slow
@pytest.mark.parametrize("scheme", cases(FIRST_ORDER, "crank-nicolson"))
def test_the_same_written_with_velocities_is_right_or_refused(scheme):
    w, (a, b, e, f, c), t = scalars(5)
    (x, y, u, v, p), (X, Y, square, P) = split(w), bead(t)
    U, V, G = diff(X, t), diff(Y, t), x**2 + y**2 - square
    F = (Dt(x) - u) * a + (Dt(y) - v) * b + G * c
    F += (Dt(u - U) + p * x - P * X) * e + (Dt(v - V) + p * y - P * Y) * f
    if scheme in ("crank-nicolson", "rk4", "sdirk2"):
        with pytest.raises(SolverError, match="'bdf2' or 'radau3'"):
            TimeStepper(F * dx, w, t, 1, scheme)
    else:
        stepper, steps = TimeStepper(F * dx, w, t, 1, scheme), STEPS.get(scheme, 16)
        found = observed_orders(stepper, w, t, (X, Y, U, V, P), G, steps=steps)
        assert (found > FIRST_ORDER[scheme] - 0.3).all(), found


@pytest.mark.parametrize("scheme", cases(ORDERS, "newmark"))
def test_the_pressure_in_a_shaken_incompressible_solid(scheme):
    mesh, t = UnitSquareMesh(2, 2), Constant(0.0)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w, (v, q), (x, y) = Function(W), TestFunctions(W), SpatialCoordinate(mesh)
    (u, p), errors = split(w), []
    U, P = as_vector([x * x, -2 * x * y]) * sin(2 * t + 1), (x - 0.5) * cos(t)
    F = dot(Dt(u - U, 2), v) + inner(grad(u - U), grad(v)) / 9 - (p - P) * div(v) - q * div(u)
    bcs = [DirichletBC(W.sub(0), U, "on_boundary"), ZeroMean(W.sub(1))]
    stepper = TimeStepper(F * dx, w, t, 1, scheme, bcs)
    for n in (16, 32):
        t.assign(0), u.interpolate(U), stepper.dt.assign(0.5 / n)
        stepper.velocity = (diff(U, t), 0)
        stepper.run(0.5 + 1e-8)
        errors.append(errornorm(P, p))
    assert errors[1] < max(errors[0] / 2 ** (ORDERS[scheme] - 0.3), 1e-11), errors


@pytest.mark.parametrize("scheme", cases(["crank-nicolson", "radau3"], "crank-nicolson"))
def test_one_field_meets_two_scalar_constraints(scheme):
    mesh, t = UnitIntervalMesh(4), Constant(0.0)
    R, (x,) = FunctionSpace(mesh, "R", 0), SpatialCoordinate(mesh)
    W = FunctionSpace(mesh, "P", 1) * R * R
    w, (v, r, s) = Function(W), TestFunctions(W)
    u, p, q = split(w)
    exact = sin(t) + x * t**2
    F = (Dt(u) - p - q * x) * v + (u - exact) * (r + x * s)
    TimeStepper(F * dx, w, t, 0.3, scheme).run(1)
    assert errornorm(exact, u) < 1e-12
    assert w.values[-2:] == pytest.approx([np.cos(1), 2])


@pytest.mark.parametrize("scheme", cases(["crank-nicolson", "implicit-midpoint", 0.6], 0.6))
@pytest.mark.parametrize("mass", ["in places", "on the boundary", "of a sum"])
@pytest.mark.parametrize("start", ["balanced", "unbalanced"])
def test_a_singular_mass_is_stepped_from_a_balanced_state(scheme, mass, start):
    mesh, t = UnitIntervalMesh(4), Constant(0.0)
    V, (x,) = VectorFunctionSpace(mesh, "P", 2, dim=2), SpatialCoordinate(mesh)
    u, v = Function(V), TestFunction(V)
    exact = as_vector([x**2, x]) * (1 + t)
    e, bump = u - exact, max_value(x - 0.5, 0) * (1 - x)
    rate, massless = {
        "in places": (conditional(x < 0.5, 1, 0) * dot(Dt(e), v) * dx, [bump, 0]),
        "on the boundary": (dot(Dt(e), v) * ds, [bump, 0]),
        "of a sum": (Dt(sum(e)) * sum(v) * dx, [bump, -bump]),
    }[mass]
    u.interpolate(exact + (start == "unbalanced") * as_vector(massless))
    F = rate + inner(grad(e), grad(v)) * dx
    with pytest.warns(FormcWarning, match="may oscillate"):
        TimeStepper(F, u, t, 0.1, scheme, DirichletBC(V, exact, 1)).run(0.3)
    assert errornorm(exact, u) < (1e-12 if start == "balanced" else 1e-7)


@pytest.mark.parametrize("bump", [0, 1])
def test_newmark_moves_a_mass_on_a_massless_spring(bump):
    mesh, t = UnitIntervalMesh(4), Constant(0.0)
    V, (x,) = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)
    u, v = interpolate(x + bump * x * (1 - x), V), TestFunction(V)
    F = Dt(u, 2) * v * ds(2) + dot(grad(u), grad(v)) * dx
    with pytest.warns(FormcWarning, match="may oscillate"):
        TimeStepper(F, u, t, 0.1, bcs=DirichletBC(V, 0, 1)).run(1)
    # The trapezoidal rule turns the phase by 2 atan(dt / 2) in a step.
    assert errornorm(x * np.cos(20 * np.arctan(0.05)), u) < 1e-8


@pytest.mark.filterwarnings("ignore::formc.FormcWarning")
def test_a_restart_with_a_singular_mass_ends_where_the_unbroken_run_does():
    V, t = FunctionSpace(UnitIntervalMesh(4), "P", 1), Constant(0.0)
    u, v = Function(V), TestFunction(V)
    F = Dt(u) * v * ds + (dot(grad(u), grad(v)) - t**2 * v) * dx
    first, second = (TimeStepper(F, u, t, 0.1, "implicit-midpoint") for _ in range(2))
    first.run(0.3)
    saved = first.state
    first.run(0.6)
    unbroken, second.state = u.copy(), saved
    second.run(0.6)
    assert errornorm(unbroken, u) < 1e-13


@pytest.mark.filterwarnings("ignore::formc.FormcWarning")
def test_a_singular_mass_is_refused_by_a_scheme_that_would_blow_up():
    V = FunctionSpace(UnitIntervalMesh(4), "P", 1)
    u, v = Function(V), TestFunction(V)
    F = Dt(u) * v * ds + (dot(grad(u), grad(v)) - v) * dx
    with pytest.raises(SolverError, match="singular.*'sdirk2'"):
        TimeStepper(F, u, Constant(0.0), 0.1, 0.4).advance()


def test_the_acceleration_gives_the_reaction_with_inertia():
    # A unit mass, all of which is moved as t³, takes the force 6 t.
    V, t = FunctionSpace(UnitIntervalMesh(1), "P", 1), Constant(0.0)
    u, v = Function(V), TestFunction(V)
    F = (Dt(u, 2) * v + u.dx(0) * v.dx(0)) * dx
    stepper = TimeStepper(F, u, t, 0.3, bcs=DirichletBC(V, t**3, "on_boundary"))
    reaction, forces = (stepper.acceleration * v + u.dx(0) * v.dx(0)) * dx, []
    stepper.run(1, lambda t: forces.append(assemble(reaction).sum() - 6 * t))
    assert forces == pytest.approx([0] * 4, abs=1e-12)
    with pytest.raises(AttributeError):
        stepper.acceleration = 0


def test_the_acceleration_belongs_to_the_present_state():
    w, (v,), t = scalars(1)
    stepper = TimeStepper((Dt(w, 2) + 2 * Dt(w) + w**3 - t) * v * dx, w, t, 0.1, "rk4")
    w.assign(2), stepper.velocity.assign(3), t.assign(1)
    assert stepper.acceleration.values == pytest.approx(-13)
    t.assign(2)
    assert stepper.acceleration.values == pytest.approx(-12)
    assert not hasattr(TimeStepper(Dt(w) * v * dx, w, t, 0.1), "acceleration")
