"""Pictures of Functions and expressions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from formc.assembly.function import Function
from formc.errors import FormError
from formc.io.pictures.panel import (
    INK,
    Options,
    Panel,
    add_colorbar,
    check_style,
    frame,
    literal,
    panel_size,
)
from formc.io.pictures.pieces import (
    Pieces,
    Places,
    chosen_cells,
    cut_cells,
    cut_sides,
    outline,
    points_of,
    skin,
)
from formc.io.pictures.surface import Surface, draw_segments
from formc.io.sampling import degree_of, fields_of, on_mesh
from formc.language.expression import Expr

_COLOUR_STYLE = ("cmap", "norm", "vmin", "vmax")
_PALE = LinearSegmentedColormap.from_list("pale", ["#fbfcee", "#c6e8c4", "#74c8d0", "#4592d0"])
"""A background on which dark arrows stand out."""


def field_panels(thing: Expr, options: Options) -> list[Panel]:
    expr = on_mesh(thing, "plot")
    name = (expr.name or "") if isinstance(expr, Function) else str(expr)
    cells = chosen_cells(expr.domain, options.cells)
    parts = _parts(name if len(name) <= 40 else "", expr)
    return [field_panel(part, label, cells, options) for label, part in parts]


def _parts(name: str, expr: Expr) -> Iterator[tuple[str, Expr]]:
    """Scalars, and vectors in space: a mixed Function by field, and the rest by component."""
    if len(fields := fields_of(expr)) > 1:
        for i, field in enumerate(fields):
            yield from _parts(f"{name}[{i}]" if name else f"field {i}", field)
    elif not expr.shape or expr.shape == (expr.domain.dim,) != (1,):
        yield name, expr
    else:
        stem = name if isinstance(expr, Function) or not name else f"({name})"
        for index in np.ndindex(expr.shape):
            yield f"{stem}[{','.join(map(str, index))}]", expr[index]


def field_panel(expr: Expr, name: str, cells: np.ndarray, options: Options) -> Panel:
    mesh = expr.domain
    if mesh.dim == 1:
        return Panel(partial(draw_curve, expr, name, cells, options), name)
    if mesh.dim == 2 and options.height and not expr.shape:
        return Panel(partial(_draw_graph, expr, cells, options), name, True, (5.6, 4.4))
    draw = partial(_draw_flat if mesh.dim == 2 else _draw_solid, expr, cells, options)
    return Panel(draw, name, mesh.dim == 3, panel_size(points_of(mesh, cells)))


def draw_curve(expr: Expr, name: str, cells: np.ndarray, options: Options, ax: Any) -> None:
    """One line from left to right, broken where the field jumps or the mesh has a gap."""
    check_style(options.style, Line2D, "a curve")
    pieces = cut_cells(expr.domain, cells, degree_of(expr), 1000)
    points = np.column_stack([pieces.points(options.warp), _finite(pieces.values(expr), expr)])
    ends = pieces.simplices
    ends = np.where(np.diff(points[ends, 0]) > 0, ends, ends[:, ::-1])
    segments = points[ends[points[ends[:, 0], 0].argsort()]]
    extent = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    tolerance = 1e-7 * extent + 1e-14 * np.nanmax(abs(points), axis=0)
    joined = (abs(segments[1:, 0] - segments[:-1, 1]) <= tolerance).all(1)
    broken = np.append(~joined, True)
    line = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    line = line[np.column_stack([np.ones_like(broken), broken, broken])][:-1]
    style = {"label": name} | options.style
    limits = style.pop("vmin", None), style.pop("vmax", None)
    (curve,) = ax.plot(*line.T, **style | {"label": literal(style["label"])})
    if limits != (None, None):
        ax.set_ylim(*limits)
    if options.edges:
        vertices = points[pieces.barycentric.max(1) == 1]
        ax.plot(*vertices.T, "o", markersize=3.5, color=curve.get_color())
    ax.set_xlabel("x")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="0.92")


def _draw_flat(expr: Expr, cells: np.ndarray, options: Options, ax: Any) -> None:
    degree = _degree(expr, options)
    pieces = cut_cells(expr.domain, cells, degree, 100 if degree else 0)
    points, values = pieces.points(options.warp), _magnitude(pieces, expr)
    frame(ax, points)
    if expr.shape and (options.streamlines or _has_arrows(options)):
        options = replace(options, style={"cmap": _PALE} | options.style)
    surface = _add_surface(ax, points, pieces, values, options)
    draw_segments(ax, outline(expr.domain, cells, options.warp), linewidth=0.6)
    if options.contours is not None:
        gaps = np.isnan(values[pieces.simplices]).any(1)
        triangles = Triangulation(*points.T, pieces.simplices[~gaps])
        lines = {"colors": INK, "linewidths": 0.6, "linestyles": "solid", "alpha": 0.7}
        ax.tricontour(triangles, values, levels=options.contours, **lines)
    if expr.shape and np.nanmax(values) > 0:
        # Dark lines on a light map, and light ones on a dark.
        colour = "white" if np.dot(surface.cmap(0.25)[:3], (0.3, 0.6, 0.1)) < 0.55 else INK
        if options.streamlines:
            _draw_streamlines(expr, cells, options, colour, ax)
        if _has_arrows(options):
            x, arrows, _ = _arrows(expr, cells, options, 18 if len(cells) > 24 else 8)
            scaled = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
            width = {"units": "inches", "width": 0.014, "headwidth": 3.6, "minlength": 0.5}
            ax.quiver(*x.T, *arrows.T, color=colour, **scaled, **width)


def _draw_graph(expr: Expr, cells: np.ndarray, options: Options, ax: Any) -> None:
    pieces = cut_cells(expr.domain, cells, _degree(expr, options), 64)
    values = _magnitude(pieces, expr)
    points = np.column_stack([pieces.points(options.warp), values])
    frame(ax, points, equal=False)
    edges = len(cells) <= 2000 if options.edges is None else options.edges
    _add_surface(ax, points, pieces, values, replace(options, edges=edges))


def _draw_solid(expr: Expr, cells: np.ndarray, options: Options, ax: Any) -> None:
    mesh = expr.domain
    pieces = cut_sides(mesh, skin(mesh, cells), _degree(expr, options), 48)
    points = pieces.points(options.warp)
    frame(ax, points)
    if not (expr.shape and _has_arrows(options)):
        _add_surface(ax, points, pieces, _magnitude(pieces, expr), options)
        return
    draw_segments(ax, outline(mesh, cells, options.warp), color="0.55")
    x, arrows, lengths = _arrows(expr, cells, options, 7)
    style = {"linewidths": 1.2, "pivot": "middle"} | _colour_style(lengths, options.style)
    if (drawn := lengths > 0).any():
        quiver = ax.quiver(*x[drawn].T, *arrows[drawn].T, **style)
        quiver.set_array(np.tile(lengths[drawn], 3))  # a shaft and two barbs
        if options.legend:
            add_colorbar(ax, quiver)


def _degree(expr: Expr, options: Options) -> int:
    return max(degree_of(expr), 0 if options.warp is None else 2)


def _has_arrows(options: Options) -> bool:
    plain = options.warp is None and not options.streamlines
    return plain if options.arrows is None else options.arrows


def _magnitude(places: Places, expr: Expr) -> np.ndarray:
    """A scalar as it is, and the length of a vector."""
    values = places.values(expr)
    return _finite(np.linalg.norm(values, axis=1) if expr.shape else values, expr)


def _finite(values: np.ndarray, expr: Expr) -> np.ndarray:
    if np.isnan(values).all():
        raise FormError(f"There is nothing to draw: {expr} is NaN or infinite everywhere.")
    return values


def _add_surface(
    ax: Any, points: np.ndarray, pieces: Pieces, values: np.ndarray, options: Options
) -> Surface:
    style = _colour_style(values, options.style)
    surface = Surface(points, pieces, None, bool(options.edges), pieces.mesh.dim == 3, **style)
    surface.set_array(values)
    surface.autoscale_None()
    ax.add_collection(surface, autolim=False)
    if options.legend:
        add_colorbar(ax, surface)
    return surface


def _colour_style(values: np.ndarray, given: dict[str, Any]) -> dict[str, Any]:
    """The user's style. Left to choose, a field of both signs is blue and red, and white at 0."""
    check_style(given, Surface, "a field")
    style = dict(given)
    vmin, vmax = style.pop("vmin", None), style.pop("vmax", None)
    if style.get("norm") is not None:
        return style | {"clim": (vmin, vmax)}
    low, high = np.nanmin(values), np.nanmax(values)
    size = max(-low, high)
    if not any(key in given for key in _COLOUR_STYLE) and min(-low, high) > 0.2 * size:
        return style | {"cmap": "RdBu_r", "norm": Normalize(-size, size)}
    if high - low <= 1e-12 * size:  # a constant, whose rounding errors are no pattern
        low, high = (low - size / 10, high + size / 10) if size else (0, 1)
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    return style | {"norm": Normalize(low, high)}


def _on_grid(expr: Expr, cells: np.ndarray, axes: list[np.ndarray]) -> tuple[Places, np.ndarray]:
    """The points of a grid that lie in the cells, and which of its points those are."""
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    found, barycentric = expr.domain.locate(grid)
    inside = np.isin(found, cells)
    return Places(expr.domain, found[inside], barycentric[inside]), inside


def _arrows(
    expr: Expr, cells: np.ndarray, options: Options, across: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spaced points, arrows that fit between them, and the lengths that they stand for."""
    mesh, x = expr.domain, points_of(expr.domain, cells)
    low, extent = x.min(0), np.ptp(x, axis=0)
    step = max(extent.prod() ** (1 / mesh.dim) / across, extent.max() / (3 * across))
    counts = np.ceil(extent / step).astype(int)
    axes = [a + (np.arange(n) + 0.5) * size / n for a, size, n in zip(low, extent, counts)]
    places, _ = _on_grid(expr, cells, axes)
    if len(places.cells) < counts.prod() / 20:  # a thin shape slips through the grid
        some = cells[:: len(cells) // across**2 + 1]
        places = Places(mesh, some, np.full((len(some), mesh.dim + 1), 1 / (mesh.dim + 1)))
    vectors = np.nan_to_num(places.values(expr))
    lengths = np.linalg.norm(vectors, axis=1)
    return places.points(options.warp), vectors * (0.95 * step / (lengths.max() or 1)), lengths


def _draw_streamlines(
    expr: Expr, cells: np.ndarray, options: Options, colour: str, ax: Any
) -> None:
    if options.warp is not None:
        raise FormError("Streamlines cannot follow a warped mesh. Use arrows=True with warp.")
    x = points_of(expr.domain, cells)
    shape = np.sqrt(np.ptp(x, axis=0) / np.ptp(x, axis=0)[::-1]).clip(0.3, 3)
    axes = [np.linspace(a, b, round(160 * n)) for a, b, n in zip(x.min(0), x.max(0), shape)]
    places, inside = _on_grid(expr, cells, axes)
    velocity = np.full((len(inside), 2), np.nan)
    velocity[inside] = places.values(expr)
    u, v = velocity.T.reshape(2, len(axes[1]), -1)
    ax.streamplot(*axes, u, v, density=shape, color=colour, linewidth=0.6, arrowsize=0.7)
