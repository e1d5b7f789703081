"""Solve a system that the user has assembled: `solve(A, u, b)`."""

import numpy as np
from scipy.sparse import csr_array, eye_array, kron, sparray

from formc.assembly.eliminated import eliminated_from, is_lifted
from formc.assembly.function import Function, as_pairs
from formc.errors import FormError
from formc.solvers.fields import fields_of
from formc.solvers.linear import LinearSolver, SolveReport, SolverLike, Unknowns


def solve_assembled(matrix: sparray, u: Function, load: object, solver: SolverLike) -> SolveReport:
    mesh, size = u.space.mesh(), len(u.values)
    mesh.ranks.require_whole("solve(A, u, b)")
    A, b = csr_array(matrix), np.array(load.values if isinstance(load, Function) else load)
    total = A.shape[0]
    is_square = A.shape == (total, total) and total >= size
    if not is_square or b.shape not in ((size,), (total,)) or b.dtype.kind not in "fiuc":
        raise FormError(
            f"solve(A, u, b) needs a matrix and a vector for the {size} dofs of {u}, not the "
            f"shapes {A.shape} and {b.shape}. Assemble both on its space."
        )
    b = np.append(b, np.zeros(total - len(b)))
    if not is_lifted(load):
        b = _lifted(matrix, u, b)
    if u.is_complex:  # An entry a + ib becomes the block [[a, -b], [b, a]].
        turn = csr_array([[0.0, -1.0], [1.0, 0.0]])
        A = csr_array(kron(A.real, eye_array(2), "csr") + kron(A.imag, turn, "csr"))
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
