"""Friction in a channel flow heats the solid wall above it.

    -Δu + ∇p = 0,  div u = 0        in the fluid, 0 < y < 1
    -div(k ∇T) = |∇u|²              in the fluid and in the solid, 1 < y < 1.5

Velocity and pressure have dofs in the fluid only, and the temperature everywhere. The flow is
u = 4 y (1 - y), which releases the heat 16/3 for each unit of length. All of it crosses the solid
to its cold top, so the interface has the temperature (16/3) (1/2) / k.
"""

import numpy as np

from formc import *

mesh = RectangleMesh(32, 24, 2, 1.5)
mesh.mark_cells("fluid", lambda x: x[1] < 1)
mesh.mark_cells("solid", lambda x: x[1] > 1)
mesh.mark_boundary("inlet", lambda x: np.isclose(x[0], 0) & (x[1] < 1.001))
fluid, interface = dx("fluid"), dS(between=("solid", "fluid"))

W = (
    VectorFunctionSpace(mesh, "P", 2, on=fluid)
    * FunctionSpace(mesh, "P", 1, on=fluid)
    * FunctionSpace(mesh, "P", 2)
)
w = Function(W, ("u", "p", "T"))
(u, p, T), (v, q, s) = split(w), TestFunctions(W)
k, n = by_tag(mesh, {"fluid": 1, "solid": 4}), FacetNormal(mesh)

F = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * fluid + 16 * dot(v, n) * ds("inlet")
F += k * dot(grad(T), grad(s)) * dx - inner(grad(u), grad(u)) * s * fluid
bcs = [
    DirichletBC(W.sub(0), 0, 3),
    DirichletBC(W.sub(0), 0, interface),
    DirichletBC(W.sub(2), 0, 4),
]
solve(F == 0, w, bcs)

speed, temperature = u.at((1, 0.5))[0], assemble(T * interface) / 2
heat = assemble(dot(k * grad(T), n)("+") * interface) / 2
print(f"top speed {speed:.4f}; the interface has T = {temperature:.4f} and passes {heat:.4f}")
