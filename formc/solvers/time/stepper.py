"""Advance a Function in time."""

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from numbers import Real
from typing import Any

from formc.assembly.assembler import NotFinite, assemble_tensor
from formc.assembly.conditions import Conditions
from formc.assembly.function import Function
from formc.errors import FormError, SolverError
from formc.language.forms import Form
from formc.language.terminals import Constant
from formc.solvers.linear import SolveReport, SolverLike
from formc.solvers.linear.options import as_solver
from formc.solvers.newton import Newton, as_newton
from formc.solvers.time.evolution import Evolution
from formc.solvers.time.limit import Limit
from formc.solvers.time.schemes import ButcherTableau, as_scheme
from formc.solvers.time.stages import Problem
from formc.solvers.time.step import BDF2, RungeKutta, State, are_equal


class TimeStepper:
    """Advance the Function `u` and the Constant `t` through the form `F == 0`, written with `Dt`.

    >>> t = Constant(0.0)
    >>> F = Dt(u) * v * dx + dot(grad(u), grad(v)) * dx - sin(t) * v * dx
    >>> TimeStepper(F, u, t, 0.01, scheme="crank-nicolson", bcs=bc).run(1.0)

    dt: the step, a number or a Constant. It may change between steps.
    scheme: "backward-euler", "crank-nicolson", "forward-euler", a number theta, "sdirk2", "radau3",
        "implicit-midpoint", "rk4", "bdf2" or a `ButcherTableau`; for `Dt(Dt(u))` also "newmark"
        and "leapfrog". The default is "backward-euler", and "newmark" for `Dt(Dt(u))`.
    bcs, solver, newton: as for `solve`. Dirichlet values may depend on `t`.
    velocity: for `Dt(Dt(u))`, a Function that holds `Dt(u)` and is advanced along with `u`. By
        default it starts from zero. Either way it is the attribute `velocity`.

    `F` may be nonlinear, and may have fields without a time derivative, such as a pressure. Each
    step uses the present values of `u`, `t` and all Constants and Functions. Matrices are assembled
    and factorised again only when they change.
    """

    # Assigning to `stepper.t` or `stepper.bcs` would change nothing, so it is an error.
    __slots__ = "_t", "_dt", "_form", "_state", "_scheme", "_method", "_limit", "_clock", "_left_at"

    def __init__(
        self,
        F: Form,
        u: Function,
        t: Constant,
        dt: float | Constant,
        scheme: str | float | ButcherTableau | None = None,
        bcs: Any = None,
        solver: SolverLike = None,
        *,
        velocity: Function | None = None,
        newton: Newton | None = None,
    ) -> None:
        if not isinstance(t, Constant) or t.shape or t is dt:
            raise FormError(
                f"t must be a scalar Constant of its own, for the stepper to advance, not {t!r}. "
                "Make one with t = Constant(0.0), and use it in the form."
            )
        newton = as_newton(newton)
        length = _length(dt)
        self._t, self._dt = t, dt if isinstance(dt, Constant) else Constant(length, "dt")
        evolution = Evolution(F, u, t)
        self._form = evolution.form
        self._state = [u, *_velocities(evolution, velocity)]
        problem = Problem(evolution, Conditions(bcs, u.space), as_solver(solver), newton)
        self._scheme = as_scheme(scheme, evolution.order)
        self._method = BDF2(problem) if scheme == "bdf2" else RungeKutta(problem, self._scheme)
        self._limit = Limit(problem, self._scheme)
        # The sum of the steps is kept exactly, so that rounding errors do not pile up in t.
        self._clock = Fraction(float(t))
        self._left_at: State = []

    @property
    def dt(self) -> Constant:
        """The step. Change it with `stepper.dt = 0.1` or `stepper.dt.assign(0.1)`."""
        return self._dt

    @dt.setter
    def dt(self, value: float | Constant) -> None:
        self._dt.assign(_length(value))

    @property
    def velocity(self) -> Function:
        """`Dt(u)`, for a form with `Dt(Dt(u))`. It may be changed between steps, like `u`."""
        if len(self._state) == 1:
            raise AttributeError("Only a TimeStepper for a form with Dt(Dt(u)) has a velocity.")
        return self._state[1]

    @velocity.setter
    def velocity(self, value: Any) -> None:
        self.velocity.assign(value)

    def stable_step(self) -> float:
        """An estimate of the longest stable step; infinite for a scheme that has no limit.

        It comes from the largest eigenvalue of the form, linearised at the present state. A step
        beyond it gives a warning.
        """
        return self._limit.step()

    def advance(self) -> SolveReport:
        """Take one step, and return the report of the solve for its last stage.

        A failure raises `SolverError` and leaves `u` and `t` as they were, so the step can be
        tried again with a smaller `dt`.
        """
        h = _length(self._dt)
        self._step(h, self._now() + Fraction(h))
        return self._method.report

    def run(
        self,
        t_end: float,
        callback: Callable[[float], Any] | None = None,
        *,
        progress: bool | None = None,
    ) -> None:
        """Step until `t` is exactly `t_end`. The last step is shortened if need be.

        `callback(t)` is called after each step, and may change `dt` or anything else. A progress
        bar appears in a terminal or notebook once the run has taken a second; `progress=True` or
        `False` decides otherwise.
        """
        end, first = _number(t_end, "t_end"), float(self._t)
        if not (callback is None or callable(callback)):
            raise SolverError(f"callback= takes a function of the time, not {callback!r}.")
        if end < first - self._slack(end):
            raise SolverError(
                f"t_end = {end:g} lies before t = {first:g}. To start again, reset u and call "
                "t.assign(...)."
            )
        progress = progress if self._state[0].space.mesh().ranks.is_first else False
        with _progress_bar(max(end - first, 0.0), progress) as bar:
            while (left := end - float(self._t)) > (slack := self._slack(end)):
                h = _length(self._dt)
                if left > h + slack:
                    self._step(h, self._now() + Fraction(h))
                else:  # A step that fits but for rounding keeps its length, and its factorisation.
                    self._step(h if left >= h - slack else left, Fraction(end))
                if callback:
                    callback(float(self._t))
                bar.set_description_str(f"t = {float(self._t):.6g}", refresh=False)
                bar.update(min(float(self._t), end) - first - bar.n)
        if 0 < abs(left) <= slack:
            self._t.assign(end)

    def _slack(self, end: float) -> float:
        """A difference in time that can only be rounding."""
        span = min(_length(self._dt), max(abs(end), abs(float(self._t))))
        return 1e-10 * span + 4 * math.ulp(end)

    def _now(self) -> Fraction:
        now = float(self._t)
        return self._clock if float(self._clock) == now else Fraction(now)

    def _step(self, h: float, end: Fraction) -> None:
        start, dt = float(self._t), float(self._dt)
        if float(end) == start:
            raise SolverError(f"dt = {h:g} is too small to change t = {start:g}; use a larger one.")
        state = [f.values for f in self._state]
        ranks = self._state[0].space.mesh().ranks
        is_fresh = start != float(self._clock) or not ranks.all(are_equal(state, self._left_at))
        self._limit.watch(h)
        try:
            self._dt.assign(h)  # The form may hold it.
            result = self._method.step(state, start, float(end), h, is_fresh)
        except (SolverError, NotFinite) as error:
            raise SolverError(
                f"The step from t = {start:g} with dt = {h:g} failed, and u and t are as they were "
                f"before it. {self._explain(error, float(end))}",
                getattr(error, "history", ()),
            ) from None
        finally:
            self._t.assign(start)
            self._dt.assign(dt)
        for f, values in zip(self._state, result):
            f.values[:] = ranks.refresh(f.space, values)
        self._t.assign(float(end))
        self._clock, self._left_at = end, result

    def _explain(self, error: Exception, end: float) -> str:
        """The cause of a failed step and its remedy. This changes the Constant t."""
        if "NaN" in str(error):  # A stage's form would mean nothing to the user, so try theirs.
            try:
                self._t.assign(end)
                assemble_tensor(self._form)
            except NotFinite as cause:
                return str(cause)
        if isinstance(error, NotFinite):
            return (
                "The form or a Dirichlet value became NaN or infinite within the step. Check that "
                "they are defined there; if the solution has blown up, use a smaller dt."
            )
        if "singular" not in str(error) or len(getattr(error, "history", ())) > 1:
            return f"{error} A smaller dt may help."
        if self._scheme.is_stiffly_accurate:
            return str(error)
        return (
            f"{error} If the terms with Dt do not determine the rates, use 'backward-euler', "
            "'bdf2', 'sdirk2' or 'radau3', which need no regular mass matrix."
        )


def _number(value: Any, name: str) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number or isinstance(value, Constant) and not value.shape) or not math.isfinite(
        float(value)
    ):
        raise SolverError(f"{name} must be a finite number or a scalar Constant, not {value!r}.")
    return float(value)


def _length(dt: Any) -> float:
    length = _number(dt, "dt")
    if length <= 0:
        raise SolverError(f"dt is {length:g}, but time runs forwards; use a positive step.")
    return length


def _velocities(evolution: Evolution, velocity: Any) -> list[Function]:
    u = evolution.rates[0]
    if velocity is None:
        return [Function(u.space, "velocity") for _ in range(1, evolution.order)]
    if evolution.order == 1:
        raise FormError("velocity= is for a form with Dt(Dt(u)); leave it out.")
    if (
        not isinstance(velocity, Function)
        or velocity.space != u.space
        or velocity.source is u.source
    ):
        raise FormError(
            f"velocity= takes a second Function in the space of u, not {velocity!r}. Make one with "
            "Function(V).interpolate(...)."
        )
    return [velocity]


def _progress_bar(total: float, progress: bool | None) -> Any:
    from tqdm import tqdm

    is_watched = "ipykernel" in sys.modules or sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        total=total,
        disable=not (is_watched if progress is None else progress),
        delay=1.0 if progress is None else 0.0,
        bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]",
    )
