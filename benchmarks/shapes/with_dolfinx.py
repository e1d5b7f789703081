"""Curved cells and boxes in DOLFINx."""

import itertools

import dolfinx
import numpy as np
import ufl
from cases import LAME, TOLERANCE
from dolfinx import fem
from dolfinx.fem import petsc
from libraries import with_dolfinx
from libraries.with_dolfinx import JIT
from libraries.with_dolfinx import configure as configure
from mpi4py import MPI
from petsc4py import PETSc
from shapes.problems import bend
from ufl import TestFunction, TrialFunction, div, dot, grad, inner, sym


def make_mesh(case, points, cells):
    cell, degree = ("quadrilateral", "hexahedron")[case.dim - 2], 1
    if case.cells == "curved":
        cell, degree = ("triangle", "tetrahedron")[case.dim - 2], 2
        pairs = list(itertools.combinations(range(case.dim + 1), 2))[::-1]
        ends = np.sort(cells[:, pairs].reshape(-1, 2))
        edges, numbers = np.unique(ends, axis=0, return_inverse=True)
        cells = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
        points = np.column_stack(bend(np.vstack([points, points[edges].mean(1)]).T))
    domain = ufl.Mesh(ufl.VectorElement("Lagrange", cell, degree))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), points, domain)


def _measure(case):
    return ufl.dx(metadata={"quadrature_degree": case.rule})


def matrix(case, mesh):
    with_dolfinx.dx = _measure(case)
    return getattr(with_dolfinx, case.form)(mesh, case.degree)


def solution(case, mesh):
    """CG with hypre's BoomerAMG for Poisson, and with GAMG and rigid motions for elasticity."""
    is_scalar = case.form == "laplace"
    V = (fem.FunctionSpace if is_scalar else fem.VectorFunctionSpace)(mesh, ("Q", case.degree))
    u, v, dx = TrialFunction(V), TestFunction(V), _measure(case)
    if is_scalar:
        a, L = dot(grad(u), grad(v)) * dx, v * dx
    else:
        mu, lam = (fem.Constant(mesh, c) for c in LAME)
        a, L = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)) * dx, v[0] * dx
    mesh.topology.create_connectivity(2, 3)
    dofs = fem.locate_dofs_topological(V, 2, dolfinx.mesh.exterior_facet_indices(mesh.topology))
    options = {"ksp_type": "cg", "ksp_rtol": TOLERANCE, "ksp_norm_type": "unpreconditioned"}
    options["pc_type"] = "hypre" if is_scalar else "gamg"
    bcs = [fem.dirichletbc(fem.Function(V), dofs)]
    problem = petsc.LinearProblem(a, L, bcs, petsc_options=options, jit_params=JIT)
    if not is_scalar:
        x = V.tabulate_dof_coordinates()
        motions = [m.ravel() for e in np.eye(3) for m in (0 * x + e, np.cross(e, x))]
        basis = np.linalg.qr(np.array(motions).T)[0].T
        vectors = [PETSc.Vec().createWithArray(row.copy(), bsize=3) for row in basis]
        problem.A.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors))
    uh = problem.solve()
    return lambda: problem.b.dot(uh.vector)
