"""Dirichlet data for the stages of a step.

Over one step the data g(t) are replaced by a polynomial that the scheme integrates exactly. Each
stage takes its rate from that polynomial. The boundary is then advanced by the same rule as the
interior, which keeps the order of the scheme, and still ends on g exactly.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from formc.assembly.conditions import Conditions
from formc.solvers.time.evolution import Evolution
from formc.solvers.time.schemes import Scheme


class Boundary:
    """The values of the fixed `dofs` during the step that was last sampled."""

    def __init__(self, evolution: Evolution, scheme: Scheme, conditions: Conditions) -> None:
        self._evolution, self._conditions = evolution, conditions
        self._scratch = np.zeros(evolution.space.local_dim())
        degree = scheme.quadrature_order
        self._nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
        self._at_start, self._at_end = (_weights(self._nodes, np.array(s)) for s in (0.0, 1.0))
        self._at_stages = scheme.W @ _weights(self._nodes, scheme.c)
        # A state that does not meet the data catches up: in every stage at once if the scheme
        # can damp the shock, and else evenly over the step.
        self._catch_up = np.ones((len(scheme.b), 1))
        if scheme.is_stiffly_accurate:
            self._catch_up = np.linalg.solve(scheme.A, self._catch_up)
        # Backward Euler looks at the end alone, so its data may be singular at the start.
        self._skips_start = scheme.is_stiffly_accurate and len(scheme.b) == evolution.order == 1

    def sample(self, start: float, end: float, h: float, u: np.ndarray) -> None:
        """Evaluate the data for a step from the values `u`. This changes the Constant t."""
        self.dofs = np.flatnonzero(self._conditions.fixed)
        self._orders, self._h = self._evolution.dof_orders[self.dofs], h
        samples = [
            u[self.dofs] if s == 0 and self._skips_start else self._data((1 - s) * start + s * end)
            for s in self._nodes
        ]
        self._first, self._last = samples[0], samples[-1]
        # Data that are constant must have no rate at all, not one of rounding errors.
        self._changes = np.array(samples) - self._last

    def impose(self, state: Sequence[np.ndarray]) -> None:
        """Make position and velocity agree with the data at the start of the step."""
        state[0][self.dofs] = self._first
        state[1][self.dofs] = self._velocity(self._at_start, state[0])

    def stage_values(self, state: Sequence[np.ndarray]) -> np.ndarray:
        """[stage, dof]: the Dirichlet values of the unknowns in a step from `state`."""
        gaps = [self._first - state[0][self.dofs]]
        gaps += [self._velocity(self._at_start, state[0]) - v[self.dofs] for v in state[1:]]
        return self._unknowns(self._at_stages, state, [self._catch_up * gap for gap in gaps])

    def end_values(self, state: Sequence[np.ndarray]) -> np.ndarray:
        """The same for one more stage, at the `state` in which the step ends."""
        return self._unknowns(self._at_end[:, None], state, [0.0, 0.0])

    def finish(self, start: Sequence[np.ndarray], end: Sequence[np.ndarray]) -> None:
        """Write the exact data into the state at the `end` of the step."""
        end[0][self.dofs] = self._last
        for v in end[1:]:
            v[self.dofs] = self._velocity(self._at_end, start[0])

    def _data(self, time: float) -> np.ndarray:
        self._evolution.t.assign(float(time))
        return self._conditions.apply(self._scratch)[self.dofs]

    def _velocity(self, weights: np.ndarray, u: np.ndarray) -> np.ndarray:
        return (weights[1] @ self._changes + (self._first - u[self.dofs])) / self._h

    def _unknowns(self, weights: np.ndarray, state: Sequence[np.ndarray], gaps: list) -> np.ndarray:
        value, *rates = weights @ self._changes
        by_order = [self._last + value]
        by_order += [y[self.dofs] + rates[n] / self._h**n + gaps[n] for n, y in enumerate(state)]
        return np.choose(self._orders, by_order)


def _weights(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[n, *point, node]: the derivatives n = 0, 1, 2 of the Lagrange basis on [0, 1]."""
    basis = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, len(nodes) - 1))
    derivatives = [chebyshev.chebder(basis, n, scl=2) for n in range(3)]
    return np.array([chebyshev.chebval(2 * points - 1, series).T for series in derivatives])
