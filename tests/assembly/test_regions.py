"""Fields on a region, a boundary or an interface, and data by tag."""

import pickle

import numpy as np
import pytest

from formc import *


def halves(mesh):
    mesh.mark_cells("a", lambda x: x[0] < 0.5)
    mesh.mark_cells("b", lambda x: x[0] > 0.5)
    return mesh


slow = pytest.mark.slow
MESHES = [
    lambda: UnitSquareMesh(4, 4),
    pytest.param(lambda: UnitSquareMesh(4, 4, quadrilateral=True), marks=slow),
    pytest.param(lambda: UnitSquareMesh(4, 4).curved(2), marks=slow),
    pytest.param(lambda: UnitCubeMesh(2, 2, 2), marks=slow),
    pytest.param(lambda: UnitIntervalMesh(4), marks=slow),
]
JOINT = dS(between=("a", "b"))


@pytest.mark.parametrize("make", MESHES)
def test_a_field_on_half_of_the_mesh(make):
    mesh = halves(make())
    x, V = SpatialCoordinate(mesh)[0], FunctionSpace(mesh, "P", 2, on=dx("b"))
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    solve(dot(grad(u), grad(v)) * dx("b") == 2 * v * dx("b"), uh, DirichletBC(V, 0.75, JOINT))
    assert errornorm(x * (2 - x), uh, "H1") < 1e-12
    assert assemble(uh * JOINT) == pytest.approx(0.75)
    middle = np.full(mesh.dim, 0.5)
    assert uh.at(middle) == pytest.approx(0.75)
    assert uh.at(middle / 2, fill=7) == 7
    assert assemble(uh * dirac(middle)) == pytest.approx(0.75)


@pytest.mark.parametrize("make", MESHES)
def test_two_regions_joined_by_a_multiplier(make):
    """Conductivities 1 and 3 in series carry the flux 3/2."""
    mesh = halves(make())
    W = MixedFunctionSpace([FunctionSpace(mesh, "P", 1, on=m) for m in (dx("a"), dx("b"), JOINT)])
    (a, b, flux), (p, q, r), w = TrialFunctions(W), TestFunctions(W), Function(W)
    form = dot(grad(a), grad(p)) * dx("a") + 3 * dot(grad(b), grad(q)) * dx("b")
    form += (flux * (q - p) + r * (b - a)) * JOINT
    solve(form == 0, w, [DirichletBC(W.sub(0), 0, 1), DirichletBC(W.sub(1), 1, 2)])
    assert np.allclose(w.sub(2).values, 1.5)
    x, whole = SpatialCoordinate(mesh)[0], by_tag(mesh, {"a": w.sub(0), "b": w.sub(1)})
    assert norm(whole - by_tag(mesh, {"a": 1.5 * x, "b": (1 + x) / 2})) < 1e-12


def test_a_boundary_multiplier_has_dofs_on_the_boundary_alone():
    mesh = UnitSquareMesh(4, 4)
    x, _ = SpatialCoordinate(mesh)
    W = FunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "P", 1, on=ds)
    (u, m), (v, k), w = TrialFunctions(W), TestFunctions(W), Function(W)
    solve(dot(grad(u), grad(v)) * dx + (m * v + k * u) * ds == x * k * ds, w)
    assert W.dim() == 25 + 16
    assert errornorm(x, w.sub(0)) < 1e-12


@slow
def test_the_gradient_on_a_boundary_is_tangential():
    """The Laplace-Beltrami operator of the unit circle has the eigenvalues k²."""
    V = FunctionSpace(UnitDiskMesh(8, degree=2), "P", 2, on=ds)
    u, v = TrialFunction(V), TestFunction(V)
    K, M = (assemble(a * ds).toarray() for a in (dot(grad(u), grad(v)), u * v))
    values = np.sort(np.linalg.eigvals(np.linalg.solve(M, K)).real)
    assert np.allclose(values[:5], [0, 1, 1, 4, 4], atol=1e-3)


def test_a_field_is_refused_where_it_does_not_live():
    mesh = halves(UnitSquareMesh(4, 4))
    f = Function(FunctionSpace(mesh, "P", 1, on=dx("b")), "f")
    g = Function(FunctionSpace(mesh, "P", 1, on=ds(1)))
    for use in (
        lambda: assemble(f * dx),
        lambda: assemble(f * ds),
        lambda: assemble(jump(f) * JOINT),
        lambda: assemble(g * ds),
        lambda: assemble(TestFunction(f.space) * dx("a")),
        lambda: f.at((0.1, 0.1)),
        lambda: g.at((0.1, 0.1)),
        lambda: interpolate(f, FunctionSpace(mesh, "P", 1)),
        lambda: DirichletBC(f.space, 0, dirac([(1, 1), (0, 0)])),
    ):
        with pytest.raises(FormError, match="does not live"):
            use()
    with pytest.raises(FormError, match="facets only"):
        assemble(g * dx)
    with pytest.raises(FormError, match="fix nothing"):
        DirichletBC(f.space, 0, 1)
    with pytest.raises(FormError, match="none of the tags"):
        assemble(by_tag(mesh, {"a": 1}) * dx)
    mesh.mark_cells("b", [0])
    with pytest.raises(FormError, match="has grown"):
        FunctionSpace(mesh, "P", 1, on=dx("b"))
    with pytest.raises(FormError, match="share cells"):
        by_tag(mesh, {"a": 1, "b": 2})


def test_by_tag_and_between():
    mesh = UnitSquareMesh(4, 4)
    left = mesh.points[mesh.cells].mean(1)[:, 0] < 0.5
    mesh.mark_cells("a", left)
    mesh.mark_cells("b", np.flatnonzero(~left))
    k, n = by_tag(mesh, {"a": 1, "b": 3}), FacetNormal(mesh)
    assert assemble(k * dx) == pytest.approx(2)
    assert assemble((k * n[0])("+") * JOINT) == pytest.approx(1)
    assert assemble((k * n[0])("+") * dS(between=("b", "a"))) == pytest.approx(-3)


@slow
@pytest.mark.parametrize("family, degree", [("P", 2), ("DG", 0), ("DG", 1), ("R", 0)])
@pytest.mark.parametrize("on", [dx("b"), ds(2), JOINT], ids=str)
def test_projection_interpolation_and_pickling(family, degree, on):
    mesh = halves(UnitSquareMesh(2, 2))
    exact, V = 2 + degree * SpatialCoordinate(mesh)[1], FunctionSpace(mesh, family, degree, on=on)
    for f in project(exact, V), interpolate(exact, V):
        assert errornorm(exact, f) < 1e-12
    assert pickle.loads(pickle.dumps(f)).space.fields == V.fields


@slow
@pytest.mark.parametrize("family, degree", [("P", 2), ("N1curl", 1)])
def test_multigrid_on_a_region(family, degree):
    V = FunctionSpace(halves(UnitSquareMesh(48, 48)), family, degree, on=dx("b"))
    u, v, d = TrialFunction(V), TestFunction(V), grad if family == "P" else curl
    f = as_vector([1, 2]) if V.shape else 1
    uh, a = Function(V), (inner(d(u), d(v)) + inner(u, v)) * dx("b")
    solve(a == inner(f, v) * dx("b"), uh, solver=Solver("cg", "amg"))
    assert errornorm(f, uh) < 1e-6
