"""The equations that a form imposes at each place of its mesh."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from formc.language.by_parts import VALUE, Trace, by_parts
from formc.language.expression import Expr
from formc.language.forms import Form, Integral
from formc.language.regions import Region
from formc.language.scalars import ZERO, Scalar, node
from formc.language.substitute import restriction, substitution
from formc.verification.places import Place
from formc.verification.residual import Residual, Rows, is_size, splitting, with_scalar

Traces = dict[Trace, Rows]


class Equations:
    """Some integrals of a residual, integrated by parts.

    Cell terms that hold the size of the cell are no part of the PDE: they are its `stabilisation`.
    """

    def __init__(self, residual: Residual, integrals: Sequence[Integral]) -> None:
        self.residual, by_size = residual, splitting(is_size)
        self.integrals, self.stabilisation = [], []
        for integral in integrals:
            scalar = integral.integrand.scalar
            plain, sized = by_size(scalar) if integral.region.kind == "cell" else (scalar, ZERO)
            self.integrals.append(with_scalar(integral, plain))
            if sized is not ZERO:
                self.stabilisation.append(with_scalar(integral, sized))
        form = Form(tuple(self.integrals), residual.test.arguments, residual.mesh)
        self._parts = by_parts(form)
        self.zeros = [ZERO] * len(residual.tests)

    def inside(self, place: Place) -> Rows:
        """The PDE in some cells."""
        found = ({VALUE: e} for r, e in self._parts.cells.items() if place.lies_in(r))
        return total(map(_rows, found)).get(VALUE, self.zeros)

    def fluxes(self, place: Place) -> Traces:
        """What integration by parts leaves on some facets."""
        found = []
        for side, cells in enumerate(place.beside):
            flux = total(_rows(f) for r, f in self._parts.fluxes.items() if cells.lies_in(r))
            found.append(_restricted(flux, side) if len(place.beside) == 2 else flux)
        return total(found)

    def terms(self, place: Place) -> Traces:
        """The form's own integrals over some facets."""
        found = []
        for region, factors in self._parts.facets.items():
            if place.lies_in(region):
                rows = _rows(factors)
                found.append(_sided(rows, place.plus(region)) if len(place.beside) == 2 else rows)
        return total(found)

    def natural(self, place: Place) -> Traces:
        """All that multiplies the test function and its derivatives on some facets."""
        return total([self.fluxes(place), self.terms(place)])

    def paired(self, traces: Traces) -> Scalar:
        """The integrand in which each row multiplies its trace of the test function."""
        products = (
            row * node("jet", data=test._replace(**trace._asdict()))
            for trace, rows in traces.items()
            for row, test in zip(rows, self.residual.tests)
        )
        return sum(products, ZERO)

    @cached_property
    def orders(self) -> list[int]:
        """The highest derivative of each field in the PDE."""
        rows = (f for expr in self._parts.cells.values() for f in expr.components.flat)
        orders = [0] * len(self.residual.space.fields)
        for f in self.residual.unknowns(rows):
            orders[f.data.field] = max(orders[f.data.field], len(f.data.derivative))
        return orders

    @property
    def boundary_fields(self) -> list[int]:
        """The fields that take boundary values.

        They are those of second order. In a first-order system, such as Darcy's, they are those
        whose test function is differentiated, or failing that, those that are themselves.
        """
        fluxes = total(map(_rows, self._parts.fluxes.values())).values()
        tests = self.residual.tests
        return (
            [i for i, order in enumerate(self.orders) if order > 1]
            or sorted({t.field for rows in fluxes for t, f in zip(tests, rows) if f is not ZERO})
            or [i for i, order in enumerate(self.orders) if order]
        )

    @property
    def regions(self) -> list[Region]:
        return [integral.region for integral in self.integrals]


def total(terms: Iterable[Traces]) -> Traces:
    result: Traces = {}
    for traces in terms:
        for trace, rows in traces.items():
            result[trace] = [a + b for a, b in zip(result.get(trace, [ZERO] * len(rows)), rows)]
    return result


def _rows(factors: dict[Trace, Expr]) -> Traces:
    return {trace: list(expr.components.flat) for trace, expr in factors.items()}


def _restricted(traces: Traces, side: int) -> Traces:
    restrict = restriction(side)
    return {t._replace(side=side): list(map(restrict, rows)) for t, rows in traces.items()}


def _sided(traces: Traces, plus: int) -> Traces:
    """Terms in dS whose "+" is the side `plus` of a place. What has no side gets that one."""

    def image(f: Scalar) -> Scalar | None:
        if f.op not in ("jet", "geometry"):
            return None
        return node(f.op, data=f.data._replace(side=(f.data.side or 0) ^ plus))

    turned = substitution(image)
    return total(
        {trace._replace(side=(trace.side or 0) ^ plus): list(map(turned, rows))}
        for trace, rows in traces.items()
    )
