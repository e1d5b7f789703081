"""The elements on quadrilaterals and hexahedra."""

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


def pairs_in_every_orientation(dim):
    """Two boxes side by side, once for each order of the numbers of their vertices that matters.

    Each box lists its vertices from the lowest, so the numbers alone decide how the two meet. The
    lowest of a box may be any vertex, and its neighbours may follow in any order.
    """
    lattice = np.indices((3,) + (2,) * (dim - 1))
    grid = np.arange(lattice[0].size).reshape(lattice.shape[1:])
    random, points, cells, seen = np.random.default_rng(0), [], [], set()
    for _ in range(300 * dim):
        numbers = random.permutation(grid.size)[grid]
        pair = [next(turns(numbers[:2])), next(turns(numbers[1:]))]
        own = np.empty((grid.size, dim))
        own[numbers.ravel()] = lattice.reshape(dim, -1).T + random.uniform(-0.1, 0.1, own.shape)
        # Where a vertex's neighbour across each box ranks, and how the facet's own vertices rank.
        face = numbers[1].ravel()
        kind = tuple(np.argsort(face)), *(int(numbers[k].argmin()) for k in (0, 2))
        if (kind := (*kind, *(numbers[k].min() < face.min() for k in (0, 2)))) not in seen:
            seen.add(kind)
            cells += [box + len(points) * grid.size for box in pair]
            points.append(own + 4 * len(points) * np.eye(dim)[0])
    return Mesh(np.concatenate(points), cells)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "family, degree", [("Q", 3), ("Q", 4), ("RT", 1), ("RT", 3), ("N1curl", 1), ("N1curl", 3)]
)
def test_neighbours_agree_in_every_orientation(dim, family, degree):
    """Each box has one Function; both are evaluated at the same points of their common facet."""
    mesh = pairs_in_every_orientation(dim)
    cells, facets = mesh.interior_facets()
    orientations = mesh.topology.orientations(dim - 1, 0)[cells, facets]
    assert dim == 2 or set(orientations.ravel()) == set(range(8))
    f, n, x = (
        random_function(FunctionSpace(mesh, family, degree)),
        FacetNormal(mesh),
        SpatialCoordinate(mesh),
    )
    gap = jump(f, n) if family == "RT" else jump(f)
    gap = gap - dot(gap, n("+")) * n("+") if family == "N1curl" else gap
    assert assemble((inner(gap, gap) + inner(jump(x), jump(x))) * dS(degree=3)) < 1e-15


@pytest.mark.parametrize("dim", [2, 3])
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


def test_names():
    for general, own in ("P", "Q"), ("DG", "DQ"), ("RT", "NCF"), ("N1curl", "NCE"):
        assert FunctionSpace(hexahedron, general, 2) == FunctionSpace(hexahedron, own, 2)
    assert str(FunctionSpace(quadrilateral, "RT", 2)) == "RTCF2"
    with pytest.raises(FormError, match="not on the triangle. Use 'P'"):
        FunctionSpace(triangle, "Q", 1)
    with pytest.raises(FormError, match="not on the quadrilateral"):
        FunctionSpace(quadrilateral, "BDM", 1)
