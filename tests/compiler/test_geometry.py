"""Identities of calculus that hold on any cell, whatever its map."""

import numpy as np
import pytest
from charts import FLAT, SURFACES, bend, mapped, random_function, shuffled_boxes
from meshing import shuffled_mesh

from formc import *
from formc.compiler.program import bind_form

COSTLY = ("curved tetrahedra", "curved hybrid", "parallelepipeds")
KINDS = [pytest.param(kind, marks=[pytest.mark.slow] * (kind in COSTLY)) for kind in FLAT]
flat, solid = pytest.mark.parametrize("kind", KINDS), pytest.mark.parametrize("kind", KINDS[1:])


@pytest.fixture(autouse=True)
def quick_compiles():
    settings.backend = "numpy"


def degree_of(mesh):
    return mesh.charts[0].degree


@flat
def test_default_rules_keep_the_divergence_theorem(kind):
    mesh = FLAT[kind]()
    x, n = SpatialCoordinate(mesh), FacetNormal(mesh)
    f = random_function(VectorFunctionSpace(mesh, "P", 2)) + x * x[0] ** 2
    assert assemble(div(f) * dx) == pytest.approx(assemble(dot(f, n) * ds), abs=1e-12)


@flat
def test_default_rules_pass_the_patch_test(kind):
    mesh = FLAT[kind]()
    V = FunctionSpace(mesh, "P", degree_of(mesh))
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    linear = 1 + sum((i + 2) * x for i, x in enumerate(SpatialCoordinate(mesh)))
    flux = dot(grad(linear), FacetNormal(mesh))
    solve(dot(grad(u), grad(v)) * dx + u * v * dx == linear * v * dx + flux * v * ds, uh)
    assert uh.values == pytest.approx(interpolate(linear, V).values, abs=1e-10)


@flat
def test_a_linear_function_has_no_second_derivatives(kind):
    mesh = FLAT[kind]()
    x = SpatialCoordinate(mesh)
    f = interpolate(x[0] - 2 * x[mesh.dim - 1], FunctionSpace(mesh, "P", degree_of(mesh)))
    assert norm(grad(grad(f)), degree=2) < 1e-10


@pytest.mark.parametrize("kind", ["curved triangles", "quadrilaterals"])
@pytest.mark.parametrize("family", ["P", "RT", "N1curl"])
def test_derivatives_of_derivatives_obey_gauss_in_each_cell(kind, family):
    mesh = FLAT[kind]()
    f, n = grad(random_function(FunctionSpace(mesh, family, 2))), FacetNormal(mesh)
    f = f[0, :] if family != "P" else f
    skin = assemble(dot(f, n) * ds(degree=24) + jump(f, n) * dS(degree=24))
    assert assemble(div(f) * dx(degree=24)) == pytest.approx(skin, rel=1e-9)


@solid
@pytest.mark.parametrize("family", ["P", "RT", "N1curl"])
def test_traces_are_continuous(kind, family):
    mesh = FLAT[kind]()
    f, n = random_function(FunctionSpace(mesh, family, 3 - mesh.dim // 3)), FacetNormal(mesh)
    gap = jump(f, n) if family == "RT" else jump(f)
    gap = gap - dot(gap, n("+")) * n("+") if family == "N1curl" else gap
    assert assemble(inner(gap, gap) * dS(degree=5)) < 1e-20


@flat
def test_sizes_are_those_of_the_curved_cell(kind):
    mesh = FLAT[kind]()
    boundary = len(mesh.exterior_facets()[0])
    assert assemble(1 / CellVolume(mesh) * dx) == pytest.approx(mesh.num_cells, rel=1e-12)
    assert assemble(1 / FacetArea(mesh) * ds(degree=20)) == pytest.approx(boundary, rel=1e-8)


def test_the_diameter_of_a_box_is_its_diagonal():
    mesh = RectangleMesh(1, 1, 3, 4, quadrilateral=True)
    assert assemble(CellDiameter(mesh) * dx) == pytest.approx(5 * 12)
    with pytest.raises(FormError, match="Circumradius"):
        assemble(Circumradius(mesh) * dx)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curved triangles", "hybrid", "warped quadrilaterals"])
def test_back_ends_agree_and_a_matrix_is_its_action(kind):
    mesh = (FLAT | SURFACES)[kind]()
    W = FunctionSpace(mesh, "RT", 2) * FunctionSpace(mesh, "DG", 1)
    (s, p), (t, q), w = TrialFunctions(W), TestFunctions(W), random_function(W)
    a = (dot(s, t) + div(s) * q) * dx + jump(p) * avg(t[0]) * dS + s[1] * q * ds
    expected = assemble(a).toarray()
    settings.backend = "native"
    assert assemble(a).toarray() == pytest.approx(expected, abs=1e-12)
    assert assemble(action(a, w)) == pytest.approx(expected @ w.values, abs=1e-11)


@pytest.mark.parametrize("kind", ["curved triangles", "quadrilaterals"])
def test_a_jacobian_is_the_derivative_of_the_assembled_energy(kind):
    V = FunctionSpace(FLAT[kind](), "P", 2)
    u, step, x = random_function(V), random_function(V, 1).values, SpatialCoordinate(V.mesh())
    energy = (dot(grad(u), grad(u)) + x[0] ** 5 * u) * dx
    before, slope = assemble(energy), assemble(derivative(energy, u)) @ step
    curvature = step @ assemble(derivative(derivative(energy, u), u)) @ step
    u.values += step
    assert assemble(energy) == pytest.approx(before + slope + curvature / 2, rel=1e-12)


def test_hermite_elements_stay_smooth_on_curved_intervals():
    mesh = mapped(shuffled_mesh(1, 3), bend, 3)
    V, (x,) = FunctionSpace(mesh, "Hermite", 3), SpatialCoordinate(mesh)
    assert assemble(jump(random_function(V).dx(0)) ** 2 * dS) < 1e-24
    assert errornorm(2 * x + 1, interpolate(2 * x + 1, V), "H1") < 1e-12


def test_only_polynomials_may_ask_for_the_exact_scheme():
    def matrices(mesh):
        V = FunctionSpace(mesh, "P", 1)
        u, v, exact = TrialFunction(V), TestFunction(V), dx(scheme="exact")
        assert assemble(u * v * exact).sum() == pytest.approx(1)
        return assemble(dot(grad(u), grad(v)) * exact)

    matrices(shuffled_boxes(2, 2, jitter=0))
    with pytest.raises(FormError, match="not parallelograms"):
        matrices(shuffled_boxes(2, 2))


def test_straight_cells_of_a_curved_mesh_keep_their_exact_tensors():
    V = FunctionSpace(UnitDiskMesh(3, degree=2), "P", 2)
    (binding,) = bind_form(dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx)
    schemes = [
        group.method.scheme for b in (binding, binding.straightened) for group in b.program.groups
    ]
    assert schemes == ["quadrature", "exact"]


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 3, 4])
def test_isoparametric_elements_have_full_order_on_a_disk(k):
    def error(mesh):
        V, x = FunctionSpace(mesh, "P", k), SpatialCoordinate(mesh)
        u, v, uh, exact = TrialFunction(V), TestFunction(V), Function(V), cos(pi * dot(x, x) / 2)
        L = -div(grad(exact)) * v * dx
        solve(dot(grad(u), grad(v)) * dx == L, uh, bcs=DirichletBC(V, 0, "on_boundary"))
        return errornorm(exact, uh)

    mesh = UnitDiskMesh(8, degree=k)
    assert np.log2(error(mesh) / error(mesh.refine())) > k + 0.8


# Surfaces and curves


@pytest.mark.parametrize("kind", SURFACES)
def test_gradients_on_a_surface_are_tangential(kind):
    mesh = SURFACES[kind]()
    f, x, N = (
        random_function(FunctionSpace(mesh, "P", 2)),
        SpatialCoordinate(mesh),
        CellNormal(mesh),
    )
    assert norm(dot(grad(f), N)) < 1e-12
    assert norm(grad(x) - Identity(3) + outer(N, N)) < 1e-12
    assert assemble(dot(FacetNormal(mesh), N) ** 2 * ds) < 1e-24


@pytest.mark.parametrize("kind", SURFACES)
def test_raviart_thomas_conserves_on_a_surface(kind):
    mesh = SURFACES[kind]()
    V, n = FunctionSpace(mesh, "RT", 2), FacetNormal(mesh)
    f = random_function(V)
    assert assemble(jump(f, n) ** 2 * dS) < 1e-22
    assert assemble(div(f) * dx) == pytest.approx(assemble(dot(f, n) * ds), abs=1e-11)
    assert interpolate(1 * f + 0 * f, V).values == pytest.approx(f.values, abs=1e-11)


def test_second_derivatives_see_the_curvature_of_a_sphere():
    """There div N = 2, Δ(xy) = -6xy, and Nᵀ∇∇f = -∇f. With degree 4, all converge at order 3."""

    def errors(mesh):
        x, N = SpatialCoordinate(mesh), CellNormal(mesh)
        f = interpolate(x[0] * x[1], FunctionSpace(mesh, "P", 4))
        assert norm(dot(grad(grad(f)), N), degree=4) < 1e-11
        gaps = div(N) - 2, dot(N, grad(grad(f))) + grad(f), div(grad(f)) + 6 * f
        return np.array([norm(gap, degree=8) for gap in gaps])

    mesh = UnitIcosahedralSphereMesh(1, degree=4)
    assert (np.log2(errors(mesh) / errors(mesh.refine())) > 2.7).all()


def test_a_helix_has_its_length_and_hermite_slopes_along_it():
    mesh = mapped(UnitIntervalMesh(8), lambda t: [cos(3 * t), sin(3 * t), 4 * t], 5)
    assert assemble(1 * dx(mesh)) == pytest.approx(5, rel=1e-8)
    z = SpatialCoordinate(mesh)[2]
    assert errornorm(z**2, interpolate(z**2, FunctionSpace(mesh, "Hermite", 3)), "H1") < 1e-5
    with pytest.raises(FormError, match="CellNormal"):
        CellNormal(mesh)


def test_a_moebius_band_has_a_laplacian_but_no_normal():
    t, s = np.meshgrid(np.arange(12) * np.pi / 6, [-0.2, 0.2], indexing="ij")
    radius = 1 + s * np.cos(t / 2)
    points = np.stack([radius * np.cos(t), radius * np.sin(t), s * np.sin(t / 2)], -1).reshape(
        -1, 3
    )
    cells = [[k, k + 2, k + 3, k + 1] for k in range(0, 22, 2)] + [[22, 1, 0, 23]]
    mesh = Mesh(points, cells, cell=quadrilateral)
    V = FunctionSpace(mesh, "P", 3)
    assert assemble(jump(random_function(V)) ** 2 * dS) < 1e-24
    A = assemble(dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx).toarray()
    assert np.linalg.matrix_rank(A) == V.dim() - 1
    for needs_a_side in (CellNormal(mesh), Function(FunctionSpace(mesh, "RT", 1))):
        with pytest.raises(MeshError, match="orient"):
            norm(needs_a_side)
