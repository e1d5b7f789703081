"""Fields in space: on a surface, or on a body that is cut open, sliced, or shown by its levels."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from formc.errors import FormcError
from formc.io.pictures.body import (
    VIEWER,
    Body,
    cut_open,
    notch_edges,
    slices_through,
    without_notch,
)
from formc.io.pictures.colours import (
    add_surface,
    colour_style,
    drawn_degree,
    levels,
    magnitude,
    span_of,
)
from formc.io.pictures.cutting import Plane, level, section
from formc.io.pictures.panel import Options, add_colorbar, frame
from formc.io.pictures.pieces import Pieces, joined
from formc.io.pictures.surface import draw_segments
from formc.io.pictures.vectors import (
    arrow_segments,
    arrows,
    evenly_spaced,
    grid_places,
    has_arrows,
)
from formc.language.expression import Expr


def draw_solid(expr: Expr, body: Body, options: Options, ax: Axes) -> None:
    degree, is_solid = drawn_degree(expr, options), body.mesh.dim == 3
    if is_solid and has_arrows(expr, options) and options.slices is None:
        _draw_arrows(expr, body, options, ax)
        return
    # The colours cover the whole body, and not only what is seen of it.
    inner = magnitude(body.survey, expr)[body.holds(body.survey.cells, body.survey.points())]
    options = replace(options, span=span_of(inner, expr, options))
    creases = body.outline(48)
    is_closed = not is_solid or options.slices is False
    if is_closed or options.slices is None and options.contours is None:
        if is_closed or options.warp is not None or options.cells is not None:
            pieces, cuts = body.surface(degree, 48)
        else:
            notch = _notch(expr, body, options)
            (pieces, cuts), creases = cut_open(body, notch, degree), without_notch(creases, notch)
        solid = is_solid
    elif options.slices is not None:
        (pieces, cuts), solid = slices_through(body, body.planes(options.slices), degree), False
    else:
        pieces, cuts = _isosurfaces(expr, body, degree, options)
        options, solid = replace(options, contours=None, arrows=bool(options.arrows)), False
    if not len(pieces.simplices):
        raise FormcError(
            "There is nothing to draw: the slices miss the mesh, or the field never takes the "
            f"values of `contours`. It ranges from {options.span[0]:.6g} to {options.span[1]:.6g}."
        )
    points, values = pieces.points(options.warp), magnitude(pieces, expr)
    lines = [part.segments(options.warp) for part in (cuts, creases)]
    lines += [part.segments(options.warp) for part in level_lines(pieces, values, options)]
    if has_arrows(expr, options):
        step = np.ptp(body.box, axis=0).max() / 12
        x, vectors, _ = arrows(expr, evenly_spaced(pieces, step), step, options)
        lines.append(arrow_segments(x, vectors, VIEWER))
    frame(ax, np.vstack([points, lines[1].reshape(-1, 3), _shown_box(body, options)]), options)
    span = span_of(values, expr, options)
    add_surface(ax, points, pieces, values, span, options, solid, np.concatenate(lines))


def _shown_box(body: Body, options: Options) -> np.ndarray:
    return body.box if options.warp is None else body.box[:0]


def level_lines(pieces: Pieces, values: np.ndarray, options: Options) -> list[Pieces]:
    if options.contours is None:
        return []
    span = np.nanmin(both := np.append(values, options.span)), np.nanmax(both)
    return [section(pieces, level(values - value)) for value in levels(options.contours, *span)]


def _notch(expr: Expr, body: Body, options: Options) -> list[Plane]:
    """Cut to the value that lies farthest beyond those on the skin, or else to the middle."""
    corner = body.box.mean(0)
    values, outside = magnitude(body.survey, expr), magnitude(body.surface(1, 12)[0], expr)
    if not (options.is_frame or np.isnan(outside).all()):
        beyond = np.nan_to_num(np.maximum(values - np.nanmax(outside), np.nanmin(outside) - values))
        if beyond.max() > 0.1 * np.ptp(options.span):
            # Of the places that come close to it, that nearest the middle opens the body best.
            x = body.survey.points()[beyond >= 0.98 * beyond.max()]
            corner = x[np.linalg.norm(x - corner, axis=1).argmin()]
    return body.notch(corner)


def _isosurfaces(expr: Expr, body: Body, degree: int, options: Options) -> tuple[Pieces, Pieces]:
    """With a notch if some may lie within others, as seen from the values on the skin."""
    values = levels(options.contours, *options.span)
    shells = [body.isosurface(lambda places: magnitude(places, expr) - c, degree) for c in values]
    pieces = joined(shells or [body.isosurface(lambda places: np.ones(len(places.X)), degree)])
    outside = np.nanmean(magnitude(body.surface(1, 12)[0], expr))
    if max((values < outside).sum(), (values >= outside).sum()) < 2:
        return pieces, section(pieces, level(np.zeros(len(pieces.X))))
    notch = _notch(expr, body, options)
    return without_notch(pieces, notch), notch_edges(pieces, notch)


def _draw_arrows(expr: Expr, body: Body, options: Options, ax: Axes) -> None:
    surface, cuts = body.surface(1, 12)
    frame(ax, surface.points(options.warp), options)
    draw_segments(ax, joined([body.outline(24), cuts]).segments(options.warp), color="0.55")
    x, vectors, lengths = arrows(expr, *grid_places(body, 7), options)
    style = colour_style(span_of(lengths, expr, options), options.style)
    if (drawn := lengths > 0).any():
        quiver = ax.quiver(*x[drawn].T, *vectors[drawn].T, pivot="middle", **{"lw": 1.2} | style)
        quiver.set_array(np.tile(lengths[drawn], 3))  # a shaft and two barbs
        if options.legend:
            add_colorbar(ax, quiver)
