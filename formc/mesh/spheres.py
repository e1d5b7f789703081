"""Meshes of the disk, the ball, the circle and the sphere."""

import math
from itertools import combinations, product
from numbers import Integral, Real

import numpy as np

from formc.elements import Cell, tetrahedron, triangle
from formc.errors import MeshError
from formc.mesh.arrays import distinct
from formc.mesh.connectivity import vtk_order
from formc.mesh.generators import divisions, grid, triangles
from formc.mesh.mesh import Mesh
from formc.mesh.shapes import Sphere
from formc.mesh.topology import side_points
from formc.mesh.validation import as_degree, check_size


def UnitDiskMesh(n: int, degree: int = 1, *, quadrilateral: bool = False) -> Mesh:
    """6 n^2 triangles in n rings around the origin, with the tag 1 on the boundary.

    The 6 n boundary vertices lie on the unit circle. With a `degree` above 1 the cells are curved
    to fit it, and `refine` keeps to it. `quadrilateral` splits each triangle in three.
    """
    n = divisions(n)
    check_size(6 * n * n, triangle)
    # A hexagon of the triangular lattice, whose k-th ring is spread evenly on a circle.
    lattice, cells = grid([2 * n, 2 * n], [(-n, n), (-n, n)], triangles("left"))
    i, j = lattice.T
    ring = np.max(np.abs([i, j, i + j]), axis=0)
    used, cells = np.unique(cells[(ring[cells] <= n).all(axis=1)], return_inverse=True)
    i, j, ring = i[used], j[used], ring[used]
    upper = np.where(i >= 0, j, ring - i + np.maximum(-i - j, 0))
    lower = 3 * ring + np.where(i <= 0, -j, ring + i + np.maximum(i + j, 0))
    angle = np.pi / 3 * np.where(j >= 0, upper, lower) / np.maximum(ring, 1)
    points = (ring / n)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return _solid(Mesh(points, cells.reshape(-1, 3)), degree, quadrilateral)


def UnitBallMesh(refinement_level: int = 0, degree: int = 1, *, hexahedral: bool = False) -> Mesh:
    """The unit ball, from the 8 tetrahedra of an octahedron. Each level makes 8 times as many.

    The boundary has the tag 1. With a `degree` above 1 the cells are curved to fit the sphere, and
    `refine` keeps to it. `hexahedral` splits each tetrahedron in four.
    """
    levels = _levels(refinement_level, 8, tetrahedron)
    octants = [(0, *corners) for corners in product((1, 4), (2, 5), (3, 6))]
    mesh = Mesh(np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)], octants)
    for _ in range(levels):
        mesh = mesh.refine()
    # Each octahedral shell becomes a sphere. The sine spaces points evenly on its great circles.
    radii = np.abs(mesh.points).sum(axis=1, keepdims=True)
    points = np.zeros(mesh.points.shape)
    points[1:] = radii[1:] * Sphere()(np.sin(np.pi / 2 * mesh.points[1:] / radii[1:]).T).T
    return _solid(Mesh(points, mesh.cells), degree, hexahedral)


def UnitIcosahedralSphereMesh(
    refinement_level: int = 0, degree: int = 1, *, quadrilateral: bool = False
) -> Mesh:
    """The unit sphere, from the 20 triangles of an icosahedron. Each level makes 4 times as many.

    With a `degree` above 1 the cells are curved to fit the sphere, and `refine` keeps to it.
    `quadrilateral` splits each triangle in three.
    """
    levels, golden = _levels(refinement_level, 20, triangle), (1 + math.sqrt(5)) / 2
    rectangle = np.array([(0, a, b * golden) for a, b in product((-1, 1), repeat=2)])
    points = np.concatenate([np.roll(rectangle, shift, axis=1) for shift in range(3)])
    is_edge = np.isclose(np.linalg.norm(points[:, None] - points, axis=2), 2)
    faces = [f for f in combinations(range(12), 3) if all(is_edge[e] for e in combinations(f, 2))]
    mesh = Mesh(points, faces).curved(1, {None: Sphere()})
    for _ in range(levels):
        mesh = mesh.refine()
    points, cells = _as_boxes(mesh) if quadrilateral else (mesh.points, mesh.cells)
    return _curved(Mesh(Sphere()(points.T).T, cells, Cell(2, not quadrilateral)), degree, None)


def CircleManifoldMesh(ncells: int, radius: float = 1, degree: int = 1) -> Mesh:
    """`ncells` equal intervals, at least three, on a circle around the origin in the plane.

    With a `degree` above 1 the cells are curved to fit the circle, and `refine` keeps to it.
    """
    if (n := divisions(ncells)) < 3:
        raise MeshError(f"A circle needs at least three cells, not {n}.")
    if not isinstance(radius, Real) or not 0 < float(radius) < math.inf:
        raise MeshError(f"The radius must be a positive number, not {radius!r}.")
    check_size(n, Cell(1))
    numbers = np.arange(n)
    angles = 2 * np.pi * numbers / n
    points = float(radius) * np.column_stack([np.cos(angles), np.sin(angles)])
    mesh = Mesh(points, np.column_stack([numbers, (numbers + 1) % n]))
    return _curved(mesh, degree, None, float(radius))


def _levels(levels: int, count: int, cell: Cell) -> int:
    if not isinstance(levels, Integral) or isinstance(levels, bool) or levels < 0:
        raise MeshError(f"The refinement level must be an integer from 0 up, not {levels!r}.")
    check_size(count << cell.dim * min(int(levels), 32), cell)
    return int(levels)


def _curved(mesh: Mesh, degree: int, tag: int | None, radius: float = 1) -> Mesh:
    return mesh if as_degree(degree) == 1 else mesh.curved(degree, {tag: Sphere(radius)})


def _solid(mesh: Mesh, degree: int, of_boxes: bool) -> Mesh:
    if of_boxes:
        mesh = Mesh(*_as_boxes(mesh))
        points = mesh.points.copy()
        rim = distinct(side_points(mesh.blocks, mesh.topology.boundary_sides()))
        points[rim] = Sphere()(points[rim].T).T
        mesh = Mesh(points, mesh.cells)
    mesh.mark_boundary(1, lambda x: np.ones(x.shape[1], bool))
    return _curved(mesh, degree, 1)


def _as_boxes(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """One box at each corner of each simplex, between the centres of the entities there."""
    cell, topology, box = mesh.cell, mesh.topology, Cell(mesh.dim, is_simplex=False)
    points = np.empty((0, mesh.geometric_dimension))
    numbers: dict[tuple[int, ...], np.ndarray] = {}
    for d in range(mesh.dim + 1):
        numbers |= dict(zip(cell.entities(d), len(points) + topology.cell_entities(d).T))
        points = np.concatenate([points, mesh.points[topology.entities(d)].mean(axis=1)])
    columns = [
        numbers[tuple(sorted([corner, *np.delete(cell.interior, corner)[steps == 1]]))]
        for corner in cell.interior
        for steps in box.vertices[vtk_order(box)]
    ]
    return points, np.column_stack(columns).reshape(-1, box.num_vertices)
