"""Integration by parts, cell by cell, until no derivative is left on the test function."""

from collections import defaultdict
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from formc.errors import FormError
from formc.language.arity import linear_terms
from formc.language.dag import postorder
from formc.language.differentiate import partial
from formc.language.dropped import dropped_from
from formc.language.expression import Expr
from formc.language.factorise import factorisation
from formc.language.forms import Form, check_form
from formc.language.means import refuse_means
from formc.language.regions import Region
from formc.language.scalars import ZERO, Geometric, Jet, Scalar, node
from formc.language.terminals import FieldExpr, check_domain


class Trace(NamedTuple):
    """The test function on a facet: a derivative of it, from side 0 ("+") or 1 ("-") in dS."""

    derivative: tuple[int, ...] = ()
    side: int | None = None


VALUE = Trace()


@dataclass(frozen=True)
class Parts:
    """A form as a sum of inner products with the test function v. Each Expr has the shape of v.

    form = Σ ∫ cells[R]·v over each cell of R
         + Σ ∫ fluxes[R][trace]·trace(v) over the boundary of each cell of R
         + Σ ∫ facets[R][trace]·trace(v) over R, for the form's own ds, dS and dirac terms.

    A flux holds the cell's outward normal and is not restricted, so `flux("+") + flux("-")` is
    its jump. A form of second order has no trace but VALUE in its fluxes. `cells` and `fluxes`
    have the same regions, which overlap if the form's do; traces that vanish are left out.
    """

    cells: dict[Region, Expr]
    fluxes: dict[Region, dict[Trace, Expr]]
    facets: dict[Region, dict[Trace, Expr]]


def by_parts(form: Form) -> Parts:
    """The residuals of a form that is linear in its test function. The unknown stays in place."""
    check_form(form, "Integration by parts")
    if not form.arguments or form.arguments[0].number != 0:
        raise FormError(
            f"Integration by parts needs a form with a test function, unlike {form}. For an "
            "energy, take derivative(energy, u) first."
        )
    dim = check_domain(form.domain, "Integration by parts").geometric_dimension
    partials = [partial(axis, form.domain) for axis in range(dim)]
    parts = Parts({}, {}, {})
    for region, factors in _factors(form).items():
        if region.kind != "cell":
            parts.facets[region] = _by_trace(form, factors)
            continue
        residual: dict[Jet, Scalar] = defaultdict(lambda: ZERO)
        flux: dict[Jet, Scalar] = defaultdict(lambda: ZERO)
        for jet, factor in factors.items():
            while jet.derivative:
                axis, jet = jet.derivative[-1], jet._replace(derivative=jet.derivative[:-1])
                flux[jet] += factor * node("geometry", data=Geometric("normal", axis))
                factor = -partials[axis](factor)
            residual[jet] += factor
        parts.cells[region] = _gather(form, residual, VALUE, "residual")
        moved = (factor for jet, factor in factors.items() if jet.derivative)
        parts.cells[region]._dropped |= dropped_from("derivative", moved)
        parts.fluxes[region] = _by_trace(form, flux)
    return parts


def _factors(form: Form) -> dict[Region, dict[Jet, Scalar]]:
    """In each region, what multiplies each jet of the test function."""
    roots = (integral.integrand.scalar for integral in form.integrals)
    refuse_means(roots, "a strong form, as in verify, stabilisation and residual indicators")
    factorise = factorisation()
    regions: dict[Region, dict[Jet, Scalar]] = {}
    for integral in form.integrals:
        factors = regions.setdefault(integral.region, {})
        for jets, factor in linear_terms(integral, factorise).items():
            if not jets or jets[0].source.number != 0:
                raise FormError(f"Some of {integral} lacks the test function; multiply it by that.")
            term = prod((node("jet", data=jet) for jet in jets[1:]), start=factor)
            # A symmetric test function sees only the symmetric part of its factor.
            images = dict.fromkeys([jets[0], jets[0].mirrored])
            for jet in images:
                factors[jet] = factors.get(jet, ZERO) + (term / 2 if len(images) > 1 else term)
    return regions


def _by_trace(form: Form, factors: dict[Jet, Scalar]) -> dict[Trace, Expr]:
    traces = dict.fromkeys(Trace(j.derivative, j.side) for j, f in factors.items() if f is not ZERO)
    return {trace: _gather(form, factors, trace, "flux") for trace in traces}


def _gather(form: Form, factors: dict[Jet, Scalar], trace: Trace, name: str) -> Expr:
    """The factors of one trace, laid out like the components of the test function."""
    v = FieldExpr(form.arguments[0])
    components = [factors.get(f.data._replace(**trace._asdict()), ZERO) for f in v.components.flat]
    expr = Expr(np.reshape(np.array(components), v.shape), name)
    sources = {f.data.source for f in postorder(components) if f.op == "jet"}
    expr.domain, expr.arguments = form.domain, tuple(a for a in form.arguments if a in sources)
    expr._dropped = form._dropped
    return expr
