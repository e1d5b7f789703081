"""The lines that map one cell, and the bases on it, from the reference cell."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from formc.elements import Chart, Element
from formc.elements.cell import Frame
from formc.elements.quadrature import cell_rule
from formc.errors import FormError
from formc.inspection.names import identifiers
from formc.inspection.textbook.module import Module
from formc.language.degree import measure_degree
from formc.language.scalars import Geometric


class Level(IntEnum):
    """How often a value changes: with the cell, the point, the test or the trial function."""

    CELL, POINT, TEST, TRIAL = range(4)


#: The names that the loops and the geometry use, with or without the suffix of a side.
_OWN = (
    "A J K X c i j n h R x detJ facet point weight weights corners position outward volume "
    "frames facet_area facet_scale orientation cell_normal projection mapped"
)


class Body:
    """The assignments of a function, by level. Each is made once, after those that it needs."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.lines: dict[Level, list[str]] = {level: [] for level in Level}
        self._levels: dict[str, Level] = {}
        self._names: dict[object, str] = {}
        self._taken = {name + side for name in _OWN.split() for side in ("", "_plus", "_minus")}

    def name(self, key: object, wish: str) -> str:
        """An identifier for one of the user's things, which nothing else has."""
        if key not in self._names:
            name = identifiers()(wish)
            while name in self._taken or self.module.is_taken(name):
                name += "_"
            self._taken.add(name)
            self.module.variables.add(name)
            self._names[key] = name
        return self._names[key]

    def let(self, name: str, text: str, level: Level, comment: str = "", before: str = "") -> str:
        if name not in self._levels:
            self._levels[name] = level
            self.lines[level] += [
                *before.splitlines(),
                f"{name} = {text}" + f"  # {comment}" * bool(comment),
            ]
        return name

    def next_loop(self) -> None:
        """Forget all that lives inside a loop over points."""
        self._levels = {name: level for name, level in self._levels.items() if not level}
        self.lines |= {level: [] for level in Level if level}


class CellMap:
    """The map x(X) of the cell on one side. Each method makes its lines and returns a name."""

    def __init__(self, body: Body, chart: Chart, suffix: str, facet: str, frames: Sequence[Frame]):
        self.body, self.module, self.chart, self.cell = body, body.module, chart, chart.cell
        self.suffix, self._facet, self._frames = suffix, facet, np.array(frames)
        self.level = Level.CELL if chart.is_affine else Level.POINT
        self.x, self.X = f"x{suffix}", f"X{suffix}"

    def _let(self, stem: str, text: str, comment: str = "", level: Level | None = None) -> str:
        return self.body.let(
            stem + self.suffix, text, self.level if level is None else level, comment
        )

    @property
    def corners(self) -> str:
        """The reference coordinates of the vertices of the facet."""
        comment = f"The vertices of each facet of the reference {self.cell}"
        table = self.module.table("FACETS", comment, self.cell.vertices[self._frames])
        return self._let("corners", f"{table}[{self._facet}]", level=Level.CELL)

    def _jacobian(self, X: str | None) -> str:
        """At a reference point, or for None that of the straight cell on the same vertices."""
        if X is None or self.chart.is_affine:
            ends = "1:" if self.cell.is_simplex and self.chart.degree == 1 else self.cell.axis_ends
            return f"({self.x}[{ends}] - {self.x}[0]).T"
        return f"{self.x}.T @ {self.module.basis(self.chart.element, 1)}({X})"

    def _inverse(self, J: str) -> str:
        return (
            f"np.linalg.solve({J}.T @ {J}, {J}.T)"
            if self.chart.is_embedded
            else f"np.linalg.inv({J})"
        )

    def _determinant(self, J: str) -> str:
        return (
            f"np.sqrt(np.linalg.det({J}.T @ {J}))"
            if self.chart.is_embedded
            else f"np.linalg.det({J})"
        )

    @property
    def J(self) -> str:
        return self._let("J", self._jacobian(self.X), "the Jacobian: J[i, a] = ∂x_i/∂X_a")

    @property
    def K(self) -> str:
        return self._let("K", self._inverse(self.J), "K[a, i] = ∂X_a/∂x_i")

    @property
    def detJ(self) -> str:
        return self._let("detJ", self._determinant(self.J))

    @property
    def signed_det(self) -> str:
        return f"(orientation{self.suffix} * {self.detJ})" if self.chart.is_embedded else self.detJ

    @property
    def _direction(self) -> str:
        comment = f"The outward direction at each facet of the reference {self.cell}"
        rows = np.array([self.cell.outward(tuple(frame)) for frame in self._frames.tolist()])
        return f"{self.module.table('OUTWARD', comment, rows)}[{self._facet}]"

    @property
    def outward(self) -> str:
        return self._let("outward", f"{self._direction} @ {self.K}")

    @property
    def facet_scale(self) -> str:
        text = f"abs({self.detJ}) * np.linalg.norm({self.outward})"
        return self._let("facet_scale", text, "Nanson's formula")

    def quantity(self, wanted: Geometric) -> tuple[str, tuple[int, ...], Level]:
        """The array that holds a geometric terminal, its own shape, and its level."""
        name, dim, x = wanted.name, self.chart.geometric_dimension, self.x
        if name == "x":
            text = f"{self.module.basis(self.chart.element, 0)}({self.X}) @ {x}"
            if self.chart.is_affine:
                text = f"{x}[0] + {self.J} @ {self.X}"
            return self._let("position", text, level=Level.POINT), (dim,), Level.POINT
        if name in ("normal", "cell_normal", "projection"):
            stem, shape = {"normal": "n"}.get(name, name), (dim,) * (1 + (name == "projection"))
            order, text = len(wanted.derivative), self._unit_quantity(name)
            if order and self.chart.is_affine:
                return (
                    self._let(f"grad{order}_{stem}", f"np.zeros({shape + (dim,) * order})"),
                    shape,
                    self.level,
                )
            if order:
                return self._gradient(f"grad_{stem}{self.suffix}", text, order), shape, self.level
            return self._let(stem, text), shape, self.level
        stem = {"diameter": "h", "circumradius": "R"}.get(name, name)
        return self._let(stem, self._size(name), level=Level.CELL), (), Level.CELL

    def _unit_quantity(self, name: str) -> str:
        if name == "normal":
            return f"{self.outward} / np.sqrt({self.outward} @ {self.outward})"
        if name == "projection":
            return f"{self.J} @ {self.K}"
        J = self.J
        across = f"np.array([{J}[1, 0], -{J}[0, 0]])" if self.cell.dim == 1 else f"np.cross(*{J}.T)"
        return f"{across} / {self.signed_det}"

    def _size(self, name: str) -> str:
        vertices = self.x + f"[:{self.cell.num_vertices}]" * (self.chart.degree > 1)
        if name == "diameter":
            return f"max(np.linalg.norm(a - b) for a in {vertices} for b in {vertices})"
        if name == "circumradius":
            J = self._jacobian(None)
            return f"np.linalg.norm(np.sum({J} ** 2, axis=0) @ {self._inverse(J)}) / 2"
        on_facet = name == "facet_area"
        entity = self.cell.facet if on_facet else self.cell
        if self.chart.is_affine:
            scale = self.facet_scale if on_facet else f"abs({self.detJ})"
            return f"{scale} / {entity.inverse_volume}"
        rule = self.rule(on_facet, measure_degree(self.chart, on_facet))
        scale = f"abs({self._determinant('J')})"
        if on_facet:
            scale += f" * np.linalg.norm({self._direction} @ {self._inverse('J')})"
        J = self._jacobian(f"X @ {self.corners}" if on_facet else "X")
        return f"sum(weight * {scale} for X, weight in {rule} for J in [{J}])"

    def rule(self, on_facet: bool, degree: int | None) -> str:
        """Points and weights, for None at the vertices. On a facet, a point weights its corners."""
        entity = self.cell.facet if on_facet else self.cell
        count = entity.num_vertices
        points, weights = np.eye(count), np.full(count, 1 / (count * entity.inverse_volume))
        if degree is not None:
            points, weights = cell_rule(entity, degree)
        title = "The vertex rule" if degree is None else f"A rule of degree {degree}"
        comment = f"{title} on the reference {entity}" + ", as weights of its vertices" * on_facet
        rows = points if on_facet else points @ entity.vertices
        pairs = "".join(
            f"    (np.array({p}), {w}),\n" for p, w in zip(rows.tolist(), weights.tolist())
        )
        return self.module.define("RULE", f"# {comment}: (point, weight)\nNAME = [\n{pairs}]")

    def basis(self, element: Element, order: int) -> str:
        """The basis on this cell, or its derivatives: [function, any component, axis, ...]."""
        title = f"{element.name}{element.degree}{self.suffix}"
        name = self.body.name((element, order, self.suffix), f"{prefix(order)}phi_{title}")
        is_plain = element.mapping == "identity"
        if order > is_plain and not self.chart.is_affine:
            return self._gradient(name, self._mapped(element, int(is_plain)), order - is_plain)
        note = {
            "contravariant": "the contravariant Piola map",
            "covariant": "the covariant Piola map",
        }
        comment = "the chain rule" if order == 1 else "" if order else note.get(element.mapping, "")
        return self.body.let(name, self._mapped(element, order), Level.POINT, comment)

    def _mapped(self, element: Element, order: int) -> str:
        """The basis or its derivatives, as far as J can be taken to be constant."""
        text = f"{self.module.basis(element, order)}({self.X})"
        if order == 1:
            text += f" @ {self.K}"
        elif order:
            old, new = "abcdefgh"[:order], "ijklmnop"[:order]
            factors = ",".join(map("".join, zip(old, new)))
            text = f'np.einsum("...{old},{factors}->...{new}", {text}{f", {self.K}" * order})'
        match element.mapping:
            case "identity":
                return self._on_facet(element, text, order) if element.on_facets else text
            case "plate":
                return f"np.tensordot({self._to_reference(element)}.T, {text}, 1)"
            case "contravariant":
                return (
                    f"{self.J} @ {text} / {self.signed_det}"
                    if order == 1
                    else self._piola(text, f"{self.J}.T / {self.signed_det}", order)
                )
            case "covariant":
                return f"{self.K}.T @ {text}" if order == 1 else self._piola(text, self.K, order)
            case "hermite":
                scales = [
                    self._slope_scale(f.entity[0]) if f.order else "1" for f in element.functionals
                ]
                return f'np.einsum("n,n...->n...", [{", ".join(scales)}], {text})'
        raise FormError(f'There is no textbook code for {element}. Use source("numpy").')

    def _on_facet(self, element: Element, text: str, order: int) -> str:
        """A function on facets has a tangential gradient, and a trace counts on one facet alone."""
        if order:
            n = self.quantity(Geometric("normal"))[0]
            text += f" @ (np.eye(len({n})) - np.outer({n}, {n}))"
        if not element.is_trace:
            return text
        rows = np.array([element.counts_on(tuple(frame)) for frame in self._frames.tolist()], int)
        table = self.module.table("ON_FACET", "Which functions belong to each facet", rows)
        return f'np.einsum("n,n...->n...", {table}[{self._facet}], {text})'

    def _to_reference(self, element: Element) -> str:
        """The inverse of the matrix of this cell's dofs, applied to the reference basis."""
        rows, K = [], self.K
        for f, X in zip(
            element.functionals,
            element.interpolation[1][:, 0] @ element.interpolation[0] @ self.cell.vertices,
        ):
            text = f"{self.module.basis(element, f.order)}({X.tolist()})"
            if len(f.entity) == 2:
                edge = f"({self.x}[{f.entity[1]}] - {self.x}[{f.entity[0]}])"
                text += f" @ {K} @ ({edge}[::-1] * (1, -1)) / np.linalg.norm{edge}"
            else:
                for d in getattr(f, "directions", ()):
                    text += f" @ ({K} @ frames{self.suffix}[{f.entity[0]}, {d.index(1)}])"
            rows.append(f"    {text},\n")
        V, dofs = (
            self.body.name((element, self.suffix, k), f"{k}_{element.name}{self.suffix}")
            for k in ("V", "dofs")
        )
        before = f"{dofs} = [  # of the reference basis, on this cell\n{''.join(rows)}]"
        return self.body.let(V, f"np.linalg.inv({dofs})", Level.CELL, before=before)

    def _piola(self, text: str, matrix: str, order: int) -> str:
        return f'np.einsum("nc...,cd->nd...", {text}, {matrix})' if order else f"{text} @ {matrix}"

    def _slope_scale(self, vertex: int) -> str:
        """A slope is by arc length, so its basis function scales with the cell at that vertex."""
        if self.chart.is_affine:
            return self.signed_det
        size = self._determinant(f"({self._jacobian(f'[{vertex}]')})")
        text = f"orientation{self.suffix} * " * self.chart.is_embedded + size
        return self.body.let(
            self.body.name((vertex, self.suffix), f"length_{vertex}{self.suffix}"), text, Level.CELL
        )

    def _gradient(self, name: str, text: str, order: int) -> str:
        """The gradient of a formula in J, K and det J on a cell where those vary."""
        if order > 1:
            raise FormError(
                "Textbook code takes one derivative of the Jacobian of a curved cell, and this "
                'form needs more. Use source("numpy").'
            )
        own = {self.J: self._jacobian(self.X), self.K: self._inverse(self.J)}
        own[self.detJ] = self._determinant(self.J)
        if f"outward{self.suffix}" in text:
            own[self.outward] = f"{self._direction} @ {self.K}"
        lines = "".join(f"{left} = {right}\n" for left, right in own.items()) + f"return {text}"
        before = f"def mapped({self.X}):\n{textwrap.indent(lines, '    ')}"
        gradient = f"{self.module.helper('reference_gradient')}(mapped, {self.X}) @ {self.K}"
        return self.body.let(name, gradient, Level.POINT, "J varies too", before)


def prefix(order: int) -> str:
    return ("", "grad_", "hess_")[order] if order < 3 else f"grad{order}_"
