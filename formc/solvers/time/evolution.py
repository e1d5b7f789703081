"""Read a form with `Dt` as a system of differential and algebraic equations."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.errors import FormcWarning, FormError
from formc.language.dag import Fold, postorder
from formc.language.degree import degrees
from formc.language.estimates import with_shared_rules
from formc.language.expression import Expr
from formc.language.forms import Form, Integral, check_form
from formc.language.scalars import ZERO, Scalar, rebuild
from formc.language.spaces import Argument, Coefficient
from formc.language.substitute import prolong, substitution
from formc.language.terminals import Constant, TestFunction
from formc.solvers.time.rates import Rates, State, inputs
from formc.solvers.time.switches import Switches


def parts_of(space: FunctionSpace) -> list[FunctionSpace]:
    """The smallest subspaces: the fields, and the components of vector and tensor fields."""
    count = space.num_sub_spaces()
    return [part for i in range(count) for part in parts_of(space.sub(i))] or [space]


class Evolution:
    """The equation F(t, u, u', u'') = 0, with the Functions `rates` standing for u, u' and u''.

    `form` has the chain rule applied. `stepped` still has Dt of the `stored` quantities.

    Each part of the space has its own order: that of its highest time derivative in F. Parts of
    order 0, such as a pressure, are algebraic. The highest derivatives are the unknowns of a stage.
    """

    def __init__(self, F: Form, u: Function, t: Constant) -> None:
        _check(F, u)
        self.t, self.space = t, u.space
        self.rates = [u, *(Function(u.space, f"{u.name or 'u'}{'′' * n}") for n in (1, 2))]
        rules = Rates(t, self.rates)
        self.by_time, self.changes = rules.by_time, rules.changes
        self.form, self.stepped = mapped(F, rules.chained), _one_rule(mapped(F, rules.stored))
        self.stored = _stored_in(self.stepped)
        self.switches = Switches(self.stored, rules.motion)
        self.parts = parts_of(u.space)
        fields = u.space.fields
        starts = np.cumsum([0, *(field.block_size for field in fields)])
        self._part_of = np.concatenate(
            [start + np.repeat(f.copies, f.element.value_size) for start, f in zip(starts, fields)]
        )
        self.orders = self.orders_in(self.stepped).clip(0)
        self.order = int(self.orders.max())
        if self.order == 0:
            raise FormError(
                f"The form has no time derivative of {u}. Add a term such as Dt(u) * v * dx, "
                "with this Function, or solve a steady problem with solve."
            )
        _check_rates(F, u, t)
        _check_second_rates(F, rules)

    @cached_property
    def dof_orders(self) -> np.ndarray:
        """The order of each dof's part."""
        return self.by_dof(self.orders)

    def by_dof(self, numbers: np.ndarray) -> np.ndarray:
        """Small integers that are given part by part, for each dof."""
        spread = np.empty(self.space.local_dim(), np.int8)
        for part, number in zip(self.parts, numbers):
            spread[part.dofs] = number
        return spread

    def highest(self, state: State) -> np.ndarray:
        """u, or the velocity in the parts of second order."""
        return state[0] if len(state) == 1 else np.where(self.dof_orders == 2, state[1], state[0])

    def choose(self, numbers: np.ndarray, choices: Sequence[Expr]) -> Expr:
        """The expression that is `choices[numbers[i]]` in part i."""
        components = [choices[numbers[p]].components.flat[i] for i, p in enumerate(self._part_of)]
        return Expr(np.reshape(np.array(components), self.space.shape), "same", list(choices))

    def putting(self, t: Expr, rates: Sequence[Expr], v: Expr) -> Fold:
        """The map of scalars to another time and state, and another test function."""
        olds, news = [self.t, TestFunction(self.space), *self.rates], [t, v, *rates]
        return replacing(zip(olds, news))

    def at(self, form: Form, t: Expr, rates: Sequence[Expr], v: Expr) -> Form:
        """A form in `rates`, at another time and state and with another test function."""
        return mapped(form, self.putting(t, rates, v), v.arguments)

    def rows(self, form: Form, kept: np.ndarray) -> Form:
        """The equations of a form that belong to the `kept` parts of the test function."""
        v = TestFunction(self.space)
        return mapped(form, replacing([(v, self.choose(kept.astype(int), [0 * v, v]))]))

    def orders_in(self, form: Form) -> np.ndarray:
        """The highest time derivative of each part in a form; -1 for a part that is absent."""
        orders = np.full(len(self.parts), -1)
        for more, roots in enumerate([_integrands(form), _stored_in(form)]):
            used = {f.data[:3] for f in postorder(roots) if f.op == "jet"}
            for n, rate in enumerate(self.rates):
                parts = self._part_of[[f.data[:3] in used for f in rate.components.flat]]
                orders[parts] = np.maximum(orders[parts], n + more)
        return orders


def replacing(pairs: Iterable[tuple[Expr, Expr]]) -> Fold:
    """The map of scalars that puts the second of each pair in the place of the first."""
    images = {f: g for old, new in pairs for f, g in zip(old.components.flat, new.components.flat)}
    return substitution(prolong(images))


def with_rates(put: Fold, rate: Callable[[Scalar], Scalar]) -> Fold:
    """The map `put`, but with `rate(g)` for the Dt of each stored quantity g."""

    def rule(f: Scalar, *operands: Scalar) -> Scalar:
        if f.op == "dt":
            return rate(f.operands[0])
        return rebuild(f, *operands) if operands else put(f)

    return Fold(rule)


def mapped(
    form: Form, image: Callable[[Scalar], Scalar], arguments: tuple[Argument, ...] | None = None
) -> Form:
    """A form with other integrands, which print as before and keep their rules of quadrature."""
    integrals, arguments = [], arguments or form.arguments
    for integral in form.integrals:
        if (scalar := image(integral.integrand.scalar)) is not ZERO:
            new = Expr(scalar, "same")
            new.operands, new.arguments, new.domain = (integral.integrand,), arguments, form.domain
            integrals.append(dataclasses.replace(integral, integrand=new))
    return Form(tuple(integrals), arguments, form.domain)


def _one_rule(form: Form) -> Form:
    """A stored quantity is conserved only if all stages sample it at the same points."""

    def fixed(integral: Integral) -> Integral:
        root = integral.integrand.scalar
        if integral.estimate is None and any(f.op == "dt" for f in postorder([root])):
            return dataclasses.replace(integral, estimate=degrees()(root).estimate)
        return integral

    if not _stored_in(form):
        return form
    integrals = with_shared_rules(form.integrals, form.domain)
    return Form(tuple(map(fixed, integrals)), form.arguments, form.domain)


def _integrands(form: Form) -> list[Scalar]:
    return [integral.integrand.scalar for integral in form.integrals]


def _stored_in(form: Form) -> list[Scalar]:
    return [f.operands[0] for f in postorder(_integrands(form)) if f.op == "dt"]


def _check_rates(F: Form, u: Function, t: Constant) -> None:
    """Refuse Dt of another Function alone: it is most likely an unknown that was left out."""
    for g in _stored_in(F):
        sources = inputs(g)
        others = [source for source in sources if isinstance(source, Coefficient)]
        if others and u.source not in sources and t.parameter not in sources:
            raise FormError(
                f"The form has Dt of {others[0].name or 'a Function'}, which this stepper does "
                f"not advance, so its rate is unknown. Put it in one mixed Function with {u}, "
                "or write its rate as an expression."
            )


def _check_second_rates(F: Form, rules: Rates) -> None:
    """The inner of two Dt follows the chain rule, which is right only for a continuous operand."""
    inner = [f.operands[0] for f in postorder(_stored_in(F)) if f.op == "dt"]
    nodes = postorder(map(rules.chained, inner))
    if any(f.op in ("lt", "le", "gt", "ge", "sign") and rules.motion(f) for f in nodes):
        warnings.warn(
            "The form has a second time derivative of a conditional or a sign. It is taken piece "
            "by piece, so a jump in the value would be missed. If there is none, write it with "
            "max_value, min_value or abs; else make the quantity a field of its own.",
            FormcWarning,
            stacklevel=4,
        )


def _check(F: Form, u: Function) -> None:
    check_form(F, "TimeStepper")
    if not isinstance(u, Function) or u.data[1]:
        raise FormError(
            f"TimeStepper advances a whole Function, not {u!r}. Make one with Function(V), and "
            "write the form with it, or for a mixed one with split(w)."
        )
    u.space.mesh()
    if u.source.is_position:
        raise FormError(
            "TimeStepper cannot advance mesh.coordinates: the mesh would stand still within each "
            "step, and every scheme would be of first order. Advance X = mesh.coordinates.copy(), "
            "and call mesh.coordinates.assign(X) between steps if that order will do."
        )
    if [argument.number for argument in F.arguments] != [0]:
        raise FormError(
            f"The form must have a test function and no trial function, unlike {F}. Write it with "
            "the Function that is advanced, as in Dt(u) * v * dx."
        )
    if F.arguments[0].space != u.space:
        raise FormError(
            f"The test function is not from the space of {u}, {u.space} on its mesh. Take both "
            "from one space."
        )
