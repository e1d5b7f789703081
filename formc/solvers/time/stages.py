"""The variational problem for stages that are solved together.

Let y be u, or the velocity in a part of second order. The unknown of a stage is X = y + h k rather
than its rate k: X has the size of the solution even near a steady state, so relative tolerances
keep their meaning. In an algebraic part, X is the value at the stage.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from formc.assembly.conditions import Conditions, DirichletBC, ZeroMean
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace, MixedFunctionSpace
from formc.language.arity import is_linear
from formc.language.expression import Expr, inner
from formc.language.factorise import factorisation
from formc.language.forms import Form
from formc.language.measures import dx
from formc.language.spaces import Coefficient, Parameter
from formc.language.terminals import Constant, TestFunction, TrialFunction
from formc.language.transform import replace, system
from formc.solvers.linear import SolveReport, SolverLike
from formc.solvers.newton import Newton
from formc.solvers.problem import LinearProblem, NonlinearProblem
from formc.solvers.time.evolution import Evolution, parts_of

#: A constraint G = 0 is imposed on its first or second derivative. These multiples of G and G' at
#: the start of the step remove any drift within as many steps.
FEEDBACK = {1: (1,), 2: (1, 1.5)}


class Problem(NamedTuple):
    """All that the user gave, but for the scheme."""

    evolution: Evolution
    conditions: Conditions
    solver: SolverLike
    newton: Newton | None

    def data(self) -> list[Coefficient | Parameter]:
        """The storage of the user's Constants and Functions, other than t and u."""
        evolution, measure = self.evolution, dx(domain=self.evolution.space.mesh())
        values = (part for bc in self.conditions.dirichlet for part in bc.parts)
        forms = [evolution.form, *(measure.of(inner(value, value)) for value in values)]
        own = [evolution.t.parameter, *(rate.source for rate in evolution.rates)]
        return [x for form in forms for x in form.inputs() if x not in own]


class Stages:
    """The problem for the rows `W` of a `Scheme`, whose own columns are `A` and `A2`.

    With `reduce`, constraints are imposed through their time derivatives.
    """

    def __init__(
        self, problem: Problem, W: np.ndarray, A: np.ndarray, A2: np.ndarray, reduce: bool
    ) -> None:
        self._evolution = evolution = problem.evolution
        self._A, self._A2, self._reduce = A, A2, reduce
        V, order = evolution.space, evolution.order
        self._X = Function(MixedFunctionSpace([V] * len(W)), evolution.rates[0].name)
        self._h, self._t = Constant(1.0, "dt"), Constant(0.0, "t")
        self._start = [Function(V) for _ in range(order)]
        self._times = [Constant(0.0, "t") for _ in A]
        self._known = [[Function(V) for _ in range(order)] for _ in A]

        self._dirichlet = _GivenValues(self._X.space)
        bcs = [self._dirichlet, *_means(problem, self._X.space)]
        F = self._form(W)
        linear = replace(F, {self._X: TrialFunction(self._X.space)})
        self._problem: LinearProblem | NonlinearProblem
        factorise = factorisation()
        if all(is_linear(integral, factorise) for integral in linear.integrals):
            self._problem = LinearProblem(*system(linear), self._X, bcs, problem.solver)
        else:
            self._problem = NonlinearProblem(F, self._X, bcs, problem.solver, newton=problem.newton)

    def start(self, t: float, h: float, state: Sequence[np.ndarray]) -> None:
        """Set the time and the state from which the step starts, and its length."""
        self._t.assign(t)
        self._h.assign(h)
        for function, values in zip(self._start, state):
            function.values[:] = values

    def place(self, point: int, t: float, known: Sequence[np.ndarray]) -> None:
        """Set the time at a point of the scheme, and the state there if all X were zero."""
        self._times[point].assign(float(t))
        for function, values in zip(self._known[point], known):
            function.values[:] = values

    def solve(
        self, guess: np.ndarray, dofs: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, SolveReport]:
        """The unknowns [stage, dof], which have these `values` in the fixed `dofs`."""
        X = self._X.values.reshape(-1, self._evolution.space.local_dim())
        X[:] = guess
        self._dirichlet.set((X.shape[1] * np.arange(len(X))[:, None] + dofs), values)
        return X, self._problem.solve()

    def _form(self, W: np.ndarray) -> Form:
        evolution, h = self._evolution, self._h
        X, tests = self._split(self._X), self._split(TestFunction(self._X.space))
        form, constraints = evolution.reduced if self._reduce else (evolution.form, [])
        for chain in constraints:
            form += h * chain[-1]
        terms = []
        for i, v in enumerate(tests):
            for e in np.flatnonzero(W[i]).tolist():
                terms.append(W[i, e] * evolution.at(form, self._times[e], self._rates(X, i, e), v))
            for *chain, _ in constraints:
                for n, (G, gain) in enumerate(zip(chain, FEEDBACK[len(chain)])):
                    drift = evolution.at(G, self._t, self._start, v)
                    terms.append(gain * h ** (n + 1 - len(chain)) * drift)
        return sum(terms[1:], terms[0])

    def _rates(self, X: list[Expr], i: int, e: int) -> list[Expr]:
        """u, u' and u'' in the equation of stage i at the point e."""
        h, known, start = self._h, self._known[e], self._start
        own, position = (
            sum((a * x for a, x in zip(A[e], X)), 0 * X[i]) for A in (self._A, self._A2)
        )
        by_order = [
            [X[i], X[i], X[i]],
            [known[0] + own, (X[i] - start[0]) / h, X[i]],
            [known[0] + h * position, known[-1] + own, (X[i] - start[-1]) / h],
        ]  # Entries above a part's order are not in the form.
        return [self._evolution.by_order(choices) for choices in zip(*by_order)]

    def _split(self, whole: Expr) -> list[Expr]:
        stages = whole.components.reshape(-1, *self._evolution.space.shape)
        return [Expr(components, "same", [whole]) for components in stages]


class _GivenValues(DirichletBC):
    """A condition whose dofs and values are set as arrays."""

    def __init__(self, space: FunctionSpace) -> None:
        self.space = space
        self.set(np.empty(0, np.intp), np.empty(0))

    def set(self, dofs: np.ndarray, values: np.ndarray) -> None:
        self._dofs, self._values = dofs.ravel(), values.ravel()

    @property
    def dofs(self) -> np.ndarray:
        return self._dofs

    @property
    def values(self) -> np.ndarray:
        return self._values


def _means(problem: Problem, space: FunctionSpace) -> list[Any]:
    """The user's ZeroMean conditions, for each stage in `space`."""
    parts, dofs = problem.evolution.parts, range(problem.evolution.space.local_dim())
    chosen = [
        i
        for i, part in enumerate(parts)
        if any(part.dofs.start in dofs[bc.space.dofs] for bc in problem.conditions.means)
    ]
    return [ZeroMean(part) for i, part in enumerate(parts_of(space)) if i % len(parts) in chosen]
