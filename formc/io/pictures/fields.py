"""Pictures of Functions and expressions: which panels they take, and those of plane meshes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.tri import Triangulation

from formc.assembly.dofmap import support
from formc.assembly.function import Function
from formc.errors import FormcError, warn
from formc.io.pictures.body import Body
from formc.io.pictures.colours import add_surface, drawn_degree, levels, magnitude, span_of
from formc.io.pictures.curves import draw_along, draw_curve, draw_wire
from formc.io.pictures.panel import INK, Options, Panel, frame, panel_size
from formc.io.pictures.solids import draw_solid, level_lines
from formc.io.pictures.surface import draw_segments
from formc.io.pictures.vectors import arrows, draw_streamlines, grid_places, has_arrows
from formc.io.sampling import fields_of, mesh_under, on_mesh
from formc.language.dag import postorder
from formc.language.expression import Expr
from formc.language.functions import imag, real

_PALE = LinearSegmentedColormap.from_list("pale", ["#fbfcee", "#c6e8c4", "#74c8d0", "#4592d0"])
"""A background on which dark arrows stand out."""


def field_panels(thing: Expr, options: Options) -> list[Panel]:
    parts = list(named_parts(on_mesh(thing, "plot")))
    body = Body.chosen(mesh_under(parts[0][1]), options.cells)
    return [field_panel(part, name, body, options) for name, part in parts]


def named_parts(expr: Expr) -> Iterator[tuple[str, Expr]]:
    """Scalars, and vectors in space: a mixed Function by field, and the rest by component."""
    fields = fields_of(expr)
    for field in (on_mesh(field, "plot") for field in fields):
        name = (field.name or "") if isinstance(field, Function) else str(field)
        if isinstance(field, Function) and not name and len(fields) > 1:
            element = field.space.fields[0].element
            kind = ("scalar", "vector", "tensor")[min(len(field.shape), 2)]
            name = f"{element.family}{element.degree} {kind}"
        name = name if len(name) <= 40 else ""
        if field.is_complex:
            for label, part in ("Re", real(field)), ("Im", imag(field)):
                own = list(named_parts(part))
                for k, (_, piece) in enumerate(own):
                    yield f"{label} {name}".strip() + f" [{k}]" * (len(own) > 1), piece
        elif not field.shape or field.shape == (mesh_under(field).geometric_dimension,) != (1,):
            yield name, field
        else:
            stem = name if isinstance(field, Function) or not name else f"({name})"
            for index in np.ndindex(field.shape):
                yield f"{stem}[{','.join(map(str, index))}]", field[index]


def field_panel(expr: Expr, name: str, body: Body, options: Options) -> Panel:
    dim, space = body.mesh.dim, body.mesh.geometric_dimension
    if dim < 3 and options.slices is not None and options.slices is not False:
        raise FormcError("Only a 3D mesh has slices. For a cut through this one use line=.")
    if options.streamlines and expr.shape and (dim, space) != (2, 2):
        warn("Streamlines are drawn in the plane only, and are left out. Try to_pyvista.")
    if options.contours is not None and (dim == 1 or options.line is not None):
        warn("A curve has no level lines, so `contours` is left out.")
    if options.line is not None:
        return Panel(partial(draw_along, expr, name, body, options), name)
    if (sides := _sides_under(expr, body)) is not None:
        options = options if dim < 3 else replace(options, slices=False)
        draw_sides = partial(
            draw_solid if dim == 3 else draw_wire, expr, replace(body, sides=sides)
        )
        return Panel(partial(draw_sides, options), name, space == 3, panel_size(body.box))
    if space == 1:
        return Panel(partial(draw_curve, expr, name, body, options), name)
    if dim == space == 2 and options.height and not expr.shape:
        return Panel(partial(_draw_graph, expr, body, options), name, True, (5.6, 4.4))
    draw = draw_wire if dim == 1 else _draw_flat if space == 2 else draw_solid
    return Panel(partial(draw, expr, body, options), name, space == 3, panel_size(body.box))


def _sides_under(expr: Expr, body: Body) -> np.ndarray | None:
    """Those of the body on which an expression has values, if it has none inside the cells."""
    elements = (f.data.element for f in postorder(expr.components.flat) if f.op == "jet")
    homes = [
        support(body.mesh, element) for element in elements if element.on and element.on_facets
    ]
    if not homes:
        return None
    mask = np.logical_and.reduce([home.mask for home in homes])
    sides = np.flatnonzero(mask & np.isin(np.arange(len(mask)), body.cells)[:, None])
    if body.mesh.dim == 1 or not len(sides):
        raise FormcError(
            f"{expr} lives on no edge or face of these cells, so there is nothing to draw. Read "
            "its values with at()."
        )
    return sides


def _draw_flat(expr: Expr, body: Body, options: Options, ax: Axes) -> None:
    degree = drawn_degree(expr, options)
    pieces, cuts = body.surface(degree, 100 if degree or body.test else 0)
    points, values = pieces.points(options.warp), magnitude(pieces, expr)
    span = span_of(values, expr, options)
    frame(ax, points, options)
    if expr.shape and (options.streamlines or has_arrows(expr, options)):
        options = replace(options, style={"cmap": _PALE} | options.style)
    surface = add_surface(ax, points, pieces, values, span, options)
    borders = body.outline(0 if options.warp is None else 100), cuts
    draw_segments(ax, np.concatenate([b.segments(options.warp) for b in borders]), linewidth=0.6)
    if options.contours is not None and len(heights := levels(options.contours, *span)):
        gaps = np.isnan(values[pieces.simplices]).any(1)
        triangles = Triangulation(*points.T, pieces.simplices[~gaps])
        lines = {"colors": INK, "linewidths": 0.6, "linestyles": "solid", "alpha": 0.7}
        ax.tricontour(triangles, values, levels=heights, **lines)
    if expr.shape and np.nanmax(values) > 0:
        # Dark lines on a light map, and light ones on a dark.
        colour = "white" if np.dot(surface.cmap(0.25)[:3], (0.3, 0.6, 0.1)) < 0.55 else INK
        if options.streamlines:
            draw_streamlines(expr, body, options, colour, ax)
        if has_arrows(expr, options):
            x, vectors, _ = arrows(
                expr, *grid_places(body, 18 if len(body.cells) > 24 else 8), options
            )
            scaled = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
            width = {"units": "inches", "width": 0.014, "headwidth": 3.6, "minlength": 0.5}
            ax.quiver(*x.T, *vectors.T, color=colour, **scaled, **width)


def _draw_graph(expr: Expr, body: Body, options: Options, ax: Axes) -> None:
    pieces, _ = body.surface(drawn_degree(expr, options), 64)
    values = magnitude(pieces, expr)
    span = span_of(values, expr, options)
    points = np.column_stack([pieces.points(options.warp), values])
    frame(ax, np.vstack([points, [(*points[0, :2], z) for z in span]]), options, equal=False)
    lines = [
        np.column_stack([part.points(options.warp), magnitude(part, expr)])[part.simplices]
        for part in level_lines(pieces, values, options)
    ]
    edges = len(body.cells) <= 2000 and not lines if options.edges is None else options.edges
    segments = np.concatenate(lines) if lines else None
    add_surface(ax, points, pieces, values, span, replace(options, edges=edges), lines=segments)
