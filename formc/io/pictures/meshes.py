"""Pictures of meshes with their tags."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.patches import Patch

from formc.errors import FormcError
from formc.io.pictures.panel import INK, Options, Panel, add_legend, frame, literal, panel_size
from formc.io.pictures.pieces import chosen_cells, cut_cells, cut_sides, outline, points_of, skin
from formc.io.pictures.surface import Surface, draw_segments
from formc.mesh import Mesh
from formc.mesh.tags import BOUNDARY, as_tags

_PLAIN = "#e6ebf2"
_PALE = "#a9cbe8 #f9cd9c #b3dcab #d3bfe6 #f5b5b5 #f1e6a0 #a5dcd8 #d6c0ae".split()
_STRONG = "#d6453d #2673b8 #eda12b #2f9e62 #8659b5 #22b0c0 #d964a8 #8a6240 #9aab2e".split()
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


def mesh_panels(mesh: Mesh, options: Options, most: int) -> list[Panel]:
    """One panel, and in 3D up to `most` for the tags that others hide."""
    if options.style:
        raise FormcError(f"The picture of a mesh has no option {next(iter(options.style))!r}.")
    cells = chosen_cells(mesh, options.cells)
    groups = _groups(mesh, cells, options.tags)
    if mesh.dim == 1:
        return [Panel(partial(_draw_line, mesh, cells, groups, options), size=(7, 1.6))]
    size = panel_size(points_of(mesh, cells))
    if mesh.dim == 2:
        return [Panel(partial(_draw_flat, mesh, cells, groups, options), size=size)]
    panels: list[Panel] = []
    body = _cells_of(groups) if options.tags is not None and groups else cells
    while True:
        sides, solid, top = _exposed(mesh, body, groups)
        hidden = [group for i, group in enumerate(groups) if i not in top]
        last = len(panels) + 1 == most or len(hidden) in (0, len(groups)) and bool(panels)
        last |= not hidden
        listed = [group for group in groups if last or group not in hidden]
        keys = [_swatch(group, group in hidden) for group in listed]
        draw = partial(_draw_solid, mesh, cells, sides, solid, _colours(groups)[top], keys, options)
        panels.append(Panel(draw, in_3d=True, size=size))
        if last:
            return panels
        groups, body = hidden, _cells_of(hidden)


def _groups(mesh: Mesh, cells: np.ndarray, chosen: Any) -> list[Group]:
    """The groups that touch the cells. Tags for the same set, as a name and its number, are one."""
    cell_tags, facet_tags = mesh.cell_tags, mesh.facet_tags
    if chosen is not None:
        tags = as_tags(chosen) if chosen not in ((), []) else []
        if unknown := [tag for tag in tags if tag not in [*cell_tags, *facet_tags, BOUNDARY]]:
            raise FormcError(
                f"The mesh has no tag {unknown[0]!r}. Its cell tags are {cell_tags}, and its facet "
                f"tags {[*facet_tags, BOUNDARY]}."
            )
        facet_tags = [tag for tag in [*facet_tags, BOUNDARY] if tag in tags]
        cell_tags = [tag for tag in cell_tags if tag in tags]
    groups = []
    inside = np.zeros(mesh.num_cells + 1, bool)
    inside[cells] = True
    for of_cells, tags, palette in (True, cell_tags, _PALE), (False, facet_tags, _STRONG):
        alike: dict[bytes, list[str]] = {}
        for tag in tags:
            members = mesh.tagged_cells(tag) if of_cells else _sides(mesh, tag)
            members = members[inside[members if of_cells else members // (mesh.dim + 1)]]
            if len(members):
                alike.setdefault(members.astype(int).tobytes(), []).append(str(tag))
        for i, (key, names) in enumerate(alike.items()):
            colour = palette[i % len(palette)]
            groups.append(Group(", ".join(names), np.frombuffer(key, int), of_cells, colour))
    return groups


def _sides(mesh: Mesh, tag: Any) -> np.ndarray:
    """Every side of the facets with a tag."""
    cells, local = mesh.tagged_facets(tag)
    sides = cells * (mesh.dim + 1) + local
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


def _exposed(mesh: Mesh, body: np.ndarray, groups: list[Group]) -> tuple[np.ndarray, ...]:
    """The sides that can be seen, whether each bounds the body, and the group that colours it."""
    top = _on_top(groups, False, mesh.cells.size)
    tagged, opposite = np.flatnonzero(top >= 0), mesh.topology.opposite_sides()
    free = ~np.isin([tagged // 4, opposite[tagged] // 4], body).any(0)
    surface = skin(mesh, body)
    sides = np.append(surface, tagged[free])
    beneath = _on_top(groups, True, mesh.num_cells)[sides // 4]
    return sides, np.isin(sides, surface), np.where(top[sides] >= 0, top[sides], beneath)


def _swatch(group: Group, hidden: bool) -> Patch:
    label = literal(group.label) + " (hidden)" * hidden
    colour = "none" if hidden else group.colour
    return Patch(facecolor=colour, edgecolor=to_rgba(INK, 0.6), linewidth=0.5, label=label)


def _legend(ax: Any, keys: list[Any], options: Options) -> None:
    if len(keys) > _MAX_LABELS:
        keys = [
            *keys[:_MAX_LABELS],
            Patch(color="none", label=f"and {len(keys) - _MAX_LABELS} more"),
        ]
    if keys and options.legend:
        add_legend(ax, keys)


def _has_edges(count: int, options: Options) -> bool:
    return count <= _MAX_EDGED if options.edges is None else options.edges


def _cell_keys(groups: list[Group], top: np.ndarray) -> list[Any]:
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
    mesh: Mesh, cells: np.ndarray, groups: list[Group], options: Options, ax: Any
) -> None:
    pieces = cut_cells(mesh, cells, 0, 0)
    points = np.pad(pieces.points(options.warp), [(0, 0), (0, 1)])
    top = _on_top(groups, True, mesh.num_cells)[cells]
    for i in np.unique(top):
        band = {"color": _colours(groups)[i], "linewidth": 12, "solid_capstyle": "butt"}
        draw_segments(ax, points[pieces.simplices[top == i]], snap=True, **band)
    if _has_edges(len(cells) ** 2, options):
        ax.plot(*points.T, "|", color=INK, markersize=12, markeredgewidth=0.8)
    keys = _cell_keys(groups, top)
    for group, depth in _nested(groups):
        x = cut_sides(mesh, group.members, 0, 0).points(options.warp)
        dots = {"color": group.colour, "markersize": 8 + 5 * depth, "zorder": 3 + 1 / (1 + depth)}
        keys += ax.plot(x[:, 0], 0 * x[:, 0], "o", label=literal(group.label), **dots)
    ax.set(yticks=[], xlabel="x")
    ax.spines[["left", "top", "right"]].set_visible(False)
    _legend(ax, keys, options)


def _draw_flat(
    mesh: Mesh, cells: np.ndarray, groups: list[Group], options: Options, ax: Any
) -> None:
    across = 0 if options.warp is None else 50
    pieces = cut_cells(mesh, cells, 1, across)
    points, top = pieces.points(options.warp), _on_top(groups, True, mesh.num_cells)[cells]
    frame(ax, points)
    colours = _colours(groups)[top[pieces.parents]]
    surface = Surface(points, pieces, colours, _has_edges(len(cells), options))
    ax.add_collection(surface, autolim=False)
    draw_segments(ax, outline(mesh, cells, options.warp))
    keys = _cell_keys(groups, top)
    for group, depth in _nested(groups):
        parts = cut_sides(mesh, group.members, 1, across)
        line = {"color": group.colour, "linewidth": 2.5 + 3 * depth, "zorder": 3 + 1 / (1 + depth)}
        segments = parts.points(options.warp)[parts.simplices]
        keys.append(draw_segments(ax, segments, label=literal(group.label), **line))
    _legend(ax, keys, options)


def _draw_solid(
    mesh: Mesh,
    cells: np.ndarray,
    sides: np.ndarray,
    solid: np.ndarray,
    colours: np.ndarray,
    keys: list[Any],
    options: Options,
    ax: Any,
) -> None:
    pieces = cut_sides(mesh, sides, 1, 24)
    points, creases = pieces.points(options.warp), outline(mesh, cells, options.warp)
    frame(ax, np.vstack([points, *creases]))
    if not np.array_equal(sides, skin(mesh, cells)):
        draw_segments(ax, creases, color="0.55")
    edges = _has_edges(len(sides), options)
    surface = Surface(points, pieces, colours[pieces.parents], edges, solid[pieces.parents])
    ax.add_collection(surface, autolim=False)
    _legend(ax, keys, options)
