"""The automatic choice, every option, the report, and reuse."""

import importlib.util
import io
import sys

import numpy as np
import pytest
from linear_problems import darcy, elasticity, maxwell, relative_error, scalar, stokes
from meshing import shuffled_mesh
from scipy.sparse import linalg

from formc import *
from formc.solvers.linear import choice, progress

HAS_PARDISO = importlib.util.find_spec("pypardiso") is not None
needs_pardiso = pytest.mark.skipif(not HAS_PARDISO, reason="pypardiso is not installed")
DIRECT = ("superlu", "pardiso", "ldlt", "lu")


@pytest.fixture
def all_large(monkeypatch):
    """Choose as for a large system."""
    monkeypatch.setattr(choice, "SMALL", 0)
    monkeypatch.setattr(choice, "NARROW", 0)
    monkeypatch.setattr(choice, "has_pardiso", lambda: False)
    monkeypatch.setattr(choice, "_iteration_pays", lambda *_: True)


@pytest.fixture
def factorisations(monkeypatch):
    calls, splu = [], linalg.splu
    monkeypatch.setattr(linalg, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    return calls


def test_a_small_system_is_factorised():
    report, error = scalar(shuffled_mesh(2, 6)).solve()
    assert (report.method, report.iterations) == ("superlu", 0)
    assert error < 1e-13 and report.residual < 1e-13
    assert str(report).startswith("superlu: relative residual")


def test_a_large_system_is_iterated_to_the_accuracy_of_a_factorisation():
    report, error = scalar(shuffled_mesh(3, 14)).solve()
    assert report.method == "cg+amg" and error < 1e-12


@pytest.mark.parametrize(
    ("problem", "dim", "options", "method"),
    [
        (scalar, 2, {"diffusion": -1}, "cg+amg"),
        (scalar, 2, {"reaction": 1e8}, "cg+gauss-seidel"),
        (scalar, 2, {"advection": 10}, "gmres+amg"),
        (scalar, 3, {"advection": 200}, "gmres+ilu"),
        (elasticity, 2, {}, "cg+amg"),
        (stokes, 2, {}, "gmres+block"),
        (stokes, 2, {"sign": 1}, "gmres+block"),
        (stokes, 2, {"reaction": 1e4}, "gmres+block"),
        (stokes, 2, {"advection": 10}, "gmres+block"),
        (darcy, 3, {}, "gmres+block"),
        (maxwell, 3, {}, "cg+amg"),
        (maxwell, 3, {"reaction": 1e6}, "cg+gauss-seidel"),
        (scalar, 2, {"reaction": -110}, "gmres+amg"),
    ],
)
def test_the_method_suits_the_matrix(all_large, problem, dim, options, method):
    report, error = problem(shuffled_mesh(dim, {2: 22, 3: 5}[dim]), **options).solve()
    assert report.method == method and error < 1e-9


@pytest.mark.parametrize(
    ("problem", "options"), [(scalar, {"reaction": -900}), (elasticity, {"lam": 1e5})]
)
def test_only_an_automatic_choice_falls_back_when_it_stalls(all_large, problem, options):
    hard = problem(shuffled_mesh(2, 14), **options)
    report, error = hard.solve()
    assert report.method in DIRECT and error < 1e-8
    with pytest.raises(SolverError, match="cg.amg failed.*solver='direct'"):
        hard.solve(Solver("cg", "amg", maxiter=100))


@pytest.mark.parametrize(
    ("problem", "dim", "sizes", "most"),
    [
        (lambda mesh: scalar(mesh, 1), 2, (60, 240), 20),
        (scalar, 3, (6, 14), 20),
        (lambda mesh: elasticity(mesh, clamp=1), 2, (24, 64), 30),
        (lambda mesh: elasticity(mesh, 1, clamp=1), 3, (9, 18), 30),
        (stokes, 2, (16, 48), 100),
    ],
    ids=["poisson-2d", "poisson-3d", "elasticity-2d", "elasticity-3d", "stokes"],
)
def test_iteration_counts_are_nearly_flat(problem, dim, sizes, most):
    """Without multigrid they would grow as the divisions do, by a factor of 2 to 4."""
    solver = Solver(preconditioner="amg", rtol=1e-10)
    coarse, fine = (problem(shuffled_mesh(dim, n)).solve(solver)[0] for n in sizes)
    assert fine.residual <= 1e-10
    assert fine.iterations <= min(1.3 * coarse.iterations, most)


@pytest.mark.parametrize("weight", [0.01, 100])
def test_a_stabilised_pair_is_a_saddle_point_too(weight):
    mesh = shuffled_mesh(2, 24)
    W = VectorFunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    a = inner(grad(u), grad(v)) - p * div(v) - q * div(u)
    a -= Constant(weight / 24**2) * dot(grad(p), grad(q))
    exact, w = (as_vector((y, x)), 1), Function(W)
    L = dot((grad(exact[0]) - Identity(2)) * FacetNormal(mesh), v) * ds
    report = solve(a * dx == L, w, DirichletBC(W.sub(0), exact[0], (1, 3, 4)), "block")
    assert report.method == "gmres+block" and relative_error(w, exact) < 1e-10


@pytest.mark.parametrize("method", ["cg", "minres", "gmres"])
@pytest.mark.parametrize("name", ["amg", "jacobi", "gauss-seidel", "sor", "ilu", "none"])
def test_every_method_with_every_preconditioner(method, name):
    report, error = scalar(shuffled_mesh(2, 6)).solve(f"{method}+{name}")
    assert report.method == f"{method}+{name}".removesuffix("+none")
    assert report.iterations > 0 and error < 1e-12


def test_preconditioners_rank_as_theory_says():
    problem = scalar(shuffled_mesh(2, 48), 1)
    names = ("amg", "sor", "gauss-seidel", "jacobi")
    counts = [problem.solve(Solver("cg", name, rtol=1e-8))[0].iterations for name in names]
    assert counts[0] < min(counts[1:]) and max(counts[:-1]) < counts[-1]
    assert problem.solve(Solver("cg", "sor", rtol=1e-8, omega=1))[0].iterations == counts[2]
    assert counts[1] != counts[2]


@pytest.mark.parametrize("method", ["cg+jacobi", "minres+jacobi", "gmres+jacobi"])
@pytest.mark.parametrize("tolerance", [{"rtol": 1e-4}, {"atol": 1e-5}])
def test_the_report_holds_the_true_residual(method, tolerance):
    V = FunctionSpace(shuffled_mesh(2, 12), "P", 2)
    u, v, w, bc = TrialFunction(V), TestFunction(V), Function(V), DirichletBC(V, 0, 1)
    a, L = Constant(7) * dot(grad(u), grad(v)) * dx, v * dx
    report = solve(a == L, w, bc, Solver(*method.split("+"), **tolerance))
    A, b = assemble(a, bcs=bc), assemble(L)
    b[bc.dofs] = 0
    residual, size = np.linalg.norm(b - A @ w.values), np.linalg.norm(b)
    assert report.residual == pytest.approx(residual / size, rel=1e-5)
    goal = tolerance.get("atol") or tolerance["rtol"] * size
    assert goal / 100 < residual <= goal


@pytest.mark.parametrize("problem", [scalar, stokes])
def test_a_solver_function(problem):
    report, error = problem(shuffled_mesh(2, 4)).solve(linalg.spsolve)
    assert report.method == "custom" and error < 1e-10


@pytest.mark.parametrize(
    "build",
    [
        lambda A: linalg.splu(A.tocsc()).solve,
        lambda A: linalg.LinearOperator(A.shape, linalg.splu(A.tocsc()).solve),
        lambda A: np.linalg.inv(A.toarray()),
    ],
)
def test_a_preconditioner_function(build):
    report, error = scalar(shuffled_mesh(2, 4), diffusion=1e9).solve(Solver("cg", build))
    assert report.method == "cg+custom" and report.iterations <= 3 and error < 1e-13


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (lambda A, b: b, "left a relative residual"),
        (lambda A, b: b * np.nan, "left a relative residual"),
        (linalg.gmres, "returned tuple"),
        (Solver("gmres", lambda A: None), "returned NoneType"),
        (Solver("gmres", "jacobi", maxiter=3), "did not converge in 3 iterations"),
        ("cg", "needs a symmetric matrix"),
        ("gmers", "Did you mean 'gmres'"),
        ("cg+ilu0", "Did you mean 'ilu'"),
        ("direct+amg", "takes no preconditioner"),
        ({"rtol": 1e-8}, "Give a name"),
    ],
)
def test_a_failed_solve_leaves_the_solution_as_it_was(solver, message):
    a, L, bcs, _ = scalar(shuffled_mesh(2, 6), advection=1)
    w = interpolate(7, a.arguments[1].space)
    with pytest.raises(SolverError, match=message):
        solve(a == L, w, bcs, solver)
    assert (w.values == 7).all()


@pytest.mark.parametrize(
    "options",
    [{"rtol": 1}, {"rtol": "1e-8"}, {"atol": -1}, {"atol": np.nan}, {"maxiter": 0}, {"omega": 2}],
)
def test_bad_options_are_named(options):
    with pytest.raises(SolverError, match=next(iter(options))):
        Solver(**options)


def test_a_solution_that_overflows():
    a, L, bcs, _ = scalar(shuffled_mesh(2, 2))
    with pytest.raises(SolverError, match="overflows"):
        solve(Constant(1e-300) * a == Constant(1e300) * L, Function(a.arguments[1].space), bcs)


@pytest.mark.parametrize("guess", [np.nan, np.inf, 1e300])
def test_a_useless_guess_does_no_harm(guess):
    a, L, bcs, exact = scalar(shuffled_mesh(2, 4))
    w = Function(a.arguments[1].space)
    w.values[:] = guess
    solve(a == L, w, bcs, "cg")
    assert relative_error(w, exact) < 1e-13


def test_relaxation_refuses_a_saddle_point():
    with pytest.raises(SolverError, match="needs the 'block' preconditioner"):
        stokes(shuffled_mesh(2, 4)).solve("jacobi")


@needs_pardiso
@pytest.mark.parametrize("problem", [scalar, elasticity, stokes, darcy, maxwell])
def test_pardiso(problem):
    report, error = problem(shuffled_mesh(2, 8)).solve("pardiso")
    assert report.method == "pardiso" and error < 1e-10


@needs_pardiso
def test_pardiso_is_chosen_once_it_pays():
    small, large = (stokes(shuffled_mesh(2, n)) for n in (8, 40))
    assert [problem.solve()[0].method for problem in (small, large)] == ["superlu", "pardiso"]
    assert large.solve("superlu")[0].method == "superlu"


@needs_pardiso
def test_pardiso_searches_for_its_library_once(monkeypatch):
    problem = scalar(shuffled_mesh(2, 8))
    problem.solve("pardiso")
    monkeypatch.setattr("pypardiso.pardiso_wrapper.PyPardisoSolver.__init__", None)
    assert problem.solve("pardiso")[1] < 1e-10


def test_a_missing_pardiso_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypardiso.pardiso_wrapper", None)
    with pytest.raises(FormcError, match=r"pip install .*\[pardiso\]"):
        scalar(shuffled_mesh(2, 2)).solve("pardiso")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_sees_progress(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY", 0)
    a, L, bcs, _ = scalar(shuffled_mesh(2, 4))
    w = Function(a.arguments[1].space)
    solve(action(a, w) == L, w, bcs, "cg+jacobi")
    shown = screen.getvalue()
    assert ("cg+jacobi" in shown and "newton" in shown) if is_terminal else not shown


def test_solving_is_repeatable_and_leaves_the_random_state_alone():
    problem, state = scalar(shuffled_mesh(2, 48), 1), np.random.get_state()[1:3]
    assert problem.solve("amg") == problem.solve("amg")
    np.testing.assert_equal(np.random.get_state()[1:3], state)


def test_a_problem_follows_its_data_and_factorises_only_for_a_new_matrix(factorisations):
    V = FunctionSpace(UnitIntervalMesh(4), "P", 2)
    u, v, w, x = TrialFunction(V), TestFunction(V), Function(V), SpatialCoordinate(V.mesh())[0]
    k, f, g = interpolate(1, V), Constant(0), Constant(0)
    problem = LinearProblem(k * u.dx(0) * v.dx(0) * dx, f * v * dx, w, DirichletBC(V, g, 1))
    for values, count in [((1, 2, 0), 1), ((1, 6, 5), 1), ((3, 6, 5), 2), ((3, 1, 0), 2)]:
        k.values[:] = values[0]
        f.assign(values[1]), g.assign(values[2])
        problem.solve()
        assert relative_error(w, g + f / k * (x - x**2 / 2)) < 1e-13
        assert len(factorisations) == count
    k.values[:] = 0
    with pytest.raises(SolverError, match="singular"):
        problem.solve()
    k.values[:] = 1
    problem.solve()
    assert w.at(1.0) == pytest.approx(0.5)


def test_a_matrix_that_lasts_is_factorised_and_one_that_keeps_changing_is_not(monkeypatch):
    monkeypatch.setattr(choice, "SMALL", 0)
    monkeypatch.setattr(choice, "NARROW", 0)
    monkeypatch.setattr(choice, "has_pardiso", lambda: False)
    monkeypatch.setattr(choice, "_iteration_pays", lambda system, name, solves: solves == 1)
    V, k = FunctionSpace(shuffled_mesh(2, 8), "P", 1), Constant(1)
    u, v = TrialFunction(V), TestFunction(V)
    a = k * dot(grad(u), grad(v)) * dx
    problem, methods = LinearProblem(a, v * dx, Function(V), DirichletBC(V, 0, 1)), []
    for value in (1, 1, 2, 1, 3, 4):
        k.assign(value)
        methods.append(problem.solve().method)
    assert methods == ["ldlt"] * 4 + ["cg+amg"] * 2


@pytest.mark.parametrize("solver", ["superlu", "amg"])
def test_a_real_multiplier(solver):
    mesh = shuffled_mesh(2, 24)
    W = FunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "R", 0)
    (u, c), (v, d), (x, y), w = (
        TrialFunctions(W),
        TestFunctions(W),
        SpatialCoordinate(mesh),
        Function(W),
    )
    e = x**2 + y
    L = (e * d - v) * dx + dot(grad(e), FacetNormal(mesh)) * v * ds
    report = solve((dot(grad(u), grad(v)) + c * v + u * d) * dx == L, w, solver=solver)
    assert relative_error(w, (e, 1)) < 1e-10 and report.iterations < 50


def test_a_dense_row_adds_only_itself_to_the_factors(monkeypatch):
    factors, splu = [], linalg.splu
    monkeypatch.setattr(
        linalg, "splu", lambda *a, **k: factors.append(splu(*a, **k)) or factors[-1]
    )
    V = FunctionSpace(UnitSquareMesh(60, 60), "P", 1)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh())
    for bc in (DirichletBC(V, 0, 1), ZeroMean(V)):
        solve(dot(grad(u), grad(v)) * dx == (x[0] - 0.5) * v * dx, Function(V), bc, "superlu")
    assert factors[1].nnz < 1.3 * factors[0].nnz


@pytest.mark.parametrize("solver", [None, "cg", "gmres+ilu", linalg.spsolve])
def test_nothing_to_solve_for(solver):
    V = FunctionSpace(UnitSquareMesh(1, 1), "P", 1)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    solve(u * v * dx == v * dx, w, DirichletBC(V, 3, "on_boundary"), solver)
    assert (w.values == 3).all()
    solve(u * v * dx == 0, w, solver=solver)
    assert not w.values.any()


def test_every_way_to_write_an_equation():
    a, L, bcs, exact = scalar(shuffled_mesh(2, 3))
    for write in (lambda w: a - L == 0, lambda w: action(a, w) == L):
        w = Function(a.arguments[1].space)
        solve(write(w), w, bcs)
        assert relative_error(w, exact) < 1e-13


def test_mistaken_problems_are_named():
    mesh = UnitSquareMesh(2, 2)
    V, Q = FunctionSpace(mesh, "P", 1), FunctionSpace(mesh, "P", 2)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    a, L = u * v * dx, v * dx
    for arguments, message in [
        ((a, w), "needs an equation"),
        ((L == a, w), "Exchange the sides"),  # noqa: SIM300
        ((a == a, w), "no trial function"),
        ((a == L, u), "must go into a Function"),
        ((a == L, Function(Q)), "from the same space"),
        ((u * TestFunction(Q) * dx == 0, w), "25 equations for the 9 unknowns"),
        ((a == L, w, DirichletBC(Q, 0, 1)), "problem's space"),
        ((L == 0, w), "does not depend on the Function"),
        ((w**2 * dx == 0, w), r"derivative\(energy, u\)"),
    ]:
        with pytest.raises(FormError, match=message):
            solve(*arguments)


def test_projection_is_the_best_approximation():
    """The line nearest to x² on [0, 1] is x - 1/6, and through the origin it is 3x/4."""
    V = FunctionSpace(UnitIntervalMesh(1), "P", 1)
    x = SpatialCoordinate(V.mesh())[0]
    assert project(x**2, V).values == pytest.approx([-1 / 6, 5 / 6])
    assert project(x**2, V, DirichletBC(V, 0, 1)).values == pytest.approx([0, 3 / 4])
    assert project((x**2, 2), V * V).values == pytest.approx([-1 / 6, 5 / 6, 2, 2])
