"""The cases in DOLFINx 0.5, as Debian packages it for the system Python."""

import time

import dolfinx
import numpy as np
import ufl
from cases import LAME, LOAD_DEGREE, NEO_HOOKEAN_DEGREE, PENALTY, polynomial
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI
from ufl import *

VERSION = dolfinx.__version__
JIT = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}


def configure(threads, cache_dir, variant):
    JIT["cache_dir"] = cache_dir


def make_mesh(points, cells):
    cell = (triangle, tetrahedron)[points.shape[1] - 2]
    domain = ufl.Mesh(VectorElement("Lagrange", cell, 1))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), points, domain)


class Problem:
    def __init__(self, form, probe):
        start = time.perf_counter()
        self.form = fem.form(form, jit_params=JIT)
        self.compile_time = time.perf_counter() - start
        self.probe, self.is_matrix = probe, len(form.arguments()) == 2
        self.tensor = (petsc.create_matrix if self.is_matrix else petsc.create_vector)(self.form)
        self.refill()

    def refill(self):
        self.tensor.zeroEntries()
        (petsc.assemble_matrix if self.is_matrix else petsc.assemble_vector)(self.tensor, self.form)
        self.tensor.assemble()

    def fresh(self):
        petsc.assemble_matrix(self.form).assemble()

    def invariant(self):
        w = self.probe()
        return w.vector.dot(self.tensor * w.vector if self.is_matrix else self.tensor)


def interpolated(V, degree, into=None):
    w, dim = into or fem.Function(V), V.mesh.geometry.dim
    components = range(dim if w.ufl_shape else 1)
    w.interpolate(lambda x: np.array([polynomial(x[:dim], degree, k) for k in components]))
    return w


def scalar(mesh, degree, family="Lagrange"):
    V = fem.FunctionSpace(mesh, (family, degree))
    return TrialFunction(V), TestFunction(V), lambda: interpolated(V, degree)


def laplace(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    return Problem(dot(grad(u), grad(v)) * dx, probe)


def diffusion(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    return Problem((1 + probe() ** 2) * dot(grad(u), grad(v)) * dx, probe)


def adr(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    b = interpolated(fem.VectorFunctionSpace(mesh, ("Lagrange", 1)), 1)
    return Problem((dot(grad(u), grad(v)) + dot(b, grad(u)) * v + u * v) * dx, probe)


def stokes(mesh, degree):
    cell = mesh.ufl_cell()
    element = VectorElement("Lagrange", cell, degree) * FiniteElement("Lagrange", cell, degree - 1)
    W = fem.FunctionSpace(mesh, element)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)

    def probe():
        w = fem.Function(W)
        for i in range(2):
            interpolated(W, degree - i, w.sub(i))
        return w

    return Problem((inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx, probe)


def elasticity(mesh, degree):
    V = fem.VectorFunctionSpace(mesh, ("Lagrange", degree))
    u, v, (mu, lam) = TrialFunction(V), TestFunction(V), (fem.Constant(mesh, c) for c in LAME)
    a = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)) * dx
    return Problem(a, lambda: interpolated(V, degree))


def neo_hookean(mesh, degree):
    u = interpolated(fem.VectorFunctionSpace(mesh, ("Lagrange", degree)), degree)
    F, (mu, lam) = Identity(3) + grad(u), (fem.Constant(mesh, c) for c in LAME)
    energy = mu / 2 * (tr(F.T * F) - 3) - mu * ln(det(F)) + lam / 2 * ln(det(F)) ** 2
    return Problem(derivative(derivative(energy * dx(degree=NEO_HOOKEAN_DEGREE), u), u), lambda: u)


def load(mesh, degree):
    _, v, probe = scalar(mesh, degree)
    x = SpatialCoordinate(mesh)
    return Problem(sin(pi * x[0]) * exp(x[1]) * v * dx(degree=LOAD_DEGREE), probe)


def interior_penalty(mesh, degree):
    u, v, smooth = scalar(mesh, degree, "DG")
    n, sigma = FacetNormal(mesh), fem.Constant(mesh, PENALTY)
    a = dot(grad(u), grad(v)) * dx
    a += (
        sigma * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n)) - dot(jump(u, n), avg(grad(v)))
    ) * dS
    a += (sigma * u * v - dot(grad(u), n) * v - u * dot(grad(v), n)) * ds

    def probe():
        w = smooth()
        steps = fem.Function(w.function_space)
        steps.interpolate(interpolated(fem.FunctionSpace(mesh, ("DG", 0)), 1))
        w.x.array[:] += 10 * steps.x.array
        return w

    return Problem(a, probe)


def laplace_action(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    return Problem(action(dot(grad(u), grad(v)) * dx, probe()), probe)


def curl_curl(mesh, degree):
    V = fem.FunctionSpace(mesh, ("N1curl", degree))
    u, v = TrialFunction(V), TestFunction(V)
    return Problem((dot(curl(u), curl(v)) + dot(u, v)) * dx, None)
