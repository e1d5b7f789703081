"""Burgers' equation with a shock and a rarefaction, stabilised by entropy viscosity.

    ∂u/∂t + u ∂u/∂x = 0

A smooth solution also conserves the entropy u²/2, and a shock does not. So the residual of the
entropy equation finds the shock, and a viscosity proportional to it acts almost only there. It is
capped by the viscosity h |u| / 2 of first-order upwinding, which alone smears everything.
"""

from formc import *

cells, end = 100, 0.4
h = 1 / cells
mesh = UnitIntervalMesh(cells).periodic((1,))
V, Q = FunctionSpace(mesh, "P", 1), FunctionSpace(mesh, "DG", 0)
u, before, v = Function(V, name="u"), Function(V), TestFunction(V)
viscosity, t, dt = Function(Q, name="viscosity"), Constant(0.0), 0.25 * h
(x,) = SpatialCoordinate(mesh)

F = Dt(u) * v * dx(scheme="vertex") + (u * u.dx(0) * v + viscosity * u.dx(0) * v.dx(0)) * dx
mean = (u + before) / 2
entropy_residual = mean * ((u - before) / dt + mean * mean.dx(0))
first_order = h * abs(u) / 2 + h**2 * abs(u.dx(0)) / 4  # with the largest |u| in the cell
entropy_range, strength = 0.5, 4  # more strength means less overshoot and a wider shock
viscosities = {
    "first order": first_order,
    "entropy": min_value(first_order, strength * h**2 * abs(entropy_residual) / entropy_range),
}

# A box of height 1 on (0.1, 0.5) opens into a fan at its back. Its front moves with speed 1/2.
box = min_value(max_value(0.5 + (0.2 - abs(x - 0.3)) / h, 0), 1)
exact = conditional(x < 0.5 + end / 2, min_value(max_value((x - 0.1) / end, 0), 1), 0)

solutions, errors = {}, {}
for name, rule in viscosities.items():
    t.assign(0)
    u.interpolate(box)
    viscosity.interpolate(first_order)
    stepper = TimeStepper(F, u, t, dt, scheme="rk4")
    for _ in range(round(end / dt)):
        before.assign(u)
        stepper.advance()
        viscosity.interpolate(rule)
    solutions[name], errors[name] = u.copy(name), assemble(abs(u - exact) * dx)
    low, high = u.values.min(), u.values.max()
    print(f"{name:12} L1 error {errors[name]:.4f}   {low:6.3f} <= u <= {high:.3f}")
