"""A finite element as a Ciarlet triple, and its basis by exact inversion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Literal

import numpy as np
import sympy
from sympy import QQ
from sympy.polys.matrices import DomainMatrix

from formc.elements import monomials
from formc.elements.functionals import Functional, PointValue, Polynomial
from formc.elements.rationals import Rationals
from formc.elements.simplex import Cell, Entity

Mapping = Literal["identity", "contravariant", "covariant", "hermite"]


@dataclass(frozen=True)
class Definition:
    """A polynomial space, functionals that determine its members, and the map to a real cell.

    `smoothness` counts the derivatives that are continuous across facets: 0 if only the value
    is, -1 if not even that. `complete_degree` is that of the largest P_k inside the space.
    """

    space: list[tuple[Polynomial, ...]]
    functionals: list[Functional]
    complete_degree: int
    mapping: Mapping = "identity"
    smoothness: int = -1


class Element:
    """One member of a family on one reference cell. `create_element` makes each just once."""

    def __init__(self, family: str, cell: Cell, degree: int, definition: Definition) -> None:
        self.family, self.cell, self.degree = family, cell, degree
        self.functionals = definition.functionals
        self.mapping = definition.mapping
        self.smoothness = definition.smoothness
        self.complete_degree = definition.complete_degree
        self._space = definition.space
        self._derivatives: dict[tuple[int, ...], Rationals] = {}
        self.size = len(self.functionals)
        self.polynomial_degree = max(sum(m) for v in self._space for p in v for m in p)
        self.value_shape = (cell.dim,) if self.mapping.endswith("variant") else ()
        self.value_size = prod(self.value_shape)
        self.is_nodal = all(isinstance(f, PointValue) for f in self.functionals)
        self.is_global = not self.functionals[0].entity

    def __repr__(self) -> str:
        return f"{self.family}{self.degree} on a {self.cell}".replace("a interval", "an interval")

    def dofs_on(self, entity: Entity) -> list[int]:
        """The local dofs that belong to an entity itself."""
        return [i for i, functional in enumerate(self.functionals) if functional.entity == entity]

    def closure(self, entity: Entity) -> list[int]:
        """The local dofs that belong to an entity or to its boundary."""
        return [
            i for i, f in enumerate(self.functionals) if f.entity and set(f.entity) <= set(entity)
        ]

    def coefficients(self, derivative: tuple[int, ...] = ()) -> Rationals:
        """[basis function, reference component, monomial] of a derivative along the given axes.

        Slope dofs scale differently from value dofs under a change of cell, so the basis
        functions of each kind get a reference component of their own.
        """
        if derivative not in self._derivatives:
            if derivative:
                lower = self.coefficients(derivative[:-1])
                degree = self.polynomial_degree - len(derivative) + 1
                table = monomials.differentiate(lower, self.cell.dim, degree, derivative[-1])
            else:
                orders = np.array([functional.order for functional in self.functionals])
                kinds = (orders[:, None] == np.unique(orders)).astype(int).astype(object)
                split = kinds[:, :, None, None] * self._basis.numerators[:, None]
                table = Rationals(split, self._basis.denominator)
                table = table.reshape(self.size, -1, table.shape[-1])
            self._derivatives[derivative] = table
        return self._derivatives[derivative]

    def tabulate(self, points: np.ndarray, derivative: tuple[int, ...] = ()) -> np.ndarray:
        """[basis function, reference component, point] at barycentric points."""
        degree = self.polynomial_degree - len(derivative)
        if degree < 0:
            return np.zeros((*self.coefficients().shape[:2], len(points)))
        return monomials.evaluate(self.coefficients(derivative), degree, points)

    def basis(self) -> list[sympy.Expr | sympy.Matrix]:
        """The basis functions as SymPy expressions in the reference coordinates X, Y, Z."""
        ring, *X = sympy.ring(["X", "Y", "Z"][: self.cell.dim], QQ)
        barycentric = [1 - sum(X), *X]
        exponents = monomials.monomials(self.cell.dim, self.polynomial_degree)
        powers = np.empty(len(exponents), dtype=object)
        for i, m in enumerate(exponents):
            powers[i] = prod((x**k for x, k in zip(barycentric, m)), start=ring.one)
        functions = [
            [sympy.factor(ring(p).as_expr() / self._basis.denominator) for p in components]
            for components in self._basis.numerators @ powers
        ]
        return [sympy.Matrix(f) if self.value_shape else f[0] for f in functions]

    @cached_property
    def interpolation(self) -> tuple[np.ndarray, np.ndarray]:
        """The functionals as sums: barycentric points, and [dof, reference component, point]."""
        samples = [f.samples(2 * self.polynomial_degree + 4) for f in self.functionals]
        points = dict.fromkeys(point for terms in samples for point, _ in terms)
        position = {point: q for q, point in enumerate(points)}
        components = max(len(terms[0][1]) for terms in samples)
        weights = np.zeros((self.size, components, len(points)))
        for i, terms in enumerate(samples):
            for point, weight in terms:
                weights[i, : len(weight), position[point]] = weight
        return np.array(list(points)), weights

    @cached_property
    def _basis(self) -> Rationals:
        """The members of the space that are dual to the functionals."""
        degree = self.polynomial_degree
        exponents = monomials.monomials(self.cell.dim, degree)
        columns = [(m, c) for c in range(self.value_size) for m in exponents]
        members = [[_homogeneous(p, degree) for p in v] for v in self._space]
        span = _sparse([[v[c].get(m, 0) for m, c in columns] for v in members])
        dual = _sparse([[f.of_monomial(m, c) for m, c in columns] for f in self.functionals])
        reduced, pivots = (span * dual.transpose()).hstack(span).rref(method="GJ")
        assert pivots == tuple(range(self.size)), f"{self} is not unisolvent"
        basis = Rationals.of(reduced[:, self.size :].to_list())
        return basis.reshape(self.size, self.value_size, len(exponents))


def _homogeneous(polynomial: Polynomial, degree: int) -> Polynomial:
    ring = polynomial.ring
    one = sum(ring.gens)
    return sum((ring({m: c}) * one ** (degree - sum(m)) for m, c in polynomial.items()), ring.zero)


def _sparse(rows: list[list]) -> DomainMatrix:
    entries = {
        i: {j: QQ(int(q.numerator), int(q.denominator)) for j, q in enumerate(row) if q}
        for i, row in enumerate(rows)
    }
    return DomainMatrix(entries, (len(rows), len(rows[0])), QQ)
