import numpy as np
import pytest
from meshing import shuffled_mesh

from formc.errors import MeshError
from formc.mesh import *


def check_torus(mesh, measure):
    counts = [mesh.topology.count(d) for d in range(mesh.dim + 1)]
    assert sum(counts[::2]) == sum(counts[1::2])
    assert mesh.exterior_facets("on_boundary")[0].shape == (0, 1)
    assert (np.diff(mesh.topology.cell_entities(0)) > 0).all()
    assert np.array_equal(np.sort(mesh.ordered_cells), np.sort(mesh.cells))
    # Both sides list a facet's corners in the same order, up to one whole period.
    x = measure.facet_corners(mesh, mesh.interior_facets())
    jump = x[:, 0] - x[:, 1]
    assert np.allclose(jump, jump[:, :1].round())
    for tag in mesh.facet_tags:
        x = measure.facet_corners(mesh, mesh.tagged_facets(tag))
        assert (x[..., (tag - 1) // 2] == (tag - 1) % 2).all()
        assert measure.facets(mesh, tag) == pytest.approx(1)
    assert measure.facets(mesh, (1, 2)) == pytest.approx(1)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_torus_and_its_refinements(dim, measure):
    box = shuffled_mesh(dim, 3)
    mesh = box.periodic(*np.eye(dim))
    assert np.array_equal(mesh.points, box.points) and np.array_equal(mesh.cells, box.cells)
    assert (mesh.topology.count(0), box.topology.count(0)) == (3**dim, 4**dim)
    check_torus(mesh, measure)
    check_torus(mesh.refine(), measure)
    for _ in range(6):
        mesh = mesh.refine(mesh.locate(np.full((1, dim), 1e-3))[0])
        check_torus(mesh, measure)
    check_torus(mesh.refine(), measure)


def test_one_direction_at_a_time(measure):
    tube = shuffled_mesh(2, 4).periodic((-1, 0))
    assert measure.facets(tube, "on_boundary") == pytest.approx(2)
    assert len(tube.interior_facets(1)[0]) == len(tube.interior_facets((1, 2))[0]) == 4
    with pytest.raises(MeshError, match="use dS"):
        tube.exterior_facets(1)
    check_torus(tube.periodic((0, 1)), measure)


@pytest.mark.parametrize(
    "move",
    [
        lambda p: p * 1e-9,
        lambda p: p * 0.7 + 1e8,
        lambda p: p * (0.3, 1e-8),
        lambda p: p**12,
        lambda p: p @ [[1, 0.2], [0.7, 1]],
        lambda p: p + 0.1 * np.sin(2 * np.pi * p[:, ::-1]),
        lambda p: p + 1e-8 * np.random.default_rng(0).random(p.shape),
    ],
)
def test_matching_is_relative_to_the_local_size(move):
    square = UnitSquareMesh(6, 6)
    points = move(square.points)
    mesh = Mesh(points, square.cells).periodic(points[6] - points[0], points[42] - points[0])
    assert mesh.topology.count(0) == 36


def test_a_hole_stays_boundary(measure):
    square = UnitSquareMesh(3, 3)
    mesh = Mesh(square.points, np.delete(square.cells, [8, 9], axis=0)).periodic((1, 0), (0, 1))
    assert measure.facets(mesh, "on_boundary") == pytest.approx(4 / 3)


def crossed_cube():
    """The sides x = 0 and x = 1 have the same vertices, but opposite diagonals."""
    corners = UnitCubeMesh(1, 1, 1).points
    return Mesh(corners, [(0, 3, 5, 6), (1, 0, 3, 5), (2, 0, 3, 6), (4, 0, 5, 6), (7, 3, 5, 6)])


def moved_point(step):
    square = UnitSquareMesh(4, 4)
    points = square.points.copy()
    points[14] += step
    return Mesh(points, square.cells)


@pytest.mark.parametrize(
    ("make", "shifts", "message"),
    [
        (lambda: moved_point((0, 0.01)), [(1, 0)], "do not match"),
        (lambda: moved_point((-0.01, 0)), [(1, 0)], "do not match"),
        (lambda: moved_point((0.01, 0)), [(1, 0)], "do not match"),
        (lambda: UnitSquareMesh(4, 4), [(0.5, 0)], "do not match"),
        (lambda: UnitSquareMesh(4, 4), [(2, 0)], r"do not match.*measures \(1, 1\)"),
        (lambda: UnitSquareMesh(4, 4), [(1, 1)], "do not match"),
        (crossed_cube, [(1, 0, 0)], "do not match"),
        (lambda: UnitIntervalMesh(1), [1], "three cells"),
        (lambda: UnitIntervalMesh(2), [1], "three cells"),
        (lambda: UnitSquareMesh(5, 2, "crossed"), [(1, 0), (0, 1)], "three cells"),
        (lambda: UnitCubeMesh(2, 3, 3), [(1, 0, 0)], "three cells"),
        (lambda: UnitSquareMesh(3, 3), [], "shift vector"),
        (lambda: UnitSquareMesh(3, 3), [(0, 0)], "non-zero"),
        (lambda: UnitSquareMesh(3, 3), [1, 0], "length 2"),
        (lambda: UnitIntervalMesh(3).periodic(1), [1], "no boundary"),
    ],
)
def test_sides_that_cannot_be_joined(make, shifts, message):
    mesh = make()
    with pytest.raises(MeshError, match=message):
        mesh.periodic(*shifts)
