"""Poisson's equation on the unit disk, with straight cells beside curved ones.

    -Δu = f,    u = 0 on the circle

A polygon misses the circle by O(h²), and the condition u = 0 is then imposed in the wrong place.
So no element converges faster than at order 2. With coordinates of the element's own degree k, the
L2 error has the order k + 1 again.
"""

from math import log2

from formc import *


def solution(mesh, k):
    """The computed solution, and its error."""
    V = FunctionSpace(mesh, "P", k)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    x, y = SpatialCoordinate(mesh)
    exact = (1 - x**2 - y**2) * exp(x)
    a, L = dot(grad(u), grad(v)) * dx, -div(grad(exact)) * v * dx
    solve(a == L, uh, DirichletBC(V, 0, "on_boundary"))
    return uh, errornorm(exact, uh)


rates = {}
print("     straight: error  order    curved: error  order")
for k in (1, 2, 3, 4):
    line = f"P{k}"
    for kind, degree in ("straight", 1), ("curved", k):
        coarse, fine = (solution(UnitDiskMesh(n, degree), k)[1] for n in (8, 16))
        rates[kind, k] = log2(coarse / fine)
        line += f"{fine:18.1e} {rates[kind, k]:5.2f}"
    print(line)
