"""Solve one distributed matrix for many right-hand sides, and vouch for every solution."""

import warnings
from functools import partial

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from formc.assembly.space import space_on_mesh
from formc.errors import FormcWarning, NotFiniteError
from formc.language.forms import Form
from formc.parallel.methods import Method, candidates
from formc.parallel.system import System
from formc.parallel.world import meet, norm, reduced, together
from formc.solvers.linear import SolveReport, SolverLike, Unknowns
from formc.solvers.linear.driver import Driver
from formc.solvers.linear.options import as_solver

#: The default relative residual.
RTOL = 1e-12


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
            test.mesh().ranks.require_whole("Solving with test and trial functions of two spaces")
        self._space, self._unknowns, self._solver = test, unknowns, as_solver(solver)
        self._asked = {str(k).lstrip("-"): v for k, v in (self._solver.petsc or {}).items()}
        self._given = PETSc.Options().getAll() | self._asked
        self.update(A)

    def update(self, A: csr_array, reuse: bool = False) -> None:
        """Go on to another matrix. Nothing is kept of the old one."""
        meet("the set-up of a solver")
        vars(self).pop("_driver", None)
        self._system = system = System(self._space, A, self._unknowns)
        methods = candidates(system, self._solver, self._given)
        self._driver = Driver(system, [partial(Method, system, m, self._given) for m in methods])

    @property
    def is_usable(self) -> bool:
        return self._driver.is_usable

    def check(self) -> None:
        """Nothing, since each matrix has been proved regular already."""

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

    def norms(self, x: np.ndarray, is_residual: bool = False) -> np.ndarray:
        """The norm of each component of each field, weighted so that they can be compared."""
        system, layout = self._system, self._system.layout
        weighted = x[layout.owned] * (system.rows if is_residual else 1 / system.columns)
        norms = [norm(weighted[own]) for own in system.components] or [norm(weighted)]
        if len(x) > layout.size:
            mixing = system.mixing if is_residual else np.linalg.inv(system.mixing.T)
            norms.append(float(np.linalg.norm(mixing @ x[layout.size :])))
        return np.array(norms)

    def _solve(
        self, b: np.ndarray, start: np.ndarray | None, rtol: float | None
    ) -> tuple[np.ndarray, SolveReport]:
        method = self._driver.method
        if not (size := norm(b)):
            return b, SolveReport(method.name, 0, 0.0)
        atol = 0.0 if rtol else float(self._given.get("ksp_atol", self._solver.atol)) / size
        if self._solver.rtol is not None:
            rtol = self._solver.rtol
        rtol = float(self._given.get("ksp_rtol", RTOL if rtol is None else rtol))
        if method.is_direct:
            rtol = atol = 0.0
        start = None if start is None else self._system.projected(start) / size
        y, report = self._driver.solve(b / size, start, rtol, atol, None)
        return y * size, report

    def _warn_of_unused_options(self) -> None:
        method = self._driver.method
        assert isinstance(method, Method)
        if unused := sorted(self._asked.keys() - method.used):
            warnings.warn(
                f"PETSc did not use the options {', '.join(unused)}. Check their spelling, and "
                f"that they belong to the method {method.name}.",
                FormcWarning,
                stacklevel=5,
            )
        self._asked = {}
