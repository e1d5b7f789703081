"""A form with Dt as M u'' + C u' + K u = f, or as M u' + K u = f: its matrices and its load."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain

from formc.assembly.function import as_complex
from formc.assembly.pairs import real_equations
from formc.errors import FormError
from formc.language import transform
from formc.language.arity import check_arity
from formc.language.dag import Fold, postorder
from formc.language.differentiate import derivation
from formc.language.expression import Expr
from formc.language.forms import Form, Integral
from formc.language.names import Names
from formc.language.records import rebuilt, shown
from formc.language.scalars import ZERO, Scalar, rebuild
from formc.language.spaces import Argument, Coefficient
from formc.language.substitute import prolong, substitution
from formc.language.terminals import FieldExpr, TrialFunction

_LINEAR = (
    "same neg grad nabla_grad div nabla_div curl partial index restrict jump avg transpose sym "
    "skew dev tr perp"
)
_BILINEAR = ("mul", "dot", "inner", "outer", "cross")


class _Unwritable(Exception):
    pass


def has_time_derivative(form: Form) -> bool:
    return _has_rate([integral.integrand.scalar for integral in form.integrals])


def _has_rate(scalars: list[Scalar]) -> bool:
    return any(f.op == "dt" for f in postorder(scalars))


def parts_of(form: Form) -> dict[str, Form]:
    """The derivatives of the form by u'', u' and u, and if it is linear, its load.

    Those of a complex form are complex if it is linear. Otherwise they are of its real system.
    """
    if not form.is_complex or not form.arguments:
        return _parts_of(form)
    try:
        found = _parts_of(*_with_trial(form))
        for part in found.values():
            check_arity(part)
    except FormError:  # not linear over the complex numbers
        return _parts_of(real_equations(form))
    return found


def _with_trial(form: Form) -> tuple[Form, Expr | None]:
    """The form with a trial function for its complex unknown, which it still prints; and that."""
    if form.rank == 2:
        return form, None
    unknown = as_complex(FieldExpr(_unknown(real_equations(form))))  # type: ignore[arg-type]
    trial = TrialFunction(form.arguments[0].space)
    terms = []
    for term in (term for integral in form.integrals for term in integral.summands()):
        new = transform.replace(term.integrand, {unknown: trial})
        record = Expr(new.scalar, "paired")
        record.operands, record.arguments = (term.integrand,), new.arguments
        terms.append(replace(term, integrand=record))
    return Form(tuple(terms), form.arguments + trial.arguments, form.domain), unknown


def _parts_of(form: Form, printed: Expr | None = None) -> dict[str, Form]:
    parts = _Parts(form, printed)
    titles = ["stiffness", "damping", "mass"] if parts.order == 2 else ["stiffness", "mass"]
    found = {title: parts.form(k) for k, title in reversed(list(enumerate(titles)))}
    if parts.is_linear:
        found["load"] = -parts.form(None)
    return {title: part for title, part in found.items() if part.integrals}


class _Parts:
    def __init__(self, form: Form, printed: Expr | None) -> None:
        self._form, self._unknown = form, _unknown(form)
        space = self._unknown.space
        self._trial = TrialFunction(space)
        name = "u" if self._unknown.is_argument else Names().of(self._unknown)
        # The tangent of a term such as c(u) Dt(u) holds the rate, which is then one more input.
        rates = (Coefficient(space, 0, f"{name}_{'t' * k}") for k in (1, 2, 3))
        self._rates = list(map(FieldExpr, (self._unknown, *rates)))
        self._printed = self._rates[0] if printed is None else printed
        leaves = [rate.components.ravel() for rate in self._rates]
        by_time = derivation(prolong(dict(zip(chain(*leaves), chain(*leaves[1:])))))
        resolved = Fold(lambda f, *a: by_time(a[0]) if f.op == "dt" else rebuild(f, *a))
        self._terms = [term for integral in form.integrals for term in integral.summands()]
        self._scalars = [resolved(term.integrand.scalar) for term in self._terms]
        if self._holds(self._scalars, 3):
            raise FormError("The form has a third time derivative; write it as a system.")
        self.order = 2 if self._holds(self._scalars, 2) else 1
        slopes = [self._part(f, k) for f in self._scalars for k in range(3)]
        own = self._unknown.is_argument
        self.is_linear = own or not any(self._holds(slopes, k) for k in range(3))

    def form(self, order: int | None) -> Form:
        """The part that multiplies one time derivative, or for None that with no unknown."""
        arguments = self._form.arguments[:1] + self._trial.arguments * (order is not None)
        return Form(tuple(self._integrals(order)), arguments, self._form.domain)

    def _integrals(self, order: int | None) -> Iterator[Integral]:
        for term, whole in zip(self._terms, self._scalars):
            if (scalar := self._part(whole, order)) is ZERO:
                continue
            try:
                record = self._written(term.integrand, order)
            except _Unwritable:
                record = None
            if record is None:
                by = self._printed
                for _ in range(order or 0):
                    by = shown("Dt", [by], by.shape)
                record = Expr(scalar, "variation" if order is not None else "same")
                record.operands = (term.integrand, by) if order is not None else ()
                record.arguments = self._form.arguments[:1] + self._trial.arguments * (
                    order is not None
                )
            yield replace(term, integrand=record)

    def _holds(self, scalars: list[Scalar], k: int) -> bool:
        source = self._rates[k].source
        return any(f.op == "jet" and f.data.source == source for f in postorder(scalars))

    def _part(self, f: Scalar, order: int | None) -> Scalar:
        if order is None:
            sources = [rate.source for rate in self._rates]
            return substitution(
                lambda g: ZERO if g.op == "jet" and g.data.source in sources else None
            )(f)
        images = dict(zip(self._rates[order].components.flat, self._trial.components.flat))
        return derivation(prolong(images))(f)

    def _written(self, expr: Expr, order: int | None) -> Expr | None:
        """The same part of a term, as it would have been written: by the sum and product rules."""
        op, operands, scalars = expr.op, list(expr.operands), list(expr.components.flat)
        holding = [k for k, a in enumerate(operands) if self._holds(list(a.components.flat), 0)]
        if order and not _has_rate(scalars):
            return None
        if not self._holds(scalars, 0):
            if _has_rate(scalars):
                raise _Unwritable
            return expr if order is None else None
        if op == "field":
            return reduce(FieldExpr.sub, expr.data[1], self._trial) if order == 0 else None
        if op == "Dt":
            slopes = [self._part(f, 0) for f in scalars]
            if self._holds(slopes, 0) and not self._unknown.is_argument:
                raise _Unwritable
            return self._written(operands[0], order - 1) if order else None
        if op in ("add", "sub"):
            a, b = (self._written(operand, order) for operand in operands)
            b = -b if b is not None and a is None and op == "sub" else b
            return b if a is None else a if b is None else self._again(expr, [a, b])
        if not (op in _LINEAR.split() or op in _BILINEAR or op == "divide" and holding == [0]):
            raise _Unwritable
        terms = []
        for k in holding:
            if _has_rate([f for a in operands[:k] + operands[k + 1 :] for f in a.components.flat]):
                raise _Unwritable
            if (inner := self._written(operands[k], order)) is not None:
                is_negated = inner.op == "neg"
                own = [
                    *operands[:k],
                    inner.operands[0] if is_negated else inner,
                    *operands[k + 1 :],
                ]
                terms.append(-self._again(expr, own) if is_negated else self._again(expr, own))
        return reduce(Expr.__add__, terms) if terms else None

    def _again(self, expr: Expr, operands: list[Expr]) -> Expr:
        if (found := rebuilt(expr, operands)) is None:
            raise _Unwritable
        return found


def _unknown(form: Form) -> Argument | Coefficient:
    if not form.arguments or form.arguments[0].number:
        raise FormError(
            f"A form with Dt needs a test function to have a mass matrix, unlike {form}."
        )
    if form.rank == 2:
        return form.arguments[1]
    rates = [f for f in postorder(i.integrand.scalar for i in form.integrals) if f.op == "dt"]
    moving = dict.fromkeys(f.data.source for f in postorder(rates) if f.op == "jet")
    found = [s for s in moving if not s.is_argument and s.space == form.arguments[0].space]
    if len(found) != 1:
        raise FormError(
            f"Dt must act on one Function from the space of the test function, but in {form} it "
            f"acts on {len(found)}. Write the form with a TrialFunction to say which is unknown."
        )
    return found[0]
