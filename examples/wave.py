"""A square drum, released from rest in one of its modes.

    ∂²u/∂t² - Δu = 0,    u = 0 on the boundary

Newmark's scheme takes any step and conserves the energy to rounding. Leapfrog with a lumped mass
solves only diagonal systems, but its step is limited, and its energy wobbles about the true one.
After one period both are back at the start.
"""

from formc import *

n = 32
mesh = UnitSquareMesh(n, n)
V = FunctionSpace(mesh, "P", 1)
u, v = Function(V, name="displacement"), TestFunction(V)
x, y = SpatialCoordinate(mesh)
bc = DirichletBC(V, 0, "on_boundary")

mode = sin(pi * x) * sin(2 * pi * y)
period = 2 / 5**0.5

energies, drifts, errors = {}, {}, {}
for scheme, mass in (("newmark", dx), ("leapfrog", dx(scheme="vertex"))):
    u.interpolate(mode)
    F = Dt(Dt(u)) * v * mass + dot(grad(u), grad(v)) * dx
    stepper = TimeStepper(F, u, Constant(0.0), 0.02, scheme=scheme, bcs=bc)
    limit = stepper.stable_step()

    energy = stepper.velocity**2 / 2 * mass + grad(u) ** 2 / 2 * dx
    history = energies[scheme] = [assemble(energy)]
    stepper.run(period, lambda t: history.append(assemble(energy)))

    drifts[scheme] = (max(history) - min(history)) / history[0]
    errors[scheme] = errornorm(mode, u)
    print(
        f"{scheme:9} stable step {limit:6.4f}   energy varies by {drifts[scheme]:.1e}   "
        f"error {errors[scheme]:.1e}"
    )
