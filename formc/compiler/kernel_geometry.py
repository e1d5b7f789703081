"""The geometry of a cell as values of a kernel, which gathers coordinates like any Function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, wraps
from typing import TypeVar

import numpy as np

from formc.codegen.contract import contract
from formc.codegen.ir import Section, Table, Value
from formc.compiler.context import Context, suffix
from formc.compiler.geometry import Geometry, Number, ReferenceJet
from formc.compiler.plates import to_reference
from formc.elements import Element
from formc.elements.quadrature import cell_rule
from formc.language.algebra import cofactors, determinant
from formc.language.degree import measure_degree

G = TypeVar("G", bound="KernelGeometry")
Combine = Callable[[ReferenceJet, np.ndarray, int, str], Value]
"""Σ dofs[i] × (the jet of basis function i), from the jet, the dofs, their side and a name."""


def _quantity(method: Callable[[G], Number]) -> Number:
    """Computed once, and as early in the kernel as its operands allow."""

    @wraps(method)
    def compute(self: G) -> Number:
        with self.graph.within(Section.GEOMETRY):
            return method(self)

    return cached_property(compute)


class KernelGeometry(Geometry):
    """The affine cell that a cell's vertices span."""

    def __init__(self, context: Context, side: int) -> None:
        self.context, self.graph, self.side = context, context.graph, side
        self.chart = context.task.charts[side]
        self.zero, self.one = self.graph.zero, self.graph.one
        self.nodes = self.graph.entries(context.inputs["vertices", 0, side])
        self.vertices = self.nodes[: self.chart.cell.num_vertices]
        with self.graph.within(Section.GEOMETRY):
            self.J = self.named("J", self._jacobian())

    def _jacobian(self) -> np.ndarray:
        return (self.vertices[self.chart.cell.axis_ends] - self.vertices[0]).T

    def call(self, op: str, *operands: Value) -> Value:
        return (
            self.graph.invert(*operands) if op == "reciprocal" else self.graph.call(op, *operands)
        )

    def named(self, name: str, values: Number) -> Number:
        for index, value in np.ndenumerate(np.asarray(values)):
            value.named(f"{name}{''.join(map(str, index))}{suffix(self.context.task, self.side)}")
        return values

    def push_forward(self, element: Element) -> np.ndarray:
        with self.graph.within(Section.GEOMETRY):
            return super().push_forward(element)

    @property
    def frames(self) -> np.ndarray:
        return self.graph.entries(self.context.inputs["frames", 0, self.side]).reshape(3, 2, 2)

    def to_reference(self, element: Element) -> np.ndarray:
        """The matrix from the real dofs of a plate element to its reference dofs."""
        with self.graph.within(Section.GEOMETRY):
            return self.context.once((self, element), lambda: to_reference(self, element))

    @_quantity
    def _gram(self) -> Value:
        """det JᵀJ as a sum of squares, which cannot cancel on a thin cell."""
        vector = self.J[:, 0] if self.chart.cell.dim == 1 else self.across
        return vector @ vector

    @property
    def _orientation(self) -> Value:
        return self.graph.entry(self.context.inputs["orientation", 0, self.side], (0, 0))

    @_quantity
    def det(self) -> Value:
        """Negative for a cell whose vertices, in the order of their numbers, turn clockwise."""
        if self.chart.is_embedded:
            return self.named("detJ", self._orientation * self.cell_scale)
        return self.named("detJ", determinant(self.J))

    @_quantity
    def inverse_det(self) -> Value:
        return self.named("inv_detJ", self.graph.invert(self.det))

    @_quantity
    def K(self) -> np.ndarray:
        if self.chart.is_embedded:
            adjugate = cofactors(self.J.T @ self.J)
            return self.named("K", adjugate @ self.J.T * self.graph.invert(self._gram))
        return self.named("K", cofactors(self.J).T * self.inverse_det)

    @_quantity
    def cell_scale(self) -> Value:
        if self.chart.is_embedded:
            return self.named("abs_detJ", self.call("sqrt", self._gram))
        return self.named("abs_detJ", self.call("abs", self.det))

    @_quantity
    def cell_normal(self) -> np.ndarray:
        return self.named("cell_normal", self.across * self.inverse_det)

    @_quantity
    def _outward(self) -> np.ndarray:
        """The gradient of the reference coordinate that grows towards and across the facet."""
        context, cell = self.context, self.chart.cell

        def reference() -> np.ndarray:
            rows = [cell.outward(frame) for frame in context.task.frames(self.side)]
            label = "Outward directions of the reference facets"
            table = Table(np.array(rows, dtype=object)[..., None], 1, label, self.side)
            return contract(self.graph, table, [self.one], "outward")

        return context.once(("outward", self.side), reference) @ self.K

    @_quantity
    def _inverse_height(self) -> Value:
        return self.call("sqrt", self._outward @ self._outward)

    @_quantity
    def normal(self) -> np.ndarray:
        return self.named("n", self._outward * self.graph.invert(self._inverse_height))

    @_quantity
    def facet_scale(self) -> Value:
        """By Nanson's formula."""
        if self.chart.cell.dim == 1:
            return self.one
        return self.named("facet_scale", self.cell_scale * self._inverse_height)

    @_quantity
    def volume(self) -> Value:
        return self.named("volume", self.cell_scale * Fraction(1, self.chart.cell.inverse_volume))

    @_quantity
    def facet_area(self) -> Value:
        return self.facet_scale * Fraction(1, self.chart.cell.facet.inverse_volume)

    @property
    def slope_scales(self) -> Sequence[Value]:
        return [self.det]


class CurvedGeometry(KernelGeometry):
    """A cell whose Jacobian varies, at the points where `combine` evaluates the coordinates."""

    def __init__(self, context: Context, side: int, combine: Combine) -> None:
        self._combine = combine
        self._jets: dict[tuple[int, tuple[int, ...]], Value] = {}
        self._meanings: dict[Value, tuple[int, int, tuple[int, ...]]] = {}
        self._derivatives: dict[tuple[Value, int], Value] = {}
        super().__init__(context, side)

    def _jacobian(self) -> np.ndarray:
        shape = self.chart.geometric_dimension, self.chart.cell.dim
        return np.array([self._jet(i, (a,)) for i, a in np.ndindex(shape)]).reshape(shape)

    def _jet(self, i: int, derivative: tuple[int, ...]) -> Value:
        """A derivative of x_i along reference axes."""
        jet = ReferenceJet(self.chart.element, 0, tuple(sorted(derivative)))
        if jet.vanishes:
            return self.zero
        if (i, jet.derivative) not in self._jets:
            # Measured from a vertex, a small cell far from the origin keeps its digits.
            offsets = self.nodes[:, i] - self.nodes[0, i]
            name = f"dx{i}_d{''.join('XYZ'[a] for a in jet.derivative)}"
            value = self._jets[i, jet.derivative] = self._combine(jet, offsets, self.side, name)
            self._meanings |= {value: (1, i, jet.derivative), -value: (-1, i, jet.derivative)}
        return self._jets[i, jet.derivative]

    def derivative(self, value: Value, axis: int) -> Value:
        if (value, axis) not in self._derivatives:
            self._derivatives[value, axis] = self._differentiate(value, axis)
        return self._derivatives[value, axis]

    def _differentiate(self, f: Value, axis: int) -> Value:
        """The chain rule, down to the derivatives of x. Other leaves are constant on the cell."""
        if f in self._meanings:
            sign, i, derivative = self._meanings[f]
            return self._jet(i, (*derivative, axis)) * sign
        if f.op in ("number", "entry"):
            return self.zero
        a, b = f.operands[0], f.operands[-1]
        da, db = self.derivative(a, axis), self.derivative(b, axis)
        rules: dict[str, Callable[[], Value]] = {
            "neg": lambda: -da,
            "add": lambda: da + db,
            "sub": lambda: da - db,
            "mul": lambda: da * b + a * db,
            "reciprocal": lambda: -(f * f * da),
            "sqrt": lambda: f * self.graph.invert(a) * da * Fraction(1, 2),
            "abs": lambda: f * self.graph.invert(a) * da,
        }
        return self.zero if da is db is self.zero else rules[f.op]()

    def _at(self, points: np.ndarray, label: str) -> list[CurvedGeometry]:
        """The geometry at each of some fixed points, for what must be known before any loop."""
        context, graph = self.context, self.graph

        def combine(q: int) -> Combine:
            def at_point(jet: ReferenceJet, dofs: np.ndarray, side: int, name: str) -> Value:
                def at_all() -> np.ndarray:
                    values = context.tabulate(jet, points, side).transpose(0, 2, 1)
                    table = context.table(values, f"The coordinates' basis at the {label}", side)
                    operand = graph.stack(dofs, "dofs")
                    return graph.entries(graph.einsum("qk,k->q", table, operand, name=name))

                return context.once((label, side, name), at_all)[q]

            return at_point

        def make() -> list[CurvedGeometry]:
            return [CurvedGeometry(context, self.side, combine(q)) for q in range(len(points))]

        return context.once((label, self.side), make)

    def _measure(self, on_facet: bool) -> Value:
        cell = self.chart.cell.facet if on_facet else self.chart.cell
        points, weights = cell_rule(cell, measure_degree(self.chart, on_facet))
        cells = self._at(points, f"points that measure the {'facet' if on_facet else 'cell'}")
        scales = (at.facet_scale if on_facet else at.cell_scale for at in cells)
        return sum((scale * Fraction(w) for scale, w in zip(scales, weights)), self.zero)

    @_quantity
    def volume(self) -> Value:
        return self.named("volume", self._measure(on_facet=False))

    @_quantity
    def facet_area(self) -> Value:
        return self._measure(on_facet=True)

    @_quantity
    def circumradius(self) -> Value:
        return KernelGeometry(self.context, self.side).circumradius

    @property
    def slope_scales(self) -> Sequence[Value]:
        return [end.det for end in self._at(np.eye(2), "vertices")]
