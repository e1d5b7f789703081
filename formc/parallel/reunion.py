"""Put the parts of a distributed mesh together again, on rank 0."""

from typing import NamedTuple

import numpy as np

from formc.elements import Cell
from formc.mesh import Mesh
from formc.mesh.connectivity import Connectivity
from formc.mesh.mapping import Geometry
from formc.mesh.mesh import mesh_of, tagged_mesh
from formc.mesh.ridges import STRIDE
from formc.mesh.shapes import Shape
from formc.mesh.tags import Groups, union
from formc.mesh.topology import by_block


class Remainder(NamedTuple):
    """What rank 0 keeps of the whole mesh, since no part needs it."""

    num_points: int
    vertex_of_point: np.ndarray | None
    facing: np.ndarray | None
    parent_cells: np.ndarray | None
    bisection_types: np.ndarray | None
    shapes: tuple[Shape, ...]

    @classmethod
    def of(cls, mesh: Mesh) -> "Remainder":
        geometry = mesh.geometry
        return cls(
            mesh.num_vertices,
            geometry.connectivity.vertex_of_point,
            geometry.facing,
            mesh.parent_cells,
            mesh._bisection_types,
            mesh.shapes,
        )


class Share(NamedTuple):
    """The cells that one rank owns, in the numbering of the whole mesh."""

    #: For each type of cell: the numbers, the corners as given, and the coordinates of the nodes.
    cells: dict[Cell, tuple[np.ndarray, np.ndarray, np.ndarray]]
    cell_groups: Groups
    side_groups: Groups
    ridge_groups: list[Groups]


def share_of(
    mesh: Mesh, is_owned: np.ndarray, cell_numbers: np.ndarray, point_numbers: np.ndarray
) -> Share:
    geometry, own, cells = mesh.geometry, np.flatnonzero(is_owned), {}
    for b, where, rows in by_block(mesh.blocks, own):
        cell = mesh.blocks[b].cell
        corners = point_numbers[geometry.connectivity.given[cell][rows]]
        cells[cell] = (
            cell_numbers[own[where]],
            corners,
            geometry.nodes[geometry.cell_nodes(b)[rows]],
        )

    def renumbered(indices: np.ndarray, width: int) -> np.ndarray:
        cells, local = np.divmod(indices, width)
        return (cell_numbers[cells] * width + local)[is_owned[cells]]

    return Share(
        cells,
        mesh._cell_groups.mapped(lambda cells: renumbered(cells, 1)),
        mesh._side_groups.mapped(lambda sides: renumbered(sides, mesh.topology.sides_per_cell)),
        [groups.mapped(lambda ridges: renumbered(ridges, STRIDE)) for groups in mesh._ridge_groups],
    )


def reunited(shares: list[Share], rest: Remainder, degree: int, has_moved: bool) -> Mesh:
    given, values = {}, []
    for cell in shares[0].cells:
        numbers, corners, x = map(np.concatenate, zip(*(share.cells[cell] for share in shares)))
        order = np.argsort(numbers)
        given[cell] = corners[order]
        values.append(x[order])
    connectivity = Connectivity(given, rest.num_points, rest.vertex_of_point)
    tables, count = connectivity.cell_nodes(degree)
    nodes = np.empty((count, values[0].shape[2]))
    for table, x in zip(tables, values):
        nodes[table] = x
    mesh = mesh_of(Geometry(connectivity, nodes, degree, rest.facing))
    mesh._parent_cells, mesh._bisection_types = rest.parent_cells, rest.bisection_types
    if rest.shapes and not has_moved:
        mesh._fit = rest.shapes, mesh.geometry.nodes
    cell_groups = _united([share.cell_groups for share in shares])
    side_groups = _united([share.side_groups for share in shares])
    ridge_groups = (_united([share.ridge_groups[d] for share in shares]) for d in range(2))
    return tagged_mesh(mesh, cell_groups, side_groups, *ridge_groups)


def _united(parts: list[Groups]) -> Groups:
    tags = dict.fromkeys(tag for part in parts for tag in part.members)
    members = {tag: union(part[tag] for part in parts if tag in part) for tag in tags}
    return Groups(members, {name: tag for part in parts for name, tag in part.numbers.items()})
