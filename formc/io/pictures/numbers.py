"""A small mesh with the numbers of its cells, vertices and dofs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from formc.assembly.dofmap import numbering
from formc.assembly.space import FunctionSpace
from formc.elements.functionals import PointValue
from formc.errors import FormcError
from formc.io.pictures.body import whole_cells
from formc.io.pictures.panel import INK, Options, Panel, add_legend, check_style, frame
from formc.io.pictures.surface import draw_segments
from formc.language.spaces import Field
from formc.mesh import Mesh
from formc.mesh.reference import centre
from formc.mesh.topology import by_block

#: Beyond this many cells the numbers would cover each other.
MAX_NUMBERED = 200
FIELD_COLOURS = ("#2f6fb0", "#2e8b57", "#8d5bb8", "#b07a1e", "#1d99a6", "#a0506e")
MARKED = "#dc5349"

Labels = dict[tuple[float, ...], list[int]]
"""The numbers that stand at each point."""


def numbered_panels(thing: Mesh | FunctionSpace, options: Options) -> list[Panel]:
    check_style(options.style, None, "a numbered mesh")
    space = thing if isinstance(thing, FunctionSpace) else None
    mesh = thing if isinstance(thing, Mesh) else thing.mesh()
    cells = whole_cells(mesh, options.cells)
    if len(cells) > MAX_NUMBERED:
        raise FormcError(
            f"The numbers of {len(cells):,} cells would cover each other. Take a mesh of at most "
            f"{MAX_NUMBERED}, or choose a part with cells=."
        )
    width = float(np.clip(2.2 + 0.9 * np.sqrt(len(cells)), 4.8, 11))
    size = (7.0, 2.0) if mesh.geometric_dimension == 1 else (width + 1.2, width)
    panel = partial(Panel, in_3d=mesh.geometric_dimension == 3, size=size)
    if space is None:
        return [panel(partial(draw_numbers, mesh, cells, options))]
    return [
        panel(
            partial(draw_numbers, mesh, cells, options, space=space, fields=[k]), f"dofs of {field}"
        )
        for k, field in enumerate(space.fields)
    ]


def draw_numbers(
    mesh: Mesh,
    cells: np.ndarray,
    options: Options,
    ax: Axes,
    space: FunctionSpace | None = None,
    fields: Sequence[int] = (),
    marked: int | None = None,
) -> None:
    """Cell numbers, with those of the vertices or else of the dofs of some `fields`.

    A `marked` cell stands out, and it alone has numbers.
    """
    edges = _padded(_edges(mesh, cells))
    frame(ax, edges.reshape(-1, edges.shape[-1]), options)
    draw_segments(ax, edges, color="0.6")
    if edges.shape[-1] == 2:
        ax.margins(0.07)
    if mesh.geometric_dimension == 1:
        ax.set(yticks=[], aspect="auto", ylim=(-1, 1))
        ax.plot(*_padded(edges[:, :, 0].reshape(-1, 1)).T, "|", color="0.6")
    if marked is not None:
        draw_segments(ax, _padded(_edges(mesh, np.array([marked]))), color=MARKED, linewidth=2.2)
        cells = np.array([marked])
    keys = [_key("cells", "0.45", "none")]
    for cell, point in zip(cells, mesh.geometry.centres(cells)):
        _write(ax, point, [cell], 1.3 * _has_middle_dof(space, fields), "0.45", style="italic")
    layers = [
        (str(space.fields[k]), field_colour(k), _dofs(space, k, cells)) for k in fields if space
    ]
    for row, (name, colour, labels) in enumerate(
        layers or [("vertices", INK, _vertices(mesh, cells))]
    ):
        box = {"boxstyle": "round,pad=0.18", "fc": "white", "ec": colour, "lw": 0.7}
        for point, numbers in labels.items():
            _write(ax, np.array(point), numbers, -1.5 * row, colour, bbox=box)
        keys.append(_key(name, colour, "s"))
    if options.legend and marked is None:
        add_legend(ax, keys)


def field_colour(field: int) -> str:
    return FIELD_COLOURS[field % len(FIELD_COLOURS)]


def cell_dofs(space: FunctionSpace, cell: int) -> np.ndarray:
    """The dofs of one cell in the order of its element tensor, on a hybrid mesh too."""
    fields = range(len(space.fields))
    return np.concatenate(
        [dofs.ravel() for k in fields for dofs, _ in _nodes(space, k, np.array([cell]))]
    )


def _nodes(
    space: FunctionSpace, k: int, cells: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each type of cell: dofs[cell, node, copy] of field k, and points[cell, node, axis]."""
    mesh, field = space.mesh(), space.fields[k]
    for block, where, rows in by_block(mesh.geometry.blocks, cells):
        if len(rows):
            nodes = numbering(mesh, field.element).nodes[block][rows]
            dofs = (
                space.offsets[k] + nodes[..., None] * field.block_size + np.arange(field.block_size)
            )
            yield dofs, mesh.geometry.sample(cells[where], _places(field, mesh, block))


def _places(field: Field, mesh: Mesh, block: int) -> np.ndarray:
    """Where each dof is drawn: at its point, or else in the middle of its edge, face or cell."""
    element = mesh.charts[block].fit(field.element)
    cell, places = element.cell, []
    for functional in element.functionals:
        X = cell.vertices[list(functional.entity or cell.interior)].mean(axis=0)
        if isinstance(functional, PointValue):
            X = np.array(functional.point, float) @ cell.vertices
        # A dof that is not shared moves into its own cell.
        places.append(X + 0.35 * (centre(cell) - X) * (functional.entity == cell.interior))
    return np.array(places)


def _has_middle_dof(space: FunctionSpace | None, fields: Sequence[int]) -> bool:
    return space is not None and any(
        np.isclose(_places(space.fields[k], space.mesh(), 0), centre(space.mesh().charts[0].cell))
        .all(1)
        .any()
        for k in fields
    )


def _dofs(space: FunctionSpace, k: int, cells: np.ndarray) -> Labels:
    pairs = list(_nodes(space, k, cells))
    numbers = np.concatenate([dofs.reshape(-1, dofs.shape[-1]) for dofs, _ in pairs])
    return _gathered(numbers, np.concatenate([x.reshape(-1, x.shape[-1]) for _, x in pairs]))


def _vertices(mesh: Mesh, cells: np.ndarray) -> Labels:
    blocks = mesh.geometry.blocks
    used = np.concatenate(
        [blocks[b].ordered_cells[rows].ravel() for b, _, rows in by_block(blocks, cells)]
    )
    return _gathered(used[:, None], mesh.points[used])


def _gathered(numbers: np.ndarray, points: np.ndarray) -> Labels:
    """Each number once at each of its points, of which a periodic mesh may have several."""
    unit = 1e-7 * (np.ptp(points, axis=0).max() or 1.0)
    found: dict[tuple[float, ...], set[int]] = defaultdict(set)
    for own, point in zip(numbers.tolist(), (points / unit).round() * unit):
        found[tuple(point)].update(own)
    return {point: sorted(own) for point, own in found.items()}


def _edges(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """[segment, end, axis]. A curved edge is cut into several."""
    steps, found = np.linspace(0, 1, 2 if mesh.geometry.degree == 1 else 13)[:, None], []
    for block, where, rows in by_block(mesh.geometry.blocks, cells):
        cell = mesh.geometry.blocks[block].cell
        for a, b in cell.vertices[cell.entities(1)] if len(rows) else ():
            x = mesh.geometry.sample(cells[where], a + steps * (b - a))
            found.append(np.stack([x[:, :-1], x[:, 1:]], axis=2).reshape(-1, 2, x.shape[-1]))
    return np.concatenate(found)


def _padded(points: np.ndarray) -> np.ndarray:
    """A line is drawn in the plane."""
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, int(points.shape[-1] == 1))])


def _write(
    ax: Axes, point: np.ndarray, numbers: Sequence[int], lift: float, colour: str, **style: object
) -> None:
    """Numbers at a point, or `lift` lines above it."""
    lift += 1.3 * (len(point) == 1 and "bbox" not in style and not lift)
    moved = offset_copy(ax.transData, ax.figure.figure, 0, 9 * lift, "points")
    font = {"color": colour, "fontsize": 8.5, "ha": "center", "va": "center", "zorder": 10}
    ax.text(*_padded(point), ", ".join(map(str, numbers)), transform=moved, **font, **style)


def _key(label: str, colour: str, marker: str) -> Line2D:
    shape = "$0$" if marker == "none" else marker
    return Line2D([], [], ls="none", marker=shape, mec=colour, mfc="white", mew=0.7, label=label)
