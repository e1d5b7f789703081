"""Multigrid on the meshes that one was refined from."""

import numpy as np
import pytest
from bending import shuffled_boxes
from linear_problems import elasticity, relative_error, scalar
from meshing import shuffled_mesh

from formc import *

COARSE = {
    "intervals": lambda: shuffled_mesh(1, 5),
    "triangles": lambda: shuffled_mesh(2, 3),
    "tetrahedra": lambda: shuffled_mesh(3, 2),
    "hexahedra": lambda: shuffled_boxes(3, 2),
    "hybrid": lambda: shuffled_boxes(2, 3, hybrid=True),
    "periodic": lambda: UnitSquareMesh(3, 4).periodic((1, 0), (0, 1)),
}


@pytest.mark.parametrize("name", COARSE)
def test_the_history_interpolates_a_coarse_function(name):
    mesh = COARSE[name]()
    fine, f = mesh.refine().refine(), Function(FunctionSpace(mesh, "P", 1))
    f.values = np.random.default_rng(0).random(len(f.values))
    last, first = fine.geometry.connectivity.history
    expected = interpolate(f, FunctionSpace(fine, "P", 1)).values
    assert last @ (first @ f.values) == pytest.approx(expected, abs=1e-12)


def with_and_without_history(mesh, times):
    fine = MeshHierarchy(mesh, times)[-1]
    return fine, Mesh(fine.points, fine.cells)


@pytest.fixture
def aggregated(monkeypatch):
    """The number of nodes on each level that is aggregated."""
    from formc.solvers.linear import multigrid

    sizes, aggregation = [], multigrid.aggregation
    monkeypatch.setattr(
        multigrid, "aggregation", lambda A, *rest: sizes.append(A.height) or aggregation(A, *rest)
    )
    return sizes


@pytest.mark.parametrize(
    ("problem", "dim", "n", "degree"),
    [(scalar, 2, 12, 1), (scalar, 3, 4, 2), (elasticity, 2, 12, 1)],
)
def test_coarser_meshes_replace_aggregation(aggregated, problem, dim, n, degree):
    counts = []
    for mesh in with_and_without_history(shuffled_mesh(dim, n), 5 - dim):
        assert not aggregated
        report, error = problem(mesh, degree).solve("amg")
        counts.append(report.iterations)
        assert error < 1e-11
    assert aggregated and counts[0] <= counts[1]


def test_aggregation_goes_on_from_the_first_mesh(aggregated):
    report, error = elasticity(shuffled_mesh(2, 30).refine(), 1, clamp=1).solve("amg")
    assert aggregated[0] == 30 * 31 and report.iterations < 40 and error < 1e-10


@pytest.mark.parametrize(
    "conductivity",
    [
        lambda x, y: as_matrix([[1, 0], [0, 1e-3]]),
        lambda x, y: as_matrix([[conditional(y < 0.1, 1e-4, 1), 0], [0, 1]]),
        lambda x, y: conditional(sin(40 * x + 1) * sin(40 * y + 2) > 0.5, 1e6, 1),
    ],
)
def test_coarser_meshes_are_passed_over_where_they_do_not_suit(conductivity):
    counts = []
    for mesh in with_and_without_history(UnitSquareMesh(12, 12), 3):
        V, K = FunctionSpace(mesh, "P", 1), conductivity(*SpatialCoordinate(mesh))
        u, v, bc = TrialFunction(V), TestFunction(V), DirichletBC(V, 0, "on_boundary")
        a = dot(K * grad(u), grad(v)) * dx
        counts.append(solve(a == v * dx, Function(V), bc, "amg").iterations)
    assert counts[0] == counts[1]


def test_advection_keeps_to_aggregation():
    """On the coarser meshes it would outweigh diffusion, and the sweeps diverge."""
    meshes = with_and_without_history(UnitSquareMesh(2, 2), 6)
    results = [scalar(mesh, 1, advection=150).solve("amg") for mesh in meshes]
    assert results[0][0].iterations == results[1][0].iterations and results[0][1] < 1e-11


def test_a_floating_field_is_refused_or_held_by_its_mean():
    mesh = MeshHierarchy(shuffled_mesh(2, 8), 3)[-1]
    V, n, x = FunctionSpace(mesh, "P", 1), FacetNormal(mesh), SpatialCoordinate(mesh)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    equation = dot(grad(u), grad(v)) * dx == n[0] * v * ds
    with pytest.raises(SolverError, match="pure Neumann"):
        solve(equation, w, solver="amg")
    assert solve(equation, w, ZeroMean(V), "amg").iterations < 40
    assert relative_error(w, x[0] - 0.5) < 1e-10
