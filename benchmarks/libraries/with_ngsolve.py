"""The cases in NGSolve."""

import itertools

import netgen.meshing
import ngsolve
import numpy as np
from cases import LAME, LOAD_DEGREE, NEO_HOOKEAN_DEGREE, PENALTY, polynomial
from ngsolve import *

VERSION = ngsolve.__version__
_managers = []


def configure(threads, cache_dir, variant):
    SetNumThreads(threads)
    if threads > 1:
        _managers.append(TaskManager())
        _managers[0].__enter__()


def make_mesh(points, cells):
    """Netgen does not find the boundary itself, so the facets on the sides of the box are added."""
    dim = points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.pad(points, ((0, 0), (0, 3 - dim))))
    mesh.AddElements(dim=dim, index=mesh.AddRegion("domain", dim=dim), data=cells, base=0)
    sides = (points == 0) @ 2 ** np.arange(dim) + (points == 1) @ 2 ** np.arange(dim, 2 * dim)
    near = cells[(sides[cells] > 0).sum(1) >= dim]
    facets = near[:, list(itertools.combinations(range(dim + 1), dim))].reshape(-1, dim)
    facets = np.ascontiguousarray(facets[np.bitwise_and.reduce(sides[facets], axis=1) > 0])
    mesh.AddElements(dim=dim - 1, index=mesh.AddRegion("wall", dim=dim - 1), data=facets, base=0)
    return Mesh(mesh)


class Problem:
    def __init__(self, form, probe, refill=None, result=None):
        self.form, self.probe = form, probe
        self.refill, self.result = refill or form.Assemble, result
        self.refill()

    def fresh(self):
        self.form.Assemble(reallocate=True)

    def invariant(self):
        w = self.probe().vec
        if isinstance(self.form, LinearForm):
            return InnerProduct(w, self.form.vec)
        return InnerProduct(w, self.result or (self.form.mat * w).Evaluate())


def polynomials(mesh, degree, count=1):
    return CF(tuple(polynomial((x, y, z)[: mesh.dim], degree, k) for k in range(count)))


def interpolated(V, value):
    w = GridFunction(V)
    w.Set(value)
    return w


def scalar(mesh, degree, space=H1, **options):
    V = space(mesh, order=degree, **options)
    return *V.TnT(), lambda: interpolated(V, polynomials(mesh, degree))


def laplace(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    return Problem(BilinearForm(grad(u) * grad(v) * dx, symmetric=True), probe)


def adr(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    b = interpolated(VectorH1(mesh, order=1), polynomials(mesh, 1, 2))
    return Problem(
        BilinearForm((grad(u) * grad(v) + b * grad(u) * v + u * v).Compile() * dx), probe
    )


def stokes(mesh, degree):
    W = VectorH1(mesh, order=degree) * H1(mesh, order=degree - 1)
    (u, p), (v, q) = W.TnT()

    def probe():
        w = GridFunction(W)
        w.components[0].Set(polynomials(mesh, degree, 3))
        w.components[1].Set(polynomials(mesh, degree - 1))
        return w

    a = (InnerProduct(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    return Problem(BilinearForm(a, symmetric=True), probe)


def elasticity(mesh, degree):
    V = VectorH1(mesh, order=degree)
    (u, v), (mu, lam) = V.TnT(), LAME
    a = 2 * mu * InnerProduct(Sym(grad(u)), Sym(grad(v))) + lam * div(u) * div(v)
    form = BilinearForm(a.Compile() * dx, symmetric=True)
    return Problem(form, lambda: interpolated(V, polynomials(mesh, degree, 3)))


def neo_hookean(mesh, degree):
    V = VectorH1(mesh, order=degree)
    w = interpolated(V, polynomials(mesh, degree, 3))
    F, (mu, lam) = Id(3) + Grad(V.TrialFunction()), LAME
    energy = mu / 2 * (Trace(F.trans * F) - 3) - mu * log(Det(F)) + lam / 2 * log(Det(F)) ** 2
    a = BilinearForm(V, symmetric=True)
    a += Variation(energy.Compile() * dx(intrules={TET: IntegrationRule(TET, NEO_HOOKEAN_DEGREE)}))
    return Problem(a, lambda: w, lambda: a.AssembleLinearization(w.vec))


def load(mesh, degree):
    _, v, probe = scalar(mesh, degree)
    f = (sin(np.pi * x) * exp(y)).Compile()
    return Problem(LinearForm(f * v * dx(bonus_intorder=LOAD_DEGREE - 2 * degree)), probe)


def interior_penalty(mesh, degree):
    u, v, smooth = scalar(mesh, degree, L2, dgjumps=True)
    n = specialcf.normal(mesh.dim)
    jump_u, jump_v = u - u.Other(), v - v.Other()
    flux_u, flux_v = (0.5 * n * (grad(w) + grad(w.Other())) for w in (u, v))
    a = grad(u) * grad(v) * dx
    a += (PENALTY * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u).Compile() * dx(
        skeleton=True
    )
    a += (PENALTY * u * v - n * grad(u) * v - n * grad(v) * u) * ds(skeleton=True)

    def probe():
        steps = interpolated(L2(mesh, order=0), polynomials(mesh, 1))
        return interpolated(u.space, smooth() + 10 * steps)

    return Problem(BilinearForm(a), probe)


def laplace_action(mesh, degree):
    u, v, probe = scalar(mesh, degree)
    a, w = BilinearForm(grad(u) * grad(v) * dx, nonassemble=True), probe()
    result = w.vec.CreateVector()
    return Problem(a, probe, lambda: a.Apply(w.vec, result), result)
