"""The error that quadrature makes in a functional, cell by cell."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from formc.assembly.assembler import by_entity, mesh_of
from formc.assembly.entities import Entities, entities_of
from formc.elements.quadrature import MAX_QUADRATURE_DEGREE
from formc.language.dag import Fold, postorder
from formc.language.degree import degrees
from formc.language.estimates import with_shared_rules
from formc.language.expression import Expr
from formc.language.forms import Form, Integral
from formc.language.regions import Region
from formc.language.scalars import LIMIT, ONE, ZERO, Scalar, apply, node, rebuild
from formc.solvers.adaptivity.facets import shared_out

#: How many degrees the rule that judges others has more than a form would get, and that of a second
#: opinion: across a jump, two rules may agree by chance.
FINE, MIDDLE = 8, 4

#: No point of a fine rule need lie in a corner that is thinner than this share of its cell.
SLIVER = 0.03


def finer(form: Form, more: int = FINE) -> Form:
    """The form with exact integrals where it can have them, and elsewhere with finer rules."""
    free = [
        replace(i, degree=None, scheme=None, estimate=None, curved=None) for i in form.integrals
    ]
    degree, integrals = degrees(), []
    for own, integral in zip(form.integrals, with_shared_rules(free, form.domain)):
        found = degree(integral.integrand.scalar)
        if more and not found.polynomial and integral.region.kind != "point":
            least = max(
                found.estimate, integral.estimate or 0, integral.curved or 0, own.degree or 0
            )
            integral = replace(integral, degree=min(least + more, MAX_QUADRATURE_DEGREE))
        integrals.append(integral)
    return Form(tuple(integrals), form.arguments, form.domain)


def quadrature_error(functional: Form) -> tuple[float, np.ndarray]:
    """Its true value less the one that it assembles to, and each cell's share of that in size."""
    mesh, degree = mesh_of(functional), degrees()
    inexact: dict[Region, list[Integral]] = defaultdict(list)
    for integral in with_shared_rules(functional.integrals, mesh):
        is_exact = degree(integral.integrand.scalar).polynomial and integral.degree is None
        if integral.region.kind != "point" and not (is_exact and integral.scheme != "vertex"):
            inexact[integral.region].append(integral)
    value, shares = 0.0, np.zeros(mesh.num_cells)
    for region, integrals in inexact.items():
        form, entities = Form(tuple(integrals), (), mesh), entities_of(mesh, region)
        own, middle, fine = (
            by_entity(f, entities) for f in (form, finer(form, MIDDLE), finer(form))
        )
        sizes = np.maximum(abs(fine - own), abs(fine - middle)) + sum(_slivers(form, entities))
        value += float((fine - own).sum())
        shares += shared_out(sizes, entities, mesh)
    return value, shares


def _slivers(form: Form, entities: Entities) -> Iterator[np.ndarray]:
    """For each jump, what it may add where it cuts off a corner that no rule has a point in.

    The vertices tell: the jump is where some d changes sign, so the corner's share of the cell is
    about that of the lesser sign in the vertex values of d.
    """
    roots, degree = [i.integrand.scalar for i in form.integrals], degrees()
    region = form.integrals[0].region

    def at_vertices(f: Scalar) -> np.ndarray:
        integral = Integral(Expr(f, "sliver"), region, scheme="vertex")
        return by_entity(Form((integral,), (), form.domain), entities)

    for f in postorder(roots):
        if f.op in ("lt", "le", "gt", "ge", "sign") and f.data != LIMIT and degree(f).value:
            d = f.operands[0] - (ZERO if f.op == "sign" else f.operands[1])
            above, below = (at_vertices(apply("max", side, ZERO)) for side in (d, -d))
            height = at_vertices(apply("abs", _forced(roots, f, True) - _forced(roots, f, False)))
            with np.errstate(all="ignore"):
                share = np.minimum(above, below) / (above + below)
                bound = (mesh_of(form).dim + 1) * share * height
            # A branch may have no value beyond the jump. Then the rules must do.
            yield np.where((share < SLIVER) & np.isfinite(bound), bound, 0.0)


def _forced(roots: Sequence[Scalar], switch: Scalar, holds: bool) -> Scalar:
    """The sum of some scalars, with one comparison or sign decided."""
    if switch.op == "sign":
        decided = ONE if holds else -ONE
    else:
        decided = node("lt" if holds else "gt", ZERO, ONE)
    fold = Fold(lambda f, *operands: decided if f is switch else rebuild(f, *operands))
    return sum(map(fold, roots), ZERO)
