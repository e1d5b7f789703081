"""A user's form as a residual in an unknown of our own, so that theirs is never touched."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from formc.assembly.function import Function
from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.differentiate import derivation
from formc.language.expression import Expr
from formc.language.forms import Equation, Form, Integral, check_form
from formc.language.scalars import ONE, ZERO, Jet, Scalar, apply, conditional, node, rebuild
from formc.language.spaces import Argument, Coefficient, Parameter
from formc.language.substitute import prolong, substitution
from formc.language.terminals import Constant, FieldExpr

Rows = list[Scalar]
"""One scalar for each component of the test function."""

SIZES = ("diameter", "volume", "circumradius", "facet_area")


class Residual:
    """The form F(t, u, u', u''; v), in which the Functions `rates` stand for u, u' and u''.

    `terms` are its summands, and `loads` those with a part that is free of the unknown. `order` is
    that of its highest time derivative, and `own` maps the user's scalars to ours.
    """

    def __init__(
        self, form: Form | Equation, unknown: Function | None, t: Constant | None, user: str
    ) -> None:
        self.written = form = as_form(form, user)
        self.test = FieldExpr(form.arguments[0])
        self.space, self.mesh = self.test.space, self.test.space.domain
        self.source = _unknown_source(form, unknown)
        self.rates = [Function(self.space, "u" + "′" * n) for n in range(3)]
        self.t = Constant(0.0 if t is None else check_time(t), "t")
        self.their_time: Constant | None = t
        self._their_t = None if t is None else t.scalar
        self._rates = {rate.source: n for n, rate in enumerate(self.rates)}
        self.by_time = derivation(self._rate_of)
        self.own = Fold(self._own)
        self.terms = [
            with_scalar(term, self.own(term.integrand.scalar))
            for integral in form.integrals
            for term in integral.summands()
        ]
        self.tests: list[Jet] = [f.data for f in self.test.components.flat]
        self.order = max(map(self.time_order, self.unknowns(integrands(self.terms))), default=0)
        self.by_unknown = splitting(self.is_unknown)
        self.loads = [t for t in self.terms if self.load(t.integrand.scalar) is not ZERO]

    def is_unknown(self, f: Scalar) -> bool:
        return f.op == "jet" and f.data.source in self._rates

    def is_coefficient(self, f: Scalar) -> bool:
        return f.op == "jet" and not f.data.source.is_argument and not self.is_unknown(f)

    def unknowns(self, roots: Iterable[Scalar]) -> list[Scalar]:
        """The jets of the unknown and of its rates that some scalars hold."""
        return [f for f in postorder(roots) if self.is_unknown(f)]

    def time_order(self, f: Scalar) -> int:
        return self._rates[f.data.source]

    def height(self, f: Scalar) -> int:
        """The order of a jet of the unknown. A derivative in time counts as two in space."""
        return len(f.data.derivative) + 2 * self.time_order(f)

    def operator(self, f: Scalar) -> Scalar:
        """The terms that hold the unknown."""
        return self.by_unknown(f)[1]

    def load(self, f: Scalar) -> Scalar:
        """The terms that do not hold the unknown."""
        return self.by_unknown(f)[0]

    def putting(self, rates: Sequence[Rows]) -> Fold:
        """The map that puts scalars in the place of the unknown and of its time derivatives."""
        leaves = (rate.components.flat for rate in self.rates)
        images = {f: g for own, rows in zip(leaves, rates) for f, g in zip(own, rows)}
        return substitution(prolong(images))

    def _own(self, f: Scalar, *operands: Scalar) -> Scalar:
        if f.op == "dt":
            return self.by_time(operands[0])
        if f.op == "jet" and f.data.source == self.source:
            return node("jet", data=f.data._replace(source=self.rates[0].source))
        return self.t.scalar if f is self._their_t else rebuild(f, *operands)

    def _rate_of(self, f: Scalar) -> Scalar | None:
        if not self.is_unknown(f):
            return ONE if f is self.t.scalar else None
        if self.time_order(f) == 2:
            raise FormError("The form has a third time derivative; write it as a system.")
        return node("jet", data=f.data._replace(source=self.rates[self.time_order(f) + 1].source))


def as_form(form: Form | Equation, user: str) -> Form:
    """A form with a test function, or the residual of an equation."""
    form = check_form(form.lhs - form.rhs if isinstance(form, Equation) else form, user)
    if not form.arguments or form.arguments[0].number != 0:
        raise FormError(
            f"{user} needs a form with a test function, unlike {form}. For an energy, take "
            "derivative(energy, u) first."
        )
    return form


def check_time(t: object) -> float:
    if not isinstance(t, Constant) or t.shape:
        raise FormError(f"t= takes the scalar Constant that stands for the time, not {t!r}.")
    return float(t)


def _unknown_source(form: Form, unknown: Function | None) -> Argument | Coefficient | None:
    space = form.arguments[0].space
    if form.rank == 2:
        if form.arguments[1].space != space or unknown is not None:
            raise FormError(
                "The unknown of this form is its trial function, which must be from the space of "
                "the test function. Take both from one space, and leave out unknown=."
            )
        return form.arguments[1]
    found = [s for s in form.inputs() if isinstance(s, Coefficient) and s.space == space]
    if unknown is not None:
        if not isinstance(unknown, Function) or unknown.source not in found:
            raise FormError(
                f"unknown= takes a Function in {space} that the form holds, not {unknown!r}."
            )
        return unknown.source
    rates = [f for f in postorder(integrands(form.integrals)) if f.op == "dt"]
    moving = {f.data.source for f in postorder(rates) if f.op == "jet"}
    found = [source for source in found if source in moving] or found
    if len(found) > 1:
        raise FormError(
            f"The form holds {len(found)} Functions in {space}. Say which it is solved for, with "
            "unknown=u."
        )
    return found[0] if found else None


def splitting(holds: Callable[[Scalar], bool]) -> Fold:
    """The map from a scalar to the sums of its terms without and with certain terminals."""

    def rule(f: Scalar, *parts: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        if not parts:
            return (ZERO, f) if holds(f) else (f, ZERO)
        if all(held is ZERO for _, held in parts):
            return f, ZERO
        (a, held_a), (b, held_b) = parts[0], parts[-1]
        if f.op == "variable":
            return a, held_a
        if f.op == "add":
            free, held = a + b, held_a + held_b
        elif f.op in ("mul", "chain"):
            free = apply(f.op, a, b)
            held = apply(f.op, held_a, f.operands[1]) + apply(f.op, a, held_b)
        elif f.op == "div" and held_b is ZERO:
            free, held = a / b, held_a / b
        elif f.op == "conditional" and held_a is ZERO:
            free, held = (conditional(a, *branches) for branches in zip(*parts[1:]))
        else:
            return ZERO, f
        return (ZERO, f) if free is ZERO else (free, held)

    return Fold(rule)


def slope(f: Scalar, leaf: Scalar) -> Scalar:
    """The partial derivative by one terminal, with all others held fixed."""
    return derivation({leaf: ONE}.get)(f)


def is_size(f: Scalar) -> bool:
    return f.op == "geometry" and f.data.name in SIZES


def inputs(roots: Iterable[Scalar]) -> set[Parameter | Coefficient]:
    """The storage of the Constants and Functions in some scalars."""
    return {f.data[0] for f in postorder(roots) if f.op in ("constant", "jet")}


def integrands(integrals: Sequence[Integral]) -> list[Scalar]:
    return [integral.integrand.scalar for integral in integrals]


def with_scalar(integral: Integral, scalar: Scalar) -> Integral:
    """An integral with another meaning, which still prints as it was written."""
    written = integral.integrand
    is_negated = written.op == "neg"
    integrand = Expr(-scalar if is_negated else scalar, "same")
    integrand.operands = written.operands if is_negated else (written,)
    return replace(integral, integrand=-integrand if is_negated else integrand)
