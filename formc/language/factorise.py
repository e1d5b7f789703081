"""Write an integrand as a sum of (test jet) × (trial jet) × (a factor free of both)."""

from collections.abc import Callable
from math import prod
from typing import Any

from formc.language.dag import Fold
from formc.language.scalars import MEANS, ONE, ZERO, Jet, Scalar, apply, conditional, node, rebuild

Terms = dict[tuple[Jet, ...], Scalar]
"""The factor of each product of argument jets. The jets are ordered by argument number."""


class NotLinear(Exception):
    """An operation that is not linear in the argument `source` was applied to it."""

    def __init__(self, source: Any) -> None:
        self.source = source


class _Mean(Jet):
    """Stands for one argument of a mean, out of which no factor can be taken."""

    value: Scalar

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)


def product_of(jets: tuple[Jet, ...], factor: Scalar) -> Scalar:
    """One term, multiplied out again."""
    nodes = (jet.value if isinstance(jet, _Mean) else node("jet", data=jet) for jet in jets)
    return prod(nodes, start=factor)


def _of_mean(op: str, terms: Terms) -> Terms:
    """One term for each set of arguments. The first of them carries the whole mean."""
    sums: dict[tuple, Scalar] = {}
    for jets, factor in terms.items():
        sources = tuple(jet.source for jet in jets)
        sums[sources] = sums.get(sources, ZERO) + product_of(jets, factor)
    result: Terms = {}
    for sources, total in sums.items():
        means = tuple(_Mean(source, 0, 0) for source in sources)
        for mean in means:
            mean.value = apply(op, total) if mean is means[0] else ONE
        result[means] = ONE if means else apply(op, total)
    return result


def factorisation() -> Callable[[Scalar], Terms]:
    """A memoised factorisation. Only the operations above an argument are expanded."""
    return Fold(_factorise)


def _factorise(f: Scalar, *operands: Terms) -> Terms:
    if f.op == "jet" and f.data.source.is_argument:
        return {(f.data,): ONE}
    dependent = [any(terms) for terms in operands]
    if not any(dependent):
        # An argument may have cancelled below, as in tr(dev(grad(u))).
        free = rebuild(f, *(terms.get((), ZERO) for terms in operands))
        return {} if free is ZERO else {(): free}
    a, b = operands[0], operands[-1]
    if f.op == "variable":
        return a
    if f.op in ("add", "complex"):
        terms = {jets: apply(f.op, a.get(jets, ZERO), b.get(jets, ZERO)) for jets in a | b}
    elif f.op in ("mul", "chain"):
        terms = _product(f.op, a, b)
    elif f.op == "div" and not dependent[1]:
        terms = {jets: factor / b.get((), ZERO) for jets, factor in a.items()}
    elif f.op in MEANS:
        terms = _of_mean(f.op, a)
    elif f.op == "conditional":
        condition, a = a[()], operands[1]
        terms = {
            jets: conditional(condition, a.get(jets, ZERO), b.get(jets, ZERO)) for jets in a | b
        }
    else:
        raise NotLinear(next(jets[-1].source for terms in operands[::-1] for jets in terms if jets))
    return {jets: factor for jets, factor in terms.items() if factor is not ZERO}


def _product(op: str, a: Terms, b: Terms) -> Terms:
    terms: Terms = {}
    for left, f in a.items():
        for right, g in b.items():
            jets = left + right
            if left and right:
                jets = tuple(sorted(jets, key=lambda jet: jet.source.number))
                for first, second in zip(jets, jets[1:]):
                    if first.source.number == second.source.number:
                        raise NotLinear(first.source)
            terms[jets] = terms.get(jets, ZERO) + apply(op, f, g)
    return terms
