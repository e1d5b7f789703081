"""The elements on quadrilaterals and hexahedra."""

from functools import cache
from math import comb

import numpy as np
import pytest
from charts import random_function, shuffled_boxes, turns

from formc import *
from formc.elements import create_element

CELLS = {2: quadrilateral, 3: hexahedron}
SIZES = {
    "Q": lambda k, d: (k + 1) ** d,
    "DQ": lambda k, d: (k + 1) ** d,
    "DPC": lambda k, d: comb(k + d, d),
    "RT": lambda k, d: d * (k + 1) * k ** (d - 1),
    "N1curl": lambda k, d: d * k * (k + 1) ** (d - 1),
}
every_element = pytest.mark.parametrize(
    "family, degree, dim", [(f, k, d) for f in SIZES for k, d in ((1, 2), (4, 2), (1, 3), (2, 3))]
)


@pytest.fixture(autouse=True)
def quick_compiles():
    settings.backend = "numpy"


@every_element
def test_the_basis_is_dual_to_the_functionals(family, degree, dim):
    element = create_element(family, CELLS[dim], degree)
    points, weights = element.interpolation
    products = np.einsum("icq,jcq->ij", weights, element.tabulate(points))
    assert products == pytest.approx(np.eye(SIZES[family](degree, dim)), abs=1e-12)


@every_element
def test_polynomials_are_reproduced_on_parallelograms(family, degree, dim):
    mesh = shuffled_boxes(dim, 2, jitter=0)
    V, x = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh)
    slopes = np.random.default_rng(1).uniform(-1, 1, (3, dim))
    p = as_vector([(0.5 + dot(s, x)) ** (degree - bool(V.shape)) + 0 * x[0] for s in slopes[:dim]])
    p = p if V.shape else p[0]
    f, point = interpolate(p, V), [0.3, 0.6, 0.2][:dim]
    assert errornorm(p, f) < 1e-11
    assert f.at(point) == pytest.approx(interpolate(f, V).at(point), abs=1e-12)


@cache
def pairs_in_every_orientation(dim):
    """Pairs of boxes side by side, whose vertices are numbered in many ways.

    A mesh lists each box from its lowest vertex, so the numbers alone decide how two boxes meet.
    """
    lattice = np.indices((3,) + (2,) * (dim - 1))
    grid = np.arange(lattice[0].size).reshape(lattice.shape[1:])
    random, points, cells, seen = np.random.default_rng(0), [], [], set()
    for _ in range(300 * dim):
        numbers = random.permutation(grid.size)[grid]
        pair = [next(turns(numbers[:2])), next(turns(numbers[1:]))]
        own = np.empty((grid.size, dim))
        own[numbers.ravel()] = lattice.reshape(dim, -1).T + random.uniform(-0.1, 0.1, own.shape)
        # One pair for each order of the facet's vertices, and each place of the boxes' lowest.
        face = numbers[1].ravel()
        kind = tuple(np.argsort(face)), *(int(numbers[k].argmin()) for k in (0, 2))
        if (kind := (*kind, *(numbers[k].min() < face.min() for k in (0, 2)))) not in seen:
            seen.add(kind)
            cells += [box + len(points) * grid.size for box in pair]
            points.append(own + 4 * len(points) * np.eye(dim)[0])
    return Mesh(np.concatenate(points), cells)


@pytest.mark.parametrize("dim, count", [(2, 2), (3, 8)])
def test_the_pairs_hold_every_orientation(dim, count):
    """Both as each box sees the frame of the facet, and as one box sees the other."""
    mesh = pairs_in_every_orientation(dim)
    orientations = mesh.topology.orientations(dim - 1, 0)[mesh.interior_facets()]
    frames = np.array(CELLS[dim].frames(CELLS[dim].facets[0]))
    relative = {tuple(frames[minus][np.argsort(frames[plus])]) for plus, minus in orientations}
    assert len(set(orientations.ravel())) == len(relative) == count


@pytest.mark.parametrize("family", ["Q", "RT", "N1curl"])
@pytest.mark.parametrize(
    "degree, dim", [(1, 2), (4, 2), (1, 3), (3, 3), pytest.param(4, 3, marks=pytest.mark.slow)]
)
def test_neighbours_agree_in_every_orientation(family, degree, dim):
    """The jump of x shows that both sides of a facet are taken at the same points."""
    mesh = pairs_in_every_orientation(dim)
    f, n, x = (
        random_function(FunctionSpace(mesh, family, degree)),
        FacetNormal(mesh),
        SpatialCoordinate(mesh),
    )
    gap = jump(f, n) if family == "RT" else jump(f)
    gap = gap - dot(gap, n("+")) * n("+") if family == "N1curl" else gap
    assert assemble((inner(gap, gap) + inner(jump(x), jump(x))) * dS(degree=3)) < 1e-15


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_families_form_a_complex(dim):
    mesh = shuffled_boxes(dim, 2)
    Q, N, RT = (FunctionSpace(mesh, family, 2) for family in ("Q", "N1curl", "RT"))
    gradient, rotation = grad(random_function(Q)), curl(random_function(N if dim == 3 else Q))
    assert errornorm(gradient, interpolate(gradient, N), degree=3) < 1e-11
    assert errornorm(rotation, interpolate(rotation, RT), degree=3) < 1e-11


def test_high_degrees_have_well_spaced_nodes():
    """On equally spaced nodes, the interpolant of Runge's function is off by 7 at this degree."""
    mesh = UnitSquareMesh(1, 1, quadrilateral=True)
    x, _ = SpatialCoordinate(mesh)
    f = interpolate(1 / (1 + 25 * (2 * x - 1) ** 2), FunctionSpace(mesh, "Q", 14))
    t = np.linspace(0, 1, 200)
    assert f.at(np.column_stack([t, t])) == pytest.approx(1 / (1 + 25 * (2 * t - 1) ** 2), abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hybrid", "hexahedra"])
@pytest.mark.parametrize("family, D", [("Q", grad), ("N1curl", curl), ("RT", div)])
def test_multigrid_takes_few_iterations(kind, family, D):
    mesh = shuffled_boxes(2, 16, split=0.5) if kind == "hybrid" else shuffled_boxes(3, 5)
    V = FunctionSpace(mesh, family, 2)
    u, v, exact, uh = TrialFunction(V), TestFunction(V), random_function(V), Function(V)
    a = (inner(D(u), D(v)) + inner(u, v)) * dx
    report = solve(a == action(a, exact), uh, solver=Solver("cg", "amg", rtol=1e-10))
    assert report.iterations < 30
    assert errornorm(exact, uh) < 1e-5 * norm(exact)


def test_a_floating_dpc_pressure_is_recognised():
    mesh = shuffled_boxes(2, 3)
    W = VectorFunctionSpace(mesh, "Q", 2) * FunctionSpace(mesh, "DPC", 1)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    with pytest.raises(SolverError, match="up to a constant"):
        solve(a == v[0] * dx, Function(W), bcs=DirichletBC(W.sub(0), 0, "on_boundary"))


def test_names():
    for general, own in ("P", "Q"), ("DG", "DQ"), ("RT", "NCF"), ("N1curl", "NCE"):
        assert FunctionSpace(hexahedron, general, 2) == FunctionSpace(hexahedron, own, 2)
    assert str(FunctionSpace(quadrilateral, "RT", 2)) == "RTCF2"
    with pytest.raises(FormError, match="not on the triangle. Use 'P'"):
        FunctionSpace(triangle, "Q", 1)
    with pytest.raises(FormError, match="not on the quadrilateral"):
        FunctionSpace(quadrilateral, "BDM", 1)
