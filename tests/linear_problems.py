"""Linear problems whose exact solution lies in the space, so that any error is the solver's."""

from typing import Any, NamedTuple

import numpy as np

from formc import *


class Problem(NamedTuple):
    a: Any
    L: Any
    bcs: list
    exact: Any

    def solve(self, solver=None):
        """The report, and the largest error in any field relative to that field."""
        w = Function(self.a.arguments[1].space)
        report = solve(self.a == self.L, w, self.bcs, solver)
        return report, relative_error(w, self.exact)


def relative_error(w, exact):
    expected = interpolate(exact, w.space)
    pairs = zip(w.subfunctions, expected.subfunctions)
    return max(abs(f.values - e.values).max() / (abs(e.values).max() or 1) for f, e in pairs)


def unit_coordinates(mesh):
    """The coordinates, mapped to the unit square or cube."""
    low, extent = mesh.points.min(axis=0), np.ptp(mesh.points[:, 0])
    return (SpatialCoordinate(mesh) - Constant(low)) / Constant(extent)


def scalar(mesh, degree=2, diffusion=1.0, advection=0.0, reaction=0.0):
    V, x = FunctionSpace(mesh, "P", degree), unit_coordinates(mesh)
    u, v = TrialFunction(V), TestFunction(V)
    k, b, c = map(Constant, (diffusion, advection, reaction))
    e = 1 + x[0] ** degree + x[1]
    a = (k * dot(grad(u), grad(v)) + b * u.dx(1) * v + c * u * v) * dx
    L = (-k * div(grad(e)) + b * e.dx(1) + c * e) * v * dx
    return Problem(a, L, [DirichletBC(V, e, "on_boundary")], e)


def swirl(x, degree=2):
    return as_vector([x[1] ** degree, x[0] ** degree, 0][: len(x)])


def elasticity(mesh, degree=2, mu=1.0, lam=1.5, clamp="on_boundary"):
    V, e = VectorFunctionSpace(mesh, "P", degree), swirl(unit_coordinates(mesh), degree)
    u, v, n = TrialFunction(V), TestFunction(V), FacetNormal(mesh)

    def stress(w):
        return 2 * Constant(mu) * sym(grad(w)) + Constant(lam) * div(w) * Identity(mesh.dim)

    L = dot(stress(e) * n, v) * ds - dot(div(stress(e)), v) * dx
    return Problem(inner(stress(u), grad(v)) * dx, L, [DirichletBC(V, e, clamp)], e)


def stokes(mesh, viscosity=1.0, advection=0.0, reaction=0.0, sign=-1):
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q), x = TrialFunctions(W), TestFunctions(W), unit_coordinates(mesh)
    mu, b, c = map(Constant, (viscosity, advection, reaction))
    ue, pe = swirl(x), Constant(viscosity / np.ptp(mesh.points[:, 0])) * (x[0] - 0.5)
    a = mu * inner(grad(u), grad(v)) + dot(b * u.dx(0) + c * u, v) - p * div(v) + sign * q * div(u)
    L = dot(-mu * div(grad(ue)) + b * ue.dx(0) + c * ue + grad(pe), v) * dx
    bcs = [DirichletBC(W.sub(0), ue, "on_boundary"), ZeroMean(W.sub(1))]
    return Problem(a * dx, L, bcs, (ue, pe))


def darcy(mesh, resistance=1.0):
    W = FunctionSpace(mesh, "RT", 1) * FunctionSpace(mesh, "DG", 0)
    (u, p), (v, q), x = TrialFunctions(W), TestFunctions(W), unit_coordinates(mesh)
    k = Constant(resistance)
    a = (k * dot(u, v) - p * div(v) - q * div(u)) * dx
    return Problem(a, -x[0] * dot(v, FacetNormal(mesh)) * ds, [], (-grad(x[0]) / k, x[0]))


def maxwell(mesh, reluctivity=1.0, reaction=1.0):
    """`reaction` is relative to the reluctivity over the squared size of the domain."""
    V, x = FunctionSpace(mesh, "N1curl", 1), unit_coordinates(mesh)
    u, v = TrialFunction(V), TestFunction(V)
    c = Constant(reaction * reluctivity / np.ptp(mesh.points[:, 0]) ** 2)
    e = as_vector([-x[1], x[0], 1][: mesh.dim])
    a = (Constant(reluctivity) * inner(curl(u), curl(v)) + c * dot(u, v)) * dx
    return Problem(a, c * dot(e, v) * dx, [DirichletBC(V, e, "on_boundary")], e)
