"""Preconditioners for the scaled matrix of a `System`."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from formc.errors import SolverError
from formc.solvers.linear.layout import Block
from formc.solvers.linear.method import Operator, Stalled
from formc.solvers.linear.multigrid import multigrid
from formc.solvers.linear.options import Preconditioner
from formc.solvers.linear.system import System
from formc.solvers.sparse.blocks import Blocks, Product
from formc.solvers.sparse.packing import Packed
from formc.solvers.sparse.parts import scaled
from formc.solvers.sparse.sweeps import Sweeps
from formc.solvers.sparse.triple import triple_product


def preconditioner(
    system: System, name: str | Preconditioner, omega: float, symmetric: bool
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


def splitting(system: System, name: str, omega: float) -> Operator:
    """The M⁻¹ of a stationary iteration x += M⁻¹ (b - A x)."""
    if name == "multigrid":
        if len(system.blocks) != 1:
            raise SolverError(
                "The method 'multigrid' is for one field without ZeroMean. Use it as a "
                "preconditioner instead: solver='amg'."
            )
        return _multigrid(system, system.blocks[0])
    diagonal = _checked_diagonal(system.matrix)
    if name == "jacobi":
        return lambda r: r / diagonal
    sweeps = Sweeps(Blocks.of(system.matrix), omega=omega if name == "sor" else 1, in_order=True)
    return lambda r: sweeps.sweep(r, None, forward=True)


def _algebraic(A: csr_array, name: str, omega: float, symmetric: bool) -> Operator:
    if name == "ilu":
        return _incomplete_lu(A, symmetric)
    diagonal = _checked_diagonal(A)
    if name == "jacobi":
        return lambda r: r / diagonal
    return Sweeps(Blocks.of(A), omega=omega if name == "sor" else 1).symmetric


def _checked_diagonal(A: csr_array) -> np.ndarray:
    if not (diagonal := Blocks.of(A).diagonal.ravel()).all():
        raise Stalled("the diagonal has zeros; a saddle point needs the 'block' preconditioner")
    return diagonal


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
    inverses = [(_schur if block.is_multiplier else _elliptic)(system, block) for block in blocks]
    if len(blocks) == 1:
        return inverses[0]
    later = [
        [(other.dofs, Product(*system.packed(other, block))) for other in blocks[i + 1 :]]
        if not symmetric
        else []
        for i, block in enumerate(blocks)
    ]

    def apply(r: np.ndarray) -> np.ndarray:
        z = r.copy()
        for block, inverse, couplings in zip(blocks, inverses, later):
            z[block.dofs] = inverse(z[block.dofs])
            if block.is_multiplier and not symmetric:
                z[block.dofs] *= -1  # The Schur complement is negative.
            for dofs, product in couplings:
                product(z[block.dofs], z[dofs], -1.0, in_place=True)
        return z

    return apply


def _elliptic(system: System, block: Block, A: csr_array | None = None) -> Operator:
    """Approximate the inverse of `A`, by default the field's own block."""
    if block.field.nodal or len(system.sparse_blocks) == 1 or system.needs_coarse_levels(block):
        return _multigrid(system, block, A)
    return Sweeps(Blocks.of(system.part(block.dofs) if A is None else A)).symmetric


def _multigrid(system: System, block: Block, A: csr_array | None = None) -> Operator:
    units, may_float = system.columns[block.dofs], system.is_bordered or block.is_multiplier
    matrix: csr_array | Packed | None = A
    if A is None:
        is_whole = block.node_size == block.field.block_size
        matrix = system.packed(block, block) if is_whole else system.part(block.dofs)
    return multigrid(
        matrix, block.field, system.is_symmetric, block.kept, units, system.dim, may_float
    )


def _schur(system: System, block: Block) -> Operator:
    """Approximate the inverse of `B A^-1 B^T + C`, after Cahouet and Chabard.

    The viscous part of `A` makes it a mass matrix. A part without derivatives, from a time step
    or from Darcy's law, makes it a Laplacian. The two inverses add up.
    """
    primal = max(system.sparse_blocks, key=lambda b: (not b.is_multiplier, len(b.kept)))
    share = abs(system.reaction_share(primal)) if primal.field.nodal else 1.0
    B, C = system.part(block.dofs, primal.dofs), -system.part(block.dofs)
    mass = _weighted_mass(system, block, primal, B)
    if C.trace() > mass.trace():  # The field diffuses by itself, as in a porous solid.
        viscous = _elliptic(system, block, mass + C)
    else:
        viscous = partial(Sweeps(Blocks.of(mass + C)).symmetric, count=2)
    if share < len(block.kept) ** (-2 / system.dim):
        return viscous
    inverse = Blocks.on_diagonal(1 / (share * system.diagonal[primal.dofs, None, None]))
    transpose = Blocks.of(system.part(primal.dofs, block.dofs))
    laplacian = triple_product(Blocks.of(B), inverse, transpose).scipy()
    reactive = _multigrid(system, block, laplacian + C)
    return (lambda r: viscous(r) + reactive(r)) if primal.field.nodal else reactive


def _weighted_mass(system: System, block: Block, primal: Block, B: csr_array) -> csr_array:
    """The mass matrix over the local viscosity, which is the ratio of `A` to a Laplacian."""
    squares = csr_array((B.data**2, B.indices, B.indptr), B.shape)
    diagonal = squares @ (1 / system.diagonal[primal.dofs])
    if not (block.field.mass and primal.field.laplacian and diagonal.all()):
        return sparse.diags_array(np.where(diagonal > 0, diagonal, 1.0), format="csr")
    mass = block.field.mass()[block.kept][:, block.kept]
    laplacian = primal.field.laplacian()[primal.kept] * system.columns[primal.dofs] ** 2
    weights = system.columns[block.dofs] * np.sqrt(diagonal / (squares @ (1 / laplacian)))
    weights *= np.sqrt(np.median(diagonal / (weights**2 * mass.diagonal())))
    return scaled(mass, weights, weights)


def _with_border(system: System, inner: Operator) -> Operator:
    """Extend a preconditioner to the global unknowns by their small Schur complement."""
    n, sparse_dofs, dense = (
        system.num_sparse,
        slice(0, system.num_sparse),
        slice(system.num_sparse, None),
    )
    columns = system.part(sparse_dofs, dense).T.toarray(order="C")
    solved = np.column_stack([inner(column) for column in columns])
    schur = system.part(dense, sparse_dofs) @ solved - system.part(dense).toarray()
    _, values, vectors = np.linalg.svd(schur)
    inverse = vectors.T / np.where(values > 0, values, 1.0) @ vectors
    return lambda r: np.concatenate([inner(r[:n]), inverse @ r[n:]])


def _from_user(system: System, build: Preconditioner) -> Operator:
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


def checked_vector(x: object, size: int, source: str) -> np.ndarray:
    """What a user's function returned, as a vector of floats."""
    if not (isinstance(x, np.ndarray) and x.shape == (size,) and x.dtype.kind in "fiu"):
        found = f"{x.dtype} of shape {x.shape}" if isinstance(x, np.ndarray) else type(x).__name__
        raise SolverError(
            f"The {source} function returned {found}. It must return just the vector: a real "
            f"NumPy array of shape ({size},)."
        )
    return x.astype(float, copy=False)
