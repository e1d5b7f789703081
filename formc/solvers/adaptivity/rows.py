"""The equations of a form one by one, with the way that each is measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from formc.assembly.conditions import DirichletBC
from formc.assembly.space import FunctionSpace
from formc.elements import Element
from formc.elements.names import BROKEN
from formc.errors import FormError
from formc.language.algebra import outer
from formc.language.by_parts import Parts
from formc.language.calculus import curl, div, grad
from formc.language.expression import Expr, as_expr, dot, inner
from formc.language.scalars import ZERO


@dataclass(frozen=True)
class Row:
    """The equation tested with one copy of an element: a scalar, or an RT, BDM or N1curl vector.

    `start` is its place among the components of the test function. `order` counts the derivatives
    that the form takes of its field, and so says in which Sobolev norm the error is measured.
    """

    element: Element
    start: int
    order: int

    def of(self, whole: Expr) -> Expr:
        """Its share of an expression that has the shape of the test function."""
        flat = whole.components.ravel()[self.start : self.start + self.element.value_size]
        return Expr(flat.reshape(self.element.value_shape), "same", [whole])

    def is_continuous(self, derivative: tuple[int, ...]) -> bool:
        """Whether the `trace` of this derivative of a test function has one value on a facet."""
        if derivative:
            return len(derivative) <= self.element.smoothness
        return self.element.family not in ("DG", "DPC")

    def trace(self, a: Expr, n: Expr) -> Expr:
        """The part of a value that neighbouring cells share, and that a condition fixes."""
        if not self.element.value_shape:
            return a
        normal = dot(a, n) * n
        return normal if self.element.mapping == "contravariant" else a - normal

    @property
    def has_potential(self) -> bool:
        """Whether the test functions include curls or gradients, which div or curl do not see."""
        return bool(self.element.value_shape and self.order)

    def potential_in_cell(self, R: Expr) -> Expr:
        """The cell residual R, tested with the curl or the gradient of a potential."""
        return curl(R) if self.element.mapping == "contravariant" else div(R)

    def potential_on_facet(self, R: Expr, r: Expr, n: Expr) -> Expr:
        """One cell's share of the same on a facet, where its residual is r."""
        if self.element.mapping == "contravariant":
            a = R + grad(dot(r, n))
            return (outer(a, n) - outer(n, a)) / 2**0.5  # a × n, in any dimension
        return dot(R, n) - div(self.trace(r, n))

    def square_norm(self, e: Expr) -> Expr:
        """The integrand of the squared norm in which the error `e` of this row is estimated."""
        derivatives = [e]
        derive = {"contravariant": div, "covariant": curl}.get(self.element.mapping, grad)
        for _ in range(self.order):
            derivatives.append(derive(derivatives[-1]))
        return sum((inner(d, d) for d in derivatives), as_expr(0))


def rows_of(parts: Parts, space: FunctionSpace) -> list[Row]:
    """The rows of a form, but for those in "R", which are solved exactly."""
    rows, start = [], 0
    for field in space.fields:
        element, stop = field.element, start + field.num_components
        is_derived = "+" in element.family or element.family.startswith(BROKEN)
        if field.symmetric or is_derived and element.smoothness < 0:
            raise FormError(
                f"There are no residual indicators for {field}. Use full tensors and a family "
                "that is not broken or enriched, or mark cells by an indicator of your own."
            )
        orders = [
            len(trace.derivative) + 1
            for fluxes in parts.fluxes.values()
            for trace, flux in fluxes.items()
            if any(f is not ZERO for f in flux.components.ravel()[start:stop])
        ]
        order, most = max(orders, default=0), max(element.smoothness, 0) + 1
        # Second derivatives alone are a least-squares term. With dS they are a plate.
        if order > most and any(region.kind == "interior_facet" for region in parts.facets):
            raise FormError(
                f"There are no residual indicators for a form with dS and second derivatives of a "
                f"test function in {field}. Estimate the error of a functional with goal=."
            )
        if not element.is_global:
            starts = range(start, stop, element.value_size)
            rows += [Row(element, first, min(order, most)) for first in starts]
        start = stop
    return rows


def fixed_values(bcs: Sequence[DirichletBC]) -> Iterator[tuple[int, DirichletBC, Expr]]:
    """The `start` of each row that a condition fixes, the condition, and the row's value."""
    for bc in bcs:
        start = _first_component(bc.space)
        for part, field in zip(bc.parts, bc.space.fields):
            part = 0 * part if bc.is_homogenized else part
            for first in range(0, field.num_components, field.element.value_size):
                yield start + first, bc, Row(field.element, first, 0).of(part)
            start += field.num_components


def _first_component(space: FunctionSpace) -> int:
    first, whole = 0, space.root
    for index in space.path:
        first += sum(whole.sub(i).fields[0].num_components for i in range(index))
        whole = whole.sub(index)
    return first
