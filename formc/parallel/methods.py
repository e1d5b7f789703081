"""Which of PETSc's methods to try on a system, written as PETSc options."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from formc.errors import SolverError
from formc.parallel.layout import as_vec, layout_of, shell
from formc.parallel.matrix import as_mat
from formc.parallel.system import Block, System
from formc.parallel.world import comm, norm, reduced
from formc.solvers.linear import Solver
from formc.solvers.linear import method as linear
from formc.solvers.linear.method import Stalled
from formc.solvers.linear.options import DIRECT, TEXTBOOK

Options = dict[str, Any]

#: By dimension, the most unknowns for which a factorisation on every rank is the last resort.
DIRECT_LIMITS = {1: 5_000_000, 2: 300_000, 3: 30_000}
MAX_ITERATIONS = 2000

# PETSc's own LU does not pivot. It factorises a nearby matrix, and GMRES makes up the difference.
_LU = {
    "ksp_type": "fgmres",
    "ksp_max_it": 60,
    "pc_type": "redundant",
    "redundant_pc_factor_shift_type": "inblocks",
}
_GMRES = {"ksp_type": "gmres", "ksp_gmres_restart": 100}
_NAMED: dict[Hashable, Options] = {
    "jacobi": {"pc_type": "jacobi"},
    "gauss-seidel": {"pc_type": "sor"},
    "sor": {"pc_type": "sor"},
    "ilu": {"pc_type": "bjacobi", "sub_pc_factor_shift_type": "nonzero"},
    "none": {"pc_type": "none"},
}
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_prefixes = (f"formc{n}_" for n in count())


def candidates(system: System, solver: Solver, given: Options) -> Iterator[Options]:
    """The options of each method that may be tried. `given` are the user's, which come on top."""
    if callable(solver.method) or callable(solver.preconditioner):
        system.space.mesh().ranks.require_whole("A function as solver or preconditioner")
    if solver.method in TEXTBOOK:
        system.space.mesh().ranks.require_whole(f"The textbook method {solver.method!r}")
    is_chosen = solver.method != "auto" or solver.preconditioner is not None
    is_chosen |= not given.keys().isdisjoint(("ksp_type", "pc_type", "pc_fieldsplit_type"))
    dim = system.space.mesh().dim
    if solver.method in DIRECT or dim == 1 and not is_chosen:
        yield _LU
        return
    is_saddle = any(block.schur is not None for block in system.blocks)
    method = given.get("ksp_type", solver.method)
    if method in ("cg", "minres") and not system.is_symmetric:
        raise SolverError(
            f"{method!r} needs a symmetric matrix, and this one is not. Use solver='gmres'."
        )
    if method == "auto":
        method = "cg" if system.is_symmetric and not is_saddle else "gmres"
    krylov = {"ksp_type": method, "ksp_max_it": solver.maxiter or MAX_ITERATIONS}
    krylov |= _GMRES if method == "gmres" else {}
    if solver.preconditioner in _NAMED:
        omega = {"pc_sor_omega": solver.omega} if solver.preconditioner == "sor" else {}
        yield krylov | _NAMED[solver.preconditioner] | omega
    elif len(system.blocks) == 1:
        yield krylov | _for_block(system.blocks[0], solver.preconditioner == "amg")
    elif "pc_type" in given or "pc_fieldsplit_type" in given:
        yield krylov | {"pc_type": "fieldsplit"}
    else:
        yield krylov | _field_split(system, is_symmetric=method in ("cg", "minres"))
    if is_chosen or solver.maxiter:
        return
    if system.space.dim() <= DIRECT_LIMITS[dim]:
        yield _LU
    elif not is_saddle:
        yield krylov | _GMRES | _NAMED["ilu"]


def _for_block(block: Block, wants_multigrid: bool = False) -> Options:
    # Where a mass matrix dominates there is no smooth error for a coarse level to remove.
    is_elliptic = block.field.nodal and (wants_multigrid or block.reaction < 0.2)
    return {"pc_type": "gamg" if is_elliptic else "sor"}


def _field_split(system: System, is_symmetric: bool) -> Options:
    """Block diagonal for a symmetric method, and otherwise block triangular."""
    kind = "additive" if is_symmetric else "multiplicative"
    options: Options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": kind}
    for i, block in enumerate(system.blocks):
        own = _for_block(block) if block.schur is None else _for_multiplier(system, block)
        if block.schur is not None and not is_symmetric:  # The Schur complement is negative.
            own |= {"ksp_type": "richardson", "ksp_richardson_scale": -1, "ksp_max_it": 1}
            own |= {"ksp_norm_type": "none"}
        options |= {f"fieldsplit_{i}_{name}": value for name, value in own.items()}
    return options


def _reaction(system: System, block: Block) -> float:
    """The share of terms without derivatives in the leading field, or 0 if it is too small."""
    others = (other for other in system.blocks if other.schur is None)
    share = max(others, key=lambda other: other.space.dim()).reaction
    return share if share > _lowest(block) else 0.0


def _for_multiplier(system: System, block: Block) -> Options:
    """Viscosity makes the Schur complement a mass matrix; inertia or drag makes it a Laplacian.

    The two inverses add up, after Cahouet and Chabard.
    """
    if not (share := _reaction(system, block)):
        return {"pc_type": "sor"}
    if share == 1:
        return {"pc_type": "gamg"}
    return {"pc_type": "composite", "pc_composite_pcs": "none,gamg"}


def _stand_in(system: System, block: Block, matrix: PETSc.Mat) -> PETSc.Mat:
    """What the preconditioner of a field works on, in place of its diagonal block `matrix`."""
    share = 1.0
    if block.schur is not None:
        if not (share := _reaction(system, block)):
            return _unit_mass(block)
        matrix = block.schur
    if block.may_float or share < 1:
        matrix = matrix.copy()
        matrix.shift(block.may_float * _lowest(block))
        matrix.scale(1 / share)
    if block.field.nodal:
        matrix.setNearNullSpace(_near_null_space(system, block))
    return matrix


def _lowest(block: Block) -> float:
    """About the least eigenvalue of a scaled Laplacian. A constant that floats is lifted to it."""
    return block.space.dim() ** (-2 / block.space.mesh().dim)


def _near_null_space(system: System, block: Block) -> PETSc.NullSpace:
    return _span(system.modes(block)) if block.field.nodal else None


def _span(rows: np.ndarray) -> PETSc.NullSpace:
    return PETSc.NullSpace().create(vectors=[as_vec(row) for row in rows], comm=comm)


def _unit_mass(block: Block) -> PETSc.Mat:
    """The mass matrix with a unit diagonal. The scaling has taken care of the viscosity."""
    assert block.field.mass
    mass = as_mat(block.field.mass(), layout_of(block.space), layout_of(block.space))
    factors = as_vec(mass.getDiagonal().array_r ** -0.5)
    mass.diagonalScale(factors, factors)
    return mass


class Method(linear.Method):
    """A KSP for a system, set up from our `defaults` and the options `given` by the user."""

    def __init__(self, system: System, defaults: Options, given: Options) -> None:
        self._system, self._options, self._prefix = system, defaults | given, next(_prefixes)
        self.is_direct = defaults is _LU
        #: The options that PETSc has read.
        self.used: set[str] = set()
        self._ksp = ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(self._prefix)
        operator, is_our_split = system.matrix, "pc_fieldsplit_type" in defaults
        if len(system.normals):
            operator = shell(len(system.rows), system.apply)
            operator.setNullSpace(_span(system.normals))
            self._options.setdefault("pc_use_amat", False)
        if "ksp_pc_side" not in given and self._options["ksp_type"] in ("cg", "gmres"):
            self._options.setdefault("ksp_norm_type", "unpreconditioned")
        with self._active():
            ksp.setOperators(operator, self._approximation(is_our_split))
            ksp.setFromOptions()
            self._most, pc = ksp.max_it, ksp.getPC()
            if pc.getType() == "fieldsplit":
                for i, block in enumerate(system.blocks):
                    block.indices.compose("nearnullspace", _near_null_space(system, block))
                    pc.setFieldSplitIS((str(i), block.indices))
            ksp.setUp()
            if is_our_split:
                for block, part in zip(system.blocks, pc.getFieldSplitSubKSP()):
                    matrix = _stand_in(system, block, part.getOperators()[1])
                    part.setOperators(matrix, matrix)
        self.name = f"{ksp.getType()}+{'lu' if self.is_direct else pc.getType()}"

    def _approximation(self, is_our_split: bool) -> PETSc.Mat:
        """The matrix from which the preconditioner is built."""
        system, shifts = self._system, np.zeros(len(self._system.rows))
        if len(system.blocks) == 1 and not self.is_direct:
            return _stand_in(system, system.blocks[0], system.matrix)
        for block in system.blocks:
            if self.is_direct:
                shifts[block.own] = 0 if block.schur is None else 1e-8
            elif not is_our_split:
                shifts[block.own] = block.may_float * _lowest(block)
        for normal in system.normals if self.is_direct else ():
            # A spring on one dof holds a floating constant, and costs GMRES one iteration.
            if reduced(comm.rank if normal.any() else comm.size, MPI.MIN) == comm.rank:
                shifts[np.argmax(np.abs(normal))] += 1
        for block in system.blocks:
            shifts[block.own] *= 1 if block.schur is None else -1
        if not reduced(shifts.any()):
            return system.matrix
        matrix = system.matrix.copy()
        matrix.setDiagonal(as_vec(shifts), PETSc.InsertMode.ADD)
        return matrix

    def restart(self, maxiter: int | None = None) -> None:
        self.iterations = 0

    def correction(self, residual: np.ndarray, reduction: float, rounding: float = 0) -> np.ndarray:
        return self._iterate(residual, reduction, self._most)

    def remainder(self, x: np.ndarray, product: np.ndarray, tolerance: float) -> np.ndarray:
        # The user's limit is for their own right-hand side, which may start from a good guess.
        return x - self._iterate(
            product, min(0.1 * tolerance / norm(x), 1e-3), max(self._most, 500)
        )

    def _iterate(self, r: np.ndarray, reduction: float, maxiter: int) -> np.ndarray:
        budget = maxiter if self.is_direct else maxiter - self.iterations
        if budget <= 0:
            raise Stalled(f"it stopped after {maxiter} iterations, which is its limit")
        ksp, y = self._ksp, np.zeros(len(r))
        # A longer recurrence would drift from the true residual.
        rtol = 1e-8 if self.is_direct else np.clip(reduction, 5e-13, 0.5)
        ksp.setTolerances(rtol=rtol, atol=0, max_it=budget)
        ksp.setConvergenceHistory(budget + 100, reset=True)
        with self._active():
            ksp.solve(as_vec(r), as_vec(y))
        if "PC" in (reason := _REASONS.get(ksp.reason, "")) or "NAN" in reason:
            raise Stalled(f"PETSc reports {reason}")
        self.iterations += ksp.its
        # Some methods record no norms, and some record one at each restart.
        norms = np.r_[ksp.getConvergenceHistory(), 1.0]
        places = np.linspace(0, max(len(norms) - 2, 0), ksp.its + 1).round().astype(int)
        self.reductions = (norms[places[1:]] / (norms[0] or 1.0)).tolist()
        return self._system.projected(y * self._system.is_free)

    @contextmanager
    def _active(self) -> Iterator[None]:
        """Put the options into PETSc's database, from which inner solvers read at first use."""
        database = PETSc.Options(self._prefix)
        for name, value in self._options.items():
            database[name] = value
        try:
            yield
        except PETSc.Error as error:
            raise SolverError(f"PETSc failed. Check the options given to it. {error}") from None
        finally:
            for name in self._options:
                if database.used(name):
                    self.used.add(name)
                    PETSc.Options().hasName(name)  # Marks its original in the environment as used.
                del database[name]
