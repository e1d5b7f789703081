"""From the elements that a file lists to a Mesh: the part that all formats share."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from formc.errors import FormcWarning, MeshError
from formc.mesh.arrays import chunks, number_sets
from formc.mesh.geometry import EPSILON, corners, subsimplices
from formc.mesh.mesh import Mesh, tagged_mesh
from formc.mesh.tags import BOUNDARY, Groups, Tag, union
from formc.mesh.topology import side_points


class Block(NamedTuple):
    """Simplices of one dimension and order."""

    dim: int
    # Point indices, a row for each simplex: its corners, the nodes on its edges, then any others.
    nodes: np.ndarray
    # The rows in each group.
    groups: Mapping[Tag, np.ndarray]
    # How many columns are corners, if not dim + 1, and the reference position of each column.
    corners: int = 0
    lattice: np.ndarray | None = None


class Contents(NamedTuple):
    points: np.ndarray
    blocks: list[Block]
    # The name of each (dimension, group number).
    names: dict[tuple[int, int], str]


def rows_by_value(values: np.ndarray) -> dict[Tag, np.ndarray]:
    """The positions of each distinct integer."""
    order = np.argsort(values, kind="stable")
    tags, starts = np.unique(values[order], return_index=True)
    return dict(zip(tags.tolist(), np.split(order, starts[1:])))


def build_mesh(contents: Contents, source: str) -> Mesh:
    """The mesh of the simplices of highest dimension, without duplicates and unused points."""
    points, names = contents.points, contents.names
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError(f"It holds no intervals, triangles or tetrahedra. {_UNSAVED}")
    if any(block.corners > block.dim + 1 for block in blocks):
        raise MeshError("It holds quadrilaterals or other cells that are no simplices.")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise MeshError(f"An element uses a point beyond the {len(points)} that the file holds.")

    listed, cell_rows = _join(blocks, dim)
    numbers, count = number_sets(listed)
    first = np.full(count, len(listed))
    np.minimum.at(first, numbers, np.arange(len(listed)))
    kept = np.zeros(len(listed), bool)
    kept[first] = True
    cell_of_row = (np.cumsum(kept) - 1)[first[numbers]]

    used = np.zeros(len(points), bool)
    used[listed] = True
    # Unused points get an index that is in no cell.
    renumber = np.where(used, np.cumsum(used) - 1, used.sum())
    try:
        mesh = Mesh(points[used], renumber[listed[kept]])
    except MeshError as error:
        is_hollow = "must fill the space" in str(error)
        raise MeshError(f"{error} {_UNSAVED}" if is_hollow else str(error)) from None

    if any(_is_curved(points, block) for block in blocks if block.dim == dim):
        _warn(
            f"{source} has curved cells. Only their corners are kept, so their edges are straight."
        )
    if names and not any(block.groups for block in blocks):
        _warn(
            f"{source} names groups, but no element is in one. Gmsh leaves them out of format 2.2 "
            "when Mesh.SaveAll is set: unset it, or save in format 4.1."
        )
    facets, facet_rows = _join([block for block in blocks if block.groups], dim - 1)
    side_of_row = _find_sides(mesh, renumber[facets])
    if stray := [tag for tag, rows in facet_rows.items() if (side_of_row[rows] < 0).any()]:
        stray = [names.get((dim - 1, tag), tag) if isinstance(tag, int) else tag for tag in stray]
        _warn(
            f"{source}: the groups {stray} have elements that are not facets of any cell, and lose "
            "them. In Gmsh, embed them in the domain, and put all of it in physical groups."
        )
    cell_groups = _groups(cell_rows, names, dim, lambda rows: cell_of_row[rows])
    side_groups = _groups(facet_rows, names, dim - 1, lambda rows: side_of_row[rows])
    if BOUNDARY in side_groups:
        side_groups = _without_reserved_name(side_groups, mesh, source)
    return tagged_mesh(mesh, cell_groups, side_groups)


_UNSAVED = (
    "Once there are physical groups, Gmsh saves only their elements: add a Physical Surface or "
    "Volume for the domain, and mesh in its dimension (gmsh -2 or -3)."
)


def _warn(message: str) -> None:
    warnings.warn(message, FormcWarning, stacklevel=4)


def _join(blocks: Sequence[Block], dim: int) -> tuple[np.ndarray, dict[Tag, np.ndarray]]:
    """The corners of all simplices of one dimension, and the rows of each group."""
    simplices, groups, start = [np.empty((0, dim + 1), np.int64)], defaultdict(list), 0
    for block in blocks:
        if block.dim == dim:
            simplices.append(block.nodes[:, : dim + 1])
            for tag, rows in block.groups.items():
                groups[tag].append(start + rows)
            start += len(block.nodes)
    return np.concatenate(simplices), {tag: np.concatenate(rows) for tag, rows in groups.items()}


def _find_sides(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """For each row of point indices, a side that has them, or -1."""
    wanted = np.zeros(mesh.num_vertices + 1, bool)
    wanted[facets] = True
    at_corners = wanted[mesh.ordered_cells]
    sides = np.flatnonzero(at_corners[:, subsimplices(mesh.dim, mesh.dim - 1)].all(axis=2))
    numbers, count = number_sets(np.concatenate([side_points(mesh.ordered_cells, sides), facets]))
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
        _warn(
            f"{source} calls a group {BOUNDARY!r}, but that name always means the whole boundary. "
            "Rename the group, or use its number."
        )
    members = {tag: group for tag, group in groups.members.items() if tag != BOUNDARY}
    return Groups(members, {name: n for name, n in groups.numbers.items() if name != BOUNDARY})


def _is_curved(points: np.ndarray, block: Block) -> bool:
    """Whether an edge node is on no straight edge of its cell, whatever the order of edges."""
    dim, width = block.dim, block.nodes.shape[1]
    edges = subsimplices(dim, 1)
    order = next((p for p in range(1, 11) if math.comb(p + dim, dim) == width), None)
    # An element that is not complete has nodes on its edges only.
    width = width if order is None else dim + 1 + len(edges) * (order - 1)
    if width == dim + 1:
        return False
    for part in chunks(len(block.nodes)):
        x = corners(points, block.nodes[part, :width])
        straight = np.zeros(x[dim + 1 :, 0].shape, bool)
        for i, j in edges:
            edge, offset = x[j] - x[i], x[dim + 1 :] - x[i]
            length = np.linalg.norm(edge, axis=0)
            along = (offset * edge).sum(axis=1, keepdims=True) / length**2
            tolerance = 1e-6 * length + 16 * EPSILON * np.abs(x[i]).max(axis=0)
            straight |= np.linalg.norm(offset - along * edge, axis=1) <= tolerance
        if not straight.all():
            return True
    return False
