"""What only systems of some size reach: native loops, supernodal factors, and what is kept."""

import multiprocessing
import sys

import numpy as np
import pytest
import rslab
from linear_problems import Problem, elasticity, maxwell, relative_error, scalar, stokes
from meshing import shuffled_mesh

from formc import *
from formc.solvers.linear import memory


def grad_div(mesh, degree, family="RT"):
    V, x = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh)
    u, v = TrialFunction(V), TestFunction(V)
    a = (div(u) * div(v) + dot(u, v)) * dx
    return Problem(a, dot(x, v) * dx, [DirichletBC(V, x, "on_boundary")], x)


def curl_curl(mesh, degree):
    V, x = FunctionSpace(mesh, "N1curl", degree), SpatialCoordinate(mesh)
    u, v, e = TrialFunction(V), TestFunction(V), as_vector([-x[1], x[0], 1][: mesh.dim])
    a = (inner(curl(u), curl(v)) + dot(u, v)) * dx
    return Problem(a, dot(e, v) * dx, [DirichletBC(V, e, "on_boundary")], e)


def on_rollers(mesh):
    """Each side holds one component, so nodes are partly fixed."""
    a, L, _, e = elasticity(mesh)
    V = a.arguments[1].space
    return Problem(a, L, [DirichletBC(V.sub(i), e[i], 1 + 2 * i) for i in range(mesh.dim)], e)


LARGE = {
    "poisson": lambda: scalar(shuffled_mesh(2, 64)),
    "rollers": lambda: on_rollers(shuffled_mesh(2, 32)),
    "refined": lambda: on_rollers(shuffled_mesh(2, 8).refine().refine()),
    "stokes": lambda: stokes(shuffled_mesh(2, 32)),
    "oseen": lambda: stokes(shuffled_mesh(2, 32), advection=20),
    "helmholtz": lambda: scalar(shuffled_mesh(3, 9), reaction=-50),
    "maxwell": lambda: maxwell(shuffled_mesh(3, 12)),
}


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("name", LARGE)
def test_any_number_of_threads_gives_the_same_bits(name, solver):
    (a, L, bcs, exact), found = LARGE[name](), []
    for settings.num_threads in (1, 3):
        found.append(w := Function(a.arguments[1].space))
        report = solve(a == L, w, bcs, solver)
    assert np.array_equal(found[0].values, found[1].values) and relative_error(w, exact) < 1e-9
    assert report.method in ("ldlt", "lu", "pardiso") if solver == "direct" else report.iterations


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_the_numpy_back_end_iterates_alike(name):
    counts = []
    for settings.backend in ("native", "numpy"):
        report, error = LARGE[name]().solve(Solver(preconditioner="amg", rtol=1e-11))
        counts.append(report.iterations)
        assert error < 1e-7
    assert counts[1] == pytest.approx(counts[0], rel=0.15)


@pytest.mark.parametrize(
    ("problem", "dim", "degree", "n"),
    [
        (curl_curl, 2, 2, 8),
        (grad_div, 2, 1, 8),
        (lambda mesh, k: grad_div(mesh, k, "BDM"), 2, 1, 8),
        *(
            pytest.param(problem, 3, degree, n, marks=pytest.mark.slow)
            for problem in (curl_curl, grad_div)
            for degree, n in ((1, 6), (2, 4))
        ),
    ],
)
def test_auxiliary_spaces_keep_iteration_counts_flat(problem, dim, degree, n):
    """Without them, two refinements would take four times the iterations."""
    solver = Solver(preconditioner="amg", rtol=1e-10)
    coarse, fine = (problem(shuffled_mesh(dim, m), degree).solve(solver) for m in (n, 4 * n))
    assert fine[0].iterations < (1.25 if dim == 3 else 1.5) * coarse[0].iterations
    assert fine[1] < 1e-5


class Broken:
    """An analysis whose factors are those of another matrix."""

    def __init__(self, A, path, **options):
        self._real = ANALYZE(A, path, **options)

    def __getattr__(self, name):
        return getattr(self._real, name)

    def factor(self, A, **options):
        return self._real.factor(-A, **options)


class Panic(BaseException):
    pass


def panics(*arguments, **options):
    raise Panic


ANALYZE = rslab.analyze


@pytest.mark.parametrize("fault", [None, panics, Broken])
def test_superlu_steps_in_where_rslab_is_missing_fails_or_is_wrong(monkeypatch, fault):
    monkeypatch.setattr("formc.solvers.linear.choice.has_pardiso", lambda: False)
    if fault:
        monkeypatch.setattr(rslab, "analyze", fault)
    else:
        monkeypatch.setitem(sys.modules, "rslab", None)
    report, error = LARGE["stokes"]().solve("direct")
    assert report.method == "superlu" and error < 1e-9


def test_factors_that_cannot_fit_are_refused_or_avoided(monkeypatch):
    monkeypatch.setattr(memory, "ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available", lambda: 1e6)
    problem = LARGE["stokes"]()
    for solver in ("direct", "superlu"):
        with pytest.raises(SolverError, match="do not fit in memory.*GiB"):
            problem.solve(solver)
    report, error = problem.solve()
    assert report.method == "gmres+block" and error < 1e-9


@pytest.mark.parametrize("is_seen", [True, False])
def test_a_long_channel_goes_to_minres(monkeypatch, is_seen):
    if not is_seen:  # as a maze would not be
        monkeypatch.setattr("formc.solvers.linear.choice.SLENDER", np.inf)
    report, error = stokes(RectangleMesh(600, 6, 100, 1)).solve("amg")
    assert report.method == "minres+block" and error < 1e-8


def test_the_memory_that_is_free_is_known():
    assert 1e6 < memory.available() < 1e15


def changing_problem(solver):
    """-Δu + c u = c, whose solution is 1 unless c vanishes."""
    V, c = FunctionSpace(shuffled_mesh(2, 50), "P", 2), Constant(1.0)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    a = (dot(grad(u), grad(v)) + c * u * v) * dx
    return LinearProblem(a, c * v * dx, w, solver=solver), w, c


@pytest.fixture
def set_ups(monkeypatch):
    """The analyses and the factorisations of rslab."""
    calls = []

    class Counted(Broken):
        def __init__(self, *arguments, **options):
            calls.append("analyse")
            super().__init__(*arguments, **options)

        def factor(self, A, **options):
            calls.append("factor")
            return self._real.factor(A, **options)

    monkeypatch.setattr(rslab, "analyze", Counted)
    monkeypatch.setattr("formc.solvers.linear.choice.has_pardiso", lambda: False)
    return calls


@pytest.mark.parametrize(("solver", "factorisations"), [(None, 1), ("direct", 4)])
def test_a_pattern_is_analysed_once_and_good_factors_are_kept(set_ups, solver, factorisations):
    problem, w, c = changing_problem(solver)
    for value in (1, 1.1, 1.2, 1.3):
        c.assign(value), w.assign(0)
        problem.solve()
        assert relative_error(w, 1) < 1e-9
    assert set_ups == ["analyse"] + ["factor"] * factorisations


@pytest.mark.parametrize("solver", [None, "amg"])
def test_kept_factors_do_not_hide_a_singular_matrix(solver):
    problem, w, c = changing_problem(solver)
    for value in (1, 2):
        c.assign(value)
        problem.solve()
    c.assign(0)
    for _ in range(2):
        with pytest.raises(SolverError, match="pure Neumann"):
            problem.solve()
    c.assign(1e7), w.assign(0)
    problem.solve()
    assert relative_error(w, 1) < 1e-13


@pytest.mark.parametrize("wind", [0, 3])
def test_earlier_checks_do_not_hide_a_null_vector_that_is_no_constant(wind):
    """Of two squares that are not joined, the second loses its reaction, and so floats."""
    one = shuffled_mesh(2, 40)
    cells = np.r_[one.cells, one.cells + len(one.points)]
    V, c = FunctionSpace(Mesh(np.r_[one.points, one.points + 2], cells), "P", 2), Constant(1.0)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    k = conditional(SpatialCoordinate(V.mesh())[0] > 1.5, c, 1)
    a = (dot(grad(u), grad(v)) + wind * u.dx(0) * v + k * u * v) * dx
    problem = LinearProblem(a, k * v * dx, w)
    for value in (1, 0.9, 0.8, 0.7):
        c.assign(value), w.assign(0)
        report = problem.solve()
    assert report.iterations and relative_error(w, 1) < 1e-9
    c.assign(0)
    with pytest.raises(SolverError, match="floats on a part"):
        problem.solve()


@pytest.fixture
def triangular_solves(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "formc.solvers.linear.direct.Factorisation.correction",
        lambda self, r, *_: calls.append(1) or self.solve(r),
    )
    return calls


def test_a_matrix_that_hardly_changes_is_checked_without_an_iteration(monkeypatch):
    problem, w, c = changing_problem(None)
    for value in (1, 1.1):
        c.assign(value)
        problem.solve()
    monkeypatch.setattr("formc.solvers.linear.iterations.Iterative._iterate", panics)
    c.assign(1.1 + 1e-9)
    assert problem.solve().method.startswith("gmres") and relative_error(w, 1) < 1e-9


def test_newton_s_last_step_does_without_a_new_jacobian(set_ups):
    V = FunctionSpace(shuffled_mesh(2, 50), "P", 2)
    v, (x, y) = TestFunction(V), SpatialCoordinate(V.mesh())
    w = interpolate(x * y + 0.001 * sin(pi * x) * sin(pi * y), V)
    F = dot(grad(w), grad(v)) * dx + (w**3 - (x * y) ** 3) * v * dx
    report = solve(F == 0, w, DirichletBC(V, x * y, "on_boundary"), "direct")
    assert (report.iterations, set_ups.count("factor")) == (2, 1)
    assert relative_error(w, x * y) < 1e-12


def test_newton_keeps_its_factors(set_ups):
    mesh = shuffled_mesh(2, 32)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w, (x, y) = Function(W), SpatialCoordinate(mesh)
    (u, p), (v, q), e = split(w), TestFunctions(W), as_vector((y**2, x**2))
    F = inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v) - q * div(u)
    F -= dot(grad(e) * e - div(grad(e)), v) + v[0]
    report = solve(F * dx == 0, w, [DirichletBC(W.sub(0), e, "on_boundary"), ZeroMean(W.sub(1))])
    assert relative_error(w, (e, x - 0.5)) < 1e-10
    assert report.iterations >= 2 and set_ups.count("factor") == 1


def test_loads_that_combine_earlier_ones_need_no_solve(triangular_solves):
    V, weights = FunctionSpace(shuffled_mesh(2, 60), "P", 2), Constant((1.0, 0.0))
    u, v, w, (x, y) = TrialFunction(V), TestFunction(V), Function(V), SpatialCoordinate(V.mesh())
    exact = weights[0] * x**2 + weights[1] * (x * y + 1)
    bc = DirichletBC(V, exact, "on_boundary")
    problem = LinearProblem(dot(grad(u), grad(v)) * dx, -2 * weights[0] * v * dx, w, bc)
    for values in [(1, 0), (0, 1), (2, 3), (-1, 1e-3), (1e9, 1e9)]:
        weights.assign(values)
        problem.solve()
        assert relative_error(w, exact) < 1e-12
        if values == (0, 1):
            triangular_solves.clear()
    assert not triangular_solves


def test_a_long_run_needs_few_solves_even_after_a_rough_start(triangular_solves):
    V = FunctionSpace(shuffled_mesh(2, 64), "P", 1)
    found, v, (x, y) = [], TestFunction(V), SpatialCoordinate(V.mesh())
    for solver in ("superlu", None):
        triangular_solves.clear()
        found.append(u := interpolate(conditional(x < y, 1, 0), V))
        t = Constant(0.0)
        F = (Dt(u) * v + dot(grad(u), grad(v)) - cos(t) * x * v) * dx
        bc = DirichletBC(V, sin(t) * y, "on_boundary")
        TimeStepper(F, u, t, 1e-3, bcs=bc, solver=solver).run(0.4)
    assert len(triangular_solves) < 200 and relative_error(*found) < 1e-11


def test_a_band_goes_to_superlu():
    V = FunctionSpace(IntervalMesh(40_000, 0, 1), "P", 1)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    report = solve(u.dx(0) * v.dx(0) * dx == v * dx, w, DirichletBC(V, 0, 1))
    assert report.method == "superlu" and w.at(1.0) == pytest.approx(0.5)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_solves_with_old_and_new_problems():
    problem, w, c = changing_problem("direct")
    problem.solve()

    def child():
        for value in (1, 2):
            c.assign(value), w.assign(0)
            problem.solve()
            assert relative_error(w, 1) < 1e-9

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


def test_an_iteration_starts_from_a_combination_of_earlier_solutions(monkeypatch):
    monkeypatch.setattr("formc.solvers.linear.choice.REUSES", 1)
    V, weights = FunctionSpace(shuffled_mesh(3, 12), "P", 2), Constant((1.0, 0.0))
    u, v, w, x = TrialFunction(V), TestFunction(V), Function(V), SpatialCoordinate(V.mesh())
    exact, counts = weights[0] * x[0] ** 2 + weights[1] * x[1] * x[2], []
    bc = DirichletBC(V, exact, "on_boundary")
    problem = LinearProblem(dot(grad(u), grad(v)) * dx, -2 * weights[0] * v * dx, w, bc)
    for values in [(1, 0), (0, 1), (2, 3)]:
        weights.assign(values)
        counts.append(problem.solve().iterations)
        assert relative_error(w, exact) < 1e-12
    assert counts[2] <= 2 < 10 < counts[0]


def test_newton_keeps_superlu_s_factors_on_a_mesh_of_moderate_size():
    V = FunctionSpace(shuffled_mesh(2, 30), "P", 2)
    w, v, (x, y) = Function(V), TestFunction(V), SpatialCoordinate(V.mesh())
    F = dot(grad(w), grad(v)) * dx + (w**3 - (x * y) ** 3) * v * dx
    report = solve(F == 0, w, DirichletBC(V, x * y, "on_boundary"))
    assert report.method == "newton(gmres+superlu)" and relative_error(w, x * y) < 1e-10


def test_a_few_thousand_unknowns_in_3d_are_too_many_for_superlu():
    report, error = scalar(shuffled_mesh(3, 19), 1).solve()
    assert report.method == "cg+amg" and error < 1e-2
