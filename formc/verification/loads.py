"""Check the terms of a form that do not hold the unknown: its sources and boundary data.

There are two things to hold them against. If `pde` or `flux` has a source, the loads are stated.
If any of the form's loads is made from the exact solution, that solution must meet them all.
A load that has nothing to do with either cannot be judged, and the verdict says so.
"""

from collections.abc import Iterator
from itertools import groupby

from formc.language.scalars import ONE, ZERO, Scalar
from formc.verification.differences import elsewhere
from formc.verification.equations import Equations
from formc.verification.equivalence import solving
from formc.verification.findings import Findings, Row


def check_loads(findings: Findings, rows: list[Row], weak: list[Row]) -> None:
    """`rows` have passed but for their loads, and `weak` are those of weak Dirichlet conditions."""
    loads = findings.residual.loads
    stated = {"cell": findings.has_data("cell")}
    stated["exterior_facet"] = stated["cell"] or findings.has_data("exterior_facet")
    if not loads and not stated["exterior_facet"]:
        return
    if findings.is_operator:
        findings.cover("loads", False)
        findings.note(
            "A source is stated, but the form is bilinear and has no load. Give a == L to have "
            "the loads checked."
        )
        return
    is_manufactured = any(_is_made_from_exact(findings, row) for row in rows + weak)
    known = [_check(findings, row, stated.get(row.place.kind), is_manufactured) for row in rows]
    for _, group in groupby(weak, key=lambda row: row.place):
        known.append(_check_values(findings, list(group), is_manufactured))
    unstatable = [term for term in loads if term.region.kind not in stated]
    findings.cover("loads", all(known) and not unstatable)
    for region in dict.fromkeys(term.region for term in unstatable):
        findings.note(
            f"The form has a load in {region}, which pde= and flux= cannot state. Check that it "
            "belongs there: the rates were measured without it."
        )
    if not all(known):
        findings.note(
            "The form has loads that were neither stated nor made from the exact solution. To "
            "check them, write them into pde= and flux=, as in lambda u: -div(grad(u)) - f."
        )


def _check(findings: Findings, row: Row, is_stated: bool | None, is_manufactured: bool) -> bool:
    """Check the load of one row, and return whether that could be done."""
    found, samples = row.share(findings.equations), findings.samples(row.place)
    if row.stated is None:
        if not findings.is_loaded(found, row.place):
            return True
        return _against_exact(findings, row) if is_manufactured else False
    sides = row.rewrite(found), row.rewrite(row.stated)
    is_same = not samples.differ(*sides)
    if is_stated:
        is_open = not findings.is_loaded(row.stated, row.place)
        if not (is_same or is_open and findings.exact_solves(found, row.place)):
            name = "PDE" if row.place.kind == "cell" else "flux"
            findings.differs(
                row.part(findings.residual.load), f"The form minus the stated {name}, {{}}:", sides
            )
        return True
    return _against_exact(findings, row) if is_manufactured else is_same


def _against_exact(findings: Findings, row: Row) -> bool:
    at_exact, load = findings.statement.at_exact, findings.residual.load
    found = row.share(findings.equations)
    if not findings.exact_solves(found, row.place):
        loads = row._replace(terms=()).part(load)
        sentence = "The loads are made from the exact solution, but that leaves, {}:"
        needed = -at_exact(findings.residual.operator(found))
        findings.differs(loads, sentence, (load(found), needed), symbolic=False)
    return True


def _check_values(findings: Findings, rows: list[Row], is_manufactured: bool) -> bool:
    """Check the data of a weak Dirichlet condition at one place, and say if they are known.

    Whatever the boundary values are, each of its terms must impose the same ones.
    """
    place, before = rows[0].place, len(findings.differences)
    found = [row.rewrite(row.share(findings.equations)) for row in rows]
    if is_manufactured:
        for row in rows:
            if len(findings.differences) == before:
                _against_exact(findings, row)
        return True
    if not any(findings.is_loaded(f, place) for f in found):
        return True
    samples, residual = findings.samples(place), findings.residual
    at_values = solving(found, samples)
    for row, left in zip(rows, map(at_values, found)):
        if samples.differ(left, ZERO) and not samples.varies(left):
            cause = (
                "A term with the boundary values has the wrong sign or factor, or is left out. The "
                f"weak Dirichlet terms {findings.where(row)} impose different values, and leave:"
            )
            blamed = [term for term in residual.loads if place.lies_in(term.region)]
            findings.record(cause, (left, ZERO), samples, blamed)
            break
    return False


def _is_made_from_exact(findings: Findings, row: Row) -> bool:
    """Whether a load of the form is what the exact solution needs in a row, but for a slip."""
    residual, samples = findings.residual, findings.samples(row.place, False)
    needed = findings.statement.at_exact(residual.operator(row.share(findings.equations)))
    # The source may also have been derived without one of the terms of lower order.
    orders = [
        max((len(g.data.derivative) for g in residual.unknowns([f])), default=0) for f in row.terms
    ]
    lesser = [f for f, order in zip(row.terms, orders) if order < max(orders)]
    partly = [needed - findings.statement.at_exact(residual.operator(f)) for f in lesser]
    weight = findings.weight((row.place.beside or [row.place])[0], row.number)
    for load in _loads(findings, row):
        for wanted in dict.fromkeys([needed, needed / weight, *partly]):
            if (c := samples.ratio(load, wanted)) is not None:
                # Any two constants are in proportion, and so is an eigenfunction with its source.
                digits = 3 if samples.ratio(wanted, ONE) is None else 0
                if _is_round(c, digits) or _is_round(1 / c, digits):
                    return True
    return False


def _loads(findings: Findings, row: Row) -> Iterator[Scalar]:
    """The row's whole load, and each term's alone, also of those that act somewhere else."""
    residual = findings.residual

    def share(some: Equations) -> Scalar:
        return residual.load(row.share(some))

    yield share(findings.equations)
    yield from (share(Equations(residual, [term])) for term in residual.loads)
    yield from (own for _, own in elsewhere(share, findings.samples(row.place, False)))


def _is_round(c: float, digits: int) -> bool:
    """Whether c has so few significant digits; for none, whether it is 1 or -1."""
    return abs(abs(c) / (float(f"{abs(c):.{digits}g}") if digits else 1) - 1) < 1e-9
