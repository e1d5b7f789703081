"""Pictures of meshes with their tags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex, to_rgba, to_rgba_array
from matplotlib.patches import Patch

from formc.errors import FormcError, warn
from formc.io.pictures.body import VIEWER, whole_cells
from formc.io.pictures.panel import (
    INK,
    Options,
    Panel,
    add_legend,
    check_style,
    frame,
    literal,
    panel_size,
)
from formc.io.pictures.pieces import (
    Pieces,
    cut_cells,
    cut_sides,
    outline,
    outward_normals,
    points_of,
    skin,
)
from formc.io.pictures.surface import Surface, draw_segments
from formc.mesh import Mesh
from formc.mesh.tags import BOUNDARY, Tags, as_tags

_PLAIN = "#e6ebf2"
_PALE = ("#b9d5ec", "#f9d7b0", "#bfe2b8", "#d9c8ea", "#f6c0c0", "#f1e6a0", "#a5dcd8", "#d6c0ae")
_STRONG = ("#dc5349", "#3b84c6", "#f0ad3e", "#43aa72", "#956cc0", "#35bac8", "#dd74b2", "#a07650")
_MAX_LABELS = 30
_MAX_EDGED = 100_000
"""Beyond this many triangles their edges would fill the picture."""


@dataclass(frozen=True, eq=False)
class Group:
    """The cells, or the sides, that one or more tags select."""

    label: str
    members: np.ndarray
    of_cells: bool
    colour: str


@dataclass(frozen=True)
class View:
    """Sides in 3D, whether each bounds a body, and the position in `groups` of its colour."""

    sides: np.ndarray
    solid: np.ndarray
    top: np.ndarray
    groups: list[Group]
    hidden: list[Group]
    from_behind: bool = False


def mesh_panels(mesh: Mesh, options: Options, most: int) -> list[Panel]:
    """One panel, and in 3D up to `most` for the tags that others hide."""
    check_style(options.style, None, "a mesh")
    if options.slices is not None or options.line is not None:
        raise FormcError("Slices and lines show a field. Cut a mesh open with cells=.")
    if options.contours is not None:
        warn("A mesh has no level lines, so `contours` is left out.")
    cells = whole_cells(mesh, options.cells)
    groups = _groups(mesh, cells, options.tags)
    space = mesh.geometric_dimension
    width, height = (7, 1.6) if space == 1 else panel_size(points_of(mesh, cells))
    size = width, max(height, 0.9 + 0.22 * min(len(groups), 16))  # room for the legend
    if mesh.dim < 3:
        draw = _draw_line if mesh.dim == 1 else _draw_flat
        return [Panel(partial(draw, mesh, cells, groups, options), "", space == 3, size)]
    body = _cells_of(groups) if options.tags is not None and groups else cells
    views = _views(mesh, body, groups, most)
    return [Panel(partial(_draw_solid, mesh, cells, v, options), "", True, size) for v in views]


def _groups(mesh: Mesh, cells: np.ndarray, chosen: Tags) -> list[Group]:
    """The groups that touch the cells. Tags for the same set, as a name and its number, are one."""
    cell_tags, facet_tags = mesh.cell_tags, mesh.facet_tags
    if chosen is not None:
        tags = [] if chosen in ((), []) else as_tags(chosen)
        if unknown := [tag for tag in tags if tag not in [*cell_tags, *facet_tags, BOUNDARY]]:
            raise FormcError(
                f"The mesh has no tag {unknown[0]!r}. Its cell tags are {cell_tags}, and its facet "
                f"tags {[*facet_tags, BOUNDARY]}."
            )
        facet_tags = [tag for tag in [*facet_tags, BOUNDARY] if tag in tags]
        cell_tags = [tag for tag in cell_tags if tag in tags]
    groups, width = [], mesh.topology.sides_per_cell
    inside = np.zeros(mesh.num_cells + 1, bool)
    inside[cells] = True
    for of_cells, tags in (True, cell_tags), (False, facet_tags):
        alike: dict[bytes, list[str]] = {}
        for tag in tags:
            members = mesh.tagged_cells(tag) if of_cells else _sides(mesh, tag)
            members = members[inside[members if of_cells else members // width]]
            if len(members):
                alike.setdefault(members.astype(int).tobytes(), []).append(str(tag))
        for (key, names), colour in zip(alike.items(), _palette(len(alike), of_cells)):
            groups.append(Group(", ".join(names), np.frombuffer(key, int), of_cells, colour))
    return groups


def _palette(count: int, pale: bool) -> Sequence[str]:
    """Colours that differ. Steps of the golden ratio keep consecutive hues far apart."""
    if count <= len(_PALE):
        return _PALE if pale else _STRONG
    saturation, value = (0.35, 0.97) if pale else (0.8, 0.9)
    hsv = [(0.618 * i % 1, saturation, value - 0.1 * (i % 3)) for i in range(count)]
    return [to_hex(rgb) for rgb in hsv_to_rgb(hsv)]


def _sides(mesh: Mesh, tag: Tags) -> np.ndarray:
    """Every side of the facets with a tag."""
    cells, local = mesh.tagged_facets(tag)
    sides = cells * mesh.topology.sides_per_cell + local
    opposite = mesh.topology.opposite_sides()[sides]
    return np.union1d(sides, opposite[opposite >= 0])


def _cells_of(groups: list[Group]) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(g.members for g in groups if g.of_cells)])


def _on_top(groups: list[Group], of_cells: bool, count: int) -> np.ndarray:
    """For each cell or side, the position of its smallest group, or -1."""
    top = np.full(count, -1)
    for i, group in sorted(enumerate(groups), key=lambda item: -len(item[1].members)):
        if group.of_cells == of_cells:
            top[group.members] = i
    return top


def _colours(groups: list[Group]) -> np.ndarray:
    return to_rgba_array([*(group.colour for group in groups), _PLAIN])


def _views(mesh: Mesh, body: np.ndarray, groups: list[Group], most: int) -> list[View]:
    """The body, its back if tags are only there, and then the groups inside, layer by layer."""
    views = [_exposed(mesh, body, groups)]
    front = views[0]
    facing = outward_normals(mesh, front.sides) @ VIEWER > 0
    if most > 1 and set(front.top) - set(front.top[facing | ~front.solid]) - {-1}:
        views.append(replace(front, from_behind=True))
    while len(views) < most and (hidden := views[-1].hidden):
        views.append(_exposed(mesh, _cells_of(hidden), hidden))
    return [*(replace(view, hidden=[]) for view in views[:-1]), views[-1]]


def _exposed(mesh: Mesh, body: np.ndarray, groups: list[Group]) -> View:
    """The skin of a body, and the tagged facets that stand free of it."""
    width = mesh.topology.sides_per_cell
    top = _on_top(groups, False, mesh.num_cells * width)
    tagged, opposite = np.flatnonzero(top >= 0), mesh.topology.opposite_sides()
    free = ~np.isin([tagged // width, opposite[tagged] // width], body).any(0)
    surface = skin(mesh, body)
    sides = np.append(surface, tagged[free])
    beneath = _on_top(groups, True, mesh.num_cells)[sides // width]
    top = np.where(top[sides] >= 0, top[sides], beneath)
    hidden = [group for i, group in enumerate(groups) if i not in top]
    return View(sides, np.isin(sides, surface), top, groups, hidden)


def _swatch(group: Group, hidden: bool) -> Patch:
    label = literal(group.label) + " (hidden)" * hidden
    colour = "none" if hidden else group.colour
    return Patch(facecolor=colour, edgecolor=to_rgba(INK, 0.6), linewidth=0.5, label=label)


def _legend(ax: Axes, keys: list[Artist], options: Options) -> None:
    if len(keys) > _MAX_LABELS:
        keys = [
            *keys[:_MAX_LABELS],
            Patch(color="none", label=f"and {len(keys) - _MAX_LABELS} more"),
        ]
    if keys and options.legend:
        add_legend(ax, keys)


def _has_edges(count: int, options: Options) -> bool:
    return count <= _MAX_EDGED if options.edges is None else options.edges


def _cell_keys(groups: list[Group], top: np.ndarray) -> list[Artist]:
    return [_swatch(group, i not in top) for i, group in enumerate(groups) if group.of_cells]


def _nested(groups: list[Group]) -> list[tuple[Group, int]]:
    """Each group of sides, and how many others lie on top of it, so that it can be wider."""
    depths: dict[Group, int] = {}
    facets = [group for group in groups if not group.of_cells]
    for group in sorted(facets, key=lambda group: len(group.members)):
        above = [d for other, d in depths.items() if np.isin(other.members, group.members).any()]
        depths[group] = 1 + max(above, default=-1)
    return [(group, depths[group]) for group in facets]


def _draw_line(
    mesh: Mesh, cells: np.ndarray, groups: list[Group], options: Options, ax: Axes
) -> None:
    pieces = cut_cells(mesh, cells, 0, 0)
    is_straight = mesh.geometric_dimension == 1

    def place(pieces: Pieces) -> np.ndarray:
        return np.pad(pieces.points(options.warp), [(0, 0), (0, int(is_straight))])

    points, top = place(pieces), _on_top(groups, True, mesh.num_cells)[cells]
    if is_straight:
        ax.set(yticks=[], xlabel="x")
        ax.spines[["left", "top", "right"]].set_visible(False)
    else:
        frame(ax, points, options)
    for i in np.unique(top):
        band = {"linewidth": 12, "solid_capstyle": "butt"} if is_straight else {"linewidth": 7}
        segments = points[pieces.simplices[top[pieces.parents] == i]]
        draw_segments(ax, segments, color=_colours(groups)[i], snap=is_straight, **band)
    if not is_straight:
        draw_segments(ax, points[pieces.simplices])
    if _has_edges(len(cells) ** 2, options):
        ticks = {"marker": "|", "markersize": 12} if is_straight else {"marker": "."}
        vertices = points[np.isin(pieces.X[:, 0], (0, 1))]
        ax.plot(*vertices.T, linestyle="", color=INK, markeredgewidth=0.8, **ticks)
    keys = _cell_keys(groups, top)
    for group, depth in _nested(groups):
        x = place(cut_sides(mesh, group.members, 0, 0))
        dots = {"color": group.colour, "markersize": 8 + 5 * depth, "zorder": 3 + 1 / (1 + depth)}
        keys += ax.plot(*x.T, "o", label=literal(group.label), **dots)
    _legend(ax, keys, options)


def _draw_flat(
    mesh: Mesh, cells: np.ndarray, groups: list[Group], options: Options, ax: Axes
) -> None:
    across = 0 if options.warp is None and mesh.geometric_dimension == 2 else 50
    pieces = cut_cells(mesh, cells, 1, across)
    points, top = pieces.points(options.warp), _on_top(groups, True, mesh.num_cells)[cells]
    colours, keys = _colours(groups)[top[pieces.parents]], _cell_keys(groups, top)
    if ax.collections:  # let the field beneath show through
        colours, keys = 0 * colours, []
    frame(ax, points, options)
    surface = Surface(points, pieces, colours, _has_edges(len(cells), options))
    ax.add_collection(surface, autolim=False)
    draw_segments(ax, outline(mesh, cells, across).segments(options.warp))
    for group, depth in _nested(groups):
        parts = cut_sides(mesh, group.members, 1, across)
        line = {"color": group.colour, "linewidth": 2.5 + 3 * depth, "zorder": 3 + 1 / (1 + depth)}
        segments = parts.points(options.warp)[parts.simplices]
        keys.append(draw_segments(ax, segments, label=literal(group.label), **line))
    _legend(ax, keys, options)


def _draw_solid(mesh: Mesh, cells: np.ndarray, view: View, options: Options, ax: Axes) -> None:
    pieces = cut_sides(mesh, view.sides, 1, 24)
    points, creases = pieces.points(options.warp), outline(mesh, cells, 24).segments(options.warp)
    frame(ax, np.vstack([points, creases.reshape(-1, 3)]), options)
    if view.from_behind:
        ax.view_init(-30, 120)
    if not np.array_equal(view.sides, skin(mesh, cells)):
        draw_segments(ax, creases, color="0.55")
    colours = _colours(view.groups)[view.top[pieces.parents]]
    edges = _has_edges(len(view.sides), options)
    surface = Surface(points, pieces, colours, edges, view.solid[pieces.parents])
    ax.add_collection(surface, autolim=False)
    keys = [_swatch(group, False) for i, group in enumerate(view.groups) if i in view.top]
    _legend(ax, keys + [_swatch(group, True) for group in view.hidden], options)
