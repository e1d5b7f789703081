"""A step carried across the mesh at an angle, with almost no diffusion.

    -κ Δu + b·grad u = 0,    κ = 1e-6

The inflow value jumps from 0 to 1, and u = 0 on the outflow sides. So there is an interior layer
along b, and boundary layers. Galerkin's method is wrong everywhere. SUPG keeps the error at the
layers, where it still overshoots. Artificial diffusion does not overshoot, but smears the step.
"""

import numpy as np

from formc import *

mesh = UnitSquareMesh(48, 48)
V = FunctionSpace(mesh, "P", 1)
u, v = TrialFunction(V), TestFunction(V)
x, y = SpatialCoordinate(mesh)

kappa, b = Constant(1e-6), Constant((1.0, 0.5))
above = y - 0.2 - x / 2  # the height above the interior layer
step = conditional(above > 0, 1, 0)
bcs = [DirichletBC(V, step, (1, 3)), DirichletBC(V, 0, (2, 4))]

F = (kappa * dot(grad(u), grad(v)) + dot(b, grad(u)) * v) * dx
methods = {
    "Galerkin": F,
    "SUPG": F + supg(F, b, kappa),
    "artificial diffusion": F + artificial_diffusion(F, b, kappa),
}

away = (abs(interpolate(above, V).values) > 0.15) & (mesh.points.max(axis=1) < 0.85)
across = np.column_stack([np.full(800, 0.5), np.linspace(0, 0.8, 800)])
solutions, errors, widths = {}, {}, {}
for name, form in methods.items():
    uh = solutions[name] = Function(V, name=name)
    solve(form == 0, uh, bcs=bcs)
    errors[name] = abs(uh.values - interpolate(step, V).values)[away].max()
    widths[name] = 0.8 * np.mean(abs(uh.at(across) - 0.5) < 0.4)
    print(
        f"{name:20}  {uh.values.min():8.2f} <= u <= {uh.values.max():7.2f}   "
        f"error away from the layers {errors[name]:.1e}   width of the step {widths[name]:.2f}"
    )
