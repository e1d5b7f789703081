"""The cases in scikit-fem. It has no refill: each assembly reuses the basis and builds a matrix."""

import numpy as np
import skfem
from cases import LAME, LOAD_DEGREE, NEO_HOOKEAN_DEGREE, PENALTY, polynomial
from skfem import *
from skfem.helpers import ddot, det, div, dot, grad, inv, jump, mul, trace, transpose
from skfem.models import elasticity as elastic
from skfem.models import poisson as models

VERSION = skfem.__version__
ELEMENTS = {(2, 1): ElementTriP1, (2, 2): ElementTriP2, (3, 1): ElementTetP1, (3, 2): ElementTetP2}


def configure(threads, cache_dir, variant):
    pass


def make_mesh(points, cells):
    kind = (MeshTri, MeshTet)[points.shape[1] - 2]
    return kind(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))


class Problem:
    def __init__(self, assemble, probe):
        self.assemble, self.probe = assemble, probe
        self.refill()

    def refill(self):
        self.tensor = self.assemble()

    fresh = refill

    def invariant(self):
        w = self.probe()
        return w @ (self.tensor @ w if self.tensor.ndim == 2 else self.tensor)


def element(mesh, degree):
    if (mesh.dim(), degree) not in ELEMENTS:
        raise NotImplementedError
    return ELEMENTS[mesh.dim(), degree]()


def nodal(basis, degree, components=1):
    values = np.empty(basis.N)
    for k in range(components):
        values[k::components] = polynomial(basis.doflocs[:, k::components], degree, k)
    return values


def laplace(mesh, degree):
    basis = Basis(mesh, element(mesh, degree), intorder=max(2 * degree - 2, 1))
    return Problem(lambda: models.laplace.assemble(basis), lambda: nodal(basis, degree))


def adr(mesh, degree):
    basis = Basis(mesh, element(mesh, degree))
    linear = basis.with_element(ElementVector(element(mesh, 1)))
    b = linear.interpolate(nodal(linear, 1, 2))
    form = BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) + dot(w.b, grad(u)) * v + u * v)
    return Problem(lambda: form.assemble(basis, b=b), lambda: nodal(basis, degree))


def stokes(mesh, degree):
    V = Basis(mesh, ElementVector(element(mesh, degree)), intorder=2 * degree - 2)
    Q = V.with_element(element(mesh, degree - 1))

    def assemble():
        B = BilinearForm(lambda u, q, w: -div(u) * q).assemble(V, Q)
        return bmat([[models.vector_laplace.assemble(V), B.T], [B, None]], "csr")

    return Problem(assemble, lambda: np.concatenate([nodal(V, degree, 3), nodal(Q, degree - 1)]))


def elasticity(mesh, degree):
    V = Basis(mesh, ElementVector(element(mesh, degree)), intorder=max(2 * degree - 2, 1))
    form = elastic.linear_elasticity(Lambda=LAME[1], Mu=LAME[0])
    return Problem(lambda: form.assemble(V), lambda: nodal(V, degree, 3))


def neo_hookean(mesh, degree):
    V = Basis(mesh, ElementVector(element(mesh, degree)), intorder=NEO_HOOKEAN_DEGREE)
    values, (mu, lam) = nodal(V, degree, 3), LAME

    @BilinearForm
    def tangent(u, v, w):
        a, b = mul(grad(u), w.inverse), mul(grad(v), w.inverse)
        geometric = (mu - lam * w.log) * ddot(transpose(a), b)
        return mu * ddot(grad(u), grad(v)) + geometric + lam * trace(a) * trace(b)

    def assemble():
        F = np.eye(3)[:, :, None, None] + grad(V.interpolate(values))
        return tangent.assemble(V, inverse=inv(F), log=np.log(det(F)))

    return Problem(assemble, lambda: values)


def load(mesh, degree):
    basis = Basis(mesh, element(mesh, degree), intorder=LOAD_DEGREE)
    form = LinearForm(lambda v, w: w.f * v)

    def assemble():
        x, y = basis.global_coordinates()
        return form.assemble(basis, f=np.sin(np.pi * x) * np.exp(y))

    return Problem(assemble, lambda: nodal(basis, degree))


def interior_penalty(mesh, degree):
    broken = ElementDG(element(mesh, degree))
    basis, boundary = Basis(mesh, broken, intorder=2 * degree - 2), FacetBasis(mesh, broken)
    sides = [InteriorFacetBasis(mesh, broken, side=side) for side in (0, 1)]

    @BilinearForm
    def inside(u, v, w):
        ju, jv = jump(w, u, v)
        return PENALTY * ju * jv - dot(grad(u), w.n) * jv / 2 - dot(grad(v), w.n) * ju / 2

    @BilinearForm
    def outside(u, v, w):
        return PENALTY * u * v - dot(grad(u), w.n) * v - dot(grad(v), w.n) * u

    def probe():
        values = nodal(basis, degree)
        values[basis.element_dofs] += 10 * polynomial(mesh.p[:, mesh.t].mean(1), 1)
        return values

    return Problem(
        lambda: asm(models.laplace, basis) + asm(inside, sides, sides) + asm(outside, boundary),
        probe,
    )
