"""The values that a picture shows, and the colours that stand for them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from formc.errors import FormcError, FormError
from formc.io.pictures.panel import Options, add_colorbar, check_style
from formc.io.pictures.pieces import Pieces, Places
from formc.io.pictures.surface import Surface
from formc.io.sampling import degree_of
from formc.language.expression import Expr

_COLOUR_STYLE = ("cmap", "norm", "vmin", "vmax")


def magnitude(places: Places, expr: Expr) -> np.ndarray:
    """A scalar as it is, and the length of a vector."""
    values = places.values(expr)
    return np.linalg.norm(values, axis=1) if expr.shape else values


def span_of(values: np.ndarray, expr: Expr, options: Options) -> tuple[float, float]:
    """The range that the colours or an axis must cover."""
    values = np.append(values, options.span)
    if np.isnan(values).all():
        raise FormError(f"There is nothing to draw: {expr} is NaN or infinite everywhere.")
    return np.nanmin(values), np.nanmax(values)


def drawn_degree(expr: Expr, options: Options) -> int:
    return max(degree_of(expr), 0 if options.warp is None else 2)


def levels(contours: ArrayLike | None, low: float, high: float) -> np.ndarray:
    """The values that the option `contours` asks for: those given, or about so many round ones."""
    if isinstance(contours, int | np.integer) and contours >= 0:
        if contours <= 1:
            return np.full(int(contours), (low + high) / 2)
        ticks = MaxNLocator(int(contours) + 1, min_n_ticks=int(contours)).tick_values(low, high)
        margin = 1e-3 * (high - low)
        return ticks[(ticks > low + margin) & (ticks < high - margin)]
    values = np.asarray(contours).ravel()
    if isinstance(contours, int) or values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise FormcError(f"`contours` takes a count or a list of values, not {contours!r}.")
    return np.unique(values).astype(float)


def colour_style(span: tuple[float, float], given: dict[str, Any]) -> dict[str, Any]:
    """The user's style. Left to choose, a field of both signs is blue and red, and white at 0."""
    check_style(given, Surface, "a field")
    style = dict(given)
    vmin, vmax = style.pop("vmin", None), style.pop("vmax", None)
    if style.get("norm") is not None:
        return style | {"clim": (vmin, vmax)}
    low, high = span
    size = max(-low, high)
    if not any(key in given for key in _COLOUR_STYLE) and min(-low, high) > 0.2 * size:
        return style | {"cmap": "RdBu_r", "norm": Normalize(-size, size)}
    if high - low <= 1e-12 * size:  # a constant, whose rounding errors are no pattern
        low, high = (low - size / 10, high + size / 10) if size else (0, 1)
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    return style | {"norm": Normalize(low, high)}


def add_surface(
    ax: Axes,
    points: np.ndarray,
    pieces: Pieces,
    values: np.ndarray,
    span: tuple[float, float],
    options: Options,
    solid: bool = False,
    lines: np.ndarray | None = None,
) -> Surface:
    style = colour_style(span, options.style)
    surface = Surface(points, pieces, None, bool(options.edges), solid, lines, **style)
    surface.set_array(values)
    surface.autoscale_None()
    ax.add_collection(surface, autolim=False)
    if options.legend:
        add_colorbar(ax, surface)
    return surface
