"""How finely an expression must be sampled, and its values at points of cells."""

from collections.abc import Iterator

import numpy as np

from formc.assembly.entities import Entities
from formc.assembly.evaluation import in_cells
from formc.assembly.function import Function
from formc.errors import FormError
from formc.language.dag import postorder
from formc.language.degree import degrees, jet_degree
from formc.language.expression import Expr, as_expr
from formc.language.scalars import Scalar
from formc.mesh import Mesh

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
    if not isinstance(expr.domain, Mesh):
        raise FormError(
            f"{user} got {expr}, which belongs to no mesh. Interpolate it into a Function, or "
            "write it with SpatialCoordinate(mesh)."
        )
    return expr


def fields_of(expr: Expr) -> tuple[Expr, ...]:
    """The fields of a mixed Function. Anything else is one field."""
    return expr.subfunctions if isinstance(expr, Function) else (expr,)


def degree_of(expr: Expr) -> int:
    """The degree of the polynomials that stand for an expression on each cell.

    That is its own degree if it has a modest one, and else that of its Functions, or at least 2.
    """
    found = list(map(degrees(), expr.components.flat))
    degree = max(d.value for d in found)
    jets = [jet_degree(f.data) for f in postorder(expr.components.flat) if f.op == "jet"]
    exact = all(d.polynomial for d in found) and degree <= max([EXACT_DEGREE, *jets])
    return degree if exact else max([2, *jets])


def is_continuous(expr: Expr) -> bool:
    """Whether neighbouring cells are sure to agree on the value where they meet."""
    return not any(map(_may_jump, postorder(expr.components.flat)))


def _may_jump(f: Scalar) -> bool:
    if f.op == "jet":
        return len(f.data.derivative) > f.data.element.smoothness
    return f.data.name != "x" if f.op == "geometry" else f.op in _BRANCHING


def sample(expr: Expr, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """[point, *shape], for points given by a cell and weights for its `ordered_cells` row."""
    if any(f.op in _BRANCHING for f in postorder(expr.components.flat)):
        # Where a formula switches along a facet, each cell must take its own branch.
        barycentric = barycentric + 1e-9 * (1 / barycentric.shape[1] - barycentric)
    values = np.empty((len(cells), *expr.shape))
    for batch in _batches(len(cells)):
        rows = cells[batch, None]
        points = Entities(len(rows), rows, barycentric=np.ascontiguousarray(barycentric[batch]))
        values[batch] = in_cells(expr, expr.domain, points)
    return values


def coordinates(mesh: Mesh, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """[point, axis] for the same points. A vertex gets its coordinates to the last bit."""
    x = np.empty((len(cells), mesh.dim))
    for batch in _batches(len(cells)):
        corners = mesh.points.take(mesh.ordered_cells.take(cells[batch], axis=0), axis=0)
        x[batch] = np.einsum("pc,pca->pa", barycentric[batch], corners)
    return x


def _batches(count: int) -> Iterator[slice]:
    """Each point takes a copy of its cell's dof numbers, so millions go a few at a time."""
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))
