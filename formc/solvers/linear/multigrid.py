"""A multigrid preconditioner: one step down to P1 on the same mesh, then PyAMG's levels."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from formc.solvers.linear.method import Operator
from formc.solvers.linear.unknowns import Field

#: A level of this size is factorised.
COARSEST = 1000


@dataclass(frozen=True)
class _Level:
    matrix: csr_array
    prolongation: csr_array
    restriction: csr_array
    sweeps: int = 1


def multigrid(A: csr_array, field: Field, kept: np.ndarray, dim: int) -> Operator:
    """A symmetric V-cycle for `A`, the matrix of the unknowns `kept` of a field."""
    levels = []
    if field.coarse is not None:
        P, coarse = field.coarse()
        is_fixed = np.ones(field.size)
        is_fixed[kept] = 0
        coarse_kept = np.flatnonzero(abs(P).T @ is_fixed < 1e-9)
        if len(coarse_kept):
            P = _csr(P[kept][:, coarse_kept])
            levels.append(_Level(_csr(A), P, _csr(P.T)))
            A, field, kept = levels[0].restriction @ (A @ P), coarse, coarse_kept
    A = _csr(A)
    if A.shape[0] > COARSEST:
        if field.modes is not None and _couples_components(A, kept % field.block_size):
            algebraic, A = _aggregation(A, kept, field.modes(), field.block_size)
        else:
            algebraic, A = _classical(A, dim)
        levels += algebraic
    # PyAMG's own cycle spends two more products a call on residuals that nobody reads.
    coarsest = _coarsest_solver(A)
    return lambda b: _cycle(levels, coarsest, b)


def relaxation(A: csr_array, omega: float = 1.0) -> Operator:
    """A forward and a backward sweep of SOR, which is Gauss-Seidel for `omega = 1`."""
    from pyamg.relaxation.relaxation import gauss_seidel

    A = _csr(A)

    def sweep(b: np.ndarray) -> np.ndarray:
        x = np.zeros_like(b)
        gauss_seidel(A, x, b, sweep="forward", omega=omega)
        gauss_seidel(A, x, b, sweep="backward", omega=omega)
        return x

    return sweep


def _cycle(levels: list[_Level], coarsest: Operator, b: np.ndarray) -> np.ndarray:
    from pyamg.relaxation.relaxation import gauss_seidel

    if not levels:
        return coarsest(b)
    level, x = levels[0], np.zeros_like(b)
    gauss_seidel(level.matrix, x, b, level.sweeps, "forward")
    residual = level.matrix @ x
    np.subtract(b, residual, out=residual)
    x += level.prolongation @ _cycle(levels[1:], coarsest, level.restriction @ residual)
    gauss_seidel(level.matrix, x, b, level.sweeps, "backward")
    return x


def _classical(A: csr_array, dim: int) -> tuple[list[_Level], csr_array]:
    """Ruge-Stüben coarsening, which follows jumps and anisotropy in a scalar coefficient."""
    from pyamg import ruge_stuben_solver

    hierarchy = ruge_stuben_solver(
        A,
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        # In 3D the second pass doubles the size of the coarse matrices.
        CF=("RS", {"second_pass": dim < 3}),
        interpolation="direct",
        max_coarse=COARSEST,
    )
    *fine, last = hierarchy.levels
    return [_Level(_csr(x.A), _csr(x.P), _csr(x.R)) for x in fine], _csr(last.A)


def _aggregation(
    A: csr_array, kept: np.ndarray, modes: np.ndarray, block_size: int
) -> tuple[list[_Level], csr_array]:
    """Smoothed aggregation, which keeps the rigid-body modes on every level."""
    from pyamg import smoothed_aggregation_solver

    # Aggregates are made of whole nodes, so fixed components come back as empty rows.
    embedding = _csr(sparse.eye_array(len(modes), format="csr")[:, kept])
    padded = _csr(embedding @ A @ embedding.T).tobsr((block_size, block_size))
    hierarchy = smoothed_aggregation_solver(
        padded,
        B=embedding @ modes[kept],
        # Local weights need no spectral radius, which PyAMG would estimate from random numbers.
        smooth=("jacobi", {"weighting": "local", "omega": 1.9}),
        improve_candidates=None,
        presmoother=None,
        postsmoother=None,
        max_coarse=COARSEST // modes.shape[1],
    )
    levels = []
    for index, level in enumerate(hierarchy.levels[:-1]):
        P = _csr(level.P) if index else _csr(_csr(level.P)[kept])
        levels.append(_Level(A, P, _csr(P.T), sweeps=2))
        A = _csr(hierarchy.levels[index + 1].A)
    return levels, A


def _couples_components(A: csr_array, component: np.ndarray) -> bool:
    first = component == 0
    if first.all():
        return False
    x = np.random.default_rng(0).standard_normal(len(first)) * first
    y = np.abs(A @ x)
    return bool(y[~first].sum() > 0.05 * y[first].sum())


def _coarsest_solver(A: csr_array) -> Operator:
    from scipy.sparse.linalg import splu

    if A.shape[0] > 4 * COARSEST:
        # Coarsening stops early where the diagonal dominates, and relaxation is then enough.
        return relaxation(A)
    # The shift admits a floating field, which a constraint elsewhere in the system holds.
    diagonal = np.abs(A.diagonal())
    shift = np.where(diagonal > 0, 1e-10 * diagonal, diagonal.max() or 1.0)
    return splu(
        (A + sparse.diags_array(shift)).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    ).solve


def _csr(A: sparse.sparray) -> csr_array:
    """PyAMG's routines take 32-bit indices only."""
    A = csr_array(A)
    indices, indptr = (x.astype(np.int32, copy=False) for x in (A.indices, A.indptr))
    return csr_array((A.data, indices, indptr), shape=A.shape)
