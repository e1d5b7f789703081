"""Read the vertices, facet, point and values that a user gives, as exact numbers or symbols."""

from collections.abc import Mapping
from numbers import Integral, Rational, Real
from typing import Any, NamedTuple

import numpy as np
import sympy

from formc.compiler.task import Task
from formc.elements import Cell
from formc.elements.cell import Entity
from formc.errors import FormError
from formc.inspection.names import Names, vertex_symbols
from formc.language.scalars import as_fraction
from formc.language.spaces import Coefficient, Parameter
from formc.language.terminals import Constant, FieldExpr


class Side(NamedTuple):
    """A cell, and its vertices that span the entity, in an order that both sides agree on."""

    vertices: np.ndarray
    entity: Entity


def exact_array(given: Any, what: str) -> np.ndarray:
    """Nested numbers and SymPy expressions. A float is the simplest fraction that rounds to it."""

    def exact(item: Any) -> Any:
        if isinstance(item, sympy.MatrixBase):
            return exact(item.tolist())
        if isinstance(item, np.ndarray) and not item.ndim:
            return exact(item[()])
        if isinstance(item, list | tuple | range | np.ndarray):
            return [exact(entry) for entry in item]
        if isinstance(item, sympy.Expr) and item.is_real is not False and not item.has(sympy.nan):
            return item.xreplace({x: exact(float(x)) for x in item.atoms(sympy.Float)})
        if isinstance(item, Rational):
            return sympy.Rational(int(item.numerator), int(item.denominator))
        if isinstance(item, Real) and np.isfinite(float(item)):
            return sympy.Rational(as_fraction(float(str(item))))  # str: a float32 has fewer digits
        raise FormError(f"{what} must hold finite real numbers or SymPy symbols, not {item!r}.")

    array = np.array(exact(given), dtype=object)
    if any(isinstance(entry, list) for entry in array.flat):
        raise FormError(f"The rows of {what} differ in length: {given!r}.")
    return array


def read_cell(cell: Cell, vertices: Any) -> np.ndarray:
    if vertices is None:
        return np.array(vertex_symbols(cell.dim, cell.dim + 1))
    return _shaped(cell, vertices, (), f"The {cell} needs")


def read_sides(task: Task, vertices: Any, facet: Any) -> list[Side]:
    """The cell of an integral, or the "+" and the "-" cell."""
    cell = task.cell
    if not task.on_facets:
        if facet is not None:
            raise FormError("facet= is for integrals over ds and dS; leave it out for this one.")
        return [Side(read_cell(cell, vertices), cell.interior)]
    if task.num_sides == 2 and vertices is not None:
        sides = _neighbours(cell, vertices)
        if facet is not None and _read_facet(cell, facet) != sides[0].entity:
            raise FormError(f"The cells share the facet {sides[0].entity}; leave out facet=.")
        return sides
    plus = Side(read_cell(cell, vertices), _read_facet(cell, facet))
    minus = plus.vertices.copy()
    minus[cell.opposite(plus.entity)] = vertex_symbols(cell.dim, cell.dim + 2)[-1]
    return [plus, Side(minus, plus.entity)][: task.num_sides]


def _shaped(cell: Cell, vertices: Any, cells: tuple[int, ...], who: str) -> np.ndarray:
    array, shape = exact_array(vertices, "vertices"), (*cells, cell.dim + 1, cell.dim)
    if array.shape not in (shape, shape[:-1] if cell.dim == 1 else shape):
        example = [tuple(row) for row in np.eye(cell.dim + 1, cell.dim, -1, int).tolist()]
        raise FormError(
            f"{who} {cell.dim + 1} vertices in {cell.dim}D, such as {example}, but vertices has "
            f"the shape {array.shape}."
        )
    return array.reshape(shape)


def _neighbours(cell: Cell, vertices: Any) -> list[Side]:
    who = "An integral over dS needs two cells, vertices=(plus, minus), each with"
    plus, minus = _shaped(cell, vertices, (2,), who)
    shared = [(i, j) for i, j in np.ndindex(len(plus), len(minus)) if all(plus[i] == minus[j])]
    if len(shared) != cell.dim:
        raise FormError(
            f"The two cells must have the {cell.dim} vertices of one facet in common, but they "
            f"have {len(shared)}. Give those the same coordinates in both."
        )
    return [Side(own, entity) for own, entity in zip((plus, minus), zip(*shared))]


def _read_facet(cell: Cell, facet: Any) -> Entity:
    for number, entity in enumerate(cell.facets):
        listed = isinstance(facet, tuple | list) and len(facet) == len(entity)
        if set(facet) == set(entity) if listed else isinstance(facet, Integral) and facet == number:
            return entity
    raise FormError(
        f"Say which facet of the {cell} to integrate over, by its vertices: facet="
        f"{' or '.join(map(str, cell.facets))}. The numbers 0 to {cell.dim} stand for these."
        + f" There is no facet {facet!r}."
        * (facet is not None)
    )


def read_points(cell: Cell, points: Any) -> np.ndarray:
    array = exact_array(points, "point")
    if array.shape[-1:] != (cell.dim,) and not (cell.dim == 1 and array.ndim < 2):
        raise FormError(f"A point in the {cell} has {cell.dim} coordinates, unlike {points}.")
    return array.reshape(-1, cell.dim)


def read_values(names: Names, sides: int, values: Any) -> dict[Coefficient | Parameter, list]:
    """For each Constant and Function, the user's values or else its symbols."""
    found = {source: names.symbols(source, sides) for source in names.form.inputs()}
    if not isinstance(values, Mapping | None):
        raise FormError("values= takes a dict from Constants and Functions, such as {k: 2}.")
    for key, given in (values or {}).items():
        source = _whole_source(key)
        if source not in found:
            raise FormError(
                f"The key {key!r} in values= is not a Constant or a whole Function that the form "
                f"depends on. Those are: {', '.join(map(names.plain.name, found)) or 'none'}."
            )
        name, array = names.plain.name(source), exact_array(given, "values")
        if array.size != len(found[source]):
            what = "component" if key.op == "constant" else "dof on the cell" + "s" * (sides - 1)
            raise FormError(
                f"{name} needs one value for each {what}, {len(found[source])} in all, not "
                f"{given!r}."
            )
        found[source] = list(array.flat)
    return found


def _whole_source(key: Any) -> Any:
    if isinstance(key, FieldExpr) and not key.data[1]:
        return key.source
    return key.parameter if isinstance(key, Constant) else None
