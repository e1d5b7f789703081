"""Steady flow past a cylinder at Reynolds number 20: benchmark 2D-1 of Schäfer and Turek.

    -ν Δu + (u·grad) u + grad p = 0,    div u = 0

Newton's method starts from rest, with the Jacobian derived from the form. The force on the cylinder
is the residual, tested with a function that is a unit vector there. That is far more accurate than
integrating the stress over the surface.

On ever finer meshes, drag, lift and pressure difference tend to 5.5795352, 0.0106189 and 0.1175202.
"""

from pathlib import Path

from formc import *

mesh = read_mesh(Path(__file__).with_name("channel.msh"))
W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
w = Function(W)
u, p = w.subfunctions
v, q = TestFunctions(W)
x, y = SpatialCoordinate(mesh)

nu, peak, height, diameter = 0.001, 0.3, 0.41, 0.1
profile = 4 * peak * y * (height - y) / height**2
bcs = [
    DirichletBC(W.sub(0), (profile, 0), "inlet"),
    DirichletBC(W.sub(0), (0, 0), ("walls", "cylinder")),
]

F = (nu * inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v) - q * div(u)) * dx
report = solve(F == 0, w, bcs=bcs)

residual = assemble(F)
force = [-residual[DirichletBC(W.sub(0).sub(i), 1, "cylinder").dofs].sum() for i in range(2)]
mean_speed = 2 * peak / 3
drag, lift = (2 * component / (mean_speed**2 * diameter) for component in force)
pressure_difference = p.at((0.15, 0.2)) - p.at((0.25, 0.2))

print(f"Newton iterations   {report.iterations}")
print(f"drag coefficient    {drag:.7f}")
print(f"lift coefficient    {lift:.7f}")
print(f"pressure difference {pressure_difference:.7f}")
