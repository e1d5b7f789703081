"""Elements on boxes, as products of elements on the interval."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product
from math import inf, prod

import numpy as np

from formc.elements import monomials
from formc.elements.cell import Cell, Entity, Frame, interval
from formc.elements.element import Definition, Element, Mapping
from formc.elements.functionals import Functional, PointValue, Product
from formc.elements.rationals import Rationals

Lines = tuple[Element, ...]
"""One element on the interval for each axis."""


@dataclass(frozen=True)
class ProductDefinition:
    """A `Definition` by factors: reference component c is spanned by the products of `lines[c]`.

    `owner` is an entity that takes all dofs from those that would share them.
    `max_total` leaves out the products whose factors' numbers add up to more.
    """

    lines: list[Lines]
    complete_degree: int
    mapping: Mapping = "identity"
    smoothness: int = -1
    owner: Entity | None = None
    max_total: float = inf


class ProductElement(Element):
    """The products of functionals are dual to those of bases, so only intervals need an inversion.

    `grids[c][k, j, i]` is the dof whose component c is the product of functions i, j and k along
    X, Y and Z, or -1 if the element leaves that product out.
    """

    def __init__(self, family: str, cell: Cell, degree: int, product_of: ProductDefinition) -> None:
        self.lines = product_of.lines
        indices = [
            (c, index)
            for c, lines in enumerate(self.lines)
            for index in np.ndindex(*(line.size for line in lines))
            if sum(index) <= product_of.max_total
        ]
        self._indices = sorted(indices, key=lambda dof: self._place(*dof))
        functionals = [self._functional(*dof) for dof in self._indices]
        if product_of.owner is not None:
            functionals = [replace(f, entity=product_of.owner) for f in functionals]
        traits = product_of.complete_degree, product_of.mapping, product_of.smoothness
        super().__init__(family, cell, degree, Definition([], functionals, *traits))
        self.is_signed = bool(self.value_shape)

    @cached_property
    def polynomial_degree(self) -> int:
        return max(line.degree for lines in self.lines for line in lines)

    @cached_property
    def grids(self) -> list[np.ndarray]:
        grids = [np.full([line.size for line in lines[::-1]], -1) for lines in self.lines]
        for dof, (c, index) in enumerate(self._indices):
            grids[c][index[::-1]] = dof
        return grids

    def degree_of(self, order: int) -> int:
        # A derivative along one axis leaves the degree along the others as it is.
        total = max(sum(line.degree for line in lines) for lines in self.lines)
        return self.polynomial_degree if order <= total else -1

    def vanishes(self, component: int, derivative: tuple[int, ...]) -> bool:
        return any(
            derivative.count(a) > line.degree for a, line in enumerate(self.lines[component])
        )

    def tabulate(self, points: np.ndarray, derivative: tuple[int, ...] = ()) -> np.ndarray:
        X = points @ self.cell.vertices
        table = np.zeros((self.size, self.reference_size, len(points)))
        for c, lines in enumerate(self.lines):
            factors = [
                line.tabulate(interval.corner_weights(X[:, [a]]), (0,) * derivative.count(a))[:, 0]
                for a, line in enumerate(lines)
            ]
            dofs, indices = self.members(c)
            table[dofs, c] = prod(factor[index] for factor, index in zip(factors, indices))
        return table

    def members(self, component: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """The dofs that have a component, and for each axis the factor of each of them."""
        grid = self.grids[component]
        return grid[grid >= 0], np.nonzero(grid >= 0)[::-1]

    def seen_from(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        tangents = np.array(self.cell.tangents(frame), int).reshape(-1, self.cell.dim)
        axes = np.abs(tangents).argmax(1).tolist()
        keys, signs = [], []
        for dof in self.dofs_on(tuple(sorted(frame))):
            c, index = self._indices[dof]
            along, sign = [], self._direction(tangents)[c]
            for axis, tangent in zip(axes, tangents):
                line, i = self.lines[c][axis], index[axis]
                i, flip = _mirrored(line, i) if tangent[axis] < 0 else (i, 1)
                along.append(i)
                sign *= flip
            keys.append((axes.index(c) if self.value_shape and c in axes else 0, *along[::-1]))
            signs.append(sign)
        return np.array([sorted(keys).index(key) for key in keys], int), np.array(signs, int)

    def _direction(self, tangents: np.ndarray) -> np.ndarray:
        """For each component, whether it points as the frame's tangents or its normal do."""
        if self.mapping == "covariant":
            return tangents.sum(0)
        if self.mapping == "contravariant" and len(tangents) == self.cell.dim - 1:
            # The tangent turned left, as on triangles, or the cross product of the two.
            return np.cross(*tangents) if len(tangents) == 2 else tangents[0, ::-1] * (-1, 1)
        return np.ones(self.reference_size, int)

    def _coefficients(self, derivative: tuple[int, ...]) -> Rationals:
        degree, components = self.polynomial_degree, []
        for c, lines in enumerate(self.lines):
            factors = [_raised(line, derivative.count(a), degree) for a, line in enumerate(lines)]
            table = np.zeros((self.size, monomials.count(self.cell, degree)), dtype=object)
            products = reduce(np.kron, (factor.numerators for factor in factors[::-1]))
            table[self.members(c)[0]] = products[self.grids[c].ravel() >= 0]
            components.append(Rationals(table, prod(f.denominator for f in factors)))
        return Rationals.stack(components).transpose(1, 0, 2)

    def _entity(self, c: int, index: tuple[int, ...]) -> tuple[int, ...]:
        ends = (
            [end << axis for end in line.functionals[i].entity]
            for axis, (line, i) in enumerate(zip(self.lines[c], index))
        )
        return tuple(sorted(map(sum, product(*ends))))

    def _place(self, c: int, index: tuple[int, ...]) -> tuple[object, ...]:
        """Dofs are listed entity by entity, and within one the first axis runs fastest."""
        entity = self._entity(c, index)
        return len(entity), entity, c, index[::-1]

    def _functional(self, c: int, index: tuple[int, ...]) -> Functional:
        factors = tuple(line.functionals[i] for line, i in zip(self.lines[c], index))
        points = [f.point for f in factors if isinstance(f, PointValue)]
        if len(self.lines) == 1 and len(points) == len(factors):
            return PointValue(
                self._entity(c, index),
                tuple(prod(λ, start=Fraction(1)) for λ in product(*points[::-1])),
            )
        return Product(self._entity(c, index), c, len(self.lines), factors)


def _raised(line: Element, order: int, degree: int) -> Rationals:
    """[basis function, monomial] of a derivative, in the monomials of a higher degree."""
    if line.degree_of(order) < 0:
        return Rationals(np.zeros((line.size, degree + 1), dtype=object))
    table = line.coefficients((0,) * order)[:, 0]
    return table @ monomials.elevation(interval, line.degree_of(order), degree)


def _mirrored(line: Element, i: int) -> tuple[int, int]:
    """(j, s) such that basis function i at 1 - X is s times basis function j at X."""
    rows: Sequence[list[int]] = line.coefficients().numerators[:, 0].tolist()
    if (image := rows[i][::-1]) in rows:
        return rows.index(image), 1
    return rows.index([-n for n in image]), -1
