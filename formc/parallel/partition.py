"""Cut a whole mesh into one part for each rank. This runs on rank 0 and sends nothing."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymetis
from scipy.sparse import csr_array, vstack

from formc.errors import MeshError
from formc.mesh import Mesh
from formc.mesh.arrays import distinct, frozen, look_up
from formc.mesh.connectivity import Connectivity
from formc.mesh.mapping import Geometry
from formc.mesh.orientation import NOT_ORIENTABLE
from formc.mesh.ranks import Partition
from formc.mesh.ridges import STRIDE
from formc.mesh.tags import Groups, union
from formc.mesh.topology import by_block


class PartGeometry(Geometry):
    """A part of a surface takes its side from the whole: as `facing`, or zero if there is none."""

    @cached_property
    def orientations(self) -> np.ndarray:
        if not self.signs.all():
            raise MeshError(NOT_ORIENTABLE)
        return frozen(self.signs, np.float64)


class Part(NamedTuple):
    """A rank's own cells and, as ghosts, all that share a vertex with them.

    Points and cells keep their order. So all ranks sort the corners of a cell alike, which is all
    that the elements need to agree on shared edges and faces, and choose the same "+" side.
    """

    geometry: PartGeometry
    #: The number of each point in the whole mesh.
    point_numbers: np.ndarray
    #: The number of each cell in the whole mesh, and the rank that owns it.
    numbers: np.ndarray
    owners: np.ndarray
    #: The sides on the boundary of the whole mesh.
    boundary: np.ndarray
    cell_groups: Groups
    side_groups: Groups
    ridge_groups: tuple[Groups, ...]


def cell_owners(mesh: Mesh, partition: Partition, size: int) -> np.ndarray:
    """The rank of each cell, by METIS or by the user's `partition`."""
    if mesh.num_cells < size:
        raise MeshError(
            f"A mesh of {mesh.num_cells} cells cannot be shared among {size} ranks. Use a finer "
            "mesh or fewer ranks."
        )
    if partition is None:
        return _metis(mesh, size)
    if callable(partition):
        partition = partition(mesh.geometry.centres().T)
    owners = np.asarray(partition)
    if owners.shape != (mesh.num_cells,) or owners.dtype.kind not in "iub":
        raise MeshError(
            f"partition= must give a whole number for each of the {mesh.num_cells} cells, not "
            f"{owners.dtype} of shape {owners.shape}."
        )
    if not np.array_equal(used := distinct(owners), np.arange(size)):
        raise MeshError(
            f"partition= must give cells to each of the ranks 0 to {size - 1} and to no other, but "
            f"it names {used.astype(int)}."
        )
    return owners.astype(np.int32)


def _metis(mesh: Mesh, size: int) -> np.ndarray:
    if size == 1:
        return np.zeros(mesh.num_cells, np.int32)
    opposite = mesh.topology.opposite_sides().reshape(mesh.num_cells, -1)
    shared = (opposite >= 0) & (opposite.ravel() != np.arange(opposite.size)).reshape(
        opposite.shape
    )
    starts = np.r_[0, np.cumsum(shared.sum(axis=1))]
    neighbours = (opposite[shared] // opposite.shape[1]).astype(np.int64)
    _, found = pymetis.part_graph(size, pymetis.CSRAdjacency(starts, neighbours))
    owners = np.asarray(found, np.int32)
    if len(distinct(owners)) < size:  # With only a few cells each, METIS may leave a rank out.
        return (np.arange(mesh.num_cells) * size // mesh.num_cells).astype(np.int32)
    return owners


def parts(mesh: Mesh, owners: np.ndarray, size: int) -> Iterator[Part]:
    """The part of each rank in turn, each at a cost in proportion to its own size."""
    geometry, topology, width = mesh.geometry, mesh.topology, mesh.topology.sides_per_cell
    tables = [_incidence(block.ordered_cells, topology.count(0)) for block in topology.blocks]
    corners = vstack(tables, format="csr") if len(tables) > 1 else tables[0]
    touched = _incidence(owners[:, None], size).T @ corners
    held = csr_array(touched @ corners.T)
    opposite = mesh.topology.opposite_sides()
    # A tag may sit on either side of a facet, and a part may hold only the other.
    side_groups = mesh._side_groups.mapped(lambda s: union([s, opposite[s][opposite[s] >= 0]]))
    facing = np.zeros(mesh.num_cells, np.int8) if geometry.is_embedded else None
    if facing is not None:
        with suppress(MeshError):
            facing[:] = geometry.orientations

    def part(rank: int) -> Part:
        cells = np.sort(held.indices[held.indptr[rank] : held.indptr[rank + 1]])
        sides = (cells[:, None] * width + np.arange(width)).ravel()
        ridges = (cells[:, None] * STRIDE + np.arange(STRIDE)).ravel()
        return Part(
            *_piece(geometry, cells, facing),
            cells,
            owners[cells],
            np.flatnonzero(opposite[sides] < 0),
            _restricted(mesh._cell_groups, cells),
            _restricted(side_groups, sides),
            tuple(_restricted(groups, ridges) for groups in mesh._ridge_groups),
        )

    return map(part, range(size))


def _piece(
    whole: Geometry, cells: np.ndarray, facing: np.ndarray | None
) -> tuple[PartGeometry, np.ndarray]:
    """The geometry of some cells, and their points. Every type keeps its block, even if empty."""
    rows = [rows for _, _, rows in by_block(whole.blocks, cells)]
    given = {cell: table[r] for (cell, table), r in zip(whole.connectivity.given.items(), rows)}
    points = distinct(np.concatenate([table.ravel() for table in given.values()]))
    vertices = whole.connectivity.vertex_of_point
    connectivity = Connectivity(
        {cell: np.searchsorted(points, table) for cell, table in given.items()},
        len(points),
        None if vertices is None else np.unique(vertices[points], return_inverse=True)[1],
    )
    tables, count = connectivity.cell_nodes(whole.degree)
    numbers = np.empty(count, np.intp)
    for b, table in enumerate(tables):
        numbers[table] = whole.cell_nodes(b)[rows[b]]
    facing = None if facing is None else facing[cells]
    return PartGeometry(connectivity, whole.nodes[numbers], whole.degree, facing), points


def _incidence(rows: np.ndarray, width: int) -> csr_array:
    starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    return csr_array((np.ones(rows.size, bool), rows.ravel(), starts), (len(rows), width))


def _restricted(groups: Groups, kept: np.ndarray) -> Groups:
    return groups.mapped(lambda group: np.flatnonzero(look_up(group, kept) >= 0))
