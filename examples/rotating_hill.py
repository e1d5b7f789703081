"""A rotating hill, by semi-Lagrangian transport with Strang splitting.

    ∂u/∂t + b·grad u = κ ∂²u/∂x²,    b = (-y, x)

Transport looks up the old solution at the point that each node came from, so a step may cross many
cells. Diffusion is a Crank-Nicolson step. It acts along x only, so the two do not commute: one
after the other (Lie) is of first order, and half a step of diffusion on either side of the
transport (Strang) of second.
"""

import numpy as np

from formc import *

mesh = UnitDiskMesh(16)
V = FunctionSpace(mesh, "P", 3)
u, v = Function(V, name="u"), TestFunction(V)
X = SpatialCoordinate(mesh)
nodes = interpolate(X, VectorFunctionSpace(mesh, "P", 3)).values.reshape(-1, 2)
kappa, end = 0.005, pi / 2


def hill(centre, covariance):
    offset, C = X - as_vector(centre), as_matrix(covariance)
    return exp(-dot(offset, inv(C) * offset) / 2) / (100 * sqrt(det(C)))


start = hill([0.35, 0], 0.01 * np.eye(2))
exact = hill([0, 0.35], 0.01 * np.eye(2) + kappa * np.array([[end, 1], [1, end]]))

F = (Dt(u) * v + kappa * u.dx(0) * v.dx(0)) * dx
diffusion = TimeStepper(F, u, Constant(0.0), end, scheme="crank-nicolson")


def diffuse(dt):
    diffusion.dt = dt
    diffusion.advance()


def transport(dt):
    origins = nodes @ [[cos(dt), -sin(dt)], [sin(dt), cos(dt)]]
    u.values = u.at(origins, fill=0)


def lie(dt):
    transport(dt)
    diffuse(dt)


def strang(dt):
    diffuse(dt / 2)
    transport(dt)
    diffuse(dt / 2)


errors = {"lie": {}, "strang": {}}
for splitting in (lie, strang):
    for steps in (2, 4):
        u.interpolate(start)
        for _ in range(steps):
            splitting(end / steps)
        error = errors[splitting.__name__][steps] = errornorm(exact, u) / norm(exact)
        print(f"{splitting.__name__:6} {steps} steps to a quarter turn: relative error {error:.2e}")
