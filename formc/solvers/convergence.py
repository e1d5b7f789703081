"""Whether an iterate of Newton's method solves its equation.

A small correction does not by itself mean that the equation is solved. It is judged against the
variation of its field, which an offset does not change, and the residual must respond to it as the
Jacobian says, which near a pole it does not.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from formc.solvers.linear.method import EPS
from formc.solvers.linear.options import SolveReport
from formc.solvers.sparse.vectors import norm

#: The largest correction, relative to the solution, that may be put down to rounding.
SMALL = 1e-6
#: The same for a residual, in the units of the solution. Ill-conditioning does not magnify it.
NOISE = 1e-11
#: A field that stiffens by more than this has met a penalty. Where that lets go again, the error is
#: as many times larger than the correction.
PENALTY = 100
#: The relative residual of a correction that is to prove convergence.
LAST_RTOL = 1e-3


class Jacobian(Protocol):
    """What Newton's method needs of the linearised problem. `LinearSolver` is one."""

    def solve(
        self, b: np.ndarray, guess: np.ndarray | None = None, rtol: float | None = None
    ) -> tuple[np.ndarray, SolveReport]:
        """Solve `J x = b`. An iteration may start from `guess`, and stop at the residual `rtol`."""

    def norms(self, x: np.ndarray, is_residual: bool = False) -> np.ndarray:
        """The norm of each field of `x`, in units that can be compared.

        Here each component of a vector counts as a field, since their sizes may be far apart.
        """

    def check(self) -> None:
        """Raise if the matrix is singular."""


class Problem(NamedTuple):
    """The equation `residual(x) = 0`.

    Vectors are measured only through these functions, so they may be one process's part of a
    distributed one.
    """

    #: It returns a new array, with NaN where `x` is outside its domain.
    residual: Callable[[np.ndarray], np.ndarray]
    linearise: Callable[[np.ndarray], Jacobian]
    residual_norm: Callable[[np.ndarray], float]
    #: Takes from each component of a field its mean.
    centred: Callable[[np.ndarray], np.ndarray]
    #: Any further fields are multipliers that enter linearly, and converge with the rest.
    num_fields: int
    #: Whether `linearise` gives the derivative, with which more digits cost few more steps.
    is_exact: bool


class Iterate:
    """`x` with its residual `r`, and the Jacobian `J` from which the step is taken."""

    J: Jacobian
    #: The relative residual of the last linear solve.
    accuracy: float
    #: By field, the mean of J's pivots over the least that it has been.
    _stiffening: np.ndarray

    def __init__(self, problem: Problem, start: np.ndarray, tolerance: float) -> None:
        self.residual, self.linearise, self.residual_norm, self.centred = problem[:4]
        self.num_fields, self._is_exact = problem.num_fields, problem.is_exact
        self.start, self.tolerance, self.method = start, tolerance, ""
        self.x, self.r = start.copy(), self.residual(start)
        self._softest = np.array(np.inf)

    def renew_jacobian(self) -> None:
        vars(self).pop("J", None)  # Free the old factors first.
        self.J = self.linearise(self.x)
        stiffness = self.J.norms(np.ones_like(self.x)) ** 2
        self._softest = np.minimum(self._softest, stiffness)
        self._stiffening = stiffness / self._softest

    def correction(
        self, r: np.ndarray, rtol: float = LAST_RTOL, guess: np.ndarray | None = None
    ) -> np.ndarray:
        step, report = self.J.solve(-r, guess, rtol)
        self.method, self.accuracy = report.method, report.residual
        return step

    def size(self, x: np.ndarray) -> float:
        return norm(self.J.norms(x))

    def is_usable(self, r: np.ndarray) -> bool:
        return self.residual_norm(r) < 1e100 * self.residual_norm(self.r)

    def tolerances(self, x: np.ndarray, steps: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The error that each field of `x` may have."""
        rtol, sizes, scales = self.tolerance, self.J.norms(x), self.J.norms(self.centred(x))
        # A field that is constant, or zero, can only be judged against where it came from. That
        # takes the evidence of quick convergence.
        travelled = np.minimum(
            self.J.norms(x - self.start), np.maximum(sizes, SMALL * self.J.norms(self.start))
        )
        is_flat = (scales <= 1e3 * EPS * sizes) | (sizes <= SMALL * travelled)
        is_quick = errors <= max(1e-3, rtol**0.5) * steps
        scales = np.where(is_flat & is_quick, travelled, scales)
        scales /= np.where(self._is_exact & (self._stiffening > PENALTY), self._stiffening, 1)
        return np.maximum(rtol * scales, 2 * EPS * sizes)

    def settled(self, step: np.ndarray, following: np.ndarray) -> np.ndarray:
        """Which fields are within the tolerance after `step`, or as close as rounding allows.

        Far from the solution none is, since the others may still move it.
        """
        x = self.x + step
        steps, errors, sizes = (self.J.norms(y) for y in (step, following, x))
        done = errors <= self.tolerances(x, steps, errors)
        done[self.num_fields :] = True
        if done.all() and norm(errors) <= 0.9 * norm(steps):
            return done
        reach = self.reach(x)
        # Along a much longer step, the error of the linear model grows but rounding does not.
        size, settled = norm(steps), np.zeros_like(done)
        if size > reach or self.is_resolved(step):
            return settled
        length = max(100, 1e3 * EPS * norm(sizes) / (size or np.inf))
        # On a kink, as after a plastic step, the linear model fails at every length.
        is_lost = (steps <= 100 * EPS * sizes) & done
        if is_lost.all() and self.is_balanced(self.x, self.r):
            return is_lost
        for stretch in (1, 1e2, 1e4):
            if settled.all() or stretch * size > reach:
                break
            previous, errors = errors, self.departure(step, stretch * length)
            is_rounding = errors <= 10 * (previous + EPS * stretch * length * steps)
            # A Jacobian that is far too stiff makes every correction look small.
            settled = (done | is_rounding) & (norm(errors) <= 0.95 * stretch * length * size)
        return settled

    def is_at_rest(self, step: np.ndarray) -> bool:
        """Whether only the last digits of x are in doubt. On a kink, no step may settle those."""
        is_tiny = self.J.norms(step) <= 100 * EPS * self.J.norms(self.x)
        if not (is_tiny[: self.num_fields].all() and self.is_balanced(self.x, self.r)):
            return False
        return self.responds(self.x, self.r, step) and not self.is_stuck(
            self.x, self.r, step, self.r
        )

    def is_balanced(self, x: np.ndarray, r: np.ndarray) -> bool:
        """Whether changing the last digits of x changes its residual `r` by as much as that is."""
        noise = 100 * EPS * x * np.random.default_rng(0).uniform(-1, 1, len(x))
        return self.residual_norm(r) <= self.residual_norm(self.residual(x + noise) - r)

    def is_resolved(self, step: np.ndarray) -> bool:
        """Whether a small part of the step takes away that part of the residual.

        Rounding errors would not go so, but a residual does whose kink further on looks like
        rounding. A line search stops close to kinks, on either side, so the parts get smaller.
        """
        size = norm(self.J.norms(self.r, is_residual=True))
        # If the step is small only beside an offset, and the rounding of that cannot explain the
        # residual, then any response will do.
        is_large = self.size(step) > self.reach(self.centred(self.x))
        is_large &= size > NOISE * max(self.size(self.x), SMALL * self.size(self.start))
        for part in (1e-3, -1e-3, 1e-5, -1e-5):
            change = (self.residual(self.x + part * step) - self.r) / part
            error, response = (norm(self.J.norms(r, True)) for r in (change + self.r, change))
            if error < 0.1 * size or is_large and response > 0.5 * size:
                return True
        return False

    def may_be_last(self, step: np.ndarray, following: np.ndarray) -> bool:
        """Whether a rough correction is near the tolerance, or the step may be mere rounding."""
        x = self.x + step
        size = max(self.size(x), SMALL * self.size(self.start))
        is_near = self.size(following) <= 3 * max(self.tolerance, 2 * EPS) * size
        return is_near or self.size(step) <= self.reach(x)

    def reach(self, x: np.ndarray) -> float:
        """The largest correction that may be due to rounding."""
        size = max(self.size(x), SMALL * self.size(self.start))
        # In `I + grad(u)` or `exp(u)`, a tiny u is rounded against one and not against itself.
        return max(SMALL * size, 500 * EPS * self.size(np.ones_like(x)))

    def responds(self, x: np.ndarray, r: np.ndarray, correction: np.ndarray) -> bool:
        """Whether the residual changes along a correction by a twentieth of what J predicts."""
        size = self.size(correction)
        if size == 0:
            return True
        predicted = norm(self.J.norms(r, is_residual=True))
        # The stretch must stand out from the rounding of x, or else from that of the residual.
        stretch = max(100, 1e3 * EPS * self.size(x) / size)
        for length in (stretch, 1e2 * stretch, 1e4 * stretch):
            change = norm(self.J.norms(self.residual(x + length * correction) - r, True))
            if not change < 0.05 * length * predicted:
                return True
        return False

    def is_stuck(
        self, x: np.ndarray, r: np.ndarray, correction: np.ndarray, left: np.ndarray
    ) -> bool:
        """Whether a correction, which has `left` this of `r`, is small only for being on a kink.

        Nodes that a stiff penalty is about to let go hardly move, however far they have to.
        """
        length = 1e3 * max(1, EPS * self.size(x) / (self.size(correction) or np.inf))
        far, least = self.residual(moved := x + length * correction), 0.1 * self.residual_norm(left)
        # The residual of such a node keeps its sign, and its size too at any distance.
        stays = (moved != x) & (abs(far / r - 1) < 1)
        if self.residual_norm(far * stays) > least:
            stays &= abs(self.residual(x + 3 * length * correction) / far - 1) < 0.25
        return self.residual_norm(far * stays) > least

    def departure(self, step: np.ndarray, length: float) -> np.ndarray:
        """By field, the error of the linear model at a multiple of the Newton step."""
        r = self.residual(self.x + length * step) + (length - 1) * self.r
        return self.J.norms(self.correction(r) if self.is_usable(r / length) else step * np.nan)
