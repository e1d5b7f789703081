"""The map x(X) from the reference cell to a real one, and all that the other passes ask of it.

`Geometry` holds the mathematics, for any kind of number. `KernelGeometry` supplies the values of a
kernel, and inspection supplies SymPy's. An affine cell is the case where J does not depend on the
point, so that every derivative of J is zero.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from formc.elements import Chart, Element
from formc.language.algebra import cofactors, determinant
from formc.language.scalars import Geometric, Jet

Number = Any
"""A Value of a kernel, or a SymPy expression."""


class ReferenceJet(NamedTuple):
    """A derivative, along reference axes, of one reference component of an element's basis.

    If it is held `at` a point, it is a constant.
    """

    element: Element
    component: int
    derivative: tuple[int, ...]
    at: tuple[float, ...] = ()

    @property
    def degree(self) -> int:
        return 0 if self.at else self.element.degree_of(len(self.derivative))

    @property
    def vanishes(self) -> bool:
        return self.element.vanishes(self.component, self.derivative)

    def along(self, axis: int) -> "ReferenceJet":
        return self._replace(derivative=tuple(sorted((*self.derivative, axis))))


class Geometry(ABC):
    """The quantities of the cell on one side of an entity, at one point or at a set of points.

    J[i, a] = ∂x_i/∂X_a and K[a, i] = ∂X_a/∂x_i. On a curve or a surface K = (JᵀJ)⁻¹Jᵀ, so that
    derivatives are tangential, and det J is the signed ratio of measures.
    """

    chart: Chart
    zero: Number
    one: Number
    vertices: np.ndarray
    J: np.ndarray
    K: np.ndarray
    inverse_det: Number
    #: The measures of the cell and of the facet over those of their reference cells, at the point.
    cell_scale: Number
    facet_scale: Number
    volume: Number
    facet_area: Number
    normal: np.ndarray
    cell_normal: np.ndarray

    @abstractmethod
    def call(self, op: str, *operands: Number) -> Number:
        """An elementary function."""

    @abstractmethod
    def named(self, name: str, values: Number) -> Number:
        """The values, under a name for the reader."""

    def derivative(self, value: Number, axis: int) -> Number:
        """∂/∂X_axis of one of the quantities here, or of a function of them."""
        return self.zero

    @property
    @abstractmethod
    def slope_scales(self) -> Sequence[Number]:
        """The derivative of arc length by X, for each reference component that holds slopes."""

    @property
    def frames(self) -> np.ndarray:
        """[vertex, direction, axis]: along what the dofs of an Argyris element differentiate."""
        return np.array([[[self.one, self.zero], [self.zero, self.one]]] * 3)

    @property
    def across(self) -> np.ndarray:
        """Normal to a surface or a plane curve, and as long as `cell_scale`: the minors of J."""
        if self.chart.cell.dim == 1:
            return np.array([self.J[1, 0], -self.J[0, 0]])
        return np.array([determinant(self.J[[i - 2, i - 1]]) for i in range(3)])

    @cached_property
    def diameter(self) -> Number:
        chords = [b - a for a, b in combinations(self.vertices, 2)]
        longest = chords[0] @ chords[0]
        for chord in chords[1:]:
            longest = self.call("max", longest, chord @ chord)
        return self.named("h", self.call("sqrt", longest))

    @cached_property
    def circumradius(self) -> Number:
        centre = self.K.T @ (self.J * self.J).sum(0) * Fraction(1, 2)
        return self.named("R", self.call("sqrt", centre @ centre))

    def quantity(self, wanted: Geometric) -> Number:
        """Any geometric terminal but the position."""
        if wanted.name == "projection":
            i, j = divmod(wanted.component, self.chart.geometric_dimension)
            value = self.J[i] @ self.K[:, j]
        else:
            value = np.ravel(getattr(self, wanted.name))[wanted.component]
        for axis in wanted.derivative:
            value = self.partial(value, axis)
        return value

    def partial(self, value: Number, axis: int) -> Number:
        """The derivative along a physical axis."""
        terms = (K * self.derivative(value, a) for a, K in enumerate(self.K[:, axis]))
        return sum(terms, self.zero)

    def push_forward(self, element: Element) -> np.ndarray:
        """The matrix from an element's reference components to its physical ones."""
        match element.mapping:
            case "contravariant":
                return self.J * self.inverse_det
            case "covariant":
                return self.K.T
            case "hermite":
                return np.array([[self.one, *self.slope_scales]])
        return np.array([[self.one]])

    def pull_back(self, element: Element) -> np.ndarray:
        """The matrix from physical components, and then their gradient, to reference ones."""
        match element.mapping:
            case "contravariant" if self.chart.is_embedded:
                return self.K * self.call("reciprocal", self.inverse_det)
            case "contravariant":
                return cofactors(self.J).T
            case "covariant":
                return self.J.T
            case "hermite":
                tangent = self.J[:, 0] * self.inverse_det
                return np.array([[self.one] + [self.zero] * len(tangent), [self.zero, *tangent]])
        return np.array([[self.one]])

    def expand(self, jet: Jet) -> tuple[int, dict[ReferenceJet, Number]]:
        """Which copy of the element a physical jet belongs to, and the jet in reference jets.

        By the product rule, ∂(w φ)/∂x_i = Σ_a K[a, i] w ∂φ/∂X_a + (∂w/∂x_i) φ. The last term is
        what a curved cell adds to second derivatives, and to first ones under a Piola map.
        """
        element = jet.element
        copy, component = divmod(jet.component, element.value_size)
        row = self.push_forward(element)[component]
        weights = {ReferenceJet(element, c, ()): weight for c, weight in enumerate(row)}
        for axis in jet.derivative:
            derived: dict[ReferenceJet, Number] = defaultdict(lambda: self.zero)
            for reference, weight in weights.items():
                for a, K in enumerate(self.K[:, axis]):
                    derived[reference.along(a)] += weight * K
                if (extra := self.partial(weight, axis)) is not self.zero:
                    derived[reference] += extra
            weights = {key: weight for key, weight in derived.items() if not key.vanishes}
        return copy, weights
