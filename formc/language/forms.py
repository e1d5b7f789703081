"""Forms: sums of integrals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from numbers import Real
from typing import Any, TypeVar

from formc.errors import FormError
from formc.language.attributes import ReadOnly
from formc.language.dag import postorder
from formc.language.dropped import Dropped
from formc.language.expression import Expr, Operand, as_expr, has_trial
from formc.language.notation import PRODUCT, Printer, latex_text
from formc.language.regions import SYMBOLS, Region
from formc.language.spaces import (
    Argument,
    Coefficient,
    Domain,
    Parameter,
    common_arguments,
    common_domain,
)

T = TypeVar("T")


def per_form(function: Callable[[Form], T]) -> Callable[[Form], T]:
    """Compute a function once for each form, since a form never changes.

    The form holds the result. `functools.cache` would keep every form alive, and its mesh with it.
    """

    @wraps(function)
    def remembered(form: Form) -> T:
        if function not in form._results:
            form._results[function] = function(form)
        return form._results[function]

    return remembered


@dataclass(frozen=True, eq=False)
class Integral:
    """A scalar integrand over a region, with the user's `degree` and `scheme`, if any.

    A transformed integral inherits the `estimate` of quadrature degree from its original. A
    Jacobian is then the derivative of the residual as assembled, and an action is the product
    with the matrix as assembled. `curved` is the same for cells that are not affine.
    """

    integrand: Expr
    region: Region
    degree: int | None = None
    scheme: str | None = None
    estimate: int | None = None
    curved: int | None = None

    def summands(self) -> Iterator[Integral]:
        """One integral for each term of the outermost sum of the integrand."""
        stack = [(self.integrand, False)]
        while stack:
            expr, negated = stack.pop()
            if expr.op in ("add", "sub"):
                left, right = expr.operands
                stack += [(right, negated != (expr.op == "sub")), (left, negated)]
            elif expr.op == "neg":
                stack.append((expr.operands[0], not negated))
            else:
                yield replace(self, integrand=-expr if negated else expr)

    def text(self, printer: Printer) -> str:
        negated = self.integrand.op == "neg"
        body = printer.text(self.integrand.operands[0] if negated else self.integrand, PRODUCT)
        if not printer.latex:
            return f"{'-' * negated}∫ {body} {self.region}"
        label, symbol = self.region.label.replace("'", ""), SYMBOLS[self.region.kind]
        below = f"_{{{latex_text(label)}}}" if label else ""
        return rf"{'-' * negated}\int{below} {body} \, \mathrm{{{symbol}}}"

    def __repr__(self) -> str:
        printer = Printer()
        return printer.explained(self.text(printer), [self.integrand], inline=True)


class Form(ReadOnly):
    """A sum of integrals, made by multiplying a scalar expression by a measure.

    Forms add, subtract and scale. `a == L` and `F == 0` are equations for `solve`.
    """

    is_integration = True
    __array_ufunc__ = None
    _attributes, _takes_labels = frozenset({"integrals", "arguments", "domain"}), True

    def __init__(
        self,
        integrals: tuple[Integral, ...],
        arguments: tuple[Argument, ...],
        domain: Domain | None,
        dropped: frozenset[Dropped] = frozenset(),
    ) -> None:
        self.integrals, self.arguments, self.domain = integrals, arguments, domain
        # Those of integrals that have vanished are given, and count as well.
        self._dropped = dropped.union(*(integral.integrand._dropped for integral in integrals))
        self._results: dict[Callable, Any] = {}  # see per_form
        if any(integral.integrand._sense != 1 for integral in integrals) and self.is_complex:
            check_complex_linear(*(integral.integrand for integral in integrals))

    @property
    def rank(self) -> int:
        """0 for a functional, 1 for a linear form and 2 for a bilinear form."""
        return len(self.arguments)

    @cached_property
    def is_complex(self) -> bool:
        return any(integral.integrand.is_complex for integral in self.integrals)

    @per_form
    def inputs(self) -> list[Coefficient | Parameter]:
        """The storage of the Functions and Constants that the value of the form depends on."""
        nodes = postorder(integral.integrand.scalar for integral in self.integrals)
        sources = dict.fromkeys(f.data[0] for f in nodes if f.op in ("jet", "constant"))
        return [s for s in sources if not isinstance(s, Argument)]

    def __add__(self, other: object) -> Form:
        if isinstance(other, Real) and other == 0:
            return self
        if not isinstance(other, Form):
            raise FormError(
                f"The term {other!r} has no measure, so it cannot be added to a form. Multiply "
                "it by dx, ds or dS, with brackets around a sum: (a + b) * dx."
            )
        domain = common_domain(self.domain, other.domain)
        arguments = common_arguments(self.arguments, other.arguments)
        return Form(
            self.integrals + other.integrals, arguments, domain, self._dropped | other._dropped
        )

    __radd__ = __add__

    def __sub__(self, other: Form | float) -> Form:
        return self + -other

    def __rsub__(self, other: Form | float) -> Form:
        return -self + other

    def __neg__(self) -> Form:
        return self._map(lambda f: f.operands[0] if f.op == "neg" else -f, self.domain)

    def __pos__(self) -> Form:
        return self

    def __mul__(self, factor: Operand) -> Form:
        c = self._factor(factor)
        return self._map(lambda f: c * f, common_domain(self.domain, c.domain))

    __rmul__ = __mul__

    def __truediv__(self, factor: Operand) -> Form:
        return self * (1 / self._factor(factor))

    def _factor(self, value: Operand) -> Expr:
        if not hasattr(value, "is_integration"):
            c = as_expr(value)
            if not c.shape and all(
                f.op not in ("jet", "geometry") for f in postorder(c.components.flat)
            ):
                return c
        raise FormError(
            f"A form can be scaled only by a number or a scalar Constant, not by {value!r}. Put "
            "other factors in the integrand, before the measure."
        )

    def _map(self, function: Callable[[Expr], Expr], domain: Domain | None) -> Form:
        integrals = tuple(replace(i, integrand=function(i.integrand)) for i in self.integrals)
        return Form(integrals, self.arguments, domain, self._dropped)

    def __eq__(self, other: object) -> Equation:  # type: ignore[override]
        return Equation(self, other)

    __hash__ = object.__hash__

    def __deepcopy__(self, memo: object) -> Form:
        return self

    def text(self, printer: Printer) -> str:
        printer.reserve(integral.integrand for integral in self.integrals)
        terms = [integral.text(printer) for integral in self.integrals]
        return " + ".join(terms).replace(" + -", " - ") or "0"

    def explained(self, printer: Printer) -> str:
        """The text, and below it what the names of its shared parts stand for."""
        return printer.explained(self.text(printer), (i.integrand for i in self.integrals))

    def __repr__(self) -> str:
        return self.explained(Printer())

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.explained(Printer(latex=True))}$"


@dataclass(frozen=True, eq=False)
class Equation:
    """`a == L` or `F == 0`, as given to `solve`."""

    lhs: Form
    rhs: Any

    def __bool__(self) -> bool:
        return self.lhs is self.rhs

    def explained(self, printer: Printer) -> str:
        forms = [side for side in (self.lhs, self.rhs) if isinstance(side, Form)]
        integrands = [integral.integrand for form in forms for integral in form.integrals]
        printer.reserve(integrands)
        left = self.lhs.text(printer)
        right = self.rhs.text(printer) if isinstance(self.rhs, Form) else self.rhs
        return printer.explained(f"{left} = {right}", integrands)

    def __repr__(self) -> str:
        return self.explained(Printer())

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.explained(Printer(latex=True))}$"


def check_complex_linear(*things: Form | Expr) -> None:
    """Raise if the trial function is conjugated. Call it where that may take complex values."""
    for thing in things:
        for term in [i.integrand for i in thing.integrals] if isinstance(thing, Form) else [thing]:
            if term._sense != 1 and has_trial(term):
                raise FormError(
                    f"{term} conjugates the trial function, so it is not linear over the complex "
                    "numbers. conj, real and imag do that, as do inner to its second operand and "
                    "outer to its first. Write inner(u, v), or use dot or *. If you do mean the "
                    "conjugate, put a Function in its place and call solve(F == 0, u)."
                )


def check_form(form: object, user: str) -> Form:
    if isinstance(form, Form):
        return form
    if isinstance(form, Expr):
        raise FormError(f"{user} needs a form, but {form} has no measure. Multiply it by dx or ds.")
    if isinstance(form, Equation):
        raise FormError(f"{user} needs a form, not the equation {form}. Give it without ==.")
    raise FormError(f"{user} needs a form, such as u * v * dx, not {form!r}.")
