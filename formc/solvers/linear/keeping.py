"""Keep the factors or the hierarchy of one matrix as the preconditioner of those that follow.

The extra iterations are added up, and once they have cost as much as a new set-up, there is one. So
the total is within about twice the best possible, however the matrices change.
"""

from typing import NamedTuple

from formc.solvers.linear import iterations
from formc.solvers.linear.choice import factor_cost, iteration_cost, multigrid_cost, triangular_cost
from formc.solvers.linear.direct import Factorisation
from formc.solvers.linear.iterations import Iteration, Iterative
from formc.solvers.linear.layout import TINY
from formc.solvers.linear.method import Method, Operator
from formc.solvers.linear.system import System

#: The digits that a solve with fresh factors gains, as far as Newton's method has a use for them.
DIRECT_DIGITS = 3
#: The digits that the probe of a new set-up must gain.
PROBE_DIGITS = 8


class SetUp(NamedTuple):
    """What was set up for an earlier matrix."""

    inverse: Operator
    label: str
    #: The iteration that it served, or None for a factorisation.
    iteration: Iteration | None
    #: The digits that it gained in each iteration when it was new, and the cost of an iteration.
    rate: float
    cost: float
    #: The cost of a new set-up.
    price: float
    #: The iterations so far beyond those that new set-ups would have taken.
    extra: float = 0.0

    @property
    def allowance(self) -> float:
        """The further extra iterations that cost as much as a new set-up."""
        return self.price / self.cost + PROBE_DIGITS / self.rate - self.extra


class Kept(Iterative):
    """An iteration on `system`, preconditioned by an earlier set-up."""

    def __init__(self, system: System, set_up: SetUp) -> None:
        iteration = (
            set_up.iteration if set_up.iteration and system.is_symmetric else iterations.gmres
        )
        name = f"{iteration.__name__}+{set_up.label}".removesuffix("+")
        if set_up.iteration:  # Factors take too few iterations to repay this.
            system.prepare_to_iterate()
        budget = int(16 / set_up.rate + set_up.allowance) + 10
        super().__init__(name, iteration, system.apply, set_up.inverse, budget)
        self._set_up = set_up

    @property
    def set_up(self) -> SetUp:
        extra = max(self.total - self.digits / self._set_up.rate, 0)
        return self._set_up._replace(extra=self._set_up.extra + extra)


def set_up_of(method: Method, system: System) -> SetUp | None:
    """What can be kept of the `method` that served `system`. A tiny one is not worth it."""
    if system.matrix.nnz <= TINY:
        return None
    if isinstance(method, Kept):
        return method.set_up
    if isinstance(method, Factorisation):
        costs = triangular_cost(system), factor_cost(system)
        return SetUp(method.solve, method.name, None, DIRECT_DIGITS, *costs)
    assert isinstance(method, Iterative)
    rate, label = max(method.digits, 1) / max(method.total, 1), method.name.partition("+")[2]
    costs = iteration_cost(system), multigrid_cost(system)
    return SetUp(method.preconditioner, label, method.iteration, rate, *costs)
