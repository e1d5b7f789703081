"""Darcy flow through a chequerboard of two rocks, in mixed form.

    u = -K grad p,    div u = 0

The pressure is 1 on the left and 0 on the right, and top and bottom are sealed. With
Raviart-Thomas velocities every cell conserves mass, to rounding. In mixed form the pressure is a
natural boundary condition and the flux an essential one.

By Keller's duality theorem the exact flow rate is the geometric mean of the two permeabilities.
The mixed method minimises the complementary energy, so it approaches that from below.
"""

from formc import *

LEFT, RIGHT, BOTTOM, TOP = 1, 2, 3, 4

mesh = UnitSquareMesh(32, 32)
Q = FunctionSpace(mesh, "DG", 0)
W = FunctionSpace(mesh, "RT", 1) * Q
u, p = TrialFunctions(W)
v, q = TestFunctions(W)
x, y = SpatialCoordinate(mesh)
n = FacetNormal(mesh)

K = interpolate(conditional((x - 0.5) * (y - 0.5) > 0, 4, 1), Q)
p_left = 1

a = (dot(u, v) / K - p * div(v) - q * div(u)) * dx
L = -p_left * dot(v, n) * ds(LEFT)

w = Function(W)
solve(a == L, w, bcs=DirichletBC(W.sub(0), (0, 0), (BOTTOM, TOP)))
uh, ph = w.subfunctions

flow_rate = assemble(dot(uh, n) * ds(RIGHT))
mass_defects = assemble(div(uh) * TestFunction(Q) * dx)
print(f"flow rate {flow_rate:.4f} (exactly 2)")
print(f"largest mass defect of a cell {abs(mass_defects).max():.0e}")
