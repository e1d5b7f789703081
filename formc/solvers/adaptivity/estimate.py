"""Estimate the error of a solution, and choose the cells that hold most of it."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from formc.assembly.conditions import BCs, Conditions
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.errors import FormError, SolverError
from formc.language.forms import Equation, Form, check_form
from formc.language.terminals import TrialFunction
from formc.language.transform import replace
from formc.solvers.adaptivity.goal import dual_weighted_residual
from formc.solvers.adaptivity.residual import Residuals
from formc.solvers.linear import SolverLike


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The result of `estimate_error`.

    value: the estimate of the error's norm, or of `goal(exact) - goal(u)` with its sign.
    indicators: each cell's share, as a DG0 Function. They add up to `value**2`; for a goal, to
        about the size that `value` would have if errors of opposite sign did not cancel.
    dual: for a goal, the solution of the dual problem.
    """

    value: float
    indicators: Function
    dual: Function | None = None

    @property
    def size(self) -> float:
        """What to compare with a tolerance: for a goal, it takes no credit for cancellation."""
        if self.dual is None:
            return self.value
        return max(abs(self.value), float(self.indicators.values.sum()))


def estimate_error(
    equation: Equation | Form,
    u: Function,
    bcs: BCs = None,
    solver: SolverLike = None,
    *,
    goal: Form | None = None,
    norm: str | None = None,
) -> ErrorEstimate:
    """Estimate the error that is left in `u` after `solve(equation, u, bcs)`.

    Without a `goal`, it is the residual estimate of the error in the form's natural norm (H1 for
    Poisson's equation), which holds up to a constant that does not depend on the mesh size.
    With `norm="L2"` it is that of the error in L2, which holds on convex or smooth domains.

    A `goal` is a functional of `u`. Its error is estimated by dual-weighted residuals, with no
    unknown constant. That takes a solve one degree higher, with `solver`.
    """
    F = residual_form(whole_form(equation, u), u)
    for field in u.space.fields:
        element = field.element
        if element.on or element.is_trace or element.is_sampled or element.mapping == "plate":
            raise FormError(
                f"estimate_error has no estimate for a field in {field}. Compute your own "
                "indicators, and give the marked cells to mesh.refine."
            )
    conditions = Conditions(bcs, u.space)
    indicators = Function(FunctionSpace(u.space.mesh(), "DG", 0), "indicator")
    in_l2 = is_l2(norm, goal)
    if goal is None:
        indicators.values = Residuals(F, u, conditions, in_l2).indicators()
        return ErrorEstimate(float(np.sqrt(indicators.values.sum())), indicators)
    check_goal(goal, u)
    value, indicators.values, dual = dual_weighted_residual(F, u, conditions, goal, solver)
    return ErrorEstimate(value, indicators, dual)


def dorfler_mark(indicators: Function | ArrayLike, fraction: float = 0.5) -> np.ndarray:
    """A mask of the fewest cells whose indicators add up to `fraction` of the total.

    `indicators` is a DG0 Function or an array of shares that add up, so the squares η_K² for an
    error in a norm. The mask is for `mesh.refine`.
    """
    check_fraction(fraction)
    shares = _cell_values(indicators)
    order = np.argsort(-shares, kind="stable")
    sums = np.cumsum(shares[order])
    marked = np.zeros(len(shares), bool)
    marked[order[: np.searchsorted(sums, fraction * sums[-1]) + 1]] = True
    return marked & (shares > 0)


def whole_form(equation: Equation | Form, u: Function) -> Form:
    """The form F of an equation F == 0 for `u`. It may hold the trial function."""
    if not isinstance(u, Function) or u.data[1]:
        raise FormError(f"The solution must be a whole Function, not {u!r}.")
    u.space.mesh().ranks.require_whole("An error estimate")
    if not isinstance(equation, Equation | Form):
        raise FormError(f"The equation must be a == L or F == 0, between forms, not {equation!r}.")
    F = equation.lhs - equation.rhs if isinstance(equation, Equation) else equation
    if u.is_complex or F.is_complex:
        raise FormError(
            "An error estimate takes only real problems. Write the two parts as a mixed space, or "
            "mark cells by an indicator of your own."
        )
    if not F.arguments or F.arguments[0].number or any(a.space != u.space for a in F.arguments):
        raise FormError(
            f"An error estimate needs a form whose test and trial functions are in the space of "
            f"the solution, {u.space} on its mesh, unlike {F}."
        )
    if F.rank == 1 and u.source not in F.inputs():
        raise FormError(
            f"The form has no trial function and does not depend on the solution {u}. Give the "
            "equation and the Function as they go to solve."
        )
    return F


def residual_form(F: Form, u: Function) -> Form:
    return replace(F, {TrialFunction(u.space): u}) if F.rank == 2 else F


def check_goal(goal: Form, u: Function) -> None:
    if check_form(goal, "goal=").arguments or u.source not in goal.inputs():
        raise FormError(
            f"The goal must be a functional of the solution, such as u * dx, unlike {goal}. Write "
            "it with the Function that is solved for, and with no test or trial function."
        )


def is_l2(norm: object, goal: Form | None) -> bool:
    if norm is not None and (str(norm).upper() != "L2" or goal is not None):
        raise FormError(
            f'norm= takes "L2", or None for the natural norm of the form, and goes with no goal=. '
            f"It is {norm!r}{' with a goal' * (goal is not None)}."
        )
    return norm is not None


def check_fraction(fraction: float) -> None:
    if not isinstance(fraction, Real) or not 0 < float(fraction) <= 1:
        raise SolverError(f"The fraction must be above 0 and at most 1, not {fraction!r}.")


def _cell_values(indicators: Function | ArrayLike) -> np.ndarray:
    if isinstance(indicators, Function) and str(indicators.space) in ("DG0", "DQ0", "DPC0"):
        indicators.space.mesh().ranks.require_whole("dorfler_mark")
        indicators = indicators.values
    values = np.asarray(indicators if isinstance(indicators, np.ndarray | list | tuple) else [])
    if values.ndim != 1 or not values.size or values.dtype.kind not in "fiu":
        raise SolverError(
            "The indicators must be a DG0 Function, such as estimate.indicators, or an array with "
            f"one number for each cell, not a {type(indicators).__name__} of another kind."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise SolverError("The indicators must be finite and not negative; square signed ones.")
    return values.astype(float)
