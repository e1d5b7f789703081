"""Sparse factorisations."""

import functools
import importlib.util
import weakref
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from formc.errors import SolverError
from formc.extras import require
from formc.solvers.linear.method import Method, Stalled
from formc.solvers.linear.system import System

#: What stands in for a zero pivot. It balances the change to the matrix against element growth.
SMALLEST_PIVOT = 1e-8


class StaticLU(Method):
    """SuperLU with pivots on the diagonal, in minimum degree order.

    Finite element matrices have a symmetric pattern, and this order fills in a third as much as
    one that leaves room for row exchanges. A single exchange can ruin it, so zero pivots are
    shifted instead, which makes a saddle point quasi-definite. Refinement undoes the shift.
    """

    name = "superlu"

    def __init__(self, system: System) -> None:
        matrix = _with_shifted_pivots(system)
        self._order = None
        if system.is_bordered and system.num_sparse:
            # Minimum degree takes quadratic time on a dense row, so these are put last by hand.
            # The sparse part may be singular: its last pivot is then exchanged, at no cost.
            inner = slice(system.num_sparse)
            border = np.arange(system.num_sparse, system.size)
            self._order = np.r_[_minimum_degree(matrix[inner, inner]), border]
            matrix = matrix[self._order][:, self._order]
        self._lu = _superlu(
            matrix,
            permc_spec="MMD_AT_PLUS_A" if self._order is None else "NATURAL",
            diag_pivot_thresh=0.0 if self._order is None else 1e-11,
            relax=1,
            panel_size=8,
            options={"SymmetricMode": True, "Equil": False},
        )

    def correction(self, residual: np.ndarray, reduction: float) -> np.ndarray:
        if self._order is None:
            return self._lu.solve(residual)
        x = np.empty_like(residual)
        x[self._order] = self._lu.solve(residual[self._order])
        return x


class PivotedLU(Method):
    """SuperLU with partial pivoting: slower, and stable for every matrix."""

    name = "superlu"

    def __init__(self, system: System) -> None:
        self._lu = _superlu(system.matrix, permc_spec="COLAMD")

    def correction(self, residual: np.ndarray, reduction: float) -> np.ndarray:
        return self._lu.solve(residual)


class Pardiso(Method):
    """Intel's threaded factorisation, from the optional package pypardiso."""

    name = "pardiso"

    def __init__(self, system: System) -> None:
        wrapper = require("pypardiso.pardiso_wrapper", "pardiso")
        self._matrix = _with_shifted_pivots(system)
        self._solver = wrapper.PyPardisoSolver()
        weakref.finalize(self, self._solver.free_memory, everything=True)
        try:
            self._solver.factorize(self._matrix)
        except wrapper.PyPardisoError as error:
            raise Stalled(str(error)) from error

    def correction(self, residual: np.ndarray, reduction: float) -> np.ndarray:
        return self._solver.solve(self._matrix, residual)


@functools.cache
def has_pardiso() -> bool:
    if importlib.util.find_spec("pypardiso") is None:
        return False
    try:
        import pypardiso  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def _with_shifted_pivots(system: System) -> csr_array:
    diagonal = system.matrix.diagonal()
    is_small = np.abs(diagonal) < SMALLEST_PIVOT
    is_small[system.num_sparse :] = False
    if not is_small.any():
        return system.matrix
    # The other pivots move a little too, since their block may be singular by itself.
    shift = np.where(is_small, 2 * SMALLEST_PIVOT, 1e-14)
    shift[system.scaling.is_multiplier[system.free]] *= -1
    return system.matrix + sparse.diags_array(shift, format="csr")


def _superlu(matrix: csr_array, **options: Any) -> Any:
    from scipy.sparse.linalg import splu

    # If the matrix is exactly singular, the factors of a neighbour lead to its null space.
    for shift in (0, 1e-11):
        shifted = matrix + shift * sparse.eye_array(matrix.shape[0]) if shift else matrix
        try:
            return splu(shifted.tocsc(), **options)
        except (MemoryError, RuntimeError) as error:
            if "singular" not in str(error):
                raise SolverError(
                    f"The factors of this matrix with {matrix.shape[0]:,} unknowns do not fit in "
                    "memory. Use an iterative solver or a coarser mesh, or install PARDISO."
                ) from error
    raise Stalled("the matrix is singular")


def _minimum_degree(matrix: csr_array) -> np.ndarray:
    """SciPy offers the order only with a factorisation, so ask for one that drops everything."""
    from scipy.sparse.linalg import spilu

    pattern = csc_array((np.full(matrix.nnz, 1e-9), matrix.indices, matrix.indptr), matrix.shape)
    factors = spilu(
        pattern + sparse.eye_array(matrix.shape[0], format="csc"),
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c)
