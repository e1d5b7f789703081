"""The ten programs in DOLFINx 0.5, on MUMPS and hypre."""

import dolfinx
import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from libraries.with_dolfinx import JIT, VERSION, configure, make_mesh  # noqa: F401
from petsc4py import PETSc
from ufl import *

from . import FORCE, REACTION, STEP, WAVE

SOLVERS = {
    ("poisson", 2): ["cholesky", "boomeramg"],
    ("poisson", 3): ["boomeramg"],
    ("elasticity", 3): ["cholesky", "boomeramg"],
    ("maxwell", 3): ["cholesky", "ams"],
    ("navier_stokes", 2): ["lu"],
    ("neo_hookean", 3): ["cholesky", "boomeramg"],
    ("allen_cahn", 2): ["cholesky", "boomeramg"],
}
DEFAULT_SOLVER = "cholesky"


def compiled(form):
    return fem.form(form, jit_params=JIT)


def size(w):
    return fem.assemble_scalar(compiled(inner(w, w) * dx)) ** 0.5


def walls(V):
    mesh, dim = V.mesh, V.mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, dim + 1)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    return [fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, dim, facets))]


def method(A, V, solver):
    ksp = PETSc.KSP().create(V.mesh.comm)
    ksp.setOperators(A)
    pc = ksp.getPC()
    if solver in ("cholesky", "lu"):
        ksp.setType("preonly"), pc.setType(solver), pc.setFactorSolverType("mumps")
        return ksp
    ksp.setType("cg"), pc.setType("hypre"), pc.setHYPREType(solver)
    ksp.setTolerances(rtol=1e-10)
    if solver == "ams":
        Q = fem.FunctionSpace(V.mesh, ("Lagrange", 1))
        G = dolfinx.cpp.fem.petsc.discrete_gradient(Q._cpp_object, V._cpp_object)
        G.assemble()
        pc.setHYPREDiscreteGradient(G)
        constants = [fem.Function(V) for _ in range(3)]
        for f, e in zip(constants, np.eye(3)):
            f.interpolate(lambda x: np.outer(e, np.ones(x.shape[1])))
        pc.setHYPRESetEdgeConstantVectors(*(f.vector for f in constants))
    return ksp


class Newton:
    """Keeps its matrix and MUMPS' analysis. A linear problem takes one step."""

    def __init__(self, F, w, bcs, solver):
        self.F, self.J, self.w, self.bcs = compiled(F), compiled(derivative(F, w)), w, bcs
        self.A, self.b = petsc.create_matrix(self.J), petsc.create_vector(self.F)
        self.ksp, self.step = method(self.A, w.function_space, solver), self.b.duplicate()

    def linearise(self):
        self.A.zeroEntries()
        petsc.assemble_matrix(self.A, self.J, self.bcs).assemble()

    def residual(self):
        self.b.zeroEntries()
        petsc.set_bc(petsc.assemble_vector(self.b, self.F), self.bcs)
        return self.b.norm()

    def correct(self):
        self.ksp.solve(self.b, self.step)
        self.w.vector.axpy(-1, self.step)

    def solve(self, is_linear=False):
        first = residual = self.residual()
        while residual > 1e-8 * first:
            self.linearise(), self.correct()
            residual = 0 if is_linear else self.residual()
        return self.w


def unknown(V):
    return fem.Function(V), TestFunction(V)


def poisson(mesh, degree, solver, shift=0):
    w, v = unknown(V := fem.FunctionSpace(mesh, ("Lagrange", degree)))
    F = (dot(grad(w), grad(v)) - shift * w * v - v) * dx
    return size(Newton(F, w, walls(V), solver).solve(is_linear=True))


def helmholtz(mesh, degree, solver):
    return poisson(mesh, degree, solver, WAVE)


def load(mesh):
    return as_vector([SpatialCoordinate(mesh)[1], 0, -1])


def elasticity(mesh, degree, solver):
    w, v = unknown(V := fem.VectorFunctionSpace(mesh, ("Lagrange", degree)))
    F = (2 * inner(sym(grad(w)), sym(grad(v))) + 4 * div(w) * div(v) - dot(load(mesh), v)) * dx
    return size(Newton(F, w, walls(V), solver).solve(is_linear=True))


def neo_hookean(mesh, degree, solver):
    w, v = unknown(V := fem.VectorFunctionSpace(mesh, ("Lagrange", degree)))
    F = Identity(3) + grad(w)
    energy = (tr(F.T * F) - 3) / 2 - ln(det(F)) + 2 * ln(det(F)) ** 2 - 2 * dot(load(mesh), w)
    return size(Newton(derivative(energy * dx(degree=4), w, v), w, walls(V), solver).solve())


def maxwell(mesh, degree, solver):
    w, v = unknown(V := fem.FunctionSpace(mesh, ("N1curl", degree)))
    F = (dot(curl(w), curl(v)) + dot(w - load(mesh), v)) * dx
    return size(Newton(F, w, walls(V), solver).solve(is_linear=True))


def stokes(mesh, degree, solver, inertia=False):
    """Fixing one pressure dof is cheaper than a multiplier, and leaves the velocity as it is."""
    cell = mesh.ufl_cell()
    pair = VectorElement("Lagrange", cell, degree) * FiniteElement("Lagrange", cell, degree - 1)
    w = fem.Function(W := fem.FunctionSpace(mesh, pair))
    (u, p), (v, q), y = split(w), TestFunctions(W), SpatialCoordinate(mesh)[1]
    F = (inner(grad(u), grad(v)) - p * div(v) - q * div(u) - FORCE * y**2 * v[0]) * dx
    F = F + dot(grad(u) * u, v) * dx if inertia else F
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    fixed = np.r_[fem.locate_dofs_topological(W.sub(0), 1, facets), W.sub(1).dofmap.cell_dofs(0)[0]]
    bcs = [fem.dirichletbc(fem.Function(W), np.sort(fixed).astype(np.int32))]
    Newton(F, w, bcs, solver).solve(is_linear=not inertia)
    return size(u)


def navier_stokes(mesh, degree, solver):
    return stokes(mesh, degree, solver, inertia=True)


def backward_euler(mesh, degree, solver, reaction):
    w, v = unknown(V := fem.FunctionSpace(mesh, ("Lagrange", degree)))
    old = fem.Function(V)
    F = ((w - old) / STEP * v + dot(grad(w), grad(v)) - v + reaction * (w**3 - w) * v) * dx
    return Newton(F, w, walls(V), solver), w, old


def heat(mesh, degree, solver):
    problem, w, old = backward_euler(mesh, degree, solver, 0)
    problem.linearise()
    for _ in range(100):
        old.x.array[:] = w.x.array
        problem.residual(), problem.correct()
    return size(w)


def allen_cahn(mesh, degree, solver):
    problem, w, old = backward_euler(mesh, degree, solver, REACTION)
    for _ in range(40):
        old.x.array[:] = w.x.array
        problem.solve()
    return size(w)
