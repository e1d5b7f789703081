"""Eigenvalues of the Laplacian and of Maxwell's equations on an L of three unit squares.

    -Δu = λ u,           u = 0 on the boundary
    curl curl E = λ E,   E × n = 0 on the boundary

The first mode of each is singular at the inner corner, so the mesh is graded towards it. Every
gradient solves Maxwell's problem with λ = 0. Nedelec elements keep those at exactly zero, and
`near` looks past them.
"""

import numpy as np

from formc import *

mesh = LShapeMesh(8)
for radius in 0.7 ** np.arange(4, 20):
    centres = mesh.points[mesh.cells].mean(axis=1)
    mesh = mesh.refine(np.linalg.norm(centres, axis=1) < radius)

V = FunctionSpace(mesh, "P", 3)
u, v = TrialFunction(V), TestFunction(V)
bc = DirichletBC(V, 0, "on_boundary")
laplace, laplace_modes = eigensolve(dot(grad(u), grad(v)) * dx, u * v * dx, 3, bcs=bc)

N = FunctionSpace(mesh, "N1curl", 2)
E, F = TrialFunction(N), TestFunction(N)
bc = DirichletBC(N, 0, "on_boundary")
maxwell, maxwell_modes = eigensolve(curl(E) * curl(F) * dx, dot(E, F) * dx, 4, bcs=bc, near=5.5)

print("Laplace", laplace.round(5), " known: 9.63972, 15.19725, 2 pi^2")
print("Maxwell", maxwell.round(5), " known: 1.47562, 3.53403, pi^2 twice")
