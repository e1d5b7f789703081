"""Upwind quadrature, which gives linear elements a discrete maximum principle (Tabata's scheme).

    -κ Δu + b·grad u = 0

The advection term is integrated at the vertices, and each vertex takes grad u from the one cell
that lies upwind of it. On a mesh without obtuse angles no entry off the diagonal is then positive,
so the solution stays between its boundary values at any Peclet number. The price is first order.
"""

import numpy as np

from formc import *

mesh = UnitSquareMesh(48, 48)
V, Q = FunctionSpace(mesh, "P", 1), FunctionSpace(mesh, "DG", 1)
u, v = TrialFunction(V), TestFunction(V)
x, y = SpatialCoordinate(mesh)

kappa, b = 1e-6, as_vector([-y, x])  # a quarter turn, from the bottom to the left
inflow = conditional(abs(x - 0.5) < 0.2, 1, 0)
bc = DirichletBC(V, inflow, (2, 3))

velocities = interpolate(b, VectorFunctionSpace(mesh, "P", 1)).values.reshape(-1, 2)
upwind_cell, _ = mesh.locate(mesh.points - 1e-3 * velocities)
is_upwind = upwind_cell[mesh.ordered_cells] == np.arange(mesh.num_cells)[:, None]

# The vertex rule gives a corner a third of its cell. An upwind corner gets all of its vertex's.
area = Function(Q)
area.values[Q.cell_dofs()] = is_upwind * assemble(v * dx)[mesh.ordered_cells]
advection = 3 * area / CellVolume(mesh) * dot(b, grad(u)) * v * dx(scheme="vertex")
diffusion = kappa * dot(grad(u), grad(v)) * dx

uh, galerkin = Function(V, name="upwind"), Function(V, name="Galerkin")
solve(diffusion + advection == 0, uh, bcs=bc)
solve(diffusion + dot(b, grad(u)) * v * dx == 0, galerkin, bcs=bc)
for f in (galerkin, uh):
    print(f"{f.name:9} {f.values.min():6.3f} <= u <= {f.values.max():.3f}")
