"""Frames of a time loop, drawn with the same colours, axes and arrows, as a GIF."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from formc.assembly.function import Function
from formc.io.pictures.body import Body
from formc.io.pictures.colours import magnitude
from formc.io.pictures.curves import along
from formc.io.pictures.fields import field_panel
from formc.io.pictures.figure import on_new_figure
from formc.io.pictures.meshes import mesh_panels
from formc.io.pictures.panel import Options, Panel, literal
from formc.mesh import Mesh


@dataclass(frozen=True)
class Frame:
    """Copies of what one step shows. Without parts, that is the mesh."""

    mesh: Mesh
    parts: list[tuple[str, Function]]
    warp: Function | None
    caption: str


def as_gif(frames: Sequence[Frame], options: Options, fps: float, dpi: float) -> bytes:
    images = _images(frames, options, dpi)
    data = io.BytesIO()
    # A GIF counts in hundredths of a second, and browsers slow down what is faster than two.
    duration = 10 * max(round(100 / fps), 2)
    next(images).save(data, "GIF", save_all=True, append_images=images, duration=duration, loop=0)
    return data.getvalue()


def _images(frames: Sequence[Frame], options: Options, dpi: float) -> Iterator[Image.Image]:
    bodies = {frame.mesh: Body.chosen(frame.mesh, options.cells) for frame in frames}
    extents = [_extent(frame, bodies[frame.mesh], options) for frame in frames]
    boxes, spans = (np.concatenate(found, axis=-1) for found in zip(*extents))
    options = replace(options, box=boxes.T, is_frame=True)
    size, places = None, None
    for frame in frames:
        here = replace(options, warp=frame.warp)
        panels: list[Panel] = [
            field_panel(part, name, bodies[frame.mesh], replace(here, span=_span(values)))
            for (name, part), values in zip(frame.parts, spans)
        ] or mesh_panels(frame.mesh, here, 1)
        size = size or panels[0].size
        axes = on_new_figure([replace(panel, size=size) for panel in panels], for_screen=False)
        figure = axes[0].figure.figure
        figure.set_dpi(dpi)
        figure.suptitle(literal(frame.caption), fontsize="medium")
        canvas = FigureCanvasAgg(figure)
        # Keep the layout of the first frame, so that nothing jumps.
        if places is not None and len(places) == len(figure.axes):
            figure.set_layout_engine("none")
            for ax, place in zip(figure.axes, places):
                ax.set_position(place)
        canvas.draw()
        places = places or [ax.get_position(original=True).frozen() for ax in figure.axes]
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
        yield image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)


def _span(values: np.ndarray) -> tuple[float, ...]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if len(finite) else ()


def _extent(frame: Frame, body: Body, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest of each coordinate, and of each part's values."""
    places = body.survey if options.line is None else along(body, options.line)[0]
    inside = body.holds(places.cells, places.points())
    values = [
        (magnitude(places, part) if options.line is None else places.values(part))[inside].ravel()
        for _, part in frame.parts
    ]
    return _ranges(places.points(frame.warp)[inside].T), _ranges(values)


def _ranges(rows: Iterable[np.ndarray]) -> np.ndarray:
    return np.reshape([(np.fmin.reduce(row), np.fmax.reduce(row)) for row in rows], (-1, 2))
