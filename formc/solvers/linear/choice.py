"""Which methods to try on a system, and in what order."""

from collections.abc import Callable, Iterator
from functools import partial

from formc.errors import SolverError
from formc.solvers.linear.direct import Pardiso, PivotedLU, StaticLU, has_pardiso
from formc.solvers.linear.krylov import Krylov
from formc.solvers.linear.method import Method
from formc.solvers.linear.options import DIRECT, Solver
from formc.solvers.linear.preconditioners import preconditioner
from formc.solvers.linear.system import System

#: By dimension, the most unknowns for which a factorisation beats multigrid: for one right-hand
#: side, for one of a saddle point (which takes ten times the iterations), and for many.
DIRECT_LIMITS = {2: (40_000, 300_000, 600_000), 3: (5_000, 10_000, 30_000)}

#: Below this size, SuperLU is done before PARDISO has loaded.
PARDISO_FROM = 5_000

MAX_ITERATIONS = 10_000


def candidates(system: System, options: Solver, reuse: bool) -> Iterator[Callable[[], Method]]:
    """Yield the set-up of each method that may be tried, the most promising first."""
    if options.method not in DIRECT:
        if options.method != "auto" or options.preconditioner is not None:
            budget = max(MAX_ITERATIONS, options.maxiter or 0)
            yield partial(_krylov, system, options, options.preconditioner, budget)
            return
        if name := _promising_preconditioner(system, reuse):
            yield partial(_krylov, system, options, name, _budget(system, name))
    is_large = options.method != "superlu" and system.size >= PARDISO_FROM
    if options.method == "pardiso" or (is_large and has_pardiso()):
        yield partial(Pardiso, system)
    yield partial(StaticLU, system)
    yield partial(PivotedLU, system)


def _promising_preconditioner(system: System, reuse: bool) -> str | None:
    """The preconditioner with which iteration should beat a factorisation, if there is one."""
    if system.dim not in DIRECT_LIMITS:
        return None
    primal = [block for block in system.sparse_blocks if not block.is_multiplier]
    is_saddle = len(primal) < len(system.sparse_blocks)
    limit = DIRECT_LIMITS[system.dim][2 if reuse else 1 if is_saddle else 0]
    if system.size <= limit or (system.size <= 3 * limit and has_pardiso()):
        return None
    diagonal = system.matrix.diagonal()
    if not primal or not all((diagonal[block.dofs] > 0).all() for block in primal):
        return None
    if all(block.field.nodal for block in primal) and system.asymmetry < 0.5:
        return _default_preconditioner(system)
    if system.dim == 2:
        return None
    if is_saddle:
        return "block" if system.is_symmetric else None
    return "gauss-seidel" if system.is_symmetric else "ilu"


def _budget(system: System, preconditioner: str) -> int:
    """Give up an iteration once it has cost about as much as the factorisation that follows."""
    least = 200 if preconditioner in ("amg", "ilu") else 600
    return min(max(least, system.size // 25 if system.dim == 3 else 0), MAX_ITERATIONS)


def _default_preconditioner(system: System) -> str:
    if len(system.sparse_blocks) != 1:
        return "block"
    # Where a mass matrix dominates there is no smooth error for a coarse level to remove.
    return "amg" if system.reaction_share(system.sparse_blocks[0]) < 0.2 else "gauss-seidel"


def _krylov(system: System, options: Solver, name: str | Callable | None, budget: int) -> Krylov:
    method = str(options.method)
    is_saddle = any(block.is_multiplier for block in system.sparse_blocks)
    if method in ("cg", "minres") and not system.is_symmetric:
        raise SolverError(
            f"{method!r} needs a symmetric matrix, and this one is not. Use solver='gmres' or "
            "solver='direct'."
        )
    if method == "auto":
        method = "gmres" if not system.is_symmetric else "minres" if is_saddle else "cg"
    if method == "cg" and system.is_bordered:
        method = "minres"  # A constraint makes the matrix indefinite.
    if name is None:
        name = _default_preconditioner(system)
    elif name in ("amg", "block") and len(system.sparse_blocks) != 1:
        name = "block"
    elif name in ("amg", "block"):
        name = "amg" if system.sparse_blocks[0].field.nodal else "gauss-seidel"
    inverse = preconditioner(system, name, options.omega, symmetric=method != "gmres")
    return Krylov(system, method, "custom" if callable(name) else name, inverse, budget)
