"""Check a form on interior facets: its dS terms, and the flux that it passes between materials."""

from itertools import chain

from formc.language.by_parts import VALUE
from formc.language.dag import postorder
from formc.language.scalars import ONE, ZERO, Geometric, Scalar, node
from formc.language.substitute import restriction, substitution
from formc.verification.conservation import Conserved, conserved
from formc.verification.consistency import can_jump, from_inside, jumps, means, smooth
from formc.verification.equations import Equations, Traces, total
from formc.verification.equivalence import Rewrite, solving
from formc.verification.findings import Findings, Row
from formc.verification.places import Place

PART = "interface conditions"


def check_facets(findings: Findings, place: Place) -> None:
    """Check some interior facets, and add the source that the exact solution needs on them."""
    residual, equations = findings.residual, findings.equations
    flux = _operators(findings, means(_fluxes(equations, place)))
    is_interface = place.beside[0] is not place.beside[1]
    may_jump = is_interface or can_jump(chain(*flux.values()), residual)
    has_jump = may_jump and any(map(findings.samples(place).varies, flux.get(VALUE, [])))
    kinked = _kinked(findings, place, flux[VALUE]) if has_jump else None
    _check_terms(findings, place, kinked, is_interface and has_jump)
    if findings.statement.pde and not findings.differences:
        _check_flux(findings, place, may_jump)

    # The exact solution need not have a continuous flux, so its jump becomes a source.
    at_exact = [findings.statement.at_exact(f) for rows in flux.values() for f in rows]
    values = findings.samples(place, False).values
    needs_source = (is_interface or can_jump(at_exact, residual)) and any(
        (abs(values(from_inside(f))) > 0).any() for f in at_exact
    )
    if needs_source:
        # A form with weighted averages shares it unequally between the two sides.
        uneven = _operators(findings, jumps(residual, _natural(equations, place))) if kinked else {}
        sides = (
            {trace._replace(side=side): [share * f for f in rows]}
            for side in (0, 1)
            for traces, share in [(flux, 0.5), (uneven, (-1) ** side)]
            for trace, rows in traces.items()
        )
        findings.add(place, total(sides))
    if needs_source or has_jump:
        findings.note("Where the flux of the exact solution jumps between cells, that is a source.")


def _check_terms(findings: Findings, place: Place, kinked: Rewrite | None, is_open: bool) -> None:
    """A solution must leave nothing of the dS terms. If it `is_open`, it need not be smooth."""
    residual, samples = findings.residual, findings.samples(place)
    solution = kinked or smooth
    if is_open and not kinked and any(place.lies_in(term.region) for term in residual.terms):
        findings.cover(PART, False)

    def parts(some: Equations) -> dict[tuple, Scalar]:
        found = {"mean": means(some.terms(place))}
        if kinked or not is_open:
            natural = _natural(some, place) if kinked else some.natural(place)
            found["jump"] = jumps(residual, natural)
        return {
            (name, trace, i): solution(residual.operator(row))
            for name, traces in found.items()
            for trace, rows in traces.items()
            for i, row in enumerate(rows)
        }

    for key, left in parts(findings.equations).items():
        if samples.varies(left) and samples.varies(
            findings.given_the_others(place, None, left)(left)
        ):
            name, trace, i = key
            kind = "solution with a continuous flux" if kinked else "smooth solution"
            what = "a derivative of the" if trace.derivative else "the"
            findings.differs(
                Row(place, i, lambda some: parts(some).get(key, ZERO)),
                f"The form is not consistent {{}}. A {kind} leaves, times the {name} of {what} "
                "test function:",
                (left, ZERO),
            )
    if any(place.lies_in(term.region) for term in residual.terms):
        findings.cover("terms on interior facets")


def _kinked(findings: Findings, place: Place, flux: list[Scalar]) -> Rewrite | None:
    """The map to a continuous unknown whose normal derivative jumps so that its `flux` does not.

    None if no such jump can be solved for, as for a flux that is not linear in the gradient.
    """
    residual, orders, samples = (
        findings.residual,
        findings.equations.orders,
        findings.samples(place),
    )
    kinks: set[Scalar] = set()

    def image(f: Scalar) -> Scalar | None:
        if not residual.is_unknown(f):
            return None
        jet, plus = f.data, node("jet", data=f.data._replace(side=None))
        if jet.side != 1 or len(jet.derivative) != 1 or orders[jet.field] != 2:
            return plus
        # No other jet keeps a side, so this one is free to stand for the jump.
        kinks.add(kink := node("jet", data=jet._replace(derivative=())))
        return plus + node("geometry", data=Geometric("normal", jet.derivative[0], 0)) * kink

    bent = substitution(image)
    solved = solving(list(map(bent, flux)), samples, kinks.__contains__)
    straight = substitution(lambda f: ZERO if f in kinks else None)

    def rewrite(f: Scalar) -> Scalar:
        return straight(solved(bent(f)))

    return None if any(samples.varies(rewrite(f)) for f in flux) else rewrite


def _check_flux(findings: Findings, place: Place, may_jump: bool) -> None:
    """What the form keeps continuous must be what the stated PDE conserves."""
    residual, samples = findings.residual, findings.samples(place)
    laws = [law for cells in place.beside if (law := findings.law(cells))]
    written = (f for e in postorder(laws[0].written) for f in e.components.flat)
    if not (may_jump or can_jump(map(residual.own, written), residual)):
        return
    for i, pair in enumerate(zip(*(conserved(residual, law.written) for law in laws))):

        def share(some: Equations) -> Scalar:
            return residual.operator(means(_fluxes(some, place)).get(VALUE, some.zeros)[i])

        found, sides = share(findings.equations), [side for side in pair if side]
        weights = [_on(k, findings.weight(cells, i)) for k, cells in enumerate(place.beside)]
        stated = _stated_jump(findings, place, sides, weights[0]) if len(sides) == 2 else None
        if stated is None:
            findings.cover(PART, False)
        elif not samples.varies(
            findings.given_the_others(place, i, found - stated)(found - stated)
        ):
            if samples.varies(found):
                findings.cover(PART)
        elif any(side.is_explicit for side in sides) or samples.differ(*weights):
            cause = (
                "A coefficient that jumps stands outside a derivative, or the flux is another. "
                "The jump of the form's flux minus that of the stated one, "
                f"{findings.where(Row(place, i, share))}:"
            )
            blamed = [t for t in residual.terms if samples.varies(share(Equations(residual, [t])))]
            one_sided = substitution(lambda f: smooth(f) if residual.is_unknown(f) else None)
            findings.record(cause, (one_sided(found), one_sided(stated)), samples, blamed)
        else:
            findings.cover(PART, False)
    if not findings.parts.get(PART, True):
        findings.note(
            "To have the flux across an interface checked, write pde= with its coefficients "
            "inside a divergence, as in -div(k * grad(u))."
        )


def _stated_jump(
    findings: Findings, place: Place, sides: list[Conserved], weight: Scalar
) -> Scalar:
    """The jump of the stated flux, with the sign and scale that the form has on side 0."""

    def jump(scales: list[Scalar]) -> Scalar:
        parts = (_on(k, side.flux / scales[k]) for k, side in enumerate(sides))
        return findings.residual.operator(-weight * _on(0, scales[0]) * sum(parts, ZERO))

    # A factor outside the divergence only scales the equation, unless nothing inside jumps.
    inner = jump([side.scale for side in sides])
    return inner if findings.samples(place).varies(inner) else jump([ONE, ONE])


def _on(side: int, f: Scalar) -> Scalar:
    return from_inside(restriction(side)(f))


def _fluxes(equations: Equations, place: Place) -> Traces:
    return {t: list(map(from_inside, rows)) for t, rows in equations.fluxes(place).items()}


def _natural(equations: Equations, place: Place) -> Traces:
    return total([_fluxes(equations, place), equations.terms(place)])


def _operators(findings: Findings, traces: Traces) -> Traces:
    return {t: list(map(findings.residual.operator, rows)) for t, rows in traces.items()}
