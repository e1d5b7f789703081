"""The element families on quadrilaterals and hexahedra.

Each is a product of elements on the interval that are continuous, of degree k, or discontinuous,
of degree k - 1. A derivative takes the first kind to the second, and so grad, curl and div take
Q to the H(curl) family, that to the H(div) family, and that to DQ.

`hybrid` asks for the nodes and moments that triangles have on their edges, so that both can share
them. They are worse conditioned at high degrees.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from math import comb

from numpy.polynomial.legendre import Legendre

from formc.elements.cell import Cell, interval
from formc.elements.element import Definition, Element
from formc.elements.families import P, lattice, ring
from formc.elements.functionals import Functional, Moment, PointValue
from formc.elements.product import ProductDefinition

NODE_DIGITS = 4
"""Gauss-Lobatto points are irrational. Rounded, they are as well spaced, and keep bases exact."""


def lagrange(cell: Cell, k: int, hybrid: bool) -> ProductDefinition:
    return ProductDefinition([(_nodal(k, hybrid),) * cell.dim], k, smoothness=0)


def discontinuous_lagrange(cell: Cell, k: int, hybrid: bool) -> ProductDefinition:
    return ProductDefinition([(_nodal(k, hybrid),) * cell.dim], k, owner=cell.interior)


def real(cell: Cell, k: int, hybrid: bool) -> ProductDefinition:
    return replace(discontinuous_lagrange(cell, 0, hybrid), smoothness=0, owner=())


def complete(cell: Cell, k: int, hybrid: bool) -> ProductDefinition:
    """P_k: the products of Legendre polynomials whose degrees add up to at most k."""
    if k == 0:
        return discontinuous_lagrange(cell, 0, hybrid)
    return ProductDefinition([(_modal(k, False, False),) * cell.dim], k, max_total=k)


def raviart_thomas(cell: Cell, k: int, hybrid: bool) -> ProductDefinition:
    along, across = _modal(k, False, True), _modal(k - 1, hybrid, False)
    return ProductDefinition(_components(cell, along, across), k - 1, "contravariant")


def nedelec(cell: Cell, k: int, hybrid: bool) -> ProductDefinition:
    along, across = _modal(k - 1, hybrid, False), _modal(k, False, True)
    return ProductDefinition(_components(cell, along, across), k - 1, "covariant")


def _components(cell: Cell, along: Element, across: Element) -> list[tuple[Element, ...]]:
    axes = range(cell.dim)
    return [tuple(along if axis == c else across for axis in axes) for c in axes]


def lobatto(k: int) -> list[Fraction]:
    """The k + 1 Gauss-Lobatto points of [0, 1], rounded alike from both ends."""
    extrema = sorted(Legendre.basis(k).deriv().roots().real)
    scale = 10**NODE_DIGITS
    return [Fraction(1, 2) + Fraction(round(x * scale / 2), scale) for x in (-1, *extrema, 1)]


@cache
def _nodal(k: int, equispaced: bool) -> Element:
    """Values at points, from left to right."""
    if k == 0:
        points = [Fraction(1, 2)]
    else:
        points = [Fraction(i, k) for i in range(k + 1)] if equispaced else lobatto(k)
    ends = {Fraction(0): (0,), Fraction(1): (1,)}
    return _line(k, [PointValue(ends.get(X, interval.interior), (1 - X, X)) for X in points])


@cache
def _modal(k: int, bernstein: bool, continuous: bool) -> Element:
    """Moments, after the values at the ends if it is continuous."""
    degree, (left, right) = k - 2 * continuous, ring(interval).gens
    legendre = [
        sum(comb(n, i) ** 2 * (-left) ** (n - i) * right**i for i in range(n + 1))
        for n in range(degree + 1)
    ]
    ends = [f for end in interval.entities(0) if continuous for f in lattice(interval, end, 1)]
    weights = P(interval, degree) if bernstein else legendre
    return _line(k, [*ends, *(Moment(interval.interior, (weight,)) for weight in weights)])


def _line(k: int, functionals: list[Functional]) -> Element:
    return Element("line", interval, k, Definition([(p,) for p in P(interval, k)], functionals, k))
