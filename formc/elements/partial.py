"""Elements whose functions have values on only a part of the cell: its facets, or some points."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from formc.elements.cell import Cell, Frame
from formc.elements.element import Definition, Element
from formc.elements.functionals import Functional, PointValue
from formc.elements.quadrature import cell_rule
from formc.elements.rationals import Rationals
from formc.errors import FormError


class TraceElement(Element):
    """Polynomials on each facet, unrelated to those on the others.

    A basis function is one of a Lagrange element, which counts on its own facet alone.
    """

    is_trace = True

    def __init__(self, family: str, lagrange: Element) -> None:
        self._lagrange, self._rows = lagrange, list[int]()
        cell, functionals = lagrange.cell, list[Functional]()
        for facet in cell.facets:
            centre = tuple(Fraction(v in facet, len(facet)) for v in cell.interior)
            nodes = [
                (f.point, row)
                for row, f in enumerate(lagrange.functionals)
                if isinstance(f, PointValue) and row in lagrange.closure(facet)
            ]
            for point, row in sorted(nodes, reverse=True) or [(centre, 0)]:
                functionals.append(PointValue(facet, point))
                self._rows.append(row)
        degree = lagrange.degree
        super().__init__(family, cell, degree, Definition([], functionals, degree, smoothness=0))

    @cached_property
    def polynomial_degree(self) -> int:
        return self._lagrange.polynomial_degree

    def degree_of(self, order: int) -> int:
        return self._lagrange.degree_of(order)

    def vanishes(self, component: int, derivative: tuple[int, ...]) -> bool:
        return self._lagrange.vanishes(component, derivative)

    def counts_on(self, frame: Frame) -> np.ndarray:
        return np.array([set(f.entity) <= set(frame) for f in self.functionals])

    def seen_from(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        weights = self.nodes[np.ix_(self.dofs_on(tuple(sorted(frame))), frame)]
        return np.lexsort(-weights.T[::-1]).argsort(), np.ones(len(weights), int)

    def tabulate(self, points: np.ndarray, derivative: tuple[int, ...] = ()) -> np.ndarray:
        return self._lagrange.tabulate(points, derivative)[self._rows]

    def _coefficients(self, derivative: tuple[int, ...]) -> Rationals:
        return self._lagrange.coefficients(derivative)[self._rows]


class QuadratureElement(Element):
    """One value at each point of the rule of a degree, and none elsewhere."""

    is_sampled = True

    def __init__(self, family: str, cell: Cell, degree: int) -> None:
        points = cell_rule(cell, degree)[0].tolist()
        nodes: list[Functional] = [
            PointValue(cell.interior, tuple(map(Fraction, point))) for point in points
        ]
        super().__init__(family, cell, degree, Definition([], nodes, 0))

    @cached_property
    def polynomial_degree(self) -> int:
        """Above that of its rule, so that no term is thought to be integrated exactly."""
        return self.degree + 1

    def degree_of(self, order: int) -> int:
        return self.polynomial_degree

    def tabulate(self, points: np.ndarray, derivative: tuple[int, ...] = ()) -> np.ndarray:
        if derivative or not np.array_equal(points, self.nodes):
            raise self._has_no_basis()
        return np.eye(self.size)[:, None]

    def _coefficients(self, derivative: tuple[int, ...]) -> Rationals:
        raise self._has_no_basis()

    def _has_no_basis(self) -> FormError:
        return FormError(
            f"{self} has no basis functions, only values at the points of its rule. Use project "
            'to carry them into a space such as "DG".'
        )
