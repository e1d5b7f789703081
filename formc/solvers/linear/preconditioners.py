"""Preconditioners for the scaled matrix of a `System`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from formc.errors import SolverError
from formc.solvers.linear.method import Operator, Stalled
from formc.solvers.linear.multigrid import multigrid, relaxation
from formc.solvers.linear.scaling import scaled
from formc.solvers.linear.system import Block, System


def preconditioner(
    system: System, name: str | Callable[..., Any], omega: float, symmetric: bool
) -> Operator:
    """Build a preconditioner. With `symmetric`, one that CG and MINRES can use."""
    if callable(name):
        return _from_user(system, name)
    if name == "none" or not system.num_sparse:
        return np.copy
    if name in ("amg", "block"):
        inner = _by_field(system, symmetric)
    else:
        inner = _algebraic(system.part(slice(0, system.num_sparse)), name, omega, symmetric)
    return _with_border(system, inner) if system.is_bordered else inner


def _algebraic(A: csr_array, name: str, omega: float, symmetric: bool) -> Operator:
    if name == "ilu":
        return _incomplete_lu(A, symmetric)
    diagonal = A.diagonal()
    if not diagonal.all():
        raise Stalled("the diagonal has zeros; a saddle point needs the 'block' preconditioner")
    if name == "jacobi":
        return lambda r: r / diagonal
    if name == "sor":  # Up to a factor, that is Gauss-Seidel with the diagonal over omega.
        A = A + sparse.diags_array((1 / omega - 1) * diagonal)
    return relaxation(A)


def _incomplete_lu(A: csr_array, symmetric: bool) -> Operator:
    from scipy.sparse.linalg import spilu

    try:
        factors = spilu(
            A.tocsc(),
            drop_tol=1e-2,
            fill_factor=10,
            drop_rule="basic",
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise Stalled("the incomplete factorisation met a zero pivot") from error
    if symmetric:
        return lambda r: (factors.solve(r) + factors.solve(r, "T")) / 2
    return factors.solve


def _by_field(system: System, symmetric: bool) -> Operator:
    """Block diagonal if symmetric. Otherwise block triangular, with the multipliers first."""
    blocks = sorted(system.sparse_blocks, key=lambda block: not block.is_multiplier)
    inverses = [
        (_schur if b.is_multiplier else _elliptic)(system, b, system.part(b.dofs)) for b in blocks
    ]
    if len(blocks) == 1:
        return inverses[0]
    if symmetric:
        columns = [None] * len(blocks)
    else:
        columns = [system.matrix[: system.num_sparse, b.dofs] for b in blocks[:-1]] + [None]

    def apply(r: np.ndarray) -> np.ndarray:
        z = np.empty_like(r)
        for block, inverse, column in zip(blocks, inverses, columns):
            z[block.dofs] = inverse(r[block.dofs])
            if block.is_multiplier and not symmetric:
                z[block.dofs] *= -1  # The Schur complement is negative.
            if column is not None:
                r = r - column @ z[block.dofs]
        return z

    return apply


def _elliptic(system: System, block: Block, A: csr_array) -> Operator:
    return _multigrid(system, block, A) if block.field.nodal else relaxation(A)


def _multigrid(system: System, block: Block, A: csr_array) -> Operator:
    units, may_float = system.columns[block.dofs], system.is_bordered or block.is_multiplier
    return multigrid(A, block.field, block.kept, units, system.dim, may_float)


def _schur(system: System, block: Block, corner: csr_array) -> Operator:
    """Approximate the inverse of `B A^-1 B^T - corner`, after Cahouet and Chabard.

    The viscous part of `A` makes it a mass matrix. A part without derivatives, from a time step
    or from Darcy's law, makes it a Laplacian. The two inverses add up.
    """
    primal = max(system.sparse_blocks, key=lambda b: (not b.is_multiplier, len(b.kept)))
    share = system.reaction_share(primal)
    B, C = system.matrix[block.dofs, primal.dofs], -corner
    mass = _weighted_mass(system, block, primal, B)
    if C.trace() > mass.trace():  # The field diffuses by itself, as in a porous solid.
        viscous = _elliptic(system, block, mass + C)
    else:
        viscous = relaxation(mass + C, sweeps=2)
    if share < len(block.kept) ** (-2 / system.dim):
        return viscous
    left = scaled(B, None, 1 / (share * system.matrix.diagonal()[primal.dofs]))
    reactive = _multigrid(system, block, left @ system.matrix[primal.dofs, block.dofs] + C)
    return (lambda r: viscous(r) + reactive(r)) if primal.field.nodal else reactive


def _weighted_mass(system: System, block: Block, primal: Block, B: csr_array) -> csr_array:
    """The mass matrix over the local viscosity, which is the ratio of `A` to a Laplacian."""
    squares = B.power(2)
    diagonal = squares @ (1 / system.matrix.diagonal()[primal.dofs])
    if not (block.field.mass and primal.field.laplacian and diagonal.all()):
        return sparse.diags_array(np.where(diagonal > 0, diagonal, 1.0), format="csr")
    mass = block.field.mass()[block.kept][:, block.kept]
    laplacian = primal.field.laplacian()[primal.kept] * system.columns[primal.dofs] ** 2
    weights = system.columns[block.dofs] * np.sqrt(diagonal / (squares @ (1 / laplacian)))
    weights *= np.sqrt(np.median(diagonal / (weights**2 * mass.diagonal())))
    return scaled(mass, weights, weights)


def _with_border(system: System, inner: Operator) -> Operator:
    """Extend a preconditioner to the global unknowns by their small Schur complement."""
    n, A = system.num_sparse, system.matrix
    solved = np.column_stack([inner(column) for column in A[:n, n:].T.toarray(order="C")])
    schur = A[n:, :n] @ solved - A[n:, n:].toarray()
    _, values, vectors = np.linalg.svd(schur)
    inverse = vectors.T / np.where(values > 0, values, 1.0) @ vectors
    return lambda r: np.concatenate([inner(r[:n]), inverse @ r[n:]])


def _from_user(system: System, build: Callable[..., Any]) -> Operator:
    inverse = build(system.original())
    if not (callable(inverse) or hasattr(inverse, "__matmul__")):
        raise SolverError(
            f"The preconditioner function returned {type(inverse).__name__}. Given the matrix, it "
            "must return a LinearOperator, a matrix or a function r -> z."
        )

    def apply(r: np.ndarray) -> np.ndarray:
        full = np.zeros(system.full_size)
        full[system.free] = r / system.rows
        z = inverse(full) if callable(inverse) else inverse @ full
        return checked_vector(z, system.full_size, "preconditioner")[system.free] / system.columns

    return apply


def checked_vector(x: Any, size: int, source: str) -> np.ndarray:
    """What a user's function returned, as a vector of floats."""
    if not (isinstance(x, np.ndarray) and x.shape == (size,) and x.dtype.kind in "fiu"):
        found = f"{x.dtype} of shape {x.shape}" if isinstance(x, np.ndarray) else type(x).__name__
        raise SolverError(
            f"The {source} function returned {found}. It must return just the vector: a real "
            f"NumPy array of shape ({size},)."
        )
    return x.astype(float, copy=False)
