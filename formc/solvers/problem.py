"""Solve variational problems."""

from dataclasses import replace
from functools import partial, reduce
from numbers import Real

import numpy as np
from scipy.sparse import issparse, sparray

from formc.assembly.assembler import NotFinite, assemble_tensor
from formc.assembly.conditions import BCs, Conditions
from formc.assembly.evaluation import field_parts
from formc.assembly.function import Function, as_pairs, dtype_of
from formc.assembly.pairs import real_equations
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormError, NotFiniteError, SolverError
from formc.language.arity import check_arity
from formc.language.attributes import Uncopyable
from formc.language.expression import Operand
from formc.language.forms import Equation, Form, check_form
from formc.language.terminals import TestFunction, TrialFunction, split
from formc.language.transform import action, derivative, system
from formc.mesh.ranks import ranks_of
from formc.solvers.assembled import solve_assembled
from formc.solvers.bounds import Bounds, BoundsLike
from formc.solvers.convergence import Problem
from formc.solvers.fields import fields_of, l2_product
from formc.solvers.linear import LinearSolver, SolveReport, SolverLike
from formc.solvers.linear.options import as_solver
from formc.solvers.newton import Newton, as_newton
from formc.solvers.newton import newton as newton_loop
from formc.solvers.operators import Operator
from formc.solvers.real_problems import check_real, real_conditions
from formc.solvers.sparse.vectors import norm

_VECTOR_LOAD = "An assembled vector as the load"


def solve(
    equation: Equation | sparray,
    u: Function,
    bcs: BCs = None,
    solver: SolverLike = None,
    *,
    J: Form | None = None,
    newton: Newton | None = None,
    bounds: BoundsLike = None,
) -> SolveReport:
    """Solve `a == L` or the nonlinear `F == 0` for the Function `u`, and report what was done.

    `bcs` is a `DirichletBC`, a `ZeroMean` or a list of them. `solver` is a `Solver` or a shorthand
    for one; by default it is chosen from the matrix. Newton's method starts from `u`, with the
    options `newton` and the Jacobian `J`, by default `derivative(F, u)`.

    `L` may be an assembled vector. With `bounds=(low, high)`, each None, a number or an expression,
    the dofs of `u` stay between them, and the equation holds for those that touch neither.

    `solve(A, u, b, solver)` takes an assembled matrix and vector. A matrix from `assemble(a, bcs)`
    brings its conditions along, with their present values.

    The report has `method`, `iterations`, the true relative `residual` and Newton's `history`.
    A failure raises `SolverError` and leaves `u` as it was.
    """
    if issparse(equation) or hasattr(equation, "getSizes"):  # a Mat of PETSc, to be refused by name
        if J is not None or newton is not None or bounds is not None:
            raise FormError("J=, newton= and bounds= need an equation of forms, not a matrix.")
        return solve_assembled(equation, _check_unknown(u), bcs, solver)
    left, right = _sides(equation)
    if left.rank == 2 and bounds is not None:
        _check_linear(left, right, _check_unknown(u))
        J, left = left if J is None else J, action(left, u)
        left, right = (left - right, 0) if isinstance(right, Form) else (left, right)
    if left.rank < 2:
        problem = NonlinearProblem(left, u, bcs, solver, J=J, newton=newton, bounds=bounds)
        problem._load = _checked_load(right, u) if isinstance(right, np.ndarray) else None
        return problem.solve()
    if J is not None or newton is not None:
        raise FormError(
            "J= and newton= are for a nonlinear problem F == 0, but this form has a trial "
            "function. Leave them out, or write the form with the Function u."
        )
    return _SingleProblem(left, right, u, bcs, solver).solve()


class LinearProblem(Uncopyable):
    """The problem `a == L` for the Function `u`, to be solved many times. `L` may be 0.

    `L` may also be an assembled vector, whose present entries each solve then reads.

    Each `solve()` uses the present values of all Constants and Functions. The matrix is refilled
    and factorised again only if one that it depends on has changed.
    """

    __slots__ = ("_L", "_conditions", "_num_constraints", "_operator", "_u")
    _expects_reuse = True

    def __init__(
        self,
        a: Form,
        L: Form | np.ndarray | float,
        u: Function,
        bcs: BCs = None,
        solver: SolverLike = None,
    ) -> None:
        if isinstance(a, Equation):
            raise FormError("LinearProblem takes the two sides apart: LinearProblem(a, L, u, bcs).")
        self._u = _check_unknown(u)
        _check_linear(a, L, u)
        self._conditions = _conditions(a, u, bcs)
        if u.is_complex:
            check_arity(a)
            a, L = real_equations(a), real_equations(L) if isinstance(L, Form) else L
            self._conditions = Conditions(real_conditions(self._conditions), as_pairs(u).space)
        else:
            check_real(u, self._conditions, a, L)
        self._L = L
        self._num_constraints = len(self._conditions.constraints)
        self._operator = Operator(a, self._conditions, as_solver(solver), self._expects_reuse)

    def solve(self) -> SolveReport:
        """Solve into `u`, and report what was done. A failure leaves `u` as it was."""
        values = _real(self._u).values
        b = np.zeros(len(values) + self._num_constraints)
        if isinstance(self._L, Form):
            assemble_tensor(self._L, b[: len(values)] if self._num_constraints else b)
        elif isinstance(self._L, np.ndarray):
            b[: len(values)].view(self._u.dtype)[:] = self._L
        self._conditions.apply(b)
        solver = self._operator.solver()
        solver.check()
        x, report = solver.solve(b, guess=values)
        self._operator.check_multipliers(x, report.residual)
        values[:] = x[: len(values)]
        return report


class _SingleProblem(LinearProblem):
    _expects_reuse = False


class NonlinearProblem(Uncopyable):
    """The problem `F == 0` for the Function `u`, to be solved many times. See `solve`."""

    __slots__ = (
        "_F",
        "_bounds",
        "_conditions",
        "_components",
        "_is_exact",
        "_load",
        "_operator",
        "_options",
        "_u",
    )

    def __init__(
        self,
        F: Form,
        u: Function,
        bcs: BCs = None,
        solver: SolverLike = None,
        *,
        J: Form | None = None,
        newton: Newton | None = None,
        bounds: BoundsLike = None,
    ) -> None:
        self._F, self._u = check_form(F, "NonlinearProblem"), _check_unknown(u)
        _check_residual(F, u)
        newton = as_newton(newton)
        if not u.is_complex:
            check_real(u, _conditions(F, u, bcs), F, J)
        elif bounds is not None:
            raise FormError(f"{u} is complex, and complex values have no order. Leave out bounds=.")
        else:
            if J is not None:
                _check_bilinear(J, u, "The Jacobian J")
            F, J, bcs = (
                real_equations(F),
                J and real_equations(J),
                real_conditions(_conditions(F, u, bcs)),
            )
            self._F, self._u = F, (u := as_pairs(u))
        self._load: np.ndarray | None = None
        self._is_exact, J = J is None, derivative(F, u) if J is None else J
        _check_bilinear(J, u, "The Jacobian J")
        if J.arguments[:1] != F.arguments:
            raise FormError("J and F have test functions from different spaces; use the same one.")
        if newton and not u.space.mesh().ranks.is_first:
            newton = replace(newton, verbose=False)
        self._options, self._conditions = newton, _conditions(F, u, bcs)
        self._operator = Operator(J, self._conditions, as_solver(solver), False, is_jacobian=True)
        self._bounds = (
            None if bounds is None else Bounds(bounds, J, u, self._conditions, as_solver(solver))
        )
        self._components = _components(u.space)

    def solve(self) -> SolveReport:
        """Solve into `u`, starting from it, and report what was done. A failure restores `u`."""
        values = self._u.values
        start, size = values.copy(), len(values)
        fixed = np.flatnonzero(self._conditions.fixed)
        targets = self._conditions.apply(np.zeros(size))[fixed]
        constraints = self._conditions.constraints
        causes: list[NotFinite] = []
        ranks = self._u.space.mesh().ranks
        dot = partial(ranks.dot, self._u.space)

        def residual(x: np.ndarray) -> np.ndarray:
            values[:] = x[:size]
            try:
                r = assemble_tensor(self._F)
            except NotFinite as error:
                causes.append(error)
                return np.full(len(x), np.nan)
            if self._load is not None:
                r -= self._load
            if len(x) > size:
                r = np.r_[r + x[size:] @ constraints, dot(constraints, values)]
            # The first step brings in the boundary values, together with their linearised effect.
            r[fixed] = x[fixed] - targets
            return r

        def linearise(x: np.ndarray) -> LinearSolver:
            values[:] = x[:size]
            try:
                return self._operator.solver()
            except NotFinite as error:
                raise NotFiniteError(str(error)) from None

        def centred(x: np.ndarray) -> np.ndarray:
            x = x.copy()
            for dofs, count in self._components:
                x[dofs] -= ranks.total(x[dofs].sum()) / count
            return x

        num_fields = len(self._components)
        problem = Problem(
            residual, linearise, partial(norm, dot=dot), centred, num_fields, self._is_exact
        )
        try:
            x = np.r_[start, np.zeros(len(constraints))]
            if self._bounds:
                x[fixed] = targets
                components = [dofs for dofs, _ in self._components]
                x, report = self._bounds.solve(problem, x, components, self._options)
            else:
                x, report = newton_loop(problem, x, self._options)
                self._operator.check_multipliers(x, report.residual)
        except BaseException as error:
            values[:] = start
            if (
                isinstance(error, SolverError)
                and causes
                and not np.isfinite(error.history[:1]).all()
            ):
                raise NotFiniteError(f"{error} {causes[0]}", error.history) from None
            raise
        values[:] = x[:size]
        values[fixed] = targets
        return report


def project(
    expr: Operand, space: FunctionSpace | Function, bcs: BCs = None, solver: SolverLike = None
) -> Function:
    """The Function in `space` that is nearest to an expression in L2, among those that meet `bcs`.

    A mixed space takes a tuple with one expression for each field. A Function in place of the
    space takes the result, and is returned.
    """
    if isinstance(space, Function):
        space.values = project(expr, space.space, bcs, solver).values
        return space
    conditions = Conditions(bcs, space_on_mesh(space, "project").collapse())
    result = Function(
        space, dtype=complex if conditions.dtype is complex else dtype_of(expr, space)
    )
    u, v = TrialFunction(result.space), TestFunction(result.space)
    parts = field_parts(expr, space.fields, "project")
    tests = split(v) if len(parts) > 1 else (v,)
    L = sum(l2_product(part, test) for part, test in zip(parts, tests))
    a = reduce(Form.__add__, map(l2_product, split(u) if len(parts) > 1 else (u,), tests))
    _SingleProblem(a, L, result, bcs, solver).solve()
    return result


Function.projection = staticmethod(project)


def _components(space: FunctionSpace) -> list[tuple[slice, float]]:
    """The dofs of each component of each field, and their number on all ranks, copies included."""
    total = space.mesh().ranks.total
    return [
        (dofs, total(field.size // field.block_size))
        for field in fields_of(space)
        for dofs in field.components
    ]


def _sides(equation: object) -> tuple[Form, Form | np.ndarray | float]:
    """A bilinear form and its right-hand side, or a residual and zero."""
    if not isinstance(equation, Equation):
        raise FormError(
            f"solve needs an equation between forms, a == L or F == 0, not {equation!r}."
        )
    left, right = equation.lhs, equation.rhs
    if _is_zero(right):
        return system(left) if left.rank == 2 else (left, 0)
    if isinstance(right, np.ndarray):
        return left, right
    if hasattr(right, "getSizes"):  # a Vec of PETSc
        ranks_of(left.domain).require_whole(_VECTOR_LOAD)
    check_form(right, "The right-hand side, unless it is 0 or an assembled vector,")
    if left.rank == 2:
        return left, right
    if right.rank == 2:
        raise FormError("The trial function is on the right of ==. Exchange the sides: a == L.")
    return left - right, 0


def _is_zero(value: object) -> bool:
    return isinstance(value, Real) and value == 0


def _real(u: Function) -> Function:
    return as_pairs(u) if u.is_complex else u


def _checked_load(b: np.ndarray, u: Function) -> np.ndarray:
    """An assembled vector, as the real one that goes with `_real(u)`."""
    u.space.mesh().ranks.require_whole(_VECTOR_LOAD)
    if b.shape != u.values.shape or b.dtype.kind not in "fiuc":
        raise FormError(
            f"The right-hand side must be {len(u.values)} numbers, one for each test function, "
            f"not {b.dtype} of shape {b.shape}. Assemble it from a linear form, without bcs."
        )
    if not u.is_complex:
        check_real(u, Conditions(None, u.space), b)
    return b.astype(u.dtype).view(float)


def _check_linear(a: Form, L: Form | np.ndarray | float, u: Function) -> None:
    _check_bilinear(a, u, "The left-hand side")
    if isinstance(L, np.ndarray):
        _checked_load(L, u)
    elif not _is_zero(L) and check_form(L, "The right-hand side").arguments != a.arguments[:1]:
        raise FormError(
            f"The right-hand side {L} must be linear in the test function of the "
            f"left-hand side, from {a.arguments[0].space}, and have no trial function. Split a "
            "form F with lhs(F) and rhs(F)."
        )


def _check_unknown(u: object) -> Function:
    if not isinstance(u, Function):
        raise FormError(f"The solution must go into a Function, not {u!r}. Make one: Function(V).")
    u.space.mesh()
    return u


def _check_bilinear(a: Form, u: Function, role: str) -> None:
    if check_form(a, role).rank != 2:
        raise FormError(f"{role} must have a test and a trial function, unlike {a}.")
    test, trial = (space_on_mesh(argument.space, role) for argument in a.arguments)
    if trial != u.space:
        where = "on another mesh" if trial.domain != u.space.domain else f"in {u.space}"
        raise FormError(
            f"The trial function is in {trial}, but the solution is {where}. Make the Function "
            "from the same space."
        )
    if test.dim() != trial.dim():
        raise FormError(
            f"The test space {test} gives {test.dim()} equations for the {trial.dim()} unknowns of "
            f"{trial}. Take both functions from one space."
        )


def _check_residual(F: Form, u: Function) -> None:
    if [argument.number for argument in F.arguments] != [0]:
        raise FormError(
            f"A nonlinear form must have a test function and no trial function, unlike {F}. To "
            "make an energy stationary, solve derivative(energy, u) == 0."
        )
    if not any(source is u.source for source in F.inputs()):
        raise FormError(
            f"The form has no trial function and does not depend on the Function {u} that is to "
            "be solved for. Write it with that Function, or for a mixed one with split(w)."
        )


def _conditions(form: Form, u: Function, bcs: BCs) -> Conditions:
    conditions = Conditions(bcs, u.space)
    if (conditions.dirichlet or conditions.means) and form.arguments[0].space != u.space:
        raise FormError(
            "Boundary conditions need the test function and the solution in one space. Use the "
            "same space, or impose the conditions weakly."
        )
    return conditions
