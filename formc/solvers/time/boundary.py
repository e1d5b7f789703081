"""Dirichlet data for the stages of a step.

Over one step the data g(t) are replaced by a polynomial that the scheme integrates exactly. Each
stage takes its rate from that polynomial. The boundary is then advanced by the same rule as the
interior, which keeps the order of the scheme, and still ends on g exactly.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from formc.assembly.conditions import Conditions, DirichletBC
from formc.assembly.samples import Sampled
from formc.language.expression import Expr, each
from formc.language.terminals import Constant, FieldExpr
from formc.language.transform import diff
from formc.solvers.time.evolution import Evolution, replacing
from formc.solvers.time.rates import State, inputs
from formc.solvers.time.schemes import Scheme


class Data:
    """The fixed dofs, and their values and rates at any time."""

    def __init__(self, evolution: Evolution, conditions: Conditions, dt: Constant) -> None:
        self._evolution, self._conditions, self._dt = evolution, conditions, dt
        self._scratch, self._revision = np.zeros(evolution.space.local_dim()), -1
        parts = (part for bc in conditions.dirichlet for part in bc.parts)
        self.inputs = inputs(*(f for part in parts for f in part.components.flat))
        # A Python function may read t, and there is no telling whether it does.
        self.moves = any(s is evolution.t.parameter or isinstance(s, Sampled) for s in self.inputs)
        self.inputs = [source for source in self.inputs if not isinstance(source, Sampled)]

    @property
    def dofs(self) -> np.ndarray:
        """The same array for as long as the tags of the mesh stay as they are."""
        if self._revision != (revision := self._evolution.space.mesh().revision):
            self._dofs, self._revision = np.flatnonzero(self._conditions.fixed), revision
        return self._dofs

    def at(self, time: float, derivative: int = 0) -> np.ndarray:
        """The values, or a time derivative of them. This changes the Constant t."""
        if derivative and not self.moves:
            return np.zeros(len(self.dofs))
        self._evolution.t.parameter.values[...] = time
        conditions = self._rates[derivative - 1] if derivative else self._conditions
        if len(conditions.dirichlet) == 1:
            return conditions.dirichlet[0].values
        return conditions.apply(self._scratch)[self.dofs]

    @cached_property
    def _rates(self) -> list[Conditions]:
        def rate(bc: DirichletBC) -> DirichletBC:
            parts = list(map(self._rate, bc.parts))
            value = parts if len(parts) > 1 else parts[0]
            return bc.like(bc.space, value)

        first = [rate(bc) for bc in self._conditions.dirichlet]
        return [Conditions(bcs, self._evolution.space) for bcs in (first, list(map(rate, first)))]

    def _rate(self, part: Expr) -> Expr:
        """The time derivative. A part is either a formula, or the values of a Python function."""
        t, sources = self._evolution.t, inputs(*part.components.flat)
        if not sources or not isinstance(old := sources[0], Sampled):
            return diff(part, t)

        def rows(x: np.ndarray) -> np.ndarray:
            now, samples = float(t), []
            # Central differences of fourth order, over a small part of a step.
            h = 0.05 * float(self._dt)
            try:
                for k in (-2, -1, 1, 2):
                    t.assign(now + k * h)
                    samples.append(np.array(old.rows(x)))
            finally:
                t.assign(now)
            return (8 * (samples[2] - samples[1]) - (samples[3] - samples[0])) / (12 * h)

        new = old.like(self._evolution.space.mesh(), rows)
        return Expr(each(replacing([(FieldExpr(old), FieldExpr(new))]), part), "same", [part])


class Boundary:
    """The values of the fixed `dofs` during the step that was last sampled."""

    def __init__(self, evolution: Evolution, scheme: Scheme, data: Data) -> None:
        self._evolution, self._data = evolution, data
        self.dofs = np.empty(0, np.intp)
        degree = scheme.quadrature_order
        nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
        self._nodes = nodes.tolist()
        self._at_start, self._at_end = (_weights(nodes, np.array(s)) for s in (0.0, 1.0))
        self._at_stages = scheme.W @ _weights(nodes, scheme.c)
        # A state that does not meet the data catches up: in every stage at once if the scheme
        # can damp the shock, and else evenly over the step.
        self._catch_up = np.ones((len(scheme.b), 1))
        if scheme.is_stiffly_accurate:
            self._catch_up = np.linalg.solve(scheme.A, self._catch_up)
        # Backward Euler looks at the end alone, so its data may be singular at the start.
        self._is_euler = scheme.is_stiffly_accurate and len(scheme.b) == evolution.order == 1

    def sample(self, start: float, end: float, h: float) -> None:
        """Evaluate the data for a step. This changes the Constant t."""
        data = self._data
        self.dofs, self._h, self._last = data.dofs, h, data.at(end)
        if not self._is_euler:
            times = [(1 - s) * start + s * end for s in self._nodes[:-1]]
            samples = [data.at(time) if data.moves else self._last for time in times]
            self._first = samples[0]
            # Data that are constant must have no rate at all, not one of rounding errors.
            self._changes = np.array([*samples, self._last]) - self._last

    def impose(self, state: State) -> None:
        """Make position and velocity agree with the data at the start of the step.

        A velocity that nearly does is left to catch up, as after any step: it may be from one.
        """
        state[0][self.dofs] = self._first
        first, last = (self._velocity(at, state[0]) for at in (self._at_start, self._at_end))
        own = state[1][self.dofs]
        is_near = abs(own - first) <= np.maximum(abs(last - first), 0.1 * abs(first))
        state[1][self.dofs] = np.where(is_near, own, first)

    def stage_values(self, state: State) -> np.ndarray:
        """[stage, dof]: the Dirichlet values of the unknowns in a step from `state`."""
        if self._is_euler:
            return self._last[None]
        gaps = [self._first - state[0][self.dofs]]
        gaps += [self._velocity(self._at_start, state[0]) - v[self.dofs] for v in state[1:]]
        value, *rates = self._at_stages @ self._changes
        by_order = [self._last + value]
        for n, (y, gap) in enumerate(zip(state, gaps)):
            by_order.append(y[self.dofs] + rates[n] / self._h**n + self._catch_up * gap)
        return np.choose(self._evolution.dof_orders[self.dofs], by_order)

    def finish(self, start: State, end: State) -> None:
        """Write the exact data into the state at the `end` of the step."""
        end[0][self.dofs] = self._last
        for v in end[1:]:
            v[self.dofs] = self._velocity(self._at_end, start[0])

    def _velocity(self, weights: np.ndarray, u: np.ndarray) -> np.ndarray:
        return (weights[1] @ self._changes + (self._first - u[self.dofs])) / self._h


def _weights(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[n, *point, node]: the derivatives n = 0, 1, 2 of the Lagrange basis on [0, 1]."""
    basis = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, len(nodes) - 1))
    derivatives = [chebyshev.chebder(basis, n, scl=2) for n in range(3)]
    return np.array([chebyshev.chebval(2 * points - 1, series).T for series in derivatives])
