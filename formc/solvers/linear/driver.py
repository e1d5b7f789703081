"""Try methods in turn, prove that the matrix is regular, and vouch for every solution.

The same driver serves one process and PETSc. It sees a system only through `Scaled`.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain, islice
from typing import Protocol

import numpy as np

from formc.errors import SingularError, SolverError, warn
from formc.solvers.linear.method import EPS, Method, Stalled
from formc.solvers.linear.options import SolveReport

#: The backward error at which a solution is final, and the most that is accepted if it stagnates.
ROUNDING, STAGNATION = 4 * EPS, 1e-13
#: A vector that the scaled matrix shrinks by this factor is a null vector, up to rounding.
NULL = 8 * EPS
#: The tolerance for a single component is this much wider than for all together, so that only one
#: that is far smaller than the others costs further work.
SLACK = 100
#: A component below this share has no say in a tolerance that the caller chose from the whole, as
#: Newton's method does. So it is solved to rounding.
HIDDEN = 1e-6
#: A standard normal number is smaller than this with about this chance.
UNLIKELY = 1e-3
#: Below this, the entries of a residual lose their digits.
UNDERFLOW = 1e-290


class Scaled(Protocol):
    """A matrix whose pivots are near one."""

    #: The factors that take the equations back to the user's units.
    row_units: np.ndarray
    #: What to try when an iteration fails.
    remedy: str

    @property
    def row_weights(self) -> np.ndarray | None:
        """The weight of each row in a reported residual."""

    @property
    def column_weights(self) -> np.ndarray | None:
        """The weight of each unknown in a backward error."""

    @property
    def components(self) -> list[np.ndarray]:
        """The unknowns of each component of each field, or nothing if there is just one."""

    def term_sizes(self, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`abs(A[rows]) @ abs(y)`."""

    def apply(self, y: np.ndarray) -> np.ndarray:
        """The product with the matrix, as a new array."""

    def residual(self, b: np.ndarray, y: np.ndarray) -> np.ndarray:
        """`b - apply(y)`."""

    def norm(self, y: np.ndarray, weights: np.ndarray | None = None) -> float:
        """The Euclidean norm of `y * weights`."""

    def noise(self) -> np.ndarray:
        """A standard normal vector, the same on every run."""

    def check_modes(self) -> None:
        """Raise if one of the usual suspects is a null vector. This solves nothing."""

    def singular_error(self, null_vector: np.ndarray) -> SingularError:
        """The error that says what a null vector looks like."""


class Driver:
    """The first of some `candidates` that works on a system. Each sets up a method when called.

    Raises `SingularError` if the matrix is singular. With `trusted`, that is not asked of the first
    candidate until `check` is called.
    """

    method: Method

    def __init__(
        self, system: Scaled, candidates: Iterable[Callable[[], Method]], trusted: bool = False
    ) -> None:
        self._system, self._candidates = system, iter(candidates)
        self._is_checked, self._rounding = not trusted, ROUNDING
        if not trusted:
            self.move_on()
            return
        try:
            self.method = next(self._candidates)()
        except Stalled as reason:
            raise self._failure(None, reason, []) from None

    @property
    def is_usable(self) -> bool:
        """False once the search for a method has failed or been interrupted."""
        return hasattr(self, "method")

    @np.errstate(all="ignore")
    def check(self, witness: np.ndarray) -> None:
        """Raise if the matrix is singular. A `witness` that served a similar one speeds that up."""
        if self._is_checked:
            return
        self._system.check_modes()
        self._is_checked = self._solves_noise(witness)
        if not self._is_checked:
            witness[:] = 0
            waiting = [self.method]
            self._candidates = chain([waiting.pop], self._candidates)
            self.move_on()

    @np.errstate(all="ignore")
    def move_on(self) -> None:
        """Set up the first remaining method that passes the probe."""
        system = self._system
        while True:
            vars(self).pop("method", None)  # Free the old factors first.
            set_up, method = next(self._candidates), None
            try:
                method = set_up()
                gain = self._probe(method)
                break
            except Stalled as reason:
                system.check_modes()
                if self._has_candidates():
                    continue
                z, is_direct = reason.vector, method and method.is_direct
                if z is not None and (is_direct or self._shrinks(z, STAGNATION)):
                    raise system.singular_error(z) from None
                raise self._failure(method, reason, []) from None
        # A step of refinement buys digits where the first backward error is not enough.
        self._rounding = ROUNDING / 1e3 if method.is_direct and gain < 1e-10 else ROUNDING
        if gain < 100 * EPS:
            system.check_modes()
            warn(
                f"The matrix is nearly singular (condition number over {1 / gain:.0e} after "
                "scaling), so the solution may have only two correct digits. Look for a part "
                "that is barely held, or an extreme contrast in a coefficient."
            )
        self.method, self._is_checked = method, True

    def solve(
        self,
        b: np.ndarray,
        start: np.ndarray | None,
        rtol: float,
        atol: float,
        maxiter: int | None,
    ) -> tuple[np.ndarray, SolveReport]:
        """Solve to a tolerance, or without one until the residual is nothing but rounding."""
        while True:
            history: list[float] = []
            try:
                self.method.restart(maxiter)
                y, r = self._refine(b, start, rtol, atol, history)
                if self._system.components and not atol:
                    y = self._refine_components(b, y, r, rtol, history)
            except Stalled as reason:
                if not self._has_candidates():
                    raise self._failure(self.method, reason, history) from None
                self.move_on()
                start = None
                continue
            method = self.method
            steps = () if method.is_direct else tuple(history)
            return y, SolveReport(method.name, method.iterations, history[-1], steps)

    def _refine(
        self, b: np.ndarray, y: np.ndarray | None, rtol: float, atol: float, history: list[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Correct `y` until its true residual is small. `history` gets that of each iteration."""
        method, system, norm = self.method, self._system, self._system.norm
        rounding = ROUNDING / 8 if rtol or atol else self._rounding
        size, reported = norm(b), norm(b, system.row_weights)
        true_size = norm(b, system.row_units) if rtol or atol else size
        # A guess that is far off would leave its own rounding errors behind.
        if y is None or not norm(r := system.residual(b, y)) < size:
            history.append(1.0)
            y = self._correction(b, max(0.7 * rtol, atol / true_size), 0.5 * rounding, history)
            r = system.residual(b, y)
        previous = np.inf
        while True:
            history[-1:] = [norm(r, system.row_weights) / reported]
            error = norm(r)
            backward = error / (norm(y) + size)
            # Scaling weights the unknowns by stiffness, which would hide errors in a soft material.
            nodal = norm(r, system.column_weights) / (norm(y, system.column_weights) or 1.0)
            # Each measure as a multiple of its goal: the least of them must come down to one.
            excess = max(backward, nodal) / rounding
            if rtol or atol:
                true_error = norm(r, system.row_units)
                if rtol:
                    excess = min(excess, max(error / size, true_error / true_size) / rtol)
                if atol:
                    excess = min(excess, true_error / atol)
            if excess <= 1:
                return y, r
            if not excess < 0.5 * previous:
                if backward <= STAGNATION:
                    return y, r
                if method.is_direct or not excess < 0.99 * previous:
                    raise Stalled(f"it stopped converging after {method.iterations} iterations")
            previous = excess
            step = self._correction(r, 0.3 / excess, 0.0, history)
            y = np.add(y, step, out=step)
            r = system.residual(b, y)

    def _refine_components(
        self, b: np.ndarray, y: np.ndarray, r: np.ndarray, rtol: float, history: list[float]
    ) -> np.ndarray:
        """Solve again for the components whose residual is lost beside that of larger ones."""
        method, system, norm = self.method, self._system, self._system.norm
        # The largest of them may in turn hide the others.
        for _ in range(4 + len(system.components)):
            rows, excess = self._neglected(b, y, r, rtol)
            if excess <= 1:
                return y
            # What should be zero would otherwise get smaller for ever, and be as wrong as before.
            cleared = np.where(rows, 0.0, y)
            if norm((rest := system.residual(b, cleared)) * rows) < norm(r * rows):
                y, r, excess = cleared, rest, 1 / EPS
            if (size := norm(r := r * rows)) > UNDERFLOW:
                y = y + size * method.correction(r / size, 0.3 / SLACK / excess, ROUNDING)
                history += history[-1:] * (1 if method.is_direct else len(method.reductions))
            y, r = self._refine(b, y, rtol, 0.0, history)
        raise Stalled("it does not resolve the smallest field beside the others")

    def _neglected(
        self, b: np.ndarray, y: np.ndarray, r: np.ndarray, rtol: float
    ) -> tuple[np.ndarray, float]:
        """The equations of the components that miss the tolerance, and by what factor at most.

        Each is judged by its own size, or by that of the terms in its equations. Those may be
        mere rounding errors of larger terms in turn, as a pressure that should be zero is.
        """
        system, norm = self._system, self._system.norm
        rows, excess, hidden = np.zeros(len(r), bool), 0.0, HIDDEN * norm(y)
        terms = None

        def allowed(size: float) -> float:
            return max(size * min(SLACK * max(ROUNDING, rtol * (size > hidden)), 0.25), UNDERFLOW)

        for own in system.components:
            error, size = norm(r[own]), norm(y[own])
            if error > allowed(size):
                size = max(size, norm(system.term_sizes(y, own))) + norm(b[own])
            if error > allowed(size):
                terms = system.term_sizes(y, np.arange(len(y))) if terms is None else terms
                size = max(size, norm(system.term_sizes(terms, own)))
            if error > allowed(size):
                rows[own], excess = True, max(excess, error / allowed(size))
        return rows, excess

    def _correction(
        self, r: np.ndarray, reduction: float, rounding: float, history: list[float]
    ) -> np.ndarray:
        step, first = self.method.correction(r, reduction, rounding), history[-1]
        history += [first] if self.method.is_direct else [first * x for x in self.method.reductions]
        return step

    def _probe(self, method: Method) -> float:
        """Check that `method` recovers a random vector from its product with the matrix.

        It cannot recover a component in the null space, which is standard normal. So the error
        turns into a null vector, or it vanishes: for a singular matrix, the chance of that is below
        `target`. Returns an upper bound on the smallest singular value.
        """
        system, norm = self._system, self._system.norm
        if not method.is_direct:
            system.check_modes()
        error = system.noise()
        size, target = norm(error), UNLIKELY ** (2 if method.is_direct else 1)
        product, gain = system.apply(error), np.inf
        method.restart()
        for _ in range(20 if method.is_direct else 200):
            try:
                error = method.remainder(error, product, target)
            except Stalled as reason:
                z = reason.vector
                if z is None or not self._shrinks(z, 1e-6):
                    raise
                error = z * (size / norm(z))  # The method broke down next to a null vector.
            previous_size, previous_gain, size = size, gain, norm(error)
            if size < target:
                break
            if not np.isfinite(size):
                raise Stalled("it overflowed")
            product = system.apply(error)
            gain = min(gain, norm(product) / size)
            if gain < NULL:
                raise system.singular_error(error)
            # A restarted iteration may be slow, and has a budget of its own.
            slow = 0.5 if method.is_direct else 0.95
            if size > slow * previous_size and gain > slow * previous_gain:
                break
        if size >= target:
            raise Stalled("it does not reduce every error", error)
        if method.is_direct and size and not method.is_single:
            # Lucky rounding can recover even a null vector. It cannot hide its growth under
            # inversion.
            error = method.correction(error / size, 0.0)
            gain = min(gain, 1 / norm(error))
            if gain < NULL:
                raise system.singular_error(error)
        return gain

    def _solves_noise(self, y: np.ndarray) -> bool:
        """Improve `y` until it solves for a random load, which shows that the matrix is regular.

        No `y` changes the load's component in the null space of the transpose. So this is as sure
        as `_probe` from any start, but cannot tell what is wrong.
        """
        system, method = self._system, self.method
        method.restart()
        with suppress(Stalled):
            for _ in range(3):
                if (size := system.norm(r := system.residual(system.noise(), y))) < UNLIKELY:
                    return system.norm(y) < UNLIKELY / (100 * EPS)
                y += method.correction(r, 0.8 * UNLIKELY / size)
        return False

    def _has_candidates(self) -> bool:
        """They are not listed before they are needed, since choosing them takes a look at A."""
        following = list(islice(self._candidates, 1))
        self._candidates = chain(following, self._candidates)
        return bool(following)

    def _shrinks(self, z: np.ndarray, factor: float) -> bool:
        return self._system.norm(self._system.apply(z)) < factor * self._system.norm(z)

    def _failure(self, method: Method | None, reason: Stalled, history: list[float]) -> SolverError:
        name = method.name if method else "The solver"
        reached = f" The relative residual reached {history[-1]:.1e}." if history else ""
        remedy = self._system.remedy
        if method and method.is_direct:
            remedy = "The matrix is too ill-conditioned for double precision."
        return SolverError(f"{name} failed: {reason}.{reached} {remedy}", history)
