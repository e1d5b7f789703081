"""Poisson's equation by the symmetric interior-penalty discontinuous Galerkin method.

Nothing joins the cells but the integrals over their facets: one for consistency, its mirror image
for symmetry, and a penalty on jumps. The same three terms impose the boundary values. Elements of
degree k converge with order k + 1 in L2.
"""

from formc import *

k = 2
errors = {}
for cells in (8, 16, 32):
    mesh = UnitSquareMesh(cells, cells)
    V = FunctionSpace(mesh, "DG", k)
    u, v = TrialFunction(V), TestFunction(V)
    x, y = SpatialCoordinate(mesh)
    n, h = FacetNormal(mesh), CellDiameter(mesh)
    alpha = 10 * k**2

    exact = sin(pi * x) * exp(y)
    f, g = -div(grad(exact)), exact

    F = (dot(grad(u), grad(v)) - f * v) * dx
    F -= (dot(avg(grad(u)), jump(v, n)) + dot(jump(u, n), avg(grad(v)))) * dS
    F += alpha / avg(h) * jump(u) * jump(v) * dS
    F -= (dot(grad(u), n) * v + (u - g) * dot(grad(v), n)) * ds
    F += alpha / h * (u - g) * v * ds

    uh = Function(V, name="u")
    solve(lhs(F) == rhs(F), uh)

    errors[cells] = errornorm(exact, uh)
    print(f"n = {cells:2}   L2 error {errors[cells]:.2e}")
