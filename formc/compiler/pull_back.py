"""Rewrite terms in physical jets as terms in reference jets."""

from collections import defaultdict
from collections.abc import Callable
from itertools import product
from math import prod
from typing import Any

from formc.codegen.ir import Value
from formc.compiler.context import Context
from formc.compiler.evaluate import Evaluator
from formc.compiler.geometry import ReferenceJet
from formc.compiler.polynomial import Polynomial
from formc.language.dag import Fold
from formc.language.factorise import Terms
from formc.language.scalars import ONE, Scalar

Factor = Polynomial | Value

ReferenceTerms = dict[tuple[ReferenceJet, ...], Any]
"""The geometry tensor: a Value or a Polynomial for each product of reference jets."""

Copies = tuple[int, ...]
"""For each argument, which copy of its element in a vector or tensor space."""


def pull_back(
    context: Context,
    terms: Terms,
    cellwise: Evaluator,
    varying: Callable[[Scalar], Factor],
    degree: Fold,
) -> dict[Copies, ReferenceTerms]:
    """The geometry tensor of each scalar block.

    All that is constant on the cell is summed first, once for each distinct varying part, so the
    work per point or per monomial is as small as it can be. On a curved cell the geometry varies
    too, so there `cellwise` is a quadrature rule.
    """
    sums: dict[tuple, Value] = defaultdict(lambda: context.graph.zero)
    for jets, factor in terms.items():
        constant, part = _split(factor, degree)
        expansions = [cellwise.expand(jet) for jet in jets]
        copies = tuple(copy for copy, _ in expansions)
        for choice in product(*(weights.items() for _, weights in expansions)):
            weight = prod((weight for _, weight in choice), start=context.graph.one)
            sums[copies, tuple(jet for jet, _ in choice), part] += weight * cellwise(constant)
    blocks: dict[Copies, ReferenceTerms] = defaultdict(dict)
    for (copies, references, part), total in sums.items():
        if total is not context.graph.zero:
            term, block = total * cellwise.scale * varying(part), blocks[copies]
            block[references] = block[references] + term if references in block else term
    return blocks


def _split(factor: Scalar, degree: Fold) -> tuple[Scalar, Scalar]:
    """A factor as a cellwise constant times the rest."""
    constant = ONE
    while degree(factor).value:
        fixed = [degree(operand).value == 0 for operand in factor.operands]
        if factor.op == "mul" and any(fixed):
            constant, factor = constant * factor.operands[fixed[1]], factor.operands[fixed[0]]
        elif factor.op == "div" and fixed[1]:
            constant, factor = constant / factor.operands[1], factor.operands[0]
        else:
            return constant, factor
    return constant * factor, ONE
