"""Pure transport by the discontinuous Galerkin method with upwind fluxes.

    div(b u) = 0,    u = g where b points inwards

Each facet takes its flux from the cell that the flow comes from. That conserves u and is stable
with no parameter to choose. Degree k converges with order k + 1/2 at least, and mostly with k + 1.
"""

from formc import *

k = 1
errors = {}
for cells in (8, 16, 32):
    mesh = UnitSquareMesh(cells, cells)
    V = FunctionSpace(mesh, "DG", k)
    u, v = TrialFunction(V), TestFunction(V)
    x, y = SpatialCoordinate(mesh)

    b = as_vector([-y, x])
    exact = exp(-20 * (x**2 + y**2 - 0.4) ** 2)  # constant on the circles that b follows
    bn = dot(b, FacetNormal(mesh))
    leaving, entering = max_value(bn, 0), max_value(-bn, 0)

    a = -u * dot(b, grad(v)) * dx + jump(leaving * u) * jump(v) * dS + leaving * u * v * ds
    uh = Function(V, name="u")
    solve(a == entering * exact * v * ds(degree=8), uh)

    errors[cells] = errornorm(exact, uh)
    print(f"n = {cells:2}   L2 error {errors[cells]:.2e}")

inflow, outflow = assemble(entering * exact * ds(degree=8)), assemble(leaving * uh * ds)
print(f"inflow {inflow:.12f}, outflow {outflow:.12f}")
