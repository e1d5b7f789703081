"""A matplotlib artist for many smoothly coloured triangles, in the plane or in space.

matplotlib's own 3D polygons are flat in colour, are sorted in a Python loop, and let hidden edges
show through.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba
from matplotlib.path import Path

from formc.io.pictures.panel import INK
from formc.io.pictures.pieces import Pieces

#: matplotlib has no depth buffer. Triangles and lines take turns in layers, from far to near.
_LAYERS = 100
_BATCH = 10_000


class Surface(Collection):
    """Triangles coloured by a value at each point, or by RGBA `colours` for each triangle.

    Where `solid`, a triangle bounds a body and is not drawn from behind. `lines` are segments
    [segment, end, axis] in space, which the triangles before them hide.
    """

    def __init__(
        self,
        points: np.ndarray,
        pieces: Pieces,
        colours: np.ndarray | None = None,
        edges: bool = False,
        solid: Any = False,
        lines: np.ndarray | None = None,
        **style: object,
    ) -> None:
        super().__init__(**style)
        self.points, self.triangles, self.colours = points, pieces.simplices, colours
        self.rims, self.solid = pieces.rims & edges, solid
        self.lines = np.zeros((0, 2, 3)) if lines is None else lines
        self.width = float(
            np.clip(7 / np.count_nonzero(np.bincount(pieces.cells)) ** 0.42, 0.1, 0.6)
        )
        # Viewers of PDF and SVG show seams between shaded triangles, and choke on many.
        self.set(rasterized=True, in_layout=False, paths=[])

    def do_3d_projection(self) -> float:
        """The depth by which 3D axes order their artists."""
        return float(np.nanmin(self._projected(self.points)[:, 2]))

    def _projected(self, points: np.ndarray) -> np.ndarray:
        image = points @ self.axes.M[:, :3].T + self.axes.M[:, 3]
        return image[..., :3] / image[..., 3:]

    @allow_rasterization
    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible():
            return
        if self.colours is None:
            colours = self.to_rgba(self.get_array(), self.get_alpha()).take(self.triangles, axis=0)
        else:
            colours = self.colours[:, None].repeat(3, axis=1)
        in_3d = self.points.shape[1] == 3
        points = self._projected(self.points) if in_3d else self.points
        x = points.take(self.triangles, axis=0)
        shown = np.isfinite(np.einsum("tca->t", x))
        if in_3d:
            colours[..., :3] *= self._brightness()[:, None, None]
            layers = self._far_to_near(x, shown)
        else:
            layers = [(np.flatnonzero(shown), np.flatnonzero(shown), self.lines)]
        # A corner without a value is transparent, and takes its triangle with it.
        opaque = colours[:, 0, 3] * colours[:, 1, 3] * colours[:, 2, 3] > 0
        context = renderer.new_gc()
        self._set_gc_clip(context)
        context.set_snap(False)
        transform = self.axes.transData
        affine = transform.get_affine().frozen()
        x = transform.transform_non_affine(x[..., :2].reshape(-1, 2)).reshape(-1, 3, 2)

        def stroke(ends: np.ndarray, width: float, colour: str) -> None:
            path = Path(ends.reshape(-1, 2), np.tile([Path.MOVETO, Path.LINETO], len(ends)))
            path.should_simplify = False
            context.set_linewidth(width)
            context.set_foreground(to_rgba(colour, 0.75), isRGBA=True)
            renderer.draw_path(context, path, affine)

        for filled, outlined, lines in layers:
            for some in _batches(filled[opaque[filled]]):
                renderer.draw_gouraud_triangles(context, x[some], colours[some], affine)
            for some in _batches(outlined):
                rows, corners = np.nonzero(self.rims[some])
                stroke(x[some[rows, None], (corners[:, None] + [0, 1]) % 3], self.width, INK)
            for some in _batches(lines):
                # On a body they must show on the darkest colour too.
                stroke(some[..., :2], 0.7, "#8a93a3" if np.any(self.solid) else INK)
        context.restore()
        self.stale = False

    def _far_to_near(self, x: np.ndarray, shown: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """Layers of triangles to fill, and of rims and lines whose neighbours are then filled."""
        a, b = (x[:, 1] - x[:, 0]).T, (x[:, 2] - x[:, 0]).T
        turned_away = (a[0] * b[1] - a[1] * b[0]) * np.linalg.det(self.axes.M) > 0
        order = np.flatnonzero(shown & ~(self.solid & turned_away))
        nearness = -x[..., 2].mean(1)
        order = order[nearness[order].argsort()]
        depths, lines = np.ptp(x[order, :, 2], axis=1), self._projected(self.lines)
        size = len(order) // _LAYERS + 1

        def layer(ahead: np.ndarray) -> np.ndarray:
            return np.searchsorted(nearness[order], ahead, side="right") // size

        of_rims = layer(nearness[order] + 1.5 * depths)
        of_lines = layer(np.percentile([0, *depths], 95) - lines[..., 2].min(1))
        return [
            (order[i * size : (i + 1) * size], order[of_rims == i], lines[of_lines == i])
            for i in range(_LAYERS)
        ]

    def _brightness(self) -> np.ndarray:
        """A soft light from over the viewer's shoulder, which keeps colours near their key."""
        ax = self.axes
        spans = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1)
        x = (self.points * (ax.get_box_aspect() / spans)).take(self.triangles, axis=0)
        normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
        azimuth = np.radians(ax.azim - 5)
        light = np.array([np.cos(azimuth), np.sin(azimuth), np.copysign(1.3, ax.elev)])
        light /= np.linalg.norm(light)
        lengths = np.linalg.norm(normals, axis=1).clip(np.finfo(float).tiny)
        return np.minimum(0.7 + 0.38 * abs(normals @ light) / lengths, 1)


def _batches(indices: np.ndarray) -> list[np.ndarray]:
    return [indices[start : start + _BATCH] for start in range(0, len(indices), _BATCH)]


def draw_segments(ax: Axes, segments: np.ndarray, **style: object) -> Artist:
    """[segment, end, axis] as one line with gaps, which is far quicker than many lines."""
    gaps = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    style = {"color": INK, "linewidth": 0.8, "solid_capstyle": "round"} | style
    return ax.plot(*gaps.reshape(-1, segments.shape[2]).T, **style)[0]
