import math

import numpy as np
import pytest

from formc.errors import MeshError
from formc.mesh import *


@pytest.mark.parametrize(
    ("make", "low", "high", "num_cells"),
    [
        (lambda: UnitIntervalMesh(3), [0], [1], 3),
        (lambda: IntervalMesh(3, -0.1, 0.7), [-0.1], [0.7], 3),
        (lambda: IntervalMesh(3, 2.5), [0], [2.5], 3),
        (lambda: UnitSquareMesh(2, 3, "right"), [0, 0], [1, 1], 12),
        (lambda: RectangleMesh(3, 7, 0.3, 1e-9, diagonal="crossed"), [0, 0], [0.3, 1e-9], 84),
        (lambda: UnitCubeMesh(1, 1, 1), [0, 0, 0], [1, 1, 1], 6),
        (lambda: BoxMesh(2, 3, 4, 0.1, 2, 3), [0, 0, 0], [0.1, 2, 3], 144),
    ],
)
def test_boxes(make, low, high, num_cells, measure):
    mesh, lengths = make(), np.subtract(high, low)
    assert mesh.num_cells == num_cells
    assert measure.cells(mesh) / lengths.prod() == pytest.approx(1)
    for tag in range(1, 2 * mesh.dim + 1):
        axis, end = divmod(tag - 1, 2)
        x = measure.facet_corners(mesh, mesh.exterior_facets(tag))
        assert (x[..., axis] == (low, high)[end][axis]).all()
        assert measure.facets(mesh, tag) / np.delete(lengths, axis).prod() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "ends"), [({}, [[1, 0], [0, 1]]), ({"diagonal": "right"}, [[0, 0], [1, 1]])]
)
def test_diagonals(options, ends, measure):
    mesh = UnitSquareMesh(1, 1, **options)
    assert measure.facet_corners(mesh, mesh.interior_facets())[0, 0].tolist() == ends


def test_l_shape(measure):
    mesh = LShapeMesh(3)
    assert mesh.num_cells == 54 and measure.cells(mesh) == pytest.approx(3)
    assert [measure.facets(mesh, tag) for tag in range(1, 6)] == pytest.approx([2, 1, 1, 2, 2])
    assert (mesh.locate([[0.5, -0.5], [0, 0]])[0] >= 0).tolist() == [False, True]


@pytest.mark.parametrize("n", [1, 2, 20])
def test_the_disk_is_a_regular_polygon_of_well_shaped_cells(n, measure):
    mesh = UnitDiskMesh(n)
    assert mesh.num_cells == 6 * n * n
    assert measure.cells(mesh) == pytest.approx(3 * n * math.sin(math.pi / (3 * n)))
    assert measure.facets(mesh, 1) == pytest.approx(12 * n * math.sin(math.pi / (6 * n)))
    assert mesh.quality().min_angle > 40


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UnitSquareMesh(0, 2), "positive integer"),
        (lambda: UnitDiskMesh(2.5), "positive integer"),
        (lambda: UnitSquareMesh(2, 2, "up"), "crossed"),
        (lambda: IntervalMesh(2, 1, 0), "positive, finite length"),
        (lambda: RectangleMesh(2, 2, 1, math.nan), "positive, finite length"),
        (lambda: UnitCubeMesh(*np.array([2048] * 3, np.int32)), "32-bit"),
        (lambda: LShapeMesh(10**6), "32-bit"),
    ],
)
def test_wrong_arguments(make, message):
    with pytest.raises(MeshError, match=message):
        make()


def test_quality_of_known_shapes():
    right = UnitSquareMesh(2, 2).quality()
    assert (right.min_angle, right.max_angle) == pytest.approx((45, 90))
    assert right.mean_radius_ratio == pytest.approx(2 * (math.sqrt(2) - 1))
    assert right.max_diameter == pytest.approx(math.sqrt(0.5))
    regular = Mesh([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], [range(4)]).quality()
    assert regular.min_radius_ratio == pytest.approx(1)
    assert regular.max_angle == pytest.approx(math.degrees(math.acos(1 / 3)))
    assert Mesh([[0, 0], [1, 0], [0, 1], [9, 9]], [[0, 1, 2], [1, 2, 3]]).quality().worst_cell == 1
    assert str(Mesh([0, 1, 3], [[0, 1], [1, 2]]).quality()).split() == ["diameter", "1", "to", "2"]


def test_the_summary_points_out_parts_that_are_not_joined():
    summary = Mesh([0, 1, 1, 2], [[0, 1], [2, 3]]).summary()
    assert "2 pieces" in summary and "1 of the points coincide" in summary
    assert "pieces" not in UnitSquareMesh(2, 2).summary()
