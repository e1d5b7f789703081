"""The largest size of an expression on its mesh."""

import numpy as np

from formc.assembly.entities import Entities, show_cell
from formc.assembly.evaluation import in_cells
from formc.assembly.pairs import paired
from formc.assembly.presence import absent, is_everywhere
from formc.elements import Cell
from formc.errors import FormError
from formc.language.degree import degrees
from formc.language.expression import Expr
from formc.mesh import Mesh
from formc.mesh.reference import centre, lattice
from formc.mesh.topology import CellBlock

#: Points keep this share of a cell away from its boundary, where a formula may take the value of
#: the neighbour, or none at all.
MARGIN = 1e-11
#: The search goes on in at most so many cells, whose values on the lattice are the largest.
SEARCHED = 500
#: It narrows by this factor, so often. A smooth maximum is then right to about twelve digits.
NARROWING, ROUNDS = 0.6, 26
#: The most points that are evaluated at once.
BATCH = 200_000


def maximum(expr: Expr, mesh: Mesh, degree: int | None = None) -> float:
    """The largest Euclidean length of an expression, searched from a lattice of some `degree`."""
    expr = paired(expr) if expr.is_complex else expr
    if degree is None:
        degree = min(2 * max(degrees()(f).estimate for f in expr.components.flat), 12)
    found = (_in_block(expr, mesh, block, max(degree, 2)) for block in mesh.geometry.blocks)
    return mesh.ranks.largest(max(found))


def _in_block(expr: Expr, mesh: Mesh, block: CellBlock, degree: int) -> float:
    cell = block.cell
    grid, cells = lattice(cell, degree) / degree, np.arange(block.start, block.stop)
    if not is_everywhere(expr):
        cells = cells[_with_values(expr, mesh)[cells]]
    batches = np.array_split(cells, 1 + len(cells) * len(grid) // BATCH)
    found = [_best(expr, mesh, cell, own, np.tile(grid, (len(own), 1, 1))) for own in batches]
    sizes, X = map(np.concatenate, zip(*found))
    best = np.argsort(-sizes)[:SEARCHED]
    cells, X = cells[best], X[best]
    around = np.vstack([np.zeros(cell.dim), lattice(cell, 3) / 3 - centre(cell)])
    for k in range(ROUNDS):
        tried = (X[:, None] + 3 / degree * NARROWING**k * around).clip(0, 1)
        if cell.is_simplex:
            tried /= np.maximum(tried.sum(axis=-1, keepdims=True), 1)
        sizes, X = _best(expr, mesh, cell, cells, tried)
    return float(sizes.max(initial=0.0))


def _with_values(expr: Expr, mesh: Mesh) -> np.ndarray:
    """The cells where the expression's fields live."""
    roots, everywhere = list(expr.components.flat), Entities(mesh.num_cells, None)
    has_values = absent(roots, mesh, everywhere)[0] < 0
    if mesh.ranks.all(not has_values.any()):
        raise FormError(f"The maximum is sought in cells, and {expr} has values in none. Use L2.")
    return has_values


def _best(
    expr: Expr, mesh: Mesh, cell: Cell, cells: np.ndarray, X: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each cell, the largest size at the points X[cell, point, axis], and its point."""
    count, each, _ = X.shape
    weights = cell.corner_weights(X + MARGIN * (centre(cell) - X)).reshape(-1, cell.num_vertices)
    owners = cells.repeat(each).astype(np.int32)[:, None]
    values = in_cells(expr, mesh, Entities(count * each, owners, barycentric=weights))
    sizes = np.hypot.reduce(np.abs(values).reshape(count, each, expr.components.size), axis=-1)
    if not np.isfinite(sizes).all():
        where = show_cell(mesh, cells[np.argmin(np.isfinite(sizes).all(axis=1))])
        raise FormError(f"{expr} is NaN or infinite in {where}, so it has no maximum.")
    best = np.arange(count), sizes.argmax(axis=1)
    return sizes[best], X[best]
