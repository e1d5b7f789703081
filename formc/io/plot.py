"""`plot`. The drawing is in `pictures`, which imports matplotlib and so is loaded late."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from formc.extras import require
from formc.mesh.tags import Tags


def plot(
    thing: Any,
    ax: Any = None,
    *,
    save: str | os.PathLike[str] | None = None,
    title: str | None = None,
    legend: bool = True,
    edges: bool | None = None,
    cells: Tags | Callable = None,
    warp: Any = None,
    height: bool | None = None,
    contours: int | Sequence[float] | None = None,
    arrows: bool | None = None,
    streamlines: bool = False,
    tags: Tags = None,
    dofs: int | Sequence[int] | None = None,
    **style: Any,
) -> Any:
    """Draw a mesh, a Function, an expression, the basis of a space, or a report.

    >>> plot(u, save="u.png")

    Returns the matplotlib Axes, or a list of them if there are several panels, as for a mixed
    Function. A report is any object with a method `plot(ax)`.

    ax: where to draw, with one Axes for each panel. By default a new figure, which
        `matplotlib.pyplot.show()` shows unless it is saved.
    save: a file for the figure, such as .png, .pdf or .svg. No display is needed.
    title: plain text, in place of the name.
    legend: whether to add the colour bar or the legend.
    edges: whether to draw the edges of cells.
    cells: only the cells with these tags, or whose midpoints pass a test such as
        `lambda x: x[0] < 0.5`. This cuts a 3D mesh open.
    warp: a displacement that moves the mesh, such as `100 * u`.
    height: draw a 2D scalar as a graph over the plane. The default on 3D axes.
    contours: the number or the values of level lines on a flat 2D picture.
    arrows: False shows only the magnitude of a vector field.
    streamlines: draw them for a 2D vector field, in place of arrows.
    tags: the tags of a mesh to show; by default all.
    dofs: the basis functions of a space to show.

    Other keywords go to matplotlib: `cmap`, `vmin`, `vmax` and `norm` for colours, and `color`,
    `linestyle`, `label` and so on for curves.
    """
    require("matplotlib", "plot")
    from formc.io.pictures.figure import draw
    from formc.io.pictures.panel import Options

    options = Options(
        legend, edges, cells, warp, height, contours, arrows, streamlines, tags, dofs, style
    )
    return draw(thing, ax, options, title, save)
