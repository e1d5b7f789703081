"""A fibre-reinforced sheet is pulled at an angle to its fibres, and shears as it stretches.

    -∂σᵢⱼ/∂xⱼ = 0,    σᵢⱼ = Cᵢⱼₖₗ εₖₗ

The stiffness C has rank 4, and is turned from the axes of the fibres in index notation. The stress
is uniform, so the laminate formula for the modulus along the load gives the stretch exactly.
"""

import numpy as np

from formc import *

E1, E2, G, nu = 140.0, 10.0, 5.0, 0.3  # GPa: along the fibres, across them, and in shear
angle, load = pi / 6, 0.1

normal = np.linalg.inv([[1 / E1, -nu / E1], [-nu / E1, 1 / E2]])
eye = np.eye(2)
along_fibres = np.einsum("ik,ij,kl->ijkl", normal, eye, eye)
along_fibres[[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 0, 1], [1, 0, 1, 0]] = G

i, j, k, l, p, q, r, s = indices(8)
R = as_matrix([[cos(angle), -sin(angle)], [sin(angle), cos(angle)]])
turned = R[i, p] * (R[j, q] * (R[k, r] * (R[l, s] * as_tensor(along_fibres)[p, q, r, s])))
C = Constant(as_tensor(turned, (i, j, k, l)), name="C")

mesh = RectangleMesh(16, 4, 4.0, 1.0)
V = VectorFunctionSpace(mesh, "P", 1)
u, v = TrialFunction(V), TestFunction(V)
a = C[i, j, k, l] * u[k].dx(l) * v[i].dx(j) * dx
L = load * v[0] * ds(2)

displacement = Function(V, name="displacement")
solve(a == L, displacement, [DirichletBC(V.sub(0), 0, 1), ZeroMean(V.sub(1))])

stretch = assemble(displacement[0].dx(0) * dx) / 4
shear = assemble((displacement[0].dx(1) + displacement[1].dx(0)) * dx) / 4
print(f"modulus along the load {load / stretch:.4f} GPa, shear strain {shear:.5f}")
