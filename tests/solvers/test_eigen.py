import itertools

import numpy as np
import pytest
import scipy.linalg
from meshing import shuffled_mesh

from formc import *

PI = np.pi


def laplace(mesh, degree=1, space=FunctionSpace):
    V = space(mesh, "P", degree)
    u, v = TrialFunction(V), TestFunction(V)
    return inner(grad(u), grad(v)) * dx, inner(u, v) * dx, DirichletBC(V, 0, "on_boundary"), u, v


def maxwell(mesh, degree=1):
    V = FunctionSpace(mesh, "N1curl", degree)
    u, v = TrialFunction(V), TestFunction(V)
    return inner(curl(u), curl(v)) * dx, dot(u, v) * dx, DirichletBC(V, 0, "on_boundary")


def p1_spectrum(n, modes):
    """The exact eigenvalues of P1 on n equal cells of the unit interval."""
    c = np.cos(PI * np.array(modes) / n)
    return 6 * n**2 * (1 - c) / (2 + c)


def dense_spectrum(a, m, bc):
    A, M = assemble(a).toarray(), assemble(m).toarray()
    free = np.ix_(*[np.setdiff1d(range(len(A)), bc.dofs)] * 2)
    values = scipy.linalg.eigvals(A[free], M[free])
    return values[np.argsort(np.abs(values))]


def columns(functions):
    return np.array([f.values for f in functions]).T


@pytest.mark.parametrize("n, k", [(2, 1), (8, 7), (200, 5)])
def test_a_string_has_no_modes_from_its_dirichlet_rows(n, k):
    mesh = UnitIntervalMesh(n)
    a, m, bc, *_ = laplace(mesh)
    values, modes = eigensolve(a, m, k, bc)
    assert values == pytest.approx(p1_spectrum(n, range(1, k + 1)), rel=1e-10)
    X = columns(modes)
    assert X.T @ assemble(m) @ X == pytest.approx(np.eye(k), abs=1e-12)
    sines = np.sin(PI * mesh.points * np.arange(1, k + 1))
    assert np.abs(X - sines * X[1] / sines[1]).max() < 1e-8
    assert not X[bc.dofs].any() and (X[:, 0] >= 0).all()


@pytest.mark.parametrize("near, modes", [(1.0, [1, 2, 3]), (260, [4, 5, 6]), (-50, [1, 2, 3])])
def test_near_picks_the_nearest(near, modes):
    a, m, bc, *_ = laplace(UnitIntervalMesh(100))
    assert eigensolve(a, m, 3, bc, near)[0] == pytest.approx(p1_spectrum(100, modes), rel=1e-10)


def test_near_may_be_an_eigenvalue():
    a, m, bc, *_ = laplace(UnitIntervalMesh(100))
    exact = p1_spectrum(100, [4, 5, 6])
    assert eigensolve(a, m, 3, bc, near=exact[1])[0] == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("stiffness, mass", [(2e11, 1e-9), (1e-20, 1e8)])
def test_units_do_not_matter(stiffness, mass):
    a, m, *_ = laplace(UnitIntervalMesh(100))
    values, _ = eigensolve(Constant(stiffness) * a, Constant(mass) * m, 3)
    assert values * mass / stiffness == pytest.approx(p1_spectrum(100, range(3)), abs=1e-8)


def test_zero_mean_removes_the_constant_mode():
    a, m, bc, *_ = laplace(UnitIntervalMesh(100))
    values, _ = eigensolve(a, m, 2, ZeroMean(bc.space))
    assert values == pytest.approx(p1_spectrum(100, [1, 2]), rel=1e-10)


def test_maxwell_in_a_cube_has_its_triple_and_double_eigenvalues_and_no_others():
    a, m, bc = maxwell(shuffled_mesh(3, 4))
    values, _ = eigensolve(a, m, 5, bc, near=25)
    assert values / PI**2 == pytest.approx([2, 2, 2, 3, 3], rel=0.06)


def test_the_gradients_are_all_the_zeros_of_maxwell():
    a, m, bc = maxwell(shuffled_mesh(2, 8))
    values, _ = eigensolve(a, m, 51, bc)
    assert values[:49] == pytest.approx(0, abs=1e-9)  # one for each inner vertex
    assert values[49:] == pytest.approx(PI**2, rel=0.02)


@pytest.mark.parametrize("k", [4, 10, 17])
def test_multiple_eigenvalues_of_a_cube(k):
    # With a lumped mass this is the seven-point stencil, which has triple and sixfold eigenvalues.
    a, _, bc, u, v = laplace(UnitCubeMesh(8, 8, 8))
    m = u * v * dx(scheme="vertex")
    line = 256 * np.sin(PI * np.arange(1, 8) / 16) ** 2
    values, modes = eigensolve(a, m, k, bc)
    assert values == pytest.approx(sorted(map(sum, itertools.product(line, repeat=3)))[:k])
    assert columns(modes).T @ assemble(m) @ columns(modes) == pytest.approx(np.eye(k), abs=1e-10)


def test_equal_components_repeat_each_eigenvalue():
    a, m, bc, *_ = laplace(UnitIntervalMesh(50), 1, lambda *s: VectorFunctionSpace(*s, dim=7))
    values, _ = eigensolve(a, m, 8, bc)
    assert values == pytest.approx(p1_spectrum(50, [1] * 7 + [2]), rel=1e-10)


@pytest.mark.parametrize("k", [2, 7])
def test_a_free_body_has_six_rigid_motions(k):
    _, m, _, u, v = laplace(shuffled_mesh(3, 3), 1, VectorFunctionSpace)
    values, _ = eigensolve(inner(sym(grad(u)), sym(grad(v))) * dx, m, k)
    assert values[:6] == pytest.approx(0, abs=1e-10) and (values[6:] > 1).all()


def test_steklov_eigenvalues_with_a_mass_on_the_boundary_alone():
    a, _, _, u, v = laplace(UnitDiskMesh(16))
    assert eigensolve(a, u * v * ds, 5)[0] == pytest.approx([0, 1, 1, 2, 2], abs=0.01)


def test_stokes_eigenvalue_with_a_pressure_that_has_no_mass():
    mesh = UnitSquareMesh(10, 10)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), ZeroMean(W.sub(1))]
    values, (w,) = eigensolve(a, dot(u, v) * dx, 1, bcs)
    assert values == pytest.approx([52.344691], rel=1e-3)  # the buckling load of a clamped square
    residual = assemble(action(a - values[0] * dot(u, v) * dx, w))
    assert np.abs(np.delete(residual, bcs[0].dofs)).max() < 1e-10


def test_an_indefinite_mass_gives_both_signs():
    a, _, bc, u, v = laplace(UnitIntervalMesh(100))
    m = (SpatialCoordinate(bc.space.mesh())[0] - 0.4) * u * v * dx
    values, _ = eigensolve(a, m, 4, bc)
    assert values == pytest.approx(np.sort(dense_spectrum(a, m, bc)[:4].real))
    assert values[0] < 0 < values[-1]


def test_advection_shifts_the_spectrum_and_leaves_it_real():
    a, m, bc, u, v = laplace(UnitIntervalMesh(60), 3)
    values, _ = eigensolve(a + 10 * u.dx(0) * v * dx, m, 3, bc)
    assert values.dtype == float
    assert values == pytest.approx(25 + (PI * np.arange(1, 4)) ** 2, rel=1e-8)


@pytest.mark.parametrize("n, k", [(10, 4), (100, 3), (100, 4)])
def test_complex_eigenvalues_come_in_whole_pairs(n, k):
    a, m, bc, u, v = laplace(UnitIntervalMesh(n), 1, lambda *s: VectorFunctionSpace(*s, dim=2))
    a += 3 * (u[0] * v[1] - u[1] * v[0]) * dx
    values, modes = eigensolve(a, m, k, bc)
    assert values == pytest.approx(p1_spectrum(n, [1, 1, 2, 2]) + [3j, -3j, 3j, -3j])
    z = modes[0].values + 1j * modes[1].values
    assert np.abs(np.delete(assemble(a) @ z - values[0] * assemble(m) @ z, bc.dofs)).max() < 1e-9
    assert z.conj() @ assemble(m) @ z == pytest.approx(1)


def test_an_iterative_solver_gives_the_same_values():
    a, m, bc, *_ = laplace(UnitSquareMesh(10, 10))
    values, _ = eigensolve(a, m, 2, bc, solver="cg")
    assert values == pytest.approx(dense_spectrum(a, m, bc)[:2].real, rel=1e-9)


def test_mistakes():
    mesh = UnitIntervalMesh(4)
    a, m, bc, u, v = laplace(mesh)
    for arguments, error, words in [
        ((a, m, 4, bc), SolverError, "no more than 3 finite"),
        ((a, u * v * ds, 3), SolverError, "no more than 2 finite"),
        ((a, u * v * ds, 1, bc), SolverError, "no more than 0 finite"),
        ((a, a, 1), SolverError, "cannot be inverted for any"),
        ((a, m, 0), SolverError, "k"),
        ((a, m, 1, bc, "1"), SolverError, "finite number"),
        ((a, v * dx, 1), FormError, "bilinear"),
        ((a, laplace(mesh, 2)[1], 1), FormError, "different spaces"),
    ]:
        with pytest.raises(error, match=words):
            eigensolve(*arguments)


def cantilever(n):
    V = FunctionSpace(UnitIntervalMesh(n), "Hermite", 3)
    u, v = TrialFunction(V), TestFunction(V)
    return u.dx(0, 0) * v.dx(0, 0) * dx, u * v * dx, DirichletBC(V, 0, 1)


# The eigenvalues are β⁴, where cos β cosh β = -1.
@pytest.mark.parametrize(
    "n, near, roots",
    [(800, 485.5188, [4.694091]), (2000, 3800, [7.854757]), (2000, 1e4, [7.854757, 10.995541])],
)
def test_the_nearest_are_found_where_the_shift_must_lie_far_off(n, near, roots):
    a, m, bc = cantilever(n)
    assert eigensolve(a, m, len(roots), bc, near)[0] == pytest.approx(np.power(roots, 4), rel=1e-3)


def test_a_target_from_which_all_look_alike_is_refused():
    a, m, bc = cantilever(50)
    with pytest.raises(SolverError, match="near= closer"):
        eigensolve(a, m, 1, bc, -1e30)


def test_eigenvalues_that_are_lost_in_rounding_get_a_warning():
    a, m, bc = cantilever(8000)
    with pytest.warns(FormcWarning, match="Rounding errors"):
        eigensolve(a, m, 1, bc)
