"""Solve x(X) = point in given cells, by Newton's method. Off a surface, X is the foot point."""

from typing import NamedTuple

import numpy as np

from formc.mesh.geometry import EPSILON, dual_basis
from formc.mesh.mapping import Geometry
from formc.mesh.reference import Basis, centre, clamped, facet_functions, lattice

ROUNDING = 4 * EPSILON
_MAX_ITERATIONS = 20
# The error after a Newton step is about the square of that step.
_LAST_STEP = 1e-9


class Preimages(NamedTuple):
    """Arrays whose last axis is the point. They hold NaN where Newton's method failed."""

    X: np.ndarray
    # For each local facet: how far inside of it X lies, and what rounding can add to that.
    depths: np.ndarray
    errors: np.ndarray
    # From the point to the cell of a curve or surface. Otherwise zero.
    distance: np.ndarray


def preimages(
    geometry: Geometry,
    points: np.ndarray,
    cells: np.ndarray,
    noise: np.ndarray | None = None,
    start: int | np.ndarray = 0,
) -> Preimages:
    """`noise` is the uncertainty along each axis, by default that of each cell's own nodes.

    Newton's method starts at the centre for `start` = 0, at the n-th nearest of a few points of
    the cell for `start` = n, or at the rows of an array.
    """
    count, shape = len(cells), (geometry.topology.sides_per_cell, len(cells))
    result = Preimages(
        np.empty((geometry.connectivity.dim, count)),
        np.full(shape, np.inf),
        np.zeros(shape),
        np.zeros(count),
    )
    with np.errstate(all="ignore"):
        for basis, where, x in geometry.batches(cells):
            cell, offset = basis.cell, points[where].T - x[0]
            own_noise = ROUNDING * np.abs(x).max(axis=0) if noise is None else noise
            net = basis.control_points(x)
            if cell.is_simplex and basis.degree == 1:
                X, K = _linear(net[1:], offset)
            else:
                guess = (
                    _guess(basis, x, offset, start) if isinstance(start, int) else start[where].T
                )
                X, K = _newton(basis, net, offset, guess)
            offsets, slopes = facet_functions(cell)
            gradients = np.tensordot(slopes.astype(float), K, 1)
            result.X[:, where] = X
            result.depths[: len(slopes), where] = offsets[:, None] + slopes @ X
            result.errors[: len(slopes), where] = (np.abs(gradients) * own_noise).sum(axis=1)
            if geometry.is_embedded:
                gap = offset - basis.position(net, clamped(cell, X))
                result.distance[where] = np.linalg.norm(gap, axis=0)
    return result


def _linear(edges: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    K = dual_basis(edges)
    X = (K * offset).sum(axis=1)
    # Cofactors cancel in thin cells. One step of iterative refinement makes up for it.
    return X + (K * (offset - (X[:, None] * edges).sum(axis=0))).sum(axis=1), K


def _guess(basis: Basis, x: np.ndarray, offset: np.ndarray, rank: int) -> np.ndarray:
    middle = centre(basis.cell)
    if rank == 0:
        return np.repeat(middle[:, None], x.shape[2], axis=1)
    X = 0.1 * middle + 0.9 * lattice(basis.cell, basis.degree + 2) / (basis.degree + 2)
    distances = ((basis.sample(x - x[0], X) - offset) ** 2).sum(axis=1)
    return X[np.argsort(distances, axis=0)[rank - 1]].T


def _newton(
    basis: Basis, net: np.ndarray, offset: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """X, and the rows of the inverse of J there."""
    solution = np.full(guess.shape, np.nan)
    inverse = np.full((len(guess), *offset.shape), np.nan)
    todo, X, size = np.arange(guess.shape[1]), guess, np.abs(net).max(axis=0)
    for _ in range(_MAX_ITERATIONS):
        K = dual_basis(basis.tangents(net, X))
        step = (K * (offset - basis.position(net, X))).sum(axis=1)
        X = X + step
        done = (np.abs(step) <= _LAST_STEP + 4 * ROUNDING * (np.abs(K) * size).sum(axis=1)).all(
            axis=0
        )
        if done.any():
            solution[:, todo[done]], inverse[..., todo[done]] = X[:, done], K[..., done]
            if done.all():
                break
            todo, X, net, offset, size = (a[..., ~done] for a in (todo, X, net, offset, size))
    return solution, inverse
