"""Which equations are constraints, and how often each must be differentiated in time.

This is Pryce's structural analysis (BIT 41, 2001), part by part. Let σ[i, j] be the highest time
derivative of part j in equation i. With equation i differentiated c[i] times, the system determines
derivative d[j] of each part j. For Stokes flow, div u = 0 has c = 1; under Dt(u, 2) it has c = 2.
"""

from functools import cached_property

import numpy as np

from formc.assembly.conditions import Conditions
from formc.language.expression import Expr
from formc.language.forms import Form
from formc.language.terminals import TrialFunction
from formc.language.transform import derivative
from formc.solvers.time.evolution import Evolution, mapped

#: An offset that reaches this has no bound: some equations do not determine any unknown.
UNBOUNDED = 5


class Constraints:
    """The offsets `c` and `d` of an evolution, and the equations that they lead to.

    `depth` is the largest c. The system `is_explicit` if d are just the orders of its parts, so
    that the differentiated equations can take the place of the constraints in any scheme.
    """

    def __init__(self, evolution: Evolution, conditions: Conditions) -> None:
        self._evolution, count = evolution, len(evolution.parts)
        rows = (evolution.rows(evolution.stepped, kept) for kept in np.eye(count, dtype=bool))
        signature = np.array([evolution.orders_in(row) for row in rows])
        self.c, self.d = np.zeros(count, int), evolution.orders
        if (signature.diagonal() != self.d).any():
            owners = evolution.by_dof(np.arange(count)) == np.arange(count)[:, None]
            sizes = conditions.space.mesh().ranks.dot(
                conditions.space, owners, ~conditions.fixed * 1.0
            )
            self.c, self.d = _offsets(signature, sizes)
        self.depth = int(self.c.max())
        self.is_explicit = bool((self.d == evolution.orders).all())

    def equations(self, c: int, times: int) -> Form:
        """The equations with the offset `c`, differentiated some `times`."""
        form = self._evolution.rows(self._evolution.form, self.c == c)
        for _ in range(times):
            form = mapped(form, self._evolution.by_time)
        return form

    def linearised(self, c: int, direction: Expr) -> Form:
        """The change of those equations, differentiated c times, with the derivatives d."""
        evolution = self._evolution
        only = [evolution.choose(1 * (self.d == n), [0 * direction, direction]) for n in range(3)]
        return derivative(self.equations(c, c), evolution.rates, only)

    @cached_property
    def mass(self) -> Form:
        """The mass matrix, bordered by the constraints."""
        w = TrialFunction(self._evolution.space)
        return sum((self.linearised(c, w) for c in range(1, self.depth + 1)), self.linearised(0, w))

    @cached_property
    def are_plain(self) -> bool:
        """Whether the constraints are linear and free of t: then the rates of stages meet them."""
        evolution, w = self._evolution, TrialFunction(self._evolution.space)
        form = evolution.rows(evolution.form, self.c > 0)
        slopes = derivative(form, evolution.rates, [w, w, w]).inputs()
        is_linear = not any(rate.source in slopes for rate in evolution.rates)
        return is_linear and evolution.t.parameter not in form.inputs()


def _offsets(signature: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least c and d that minimise Σ sizes (d - c), subject to d[j] - c[i] ≥ σ[i, j].

    That is the dual of matching equations to their highest unknowns, dof for dof. The sizes count:
    one field can meet many scalar constraints, and one scalar cannot determine a field.
    """
    from scipy.optimize import linprog

    count, (rows, columns) = len(sizes), np.nonzero(signature >= 0)
    unit = np.eye(count)
    cost = np.r_[0.1 / (UNBOUNDED * count) - sizes, sizes + 0.1 / (UNBOUNDED * count)]
    bounds = [(0, UNBOUNDED)] * count + [(0, None)] * count
    found = linprog(
        cost, np.c_[unit[rows], -unit[columns]], -signature[rows, columns], bounds=bounds
    )
    c, d = np.rint(found.x).astype(int).reshape(2, count)
    if c.max() == UNBOUNDED:  # The first solve will say what is singular.
        return np.zeros(count, int), signature.max(axis=0).clip(0)
    return c, d
