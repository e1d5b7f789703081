"""One suite of properties that every element must have."""

from math import comb

import numpy as np
import pytest
import sympy
from meshing import shuffled_mesh

from formc import *
from formc.elements import Cell, create_element

# family, degree, dimension, number of local dofs from the family's definition
ELEMENTS = [
    *(("P", k, d, comb(k + d, d)) for d in (1, 2, 3) for k in (1, 2, 3)),
    ("P", 6, 2, 28),
    *(("DG", k, d, comb(k + d, d)) for d in (1, 2, 3) for k in (0, 2)),
    *(("CR", 1, d, d + 1) for d in (2, 3)),
    ("MINI", 1, 2, 4),
    ("MINI", 2, 2, 9),
    ("MINI", 1, 3, 5),
    ("Hermite", 3, 1, 4),
    *(("RT", k, 2, k * (k + 2)) for k in (1, 2, 4)),
    *(("RT", k, 3, k * (k + 1) * (k + 3) // 2) for k in (1, 2, 3)),
    *(("BDM", k, d, d * comb(k + d, d)) for d in (2, 3) for k in (1, 2, 3)),
    *(("N1curl", k, 2, k * (k + 2)) for k in (1, 2, 4)),
    *(("N1curl", k, 3, k * (k + 2) * (k + 3) // 2) for k in (1, 2, 3)),
]
every_element = pytest.mark.parametrize("family, degree, dim, size", ELEMENTS)


@pytest.fixture(autouse=True)
def quick_compiles():
    """These are properties of elements. The compiler's tests hold the back ends together."""
    settings.backend = "numpy"


def complete_degree(family, degree):
    return degree - 1 if family in ("RT", "N1curl") else degree


def field(V, component):
    return as_vector([component(k) for k in range(V.shape[0])]) if V.shape else component(0)


@every_element
def test_the_basis_is_dual_to_the_functionals(family, degree, dim, size):
    element = create_element(family, Cell(dim), degree)
    points, weights = element.interpolation
    values = element.tabulate(points)
    if family == "Hermite":
        values = np.stack([values.sum(1), element.tabulate(points, (0,)).sum(1)], 1)
    assert np.einsum("icq,jcq->ij", weights, values) == pytest.approx(np.eye(size), abs=1e-11)


@every_element
def test_interpolation_is_a_projection(family, degree, dim, size):
    V = FunctionSpace(shuffled_mesh(dim, 2), family, degree)
    f = Function(V)
    f.values = np.random.default_rng(0).normal(size=V.dim())
    assert interpolate(1 * f + 0 * f, V).values == pytest.approx(f.values, abs=1e-10)


@every_element
def test_polynomials_are_reproduced(family, degree, dim, size):
    mesh = shuffled_mesh(dim, 2)
    V, x = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh)
    slopes = np.random.default_rng(1).uniform(-1, 1, (3, dim))
    p = field(V, lambda k: (0.5 + dot(slopes[k], x)) ** complete_degree(family, degree) + 0 * x[0])
    assert errornorm(p, interpolate(p, V), "H1") < 1e-10


@every_element
def test_continuity_across_facets(family, degree, dim, size):
    mesh = shuffled_mesh(dim, 2, seed=3)
    V, n = FunctionSpace(mesh, family, degree), FacetNormal(mesh)
    f = Function(V)
    f.values = np.random.default_rng(2).normal(size=V.dim())

    def size_of(e):
        return assemble(inner(e, e) * dS) ** 0.5

    whole = size_of(jump(f))
    if family in ("P", "MINI", "Hermite"):
        assert whole < 1e-12
        assert (size_of(jump(grad(f))) < 1e-12) == (family == "Hermite")
        return
    assert whole > 0.1
    if family in ("RT", "BDM"):
        assert size_of(jump(f, n)) < 1e-12 * whole
    elif family == "N1curl":
        assert size_of(jump(f) - jump(f, n) * n("+")) < 1e-12 * whole
    elif family == "CR":
        weights = Function(FunctionSpace(mesh, "DG", 0))
        weights.values = np.random.default_rng(3).normal(size=mesh.num_cells)
        assert abs(assemble(jump(f) * weights("+") * weights("-") * dS)) < 1e-12


@every_element
def test_interpolation_converges_at_the_promised_rate(family, degree, dim, size):
    coarse, errors = shuffled_mesh(dim, {1: 6, 2: 3, 3: 2}[dim]).refine(), []
    for mesh in (coarse, coarse.refine()):
        V, x = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh)
        exact = field(V, lambda k: sin(2 * x[k % dim] + sum(x) + k))
        errors.append(errornorm(exact, interpolate(exact, V), degree=2 * degree + 2))
        if dim == 3 and degree > 1:
            settings.backend = "native"
    assert np.log2(errors[0] / errors[1]) == pytest.approx(
        complete_degree(family, degree) + 1, abs=0.3
    )


def test_the_real_space_has_one_dof_which_is_the_mean():
    mesh = shuffled_mesh(2, 3)
    x, y = SpatialCoordinate(mesh)
    mean = interpolate(x * y, FunctionSpace(mesh, "R", 0))
    assert mean.values == pytest.approx([1 / 4])
    assert assemble(mean * dS) == pytest.approx(assemble(1 * dS(mesh)) / 4)


@pytest.mark.parametrize("family, derivative", [("RT", div), ("BDM", div), ("N1curl", curl)])
def test_interpolation_commutes_with_the_derivative(family, derivative):
    mesh = shuffled_mesh(2, 3)
    x, y = SpatialCoordinate(mesh)
    f, q = as_vector([x**3 * y, x * y**4]), TestFunction(FunctionSpace(mesh, "DG", 1))
    error = derivative(interpolate(f, FunctionSpace(mesh, family, 2)) - f)
    assert assemble(error * q * dx) == pytest.approx(0, abs=1e-13)


def test_the_quadratic_basis_is_the_textbook_one():
    X, Y = sympy.symbols("X Y")
    λ = [1 - X - Y, X, Y]
    expected = [
        *(l * (2 * l - 1) for l in λ),
        *(4 * λ[i] * λ[j] for i, j in [(0, 1), (0, 2), (1, 2)]),
    ]
    found = create_element("P", triangle, 2).basis()
    assert [sympy.expand(a - b) for a, b in zip(found, expected, strict=True)] == [0] * 6


@pytest.mark.parametrize(
    "family, cell, degree, message",
    [
        ("n1curl", triangle, 1, "Did you mean 'N1curl'"),
        ("P", triangle, 0, '"DG" of degree 0'),
        ("P", tetrahedron, 1000, "degree 1 to 10"),
        ("P", interval, 1.5, "not 1.5"),
        ("RT", interval, 1, "triangle or tetrahedron"),
        ("Hermite", triangle, 3, "on the interval"),
        ("CR", triangle, 2, "takes degree 1"),
    ],
)
def test_elements_that_do_not_exist(family, cell, degree, message):
    with pytest.raises(FormError, match=message):
        FunctionSpace(cell, family, degree)
