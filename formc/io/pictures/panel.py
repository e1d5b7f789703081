"""What all pictures share: the user's options, the frame, the legend and the colour bar."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1 import make_axes_locatable
from numpy.typing import ArrayLike

from formc.errors import FormcError
from formc.language.expression import Operand
from formc.mesh.tags import Tags

CellChoice = Tags | Callable[[np.ndarray], ArrayLike]
Slices = bool | str | Mapping[str, ArrayLike] | ArrayLike | None

INK = "#263040"


@dataclass(frozen=True)
class Options:
    """The keywords of `plot`. Each panel heeds those that apply to it."""

    legend: bool = True
    edges: bool | None = None
    cells: CellChoice = None
    warp: Operand | None = None
    height: bool | None = None
    contours: int | Sequence[float] | None = None
    arrows: bool | None = None
    streamlines: bool = False
    tags: Tags = None
    dofs: int | Sequence[int] | None = None
    slices: Slices = None
    line: ArrayLike | None = None
    numbers: bool = False
    cell: int | None = None
    style: dict[str, object] = field(default_factory=dict)
    # Values and points that the picture must cover besides its own, as those of other frames.
    span: tuple[float, ...] = ()
    box: np.ndarray | None = None
    is_frame: bool = False

    @staticmethod
    def of(keywords: dict[str, Any]) -> "Options":
        """What `plot` does not know is style."""
        own = {key: value for key, value in keywords.items() if key in _KEYWORDS}
        return Options(**own, style={k: v for k, v in keywords.items() if k not in own})


_KEYWORDS = [each.name for each in fields(Options)][:-4]


@dataclass(frozen=True)
class Panel:
    """How to fill one Axes, and its best size in inches."""

    draw: Callable[[Axes], object]
    title: str = ""
    in_3d: bool = False
    size: tuple[float, float] = (5.6, 3.6)


def check_style(style: dict[str, object], artist: type | None, what: str) -> None:
    """Refuse a keyword that belongs neither to `plot` nor to the artist that gets the rest."""
    for key in style:
        if not artist or not (hasattr(artist, f"set_{key}") or key in ("vmin", "vmax")):
            close = get_close_matches(key, _KEYWORDS, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "See help(plot)."
            raise FormcError(f"The picture of {what} has no option {key!r}. {hint}")


def literal(text: object) -> str:
    """Text that matplotlib neither reads as mathematics nor leaves out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * escaped.startswith("_") + escaped


def panel_size(points: np.ndarray) -> tuple[float, float]:
    """Inches for a picture of these points with equal scales, and a key at its side."""
    if points.shape[1] != 2:
        return (5.6, 3.6) if points.shape[1] == 1 else (5.6, 4.4)
    width, height = np.ptp(points, axis=0).clip(np.ptp(points, axis=0).max() / 100)
    scale = min(7 / width, 3.6 / height)
    return max(scale * width, 1) + 1.6, max(scale * height, 1) + 0.7


def frame(ax: Axes, points: np.ndarray, options: Options, equal: bool = True) -> None:
    """Fit light axes around points in 2D or 3D, and around what the axes hold already."""
    low, high = np.transpose([(np.nanmin(x), np.nanmax(x)) for x in points.T])
    for axis, x in enumerate(() if options.box is None else options.box.T):
        low[axis], high[axis] = min(low[axis], x.min()), max(high[axis], x.max())
    # A straight curve, or a flat surface, has no extent along some axis.
    thin = (high - low < 1e-9 * (high - low).max()) * (high - low).max() / 20 * equal
    low, high = low - thin, high + thin
    ax.tick_params(labelsize="small", color="0.6", labelcolor="0.3")
    if len(low) == 2:
        ax.use_sticky_edges = False
        ax.update_datalim([low, high])
        ax.margins(*(0.015 * (high - low).max() / (high - low)))
        ax.set_aspect("equal")
        ax.spines[:].set_visible(False)
        return
    ax.auto_scale_xyz(*np.transpose([low, high]), had_data=ax.has_data())
    spans = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1)
    if not equal:
        spans[2] = 0.6 * spans[:2].max()
    ax.set_box_aspect(spans, zoom=0.92)
    ax.grid(False)
    for axis, name, span in zip((ax.xaxis, ax.yaxis, ax.zaxis), "xyz", spans / spans.max()):
        axis.set_major_locator(MaxNLocator(round(1 + 3 * span), steps=[1, 2, 5]))
        axis.set_pane_color((0.96, 0.965, 0.975))
        axis.line.set_color("0.6")
        axis.set_tick_params(pad=0)
        axis.set_label_text(name if equal or name != "z" else "", color="0.3")


def add_legend(ax: Axes, handles: list[Artist]) -> None:
    has_bar = any(getattr(artist, "colorbar", None) for artist in ax.collections)
    beside = (1.01 + 0.1 * (ax.name == "3d") + 0.2 * has_bar, 0.5)
    ax.legend(
        handles=handles,
        loc="center left",
        bbox_to_anchor=beside,
        frameon=False,
        fontsize="small",
        ncols=1 + len(handles) // 16,
    )


def add_colorbar(ax: Axes, colours: ScalarMappable) -> None:
    if ax.name == "3d":
        bar = ax.figure.colorbar(colours, ax=ax, shrink=0.6, pad=0.1)
    elif ax.figure.get_layout_engine() is None:  # nothing else will make room
        place = make_axes_locatable(ax).append_axes("right", 0.13, pad=0.1)
        bar = ax.figure.colorbar(colours, cax=place)
    else:
        ratio = ax.get_data_ratio()  # of height to width
        width, height = max(0.018, 0.04 * min(ratio, 1), 0.03 * ratio), max(0.97, 0.15 / ratio)
        place = ax.inset_axes((1 + width / 2, (1 - height) / 2, width, height))
        bar = ax.figure.colorbar(colours, cax=place)
    bar.outline.set_visible(False)
    bar.ax.tick_params(labelsize="small", color="0.6", labelcolor="0.3")
