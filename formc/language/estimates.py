"""Give integrals that switch on the same quantity the same quadrature points.

No rule integrates a kink or a jump exactly. Inflow and outflow, max(w, 0) and min(w, 0), still add
up to w if they are sampled at the same points, and an upwind scheme conserves only then.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.degree import curved_degree, degrees
from formc.language.forms import Integral
from formc.language.scalars import LIMIT, SWITCHES, Scalar
from formc.language.spaces import Domain, charts_of


def sampled_degrees(roots: Iterable[Scalar]) -> set[int]:
    """The degrees of the Quadrature elements in some scalars."""
    elements = (f.data.element for f in postorder(roots) if f.op == "jet")
    return {element.degree for element in elements if element.is_sampled}


def _with_own_rule(integral: Integral) -> Integral:
    """Data at quadrature points decide the rule."""
    if not (own := sampled_degrees([integral.integrand.scalar])) or integral.region.kind != "cell":
        return integral
    if len(own) > 1:
        raise FormError(
            f"{integral} has Quadrature functions of the degrees {sorted(own)}, whose points "
            "differ. Give their spaces one degree."
        )
    (degree,) = own
    if integral.degree not in (None, degree) or integral.scheme in ("exact", "vertex"):
        asked = (
            f"scheme={integral.scheme!r}"
            if integral.degree is None
            else f"degree={integral.degree}"
        )
        raise FormError(
            f"{integral} asks for {asked}, but its Quadrature function has values only at the "
            f"points of degree {degree}. Leave that out: the term takes the rule of the space."
        )
    return replace(integral, degree=degree)


def with_curved_rules(integrals: Sequence[Integral], domain: Domain | None) -> list[Integral]:
    """The integrals, each with its degree on the cells of a domain that are not affine, if any."""
    charts = [chart for chart in (charts_of(domain) if domain else ()) if not chart.is_affine]

    def needed(integral: Integral) -> int:
        root, on_facet = integral.integrand.scalar, integral.region.kind.endswith("facet")
        own = max(curved_degree(root, chart, on_facet) for chart in charts)
        if integral.curved is None:
            return own
        # An inherited rule stays, unless a polynomial has outgrown it.
        return max(integral.curved, own * degrees()(root).polynomial)

    return [replace(i, curved=needed(i)) if charts else i for i in integrals]


def with_shared_rules(integrals: Sequence[Integral], domain: Domain | None) -> list[Integral]:
    """The integrals, where those that switch within a cell or a facet have their `estimate`.

    On the boundary, inflow and outflow are often in different forms, such as a and L. There every
    switch takes the highest degree that an estimate can have, which costs little on so few facets.
    """
    degree, integrals = degrees(), [_with_own_rule(integral) for integral in integrals]
    quantities = {
        k: found
        for k, integral in enumerate(integrals)
        if integral.degree is None and (found := _quantities(integral, degree))
    }
    groups: list[tuple[set[Hashable], list[int]]] = []
    for k, own in quantities.items():
        joined = [group for group in groups if group[0] & own]
        groups = [group for group in groups if not group[0] & own]
        groups.append((own.union(*(g[0] for g in joined)), [k, *(n for g in joined for n in g[1])]))

    def needed(integral: Integral) -> int:
        if integral.estimate is not None:
            return integral.estimate
        found = degree(integral.integrand.scalar)
        return found.ceiling if integral.region.kind == "exterior_facet" else found.estimate

    shared = with_curved_rules(integrals, domain)
    for _, members in groups:
        estimate = max(needed(integrals[k]) for k in members)
        curved = max(estimate, *(shared[k].curved or 0 for k in members))
        for k in members:
            if integrals[k].estimate is None:  # an inherited rule must stay its original's
                rule = None if shared[k].curved is None else curved
                shared[k] = replace(integrals[k], estimate=estimate, curved=rule)
    return shared


def _quantities(integral: Integral, degree: Fold) -> set[Hashable]:
    """What each switch compares, told by the varying terminals in it, on whichever side."""
    nodes = postorder([integral.integrand.scalar])
    switches = [f for f in nodes if f.op in SWITCHES and f.data != LIMIT and degree(f).value]

    def terminals(switch: Scalar) -> frozenset[Hashable]:
        varying = (f for f in postorder([switch]) if not f.operands and degree(f).value)
        return frozenset(f.data._replace(side=None) for f in varying)

    return {(integral.region.kind, terminals(switch)) for switch in switches}
