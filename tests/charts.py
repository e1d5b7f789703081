"""Shuffled meshes of every kind of cell: curved, on surfaces, boxes, and two kinds together."""

import itertools

import numpy as np
from meshing import shuffled_mesh

from formc import *

VTK_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def turns(box):
    """An array of a box's corners, turned and mirrored in every way, each in VTK's order."""
    for axes in itertools.permutations(range(box.ndim)):
        for flips in itertools.product((1, -1), repeat=box.ndim):
            turned = box.transpose(axes)[tuple(slice(None, None, f) for f in flips)]
            yield turned.ravel()[VTK_ORDER[: box.size]]


def shuffled_boxes(dim, n, jitter=0.15, split=0.0, seed=0):
    """The unit square or cube. A share `split` of the quadrilaterals becomes two triangles each."""
    random = np.random.default_rng(seed)
    lattice = np.indices((n + 1,) * dim).reshape(dim, -1).T
    inside = ((lattice > 0) & (lattice < n)).all(1, keepdims=True)
    points = (lattice + inside * random.uniform(-jitter, jitter, lattice.shape)) / n
    order = random.permutation(len(points))
    grid = np.argsort(order).reshape((n + 1,) * dim)
    boxes = (grid[tuple(slice(i, i + 2) for i in low)] for low in np.ndindex((n,) * dim))
    cells = random.permutation([random.choice(list(turns(box))) for box in boxes])
    if not split:
        return Mesh(points[order], cells)
    halved, whole = np.split(cells, [int(split * len(cells))])
    halves = halved[:, [0, 1, 2, 2, 3, 0]].reshape(-1, 3)
    return Mesh(points[order], {triangle: halves, quadrilateral: whole})


def mapped(mesh, mapping, degree):
    image = mapping(*SpatialCoordinate(mesh))
    return Mesh(interpolate(image, VectorFunctionSpace(mesh, "P", degree, dim=len(image))))


def bend(*x):
    return [x[i] + 0.15 * x[i - 1] ** 2 + 0.05 * x[0] ** 3 for i in range(len(x))]


def saddle(x, y):
    return [x, y, 0.5 * x * x - 0.3 * y * y + 0.2 * x * y]


FLAT = {
    "curved intervals": lambda: mapped(shuffled_mesh(1, 3), bend, 3),
    "curved triangles": lambda: mapped(shuffled_mesh(2, 2), bend, 3),
    "curved tetrahedra": lambda: mapped(shuffled_mesh(3, 1), bend, 2),
    "parallelograms": lambda: shuffled_boxes(2, 3, jitter=0),
    "quadrilaterals": lambda: shuffled_boxes(2, 3),
    "curved quadrilaterals": lambda: mapped(shuffled_boxes(2, 2), bend, 3),
    "parallelepipeds": lambda: shuffled_boxes(3, 2, jitter=0),
    "hexahedra": lambda: shuffled_boxes(3, 2),
    "hybrid": lambda: shuffled_boxes(2, 3, split=0.5),
    "curved hybrid": lambda: mapped(shuffled_boxes(2, 3, split=0.5), bend, 3),
}
SURFACES = {
    "folded triangles": lambda: mapped(shuffled_mesh(2, 2), saddle, 1),
    "curved surface": lambda: mapped(shuffled_mesh(2, 2), saddle, 2),
    "warped quadrilaterals": lambda: mapped(shuffled_boxes(2, 2), saddle, 1),
}


def random_function(space, seed=0):
    f = Function(space)
    f.values = np.random.default_rng(seed).normal(size=space.dim())
    return f
