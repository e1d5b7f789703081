"""Numbers that tell whether a discretisation is stable."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import BCs, Conditions, DirichletBC, ZeroMean
from formc.assembly.pairs import real_equations
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormError, SingularError
from formc.language.calculus import avg, div, grad, jump
from formc.language.expression import Expr, dot, inner
from formc.language.forms import Form
from formc.language.measures import dS, ds, dx
from formc.language.terminals import (
    CellDiameter,
    FacetNormal,
    FieldExpr,
    TestFunctions,
    TrialFunctions,
)
from formc.mesh.tags import Tags
from formc.process import own_warnings
from formc.solvers.arnoldi import Map, dominant
from formc.solvers.eigen import eigensolve, square_space
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver
from formc.solvers.real_problems import real_conditions


def inf_sup_constant(V: FunctionSpace, Q: FunctionSpace, dirichlet: Tags = "on_boundary") -> float:
    """The constant β = inf sup (div v, q) / (‖v‖ ‖q‖) of velocities `V` and pressures `Q`.

    The pair is stable if β stays away from zero as the mesh is refined. It is 0 if there are
    spurious pressure modes. Velocities vanish on the tag `dirichlet`, which may be None; if that
    encloses the flow, pressures have mean zero.

    ‖q‖ is the L2 norm. ‖v‖ is the H(div) norm for RT and BDM. Otherwise it is the H1 seminorm, cell
    by cell, with the jumps for DG, and with the L2 norm if no velocity is fixed.
    """
    W = _pair(V, Q)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    if _family(u) in ("RT", "BDM"):
        norm = dx.of(dot(u, v) + div(u) * div(v))
    else:
        norm = dx.of(inner(grad(u), grad(v)) + int(dirichlet is None) * dot(u, v))
    bcs: list[DirichletBC | ZeroMean] = []
    if _family(u) == "DG":
        h = CellDiameter(W.mesh())
        norm += dot(jump(u), jump(v)) / avg(h) * dS
        norm += 0 if dirichlet is None else dot(u, v) / h * ds(_tag(dirichlet))
    elif dirichlet is not None:
        bcs.append(DirichletBC(W.sub(0), 0, dirichlet))

    flux = assemble_tensor(_coupling(v, 1, dirichlet))
    sizes = assemble_tensor(norm).diagonal() * assemble_tensor(1 * dx(domain=W.mesh()))
    is_free = ~Conditions(bcs, W).fixed & (sizes > 0)
    if not np.any(np.abs(flux[is_free]) > 1e-10 * np.sqrt(sizes[is_free])):
        bcs.append(ZeroMean(W.sub(1)))
    # The eigenvalues of the Schur complement are β² and up. Just below 0 the system is regular.
    a = norm + _coupling(v, p, dirichlet) + _coupling(u, q, dirichlet)
    (least,), _ = eigensolve(a, dx.of(-p * q), 1, bcs, near=-1e-4, solver="direct")
    return math.sqrt(least) if least > 1e-13 else 0.0


def _pair(V: FunctionSpace, Q: FunctionSpace) -> FunctionSpace:
    V, Q = (space_on_mesh(space, "inf_sup_constant") for space in (V, Q))
    V.mesh().ranks.require_whole("inf_sup_constant")
    is_vector = len(V.fields) == 1 and V.shape == (V.mesh().geometric_dimension,)
    if not is_vector or V.fields[0].element.family == "N1curl" or Q.shape:
        raise FormError(
            f"inf_sup_constant needs a space of velocities and one of scalar pressures, not {V} "
            f"and {Q}. Make the first with VectorFunctionSpace, or from RT or BDM."
        )
    return V * Q


def _family(function: FieldExpr) -> str:
    return function.space.fields[0].element.family


def _tag(dirichlet: Tags) -> Tags:
    return None if dirichlet == "on_boundary" else dirichlet


def _coupling(v: Any, q: Expr | int, dirichlet: Tags) -> Form:
    """(div v, q), with the part of the divergence that lies on facets for DG velocities."""
    form = dx.of(div(v) * q)
    if _family(v) == "DG":
        n = FacetNormal(v.space.mesh())
        form -= dS.of(jump(v, n) * avg(q))
        form -= 0 if dirichlet is None else ds(_tag(dirichlet)).of(dot(v, n) * q)
    return form


def condition_number(a: Form, bcs: BCs = None) -> float:
    """The condition number in the 2-norm of the matrix of a bilinear form, to about four digits.

    The matrix is taken on the vectors that meet `bcs`, so Dirichlet rows play no part. The result
    is infinite if the matrix is singular in double precision.
    """
    conditions = Conditions(bcs, square_space(a, "condition_number"))
    if a.is_complex:  # The real matrix for both parts has the same singular values.
        return condition_number(real_equations(a), real_conditions(conditions))
    A, is_free, unknowns = assemble_tensor(a), ~conditions.fixed, unknowns_of(conditions)
    normals = np.linalg.qr((conditions.constraints * is_free).T)[0]
    if np.count_nonzero(is_free) <= normals.shape[1]:
        raise FormError("The conditions fix every dof, so no matrix is left. Refine the mesh.")

    def admissible(x: np.ndarray) -> np.ndarray:
        return x * is_free - normals @ (normals.T @ x)

    def norm(forward: Map, backward: Map) -> float:
        def square(x: np.ndarray) -> np.ndarray:
            return admissible(backward(admissible(forward(admissible(x)))))

        return math.sqrt(abs(dominant(square, len(is_free), 1, 1e-4)[0][0]))

    A.data /= np.abs(A.data).max(initial=0.0) or 1.0  # The squares must not overflow.
    At = csr_array(A.T)
    try:
        with own_warnings("ignore"):
            inverse = LinearSolver(A, unknowns, reuse=True)
            is_symmetric = np.abs((A - At).data).max(initial=0.0) < 1e-15
            transposed = inverse if is_symmetric else LinearSolver(At, unknowns, reuse=True)
    except SingularError:
        return math.inf
    return norm(A.dot, At.dot) * norm(
        lambda x: inverse.solve(x)[0], lambda x: transposed.solve(x)[0]
    )
