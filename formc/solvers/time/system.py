"""What the user gave, and the variational problems that are made of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formc.assembly.assembler import NotFinite
from formc.assembly.conditions import BCs, Conditions, DirichletBC, ZeroMean
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.errors import SolverError
from formc.language.arity import is_linear
from formc.language.factorise import factorisation
from formc.language.forms import Form
from formc.language.terminals import TrialFunction
from formc.language.transform import system
from formc.solvers.linear import Solver, SolveReport
from formc.solvers.newton import Newton
from formc.solvers.operators import Snapshot
from formc.solvers.problem import LinearProblem, NonlinearProblem
from formc.solvers.time.constraints import Constraints
from formc.solvers.time.evolution import Evolution, mapped, parts_of, replacing


class Problem(NamedTuple):
    """All that the user gave, but for the scheme."""

    evolution: Evolution
    conditions: Conditions
    constraints: Constraints
    solver: Solver
    newton: Newton

    def hasty(self) -> "Problem":
        """The same for those who would rather try a shorter step than iterate for long."""
        return self._replace(newton=replace(self.newton, maxiter=min(self.newton.maxiter, 20)))


class System:
    """The equation F == 0 for X, which is one or more copies of u. It is linear if it can be."""

    def __init__(self, problem: Problem, F: Form, X: Function) -> None:
        self.X = X.values.reshape(-1, problem.evolution.space.local_dim())
        self._dirichlet = _GivenValues(X.space, len(self.X))
        bcs: BCs = [self._dirichlet, *_means(problem, X.space)]
        trial, factorise = TrialFunction(X.space), factorisation()
        linear = mapped(F, replacing([(X, trial)]), F.arguments + trial.arguments)
        self.is_linear = all(is_linear(integral, factorise) for integral in linear.integrals)
        self._problem: LinearProblem | NonlinearProblem
        if self.is_linear:
            self._problem = LinearProblem(*system(linear), X, bcs, problem.solver)
        else:
            self._problem = NonlinearProblem(F, X, bcs, problem.solver, newton=problem.newton)

    def solve(self, guess: np.ndarray, dofs: np.ndarray, values: np.ndarray) -> SolveReport:
        """Solve into `X[copy, dof]`, which gets these `values` in the fixed `dofs`."""
        self.X[:] = guess
        self._dirichlet.set(dofs, values)
        return self._problem.solve()

    def solve_from_any(
        self, guesses: Sequence[np.ndarray], dofs: np.ndarray, values: np.ndarray
    ) -> SolveReport:
        """The same from the first guess that serves."""
        for guess in guesses[:-1]:
            with suppress(SolverError, NotFinite):
                return self.solve(guess, dofs, values)
        return self.solve(guesses[-1], dofs, values)


class Watch:
    """Says when to look again at a form's matrix, which is too dear to do in every step."""

    #: Coefficients that keep changing get one look in this many steps, after a few at once.
    PAUSE = 100

    def __init__(self, form: Form) -> None:
        self._form, self._credit = form, 3 * self.PAUSE
        self._snapshot: Snapshot | None = None

    def has_changed(self) -> bool:
        return not (self._snapshot and self._snapshot.is_current())

    def is_due(self) -> bool:
        """Count a step, and tell whether to look now."""
        self._credit += 1
        return (self._credit > self.PAUSE or not self._snapshot) and self.has_changed()

    def renew(self) -> None:
        """Note that the matrix has been looked at."""
        self._snapshot, self._credit = Snapshot(self._form), max(self._credit - self.PAUSE, 0)


class _GivenValues(DirichletBC):
    """A condition on some copies of a space, whose dofs and values are set as arrays."""

    def __init__(self, space: FunctionSpace, copies: int) -> None:
        self.space = space
        self._starts = np.arange(copies)[:, None] * (space.local_dim() // copies)
        self._dofs = self._given = np.empty(0, np.intp)
        self._values, self.parts = np.empty(0), []

    def set(self, dofs: np.ndarray, values: np.ndarray) -> None:
        if dofs is not self._given:
            self._given, self._dofs = dofs, (self._starts + dofs).ravel()
        self._values = values.ravel()

    @property
    def dofs(self) -> np.ndarray:
        return self._dofs

    @property
    def values(self) -> np.ndarray:
        return self._values


def _means(problem: Problem, space: FunctionSpace) -> list[ZeroMean]:
    """The user's ZeroMean conditions, for each copy in `space`."""
    parts, dofs = problem.evolution.parts, range(problem.evolution.space.local_dim())
    chosen = [
        i
        for i, part in enumerate(parts)
        if any(part.dofs.start in dofs[bc.space.dofs] for bc in problem.conditions.means)
    ]
    return [ZeroMean(part) for i, part in enumerate(parts_of(space)) if i % len(parts) in chosen]
