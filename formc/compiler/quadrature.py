"""Element tensors by quadrature."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from formc.codegen.graph import keys
from formc.codegen.ir import Table, Value
from formc.compiler.context import Context
from formc.compiler.evaluate import AtPoints
from formc.compiler.geometry import ReferenceJet
from formc.compiler.plan import MAX_PROJECTED_DEGREE, MAX_PROJECTED_ENTRIES, Method
from formc.compiler.polynomial import Polynomial
from formc.compiler.pull_back import ReferenceTerms
from formc.elements.monomials import count, moments, monomials
from formc.elements.quadrature import cell_rule


class Rule(AtPoints):
    """A quadrature rule on the reference entity, and the values of factors at its points."""

    def __init__(self, context: Context, method: Method) -> None:
        entity = context.entity
        if method.scheme == "vertex":
            points = np.eye(entity.num_vertices)
            self.weights = np.full(len(points), 1 / (len(points) * entity.inverse_volume))
            label = "vertices"
        else:
            points, self.weights = cell_rule(entity, method.degree)
            label = f"{len(points)} quadrature points of degree {method.degree}"
        super().__init__(context, points, label)

    def mean(self, value: Value) -> Value:
        """The mean of a value over the entity."""
        if value.points is None:
            return value
        graph, weights = self.graph, self.weights * self.context.entity.inverse_volume
        table = self.context.once(
            (self, "mean"), lambda: Table(weights[None], None, "Quadrature weights, with sum 1")
        )
        operand = graph.stack(value, "f", self.points)
        key = graph.symbol((self, "mean")) * value.key
        return graph.entry(graph.einsum("iq,q->i", table, operand, name="mean"), (0,), key)

    def projection(self, value: Value, degree: int) -> Polynomial | Value:
        """The polynomial whose exact integral against any other of its degree is the rule's.

        The product of a term's basis jets is such a polynomial. So the term can take the exact
        reference tensor, and only these few coefficients need a sum over the points.
        """
        if value.points is None or degree == 0:
            return self.mean(value)
        graph, cell = self.graph, self.context.entity

        def make() -> Table:
            powers = (self.barycentric ** np.array(monomials(cell, degree))[:, None]).prod(-1)
            mass = moments(cell, degree, degree)
            matrix = (mass.numerators / mass.denominator).astype(float)
            label = f"From values at the {self.points.label} to a projection of degree {degree}"
            return Table(np.linalg.solve(matrix, powers * self.weights), None, label)

        table = self.context.once((self, "projection", degree), make)
        array = graph.einsum("iq,q->i", table, graph.stack(value, "f", self.points), name="f_m")
        keys = [graph.symbol((self, degree, m)) * value.key for m in range(array.size)]
        return Polynomial(cell, degree, tuple(graph.entries(array, np.array(keys, dtype=object))))

    def should_project(self, terms: ReferenceTerms) -> bool:
        """Whether a matrix block on a curved simplex takes fewer multiply-adds when `projected`.

        On affine cells the plan decides that, since it can project before the geometry comes in.
        """
        task, (jets, G) = self.context.task, self._dense(terms)
        if task.is_affine or task.kind != "cell" or not task.cell.is_simplex or len(jets) != 2:
            return False
        columns = {(value, test.degree + trial.degree) for (test, trial), value in terms.items()}
        if max(degree for _, degree in columns) > MAX_PROJECTED_DEGREE:
            return False
        n, m, points = jets[0][0].element.size, jets[1][0].element.size, self.points.count
        entries = n * (n + 1) // 2 if jets[0] == jets[1] and (G == G.T).all() else n * m
        projected = (points + entries) * sum(count(task.cell, degree) for _, degree in columns)
        return projected < min(points * m * (len(G) * n + G.size), MAX_PROJECTED_ENTRIES)

    def projected(self, terms: ReferenceTerms) -> ReferenceTerms:
        """Terms whose exact integrals are the rule's sums of the given ones."""
        projection = cache(self.projection)
        return {jets: projection(G, sum(jet.degree for jet in jets)) for jets, G in terms.items()}

    def add_block(
        self, initial: np.ndarray, terms: ReferenceTerms, sides: Sequence[int]
    ) -> np.ndarray:
        """`initial` plus the element tensor of one scalar block."""
        graph = self.graph
        if not sides:
            return initial + self.mean(terms[()]) * Fraction(1, self.context.entity.inverse_volume)
        jets, G = self._dense(terms)
        operands = [graph.stack(G, "G", self.points)]
        if any(value is not graph.zero for value in initial.flat):
            operands.append(graph.stack(initial, "T"))
        test = self._table(jets[0], sides[0], weighted=True)
        if len(sides) == 1:
            array = graph.einsum("aiq,aq->i", test, *operands, name="T")
        else:
            trial = self._table(jets[1], sides[1], weighted=False)
            flux = graph.einsum("bjq,abq->aqj", trial, operands[0], name="flux")
            array = graph.einsum("aiq,aqj->ij", test, flux, *operands[1:], name="T")
        return graph.entries(array, self.fingerprints(initial, terms, sides))

    def _dense(self, terms: ReferenceTerms) -> tuple[list[list[ReferenceJet]], np.ndarray]:
        """The jets that each argument uses, and the terms as an array with an axis for each."""
        jets = [sorted(set(used), key=lambda jet: jet[1:]) for used in zip(*terms)]
        G = np.full([len(used) for used in jets], self.graph.zero, dtype=object)
        for key, value in terms.items():
            G[tuple(used.index(jet) for used, jet in zip(jets, key))] = value
        return jets, G

    def fingerprints(
        self, initial: np.ndarray, terms: ReferenceTerms, sides: Sequence[int]
    ) -> np.ndarray:
        """The keys of `add_block`. A symbol for each basis jet reveals blocks that repeat."""
        graph, (jets, G) = self.graph, self._dense(terms)
        result = keys(G)
        for used, side in zip(jets, sides):
            symbols = [
                [graph.symbol((self, jet, side, i)) for i in range(jet.element.size)]
                for jet in used
            ]
            result = np.tensordot(result, np.array(symbols, dtype=object), (0, 0))
        return result * graph.symbol((self, "sum")) + keys(initial)

    def _table(self, jets: list[ReferenceJet], side: int, weighted: bool) -> Table:
        context, element = self.context, jets[0].element

        def make() -> Table:
            values = np.stack([context.tabulate(jet, self.barycentric, side) for jet in jets], 1)
            label = f"[derivative, function, point] of the {element.name}{element.degree} basis"
            if weighted:
                values, label = values * self.weights, f"{label}, times the quadrature weights"
            return context.table(values, label, side)

        return context.once((self, *jets, side, weighted), make)
