"""Name the term by which a form differs from what was stated."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

from formc.language.forms import Form, Integral
from formc.language.notation import Printer
from formc.language.scalars import Scalar
from formc.verification.equations import Equations
from formc.verification.notation import Notation
from formc.verification.residual import Residual, Rows
from formc.verification.sampling import Samples


@dataclass(frozen=True, repr=False)
class Difference:
    """A way in which a form is not what was stated.

    `term` is the SymPy expression that the form has in excess, in the symbols of `strong_form`,
    and `cause` says over what and where. `shown` is the term as text and as LaTeX. So are the
    `suspects`, the integrals of the form that it may come from, if there are any.
    """

    term: Any
    cause: str
    shown: tuple[str, str]
    suspects: tuple[str, str] | None

    def __repr__(self) -> str:
        return f"{self.cause} {self.shown[0]}"


def difference(
    notation: Notation,
    cause: str,
    sides: tuple[Scalar, Scalar],
    symbolic: Container[Any],
    candidates: Sequence[tuple[Integral, Rows]],
) -> Difference:
    """The first of `sides` less the second. Candidates with a derivative in it are suspects."""
    term = notation.difference(*sides, symbolic)
    suspects = [integral for integral, rows in candidates if notation.shares_unknowns(term, rows)]

    def written(latex: bool) -> str:
        printer = Printer(latex)
        notation.residual.written.text(printer)
        return Form(tuple(suspects), (), None).text(printer)

    shown = notation.show(term), notation.show(term, latex=True)
    return Difference(
        notation.public(term), cause, shown, (written(False), written(True)) if suspects else None
    )


def unmatched(
    residual: Residual,
    rows_of: Callable[[Equations], Rows],
    stated: list[Rows],
    samples: Samples,
) -> list[tuple[Integral, Rows]]:
    """The terms of the form, with their share of an equation, that equal no stated term."""
    left, found = list(stated), []
    for term in residual.terms:
        rows = rows_of(Equations(residual, [term]))
        twin = next((own for own in left if not any(map(samples.differ, rows, own))), None)
        if twin is None:
            found.append((term, rows))
        else:
            left.remove(twin)
    return found
