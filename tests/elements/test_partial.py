"""Elements on facets and at quadrature points, and N2curl."""

import numpy as np
import pytest

from formc import *

slow = pytest.mark.slow


def shuffled(mesh):
    order = np.random.default_rng(1).permutation(mesh.num_vertices)
    return Mesh(mesh.points[order], order.argsort()[mesh.cells])


@pytest.mark.parametrize(
    "make, k",
    [
        (lambda: UnitSquareMesh(2, 2), 1),
        pytest.param(lambda: UnitSquareMesh(2, 2), 3, marks=slow),
        pytest.param(lambda: UnitIntervalMesh(3), 2, marks=slow),
        pytest.param(lambda: UnitSquareMesh(2, 2, quadrilateral=True), 2, marks=slow),
        pytest.param(lambda: UnitCubeMesh(1, 1, 1), 1, marks=slow),
    ],
)
def test_a_hybridised_method_reproduces_polynomials(make, k):
    mesh = shuffled(make())
    W = FunctionSpace(mesh, "DG", k) * FunctionSpace(mesh, "DGT", k)
    (u, trace), (v, test), w = TrialFunctions(W), TestFunctions(W), Function(W)
    n, exact = FacetNormal(mesh), (1 + sum(SpatialCoordinate(mesh))) ** k
    term = 200 * (u - trace) * (v - test)
    term -= dot(grad(u), n) * (v - test) + dot(grad(v), n) * (u - trace)
    a = dot(grad(u), grad(v)) * dx + term * ds + (term("+") + term("-")) * dS
    solve(a == -div(grad(exact)) * v * dx, w, DirichletBC(W.sub(1), exact, "on_boundary"))
    assert max(errornorm(exact, part) for part in w.subfunctions) < 1e-10


@slow
@pytest.mark.parametrize("k", [0, 2])
def test_both_hexahedra_see_one_trace(k):
    mesh = shuffled(UnitCubeMesh(2, 2, 1, hexahedral=True))
    f = Function(FunctionSpace(mesh, "DGT", k))
    f.values = np.random.default_rng(0).normal(size=f.space.dim())
    assert f.space.dim() == 20 * (k + 1) ** 2
    assert assemble(jump(f) ** 2 * dS) < 1e-24 < 1e-3 < assemble(f**2 * dS)


@pytest.mark.parametrize(
    "dim, k",
    [(2, 2), *(pytest.param(*case, marks=slow) for case in [(2, 1), (2, 4), (3, 1), (3, 3)])],
)
def test_n2curl_holds_all_polynomials_and_has_continuous_tangents(dim, k):
    mesh = shuffled(UnitSquareMesh(2, 2) if dim == 2 else UnitCubeMesh(1, 1, 1))
    x, n = SpatialCoordinate(mesh), FacetNormal(mesh)("+")
    exact = as_vector([(1 + x[i] - 2 * x[i - 1]) ** k for i in range(dim)])
    f = interpolate(exact, FunctionSpace(mesh, "N2curl", k))
    assert errornorm(exact, f, "Hcurl") < 1e-11
    f.values = np.random.default_rng(0).normal(size=f.space.dim())
    along = jump(f) - dot(jump(f), n) * n
    assert assemble(dot(along, along) * dS) < 1e-18


def test_a_hardening_bar_does_not_creep():
    mesh = UnitIntervalMesh(4)
    V = FunctionSpace(mesh, "P", 2)
    u, v, plastic = Function(V), TestFunction(V), Function(FunctionSpace(mesh, "Quadrature", 2))
    flow = max_value(u.dx(0) - 1.1 * plastic - 1, 0) / 1.1
    F, ends = (u.dx(0) - plastic - flow) * v.dx(0) * dx - 1.5 * v * dx, []
    for _ in range(3):
        solve(F == 0, u, DirichletBC(V, 0, 1))
        plastic.interpolate(plastic + flow)
        ends.append(u.at(1.0))
    assert np.ptp(ends) < 1e-8
    assert ends[0] == pytest.approx(19 / 12, abs=0.01)


@slow
@pytest.mark.parametrize("degree", [0, 1, 4])
@pytest.mark.parametrize(
    "make", [lambda: UnitDiskMesh(2, degree=2), lambda: UnitCubeMesh(1, 1, 2, hexahedral=True)]
)
def test_quadrature_data_are_the_values_at_the_points(make, degree):
    mesh = make()
    x = SpatialCoordinate(mesh)
    exact, Q = exp(x[0]) * outer(x, x), TensorFunctionSpace(mesh, "Quadrature", degree)
    q = interpolate(exact, Q)
    assert assemble(tr(q) * dx) == pytest.approx(assemble(tr(exact) * dx(degree=degree)))
    assert np.allclose(project(exact, Q).values, q.values)
    assert errornorm(exact, q) < 1e-13


def test_quadrature_data_have_no_other_values():
    mesh = UnitSquareMesh(2, 2)
    q, other = (Function(FunctionSpace(mesh, "Quadrature", k)) for k in (2, 4))
    for use in (
        lambda: assemble(q * dx(degree=4)),
        lambda: assemble(q * dx(scheme="vertex")),
        lambda: assemble(q * other * dx),
        lambda: assemble(q * ds),
        lambda: assemble(q.dx(0) * dx),
        lambda: q.at((0.2, 0.3)),
        lambda: other.interpolate(q),
        lambda: interpolate(q, FunctionSpace(mesh, "DG", 0)),
    ):
        with pytest.raises(FormError, match="points"):
            use()
