"""Cook's membrane: a tapered panel of nearly incompressible material, clamped and sheared.

    -div(2 μ ε(u) + λ div(u) I) = 0,    in plane strain, with μ = 0.375 and λ = 7500

Q1 elements lock: the large λ asks for div u = 0 at four points of each cell, which leaves the mesh
no freedom to bend. Selective reduced integration asks for it at one point only.

Under a total load of 1, the middle of the free end rises by 16.43. That is the extrapolated value
in the examples of P. Krysl's toolbox FinEALE.
"""

import numpy as np

from formc import *

PUBLISHED, mu, lam = 16.43, 0.375, 7500


def displacement(n, dx_volume):
    square = UnitSquareMesh(n, n, quadrilateral=True)
    s, t = square.points.T
    mesh = Mesh(np.column_stack([48 * s, 44 * s + (44 - 28 * s) * t]), square.cells)
    mesh.mark_boundary("wall", lambda x: x[0] == 0)
    mesh.mark_boundary("end", lambda x: x[0] == 48)

    V = VectorFunctionSpace(mesh, "Q", 1)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    a = 2 * mu * inner(sym(grad(u)), sym(grad(v))) * dx + lam * div(u) * div(v) * dx_volume
    solve(a == v[1] / 16 * ds("end"), uh, DirichletBC(V, (0, 0), "wall"))
    return uh


rise = {}
print("  n     full   reduced")
for n in (4, 8, 16, 32, 64):
    locked, cured = displacement(n, dx), displacement(n, dx(degree=1))
    rise[n] = [uh.at((48, 52))[1] for uh in (locked, cured)]
    print(f"{n:3} {rise[n][0]:8.2f} {rise[n][1]:9.2f}")
print(f"published {PUBLISHED:12.2f}")
