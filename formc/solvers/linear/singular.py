"""Look for the usual null vectors, and say what a null vector looks like."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from formc.errors import SingularError
from formc.solvers.linear.driver import NULL
from formc.solvers.sparse.vectors import dot, norm

if TYPE_CHECKING:
    from formc.solvers.linear.layout import Block
    from formc.solvers.linear.system import System


def check_pattern(system: System) -> None:
    """Raise if a row or a column is empty."""
    is_empty = np.logical_or(*_empty_rows_and_columns(system))
    if is_empty.any():
        raise singular_error(system, is_empty.astype(float))


def _empty_rows_and_columns(system: System) -> tuple[np.ndarray, np.ndarray]:
    return np.diff(system.matrix.indptr) == 0, system.noise_transposed == 0


def check_modes(system: System) -> None:
    """Raise if constants or rigid motions of a field are null vectors. This solves nothing."""
    for block in system.blocks:
        if not block.modes.size or _are_felt(system, block):
            continue
        if not (modes := _modes(block)).size:
            continue
        vectors = np.zeros((modes.shape[1], system.size))
        vectors[:, block.dofs] = modes.T
        products = np.array([system.apply(vector) for vector in vectors])
        _, gains, combinations = np.linalg.svd(products.T, full_matrices=False)
        if gains[-1] < 4 * NULL:
            raise singular_error(system, combinations[-1] @ vectors)


def _are_felt(system: System, block: Block) -> bool:
    """Whether a sample of the equations is enough to clear all combinations of a field's modes."""
    z, products = np.zeros(system.size), []
    samples = [
        system.sample(other.dofs, on_rim)[1].scipy()
        for other in system.blocks
        for on_rim in (False, True)
    ]
    for mode in block.modes:
        z[block.dofs] = mode
        products.append(np.concatenate([equations @ z for equations in samples]))
    # Squaring loses half of the digits.
    squares = np.linalg.eigvalsh(np.einsum("in,jn", products, products))
    return squares[0] > max(1e-12 * squares[-1], 1e-24)


def singular_error(system: System, null_vector: np.ndarray) -> SingularError:
    block = max(system.blocks, key=lambda block: norm(null_vector[block.dofs]))
    diagnosis = _diagnosis(system, block, null_vector[block.dofs])
    return SingularError(f"The system is singular: {diagnosis}")


def _diagnosis(system: System, block: Block, z: np.ndarray) -> str:
    field, name = block.field, block.field.name
    if field.is_global:
        return (
            f"{name} is not determined. It looks like a constraint that is given twice, or one "
            "whose multiplier is missing from the form."
        )
    modes = _modes(block)
    is_mode = _is_combination(z, modes)
    empty, unused = (mask[block.dofs].sum() for mask in _empty_rows_and_columns(system))
    if block.is_multiplier and is_mode:
        return (
            f"{name} is determined only up to a constant. It looks like the pressure of an "
            "enclosed flow. Add ZeroMean on its space to bcs, as in ZeroMean(W.sub(1)), or leave "
            "part of the boundary open."
        )
    if block.is_multiplier:
        return (
            f"{name} has spurious modes that the other fields do not feel. It looks like a pair "
            "of spaces that fails the inf-sup condition, such as P1-P1 for Stokes flow. Use a "
            "stable pair such as Taylor-Hood (P2-P1), or add pressure stabilisation. A stable "
            "pair can fail too on a very coarse mesh."
        )
    if unused > empty:
        return (
            f"{unused} of the {len(z)} unknowns of {name} appear in no equation. The form leaves "
            "out a trial function, or a coefficient vanishes. Add the missing term."
        )
    if empty:
        return (
            f"{empty} of the {len(z)} equations for {name} are empty. The form leaves out a test "
            "function or some cells, or a coefficient vanishes there. Add the missing term, or "
            "fix those unknowns with a DirichletBC."
        )
    if is_mode and _is_elastic(system, block):
        return (
            f"{name} is determined only up to a rigid motion. It looks like a floating elastic "
            "body. Add a DirichletBC that stops every translation and rotation."
        )
    if is_mode:
        return (
            f"{name} is determined only up to a constant. It looks like a pure Neumann problem. "
            "Add a DirichletBC, a Robin or reaction term, or ZeroMean to bcs."
        )
    moves = np.abs(z) > 1e-6 * np.abs(z).max()
    if not moves.all() and _is_combination(z[moves], modes[moves]):
        return (
            f"{name} floats on a part of the mesh that holds {np.count_nonzero(moves)} of its "
            "unknowns. It looks like a piece that is not joined to the rest. Merge duplicate "
            "vertices, or give each piece its own DirichletBC."
        )
    return (
        f"the form does not determine {name}, at least not in double precision. Look for a "
        "missing boundary condition or term (a mass term beside curl-curl or div-div, facet "
        "terms for DG), pieces of the mesh that are not joined, a coefficient that vanishes, a "
        "resonance, or a quadrature degree that is too low."
    )


def _is_elastic(system: System, block: Block) -> bool:
    """Whether the field is a vector whose components act on each other, and not as Re and Im."""
    if block.field.block_size != system.dim or len(block.components) < 2 or system.is_complex:
        return False
    first, second, *_ = block.components
    return bool(system.matrix[first][:, second].nnz)


def _modes(block: Block) -> np.ndarray:
    """Orthonormal columns that span the modes of a field."""
    basis: list[np.ndarray] = []
    for mode in block.modes.copy():
        size = norm(mode)
        for other in basis * 2:  # Gram-Schmidt, twice
            mode -= dot(mode, other) * other
        if (rest := norm(mode)) > 1e-12 * size:
            basis.append(mode / rest)
    return np.reshape(basis, (-1, len(block.kept))).T


def _is_combination(z: np.ndarray, modes: np.ndarray) -> bool:
    if not modes.size:
        return False
    return norm(z - modes @ np.linalg.lstsq(modes, z)[0]) < 1e-3 * norm(z)
