"""A plane wave meets a sound-soft cylinder, and a perfectly matched layer absorbs what it scatters.

    -Δu - k² u = 0 for r > 1,    u = -exp(ikx) at r = 1

From r = 2 on, the radius is continued to the complex r + i σ(r). An outgoing wave exp(ikr) then
decays, and nothing comes back. The exact field is a series of Hankel functions.
"""

import numpy as np
from scipy.special import hankel1, jv

from formc import *

k = 4.0

# A ring from r = 1 to 3, out of a disk whose rings of cells are 1/8 wide.
disk = UnitDiskMesh(24)
points = 3 * disk.points
cells = disk.cells[np.linalg.norm(points[disk.cells], axis=2).min(axis=1) > 0.999]
used, cells = np.unique(cells, return_inverse=True)
ring = Mesh(points[used], cells.reshape(-1, 3))
ring.mark_boundary("cylinder", lambda x: np.hypot(*x) < 1.5)
mesh = ring.curved(3, {"cylinder": lambda x: x / np.hypot(*x)})

x = SpatialCoordinate(mesh)
r = sqrt(dot(x, x))
depth = max_value(r - 2, 0)
radial, angular = 1 + 6j * depth**2, 1 + 2j * depth**3 / r  # the stretch along and across a ray
P = outer(x, x) / r**2
A = angular / radial * P + radial / angular * (Identity(2) - P)

V = FunctionSpace(mesh, "P", 3)
u, v = TrialFunction(V), TestFunction(V)
a = (inner(A * grad(u), grad(v)) - k**2 * radial * angular * inner(u, v)) * dx

scattered = Function(V, name="scattered", dtype=complex)
report = solve(a == 0, scattered, DirichletBC(V, -exp(1j * k * x[0]), "cylinder"))

angles, n = np.linspace(0, np.pi, 19), np.arange(-25, 26)[:, None]
found = scattered.at(1.5 * np.c_[np.cos(angles), np.sin(angles)])
series = -(1j**n * jv(n, k) / hankel1(n, k) * hankel1(n, 1.5 * k) * np.exp(1j * n * angles)).sum(0)
print(f"{V.dim()} complex unknowns, by {report.method}")
print(f"at r = 1.5: forwards {found[0]:.4f}, backwards {found[-1]:.4f}")
print(f"largest difference from the series: {abs(found - series).max():.1e}")
