"""The longest step for which a scheme is stable, from the form linearised at the present state.

For u' = -L u, eigenvalues tell all only if L is normal. Those of upwind advection would allow twice
the Courant limit, at which errors grow by many orders before they leave the domain. So where L
dissipates energy, its whole numerical range, the values of ⟨u, L u⟩ / ⟨u, u⟩, must lie in the
scheme's region of stability. Then no number of steps amplifies anything by more than 1 + √2
(Crouzeix and Palencia, 2017). For a normal L, that range is the hull of the eigenvalues.

Arnoldi's method compresses L to a small matrix, which stands for it in all of this.
"""

import math
import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formc.assembly.assembler import NotFinite, assemble_tensor
from formc.errors import FormcWarning, SolverError
from formc.language.forms import Form
from formc.language.terminals import TrialFunction
from formc.language.transform import derivative
from formc.solvers.arnoldi import Map, compressed, numerical_range
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver
from formc.solvers.time.rates import State
from formc.solvers.time.schemes import Scheme
from formc.solvers.time.system import Problem, Watch

#: The compressed matrix errs on the low side, by less than this.
MARGIN = 0.01


class Modes(NamedTuple):
    """Values z for which u' = -z u, or u'' = -z u, must be stable. `H` has them as its range."""

    z: np.ndarray
    order: int
    H: np.ndarray | None = None


class Limit:
    """The limit for M u'' + C u' + K u = 0, in which any part may be of first order."""

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        self._problem, self._scheme = problem, scheme
        far, orders = np.array([1e6]), set(problem.evolution.orders.tolist()) - {0}
        self._is_conditional = any(scheme.growth(far, order) > 1 + 1e-5 for order in orders)
        self._is_watching = self._is_conditional
        self._modes: list[Modes] = []
        self._longest = self._harmless = math.inf

    def step(self, state: State) -> float:
        """The limit, with a margin for the error of the estimate."""
        if self._is_conditional and self._watch_of(state).has_changed():
            self._update()
        return (1 - MARGIN) * self._longest

    def allows(self, h: float, state: State) -> bool:
        """Whether steps of length `h` would not blow up, as far as can be told."""
        if not self._is_conditional:
            return True
        try:
            # An old estimate is good enough for a yes, but not for a no.
            watch = self._watch_of(state)
            if watch.is_due() or self._is_beyond(h) and watch.has_changed():
                self._update()
        except (SolverError, NotFinite):
            self._is_watching = False  # If the step fails as well, it will say why.
            return True
        return not self._is_beyond(h)

    def watch(self, h: float, state: State) -> None:
        """Warn, once, if steps of length `h` would blow up."""
        if self._is_watching and not self.allows(h, state):
            self._is_watching = False
            warnings.warn(
                f"dt = {h:.4g} is above the stable step of this scheme, about {self._longest:.4g}"
                f": errors will grow {self._growth(h):.3g} times in each step. Use at most "
                "stepper.stable_step(), or an implicit scheme.",
                FormcWarning,
                stacklevel=4,
            )

    def _watch_of(self, state: State) -> Watch:
        for rate, values in zip(self._problem.evolution.rates[1:], state[1:]):
            rate.values[:] = values
        return self._watch

    @cached_property
    def _watch(self) -> Watch:
        return Watch(sum(self._forms[1:], self._forms[0]))

    def _is_beyond(self, h: float) -> bool:
        if h > self._harmless and self._growth(h) <= 1 + MARGIN:
            self._harmless = h
        return h > self._harmless

    @np.errstate(all="ignore")
    def _growth(self, h: float) -> float:
        """The growth in a step. A numerical range only bounds it, so there it is tried out."""
        found = [1.0]
        for z, order, H in self._modes:
            if H is None:
                found.append(self._scheme.growth(z * h**order, order))
            else:
                step = self._scheme.amplification(h * H)
                norm = np.linalg.norm(step, 2)
                # After 32 steps, and beyond the factor that a stable scheme may reach.
                power = np.linalg.norm(np.linalg.matrix_power(step / norm, 32), 2)
                found.append(float(norm * (power / (1 + math.sqrt(2))) ** (1 / 32)))
                found.append(np.abs(np.linalg.eigvals(step)).max())
        return max(found)

    @cached_property
    def _forms(self) -> list[Form]:
        """M, and what multiplies u and the velocity where those are not the unknowns of a stage."""
        evolution, constraints = self._problem.evolution, self._problem.constraints
        terms = [constraints.equations(c, c) for c in range(constraints.depth + 1)]
        w, F = TrialFunction(evolution.space), sum(terms[1:], terms[0])
        below = [evolution.choose(1 * (evolution.orders > n), [0 * w, w]) for n in (0, 1)]
        return [constraints.mass, *(derivative(F, evolution.rates[n], below[n]) for n in (0, 1))]

    def _update(self) -> None:
        self._modes = _Linearised(self._problem, self._forms).modes(self._scheme)
        self._longest = min(_longest(self._scheme, modes) for modes in self._modes)
        self._harmless = self._longest
        self._watch.renew()


class _Linearised:
    """The matrices M, K and C, and the maps that they make on the free dofs."""

    def __init__(self, problem: Problem, forms: list[Form]) -> None:
        evolution, conditions = problem.evolution, problem.conditions
        self._evolution, self._space = evolution, evolution.space
        self._ranks, self._is_free = evolution.space.mesh().ranks, ~conditions.fixed
        self._M, self._K = (assemble_tensor(form) for form in forms[:2])
        self._C = assemble_tensor(forms[2]) if forms[2].integrals else None
        make = self._ranks.version(LinearSolver, forms[0])
        self._solver = make(self._M, unknowns_of(conditions), problem.solver, True)
        self._first, self._second = (self._is_free & (evolution.dof_orders == n) for n in (1, 2))

    def modes(self, scheme: Scheme) -> list[Modes]:
        """Those of the parts of each order alone, and of all together if they might differ."""
        orders, found = self._evolution.orders, []
        is_coupled = 2 in orders and (1 in orders or self._C is not None)
        # Damping may be what makes a scheme stable, unless positions have a rule of their own.
        is_partitioned = not np.allclose(scheme.A2, scheme.A @ scheme.W @ scheme.A)
        if 2 in orders and (is_partitioned or not is_coupled):
            H = self._compressed(self._second)
            found.append(Modes(_decaying(np.linalg.eigvals(H)).real, 2))
        if 1 in orders:
            found.append(self._first_order())
        if is_coupled:
            moving = np.r_[self._first | self._second, self._second]
            found.append(self._eigenvalues(self._coupled, moving))
        return found

    def _first_order(self) -> Modes:
        H = self._compressed(self._first)
        z = numerical_range(H)
        radius, gain = np.abs(z).max(), max(-z.real.min(), 0)
        if gain > 0.05 * radius:  # The mass gives no energy that this equation respects.
            return self._eigenvalues(lambda x: self._rate(self._K @ x) * self._first, self._first)
        # Slow growth belongs to the equation, so move the near end of the range clear of it.
        shift = 2 * gain * (1 - z.real / (radius or 1))
        return Modes(_decaying(z + shift), 1, H + gain * np.eye(len(H)))

    def _compressed(self, moving: np.ndarray) -> np.ndarray:
        """M⁻¹K on some dofs, in the inner product of their mass if that is one."""
        ranks, space, M = self._ranks, self._space, self._M
        signs = np.sign(ranks.add_up(space, M.diagonal()))

        def weigh(x: np.ndarray) -> np.ndarray:
            return ranks.add_up(space, signs * (M @ x) + (signs * x) @ M) * moving

        def rate(x: np.ndarray) -> np.ndarray:
            return self._rate(self._K @ x) * moving

        start = self._random(moving)
        H = compressed(rate, start, self._dot, weigh)
        return np.diag(self._eigenvalues(rate, moving).z) if H is None else H

    def _eigenvalues(self, T: Map, moving: np.ndarray) -> Modes:
        """Those of T, after scaling its fields so that it is as near to normal as that makes it."""
        from scipy.linalg import matrix_balance

        starts = self._space.offsets
        copies, count = len(moving) // starts[-1], len(starts) - 1
        block = np.repeat(np.arange(copies * count), copies * np.diff(starts).tolist())
        masks, x = block == np.arange(copies * count)[:, None], self._random(moving)
        norms = np.sqrt([self._dot(masks, T(x * mask) ** 2) for mask in masks]).T
        np.fill_diagonal(norms, 0)
        units = matrix_balance(norms, permute=False, separate=True)[1][0][block]
        H = compressed(lambda y: T(y * units) / units, x, self._dot, lambda y: y)
        assert H is not None
        return Modes(_decaying(np.linalg.eigvals(H)), 1)

    def _coupled(self, x: np.ndarray) -> np.ndarray:
        """The map for u and the velocity, one after the other, as a system of first order."""
        u, v = x.reshape(2, -1)
        rate = self._rate(self._K @ u + (0 if self._C is None else self._C @ v))
        return np.r_[rate * self._first - v, rate * self._second]

    def _rate(self, force: np.ndarray) -> np.ndarray:
        return self._solver.solve(self._ranks.add_up(self._space, force) * self._is_free)[0]

    def _random(self, moving: np.ndarray) -> np.ndarray:
        rows = np.random.default_rng(0).standard_normal(len(moving)).reshape(-1, len(self._first))
        return np.concatenate([self._ranks.refresh(self._space, row) for row in rows]) * moving

    def _dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        size = len(self._first)
        pieces = (slice(start, start + size) for start in range(0, len(b), size))
        return np.sum([self._ranks.dot(self._space, a[..., s], b[s]) for s in pieces], axis=0)


def _decaying(z: np.ndarray) -> np.ndarray:
    """Growth in the equation itself says nothing about the scheme."""
    return np.maximum(z.real, 0) + 1j * z.imag


def _longest(scheme: Scheme, modes: Modes) -> float:
    z, order, _ = modes
    if not z.any():
        return math.inf

    def is_stable(h: float) -> bool:
        return scheme.growth(z * h**order, order) <= 1 + 1e-9

    unit = float(np.abs(z).max()) ** (-1 / order)
    low, high = 0.0, 0.1 * unit
    while is_stable(high):
        if high > 1e4 * unit:
            return math.inf
        low, high = high, 1.1 * high
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low
