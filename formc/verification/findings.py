"""What the checks of a form share, and what they have found so far."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from formc.assembly.presence import home_of
from formc.language.forms import Integral
from formc.language.regions import Region
from formc.language.scalars import ONE, ZERO, Scalar
from formc.language.spaces import Parameter
from formc.verification.consistency import as_written
from formc.verification.differences import Difference, Share, diagnosis
from formc.verification.equations import Equations, Traces
from formc.verification.equivalence import Rewrite, consequences, solving, unchanged
from formc.verification.notation import Notation
from formc.verification.places import KINDS, Place, places_of
from formc.verification.points import Times
from formc.verification.report import Remark
from formc.verification.residual import Rows, inputs, integrands
from formc.verification.sampling import Samples
from formc.verification.statement import Law, Statement, law_at


class Row(NamedTuple):
    """One of the form's equations at one place. `share` picks it out of any of its integrals.

    `stated` is what it should be, weight included, once both are put through `rewrite`, and
    `terms` are the summands of that. It is None if nothing was stated.
    """

    place: Place
    number: int
    share: Share
    stated: Scalar | None = None
    terms: Sequence[Scalar] = ()
    rewrite: Rewrite = unchanged

    def part(self, of: Rewrite) -> "Row":
        """The row with only a part of each term, such as its load."""
        terms = [part for part in map(of, self.terms) if part is not ZERO]
        return self._replace(share=lambda some: of(self.share(some)), terms=terms)


class Findings:
    """The `differences` of a form from a statement, and the `data` for its exact solution.

    Each datum is a region and an integrand, in which the unknown stands for the exact solution.
    `parts` says of each part of the problem whether it was checked, and `notes` holds whatever
    else the user should know. `weights` has the factor of a row in some cells over the stated one.
    """

    def __init__(
        self, equations: Equations, statement: Statement, times: Times, is_equation: bool
    ) -> None:
        self.equations, self.statement, self._times = equations, statement, times
        self.residual = residual = equations.residual
        #: A bilinear form alone says nothing of loads, whereas a == 0 says that there are none.
        self.is_operator = residual.written.rank == 2 and not (is_equation or residual.loads)
        regions = equations.regions + [law.region for law in statement.pde + statement.flux]
        regions += [Region(kind, bc.tags) for bc in statement.dirichlet for kind in KINDS[1:]]
        self._homes = [home_of(test.element)[0].region for test in self.residual.tests]
        regions += self._homes
        self.places = places_of(self.residual.mesh, regions)
        self.notation = Notation(self.residual, statement.field_names)
        self.differences: list[Difference] = []
        self.data: list[tuple[Region, Scalar]] = []
        self.parts: dict[str, bool] = {}
        self.notes: dict[Remark, None] = {}
        self.weights: dict[tuple[Place, int], Scalar] = {}
        self.samples = cache(self._samples)

    def lives(self, place: Place, side: int = 0) -> list[bool]:
        """Which rows of the test function exist in some cells, or on one side of some facets."""
        return [(place.beside or (place,))[side].lies_in(home) for home in self._homes]

    def law(self, place: Place) -> Law | None:
        """What is stated at a place: for an interior facet, the PDE on its first side."""
        if place.kind == "exterior_facet":
            return law_at(place, self.statement.flux)
        return law_at(place.beside[0] if place.beside else place, self.statement.pde)

    def weight(self, cells: Place, i: int) -> Scalar:
        return self.weights.get((cells, i), ONE)

    def has_data(self, kind: str) -> bool:
        """Whether a source is stated in the PDE, or for the boundary's `kind` in the flux."""
        return any(
            self.is_loaded(row, place)
            for place in self.places
            if place.kind == kind and (law := self.law(place))
            for row in law.rows
        )

    def is_loaded(self, f: Scalar, place: Place) -> bool:
        return self.residual.load(f) is not ZERO and self.samples(place).is_loaded(f)

    def exact_solves(self, f: Scalar, place: Place) -> bool:
        return not self.samples(place, False).values(self.statement.at_exact(f)).any()

    def given_the_others(self, place: Place, i: int | None, compared: Scalar) -> Rewrite:
        """The map that takes for granted the equations of other fields than that of row i.

        Those are the ones that are stated whole, since any other may have a source.
        """
        cells, tests = place.beside[0] if place.beside else place, self.residual.tests
        if len(self.residual.space.fields) == 1:
            return unchanged
        law = self.law(cells)
        rows = [
            row
            for test, row in zip(tests, law.rows if law else self.equations.inside(cells))
            if i is None or test.field != tests[i].field
            if self.has_data("cell") or self.exact_solves(row, cells)
        ]
        order = max((len(f.data.derivative) for f in self.residual.unknowns([compared])), default=0)
        return solving(consequences(rows, order, self.samples(place)), self.samples(place))

    def differs(
        self, row: Row, sentence: str, sides: tuple[Scalar, Scalar], symbolic: bool = True
    ) -> None:
        """Record the first of `sides` less the second, with the likely cause.

        The `sentence` says what that is, with {} for where.
        """
        samples = self.samples(row.place, symbolic)
        cause, suspects = diagnosis(sides[0] - sides[1], row.share, list(row.terms), samples)
        if not self.samples(row.place, False).differ(*sides):
            cause = "A Constant or Function is left out or mistaken: only its value hides that."
        self.record(f"{cause} {sentence.replace('{}', self.where(row))}", sides, samples, suspects)

    def record(
        self,
        cause: str,
        sides: tuple[Scalar, Scalar],
        samples: Samples,
        suspects: Sequence[Integral],
    ) -> None:
        notation, symbols = self.notation, samples.symbolic | {self.residual.t.parameter}
        term = notation.difference(as_written(sides[0]), as_written(sides[1]), symbols)
        shown = notation.show(term), notation.show(term, latex=True)
        blamed = notation.written(suspects)
        self.differences.append(Difference(notation.public(term), cause, shown, blamed))

    def where(self, row: Row) -> str:
        return row.place.label + f", equation {row.number + 1}" * (len(self.residual.tests) > 1)

    def add(self, place: Place, traces: Traces) -> None:
        self.data.append((place.region, self.equations.paired(traces)))

    def note(self, text: str) -> None:
        self.notes[Remark(text)] = None

    def cover(self, part: str, is_checked: bool = True) -> None:
        """A part counts as checked only if it is so everywhere."""
        self.parts[part] = self.parts.get(part, True) and is_checked

    def _samples(self, place: Place, symbolic: bool = True) -> Samples:
        """A stated Constant is a symbol. So is a Function, unless it may stand for other terms."""
        compared: Rows = integrands(self.residual.terms)
        own, law = inputs(compared), self.law(place)
        symbols = {
            source
            for source in (law.inputs if law and symbolic else ())
            if isinstance(source, Parameter) or source in own or not source.values.any()
        }
        compared += [f for law in self.statement.pde + self.statement.flux for f in law.rows]
        symbols.discard(self.residual.t.parameter)
        return Samples(self.residual, place, compared, self._times, symbols)
