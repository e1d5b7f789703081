"""The PDE and the natural boundary conditions that a form solves."""

import textwrap
from functools import cached_property

import numpy as np
import sympy

from formc.assembly.function import Function
from formc.errors import FormError
from formc.language.attributes import ReadOnly
from formc.language.by_parts import VALUE
from formc.language.dag import postorder
from formc.language.expression import Expr
from formc.language.forms import Equation, Form
from formc.language.measures import ds, dx
from formc.language.notation import latex_text, printable, with_where
from formc.language.regions import Region
from formc.language.scalars import ZERO, Scalar
from formc.language.terminals import Constant
from formc.language.written_parts import Share, written_by_parts
from formc.mesh import Mesh
from formc.mesh.tags import Tags
from formc.verification.complex_forms import real_system
from formc.verification.equations import Equations
from formc.verification.notation import Notation
from formc.verification.places import Place, members, places_of
from formc.verification.residual import Residual, Rows, as_form


def strong_form(
    form: Form | Equation, *, unknown: Function | None = None, t: Constant | None = None
) -> "StrongForm":
    """Integrate a form by parts, to find the PDE and natural boundary conditions that it solves.

    `form` is a bilinear form, a residual or an equation `a == L`. `unknown` is the Function that a
    residual is solved for, needed only if several could be. `t` is the Constant that `Dt`
    differentiates by, needed only if a coefficient inside `Dt` holds it.

    Print the result, or take SymPy equations from its `pde()` and `natural(tag)`.
    """
    if (form := as_form(form, "strong_form")).is_complex:
        form, unknown = real_system(form, unknown)
    residual = Residual(form, unknown, t, "strong_form")
    equations = Equations(residual, residual.terms)
    return StrongForm(equations, places_of(residual.mesh, equations.regions), Notation(residual))


def _has_fields(expr: Expr) -> bool:
    return any(part.op in ("field", "geometry") for part in postorder([expr]))


class StrongForm(ReadOnly):
    """The result of `strong_form`. Terms with the unknown stand on the left of each equation.

    The unknown is the SymPy function `u(x, y)`, or `u(x, y, t)` in a form with `Dt`; components
    are `u_0`, `u_1`, and the outward normal is `n_x`, `n_y`. Constants and Functions keep their
    names. Stabilisation, and integrals over interior facets and points, are only listed in print.
    """

    def __init__(self, equations: Equations, places: list[Place], notation: Notation) -> None:
        self._equations, self._places, self._notation = equations, places, notation
        self._records: dict[Place, list[Share] | None] = {}
        self._shown: list[Expr] = []

    def pde(self, tag: Tags = None) -> list[sympy.Eq]:
        """An equation for each component of the test function, in the cells with a tag."""
        return self._at(dx(tag).region)

    def natural(self, tag: Tags = None) -> list[sympy.Eq]:
        """What holds on the boundary facets with a tag, wherever no DirichletBC overrides it.

        There is an equation for each component of the test function, which may be 0 = 0. Those
        for its derivatives, as in a beam, follow.
        """
        return self._at(ds(tag).region)

    def _at(self, region: Region) -> list[sympy.Eq]:
        mesh, places = self._equations.residual.mesh, self._places
        places = [place for place in places if place.kind == region.kind]
        if region.tags and isinstance(mesh, Mesh):
            places = [p for p in places if np.isin(p.sides, members(mesh, region)).any()]
        elif region.tags:
            tags = set(region.tags)
            named = [p for p in places if any(tags & set(r.tags or ()) for r in p.regions)]
            places = named or places[:1]
        if len({tuple(self._rows(place)) for place in places}) != 1:
            raise FormError(
                f"No single set of equations holds for {region}. Give a tag that lies in one of "
                f"these places: {'; '.join(place.label for place in places) or 'there are none'}."
            )
        sides = (map(self._notation.public, self._sides(row)) for row in self._rows(places[0]))
        return [sympy.Eq(*pair, evaluate=False) for pair in sides]

    def _rows(self, place: Place) -> Rows:
        if place.kind == "cell":
            return self._equations.inside(place)
        traces = {VALUE: self._equations.zeros} | self._equations.natural(place)
        return [row for rows in traces.values() for row in rows]

    def _sides(self, row: Scalar) -> tuple[sympy.Expr, sympy.Expr]:
        load, operator = self._equations.residual.by_unknown(row)
        return self._notation.expression(operator), self._notation.expression(-load)

    def _lines(self, place: Place, latex: bool) -> tuple[list[str], list[str]]:
        """The equations at a place, and those for any names of their own that they use."""
        rows, notation = [f for f in self._rows(place) if f is not ZERO], self._notation
        if self._is_long and (written := self._written(place)):
            self._shown += written
            notation.printer(latex).reserve(written)
            return [f"{notation.printer(latex).text(expr)} = 0" for expr in written], []
        texts, where = notation.lines([side for row in rows for side in self._sides(row)], latex)
        return [f"{left} = {right}" for left, right in zip(texts[::2], texts[1::2])], where

    @cached_property
    def _is_long(self) -> bool:
        rows = (f for p in self._places if p.kind != "interior_facet" for f in self._rows(p))
        notation = self._notation
        return any(
            not notation.is_short(f) or notation.is_long(notation.expression(f)) for f in rows
        )

    def _written(self, place: Place) -> list[Expr]:
        """The equations in the terms of the form, as in -div(P), or none if they cannot be had."""
        inside, on_facets = (
            self._shares(place.beside[0] if place.beside else place),
            self._shares(place),
        )
        if not (inside and on_facets):
            return []
        if place.beside and any(_has_fields(facet.boundary) for facet in on_facets):
            return []
        pairs = zip(inside, on_facets)
        found = (
            cell.boundary + facet.inside if place.beside else cell.inside for cell, facet in pairs
        )
        return list(filter(_has_fields, found))

    def _shares(self, place: Place) -> list[Share] | None:
        if place not in self._records:
            equations = self._equations
            live = [i for i in equations.integrals if i.integrand.scalar is not ZERO]
            own = [i for i in live if place.lies_in(i.region)]
            # A term that was split into the PDE and its stabilisation still prints whole.
            is_split = {i.integrand.operands for i in own} & {
                i.integrand.operands for i in equations.stabilisation
            }
            self._records[place] = (
                None if is_split else written_by_parts(own, equations.residual.test)
            )
        return self._records[place]

    def _blocks(self, latex: bool) -> tuple[list[tuple[str, list[str]]], list[str]]:
        """Each heading with its lines, and the equations for the names of shared parts."""
        equations, printer, blocks = self._equations, self._notation.printer(latex), []
        self._shown = []
        for place in self._places:
            if place.kind != "interior_facet":
                lines, where = self._lines(place, latex)
                blocks.append(
                    (place.label, [*lines[:-1], *(with_where(f, where, latex) for f in lines[-1:])])
                )
        others = {
            "stabilised by": equations.stabilisation,
            "on interior facets": [i for i in equations.integrals if i.region.kind[0] == "i"],
            "at points": [i for i in equations.integrals if i.region.kind == "point"],
        }
        for heading, integrals in others.items():
            if integrals:
                blocks.append((heading, [Form(tuple(integrals), (), None).text(printer)]))
                self._shown += [integral.integrand for integral in integrals]
        return [block for block in blocks if block[1]], printer.where(self._shown)

    def __repr__(self) -> str:
        blocks, where = self._blocks(latex=False)
        texts = (
            f"{printable(h)}:\n" + textwrap.indent("\n".join(lines), "  ") for h, lines in blocks
        )
        return with_where("\n".join(texts), where, latex=False)

    def _repr_latex_(self) -> str:
        blocks, where = self._blocks(latex=True)
        rows = [
            f"& {line} && {latex_text(heading) * (i == 0)}"
            for heading, lines in blocks
            for i, line in enumerate(lines)
        ]
        text = r"\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}"
        return f"$${with_where(text, where, latex=True)}$$"
