"""cell_avg and facet_avg are the L2 projections onto constants, also inside derivatives."""

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import diags_array

from formc import *


def trapezoids():
    square = UnitSquareMesh(2, 1, quadrilateral=True)
    x, y = square.points.T
    return Mesh(np.c_[x, y * (1 + x)], square.cells)


MESHES = [
    lambda: UnitSquareMesh(2, 1),
    trapezoids,
    pytest.param(lambda: UnitDiskMesh(1, 2), marks=pytest.mark.slow),
    pytest.param(lambda: UnitCubeMesh(1, 1, 1), marks=pytest.mark.slow),
    pytest.param(lambda: UnitIntervalMesh(3), marks=pytest.mark.slow),
]


def through_constants(p, q, measure, Q):
    """Bᵀ M⁻¹ C, the matrix of the product of the projections of p and q."""
    one, r = TestFunction(Q), TrialFunction(Q)
    B, C, M = assemble(measure(q * r)), assemble(measure(p * one)), assemble(measure(r * one))
    return B @ diags_array(1 / M.diagonal()) @ C


@pytest.mark.parametrize("make", MESHES)
def test_mean_dilatation(make):
    mesh = make()
    V, x = VectorFunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)[0]
    u, v = TrialFunction(V), TestFunction(V)
    expected = through_constants(x * div(u), v[0], lambda f: f * dx, FunctionSpace(mesh, "DG", 0))
    assert abs(assemble(cell_avg(x * div(u)) * v[0] * dx) - expected).max() < 1e-13


@pytest.mark.parametrize("make", MESHES[:2])
def test_means_on_facets(make):
    mesh = make()
    V, x = FunctionSpace(mesh, "DG", 1), SpatialCoordinate(mesh)[0]
    u, v, f = TrialFunction(V), TestFunction(V), Function(V)
    f.values = np.random.default_rng(0).random(V.dim())
    means = project(x * f, FunctionSpace(mesh, "DG", 0))
    assert assemble(cell_avg(x * f)("-") * v("+") * dS) == approx(
        assemble(means("-") * v("+") * dS)
    )
    assert assemble(cell_avg(x * f) * v * ds) == approx(assemble(means * v * ds))
    # The facet x = 1/2 is the only one of its tag.
    mesh.mark_facets("cut", lambda x: x[0] == 0.5)
    load, length = assemble(jump(v) * dS("cut")), assemble(1 * dS("cut", domain=mesh))
    A = assemble(facet_avg(jump(u)) * jump(v) * dS("cut"))
    assert A.toarray() == approx(np.outer(load, load) / length)


def test_means_are_linear_operators_with_no_gradient():
    mesh = UnitIntervalMesh(1)
    (x,), V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", 1)
    u, v, f = TrialFunction(V), TestFunction(V), interpolate(x, V)
    energy = cell_avg(f**2) ** 2 * dx
    assert assemble(energy) == approx(1 / 9)
    assert assemble(derivative(energy, f)) == approx([2 / 9, 4 / 9])  # 4 ∫x² ∫x v
    assert assemble((x * cell_avg(f)).dx(0) * dx) == approx(1 / 2)
    a, L = system(cell_avg((u - x) * v) * dx)
    assert assemble(a).toarray() == approx(np.array([[2, 1], [1, 2]]) / 6)
    assert assemble(L) == approx([1 / 6, 1 / 3])
    assert interpolate(cell_avg(1j * f), V).values == approx(0.5j)
    assert assemble(cell_avg(f * v) * dirac(0.2)) == approx([1 / 6, 1 / 3])


def test_means_are_refused_where_they_have_no_meaning():
    V = FunctionSpace(UnitSquareMesh(1, 1), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    for user, form, words in [
        (assemble, facet_avg(v) * dx, "only on facets"),
        (assemble, cell_avg(v) * dS, "two values"),
        (assemble, cell_avg(u * u) * v * dx, "not linear"),
        (compile_form, cell_avg(u) * v * dx, "cell_avg"),
        (strong_form, cell_avg(u) * v * dx, "cell_avg"),
    ]:
        with pytest.raises(FormError, match=words):
            user(form)
