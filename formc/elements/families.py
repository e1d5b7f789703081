"""The element families on simplices, each a polynomial space and its functionals."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from math import prod

import sympy
from sympy.polys.rings import PolyRing

from formc.elements.cell import Cell, Entity
from formc.elements.element import Definition
from formc.elements.functionals import Derivative, Functional, Moment, PointValue, Polynomial, Slope
from formc.elements.monomials import monomials, multinomial

Vector = tuple[Polynomial, ...]

MAX_DEGREE = {1: 20, 2: 15, 3: 10}
"""By dimension. Equally spaced nodes lose about a digit for every two degrees beyond these."""


def lagrange(cell: Cell, k: int) -> Definition:
    nodes = [node for entity in cell.all_entities for node in lattice(cell, entity, k)]
    return Definition([(p,) for p in P(cell, k)], nodes, k, smoothness=0)


def discontinuous_lagrange(cell: Cell, k: int) -> Definition:
    nodes = lagrange(cell, k).functionals if k else lattice(cell, cell.interior, cell.dim + 1)
    inside: list[Functional] = [replace(node, entity=cell.interior) for node in nodes]
    return Definition([(p,) for p in P(cell, k)], inside, k)


def real(cell: Cell, k: int) -> Definition:
    constant = discontinuous_lagrange(cell, 0)
    return replace(
        constant, functionals=[replace(constant.functionals[0], entity=())], smoothness=0
    )


def crouzeix_raviart(cell: Cell, k: int) -> Definition:
    means: list[Functional] = [Moment(facet, (ring(cell).one,)) for facet in cell.facets]
    return Definition([(p,) for p in P(cell, 1)], means, 1)


def mini(cell: Cell, k: int) -> Definition:
    bubble = prod(ring(cell).gens)
    space = [p for p in P(cell, k) if p % bubble] + [bubble * p for p in P(cell, k - 1)]
    nodes = [node for entity in cell.all_entities[:-1] for node in lattice(cell, entity, k)]
    nodes += lattice(cell, cell.interior, k + cell.dim)
    return Definition([(p,) for p in space], nodes, k, smoothness=0)


def bubble(cell: Cell, k: int) -> Definition:
    return _lagrange_on(cell, k, [cell.interior])


def facet_bubble(cell: Cell, k: int) -> Definition:
    return _lagrange_on(cell, k, cell.facets)


def _lagrange_on(cell: Cell, k: int, entities: list[Entity]) -> Definition:
    """The Lagrange basis functions of the nodes inside some entities, by Silvester's formula."""
    nodes = [node for entity in entities for node in lattice(cell, entity, k)]
    space = [
        (prod(k * λ - j for λ, x in zip(ring(cell).gens, node.point) for j in range(int(k * x))),)
        for node in nodes
        if isinstance(node, PointValue)
    ]
    return Definition(space, nodes, -1, smoothness=0)


def hermite(cell: Cell, k: int) -> Definition:
    ends = [f for end in cell.entities(0) for f in (*lattice(cell, end, 1), Slope(end))]
    return Definition([(p,) for p in P(cell, 3)], ends, 3, "hermite", smoothness=1)


def argyris(cell: Cell, k: int) -> Definition:
    return replace(_plate(cell, k, 2), smoothness=1)


def morley(cell: Cell, k: int) -> Definition:
    return _plate(cell, k, 0)


def _plate(cell: Cell, k: int, order: int) -> Definition:
    """Derivatives up to an order at the vertices, and one across the middle of each edge."""
    axes, functionals = cell.tangents(cell.interior), list[Functional]()
    for vertex in cell.entities(0):
        along = (d for n in range(order) for d in combinations_with_replacement(axes, n + 1))
        point = tuple(Fraction(v in vertex) for v in cell.interior)
        functionals += [PointValue(vertex, point), *(Derivative(vertex, point, d) for d in along)]
    for edge in cell.facets:
        middle = tuple(Fraction(v in edge, 2) for v in cell.interior)
        functionals.append(Derivative(edge, middle, (cell.outward(edge),)))
    return Definition([(p,) for p in P(cell, k)], functionals, k, "plate")


def raviart_thomas(cell: Cell, k: int) -> Definition:
    X = ring(cell).gens[1:]
    space = vectors(cell, k - 1) + along([X], P(cell, k - 1, cell.interior[1:]))
    inside = [Moment(cell.interior, weight) for weight in vectors(cell, k - 2)]
    return Definition(space, [*fluxes(cell, k - 1), *inside], k - 1, "contravariant")


def brezzi_douglas_marini(cell: Cell, k: int) -> Definition:
    inside = [Moment(cell.interior, weight) for weight in whitney(cell, k - 1)]
    return Definition(vectors(cell, k), [*fluxes(cell, k), *inside], k, "contravariant")


def nedelec(cell: Cell, k: int) -> Definition:
    circulations: list[Functional] = [
        Moment(entity, weight)
        for entity in cell.all_entities
        for weight in along(cell.tangents(entity), P(cell, k + 1 - len(entity), entity))
    ]
    return Definition(whitney(cell, k), circulations, k - 1, "covariant")


def nedelec_second_kind(cell: Cell, k: int) -> Definition:
    """All of P_k, with moments against a Raviart-Thomas space on each edge, face and cell."""
    λ, moments = ring(cell).gens, list[Functional]()
    for entity in cell.all_entities[cell.num_vertices :]:
        tangents, degree = cell.tangents(entity), k + 1 - len(entity)
        position = [sum(λ[v] * t for v, t in zip(entity[1:], axis)) for axis in zip(*tangents)]
        weights = along(tangents, P(cell, degree, entity))
        weights += along([position], P(cell, degree, entity[1:]))
        moments += [Moment(entity, weight) for weight in weights]
    return Definition(vectors(cell, k), moments, k, "covariant")


@cache
def ring(cell: Cell) -> PolyRing:
    """The integer polynomials in the barycentric coordinates of a cell."""
    return sympy.ring([f"l{k}" for k in cell.interior], sympy.ZZ)[0]


def P(cell: Cell, degree: int, entity: Entity | None = None) -> list[Polynomial]:
    """The Bernstein basis of the polynomials on the cell, or on one of its entities."""
    entity = entity or cell.interior
    exponents = [_lift(cell, entity, m) for m in monomials(Cell(len(entity) - 1), degree)]
    return [ring(cell)({m: multinomial(m)}) for m in exponents]


def along(directions: Sequence[Sequence], polynomials: list[Polynomial]) -> list[Vector]:
    return [tuple(p * d for d in direction) for p in polynomials for direction in directions]


def vectors(cell: Cell, degree: int) -> list[Vector]:
    return along(cell.tangents(cell.interior), P(cell, degree))


def whitney(cell: Cell, k: int) -> list[Vector]:
    """λ^m (λ_i ∇λ_j - λ_j ∇λ_i) with |m| = k - 1; those with m zero below i are independent."""
    λ, space = ring(cell).gens, []
    for i, j in cell.entities(1):
        form = [λ[i] * dj - λ[j] * di for di, dj in zip(cell.gradient(i), cell.gradient(j))]
        space += along([form], P(cell, k - 1, cell.interior[i:]))
    return space


def lattice(cell: Cell, entity: Entity, k: int) -> list[Functional]:
    """The values at those points of the lattice of spacing 1/k that lie inside an entity."""
    inside = [[n + 1 for n in m] for m in monomials(Cell(len(entity) - 1), k - len(entity))]
    points = [tuple(Fraction(n, k) for n in _lift(cell, entity, m)) for m in inside]
    return [PointValue(entity, point) for point in points]


def fluxes(cell: Cell, degree: int) -> list[Moment]:
    """Normal moments. The facet's own vertices orient the normal, so both cells agree on it."""
    moments = []
    for facet in cell.facets:
        opposite = cell.opposite(facet)
        normal = [(-1) ** opposite * g for g in cell.gradient(opposite)]
        moments += [Moment(facet, weight) for weight in along([normal], P(cell, degree, facet))]
    return moments


def _lift(cell: Cell, entity: Entity, m: Sequence[int]) -> tuple[int, ...]:
    on_entity = dict(zip(entity, m))
    return tuple(on_entity.get(k, 0) for k in cell.interior)
