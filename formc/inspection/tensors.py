"""The exact element tensor of one integral: Σ (geometry tensor) × (reference tensor)."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import sympy

from formc.compiler.geometry import ReferenceJet
from formc.compiler.integrate import Block, in_real_dofs, local_dofs
from formc.compiler.plates import to_reference
from formc.compiler.program import Binding, why_not_polynomial
from formc.elements import Cell
from formc.elements.monomials import moments, monomials, times
from formc.elements.rationals import Rationals
from formc.errors import FormcWarning, FormError
from formc.inspection.expansion import Expansion, Polynomial
from formc.inspection.factors import Factors, powers, trace
from formc.inspection.geometry import Abbreviations, ExactGeometry
from formc.inspection.names import SIDES, Names
from formc.inspection.placement import (
    Entries,
    Facet,
    NotExact,
    Values,
    read_points,
    read_sides,
    read_values,
    shown_dofs,
)
from formc.language.degree import degrees, jet_degree
from formc.language.factorise import factorisation


class Term(NamedTuple):
    """A product of reference jets in one block, with each monomial λ^m of a degree.

    The reference tensor holds the integrals of the product times λ^m. For a term that is `sampled`
    at points it holds the product's coefficients of λ^m, and the geometry tensor their values.
    """

    block: Block
    jets: tuple[ReferenceJet, ...]
    degree: int
    sampled: bool


class Tensors:
    """The terms of an integral on one entity. `G[term]` has a polynomial for each monomial."""

    def __init__(
        self,
        binding: Binding,
        names: Names,
        vertices: Entries | None,
        facet: Facet,
        point: Entries | None,
        values: Values | None,
    ) -> None:
        sides = read_sides(binding.program.task, vertices, facet)
        binding = binding.straightened
        self.binding, self.names, self.short = binding, names, Abbreviations(names)
        task = self.task = binding.program.task
        self.geometry = [ExactGeometry(*side, self.short) for side in zip(sides, SIDES[len(sides)])]
        _check_exact(binding)
        self._check_neighbours()
        self.entity = task.entity
        self._shown = [shown_dofs(fields, sides) for fields in task.arguments]
        self.shape = [len(dofs) for dofs in self._shown]
        self._values = read_values(names, sides, values)
        self._variables = [
            sympy.Dummy(f"lambda{k}") for k in range(self.entity.barycentric.shape[1])
        ]
        self._points = self._rule(point)

        products = list(self._products())
        exprs = [expr for _, weight, factor in products for expr in (weight, factor)]
        expansion = self.expansion = Expansion(exprs, self.entity, self._variables, self.geometry)
        coefficients = cache(expansion.coefficients)
        self.G: dict[Term, dict[tuple[int, ...], Polynomial]] = {}
        for term, weight, factor in products:
            zeros = dict.fromkeys(monomials(self.entity, term.degree), expansion.ring.zero)
            G = self.G.setdefault(term, zeros)
            for m, coefficient in coefficients(factor, term.degree).items():
                G[m] = G[m] + expansion.times(expansion.polynomial(weight), coefficient)

    def reference(self, term: Term) -> Rationals:
        """[i, j, m], with an index for each argument."""
        rank, degrees = len(term.jets), [jet.degree for jet in term.jets]
        if term.sampled:
            tensor = _monomial_products(self.entity, degrees)
        else:
            tensor = moments(self.entity, *degrees, term.degree)
        for jet, (side, _) in zip(term.jets, term.block[0]):
            basis = trace(jet, self.geometry[side].entity)
            tensor = tensor.transpose(*range(1, rank + 1), 0) @ basis.transpose()
        return tensor.transpose(*range(1, rank + 1), 0)

    def placed(self, block: Block, entries: np.ndarray) -> np.ndarray:
        """The whole element tensor, zero outside one block."""
        whole = np.full(self.shape, sympy.S.Zero, dtype=object)
        whole[local_dofs(self.task, block)] = entries
        return whole[np.ix_(*self._shown)] if self.shape else whole

    def contracted(self) -> np.ndarray:
        """The element tensor, in abbreviations."""
        ring, expression = self.expansion.ring, cache(self.expansion.expression)
        blocks: dict[Block, list[Term]] = defaultdict(list)
        for term in self.G:
            blocks[term.block].append(term)
        A = np.full(self.shape, sympy.S.Zero, dtype=object)
        for block, terms in blocks.items():
            polynomials = [G for term in terms for G in self.G[term].values()]
            used = list(dict.fromkeys(m for G in polynomials for m in G))
            if not used:
                continue
            reference = Rationals.concatenate([self.reference(term) for term in terms])
            shape = reference.shape[:-1]
            self.expansion.spend((len(used) - 1) * (prod(shape) + len(polynomials)) // 4)
            geometry = Rationals.of([[G.get(m, 0) for m in used] for G in polynomials])
            sums = reference.reshape(prod(shape), -1) @ geometry
            entries = [
                expression(ring({m: sympy.QQ(n, sums.denominator) for m, n in zip(used, row) if n}))
                for row in sums.numerators
            ]
            A[local_dofs(self.task, block)] = np.array(entries, dtype=object).reshape(shape)
        if any(element.mapping == "plate" for element in self.task.elements):
            in_real_dofs(self.task, A, lambda side, e: to_reference(self.geometry[side], e))
            A[...] = np.frompyfunc(sympy.expand_mul, 1, 1)(A) if not self.short.definitions else A
        return A[np.ix_(*self._shown)] if self.shape else A

    def _products(self) -> Iterator[tuple[Term, sympy.Expr, sympy.Expr]]:
        """Each term, with a weight from the geometry and a polynomial in the variables."""
        degree, plus = degrees(), self.geometry[0]
        scale = plus.facet_scale if self.task.on_facets else plus.cell_scale
        varying, *at_points = (
            Factors(self.binding, self.geometry, self._values, barycentric)
            for barycentric in (self._variables, *self._points)
        )
        for group in self.binding.program.groups:
            scheme = group.method.scheme
            sampled = scheme in ("point", "vertex")
            per_vertex = scale / (self.entity.num_vertices * self.entity.inverse_volume)
            share = {"point": 1, "vertex": per_vertex}.get(scheme, scale)
            for jets, f in group.terms.items():
                n = sum(map(jet_degree, jets)) if sampled else degree(f).value
                factor = self._sampled(f, n, at_points) if sampled else varying(f)
                expansions = [self.geometry[jet.side or 0].expand(jet) for jet in jets]
                block = group.block, tuple(copy for copy, _ in expansions)
                for choice in product(*(weights.items() for _, weights in expansions)):
                    term = Term(block, tuple(jet for jet, _ in choice), n, sampled)
                    yield term, sympy.Mul(share, *(weight for _, weight in choice)), factor

    def _sampled(self, f: sympy.Expr, degree: int, at_points: list[Factors]) -> sympy.Expr:
        """The polynomial whose coefficient of λ^m is the sum of f λ^m over the points."""
        variables = powers(self.entity, self._variables, degree)
        terms = (
            at(f) * (powers(self.entity, at.barycentric, degree) @ variables) for at in at_points
        )
        return sympy.Add(*terms)

    def _rule(self, point: Entries | None) -> list[list[sympy.Expr]]:
        """The barycentric points of sampled terms: the vertices, or those of dirac in the cell."""
        if self.task.kind != "point":
            if point is not None:
                raise FormError("point= is for integrals with dirac; leave it out for this one.")
            return sympy.Matrix(self.entity.barycentric).tolist()
        given = self.binding.region.coordinates if point is None else point
        points = self.short.real(read_points(self.task.charts[0], given))
        found = [self.geometry[0].barycentric(x) for x in points]
        inside = [λ for λ in found if not any(x.is_negative for x in λ)]
        if point is not None and len(inside) < len(found):
            raise FormError(f"point={point} lies outside the cell. Give a point in it.")
        if len(found) > 1 and not all(x.is_nonnegative for λ in inside for x in λ):
            raise FormError(
                f"With symbols in the vertices, no one can tell which points of "
                f"{self.binding.region} lie in the cell. Choose one with point=."
            )
        return [[self.short(f"lambda_{k}", x) for k, x in enumerate(λ)] for λ in inside]

    def _check_neighbours(self) -> None:
        plus, minus = self.geometry[0], self.geometry[-1]
        if plus is not minus and not plus.chart.is_embedded:
            apex = minus.vertices[minus.cell.opposite(minus.entity)]
            step = plus.K @ (apex - plus.vertices[plus.entity[0]])
            if (plus.cell.outward(plus.entity) @ step).is_negative:
                raise FormError("The two cells overlap. Put them on opposite sides of their facet.")


def _monomial_products(cell: Cell, degrees: list[int]) -> Rationals:
    """[m, n, k] is 1 where λ^m λ^n is λ^k."""
    axes = [monomials(cell, degree) for degree in (*degrees, sum(degrees))]
    table = np.zeros([len(axis) for axis in axes], dtype=object)
    for index in np.ndindex(table.shape[:-1]):
        total = (0,) * cell.barycentric.shape[1]
        for axis, i in zip(axes, index):
            total = times(total, axis[i])
        table[(*index, axes[-1].index(total))] = 1
    return Rationals(table)


def _check_exact(binding: Binding) -> None:
    """Refuse a term with no exact integral, and warn of one that is assembled inexactly."""
    task, degree, factorise = binding.program.task, degrees(), factorisation()
    if any(element.is_sampled for element in task.elements):
        raise NotExact("A Quadrature function has values only at the points of its rule.")
    for integral, integrand in zip(binding.integrals, task.integrands):
        if task.kind == "point" or integral.scheme == "vertex":
            continue
        terms = factorise(integrand.root)
        if not all(degree(factor).polynomial for factor in terms.values()):
            summands = (s for s in integral.summands() if not degree(s.integrand.scalar).polynomial)
            raise NotExact(why_not_polynomial(next(summands, integral)))
        needed = max([0, *(degree(f).value + sum(map(jet_degree, j)) for j, f in terms.items())])
        if integral.degree is not None and integral.degree < needed:
            warnings.warn(
                f"{integral} has degree {needed}. This is its exact integral, whereas assemble "
                f"uses degree={integral.degree} as asked, and gets other numbers.",
                FormcWarning,
                stacklevel=4,
            )
