"""Read a form with `Dt` as a system of differential and algebraic equations."""

from collections.abc import Sequence
from dataclasses import replace as with_fields
from functools import cached_property
from typing import Any

import numpy as np

from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.errors import FormError
from formc.language.calculus import Dt
from formc.language.dag import postorder
from formc.language.expression import Expr
from formc.language.forms import Form, check_form
from formc.language.scalars import ZERO
from formc.language.spaces import Coefficient
from formc.language.terminals import Constant, TestFunction
from formc.language.transform import replace, resolve_time_derivatives


def parts_of(space: FunctionSpace) -> list[FunctionSpace]:
    """The smallest subspaces: the fields, and the components of vector and tensor fields."""
    count = space.num_sub_spaces()
    return [part for i in range(count) for part in parts_of(space.sub(i))] or [space]


class Evolution:
    """The equation F(t, u, u', u'') = 0, with the Functions `rates` standing for u, u' and u''.

    Each part of the space has its own order: that of its highest time derivative in F. Parts of
    order 0, such as a pressure, are algebraic. The highest derivatives are the unknowns of a stage.
    """

    def __init__(self, F: Form, u: Function, t: Constant) -> None:
        _check(F, u)
        self.t, self.space = t, u.space
        self.rates = [u, *(Function(u.space, f"{u.name or 'u'}{'′' * n}") for n in (1, 2))]
        self.form = resolve_time_derivatives(F, t, self.rates)
        self.parts = parts_of(u.space)
        sizes = [part.fields[0].num_components for part in self.parts]
        self._part_of = np.repeat(range(len(sizes)), sizes)
        self.orders = self._orders_in(self.form).clip(0)
        self.order = int(self.orders.max())
        if self.order == 0:
            raise FormError(
                f"The form has no time derivative of {u}. Add a term such as Dt(u) * v * dx, "
                "with this Function, or solve a steady problem with solve."
            )
        _check_rates(F, u, t)

    @cached_property
    def dof_orders(self) -> np.ndarray:
        """The order of each dof's part."""
        orders = np.empty(self.space.local_dim(), np.int8)
        for part, order in zip(self.parts, self.orders):
            orders[part.dofs] = order
        return orders

    def by_order(self, choices: Sequence[Expr]) -> Expr:
        """The expression that is `choices[m]` in the parts of order m."""
        return self._combine([choices[order] for order in self.orders])

    def at(self, form: Form, t: Expr, rates: Sequence[Expr], v: Expr) -> Form:
        """`form`, or some of it, at another time and state and with another test function."""
        mapping = dict(zip(self.rates, rates)) | {self.t: t, TestFunction(self.space): v}
        return Form(replace(form, mapping).integrals, v.arguments, form.domain)

    @cached_property
    def reduced(self) -> tuple[Form, list[list[Form]]]:
        """The equations that hold an unknown, and the constraints, such as div u = 0, that do not.

        Each constraint comes with its time derivatives, up to the first that holds an unknown.
        """
        is_regular, constraints = [], []
        for rows in np.eye(len(self.parts), dtype=bool):
            chain = [self._rows(rows)]
            while self._orders_in(chain[-1]).max() >= 0 and not self._has_unknown(chain[-1]):
                chain.append(self._differentiated(chain[-1]))
                if len(chain) == 3:
                    break
            is_regular.append(len(chain) == 1)
            if len(chain) > 1:
                constraints.append(chain)
        return self._rows(is_regular), constraints

    def _rows(self, kept: Any) -> Form:
        v = TestFunction(self.space)
        zero = Expr(np.full(v.shape, ZERO), "same", [v])
        return replace(self.form, {v: self._combine([v if keep else zero for keep in kept])})

    def _combine(self, pieces: Sequence[Expr]) -> Expr:
        components = [pieces[part].components.flat[i] for i, part in enumerate(self._part_of)]
        operands = list({id(piece): piece for piece in pieces}.values())
        return Expr(np.reshape(np.array(components), self.space.shape), "same", operands)

    def _differentiated(self, form: Form) -> Form:
        integrals = tuple(with_fields(i, integrand=Dt(i.integrand)) for i in form.integrals)
        marked = Form(integrals, form.arguments, form.domain)
        return resolve_time_derivatives(marked, self.t, self.rates)

    def _has_unknown(self, form: Form) -> bool:
        return bool((self._orders_in(form) == self.orders).any())

    def _orders_in(self, form: Form) -> np.ndarray:
        """The highest time derivative of each part in a form; -1 for a part that is absent."""
        nodes = postorder(integral.integrand.scalar for integral in form.integrals)
        used = {f.data[:3] for f in nodes if f.op == "jet"}
        orders = np.full(len(self.parts), -1)
        for n, rate in enumerate(self.rates):
            orders[self._part_of[[f.data[:3] in used for f in rate.components.flat]]] = n
        return orders


def _check_rates(F: Form, u: Function, t: Constant) -> None:
    """Refuse Dt of another Function: it would vanish, which is hardly ever what was meant."""
    for f in postorder(integral.integrand.scalar for integral in F.integrals):
        if f.op == "dt":
            sources = [g.data[0] for g in postorder([f]) if g.op in ("jet", "constant")]
            others = [source for source in sources if isinstance(source, Coefficient)]
            if others and u.source not in sources and t.parameter not in sources:
                raise FormError(
                    f"The form has Dt of {others[0].name or 'a Function'}, which this stepper does "
                    f"not advance, so its rate is unknown. Put it in one mixed Function with {u}, "
                    "or write its rate as an expression."
                )


def _check(F: Any, u: Any) -> None:
    check_form(F, "TimeStepper")
    if not isinstance(u, Function) or u.data[1]:
        raise FormError(
            f"TimeStepper advances a whole Function, not {u!r}. Make one with Function(V), and "
            "write the form with it, or for a mixed one with split(w)."
        )
    u.space.mesh()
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
