"""Solves on hexahedra in NGSolve."""

import netgen.meshing
import numpy as np
from cases import LAME, TOLERANCE
from libraries.with_ngsolve import configure as configure
from ngsolve import *
from shapes.problems import VTK_ORDER

FACES = [(0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5)]


def make_mesh(case, points, cells):
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(points)
    boxes = np.ascontiguousarray(cells[:, VTK_ORDER])
    mesh.AddElements(dim=3, index=mesh.AddRegion("domain", dim=3), data=boxes, base=0)
    sides = (points == 0) @ 2 ** np.arange(3) + (points == 1) @ 2 ** np.arange(3, 6)
    faces = cells[:, FACES].reshape(-1, 4)
    faces = np.ascontiguousarray(faces[np.bitwise_and.reduce(sides[faces], axis=1) > 0])
    mesh.AddElements(dim=2, index=mesh.AddRegion("wall", dim=2), data=faces, base=0)
    return Mesh(mesh)


def solution(case, mesh):
    """CG. Poisson takes NGSolve's own multigrid, under BDDC above the lowest order. For
    elasticity, BDDC is quickest above the lowest order, and Jacobi's method on it."""
    is_scalar, is_lowest = case.form == "laplace", case.degree == 1
    V = (H1 if is_scalar else VectorH1)(
        mesh, order=case.degree, dirichlet="wall", wb_withedges=False
    )
    (u, v), uh = V.TnT(), GridFunction(V)
    rule = dx(intrules={HEX: IntegrationRule(HEX, case.rule)})
    if is_scalar:
        a, L = BilinearForm(grad(u) * grad(v) * rule), LinearForm(v * rule)
        options = {"type": "h1amg"} if is_lowest else {"type": "bddc", "coarsetype": "h1amg"}
    else:
        strains = InnerProduct(Sym(Grad(u)), Sym(Grad(v)))
        a = BilinearForm((2 * LAME[0] * strains + LAME[1] * div(u) * div(v)) * rule)
        L, options = LinearForm(v[0] * rule), {"type": "local" if is_lowest else "bddc"}
    preconditioner = Preconditioner(a, **options)
    a.Assemble(), L.Assemble()
    inverse = CGSolver(a.mat, preconditioner.mat, tol=TOLERANCE, maxiter=5000, printrates=False)
    uh.vec.data = inverse * L.vec
    return lambda: InnerProduct(L.vec, uh.vec)
