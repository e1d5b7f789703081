"""Poisson's equation on quadrilaterals and triangles together.

    -Δu = f,    u = 0 on the circle

Thin quadrilaterals resolve a boundary layer, and triangles fill the rest of the disk. A function
space covers both, with Q2 on the first and P2 on the second, and is continuous between them.
"""

from math import log2

import numpy as np

from formc import *

# A disk of triangles, and two rings of quadrilaterals around its 18 outer points.
core = UnitDiskMesh(3)
rim = np.flatnonzero(np.hypot(*core.points.T) > 0.99)
rim = rim[np.argsort(np.arctan2(*core.points[rim].T))]
points = np.concatenate([0.75 * core.points, 0.92 * core.points[rim], core.points[rim]])
rings = np.array([rim, *(core.num_vertices + np.arange(2 * len(rim)).reshape(2, -1))])
ahead = np.roll(rings, -1, axis=1)
quads = np.stack([rings[:-1], rings[1:], ahead[1:], ahead[:-1]], axis=-1).reshape(-1, 4)

coarse = Mesh(points, {triangle: core.cells, quadrilateral: quads})
coarse.mark_facets("outer", lambda x: np.hypot(*x) > 0.99)
coarse.mark_facets("middle", lambda x: np.isclose(np.hypot(*x), 0.92))
coarse.mark_facets("inner", lambda x: np.isclose(np.hypot(*x), 0.75))
radii = {"outer": 1, "middle": 0.92, "inner": 0.75}
coarse = coarse.curved(2, {tag: lambda x, r=r: r * x / np.hypot(*x) for tag, r in radii.items()})

mesh, errors = coarse, []
for _ in range(4):
    V = FunctionSpace(mesh, "P", 2)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    x, y = SpatialCoordinate(mesh)
    exact = 1 - exp(8 * (x**2 + y**2 - 1))
    a, L = dot(grad(u), grad(v)) * dx, -div(grad(exact)) * v * dx
    solve(a == L, uh, DirichletBC(V, 0, "on_boundary"))
    errors.append(errornorm(exact, uh))
    print(mesh, f"error {errors[-1]:.2e}")
    mesh = mesh.refine()
print(f"order {log2(errors[-2] / errors[-1]):.2f}")
