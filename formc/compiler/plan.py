"""Decide, term by term, between exact integration and quadrature."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb, prod
from typing import NamedTuple

from formc.compiler.symmetry import symmetrised
from formc.compiler.task import Task
from formc.elements import Cell, Element
from formc.elements.monomials import count
from formc.elements.product import ProductElement
from formc.elements.quadrature import MAX_QUADRATURE_DEGREE, cell_rule
from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.degree import degrees, jet_degree
from formc.language.factorise import Terms, factorisation
from formc.language.scalars import ZERO, Jet, Scalar, whole_exponent

MAX_FACTOR_DEGREE = 8
"""Above this, the monomial coefficients of a factor can exceed its values enough to lose digits."""
NEGLIGIBLE = 400
"""Multiply-adds that cost no more than fetching a cell's data and scattering its results."""
MAX_POLYNOMIAL_OPERATIONS = 1200
"""Products of polynomials are written out term by term, and more would take long to compile."""
MAX_REFERENCE_ENTRIES = 100_000
"""Each entry is found in rational arithmetic, so a larger tensor takes long to build."""
MAX_PROJECTED_DEGREE = 4
"""The monomials of this degree have a mass matrix of condition 330 in 3D, and higher ones worse."""
MAX_PROJECTED_ENTRIES = 25_000
"""A larger reference tensor leaves the fast caches, and gains less than it costs to build."""
MIN_FACTORISED = 16
"""The dofs of Q3 in 2D. With fewer, the loops of sum factorisation are too short to gain."""


class NotPolynomial(Exception):
    """Integrand number `args[0]` of a task asks for the exact scheme, but is not a polynomial."""


class Method(NamedTuple):
    """`scheme` is exact, quadrature, vertex or point. `degree` is the rule's or the integrand's."""

    scheme: str
    degree: int
    reason: str


@dataclass(frozen=True)
class Group:
    """Terms that share a method, and a `block`: the (side, field) of each argument."""

    block: tuple[tuple[int, int], ...]
    method: Method
    terms: Terms
    free: bool = False  # whether any finer rule would give the same result
    projected: bool = False  # whether the rule only projects the factors, for exact tensors


def plan(task: Task) -> list[Group]:
    """The nonzero terms of an integration task, each with its method."""
    factorise, degree, written = factorisation(), degrees(), set(task.nodes)
    grouped: dict[tuple, Terms] = defaultdict(dict)
    for number, (root, asked, scheme, estimate, curved) in enumerate(task.integrands):
        for jets, factor in symmetrised(factorise(root), written).items():
            total = degree(factor).value + sum(map(jet_degree, jets))
            if task.kind == "point":
                method = Method("point", 0, "values at points")
            elif scheme == "vertex":
                method = Method("vertex", 1, 'scheme="vertex"')
            elif scheme == "exact" and not degree(factor).polynomial:
                raise NotPolynomial(number)
            elif not task.is_affine:
                reason = f"J varies, degree {'estimated' if asked is None else 'as given'}"
                method = Method("quadrature", (curved or 0) if asked is None else asked, reason)
            elif not degree(factor).polynomial:
                chosen = (asked, estimate, degree(root).estimate)
                reason = f"not a polynomial, degree {'estimated' if asked is None else 'as given'}"
                method = Method("quadrature", next(d for d in chosen if d is not None), reason)
            elif asked is not None and asked < total:
                method = Method("quadrature", asked, f"degree as given, below the term's {total}")
            elif scheme == "quadrature":
                method = Method(scheme, total if asked is None else asked, 'scheme="quadrature"')
            else:
                method = Method(scheme or "undecided", total, 'scheme="exact"')
            orders = (
                tuple(len(jet.derivative) for jet in jets) if method.scheme == "undecided" else ()
            )
            terms = grouped[tuple((jet.side, jet.field) for jet in jets), method, orders]
            terms[jets] = terms.get(jets, ZERO) + factor
    groups = []
    for (block, method, _), terms in grouped.items():
        if terms := {jets: factor for jets, factor in terms.items() if factor is not ZERO}:
            _check_degree(method)
            if free := method.scheme == "undecided":
                method = _cheaper(task, terms, method.degree, degree)
            groups.append(Group(block, method, terms, free))
    return [replace(g, projected=_projects(task, g)) for g in _share_rules(groups)]


def _check_degree(method: Method) -> None:
    if method.degree > MAX_QUADRATURE_DEGREE:
        raise FormError(
            f"A term has degree {method.degree}, above the limit of {MAX_QUADRATURE_DEGREE}. Give "
            "its measure a lower quadrature degree, as in dx(degree=20)."
        )


def _cheaper(task: Task, terms: Terms, total: int, degree: Fold) -> Method:
    """Count the multiply-adds of both ways for terms whose jets have the same orders."""
    jets = next(iter(terms))
    factor_degree = total - sum(map(jet_degree, jets))
    if factor_degree == 0 and task.cell.is_simplex:
        return Method("exact", total, "polynomial")
    cell = task.entity
    sizes = [jet.element.size for jet in jets]
    spreads = [_spread(task, jet) for jet in jets]
    blocks = len({tuple(jet.component // jet.element.value_size for jet in key) for key in terms})
    nodes = [f for f in postorder(terms.values()) if degree(f).value]
    monomials, points = count(cell, factor_degree), len(cell_rule(cell, total)[1])

    written = sum(_polynomial_cost(f, cell, degree) for f in nodes)
    written += len(terms) * prod(spreads) * monomials
    entries = prod(spreads) * monomials * prod(sizes)
    sampled = [(f.data.element.size, count(cell, degree(f).value)) for f in nodes if f.op == "jet"]
    symmetric = len(jets) == 2 and len({(jet.element, len(jet.derivative)) for jet in jets}) == 1
    exact = written + blocks * entries // (1 + symmetric) + sum(size * m for size, m in sampled)

    contraction = prod(spreads[:1]) * prod(sizes) + (prod(spreads) * sizes[1] if sizes[1:] else 0)
    per_point = len(nodes) + len(terms) * prod(spreads) + sum(size for size, _ in sampled)
    quadrature = points * (blocks * contraction + per_point)
    if not task.on_facets and factorises([jet.element for jet in jets]):
        # The last step of sum factorisation, and as much again for the steps before it.
        steps = 2 * (total // 2 + 1) * prod(spreads) * prod(sizes)
        sampling = sum(cell.dim * size ** (1 / cell.dim) for size, _ in sampled)
        quadrature = blocks * steps + points * int(
            len(nodes) + len(terms) * prod(spreads) + sampling
        )
    if not task.cell.is_simplex:
        # A hexahedron's tables for dS hold 48 placements, and its exact basis is a dense matrix.
        entries = max(entries * len(task.frames(0)), max(sizes, default=0) ** 2)

    costs = f"about {2 * exact:,} flops against {2 * quadrature:,}"
    if exact <= NEGLIGIBLE:
        return Method("exact", total, "polynomial")
    if exact > quadrature:
        return Method("quadrature", total, f"exact would cost {costs}")
    if factor_degree > MAX_FACTOR_DEGREE:
        return Method("quadrature", total, f"a factor of degree {factor_degree} could cancel")
    if written > MAX_POLYNOMIAL_OPERATIONS or entries > MAX_REFERENCE_ENTRIES:
        return Method("quadrature", total, "exact would take long to compile")
    return Method("exact", total, f"polynomial, {costs} by quadrature")


def _spread(task: Task, jet: Jet) -> int:
    """On the reference cell a physical jet spreads over all jets of its order."""
    order = len(jet.derivative)
    return jet.element.reference_size * comb(task.cell.dim - 1 + order, order)


def _projects(task: Task, group: Group) -> bool:
    """Whether a matrix is cheaper from the projections of its factors than point by point."""
    cell, rule = task.cell, group.method
    simple = task.kind == "cell" and task.is_affine and cell.is_simplex and len(group.block) == 2
    forced = any(integrand.scheme == "quadrature" for integrand in task.integrands)
    if not simple or forced or rule.scheme != "quadrature":
        return False
    points = len(cell_rule(cell, rule.degree)[1])
    # One term of each kind stands for the others: those of its scalar block with the same orders.
    kinds = {
        tuple((jet.component // jet.element.value_size, len(jet.derivative)) for jet in jets): jets
        for jets in group.terms
    }
    degrees = {kind: sum(map(jet_degree, jets)) for kind, jets in kinds.items()}
    if max(degrees.values()) > min(rule.degree, MAX_PROJECTED_DEGREE):
        return False
    entries = written = flux = 0
    rows: dict[tuple, int] = {}
    for kind, (test, trial) in kinds.items():
        spread, size = _spread(task, test) * _spread(task, trial), count(cell, degrees[kind])
        symmetric = kind[0] == kind[1] and test.element is trial.element
        entries += spread * size * test.element.size * trial.element.size // (1 + symmetric)
        written += spread * size
        flux += spread * trial.element.size
        rows[kind[0], kind[1][0]] = _spread(task, test) * test.element.size * trial.element.size
    factors = {(factor, sum(map(jet_degree, jets))) for jets, factor in group.terms.items()}
    projections = points * sum(count(cell, degree) for _, degree in factors)
    direct = points * (sum(rows.values()) + flux)
    small = written * len(factors) <= MAX_POLYNOMIAL_OPERATIONS and entries <= MAX_PROJECTED_ENTRIES
    # The exact tensor costs time to build, which a narrow gain does not repay.
    return small and direct > NEGLIGIBLE and 1.3 * (entries + projections) < direct


def factorises(elements: Sequence[Element]) -> bool:
    """Whether sums over the points of a box pay for being taken axis by axis."""
    whole = (isinstance(e, ProductElement) and all(g.min() >= 0 for g in e.grids) for e in elements)
    return all(whole) and any(element.size >= MIN_FACTORISED for element in elements)


def _polynomial_cost(f: Scalar, cell: Cell, degree: Fold) -> int:
    """Operations on monomial coefficients for one node."""
    own = degree(f).value
    if f.op in ("mul", "chain"):
        return prod(count(cell, degree(operand).value) for operand in f.operands)
    if whole_exponent(f):
        return count(cell, own // 2) * count(cell, own - own // 2)
    if f.op == "add":
        lower = min(degree(operand).value for operand in f.operands)
        return count(cell, lower) * count(cell, own - lower)
    return count(cell, own)


def _share_rules(groups: list[Group]) -> list[Group]:
    """A polynomial that takes quadrature for speed joins a finer rule that its block has anyway."""
    shared = []
    for group in groups:
        method = group.method
        if method.scheme == "quadrature" and group.free:
            rules = [
                g.method.degree
                for g in groups
                if g.block == group.block and g.method.scheme == "quadrature"
            ]
            group = replace(group, method=method._replace(degree=max(rules)))
        shared.append(group)
    return shared
