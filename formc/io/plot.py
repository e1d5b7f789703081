"""`plot`. The drawing is in `pictures`, which imports matplotlib and so is loaded late."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias

from numpy.typing import ArrayLike
from scipy.sparse import sparray

from formc.assembly.space import FunctionSpace
from formc.extras import require
from formc.language.expression import Expr, Operand
from formc.language.forms import Form
from formc.mesh import Mesh
from formc.mesh.tags import Tags

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Report(Protocol):
    """Something that draws itself."""

    def plot(self, ax: Axes | None = None) -> object: ...


Drawable: TypeAlias = Mesh | Expr | FunctionSpace | Form | sparray | Report


def plot(
    thing: Drawable,
    ax: Axes | Sequence[Axes] | None = None,
    *,
    save: str | os.PathLike[str] | None = None,
    title: str | None = None,
    legend: bool = True,
    edges: bool | None = None,
    cells: Tags | Callable = None,
    warp: Operand | None = None,
    height: bool | None = None,
    contours: int | Sequence[float] | None = None,
    arrows: bool | None = None,
    streamlines: bool = False,
    tags: Tags = None,
    dofs: int | Sequence[int] | None = None,
    slices: bool | str | Mapping[str, ArrayLike] | ArrayLike | None = None,
    line: ArrayLike | None = None,
    numbers: bool = False,
    cell: int | None = None,
    **style: object,
) -> Axes | list[Axes]:
    """Draw a mesh, a Function, an expression, the basis of a space, a matrix or a report.

    >>> plot(u, save="u.png")

    Returns the matplotlib Axes, or a list of them if there are several panels, as for a mixed
    Function. A report is any object with a method `plot(ax)`.

    ax: where to draw, with one Axes for each panel. By default a new figure, which
        `matplotlib.pyplot.show()` shows unless it is saved.
    save: a file for the figure, such as .png, .pdf or .svg. No display is needed.
    title: plain text, in place of the name.
    legend: whether to add the colour bar or the legend.
    edges: whether to draw the edges of cells.
    cells: only the cells with these tags, or the part that passes a test such as
        `lambda x: x[0] < 0.5`. A field is cut along its border, and a mesh keeps its cells whole.
    warp: a displacement that moves the mesh, such as `100 * u`.
    height: draw a 2D scalar as a graph over the plane. The default on 3D axes.
    contours: the number or the values of level lines, or in 3D of isosurfaces.
    slices: planes through a 3D field: True for the three in the middle, "xz" for some of those,
        `{"z": [0.2, 0.8]}`, or pairs of a point and a normal. By default a corner is cut away to
        show the inside, and False leaves the body whole.
    line: two or more points. The field is drawn as a curve along the path through them.
    arrows: False shows only the magnitude of a vector field.
    streamlines: draw them for a 2D vector field, in place of arrows.
    tags: the tags of a mesh to show; by default all.
    dofs: the basis functions of a space to show.
    numbers: write the numbers of a mesh's cells and vertices, or of a space's cells and dofs.
    cell: for a bilinear form, whose picture is the sparsity of its matrix by blocks: the cell whose
        element matrix to show, with the places where it is added.

    Other keywords go to matplotlib: `cmap`, `vmin`, `vmax` and `norm` for colours, and `color`,
    `linestyle`, `label` and so on for curves.
    """
    require("matplotlib", "plot")
    from formc.io.pictures.figure import draw
    from formc.io.pictures.panel import Options

    options = Options(
        legend,
        edges,
        cells,
        warp,
        height,
        contours,
        arrows,
        streamlines,
        tags,
        dofs,
        slices,
        line,
        numbers,
        cell,
        style,
    )
    return draw(thing, ax, options, title, save)
