"""Fields along a line: on a mesh of intervals, or on a path through any mesh."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from formc.errors import FormcError, MeshError
from formc.io.pictures.body import Body
from formc.io.pictures.colours import colour_style, drawn_degree, magnitude, span_of
from formc.io.pictures.panel import Options, add_colorbar, add_legend, check_style, frame, literal
from formc.io.pictures.pieces import Places
from formc.io.sampling import degree_of
from formc.language.expression import Expr
from formc.mesh.geometry import show_point
from formc.mesh.preimages import preimages

_SAMPLES = 1500
_ASIDE = np.sqrt([2, 3, 7])


def draw_curve(expr: Expr, name: str, body: Body, options: Options, ax: Axes) -> None:
    """One line from left to right, broken where the field jumps or the mesh has a gap."""
    pieces, _ = body.surface(degree_of(expr), 1000)
    points = np.column_stack([pieces.points(options.warp), pieces.values(expr)])
    span_of(points[:, 1], expr, options)
    ends = pieces.simplices
    ends = np.where(np.diff(points[ends, 0]) > 0, ends, ends[:, ::-1])
    segments = points[ends[points[ends[:, 0], 0].argsort()]]
    extent = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    tolerance = 1e-7 * extent + 1e-14 * np.nanmax(abs(points), axis=0)
    joined = (abs(segments[1:, 0] - segments[:-1, 1]) <= tolerance).all(1)
    broken = np.append(~joined, True)
    line = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    line = line[np.column_stack([np.ones_like(broken), broken, broken])][:-1]
    curve = _add_curve(ax, line[:, 0], line[:, 1], name, options)
    if options.edges:
        vertices = points[np.isin(pieces.X[:, 0], (0, 1))]
        ax.plot(*vertices.T, "o", markersize=3.5, color=curve.get_color())
    _label(ax, "x", name)


def _add_curve(ax: Axes, x: np.ndarray, y: np.ndarray, name: str, options: Options) -> Line2D:
    check_style(options.style, Line2D, "a curve")
    style = {"label": name} | options.style
    limits = style.pop("vmin", None), style.pop("vmax", None)
    ax.update_datalim([(np.nanmin(x), value) for value in options.span])
    (curve,) = ax.plot(x, y, **style | {"label": literal(style["label"])})
    if limits != (None, None):
        ax.set_ylim(*limits)
    return curve


def _label(ax: Axes, across: str, name: str) -> None:
    """Curves that share the axes share the label too."""
    name = literal(name or "value")
    ax.set(xlabel=across, ylabel=name if ax.get_ylabel() in ("", name) else "value")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="0.92")


def along(body: Body, line: Any) -> tuple[Places, np.ndarray, np.ndarray, str]:
    """Places on a path, which of its samples those are, and the samples' abscissae with a name."""
    dim = body.mesh.geometric_dimension
    try:
        corners = np.array(line, float).reshape(len(line), dim)
        distances = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    except (TypeError, ValueError):
        distances = np.zeros(1)
    if not 0 < distances[-1] < np.inf:
        raise FormcError(
            f"`line` takes two or more different points of {dim} coordinates, as in "
            f"line=[{(0,) * dim}, {(1,) * dim}], not {line!r}."
        )
    s = np.union1d(np.linspace(0, distances[-1], _SAMPLES), distances)
    points = np.column_stack([np.interp(s, distances, x) for x in corners.T])
    cells, X = body.mesh.locate_reference(points)
    # A path along facets must keep to one side of them, or a field that jumps would flicker.
    aside, _ = body.mesh.locate_reference(points + 1e-7 * np.ptp(body.box, axis=0) * _ASIDE[:dim])
    moved = (aside >= 0) & (cells >= 0) & (aside != cells)
    cells = np.where(moved, aside, cells)
    X[moved] = preimages(body.mesh.geometry, points[moved], cells[moved]).X.T
    if not (inside := body.holds(cells, points)).any():
        raise MeshError(
            f"There is nothing to draw: the line misses the cells, which span "
            f"{show_point(body.box[0])} to {show_point(body.box[1])}."
        )
    places, (axes,) = (
        Places(body.mesh, cells[inside], X[inside]),
        np.nonzero(np.ptp(corners, axis=0)),
    )
    if len(corners) == 2 and len(axes) == 1:
        fixed = [f"{'xyz'[a]} = {corners[0, a]:g}" for a in range(dim) if a != axes[0]]
        return (
            places,
            inside,
            points[:, axes[0]],
            ", at ".join(["xyz"[axes[0]], ", ".join(fixed)][:dim]),
        )
    return places, inside, s, f"distance from {show_point(corners[0])} to {show_point(corners[-1])}"


def draw_along(expr: Expr, name: str, body: Body, options: Options, ax: Axes) -> None:
    """A curve for each component, with gaps where the path leaves the cells."""
    places, inside, s, across = along(body, options.line)
    values = np.full((len(s), expr.components.size), np.nan)
    values[inside] = places.values(expr).reshape(len(places.cells), -1)
    span_of(values, expr, options)
    labels = [f"{name} {axis}".strip() for axis in "xyz"] if expr.shape else [name]
    curves = [_add_curve(ax, s, y, label, options) for y, label in zip(values.T, labels)]
    _label(ax, across, name)
    if expr.shape and options.legend:
        add_legend(ax, curves)


def draw_wire(expr: Expr, body: Body, options: Options, ax: Axes) -> None:
    """A curve in the plane or in space, in the colours of a field."""
    pieces, _ = body.surface(drawn_degree(expr, options), 200)
    points, values = pieces.points(options.warp), magnitude(pieces, expr)
    style = colour_style(span_of(values, expr, options), options.style)
    frame(ax, points, options)
    kind = LineCollection if points.shape[1] == 2 else Line3DCollection
    wire = kind(points[pieces.simplices], **{"linewidths": 4, "capstyle": "round"} | style)
    wire.set_array(values[pieces.simplices].mean(1))
    ax.add_collection(wire, autolim=False)
    if options.legend:
        add_colorbar(ax, wire)
