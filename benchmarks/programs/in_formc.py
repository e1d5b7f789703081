"""The ten programs in formc, with default options."""

from libraries.with_formc import VERSION, configure, make_mesh  # noqa: F401

from formc import *

from . import FORCE, REACTION, STEP, WAVE


def walls(V, value=0):
    return DirichletBC(V, value, "on_boundary")


def poisson(mesh, degree, solver, shift=0):
    V = FunctionSpace(mesh, "P", degree)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    solve((dot(grad(u), grad(v)) - shift * u * v) * dx == v * dx, w, walls(V))
    return norm(w)


def helmholtz(mesh, degree, solver):
    return poisson(mesh, degree, solver, WAVE)


def in_a_cube(mesh, V):
    load = as_vector([SpatialCoordinate(mesh)[1], 0, -1])
    return TrialFunction(V), TestFunction(V), Function(V), load, walls(V, (0, 0, 0))


def elasticity(mesh, degree, solver):
    u, v, w, load, bc = in_a_cube(mesh, VectorFunctionSpace(mesh, "P", degree))
    a = (2 * inner(sym(grad(u)), sym(grad(v))) + 4 * div(u) * div(v)) * dx
    solve(a == dot(load, v) * dx, w, bc)
    return norm(w)


def neo_hookean(mesh, degree, solver):
    _, _, w, load, bc = in_a_cube(mesh, VectorFunctionSpace(mesh, "P", degree))
    F = Identity(3) + grad(w)
    energy = (tr(F.T * F) - 3) / 2 - ln(det(F)) + 2 * ln(det(F)) ** 2 - 2 * dot(load, w)
    solve(derivative(energy * dx(degree=4), w) == 0, w, bc)
    return norm(w)


def maxwell(mesh, degree, solver):
    u, v, w, load, bc = in_a_cube(mesh, FunctionSpace(mesh, "N1curl", degree))
    solve((dot(curl(u), curl(v)) + dot(u, v)) * dx == dot(load, v) * dx, w, bc)
    return norm(w)


def stokes(mesh, degree, solver, inertia=False):
    W = VectorFunctionSpace(mesh, "P", degree) * FunctionSpace(mesh, "P", degree - 1)
    w, (v, q), y = Function(W), TestFunctions(W), SpatialCoordinate(mesh)[1]
    u, p = split(w) if inertia else TrialFunctions(W)
    F = (inner(grad(u), grad(v)) - p * div(v) - q * div(u) - FORCE * y**2 * v[0]) * dx
    F = F + dot(grad(u) * u, v) * dx if inertia else F
    solve(F == 0, w, [walls(W.sub(0), (0, 0)), ZeroMean(W.sub(1))])
    return norm(w.sub(0))


def navier_stokes(mesh, degree, solver):
    return stokes(mesh, degree, solver, inertia=True)


def heat(mesh, degree, solver, steps=100, reaction=0):
    V = FunctionSpace(mesh, "P", degree)
    w, v = Function(V), TestFunction(V)
    F = (Dt(w) * v + dot(grad(w), grad(v)) - v) * dx
    F = F + reaction * (w**3 - w) * v * dx if reaction else F
    stepper = TimeStepper(F, w, Constant(0.0), STEP, scheme="backward-euler", bcs=walls(V))
    for _ in range(steps):
        stepper.advance()
    return norm(w)


def allen_cahn(mesh, degree, solver):
    return heat(mesh, degree, solver, 40, REACTION)


SOLVERS, DEFAULT_SOLVER = {}, "default"
