"""Curved cells and boxes in formc."""

from cases import TOLERANCE
from libraries import with_formc
from libraries.with_formc import configure as configure
from shapes.problems import VTK_ORDER, bend

from formc import *


def make_mesh(case, points, cells):
    if case.cells == "boxes":
        return Mesh(points, cells[:, VTK_ORDER[: 2**case.dim]])
    mesh = Mesh(points, cells)
    return Mesh(interpolate(bend(SpatialCoordinate(mesh)), VectorFunctionSpace(mesh, "P", 2)))


def matrix(case, mesh):
    with_formc.dx = dx(degree=case.rule)
    return getattr(with_formc, case.form)(mesh, case.degree)


def solution(case, mesh):
    """Solve with a unit load and a fixed boundary. Return a function that gives the load's work."""
    V = (FunctionSpace if case.form == "laplace" else VectorFunctionSpace)(mesh, "P", case.degree)
    u, v, uh, rule = TrialFunction(V), TestFunction(V), Function(V), dx(degree=case.rule)
    if case.form == "laplace":
        a, L = dot(grad(u), grad(v)) * rule, v * rule
    else:
        mu, lam = map(Constant, with_formc.LAME)
        a = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)) * rule
        L = v[0] * rule
    solve(a == L, uh, bcs=DirichletBC(V, 0, "on_boundary"), solver=Solver(rtol=TOLERANCE))
    return lambda: assemble(L) @ uh.values
