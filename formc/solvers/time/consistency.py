"""Make a state meet its constraints, and find the rates and multipliers that belong to it.

With the offsets c and d of `constraints`, *level* k ≤ 0 solves derivative c[i] + k of each equation
for derivative d[j] + k of each part. Level 0 gives the highest rates and the multipliers. They are
functions of the state alone, so they have its order, however short the last step was.

Below level 0 some of those numbers are negative. Such an equation then says that the state moves
as under an impulse, which the multipliers provide: level -1 projects a velocity onto div v = 0.
"""

import numpy as np

from formc.assembly.assembler import assemble_tensor
from formc.assembly.function import Function
from formc.errors import SingularError, SolverError
from formc.language.terminals import TestFunction
from formc.process import own_warnings
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver, Solver
from formc.solvers.time.boundary import Data
from formc.solvers.time.rates import Point, State
from formc.solvers.time.system import Problem, System, Watch


class Consistency:
    """Solves the levels of a problem, and keeps their factorisations."""

    def __init__(self, problem: Problem, data: Data) -> None:
        self._problem, self._data = problem, data
        self._systems: dict[int, System] = {}
        self._point: Point | None = None
        self._mass: Watch | None = None
        self._is_singular = False

    def solve(self, levels: range, t: float, state: State, data_time: float) -> list[np.ndarray]:
        """u, u' and u'' after these levels, with the rates of Dirichlet data at `data_time`."""
        evolution, d = self._problem.evolution, self._problem.constraints.d
        point = self._point = self._point or Point(evolution.space, 3)
        Y = np.zeros((3, len(state[0])))
        Y[: len(state)] = state
        dofs, every = self._data.dofs, np.arange(Y.shape[1])
        for level in levels:
            which = evolution.by_dof(d + level)
            # What is not part of the state must be taken from the data.
            for n in (1, 2):
                if (is_new := (d + level == n) & (evolution.orders <= n)).any():
                    own = evolution.by_dof(is_new)[dofs] > 0
                    Y[n, dofs[own]] = self._data.at(data_time, n)[own]
            point.set(t, list(Y))
            is_active = which >= 0
            guess = np.where(is_active, Y[which.clip(0), every], 0.0)
            system = self._system(level, point)
            system.solve(guess, dofs, guess[dofs])
            Y[which[is_active], every[is_active]] = system.X[0, is_active]
        return list(Y)

    def _system(self, level: int, point: Point) -> System:
        if level not in self._systems:
            evolution, constraints = self._problem.evolution, self._problem.constraints
            X, v, Y = Function(evolution.space), TestFunction(evolution.space), point.state
            which = constraints.d + level
            solved = [evolution.choose(1 * (which == n), [Y[n], X]) for n in range(3)]
            change = X - evolution.choose((which + 1).clip(0), [0 * X, *Y])
            terms = [
                evolution.at(constraints.equations(c, c + level), point.t, solved, v)
                if c + level >= 0
                else evolution.at(constraints.linearised(c, change), point.t, Y, v)
                for c in range(constraints.depth + 1)
            ]
            self._systems[level] = System(self._problem, sum(terms[1:], terms[0]), X)
        return self._systems[level]

    def has_singular_mass(self) -> bool:
        """Whether the terms with Dt leave some rates open. Call it once in a step."""
        mass, conditions = self._problem.constraints.mass, self._problem.conditions
        self._mass = self._mass or Watch(mass)
        if not self._mass.is_due():
            return self._is_singular
        make = conditions.space.mesh().ranks.version(LinearSolver, mass)
        M, unknowns = assemble_tensor(mass), unknowns_of(conditions)
        self._is_singular = False
        with own_warnings("ignore"):
            try:  # A true mass matrix proves regular in a few iterations, with no factors.
                make(M, unknowns, Solver("cg", "jacobi", maxiter=300), False)
            except SolverError:
                try:
                    make(M, unknowns, Solver("direct"), False)
                except SingularError:
                    self._is_singular = True
        self._mass.renew()
        return self._is_singular
