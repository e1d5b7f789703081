"""A membrane is stretched over a ball: the obstacle problem.

    -Δu ≥ 0,    u ≥ ψ,    and at each point one of the two is an equality

Where the membrane touches is part of the answer. Over the unit ball, it touches out to a radius a,
and is -A ln(r / 2) beyond, where the two meet with one slope. The number of steps grows only with
the logarithm of the number of cells.
"""

import math

from scipy.optimize import brentq

from formc import *

a = brentq(lambda r: r**2 * (1 - math.log(r / 2)) - 1, 0.1, 0.9)
A = a**2 / math.sqrt(1 - a**2)

errors, steps = {}, {}
for n in (32, 64, 128):
    square = RectangleMesh(n, n, 4.0, 4.0)
    mesh = Mesh(square.points - 2, square.cells)
    x = SpatialCoordinate(mesh)
    r = sqrt(dot(x, x))
    ball = conditional(r < 1, sqrt(1 - r**2), -1)
    exact = conditional(r < a, ball, -A * ln(r / 2))

    V = FunctionSpace(mesh, "P", 1)
    u, v = Function(V, name="height"), TestFunction(V)
    bc = DirichletBC(V, exact, "on_boundary")
    report = solve(dot(grad(u), grad(v)) * dx == 0, u, bc, bounds=(ball, None))

    errors[n], steps[n] = errornorm(exact, u), report.iterations
    print(f"n = {n}: {steps[n]} steps, error {errors[n]:.2e}")
