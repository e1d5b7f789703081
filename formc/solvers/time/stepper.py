"""Advance a Function in time."""

import math
import sys
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from formc.assembly.assembler import NotFinite
from formc.assembly.conditions import BCs, Conditions
from formc.assembly.function import Function, as_complex, as_pairs
from formc.assembly.pairs import real_equations
from formc.errors import FormError, SingularError, SolverError
from formc.language.attributes import ReadOnly, Uncopyable
from formc.language.expression import Expr
from formc.language.forms import Form, check_form
from formc.language.terminals import Constant
from formc.solvers.linear import SolveReport, SolverLike
from formc.solvers.linear.options import as_solver
from formc.solvers.newton import Newton, as_newton
from formc.solvers.real_problems import check_real, real_conditions
from formc.solvers.time.arguments import as_length, as_number, check_unmoved, velocities
from formc.solvers.time.boundary import Data
from formc.solvers.time.consistency import Consistency
from formc.solvers.time.constraints import Constraints
from formc.solvers.time.control import SHRINK, Control, Course
from formc.solvers.time.evolution import Evolution
from formc.solvers.time.failures import failure
from formc.solvers.time.limit import Limit
from formc.solvers.time.memory import Memory
from formc.solvers.time.rates import State
from formc.solvers.time.schemes import SchemeLike, as_scheme, order_of
from formc.solvers.time.step import Method, Step, method_for
from formc.solvers.time.system import Problem

if TYPE_CHECKING:
    from tqdm import tqdm


class Time(NamedTuple):
    """A sum of steps with what rounding left of it, so that its errors do not pile up in t."""

    value: float
    rest: float


class TimeStepper(ReadOnly, Uncopyable):
    """Advance the Function `u` and the Constant `t` through the form `F == 0`, written with `Dt`.

    >>> t = Constant(0.0)
    >>> F = Dt(u) * v * dx + dot(grad(u), grad(v)) * dx - sin(t) * v * dx
    >>> TimeStepper(F, u, t, 0.01, scheme="crank-nicolson", bcs=bc).run(1.0)

    dt: the step, a number or a Constant. It may change between steps.
    scheme: "backward-euler", "crank-nicolson", "forward-euler", a number theta, "sdirk2", "radau3",
        "implicit-midpoint", "rk4", "bdf2" or a `ButcherTableau`; for `Dt(u, 2)` also "newmark"
        and "leapfrog". The default is "backward-euler", and "newmark" for `Dt(u, 2)`.
    bcs, solver, newton: as for `solve`. Dirichlet values may depend on `t`.
    velocity: for `Dt(u, 2)`, a Function that holds `Dt(u)` and is advanced along with `u`. By
        default it starts from zero. Either way it is the attribute `velocity`.

    `F` may be nonlinear, and may have fields without a time derivative, such as a pressure. Each
    step uses the present values of `u`, `t` and all Constants and Functions. Matrices are assembled
    and factorised again only when they change.
    """

    _remedy = "Assign to the Constants and Functions that it was given, or make a new one."

    def __init__(
        self,
        F: Form,
        u: Function,
        t: Constant,
        dt: float | Constant,
        scheme: SchemeLike = None,
        bcs: BCs = None,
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
        length = as_length(dt)
        self._t, self._dt = t, dt if isinstance(dt, Constant) else Constant(length, "dt")
        self._is_complex = isinstance(u, Function) and u.is_complex
        if self._is_complex:
            bcs, u = real_conditions(Conditions(bcs, u.space)), as_pairs(u)
            F = real_equations(F) if check_form(F, "TimeStepper").arguments else F
            if isinstance(velocity, Function) and velocity.is_complex:
                velocity = as_pairs(velocity)
        elif isinstance(u, Function):
            check_real(u, Conditions(bcs, u.space), F)
        evolution = Evolution(F, u, t)
        self._state = [u, *velocities(evolution, velocity)]
        self._arrays = [f.values for f in self._state]
        self._acceleration: Function | None = None
        conditions, tableau = Conditions(bcs, u.space), as_scheme(scheme, evolution.order)
        constraints = Constraints(evolution, conditions)
        self._problem = Problem(evolution, conditions, constraints, as_solver(solver), newton)
        self._scheme, self._data = scheme, Data(evolution, conditions, self._dt)
        self._consistency = Consistency(self._problem, self._data)
        self._method = method_for(scheme, self._problem, self._data, self._consistency)
        self._pair: tuple[Method, Method] | None = None
        self._limit = Limit(self._problem, tableau)
        data = [x for x in F.inputs() + self._data.inputs if x not in (t.parameter, u.source)]
        self._memory = Memory(evolution, data if scheme == "bdf2" else None)
        self._clock = Time(float(t), 0.0)
        self._course = Course(evolution)

    @property
    def dt(self) -> Constant:
        """The step. Change it with `stepper.dt = 0.1` or `stepper.dt.assign(0.1)`."""
        return self._dt

    @dt.setter
    def dt(self, value: float | Constant) -> None:
        self._dt.assign(as_length(value))

    @property
    def velocity(self) -> Function:
        """`Dt(u)`, for a form with `Dt(u, 2)`. It may be changed between steps, like `u`."""
        if len(self._state) == 1:
            raise AttributeError("Only a TimeStepper for a form with Dt(u, 2) has a velocity.")
        return self._shown(self._state[1])

    @velocity.setter
    def velocity(self, value: Expr | float) -> None:
        self.velocity.assign(value)

    @property
    def acceleration(self) -> Function:
        """`Dt(u, 2)` as the form and the Dirichlet data give it for the present state.

        It costs a solve with the mass matrix. Once asked for, it is renewed after every step, so a
        form that holds it, such as that of a reaction force, can be kept.
        """
        if len(self._state) == 1:
            raise AttributeError("Only a TimeStepper for a form with Dt(u, 2) has an acceleration.")
        if (acceleration := self._acceleration) is None:
            acceleration = Function(self._state[0].space, "acceleration")
        self._accelerate(acceleration, float(self._t))
        self._acceleration = acceleration
        return self._shown(acceleration)

    @property
    def state(self) -> dict[str, Function | Constant]:
        """Copies of `u`, `t`, `dt` and all else that the next step takes from earlier ones.

        Assign it to this stepper to go back, or to a new one for the same form and scheme to go on:

        >>> write_checkpoint("run.npz", **stepper.state)
        >>> stepper.state = read_checkpoint("run.npz")
        """
        numbers, previous = self._memory.saved(self._arrays, float(self._t))
        state = {name: deepcopy(value) for name, value in self._kept().items()}
        state |= zip(("previous_u", "previous_velocity"), previous)
        rest = self._clock.rest if self._clock.value == float(self._t) else 0.0
        run = [rest, *self._course.saved(float(self._t))]
        return state | {"previous_step": Constant(numbers), "run": Constant(run)}

    @state.setter
    def state(self, saved: Mapping[str, object]) -> None:
        new = self.state  # Nothing changes until all of it has been read.
        for name, own in new.items():
            value = saved.get(name) if isinstance(saved, Mapping) else None
            if not isinstance(value, type(own)) or value.shape != own.shape:
                raise FormError(
                    f"The state has no {name!r} that fits this stepper. Save all of stepper.state, "
                    "from a stepper with the same form and scheme."
                )
            if isinstance(value, Function):
                check_unmoved(self._state[0].space.mesh(), value.space.mesh())
            own.assign(value.values if isinstance(own, Constant) else value)
        for name, own in self._kept().items():
            own.values = new[name].values
        previous = [new[n].values for n in ("previous_u", "previous_velocity") if n in new]
        numbers = new["previous_step"].values.tolist()
        self._memory.restore(self._arrays, float(self._t), numbers, previous)
        rest, *course = new["run"].values.tolist()
        self._clock = Time(float(self._t), rest)
        self._course.restore(float(self._t), course)

    def stable_step(self) -> float:
        """An estimate of the longest stable step; infinite for a scheme that has no limit.

        It comes from the form, linearised at the present state, and holds for every field. A step
        that would blow up gives a warning.
        """
        return self._limit.step(self._arrays)

    def advance(self) -> SolveReport:
        """Take one step, and return the report of the solve for its last stage.

        A failure raises `SolverError` and leaves `u` and `t` as they were, so the step can be
        tried again with a smaller `dt`.
        """
        h = as_length(self._dt)
        self._step(h, self._after(h))
        return self._method.report

    def run(
        self,
        t_end: float,
        callback: Callable[[float], object] | None = None,
        *,
        tol: float | None = None,
        progress: bool | None = None,
    ) -> None:
        """Step until `t` is exactly `t_end`. The last step is shortened if need be.

        callback: is called with the time after each step, and may change `dt` or anything else.
        tol: choose the steps, starting from `dt`, so that the error of each is well below `tol`
            times the size of each field. A step whose solve fails is tried again, shorter. `dt` is
            left at the step that would come next. The default scheme is then "sdirk2" for a form
            of first order.
        progress: whether to show a bar. By default one appears in a terminal or notebook, once the
            run has taken a second.
        """
        end, first = as_number(t_end, "t_end"), float(self._t)
        if not (callback is None or callable(callback)):
            raise SolverError(f"callback= takes a function of the time, not {callback!r}.")
        if end < first - self._slack(end):
            raise SolverError(
                f"t_end = {end:g} lies before t = {first:g}. To start again, reset u and call "
                "t.assign(...)."
            )
        control = None if tol is None else self._control(tol, first, end)
        longest = self._course.longest if control else math.inf
        progress = progress if self._state[0].space.mesh().ranks.is_first else False
        with _progress_bar(max(end - first, 0.0), progress) as bar:
            while (left := end - float(self._t)) > (slack := self._slack(end)):
                h = min(as_length(self._dt), longest)
                if left > h + slack:
                    reach = self._after(h)
                else:  # A step that fits but for rounding keeps its length, and its factorisation.
                    h, reach = h if left >= h - slack else left, Time(end, 0.0)
                if control is None:
                    self._step(h, reach)
                elif self._try_step(h, reach, control, is_last=reach.value == end):
                    self._course.reached = reach.value
                else:
                    continue
                if callback:
                    callback(float(self._t))
                if not bar.disable:
                    chosen = f", dt = {h:.3g}" if control else ""
                    bar.set_description_str(f"t = {float(self._t):.6g}{chosen}", refresh=False)
                    bar.update(min(float(self._t), end) - first - bar.n)
        if 0 < abs(left) <= slack:
            self._t.assign(end)

    def _shown(self, f: Function) -> Function:
        """A complex Function is advanced as the real one of its two parts."""
        return as_complex(f) if self._is_complex else f

    def _kept(self) -> dict[str, Function | Constant]:
        """The Functions and Constants in which the stepper's own forms keep their state."""
        evolution = self._problem.evolution
        kept: dict[str, Function | Constant] = dict(
            zip(("u", "velocity"), map(self._shown, self._state))
        )
        kept |= {"t": self._t, "dt": self._dt}
        kept |= {f"previous_data_{i}": x for i, x in enumerate(evolution.changes.copies.values())}
        return kept | ({"jump_widths": evolution.switches.widths} if evolution.switches else {})

    def _control(self, tol: float, start: float, end: float) -> Control:
        if not 1e-13 <= as_number(tol, "tol") < 1:
            raise SolverError(f"tol is relative, so it must be from 1e-13 to below 1, not {tol!r}.")
        evolution, scheme = self._problem.evolution, self._scheme
        if scheme is None and evolution.order == 1:  # First order would need far too many steps.
            scheme = "sdirk2" if self._problem.constraints.depth < 2 else "radau3"
        if self._pair is None:
            hasty = self._problem.hasty()
            whole, half = (
                method_for(scheme, hasty, self._data, self._consistency) for _ in range(2)
            )
            self._pair = whole, half
        self._course.begin(start, end, as_length(self._dt))
        order = order_of(scheme, evolution.order)
        return Control(evolution, self._pair, order, float(tol), self._course)

    def _slack(self, end: float) -> float:
        """A difference in time that can only be rounding."""
        span = min(as_length(self._dt), max(abs(end), abs(float(self._t))))
        return 1e-10 * span + 4 * math.ulp(end)

    def _after(self, h: float) -> Time:
        now = float(self._t)
        terms = now, h, self._clock.rest if now == self._clock.value else 0.0
        value = math.fsum(terms)
        return Time(value, math.fsum((*terms, -value)))

    def _try_step(self, h: float, end: Time, control: Control, is_last: bool) -> bool:
        """Take a step if it is good enough, and choose the next attempt either way."""
        if not self._limit.allows(h, self._arrays):  # The estimate can miss an instability.
            self._dt.assign(max(self.stable_step(), SHRINK * h))
            return False
        try:
            excess, cause = self._step(h, end, control), ""
        except SolverError as error:
            # Only where Newton's method went astray can a shorter step mend a singular matrix.
            if isinstance(error, SingularError) and len(error.history) <= 1 and control.has_failed:
                raise
            excess, cause = math.inf, f" {error}"
        factor = control.factor(excess)
        if excess > 1 and factor * h < max(64 * math.ulp(float(self._t)), 1e-20 * control.span):
            raise SolverError(
                f"The run ends at t = {float(self._t):.15g}, since even a step of {h:.3g} is too "
                f"long. The solution may blow up here, or tol be lost in rounding errors.{cause}"
            )
        if excess > 1 or not is_last:  # A shortened step says little about the next.
            self._dt.assign(factor * h)
        return excess <= 1

    def _step(self, h: float, end: Time, control: Control | None = None) -> float:
        """Take a step, unless its error is above what `control` allows. Returns their ratio."""
        t, dt = self._t.parameter.values, self._dt.parameter.values
        start, stop, nominal = float(t), end.value, float(dt)
        if stop == start:
            raise SolverError(f"dt = {h:g} is too small to change t = {start:g}; use a larger one.")
        if control is None:
            self._limit.watch(h, self._arrays)
        excess, is_taken = 0.0, False
        try:
            step = self._memory.step(self._arrays, start, stop, h)
            try:
                dt[...] = h  # The form may hold it.
                if control is None:
                    result = self._method.step(step)
                else:
                    result, excess = control.attempt(step, self._dt)
            except (SolverError, NotFinite) as error:
                raise failure(error, step, self._problem.evolution, self._scheme) from None
            finally:
                t[...], dt[...] = start, nominal
            if is_taken := excess <= 1:
                self._keep(step, result, control.method if control else self._method)
                t[...], self._clock = stop, end
        finally:
            self._problem.evolution.changes.end(is_taken)
        if is_taken and self._acceleration is not None:
            self._accelerate(self._acceleration, math.nextafter(stop, start))
        return excess

    def _keep(self, step: Step, result: State, method: Method) -> None:
        space = self._state[0].space
        result = [space.mesh().ranks.refresh(space, values) for values in result]
        self._memory.keep(step, result, needs_forecast=method.report.iterations > 0)
        for own, values in zip(self._arrays, result):
            own[:] = values

    def _accelerate(self, acceleration: Function, data_time: float) -> None:
        now, constraints = float(self._t), self._problem.constraints
        levels = range(0 if constraints.is_explicit else -constraints.depth, 1)
        try:
            rates = self._consistency.solve(levels, now, self._arrays, data_time)
        except SingularError:
            raise SingularError(
                "The form does not determine the acceleration, since its mass matrix is singular. "
                "Give every part a mass, or take differences of stepper.velocity."
            ) from None
        finally:
            self._t.assign(now)
        acceleration.values = np.where(self._problem.evolution.dof_orders == 2, rates[2], 0.0)


def _progress_bar(total: float, progress: bool | None) -> "tqdm":
    from tqdm import tqdm

    is_watched = "ipykernel" in sys.modules or sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        total=total,
        disable=not (is_watched if progress is None else progress),
        delay=1.0 if progress is None else 0.0,
        bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]",
    )
