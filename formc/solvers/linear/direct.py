"""Sparse factorisations, from rslab, SuperLU and PARDISO."""

from __future__ import annotations

import copy
import functools
import importlib.util
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import bsr_array, csc_array, csr_array

from formc.codegen.team import dismiss
from formc.extras import require
from formc.process import after_fork
from formc.settings import settings
from formc.solvers.linear import memory
from formc.solvers.linear.method import Method, Operator, Stalled
from formc.solvers.linear.system import System
from formc.solvers.sparse.vectors import norm

if TYPE_CHECKING:
    import rslab
    from pypardiso import PyPardisoSolver
    from scipy.sparse.linalg import SuperLU

#: What stands in for a zero pivot. It balances the change to the matrix against element growth.
SMALLEST_PIVOT = 1e-8

#: Single precision saves a third of the time to factorise and to solve, but doubles the solves.
#: That pays from this many flops for each entry of the factor.
SINGLE_PAYS = 200

#: SuperLU's bytes for each entry of one triangular factor: two factors, indices, and room to grow.
SUPERLU_BYTES = 30


class Factorisation(Method):
    """A method whose `solve` applies factors."""

    solve: Operator

    def correction(self, residual: np.ndarray, reduction: float, rounding: float = 0) -> np.ndarray:
        return self.solve(residual)


class Analysis:
    """The ordering and the supernodes of a pattern, kept while the pattern stays the same."""

    def __init__(self) -> None:
        self._pattern: tuple[np.ndarray, ...] = ()

    def of(self, A: csc_array, symmetric: bool) -> rslab.LdltSymbolic | rslab.LuSymbolic:
        pattern = np.array(symmetric), A.indptr, A.indices
        if not (self._pattern and all(map(np.array_equal, pattern, self._pattern))):
            self._pattern, found = (), [_analysed(A, symmetric, ordering="amf")]
            # Nested dissection takes as long as this many flops, and saves over half of them in 3D.
            if found[0][0] > 70_000 * A.nnz:
                found.append(_analysed(A, symmetric, ordering="metis", nd_fm_passes=3))
            self.flops, self._symbolic = min(found, key=lambda pair: pair[0])
            self._pattern = pattern
        return self._symbolic


def _analysed(
    A: csc_array, symmetric: bool, **options: str | int
) -> tuple[float, rslab.LdltSymbolic | rslab.LuSymbolic]:
    """The flops of a factorisation, and its analysis."""
    import rslab

    # Small supernodes hold fewer zeros, which every solve would read.
    options |= {"threads": settings.num_threads, "scaling": "identity", "nemin": 8}
    options["solve_par_min_work"] = 200_000  # A solve of 0.4 ms repays waking a second thread.
    if not symmetric:  # Matching rows to columns would spoil the symmetric pattern.
        options["matching"] = False
    symbolic = rslab.analyze(A, "ldlt" if symmetric else "lu", **options)
    return symbolic.estimate_memory()["factor_flops"], symbolic


class Supernodal(Factorisation):
    """rslab's LDLᵀ or LU. With `single`, in float32 if that is worth more steps of refinement."""

    def __init__(self, system: System, analysis: Analysis, single: bool = False) -> None:
        symmetric = system.is_symmetric
        if system.is_complex:  # The real matrix is symmetric if this one is Hermitian.
            A = system.complex_matrix()
            x = system.noise()[::2]
            symmetric = norm((A @ x - x @ A).view(float)) < 1e-12 * norm(system.noise_product)
        self.name, self.is_single = "ldlt" if symmetric else "lu", single
        self._dtype = complex if system.is_complex else float
        # Both exchange pivots only inside a supernode, which is not enough for the zeros of an LU.
        if not system.is_complex:
            A = system.matrix if symmetric else _with_shifted_pivots(system)
        elif not symmetric:
            A = _shifted(A, A.diagonal(), system, step=2)
        A = A.tocsc()
        is_saddle = system.is_bordered or any(block.is_multiplier for block in system.blocks)
        with _in_rslab():
            symbolic = analysis.of(A, symmetric)
            is_quicker = analysis.flops > SINGLE_PAYS * symbolic.factor_nnz
            # The shifted pivots of an LU make its entries grow by more than float32 can bear.
            if single and (not is_quicker or is_saddle and not symmetric):
                raise Stalled("single precision does not pay")
            dtype = ("complex64" if system.is_complex else "float32") if single else None
            floor = 1e-6 if single else SMALLEST_PIVOT if is_saddle else 1e-15
            # The exact plan takes time, so it is made only where a generous bound does not fit.
            if not memory.fits(needed := 50 * (1 + system.is_complex) * symbolic.factor_nnz):
                needed = symbolic.memory_plan(factor_dtype=dtype)["peak_bytes"]
        memory.check_fits(needed, system.size)
        with _in_rslab():
            self._factors = symbolic.factor(A, factor_dtype=dtype, preconditioner=floor)

    def solve(self, b: np.ndarray) -> np.ndarray:
        with _in_rslab():
            return self._factors.solve(np.ascontiguousarray(b).view(self._dtype)).view(float)


#: Not empty in a process whose parent had loaded rslab, which would wait for its threads for ever.
_orphaned: set[str] = set()
after_fork(lambda: _orphaned.update({"rslab"} & sys.modules.keys()))


@contextmanager
def _in_rslab() -> Iterator[None]:
    """Leave it to the next method if rslab is missing or fails. A Rust panic is no `Exception`."""
    if _orphaned:
        raise Stalled("rslab's threads stayed behind when this process was forked")
    dismiss()
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise Stalled(str(error)) from error


class StaticLU(Factorisation):
    """SuperLU with pivots on the diagonal, in minimum degree order.

    Finite element matrices have a symmetric pattern, and this order fills in a third as much as
    one that leaves room for row exchanges. A single exchange can ruin it, so zero pivots are
    shifted instead, which makes a saddle point quasi-definite. Refinement undoes the shift.
    """

    name = "superlu"

    def __init__(self, system: System) -> None:
        memory.check_fits(SUPERLU_BYTES * system.fill, system.size)
        matrix, n = _with_shifted_pivots(system), system.num_sparse
        if system.is_bordered and n:
            self.solve = _bordered(matrix, n)
        else:
            self.solve = _static_lu(matrix).solve


def _bordered(A: csr_array, n: int) -> Operator:
    """Eliminate the dense unknowns from `n` on last: minimum degree takes quadratic time on them.

    The sparse part K may be singular by itself. So a spring holds it where each dense column is
    largest, and the springs' forces join the dense unknowns: K x = (K + E Eᵀ) x - E f, f = Eᵀ x.
    """
    columns, rows = A[:n, n:].toarray(), A[n:, :n].toarray()
    held = np.unique(np.abs(columns).argmax(axis=0))
    E, signs = np.zeros((n, len(held))), np.where(A.diagonal()[held] < 0, -1.0, 1.0)
    E[held, range(len(held))] = 1
    solve = _static_lu(A[:n, :n] + sparse.diags_array(E @ signs)).solve
    solved, rows = solve(np.c_[columns, -E * signs]), np.r_[rows, E.T]
    corner = sparse.block_diag([A[n:, n:], -sparse.eye_array(len(held))]).toarray()
    last = _superlu(csr_array(corner - rows @ solved), permc_spec="NATURAL").solve

    def apply(b: np.ndarray) -> np.ndarray:
        x = solve(b[:n])
        dense = last(np.r_[b[n:], np.zeros(len(held))] - np.einsum("ij,j", rows, x))
        return np.r_[x - np.einsum("ij,j", solved, dense), dense[: len(b) - n]]

    return apply


class PivotedLU(Factorisation):
    """SuperLU with partial pivoting: slower, and stable for every matrix."""

    name = "superlu"

    def __init__(self, system: System) -> None:
        memory.check_fits(3 * SUPERLU_BYTES * system.fill, system.size)
        self.solve = _superlu(system.matrix, permc_spec="COLAMD").solve


class Pardiso(Factorisation):
    """Intel's threaded factorisation, from the optional package pypardiso."""

    name = "pardiso"

    def __init__(self, system: System) -> None:
        wrapper = require("pypardiso.pardiso_wrapper", "pardiso")
        memory.check_fits(16 * system.fill, system.size)
        matrix, solver = _with_shifted_pivots(system).sorted_indices(), copy.copy(_unused_pardiso())
        # Making a solver searches the disk for its library. A copy needs only state of its own.
        state = vars(solver)
        state.update({name: x.copy() for name, x in state.items() if isinstance(x, np.ndarray)})
        weakref.finalize(self, solver.free_memory, everything=True)
        try:
            solver.factorize(matrix)
        except wrapper.PyPardisoError as error:
            raise Stalled(str(error)) from error
        self._solver, self._matrix = solver, matrix

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._solver.solve(self._matrix, b)


@functools.cache
def _unused_pardiso() -> PyPardisoSolver:
    return require("pypardiso.pardiso_wrapper", "pardiso").PyPardisoSolver()


@functools.cache
def has_pardiso() -> bool:
    if importlib.util.find_spec("pypardiso") is None:
        return False
    try:
        import pypardiso  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def coarse_solver(A: csr_array | bsr_array, shift: float) -> Operator:
    """Solve with the last level of multigrid, for columns. `shift` lifts it off its null space."""
    diagonal = np.abs(A.diagonal())
    shifts = np.where(diagonal > 0, shift * diagonal, diagonal.max() or 1.0)
    A = (A + sparse.diags_array(shifts)).tocsr()
    if A.shape[0] > 2000:  # Only a level that must resolve waves is this large.
        with suppress(Stalled), _in_rslab():
            matrix = A.tocsc()
            symbolic = Analysis().of(matrix, symmetric=abs(A - A.T).max() < 1e-12)
            if memory.fits(symbolic.memory_plan()["peak_bytes"]):
                factors = symbolic.factor(matrix, preconditioner=SMALLEST_PIVOT)
                return _in_rslab()(factors.solve_many)
        if not memory.fits(SUPERLU_BYTES * 5 * A.shape[0] ** (4 / 3)):
            raise Stalled("the level that resolves its waves does not fit in memory")
    return _static_lu(A).solve


def _with_shifted_pivots(system: System) -> csr_array:
    return _shifted(system.matrix, system.diagonal, system)


def _shifted(A: csr_array, diagonal: np.ndarray, system: System, step: int = 1) -> csr_array:
    """`A` has one unknown for each `step` of the system's."""
    is_small = np.abs(diagonal) < SMALLEST_PIVOT
    is_small[system.num_sparse // step :] = False
    if not is_small.any():
        return A
    # The other pivots move a little too, since their block may be singular by itself.
    shift = np.where(is_small, 2 * SMALLEST_PIVOT, 1e-14)
    shift[system.scaling.is_multiplier[system.free[::step]]] *= -1
    return A + sparse.diags_array(shift, format="csr")


def _static_lu(matrix: csr_array) -> SuperLU:
    return _superlu(
        matrix,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=8,
        options={"SymmetricMode": True, "Equil": False},
    )


def _superlu(matrix: csr_array, **options: object) -> SuperLU:
    from scipy.sparse.linalg import splu

    # If the matrix is exactly singular, the factors of a neighbour lead to its null space.
    for shift in (0, 1e-11):
        shifted = matrix + shift * sparse.eye_array(matrix.shape[0]) if shift else matrix
        try:
            return splu(shifted.tocsc(), **options)
        except (MemoryError, RuntimeError) as error:
            if "singular" not in str(error):
                raise memory.too_large(matrix.shape[0]) from error
    raise Stalled("the matrix is singular")
