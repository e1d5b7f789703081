"""Curved cells, surfaces and moves, as far as they need no form."""

import copy
import pickle

import numpy as np
import pytest
from bending import area, bent, inner_points, moebius, shuffled_boxes, to_sphere, volume
from meshing import shuffled_mesh

from formc import *
from formc.mesh.reference import lattice
from formc.mesh.state import as_arrays, from_arrays


def shear(x):
    """A map of degree 2 that keeps volumes."""
    return [x[0] + 0.3 * x[1] ** 2, *x[1:]]


MESHES = {
    "triangles": lambda: bent(shuffled_mesh(2, 3), 2, shear),
    "tetrahedra": lambda: bent(shuffled_mesh(3, 2), 3, shear),
    "quadrilaterals": lambda: bent(shuffled_boxes(2, 3), 4, shear),
    "hexahedra": lambda: bent(shuffled_boxes(3, 2), 3, shear),
    "hybrid": lambda: bent(shuffled_boxes(2, 3, hybrid=True), 3, shear),
}
each_mesh = pytest.mark.parametrize("make", MESHES.values(), ids=MESHES)


@each_mesh
def test_refinement_follows_curved_cells_and_keeps_tags(make):
    mesh = make()
    mesh.mark_cells("low", lambda x: x[1] < 0.5)
    # The side x = 0.3 y² has the length of that parabola.
    length = (0.6 * np.hypot(1, 0.6) + np.arcsinh(0.6)) / 1.2
    finer = [mesh.refine()]
    if all(block.cell.is_simplex for block in mesh.blocks):
        finer.append(mesh.refine([0, 5]).refine([1, 2, 3]))
    for each in mesh, *finer:
        assert (volume(each), area(each, 1), area(each, 3)) == pytest.approx((1, length, 1), 1e-9)
        assert volume(each, "low") == pytest.approx(volume(mesh, "low"), 1e-13)
        assert np.array_equal(each.points[: mesh.num_vertices], mesh.points)
    cells, _, x = inner_points(finer[0])
    assert np.array_equal(mesh.locate(x)[0], finer[0].parent_cells[cells])


@each_mesh
@pytest.mark.parametrize("offset", [0, 5e6])
def test_points_are_found_in_curved_cells(make, offset):
    mesh = make()
    mesh.movable_nodes()[:] += offset
    cells, X, x = inner_points(mesh)
    found, reference = mesh.locate_reference(x)
    clear = (X.min(axis=1) > 1e-5) & (abs(X.sum(axis=1) - 1) > 1e-5)
    assert np.array_equal(found[clear], cells[clear])
    assert reference[clear] == pytest.approx(X[clear], abs=1e-13 + 1e-14 * offset)
    assert (mesh.locate(mesh.geometry.nodes)[0] >= 0).all()
    # The hull of the cells reaches beyond the hollow side, but the mesh does not.
    beside = np.array([[0.075 + d, 0.5, 0.5][: mesh.dim] for d in (1e-6, -1e-6)]) + offset
    assert (mesh.locate(beside)[0] >= 0).tolist() == [True, False]


def test_a_point_outside_the_hull_of_all_nodes():
    mesh = Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    # The lower edge sinks to y = -0.1 at x = 1/2, where cubic coordinates have no node.
    mesh = bent(mesh, 3, lambda x: [x[0], x[1] - 0.4 * x[0] * (1 - x[0] - x[1])])
    assert mesh.geometry.nodes[:, 1].min() > -0.09
    assert mesh.locate([[0.5, -0.0999], [0.5, -0.1001]])[0].tolist() == [0, -1]


@pytest.mark.parametrize("boxes", [False, True])
def test_points_are_found_in_a_thin_curved_layer(boxes):
    def layer(x):
        return (1 + 1e-4 * x[1]) * np.array([np.cos(3 * x[0]), np.sin(3 * x[0])])

    if not boxes:
        mesh = bent(UnitSquareMesh(6, 2), 2, lambda x: [x[0], 1e-4 * x[1] + x[0] ** 2])
    else:
        mesh = bent(UnitSquareMesh(3, 2, quadrilateral=True), 3, layer)
    cells, _, x = inner_points(mesh)
    assert np.array_equal(mesh.locate(x)[0], cells)


@pytest.mark.parametrize("cell", [interval, triangle, quadrilateral, tetrahedron, hexahedron])
@pytest.mark.parametrize("degree", [2, 3])
def test_inversion_anywhere_is_found(cell, degree):
    """Against det J on a fine lattice, for random cells near the edge of validity."""
    random, verdicts = np.random.default_rng(degree), set()
    corners = (
        cell.vertices if cell.is_simplex else cell.vertices[[0, 1, 3, 2, 4, 5, 7, 6][: 2**cell.dim]]
    )
    mesh = Mesh(corners, [range(len(corners))], cell).curved(degree)
    nodes, basis = mesh.movable_nodes(), mesh.geometry.basis(0)
    start, slopes = nodes.copy(), basis.slopes(lattice(cell, 14) / 14)
    [columns] = mesh.geometry.cell_nodes()
    for size in np.geomspace(0.02, 1.5, 14) / degree:
        nodes[:] = start + random.uniform(-size, size, nodes.shape)
        dets = np.linalg.det(slopes @ nodes[columns])
        if dets.min() < 0 < dets.max():
            with pytest.raises(MeshError, match=r"Cell 0 is inverted at \("):
                mesh.points  # noqa: B018
            verdicts.add(False)
        elif dets.min() > 0.1 * dets.max():
            assert mesh.quality().min_jacobian_ratio < 1
            verdicts.add(True)
    assert verdicts == {True, False}


@pytest.mark.parametrize(("depth", "is_valid"), [(1e-6, True), (-1e-6, False)])
def test_inversion_between_all_nodes_and_samples(depth, is_valid):
    # det J = (x - 0.3)² + (y - 0.23)² + depth is least inside the cell.
    def mapping(x):
        return [(x[0] - 0.3) ** 3 / 3 + x[0] * ((x[1] - 0.23) ** 2 + depth), x[1]]

    mesh = bent(Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]), 3, mapping)
    if is_valid:
        assert mesh.geometry.revision == 1
    else:
        with pytest.raises(MeshError, match=r"Cell 0 is inverted at \(.*, 0\.2[23]"):
            mesh.locate([[0, 0]])


@pytest.mark.parametrize(
    "make", [lambda: UnitSquareMesh(4, 4), lambda: UnitIcosahedralSphereMesh(2)]
)
def test_a_move_that_turns_a_cell_over_is_refused_until_it_is_undone(make):
    mesh = make()
    nodes, before = mesh.movable_nodes(), mesh.points
    a, b, c = mesh.cells[13]
    nodes[a] += 1.3 * ((nodes[b] + nodes[c]) / 2 - nodes[a])
    for _ in range(2):
        with pytest.raises(MeshError, match=r"cannot move.*Cell \d+ is inverted"):
            mesh.quality()
    nodes[:] = np.nan
    with pytest.raises(MeshError, match="finite"):
        mesh.refine()
    nodes[:] = before
    assert mesh.geometry.revision == 0
    nodes[:, 0] *= -2
    assert np.array_equal(mesh.points[:, 0], -2 * before[:, 0]) and mesh.geometry.revision == 1


def test_location_tags_and_copies_after_a_move():
    mesh = UnitSquareMesh(2, 2)
    assert mesh.locate([[1.5, 0.5]])[0] == -1
    nodes = mesh.movable_nodes()
    nodes *= 2
    twins = [copy.copy(mesh), pickle.loads(pickle.dumps(mesh)), from_arrays(as_arrays(mesh))]
    assert mesh.locate([[1.5, 0.5]])[0] >= 0 and area(mesh, 2) == 2
    nodes *= 2
    assert [volume(each) for each in (mesh, *twins)] == pytest.approx([16, 4, 4, 4])


def test_only_cells_at_a_curved_boundary_are_not_affine():
    mesh = UnitDiskMesh(4, degree=3)
    for each, count in (mesh, 24), (mesh.refine(), 96):
        assert (~each.geometry.affine).sum() == count
    assert UnitCubeMesh(3, 3, 3, hexahedral=True).curved(4).refine().geometry.is_affine


@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (lambda k: UnitDiskMesh(2, k), np.pi),
        (lambda k: UnitDiskMesh(1, k, quadrilateral=True), np.pi),
        (lambda k: UnitBallMesh(1, k), 4 * np.pi / 3),
        (lambda k: UnitBallMesh(0, k, hexahedral=True), 4 * np.pi / 3),
        (lambda k: UnitIcosahedralSphereMesh(1, k), 4 * np.pi),
        (lambda k: UnitIcosahedralSphereMesh(0, k, quadrilateral=True), 4 * np.pi),
        (lambda k: CircleManifoldMesh(7, 2, k), 4 * np.pi),
    ],
)
def test_refinement_keeps_to_the_sphere(make, exact):
    mesh = from_arrays(as_arrays(make(2)))
    coarse, fine = (abs(volume(each) - exact) for each in (mesh, mesh.refine()))
    assert 11 < coarse / fine < 20 and coarse < 0.02 * exact


def test_shapes_that_meet():
    """A cylinder under a slanted lid, whose rim must lie on both."""

    def mantle(x):
        return [*to_sphere(x[:2]), x[2]]

    def lid(x):
        return x - np.outer([-0.5, 0, 1], x[2] - 0.5 * x[0] - 1) / 1.25

    box = UnitCubeMesh(2, 2, 1, hexahedral=True)
    x, y, z = (box.points * (2, 2, 1) - (1, 1, 0)).T
    x, y = x * np.sqrt(1 - y * y / 3), y * np.sqrt(1 - x * x / 3)
    mesh = Mesh(np.c_[x, y, z * (1 + x / 2)], box.cells)
    mesh.mark_boundary("lid", lambda x: x[2] > 0)
    mesh.mark_boundary("mantle", lambda x: np.hypot(x[0], x[1]) > 0.5)
    with pytest.raises(MeshError, match="do not meet"):
        mesh.curved(2, {"mantle": mantle, "lid": lambda x: [*(0.5 * x[:2] / 1e3), x[2]]})
    nodes = mesh.curved(1, {"mantle": mantle, "lid": lid}).geometry.nodes
    assert np.hypot(*nodes[-1, :2]) == pytest.approx(1, 1e-13)
    assert nodes[-1, 2] == pytest.approx(1 + nodes[-1, 0] / 2, 1e-13)


def test_a_curved_interface_and_local_refinement():
    mesh = UnitDiskMesh(4)
    mesh.mark_cells("core", lambda x: np.hypot(*x) < 0.48)
    mesh.mark_facets("ring", lambda x: np.isclose(np.hypot(*x), 0.5))
    mesh = mesh.curved(2, {1: to_sphere}).curved(4, {"ring": lambda x: to_sphere(x) / 2})
    for _ in range(3):
        mesh = mesh.refine(np.arange(0, mesh.num_cells, 3))
    assert (volume(mesh, "core"), volume(mesh)) == pytest.approx((np.pi / 4, np.pi), 1e-6)


def test_a_mesh_that_has_moved_or_lost_its_shapes():
    mesh = UnitDiskMesh(2).curved(2, {1: lambda x: to_sphere(x)})
    with pytest.warns(FormcWarning, match="saved without"):
        assert volume(pickle.loads(pickle.dumps(mesh)).refine()) == pytest.approx(volume(mesh))
    assert volume(copy.deepcopy(mesh).refine()) > volume(mesh) + 1e-4
    mesh.movable_nodes()[:] *= 2
    assert volume(mesh.refine()) == pytest.approx(volume(mesh), 1e-13)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, {}), "from 1"),
        ((2.0, {}), "whole number"),
        ((2, to_sphere), "dict"),
        ((2, {"rim": to_sphere}), "No facet has the tag 'rim'"),
        ((2, {1: lambda x: x.T}), r"shape \(2, 24\)"),
        ((2, {1: lambda x: x / 0}), "finite"),
        ((2, {1: lambda x: x if x[0] else x}), "all points at once"),
        ((2, {1: lambda x: to_sphere(x) / 3}), "cannot be fitted.*inverted"),
    ],
)
def test_bad_shapes(arguments, message):
    with pytest.raises(MeshError, match=message):
        UnitDiskMesh(2).curved(*arguments)


def normals(mesh):
    cells = np.arange(mesh.num_cells)
    J = mesh.geometry.jacobians(cells, np.full((mesh.num_cells, mesh.dim), 0.3))
    n = np.cross(J[..., 0], J[..., 1]) if mesh.dim == 2 else J[:, ::-1, 0] * (1, -1)
    return n * mesh.geometry.orientations[:, None]


@pytest.mark.parametrize("mirror", [1, -1])
def test_closed_surfaces_face_outwards(mirror):
    for mesh in CircleManifoldMesh(5), UnitIcosahedralSphereMesh(1, quadrilateral=True):
        points = mesh.points.copy()
        points[:, 0] *= mirror
        mesh = Mesh(points, mesh.cells, mesh.cell).refine()
        assert ((normals(mesh) * mesh.geometry.centres()).sum(axis=1) > 0).all()


@pytest.mark.parametrize("up", [1, -1])
def test_open_surfaces_face_as_their_first_cell_also_when_refined(up):
    square = shuffled_mesh(2, 3)
    cells, points = square.cells.copy(), np.c_[square.points, square.points[:, 0] ** 2]
    if up * np.linalg.det(np.diff(square.points[cells[0]], axis=0)) < 0:
        cells[0] = cells[0, ::-1]
    mesh = Mesh(points, cells)
    assert (mesh.dim, mesh.geometric_dimension) == (2, 3)
    for each in mesh, mesh.refine().refine([0]), from_arrays(as_arrays(mesh.refine([0]))):
        assert (up * normals(each)[:, 2] > 0).all()


@pytest.mark.parametrize("cell", [triangle, quadrilateral])
def test_a_moebius_band_is_a_mesh_without_orientation(cell):
    mesh = moebius(12, cell).refine()
    assert mesh.topology.count(0) - mesh.topology.count(1) + mesh.num_cells == 0
    with pytest.raises(MeshError, match="not orientable"):
        normals(mesh)


def test_a_cell_that_is_turned_over_in_a_slanted_plane():
    square = UnitSquareMesh(4, 4)
    points = square.points.copy()
    points[12] += 0.15
    with pytest.raises(MeshError, match=r"Cell \d+ is inverted"):
        Mesh(np.c_[points, points[:, 0]], square.cells)


def test_straightening_may_turn_a_cell_over():
    layer = bent(UnitSquareMesh(2, 1, "crossed"), 2, lambda x: [x[0], x[1] / 50 + x[0] ** 2])
    with pytest.raises(MeshError, match="inverted"):
        layer.curved(1)


def test_curves_and_surfaces_do_not_branch():
    with pytest.raises(MeshError, match="cannot branch"):
        Mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1], [0, 2], [0, 3]])
    with pytest.raises(MeshError, match="Cell 0 is flat"):
        Mesh([[0, 0, 0], [1, 1, 1], [3, 3, 3]], [[0, 1, 2]])


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("dim", [1, 2])
def test_points_of_the_true_sphere_are_on_its_mesh(dim, degree):
    mesh = UnitIcosahedralSphereMesh(2, degree) if dim == 2 else CircleManifoldMesh(20, 1, degree)
    cells, _, x = inner_points(mesh)
    assert np.array_equal(mesh.locate(x)[0], cells)
    x = np.r_[to_sphere(x.T).T, mesh.points]
    error = 0.02 if degree == 1 else 2e-4  # The cells have the size 0.3.
    assert mesh.geometry.at(*mesh.locate_reference(x)) == pytest.approx(x, abs=error)
    assert (mesh.locate(np.r_[0 * x, 0.9 * x, 1.1 * x])[0] == -1).all()


def test_a_plane_surface_has_no_thickness():
    square = shuffled_mesh(2, 3)
    mesh = Mesh(np.c_[square.points, square.points[:, 0]], square.cells)
    points = [[0.3, 0.4, 0.3], [0.3, 0.4, 0.300001], [1, 1, 1], [1, 1.000001, 1]]
    assert (mesh.locate(points)[0] >= 0).tolist() == [True, False, True, False]


@pytest.mark.parametrize("make", [lambda: shuffled_mesh(2, 3), lambda: shuffled_boxes(3, 3)])
def test_curved_periodic_sides(make):
    mesh = bent(make(), 3, shear)
    shift = np.eye(mesh.dim)[0]
    joined = mesh.periodic(shift)
    for each in joined, joined.refine(), from_arrays(as_arrays(joined)):
        assert volume(each) == pytest.approx(1, 1e-12)
        assert area(each) == pytest.approx(2 * mesh.dim - 2)
    joined.movable_nodes()[:, 1] *= 1 + joined.movable_nodes()[:, 0] / 10
    with pytest.raises(MeshError, match="more than a shift"):
        joined.quality()
    bulging = make().curved(2, {2: lambda x: [x[0] + np.sin(3 * np.pi * x[1]) / 50, *x[1:]]})
    with pytest.raises(MeshError, match="more than a shift"):
        bulging.periodic(shift)


def test_summary_measures_the_curved_cells():
    report = UnitDiskMesh(3, degree=4).summary()
    assert "54 triangles of degree 4" in report and "det J ratio" in report
    assert "area 3.14159" in report and "length 6.28319" in report
