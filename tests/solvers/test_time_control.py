"""Steps that are chosen by their error, stable steps, guesses and restarts."""

import math
import warnings

import numpy as np
import pytest

from formc import *


def cases(schemes, *quick):
    return [s if s in quick else pytest.param(s, marks=pytest.mark.slow) for s in schemes]


def ode(equation, start, dt, scheme=None, **options):
    V, t = FunctionSpace(UnitIntervalMesh(1), "DG", 0), Constant(0.0)
    u = Function(V).assign(start)
    return TimeStepper(equation(u, t) * TestFunction(V) * dx, u, t, dt, scheme, **options), u, t


@pytest.mark.parametrize("scheme", cases([None, "bdf2", "crank-nicolson", "radau3", "rk4"], None))
@pytest.mark.parametrize("unit", [1, 1e-12])
def test_the_error_follows_the_tolerance_in_any_units(scheme, unit):
    # A fast transient, and then u = sin t.
    size = Constant(unit)
    stepper, u, t = ode(lambda u, t: Dt(u) + 50 * (u - size * sin(t)) - size * cos(t), 0, 1, scheme)
    for tol in (1e-3, 1e-5):
        t.assign(0), u.assign(size), stepper.dt.assign(1)
        times, errors = [0], []

        def record(now, times=times, errors=errors):
            times.append(now)
            errors.append(u.values[0] / unit - math.sin(now) - math.exp(-50 * now))

        stepper.run(2, record, tol=tol)
        assert times[-1] == 2 and np.abs(errors).max() < 2 * tol
        assert np.diff(times).max() > 3 * times[1]


def test_a_field_that_starts_from_zero_needs_no_absolute_tolerance():
    stepper, u, _ = ode(lambda u, t: Dt(u) - 3 * t**2, 0, 0.5, "backward-euler")
    stepper.run(1, tol=1e-2)
    assert u.values[0] == pytest.approx(1, abs=0.05)


def test_a_failed_solve_is_tried_again():
    stepper, u, t = ode(lambda u, t: Dt(u) - u**2, 1, 5, "radau3")
    stepper.run(0.9, tol=1e-5)
    assert u.values[0] == pytest.approx(10, rel=1e-4)


@pytest.mark.slow
def test_a_blow_up_ends_the_run():
    stepper, u, t = ode(lambda u, t: Dt(u) - u**2, 1, 0.1, "radau3")
    with pytest.raises(SolverError, match="blow up"):
        stepper.run(2, tol=0.01)
    assert float(t) == pytest.approx(1, abs=0.01) and u.values[0] > 1e6


def test_a_wave_keeps_its_phase_and_shows_its_steps(capsys):
    stepper, u, _ = ode(lambda u, t: Dt(u, 2) + u, 1, 1)
    stepper.run(2, tol=1e-5, progress=True)
    assert u.values[0] == pytest.approx(math.cos(2), abs=1e-4)
    assert "t = 2, dt = " in capsys.readouterr().err


def test_a_fluid_at_rest_is_not_resolved_down_to_its_rounding_errors():
    mesh, t = UnitSquareMesh(2, 2), Constant(0.0)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w, (v, q), times = Function(W), TestFunctions(W), []
    u, p = split(w)
    F = (dot(Dt(u), v) + inner(grad(u), grad(v)) - p * div(v) - q * div(u) + 9.81 * v[1]) * dx
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), ZeroMean(W.sub(1))]
    TimeStepper(F, w, t, 0.1, bcs=bcs).run(1, times.append, tol=1e-6)
    assert len(times) == 10


@pytest.mark.parametrize("tol", [0, -1, 1, "1e-3", math.nan])
def test_a_wrong_tolerance_is_refused(tol):
    with pytest.raises(SolverError, match="tol"):
        ode(lambda u, t: Dt(u), 0, 1)[0].run(1, tol=tol)


def upwind(n, degree, scheme):
    mesh = UnitIntervalMesh(n)
    V = FunctionSpace(mesh, "DG", degree)
    u, v, normal = Function(V), TestFunction(V), FacetNormal(mesh)[0]
    flux = max_value(normal, 0) * u
    F = (Dt(u) * v - u * v.dx(0)) * dx + jump(flux) * jump(v) * dS + flux * v * ds
    u.values = np.random.default_rng(0).standard_normal(V.dim())
    return TimeStepper(F, u, Constant(0.0), 1, scheme), u


@pytest.mark.parametrize("n", [20, 1000])
def test_the_stable_step_of_upwinding_is_the_courant_limit(n):
    stepper, _ = upwind(n, 0, "forward-euler")
    assert 0.97 < stepper.stable_step() * n <= 1
    stepper.dt = 1.2 / n
    with pytest.warns(FormcWarning, match="stable step"):
        stepper.advance()


def test_upwind_dg_does_not_grow_at_its_stable_step():
    # By von Neumann's analysis, the limit of RK4 with linear elements is 0.464.
    stepper, u = upwind(100, 1, "rk4")
    stepper.dt, first, norms = stepper.stable_step(), norm(u), []
    stepper.run(0.3, lambda _: norms.append(norm(u)))
    assert 0.3 < 100 * stepper.stable_step() < 0.464 and max(norms) < first
    stepper.dt = 0.45 / 100
    with warnings.catch_warnings(action="error"):
        stepper.advance()


@pytest.mark.parametrize("conductivity, damping", [(1, 0), (1e-3, 0), (1e-3, 1)])
def test_the_stable_step_holds_for_heat_and_damping_beside_a_wave(conductivity, damping):
    n, k, c = 60, Constant(conductivity), Constant(damping)
    V = FunctionSpace(UnitIntervalMesh(n), "P", 1)
    w, (a, b) = Function(V * V), TestFunctions(V * V)
    u, T = split(w)
    F = (Dt(u, 2) * a + Dt(T) * b) * dx(scheme="vertex")
    F += ((u + c * Dt(u)).dx(0) * a.dx(0) + k * T.dx(0) * b.dx(0)) * dx
    largest = 4 * n**2  # RK4 reaches to 2.785 on the real axis, and to √8 on the imaginary one.
    limit = min(2.7852936 / (max(conductivity, damping) * largest), (8 / largest) ** 0.5)
    assert 0.97 < TimeStepper(F, w, Constant(0.0), 1, "rk4").stable_step() / limit < 1


def test_the_stable_step_of_a_wave_as_a_system_does_not_depend_on_units():
    n, speed = 200, 3e3
    V = FunctionSpace(UnitIntervalMesh(n), "P", 1)
    w, (a, b) = Function(V * V), TestFunctions(V * V)
    u, v = split(w)
    F = ((Dt(u) - v) * a + Dt(v) * b) * dx(scheme="vertex") + speed**2 * u.dx(0) * b.dx(0) * dx
    limit = 8**0.5 / (2 * n * speed)
    assert 0.9 < TimeStepper(F, w, Constant(0.0), 1, "rk4").stable_step() / limit < 1


@pytest.mark.parametrize("solver", [None, "cg"])
def test_steps_start_from_a_forecast(solver):
    V, t = FunctionSpace(UnitIntervalMesh(50), "P", 1), Constant(0.0)
    u, v = Function(V), TestFunction(V)
    u.interpolate(2 + cos(pi * SpatialCoordinate(V.mesh())[0]))
    F = (Dt(u) * v + u.dx(0) * v.dx(0) / 100 + (u if solver else u**3) * v) * dx
    stepper = TimeStepper(F, u, t, 0.005, solver=solver and Solver("cg", "jacobi", rtol=1e-10))
    counts = [stepper.advance().iterations for _ in range(12)]
    assert counts[-1] < counts[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("scheme", cases(["bdf2", "crank-nicolson", "rk4", "radau3"], "bdf2"))
def test_a_restarted_run_ends_where_the_unbroken_one_does(scheme, order):
    def build():
        V, t, c = FunctionSpace(UnitIntervalMesh(4), "P", 1), Constant(0.0), Constant(1.0)
        u, v = Function(V), TestFunction(V)
        F = (Dt(c * u if order == 1 else c * Dt(u)) * v + u.dx(0) * v.dx(0) / 50) * dx
        return TimeStepper(F, u, t, 0.1, scheme, DirichletBC(V, sin(3 * t), 1)), u, c

    (stepper, u, c), (other, w, d) = build(), build()
    stepper.run(0.25)
    for end in (0.5, 0.8):
        saved = stepper.state
        other.state = saved
        for one, factor in (stepper, c), (other, d):
            one.run(end - 0.1)
            factor.assign(1 + end)
            one.run(end)
        assert w.values == pytest.approx(u.values, abs=1e-13)
    with pytest.raises(FormError, match="'previous_step'"):
        other.state = {name: value for name, value in saved.items() if name != "previous_step"}
    assert w.values == pytest.approx(u.values, abs=1e-13)


def test_a_wave_restarts_from_its_position_and_velocity_alone():
    V, t = FunctionSpace(UnitIntervalMesh(4), "P", 1), Constant(0.0)
    u, v, bc = Function(V), TestFunction(V), DirichletBC(V, sin(3 * t), 1)
    F = (Dt(u, 2) * v + u.dx(0) * v.dx(0)) * dx
    stepper = TimeStepper(F, u, t, 0.05, bcs=bc)
    stepper.run(0.5)
    position, velocity = u.copy(), stepper.velocity.copy()
    stepper.run(1)
    unbroken = u.values.copy()
    u.assign(position), t.assign(0.5)
    TimeStepper(F, u, t, 0.05, bcs=bc, velocity=velocity).run(1)
    assert u.values == pytest.approx(unbroken, abs=1e-13)
