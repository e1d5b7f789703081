"""Rates, interpolation, verification and adaptivity on curved cells, surfaces and boxes."""

from math import log2

import numpy as np
import pytest
from bending import shuffled_boxes, to_sphere
from meshing import shuffled_mesh

from formc import *

slow = pytest.mark.slow


def screened_poisson(mesh, k):
    """A problem on the unit disk, ball, circle or sphere that knows nothing of the mesh's shape."""
    V = FunctionSpace(mesh, "P", k)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    if mesh.dim < mesh.geometric_dimension:
        # A harmonic polynomial of degree 2, on the true sphere.
        exact = x[0] * x[1] / dot(x, x)
        f, bcs = (2 * (mesh.dim + 1) + 1) * exact, []
    else:
        exact = (1 - dot(x, x)) * exp(x[0])
        f, bcs = exact - div(grad(exact)), [DirichletBC(V, 0, "on_boundary")]
    return (dot(grad(u), grad(v)) + u * v) * dx == f * v * dx, Function(V), bcs, exact


def and_refined(mesh):
    return mesh, mesh.refine()


PAIRS = {
    "disk": lambda k: and_refined(UnitDiskMesh(3, k).refine()),
    "circle": lambda k: and_refined(CircleManifoldMesh(24, 1, k)),
    "sphere": lambda k: and_refined(UnitIcosahedralSphereMesh(2, k)),
    "ball": lambda k: (UnitBallMesh(2, k), UnitBallMesh(3, k)),
    "quadrilateral disk": lambda k: and_refined(UnitDiskMesh(4, k, quadrilateral=True)),
    "hexahedral ball": lambda k: and_refined(UnitBallMesh(1, k, hexahedral=True)),
}
SLOW = [("disk", 5), ("sphere", 3), ("ball", 3), ("quadrilateral disk", 3), ("hexahedral ball", 2)]


@pytest.mark.parametrize(
    ("name", "k"),
    [("disk", 2), ("disk", 3), ("disk", 4), ("circle", 3)]
    + [pytest.param(*case, marks=slow) for case in SLOW],
)
def test_isoparametric_elements_have_the_full_order(name, k):
    errors = []
    for each in PAIRS[name](k):
        equation, uh, bcs, exact = screened_poisson(each, k)
        solve(equation, uh, bcs)
        errors.append(errornorm(exact, uh))
    assert log2(errors[0] / errors[1]) > k + 0.85


@pytest.mark.parametrize(("make", "k"), [(UnitDiskMesh, 3), (UnitDiskMesh, 4), (UnitBallMesh, 3)])
def test_blending_keeps_the_derivatives_of_the_map_small(make, k):
    """Differences of order m between a cell's nodes must fall like h^m, up to m = k."""

    def highest(mesh):
        line = np.linspace(0, 1, k + 1)[:, None] * np.full(mesh.dim, 1 / mesh.dim)
        return np.abs(np.diff(mesh.geometry.sample(None, line), k, axis=1)).max()

    coarse, fine = (make(n, k) for n in ((8, 16) if make is UnitDiskMesh else (3, 4)))
    assert log2(highest(coarse) / highest(fine)) > k - 0.3


@pytest.mark.parametrize("offset", [0, 5e6, -1e9])
@pytest.mark.parametrize("boxes", [False, True])
def test_a_jump_is_carried_to_a_finer_mesh_at_any_distance_from_the_origin(offset, boxes):
    unit = UnitSquareMesh(8, 8, quadrilateral=boxes)
    mesh = Mesh(unit.points + offset, unit.cells)
    step = conditional(SpatialCoordinate(mesh)[0] < offset + 0.5, 1, 100)
    k = interpolate(interpolate(step, FunctionSpace(mesh, "DG", 0)), FunctionSpace(mesh, "DG", 1))
    fine = interpolate(k, FunctionSpace(mesh.refine().refine(), "DG", 1))
    assert assemble(fine * dx) == pytest.approx(50.5, abs=1e-9)


@slow
@pytest.mark.parametrize(("family", "degree"), [("P", 3), ("DG", 2), ("RT", 2), ("N1curl", 2)])
def test_interpolation_between_cells_of_any_type(family, degree):
    def field(mesh):
        x, y = SpatialCoordinate(mesh)
        return x * y - x**2 if family in ("P", "DG") else as_vector([1 - y, x + 2 * y])

    meshes = [shuffled_mesh(2, 3), shuffled_boxes(2, 2, seed=1), shuffled_boxes(2, 3, hybrid=True)]
    for source, target in zip(meshes, meshes[1:] + meshes[:1]):
        f = interpolate(field(source), FunctionSpace(source, family, degree))
        assert (
            errornorm(field(target), interpolate(f, FunctionSpace(target, family, degree))) < 1e-13
        )


def test_interpolation_between_curved_meshes_of_one_shape():
    def linear(mesh):
        x = SpatialCoordinate(mesh)
        return 1 + x[0] - 2 * x[1]

    disk = UnitDiskMesh(3, degree=2)
    f = interpolate(linear(disk), FunctionSpace(disk, "P", 2))
    for other in disk.refine().refine([0, 7]), UnitDiskMesh(5, 3), CircleManifoldMesh(7, 0.8, 2):
        assert errornorm(linear(other), interpolate(f, FunctionSpace(other, "P", 3))) < 1e-13
    with pytest.raises(MeshError, match="outside"):
        interpolate(f, FunctionSpace(CircleManifoldMesh(7, 1.1), "P", 1))


def test_data_keep_their_side_of_an_interface_that_refinement_rounds():
    mesh = UnitDiskMesh(2)
    mesh.mark_cells("core", lambda x: np.hypot(*x) < 0.4)
    mesh.mark_facets("ring", lambda x: np.isclose(np.hypot(*x), 0.5))
    mesh = mesh.curved(1, {"ring": lambda x: to_sphere(x) / 2, 1: to_sphere})
    k = Function(FunctionSpace(mesh, "DG", 0))
    k.values[mesh.tagged_cells("core")] = 1
    fine = mesh.refine().refine().refine()
    carried = interpolate(k, FunctionSpace(fine, "DG", 0))
    assert np.array_equal(np.flatnonzero(carried.values), fine.tagged_cells("core"))


@pytest.mark.parametrize(
    "make", [lambda: shuffled_mesh(2, 3), lambda: shuffled_boxes(2, 3, hybrid=True)]
)
def test_a_periodic_mesh_moves(make):
    mesh = make().curved(3).periodic((1, 0))
    x, y = SpatialCoordinate(mesh)
    assert errornorm(as_vector([x, y]), mesh.coordinates) < 1e-14
    image = as_vector([2 * x + y**3, y])
    other = Mesh(interpolate(image, mesh.coordinates.space))
    mesh.coordinates.interpolate(image)
    for each in mesh, other:
        assert [assemble(1 * dx(each)), assemble(1 * ds(each))] == pytest.approx([2, 4])
    mesh.coordinates.values[0] += 0.01
    with pytest.raises(MeshError, match="tear the mesh apart"):
        assemble(1 * dx(mesh))


def test_a_periodic_function_closes_a_periodic_square_into_a_torus():
    square = UnitSquareMesh(12, 8, quadrilateral=True).periodic((1, 0), (0, 1))
    a, b = 2 * pi * SpatialCoordinate(square)
    image = as_vector([(2 + cos(b)) * cos(a), (2 + cos(b)) * sin(a), sin(b)])
    torus = Mesh(interpolate(image, VectorFunctionSpace(square, "P", 4, dim=3)))
    assert torus.num_vertices == 96 and assemble(1 * dx(torus)) == pytest.approx(8 * pi**2, 1e-6)


def saddle():
    square = shuffled_mesh(2, 3)
    x, y = SpatialCoordinate(square)
    return Mesh(interpolate(as_vector([x, y, x * y]), VectorFunctionSpace(square, "P", 2, dim=3)))


MESHES = {
    "disk": lambda: UnitDiskMesh(3, degree=2),
    "hybrid": lambda: shuffled_boxes(2, 3, hybrid=True),
    "saddle": saddle,
}


@slow
@pytest.mark.parametrize("name", MESHES)
def test_verify_passes_a_right_form_and_finds_a_wrong_flux(name):
    mesh = MESHES[name]()
    V = FunctionSpace(mesh, "P", 2)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    k = 1 + x[0] ** 2
    a, exact = k * dot(grad(u), grad(v)) * dx + u * v * ds, sin(x[0]) * exp(x[1])
    stated = {"pde": lambda u: -div(k * grad(u)), "dirichlet": None, "refinements": 2}
    report = verify(a, exact, flux=lambda u, n: k * dot(grad(u), n) + u, **stated)
    assert report and report.rates == pytest.approx({"L2": 3, "H1": 2}, abs=0.15)
    assert verify(a, exact, flux=lambda u, n: dot(grad(u), n) + u, **stated).differences


@slow
@pytest.mark.parametrize(
    ("make", "family", "k"),
    [
        (lambda: shuffled_boxes(2, 3), "DPC", 2),
        (lambda: shuffled_boxes(3, 2), "DG", 1),
        (lambda: UnitIcosahedralSphereMesh(1, degree=2), "DG", 1),
    ],
)
def test_verify_interior_penalty(make, family, k):
    mesh = make()
    V = FunctionSpace(mesh, family, k)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    n, h = FacetNormal(mesh), CellDiameter(mesh)
    a = (dot(grad(u), grad(v)) + u * v) * dx + 40 * k**2 / avg(h) * jump(u) * jump(v) * dS
    consistency = (dot(avg(grad(u)), jump(v, n)) + dot(avg(grad(v)), jump(u, n))) * dS
    stated = {"pde": lambda u: u - div(grad(u)), "dirichlet": None, "refinements": 2}
    report = verify(a - consistency, sin(x[0]) * exp(x[1]), **stated)
    assert report and report.rates == pytest.approx({"L2": k + 1, "H1": k}, abs=0.2)
    assert verify(a + consistency, sin(x[0]) * exp(x[1]), **stated).differences


@pytest.mark.parametrize(
    "make",
    [lambda: UnitDiskMesh(2, 2), pytest.param(lambda: UnitIcosahedralSphereMesh(1, 2), marks=slow)],
)
def test_adaptivity_keeps_to_the_shape_and_the_optimal_rate(make):
    equation, uh, bcs, exact = screened_poisson(make(), 2)
    history = solve_adaptively(equation, uh, bcs, tol=None, max_dofs=3000, exact=exact)
    assert history.rate("error") == pytest.approx(-1, abs=0.2)
    size = assemble(1 * dx(history.mesh))
    assert size == pytest.approx(pi * (4 if history.mesh.geometric_dimension == 3 else 1), 1e-5)


@pytest.mark.parametrize(
    ("degree", "tol", "load"), [(1, 0.05, 0), pytest.param(2, 1e-3, 1, marks=slow)]
)
def test_a_goal_counts_the_error_of_the_geometry(degree, tol, load):
    """The solution is 1 on every mesh, or a paraboloid. Its integral depends on the domain."""
    V = FunctionSpace(UnitDiskMesh(1).curved(degree, {"on_boundary": to_sphere}), "P", degree)
    u, v, uh, source = TrialFunction(V), TestFunction(V), Function(V), interpolate(load, V)
    equation, bc = dot(grad(u), grad(v)) * dx == source * v * dx, DirichletBC(V, 1, "on_boundary")
    exact = np.pi * (1 + load / 8)
    history = solve_adaptively(equation, uh, bc, tol=tol, goal=uh * dx, exact=exact)
    assert history.converged and abs(history.steps[-1].error) < tol
    assert history.steps[-1].estimate == pytest.approx(history.steps[-1].error, rel=0.2)


@slow
def test_error_estimates_on_a_hybrid_mesh():
    mesh = shuffled_boxes(2, 8, hybrid=True)
    V = FunctionSpace(mesh, "P", 1)
    u, v, uh, (x, y) = TrialFunction(V), TestFunction(V), Function(V), SpatialCoordinate(mesh)
    exact, bc = sin(pi * x) * sin(pi * y), DirichletBC(V, 0, "on_boundary")
    equation = dot(grad(u), grad(v)) * dx == 2 * pi**2 * exact * v * dx
    solve(equation, uh, bc)
    error = 4 / pi**2 - assemble(uh * dx)
    assert estimate_error(equation, uh, bc, goal=uh * dx).value == pytest.approx(error, 0.02)
    history = solve_adaptively(equation, uh, bc, tol=None, max_steps=3, fraction=1)
    assert history.rate() == pytest.approx(-0.5, abs=0.05)
    with pytest.warns(FormcWarning, match="Local refinement of quadrilaterals"):
        solve_adaptively(equation, uh, bc, tol=1e-3)
