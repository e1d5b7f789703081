"""Solve F(x) = 0 where x is between its bounds, with F ≥ 0 at the lower and F ≤ 0 at the upper.

This is the primal-dual active-set method, which is Newton's method for those conditions
(Hintermüller, Ito and Kunisch, 2002): hold some unknowns at their bounds and solve; then let go of
those that are pulled away, and hold those that have crossed. By itself it frees one layer of nodes
in each step, so its count doubles with each refinement. Springs in place of the holds free a layer
as thick as they are soft. So unless the start is close, springs come first, and then stiffen.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
from scipy.sparse import csr_array, diags_array

from formc.assembly.assembler import NotFinite, assemble_tensor
from formc.assembly.conditions import Conditions
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.errors import FormError, NotFiniteError, SolverError
from formc.language.expression import Operand
from formc.language.forms import Form
from formc.solvers.convergence import Jacobian, Problem
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver, Solver, SolveReport
from formc.solvers.linear.method import EPS
from formc.solvers.newton import Newton, newton

#: A start that is close, as in a time loop, needs no more exact steps than this.
FIRST_STEPS = 3
#: The factor by which springs stiffen. Their layer gets five times thinner, which two or three
#: steps can follow.
STIFFENING = 30
#: Springs that are this many times the diagonal of the Jacobian have a layer far below one cell.
STIFFEST = 10
#: The tolerance of Newton's method, as long as the held unknowns are not yet the right ones.
ROUGH = 1e-3

BoundsLike = Sequence[Operand | None] | None
"""What `bounds` takes: the lower and the upper one."""

Linearise = Callable[[np.ndarray, np.ndarray, np.ndarray], Jacobian]
"""The Jacobian at x, with some unknowns fixed, and with a vector added to its diagonal."""


class Bounds:
    """A user's `bounds`, whose Constants and Functions are followed."""

    def __init__(
        self, given: BoundsLike, J: Form, u: Function, conditions: Conditions, solver: Solver
    ) -> None:
        u.space.mesh().ranks.require_whole("bounds=")
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise FormError(f"bounds= takes a pair (low, high), such as (0, None), not {given!r}.")
        self._given, self._space = given, u.space.collapse()
        self._J, self._u, self._conditions, self._solver = J, u, conditions, solver
        self.values()

    def solve(
        self, problem: Problem, x: np.ndarray, components: list[slice], options: Newton
    ) -> tuple[np.ndarray, SolveReport]:
        """Solve from an `x` that has its Dirichlet values. `components` are those of all fields."""
        values, unknowns = self._u.values, unknowns_of(self._conditions)
        size, (low, high) = len(values), self._limits(x, unknowns.fixed)

        def jacobian(x: np.ndarray) -> csr_array:
            values[:] = x[:size]
            try:
                return assemble_tensor(self._J)
            except NotFinite as error:
                raise NotFiniteError(str(error)) from None

        def linearise(x: np.ndarray, held: np.ndarray, springs: np.ndarray) -> LinearSolver:
            own = replace(unknowns, fixed=np.r_[unknowns.fixed, held])
            return LinearSolver(jacobian(x) + diags_array(springs[:size]), own, self._solver)

        x, diagonal = x.clip(low, high), np.ones(len(x))
        diagonal[:size] = jacobian(x).diagonal()
        for dofs in components:
            diagonal[dofs] = _stiffnesses(diagonal[dofs])
        # The smoothest mode of a Laplacian is this much softer than its diagonal.
        softest = 10 * max(len(x[dofs]) for dofs in components) ** (-2 / unknowns.dim)
        return _Search(problem, linearise, x, (low, high), diagonal, components, options).run(
            softest
        )

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each dof."""
        low, high = np.full(self._space.dim(), -np.inf), np.full(self._space.dim(), np.inf)
        for bound, out in zip(self._given, (low, high)):
            _fill(out, bound, self._space)
        if not (is_fine := (low <= high) & (low < np.inf) & (high > -np.inf)).all():
            k = np.argmin(is_fine)
            raise FormError(
                f"No value lies between the bounds {low[k]:g} and {high[k]:g} of dof {k}. Give "
                "them as (low, high)."
            )
        return low, high

    def _limits(self, x: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for a vector that may end in multipliers. Those, and `fixed` dofs, have none."""
        low, high = (
            np.r_[bound, np.full(len(x) - len(bound), end)]
            for bound, end in zip(self.values(), (-np.inf, np.inf))
        )
        gaps, numbers = np.abs(x - x.clip(low, high))[fixed], np.r_[x[fixed], low, high]
        if gaps.max(initial=0) > 1e-12 * np.abs(numbers[np.isfinite(numbers)]).max(initial=0):
            k = fixed[gaps.argmax()]
            raise FormError(
                f"A DirichletBC sets dof {k} to {x[k]:g}, outside its bounds {low[k]:g} and "
                f"{high[k]:g}. Change one of them."
            )
        low[fixed], high[fixed] = -np.inf, np.inf
        return low, high


def _stiffnesses(diagonal: np.ndarray) -> np.ndarray:
    """One component's part of a Jacobian's diagonal, without zeros and with one sign.

    The sign is negative only if the equation is that of a minimum, multiplied by -1.
    """
    sizes = np.abs(diagonal)
    sizes = np.where(sizes > 0, sizes, sizes.max(initial=0) or 1.0)
    return -sizes if (diagonal <= 0).all() and diagonal.any() else sizes


def _fill(out: np.ndarray, bound: Operand | None, space: FunctionSpace) -> None:
    if bound is None:
        return
    if isinstance(bound, tuple | list) and len(bound) == space.num_sub_spaces():
        for k, part in enumerate(bound):
            _fill(out, part, space.sub(k))
        return
    for field in space.fields:
        if not (field.element.is_nodal or field.element.is_global):
            raise FormError(
                f"Bounds act on dofs, and those of {field} are not values at points. Use a "
                "Lagrange space, or give None for this field, in a tuple with a bound for each."
            )
    is_number = isinstance(bound, Real)
    out[space.dofs] = bound if is_number else Function(space).assign(bound).values


class _Search:
    """The iterate `x`, and the `side` at which each unknown is held: -1, 1, or 0 for none."""

    def __init__(
        self,
        problem: Problem,
        linearise: Linearise,
        start: np.ndarray,
        limits: tuple[np.ndarray, np.ndarray],
        diagonal: np.ndarray,
        components: list[slice],
        options: Newton,
    ) -> None:
        self.problem, self.linearise, self.options = problem, linearise, options
        self.x, (self.low, self.high), self.diagonal = start, limits, diagonal
        self.components = components
        self.count, self.changes, self.method = 0, 0, ""
        self.history: list[float] = []
        self.seen: set[bytes] = set()
        self.side = self.chosen_sides((start >= self.high) * 1 - (start <= self.low))

    def run(self, stiffness: float) -> tuple[np.ndarray, SolveReport]:
        """The first springs have this share of the diagonal, for a layer as thick as the domain."""
        if any(self.step(np.inf) for _ in range(FIRST_STEPS)):
            return self.result()
        while stiffness < STIFFEST:
            # An edge that is far behind moves by one layer in each step, and slows as it arrives.
            self.step(stiffness)
            first = self.changes
            while self.changes > first / 3:
                self.step(stiffness)
            stiffness *= STIFFENING
        while not self.step(np.inf):
            pass
        return self.result()

    def step(self, stiffness: float) -> bool:
        """Solve with the present holds or springs, and choose the next. True at the solution."""
        rtol = max(ROUGH, self.options.rtol)
        try:
            self.solve(stiffness, rtol)
        except SolverError:
            # A body may float until it touches, and F may have no root until a bound stops x.
            towards = np.where(self.push(self.x) < 0, 1, -1)
            is_bounded = np.isfinite(np.where(towards > 0, self.high, self.low))
            side = np.where(self.side, self.side, towards * is_bounded)
            if self.count >= self.options.maxiter or (side == self.side).all():
                raise
            self.side = side
            self.solve(stiffness, rtol)
        side = self.chosen_sides(self.side)
        if stiffness == np.inf and (side == self.side).all():
            self.solve(stiffness, self.options.rtol)
            if ((side := self.chosen_sides(self.side)) == self.side).all():
                return True
        self.changes = int(np.count_nonzero(side != self.side))
        if stiffness < np.inf:
            self.seen.clear()
        elif (key := side.astype(np.int8).tobytes()) in self.seen:
            # Changing only the first unknown that is wrong cannot go round in circles (Murty).
            first = np.argmax(side != self.side)
            side = np.where(np.arange(len(side)) == first, side, self.side)
        else:
            self.seen.add(key)
        self.side = side
        return False

    def push(self, x: np.ndarray) -> np.ndarray:
        """The residual in the units of x. Where it is positive, x would like to be lower."""
        return self.problem.residual(x) / self.diagonal

    def chosen_sides(self, held: np.ndarray) -> np.ndarray:
        """Whatever has crossed a bound, and whatever is held and not pulled away."""
        x, low, high = self.x, self.low, self.high
        residual = self.problem.residual(x)
        push = residual / self.diagonal
        # An unknown that touches without force must not be let go and caught again for ever.
        noise = 100 * EPS * np.abs(x)
        for dofs in self.components:
            noise[dofs] += 1e-3 * self.options.rtol * np.abs(push[dofs]).max()
        stays = (held * push <= noise) | (low == high)
        side = np.where(held, held * stays, (x > high + noise) * 1 - (x < low - noise))
        # This vanishes exactly at a solution.
        error = np.clip(push, x - high, x - low) * self.diagonal
        self.history.append(self.problem.residual_norm(error))
        if self.options.verbose:
            print(
                f"Newton {self.count}: residual {self.history[-1]:.3e}, "
                f"{np.count_nonzero(side)} unknowns at bounds"
            )
        return side

    def solve(self, stiffness: float, rtol: float) -> None:
        held = np.flatnonzero(self.side)
        targets = np.where(self.side > 0, self.high, self.low)[held]
        springs, fixed = np.zeros(len(self.x)), held if stiffness == np.inf else held[:0]
        if stiffness < np.inf:
            springs[held] = stiffness * self.diagonal[held]

        def residual(x: np.ndarray) -> np.ndarray:
            r, gaps = self.problem.residual(x), x[held] - targets
            r[held] = gaps if stiffness == np.inf else r[held] + springs[held] * gaps
            return r

        if (left := self.options.maxiter - self.count) <= 0:
            raise SolverError(
                f"The unknowns at the bounds did not settle in {self.count} iterations. Raise "
                "Newton(maxiter=...); the problem may also have no stable solution.",
                self.history,
            )
        problem = self.problem._replace(
            residual=residual, linearise=lambda x: self.linearise(x, fixed, springs)
        )
        options = replace(self.options, rtol=rtol, maxiter=left, verbose=False)
        self.x, report = newton(problem, self.x, options)
        self.x[fixed] = targets[: len(fixed)]
        self.count += max(report.iterations, 1)
        self.method = report.method if report.iterations else self.method or report.method

    def result(self) -> tuple[np.ndarray, SolveReport]:
        history = tuple(self.history)
        reduction = history[-1] / (history[0] or 1.0)
        report = SolveReport(f"active-set {self.method}", self.count, reduction, history)
        return np.clip(self.x, self.low, self.high), report
