"""Well-posed problems solve accurately in awkward units. Bounds follow from the conditioning."""

import pytest
from linear_problems import Problem, darcy, elasticity, maxwell, scalar, stokes
from meshing import shuffled_mesh

from formc import *

both_paths = pytest.mark.parametrize("solver", ["direct", "amg"])


@both_paths
@pytest.mark.parametrize(
    ("size", "origin", "coefficient", "bound"),
    [(1e-6, 0, 1e11, 1e-10), (1e5, 0, 1e21, 1e-10), (1, 0, 1e-150, 1e-10), (1, 1e6, 1e-12, 1e-6)],
    ids=["microns", "mantle", "tiny", "far-away"],
)
@pytest.mark.parametrize(
    "problem",
    [
        lambda mesh, k: scalar(mesh, diffusion=k),
        lambda mesh, k: elasticity(mesh, mu=k, lam=2 * k),
        stokes,
        darcy,
        maxwell,
    ],
    ids=["poisson", "elasticity", "stokes", "darcy", "maxwell"],
)
def test_sizes_and_coefficients(problem, size, origin, coefficient, bound, solver):
    mesh = shuffled_mesh(2, 8)
    moved = Mesh(origin + size * mesh.points, mesh.cells)
    assert problem(moved, coefficient).solve(solver)[1] < bound


@both_paths
@pytest.mark.parametrize(("contrast", "bound"), [(1e-9, 1e-12), (1e9, 1e-5)])
def test_a_layer_of_another_material(contrast, bound, solver):
    """A stiff layer that only soft ones hold is the ill-conditioned case."""
    mesh = UnitSquareMesh(44, 44)
    V, x, c = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)[0], Constant(contrast)
    k = interpolate(conditional(abs(x - 0.5) < 0.25, c, 1), FunctionSpace(mesh, "DG", 0))
    in_layer = max_value(min_value(x, 0.75) - 0.25, 0)
    exact = x - in_layer + in_layer / c
    a = k * dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx
    assert Problem(a, 0, [DirichletBC(V, exact, (1, 2))], exact).solve(solver)[1] < bound


@both_paths
def test_fields_and_equations_of_wildly_different_scales(solver):
    mesh = shuffled_mesh(2, 8)
    W = FunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "P", 1)
    (n, phi), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    s, t, exact = n / 1e23, phi / 1e-9, (1e23 * (1 + x), 1e-9 * (1 + y))
    first = dot(grad(s), grad(v)) + (t - 1 - y) * v
    second = dot(grad(t), grad(q)) + 2 * (s - 1 - x) * q
    a, L = system((1e-19 * first + 1e12 * second) * dx)
    assert Problem(a, L, [DirichletBC(W, exact, "on_boundary")], exact).solve(solver)[1] < 1e-12


@both_paths
def test_a_huge_penalty(solver):
    a, L, _, exact = scalar(shuffled_mesh(2, 8))
    u, v = TrialFunction(a.arguments[1].space), TestFunction(a.arguments[1].space)
    penalised = Problem(a + 1e30 * u * v * ds, L + 1e30 * exact * v * ds, [], exact)
    assert penalised.solve(solver)[1] < 1e-12


@pytest.mark.parametrize(
    ("problem", "options"),
    [(scalar, {"reaction": -900}), (scalar, {"advection": 1e5}), (maxwell, {"reaction": -30})],
    ids=["helmholtz", "advection", "time-harmonic-maxwell"],
)
def test_matrices_that_are_far_from_definite(problem, options):
    assert problem(shuffled_mesh(2, 12), **options).solve()[1] < 1e-11


def cantilever(n, length):
    V = FunctionSpace(IntervalMesh(n, 0, length), "Hermite", 3)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh())[0] / Constant(length)
    a, L = u.dx(0).dx(0) * v.dx(0).dx(0) * dx, Constant(24 / length**4) * v * dx
    return Problem(a, L, [DirichletBC(V, 0, 1)], x**2 * (6 - 4 * x + x**2))


@pytest.mark.parametrize("length", [1e-6, 30])
@pytest.mark.parametrize("n", [10, 100, 1000])
def test_a_beam_loses_no_more_than_its_conditioning(n, length):
    assert cantilever(n, length).solve()[1] < 2e-15 * n**4


def test_a_beam_beyond_double_precision_warns_and_then_fails():
    with pytest.warns(FormcWarning, match="nearly singular"):
        cantilever(3000, 1).solve()
    with pytest.raises(SolverError, match="double precision"):
        cantilever(20_000, 1).solve()
