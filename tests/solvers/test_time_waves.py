"""Forms with Dt(Dt(u)), and the stable step of explicit schemes."""

import math

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc import *


def wave(mesh, scheme, dt, measure=dx):
    V, t = FunctionSpace(mesh, "P", 1), Constant(0.0)
    u, v, bc = Function(V), TestFunction(V), DirichletBC(V, 0, "on_boundary")
    u.values = np.random.default_rng(0).standard_normal(V.dim())
    u.values[bc.dofs] = 0
    F = Dt(Dt(u)) * v * measure + dot(grad(u), grad(v)) * dx
    return TimeStepper(F, u, t, dt, scheme, bc), u, t


def energy(stepper, u):
    return assemble((stepper.velocity**2 + grad(u) ** 2) * dx) / 2


@pytest.mark.parametrize("scheme", [None, "newmark", "implicit-midpoint"])
def test_energy_is_conserved_to_rounding_whatever_the_steps(scheme):
    stepper, u, _ = wave(shuffled_mesh(2, 6), scheme, 1)
    first, start = energy(stepper, u), u.values.copy()
    for dt in (1e-3, 0.05, 3.0):
        stepper.dt = dt
        for _ in range(25):
            stepper.advance()
        assert energy(stepper, u) == pytest.approx(first, rel=1e-12)
    assert np.abs(u.values - start).max() > 0.1


def test_the_velocity_can_be_set():
    V, t = FunctionSpace(UnitIntervalMesh(2), "P", 1), Constant(0.0)
    u = Function(V)
    stepper = TimeStepper(Dt(Dt(u)) * TestFunction(V) * dx, u, t, 0.5)
    stepper.velocity = 3
    stepper.run(1)
    assert u.values == pytest.approx(3)
    with pytest.raises(AttributeError):
        stepper.t = 0


def test_newmark_loses_exactly_the_work_of_the_damping():
    V, t = FunctionSpace(UnitIntervalMesh(8), "P", 1), Constant(0.0)
    u, v = Function(V), TestFunction(V)
    velocity = Function(V).interpolate(SpatialCoordinate(V.mesh())[0])
    F = (Dt(Dt(u)) * v + dot(grad(u), grad(v))) * dx + Dt(u) * v * ds
    stepper = TimeStepper(F, u, t, 0.1, velocity=velocity)
    before, old = energy(stepper, u), velocity.copy()
    stepper.advance()
    work = 0.1 * assemble(((velocity + old) / 2) ** 2 * ds)
    assert before - energy(stepper, u) == pytest.approx(work, rel=1e-12)


@pytest.mark.parametrize("scheme", ["newmark", "leapfrog"])
def test_reversing_the_velocity_leads_back(scheme):
    stepper, u, _ = wave(UnitIntervalMesh(10), scheme, 0.04)
    start = u.values.copy()
    stepper.run(0.4)
    stepper.velocity.values *= -1
    stepper.run(0.8)
    assert u.values == pytest.approx(start, abs=1e-12)


@pytest.mark.parametrize("scheme", ["newmark", "leapfrog", "bdf2"])
def test_a_stepper_that_is_reset_repeats_its_run(scheme):
    stepper, u, t = wave(UnitIntervalMesh(10), scheme, 0.04)
    ends = []
    for _ in range(2):
        u.assign(1), stepper.velocity.assign(1), t.assign(0)  # Neither meets the condition.
        stepper.run(0.2)
        ends.append(u.values.copy())
    assert ends[0] == pytest.approx(ends[1], abs=1e-13)


def test_lumped_leapfrog_is_exact_at_courant_number_one():
    stepper, u, _ = wave(UnitIntervalMesh(16), "leapfrog", 1 / 16, dx(scheme="vertex"))
    start = u.values.copy()
    stepper.run(1)
    assert u.values == pytest.approx(-start[::-1], abs=1e-12)


def test_leapfrog_is_stable_up_to_its_limit_and_warns_beyond():
    n = 16
    stepper, u, _ = wave(UnitSquareMesh(n, n), "leapfrog", 1, dx(scheme="vertex"))
    limit = 2 / math.sqrt(8 * n**2 * math.cos(math.pi / (2 * n)) ** 2)  # the five-point stencil
    assert 0.98 * limit < stepper.stable_step() < limit
    stepper.dt, first = stepper.stable_step(), energy(stepper, u)
    for _ in range(100):
        stepper.advance()
    assert energy(stepper, u) < 2 * first
    stepper.dt = 1.02 * limit
    with pytest.warns(FormcWarning, match="above the stable step") as caught:
        for _ in range(60):
            stepper.advance()
    assert len(caught) == 1 and caught[0].filename == __file__
    assert energy(stepper, u) > 1e6 * first


def diffusion(scheme, n=100):
    """A lumped heat equation, its conductivity, and its largest eigenvalue."""
    V, t, k = FunctionSpace(UnitIntervalMesh(n), "P", 1), Constant(0.0), Constant(1.0)
    u, v = Function(V), TestFunction(V)
    F = Dt(u) * v * dx(scheme="vertex") + k * dot(grad(u), grad(v)) * dx
    return TimeStepper(F, u, t, 1, scheme), k, 4 * n**2


# A theta scheme is stable up to 2 / (1 - 2 theta); RK4 up to the real root of z³ - 4z² + 12z - 24.
@pytest.mark.parametrize(
    "scheme, reach", [("forward-euler", 2), (0.25, 4), (0.499, 1000), ("rk4", 2.7852936)]
)
def test_the_stable_step_of_diffusion_follows_the_conductivity(scheme, reach):
    stepper, k, largest = diffusion(scheme)
    for value in (1, 1e-9):
        k.assign(value)
        assert 0.98 < stepper.stable_step() * value * largest / reach < 1


def test_the_stable_step_of_advection_lies_on_the_imaginary_axis():
    n = 20
    V, t = FunctionSpace(UnitIntervalMesh(n), "P", 1), Constant(0.0)
    u, v = Function(V), TestFunction(V)
    F = Dt(u) * v * dx(scheme="vertex") + u.dx(0) * v * dx
    stepper = TimeStepper(F, u, t, 1, "rk4", DirichletBC(V, 0, "on_boundary"))
    assert 0.98 < stepper.stable_step() * n * math.cos(math.pi / n) / math.sqrt(8) < 1


def test_a_step_that_grows_as_the_conductivity_falls_gets_no_warning():
    stepper, k, largest = diffusion("forward-euler", 10)
    for i in range(1, 10):
        k.assign(2.0**-i)
        stepper.dt = 1.9 * 2**i / largest
        stepper.advance()
    stepper.dt = 2.1 * 2**i / largest
    with pytest.warns(FormcWarning, match="stable step"):
        stepper.advance()


def test_fields_of_second_and_first_order_are_stepped_together():
    # u'' = -u and T' = u', so u = cos t and T = cos t - 1.
    V, t = FunctionSpace(UnitIntervalMesh(1), "DG", 0), Constant(0.0)
    w, (v, s) = Function(V * V), TestFunctions(V * V)
    u, T = split(w)
    u.assign(1)
    TimeStepper(((Dt(Dt(u)) + u) * v + (Dt(T) - Dt(u)) * s) * dx, w, t, 0.02).run(1)
    angle = 50 * 2 * math.atan(0.01)  # The trapezoidal rule turns by 2 atan(h / 2) in a step.
    assert w.values == pytest.approx([math.cos(angle), math.cos(angle) - 1], abs=1e-13)
