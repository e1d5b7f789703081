"""Lower factors to kernel values: as polynomials, at quadrature points, or at one given point."""

from dataclasses import replace
from functools import reduce
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

from formc.codegen.contract import contract
from formc.codegen.ir import Points, Rounding, Section, Table, Value
from formc.compiler.context import Context
from formc.compiler.geometry import ReferenceJet
from formc.compiler.kernel_geometry import CurvedGeometry, KernelGeometry
from formc.compiler.polynomial import Polynomial, select
from formc.compiler.rounding import along_axes, delicate, from_nearest, roundings, snapped
from formc.elements import monomials
from formc.elements.product import ProductElement
from formc.language.dag import Fold
from formc.language.scalars import Geometric, Jet, Scalar


class Evaluator:
    """Maps scalars to Polynomials on the entity, or to Values where they are cellwise constant.

    Which of the two follows from the scalar's degree, as `plan` has found it. No type can say that,
    so the results are `Any`.
    """

    def __init__(self, context: Context) -> None:
        self.context, self.graph = context, context.graph
        self._fold = Fold(self._lower)
        self._roundings = context.once("roundings", lambda: roundings(context.task))
        self._delicate = context.once("delicate", lambda: delicate(context.task))
        for side, chart in enumerate(context.task.charts):
            if chart.is_affine:  # J comes first, so that what equals it is made of differences too
                self.geometry(side)

    def __call__(self, scalar: Scalar) -> Any:
        return self._fold(scalar)

    def geometry(self, side: int, at: tuple[float, ...] = ()) -> KernelGeometry:
        """An affine cell has one geometry. Any other has one for our points, or `at` another."""
        context = self.context
        if context.task.charts[side].is_affine:
            return context.once(("geometry", side), lambda: KernelGeometry(context, side))

        def combine(jet: ReferenceJet, dofs: np.ndarray, side: int, name: str) -> Value:
            return self.combine(jet._replace(at=at), dofs, side, name)

        return context.once((at or self, side), lambda: CurvedGeometry(context, side, combine))

    def expand(self, jet: Jet) -> tuple[int, dict[ReferenceJet, Value]]:
        """`Geometry.expand`, on the jet's side and at its point."""
        copy, weights = self.geometry(jet.side or 0, jet.at).expand(jet)
        return copy, {own._replace(at=jet.at): weight for own, weight in weights.items()}

    @property
    def scale(self) -> Value:
        """The factor from an integral over the reference entity to one over the real entity."""
        task, geometry = self.context.task, self.geometry(0)
        if task.kind == "point":
            return self.graph.one
        return geometry.facet_scale if task.on_facets else geometry.cell_scale

    def combine(self, jet: ReferenceJet, dofs: np.ndarray, side: int, name: str) -> Any:
        """Σ dofs[i] × (the jet of basis function i)."""
        context = self.context
        varies = jet.degree or jet.element.is_trace or jet.at
        placed = context.coefficients(jet, side if varies else None).transpose(0, 2, 1)
        table = context.table(placed, f"Monomial coefficients of {describe(jet)}", side)
        coefficients = contract(self.graph, table, list(dofs), name)
        return (
            Polynomial(context.entity, jet.degree, tuple(coefficients))
            if jet.degree
            else coefficients[0]
        )

    def _lower(self, f: Scalar, *operands: Any) -> Any:
        graph = self.graph
        match f.op:
            case "number":
                return graph.number(f.data)
            case "constant":
                return graph.entry(self.context.inputs["constants", 0, 0], f.data[1:])
            case "jet":
                return self._field(f.data, f in self._delicate)
            case "geometry" if f.data.name == "normal" and not f.data.derivative:
                value = self._geometric(f.data)
                return along_axes(value) if f in self._delicate else value
            case "geometry":
                return self._geometric(f.data)
        with graph.rounded(self._roundings.get(f, Rounding.FREE)):
            return self._operation(f.op, *operands)

    def _operation(self, op: str, *operands: Any) -> Any:
        graph, a, b = self.graph, operands[0], operands[-1]
        match op:
            case "add":
                return a + b
            case "mul":
                return a * b
            case "div":
                return self._quotient(a, b)
            case "pow":
                return self._power(a, b)
            case "conditional":
                return select(*operands)
            case "chain" if isinstance(b, Value):
                return select(graph.call("eq", b, graph.zero), graph.zero, a * b)
            case "chain":
                terms = (self._operation(op, a, coefficient) for coefficient in b.coefficients)
                return Polynomial(b.cell, b.degree, tuple(terms)) if isinstance(a, Value) else a * b
            case "sech":
                small = graph.call("exp", -graph.call("abs", a))
                return graph.call("div", 2 * small, 1 + small * small)
            case "sign":
                positive, negative = (graph.call(test, a, graph.zero) for test in ("gt", "lt"))
                return select(positive, graph.one, select(negative, -graph.one, a))
        return graph.call(op, *operands)

    def _quotient(self, a: Polynomial | Value, b: Value) -> Polynomial | Value:
        if not self.graph.rounding or b is self.graph.zero:
            return a * self._reciprocal(b)
        if isinstance(a, Value):
            return self.graph.call("div", a, b)
        return Polynomial(a.cell, a.degree, tuple(self._quotient(c, b) for c in a.coefficients))

    def _reciprocal(self, a: Value) -> Value:
        if a.op == "number" and a.data:
            return self.graph.number(1 / a.data)
        if a.op == "number":
            a = self.graph.call("abs", a)  # printed as 1 / 0, it would raise rather than overflow
        return self.graph.call("reciprocal", a)

    def _power(self, base: Any, exponent: Value) -> Any:
        n = exponent.data if exponent.op == "number" else None
        # Like NumPy, the C library rounds x³ once, where x * x * x rounds twice.
        once = self.graph.rounding is Rounding.LIBRARY and n not in (-1, 0.5, 2)
        if n is None or n.denominator > 2 or abs(n) > 64 or once and isinstance(base, Value):
            return self.graph.call("pow", base, exponent)
        result = base ** int(abs(n))
        if n.denominator == 2:
            result = result * self.graph.call("sqrt", base)
        return self._reciprocal(result) if n < 0 else result

    def _field(self, jet: Jet, is_delicate: bool) -> Any:
        context, side = self.context, jet.side or 0
        array = context.inputs["coefficient", jet.source.number, side]
        with self.graph.within(Section.COEFFICIENTS):
            copy, weights = self.expand(jet)
            dofs, total = self.graph.entries(array)[:, copy], self.graph.zero
            if jet.element.mapping == "plate":
                dofs = self.geometry(side).to_reference(jet.element) @ dofs
            # A Lagrange basis sums to 1. Measured from one dof, a uniform field stays uniform.
            centred = is_delicate and jet.element.family in ("P", "DG")
            centred &= bool(jet.derivative) or self.in_interior
            if centred:
                dofs, total = dofs - dofs[0], total if jet.derivative else dofs[0]
            for reference, weight in weights.items():
                name = f"{'d' * len(jet.derivative)}{array.name}_{'q' if self.sampled else 'm'}"
                key = (self, array, copy, reference, centred)
                total += weight * context.once(
                    key, lambda: self.combine(reference, dofs, side, name)
                )
        return total

    sampled = in_interior = False

    def _geometric(self, quantity: Geometric) -> Any:
        name, component, side = quantity.name, quantity.component, quantity.side or 0
        geometry = self.geometry(side, quantity.at)
        if name == "normal" and side and not (geometry.chart.is_embedded or quantity.derivative):
            return -self.geometry(0, quantity.at).normal[component]
        if name != "x":
            return geometry.quantity(quantity)
        with self.graph.within(Section.COEFFICIENTS):
            jet = ReferenceJet(geometry.chart.element, 0, (), quantity.at)
            label = f"x{component}_{'q' if self.sampled else 'm'}"
            return self.combine(jet, geometry.nodes[:, component], side, label)


class AtPoints(Evaluator):
    """Maps scalars to Values at fixed points of the cell or of the facet, by corner weights."""

    sampled = True

    def __init__(self, context: Context, barycentric: np.ndarray, label: str) -> None:
        super().__init__(context)
        self.barycentric, self.points = barycentric, Points(len(barycentric), label)
        self.in_interior = not context.task.on_facets and bool(barycentric.all())

    def combine(self, jet: ReferenceJet, dofs: np.ndarray, side: int, name: str) -> Value:
        if jet.degree == 0:
            return super().combine(jet, dofs, side, name)
        context, graph = self.context, self.graph
        label = f"{describe(jet)} at the {self.points.label}"
        # It costs the square of the number of dofs, which only the boundary can afford beyond P1.
        cheap = jet.element.degree == 1 or context.task.kind == "exterior_facet" and len(dofs) <= 10
        anchored = cheap and jet.element.family in ("P", "DG") and not jet.derivative
        anchored &= not self.in_interior and (context.task.evaluation or bool(self._delicate))

        def tabulate() -> Table:
            values = snapped(context.tabulate(jet, self.barycentric, side).transpose(0, 2, 1))
            if not anchored:
                return context.table(values, label, side)
            return context.table(from_nearest(values), f"{label}, from the nearest node", side)

        table = context.once((self, jet, side), tabulate)
        steps = [b - a for a, b in combinations(dofs, 2)] if anchored else []
        terms = np.array([*dofs, *steps])
        if not context.task.is_affine:  # much of the work is J, whose tables are a third zeros
            used = table.entries.reshape(-1, len(terms)).any(0) & (terms != graph.zero)
            if not used.any():
                return graph.zero
            whole, terms = table, terms[used]
            table = context.once(
                (whole, used.tobytes()), lambda: replace(whole, entries=whole.entries[..., used])
            )
        operand = graph.stack(terms, "dofs")
        return graph.entry(
            graph.einsum("qk,k->q", table, operand, name=name, points=self.points), ()
        )


class AtOnePoint(Evaluator):
    """Maps scalars to Values at the point that each entity brings along."""

    sampled = True

    def combine(self, jet: ReferenceJet, dofs: np.ndarray, side: int, name: str) -> Value:
        return (self.basis(jet) * dofs).sum()

    def basis(self, jet: ReferenceJet) -> np.ndarray:
        """The jet of each basis function at the point."""
        element, cell = jet.element, self.context.cell
        if jet.at:
            return self._on_simplex(jet, np.array([]))
        (point,) = self.graph.entries(self.context.inputs["point", 0, 0])
        barycentric = point @ cell.barycentric.astype(object)
        if not isinstance(element, ProductElement):
            return self._on_simplex(jet, barycentric)
        factors = [
            self._on_simplex(ReferenceJet(line, 0, (0,) * jet.derivative.count(a)), pair)
            for a, (line, pair) in enumerate(
                zip(element.lines[jet.component], barycentric.reshape(-1, 2))
            )
        ]
        values, (dofs, indices) = (
            np.full(element.size, self.graph.zero),
            element.members(jet.component),
        )
        values[dofs] = reduce(np.multiply, (factor[i] for factor, i in zip(factors, indices)))
        return values

    def _on_simplex(self, jet: ReferenceJet, point: np.ndarray) -> np.ndarray:
        context = self.context
        exponents = monomials.monomials(jet.element.cell, jet.degree)
        powers = [prod((x**k for x, k in zip(point, m)), start=self.graph.one) for m in exponents]
        label = f"Monomial coefficients of {describe(jet)}"
        table = context.table(context.coefficients(jet, None), label, 0)
        return contract(self.graph, table, powers, "basis")


def describe(jet: ReferenceJet) -> str:
    element = jet.element
    derivative = "".join(f"d/d{'XYZ'[axis]} " for axis in jet.derivative)
    component = f"component {jet.component} of " * (element.mapping not in ("identity", "plate"))
    basis = f"the {element.name}{element.degree} basis"
    return f"{derivative}{'of ' * bool(derivative)}{component}{basis}"
