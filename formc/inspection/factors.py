"""The factors of an integrand as SymPy expressions in the barycentric coordinates of its entity."""

from collections.abc import Mapping, Sequence
from functools import cache
from math import prod
from typing import Any

import numpy as np
import sympy

from formc.compiler.geometry import ReferenceJet
from formc.compiler.plates import to_reference
from formc.compiler.program import Binding
from formc.compiler.task import fitted
from formc.elements import Cell, monomials
from formc.elements.cell import Frame
from formc.elements.rationals import Rationals
from formc.errors import FormError
from formc.inspection.geometry import ExactGeometry
from formc.inspection.names import num_dofs
from formc.language.dag import Fold
from formc.language.degree import degrees
from formc.language.scalars import Geometric, Jet, Scalar
from formc.language.symbolic import sympy_number, sympy_operation


@cache
def trace(jet: ReferenceJet, entity: Frame) -> Rationals:
    """[basis function, monomial] on an entity whose vertices may come in any order."""
    columns = monomials.trace(jet.element.cell, jet.degree, entity)
    table = jet.element.coefficients(jet.derivative)[:, jet.component][:, columns]
    counts = jet.element.counts_on(entity)[:, None]
    return Rationals(np.where(counts, table.numerators, 0), table.denominator)


def powers(cell: Cell, barycentric: Sequence[sympy.Expr], degree: int) -> np.ndarray:
    """Each monomial of a degree at a point."""
    exponents = monomials.monomials(cell, degree)
    return np.array([prod(x**k for x, k in zip(barycentric, m)) for m in exponents], dtype=object)


class Factors:
    """Maps scalars to their values at `barycentric`, which may be numbers or symbols."""

    def __init__(
        self,
        binding: Binding,
        geometry: Sequence[ExactGeometry],
        values: Mapping[Any, list],
        barycentric: Sequence[sympy.Expr],
    ) -> None:
        self.binding, self.geometry, self.values = binding, geometry, values
        self.entity, self.barycentric = binding.program.task.entity, barycentric
        self._fold, self._degree = Fold(self._rule), degrees()

    def __call__(self, factor: Scalar) -> sympy.Expr:
        value = self._fold(factor)
        parts = (value, *value.atoms(sympy.Function, sympy.Pow))
        unreal = any(part.is_number and part.is_real is False for part in parts)
        if unreal or value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
            raise FormError(
                f"The integrand over {self.binding.region} is not a finite real number for these "
                "vertices and values. Look for a division by zero, or a root or logarithm of a "
                "negative number."
            )
        return value

    def _rule(self, f: Scalar, *operands: sympy.Expr) -> sympy.Expr:
        match f.op:
            case "number":
                return sympy_number(f.data)
            case "constant":
                parameter, index = self.binding.constants[f.data[1]]
                return self.values[parameter][index]
            case "jet":
                return self._field(f.data)
            case "geometry":
                return self._geometric(f.data)
            case "chain" if operands[1] == 0:
                return operands[1]
            case "conditional" if operands[0] is sympy.nan:
                return sympy.nan
            case "conditional" if self._degree(f).value and not operands[0].is_Atom:
                # As a sum, a choice between polynomials is still a polynomial.
                taken = sympy.Piecewise((1, operands[0]), (0, True))
                return taken * operands[1] + (1 - taken) * operands[2]
        try:
            return sympy_operation(f.op, *operands)
        except (TypeError, ValueError):  # SymPy refuses to compare what is not real
            return sympy.nan

    def _field(self, jet: Jet) -> sympy.Expr:
        source, number = self.binding.coefficients[jet.source.number]
        side, (field,) = jet.side or 0, jet.source.fields
        geometry = self.geometry[side]
        copy, weights = geometry.expand(jet)
        start = side * num_dofs(fitted(source.fields, self.geometry[0].chart))
        start += num_dofs(fitted(source.fields[:number], geometry.chart))
        dofs = self.values[source][start + copy : start + num_dofs([field]) : field.block_size]
        if field.element.mapping == "plate":
            dofs = list(to_reference(geometry, field.element) @ np.array(dofs))
        total = sympy.S.Zero
        for reference, weight in weights.items():
            table = trace(reference, geometry.entity)
            coefficients = np.array(dofs) @ table.numerators
            value = sympy.Add(
                *coefficients * powers(self.entity, self.barycentric, reference.degree)
            )
            total += weight * value / table.denominator
        return total

    def _geometric(self, quantity: Geometric) -> sympy.Expr:
        plus = self.geometry[0]
        match quantity.name:
            case "x":
                weights = powers(self.entity, self.barycentric, 1)
                return plus.vertices[plus.entity, quantity.component] @ weights
            case "normal" if not plus.chart.is_embedded:
                return plus.normal[quantity.component] * (-1 if quantity.side else 1)
            case "facet_area":
                return plus.facet_area
        return self.geometry[quantity.side or 0].quantity(quantity)
