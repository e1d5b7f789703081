"""Which methods to try on a system, and in what order.

Costs are estimated from the matrix and never timed, so the choice is the same on every run. They
are in nanoseconds of one core, fitted to the programs in benchmarks/, and only ratios matter.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from formc.codegen.jit import active_host
from formc.errors import SolverError
from formc.solvers.linear import iterations, memory
from formc.solvers.linear.direct import (
    Analysis,
    Pardiso,
    PivotedLU,
    StaticLU,
    Supernodal,
    has_pardiso,
)
from formc.solvers.linear.iterations import GMRES_RESTART, Iterative
from formc.solvers.linear.layout import SMALL
from formc.solvers.linear.method import Method
from formc.solvers.linear.multigrid import LAST_WAVE_LEVEL
from formc.solvers.linear.options import DIRECT, STATIONARY, Preconditioner, Solver
from formc.solvers.linear.preconditioners import preconditioner, splitting
from formc.solvers.linear.system import System

#: Where no factorisation can take over, this ends an iteration that does not converge.
MAX_ITERATIONS = 10_000

#: The unknowns in a front of a narrow band.
NARROW = 25

#: By dimension, the estimated flops up to which SuperLU is as quick as any other method. Its
#: solves are the quickest, so it keeps larger matrices if they are reused.
FEW_FLOPS = {1: 3e7, 2: 3e7, 3: 1.5e8}

#: The fronts along a channel, over the unknowns across it, at a length of 12 to 20 widths. The
#: pressure has a slow mode for each width, and GMRES would lose them whenever it restarts.
SLENDER = 3

#: A matrix that is reused is taken to serve this many right-hand sides.
REUSES = 30

#: The iterations that take a solution to rounding. The probe adds half as many.
USUAL_ITERATIONS = {"amg": 20, "block": 130, "gauss-seidel": 15, "ilu": 40}

_ITERATIONS = {
    "cg": iterations.cg,
    "minres": iterations.minres,
    "gmres": iterations.gmres,
    "steepest-descent": iterations.steepest_descent,
}


def candidates(
    system: System, options: Solver, reuse: bool, analysis: Analysis
) -> Iterator[Callable[[], Method]]:
    """Yield the set-up of each method that may be tried, the most promising first."""
    solves = REUSES if reuse else 1
    is_small = system.matrix.nnz <= SMALL and system.flops <= FEW_FLOPS[system.dim] * solves
    if options.method not in DIRECT:
        if options.method != "auto" or options.preconditioner is not None:
            budget = max(MAX_ITERATIONS, options.maxiter or 0)
            yield from _iterations(system, options, options.preconditioner, budget)
            return
        name = None if is_small else _promising_preconditioner(system)
        # Eight bytes for each entry of one factor is the least that any factorisation takes.
        if not memory.fits(8 * system.fill):
            yield from _iterations(system, options, name or _last_resort(system), MAX_ITERATIONS)
        elif name and _iteration_pays(system, name, solves):
            # Give up once the iteration has cost as much as the factorisation that follows it.
            even = int(factor_cost(system) / iteration_cost(system))
            budget = min(max(even, 2 * USUAL_ITERATIONS[name]), MAX_ITERATIONS)
            yield from _iterations(system, options, name, budget)
    # A narrow band has no dense blocks to gain from, and rslab orders it in quadratic time.
    is_wide = system.dim > 1 and system.size > NARROW * system.fronts
    is_large = options.method != "superlu" and not is_small and is_wide
    if options.method == "pardiso" or (is_large and has_pardiso() and not system.is_complex):
        yield partial(Pardiso, system)
    if is_large:
        if not reuse:
            yield partial(Supernodal, system, analysis, single=True)
        yield partial(Supernodal, system, analysis)
    yield partial(StaticLU, system)
    yield partial(PivotedLU, system)


def _iterations(
    system: System, options: Solver, name: str | Preconditioner | None, budget: int
) -> Iterator[Callable[[], Method]]:
    """The iteration that suits the matrix, and before it a quicker one that may stall."""
    is_free = options.method == "auto" and name in (None, "amg", "block")
    if is_free and system.is_symmetric and _is_stocky_saddle(system):
        limit = min(budget, 4 * GMRES_RESTART)
        yield partial(iterative, system, replace(options, method="gmres"), name, limit)
    yield partial(iterative, system, options, name, budget)


def _is_saddle(system: System) -> bool:
    return any(block.is_multiplier for block in system.sparse_blocks)


def _is_stocky_saddle(system: System) -> bool:
    """Whether GMRES, with a block triangular preconditioner, takes half of the time of MINRES."""
    across = (system.size / system.fronts) ** (1 / max(system.dim - 1, 1))
    return _is_saddle(system) and system.fronts < SLENDER * across


def factor_cost(system: System) -> float:
    """Ordering and bookkeeping go with the size, and dense blocks run at 18 Gflop/s."""
    # An LU has two factors to fill.
    cost = 200 * system.matrix.nnz + 1500 * system.size + system.flops / 18
    if system.is_symmetric:
        return cost
    # A complex matrix has half the unknowns, and for waves it is its own transpose.
    return cost * (0.7 if system.is_complex else 2)


def triangular_cost(system: System) -> float:
    """A pair of triangular solves reads the factors twice, and takes a step for each unknown."""
    return 2 * system.fill + 165 * system.size


def iteration_cost(system: System) -> float:
    """A product and a V-cycle read the matrix four times, in about thirty calls from Python.

    By blocks, an entry takes less.
    """
    each = 3.5 if system.blocks[0].node_size == 1 else 2.5
    return each * system.matrix.nnz + 30 * system.size + 150_000


def multigrid_cost(system: System) -> float:
    """The Galerkin products, and loading the native loops. Without those, Python runs some."""
    return (60 if active_host() else 2000) * system.matrix.nnz + 15_000_000


def _iteration_pays(system: System, name: str, solves: int) -> bool:
    count = USUAL_ITERATIONS[name] * (solves + 0.5)
    if name == "amg" and not (system.is_definite and system.blocks[0].field.is_scalar):
        count *= 2  # Elasticity, H(curl), H(div) and waves.
    if name == "block" and (system.is_jacobian or not system.is_symmetric):
        count *= 2 if system.dim == 2 else 1  # Advection spoils it, but 3D has little else.
    elif name == "block" and _is_stocky_saddle(system):
        count *= 0.4
    # The probe takes two solves, and refinement one more.
    direct = factor_cost(system) + (solves + 3) * triangular_cost(system)
    return multigrid_cost(system) + count * iteration_cost(system) < direct


def _promising_preconditioner(system: System) -> str | None:
    """The preconditioner with which an iteration should converge quickly, if there is one."""
    primal = [block for block in system.sparse_blocks if not block.is_multiplier]
    if system.dim == 1:
        return None
    if not primal or not all((system.diagonal[block.dofs] > 0).all() for block in primal):
        return None
    if not system.is_definite:
        # Multigrid needs a level below the finest that still resolves the waves.
        field, share = primal[0].field, system.reaction_share(primal[0])
        is_resolved = share > LAST_WAVE_LEVEL * (3 if field.subspaces else 1)
        return "amg" if len(system.blocks) == 1 and field.nodal and is_resolved else None
    if all(block.field.suits_multigrid for block in primal) and system.asymmetry < 0.5:
        return _default_preconditioner(system)
    if system.dim == 2 or system.is_complex:  # Those are waves, on which sweeps stall.
        return None
    if len(primal) < len(system.sparse_blocks):
        return "block" if system.is_symmetric else None
    return "gauss-seidel" if system.is_symmetric else "ilu"


def _last_resort(system: System) -> str:
    return "block" if len(system.sparse_blocks) != 1 else "ilu"


def _default_preconditioner(system: System) -> str:
    if len(system.sparse_blocks) != 1:
        return "block"
    return "amg" if system.needs_coarse_levels(system.sparse_blocks[0]) else "gauss-seidel"


def iterative(
    system: System, options: Solver, name: str | Preconditioner | None, budget: int
) -> Iterative:
    """The iteration that `options` name, or else the one that suits the matrix."""
    method = str(options.method)
    if method in STATIONARY:
        inverse = splitting(system, method, options.omega)
        return Iterative(method, iterations.stationary, system.apply, inverse, budget)
    if method != "auto" and method != "gmres" and not system.is_symmetric:
        raise SolverError(
            f"{method!r} needs a symmetric matrix, and this one is not. Use solver='gmres' or "
            "solver='direct'."
        )
    if method == "steepest-descent" and name is None:  # As in the textbook, in the user's units.
        units = abs(system.rows * system.columns)
        return Iterative(method, _ITERATIONS[method], system.apply, lambda r: r / units, budget)
    if method == "auto":
        is_saddle = _is_saddle(system)
        is_wave = not (is_saddle or system.is_definite)
        method = "gmres" if is_wave or not system.is_symmetric else "minres" if is_saddle else "cg"
    if method == "cg" and system.is_bordered:
        method = "minres"  # A constraint makes the matrix indefinite.
    if name is None:
        name = _default_preconditioner(system)
    elif name in ("amg", "block") and len(system.sparse_blocks) != 1:
        name = "block"
    elif name in ("amg", "block"):
        name = "amg" if system.sparse_blocks[0].field.suits_multigrid else "gauss-seidel"
    system.prepare_to_iterate()
    inverse = preconditioner(system, name, options.omega, symmetric=method != "gmres")
    label = method if name == "none" else f"{method}+{'custom' if callable(name) else name}"
    return Iterative(label, _ITERATIONS[method], system.apply, inverse, budget)
