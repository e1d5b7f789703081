"""A beam in plane stress, on a pin at one end and a roller at the other, with its reactions.

It carries its own weight, and a slanted force on its top. The supports are statically determinate,
so the balance of forces and moments gives their reactions on any mesh.
"""

from formc import *

length, height = 6.0, 0.5  # m
E, nu = 30e9, 0.2
weight = Constant((0, -25e3))  # N/m³
force, at = Constant((2e3, -9e3)), (2.0, height)  # N for each metre of depth

mesh = RectangleMesh(48, 4, length, height)
V = VectorFunctionSpace(mesh, "P", 2)
u, v = TrialFunction(V), TestFunction(V)

strain = sym(grad(u))
stress = E / (1 - nu**2) * ((1 - nu) * strain + nu * tr(strain) * Identity(2))
a = inner(stress, grad(v)) * dx
L = dot(weight, v) * dx + dot(force, v) * dirac(at)

pin = DirichletBC(V, (0, 0), dirac((0, 0)))
roller = DirichletBC(V.sub(1), 0, dirac((length, 0)))
uh = Function(V, name="displacement")
solve(a == L, uh, [pin, roller])

# What is left of the equations at the fixed dofs is the force that the supports exert.
residual = assemble(action(a, uh) - L)
at_pin, (at_roller,) = residual[pin.dofs], residual[roller.dofs]
print(f"pin: ({at_pin[0]:.1f}, {at_pin[1]:.1f}) N, roller: {at_roller:.1f} N")
