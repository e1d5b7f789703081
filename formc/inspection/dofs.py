"""The local dofs of a space, in the order of element tensors, and their basis functions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import sympy

from formc.compiler.plates import to_reference
from formc.compiler.task import fitted
from formc.elements import Chart, Element
from formc.elements.functionals import Derivative, Functional, Moment, Product, Slope
from formc.inspection.display import Equations, Shown, Where, written_out
from formc.inspection.factors import powers
from formc.inspection.geometry import Abbreviations, ExactGeometry, Shorthand
from formc.inspection.placement import Entries, dof_order, read_cell
from formc.language.spaces import Field
from formc.mesh.connectivity import vtk_order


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


def basis(
    fields: Sequence[Field], chart: Chart, vertices: Entries | None, short: Abbreviations
) -> Basis:
    """In X, Y, Z on the reference cell, or in x, y, z on the cell with these vertices."""
    cell, chart = chart.cell, chart.straightened
    if vertices is None:
        chart = replace(chart, geometric_dimension=cell.dim)
    reference = cell.vertices[vtk_order(cell)]
    side, fields = (
        read_cell(chart, reference if vertices is None else vertices),
        fitted(fields, chart),
    )
    geometry = ExactGeometry(side, "", short)
    x = np.array(
        sympy.symbols(list("XYZ" if vertices is None else "xyz")[: chart.geometric_dimension])
    )
    functions, dofs = [], []
    for number, field in enumerate(fields):
        values = _mapped(field.element, geometry, x)
        for dof in dof_order([field], side.order):
            i, copy = divmod(dof, field.block_size)
            value = np.zeros((len(field.copies), values.shape[1]), dtype=object)
            value[np.equal(field.copies, copy)] = values[i]
            rows = field.block_shape[0] if field.block_shape else value.size
            functions.append(
                sympy.Matrix(value.reshape(rows, -1)) if field.shape else sympy.S(value.item())
            )
            dofs.append(", ".join(_words(fields, number, i, copy, side.order)))
    found = Basis(functions)
    found.dofs, found._written = dofs, (functions, {})
    if vertices is None and cell.dim > 1 and cell.is_simplex:
        first = Shorthand("lambda_0")
        shorten = cache(lambda f: _with_first_coordinate(f, x, first))
        written = [f.applyfunc(shorten) if f.is_Matrix else shorten(f) for f in functions]
        found._written = written, {first: 1 - sum(x)}
    return found


def _with_first_coordinate(f: sympy.Expr, X: np.ndarray, first: sympy.Symbol) -> sympy.Expr:
    """With λ_0 = 1 - ΣX in each factor that this makes shorter."""
    factors = (
        min(p, *(sympy.factor(p.subs(x, 1 - first - sum(X) + x)) for x in X), key=sympy.count_ops)
        for p in sympy.Mul.make_args(f)
    )
    return sympy.factor(sympy.Mul(*factors))


def _mapped(element: Element, geometry: ExactGeometry, x: np.ndarray) -> np.ndarray:
    """[basis function, physical component]"""
    table = element.coefficients()
    monomials = powers(element.cell, geometry.barycentric(x), element.polynomial_degree)
    values = table.numerators @ monomials @ geometry.push_forward(element).T / table.denominator
    if element.mapping == "plate":
        values = to_reference(geometry, element).T @ values
    full = written_out(map(sympy.factor, values.flat), geometry.short)[1]
    return np.array(full, dtype=object).reshape(values.shape)


def _words(
    fields: Sequence[Field], number: int, i: int, copy: int, order: Sequence[int]
) -> Iterator[str]:
    field = fields[number]
    if len(fields) > 1:
        yield f"field {number}"
    yield describe(field.element, i, order)
    if field.block_shape:
        index = np.unravel_index(field.entries[copy], field.block_shape)
        yield f"component {','.join(map(str, index))}"


def describe(element: Element, i: int, order: Sequence[int] = range(8)) -> str:
    """What dof i of an element measures, for a user who calls vertex v number `order[v]`."""
    functional: Functional = element.functionals[i]
    entity, cell = functional.entity, element.cell
    if not entity:
        return "value everywhere"
    if isinstance(functional, Slope):
        return f"slope at vertex {entity[0]}"
    if isinstance(functional, Derivative):
        if len(entity) == 2:
            return f"normal derivative at the middle of edge {order[entity[0]]}-{order[entity[1]]}"
        axes = "".join("xy"[d.index(1)] for d in functional.directions)
        return f"{axes} derivative at vertex {order[entity[0]]}"
    if element.is_sampled:
        return f"value at quadrature point {i}"
    if element.is_trace:
        facet = "-".join(str(order[v]) for v in entity)
        return f"value {element.dofs_on(entity).index(i)} on facet {facet}"
    if isinstance(functional, Moment | Product):
        if isinstance(functional, Moment) and not element.value_shape:
            entity = functional.over or entity
        kind = ("vertex", "edge", "face")[min(len(entity), 3) - 1]
        is_inside = entity == cell.interior
        place = "the cell" if is_inside else f"{kind} {'-'.join(str(order[v]) for v in entity)}"
        if not element.value_shape and cell.is_simplex:
            return f"mean over {place}"
        siblings = element.dofs_on(entity)
        along = {"contravariant": "normal ", "covariant": "tangential "}.get(element.mapping, "")
        number = f" {siblings.index(i)}" * (len(siblings) > 1)
        return f"{along * (not is_inside)}moment{number} on {place}"
    if 1 in functional.point:
        return f"value at vertex {order[functional.point.index(1)]}"
    if not cell.is_simplex:
        return f"value at ({', '.join(map(str, np.array(functional.point) @ cell.vertices))})"
    return f"value at λ = ({', '.join(map(str, functional.point))})"
