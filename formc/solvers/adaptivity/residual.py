"""Residual error indicators: what is left of the equation in cells, on facets and at points.

For a row of order m, a residual that multiplies k derivatives of the test function, on an entity of
codimension c, is squared and weighted with h^(2 (m - k) - c). For the error in L2, the test
function is the solution of a dual problem, which has m more derivatives and so gives h^(2 m) more.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from formc.assembly.conditions import Conditions, DirichletBC
from formc.assembly.entities import entities_of
from formc.assembly.function import Function
from formc.assembly.pieces import piecewise
from formc.assembly.places import Place
from formc.assembly.support import facets_of
from formc.errors import FormError
from formc.language.by_parts import Trace, by_parts
from formc.language.calculus import avg, jump
from formc.language.dag import Fold
from formc.language.expression import Expr, as_expr, each, inner
from formc.language.forms import Form
from formc.language.measures import Measure, dS, ds, dx
from formc.language.regions import Region
from formc.language.scalars import COMPARISONS, Scalar, node, rebuild
from formc.language.substitute import substitution
from formc.language.terminals import CellDiameter, FacetNormal, SpatialCoordinate
from formc.solvers.adaptivity.facets import by_cell, classes, labelled
from formc.solvers.adaptivity.rows import Row, fixed_values, rows_of

Weighted = Iterable[tuple[int, Expr]]
"""Residuals, each after the power of h that weights its square."""


class Residuals:
    """The residuals of the form `F`, which is written with the solution `u`."""

    def __init__(self, F: Form, u: Function, conditions: Conditions, in_l2: bool = False) -> None:
        self.u, self.mesh = u, u.space.mesh()
        parts, self.zero = by_parts(F), 0 * u
        self.rows = rows_of(parts, u.space)
        self.gain = 2 * max((row.order for row in l2_rows(self.rows)), default=0) if in_l2 else 0
        self.cell = self.zero + piecewise(parts.cells, self.mesh)
        fluxes: dict[Trace, dict[Region, Expr]] = defaultdict(dict)
        for region, traces in parts.fluxes.items():
            for trace, flux in traces.items():
                fluxes[trace][region] = _from_inside(flux)
        self.fluxes = {t.derivative: piecewise(pieces, self.mesh) for t, pieces in fluxes.items()}
        self.facets = parts.facets
        self.fixed = list(fixed_values(conditions.dirichlet))

    def indicators(self) -> np.ndarray:
        """The square of each cell's indicator."""
        total = self._integrate(self._in_cells(), dx.region)
        for region, terms in self.facets.items():
            if region.kind == "point":
                total += self._integrate(self._at_points(terms), region)
        return total + self._over_facets(ds.region) + self._over_facets(dS.region)

    def _in_cells(self) -> Weighted:
        for row in self.rows:
            yield 2 * row.order, row.of(self.cell)
            if row.has_potential:
                yield 2, row.potential_in_cell(row.of(self.cell))

    def _at_points(self, terms: dict[Trace, Expr]) -> Weighted:
        for row in self.rows:
            for trace, term in terms.items():
                power = 2 * (row.order - len(trace.derivative)) - self.mesh.dim
                if power + self.gain <= 0 and row.of(term) != row.of(self.zero):
                    raise FormError(
                        "A point source gives this solution infinite energy, so its error cannot "
                        "be estimated in that norm. Estimate the error of a functional with goal=."
                    )
                yield power, row.of(term)

    def _over_facets(self, everywhere: Region) -> np.ndarray:
        """Terms on overlapping tags add up before they are squared, so go class by class."""
        mesh, regions = self.mesh, [r for r in self.facets if r.kind == everywhere.kind]
        labels = []
        for region in regions:
            cells, local = self._facets_of(region)
            labels.append(labelled(mesh, [(0, (cells[:, 0], local[:, 0]))]))
        for row in self.rows:
            own = [(i, bc) for i, (start, bc, _) in enumerate(self.fixed) if start == row.start]
            places = [(i, Place.named(mesh, bc.tag)) for i, bc in own]
            labels.append(
                labelled(mesh, [(i, (p.cells, p.local)) for i, p in places if p.on_facets])
            )
        total = np.zeros(mesh.num_cells)
        for seen, entities in classes(self._facets_of(everywhere), labels):
            sides: Sequence[str] = "+-" if everywhere == dS.region else [""]
            plus = {r: int(label.argmax()) for r, label in zip(regions, seen) if label.max() == 0}
            terms = self._facet_terms(sides, plus)
            residuals: list[tuple[int, Expr]] = []
            for row, last in zip(self.rows, seen[len(regions) :].max(1)):
                bc, value = self.fixed[last][1:] if last >= 0 else (None, None)
                residuals += self._on_facet(row, sides, terms, bc)
                residuals += self._mismatch(row, sides, value)
            total += by_cell(self._functional(residuals, everywhere), entities)
        return total

    def _facets_of(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        return facets_of(self.mesh, region)

    def _facet_terms(
        self, sides: Sequence[str], plus: dict[Region, int]
    ) -> dict[tuple[int, ...], list[Expr]]:
        """What multiplies each derivative of the test function, side by side.

        `plus` holds the regions that act here, and which of the two sides each of them calls "+".
        """
        terms: dict[tuple[int, ...], list[Expr]] = defaultdict(lambda: [self.zero] * len(sides))
        for derivative, flux in self.fluxes.items():
            terms[derivative] = [_on(side, flux) for side in sides]
        for region, first in plus.items():
            for trace, term in self.facets[region].items():
                terms[trace.derivative][(trace.side or 0) ^ first] += (
                    _sides_exchanged(term) if first else term
                )
        return terms

    def _on_facet(
        self,
        row: Row,
        sides: Sequence[str],
        terms: dict[tuple[int, ...], list[Expr]],
        bc: DirichletBC | None,
    ) -> Weighted:
        normals = [_on(side, FacetNormal(self.mesh)) for side in sides]
        for derivative, whole in terms.items():
            power, residuals = 2 * (row.order - len(derivative)) - 1, map(row.of, whole)
            if not row.is_continuous(derivative):
                yield from ((power, r) for r in residuals)
                continue
            shared = as_expr(0)
            for r, n in zip(residuals, normals):
                shared += row.trace(r, n)
                yield power, r - row.trace(r, n)
            if bc is None or derivative and not bc.derivatives:
                yield power, shared
        if row.has_potential and bc is None:
            shares = [
                row.potential_on_facet(_on(side, row.of(_from_inside(self.cell))), row.of(r), n)
                for side, r, n in zip(sides, terms[()], normals)
            ]
            yield 1, sum(shares[1:], shares[0])

    def _mismatch(self, row: Row, sides: Sequence[str], value: Expr | None) -> Weighted:
        """How far the solution is from the Dirichlet `value`, or else from being continuous."""
        power, u = 1 if row.element.value_shape else 1 - 2 * row.order, row.of(self.u)
        if value is not None:
            yield power, _on(sides[0], row.trace(u - value, FacetNormal(self.mesh)))
        elif row.element.family == "CR" and len(sides) == 2:
            yield power, jump(u)

    def _integrate(self, residuals: Weighted, region: Region) -> np.ndarray:
        return by_cell(self._functional(residuals, region), entities_of(self.mesh, region))

    def _functional(self, residuals: Weighted, region: Region) -> Form:
        h = CellDiameter(self.mesh)
        h = avg(h) if region.kind == "interior_facet" else h
        degree = 2 * max(field.element.polynomial_degree for field in self.u.space.fields) + 4
        # Expanding the square of a small difference would cancel, so it is sampled.
        measure = Measure(region, self.mesh, degree, "quadrature")
        return measure.of(sum(h ** (power + self.gain) * inner(r, r) for power, r in residuals))


def l2_rows(rows: list[Row]) -> list[Row]:
    """The rows whose error in L2 is estimated: a velocity's, say, but not its pressure's."""
    if any(row.element.value_shape for row in rows):
        raise FormError(
            "With RT, BDM or N1curl there is no estimate in L2 alone. Leave out norm=: the "
            "estimate in H(div) or H(curl) bounds the error in L2 too."
        )
    highest = max((row.order for row in rows), default=0)
    return [row for row in rows if row.order == highest]


def _on(side: str, a: Expr) -> Expr:
    return a(side) if side else a


def _sides_exchanged(a: Expr) -> Expr:
    def image(f: Scalar) -> Scalar | None:
        if f.op not in ("jet", "geometry") or f.data.side is None:
            return None
        return node(f.op, data=f.data._replace(side=1 - f.data.side))

    return Expr(each(substitution(image), a), "same", [a])


def _from_inside(a: Expr) -> Expr:
    """Decide conditions just inside the cell, so that `x < 0.5` has two values on that line."""
    assert a.domain is not None
    x = SpatialCoordinate(a.domain)
    inside = x - 1e-6 * CellDiameter(a.domain) * FacetNormal(a.domain)
    moved = substitution(dict(zip(x.components, inside.components)).get)

    def rule(f: Scalar, *operands: Scalar) -> Scalar:
        return moved(f) if f.op in COMPARISONS or f.op == "sign" else rebuild(f, *operands)

    return Expr(each(Fold(rule), a), "same", [a])
