"""Advection, diffusion and reaction, with variable coefficients and three kinds of boundary.

    -div(κ grad u) + b·grad u + c u = f    inside
    u = g                                  left and bottom (Dirichlet)
    κ ∂u/∂n = q                            right (Neumann)
    κ ∂u/∂n + α u = r                      top (Robin)

The data f, g, q and r are derived from a known solution, so the error can be measured.
"""

from formc import *

LEFT, RIGHT, BOTTOM, TOP = 1, 2, 3, 4

errors = {}
for cells in (8, 16, 32):
    mesh = UnitSquareMesh(cells, cells)
    V = FunctionSpace(mesh, "P", 2)
    u, v = TrialFunction(V), TestFunction(V)
    x, y = SpatialCoordinate(mesh)
    n = FacetNormal(mesh)

    kappa = 1 + x * y
    b = as_vector([2 + y, 1 - x])
    c = 1 + x**2
    alpha = Constant(3.0)

    exact = exp(x) * cos(4 * y)
    f = -div(kappa * grad(exact)) + dot(b, grad(exact)) + c * exact
    q = kappa * dot(grad(exact), n)
    r = q + alpha * exact

    a = (kappa * dot(grad(u), grad(v)) + dot(b, grad(u)) * v + c * u * v) * dx
    a += alpha * u * v * ds(TOP)
    L = f * v * dx + q * v * ds(RIGHT) + r * v * ds(TOP)

    uh = Function(V, name="u")
    solve(a == L, uh, bcs=DirichletBC(V, exact, (LEFT, BOTTOM)))

    errors[cells] = errornorm(exact, uh)
    print(f"n = {cells:2}   L2 error {errors[cells]:.2e}")
