"""The classical iterations converge at the rates that theory gives for the five-point stencil."""

import numpy as np
import pytest
from linear_problems import relative_error, scalar, stokes
from meshing import shuffled_mesh

from formc import *

N = 16
JACOBI = np.cos(np.pi / N)


def five_point(solver):
    V = FunctionSpace(UnitSquareMesh(N, N), "P", 1)
    u, v, bc = TrialFunction(V), TestFunction(V), DirichletBC(V, 0, "on_boundary")
    return solve(dot(grad(u), grad(v)) * dx == v * dx, Function(V), bc, solver)


def sor_rate(omega):
    """Young's formula, for omega below the best."""
    return ((omega * JACOBI + np.sqrt(omega**2 * JACOBI**2 - 4 * (omega - 1))) / 2) ** 2


@pytest.mark.parametrize(
    ("method", "rate"), [("jacobi", JACOBI), ("gauss-seidel", JACOBI**2), ("sor", sor_rate(1.5))]
)
def test_asymptotic_rates(method, rate):
    report = five_point(Solver(method, rtol=1e-9))
    assert report.method == method
    assert (report.history[-1] / report.history[-21]) ** (1 / 20) == pytest.approx(rate, abs=1e-5)


def test_steepest_descent_meets_kantorovichs_bound():
    """(κ - 1) / (κ + 1) is Jacobi's rate here."""
    history = five_point(Solver("steepest-descent", rtol=1e-9)).history
    assert JACOBI - 0.005 < (history[-1] / history[-21]) ** (1 / 20) <= JACOBI


def test_v_cycles_converge_at_a_rate_that_the_mesh_does_not_set():
    for n in (30, 90):
        report, error = scalar(shuffled_mesh(2, n)).solve("multigrid")
        assert report.method == "multigrid" and error < 1e-11
        assert (report.history[10] / report.history[0]) ** 0.1 < 0.5


@pytest.mark.parametrize(
    "solver", ["cg+jacobi", "minres+none", "gmres+none", "amg", "steepest-descent", "multigrid"]
)
def test_every_iteration_has_a_history(solver):
    report = five_point(solver)
    assert len(report.history) == report.iterations + 1
    assert report.history[0] == 1 and report.history[-1] == report.residual < 1e-12


@pytest.mark.parametrize("method", ["cg", "minres", "gmres"])
def test_the_history_is_that_of_the_true_residual(method):
    whole, early = (five_point(Solver(method, "sor", rtol=rtol)) for rtol in (1e-10, 1e-4))
    assert whole.history[early.iterations] == pytest.approx(early.residual, rel=1e-6)


def test_a_bare_name_of_a_sweep_is_still_the_preconditioner():
    assert five_point("jacobi").method == "cg+jacobi"


def test_failures_are_named_and_carry_their_history():
    with pytest.raises(SolverError, match="jacobi failed.*in 7 iterations") as caught:
        five_point(Solver("jacobi", maxiter=7))
    assert len(caught.value.history) == 8
    V = FunctionSpace(UnitCubeMesh(3, 3, 3), "P", 1)
    u, v, w = TrialFunction(V), TestFunction(V), interpolate(7, V)
    # The scaled mass matrix of tetrahedra has the eigenvalue 5/2.
    with pytest.raises(SolverError, match="jacobi failed: it diverged"):
        solve(u * v * dx == v * dx, w, solver=Solver("jacobi"))
    with pytest.raises(SolverError, match="pure Neumann"):
        solve(dot(grad(u), grad(v)) * dx == 0, w, solver=Solver("gauss-seidel"))
    assert relative_error(w, 7) == 0
    for method, message in [("sor", "diagonal has zeros"), ("multigrid", "for one field")]:
        with pytest.raises(SolverError, match=message):
            stokes(shuffled_mesh(2, 3)).solve(Solver(method))


def test_a_report_is_drawn(tmp_path):
    report = five_point("cg+jacobi")
    ax = plot(report, save=tmp_path / "history.png")
    assert tuple(ax.lines[0].get_ydata()) == report.history and ax.get_yscale() == "log"
    with pytest.raises(FormcError, match="no iterations"):
        plot(five_point("direct"))
