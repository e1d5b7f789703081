"""Newton's method converges from afar and in any units, and never accepts a wrong answer."""

import contextlib
import copy
import pickle

import numpy as np
import pytest
from linear_problems import relative_error
from meshing import shuffled_mesh

from formc import *


def conduction(unit=1.0, weight=1.0):
    """-div((1 + u²) grad u) = f, with `u` in a `unit` and the equation times a `weight`."""
    V = FunctionSpace(shuffled_mesh(2, 6), "P", 2)
    u, v, (x, y) = Function(V), TestFunction(V), SpatialCoordinate(V.mesh())
    s, e = u / Constant(unit), 1 + x**2 + y
    F = Constant(weight) * ((1 + s**2) * dot(grad(s), grad(v)) + div((1 + e**2) * grad(e)) * v) * dx
    exact = Constant(unit) * e
    return F, u, DirichletBC(V, exact, "on_boundary"), exact


def one_unknown(f, start):
    """The equation f(u) = 0 for a number."""
    V = FunctionSpace(UnitIntervalMesh(1), "DG", 0)
    u = interpolate(start, V)
    return f(u) * TestFunction(V) * dx == 0, u


def test_convergence_is_quadratic():
    """Heron's iterates for the root of 2 are 3/2, 17/12 and 577/408."""
    report = solve(*one_unknown(lambda u: u**2 - 2, 1))
    assert report.history[:4] == pytest.approx([1, 1 / 4, 1 / 144, 1 / 408**2])
    assert (report.method, report.iterations) == ("newton(superlu)", 4)
    assert len(report.history) == 5


@pytest.mark.parametrize("solver", [None, "amg"])
def test_units_change_nothing(solver):
    counts = set()
    for unit, weight in [(1, 1), (1e-12, 1e-20), (1e12, 1e20), (1e-60, 1e-200), (1e60, 1e200)]:
        F, u, bc, exact = conduction(unit, weight)
        counts.add(solve(F == 0, u, bc, solver).iterations)
        assert relative_error(u, exact) < 1e-13
        assert solve(F == 0, u, bc, solver).iterations <= 1
    assert len(counts) == 1


def test_each_field_converges_in_its_own_unit():
    V = FunctionSpace(shuffled_mesh(2, 3), "P", 1)
    w, x = interpolate((1, 5e-30), V * V), SpatialCoordinate(V.mesh())[0]
    (a, b), (v, q) = split(w), TestFunctions(w.space)
    solve(((a**3 - (1 + x) ** 3) * v + 1e-30 * atan(1e30 * b - 1) * q) * dx == 0, w)
    assert relative_error(w, (1 + x, 1e-30)) < 1e-12


@pytest.mark.parametrize(
    ("f", "start", "root"),
    [
        (atan, 1e4, 0),
        (ln, 100, 1),
        (lambda u: exp(u) - 1e8, 0, np.log(1e8)),
        (lambda u: u**2 - 1, 1e20, 1),
        (lambda u: atan(u - 1e7 - 3), 1e7, 1e7 + 3),
    ],
    ids=["overshoots", "leaves-its-domain", "overflows", "far-start", "large-offset"],
)
def test_hard_starts(f, start, root):
    equation, u = one_unknown(f, start)
    solve(equation, u)
    assert u.values[0] == pytest.approx(root, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("f", "start", "options", "message"),
    [
        (lambda u: u**2 + 1, 0.3, {}, "may also have no solution"),
        (lambda u: (u - 1e7 - 3) ** 2 + 1, 1e7, {}, "may also have no solution"),
        (exp, 1, {}, "did not converge"),
        (atan, 3, {"line_search": False}, "better guess"),
        (ln, 100, {"line_search": False}, "became NaN"),
        (lambda u: u**2 - 2, 9, {"maxiter": 2}, "after 2 iterations"),
        (ln, 0, {}, r"initial guess.*ln\(.*cell 0"),
        (lambda u: sqrt(u) - 1, 0, {}, "cell 0.*Jacobian at the initial guess"),
        (lambda u: u**2 - 1, 0, {}, "singular.*Jacobian at the initial guess"),
    ],
)
def test_a_failure_has_a_history_and_restores_the_function(f, start, options, message):
    equation, u = one_unknown(f, start)
    with pytest.raises(SolverError, match=message) as caught:
        solve(equation, u, newton=Newton(**options))
    assert caught.value.history and u.values[0] == start


def test_an_interrupt_restores_the_function():
    calls = []

    def impatient(A, b):
        calls.append(1)
        if len(calls) > 3:
            raise KeyboardInterrupt
        return np.linalg.solve(A.toarray(), b)

    F, u, bc, _ = conduction()
    with pytest.raises(KeyboardInterrupt):
        solve(F == 0, u, bc, impatient)
    assert not u.values.any()


def test_tolerances_and_the_printed_history(capsys):
    equation, u = one_unknown(lambda u: u**2 - 2, 1)
    solve(equation, u, newton=Newton(atol=0.01, verbose=True))
    assert u.values[0] == pytest.approx(17 / 12)
    assert capsys.readouterr().out.splitlines()[-1] == "Newton 2: residual 6.944e-03"
    assert solve(*one_unknown(lambda u: u**2 - 2, 1), newton=Newton(rtol=1e-2)).iterations == 2
    F, u, bc, exact = conduction()
    solve(F == 0, u, bc, newton=Newton(rtol=0))
    assert relative_error(u, exact) < 1e-14


def test_an_approximate_jacobian():
    F, u, bc, exact = conduction()
    picard = (1 + u**2) * dot(grad(TrialFunction(u.space)), grad(TestFunction(u.space))) * dx
    for _ in range(3):
        solve(F == 0, u, bc, J=picard)
        assert relative_error(u, exact) < 1e-9


@pytest.mark.parametrize("factor", [1e8, 1e12, 1e20, -1])
def test_a_wrong_jacobian_does_not_pass_for_convergence(factor):
    equation, u = one_unknown(lambda u: u - 2, 1)
    J = Constant(factor) * TrialFunction(u.space) * TestFunction(u.space) * dx
    with pytest.raises(SolverError):
        solve(equation, u, J=J)


def test_bratu_up_to_its_fold_and_beyond():
    """u(1/2) = 2 ln cosh(θ/4) at λ = θ² / (2 cosh²(θ/4)), which never exceeds 3.514."""
    V = FunctionSpace(UnitIntervalMesh(32), "P", 3)
    u, v, lam = Function(V), TestFunction(V), Constant(0)
    F = (u.dx(0) * v.dx(0) - lam * exp(u) * v) * dx
    problem = NonlinearProblem(F, u, DirichletBC(V, 0, "on_boundary"))
    for theta in (1, 3, 4.5):
        lam.assign(theta**2 / 2 / np.cosh(theta / 4) ** 2)
        problem.solve()
        assert u.at(0.5) == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-7)
    lam.assign(3.6)
    before = u.values.copy()
    with pytest.raises(SolverError, match="no solution"):
        problem.solve()
    assert (u.values == before).all()


def test_contact_by_a_stiff_penalty():
    """Under the load 16, a string reaches the obstacle at height 1/2 at x = 1/4."""
    V = FunctionSpace(UnitIntervalMesh(32), "P", 1)
    u, v, x = Function(V), TestFunction(V), SpatialCoordinate(V.mesh())[0]
    F = (u.dx(0) * v.dx(0) - 16 * v) * dx + 1e9 * max_value(u - 0.5, 0) * v * dx(scheme="vertex")
    solve(F == 0, u, DirichletBC(V, 0, "on_boundary"))
    assert relative_error(u, 0.5 - 8 * max_value(abs(x - 0.5) - 0.25, 0) ** 2) < 1e-6


def test_a_slender_strip_from_tiny_loads_to_large_ones_and_back():
    """The tip drops by P L³ / 3EI at first, and by 0.3017 L on the elastica at P L² / EI = 1."""
    V, thickness, load = (
        VectorFunctionSpace(RectangleMesh(40, 1, 1, 0.02), "P", 2),
        0.02,
        Constant(0),
    )
    u = Function(V)
    F, stiffness = Identity(2) + grad(u), 2 * thickness**3 / 12
    energy = (inner(F, F) / 2 - ln(det(F))) * dx + load * stiffness / thickness * u[1] * ds(2)
    problem = NonlinearProblem(derivative(energy, u), u, DirichletBC(V, (0, 0), 1))
    for value, drop in [(1e-6, 1e-6 / 3), (1, 0.3017), (0, 0), (0, 0)]:
        load.assign(value)
        problem.solve()
        assert -u.at((1, thickness / 2))[1] == pytest.approx(drop, rel=3e-3, abs=1e-11)


@pytest.mark.parametrize("solver", [None, "block"])
@pytest.mark.parametrize("flow", ["hydrostatic", "couette"])
def test_a_field_that_vanishes(flow, solver):
    mesh = shuffled_mesh(2, 6)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w, y = Function(W), SpatialCoordinate(mesh)[1]
    (u, p), (v, q), g = split(w), TestFunctions(W), Constant(float(flow == "hydrostatic"))
    F = (inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v) - q * div(u) + g * v[1]) * dx
    exact = as_vector(((1 - g) * y, 0)), g * (0.5 - y)
    bcs = [DirichletBC(W.sub(0), exact[0], "on_boundary"), ZeroMean(W.sub(1))]
    assert solve(F == 0, w, bcs, solver).iterations <= 4
    assert relative_error(w, exact) < 1e-11


@pytest.mark.parametrize("power", [1.2, 1.5])
@pytest.mark.parametrize("starts_at_offset", [True, False])
@pytest.mark.parametrize("offset", [0, 1e5, -1e7])
def test_an_offset_does_not_change_a_power_law_flow(offset, starts_at_offset, power):
    """The flux in a cell is 1 - 2x at its midpoint. The Jacobian starts next to its pole."""
    V = FunctionSpace(UnitIntervalMesh(20), "P", 1)
    u, v = interpolate(offset * starts_at_offset, V), TestFunction(V)
    F = ((u.dx(0) ** 2 + 1e-12) ** (power / 2 - 1) * u.dx(0) * v.dx(0) - 2 * v) * dx
    solve(F == 0, u, DirichletBC(V, offset, (1, 2)))
    middle = sum((0.95 - 0.1 * i) ** (1 / (power - 1)) for i in range(10)) / 20
    assert u.at(0.5) - offset == pytest.approx(middle, abs=1e-6)


@pytest.mark.parametrize("offset", [1, 1e6])
@pytest.mark.parametrize("f", [lambda s: 1 / s - 1, ln, lambda s: s**0.1 - 1])
def test_a_start_next_to_a_pole(f, offset):
    equation, u = one_unknown(lambda u: f(u - offset), offset * (1 + 1e-13))
    solve(equation, u)
    assert u.values[0] - offset == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("start", [1e3, 1e9, 1e11])
def test_a_huge_offset_does_not_make_a_root(start):
    equation, u = one_unknown(lambda u: (u - 1e12) ** 2 + 1, 1e12 + start)
    with pytest.raises(SolverError, match="no solution"):
        solve(equation, u)


def test_a_steep_ramp_far_from_zero_is_solved_or_refused():
    """Ice at 273 K melts over a range that gets ever narrower. A kink is not rounding."""
    V, width = FunctionSpace(UnitSquareMesh(10, 10), "P", 1), Constant(1)
    T, T0, v = interpolate(273, V), interpolate(273, V), TestFunction(V)
    heat = [s + 5 * min_value(max_value((s - 273.5) / width, 0), 1) for s in (T, T0)]
    source = 20 * SpatialCoordinate(V.mesh())[0]
    F = ((heat[0] - heat[1]) / 0.1 * v + dot(grad(T), grad(v)) - source * v) * dx
    problem, solved = NonlinearProblem(F, T), 0
    for _ in range(3):
        for k in range(5):
            width.assign(10.0**-k)
            with contextlib.suppress(SolverError):
                problem.solve()
                solved += 1
                assert abs(assemble(F)).max() < 1e-7
        T0.assign(T)
    assert solved >= 9


@pytest.mark.parametrize("solver", ["gmres+none", "cg+jacobi"])
def test_a_linear_atol_does_not_starve_the_last_steps(solver):
    V = FunctionSpace(UnitIntervalMesh(16), "P", 2)
    u, v, theta = Function(V), TestFunction(V), 3
    F = (u.dx(0) * v.dx(0) - theta**2 / 2 / np.cosh(theta / 4) ** 2 * exp(u) * v) * dx
    options = Solver(*solver.split("+"), atol=1e-4)
    assert solve(F == 0, u, DirichletBC(V, 0, (1, 2)), options).iterations <= 6
    assert u.at(0.5) == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-5)


@pytest.mark.parametrize("offset", [1e4, 1e6])
def test_kinks_on_both_sides_of_an_iterate_are_not_rounding(offset):
    V, width = FunctionSpace(UnitSquareMesh(4, 4), "P", 1), Constant(1)
    T, v = interpolate(offset, V), TestFunction(V)
    warmth = T - Constant(offset)
    heat = warmth + 5 * min_value(max_value((warmth - 0.5) / width, 0), 1)
    F = (10 * heat * v + dot(grad(T), grad(v)) - 20 * SpatialCoordinate(V.mesh())[0] * v) * dx
    problem, solved = NonlinearProblem(F, T), 0
    for k in (0, 2, 4, 6):
        width.assign(10.0**-k)
        with contextlib.suppress(SolverError):
            problem.solve()
            solved += 1
            assert abs(assemble(F)).max() < 1e-2
    assert solved


def test_a_jump_at_a_large_offset_is_not_rounding():
    equation, u = one_unknown(lambda u: sign(u - 1e7) + (u - 1e7) - 0.5, 1e7)
    with pytest.raises(SolverError, match="no solution"):
        solve(equation, u)


def test_coarse_rounding_inside_the_form_is_accepted():
    big = Constant(1e8)
    equation, u = one_unknown(lambda u: (u + big) - big - 1.1, 0)
    for _ in range(2):
        solve(equation, u)
        assert u.values == pytest.approx(1.1, abs=2 * np.spacing(1e8))


@pytest.mark.parametrize("stiffness", [1e12, 1e13, 1e14])
def test_a_node_does_not_stay_stuck_on_a_stiff_penalty(stiffness):
    mesh = UnitSquareMesh(64, 64)
    V, (x, y) = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)
    w, v, exact = Function(V), TestFunction(V), interpolate(sin(2 * pi * x) * sin(pi * y), V)
    k, ceiling = Constant(stiffness), Constant(1 - 1e4 / stiffness)

    def monotone(u):
        penalty = k * max_value(u - ceiling, 0)
        return dot(grad(u), grad(v)) * dx + (u**3 + penalty) * v * dx(scheme="vertex")

    solve(monotone(w) - monotone(exact) == 0, w, DirichletBC(V, 0, "on_boundary"))
    assert relative_error(w, exact) < 1e-9


@pytest.mark.parametrize(("stiffness", "rtol"), [(1e9, 1e-4), (1e11, 1e-6), (1e15, 1e-10)])
def test_a_stiff_floor_lets_go_of_a_membrane_whatever_the_tolerance(stiffness, rtol):
    """Where it lies on the floor, its nodes move by 1 / stiffness in each step."""
    V = FunctionSpace(UnitSquareMesh(12, 12), "P", 1)
    u, v, bc = Function(V), TestFunction(V), DirichletBC(V, 0, "on_boundary")
    F = (dot(grad(u), grad(v)) + 30 * v + Constant(stiffness) * min_value(u + 1, 0) * v) * dx
    solve(F == 0, u, bc, newton=Newton(rtol=rtol))
    forces = np.delete(assemble(F), bc.dofs)
    assert abs(forces).max() < 0.01 * 30 / 12**2  # of the weight that a node bears


@pytest.mark.parametrize(("scheme", "top"), [("bdf2", 1.0), ("sdirk2", 300.0)])
def test_a_steady_state_may_lie_on_a_kink(scheme, top):
    mesh = UnitSquareMesh(8, 8)
    V, (x, y), ceiling = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh), Constant(top)
    u, v = interpolate(ceiling - 1 + 0.3 * sin(pi * x) * sin(pi * y), V), TestFunction(V)
    F = (Dt(u) * v + dot(grad(u), grad(v)) + Constant(1e7) * max_value(u - ceiling, 0) * v) * dx
    TimeStepper(F, u, Constant(0.0), 0.3, scheme, DirichletBC(V, ceiling, "on_boundary")).run(6.6)
    assert relative_error(u, top) < 1e-10


def test_a_close_start_reaches_one_of_a_circle_of_solutions():
    V = VectorFunctionSpace(UnitSquareMesh(64, 64), "P", 1)
    z, v = interpolate(1.001 * as_vector([0.6, 0.8]), V), TestFunction(V)
    solve((inner(grad(z), grad(v)) + (dot(z, z) - 1) * dot(z, v)) * dx == 0, z)
    assert norm(dot(z, z) - 1) < 1e-12


def test_a_problem_refuses_to_be_copied_apart_from_its_forms():
    F, u, bc, _ = conduction()
    v, t = TestFunction(u.space), Constant(0.0)
    for holder in (
        NonlinearProblem(F, u, bc),
        LinearProblem(TrialFunction(u.space) * v * dx, v * dx, u),
        TimeStepper(Dt(u) * v * dx + F, u, t, 0.1),
    ):
        for duplicate in (copy.deepcopy, pickle.dumps):
            with pytest.raises(FormError, match="cannot be copied or pickled"):
                duplicate(holder)
