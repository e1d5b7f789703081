"""How many wrong forms `verify` catches, and how many right ones it passes.

    python benchmarks/mutation.py [NAME ...]

Each term of each form in textbook_forms.py is changed in turn, in each of five ways.
"""

import sys
import time
from collections import Counter

from textbook_forms import FORMS

from formc import FormcError, dS, ds, dx, verify


def other_tag(term):
    """The next side or the other half. A term with no tag gets one."""
    kind, tags = term.measure.region.kind, term.measure.region.tags
    if kind == "exterior_facet":
        return ds(tuple(tag % 4 + 1 for tag in tags) if tags else (1, 2))
    return (
        dS("middle") if kind == "interior_facet" else dx("right" if tags == ("left",) else "left")
    )


def other_measure(term):
    """ds for dx. For ds, dx, or dS if the term has a normal. A term in dS has no other meaning."""
    if term.measure.region.kind == "cell":
        return term.integrand * ds
    if term.measure.region.kind == "interior_facet":
        return None
    has_normal = "n" in "".join(c if c.isalpha() else " " for c in str(term.integrand)).split()
    return term.integrand("+") * dS if has_normal else term.integrand * dx


CHANGES = {
    "sign": lambda term: -term.integrand * term.measure,
    "factor": lambda term: 2 * term.integrand * term.measure,
    "tag": lambda term: term.integrand * other_tag(term),
    "measure": other_measure,
    "dropped": lambda term: 0,
}


def variants(terms):
    """The form and each mutant: a label, the change, the form, and what theory says of it."""
    forms = [term.integrand * term.measure for term in terms]
    yield "as it is", "none", sum(forms), "right"
    for i, term in enumerate(terms):
        for change, changed in CHANGES.items():
            if (new := changed(term)) is not None:
                truth = (
                    "right" if change in term.right else "open" if change in term.open else "wrong"
                )
                yield (
                    f"{change} of {forms[i]}",
                    change,
                    sum([*forms[:i], new, *forms[i + 1 :]]),
                    truth,
                )


def outcome(form, statement):
    """Whether the form passed, or else how it was caught."""
    try:
        report = verify(form == 0, **statement)
    except FormcError:
        return "refused"
    return (
        "passed"
        if report
        else "named"
        if report.differences or "Look at" in str(report)
        else "by rates"
    )


def main(names):
    start, counts, exceptions = time.process_time(), Counter(), []
    chosen = [problem for problem in FORMS if not names or problem.__name__ in names]
    for problem in chosen:
        terms, statement = problem()
        for label, change, form, truth in variants(terms):
            found = outcome(form, statement)
            counts[truth, change, found] += 1
            if truth != "open" and (found == "passed") != (truth == "right"):
                exceptions.append(f"{problem.__name__}: {label}: {truth}, but {found}")
        print(f"{problem.__name__}: {len(exceptions)} exceptions so far", file=sys.stderr)
    outcomes = ["passed", "named", "by rates", "refused"]
    print(f"{len(chosen)} forms, {time.process_time() - start:.0f} CPU seconds\n")
    print(f"| Forms | Change | All | {' | '.join(outcomes)} |\n|---|---|{'--:|' * 5}")
    for truth in ("wrong", "right", "open"):
        for change in ("none", *CHANGES):
            if any(row := [counts[truth, change, found] for found in outcomes]):
                print(f"| {truth} | {change} | {sum(row)} | {' | '.join(map(str, row))} |")
    print("", *exceptions, sep="\n")
    return bool(exceptions)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
