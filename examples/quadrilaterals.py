"""Bilinear elements beside linear ones, on the same points.

    -Δu = f,    u = 0 on the boundary

The script is the same for both: on quadrilaterals, the family "P" means Q. They converge at the
same orders. Q1 has the term xy as well, and here that makes its error smaller.
"""

from formc import *


def solution(mesh):
    """The computed solution, and its errors in L2 and H1."""
    V = FunctionSpace(mesh, "P", 1)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    x, y = SpatialCoordinate(mesh)
    exact = sin(pi * x) * sin(pi * y)
    a, L = dot(grad(u), grad(v)) * dx, 2 * pi**2 * exact * v * dx
    solve(a == L, uh, DirichletBC(V, 0, "on_boundary"))
    return uh, (errornorm(exact, uh), errornorm(exact, uh, "H1"))


errors = {}
print("  n     P1: L2        H1     Q1: L2        H1")
for n in (4, 8, 16, 32):
    _, errors["P1", n] = solution(UnitSquareMesh(n, n))
    _, errors["Q1", n] = solution(UnitSquareMesh(n, n, quadrilateral=True))
    print(f"{n:3}", *(f"{error:10.2e}" for error in errors["P1", n] + errors["Q1", n]))
