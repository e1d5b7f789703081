"""The clock, changes between steps, failures, and the cost of a step."""

import math

import numpy as np
import pytest
import scipy.sparse.linalg

from formc import *


class Heat:
    """u' = k u'' + f on the unit interval, with u = g at both ends, from a sine."""

    def __init__(self, scheme=None, dt=0.01, n=8, **options):
        mesh = UnitIntervalMesh(n)
        self.V, (self.x,) = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)
        self.u, self.f, self.v = Function(self.V, "u"), Function(self.V, "f"), TestFunction(self.V)
        self.t, self.k, self.g = Constant(0.0), Constant(0.05), Constant(0.0)
        self.u.interpolate(sin(pi * self.x))
        u, v = self.u, self.v
        self.F = ((Dt(u) - self.f) * v + self.k * dot(grad(u), grad(v))) * dx
        self.bc = DirichletBC(self.V, self.g, "on_boundary")
        self.stepper = TimeStepper(self.F, u, self.t, dt, scheme, self.bc, **options)


def ode(rate, start, dt, scheme):
    """u' = rate(u, t) on one cell."""
    V, t = FunctionSpace(UnitIntervalMesh(1), "DG", 0), Constant(0.0)
    u = Function(V).assign(start)
    return TimeStepper((Dt(u) - rate(u, t)) * TestFunction(V) * dx, u, t, dt, scheme), u, t


GAMMA = 1 - 0.5**0.5
STABILITY_FUNCTIONS = {
    None: lambda z: 1 / (1 - z),
    "backward-euler": lambda z: 1 / (1 - z),
    0.75: lambda z: (1 + z / 4) / (1 - 3 * z / 4),
    "crank-nicolson": lambda z: (2 + z) / (2 - z),
    "implicit-midpoint": lambda z: (2 + z) / (2 - z),
    "sdirk2": lambda z: (1 + (1 - 2 * GAMMA) * z) / (1 - GAMMA * z) ** 2,
    "radau3": lambda z: (6 + 2 * z) / (6 - 4 * z + z**2),
}


@pytest.mark.parametrize("scheme", STABILITY_FUNCTIONS)
def test_a_step_multiplies_a_mode_by_the_stability_function(scheme):
    stepper, u, _ = ode(lambda u, t: -u, 1, 1, scheme)
    for h in (0.1, 3, 1e3, 1e9):
        u.assign(1)
        stepper.dt = h
        stepper.advance()
        assert u.values[0] == pytest.approx(STABILITY_FUNCTIONS[scheme](-h), abs=1e-14)
    assert stepper.stable_step() == math.inf


@pytest.mark.parametrize("scheme", ["backward-euler", "sdirk2", "radau3", "bdf2"])
def test_l_stable_schemes_reach_the_steady_state_in_long_steps(scheme):
    heat = Heat(scheme, dt=1e9)
    heat.g.assign(2)
    for _ in range(3):
        heat.stepper.advance()
        assert heat.u.values == pytest.approx(2, abs=1e-6)


def test_crank_nicolson_is_the_textbook_formula(backend):
    heat = Heat("crank-nicolson", dt=0.1)
    w, v, old = TrialFunction(heat.V), heat.v, heat.u.copy()
    heat.f.assign(1), heat.g.assign(2)
    F = ((w - old) / 0.1 - 1) * v * dx + 0.05 * dot(grad(w + old) / 2, grad(v)) * dx
    for _ in range(3):
        solve(lhs(F) == rhs(F), old, heat.bc)
        assert heat.stepper.advance().residual < 1e-14
        assert heat.u.values == pytest.approx(old.values, abs=1e-13)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2", "radau3"])
def test_run_lands_on_the_end(scheme):
    stepper, u, t = ode(lambda u, t: 2 * t, 0, 0.1, scheme)
    times = []
    stepper.run(0.3, times.append)
    stepper.run(0.3, times.append)
    stepper.run(0.55, times.append)
    stepper.run(0.55 + 1e-7, times.append)
    stepper.run(Constant(0.7), times.append)
    assert times == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 0.55, 0.5500001, 0.6500001, 0.7])
    assert (times[2], times[5], float(t), float(stepper.dt)) == (0.3, 0.55, 0.7, 0.1)
    assert u.values[0] == pytest.approx(0.49, abs=1e-12)


@pytest.mark.parametrize("start, dt", [(0, 0.01), (0, 1e-15), (-1, 0.01), (1.7e9, 0.1)])
def test_rounding_in_the_clock_adds_no_step(start, dt):
    stepper, _, t = ode(lambda u, t: 1, 0, dt, None)
    t.assign(start)
    times = []
    stepper.run(start + 100 * dt, times.append)
    assert len(times) == 100 and times[-1] == start + 100 * dt


def test_a_callback_may_change_the_step_which_the_form_may_hold():
    dt = Constant(0.125)
    stepper, u, _ = ode(lambda u, t: dt, 0, dt, None)
    stepper.run(1, lambda t: dt.assign(2 * float(dt)))
    assert u.values[0] == pytest.approx(0.125**2 + 0.25**2 + 0.5**2 + 0.125**2)


def test_progress_shows_on_request_and_not_in_a_log(capsys):
    heat = Heat()
    heat.stepper.run(0.02)
    assert capsys.readouterr() == ("", "")
    heat.stepper.run(0.05, progress=True)
    out, err = capsys.readouterr()
    assert not out and "100%" in err and "t = 0.05" in err
    heat.stepper.run(0.05, progress=True)


CHANGES = {
    "u": lambda heat: heat.u.interpolate(heat.x * (1 - heat.x)),
    "t": lambda heat: heat.t.assign(5),
    "Constant": lambda heat: heat.k.assign(0.02),
    "Function": lambda heat: heat.f.interpolate(heat.x),
    "boundary": lambda heat: heat.g.assign(1),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2"])
def test_after_a_change_a_stepper_acts_like_a_new_one(scheme, change):
    used, new = Heat(scheme), Heat(scheme)
    used.stepper.run(0.03)
    new.u.values = used.u.values
    new.t.assign(0.03)
    for heat in (used, new):
        CHANGES[change](heat)
        heat.stepper.run(float(heat.t) + 0.03)
    assert used.u.values == pytest.approx(new.u.values, abs=1e-13)


def test_bdf2_keeps_its_order_with_a_source_that_is_assigned_before_each_step():
    errors, source = [], Constant(0.0)
    for n in (20, 40):
        stepper, u, t = ode(lambda u, t: source, 0, 1 / n, "bdf2")
        for i in range(n):
            source.assign(math.exp((i + 1) / n))
            stepper.advance()
        errors.append(u.values[0] - (math.e - 1))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "sdirk2"])
def test_a_flow_that_is_started_at_a_stroke_is_incompressible_after_one_step(scheme):
    mesh = UnitSquareMesh(2, 2)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w, (v, q) = Function(W), TestFunctions(W)
    u, p = split(w)
    u.interpolate(SpatialCoordinate(mesh))
    F = (dot(Dt(u), v) - p * div(v) - q * div(u)) * dx
    TimeStepper(F, w, Constant(0.0), 0.1, scheme, DirichletBC(W.sub(0), (1, 0), 1)).advance()
    assert np.abs(assemble(q * div(u) * dx)).max() < 1e-13
    assert u.at((0, 0.3)) == pytest.approx([1, 0])


def test_a_boundary_that_is_marked_later_is_held():
    mesh, t = UnitIntervalMesh(4), Constant(0.0)
    mesh.mark_boundary("held", lambda x: x[0] < 0.5)
    V = FunctionSpace(mesh, "P", 1)
    u, v = Function(V), TestFunction(V)
    F = (Dt(u) * v + dot(grad(u), grad(v))) * dx
    stepper = TimeStepper(F, u, t, 1e12, bcs=DirichletBC(V, 1 + SpatialCoordinate(mesh)[0], "held"))
    stepper.advance()
    mesh.mark_boundary("held", lambda x: x[0] > 0.5)
    stepper.advance()
    assert u.values == pytest.approx(1 + mesh.points[:, 0])


@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson", "sdirk2", "bdf2"])
def test_a_failed_step_changes_nothing_and_can_be_tried_again(scheme):
    # u = 1 / (1 - t) blows up, and a long step has no solution.
    (stepper, u, t), (unharmed, w, _) = (ode(lambda u, t: u**2, 1, 0.2, scheme) for _ in range(2))
    stepper.advance(), unharmed.advance()
    stepper.dt = 0.48 if scheme == "bdf2" else 2
    with pytest.raises(SolverError, match=r"from t = 0\.2 .* smaller dt") as failure:
        stepper.advance()
    assert failure.value.history
    assert (float(t), u.values[0]) == (0.2, w.values[0])
    stepper.dt = unharmed.dt = 0.05
    stepper.advance(), unharmed.advance()
    assert (float(t), u.values[0]) == (0.25, w.values[0])


def test_a_run_stops_at_the_last_good_step():
    stepper, u, t = ode(lambda u, t: sqrt(0.25 - t), 0, 0.1, "backward-euler")
    with pytest.raises(SolverError, match=r"The term .* is NaN") as failure:
        stepper.run(1)
    assert "replace" not in str(failure.value)  # The term is shown as the user wrote it.
    assert (float(t), u.values[0]) == pytest.approx((0.2, 0.1 * (0.15**0.5 + 0.05**0.5)))


def test_a_blow_up_ends_in_an_error_and_not_in_infinities():
    stepper, u, t = ode(lambda u, t: -1e30 * u, 1, 1, "rk4")
    with pytest.warns(FormcWarning, match="stable"), pytest.raises(SolverError, match="smaller dt"):
        stepper.run(10)
    assert np.isfinite(u.values).all() and float(t) == 2


def test_an_interrupt_changes_nothing():
    def interrupted(A, b):
        raise KeyboardInterrupt

    heat = Heat("sdirk2", solver=interrupted)
    before = heat.u.values.copy()
    with pytest.raises(KeyboardInterrupt):
        heat.stepper.run(0.001)
    assert (float(heat.t), float(heat.stepper.dt)) == (0, 0.01) and (heat.u.values == before).all()


def test_the_options_of_the_solvers_are_used():
    assert Heat(solver="cg").stepper.advance().method.startswith("cg")
    heat = Heat()
    F = heat.F + 100 * heat.u**3 * heat.v * dx
    with pytest.raises(SolverError, match="after 1 iteration"):
        TimeStepper(F, heat.u, heat.t, 1, newton=Newton(maxiter=1)).advance()


def test_a_mass_that_vanishes_in_places_needs_a_stiffly_accurate_scheme():
    heat = Heat()
    u, v, x = heat.u, heat.v, heat.x
    F = (conditional(x < 0.5, 1, 0) * Dt(u) * v + dot(grad(u), grad(v))) * dx
    TimeStepper(F, u, heat.t, 0.01, "sdirk2", heat.bc).advance()
    assert np.diff(u.values[4:], 2) == pytest.approx(0, abs=1e-13)
    with pytest.raises(SolverError, match="singular.*'sdirk2'"):
        TimeStepper(F, u, heat.t, 0.01, "rk4", heat.bc).advance()


@pytest.fixture
def factorisations(monkeypatch):
    calls, splu = [], scipy.sparse.linalg.splu
    monkeypatch.setattr(
        scipy.sparse.linalg, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k)
    )
    return calls


# BDF2 needs one more for its first step, and an explicit scheme one for its stable step.
@pytest.mark.parametrize(
    "scheme, count",
    [(scheme, 1) for scheme in list(STABILITY_FUNCTIONS)[1:]] + [("bdf2", 2), ("rk4", 2)],
)
def test_a_constant_operator_is_factorised_once(scheme, count, factorisations):
    heat = Heat()
    F = heat.F - sin(heat.t) * heat.v * dx
    stepper = TimeStepper(F, heat.u, heat.t, 0.01, scheme, DirichletBC(heat.V, heat.t, 1))
    for end in (0.03, 0.07, 0.1):
        stepper.run(end)
    assert len(factorisations) == count


def test_only_a_change_to_the_matrix_is_a_reason_to_factorise(factorisations):
    heat, counts = Heat(), []
    for change in [*CHANGES.values(), lambda heat: heat.stepper.dt.assign(0.02)]:
        change(heat)
        heat.stepper.advance(), heat.stepper.advance()
        counts.append(len(factorisations))
    assert counts == [1, 1, 2, 2, 2, 3]


def test_newmark_factorises_once(factorisations):
    heat = Heat()
    TimeStepper(heat.F + Dt(Dt(heat.u)) * heat.v * dx, heat.u, heat.t, 0.1, bcs=heat.bc).run(1)
    assert len(factorisations) == 1


@pytest.mark.parametrize(
    "mistake, error, words",
    [
        (lambda h: {"scheme": "crank-nicholson"}, SolverError, "mean 'crank-nicolson'"),
        (lambda h: {"scheme": 1.5}, SolverError, "from 0 to 1"),
        (lambda h: {"scheme": np.eye(2)}, SolverError, "ButcherTableau"),
        (lambda h: {"scheme": "newmark"}, SolverError, "first order"),
        (lambda h: {"dt": 0}, SolverError, "positive"),
        (lambda h: {"dt": math.nan}, SolverError, "finite"),
        (lambda h: {"dt": h.t}, FormError, "of its own"),
        (lambda h: {"t": 0.0}, FormError, r"Constant\(0.0\)"),
        (lambda h: {"u": h.f}, FormError, "no time derivative of f"),
        (lambda h: {"u": TrialFunction(h.V)}, FormError, "whole Function"),
        (lambda h: {"F": h.F == 0}, FormError, "form"),
        (lambda h: {"F": Dt(TrialFunction(h.V)) * h.v * dx}, FormError, "no trial function"),
        (lambda h: {"F": h.F + Dt(h.f) * h.v * dx}, FormError, "Dt of f"),
        (lambda h: {"F": h.F + h.u * dx}, FormError, "test function"),
        (lambda h: {"F": Dt(Dt(Dt(h.u))) * h.v * dx}, FormError, "order above 2"),
        (lambda h: {"velocity": h.f}, FormError, "leave it out"),
        (lambda h: {"F": Dt(Dt(h.u)) * h.v * dx, "velocity": h.u}, FormError, "second Function"),
        (lambda h: {"newton": 1e-8}, SolverError, "Newton"),
    ],
)
def test_mistakes_are_named_at_once(mistake, error, words):
    h = Heat()
    with pytest.raises(error, match=words):
        TimeStepper(**{"F": h.F, "u": h.u, "t": h.t, "dt": 0.1} | mistake(h))


def test_mistakes_in_a_run():
    heat = Heat()
    for arguments, words in [((-1,), "before t"), ((math.inf,), "finite"), ((1, 2), "callback")]:
        with pytest.raises(SolverError, match=words):
            heat.stepper.run(*arguments)
    heat.t.assign(1e20)
    with pytest.raises(SolverError, match="too small"):
        heat.stepper.advance()


@pytest.mark.parametrize(
    "arguments, words",
    [
        (([[0], [1, 0]], [0.5, 0.5]), "full array"),
        (([[0, 0], [1, 0]], [1]), "shape"),
        (([[0, 0], [1, 0]], [0.5, 0.4]), "add up to 0.9"),
        (([[0, 0], [1, 0]], [0.5, 0.5], [0, 0.5]), "row sums"),
    ],
)
def test_a_wrong_tableau_is_refused(arguments, words):
    with pytest.raises(SolverError, match=words):
        ButcherTableau(*arguments)
