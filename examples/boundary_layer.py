"""A boundary layer that the mesh does not resolve: Galerkin's method oscillates, and SUPG does not.

    -κ u'' + u' = 1,    u(0) = u(1) = 0

Plain Galerkin oscillates once the cell Peclet number h / (2 κ) exceeds 1; here it is 5. With the
parameter that `supg` chooses, linear elements in one dimension are exact at the nodes.
"""

from formc import *

mesh = UnitIntervalMesh(10)
V = FunctionSpace(mesh, "P", 1)
u, v = TrialFunction(V), TestFunction(V)
(x,) = SpatialCoordinate(mesh)

kappa, b = 0.01, 1
F = (kappa * u.dx(0) * v.dx(0) + b * u.dx(0) * v - v) * dx
bc = DirichletBC(V, 0, "on_boundary")

galerkin, stabilised = Function(V, name="Galerkin"), Function(V, name="SUPG")
solve(F == 0, galerkin, bcs=bc)
solve(F + supg(F, b, kappa) == 0, stabilised, bcs=bc)

exact = x - (exp((x - 1) / kappa) - exp(-1 / kappa)) / (1 - exp(-1 / kappa))
print("    x  Galerkin      SUPG     exact")
for row in zip(mesh.points[:, 0], galerkin.values, stabilised.values, interpolate(exact, V).values):
    print("{:5.1f} {:9.6f} {:9.6f} {:9.6f}".format(*row))
