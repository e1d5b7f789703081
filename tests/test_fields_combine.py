"""Fields on regions, plates, traces and quadrature data, with the rest of formc."""

import meshio
import numpy as np
import pytest
from inspection.test_textbook import assert_same

from formc import *

pytestmark = pytest.mark.slow
JOINT = dS(between=("a", "b"))


@pytest.fixture
def mesh():
    mesh = UnitSquareMesh(4, 4)
    mesh.mark_cells("a", lambda x: x[0] < 0.5)
    mesh.mark_cells("b", lambda x: x[0] > 0.5)
    return mesh


def laplace(u, v):
    return dot(grad(u), grad(v))


def test_heat_on_a_region_decays_with_its_eigenvalue(mesh):
    V = FunctionSpace(mesh, "P", 2, on=dx("a"))
    u, v, bc = TrialFunction(V), TestFunction(V), DirichletBC(V, 0, 1)
    (value,), _ = eigensolve(laplace(u, v) * dx("a"), u * v * dx("a"), bcs=bc, k=1)
    assert value == pytest.approx(np.pi**2, rel=1e-3)
    w = interpolate(sin(np.pi * SpatialCoordinate(mesh)[0]), V)
    TimeStepper((Dt(w) * v + laplace(w, v)) * dx("a"), w, Constant(0), 0.01, "sdirk2", bc).run(0.1)
    assert norm(w, "Linf") == pytest.approx(np.exp(-0.1 * np.pi**2), rel=2e-3)


def test_a_region_follows_refinement(mesh):
    f = interpolate(SpatialCoordinate(mesh)[1] ** 2, FunctionSpace(mesh, "P", 2, on=dx("b")))
    fine = mesh.refine()
    g = interpolate(f, FunctionSpace(fine, "P", 2, on=dx("b")))
    assert errornorm(SpatialCoordinate(fine)[1] ** 2, g) < 1e-13


@pytest.mark.parametrize("family, degree", [("P", 3), ("RT", 2), ("DG", 1)])
def test_a_region_across_triangles_and_quadrilaterals(family, degree):
    points = [(i, j) for j in range(2) for i in range(4)]
    cells = {triangle: [[0, 1, 5], [0, 5, 4]], quadrilateral: [[6, 5, 1, 2], [2, 3, 7, 6]]}
    mesh = Mesh(points, cells)
    mesh.mark_cells("middle", [0, 2])
    x = SpatialCoordinate(mesh)
    V = FunctionSpace(mesh, family, degree, on=dx("middle"))
    exact = x if V.shape else x[0] + x[1]
    assert errornorm(exact, project(exact, V)) < 1e-12


def test_verify_two_fields_on_their_regions(mesh):
    W = FunctionSpace(mesh, "P", 1, on=dx("a")) * FunctionSpace(mesh, "P", 1, on=dx("b"))
    (a, b), (p, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    for k in 1, 2:
        form = laplace(a, p) * dx("a") + k * laplace(b, q) * dx("b") + (a - b) * (p - q) * JOINT
        exact = sin(x) * exp(2 * y), cos(x + y)
        report = verify(form, exact, pde=lambda a, b: (-div(grad(a)), -div(grad(b))))
        assert report.passed == (k == 1)


def test_verify_a_plate_and_a_pin(mesh):
    x, y = SpatialCoordinate(mesh)
    V = FunctionSpace(mesh, "Morley", 2)
    a = inner(grad(grad(TrialFunction(V))), grad(grad(TestFunction(V)))) * dx
    assert verify(a, sin(x) * exp(2 * y), pde=lambda u: div(grad(div(grad(u))))).passed
    V = FunctionSpace(mesh, "P", 1)
    a, pin = laplace(TrialFunction(V), TestFunction(V)) * dx, DirichletBC(V, 0, dirac((0, 0)))
    assert verify(a, sin(x) * exp(2 * y), pde=lambda u: -div(grad(u)), dirichlet=[pin]).passed


@pytest.mark.parametrize(
    "family, degree, on", [("Morley", 2, dx), ("Argyris", 5, dx), ("DGT", 1, ds), ("P", 2, ds)]
)
def test_textbook_code(family, degree, on):
    V = FunctionSpace(triangle, family, degree, on=on)
    u, v = TrialFunction(V), TestFunction(V)
    assert_same((u * v + laplace(u, v)) * on)


@pytest.mark.parametrize("family, degree", [("Morley", 2), ("Quadrature", 2), ("N2curl", 1)])
def test_element_matrices_are_what_is_assembled(family, degree):
    vertices = [[0, 0], [2, 0], [0.5, 1]]
    V = FunctionSpace(Mesh(vertices, [[0, 1, 2]]), family, degree)
    a = inner(TrialFunction(V), TestFunction(V)) * dx
    shown = np.array(compile_form(a).element_matrix(vertices), float)
    assert np.allclose(shown, assemble(a).toarray())


def test_output_has_gaps_and_cell_means(mesh, tmp_path):
    x = SpatialCoordinate(mesh)[0]
    part = interpolate(x, FunctionSpace(mesh, "P", 1, on=dx("b")))
    write(tmp_path / "f.vtu", part=part, q=interpolate(x, FunctionSpace(mesh, "Quadrature", 2)))
    grid = meshio.read(tmp_path / "f.vtu")
    x = grid.points[:, 0]
    np.testing.assert_allclose(grid.point_data["part"].ravel(), np.where(x < 0.5, np.nan, x))
    assert np.allclose(grid.cell_data["q"][0].ravel(), x[grid.cells[0].data].mean(1))
