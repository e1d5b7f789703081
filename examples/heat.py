"""The heat equation, with a source and boundary values that change in time.

    ∂u/∂t - Δu = f,    u = g on the boundary

The form is written once, with `Dt`, and the scheme is an argument. The known solution is quadratic
in space, so P2 holds it exactly and the errors show the order of each scheme in time.
"""

from math import log2

from formc import *

mesh = UnitSquareMesh(8, 8)
V = FunctionSpace(mesh, "P", 2)
u, v = Function(V, name="temperature"), TestFunction(V)
x, y = SpatialCoordinate(mesh)
t = Constant(0.0)

exact = exp(t) * (1 + x**2 + x * y)
f = diff(exact, t) - div(grad(exact))
F = (Dt(u) * v + dot(grad(u), grad(v)) - f * v) * dx
bc = DirichletBC(V, exact, "on_boundary")

orders = {}
for scheme in ("backward-euler", "crank-nicolson", "bdf2", "sdirk2", "radau3"):
    errors = []
    for dt in (0.02, 0.01):
        t.assign(0)
        u.interpolate(exact)
        TimeStepper(F, u, t, dt, scheme=scheme, bcs=bc).run(0.4)
        errors.append(errornorm(exact, u))
    orders[scheme] = log2(errors[0] / errors[1])
    print(f"{scheme:15} error {errors[1]:.2e}   order {orders[scheme]:.2f}")
