"""Solve one distributed matrix for many right-hand sides, and vouch for every solution."""

import warnings
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from formc.assembly.space import space_on_mesh
from formc.errors import FormcWarning, NotFiniteError, SingularError, SolverError
from formc.language.forms import Form
from formc.parallel.methods import Method, candidates
from formc.parallel.system import Block, System
from formc.parallel.world import meet, norm, reduced, together
from formc.solvers.linear import SolveReport, SolverLike, Unknowns
from formc.solvers.linear.method import Stalled
from formc.solvers.linear.options import as_solver

#: The default relative residual.
RTOL = 1e-12
#: The backward error at which a solution is final, and the most that is accepted if it stagnates.
ROUNDING, STAGNATION = 1e-15, 1e-13


class PetscSolver:
    """`LinearSolver` for the form `a`, of whose matrix each rank has its share `A`.

    Vectors are local arrays, followed by the multipliers. Only the owner's entry for a dof is read.
    """

    def __init__(
        self,
        a: Form,
        A: csr_array,
        unknowns: Unknowns,
        solver: SolverLike = None,
        reuse: bool = False,
    ) -> None:
        test, trial = (space_on_mesh(argument.space, "solve") for argument in a.arguments)
        if test != trial:
            a.domain.ranks.require_whole("Solving with test and trial functions of two spaces")
        meet("the set-up of a solver")
        self._solver, self._system = as_solver(solver), System(test, A, unknowns)
        self._asked = {str(k).lstrip("-"): v for k, v in (self._solver.petsc or {}).items()}
        self._given = PETSc.Options().getAll() | self._asked
        self._candidates = list(candidates(self._system, self._solver, self._given))
        self._check_modes()
        self._method = self._next_method()

    def solve(
        self, b: np.ndarray, guess: np.ndarray | None = None, rtol: float | None = None
    ) -> tuple[np.ndarray, SolveReport]:
        """Solve `A x = b`, where `b` holds the Dirichlet values in the fixed rows."""
        system, layout = self._system, self._system.layout
        with together("a linear solve"):
            if not np.isfinite(b).all():
                raise NotFiniteError("The right-hand side holds NaN or infinity. Check sources.")
        values = layout.local(b[layout.owned] * ~system.is_free)
        lifted = b[layout.owned] - layout.summed(system.lifting @ values[system.fixed])
        load = system.rows * system.is_free * lifted
        # Start from a vector that meets the constraints, and correct it within them.
        means = b[layout.size :] if len(b) > layout.size else 0.0
        means = means - reduced(system.constraints @ values[layout.owned])
        y = system.mixing @ means @ system.normals
        # Twice, since the first projection may leave little but its own rounding errors.
        rest = system.projected(system.projected(load - system.product(y)))
        start = None if guess is None else guess[layout.owned] * system.is_free / system.columns
        correction, report = self._solve(rest, start, rtol)
        y += correction
        x = values + layout.local(y * system.columns)
        if len(b) > layout.size:
            # The residual that is left is the multipliers' work: a multiple of each constraint.
            left = (load - system.product(y)) * system.columns / system.rows
            x = np.r_[x, reduced(system.normals @ left) @ system.mixing]
        self._warn_of_unused_options()
        return x, report

    def norms(self, x: np.ndarray) -> np.ndarray:
        """The norm of each field of `x`, weighted by the matrix so that they can be compared."""
        system, layout = self._system, self._system.layout
        weighted = x[layout.owned] / system.columns
        norms = [norm(weighted[block.own]) for block in system.blocks]
        if len(x) > layout.size:
            norms.append(float(np.linalg.norm(np.linalg.solve(system.mixing.T, x[layout.size :]))))
        return np.array(norms)

    def _solve(
        self, b: np.ndarray, start: np.ndarray | None, rtol: float | None
    ) -> tuple[np.ndarray, SolveReport]:
        if not (size := norm(b)):
            return b, SolveReport(self._method.name, 0, 0.0)
        if self._solver.rtol is not None:
            rtol = self._solver.rtol
        rtol = float(self._given.get("ksp_rtol", RTOL if rtol is None else rtol))
        atol = float(self._given.get("ksp_atol", self._solver.atol))
        if atol:
            rtol = max(rtol, atol / norm(b / self._system.rows))
        start = None if start is None else self._system.projected(start) / size
        while True:
            history: list[float] = []
            try:
                y, iterations = self._refine(b / size, start, rtol, history)
                return y * size, SolveReport(self._method.name, iterations, history[-1])
            except Stalled as reason:
                if not self._candidates:
                    raise _failure(self._method.name, reason, history) from None
                self._method = self._next_method()

    def _refine(
        self, b: np.ndarray, y: np.ndarray | None, rtol: float, history: list[float]
    ) -> tuple[np.ndarray, int]:
        """Correct `y` until its true residual for the unit vector `b` is small enough."""
        system, method, iterations = self._system, self._method, 0
        if y is None or not norm(b - system.apply(y)) < 1:
            y = np.zeros(len(b))
        while True:
            r = b - system.apply(y)
            history.append(norm(r))
            size = norm(y) + 1
            goal = max(0.0 if method.is_direct else rtol, ROUNDING * size)
            if history[-1] <= goal:
                return y, iterations
            is_spent = iterations >= method.maxiter
            if is_spent or len(history) > 1 and not history[-1] < 0.9 * history[-2]:
                if history[-1] <= STAGNATION * size:
                    return y, iterations
                raise Stalled(f"it stopped after {iterations} iterations ({method.reason})")
            reduction = max(0.5 * goal / history[-1], 1e-8 if method.is_direct else 0.5 * RTOL)
            step, count = method.correction(r, reduction, method.maxiter - iterations)
            y, iterations = y + step, iterations + count

    def _next_method(self) -> Method:
        """Set up the first remaining method that passes the probe."""
        while True:
            method = Method(self._system, self._candidates.pop(0), self._given)
            try:
                self._probe(method)
                return method
            except Stalled as reason:
                if not self._candidates:
                    raise _failure(method.name, reason, []) from None

    def _probe(self, method: Method) -> None:
        """Recover a random vector from its image. What cannot be recovered is a null vector."""
        system, gain = self._system, np.inf
        error = system.projected(system.noise())
        while (size := norm(error)) > 0.02:
            image = system.apply(error)
            previous, gain = gain, norm(image) / size
            if gain < STAGNATION:
                block = max(system.blocks, key=lambda block: norm(error[block.own]))
                raise _singular(block, "has modes that the form does not feel", _UNDETERMINED)
            reduction = 1e-8 if method.is_direct else min(0.003 / size, 1e-3)
            budget = method.maxiter if method.is_direct else max(method.maxiter, 500)
            error = error - method.correction(image, reduction, budget)[0]
            if not (norm(error) < 0.7 * size or gain < 0.5 * previous):
                raise Stalled(f"it does not reduce every error ({method.reason})")

    def _check_modes(self) -> None:
        """Raise if a constant or a rigid motion is a null vector. This solves nothing."""
        system = self._system
        for block in system.blocks:
            for mode in system.modes(block) if block.field.nodal else ():
                z = np.zeros(len(system.rows))
                z[block.own] = mode
                z = system.projected(z * system.is_free)
                if (size := norm(z)) > 1e-6 and norm(system.apply(z)) < 10 * ROUNDING * size:
                    what = "is determined only up to a constant or a rigid motion"
                    raise _singular(block, what, "Add a DirichletBC, or ZeroMean, to bcs.")

    def _warn_of_unused_options(self) -> None:
        if unused := sorted(self._asked.keys() - self._method.used):
            warnings.warn(
                f"PETSc did not use the options {', '.join(unused)}. Check their spelling, and "
                f"that they belong to the method {self._method.name}.",
                FormcWarning,
                stacklevel=5,
            )
        self._asked = {}


_UNDETERMINED = (
    "Look for a missing boundary condition or term, a coefficient that vanishes, or a pair of "
    "spaces that fails the inf-sup condition."
)


def _singular(block: Block, what: str, remedy: str) -> SolverError:
    return SingularError(f"The system is singular: {block.field.name} {what}. {remedy}")


def _failure(name: str, reason: Any, history: list[float]) -> SolverError:
    reached = f" The relative residual reached {history[-1]:.1e}." if history else ""
    return SolverError(
        f"{name} failed: {reason}.{reached} Try a larger maxiter or another preconditioner, as in "
        "Solver(petsc={'pc_type': 'asm'}). The system may also be singular: a serial solve on a "
        "coarse mesh tells.",
        history,
    )
