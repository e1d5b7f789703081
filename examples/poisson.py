"""Poisson's equation on the unit square, with quadratic elements.

    -Δu = f inside,    u = 0 on the boundary

The source is made from a known solution, so the error can be measured. Halving the cell size
divides it by 8 in L2 and by 4 in H1.
"""

from formc import *

errors = {}
for n in (8, 16, 32):
    mesh = UnitSquareMesh(n, n)
    V = FunctionSpace(mesh, "P", 2)
    u, v = TrialFunction(V), TestFunction(V)
    x, y = SpatialCoordinate(mesh)

    exact = sin(pi * x) * sin(pi * y)
    f = 2 * pi**2 * exact

    uh = Function(V, name="u")
    solve(dot(grad(u), grad(v)) * dx == f * v * dx, uh, bcs=DirichletBC(V, 0, "on_boundary"))

    errors[n] = errornorm(exact, uh, "L2"), errornorm(exact, uh, "H1")
    print(f"n = {n:2}   L2 error {errors[n][0]:.2e}   H1 error {errors[n][1]:.2e}")
