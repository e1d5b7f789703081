"""Meshes that hide no ordering bug: jittered, with vertices, cells and corners all shuffled."""

import numpy as np

from formc.mesh import Mesh, UnitCubeMesh, UnitIntervalMesh, UnitSquareMesh


def shuffled_mesh(dim, n, seed=0):
    """The unit interval, square or cube, tagged like the generated meshes."""
    random = np.random.default_rng(seed)
    regular = (UnitIntervalMesh, UnitSquareMesh, UnitCubeMesh)[dim - 1](*[n] * dim)
    points = regular.points.copy()
    inside = np.all((points > 1e-12) & (points < 1 - 1e-12), axis=1)
    points[inside] += random.uniform(-0.15, 0.15, (inside.sum(), dim)) / n
    order = random.permutation(len(points))
    cells = random.permuted(random.permutation(np.argsort(order)[regular.cells]), axis=1)
    mesh = Mesh(points[order], cells)
    for axis in range(dim):
        mesh.mark_boundary(2 * axis + 1, lambda x: x[axis] < 1e-12)
        mesh.mark_boundary(2 * axis + 2, lambda x: x[axis] > 1 - 1e-12)
    return mesh
