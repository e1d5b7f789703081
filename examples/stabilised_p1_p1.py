"""Stokes flow with linear velocity and pressure, made stable by Brezzi and Pitkäranta's term.

    -Δu + grad p = f,    div u - δ h² Δp = 0,    u = 0 on the boundary

The inf-sup constant of P1-P1 is zero: some pressures have no effect on any velocity. The term in
δ controls them, and is small enough to keep order 2 for the velocity and at least 1 for the
pressure.
"""

from formc import *

mesh = UnitSquareMesh(8, 8)
Q = FunctionSpace(mesh, "P", 1)
betas = {k: inf_sup_constant(VectorFunctionSpace(mesh, "P", k), Q) for k in (1, 2)}
print(f"inf-sup constant: P1-P1 {betas[1]:.3f}, P2-P1 {betas[2]:.3f}")

errors = {}
for n in (8, 16, 32):
    mesh = UnitSquareMesh(n, n)
    W = VectorFunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "P", 1)
    u, p = TrialFunctions(W)
    v, q = TestFunctions(W)
    x, y = SpatialCoordinate(mesh)

    u_exact = curl((sin(pi * x) * sin(pi * y)) ** 2)
    p_exact = 10 * cos(pi * x) * cos(pi * y)
    f = -div(grad(u_exact)) + grad(p_exact)

    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    a -= 0.05 * CellDiameter(mesh) ** 2 * dot(grad(p), grad(q)) * dx
    bcs = [DirichletBC(W.sub(0), (0, 0), "on_boundary"), ZeroMean(W.sub(1))]

    w = Function(W)
    solve(a == dot(f, v) * dx, w, bcs=bcs)
    uh, ph = w.subfunctions

    errors[n] = errornorm(u_exact, uh), errornorm(p_exact, ph)
    print(f"n = {n:2}   velocity error {errors[n][0]:.2e}   pressure error {errors[n][1]:.2e}")
