"""Arrows and streamlines."""

import numpy as np
from matplotlib.axes import Axes

from formc.errors import FormError
from formc.io.pictures.body import Body
from formc.io.pictures.panel import Options
from formc.io.pictures.pieces import Places, centres, cut_cells
from formc.language.expression import Expr


def has_arrows(expr: Expr, options: Options) -> bool:
    others = options.warp, options.slices, options.contours if expr.shape == (3,) else None
    plain = all(other is None for other in others) and not options.streamlines
    return bool(expr.shape) and (plain if options.arrows is None else options.arrows)


def _on_grid(body: Body, axes: list[np.ndarray]) -> tuple[Places, np.ndarray]:
    """The points of a grid that lie in the body, and which of its points those are."""
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    cells, X = body.mesh.locate_reference(grid)
    inside = body.holds(cells, grid)
    return Places(body.mesh, cells[inside], X[inside]), inside


def evenly_spaced(places: Places, step: float) -> Places:
    """Of many places, the one nearest to the middle of each cube of a grid."""
    x = places.points() / step
    order = np.linalg.norm(x % 1 - 0.5, axis=1).argsort()
    order = order[np.linalg.norm(x[order] % 1 - 0.5, axis=1) < 0.55]
    chosen = order[np.unique(np.floor(x[order]), axis=0, return_index=True)[1]]
    return Places(places.mesh, places.cells[chosen], places.X[chosen])


def grid_places(body: Body, across: int) -> tuple[Places, float]:
    """Evenly spaced points of a body, and their distance."""
    mesh, low, extent = body.mesh, body.box[0], np.ptp(body.box, axis=0)
    if mesh.dim < len(extent):
        step = extent.max() / across
        return evenly_spaced(body.clipped(cut_cells(mesh, body.cells, 1, 100)), step), step
    step = max(extent.prod() ** (1 / mesh.dim) / across, extent.max() / (3 * across))
    counts = np.ceil(extent / step).astype(int)
    axes = [a + (np.arange(n) + 0.5) * size / n for a, size, n in zip(low, extent, counts)]
    places, _ = _on_grid(body, axes)
    if len(places.cells) < counts.prod() / 20:  # a thin shape slips through the grid
        places = centres(mesh, body.cells[:: len(body.cells) // across**2 + 1])
    return places, step


def arrows(
    expr: Expr, places: Places, step: float, options: Options
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, arrows that fit between them, and the lengths that those stand for."""
    vectors = np.nan_to_num(places.values(expr))
    lengths = np.linalg.norm(vectors, axis=1)
    longest = max([0, *lengths, *options.span]) or 1
    return places.points(options.warp), vectors * (0.95 * step / longest), lengths


def arrow_segments(x: np.ndarray, vectors: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """[segment, end, axis] for a shaft and two barbs, which lie flat as seen from a direction."""
    tips, side = x + vectors / 2, np.cross(vectors, towards)
    tails = [tips - vectors, tips - 0.3 * vectors + 0.13 * side, tips - 0.3 * vectors - 0.13 * side]
    return np.concatenate([np.stack([tail, tips], axis=1) for tail in tails])


def draw_streamlines(expr: Expr, body: Body, options: Options, colour: str, ax: Axes) -> None:
    if options.warp is not None:
        raise FormError("Streamlines cannot follow a warped mesh. Use arrows=True with warp.")
    extent = np.ptp(body.box, axis=0)
    shape = np.sqrt(extent / extent[::-1]).clip(0.3, 3)
    axes = [np.linspace(a, b, round(160 * n)) for a, b, n in zip(*body.box, shape)]
    places, inside = _on_grid(body, axes)
    velocity = np.full((len(inside), 2), np.nan)
    velocity[inside] = places.values(expr)
    u, v = velocity.T.reshape(2, len(axes[1]), -1)
    ax.streamplot(*axes, u, v, density=shape, color=colour, linewidth=0.6, arrowsize=0.7)
