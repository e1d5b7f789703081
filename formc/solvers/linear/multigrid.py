"""Multigrid: from a field to its simpler subspaces, then to coarser meshes, then by aggregation.

A nodal field steps down to P1 on the same mesh. H(curl) and H(div) step to vectors of P1 functions
and to the potentials of the fields that their derivative does not feel (Hiptmair and Xu, 2007).
P1 steps down to the meshes that it was refined from, for as long as they suit the matrix. Every
coarse matrix is a Galerkin product.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from formc.codegen.loops import run
from formc.solvers.linear.aggregation import aggregation
from formc.solvers.linear.direct import coarse_solver
from formc.solvers.linear.method import Operator
from formc.solvers.linear.refinement import interpolates_well
from formc.solvers.linear.unknowns import Field
from formc.solvers.sparse.blocks import Array, Blocks, Product
from formc.solvers.sparse.packing import Packed, grouped
from formc.solvers.sparse.parts import Selection
from formc.solvers.sparse.sweeps import Sweeps
from formc.solvers.sparse.triple import triple_product
from formc.solvers.sparse.vectors import update

#: A level of this size is factorised: that costs no more than one more level would.
COARSEST = 600

#: By dimension, the least coupling that may join two nodes in an aggregate. Nodes in 3D have more
#: neighbours, each of which matters less.
STRENGTH = {1: 0.08, 2: 0.08, 3: 0.02}

#: A row of -Δ - k² sums to about -(kh)²/6 of its diagonal. A level needs eight nodes to the
#: wavelength, which is -0.1, and aggregation triples h.
LAST_WAVE_LEVEL = -0.1 / 9


@dataclass(frozen=True)
class _Plan:
    """What all levels share."""

    dim: int
    #: The matrix may be singular, since something outside it holds the field.
    may_float: bool
    #: Otherwise it has advection, which on coarser meshes would make the sweeps diverge.
    is_symmetric: bool
    #: The matrix acts alike on this many interleaved components, and is stored for one.
    copies: int
    #: Rounding the matrices of a cycle to float32 changes it by 1e-7 of the root of the condition
    #: number. H(curl) and H(div) need float64, as they rest on an exact kernel.
    dtype: type


def multigrid(
    A: csr_array | Packed,
    field: Field,
    is_symmetric: bool,
    kept: np.ndarray,
    units: np.ndarray,
    dim: int,
    may_float: bool,
) -> Operator:
    """A symmetric V-cycle for `A`, whose unknowns are those `kept` of a field, over `units`.

    With `may_float`, a constraint outside `A` may be all that holds the field.
    """
    size = field.block_size
    nodes, slots = kept, np.arange(len(kept))
    if size > 1:
        is_first = np.diff(kept // size, prepend=-1) != 0
        nodes, slots = kept[is_first] // size, (np.cumsum(is_first) - 1) * size + kept % size
    # A constant in scaled unknowns. Nodes are kept whole, with a zero where a component is fixed.
    ones = np.zeros((len(nodes), size))
    ones.ravel()[slots] = 1 / units
    blocks, copies = A if isinstance(A, Packed) else (_padded(A, slots, ones.shape), 1)
    plan = _Plan(dim, may_float, is_symmetric, copies, np.float32 if field.nodal else np.float64)
    cycle = _for_field(blocks, field, nodes, np.ascontiguousarray(ones[:, ::copies]), plan)
    return (
        cycle
        if ones.size == len(kept)
        else lambda b: cycle(np.bincount(slots, b, ones.size))[slots]
    )


def _padded(A: csr_array, slots: np.ndarray, shape: tuple[int, ...]) -> Blocks:
    """`A` by whole nodes, with its unknowns in these `slots`."""
    size = shape[0] * shape[1]
    if size > len(slots):
        indptr = np.zeros(size + 1, np.int32)
        indptr[slots + 1] = np.diff(A.indptr)
        indices = slots.astype(np.int32).take(A.indices)
        A = csr_array((A.data, indices, np.cumsum(indptr, out=indptr)), (size, size))
    return grouped(A, shape[1], shape[1])


def _for_field(
    A: Blocks, field: Field, nodes: np.ndarray, ones: np.ndarray, plan: _Plan, sweeps: int = 1
) -> Operator:
    """The cycle for the matrix of these `nodes` of a field."""
    subspaces, smoother = field.subspaces() if field.subspaces else [], None
    if field.history and plan.is_symmetric and not _is_last(A, ones * np.eye(1, ones.shape[1])):
        (last, *earlier), smoother = field.history, Sweeps(A, plan.copies, plan.dtype)
        if interpolates_well(last, A, smoother, nodes, ones, plan.copies):
            subspaces = [(Blocks.of(last), replace(field, history=tuple(earlier)))]
    if field.nodal and not subspaces:
        del smoother  # It would add to the peak of memory.
        modes = ones[:, :, None]
        if ones.shape[1] > 1:
            assert field.modes
            motions = field.modes()
            modes = modes * motions.reshape(-1, ones.shape[1], motions.shape[1])[nodes]
        return _by_aggregation(A, modes, STRENGTH[plan.dim], plan, sweeps)
    corrections = []
    for P, subspace in subspaces:
        if ones.shape[1] > 1:
            P = P.with_data(P.data * np.eye(ones.shape[1]))
        P, coarse_nodes, coarse_ones = _restricted(P, nodes, ones)
        if P.width:
            R = P.transposed()
            # A potential is determined only up to a constant.
            below = plan if field.nodal else replace(plan, may_float=True)
            coarse = _galerkin(R, A, P)
            cycle = _for_field(
                coarse,
                subspace,
                coarse_nodes,
                coarse_ones,
                below,
                1 + field.nodal,
            )
            if subspace.nodal and not field.nodal:
                cycle = _twice(coarse, cycle, plan)
            corrections.append(_Correction(P, R, cycle, plan))
    return _Level(smoother or Sweeps(A, plan.copies, plan.dtype), corrections, sweeps)


def _by_aggregation(
    A: Blocks, modes: np.ndarray, strength: float, plan: _Plan, sweeps: int
) -> Operator:
    if _is_last(A, modes[:, :, 0]):
        solve = coarse_solver(A.scipy(), 1e-6 if plan.may_float else 1e-12)
        return lambda b: solve(b.reshape(-1, plan.copies)).ravel()
    P, modes = aggregation(A, modes, strength)
    if not P.width:  # No node is tied to another, so sweeps are enough.
        return _Level(Sweeps(A, plan.copies, plan.dtype), [], sweeps)
    R = P.transposed()
    # Sweeps are cheap on the coarse levels, and a second one keeps the iteration count flat.
    coarse = _galerkin(R, A, P)
    cycle = _by_aggregation(coarse, modes, strength / 2, plan, 2)
    if sweeps > 1:
        cycle = _twice(coarse, cycle, plan)
    return _Level(Sweeps(A, plan.copies, plan.dtype), [_Correction(P, R, cycle, plan)], sweeps)


def _is_last(A: Blocks, constant: np.ndarray) -> bool:
    return A.shape[0] <= COARSEST or _row_sum(A, constant.ravel()) < LAST_WAVE_LEVEL


def _twice(A: Blocks, cycle: Operator, plan: _Plan) -> Operator:
    """Two cycles in a row, so that the errors of many levels do not add up. That makes a W."""
    if not isinstance(cycle, _Level):  # It is exact.
        return cycle
    product = Product(A, plan.copies, plan.dtype)

    def apply(b: np.ndarray) -> np.ndarray:
        x = cycle(b)
        update(1, x, 1, cycle(product(x, b, -1.0)))
        return x

    return apply


def _row_sum(A: Blocks, constant: np.ndarray) -> float:
    """The typical sum of a row, over its diagonal."""
    nodes = np.arange(0, A.height, 1 + A.height // 1000 | 1)
    sums = A.take(nodes).scipy() @ constant
    diagonal = (A.diagonal[nodes] * constant.reshape(A.height, -1)[nodes]).ravel()
    ratios = sums[diagonal != 0] / diagonal[diagonal != 0]
    return float(np.median(ratios)) if len(ratios) else 0.0


class _Correction:
    """Restrict a residual, solve for it on a coarser level, and add the prolongation to x."""

    def __init__(self, P: Blocks, R: Blocks, cycle: Operator, plan: _Plan) -> None:
        self._prolong, self._restrict = (Product(M, plan.copies, plan.dtype) for M in (P, R))
        self._cycle = cycle

    def __call__(self, x: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return self._prolong(self._cycle(self._restrict(residual)), x, in_place=True)


class _Level:
    """Sweep forwards, correct, and sweep back."""

    def __init__(self, smoother: Sweeps, corrections: list[_Correction], sweeps: int) -> None:
        self._smoother, self._corrections, self._sweeps = smoother, corrections, sweeps

    def __call__(self, b: np.ndarray) -> np.ndarray:
        x, residual = self._smoother.forward(b, self._sweeps)
        for correction in self._corrections:
            x = correction(x, residual)
        for _ in range(self._sweeps):
            x = self._smoother.sweep(b, x, forward=False)
        return x


def _galerkin(R: Blocks, A: Blocks, P: Blocks) -> Blocks:
    """The coarse matrix. An unknown that moves a whole loose piece is held, as it has no pivot."""
    coarse = triple_product(R, A, P)
    uncancelled = Product(R.with_data(R.data**2))(A.diagonal.ravel())
    is_loose = np.abs(coarse.diagonal.ravel()) < 1e-14 * uncancelled
    if not is_loose.any():
        return coarse
    size = coarse.data.shape[1]
    springs = (is_loose * uncancelled).reshape(-1, size, 1) * np.eye(size)
    return Blocks.of(coarse.scipy() + Blocks.on_diagonal(springs).scipy())


def _restricted(
    P: Blocks, nodes: np.ndarray, ones: np.ndarray
) -> tuple[Blocks, np.ndarray, np.ndarray]:
    """`P` between scaled unknowns, with the coarse `nodes` and `ones`.

    Coarse unknowns that touch a fixed one are left out. The others get columns of unit length,
    and come in the order of the fine ones.
    """
    _, R, C = P.data.shape
    ones = ones / np.abs(ones).max()  # Its square might overflow.
    place = np.full(P.height, len(nodes), np.int32)
    place[nodes] = np.arange(len(nodes), dtype=np.int32)
    sums, first = np.zeros((P.width, C, 3)), np.full(P.width, len(nodes), np.int32)
    padded = np.concatenate([ones, np.zeros((1, R))])
    run(_survey_columns, [0, P.height], *P.arrays, place, padded, sums, first, R=R, C=C)
    lengths = np.sqrt(sums[..., 0]) * (sums[..., 1] <= 1e-9 * sums[..., 2])
    used = np.flatnonzero(lengths.any(axis=1))
    coarse_nodes = np.sort(first[used].astype(np.int64) << 32 | used) & 0xFFFFFFFF
    lengths = lengths.take(coarse_nodes, axis=0)
    inverse = np.divide(1, lengths, np.zeros_like(lengths), where=lengths > 0)
    P = Selection((P.height, P.width), nodes, coarse_nodes).of(P, ones, inverse)
    return P, coarse_nodes, lengths


def _survey_columns(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, place: Array, ones: Array,
    sums: Array, first: Array, *, R: int, C: int,
) -> None:  # fmt: skip
    """Each column's scaled squares, its sizes in fixed rows and in all, and its first row."""
    for i in range(start, stop):
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            first[j] = place[i] if place[i] < first[j] else first[j]
            for p in range(R):
                one = ones[place[i] * R + p]
                for q in range(C):
                    size = abs(data[(k * R + p) * C + q])
                    sums[(j * C + q) * 3] += size * one * size * one
                    sums[(j * C + q) * 3 + 1] += size * (one == 0)
                    sums[(j * C + q) * 3 + 2] += size
