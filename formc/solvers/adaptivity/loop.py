"""Solve, estimate, mark, refine."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import BCs, Conditions
from formc.assembly.evaluation import field_parts
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.assembly.transfer import Transfer
from formc.errors import FormcWarning, FormError, MeshError, SolverError
from formc.language.by_parts import by_parts
from formc.language.expression import Expr, Operand, as_expr
from formc.language.forms import Equation, Form
from formc.language.measures import dx
from formc.solvers.adaptivity.estimate import (
    ErrorEstimate,
    check_fraction,
    check_goal,
    dorfler_mark,
    estimate_error,
    is_l2,
    whole_form,
)
from formc.solvers.adaptivity.geometry import with_geometry_error
from formc.solvers.adaptivity.history import History, Step
from formc.solvers.adaptivity.residual import l2_rows
from formc.solvers.adaptivity.rows import rows_of
from formc.solvers.linear import SolverLike
from formc.solvers.linear.options import check_count, check_number
from formc.solvers.newton import Newton
from formc.solvers.problem import solve


def solve_adaptively(
    equation: Equation,
    u: Function,
    bcs: BCs = None,
    solver: SolverLike = None,
    *,
    tol: float | None,
    goal: Form | None = None,
    norm: str | None = None,
    fraction: float = 0.5,
    max_dofs: int = 200_000,
    max_steps: int = 100,
    exact: Operand | None = None,
    callback: Callable[[Function, ErrorEstimate], object] | None = None,
    newton: Newton | None = None,
) -> History:
    """Solve as `solve` does, on ever finer meshes, until the error estimate is at most `tol`.

    The problem is carried to each mesh, and `u` is left as it is: the result has the last `mesh`
    and `solution`, and prints as a table. Newton's method starts from `u`, then from the solution
    on the mesh before.

    goal: a functional of `u` whose error is to be controlled; see `estimate_error`.
    norm: "L2" to control the error in that norm, rather than in the form's natural one.
    fraction: the share of the indicators that the refined cells hold. 1 refines uniformly.
    max_dofs, max_steps: the loop ends before it would exceed either, with a warning that `tol` was
        not met. `tol=None` runs until then without one.
    exact: the exact solution, or the exact value of the goal, for a column of true errors.
    callback: is called with the solution and its `ErrorEstimate` on each mesh.
    """
    F = whole_form(equation, u)
    conditions = Conditions(bcs, u.space)
    _check_options(tol, fraction, max_dofs, max_steps, callback)
    in_l2 = is_l2(norm, goal)
    if goal is not None:
        check_goal(goal, u)
    exact = None if exact is None else _checked_exact(exact, u, goal)
    steps: list[Step] = []
    uh = u.copy()
    while True:
        transfer = Transfer(uh, u)
        # In a linear problem the old values of u are data, should the form hold them.
        data = transfer if F.rank == 1 else Transfer(uh)
        form, own_bcs = data.form(F), Transfer(uh).bcs(conditions)
        functional = None if goal is None else transfer.form(goal)
        solve(form == 0, uh, own_bcs, solver, newton=newton)
        estimate = estimate_error(form, uh, own_bcs, solver, goal=functional, norm=norm)
        if functional is not None:
            again = partial(_solve_again, form, Conditions(own_bcs, uh.space), solver, newton)
            estimate = with_geometry_error(estimate, uh, functional, again)

        value, error = None if functional is None else assemble_tensor(functional), None
        if exact is not None:
            error = _error(form, uh, data.expr(exact), in_l2) if value is None else exact - value
        steps.append(Step(uh.space.mesh().num_cells, uh.space.dim(), estimate.value, value, error))
        if callback is not None:
            callback(uh, estimate)

        if tol is not None and estimate.size <= tol:
            return History(tuple(steps), uh, estimate, True, f"The tolerance {tol:g} is met.")
        try:
            if len(steps) == max_steps:
                raise _Limit(f"max_steps={max_steps} is reached.")
            finer = Function(_refined(uh.space, estimate, fraction, max_dofs), u.name)
        except (_Limit, MeshError) as reason:
            outcome = f"Stopped: {reason}"
            if tol is not None:
                outcome = (
                    f"The tolerance {tol:g} is not met: the estimate is {estimate.size:.3g} with "
                    f"{uh.space.dim():,} dofs. {outcome}"
                )
                warnings.warn(outcome, FormcWarning, stacklevel=2)
            return History(tuple(steps), uh, estimate, False, outcome)
        uh = finer.interpolate(uh) if F.rank == 1 else finer


def _solve_again(
    F: Form,
    conditions: Conditions,
    solver: SolverLike,
    newton: Newton | None,
    transfer: Transfer,
    u: Function,
) -> None:
    solve(transfer.form(F) == 0, u, transfer.bcs(conditions), solver, newton=newton)


class _Limit(Exception):
    """Why there is no next mesh."""


def _refined(
    space: FunctionSpace, estimate: ErrorEstimate, fraction: float, max_dofs: int
) -> FunctionSpace:
    marked = dorfler_mark(estimate.indicators, fraction)
    mesh = space.mesh().refine(marked if fraction < 1 and marked.any() else None)
    finer = FunctionSpace.of(mesh, space.fields)
    if finer.dim() > max_dofs:
        raise _Limit(f"the next mesh would exceed max_dofs={max_dofs:,}.")
    return finer


def _error(F: Form, uh: Function, exact: Expr, in_l2: bool) -> float:
    """The true error, in the norm that the residual indicators estimate."""
    rows = rows_of(by_parts(F), uh.space)
    if in_l2:
        rows = [replace(row, order=0) for row in l2_rows(rows)]
    degree = 2 * max(field.element.polynomial_degree for field in uh.space.fields) + 6
    measure = dx(domain=F.domain, degree=degree, scheme="quadrature")
    square = sum(row.square_norm(row.of(exact) - row.of(uh)) for row in rows)
    return math.sqrt(assemble_tensor(measure.of(square)))


def _checked_exact(exact: Operand, u: Function, goal: Form | None) -> Any:
    if goal is None:
        parts = field_parts(exact, u.space.fields, "exact=")
        return as_expr([Expr(f, "same", [part]) for part in parts for f in part.components.flat])
    if not isinstance(exact, Real):
        raise FormError(f"With a goal, exact= is the goal's exact value, a number, not {exact!r}.")
    return float(exact)


def _check_options(
    tol: float | None, fraction: float, max_dofs: int, max_steps: int, callback: object
) -> None:
    if tol is not None:
        check_number("tol", tol)
    check_fraction(fraction)
    check_count("max_dofs", max_dofs)
    check_count("max_steps", max_steps)
    if callback is not None and not callable(callback):
        raise SolverError(f"callback= takes a function of solution and estimate, not {callback!r}.")
