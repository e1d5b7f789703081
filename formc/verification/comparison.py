"""Compare a form with the stated equations place by place, and derive the data from those."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from formc.errors import FormError
from formc.language.by_parts import VALUE, Trace
from formc.language.forms import Integral
from formc.language.regions import Region
from formc.language.scalars import ZERO, Scalar
from formc.language.spaces import Parameter
from formc.language.substitute import substitution
from formc.language.terminals import FacetNormal
from formc.verification.consistency import (
    can_jump,
    discrete,
    free_part,
    jumps,
    means,
    remainder,
    smooth,
)
from formc.verification.differences import Difference, difference, unmatched
from formc.verification.equations import Equations, Traces
from formc.verification.notation import Notation
from formc.verification.places import KINDS, Place, places_of
from formc.verification.report import Remark, remarks_on
from formc.verification.residual import Rows, inputs, integrands
from formc.verification.sampling import Samples
from formc.verification.statement import Dirichlet, Law, Statement, law_at


class Comparison:
    """The `differences` of a form from a statement, and the `data` for its exact solution.

    Each datum is a region and an integrand, in which the unknown stands for the exact solution.
    `unchecked` holds the natural conditions that nothing was stated for, and `notes` whatever
    else the user should know.
    """

    def __init__(self, equations: Equations, statement: Statement) -> None:
        self.equations, self.statement = equations, statement
        self.residual = residual = equations.residual
        regions = equations.regions + [law.region for law in statement.pde + statement.flux]
        regions += [Region(kind, bc.tags) for bc in statement.dirichlet for kind in KINDS[1:]]
        self.places = places_of(residual.mesh, regions)
        self.notation = Notation(residual, statement.field_names)
        self.differences: list[Difference] = []
        self.data: list[tuple[Region, Scalar]] = []
        self.unchecked: dict[Place, Rows] = {}
        self.notes: dict[Remark, None] = {}
        self._unused = set(statement.flux)
        for place in self.places:
            [self._cells, self._boundary, self._interior][len(place.beside)](place)
        self._points()
        self._check_coverage()

    def _cells(self, place: Place) -> None:
        law, found = law_at(place, self.statement.pde), self.equations.inside(place)
        if self.statement.pde and not law:
            raise FormError(f"pde= says nothing of the cells {place.label}. Add a tag for them.")
        samples = self._samples(place, law)
        data = list(map(self.residual.operator, found))
        if law:
            for i, row in enumerate(law.rows):
                stated = self._oriented(i, found[i], row, samples)
                data[i] = self._compare(i, stated, law, place, samples, lambda e: e.inside(place))
        self._add(place, {VALUE: data})
        self._stabilisation(place, found, samples)

    def _oriented(self, i: int, found: Scalar, stated: Scalar, samples: Samples) -> Scalar:
        """A constraint such as div u = 0 is the same with either sign, unless it has a source."""
        orders = self.equations.orders
        if len(orders) > 1 and orders[self.residual.tests[i].field] < 2:
            source = self.statement.at_exact(self.residual.operator(stated))
            if not samples.varies(found + stated) and not samples.differ(source, ZERO):
                return -stated
        return stated

    def _compare(
        self,
        i: int,
        stated: Scalar,
        law: Law,
        place: Place,
        samples: Samples,
        rows_of: Callable[[Equations], Rows],
    ) -> Scalar:
        """Compare row i with what is stated for it, and return its datum."""
        residual, found = self.residual, rows_of(self.equations)[i]
        sides = residual.operator(found), residual.operator(stated)
        datum = sides[1]
        if not samples.varies(found - stated):
            # The two may write a constant in different places, as (u + 1)² and u² + 2 u + 1 do.
            datum = sides[0] if samples.differ(*sides) else datum
            has_loads = residual.load(found) is not ZERO and residual.load(stated) is not ZERO
            if not (has_loads and samples.is_loaded(stated) and samples.differ(found, stated)):
                return datum
            sides = found, stated
        name = "PDE" if place.kind == "cell" else "flux"
        cause = f"The form minus the stated {name}, {place.label}{self._equation(i)}"
        if not samples.differ(sides[0], -sides[1]):
            cause += " (the two have opposite signs)"
        elif not self._samples(place, None).differ(*sides):
            cause += " (zero only for the present values of its Constants and Functions)"
        terms = unmatched(residual, rows_of, law.terms, samples)
        self._differs(
            cause + ":", sides, samples, [(term, rows[i : i + 1]) for term, rows in terms]
        )
        return datum

    def _stabilisation(self, place: Place, pde: Rows, samples: Samples) -> None:
        integrals = [i for i in self.equations.stabilisation if place.lies_in(i.region)]
        term = sum(integrands(integrals), ZERO)
        if term is ZERO:
            return
        left = remainder(term, pde, samples)
        if not samples.differ(left, ZERO):
            self.data.append((place.region, term))
            return
        ways = left, remainder(term, pde, samples, highest=False), discrete(term)
        left = min(ways, key=self.notation.length)
        self.data.append((place.region, discrete(term) - left))
        cause = f"The stabilisation is not consistent {place.label}. A solution of the PDE leaves:"
        self._differs(cause, (left, ZERO), samples, [(i, [left]) for i in integrals])
        if not self.statement.pde:  # nothing says that it should be, so the rates decide
            self.notes.update(dict.fromkeys(remarks_on(self.differences.pop())))

    def _boundary(self, place: Place) -> None:
        samples = self._samples(place, law_at(place, self.statement.flux))
        bcs = {i: bc for bc in self.statement.dirichlet if bc.covers(place) for i in bc.rows}
        traces = {VALUE: self.equations.zeros} | self.equations.natural(place)
        data = {
            trace: [self._boundary_row(place, trace, i, bcs, samples) for i in range(len(rows))]
            for trace, rows in traces.items()
        }
        self._add(place, data)

    def _boundary_row(
        self, place: Place, trace: Trace, i: int, bcs: dict[int, Dirichlet], samples: Samples
    ) -> Scalar:
        """Check what multiplies one trace of one component on the boundary; return its datum."""
        residual, zeros = self.residual, self.equations.zeros
        bc, law, element = bcs.get(i), law_at(place, self.statement.flux), residual.tests[i].element

        def rows_of(some: Equations) -> Rows:
            return some.natural(place).get(trace, zeros)

        has_term = residual.unknowns([self.equations.terms(place).get(trace, zeros)[i]])
        is_fixed = bc is not None and bc.fixes(trace, element)
        if is_fixed and not (element.value_shape and has_term):
            if has_term:
                self._note(
                    f"The ds terms {place.label} do nothing under a Dirichlet condition, so they "
                    "were not tested."
                )
            return ZERO
        if law and not bc and trace == VALUE:
            self._unused.discard(law)
            return self._compare(i, law.rows[i], law, place, samples, rows_of)
        rows = list(map(residual.operator, rows_of(self.equations)))
        # RT, BDM and N1curl fix only part of a vector, and terms may impose the rest weakly.
        normal = list(FacetNormal(residual.mesh).components)
        found = free_part(residual, rows, i, normal) if is_fixed else rows[i]
        values = self._of_values(found, set(bcs))
        if not samples.varies(found - values):
            return found
        if not (is_fixed or bc and bc.is_weak):
            self.unchecked.setdefault(place, []).append(found)
            return found
        cause = (
            f"The weak Dirichlet condition {place.label}{self._equation(i)} is not consistent. "
            "Besides the boundary values it holds:"
        )
        self._differs(cause, (found, values), samples, unmatched(residual, rows_of, [], samples))
        return values

    def _of_values(self, f: Scalar, given: set[int]) -> Scalar:
        """A scalar without the unknown, but for the boundary values of the `given` components."""
        residual, orders = self.residual, self.equations.orders
        known = {residual.tests[i][1:3] for i in given}

        def image(g: Scalar) -> Scalar | None:
            if not residual.is_unknown(g):
                return None
            is_value = len(g.data.derivative) < max(orders[g.data.field] // 2, 1)
            return None if is_value and g.data[1:3] in known else ZERO

        try:
            return substitution(image)(f) if known else ZERO
        except FormError:  # singular without the rest, so it does depend on that
            return ZERO

    def _interior(self, place: Place) -> None:
        residual, is_interface = self.residual, place.beside[0] is not place.beside[1]
        samples = self._samples(place, law_at(place.beside[0], self.statement.pde))

        def parts(some: Equations) -> dict[tuple, Scalar]:
            # Across an interface no solution is smooth, so there the rates must judge the jumps.
            found = {"mean": means(some.terms(place))}
            found["jump"] = {} if is_interface else jumps(residual, some.natural(place))
            return {
                (name, trace, i): smooth(residual.operator(row))
                for name, traces in found.items()
                for trace, rows in traces.items()
                for i, row in enumerate(rows)
            }

        for key, row in parts(self.equations).items():
            if row is not ZERO and samples.varies(row):
                name, trace, i = key
                what = "a derivative of the" if trace.derivative else "the"
                cause = (
                    f"The form is not consistent {place.label}{self._equation(i)}. A smooth "
                    f"solution leaves, times the {name} of {what} test function:"
                )
                terms = unmatched(residual, lambda e: [parts(e).get(key, ZERO)], [], samples)
                self._differs(cause, (row, ZERO), samples, terms)
        halves = {
            trace._replace(side=side): [0.5 * residual.operator(row) for row in rows]
            for trace, rows in means(self.equations.fluxes(place)).items()
            for side in (0, 1)
        }
        flux = list(map(self.statement.at_exact, chain.from_iterable(halves.values())))
        if halves and (is_interface or can_jump(flux)):
            self._add(place, halves)
            self._note(
                "Where the form's flux of the exact solution jumps between cells, the jump was "
                "added as a source, shared equally by the two sides."
            )

    def _points(self) -> None:
        for integral in self.equations.integrals:
            term = self.residual.operator(integral.integrand.scalar)
            if integral.region.kind != "point" or term is ZERO:
                continue
            if not self.statement.pde:
                self.data.append((integral.region, term))
                continue
            cause = "The form has a term at points, which no PDE states:"
            samples = self._samples(self.places[0], None)
            self._differs(cause, (term, ZERO), samples, [(integral, [term])])

    def _check_coverage(self) -> None:
        if unused := [law for law in self.statement.flux if law in self._unused]:
            raise FormError(
                f"flux= is stated for {unused[0].region}, but no natural condition is left there. "
                "Say where the Dirichlet conditions hold, as in dirichlet=(1, 3) or dirichlet=None."
            )
        if any(self.residual.load(f) is not ZERO for f in integrands(self.residual.terms)):
            self._note(
                "The form's own sources and boundary data were replaced by manufactured ones."
            )

    def _samples(self, place: Place, law: Law | None) -> Samples:
        """A stated Constant is a symbol. So is a Function, unless it may stand for other terms."""
        own = inputs(integrands(self.residual.terms))
        symbolic: set[Any] = {
            source
            for source in (law.inputs if law else ())
            if isinstance(source, Parameter) or source in own or not source.values.any()
        }
        return Samples(self.residual, place, symbolic | {self.residual.t.parameter})

    def _differs(
        self,
        cause: str,
        sides: tuple[Scalar, Scalar],
        samples: Samples,
        terms: Sequence[tuple[Integral, Rows]],
    ) -> None:
        self.differences.append(difference(self.notation, cause, sides, samples.symbolic, terms))

    def _equation(self, i: int) -> str:
        return f", equation {i + 1}" if len(self.residual.tests) > 1 else ""

    def _add(self, place: Place, traces: Traces) -> None:
        self.data.append((place.region, self.equations.paired(traces)))

    def _note(self, text: str) -> None:
        self.notes[Remark(text)] = None
