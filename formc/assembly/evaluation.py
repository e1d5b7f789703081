"""The values of expressions: at points, and through the functionals of an element."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from formc.assembly.dofmap import num_nodes, numbering
from formc.assembly.entities import Entities, Part, as_points, located, show_cell
from formc.assembly.launch import Call, Launch
from formc.assembly.pairs import paired
from formc.assembly.presence import check_present, is_everywhere, moved_inside
from formc.assembly.samples import samples_in
from formc.codegen.jit import Host, active_host
from formc.compiler.program import Binding, bind_expression
from formc.elements import Element
from formc.errors import FormError, MeshError
from formc.language.expression import Expr, as_expr, describe
from formc.language.regions import Kind
from formc.language.spaces import Field
from formc.language.terminals import SpatialCoordinate
from formc.mesh import Mesh
from formc.settings import settings


def at_points(expr: Expr, mesh: Mesh, points: ArrayLike, fill: float | None = None) -> Any:
    """An expression at one point or at an array of points."""
    try:
        given = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise MeshError(
            f"Points must be numbers, one row for each point, not {points!r}."
        ) from None
    rows = as_points(mesh, given)
    inside = slice(None) if fill is None else mesh.locate(rows)[0] >= 0
    values = np.full((len(rows), *expr.shape), np.nan if fill is None else float(fill))
    values[inside] = in_cells(expr, mesh, located(mesh, rows[inside]), fill)
    plain = mesh.geometric_dimension == 1 and given.ndim < 2
    result = values.reshape((given.shape if plain else given.shape[:-1]) + expr.shape)
    return result if result.ndim else float(result)


def in_cells(expr: Expr, mesh: Mesh, points: Entities, fill: float | None = None) -> np.ndarray:
    """[point, *shape] for points given by their cells and corner weights.

    A point where a field does not live is an error, unless there is a value to `fill` in.
    """
    is_present = None
    if not is_everywhere(expr):
        points, is_present = moved_inside(expr, mesh, points)
        if fill is None and not is_present.all():
            check_present(list(expr.components.flat), mesh, points, f"The value of {expr}")
    values = np.empty((points.count, *expr.shape))
    for (chart,), part, places in points.parts(mesh):
        binding = bind_expression(expr, chart, "point", None)
        values[places] = _evaluator(binding, mesh, part, expr.shape)()
    if is_present is not None and fill is not None:
        values[~is_present] = fill
    return values


def _evaluator(
    binding: Binding, mesh: Mesh, entities: Entities, shape: tuple[int, ...]
) -> Callable[[], np.ndarray]:
    @cache
    def launch(host: Host | None, threads: int) -> Launch:
        return Launch(binding.program, mesh, entities, host, threads)

    @lru_cache(1)
    def call(host: Host | None, threads: int, position: int) -> Call:
        return Call(launch(host, threads), mesh, binding)

    def evaluate() -> np.ndarray:
        out = np.empty((entities.count, *shape))
        call(active_host(), settings.num_threads, mesh.geometry.revision)(out)
        return out

    return evaluate


class Interpolant:
    """The dofs of one field that interpolate an expression, with its values of the moment.

    `keep(element, part)[entity, i]` says which local dofs count; by default all do. Where cells
    disagree on a shared dof, the last one wins.
    """

    def __init__(
        self,
        expr: Expr,
        mesh: Mesh,
        field: Field,
        entities: Entities,
        keep: Callable[[Element, Part], np.ndarray] | None = None,
    ) -> None:
        kind: Kind = "exterior_facet" if entities.facets.shape[1] else "cell"
        self._expr, self._mesh = expr, mesh
        self._dtype = complex if expr.is_complex else float
        expr, field = by_copy(expr, field)
        width = field.block_size * (1 + expr.is_complex)
        expr = paired(expr, field) if expr.is_complex else expr
        self._samples = [
            (
                source,
                points_of(
                    source.fields[0].element,
                    mesh,
                    entities,
                    keep if field.element.is_nodal else None,
                ),
            )
            for source in samples_in(expr)
        ]
        self._parts: list[tuple[Entities, Callable[[], np.ndarray], np.ndarray | None]] = []
        source, start = np.full(num_nodes(mesh, field.element), -1), 0
        for whole in entities.parts(mesh):
            (chart,), part, _ = whole
            element = chart.fit(field.element)
            binding = bind_expression(expr, chart, kind, element)
            evaluate = _evaluator(binding, mesh, part, (element.size, width))
            self._parts.append((part, evaluate, part.signs(mesh, element, 0)))
            local = part.rows(mesh, numbering(mesh, element).nodes[part.blocks[0]], 0).ravel()
            places = np.flatnonzero(keep(element, whole)) if keep else np.arange(len(local))
            places = places[local[places] >= 0] if element.on else places
            source[local[places]] = start + places
            start += len(local)
        if not is_everywhere(expr):
            check_present(list(expr.components.flat), mesh, entities, f"The expression {expr}")
        nodes = np.flatnonzero(source >= 0)
        self._source = source[nodes]
        self.dofs = (nodes[:, None] * field.block_size + np.arange(field.block_size)).ravel()

    def __call__(self) -> np.ndarray:
        """The values of `dofs`."""
        for source, points in self._samples:
            source.fill(*points())
        found = [
            evaluate() if signs is None else evaluate() * signs[..., None]
            for _, evaluate, signs in self._parts
        ]
        rows = [local.reshape(-1, local.shape[-1]) for local in found]
        values = (rows[0] if len(rows) == 1 else np.concatenate(rows)).take(self._source, axis=0)
        if not np.isfinite(values).all():
            place = self._source[np.argmin(np.isfinite(values).all(1))]
            cells = [
                p.cell_table[:, 0].repeat(a.shape[1]) for (p, *_), a in zip(self._parts, found)
            ]
            cell = show_cell(self._mesh, np.concatenate(cells)[place])
            raise FormError(
                f"{self._expr} is NaN or infinite at a node of {cell}. Guard the singular point "
                "with conditional or max_value, or use project."
            )
        return values.ravel().view(self._dtype)


def by_copy(expr: Expr, field: Field) -> tuple[Expr, Field]:
    """A symmetric field as the vector of its copies, which take the symmetric part of a value."""
    if not field.symmetric:
        return expr, field
    plain = Field(field.element, (field.block_size,))
    halves = (expr.components + expr.components.swapaxes(0, 1)) / 2
    return Expr(field.stored(halves).reshape(plain.shape), "same", [expr]), plain


def points_of(
    element: Element,
    mesh: Mesh,
    entities: Entities,
    keep: Callable[[Element, Part], np.ndarray] | None,
) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """A function for some nodes of a nodal element, and their present places as [axis, node]."""
    dim = mesh.geometric_dimension
    x = Interpolant(SpatialCoordinate(mesh), mesh, Field(element, (dim,)), entities, keep)
    nodes = x.dofs[::dim] // dim
    return lambda: (nodes, x().reshape(-1, dim).T.copy())


def facet_closure(element: Element, part: Part) -> np.ndarray:
    """[facet, local dof]: the dofs on each of some facets, or on its boundary."""
    closures = [np.isin(range(element.size), element.closure(f)) for f in element.cell.facets]
    return np.array(closures)[part.entities.facets[:, 0]]


def field_parts(value: object, fields: tuple[Field, ...], user: str) -> list[Expr]:
    """A value for a space, as one expression for each of its fields.

    A mixed space takes a tuple with an entry for each field, or one vector of all components.
    Zero fits any shape.
    """
    if len(fields) > 1 and isinstance(value, tuple | list) and len(value) == len(fields):
        return [field_parts(part, (field,), user)[0] for part, field in zip(value, fields)]
    expr = as_expr(value)
    sizes = [field.num_components for field in fields]
    shape = fields[0].shape if len(fields) == 1 else (sum(sizes),)
    if expr.op == "number" and expr.scalar.data == 0:
        expr = Expr(np.full(shape, expr.scalar), "same", [expr])
    elif shape == (1,) and not expr.shape:
        expr = as_expr([expr])
    if expr.shape != shape:
        space = " × ".join(map(str, fields))
        raise FormError(
            f"{user} got {describe(expr)}, but functions in {space} have shape {shape}. Give a "
            "value of that shape, or use a subspace, as in V.sub(0)."
        )
    pieces = np.split(expr.components.ravel(), np.cumsum(sizes))
    return [
        Expr(piece.reshape(field.shape), "same", [expr]) for piece, field in zip(pieces, fields)
    ]
