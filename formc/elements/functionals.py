"""Degrees of freedom: linear functionals on the polynomials of a reference cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import factorial, prod
from typing import TypeAlias

import numpy as np
from sympy.polys.rings import PolyElement

from formc.elements.cell import Entity
from formc.elements.monomials import Exponents, integral, times
from formc.elements.quadrature import quadrature_rule

Polynomial: TypeAlias = PolyElement
"""An element of a SymPy polynomial ring in the barycentric coordinates."""

Sample = tuple[tuple[float, ...], Sequence[float]]
"""A point by its corner weights, and the weight there of each component of a function."""


@dataclass(frozen=True)
class PointValue:
    """v ↦ v(point), for a point given by corner weights. Cells that share `entity` share it."""

    entity: Entity
    point: tuple[Fraction, ...]
    order = 0

    def of_monomial(self, m: Exponents, component: int) -> Fraction | int:
        if any(power and not x for x, power in zip(self.point, m)):
            return 0
        return prod(x**power for x, power in zip(self.point, m) if power)

    def samples(self, degree: int) -> list[Sample]:
        return [(tuple(map(float, self.point)), [1.0])]


@dataclass(frozen=True)
class Slope:
    """v ↦ v'(vertex), on the interval."""

    entity: Entity
    order = 1

    def of_monomial(self, m: Exponents, component: int) -> int:
        (here,) = self.entity
        inwards = (-m[here], 1, 0)[min(m[1 - here], 2)]
        return -inwards if here else inwards

    def samples(self, degree: int) -> list[Sample]:
        return [(tuple(float(k in self.entity) for k in range(2)), [0.0, 1.0])]


@dataclass(frozen=True)
class Derivative:
    """v ↦ the derivative of v at a point, once along each of some reference `directions`."""

    entity: Entity
    point: tuple[Fraction, ...]
    directions: tuple[tuple[int, ...], ...]

    @property
    def order(self) -> int:
        return len(self.directions)

    def of_monomial(self, m: Exponents, component: int) -> Fraction | int:
        if not self.directions:
            return PointValue(self.entity, self.point).of_monomial(m, component)
        first, rest = self.directions[0], Derivative(self.entity, self.point, self.directions[1:])
        return sum(
            step * m[k] * rest.of_monomial((*m[:k], m[k] - 1, *m[k + 1 :]), component)
            for k, step in enumerate((-sum(first), *first))
            if m[k]
        )

    def samples(self, degree: int) -> list[Sample]:
        """Only the point: the weights of the derivatives there depend on the cell."""
        return [(tuple(map(float, self.point)), [1.0])]


@dataclass(frozen=True)
class Moment:
    """v ↦ the mean of v · weight over `entity`, or `over` another that does not own it."""

    entity: Entity
    weight: tuple[Polynomial, ...]
    over: Entity = ()
    order = 0

    def of_monomial(self, m: Exponents, component: int) -> Fraction:
        total, entity = Fraction(0), self.over or self.entity
        for n, c in self.weight[component].items():
            product = times(m, n)
            on_entity = tuple(product[k] for k in entity)
            if sum(on_entity) == sum(product):
                total += int(c) * integral(on_entity)
        return total * factorial(len(entity) - 1)

    def samples(self, degree: int) -> list[Sample]:
        entity = self.over or self.entity
        dim = len(entity) - 1
        on_entity, weights = quadrature_rule(dim, degree)
        points = np.zeros((len(weights), self.weight[0].ring.ngens))
        points[:, entity] = on_entity
        values = np.zeros((len(weights), len(self.weight)))
        for component, polynomial in enumerate(self.weight):
            for m, c in polynomial.items():
                values[:, component] += int(c) * (points**m).prod(1)
        values *= weights[:, None] * factorial(dim)
        return list(zip(map(tuple, points.tolist()), values.tolist()))


@dataclass(frozen=True)
class Product:
    """One functional of the interval along each axis of a box, on one of `size` components."""

    entity: Entity
    component: int
    size: int
    factors: tuple["Functional", ...]
    order = 0

    def samples(self, degree: int) -> list[Sample]:
        samples: list[Sample] = []
        for terms in product(*(factor.samples(degree) for factor in self.factors[::-1])):
            weight = [0.0] * self.size
            weight[self.component] = prod(w for _, (w,) in terms)
            samples.append((tuple(map(prod, product(*(point for point, _ in terms)))), weight))
        return samples


Functional = PointValue | Slope | Derivative | Moment | Product
