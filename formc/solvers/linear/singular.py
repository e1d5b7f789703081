"""Detect a singular matrix, whatever the right-hand side, and say what it looks like."""

import numpy as np

from formc.errors import SingularError
from formc.solvers.linear.method import Method, Stalled
from formc.solvers.linear.system import EPS, Block, System, norm

#: A vector that the scaled matrix shrinks by this factor is a null vector, up to rounding.
NULL = 8 * EPS


def probe(system: System, method: Method) -> float:
    """Check that `method` recovers a random vector from its product with the matrix.

    It cannot recover a component in the null space, which is standard normal. So the error turns
    into a null vector, or it vanishes: for a singular matrix, the chance of that is below `target`.
    Returns an upper bound on the smallest singular value.
    """
    if not method.is_direct:
        check_modes(system)
    error = system.noise()
    size, target = norm(error), 1e-6 if method.is_direct else 1e-3
    product, gain = system.matrix @ error, np.inf
    method.restart()
    for _ in range(20):
        try:
            error = error - method.recover(error, product, target)
        except Stalled as reason:
            z = reason.vector
            if z is None or not shrinks(system, z, 1e-6):
                raise
            error = z * (size / norm(z))  # The method broke down next to a null vector.
        previous_size, previous_gain, size = size, gain, norm(error)
        if size < target:
            break
        if not np.isfinite(size):
            raise Stalled("it overflowed")
        product = system.matrix @ error
        gain = min(gain, norm(product) / size)
        if gain < NULL:
            raise singular_error(system, error)
        if size > 0.5 * previous_size and gain > 0.5 * previous_gain:
            break
    if size >= target:
        raise Stalled("it does not reduce every error", error)
    if method.is_direct and size:
        # Lucky rounding can recover even a null vector. It cannot hide its growth under inversion.
        error = method.correction(error / size, 0.0)
        gain = min(gain, 1 / norm(error))
        if gain < NULL:
            raise singular_error(system, error)
    return gain


def shrinks(system: System, z: np.ndarray, factor: float) -> bool:
    return norm(system.matrix @ z) < factor * norm(z)


def check_pattern(system: System) -> None:
    """Raise if a row or a column is empty."""
    is_empty = np.logical_or(*_empty_rows_and_columns(system))
    if is_empty.any():
        raise singular_error(system, is_empty.astype(float))


def _empty_rows_and_columns(system: System) -> tuple[np.ndarray, np.ndarray]:
    A, is_unused = system.matrix, np.ones(system.size, bool)
    is_unused[A.indices] = False
    return np.diff(A.indptr) == 0, is_unused


def check_modes(system: System) -> None:
    """Raise if constants or rigid motions of a field are null vectors. This solves nothing."""
    for block in system.blocks:
        modes = _modes(system, block)
        if modes.size:
            vectors = np.zeros((system.size, modes.shape[1]))
            vectors[block.dofs] = modes
            _, gains, combinations = np.linalg.svd(system.matrix @ vectors, full_matrices=False)
            if gains[-1] < 4 * NULL:
                raise singular_error(system, vectors @ combinations[-1])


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
    modes = _modes(system, block)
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
    if is_mode and field.block_size == system.dim > 1:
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


def _modes(system: System, block: Block) -> np.ndarray:
    """An orthonormal basis of the field's constants and rigid motions, in scaled unknowns."""
    if block.field.modes is None:
        return np.empty((len(block.kept), 0))
    modes = block.field.modes()[block.kept] / system.columns[block.dofs, None]
    sizes = np.linalg.norm(modes, axis=0)
    return np.linalg.qr(modes[:, sizes > 0] / sizes[sizes > 0])[0]


def _is_combination(z: np.ndarray, modes: np.ndarray) -> bool:
    if not modes.size:
        return False
    return norm(z - modes @ np.linalg.lstsq(modes, z)[0]) < 1e-3 * norm(z)
