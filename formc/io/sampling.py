"""How finely an expression must be sampled, and its values at points of cells."""

from collections.abc import Iterator

import numpy as np

from formc.assembly.assembler import assemble_local
from formc.assembly.dofmap import numbering
from formc.assembly.entities import Entities
from formc.assembly.evaluation import in_cells
from formc.assembly.function import Function
from formc.assembly.presence import integral, is_everywhere
from formc.assembly.space import FunctionSpace
from formc.elements import Element
from formc.errors import FormError
from formc.language.dag import postorder
from formc.language.degree import degrees, jet_degree
from formc.language.estimates import sampled_degrees
from formc.language.expression import Expr, as_expr, inner
from formc.language.scalars import Scalar
from formc.language.spaces import Field
from formc.language.terminals import TestFunction
from formc.mesh import Mesh
from formc.mesh.topology import by_block

EXACT_DEGREE = 6
"""Polynomial expressions are kept exact up to here, and Functions whatever their degree."""
_BRANCHING = ("conditional", "sign", "atan2")
_BATCH = 2**16


def on_mesh(thing: Expr, user: str) -> Expr:
    """A Function or expression that has a value at each point of a mesh."""
    expr = as_expr(thing)  # refuses a bare condition
    if expr.arguments:
        raise FormError(
            f"{user} needs values, but {expr} holds a {expr.arguments[0].role}. Give the Function "
            "that holds the solution."
        )
    mesh_under(expr, user)
    if len(fields_of(expr)) == 1 and sampled_degrees(expr.components.flat):
        return _cell_means(expr)
    return expr


def _cell_means(expr: Expr) -> Function:
    """What stands for data at quadrature points, which have no values elsewhere."""
    mesh, (degree, *_) = mesh_under(expr), sampled_degrees(expr.components.flat)
    homes = (f.data.element.on for f in postorder(expr.components.flat) if f.op == "jet")
    (field,), on = FunctionSpace(mesh, "DG", 0).fields, next(filter(None, homes), None)
    space = FunctionSpace.of(mesh, [Field(field.element.restricted(on), expr.shape)])
    v = TestFunction(space)
    totals, volumes = (
        mesh.ranks.add_up(space, assemble_local(integral(inner(f, v), degree)))
        for f in (expr, as_expr(np.ones(expr.shape)))
    )
    means = Function(space, getattr(expr, "name", None), dtype=totals.dtype)
    means.values = totals / volumes
    return means


def mesh_under(expr: Expr, user: str = "Sampling") -> Mesh:
    if not isinstance(expr.domain, Mesh):
        raise FormError(
            f"{user} got {expr}, which belongs to no mesh. Interpolate it into a Function, or "
            "write it with SpatialCoordinate(mesh)."
        )
    return expr.domain


def fields_of(expr: Expr) -> tuple[Expr, ...]:
    """The fields of a mixed Function. Anything else is one field."""
    return expr.subfunctions if isinstance(expr, Function) else (expr,)


def degree_of(expr: Expr) -> int:
    """The degree of the polynomials that stand for an expression on each cell.

    That is its own degree if it has a modest one, and else that of its Functions, or at least 2.
    """
    geometry, nodes = mesh_under(expr).geometry, list(postorder(expr.components.flat))
    found = list(map(degrees(geometry.degree), expr.components.flat))
    degree = max(d.value for d in found)
    jets = [jet_degree(f.data) for f in nodes if f.op == "jet"]
    exact = all(d.polynomial for d in found) and degree <= max([EXACT_DEGREE, *jets])
    if not geometry.is_affine and any(map(_needs_jacobian, nodes)):
        return max([2, geometry.degree, *jets, degree * exact])
    return degree if exact else max([2, geometry.degree, *jets])


def _needs_jacobian(f: Scalar) -> bool:
    if f.op == "jet":
        return bool(f.data.derivative) or f.data.element.mapping.endswith("variant")
    return f.op == "geometry" and ("normal" in f.data.name or f.data.name == "projection")


def is_continuous(expr: Expr) -> bool:
    """Whether neighbouring cells are sure to agree on the value where they meet."""
    return not any(map(_may_jump, postorder(expr.components.flat)))


def _may_jump(f: Scalar) -> bool:
    if f.op == "jet":
        return len(f.data.derivative) > f.data.element.smoothness
    return f.data.name != "x" if f.op == "geometry" else f.op in _BRANCHING


def corner_weights(mesh: Mesh, cells: np.ndarray, X: np.ndarray) -> np.ndarray:
    """[point, corner] for reference coordinates. A triangle among quadrilaterals ends in a zero."""
    weights = np.zeros((len(cells), max(block.cell.num_vertices for block in mesh.blocks)))
    for b, where, _ in by_block(mesh.blocks, cells):
        cell = mesh.blocks[b].cell
        weights[where, : cell.num_vertices] = cell.corner_weights(X[where])
    return weights


def centres_of(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """[cell, axis]: the reference coordinates of the centre."""
    X = np.empty((len(cells), mesh.dim))
    for b, where, _ in by_block(mesh.blocks, cells):
        X[where] = mesh.blocks[b].cell.vertices.mean(0)
    return X


def sample(expr: Expr, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[point, *shape], for points given by a cell and the weights of its ordered corners."""
    mesh = mesh_under(expr)
    if any(f.op in _BRANCHING for f in postorder(expr.components.flat)):
        # Where a formula switches along a facet, each cell must take its own branch.
        weights = weights + 1e-9 * (corner_weights(mesh, cells, centres_of(mesh, cells)) - weights)
    values = np.empty((len(cells), *expr.shape))
    for batch in _batches(len(cells)):
        rows = cells[batch, None]
        points = Entities(len(rows), rows, barycentric=np.ascontiguousarray(weights[batch]))
        values[batch] = in_cells(expr, mesh, points, np.nan)
    return values


def coordinates(mesh: Mesh, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[point, axis] for the same points. A vertex gets its coordinates to the last bit."""
    geometry = mesh.geometry
    x = np.empty((len(cells), mesh.geometric_dimension))
    for batch in _batches(len(cells)):
        for b, where, rows in by_block(mesh.blocks, cells[batch]):
            cell, _, _, ordered = mesh.blocks[b]
            own = weights[batch][where, : cell.num_vertices]
            found = np.einsum("pc,pca->pa", own, geometry.points.take(ordered[rows], axis=0))
            if geometry.degree > 1:
                bent = own.max(1) < 1
                found[bent] = geometry.at(cells[batch][where][bent], own[bent] @ cell.vertices)
            x[batch][where] = found
    return x


def as_function(expr: Expr) -> Function:
    """A Function as it is, and else one that holds the values of an expression, with its jumps."""
    if isinstance(expr, Function) and is_everywhere(expr):
        return expr
    # Degree 2 may stand for what is no polynomial at all, and one more shows that better.
    mesh, degree = mesh_under(expr), degree_of(expr)
    (field,) = FunctionSpace(mesh, "DG", degree + (degree == 2)).fields
    function = Function(FunctionSpace.of(mesh, [Field(field.element, expr.shape)]))
    values = function.values.reshape(-1, *expr.shape)
    tables = numbering(mesh, field.element).nodes
    for block, chart, nodes in zip(mesh.blocks, mesh.charts, tables):
        # Unlike interpolation, this lets NaN through.
        cells = np.arange(block.start, block.stop, dtype=np.int32).repeat(nodes.shape[1])
        X = np.tile(dof_points(chart.fit(field.element)), (len(nodes), 1))
        values[nodes.ravel()] = sample(expr, cells, corner_weights(mesh, cells, X))
    return function


def dof_points(element: Element) -> np.ndarray:
    """[dof, axis]: the reference coordinates of the nodes of a Lagrange element."""
    return np.asarray(element.nodes @ element.cell.vertices, float)


def _batches(count: int) -> Iterator[slice]:
    """Each point takes a copy of its cell's dof numbers, so millions go a few at a time."""
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))
