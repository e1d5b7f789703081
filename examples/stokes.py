"""Stokes flow in a closed box, with Taylor-Hood elements.

    -Δu + grad p = f,    div u = 0,    u = 0 on the boundary

The walls fix the pressure only up to a constant, which `ZeroMean` chooses. Against a known vortex,
the quadratic velocity converges with order 3 and the linear pressure with order 2.
"""

from formc import *

errors = {}
for n in (8, 16, 32):
    mesh = UnitSquareMesh(n, n)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    u, p = TrialFunctions(W)
    v, q = TestFunctions(W)
    x, y = SpatialCoordinate(mesh)

    u_exact = curl((x * (1 - x) * y * (1 - y)) ** 2)
    p_exact = cos(pi * x) * cos(pi * y)
    f = -div(grad(u_exact)) + grad(p_exact)

    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    bcs = [DirichletBC(W.sub(0), (0, 0), "on_boundary"), ZeroMean(W.sub(1))]

    w = Function(W)
    solve(a == dot(f, v) * dx, w, bcs=bcs)
    uh, ph = w.subfunctions

    errors[n] = errornorm(u_exact, uh), errornorm(p_exact, ph)
    print(f"n = {n:2}   velocity error {errors[n][0]:.2e}   pressure error {errors[n][1]:.2e}")
