"""Stokes flow past a cylinder, on a Gmsh mesh whose boundaries are addressed by name.

A parabolic profile enters on the left, and the outlet is left free. The pressure space contains the
constants, so what flows in flows out, to rounding.
"""

from pathlib import Path

from formc import *

mesh = read_mesh(Path(__file__).with_name("channel.msh"))
W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
u, p = TrialFunctions(W)
v, q = TestFunctions(W)
x, y = SpatialCoordinate(mesh)
n = FacetNormal(mesh)

nu, peak, height = 0.001, 0.3, 0.41
profile = 4 * peak * y * (height - y) / height**2
bcs = [
    DirichletBC(W.sub(0), (profile, 0), "inlet"),
    DirichletBC(W.sub(0), (0, 0), ("walls", "cylinder")),
]

w = Function(W)
solve((nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx == 0, w, bcs=bcs)
uh, ph = w.subfunctions

inflow = -assemble(dot(uh, n) * ds("inlet"))
outflow = assemble(dot(uh, n) * ds("outlet"))
print(f"inflow  {inflow:.12f}")
print(f"outflow {outflow:.12f}")
