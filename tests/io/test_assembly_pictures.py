import numpy as np
import pytest

from formc import *

pytest.importorskip("matplotlib")
from matplotlib.figure import Figure

mesh = UnitSquareMesh(2, 2)
V = FunctionSpace(mesh, "P", 1)
mass = TrialFunction(V) * TestFunction(V) * dx


def drawn(thing, panels=1, **options):
    return plot(thing, Figure().subplots(1, panels), **options)


def labels(ax, boxed):
    texts = (t for t in ax.texts if (t.get_bbox_patch() is not None) == boxed)
    return {int(n): t.get_position() for t in texts for n in t.get_text().split(",")}


def test_cells_and_vertices_have_their_numbers():
    ax = drawn(mesh, numbers=True)
    vertices, cells = labels(ax, True), labels(ax, False)
    assert np.allclose([vertices[i] for i in range(9)], mesh.points, atol=1e-6)
    assert np.allclose([cells[i] for i in range(8)], mesh.points[mesh.cells].mean(axis=1))


@pytest.mark.parametrize(
    "make", [lambda: UnitDiskMesh(1, degree=2), lambda: UnitSquareMesh(2, 1, quadrilateral=True)]
)
def test_each_dof_stands_at_its_node(make):
    W = VectorFunctionSpace(make(), "P", 2)
    position = interpolate(SpatialCoordinate(W.mesh()), W).values
    found = labels(drawn(W, numbers=True), True)
    assert np.allclose([found[i][i % 2] for i in range(W.dim())], position, atol=1e-6)


def test_the_picture_of_a_form_is_its_pattern():
    W = FunctionSpace(mesh, "RT", 1) * FunctionSpace(mesh, "DG", 0)
    (s, _), (r, v) = TrialFunctions(W), TestFunctions(W)
    a = (dot(s, r) + div(s) * v) * dx
    image, A = drawn(a).images[0].get_array(), assemble(a).toarray()
    assert np.array_equal(image[..., 3] == 1, np.abs(A) > 1e-12)
    assert not np.array_equal(image[0, 0], image[16:, :16][A[16:, :16] != 0][0])
    assert np.array_equal(drawn(assemble(a)).images[0].get_array()[..., 3], image[..., 3])


def test_where_a_cell_lands():
    _, local, whole = drawn(mass, 3, cell=5)
    entries = [float(text.get_text()) for text in local.texts]
    assert entries == pytest.approx(((1 + np.eye(3)) / 96).ravel(), rel=5e-3)
    image = whole.images[0].get_array()
    rows, columns = np.nonzero(image[..., 0] > image[..., 2])
    assert len(rows) == 9 and set(rows) == set(columns) == set(mesh.cells[5])


@pytest.mark.parametrize(
    ("thing", "options", "message"),
    [
        (mass, {"cell": 8}, "from 0 to 7"),
        (TestFunction(V) * dx, {}, "bilinear"),
        (mesh, {"cell": 0}, "cells="),
        (Function(V), {"numbers": True}, "function space"),
        (UnitSquareMesh(11, 11), {"numbers": True}, "cover each other"),
    ],
)
def test_mistakes(thing, options, message):
    with pytest.raises(FormcError, match=message):
        drawn(thing, **options)
