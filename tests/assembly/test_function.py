import copy
import pickle

import numpy as np
import pytest
import sympy
from meshing import shuffled_mesh

from formc import *


def test_subfunctions_are_views():
    mesh = shuffled_mesh(2, 2)
    w = Function(VectorFunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "DG", 0), "w")
    u, p = w.subfunctions
    u.sub(1).interpolate(SpatialCoordinate(mesh)[0])
    p.values += 2
    assert w.at((0.3, 0.6)) == pytest.approx([0, 0.3, 2])
    assert np.array_equal(u.values.reshape(-1, 2)[:, 1], mesh.points[:, 0])
    kept = p.copy()
    w.assign(0)
    assert p.name == "w[1]" and not p.values.any() and kept.values.all()


def test_an_expression_may_read_the_function_that_it_sets(backend):
    mesh = shuffled_mesh(2, 2)
    V = FunctionSpace(mesh, "P", 1)
    w = interpolate((1, 2), V * V)
    w.interpolate((w[1], w[0]))
    assert w.at((0.5, 0.5)) == pytest.approx([2, 1])


def test_a_failed_interpolation_changes_nothing():
    mesh = shuffled_mesh(2, 2)
    V = FunctionSpace(mesh, "P", 1)
    w = interpolate((1, 2), V * V)
    with pytest.raises(FormError):
        w.interpolate((5, ln(SpatialCoordinate(mesh)[0])))
    assert set(w.values) == {1, 2}


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_values_at_points_vertices_and_the_boundary(backend, dim):
    mesh = shuffled_mesh(dim, 3)
    x = SpatialCoordinate(mesh)
    f = interpolate(outer(x, x) * x[0], TensorFunctionSpace(mesh, "P", 3))
    points = np.vstack(
        [mesh.points, np.random.default_rng(0).uniform(-0.2, 1.2, (99, dim)).clip(0, 1)]
    )
    assert f.at(points) == pytest.approx(np.einsum("pi,pj,p->pij", points, points, points[:, 0]))


def test_shapes_of_point_values_and_points_outside():
    line = UnitIntervalMesh(3)
    f = interpolate(2 * SpatialCoordinate(line)[0], FunctionSpace(line, "P", 1))
    assert type(f.at(0.25)) is float and f.at([0.25, 1]) == pytest.approx([0.5, 2])
    assert f.at([0.5, 3], fill=-1) == pytest.approx([1, -1]) and np.isnan(f.at(3, fill=np.nan))
    assert f.at(np.empty((0, 1))).shape == (0,)
    with pytest.raises(MeshError, match="outside"):
        f.at(1.001)
    with pytest.raises(MeshError, match="2 coordinates"):
        Function(FunctionSpace(UnitSquareMesh(1, 1), "P", 1)).at((0, 0, 0))


@pytest.mark.parametrize("family, degree", [("P", 2), ("DG", 1), ("RT", 2), ("N1curl", 1)])
def test_interpolation_into_a_refined_mesh_loses_nothing(family, degree):
    settings.backend = "numpy"
    coarse = shuffled_mesh(2, 2)
    f = Function(FunctionSpace(coarse, family, degree))
    f.values = np.random.default_rng(0).normal(size=len(f.values))
    g = interpolate(f, FunctionSpace(coarse.refine(), family, degree))
    points = np.random.default_rng(1).uniform(size=(50, 2))
    assert g.at(points) == pytest.approx(f.at(points), abs=1e-11)


def test_interpolation_between_unrelated_meshes():
    source, target = shuffled_mesh(3, 3), shuffled_mesh(3, 2, seed=5)
    x = SpatialCoordinate(source)
    f = interpolate(
        interpolate(x[0] * x[2], FunctionSpace(source, "P", 2)), FunctionSpace(target, "P", 1)
    )
    assert f.values == pytest.approx(target.points[:, 0] * target.points[:, 2])


def test_norms():
    mesh = shuffled_mesh(2, 4)
    (x, y), V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", 1)
    f = as_vector([x, 2 * x])
    squares = {"L2": 5 / 3, "H1": 5 / 3 + 5, "H10": 5, "Hdiv": 5 / 3 + 1, "Hcurl": 5 / 3 + 4}
    assert {kind: norm(f, kind) ** 2 for kind in squares} == pytest.approx(squares)
    X = sympy.Symbol("x")
    assert errornorm(sympy.sin(sympy.pi * X), Function(V)) == pytest.approx(0.5**0.5)
    assert errornorm((X, y), Function(V * V), "H10") == pytest.approx(2**0.5)


@pytest.mark.parametrize("family, degree", [("P", 3), ("RT", 2), ("N1curl", 2)])
def test_periodic_spaces_join_the_sides(family, degree):
    settings.backend = "numpy"
    regular = UnitSquareMesh(4, 3)
    order = np.random.default_rng(0).permutation(regular.num_vertices)
    torus = Mesh(regular.points[order], np.argsort(order)[regular.cells]).periodic((1, 0), (0, 1))
    f, n = Function(FunctionSpace(torus, family, degree)), FacetNormal(torus)
    f.values = np.random.default_rng(0).normal(size=len(f.values))
    along = perp(n) if family == "N1curl" else n
    assert assemble(jump(f, along) ** 2 * dS) < 1e-20 and assemble(1 * ds(torus)) == 0
    s = np.linspace(0.01, 0.99, 8)
    left, right = (f.at(np.column_stack([0 * s + side, s])) for side in (0, 1))
    part = {"P": ..., "RT": (..., 0), "N1curl": (..., 1)}[family]
    assert left[part] == pytest.approx(right[part])


def test_functions_and_constants_survive_copying_and_pickling():
    mesh = shuffled_mesh(2, 2)
    W = FunctionSpace(mesh, "RT", 1) * VectorFunctionSpace(mesh, "P", 2)
    w, c = Function(W, "w").interpolate(((1, 2), SpatialCoordinate(mesh))), Constant(3.0)
    twin, factor = pickle.loads(pickle.dumps((w, c)))
    assert twin.name == "w" and assemble(factor * sum(twin) * dx) == pytest.approx(12)
    kept = copy.deepcopy(w)
    w.assign(0)
    assert assemble(sum(kept - w) * dx) == pytest.approx(4)
    with pytest.raises(FormError, match="cannot be pickled"):
        pickle.dumps(w[0] * dx)


@pytest.mark.parametrize(
    "dim, family, degree", [(2, "R", 0), (2, "CR", 1), (2, "RT", 1), (1, "Hermite", 3)]
)
def test_moments_and_slopes_do_not_depend_on_the_mesh_of_the_expression(dim, family, degree):
    settings.backend = "numpy"
    V = FunctionSpace(shuffled_mesh(dim, 2), family, degree)
    here, there = (
        interpolate(x[0] ** 3 * x if V.shape else x[0] ** 4, V).values
        for x in map(SpatialCoordinate, (V.mesh(), shuffled_mesh(dim, 3)))
    )
    assert there == pytest.approx(here, abs=1e-11)


def test_a_test_function_cannot_be_interpolated():
    R = FunctionSpace(UnitIntervalMesh(2), "R", 0)
    with pytest.raises(FormError, match="has no values"):
        interpolate(TestFunction(R), R)


def test_errornorm_takes_its_arguments_in_either_order():
    settings.backend = "numpy"
    mesh = UnitIntervalMesh(2)
    exact = sin(3 * SpatialCoordinate(mesh)[0])
    uh = interpolate(exact, FunctionSpace(mesh, "P", 9))
    assert errornorm(uh, exact) == pytest.approx(norm(exact - uh, degree=40), rel=1e-4, abs=0)


def test_further_points_are_not_taken_for_the_fill():
    square, line = UnitSquareMesh(2, 2), UnitIntervalMesh(2)
    f, g = (interpolate(SpatialCoordinate(m)[0], FunctionSpace(m, "P", 1)) for m in (square, line))
    assert f.at((0.25, 0.5), (0.75, 0.5)) == pytest.approx([0.25, 0.75])
    assert f.at((0.25, 0.5), (2, 0), (1, 1), fill=7) == pytest.approx([0.25, 7, 1])
    assert (f.at(0.25, 0.5), f.at((2, 0), 7), g.at(2, -1)) == pytest.approx((0.25, 7, -1))
    assert g.at(0.25, 0.5, 0.75) == pytest.approx([0.25, 0.5, 0.75])
    with pytest.warns(FormcWarning, match="for two points"):
        g.at(0.25, 0.75)
    with pytest.raises(FormError, match="one real number"):
        f.at((2, 0), fill=(0, 0))
