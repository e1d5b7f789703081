"""Adaptive refinement at a re-entrant corner.

    -Δu = 0 on an L-shape,    u = r^(2/3) sin(2 θ / 3)

The gradient is infinite at the corner, so with N unknowns uniform refinement reduces the H1 error
only like N^(-1/3). Refining where the residual is large recovers the rate that a smooth solution
would have: N^(-1/2) for linear elements, and N^(-1) for quadratic ones.
"""

from formc import *

mesh = LShapeMesh(2)
x, y = SpatialCoordinate(mesh)
theta = 3 * pi / 4 + atan2(-x - y, y - x)  # from 0 to 3π/2, with its cut outside the domain
exact = (x**2 + y**2) ** (1 / 3) * sin(2 * theta / 3)


def refine(degree, fraction):
    V = FunctionSpace(mesh, "P", degree)
    a = dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx
    uh, bc = Function(V, name="u"), DirichletBC(V, exact, "on_boundary")
    return solve_adaptively(a == 0, uh, bc, tol=None, max_dofs=4000, fraction=fraction, exact=exact)


histories = {
    "uniform P1": refine(1, fraction=1),
    "uniform P2": refine(2, fraction=1),
    "adaptive P1": refine(1, fraction=0.5),
    "adaptive P2": refine(2, fraction=0.5),
}
for name, history in histories.items():
    last = history.steps[-1]
    print(f"{name:12} N = {last.dofs}   H1 error {last.error:.1e} ~ N^{history.rate('error'):.2f}")
