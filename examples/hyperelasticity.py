"""A neo-Hookean strip bent far by a force at its tip, stated by its energy alone.

`derivative` turns the energy into the equilibrium equations, and `solve` differentiates once more
for Newton's method. The load rises in steps, each starting from the last solution.

The strip is slender, so it follows Euler's elastica. At P L² / EI = 5 the tip of the elastica has
dropped by 0.714 L and moved inwards by 0.388 L.
"""

from formc import *

CLAMP, TIP = 1, 2
length, thickness = 1.0, 0.02
young, nu = 1.0e6, 0.3
mu, lam = young / (2 * (1 + nu)), young * nu / ((1 + nu) * (1 - 2 * nu))
EI = young / (1 - nu**2) * thickness**3 / 12  # in plane strain

mesh = RectangleMesh(100, 2, length, thickness)
V = VectorFunctionSpace(mesh, "P", 2)
u = Function(V, name="displacement")
P = Constant(0.0)

F = Identity(2) + grad(u)
J = det(F)
psi = mu / 2 * (inner(F, F) - 2) - mu * ln(J) + lam / 2 * ln(J) ** 2
energy = psi * dx + P / thickness * u[1] * ds(TIP)

tips = {}
for load in (1, 2, 3, 4, 5):
    P.assign(load * EI / length**2)
    solve(derivative(energy, u) == 0, u, bcs=DirichletBC(V, (0, 0), CLAMP))
    tips[load] = inwards, down = -u.at((length, thickness / 2)) / length
    print(f"P L²/EI = {load}: the tip moves {down:.3f} L down and {inwards:.3f} L inwards")
