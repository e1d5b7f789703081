"""Argyris and Morley elements."""

import numpy as np
import pytest

from formc import *

ELEMENTS = [pytest.param("Argyris", 5, marks=pytest.mark.slow), ("Morley", 2)]


def slanted(n, matrix):
    """The image of the unit square, with its points in no order."""
    square = UnitSquareMesh(n, n)
    order = np.random.default_rng(0).permutation(square.num_vertices)
    return Mesh(square.points[order] @ np.transpose(matrix), order.argsort()[square.cells])


def hessian(u):
    return grad(grad(u))


def deflection(V, load, value=0, clamped=True):
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    bc = DirichletBC(V, value, "on_boundary", derivatives=clamped)
    solve(inner(hessian(u), hessian(v)) * dx == load * v * dx, w, bc)
    return w


@pytest.mark.parametrize("family, degree", ELEMENTS)
def test_polynomials_are_reproduced_on_a_parallelogram(family, degree):
    mesh = slanted(3, [[1, 0.7], [0.2, 1.1]])
    x, y = SpatialCoordinate(mesh)
    exact, V = (1 + x - y / 3) ** degree + x * y, FunctionSpace(mesh, family, degree)
    assert errornorm(exact, interpolate(exact, V), "H2") < 1e-9
    w = deflection(V, div(grad(div(grad(exact)))), exact)
    assert errornorm(exact, w, "H2") < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    "family, degree, n, rel", [("Argyris", 5, 6, 1e-4), ("Morley", 2, 64, 0.01)]
)
@pytest.mark.parametrize("clamped, centre", [(True, 0.00126532), (False, 0.00406235)])
def test_a_turned_square_plate(family, degree, n, rel, clamped, centre):
    """The unit square under a unit load, from the series of Navier and of Timoshenko."""
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    w = deflection(FunctionSpace(slanted(n, turn), family, degree), 1, clamped=clamped)
    assert w.at(turn @ (0.5, 0.5)) == pytest.approx(centre, rel=rel)


@pytest.mark.slow
def test_a_supported_equilateral_triangle():
    """With the height a, the deflection is a quintic whose value at the centre is a⁴/972."""
    corners = np.array([[0, 0], [2 / np.sqrt(3), 0], [1 / np.sqrt(3), 1]])
    V = FunctionSpace(Mesh(corners, [[0, 1, 2]]).refine().refine(), "Argyris", 5)
    assert deflection(V, 1, clamped=False).at(corners.mean(0)) == pytest.approx(1 / 972, rel=1e-9)


@pytest.mark.slow
def test_argyris_functions_have_continuous_gradients():
    f = Function(FunctionSpace(slanted(3, [[1, 0.7], [0.2, 1.1]]), "Argyris", 5))
    f.values = np.random.default_rng(0).normal(size=f.space.dim())
    assert assemble((jump(f) ** 2 + inner(jump(grad(f)), jump(grad(f)))) * dS) < 1e-20


def test_plates_need_straight_triangles():
    with pytest.raises(FormError, match="straight triangles"):
        FunctionSpace(UnitDiskMesh(2, degree=2), "Morley", 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_small_move_keeps_an_argyris_function_or_warns():
    mesh = slanted(2, [[1, -1], [1, 1]])
    x, y = SpatialCoordinate(mesh)
    f = interpolate(x, FunctionSpace(mesh, "Argyris", 5))
    for turn in 1e-7, -2e-7:  # to both sides of 45 degrees
        mesh.coordinates.interpolate(as_vector([x - turn * y, y + turn * x]))
        assert errornorm(x, f) < 1e-6
    carried = interpolate(f, FunctionSpace(mesh, "P", 5))
    mesh.coordinates.interpolate(as_vector([x, y + 1e-3 * x**2]))
    with pytest.warns(FormcWarning, match="other directions"):
        f.interpolate(carried)
    assert errornorm(x, f) < 1e-3
