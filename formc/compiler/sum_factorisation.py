"""Quadrature on a box, one axis at a time.

The basis functions and the rule are both products, so Σ_qrn f[n, r, q] φ_i(q) φ_j(r) φ_k(n) is
three sums over one index each. With p points and p functions along an axis, a vector then costs
p⁴ in 3D, not p⁶, and a matrix p⁷, not p⁹. Below, the letters q, r, n number the points along X, Y
and Z, and i, j, k the functions, or for a matrix their pairs. The letter a numbers the terms.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np

from formc.codegen.ir import Array, Table, Value
from formc.compiler.context import Context
from formc.compiler.geometry import ReferenceJet
from formc.compiler.plan import Method, factorises
from formc.compiler.pull_back import ReferenceTerms
from formc.compiler.quadrature import Rule
from formc.elements.product import ProductElement
from formc.elements.quadrature import quadrature_rule

# Each step leaves the index that the next one sums over last, where it is contiguous.
_TO_POINTS = {2: ["qi,ji->qj", "rj,qj->rq"], 3: ["qi,kji->kqj", "rj,kqj->rqk", "nk,rqk->nrq"]}
_FROM_POINTS = {
    2: ["aiq,arq->iar", "ajr,iar->ij"],
    3: ["aiq,anrq->anir", "ajr,anir->ijan", "akn,ijan->ijk"],
}


class ProductRule(Rule):
    """The Gauss rule on a box."""

    def __init__(self, context: Context, method: Method) -> None:
        super().__init__(context, method)
        self._points, self._weights = quadrature_rule(1, method.degree)

    def combine(self, jet: ReferenceJet, dofs: np.ndarray, side: int, name: str) -> Value:
        if jet.at or not factorises([jet.element]):
            return super().combine(jet, dofs, side, name)
        context, graph, steps = self.context, self.graph, _TO_POINTS[self.context.cell.dim]
        array: Array = graph.stack(dofs[_grid(jet)], "dofs")
        for axis, subscripts in enumerate(steps):
            line, order = _product(jet).lines[jet.component][axis], jet.derivative.count(axis)
            label = f"{'d/dX ' * order}[point, function] along one axis"
            table = context.once(
                (self, line, order), lambda: Table(self._along(jet, axis).T, None, label)
            )
            points = self.points if subscripts is steps[-1] else None
            array = context.once(
                (array, table),
                lambda: graph.einsum(subscripts, table, array, name=name, points=points),
            )
        array.shape = (self.points.count,)
        return graph.entry(array, ())

    def add_block(
        self, initial: np.ndarray, terms: ReferenceTerms, sides: Sequence[int]
    ) -> np.ndarray:
        is_held = any(jet.at for jets in terms for jet in jets)
        if is_held or not factorises([jet.element for jet in next(iter(terms), ())]):
            return super().add_block(initial, terms, sides)
        by_components: dict[tuple[int, ...], ReferenceTerms] = defaultdict(dict)
        for jets, G in terms.items():
            by_components[tuple(jet.component for jet in jets)][jets] = G
        result = initial.copy()
        for own in by_components.values():
            places = _places(next(iter(own)))
            array = self._integrate(own, result[places])
            result[places] = self.graph.entries(
                array, self.fingerprints(result, own, sides)[places]
            )
        return result

    def _integrate(self, terms: ReferenceTerms, initial: np.ndarray) -> Array:
        graph, steps = self.graph, _FROM_POINTS[self.context.cell.dim]
        array: Array = graph.stack(list(terms.values()), "G", self.points)
        view: tuple[int, ...] | None = (len(terms), *[len(self._weights)] * len(steps))
        for axis, subscripts in enumerate(steps):
            products = [reduce(_pairs, (self._along(jet, axis) for jet in jets)) for jets in terms]
            label = f"[term, functions, point] along {'XYZ'[axis]}, times the quadrature weights"
            table, operands = Table(np.array(products) * self._weights, None, label), [array]
            if subscripts is steps[-1] and any(value is not graph.zero for value in initial):
                operands.append(graph.stack(initial, "T"))
            array, view = graph.einsum(subscripts, table, *operands, name="T", view=view), None
        array.shape = initial.shape
        return array

    def _along(self, jet: ReferenceJet, axis: int) -> np.ndarray:
        """[function, point] of the factor of a jet along one axis."""
        line = _product(jet).lines[jet.component][axis]
        return line.tabulate(self._points, (0,) * jet.derivative.count(axis))[:, 0]


def _product(jet: ReferenceJet) -> ProductElement:
    assert isinstance(jet.element, ProductElement)
    return jet.element


def _grid(jet: ReferenceJet) -> np.ndarray:
    return _product(jet).grids[jet.component]


def _pairs(test: np.ndarray, trial: np.ndarray) -> np.ndarray:
    return (test[:, None] * trial).reshape(-1, test.shape[1])


def _places(jets: Sequence[ReferenceJet]) -> tuple[np.ndarray, ...]:
    """The row, and the column, of each result of the last step."""
    grids = [_grid(jet).T for jet in jets]
    if len(grids) == 2:
        grids = [
            np.kron(grids[0], np.ones_like(grids[1])),
            np.kron(np.ones_like(grids[0]), grids[1]),
        ]
    return tuple(grid.ravel() for grid in grids)
