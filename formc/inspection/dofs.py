"""The local dofs of a space, in the order of element tensors, and their basis functions."""

from collections.abc import Iterator, Sequence
from functools import cache
from math import prod
from typing import Any

import numpy as np
import sympy

from formc.elements import Element
from formc.elements.functionals import Functional, Moment, Slope
from formc.inspection.display import Equations, Shown, Where, written_out
from formc.inspection.factors import powers
from formc.inspection.geometry import Abbreviations, ExactGeometry, Shorthand
from formc.inspection.placement import Side, read_cell
from formc.language.spaces import Field


class Basis(Shown, tuple):
    """Basis functions in SymPy, one for each local dof. `dofs` says in words what each dof is."""

    dofs: list[str]
    _written: tuple[list, Where]

    def _equations(self, width: float) -> Equations:
        digits, length = len(str(len(self) - 1)), max(map(len, self.dofs))
        labels = [f"{i:{digits}}: {dof:{length}}  φ" for i, dof in enumerate(self.dofs)]
        functions, where = self._written
        flat = [f.T if f.is_Matrix and f.cols == 1 else f for f in functions]
        return Equations(list(zip(labels, flat)), where)


def basis(fields: Sequence[Field], vertices: Any, short: Abbreviations) -> Basis:
    """In X, Y, Z on the reference cell, or in x, y, z on the cell with these vertices."""
    cell = fields[0].element.cell
    reference = np.eye(cell.dim + 1, cell.dim, -1, int)
    corners = read_cell(cell, reference if vertices is None else vertices)
    geometry = ExactGeometry(Side(corners, cell.interior), "", short)
    x = np.array(sympy.symbols(list("XYZ" if vertices is None else "xyz")[: cell.dim]))
    functions, dofs = [], []
    for number, field in enumerate(fields):
        element, values = field.element, _mapped(field.element, geometry, x)
        for i, copy in np.ndindex(element.size, field.block_size):
            value = np.zeros((field.block_size, element.value_size), dtype=object)
            value[copy] = values[i]
            rows = prod(field.shape[:1])
            functions.append(
                sympy.Matrix(value.reshape(rows, -1)) if field.shape else sympy.S(value.item())
            )
            dofs.append(", ".join(_words(fields, number, i, copy)))
    found = Basis(functions)
    found.dofs, found._written = dofs, (functions, {})
    if vertices is None and cell.dim > 1:
        first = Shorthand("lambda_0")
        shorten = cache(lambda f: _with_first_coordinate(f, x, first))
        written = [f.applyfunc(shorten) if f.is_Matrix else shorten(f) for f in functions]
        found._written = written, {first: 1 - sum(x)}
    return found


def _with_first_coordinate(f: Any, X: np.ndarray, first: sympy.Symbol) -> Any:
    """With λ_0 = 1 - ΣX in each factor that this makes shorter."""
    factors = (
        min(p, *(sympy.factor(p.subs(x, 1 - first - sum(X) + x)) for x in X), key=sympy.count_ops)
        for p in sympy.Mul.make_args(f)
    )
    return sympy.factor(sympy.Mul(*factors))


def _mapped(element: Element, geometry: ExactGeometry, x: np.ndarray) -> np.ndarray:
    """[basis function, physical component]"""
    table = element.coefficients()
    monomials = powers(geometry.barycentric(x), element.polynomial_degree)
    values = table.numerators @ monomials @ geometry.push_forward(element).T / table.denominator
    full = written_out(map(sympy.factor, values.flat), geometry.short)[1]
    return np.array(full, dtype=object).reshape(values.shape)


def _words(fields: Sequence[Field], number: int, i: int, copy: int) -> Iterator[str]:
    field = fields[number]
    if len(fields) > 1:
        yield f"field {number}"
    yield describe(field.element, i)
    if field.block_shape:
        yield f"component {','.join(map(str, np.unravel_index(copy, field.block_shape)))}"


def describe(element: Element, i: int) -> str:
    """What dof i of an element measures."""
    functional: Functional = element.functionals[i]
    entity, dim = functional.entity, element.cell.dim
    if not entity:
        return "value everywhere"
    if isinstance(functional, Slope):
        return f"slope at vertex {entity[0]}"
    if isinstance(functional, Moment):
        kind = ("vertex", "edge", "face")[min(len(entity), 3) - 1]
        place = "the cell" if len(entity) > dim else f"{kind} {'-'.join(map(str, entity))}"
        if not element.value_shape:
            return f"mean over {place}"
        siblings = element.dofs_on(entity)
        along = {"contravariant": "normal ", "covariant": "tangential "}[element.mapping]
        number = f" {siblings.index(i)}" * (len(siblings) > 1)
        return f"{along * (len(entity) <= dim)}moment{number} on {place}"
    if 1 in functional.point:
        return f"value at vertex {functional.point.index(1)}"
    return f"value at λ = ({', '.join(map(str, functional.point))})"
