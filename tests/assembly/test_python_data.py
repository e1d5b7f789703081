import numpy as np
import pytest
from pytest import approx

from formc import *

mesh = UnitSquareMesh(3, 3)
x, y = SpatialCoordinate(mesh)
V = FunctionSpace(mesh, "P", 2)


@pytest.mark.parametrize(
    ("space", "function", "expr"),
    [
        (V, lambda x: np.sin(x[0]) + x[1], sin(x) + y),
        (V, lambda x: 2, 2),
        (VectorFunctionSpace(mesh, "P", 1), lambda x: (x[1], 1), (y, 1)),
        (TensorFunctionSpace(mesh, "P", 1), lambda x: x[:, None] * x[::-1], outer((x, y), (y, x))),
        (FunctionSpace(mesh, "N1curl", 1), lambda x: x[::-1] ** 3, (y**3, x**3)),
        (V * V, lambda x: x, (x, y)),
        (V * V, (lambda x: x[0], y), (x, y)),
        (V, lambda x: 1j * x[0], 1j * x),
    ],
)
def test_a_function_gives_what_its_formula_does(space, function, expr):
    assert interpolate(function, space).values == approx(interpolate(expr, space).values)
    assert DirichletBC(space, function, 2).values == approx(DirichletBC(space, expr, 2).values)


@pytest.mark.slow
@pytest.mark.parametrize(
    "space",
    [
        lambda: FunctionSpace(UnitIntervalMesh(3), "Hermite", 3),
        lambda: FunctionSpace(mesh, "R", 0),
        lambda: FunctionSpace(mesh, "Quadrature", 2),
        lambda: FunctionSpace(mesh, "Argyris", 5),
        lambda: FunctionSpace(mesh, "P", 2, on=ds(2)),
        lambda: FunctionSpace(UnitDiskMesh(2, degree=2), "P", 2),
        lambda: FunctionSpace(UnitCubeMesh(1, 1, 2, hexahedral=True), "P", 2),
    ],
)
def test_other_spaces(space):
    W = space()
    expected = interpolate(SpatialCoordinate(W.mesh())[0] ** 3, W)
    assert interpolate(lambda x: x[0] ** 3, W).values == approx(expected.values, abs=1e-10)


def test_a_condition_asks_only_for_its_own_points_and_asks_again():
    level = [1.0]

    def inlet(x):
        assert (x[0] == 0).all()
        return level[0] * x[1]

    bc = DirichletBC(V, inlet, 1)
    level[0] = 3.0
    assert bc.values.max() == 3


@pytest.mark.slow
def test_a_condition_that_reads_the_time():
    W, t = FunctionSpace(UnitIntervalMesh(4), "P", 2), Constant(0.0)
    u, v = Function(W).interpolate(lambda x: x[0] ** 2), TestFunction(W)
    bc = DirichletBC(W, lambda x: x[0] ** 2 + float(t) ** 2, "on_boundary")
    stepper = TimeStepper((Dt(u, 2) * v + u.dx(0) * v.dx(0)) * dx, u, t, 0.1, bcs=bc)
    stepper.run(0.5)
    assert u.at(0.5) == approx(0.5) and stepper.acceleration.values == approx(2)


@pytest.mark.slow
def test_a_refined_mesh_asks_for_its_own_points():
    W = FunctionSpace(mesh, "P", 1)
    u, v = Function(W), TestFunction(W)
    bc = DirichletBC(W, lambda x: np.exp(x[0]) * np.sin(x[1]), "on_boundary")
    fine = solve_adaptively(dot(grad(u), grad(v)) * dx == 0, u, bc, tol=0.4).solution
    points = fine.space.mesh().points
    top = points[:, 1] == 1
    assert top.sum() > 4 and fine.values[top] == approx(np.exp(points[top, 0]) * np.sin(1))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x, "2 components"),
        (lambda x: x.T, "shape"),
        (lambda x: None, "numbers"),
        (lambda x: Constant(1.0) * x[0, 0], "numbers"),
        (lambda x: np.where(x[0] > 0.5, np.nan, 0), "NaN"),
    ],
)
def test_what_a_function_may_not_return(function, words):
    f = Function(V).assign(3)
    with pytest.raises(FormError, match=words):
        f.interpolate(function)
    assert (f.values == 3).all()


def test_a_number_goes_to_every_component():
    w = Function(VectorFunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "RT", 1))
    assert w.assign(2).at((0.3, 0.4)) == approx([2] * 4)
    assert w.assign(Constant(3.0)).at((0.3, 0.4)) == approx([3] * 4)


def test_an_assembled_vector_is_a_load():
    W = FunctionSpace(UnitIntervalMesh(4), "P", 1)
    u, v, uh, bc = TrialFunction(W), TestFunction(W), Function(W), DirichletBC(W, 1, "on_boundary")
    a, b = u.dx(0) * v.dx(0) * dx, assemble(v * dx)
    for left in a, action(a, uh):
        solve(left == b, uh.assign(0), bc)
        assert uh.at(0.5) == approx(1.125) and b.sum() == approx(1)
    problem = LinearProblem(a, b, uh, bc)
    b *= 2
    problem.solve()
    assert uh.at(0.5) == approx(1.25)
    with pytest.raises(FormError, match="5 numbers"):
        solve(a == b[1:], uh, bc)


def annulus(n):
    strip = RectangleMesh(n, 2 * n, 1, 3)
    r, angle = strip.points.T
    return Mesh((1 + r)[:, None] * np.c_[np.cos(angle), np.sin(angle)], strip.cells)


@pytest.mark.parametrize(
    "meshes",
    [
        lambda: (UnitDiskMesh(4), UnitDiskMesh(7)),
        lambda: (UnitDiskMesh(1), UnitDiskMesh(5)),
        lambda: (annulus(3), annulus(7)),
        pytest.param(lambda: (UnitBallMesh(1), UnitBallMesh(2)), marks=pytest.mark.slow),
        pytest.param(
            lambda: (UnitDiskMesh(2, quadrilateral=True), UnitDiskMesh(5, degree=2)),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_meshes_of_one_shape_exchange_linear_functions(meshes):
    pair = meshes()
    for source, target in pair, pair[::-1]:
        f, g = (
            interpolate(lambda x: x[0] - 2 * x[1], FunctionSpace(m, "P", 2))
            for m in (source, target)
        )
        assert interpolate(f, g.space).values == approx(g.values, abs=1e-9)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (mesh, RectangleMesh(3, 3, 1.01, 1)),
        (UnitDiskMesh(6), Mesh(1.05 * UnitDiskMesh(8).points, UnitDiskMesh(8).cells)),
    ],
)
def test_a_larger_shape_is_still_outside(source, target):
    with pytest.raises(MeshError, match="outside"):
        interpolate(Function(FunctionSpace(source, "P", 1)), FunctionSpace(target, "P", 1))
