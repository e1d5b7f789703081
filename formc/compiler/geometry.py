"""The map from the reference cell to a real one. Only this file knows that it is affine."""

from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, wraps
from itertools import product
from math import factorial, prod
from typing import Any, NamedTuple

import numpy as np

from formc.codegen.contract import contract
from formc.codegen.graph import Graph
from formc.codegen.ir import Input, Section, Table, Value
from formc.elements import Cell, Element
from formc.language.algebra import cofactors, determinant
from formc.language.scalars import Jet


class ReferenceJet(NamedTuple):
    """A derivative, along reference axes, of one reference component of an element's basis."""

    element: Element
    component: int
    derivative: tuple[int, ...]

    @property
    def degree(self) -> int:
        return self.element.degree_of(len(self.derivative))


def _quantity(method: Callable[[Any], Any]) -> Any:
    """Computed once, in the kernel's geometry section."""

    @wraps(method)
    def compute(self: Any) -> Any:
        with self.graph.within(Section.GEOMETRY):
            return method(self)

    return cached_property(compute)


class Geometry:
    """The quantities of the cell on one side of an entity, from its vertices."""

    def __init__(self, graph: Graph, cell: Cell, vertices: Input, side: int, suffix: str) -> None:
        self.graph, self.cell, self.side, self.suffix = graph, cell, side, suffix
        self.vertices = graph.entries(vertices)
        # Built first, so that whatever equals these is computed from differences of vertices.
        self.J = self._jacobian

    def _named(self, name: str, values: Any) -> Any:
        for index, value in np.ndenumerate(np.asarray(values)):
            value.named(f"{name}{''.join(map(str, index))}{self.suffix}")
        return values

    @_quantity
    def _jacobian(self) -> np.ndarray:
        return self._named("J", (self.vertices[1:] - self.vertices[0]).T)

    @_quantity
    def det(self) -> Value:
        """Negative for a cell whose vertices, in the order of their numbers, turn clockwise."""
        return self._named("detJ", determinant(self.J))

    @_quantity
    def inverse_det(self) -> Value:
        return self._named("inv_detJ", self.graph.invert(self.det))

    @_quantity
    def K(self) -> np.ndarray:
        """The inverse of the Jacobian: K[a, i] = ∂X_a/∂x_i."""
        return self._named("K", cofactors(self.J).T * self.inverse_det)

    @_quantity
    def cell_scale(self) -> Value:
        return self._named("abs_detJ", self.graph.call("abs", self.det))

    @_quantity
    def volume(self) -> Value:
        return self._named("volume", self.cell_scale * Fraction(1, factorial(self.cell.dim)))

    @_quantity
    def diameter(self) -> Value:
        edges = [self.vertices[j] - self.vertices[i] for i, j in self.cell.entities(1)]
        longest = edges[0] @ edges[0]
        for edge in edges[1:]:
            longest = self.graph.call("max", longest, edge @ edge)
        return self._named("h", self.graph.call("sqrt", longest))

    @_quantity
    def circumradius(self) -> Value:
        centre = self.K.T @ (self.J * self.J).sum(0) * Fraction(1, 2)
        return self._named("R", self.graph.call("sqrt", centre @ centre))

    @_quantity
    def _outward(self) -> np.ndarray:
        """Minus the gradient of the barycentric coordinate that vanishes on the facet."""
        cell = self.cell
        reference = -np.array(
            [[cell.gradient(cell.opposite(f))] for f in cell.facets], dtype=object
        )
        table = Table(reference, 1, "Outward directions of the reference facets", self.side)
        return np.array([contract(self.graph, table, column, "outward")[0] for column in self.K.T])

    @_quantity
    def _inverse_height(self) -> Value:
        return self.graph.call("sqrt", self._outward @ self._outward)

    @_quantity
    def normal(self) -> np.ndarray:
        return self._named("n", self._outward * self.graph.invert(self._inverse_height))

    @_quantity
    def facet_scale(self) -> Value:
        """The facet's measure over that of the reference simplex of its dimension."""
        if self.cell.dim == 1:
            return self.graph.one
        return self._named("facet_scale", self.cell_scale * self._inverse_height)

    @_quantity
    def facet_area(self) -> Value:
        return self.facet_scale * Fraction(1, factorial(self.cell.dim - 1))

    def push_forward(self, element: Element) -> np.ndarray:
        """The matrix from an element's reference components to its physical ones."""
        with self.graph.within(Section.GEOMETRY):
            match element.mapping:
                case "contravariant":
                    return self.J * self.inverse_det
                case "covariant":
                    return self.K.T
                case "hermite":
                    return np.array([[self.graph.one, self.J[0, 0]]])
        return np.array([[self.graph.one]])

    def pull_back(self, element: Element) -> np.ndarray:
        """The matrix from physical components, and then slopes, to what the functionals take."""
        match element.mapping:
            case "contravariant":
                return cofactors(self.J).T
            case "covariant":
                return self.J.T
        size = element.interpolation[1].shape[1]
        return np.eye(size, dtype=object) * np.array(self.graph.one)

    def expand(self, jet: Jet) -> tuple[int, dict[ReferenceJet, Value]]:
        """Which copy of the element a physical jet belongs to, and the jet in reference jets."""
        element = jet.element
        copy, component = divmod(jet.component, element.value_size)
        weights: dict[ReferenceJet, Value] = defaultdict(lambda: self.graph.zero)
        for c, weight in enumerate(self.push_forward(element)[component]):
            for axes in product(range(self.cell.dim), repeat=len(jet.derivative)):
                chain = (self.K[a, i] for a, i in zip(axes, jet.derivative))
                weights[ReferenceJet(element, c, tuple(sorted(axes)))] += prod(chain, start=weight)
        return copy, dict(weights)
