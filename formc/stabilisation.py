"""Terms that stabilise dominant advection. Each is an ordinary form, to be added to the user's."""

from dataclasses import dataclass
from functools import cached_property

from formc.assembly.function import Function
from formc.assembly.pieces import piecewise
from formc.assembly.space import FunctionSpace
from formc.errors import FormError
from formc.language.by_parts import by_parts
from formc.language.calculus import grad
from formc.language.dag import Fold
from formc.language.differentiate import derivation
from formc.language.expression import Expr, Operand, as_expr, as_scalar, describe, dot, each, inner
from formc.language.forms import Form, check_form
from formc.language.functions import conditional, max_value, sqrt, tanh
from formc.language.measures import Measure, dx
from formc.language.regions import Region
from formc.language.scalars import ZERO, rebuild
from formc.language.substitute import prolong
from formc.language.terminals import CellDiameter, Constant, FieldExpr
from formc.language.written_parts import written_by_parts


def stabilisation_parameter(
    space: FunctionSpace,
    velocity: Operand,
    diffusion: Operand,
    *,
    reaction: Operand = 0,
    dt: Operand | None = None,
) -> Expr:
    """τ = h / (2 |b|) (coth Pe - 1 / Pe), with the cell Peclet number Pe = |b| h / (2 κ).

    h is the cell's diameter divided by the degree of `space`. τ tends to h² / (12 κ) as the
    velocity b vanishes, and is zero where the diffusion κ vanishes too. A `reaction` coefficient σ
    or a time step `dt` lowers it to (τ⁻² + σ² + (2 / dt)²)^(-1/2).
    """
    if not isinstance(space, FunctionSpace) or len(space.fields) > 1:
        raise FormError(
            f"stabilisation_parameter needs the space of one field, not {space!r}. For a field of "
            "a mixed space W, give W.sub(i)."
        )
    b, kappa = _velocity(velocity, space), _coefficient(diffusion, "The diffusion")
    h = CellDiameter(space.domain) / max(space.fields[0].element.degree, 1)
    advective, diffusive = sqrt(inner(b, b)) * h, 2 * kappa
    # Every quotient is guarded, so that Newton's method also finds finite derivatives.
    peclet = advective / _nonzero(max_value(diffusive, advective / 40))  # coth(40) rounds to 1
    fast = (1 / tanh(_nonzero(peclet)) - diffusive / _nonzero(advective)) / _nonzero(advective)
    # For a small Pe that difference cancels, so its series takes over.
    slow = (1 / 3 - peclet**2 / 45 + 2 * peclet**4 / 945 - peclet**6 / 4725) / _nonzero(diffusive)
    tau = h**2 / 2 * conditional(peclet > 0.1, fast, conditional(diffusive > 0, slow, 0))
    rate = as_scalar(reaction, "The reaction") ** 2
    if dt is not None:
        rate += (2 / _coefficient(dt, "dt")) ** 2
    named = Expr((tau / sqrt(1 + rate * tau**2)).components, "τ", [b, kappa])  # prints as τ(b, κ)
    named.domain = space.domain
    return named


def supg(
    F: Form,
    velocity: Operand,
    diffusion: Operand | None = None,
    *,
    tau: Operand | None = None,
    field: int | None = None,
) -> Form:
    """The streamline upwind Petrov-Galerkin term ∫ τ R·(b·∇v) dx, for `F + supg(F, b, kappa)`.

    R is the strong residual of `F`, so `F` must be the whole equation, source included. It may be
    written with a trial function or a Function, and may be nonlinear or hold `Dt`.

    τ is `stabilisation_parameter` of the `velocity` b and the `diffusion`, unless `tau` is given
    in place of the diffusion. In a mixed space, `field` is the number of the equation to stabilise.
    """
    equation = _Equation.of(F, field, "supg")
    b = _velocity(velocity, equation.space)
    return equation.weighted(equation.tau(b, diffusion, tau) * dot(grad(equation.v), b))


def galerkin_least_squares(
    F: Form,
    velocity: Operand,
    diffusion: Operand | None = None,
    *,
    u: Function | None = None,
    tau: Operand | None = None,
    field: int | None = None,
) -> Form:
    """The term ∫ τ R·L(v) dx, where L is the linearised spatial operator of the residual R.

    A form without a trial function needs its unknown, the Function `u`. The `velocity` and the
    `diffusion` must have the sign and the scale that they have in `F`. Otherwise as `supg`.
    """
    equation = _Equation.of(F, field, "galerkin_least_squares")
    unknown, v = equation.unknown(u), equation.v
    steady = Fold(lambda f, *operands: ZERO if f.op == "dt" else rebuild(f, *operands))
    linearise = derivation(prolong(dict(zip(unknown.components.flat, v.components.flat))))
    R = piecewise(equation.residuals, v.space.domain)
    Lv = Expr(each(lambda f: linearise(steady(f)), R), "linearised", [R, unknown, v])
    return equation.weighted(equation.tau(velocity, diffusion, tau) * Lv)


def artificial_diffusion(
    F: Form,
    velocity: Operand,
    diffusion: Operand | None = None,
    *,
    u: Function | None = None,
    tau: Operand | None = None,
    field: int | None = None,
    crosswind: bool = True,
) -> Form:
    """The term ∫ τ |b|² ∇u·∇v dx, or without `crosswind` only ∫ τ (b·∇u) (b·∇v) dx.

    It changes the equation, so it limits the error to first order where advection dominates. The
    arguments are those of `galerkin_least_squares`.
    """
    equation = _Equation.of(F, field, "artificial_diffusion")
    b, du, dv = _velocity(velocity, equation.space), grad(equation.unknown(u)), grad(equation.v)
    term = inner(b, b) * inner(du, dv) if crosswind else inner(dot(du, b), dot(dv, b))
    return equation.measure(dx.region).of(equation.tau(b, diffusion, tau) * term)


@dataclass(frozen=True, eq=False)
class _Equation:
    """The rows of `form` that belong to the test function `v` of one field."""

    form: Form
    v: FieldExpr
    user: str

    @staticmethod
    def of(form: Form, field: int | None, user: str) -> "_Equation":
        if not check_form(form, user).arguments or form.arguments[0].number != 0:
            raise FormError(f"{user} needs a form with a test function, unlike {form}.")
        if form.is_complex:
            raise FormError(f"{user} takes only real forms. Write the stabilising term yourself.")
        v = FieldExpr(form.arguments[0])
        count = len(v.space.fields)
        if field not in range(count) and (count > 1 or field is not None):
            raise FormError(
                f"{user} needs to know which equation in {v.space} to stabilise. Give field= a "
                f"number from 0 to {count - 1}, not {field!r}."
            )
        return _Equation(form, v.sub(field or 0) if count > 1 else v, user)

    @property
    def space(self) -> FunctionSpace:
        return self.v.space

    def unknown(self, u: Function | None) -> Expr:
        """This field of the trial function, or else of `u`."""
        form = self.form
        if form.rank == 2 and u is None:
            whole = FieldExpr(form.arguments[1])
        elif form.rank == 1 and isinstance(u, Function) and u.source in form.inputs():
            whole = FieldExpr(u.source)
        else:
            raise FormError(
                f"{self.user} needs the unknown of the form: either a trial function in it, or the "
                "Function that it is solved for as u=, but not both."
            )
        if whole.space != form.arguments[0].space:
            raise FormError(f"{self.user} needs the unknown and the test function in one space.")
        return self._rows(whole)

    @cached_property
    def residuals(self) -> dict[Region, Expr]:
        cells = by_parts(self.form).cells
        if not cells:
            raise FormError(f"{self.user} needs a form with a term in dx, unlike {self.form}.")
        return {region: self._named(self._rows(R), region) for region, R in cells.items()}

    def _named(self, residual: Expr, region: Region) -> Expr:
        """The residual, which prints as R and is explained below the form."""
        integrals = [i for i in self.form.integrals if i.region == region]
        shares = written_by_parts(integrals, FieldExpr(self.form.arguments[0]))
        named = Expr(residual.components, "named", [residual], "R")
        if shares is not None:
            named.operands = (shares[self.v.data[1][0] if self.v.data[1] else 0].inside,)
        return named

    def weighted(self, weight: Expr) -> Form:
        """The residual, tested with a weight."""
        terms = [self.measure(r).of(inner(R, weight)) for r, R in self.residuals.items()]
        return sum(terms[1:], terms[0])

    def measure(self, region: Region) -> Measure:
        # A residual vanishes point by point, so the rule matters only for stability.
        return Measure(region, degree=2 * self.space.fields[0].element.polynomial_degree + 2)

    def tau(self, velocity: Operand, diffusion: Operand | None, tau: Operand | None) -> Expr:
        if (diffusion is None) == (tau is None):
            raise FormError(
                f"{self.user} needs either the diffusion, which may be 0, or tau=, but not both."
            )
        if tau is None:
            tau = stabilisation_parameter(self.space, velocity, diffusion)
        return _coefficient(tau, "tau")

    def _rows(self, whole: Expr) -> Expr:
        """The components of an expression, shaped like the whole test function, that go with v."""
        if not self.v.data[1]:
            return whole
        start = sum(f.num_components for f in self.v.source.fields[: self.v.data[1][0]])
        rows = whole[start : start + self.v.components.size]
        return Expr(rows.components.reshape(self.v.shape), "same", [rows])


def _velocity(value: Operand, space: FunctionSpace) -> Expr:
    b, dim = as_expr(value), space.domain.geometric_dimension
    b = as_expr([b]) if dim == 1 and not b.shape else b
    if b.shape != (dim,) or b.arguments:
        raise FormError(
            f"The velocity must be a vector with {dim} components and no test or trial function, "
            f"not {describe(b)}. If it is the unknown, write the form with a Function."
        )
    return b


def _coefficient(value: Operand, name: str) -> Expr:
    c = as_scalar(value, name)
    known = float(c) if isinstance(c, Constant) else c.scalar.data if c.scalar.op == "number" else 0
    if c.arguments or known < 0:
        raise FormError(f"{name} must not be negative or hold a test or trial function: it is {c}.")
    return c


def _nonzero(a: Expr) -> Expr:
    return conditional(a > 0, a, 1)
