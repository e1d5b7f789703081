"""The PDE and the natural boundary conditions that a form solves."""

from typing import Any

import numpy as np
import sympy

from formc.errors import FormError
from formc.language.attributes import ReadOnly
from formc.language.by_parts import VALUE
from formc.language.forms import Form
from formc.language.measures import ds, dx
from formc.language.notation import Printer, latex_text, printable
from formc.language.regions import Region
from formc.language.scalars import ZERO, Scalar
from formc.language.terminals import Constant
from formc.mesh import Mesh
from formc.verification.equations import Equations
from formc.verification.notation import Notation
from formc.verification.places import Place, members, places_of
from formc.verification.residual import Residual, Rows


def strong_form(form: Any, *, unknown: Any = None, t: Constant | None = None) -> "StrongForm":
    """Integrate a form by parts, to find the PDE and natural boundary conditions that it solves.

    `form` is a bilinear form, a residual or an equation `a == L`. `unknown` is the Function that a
    residual is solved for, needed only if several could be. `t` is the Constant that `Dt`
    differentiates by, needed only if a coefficient inside `Dt` holds it.

    Print the result, or take SymPy equations from its `pde()` and `natural(tag)`.
    """
    residual = Residual(form, unknown, t, "strong_form")
    equations = Equations(residual, residual.terms)
    return StrongForm(equations, places_of(residual.mesh, equations.regions), Notation(residual))


class StrongForm(ReadOnly):
    """The result of `strong_form`. Terms with the unknown stand on the left of each equation.

    The unknown is the SymPy function `u(x, y)`, or `u(x, y, t)` in a form with `Dt`; components
    are `u_0`, `u_1`, and the outward normal is `n_x`, `n_y`. Constants and Functions keep their
    names. Stabilisation, and integrals over interior facets and points, are only listed in print.
    """

    def __init__(self, equations: Equations, places: list[Place], notation: Notation) -> None:
        self._equations, self._places, self._notation = equations, places, notation

    def pde(self, tag: Any = None) -> list[sympy.Eq]:
        """An equation for each component of the test function, in the cells with a tag."""
        return self._at(dx(tag).region)

    def natural(self, tag: Any = None) -> list[sympy.Eq]:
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

    def _sides(self, row: Scalar) -> tuple[Any, Any]:
        load, operator = self._equations.residual.by_unknown(row)
        return self._notation.expression(operator), self._notation.expression(-load)

    def _equation(self, row: Scalar, latex: bool) -> str:
        load, operator = self._equations.residual.by_unknown(row)
        return " = ".join(self._notation.line(side, latex) for side in (operator, -load))

    def _blocks(self, latex: bool) -> list[tuple[str, list[str]]]:
        """Each heading with its lines."""
        equations = self._equations
        blocks = [
            (place.label, [self._equation(f, latex) for f in self._rows(place) if f is not ZERO])
            for place in self._places
            if place.kind != "interior_facet"
        ]
        others = {
            "stabilised by": equations.stabilisation,
            "on interior facets": [i for i in equations.integrals if i.region.kind[0] == "i"],
            "at points": [i for i in equations.integrals if i.region.kind == "point"],
        }
        printer = Printer(latex)
        equations.residual.written.text(printer)
        for heading, integrals in others.items():
            if integrals:
                blocks.append((heading, [Form(tuple(integrals), (), None).text(printer)]))
        return [(heading, lines) for heading, lines in blocks if lines]

    def __repr__(self) -> str:
        return "\n".join(
            f"{printable(heading)}:" + "".join(f"\n  {line}" for line in lines)
            for heading, lines in self._blocks(latex=False)
        )

    def _repr_latex_(self) -> str:
        rows = [
            f"& {line} && {latex_text(heading) * (i == 0)}"
            for heading, lines in self._blocks(latex=True)
            for i, line in enumerate(lines)
        ]
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
