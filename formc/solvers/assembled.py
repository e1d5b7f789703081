"""Solve a system that the user has assembled: `solve(A, u, b)`."""

import warnings

import numpy as np
from scipy.sparse import csr_array, sparray

from formc.assembly.eliminated import eliminated_from, is_applied, is_lifted, used_conditions
from formc.assembly.function import Function, as_pairs
from formc.errors import FormcWarning, FormError
from formc.solvers.fields import fields_of
from formc.solvers.linear import LinearSolver, SolveReport, SolverLike, Unknowns
from formc.solvers.real_problems import real_matrix


def solve_assembled(matrix: sparray, u: Function, load: object, solver: SolverLike) -> SolveReport:
    mesh, size = u.space.mesh(), len(u.values)
    mesh.ranks.require_whole("solve(A, u, b)")
    load = load.values if isinstance(load, Function) else load
    A, b = csr_array(matrix), np.array(load)
    total = A.shape[0]
    is_square = A.shape == (total, total) and total >= size
    if not is_square or b.shape not in ((size,), (total,)) or b.dtype.kind not in "fiuc":
        raise FormError(
            f"solve(A, u, b) needs a matrix and a vector for the {size} dofs of {u}, not the "
            f"shapes {A.shape} and {b.shape}. Assemble both on its space."
        )
    b = np.append(b, np.zeros(total - len(b)))
    if doubt := _mismatch(matrix, u, load, b):
        warnings.warn(
            f"The solution may be wrong: {doubt}. Combine forms rather than arrays, and pass "
            "assemble(a, bcs=bcs) with assemble(L), or both results of assemble_system(a, L, bcs).",
            FormcWarning,
            stacklevel=3,
        )
    if not is_lifted(load):
        b = _lifted(matrix, u, b)
    if u.is_complex:
        A = real_matrix(A)
        b, u, size = b.astype(complex).view(float), as_pairs(u), 2 * size
    elif np.iscomplexobj(A) or np.iscomplexobj(b):
        raise FormError(
            f"The system is complex, but {u} is real. Make it with Function(V, dtype=complex)."
        )
    constraints = []
    if A.shape[0] > size:  # ZeroMean has bordered it.
        if A[size:, size:].count_nonzero() or (A[size:, :size] - A[:size, size:].T).count_nonzero():
            raise FormError(f"The matrix has {total} rows, too many for {u}. Use its own space.")
        A, constraints = A[:size, :size], list(A[size:, :size].toarray())
    unknowns = Unknowns(fields_of(u.space), np.flatnonzero(_is_unit_row(A)), constraints, mesh.dim)
    x, report = LinearSolver(A, unknowns, solver).solve(b, guess=u.values)
    u.values = x[:size]
    return report


def _mismatch(matrix: sparray, u: Function, load: object, b: np.ndarray) -> str | None:
    """Why the matrix and the load seem to impose Dirichlet values in different ways, if they do.

    A matrix without its Dirichlet columns needs their effect in the load exactly once.
    """
    if (eliminated := eliminated_from(matrix)) is not None:
        conditions = eliminated.conditions
        if is_lifted(load) or is_applied(load) or conditions.space != u.space:
            return None
        dofs = np.flatnonzero(conditions.fixed)
        if b[dofs].any() and _agree(b[dofs], conditions.values()[dofs]).all():
            return "b holds the Dirichlet values, and if it has their effect too, that counts twice"
        return None
    bcs = [bc for bc in used_conditions() if bc.space.root == u.space]
    if not bcs:
        return None
    A = csr_array(matrix)
    diagonal, entries = A.diagonal(), A != 0
    lone_row, lone_column = ((entries.sum(axis=k) == 1) & (diagonal != 0) for k in (1, 0))
    bcs = [bc for bc in bcs if lone_row[bc.dofs].all()]
    if is_lifted(load):
        if any((~lone_column & (b != 0))[bc.dofs].any() for bc in bcs):
            return "b has the effect of the Dirichlet columns, which A still holds"
        if any(((diagonal != 1) & (b != 0))[bc.dofs].any() for bc in bcs):
            return "A is a sum or a multiple, whose Dirichlet rows no longer give the values in b"
        return None
    fixed, met = np.zeros((2, len(b)), bool)
    for bc in bcs:
        if lone_column[bc.dofs].all():
            fixed[bc.dofs] = True
            met[bc.dofs] |= _agree(b[bc.dofs] / diagonal[bc.dofs], bc.values)
    if not is_applied(load):
        if (fixed & ~met).any():
            return (
                "A has Dirichlet rows but does not bring its conditions, and b lacks their values"
            )
    elif b[fixed].any() and not lone_row.all():
        return "A has lost its Dirichlet columns, and b lacks their effect on the other rows"
    return None


def _agree(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Equal but for the rounding of a few sums and products."""
    return abs(x - values) <= 1e-12 * abs(values).max(initial=0)


def _lifted(A: sparray, u: Function, b: np.ndarray) -> np.ndarray:
    """The load for the present values of the conditions that the matrix was assembled with."""
    if (eliminated := eliminated_from(A)) is None:
        return b
    conditions, columns = eliminated
    if conditions.space != u.space:
        raise FormError(
            f"The matrix was assembled on {conditions.space}, and {u} is in another space. Make "
            "the Function from the same one."
        )
    values, fixed = conditions.values(), conditions.fixed
    size = len(values)
    if not _is_unit_row(A)[:size][fixed].all():
        raise FormError(
            "The matrix or its tags have changed since it was assembled with bcs, so its Dirichlet "
            "rows no longer hold. Assemble it without them, change it, and then use bc.apply."
        )
    b = b.astype(np.result_type(b, values, columns.data))
    b[:size] = np.where(fixed, values, b[:size] - columns @ values)
    b[size:] -= conditions.constraints @ values
    return b


def _is_unit_row(A: csr_array) -> np.ndarray:
    return (A.diagonal() == 1) & ((A != 0).sum(axis=1) == 1)
