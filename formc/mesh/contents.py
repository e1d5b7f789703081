"""From the elements that a file lists to a Mesh: the part that all formats share."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formc.elements import Cell
from formc.errors import MeshError, warn
from formc.mesh.arrays import number_sets
from formc.mesh.conformity import check_mesh
from formc.mesh.connectivity import Connectivity
from formc.mesh.file_cells import HEXAHEDRON, PRISM, PYRAMID, Block, Kind
from formc.mesh.file_nodes import Source, with_file_nodes
from formc.mesh.mapping import Geometry
from formc.mesh.mesh import Mesh, mesh_of, tagged_mesh
from formc.mesh.ridges import find_entities
from formc.mesh.splitting import split
from formc.mesh.tags import BOUNDARY, Groups, Tag, union
from formc.mesh.topology import side_points, sides_within
from formc.mesh.validation import check_size, finite, without_constants

__all__ = ["Block", "Contents", "build_mesh", "rows_by_value"]


class Contents(NamedTuple):
    points: np.ndarray
    blocks: list[Block]
    # The name of each (dimension, group number).
    names: dict[tuple[int, int], str]
    # The number by which the file knows each point.
    node_tags: np.ndarray | None = None
    # For a mesh from Gmsh: the highest dimension in its model, as far as the file tells.
    model_dim: int | None = None
    # Whether values will be read at the nodes, which must then keep their places.
    is_pinned: bool = False


def rows_by_value(values: np.ndarray) -> dict[Tag, np.ndarray]:
    """The positions of each distinct integer."""
    order = np.argsort(values, kind="stable")
    tags, starts = np.unique(values[order], return_index=True)
    return dict(zip(tags.tolist(), np.split(order, starts[1:])))


def build_mesh(
    contents: Contents, source: str, degree: int | None = None, simplices: bool = False
) -> Mesh:
    """The mesh of the elements of highest dimension, without duplicates and unused points."""
    points, names = contents.points, contents.names
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError("It holds no cells." + f" {_UNSAVED}" * (contents.model_dim is not None))
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise MeshError(f"An element uses a point beyond the {len(points)} that the file holds.")
    if points.shape[1] not in range(dim, 4):
        raise MeshError(f"It holds {dim}D cells, but points in {points.shape[1]}D.")
    thin = [block for block in blocks if block.dim < dim - 1 and block.groups]
    blocks = [
        block for block in blocks if block.dim == dim or block.dim == dim - 1 and block.groups
    ]
    points = _coordinates(points, [block for block in blocks if block.dim == dim])
    if simplices:
        points, blocks = split(points, blocks)
    cell_blocks = [block for block in blocks if block.dim == dim]
    facet_blocks = [block for block in blocks if block.dim < dim]

    cells, cell_of_row, sources = _distinct_cells(cell_blocks)
    used = np.zeros(len(points), bool)
    for table in cells.values():
        used[table] = True
    # Unused points get an index that is in no cell.
    renumber = np.where(used, np.cumsum(used) - 1, used.sum())
    connectivity = Connectivity({cell: renumber[t] for cell, t in cells.items()}, int(used.sum()))
    geometry = Geometry(connectivity, points[used])
    if degree is None or degree > 1:
        geometry = with_file_nodes(geometry, points, sources, contents.is_pinned)
        geometry = geometry.with_degree(degree or geometry.degree)
    if geometry.is_embedded:
        geometry = replace(geometry, nodes=without_constants(geometry.nodes, dim))
    check_mesh(geometry)
    mesh = mesh_of(geometry)

    _warn_of_losses(contents, dim, source)
    facet_rows = _rows_of_groups(facet_blocks)
    side_of_row = _find_sides(mesh, [renumber[_corners(block)] for block in facet_blocks])
    if stray := [tag for tag, rows in facet_rows.items() if (side_of_row[rows] < 0).any()]:
        stray = [names.get((dim - 1, tag), tag) if isinstance(tag, int) else tag for tag in stray]
        warn(
            f"{source}: the groups {stray} have elements that are not facets of any cell, and lose "
            "them. In Gmsh, embed them in the domain, and put all of it in physical groups."
        )
    cell_groups = _groups(_rows_of_groups(cell_blocks), names, dim, lambda rows: cell_of_row[rows])
    side_groups = _groups(facet_rows, names, dim - 1, lambda rows: side_of_row[rows])
    if BOUNDARY in side_groups:
        side_groups = _without_reserved_name(side_groups, mesh, source)
    ridges = (
        _ridge_groups(mesh, [b for b in thin if b.dim == d], d, renumber, names, source)
        for d in range(2)
    )
    return tagged_mesh(mesh, cell_groups, side_groups, *ridges)


def _ridge_groups(
    mesh: Mesh,
    blocks: Sequence[Block],
    dim: int,
    renumber: np.ndarray,
    names: Mapping[tuple[int, int], str],
    source: str,
) -> Groups:
    """The groups of points, or of edges in 3D."""
    points = np.concatenate([np.empty((0, dim + 1), int), *(renumber[_corners(b)] for b in blocks)])
    members, stray = {}, []
    for tag, rows in _rows_of_groups(blocks).items():
        members[tag], has_all = find_entities(mesh.blocks, points[rows], mesh.num_vertices)
        if not has_all:
            stray.append(names.get((dim, tag), tag) if isinstance(tag, int) else tag)
    if stray:
        warn(
            f"{source}: of the groups {stray}, the {('points', 'edges')[dim]} that belong to no "
            "cell are left out. In Gmsh, embed them in the domain."
        )
    return _groups(members, names, dim, lambda entities: entities)


_UNSAVED = (
    "Once there are physical groups, Gmsh saves only their elements: add a Physical Surface or "
    "Volume for the domain, and mesh in its dimension (gmsh -2 or -3)."
)


def _warn_of_losses(contents: Contents, dim: int, source: str) -> None:
    if contents.names and not any(block.groups for block in contents.blocks if len(block.nodes)):
        warn(
            f"{source} names groups, but no element is in one. Gmsh leaves them out of format 2.2 "
            "when Mesh.SaveAll is set: unset it, or save in format 4.1."
        )
    if contents.model_dim is None:
        return
    if contents.model_dim > dim:
        words = (None, "curve", "surface", "volume")
        warn(
            f"{source} describes a {words[contents.model_dim]}, but holds only the cells of a "
            f"{words[dim]}, and is read as that. {_UNSAVED}"
        )


def _coordinates(points: np.ndarray, cell_blocks: Sequence[Block]) -> np.ndarray:
    """The points, with those that no cell has put out of harm's way."""
    used = np.zeros(len(points), bool)
    for block in cell_blocks:
        used[block.nodes] = True
    return finite(np.where(used[:, None], points, points[used.argmax()]))


def _corners(block: Block) -> np.ndarray:
    return block.nodes[:, : len(block.kind.corners)]


def _cell_types(blocks: Sequence[Block]) -> dict[Kind, Cell]:
    kinds = dict.fromkeys(block.kind for block in blocks)
    if PRISM in kinds or PYRAMID in kinds or HEXAHEDRON in kinds and len(kinds) > 1:
        raise MeshError(
            f"It holds {' and '.join(kind.plural for kind in kinds)}, but a mesh in 3D is made of "
            "tetrahedra alone or of hexahedra alone. read_mesh(path, simplices=True) splits all "
            "cells into tetrahedra, and keeps the tags."
        )
    return {kind: Cell(kind.dim, kind.is_simplex) for kind in kinds}


def _distinct_cells(
    blocks: Sequence[Block],
) -> tuple[dict[Cell, np.ndarray], np.ndarray, list[Source]]:
    """The corners of the cells by type, the cell of each row of the blocks, and their sources."""
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    cells: dict[Cell, np.ndarray] = {}
    cell_of_row, sources = np.empty(starts[-1], np.intp), []
    for number, (kind, cell) in enumerate(_cell_types(blocks).items()):
        check_size(int(starts[-1]), cell)
        own = [i for i, block in enumerate(blocks) if block.kind == kind]
        listed = np.concatenate([_corners(blocks[i]) for i in own])
        numbers, count = number_sets(listed)
        first = np.full(count, len(listed))
        np.minimum.at(first, numbers, np.arange(len(listed)))
        kept = np.zeros(len(listed), bool)
        kept[first] = True
        found = (np.cumsum(kept) - 1)[first[numbers]]
        cuts = np.cumsum([len(blocks[i].nodes) for i in own])[:-1]
        for i, is_kept, rows in zip(own, np.split(kept, cuts), np.split(found, cuts)):
            cell_of_row[starts[i] : starts[i + 1]] = sum(map(len, cells.values())) + rows
            sources.append(Source(blocks[i], np.flatnonzero(is_kept), number, rows[is_kept]))
        cells[cell] = listed[kept]
    return cells, cell_of_row, sources


def _rows_of_groups(blocks: Sequence[Block]) -> dict[Tag, np.ndarray]:
    """The members of each group, with the rows of all blocks counted through."""
    groups, start = defaultdict(list), 0
    for block in blocks:
        for tag, rows in block.groups.items():
            groups[tag].append(start + rows)
        start += len(block.nodes)
    return {tag: np.concatenate(rows) for tag, rows in groups.items()}


def _find_sides(mesh: Mesh, tables: Sequence[np.ndarray]) -> np.ndarray:
    """For each row of point indices in all the tables, a side that has them, or -1."""
    width, nowhere = mesh.blocks[0].cell.facet.num_vertices, mesh.num_vertices
    tables = [t if t.shape[1] == width else np.full((len(t), width), nowhere) for t in tables]
    facets = np.concatenate([np.empty((0, width), np.intp), *tables])
    wanted = np.zeros(nowhere + 1, bool)
    wanted[facets] = True
    sides = sides_within(mesh.blocks, wanted)
    numbers, count = number_sets(np.concatenate([side_points(mesh.blocks, sides), facets]))
    side_of_number = np.full(count, -1)
    side_of_number[numbers[: len(sides)]] = sides
    return side_of_number[numbers[len(sides) :]]


def _groups(
    rows: Mapping[Tag, np.ndarray],
    names: Mapping[tuple[int, int], str],
    dim: int,
    image: Callable[[np.ndarray], np.ndarray],
) -> Groups:
    members = {tag: union([image(group)]) for tag, group in rows.items()}
    members = {tag: group[group >= 0] for tag, group in members.items()}
    numbers = defaultdict(list)
    for (d, number), name in names.items():
        if d == dim and name and number in members and name not in members:
            numbers[name].append(number)
    # A name that several numbers share is a group of its own.
    members |= {name: union(members[n] for n in ns) for name, ns in numbers.items() if len(ns) > 1}
    return Groups(members, {name: ns[0] for name, ns in numbers.items() if len(ns) == 1})


def _without_reserved_name(groups: Groups, mesh: Mesh, source: str) -> Groups:
    if not np.array_equal(groups[BOUNDARY], mesh.topology.boundary_sides()):
        warn(
            f"{source} calls a group {BOUNDARY!r}, but that name always means the whole boundary. "
            "Rename the group, or use its number."
        )
    members = {tag: group for tag, group in groups.members.items() if tag != BOUNDARY}
    return Groups(members, {name: n for name, n in groups.numbers.items() if name != BOUNDARY})
