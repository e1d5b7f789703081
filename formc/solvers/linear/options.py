"""What a user asks of a linear solve, and what the solve reports."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from formc.errors import FormcError, SolverError
from formc.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIRECT = ("direct", "superlu", "pardiso")
KRYLOV = ("cg", "minres", "gmres")
STATIONARY = ("jacobi", "gauss-seidel", "sor", "multigrid")
TEXTBOOK = (*STATIONARY, "steepest-descent")
METHODS = ("auto", *DIRECT, *KRYLOV, *TEXTBOOK)
PRECONDITIONERS = ("amg", "block", "jacobi", "gauss-seidel", "sor", "ilu", "none")

#: A function of the matrix that returns an operator, and one of `(A, b)` that returns x.
Preconditioner = Callable[[csr_array], object]
SolverFunction = Callable[[csr_array, np.ndarray], object]


@dataclass(frozen=True)
class Solver:
    """How to solve a linear system. Whatever is left out is chosen from the matrix.

    method: "auto"; "direct" (the best factorisation at hand), "superlu" or "pardiso"; "cg",
        "minres" or "gmres"; the textbook iterations "jacobi", "gauss-seidel", "sor",
        "steepest-descent" and "multigrid"; or a function `(A, b) -> x`.
    preconditioner: "amg", "block" (for saddle points), "jacobi", "gauss-seidel", "sor", "ilu" or
        "none"; or a function of `A` that returns a `LinearOperator` or a function `r -> z`.
    rtol, atol: an iteration stops at `|b - A x| <= max(rtol |b|, atol)`. By default it goes on
        until only rounding is left, and is then as accurate as a direct solve.
    maxiter: the most iterations for one right-hand side.
    omega: the relaxation factor of "sor".
    petsc: PETSc options such as `{"ksp_type": "bcgs"}`, used only on a distributed mesh.

    Wherever a `Solver` is expected, "cg", "ilu", "cg+jacobi" or a function will do as well.
    There "jacobi", "gauss-seidel" and "sor" name the preconditioner; `Solver("sor")` is the method.
    """

    method: str | SolverFunction = "auto"
    preconditioner: str | Preconditioner | None = None
    _: KW_ONLY
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    omega: float = 1.5
    petsc: Mapping[str, object] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not callable(self.method):
            _check_name("method", self.method, METHODS)
        if self.preconditioner is not None:
            if not callable(self.preconditioner):
                _check_name("preconditioner", self.preconditioner, PRECONDITIONERS)
            if self.method not in ("auto", *KRYLOV, "steepest-descent"):
                raise SolverError(
                    f"The method {self.method!r} takes no preconditioner. Leave it out, or use "
                    "'cg', 'minres' or 'gmres'."
                )
        if self.rtol is not None:
            check_number("rtol", self.rtol, below=1)
        if self.maxiter is not None:
            check_count("maxiter", self.maxiter)
        check_number("atol", self.atol)
        if not isinstance(self.petsc, Mapping | None):
            raise SolverError(f"petsc is {self.petsc!r}; use a dict, as in {{'pc_type': 'asm'}}.")
        if not (isinstance(self.omega, Real) and 0 < self.omega < 2):
            raise SolverError(f"omega is {self.omega!r}; SOR needs a number between 0 and 2.")


SolverLike = Solver | str | SolverFunction | None


@dataclass(frozen=True)
class SolveReport:
    """What a solve did.

    method: such as "superlu", "cg+amg" or "newton(superlu)".
    iterations: of the linear method or of Newton's method; 0 for a direct solve.
    residual: `|b - A x| / |b|` over the unknowns without a Dirichlet value, computed from the
        solution. The fields of a mixed space are first brought to a common unit. For Newton's
        method, the last residual norm over the first.
    history: the residual at the start and after each iteration, which `plot(report)` draws. It is
        relative for a linear solve, in the units of the form for Newton's method, and empty for a
        factorisation.
    """

    method: str
    iterations: int
    residual: float
    history: tuple[float, ...] = ()

    def __str__(self) -> str:
        plural = "" if self.iterations == 1 else "s"
        count = f" {self.iterations} iteration{plural}," if self.iterations else ""
        return f"{self.method}:{count} relative residual {self.residual:.1e}"

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw the history. Several reports may share one `ax`."""
        if not self.history:
            raise FormcError(
                f"{self.method} took no iterations, so there is no history to draw. Name an "
                "iterative method, as in solver='cg'."
            )
        ax = ax or require("matplotlib.pyplot", "plot").subplots()[1]
        marker = "." if len(self.history) < 50 else ""
        ax.semilogy(self.history, **{"label": self.method, "marker": marker} | style)
        ax.set_xlabel("iteration")
        ax.set_ylabel("residual" if self.method.startswith("newton") else "relative residual")
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.legend()
        return ax


def as_solver(solver: SolverLike) -> Solver:
    """Expand the shorthands for a `Solver`."""
    if solver is None:
        return Solver()
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, str):
        if solver in PRECONDITIONERS:
            return Solver(preconditioner=solver)
        method, plus, preconditioner = solver.partition("+")
        if not plus:
            _check_name("solver", solver, list(dict.fromkeys(METHODS + PRECONDITIONERS)))
        return Solver(method, preconditioner if plus else None)
    if callable(solver) and not isinstance(solver, type):
        return Solver(solver)
    raise SolverError(
        f"solver= is {solver!r}. Give a name such as 'direct' or 'cg+amg', options such as "
        "Solver('cg', 'amg', rtol=1e-8), or a function (A, b) -> x."
    )


def check_number(name: str, value: object, below: float = float("inf")) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < below):
        raise SolverError(f"{name} is {value!r}; use a number with 0 <= {name} < {below}.")


def check_count(name: str, value: object) -> None:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise SolverError(f"{name} is {value!r}; use a whole number from 1 up.")


def _check_name(kind: str, name: object, names: Sequence[str]) -> None:
    if not (isinstance(name, str) and name in names):
        near = difflib.get_close_matches(str(name).lower(), names, n=1)
        if "direct" in names and str(name).lower() in ("lu", "cholesky", "mumps", "umfpack"):
            near = ["direct"]
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise SolverError(f"There is no {kind} {name!r}.{hint} Use one of: {', '.join(names)}.")
