"""The longest step for which a scheme is stable, from the form linearised at the present state."""

import math
import warnings
from functools import cached_property

import numpy as np

from formc.assembly.assembler import NotFinite, assemble_tensor
from formc.errors import FormcWarning, SolverError
from formc.language.forms import Form
from formc.language.terminals import TrialFunction
from formc.language.transform import derivative
from formc.solvers.arnoldi import dominant
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver
from formc.solvers.operators import Snapshot
from formc.solvers.time.schemes import Scheme
from formc.solvers.time.stages import Problem

#: An estimate of the largest eigenvalue errs on the low side, by much less than this.
MARGIN = 0.01

#: An estimate costs tens of steps, so coefficients that keep changing get one in this many.
PAUSE = 100


class Limit:
    """The limit for M u' + K u = 0, or M u'' + K u = 0, from the largest eigenvalue of M⁻¹K."""

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        self._problem, self._scheme, self._order = problem, scheme, problem.evolution.order
        self._snapshot: Snapshot | None = None
        self._eigenvalue: complex = 0
        self._is_watching = self._is_conditional = scheme.growth(1e6, self._order) > 1 + 1e-5
        self._credit = 3 * PAUSE

    def step(self) -> float:
        """The limit, with a margin for the error of the estimate."""
        if not self._is_conditional:
            return math.inf
        self._update()
        return (1 - MARGIN) * self._longest()

    def watch(self, h: float) -> None:
        """Warn, once, if a step of length `h` would blow up."""
        if not self._is_watching:
            return
        self._credit += 1
        try:
            # An old estimate is good enough for silence, but not for a warning.
            if (self._credit > PAUSE or self._is_beyond(h)) and self._update():
                self._credit = max(self._credit - PAUSE, 0)
        except (SolverError, NotFinite):
            self._is_watching = False  # If the step fails as well, it will say why.
            return
        if self._is_beyond(h):
            self._is_watching = False
            warnings.warn(
                f"dt = {h:.4g} is above the stable step of this scheme, about {self._longest():.4g}"
                f": errors will grow {self._growth(h):.3g} times in each step. Use at most "
                "stepper.stable_step(), or an implicit scheme.",
                FormcWarning,
                stacklevel=4,
            )

    def _is_beyond(self, h: float) -> bool:
        return self._growth(h) > 1 + MARGIN

    def _growth(self, h: float) -> float:
        return self._scheme.growth(self._eigenvalue * h**self._order, self._order)

    def _longest(self) -> float:
        if not self._eigenvalue:
            return math.inf
        unit = abs(self._eigenvalue) ** (-1 / self._order)
        low, high = 0.0, 0.1 * unit
        while self._growth(high) <= 1 + 1e-9:
            if high > 1e4 * unit:
                return math.inf
            low, high = high, 1.1 * high
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self._growth(middle) <= 1 + 1e-9 else (low, middle)
        return low

    @cached_property
    def _forms(self) -> tuple[Form, Form]:
        """M multiplies the unknowns of a stage, and K the parts of the highest order."""
        evolution = self._problem.evolution
        F, constraints = evolution.reduced
        F = sum((chain[-1] for chain in constraints), F)
        w = TrialFunction(evolution.space)
        only = [evolution.by_order([int(m == n) * w for m in range(3)]) for n in range(3)]
        stiffness = derivative(F, evolution.rates[0], only[self._order])
        return derivative(F, evolution.rates, only), stiffness

    def _update(self) -> bool:
        """Estimate the eigenvalue if the matrices have changed, and tell whether they had."""
        if self._snapshot and self._snapshot.is_current():
            return False
        _, conditions, options, _ = self._problem
        (m, k), is_free = self._forms, ~conditions.fixed
        K = assemble_tensor(k)
        space, ranks = conditions.space, m.domain.ranks
        make = ranks.version(LinearSolver, m)
        M = make(assemble_tensor(m), unknowns_of(conditions), options, reuse=True)
        moves = is_free & (self._problem.evolution.dof_orders == self._order)

        def rate(x: np.ndarray) -> np.ndarray:
            return M.solve(ranks.add_up(space, K @ (x * moves)) * is_free)[0] * moves

        (value,), _ = ranks.version(dominant, space)(rate, len(moves), 1, 0.3 * MARGIN)
        # A mode that grows in the equation itself says nothing about the scheme.
        grows = value.real < -MARGIN * abs(value)
        self._eigenvalue = 0 if grows else complex(max(value.real, 0), value.imag)
        self._snapshot = Snapshot(m + k)
        return True
