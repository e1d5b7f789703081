"""Choose the panels for a thing, lay them out, draw them and save them."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from scipy.sparse import issparse

from formc.assembly.space import FunctionSpace
from formc.errors import FormcError
from formc.files import atomic_write
from formc.io.pictures.basis import basis_panels
from formc.io.pictures.fields import field_panels
from formc.io.pictures.matrices import matrix_panels
from formc.io.pictures.meshes import mesh_panels
from formc.io.pictures.numbers import numbered_panels
from formc.io.pictures.panel import Options, Panel, literal
from formc.io.plot import Drawable
from formc.language.expression import Expr
from formc.language.forms import Form
from formc.mesh import Mesh
from formc.mesh.ranks import ranks_of


def draw(
    thing: Drawable,
    ax: Axes | Sequence[Axes] | None,
    options: Options,
    title: str | None,
    save: str | os.PathLike[str] | None,
) -> Axes | list[Axes]:
    axes = None if ax is None else _given_axes(ax)
    if save is not None:
        _check_format(save)
    if options.numbers and not isinstance(thing, Mesh | FunctionSpace):
        raise FormcError("numbers=True is for a mesh or a function space, such as u.space.")
    if options.cell is not None and not (isinstance(thing, Form) or issparse(thing)):
        raise FormcError("cell= is for a bilinear form. To draw a part of a mesh, use cells=.")
    if isinstance(thing, Mesh | Expr | FunctionSpace | Form) or issparse(thing):
        axes = _draw_panels(thing, axes, options, for_screen=save is None)
    else:
        axes = _draw_report(thing, ax, options, for_screen=save is None)
    if title is not None:
        (axes[0].set_title if len(axes) == 1 else axes[0].figure.suptitle)(literal(title))
    if save is not None:
        figure = axes[0].figure.figure  # the whole, if the first is a subfigure
        with atomic_write(save) as temporary:
            figure.savefig(temporary, dpi=150, bbox_inches="tight")
    return axes[0] if len(axes) == 1 else axes


def _draw_panels(
    thing: Any, axes: list[Axes] | None, options: Options, for_screen: bool
) -> list[Axes]:
    ranks_of(getattr(thing, "domain", thing)).require_whole("plot (unlike write)")
    if options.height is None and axes:
        options = replace(options, height=axes[0].name == "3d")
    if options.numbers:
        panels = numbered_panels(thing, options)
    elif isinstance(thing, Form) or issparse(thing):
        panels = matrix_panels(thing, options)
    elif isinstance(thing, Mesh):
        panels = mesh_panels(thing, options, len(axes) if axes else 4)
    else:
        panels = (field_panels if isinstance(thing, Expr) else basis_panels)(thing, options)
    if axes is None:
        return on_new_figure(panels, for_screen)
    _check_fit(axes, panels)
    _fill(axes, panels)
    return axes


def _draw_report(
    report: Any, ax: Axes | Sequence[Axes] | None, options: Options, for_screen: bool
) -> list[Axes]:
    """Without `ax`, a report lays out a figure of its own."""
    if not callable(getattr(report, "plot", None)):
        raise FormcError(
            "plot draws a mesh, a Function, an expression on a mesh, the basis of a function "
            "space, a bilinear form, a sparse matrix, or a report with a method plot(ax), but not "
            f"a {type(report).__name__}."
        )
    drawn = report.plot(ax=ax, **options.style)
    if ax is not None:
        return _given_axes(ax)
    figure = drawn.figure.figure if isinstance(drawn, Axes) else pyplot.gcf()
    if not for_screen:
        pyplot.close(figure)
    return figure.axes


def _given_axes(ax: object) -> list[Axes]:
    axes = list(np.ravel(ax)) if isinstance(ax, list | tuple | np.ndarray) else [ax]
    if not axes or not all(isinstance(each, Axes) for each in axes):
        is_path = isinstance(ax, str | os.PathLike)
        hint = f"For a file use save={ax!r}." if is_path else "plot draws one thing at a time."
        raise FormcError(f"`ax` must be matplotlib Axes, not a {type(ax).__name__}. {hint}")
    return axes


def _check_format(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise FormcError(f'`save` takes the name of a file, as in save="u.png", not {path!r}.')
    formats = [f".{suffix}" for suffix in FigureCanvasBase.get_supported_filetypes()]
    if os.path.splitext(path)[1].lower() not in formats:
        raise FormcError(
            f"plot cannot save {os.fspath(path)!r}: end the name in one of {', '.join(formats)}. "
            "For ParaView use write."
        )


def _check_fit(axes: list[Axes], panels: list[Panel]) -> None:
    if len(axes) != len(panels):
        raise FormcError(
            f"This picture has {len(panels)} panel(s), but `ax` holds {len(axes)}. Give Axes for "
            "each, leave `ax` out, or draw one part, such as w.sub(0)."
        )
    for ax, panel in zip(axes, panels):
        if panel.in_3d != (ax.name == "3d"):
            call = 'add_subplot(projection="3d")' if panel.in_3d else "add_subplot()"
            raise FormcError(
                f"This picture needs {2 + panel.in_3d}D axes. Make them with figure.{call}, or "
                "leave `ax` out."
            )


def on_new_figure(panels: list[Panel], for_screen: bool) -> list[Axes]:
    """A figure for a file stays unknown to pyplot, so that a loop of them does not pile up."""
    width, height = np.max([panel.size for panel in panels], axis=0)
    most = max(1, min(int(12 / width), 5), round(math.sqrt(len(panels) * height / width)))
    rows = math.ceil(len(panels) / most)
    columns = math.ceil(len(panels) / rows)
    shape = {"figsize": (columns * width, rows * height), "layout": "constrained"}
    figure = (pyplot.figure if for_screen else Figure)(**shape)
    add = partial(figure.add_subplot, rows, columns)
    axes = [add(i, projection="3d" if p.in_3d else None) for i, p in enumerate(panels, 1)]
    try:
        _fill(axes, panels)
    except BaseException:
        pyplot.close(figure)
        raise
    return axes


def _fill(axes: list[Axes], panels: list[Panel]) -> None:
    for ax, panel in zip(axes, panels):
        overlaid = ax.has_data()
        panel.draw(ax)
        if panel.title and not overlaid:
            ax.set_title(literal(panel.title))
