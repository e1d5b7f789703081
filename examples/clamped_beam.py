"""An Euler-Bernoulli beam, clamped at both ends, under a uniform load and a force at midspan.

    EI w'''' = q + P δ(x - L/2),    w = w' = 0 at both ends

The weak form has second derivatives, so it needs the continuous slopes of Hermite elements. They
give the exact deflection at the nodes: q L⁴ / (384 EI) + P L³ / (192 EI) at midspan.
"""

from formc import *

length = 4.0  # m
EI = 2.0e6  # N m²
q = 5.0e3  # N/m
P = 1.0e4  # N

mesh = IntervalMesh(8, 0, length)
V = FunctionSpace(mesh, "Hermite", 3)
w, v = TrialFunction(V), TestFunction(V)

a = EI * w.dx(0, 0) * v.dx(0, 0) * dx
L = q * v * dx + P * v * dirac(length / 2)

wh = Function(V, name="deflection")
solve(a == L, wh, bcs=DirichletBC(V, 0, "on_boundary"))  # fixes both value and slope

# The residual at the dofs of a support is the force and the moment that the support exerts.
force, moment = assemble(L - action(a, wh))[DirichletBC(V, 0, 1).dofs]
deflection = wh.at(length / 2)

print(f"deflection at midspan {1000 * deflection:.4f} mm")
print(f"left support: force {force:.1f} N, moment {moment:.1f} N m")
