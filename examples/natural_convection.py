"""Natural convection of air in a square cavity, with a hot left wall and a cold right wall.

    (u·grad) u + grad p = Pr Δu + Ra Pr T e_y,    div u = 0,    u·grad T = ΔT

Velocity, pressure and temperature are solved together by Newton's method. Each Rayleigh number
starts from the solution at the last one, and reuses its compiled kernels.

The mean Nusselt number is the heat that crosses the cavity, relative to conduction alone. The
benchmark values of de Vahl Davis (1983) are 1.118, 2.243 and 4.519.
"""

from formc import *

HOT, COLD = 1, 2

mesh = UnitSquareMesh(24, 24)
P1, P2 = FunctionSpace(mesh, "P", 1), FunctionSpace(mesh, "P", 2)
W = VectorFunctionSpace(mesh, "P", 2) * P1 * P2
w = Function(W)
u, p, T = w.subfunctions
v, q, s = TestFunctions(W)
Pr, Ra = Constant(0.71), Constant(0.0)

momentum = dot(grad(u) * u, v) + Pr * inner(grad(u), grad(v)) - p * div(v) - Ra * Pr * T * v[1]
mass = -q * div(u)
heat = dot(u, grad(T)) * s + dot(grad(T), grad(s))
bcs = [
    DirichletBC(W.sub(0), (0, 0), "on_boundary"),
    ZeroMean(W.sub(1)),
    DirichletBC(W.sub(2), 0.5, HOT),
    DirichletBC(W.sub(2), -0.5, COLD),
]

nusselt = {}
for rayleigh in (1e3, 1e4, 1e5):
    Ra.assign(rayleigh)
    report = solve((momentum + mass + heat) * dx == 0, w, bcs=bcs)
    nusselt[rayleigh] = assemble((u[0] * T - T.dx(0)) * dx)
    print(f"Ra = {rayleigh:.0e}   Nu = {nusselt[rayleigh]:.3f}   {report.iterations} Newton steps")
