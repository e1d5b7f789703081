"""A boundary value imposed by a Lagrange multiplier, which lives on the boundary alone.

    -Δu = 4 in the unit disk,    u = 0 on its rim

The solution is 1 - r². The multiplier is the outward flux -∂u/∂n, which is 2.
"""

from formc import *

mesh = UnitDiskMesh(8, degree=2)
W = FunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 2, on=ds)
(u, flux), (v, mu) = TrialFunctions(W), TestFunctions(W)

w = Function(W, ("u", "flux"))
solve(dot(grad(u), grad(v)) * dx + (flux * v + mu * u) * ds == 4 * v * dx, w)

uh, flux_h = w.subfunctions
centre, error = uh.at((0, 0)), errornorm(2, flux_h) / norm(flux_h)
print(f"{uh.space.dim()} dofs inside and {flux_h.space.dim()} for the multiplier")
print(f"u(0) = {centre:.5f}, and the flux is 2 with a relative error of {error:.1e}")
