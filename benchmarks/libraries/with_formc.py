"""The cases in formc."""

from cases import LAME, LOAD_DEGREE, NEO_HOOKEAN_DEGREE, PENALTY, polynomial

import formc
from formc import *

VERSION = formc.__version__


def configure(threads, cache_dir, variant):
    global dx, dS, ds
    settings.num_threads, settings.cache_dir = threads, cache_dir
    settings.backend = "numpy" if variant == "numpy" else "native"
    if variant == "quadrature":
        dx, ds, dS = (measure(scheme="quadrature") for measure in (dx, ds, dS))


make_mesh = Mesh


class Problem:
    def __init__(self, form, probe):
        self.form, self.probe = form, probe
        self.tensor = assemble(form)

    def refill(self):
        assemble(self.form, tensor=self.tensor)

    def fresh(self):
        assemble(self.form)

    def invariant(self):
        w = self.probe().values
        return w @ (self.tensor @ w if self.form.rank == 2 else self.tensor)


def scalar(mesh, degree, family="P"):
    V = FunctionSpace(mesh, family, degree)
    x = SpatialCoordinate(mesh)
    return TrialFunction(V), TestFunction(V), lambda: interpolate(polynomial(x, degree), V)


def vector_field(mesh, degree):
    x = SpatialCoordinate(mesh)
    return as_vector([polynomial(x, degree, k) for k in range(mesh.dim)])


def laplace(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    return Problem(dot(grad(u), grad(v)) * dx, probe)


def diffusion(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    return Problem((1 + probe() ** 2) * dot(grad(u), grad(v)) * dx, probe)


def adr(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    b = interpolate(vector_field(mesh, 1), VectorFunctionSpace(mesh, "P", 1))
    return Problem((dot(grad(u), grad(v)) + dot(b, grad(u)) * v + u * v) * dx, probe)


def stokes(mesh, degree):
    W = VectorFunctionSpace(mesh, "P", degree) * FunctionSpace(mesh, "P", degree - 1)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    fields = vector_field(mesh, degree), polynomial(SpatialCoordinate(mesh), degree - 1)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    return Problem(a, lambda: interpolate(fields, W))


def elasticity(mesh, degree):
    V = VectorFunctionSpace(mesh, "P", degree)
    u, v, (mu, lam) = TrialFunction(V), TestFunction(V), map(Constant, LAME)
    a = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)) * dx
    return Problem(a, lambda: interpolate(vector_field(mesh, degree), V))


def neo_hookean(mesh, degree):
    u = interpolate(vector_field(mesh, degree), VectorFunctionSpace(mesh, "P", degree))
    F, (mu, lam) = Identity(3) + grad(u), map(Constant, LAME)
    energy = mu / 2 * (tr(F.T * F) - 3) - mu * ln(det(F)) + lam / 2 * ln(det(F)) ** 2
    return Problem(derivative(derivative(energy * dx(degree=NEO_HOOKEAN_DEGREE), u), u), lambda: u)


def load(mesh, degree):
    _, v, probe = scalar(mesh, degree)
    x, y = SpatialCoordinate(mesh)
    return Problem(sin(pi * x) * exp(y) * v * dx(degree=LOAD_DEGREE), probe)


def interior_penalty(mesh, degree):
    u, v, smooth = scalar(mesh, degree, "DG")
    n, sigma = FacetNormal(mesh), Constant(PENALTY)
    a = dot(grad(u), grad(v)) * dx
    a += (
        sigma * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n)) - dot(jump(u, n), avg(grad(v)))
    ) * dS
    a += (sigma * u * v - dot(grad(u), n) * v - u * dot(grad(v), n)) * ds

    def probe():
        steps = interpolate(polynomial(SpatialCoordinate(mesh), 1), FunctionSpace(mesh, "DG", 0))
        return interpolate(smooth() + 10 * steps, u.space)

    return Problem(a, probe)


def laplace_action(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    return Problem(action(dot(grad(u), grad(v)) * dx, probe()), probe)


def curl_curl(mesh, degree):
    V = FunctionSpace(mesh, "N1curl", degree)
    u, v = TrialFunction(V), TestFunction(V)
    return Problem((dot(curl(u), curl(v)) + dot(u, v)) * dx, None)
