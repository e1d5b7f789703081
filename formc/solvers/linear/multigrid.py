"""A multigrid preconditioner: one step down to P1 on the same mesh, then smoothed aggregation.

Aggregation, tentative prolongation and relaxation are PyAMG's. Its driver is not used,
because it draws from NumPy's global random state, spends most of its time on block formats, and
adds two products to every cycle for residuals that a preconditioner does not need.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array, csr_matrix

from formc.solvers.linear.method import Operator
from formc.solvers.linear.scaling import scaled
from formc.solvers.linear.system import norm
from formc.solvers.linear.unknowns import Field

#: A level of this size is factorised.
COARSEST = 1500

#: By dimension, the least coupling that may join two nodes in an aggregate.
STRENGTH = {1: 0.08, 2: 0.08, 3: 0.02}


@dataclass(frozen=True)
class _Level:
    matrix: csr_array
    prolongation: csr_array
    restriction: csr_array


def multigrid(
    A: csr_array, field: Field, kept: np.ndarray, units: np.ndarray, dim: int, may_float: bool
) -> Operator:
    """A symmetric V-cycle for `A`, whose unknowns are those `kept` of a field, over `units`.

    With `may_float`, a constraint outside `A` may be all that holds the field.
    """
    levels: list[_Level] = []

    def coarsen(A: csr_array, P: csr_array) -> csr_array:
        levels.append(_Level(_csr(A), _csr(P), _csr(P.T)))
        return _galerkin(levels[-1])

    if field.coarse is not None:
        P, coarse = field.coarse()
        P, coarse_kept = _restricted(P, kept)
        if len(coarse_kept):
            A = coarsen(A, scaled(P, 1 / units, np.ones(P.shape[1])))
            field, kept, units = coarse, coarse_kept, np.ones(len(coarse_kept))

    A, modes, nodes = _csr(A), 1 / units[:, None], None
    if field.modes is not None and _couples_components(A, kept % field.block_size):
        modes, nodes = modes * field.modes()[kept], kept // field.block_size
    strength = STRENGTH[dim]
    while A.shape[0] > COARSEST:
        P, modes = _aggregation(A, modes, nodes, strength)
        A, strength = coarsen(A, P), strength / 2
        nodes = None if nodes is None else np.arange(len(modes)) // modes.shape[1]
    coarsest = _factorised(A, 1e-6 if may_float else 1e-12)
    return lambda b: _cycle(levels, coarsest, b, sweeps=1)


def relaxation(A: csr_array, sweeps: int = 1) -> Operator:
    """Forward and backward sweeps of Gauss-Seidel."""
    from pyamg.relaxation.relaxation import gauss_seidel

    A = _csr(A)

    def relax(b: np.ndarray) -> np.ndarray:
        x = np.zeros_like(b)
        gauss_seidel(A, x, b, sweeps, "forward")
        gauss_seidel(A, x, b, sweeps, "backward")
        return x

    return relax


def _cycle(levels: list[_Level], coarsest: Operator, b: np.ndarray, sweeps: int) -> np.ndarray:
    from pyamg.relaxation.relaxation import gauss_seidel

    if not levels:
        return coarsest(b)
    level, x = levels[0], np.zeros_like(b)
    gauss_seidel(level.matrix, x, b, sweeps, "forward")
    residual = level.matrix @ x
    np.subtract(b, residual, out=residual)
    # Sweeps are cheap on the coarse levels, and a second one keeps the iteration count flat.
    x += level.prolongation @ _cycle(levels[1:], coarsest, level.restriction @ residual, sweeps=2)
    gauss_seidel(level.matrix, x, b, sweeps, "backward")
    return x


def _galerkin(level: _Level) -> csr_array:
    """The coarse matrix. An unknown that moves a whole loose piece is held, as it has no pivot."""
    coarse = level.restriction @ (level.matrix @ level.prolongation)
    uncancelled = level.restriction.power(2) @ level.matrix.diagonal()
    is_loose = np.abs(coarse.diagonal()) < 1e-14 * uncancelled
    return _csr(coarse + sparse.diags_array(is_loose * uncancelled) if is_loose.any() else coarse)


def _restricted(P: csr_array, kept: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """Keep the coarse unknowns that touch no fixed one, in the order of the fine ones."""
    is_fixed = np.ones(P.shape[0])
    is_fixed[kept] = 0
    columns = P[kept].tocsc()
    usable = np.flatnonzero((abs(P).T @ is_fixed < 1e-9) & (np.diff(columns.indptr) > 0))
    usable = usable[np.argsort(columns.indices[columns.indptr[usable]], kind="stable")]
    return columns[:, usable].tocsr(), usable


def _aggregation(
    A: csr_array, modes: np.ndarray, nodes: np.ndarray | None, strength: float
) -> tuple[csr_array, np.ndarray]:
    """A prolongation that reproduces `modes`, and the coarse modes. `nodes` are never split."""
    from pyamg.aggregation import fit_candidates, standard_aggregation

    # PyAMG 5.2 takes sparse matrices only, not arrays.
    if nodes is None:
        # Smoothing along weak couplings would fill the coarse matrices of stretched meshes.
        A = _strong_part(A, strength, modes[:, 0])
        aggregates = standard_aggregation(csr_matrix(A))[0]
    else:
        members = _csr(csr_array((np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1))))
        sizes = csr_array((np.abs(A.data), A.indices, A.indptr), shape=A.shape)
        graph = _csr(members.T) @ (sizes @ members)
        graph = _strong_part(graph, strength, np.zeros(graph.shape[0]))
        aggregates = members @ standard_aggregation(csr_matrix(graph))[0]
    tentative, modes = fit_candidates(csr_matrix(_csr(aggregates)), modes)
    tentative = _csr(tentative)
    change = A @ tentative
    change.data *= np.repeat(_jacobi_weights(A), np.diff(change.indptr))
    return tentative - change, modes


def _strong_part(A: csr_array, strength: float, mode: np.ndarray) -> csr_array:
    """Move the weak couplings to the diagonal, so that the product with `mode` stays the same."""
    diagonal = A.diagonal()
    root = _inverse_root(diagonal)
    is_weak = np.abs(scaled(A, root, root).data) < strength
    if not is_weak.any():
        return A
    strong = A.copy()
    strong.data[is_weak] = 0
    strong.eliminate_zeros()
    lumped = np.divide(A @ mode - strong @ mode, mode, out=np.zeros(len(mode)), where=mode != 0)
    strong.setdiag(np.maximum(diagonal + lumped, diagonal / 2))
    return strong


def _inverse_root(diagonal: np.ndarray) -> np.ndarray:
    return np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(len(diagonal)), where=diagonal != 0)


def _jacobi_weights(A: csr_array) -> np.ndarray:
    """The damped inverse diagonal. A few powers underestimate the spectral radius a little."""
    root = _inverse_root(A.diagonal())
    x, radius = np.random.default_rng(0).uniform(-1, 1, len(root)), 1.0
    for _ in range(6):
        x = root * (A @ (root * x)) / radius
        radius = norm(x) or 1.0
    return 1.35 / radius * root**2


def _couples_components(A: csr_array, component: np.ndarray) -> bool:
    """Whether the operator is like elasticity, rather than a Laplacian for each component."""
    first = component == 0
    if first.all():
        return False
    y = np.abs(A @ (np.random.default_rng(0).standard_normal(len(first)) * first))
    return bool(y[~first].sum() > 0.05 * y[first].sum())


def _factorised(A: csr_array, shift: float) -> Operator:
    from scipy.sparse.linalg import splu

    diagonal = np.abs(A.diagonal())
    shifts = np.where(diagonal > 0, shift * diagonal, diagonal.max() or 1.0)
    return splu(
        (A + sparse.diags_array(shifts)).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    ).solve


def _csr(A: sparse.sparray) -> csr_array:
    """PyAMG's routines take 32-bit indices only."""
    A = csr_array(A)
    indices, indptr = (x.astype(np.int32, copy=False) for x in (A.indices, A.indptr))
    return csr_array((A.data, indices, indptr), shape=A.shape)
