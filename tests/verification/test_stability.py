import math

import numpy as np
import pytest
import scipy.linalg
from meshing import shuffled_mesh

from formc import *


def pair(mesh, velocity, pressure):
    return VectorFunctionSpace(mesh, *velocity), FunctionSpace(mesh, *pressure)


STABLE = {
    "Taylor-Hood": (("P", 2), ("P", 1)),
    "MINI": (("MINI", 1), ("P", 1)),
    "CR-P0": (("CR", 1), ("DG", 0)),
}
UNSTABLE = {"P1-P1": (("P", 1), ("P", 1)), "P1-P0": (("P", 1), ("DG", 0))}


@pytest.mark.parametrize("elements", [*STABLE.values(), (("DG", 1), ("DG", 0))], ids=str)
def test_stable_pairs_stay_away_from_zero(elements):
    betas = [inf_sup_constant(*pair(shuffled_mesh(2, n), *elements)) for n in (3, 6, 12)]
    assert min(betas) > 0.25 and betas[2] > 0.85 * betas[1]


@pytest.mark.parametrize("name", UNSTABLE)
def test_unstable_pairs_have_spurious_pressures(name):
    for mesh in (UnitSquareMesh(4, 4), UnitSquareMesh(12, 12)):
        assert inf_sup_constant(*pair(mesh, *UNSTABLE[name])) == 0


@pytest.mark.parametrize(
    "name, tag", [("Taylor-Hood", "on_boundary"), ("MINI", 1), ("CR-P0", (1, 2, 3, 4))]
)
def test_inf_sup_is_the_least_eigenvalue_of_the_schur_complement(name, tag):
    V, Q = pair(shuffled_mesh(2, 3), *STABLE[name])
    u, v, p, q = TrialFunction(V), TestFunction(V), TrialFunction(Q), TestFunction(Q)
    free = np.setdiff1d(range(V.dim()), DirichletBC(V, 0, tag).dofs)
    A = assemble(inner(grad(u), grad(v)) * dx).toarray()[np.ix_(free, free)]
    B = assemble(div(u) * q * dx).toarray()[:, free]
    values = scipy.linalg.eigvalsh(B @ np.linalg.solve(A, B.T), assemble(p * q * dx).toarray())
    least = values[0 if tag == 1 else 1]  # An enclosed flow does not see a constant pressure.
    assert inf_sup_constant(V, Q, tag) == pytest.approx(math.sqrt(least), rel=1e-9)


def test_raviart_thomas_tends_to_the_constant_of_the_continuous_problem():
    mesh = UnitSquareMesh(12, 12)
    V, Q = FunctionSpace(mesh, "RT", 1), FunctionSpace(mesh, "DG", 0)
    # β² = λ / (1 + λ), with the least positive eigenvalue λ of the Laplacian for the pressure.
    for tag, least in (("on_boundary", math.pi**2), (None, 2 * math.pi**2)):
        assert inf_sup_constant(V, Q, tag) ** 2 == pytest.approx(least / (1 + least), rel=1e-3)


@pytest.mark.parametrize("size", [1e-6, 1e5])
def test_inf_sup_does_not_depend_on_the_unit_of_length(size):
    meshes = UnitSquareMesh(4, 4), RectangleMesh(4, 4, size, size)
    unit, scaled = (inf_sup_constant(*pair(mesh, *STABLE["Taylor-Hood"])) for mesh in meshes)
    assert scaled == pytest.approx(unit, rel=1e-8)


def p1(mesh):
    V = FunctionSpace(mesh, "P", 1)
    return TrialFunction(V), TestFunction(V), DirichletBC(V, 0, "on_boundary")


@pytest.mark.parametrize("n", [4, 16, 32])
def test_the_condition_of_stiffness_grows_like_h_to_the_minus_two_and_that_of_mass_does_not(n):
    u, v, bc = p1(UnitSquareMesh(n, n))
    five_point = 1 / math.tan(math.pi / (2 * n)) ** 2
    assert condition_number(dot(grad(u), grad(v)) * dx, bc) == pytest.approx(five_point, rel=1e-3)
    assert 2 < condition_number(u * v * dx, bc) < 4  # Each cell's matrix has eigenvalues 4, 1, 1.


def test_the_condition_of_an_unsymmetric_matrix_is_that_of_its_singular_values():
    u, v, _ = p1(shuffled_mesh(2, 10))
    a = Constant(1e200) * (dot(grad(u), grad(v)) + 30 * u.dx(0) * v + u * v) * dx
    assert condition_number(a) == pytest.approx(np.linalg.cond(assemble(a).toarray()), rel=1e-3)


def test_a_singular_matrix_has_an_infinite_condition_unless_zero_mean_mends_it():
    u, v, bc = p1(UnitIntervalMesh(100))
    a = dot(grad(u), grad(v)) * dx
    assert condition_number(a) == condition_number(0 * a) == math.inf
    basis = scipy.linalg.null_space(assemble(v * dx)[None])
    expected = np.linalg.cond(basis.T @ assemble(a) @ basis)
    assert condition_number(a, ZeroMean(bc.space)) == pytest.approx(expected, rel=1e-3)


def test_mistakes():
    V, Q = pair(UnitSquareMesh(1, 1), *UNSTABLE["P1-P1"])
    u, v, bc = p1(Q.mesh())
    with pytest.raises(FormError, match="velocities"):
        inf_sup_constant(Q, V)
    with pytest.raises(MeshError, match="inlet"):
        inf_sup_constant(V, Q, "inlet")
    with pytest.raises(FormError, match="bilinear"):
        condition_number(v * dx)
    with pytest.raises(FormError, match="every dof"):
        condition_number(u * v * dx, bc)
    assert inf_sup_constant(V, Q) == 0  # No velocity is free.
