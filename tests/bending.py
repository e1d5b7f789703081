"""Curved and box meshes for tests, and their measures, without any form."""

from itertools import permutations

import numpy as np

from formc import Mesh, UnitCubeMesh, UnitSquareMesh, quadrilateral, triangle
from formc.mesh.summary import total_measure


def to_sphere(x):
    return x / np.linalg.norm(x, axis=0)


def bent(mesh, degree, mapping):
    """The mesh with coordinates of a degree, moved by a function of x[axis, node]."""
    mesh = mesh.curved(degree)
    nodes = mesh.movable_nodes()
    nodes[:] = np.transpose(mapping(nodes.T.copy()))
    return mesh


def volume(mesh, tag=None):
    return total_measure(mesh.geometry, mesh.tagged_cells(tag))


def area(mesh, tag="on_boundary"):
    cells, local = mesh.tagged_facets(tag)
    return sum(total_measure(mesh.geometry, cells[local == f], f) for f in set(local.tolist()))


def symmetries(dim):
    """All ways to turn and mirror a box, as permutations of its corners in VTK's order."""
    vtk = np.array([0, 1, 3, 2, 4, 5, 7, 6][: 2**dim])
    box = vtk.reshape((2,) * dim)
    turned = (box.transpose(axes).ravel() for axes in permutations(range(dim)))
    return np.array([corners[vtk ^ flip] for corners in turned for flip in range(2**dim)])


def shuffled_boxes(dim, n, seed=0, hybrid=False):
    """The tagged unit square or cube: jittered, renumbered, and each cell turned and mirrored."""
    random = np.random.default_rng(seed)
    regular = (
        UnitSquareMesh(n, n, quadrilateral=True)
        if dim == 2
        else UnitCubeMesh(n, n, n, hexahedral=True)
    )
    points = regular.points.copy()
    inside = np.all((points > 1e-12) & (points < 1 - 1e-12), axis=1)
    points[inside] += random.uniform(-0.15, 0.15, (inside.sum(), dim)) / n
    order = random.permutation(len(points))
    cells = random.permutation(np.argsort(order)[regular.cells])
    cells = np.take_along_axis(cells, random.choice(symmetries(dim), len(cells)), axis=1)
    if hybrid:
        halves = cells[::2, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        cells = {triangle: halves, quadrilateral: cells[1::2]}
    mesh = Mesh(points[order], cells)
    for axis in range(dim):
        mesh.mark_boundary(2 * axis + 1, lambda x: x[axis] < 1e-12)
        mesh.mark_boundary(2 * axis + 2, lambda x: x[axis] > 1 - 1e-12)
    return mesh


def moebius(n=12, cell=triangle):
    angle = 2 * np.pi * np.arange(n).repeat(2) / n
    across = np.tile([-0.3, 0.3], n)
    radius = 1 + across * np.cos(angle / 2)
    points = np.c_[radius * np.cos(angle), radius * np.sin(angle), across * np.sin(angle / 2)]
    quads = np.array([(i, i + 2, i + 3, i + 1) for i in range(0, 2 * n - 2, 2)])
    quads = np.r_[quads, [(2 * n - 2, 1, 0, 2 * n - 1)]]
    cells = quads if cell == quadrilateral else quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    return Mesh(points, cells, cell)


def inner_points(mesh, count=300, seed=0):
    """Random cells, reference points in them, and their images."""
    random = np.random.default_rng(seed)
    cells = random.integers(mesh.num_cells, size=count)
    X = random.random((count, mesh.dim))
    for cell, start, stop, _ in mesh.blocks:
        if cell.is_simplex:
            own = (cells >= start) & (cells < stop)
            X[own] = random.dirichlet([0.5] * (mesh.dim + 1), own.sum())[:, 1:]
    return cells, X, mesh.geometry.at(cells, X)
