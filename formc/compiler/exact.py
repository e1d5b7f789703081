"""Exact element tensors: a rational reference tensor contracted with the geometry tensor."""

from collections.abc import Sequence

import numpy as np

from formc.codegen.contract import contract, contract_columns
from formc.codegen.ir import Value
from formc.compiler.context import Context
from formc.compiler.geometry import ReferenceJet
from formc.compiler.polynomial import Polynomial
from formc.compiler.pull_back import ReferenceTerms
from formc.elements.monomials import moments
from formc.elements.rationals import Rationals


def exact_block(context: Context, terms: ReferenceTerms, sides: Sequence[int]) -> np.ndarray:
    """The element tensor of one scalar block."""
    polynomials = {jets: Polynomial.of(G, context.entity) for jets, G in terms.items()}
    if len(set(sides)) == 2:
        return _across_facet(context, polynomials, sides)
    shape = tuple(jet.element.size for jet in next(iter(terms)))
    side = sides[0] if sides else 0
    tensors = [reference_tensor(context, jets, G.degree, side) for jets, G in polynomials.items()]
    values = [value for G in polynomials.values() for value in G.coefficients]
    return _contract(context, tensors, values, side).reshape(shape)


def reference_tensor(
    context: Context, jets: Sequence[ReferenceJet], degree: int, side: int
) -> Rationals:
    """[placement, i, j, m] = ∫ (jet of φ_i) (jet of φ_j) λ^m, with an index for each jet."""
    bases = [context.coefficients(jet, side) for jet in jets]
    integrals = moments(context.entity, *(jet.degree for jet in jets), degree)

    def placed(placement: int) -> Rationals:
        tensor = integrals
        for basis in bases:  # contract the first axis, and move the result to the end
            tensor = tensor.transpose(*range(1, len(jets) + 1), 0) @ basis[placement].transpose()
        return tensor.transpose(*range(1, len(jets) + 1), 0)

    placements = len(bases[0].numerators) if bases else 1
    return context.once(
        (tuple(jets), degree), lambda: Rationals.stack([placed(p) for p in range(placements)])
    )


def _contract(
    context: Context, tensors: list[Rationals], values: list[Value], side: int
) -> np.ndarray:
    flat = [t.reshape(t.shape[0], -1, t.shape[-1]) for t in tensors]
    table = context.table(Rationals.concatenate(flat), "Reference tensor", side)
    for value in values:
        value.named("G")
    return contract(context.graph, table, values, "T")


def _across_facet(context: Context, terms: ReferenceTerms, sides: Sequence[int]) -> np.ndarray:
    """Integrate the trial side against monomials, then combine those into test functions.

    Each table depends on one local facet only, so nothing grows with the number of facet pairs.
    """
    tests = dict.fromkeys(test for test, _ in terms)
    integrals = []
    for test in tests:
        own = {trial: G for (jet, trial), G in terms.items() if jet == test}
        tensors = []
        for trial, G in own.items():
            against = moments(context.entity, test.degree, G.degree, trial.degree)
            basis = context.coefficients(trial, sides[1]).transpose(0, 2, 1)
            tensors.append((against @ basis[:, None]).transpose(0, 1, 3, 2))
        values = [value for G in own.values() for value in G.coefficients]
        integrals.append(
            _contract(context, tensors, values, sides[1]).reshape(tensors[0].shape[1:3])
        )
    traces = Rationals.concatenate([context.coefficients(test, sides[0]) for test in tests])
    table = context.table(traces, "Monomial coefficients of the test basis", sides[0])
    return contract_columns(context.graph, table, np.concatenate(integrals), "T")
