"""Compare a form with the stated equations place by place, and derive the data from those."""

from formc.errors import FormError
from formc.language.by_parts import VALUE, Trace
from formc.language.dag import postorder
from formc.language.scalars import ONE, ZERO, Scalar
from formc.language.substitute import substitution
from formc.language.terminals import FacetNormal
from formc.verification.conservation import conserved
from formc.verification.consistency import can_jump, discrete, free_part, remainder
from formc.verification.equations import Equations
from formc.verification.equivalence import (
    Rewrite,
    as_power,
    is_geometric,
    leading_weight,
    unchanged,
)
from formc.verification.findings import Findings, Row
from formc.verification.interfaces import check_facets
from formc.verification.loads import check_loads
from formc.verification.places import Place
from formc.verification.report import Remark, remarks_on
from formc.verification.residual import Rows, integrands, is_size, splitting
from formc.verification.statement import Dirichlet, Law


class Comparison:
    """Fills in the `findings`: first on the terms with the unknown, and then on the loads."""

    def __init__(self, findings: Findings) -> None:
        self.findings, self.residual = findings, findings.residual
        self.equations, self.statement = findings.equations, findings.statement
        self._rows: list[Row] = []
        self._weak: list[Row] = []
        self._unused = set(self.statement.flux)

    def run(self) -> None:
        findings = self.findings
        findings.cover("PDE", bool(self.statement.pde))
        for place in findings.places:
            if place.kind == "interior_facet" and findings.lives(place) != findings.lives(place, 1):
                self._rim(place)
            elif not any(findings.lives(place)):
                continue
            elif place.kind == "interior_facet":
                check_facets(findings, place)
            else:
                (self._cells if place.kind == "cell" else self._boundary)(place)
        self._points()
        if unused := [law for law in self.statement.flux if law in self._unused]:
            raise FormError(
                f"flux= is stated for {unused[0].region}, but no natural condition is left there. "
                "Say where the Dirichlet conditions hold, as in dirichlet=(1, 3) or dirichlet=None."
            )
        check_loads(findings, self._rows, self._weak)

    def _rim(self, place: Place) -> None:
        """Where a field ends inside the mesh, the exact solution gets the data that it needs."""
        plus, minus = (self.findings.lives(place, side) for side in (0, 1))
        for trace, rows in self.equations.natural(place).items():
            for i, row in enumerate(rows):
                side = trace.side if plus[i] == minus[i] else int(minus[i])
                alone = [self.residual.operator(row) if j == i else ZERO for j in range(len(rows))]
                self.findings.add(place, {trace._replace(side=side): alone})
        self.findings.cover("conditions where a field's region ends", False)

    def _cells(self, place: Place) -> None:
        law, found = self.findings.law(place), self.equations.inside(place)
        if self.statement.pde and not law:
            raise FormError(f"pde= says nothing of the cells {place.label}. Add a tag for them.")
        rows = [Row(place, i, lambda e, i=i: e.inside(place)[i]) for i in range(len(found))]  # type: ignore[misc]
        if law:
            data = [self._compare(row, law) for row in rows]
        else:
            data = list(map(self.residual.operator, found))
            self._rows += rows
            self._unstated("No pde= was stated. The form solves", place, data, "f")
        self.findings.add(place, {VALUE: data})
        self._stabilisation(place, found)

    def _compare(self, row: Row, law: Law) -> Scalar:
        """Compare a row with what is stated for it, but for the loads, and return its datum."""
        findings, operator, place, i = self.findings, self.residual.operator, row.place, row.number
        if not findings.lives(place)[i]:
            return ZERO
        found, stated, samples = row.share(self.equations), law.rows[i], findings.samples(place)
        terms = [term[i] for term in law.terms if term[i] is not ZERO]
        expected = findings.weight(place.beside[0], i) if place.beside else ONE
        rewrite: Rewrite = unchanged
        weight = self._weight(row, law, found, stated, expected)
        if weight is None:
            rewrite = findings.given_the_others(place, None if place.beside else i, found - stated)
            weight = self._weight(row, law, rewrite(found), rewrite(stated), expected)
        name = "PDE" if place.kind == "cell" else "flux"
        if weight is None:
            guess = leading_weight(found, stated, samples, self.statement.at_exact)
            if guess and not place.beside and is_geometric(guess, 1, samples):
                expected = findings.weights[place, i] = guess
            sides = operator(found), operator(expected * stated)
            weighted = row._replace(terms=[expected * term for term in terms]).part(operator)
            times = f" times {findings.notation.line(expected, False)}" * (expected is not ONE)
            findings.differs(weighted, f"The form minus the stated {name}{times}, {{}}:", sides)
            return sides[1]
        findings.weights[place, i] = weight
        terms = [weight * term for term in terms]
        self._rows.append(row._replace(stated=weight * stated, terms=terms, rewrite=rewrite))
        if rewrite is not unchanged:
            findings.note(
                f"The form differs from the stated {name} by multiples of other equations."
            )
        if place.kind == "cell" and weight.op != "number" and (samples.values(weight) > 0).all():
            shown = findings.notation.line(weight, False), findings.notation.line(weight, True)
            findings.notes[Remark("The form is the stated PDE times the weight:", (shown,))] = None
        # The two may write a constant in different places, as (u + 1)² and u² + 2 u + 1 do.
        sides = operator(found), operator(weight * stated)
        return sides[0] if samples.differ(*sides) else sides[1]

    def _weight(
        self, row: Row, law: Law, found: Scalar, stated: Scalar, expected: Scalar
    ) -> Scalar | None:
        """The factor of the form's row over the stated one, if it is one that does no harm."""
        findings, place, i = self.findings, row.place, row.number
        samples, orders = findings.samples(place), self.equations.orders
        for plain in dict.fromkeys([expected, ONE]):
            if not samples.varies(found - plain * stated):
                return plain
        weight = leading_weight(found, stated, samples, self.statement.at_exact)
        if weight is None or samples.varies(found - weight * stated):
            return None
        order = orders[self.residual.tests[i].field]
        is_constraint = len(orders) > 1 and order < 2 and not place.beside
        is_constraint = is_constraint and not findings.is_loaded(law.rows[i], place)
        if is_constraint and findings.exact_solves(law.rows[i], place):
            return weight  # such as div u = 0, which says the same whatever its factor
        has_data = findings.has_data("cell") or findings.has_data("exterior_facet")
        is_borne_out = has_data and not samples.differ(found, weight * stated)
        # The PDE may have been divided by a coefficient, as in div(k ∇u) / c, and the form not.
        cells = place.beside[0] if place.beside else place
        pde = findings.law(cells)
        flux = pde and conserved(self.residual, pde.written)[i]
        for own in [weight, weight * flux.scale] if flux else [weight]:
            if is_borne_out and (
                place.beside or not can_jump([as_power(own, samples) or own], self.residual)
            ):
                return weight
            if not place.beside and is_geometric(own, order, samples):
                return weight
        is_field = any(f.op in ("jet", "geometry") for f in postorder([weight]))
        is_undone = flux and as_power(weight * flux.scale, samples) is ONE
        return weight if is_undone and is_field and not as_power(weight, samples) else None

    def _stabilisation(self, place: Place, pde: Rows) -> None:
        findings, samples = self.findings, self.findings.samples(place)
        integrals = [i for i in self.equations.stabilisation if place.lies_in(i.region)]
        term = sum(integrands(integrals), ZERO)
        if term is ZERO:
            return
        findings.cover("stabilising terms")
        left = remainder(term, pde, samples)
        if not samples.differ(left, ZERO):
            findings.data.append((place.region, term))
            return
        ways = left, remainder(term, pde, samples, highest=False), discrete(term)
        left = min(ways, key=findings.notation.length)
        findings.data.append((place.region, discrete(term) - left))
        cause = (
            "A stabilising term must be a multiple of the whole residual, source included. This "
            f"one is not consistent {place.label}. A solution of the PDE leaves:"
        )
        findings.record(cause, (left, ZERO), samples, integrals)
        if not self.statement.pde:  # nothing says that it should be, so the rates decide
            findings.notes.update(dict.fromkeys(remarks_on(findings.differences.pop())))

    def _boundary(self, place: Place) -> None:
        bcs = {i: bc for bc in self.statement.dirichlet if bc.covers(place) for i in bc.rows}
        traces = {VALUE: self.equations.zeros} | self.equations.natural(place)
        unstated: Rows = []
        data = {
            trace: [self._boundary_row(place, trace, i, bcs, unstated) for i in range(len(rows))]
            for trace, rows in traces.items()
        }
        self.findings.add(place, data)
        self._stray_stabilisation(place)
        if unstated:
            self.findings.cover("natural conditions", False)
            self._unstated("No flux= was stated. The form imposes", place, unstated, "g")

    def _stray_stabilisation(self, place: Place) -> None:
        """A multiple of the residual is consistent on the boundary too, but stabilises nothing."""
        samples, pde = self.findings.samples(place), self.equations.inside(place.beside[0])
        for term in (term for term in self.residual.terms if place.lies_in(term.region)):
            sized = splitting(is_size)(term.integrand.scalar)[1]
            has_slopes = any(f.data.derivative for f in self.residual.unknowns([discrete(sized)]))
            if has_slopes and not samples.differ(remainder(sized, pde, samples), ZERO):
                cause = (
                    f"A stabilising term has the measure ds in place of dx. It adds, {place.label}:"
                )
                self.findings.record(cause, (sized, ZERO), samples, [term])

    def _boundary_row(
        self, place: Place, trace: Trace, i: int, bcs: dict[int, Dirichlet], unstated: Rows
    ) -> Scalar:
        """Check what multiplies one trace of one component on the boundary; return its datum."""
        findings, residual, zeros = self.findings, self.residual, self.equations.zeros
        bc, law, element = bcs.get(i), findings.law(place), residual.tests[i].element
        has_term = residual.unknowns([self.equations.terms(place).get(trace, zeros)[i]])
        is_fixed = bc is not None and bc.fixes(trace, element)
        if is_fixed and not (element.value_shape and has_term):
            if has_term:
                findings.note(
                    f"The ds terms {place.label} do nothing under a Dirichlet condition, so they "
                    "were not tested."
                )
            return ZERO

        def share(some: Equations) -> Scalar:
            rows = some.natural(place).get(trace, zeros)
            # RT, BDM and N1curl fix only part of a vector, and terms may impose the rest weakly.
            normal = list(FacetNormal(residual.mesh).components)
            return free_part(residual, rows, i, normal) if is_fixed else rows[i]

        if law and not bc and trace == VALUE:
            self._unused.discard(law)
            findings.cover("natural conditions")
            return self._compare(Row(place, i, share), law)
        row, samples = Row(place, i, share), findings.samples(place)
        found = residual.operator(share(self.equations))
        values, is_weak = self._of_values(found, set(bcs)), is_fixed or bc and bc.is_weak
        rest = found - values
        is_other = samples.varies(rest)
        if is_other and is_weak:
            is_other = samples.varies(findings.given_the_others(place, None, rest)(rest))
        if not is_weak:
            unstated += [found] * is_other
            self._rows.append(row)
            return found
        findings.cover("weak Dirichlet conditions")
        if not is_other:
            self._weak.append(row._replace(rewrite=lambda f: values + residual.load(f)))
            return found

        def excess(some: Equations) -> Scalar:
            own = residual.operator(share(some))
            return own - self._of_values(own, set(bcs))

        findings.differs(
            row._replace(share=excess),
            "The weak Dirichlet condition {} is not consistent. Besides the boundary values it "
            "holds:",
            (found, values),
        )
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

    def _points(self) -> None:
        findings = self.findings
        for integral in self.equations.integrals:
            term = self.residual.operator(integral.integrand.scalar)
            if integral.region.kind != "point" or term is ZERO:
                continue
            if not self.statement.pde:
                findings.data.append((integral.region, term))
                continue
            cause = "The form has a term at points, which no PDE states:"
            findings.record(cause, (term, ZERO), findings.samples(findings.places[0]), [integral])

    def _unstated(self, sentence: str, place: Place, rows: Rows, datum: str) -> None:
        """Show the equations that were taken from the form unchecked."""
        line = self.findings.notation.line
        lines = tuple((f"{line(f, False)} = {datum}", f"{line(f, True)} = {datum}") for f in rows)
        self.findings.notes[Remark(f"{sentence}, {place.label}:", lines)] = None
