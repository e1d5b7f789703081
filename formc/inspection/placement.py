"""Read the vertices, facet, point and values that a user gives, as exact numbers or symbols."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product
from numbers import Integral, Rational, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy

from formc.compiler.task import Task, fitted
from formc.elements import Chart
from formc.elements.cell import Frame
from formc.elements.functionals import PointValue
from formc.errors import FormError
from formc.inspection.names import Names, vertex_symbols
from formc.language.expression import Expr
from formc.language.scalars import as_fraction
from formc.language.spaces import Coefficient, Field, Parameter
from formc.language.terminals import Constant, FieldExpr
from formc.mesh.connectivity import Connectivity, vtk_order
from formc.mesh.inversion import InvalidCellError
from formc.mesh.mapping import Geometry


class NotExact(FormError):
    """An integral with no exact value. `reason` is a sentence that says why."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason} element_matrix gives numbers for it, and source() code.")
        self.reason = reason


class Side(NamedTuple):
    """A cell, and its vertices that span the entity, in an order that both sides agree on.

    `vertices` are in the order of the reference cell. The user calls vertex v number `order[v]`.
    The other nodes of a curved cell follow them. `chart` is affine if the cell is.
    """

    chart: Chart
    vertices: np.ndarray
    order: tuple[int, ...]
    entity: Frame


def dof_order(fields: Sequence[Field], order: Sequence[int]) -> list[int]:
    """The local dofs as the user numbers them: values at vertices follow the user's vertices."""
    dofs: list[int] = []
    for field in fields:
        element, start = field.element, len(dofs)
        points = (f.point if isinstance(f, PointValue) else () for f in element.functionals)
        is_plain = (
            element.mapping != "plate" and not element.is_trace
        )  # the others say where they are
        at = {point.index(1): i for i, point in enumerate(points) if 1 in point and is_plain}
        moved = {at[order[v]]: i for v, i in at.items()}
        for i, copy in product(range(element.size), range(field.block_size)):
            dofs.append(start + moved.get(i, i) * field.block_size + copy)
    return dofs


def shown_dofs(fields: Sequence[Field], sides: Sequence[Side]) -> list[int]:
    """`dof_order` for the cell on each side in turn."""
    dofs: list[int] = []
    for side in sides:
        dofs += [len(dofs) + i for i in dof_order(fitted(fields, side.chart), side.order)]
    return dofs


Entries: TypeAlias = complex | Fraction | sympy.Basic | np.ndarray | Sequence["Entries"]
"""Numbers or SymPy expressions, alone or in nested lists."""

Facet = Sequence[int] | int | None
"""A facet of a cell, by its vertices or by its number."""

Values = Mapping[Expr, Entries]
"""Those of Constants, and of the dofs of Functions on one cell."""


def exact_array(given: Entries, what: str) -> np.ndarray:
    """Nested numbers and SymPy expressions. A float is the simplest fraction that rounds to it."""

    def exact(item: object) -> sympy.Expr:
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


def read_cell(chart: Chart, vertices: Entries | None) -> Side:
    """A whole cell. Without vertices, it is the general affine one."""
    cell, dim = chart.cell, chart.geometric_dimension
    if vertices is not None:
        return _ordered(chart, _shaped(chart, vertices, f"The {cell} needs"))
    order, symbols = tuple(vtk_order(cell)), np.array(vertex_symbols(dim, cell.num_vertices))
    x = symbols[list(order)]
    return Side(
        chart.straightened, x[0] + cell.vertices @ (x[cell.axis_ends] - x[0]), order, cell.interior
    )


def _ordered(chart: Chart, given: np.ndarray) -> Side:
    cell, count = chart.cell, chart.cell.num_vertices
    orders = tuple(vtk_order(cell)), cell.interior
    tried = [(np.vstack([given[list(order)], given[count:]]), order) for order in orders]
    own = chart if len(given) > count else replace(chart, degree=1)
    places = np.frompyfunc(sympy.nsimplify, 1, 1)(own.element.nodes @ cell.vertices)
    for x, order in tried:
        misfit = x - x[0] - places @ (x[cell.axis_ends] - x[0])
        if not any(entry != 0 and sympy.simplify(entry) != 0 for entry in misfit.flat):
            return Side(chart.straightened, x[:count], order, cell.interior)
    own = replace(own, parallel=False)
    for x, order in tried:
        if not all(entry.is_number for entry in x.flat) or _is_untangled(own, x.astype(float)):
            return Side(own, x, order, cell.interior)
    if own.degree > 1:
        raise FormError(
            f"The {cell} with the nodes {given.tolist()} is inverted somewhere. Bend it less, and "
            "give the nodes in the order of the dofs of mesh.coordinates."
        )
    raise FormError(
        f"The {cell} with the vertices {given.tolist()} is twisted or not convex. Check that the "
        "vertices go round it."
    )


def _is_untangled(chart: Chart, x: np.ndarray) -> bool:
    """Whether the cell faces the same way throughout, by the proof that a mesh's cells get."""
    cell, count = chart.cell, chart.cell.num_vertices
    connectivity = Connectivity({cell: np.array([vtk_order(cell)])}, count)
    level = Geometry(connectivity, x[:count]).with_degree(chart.degree)
    nodes, places = level.nodes.copy(), level.charts[0].element.nodes
    nodes[level.cell_nodes(0)[0]] = chart.element.tabulate(places, ())[:, 0].T @ x
    try:
        _ = replace(level, nodes=nodes).signs
    except InvalidCellError:
        return False
    return True


def read_sides(task: Task, vertices: Entries | None, facet: Facet) -> list[Side]:
    """The cell of an integral, or the "+" and the "-" cell."""
    chart, cell = task.charts[0], task.cell
    if not task.on_facets:
        if facet is not None:
            raise FormError("facet= is for integrals over ds and dS; leave it out for this one.")
        return [read_cell(chart, vertices)]
    simplices = all(chart.cell.is_simplex for chart in task.charts)
    if task.num_sides == 2 and (vertices is not None or not simplices):
        plus, minus = _neighbours(task.charts, vertices)
        if facet is not None and _read_facet(plus, facet) != plus.entity:
            shared = tuple(sorted(plus.order[v] for v in plus.entity))
            raise FormError(f"The cells share the facet {shared}; leave out facet=.")
        return [plus, minus]
    plus = read_cell(chart, vertices)
    plus = plus._replace(entity=_read_facet(plus, facet))
    if task.num_sides == 1:
        return [plus]
    other = plus.vertices[: cell.num_vertices].copy()
    other[cell.opposite(plus.entity)] = vertex_symbols(chart.geometric_dimension, cell.dim + 2)[-1]
    return [plus, plus._replace(vertices=other)]


def _shaped(chart: Chart, vertices: Entries | None, who: str) -> np.ndarray:
    cell, dim = chart.cell, chart.geometric_dimension
    array, shape = exact_array(vertices, "vertices"), (cell.num_vertices, dim)
    if array.shape == (chart.element.size, dim):
        return array
    if array.shape not in (shape, shape[:-1] if dim == 1 else shape):
        example = np.pad(cell.vertices[vtk_order(cell)], [(0, 0), (0, dim - cell.dim)])
        nodes = f" A curved cell may have all its {chart.element.size} nodes." * (chart.degree > 1)
        raise FormError(
            f"{who} {cell.num_vertices} vertices in {dim}D, such as "
            f"{list(map(tuple, example.tolist()))}, but vertices has the shape {array.shape}."
            + nodes
        )
    return array.reshape(shape)


def _neighbours(charts: Sequence[Chart], vertices: object) -> list[Side]:
    who = "An integral over dS needs two cells, vertices=(plus, minus), each with"
    if not isinstance(vertices, tuple | list | np.ndarray) or len(vertices) != 2:
        raise FormError(f"{who} its {charts[0].cell.num_vertices} vertices, not {vertices!r}.")
    plus, minus = (_ordered(c, _shaped(c, own, who)) for c, own in zip(charts, vertices))
    pairs = np.ndindex(*(chart.cell.num_vertices for chart in charts))
    shared = [(i, j) for i, j in pairs if all(plus.vertices[i] == minus.vertices[j])]
    frames = list(zip(*shared)) or [(), ()]
    if any(tuple(sorted(f)) not in chart.cell.facets for f, chart in zip(frames, charts)):
        raise FormError(
            f"The two cells must have the {charts[0].cell.facet.num_vertices} vertices of one "
            f"facet in common, but they have {len(shared)}. Give those the same coordinates."
        )
    return [side._replace(entity=frame) for side, frame in zip((plus, minus), frames)]


def _read_facet(side: Side, facet: Facet) -> Frame:
    cell = side.chart.cell
    names = [tuple(sorted(side.order[v] for v in entity)) for entity in cell.facets]
    for number, (entity, name) in enumerate(zip(cell.facets, names)):
        is_named = (
            isinstance(facet, tuple | list) and len(facet) == len(name) and set(facet) == set(name)
        )
        if is_named or isinstance(facet, Integral) and facet == number:
            return entity
    raise FormError(
        f"Say which facet of the {cell} to integrate over, by its vertices: facet="
        f"{' or '.join(map(str, names))}. The numbers 0 to {len(names) - 1} stand for these."
        + f" There is no facet {facet!r}."
        * (facet is not None)
    )


def read_points(chart: Chart, points: Entries) -> np.ndarray:
    array, dim = exact_array(points, "point"), chart.geometric_dimension
    if array.shape[-1:] != (dim,) and not (dim == 1 and array.ndim < 2):
        raise FormError(f"A point in the {chart.cell} has {dim} coordinates, unlike {points}.")
    return array.reshape(-1, dim)


def read_values(
    names: Names, sides: Sequence[Side], values: Values | None
) -> dict[Coefficient | Parameter, list]:
    """For each Constant and Function, the user's values or else its symbols."""
    charts = [side.chart for side in sides]
    found = {source: names.symbols(source, charts) for source in names.form.inputs()}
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
            what = (
                "component" if key.op == "constant" else "dof on the cell" + "s" * (len(sides) - 1)
            )
            raise FormError(
                f"{name} needs one value for each {what}, {len(found[source])} in all, not "
                f"{given!r}."
            )
        found[source] = list(array.flat)
    for source, listed in found.items():
        if isinstance(source, Coefficient):
            found[source] = [listed[i] for i in np.argsort(shown_dofs(source.fields, sides))]
    return found


def _whole_source(key: Any) -> Any:
    if isinstance(key, FieldExpr) and not key.data[1]:
        return key.source
    return key.parameter if isinstance(key, Constant) else None
