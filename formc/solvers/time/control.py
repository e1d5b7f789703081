"""Choose steps by an estimate of their error.

Each step is taken once whole and once in two halves. For a scheme of order p, the two results
differ by 2^p - 1 times the error of the second, which is kept. That works for every scheme, and
keeps whatever the scheme conserves.
"""

from collections.abc import Sequence

import numpy as np

from formc.language.terminals import Constant
from formc.solvers.time.evolution import Evolution
from formc.solvers.time.rates import State
from formc.solvers.time.step import Method, Step

#: The share of the tolerance that one step may use, since the errors of many add up.
SHARE = 0.1
#: The bounds on the ratio of one step to the last. The upper one suits BDF2.
SHRINK, GROW = 0.2, 2.3
#: A new length costs factorisations, so a step grows only if it can by this factor.
WORTHWHILE = 1.3
#: A field that is this small beside another, and has hardly a digit, is only its rounding errors.
NOISE = 1e-13
#: With tol=, no step is longer than this share of the run, or than the first: a source that is
#: switched on for a while must not be stepped over unseen.
LONGEST = 0.1


class Course:
    """What a run has settled and seen so far, which one that takes it up again must know."""

    def __init__(self, evolution: Evolution) -> None:
        self.reached = self.end = self.span = self.longest = 0.0
        #: [u or velocity, field]: the largest norm so far.
        self.sizes = np.zeros((evolution.order, len(evolution.space.fields)))
        self._is_restored = False

    def begin(self, start: float, end: float, dt: float) -> None:
        if not (self._is_restored and (start, end) == (self.reached, self.end)):
            self.reached, self.end, self.span = start, end, end - start
            self.longest, self.sizes = max(LONGEST * self.span, dt), np.zeros_like(self.sizes)
        self._is_restored = False

    def saved(self, t: float) -> list[float]:
        """With a span of zero, unless the run is at this time."""
        return [self.end, self.span if t == self.reached else 0.0, self.longest, *self.sizes.flat]

    def restore(self, t: float, numbers: Sequence[float]) -> None:
        self.end, self.span, self.longest, *sizes = numbers
        self.reached, self.sizes = t, np.reshape(sizes, self.sizes.shape)
        self._is_restored = self.span > 0


class Control:
    """One run. Two methods, so that each keeps the factors for its length."""

    def __init__(
        self,
        evolution: Evolution,
        methods: tuple[Method, Method],
        order: int,
        tol: float,
        course: Course,
    ) -> None:
        self._evolution, self._order, self._tol = evolution, order, tol
        self._course, self.span = course, course.span
        self._whole, self.method = methods
        self.has_failed = self._was_rejected = False
        starts, orders = evolution.space.offsets, evolution.dof_orders
        field = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self._fields = field == np.arange(len(starts) - 1)[:, None]
        self._counts = np.array([orders > n for n in range(evolution.order)])

    def attempt(self, step: Step, dt: Constant) -> tuple[State, float]:
        """The state after a step, and its estimated error as a multiple of what is allowed."""
        middle = (step.start + step.end) / 2
        coarse = self._whole.step(step)
        dt.assign(step.h / 2)  # The form may hold it.
        y, last = (self._evolution.highest(state) for state in (step.state, coarse))
        # The estimate holds only if all three steps are by one formula.
        before, previous = (step.previous, step.state) if step.is_multistep else (None, None)
        half = self.method.step(
            step._replace(end=middle, h=step.h / 2, previous=before, forecast=(y + last) / 2)
        )
        fine = self.method.step(
            Step(half, middle, step.end, step.h / 2, False, step.h / 2, previous, last)
        )
        # BDF2's halves start from the same past as the whole, and pass their errors on by 3/2.
        gain = 1 if step.is_multistep else 2**self._order - 1
        return fine, self._difference(step.state, coarse, fine) / (gain * SHARE * self._tol)

    def factor(self, excess: float) -> float:
        """By how much to change a step that had this error, which is infinite if it failed."""
        most = 1.0 if self._was_rejected else GROW
        self.has_failed, self._was_rejected = excess == np.inf, excess > 1
        factor = min(max(0.9 * max(excess, 1e-30) ** (-1 / (self._order + 1)), SHRINK), most)
        return 1.0 if excess <= 1 and 0.9 <= factor < WORTHWHILE else factor

    @np.errstate(all="ignore")
    def _difference(self, start: State, coarse: State, fine: State) -> float:
        """Each field is measured against the largest norm that it has had in this run."""
        difference = self._norms([a - b for a, b in zip(coarse, fine)])
        reached = np.minimum(self._norms(coarse), self._norms(fine))
        # A field that starts from zero has no size but that of a first attempt, if that was sane.
        sane = np.where(difference <= 2 * reached, reached, 0)
        self._course.sizes = np.maximum(self._course.sizes, np.maximum(self._norms(start), sane))
        sizes = self._course.sizes.copy()
        sizes[1:] = np.maximum(sizes[1:], sizes[0] / self.span)  # Slower moves nothing.
        largest = np.sqrt(
            self._evolution.space.mesh().ranks.dot(self._evolution.space, fine[0], fine[0])
        )
        is_noise = (np.maximum(sizes, difference) < NOISE * largest) & (difference > 1e-3 * sizes)
        relative = np.where(is_noise | (difference == 0), 0, difference / sizes).max()
        return np.inf if np.isnan(relative) else float(relative)

    def _norms(self, state: State) -> np.ndarray:
        """[u or velocity, field], without the algebraic parts, which follow from the others."""
        space, ranks = self._evolution.space, self._evolution.space.mesh().ranks
        squares = (y * y * counts for y, counts in zip(state, self._counts))
        return np.sqrt([ranks.dot(space, self._fields, square) for square in squares])
