"""Name the term by which a form differs from what was stated, and the likely cause."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import sympy

from formc.language.dag import postorder
from formc.language.forms import Integral
from formc.language.regions import Region
from formc.language.scalars import ZERO, Scalar
from formc.verification.equations import Equations
from formc.verification.residual import Rows
from formc.verification.sampling import Samples

Share = Callable[[Equations], Scalar]
"""What some of a form's integrals contribute to one equation."""


@dataclass(frozen=True, repr=False)
class Difference:
    """A way in which a form is not what was stated.

    `term` is the SymPy expression that the form has in excess, in the symbols of `strong_form`,
    and `cause` says how it may have come about, over what and where. `shown` is the term as text
    and as LaTeX. So are the `suspects`, the integrals of the form that it may come from, if any.
    """

    term: sympy.Expr
    cause: str
    shown: tuple[str, str]
    suspects: tuple[str, str] | None

    def __repr__(self) -> str:
        return f"{self.cause} {self.shown[0]}"


def diagnosis(
    excess: Scalar, share: Share, stated: Rows, samples: Samples
) -> tuple[str, list[Integral]]:
    """A sentence on the likely cause of an `excess`, and the integrals of the form to blame.

    `stated` are the terms that the equation should have. If no single slip explains the excess,
    all integrals that contribute something else than one of those are to blame.
    """
    residual = samples.residual
    shares = [(term, share(Equations(residual, [term]))) for term in residual.terms]
    unmatched, missing = [], list(stated)
    for term, own in shares:
        twin = next((f for f in missing if not samples.differ(own, f)), None)
        if twin is not None:
            missing.remove(twin)
        elif own is not ZERO:
            unmatched.append((term, own))
    blamed = [term for term, _ in unmatched]
    for term, own in unmatched:
        if (c := samples.ratio(excess, own)) is not None:
            return _slip(c, "A term"), [term]
    for term, own in elsewhere(share, samples):
        if abs((samples.ratio(excess, own) or 0) + 1) < 1e-6:
            return "A term is missing here: its tag or its measure is wrong.", [term]
    c = samples.ratio(excess, sum((own for _, own in unmatched), ZERO))
    if c is not None and abs(c - 1) > 1e-6:
        return _slip(c, "Each term below"), blamed
    if extent := samples.extent(excess):
        return f"A coefficient or a tag is wrong only for about {extent}.", blamed
    if not blamed or any(samples.ratio(excess, f) is not None for f in missing):
        return "A term is left out.", []
    return "A term is not as it should be: check its coefficient and its derivatives.", blamed


def elsewhere(share: Share, samples: Samples) -> Iterator[tuple[Integral, Scalar]]:
    """The terms that do not act at a place, with what they would contribute if they did."""
    residual, place = samples.residual, samples.place
    for term in residual.terms:
        leaves = [f.data for f in postorder([term.integrand.scalar]) if f.op in ("jet", "geometry")]
        has_sides = any(data.side is not None for data in leaves)
        needs_facet = has_sides or any(data[0] in ("normal", "facet_area") for data in leaves)
        fits = {"cell": not needs_facet, "exterior_facet": not has_sides}.get(place.kind, has_sides)
        if fits and not place.lies_in(term.region):
            there = Equations(residual, [replace(term, region=Region(place.kind))])
            yield term, share(there) - share(Equations(residual, [term]))


def _slip(c: float, subject: str) -> str:
    """What went wrong with a term of which c times itself is in excess."""
    if abs(c - 2) < 1e-6:
        return f"{subject} has the wrong sign."
    if abs(c - 1) < 1e-6:
        return f"{subject} does not belong here, or a term that cancels it is left out."
    digits = 6 if abs(c) > 1e-4 else 13
    return f"{subject} is {1 / (1 - c):.{digits}g} times what it should be."
