"""A long rod that is heated within and cools only by radiation: a nonlinear boundary condition.

    -k ΔT = q inside,    -k ∂T/∂n = ε σ (T⁴ - T_ambient⁴) on the surface

Newton's method solves it, with the Jacobian derived from the form. For a rod of radius R, the
surface has T⁴ = T_ambient⁴ + q R / (2 ε σ), and the axis is hotter by q R² / (4 k).
"""

from formc import *

k = 20.0  # W/(m K)
q = 2.0e4  # W/m³
emissivity = 0.8
sigma = 5.670374419e-8  # W/(m² K⁴)
ambient = 300.0  # K

mesh = UnitDiskMesh(16)  # the cross-section, with R = 1 m
V = FunctionSpace(mesh, "P", 2)
T, v = Function(V, name="temperature"), TestFunction(V)

radiated = emissivity * sigma * (T**4 - ambient**4)
F = (k * dot(grad(T), grad(v)) - q * v) * dx + radiated * v * ds

T.assign(ambient)
report = solve(F == 0, T)

axis, surface = T.at((0, 0)), assemble(T * ds) / assemble(1 * ds(mesh))
heat_made, heat_lost = assemble(q * dx(mesh)), assemble(radiated * ds)
print(f"{report.iterations} Newton iterations: axis {axis:.1f} K, surface {surface:.1f} K")
print(f"heat made {heat_made:.3f} W/m, heat radiated {heat_lost:.3f} W/m")
