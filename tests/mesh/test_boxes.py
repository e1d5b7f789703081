"""Quadrilaterals, hexahedra and hybrid meshes, as far as they need no form."""

import pickle
import re

import numpy as np
import pytest
from bending import area, inner_points, shuffled_boxes, symmetries, volume

from formc import *
from formc.mesh.state import as_arrays, from_arrays

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
CUBE = np.r_[np.c_[SQUARE, [0] * 4], np.c_[SQUARE, [1] * 4]]
KINDS = {"quadrilaterals": (2, False), "hexahedra": (3, False), "hybrid": (2, True)}


@pytest.fixture(params=KINDS.values(), ids=KINDS)
def mesh(request):
    dim, hybrid = request.param
    return shuffled_boxes(dim, 3, hybrid=hybrid)


def euler(mesh):
    return sum((-1) ** d * mesh.topology.count(d) for d in range(mesh.dim + 1))


@pytest.mark.parametrize("points", [SQUARE, CUBE])
def test_every_turn_and_mirror_image_is_the_same_cell(points):
    orders = symmetries(points.shape[1])
    assert len({tuple(order) for order in orders}) == {2: 8, 3: 48}[points.shape[1]]
    meshes = [Mesh(points, [order]) for order in orders]
    assert len({tuple(mesh.ordered_cells[0]) for mesh in meshes}) == 1
    assert all(mesh.cells.tolist() == [order.tolist()] for mesh, order in zip(meshes, orders))


def test_topology_tags_and_refinement(mesh):
    mesh.mark_cells("some", lambda x: x[0] < 0.4)
    fine = mesh.refine()
    assert fine.num_cells == 2**mesh.dim * mesh.num_cells
    for each in mesh, fine, Mesh(fine.points, fine.cells):
        assert euler(each) == 1 and area(each) == pytest.approx(2 * mesh.dim)
    for each in fine, from_arrays(as_arrays(fine)), pickle.loads(pickle.dumps(fine)):
        assert volume(each, "some") == pytest.approx(volume(mesh, "some"), 1e-13)
        for tag in range(1, 2 * mesh.dim + 1):
            cells, local = each.exterior_facets(tag)
            sides = (cells * each.topology.sides_per_cell + local).ravel()
            assert len(sides) == 6 ** (mesh.dim - 1)
            middles = each.geometry.side_frames(sides)[0][:, (tag - 1) // 2]
            assert middles == pytest.approx((tag - 1) % 2)
    facets = mesh.topology.count(mesh.dim - 1)
    assert len(mesh.tagged_facets()[0]) == facets
    assert len(mesh.interior_facets()[0]) + len(mesh.exterior_facets()[0]) == facets
    with pytest.raises(MeshError, match="Local refinement of (quadrilaterals|hexahedra)"):
        mesh.refine([0])


def test_periodic_boxes(mesh):
    torus = mesh.periodic(*np.eye(mesh.dim))
    for each in torus, torus.refine():
        assert euler(each) == 0 and len(each.exterior_facets()[0]) == 0
        assert volume(each) == pytest.approx(1) and area(each, 1) == pytest.approx(1)


def test_location_gives_corner_weights(mesh):
    cells, _, x = inner_points(mesh)
    found, weights = mesh.locate(np.r_[x, [[1.001] * mesh.dim]])
    assert found.tolist() == [*cells, -1] and np.isnan(weights[-1]).all()
    for cell, start, stop, ordered in mesh.blocks:
        own = (cells >= start) & (cells < stop)
        corners = mesh.points[ordered[cells[own] - start]]
        images = np.einsum("kc,kca->ka", weights[:-1][own, : cell.num_vertices], corners)
        assert images == pytest.approx(x[own], abs=1e-14)


def test_a_hybrid_mesh_keeps_the_order_of_its_dict():
    mesh = Mesh([*SQUARE, (2, 0)], {quadrilateral: [[0, 1, 2, 3]], triangle: [[1, 4, 2]]})
    assert repr(mesh) == "<Mesh of 1 quadrilaterals and 1 triangles, 5 vertices>"
    assert mesh.locate([[0.5, 0.5], [1.2, 0.2]])[0].tolist() == [0, 1]
    assert mesh.cells[triangle].tolist() == [[1, 4, 2]] and "area 1.5" in mesh.summary()
    with pytest.raises(MeshError, match="both triangles and quadrilaterals"):
        mesh.ordered_cells  # noqa: B018


def test_generators():
    for mesh, count, size in [
        (RectangleMesh(3, 2, 2, 5, quadrilateral=True), 6, 10),
        (BoxMesh(1, 2, 3, 2, 2, 2, hexahedral=True), 6, 8),
        (LShapeMesh(2, quadrilateral=True), 12, 3),
    ]:
        assert (mesh.num_cells, volume(mesh)) == (count, pytest.approx(size))
        assert mesh.geometry.is_affine
        assert area(mesh, tuple(mesh.facet_tags)) == pytest.approx(area(mesh))
    with pytest.raises(MeshError, match="no diagonals"):
        UnitSquareMesh(2, 2, "crossed", quadrilateral=True)


def test_quality():
    cube = Mesh(CUBE, [range(8)]).quality()
    assert (cube.max_diameter, cube.min_angle, cube.min_radius_ratio) == pytest.approx(
        (3**0.5, 90, 1)
    )
    trapezium = Mesh([[0, 0], [2, 0], [1, 1], [0, 1]], [range(4)]).quality()
    assert (trapezium.min_angle, trapezium.max_angle) == pytest.approx((45, 135))
    assert (trapezium.min_radius_ratio, trapezium.min_jacobian_ratio) == pytest.approx((2 / 3, 0.5))


def test_four_corners_in_3d():
    assert Mesh(CUBE[:4], [range(4)]).cell == quadrilateral
    assert Mesh(CUBE[[0, 1, 3, 4]], [range(4)]).cell == tetrahedron
    with pytest.raises(MeshError, match="cell=quadrilateral"):
        Mesh(CUBE[[0, 1, 6, 7]], [range(4)])
    assert volume(Mesh(CUBE[[0, 1, 6, 7]], [range(4)], quadrilateral)) == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    ("points", "order"),
    [
        (SQUARE, [0, 1, 3, 2]),
        (SQUARE * (1, 3) + [[0, 0], [0, 0], [2, 1], [0, 0]], [0, 2, 1, 3]),
        (CUBE[[0, 1, 6, 7]], [0, 1, 3, 2]),
        (CUBE, [0, 1, 3, 2, 4, 5, 7, 6]),
        (CUBE, [0, 1, 2, 3, 7, 6, 5, 4]),
        (CUBE, [0, 1, 2, 3, 6, 7, 4, 5]),
        (CUBE, [0, 1, 2, 3, 5, 6, 7, 4]),
        (CUBE * (5, 1, 0.2), [0, 1, 2, 3, 5, 6, 7, 4]),
        (CUBE, [3, 6, 0, 5, 1, 7, 2, 4]),
    ],
)
def test_a_twisted_box_gets_an_order_that_works(points, order):
    cell = quadrilateral if len(order) == 4 else hexahedron
    with pytest.raises(MeshError, match="Cell 0.*twisted.*vertex order") as error:
        Mesh(points, [order], cell)
    columns = eval(re.search(r"cells\[:, (.*)\]\.", str(error.value))[1])
    mended = Mesh(points, np.array([order])[:, columns], cell)
    assert volume(mended) == pytest.approx(volume(Mesh(points, [sorted(order)], cell)))


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 0], [1, 0], [0.3, 0.3], [0, 1]], [range(4)], r"not convex.*point 2, \(0.3, 0.3\)"),
        ([[0, 0], [1, 0], [0.5, 0.5], [0, 1]], [range(4)], "not convex.*point 2"),
        ([*CUBE[:6], [0.5, 0.5, 0.5], CUBE[7]], [range(8)], "not convex.*point 6"),
        (SQUARE[:3], [[0, 1, 2, 2]], "a point twice"),
        ([[0, 0], [1, 0], [3, 0], [2, 0]], [range(4)], "Cell 0 is flat"),
        (SQUARE, [[0, 1, 2, 3], [3, 2, 1, 0]], "duplicates"),
        ([*SQUARE, [0.5, 0.5]], {quadrilateral: [range(4)], triangle: [[0, 1, 4]]}, "overlap"),
        (CUBE, {hexahedron: [range(8)], tetrahedron: [[0, 1, 3, 4]]}, "only triangles and quad"),
        (SQUARE, {"quad": [range(4)]}, "no type of cell"),
        (SQUARE, {triangle: [range(4)]}, "3 point indices"),
        (CUBE[[0, 1, 3, 4, 5, 7]], [range(6)], "prisms.*simplices=True"),
    ],
)
def test_invalid_boxes(points, cells, message):
    with pytest.raises(MeshError, match=message):
        Mesh(points, cells)


def test_a_warped_surface_is_not_silently_taken_for_tetrahedra():
    square = UnitSquareMesh(3, 3, quadrilateral=True)
    points = np.c_[square.points, square.points.prod(axis=1)]
    with pytest.warns(FormcWarning, match="cell=quadrilateral"):
        Mesh(points, square.cells)
    assert Mesh(points, square.cells, cell=quadrilateral).dim == 2
    assert Mesh(points, square.cells, cell=tetrahedron).dim == 3


def test_rows_of_three_and_four_corners_are_told_of_the_dict():
    with pytest.raises(MeshError, match="give a dict"):
        Mesh([*SQUARE, (2, 0.5)], [[0, 1, 2, 3], [1, 4, 2]])
