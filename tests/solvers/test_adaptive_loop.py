import numpy as np
import pytest

from formc import *


def square(n=2):
    V = FunctionSpace(UnitSquareMesh(n, n), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    return dot(grad(u), grad(v)) * dx == v * dx, Function(V, "u"), DirichletBC(V, 0, "on_boundary")


def test_the_loop_ends_at_the_first_mesh_that_meets_the_tolerance():
    equation, u, bc = square()
    seen = []
    history = solve_adaptively(equation, u, bc, tol=0.15, callback=lambda *both: seen.append(both))
    estimates = [step.estimate for step in history.steps]
    assert history.converged
    assert estimates[-1] <= 0.15 < min(estimates[:-1])
    assert [estimate.value for _, estimate in seen] == estimates
    assert [uh.space.dim() for uh, _ in seen] == [step.dofs for step in history.steps]
    assert history.mesh.num_cells == history.steps[-1].cells
    assert history.solution.name == "u"
    assert not u.values.any()
    lines = str(history).splitlines()
    assert lines[0].split() == ["cells", "dofs", "estimate"]
    assert len(lines) == len(estimates) + 2


@pytest.mark.parametrize("limit", [{"max_dofs": 30}, {"max_steps": 2}])
def test_an_unmet_tolerance_warns_and_keeps_the_work(limit):
    with pytest.warns(FormcWarning, match=f"1e-06 is not met.*{next(iter(limit))}"):
        history = solve_adaptively(*square(), tol=1e-6, **limit)
    assert not history.converged
    assert "not met" in str(history)
    assert history.solution.space.dim() <= 30
    assert history.solution.values.any()


def test_a_goal_is_met_to_its_tolerance():
    odd = np.arange(1, 200, 2)  # the Fourier series of the torsion of a square bar
    exact = 1 / 12 - 16 / pi**5 * np.sum(np.tanh(odd * pi / 2) / odd**5)
    equation, u, bc = square()
    history = solve_adaptively(equation, u, bc, tol=2e-4, goal=u * dx, exact=exact)
    last = history.steps[-1]
    assert last.goal == pytest.approx(assemble(history.solution * dx))
    assert 0 < exact - last.goal == last.error < 2e-4
    assert last.estimate == pytest.approx(last.error, rel=0.02)
    axes = history.plot()
    assert [line.get_ydata()[-1] for line in axes.lines] == [last.estimate, last.error]
    assert history.plot(axes) is axes


def test_boundary_values_that_the_first_mesh_misses_are_found():
    equation, u, _ = square()
    x, y = SpatialCoordinate(u.space.mesh())
    exact = sin(2 * pi * x) * sinh(2 * pi * y) / sinh(2 * pi)  # zero at all nine vertices
    bc = DirichletBC(u.space, exact, "on_boundary")
    history = solve_adaptively(equation.lhs == 0, u, bc, tol=0.8, exact=exact)
    assert history.steps[0].error > 1
    assert history.steps[-1].error < 0.8


def test_tags_functions_constants_and_subspaces_are_carried_to_each_mesh():
    def problem(mesh):
        W = VectorFunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "P", 1)
        z, (v, q), x = Function(W), TestFunctions(W), SpatialCoordinate(mesh)
        k = interpolate(conditional(x[0] < 0.5, 1, 5), FunctionSpace(mesh, "DG", 0))
        g = interpolate(x[1] - x[2], W.sub(1))
        u, p = z.subfunctions
        F = (k * inner(grad(u), grad(v)) + dot(u + grad(p), v) + dot(grad(p), grad(q))) * dx
        F += u[1] ** 3 * v[1] * ds(2) - Constant(2.0) * v[0] * dx("core") + (0.5 - x[0]) * q * dx
        return F == 0, z, [DirichletBC(W.sub(0).sub(1), g, 1), ZeroMean(W.sub(1))]

    mesh = UnitCubeMesh(2, 2, 2)
    mesh.mark_cells("core", lambda x: x[2] < 0.5)
    history = solve_adaptively(*problem(mesh), tol=None, max_steps=3)
    equation, z, bcs = problem(history.mesh)
    solve(equation, z, bcs)
    assert history.mesh.num_cells > mesh.num_cells
    assert history.solution.values == pytest.approx(z.values, abs=1e-9)


def test_the_old_solution_is_data_in_a_linear_problem():
    _, u, _ = square()
    u.assign(3)
    w, v = TrialFunction(u.space), TestFunction(u.space)
    history = solve_adaptively(w * v * dx == 2 * u * v * dx, u, tol=None, max_steps=2, exact=6)
    assert history.solution.values == pytest.approx(6)
    assert max(history.steps[-1].estimate, history.steps[-1].error) < 1e-13


def test_mistakes():
    equation, u, bc = square()
    for options, message in [
        ({"tol": -1}, "tol is -1"),
        ({"tol": np.nan}, "tol is nan"),
        ({"fraction": 0}, "above 0"),
        ({"max_dofs": 0}, "max_dofs"),
        ({"max_steps": 0}, "max_steps"),
        ({"callback": 1}, "callback="),
        ({"exact": (1, 2)}, "exact="),
        ({"exact": SpatialCoordinate(UnitSquareMesh(1, 1))[0] * 2, "goal": u * dx}, "a number"),
        ({"goal": Function(u.space) * dx}, "functional of the solution"),
    ]:
        with pytest.raises(FormcError, match=message):
            solve_adaptively(equation, u, bc, **{"tol": 1} | options)


@pytest.mark.parametrize("family", ["MINI", "CR", "RT"])
def test_data_do_not_change_under_refinement(family):
    # With insulated sides, u has the mean of the source on every mesh.
    mesh = UnitSquareMesh(2, 2)
    V, f = FunctionSpace(mesh, "P", 1), Function(FunctionSpace(mesh, family, 1))
    f.values = np.random.default_rng(0).uniform(0, 1, len(f.values))
    u, v = TrialFunction(V), TestFunction(V)
    equation = (dot(grad(u), grad(v)) + u * v) * dx == inner(f, f) * v * dx
    history = solve_adaptively(equation, Function(V), tol=None, max_steps=3)
    assert assemble(history.solution * dx) == pytest.approx(assemble(inner(f, f) * dx), rel=1e-11)


@pytest.mark.parametrize("edge", [0.6, pytest.param(0.501, marks=pytest.mark.slow)])
@pytest.mark.parametrize("where", ["goal", "source"])
def test_a_goal_counts_the_error_of_quadrature_across_a_jump(where, edge):
    # By symmetry, either is the integral from the edge to 1 of x (1 - x) / 2.
    mesh = UnitIntervalMesh(4)
    V, (x,) = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    weight, source = (
        conditional(x > edge, 1, 0) if it == where else 1 for it in ("goal", "source")
    )
    history = solve_adaptively(
        u.dx(0) * v.dx(0) * dx == source * v * dx,
        w,
        DirichletBC(V, 0, "on_boundary"),
        tol=1e-6,
        goal=weight * w * dx,
        exact=1 / 12 - edge**2 / 4 + edge**3 / 6,
    )
    assert history.converged and abs(history.steps[-1].error) < 1e-6
