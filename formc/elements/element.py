"""A finite element as a Ciarlet triple, and its basis by exact inversion."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property
from math import prod
from typing import Literal, Protocol

import numpy as np
import sympy
from sympy import QQ
from sympy.polys.matrices import DomainMatrix

from formc.elements import monomials
from formc.elements.cell import Cell, Entity, Frame
from formc.elements.functionals import Functional, PointValue, Polynomial, Product
from formc.elements.rationals import Rationals
from formc.errors import FormError

Mapping = Literal["identity", "contravariant", "covariant", "hermite", "plate"]


class Home(Protocol):
    """The part of a mesh that a field lives on, as far as an element knows it."""

    @property
    def kind(self) -> str: ...

    def __hash__(self) -> int: ...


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
    """One member of a family on one reference cell. `create_element` makes each just once.

    `family` is the same on every cell, as in "P". `name` is the custom on this one, as in "Q".
    """

    #: Whether a cell may need minus a basis function, to agree with its neighbour.
    is_signed = False
    #: What tells the element from another of the same name.
    note = ""
    #: Whether its functions have values on the facets only, or at quadrature points only.
    is_trace = is_sampled = False
    #: Where it has dofs, unless that is the whole mesh.
    on: Home | None = None

    def __init__(self, family: str, cell: Cell, degree: int, definition: Definition) -> None:
        self.family, self.cell, self.degree = family, cell, degree
        self.name = family
        self.functionals = definition.functionals
        self.mapping = definition.mapping
        self.smoothness = definition.smoothness
        self.complete_degree = definition.complete_degree
        self.space = definition.space
        self._twins: dict[tuple[int, bool], Element] = {}
        self._kinds = [f.order * (self.mapping == "hermite") for f in self.functionals]
        self._derivatives: dict[tuple[int, ...], Rationals] = {}
        self.size = len(self.functionals)
        self.value_shape = (cell.dim,) if self.mapping.endswith("variant") else ()
        self.value_size = self.reference_size = prod(self.value_shape)
        self.is_nodal = all(isinstance(f, PointValue) for f in self.functionals)
        self.is_global = not self.functionals[0].entity

    def __repr__(self) -> str:
        cell = f"a {self.cell}".replace("a interval", "an interval")
        return f"{self.name}{self.degree} on {cell}{self.note}"

    @cached_property
    def polynomial_degree(self) -> int:
        """The highest degree of a basis function; on a box, along any one axis."""
        return max(sum(m) for v in self.space for p in v for m in p)

    def degree_of(self, order: int) -> int:
        """The degree of the derivatives of an order, negative if they vanish."""
        return self.polynomial_degree - order

    def vanishes(self, component: int, derivative: tuple[int, ...]) -> bool:
        """Whether a derivative of a reference component is zero for lack of degree."""
        return self.degree_of(len(derivative)) < 0

    @property
    def on_facets(self) -> bool:
        """Whether it has no values inside cells."""
        return self.is_trace or self.on is not None and self.on.kind != "cell"

    @property
    def has_frames(self) -> bool:
        """Whether its dofs at a vertex differentiate along directions that the mesh chooses."""
        return self.mapping == "plate" and self.smoothness > 0

    def counts_on(self, frame: Frame) -> np.ndarray:
        """Which basis functions are not taken to be zero on an entity."""
        return np.ones(self.size, bool)

    def restricted(self, on: Home | None) -> Element:
        """This element of the whole mesh, with dofs `on` a part of it only."""
        return self if on is None else _restricted(self, on)

    def adapted(self, geometric_dimension: int, is_affine: bool) -> Element:
        """The element for cells in a space of more dimensions, or whose Jacobian varies.

        Its vectors have a component for each coordinate of that space. And where the slope at each
        vertex scales in its own way, it gets a reference component of its own.
        """
        if self.mapping == "plate" and (geometric_dimension != 2 or not is_affine):
            raise FormError(
                f"{self.family} elements need straight triangles in the plane. Straighten the mesh "
                'with mesh.curved(1), or use "P" elements with an interior penalty.'
            )
        size = geometric_dimension if self.value_shape else 1
        separate = any(self._kinds) and not is_affine
        if size == self.value_size and not separate:
            return self
        twin = copy(self)
        twin.note += " that is curved" if separate else f" in {size}D"
        if separate:
            twin._kinds = [f.order and 1 + f.entity[0] for f in self.functionals]
            twin._derivatives = {}
        else:
            twin.value_shape, twin.value_size = (size,), size
        return self._twins.setdefault((size, separate), twin)

    @cached_property
    def nodes(self) -> np.ndarray:
        """[node, corner]: the corner weights of the points of a nodal element."""
        return np.array([f.point for f in self.functionals if isinstance(f, PointValue)], float)

    def seen_from(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """For each dof of an entity: its place among them in the order of a frame, and its sign."""
        count = len(self.dofs_on(frame))
        return np.arange(count), np.ones(count, int)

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
            self._derivatives[derivative] = self._coefficients(derivative)
        return self._derivatives[derivative]

    def _coefficients(self, derivative: tuple[int, ...]) -> Rationals:
        if derivative:
            lower, degree = self.coefficients(derivative[:-1]), self.degree_of(len(derivative) - 1)
            return monomials.differentiate(lower, self.cell, degree, derivative[-1])
        kinds = np.equal.outer(self._kinds, np.unique(self._kinds)).astype(int).astype(object)
        split = kinds[:, :, None, None] * self._basis.numerators[:, None]
        return Rationals(split, self._basis.denominator).reshape(self.size, -1, split.shape[-1])

    def tabulate(self, points: np.ndarray, derivative: tuple[int, ...] = ()) -> np.ndarray:
        """[basis function, reference component, point] at points given by corner weights."""
        degree = self.degree_of(len(derivative))
        if degree < 0:
            return np.zeros((*self.coefficients().shape[:2], len(points)))
        return monomials.evaluate(self.coefficients(derivative), degree, points)

    def basis(self) -> list[sympy.Expr | sympy.Matrix]:
        """The basis functions as SymPy expressions in the reference coordinates X, Y, Z."""
        ring, *X = sympy.ring(["X", "Y", "Z"][: self.cell.dim], QQ)
        barycentric = (
            [1 - sum(X), *X] if self.cell.is_simplex else [λ for x in X for λ in (1 - x, x)]
        )
        exponents = monomials.monomials(self.cell, self.polynomial_degree)
        powers = np.empty(len(exponents), dtype=object)
        for i, m in enumerate(exponents):
            powers[i] = prod((x**k for x, k in zip(barycentric, m)), start=ring.one)
        table = self.coefficients()
        numerators = table.numerators.reshape(self.size, -1, self.reference_size, len(powers)).sum(
            1
        )
        functions = [
            [sympy.factor(ring(p).as_expr() / table.denominator) for p in components]
            for components in numerators @ powers
        ]
        return [sympy.Matrix(f) if self.value_shape else f[0] for f in functions]

    @cached_property
    def interpolation(self) -> tuple[np.ndarray, np.ndarray]:
        """The functionals as sums: corner weights, and [dof, reference component, point]."""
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
        exponents = monomials.monomials(self.cell, degree)
        columns = [(m, c) for c in range(self.reference_size) for m in exponents]
        members = [[_homogeneous(p, degree) for p in v] for v in self.space]
        span = _sparse([[v[c].get(m, 0) for m, c in columns] for v in members])
        simple = [f for f in self.functionals if not isinstance(f, Product)]
        dual = _sparse([[f.of_monomial(m, c) for m, c in columns] for f in simple])
        reduced, pivots = (span * dual.transpose()).hstack(span).rref(method="GJ")
        if pivots != tuple(range(self.size)):
            raise FormError(
                f"The dofs of {self} do not determine its functions: its parts share a function "
                "or a node. Leave one out, or take a bubble of a higher degree."
            )
        basis = Rationals.of(reduced[:, self.size :].to_list())
        return basis.reshape(self.size, self.reference_size, len(exponents))


@cache
def _restricted(element: Element, on: Home) -> Element:
    twin = copy(element)
    twin.on, twin._twins = on, {}
    # The note is a part of a kernel's key, which holds no tags.
    twin.note += f", on some {'facets' if twin.on_facets else 'cells'}"
    return twin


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
