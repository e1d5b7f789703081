"""Conforming local refinement by bisection.

A cell is cut at the edge between its first two corners. For triangles this is newest-vertex
bisection, and for tetrahedra the marked-tetrahedron scheme of Arnold, Mukherjee and Pouly. Both
start from the longest edges, work on any conforming mesh, and make finitely many shapes of a cell.

A tetrahedron (a, b, c, d) also has a type, which says where its faces (a, c, d) and (b, c, d) will
be cut: at the edge opposite their *peak*, a position from 0 to 2 in the face. The type is
`6 * peak_a + 2 * peak_b + flag`. Intervals and triangles all have type 0.
"""

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import chunks, distinct, look_up
from formc.mesh.geometry import corners, edge_lengths, subsimplices
from formc.mesh.mapping import Geometry
from formc.mesh.subdivision import Subdivision, corner_places
from formc.mesh.topology import Topology
from formc.mesh.validation import check_size


def bisect(
    geometry: Geometry, types: np.ndarray | None, marked: np.ndarray
) -> tuple[Subdivision, np.ndarray]:
    """Bisect the marked cells, then all with a hanging vertex. Also returns the new types.

    `types` is None unless the cells come from an earlier bisection.
    """
    if boxes := [block.cell for block in geometry.blocks if not block.cell.is_simplex]:
        raise MeshError(
            f"Local refinement of {boxes[0].plural} would leave hanging vertices. Refine all cells "
            "with mesh.refine(), or use simplices: read_mesh(path, simplices=True) makes them."
        )
    [(cell, _, _, ordered)], points, topology = geometry.blocks, geometry.points, geometry.topology
    dim, cells = cell.dim, geometry.connectivity.given[cell]
    vertex_of_point = geometry.connectivity.vertex_of_point
    if types is None:
        cells, types = _start_from_longest_edges(points, ordered, topology)
    child_nodes, child_types = _rules(dim)
    parents = np.arange(len(cells), dtype=np.int32)
    places = corner_places(cell, ordered, cells)
    # Points place the cells and vertices connect them. They differ only on a periodic mesh.
    vertices = np.arange(len(points)) if vertex_of_point is None else vertex_of_point
    new_points, new_vertices = _Midpoints(len(points)), _Midpoints(topology.count(0))

    todo = np.flatnonzero(marked)
    while len(todo):
        check_size(len(cells) + len(todo), cell)
        a, b = cells[todo, 0], cells[todo, 1]
        middle, (first, second) = new_points.cut(a, b)
        middle_vertices, _ = new_vertices.cut(vertices[first], vertices[second])
        points = np.concatenate([points, (points[first] + points[second]) / 2])
        vertices = np.concatenate([vertices, middle_vertices])

        rule = types[todo]
        picks = np.arange(len(todo))[:, None, None], child_nodes[rule]
        middle_places = (places[todo, 0] >> 1) + (places[todo, 1] >> 1)
        cells = _replace(cells, todo, np.column_stack([cells[todo], middle])[picks])
        places = _replace(places, todo, np.column_stack([places[todo], middle_places])[picks])
        types = _replace(types, todo, child_types[rule])
        parents = np.concatenate([parents, parents[todo]])

        # Only the new cells, and those around an edge just cut, can have a hanging vertex.
        touched = np.zeros(new_vertices.count, np.uint8)
        touched[vertices[a]] = touched[vertices[b]] = 1
        touched = touched[vertices]
        suspect = np.add.reduce([touched.take(column) for column in cells.T], dtype=np.uint8) >= 2
        suspect[todo] = suspect[-len(todo) :] = True
        todo = np.flatnonzero(suspect)
        ends = vertices[cells[todo].T]
        hanging = [new_vertices.is_cut(ends[i], ends[j]) for i, j in subsimplices(dim, 1)]
        todo = todo[np.any(hanging, axis=0)]

    order = np.argsort(parents, kind="stable")
    periodic = None if vertex_of_point is None else vertices
    cells, places = cells.take(order, axis=0), places.take(order, axis=0)
    return Subdivision(points, {cell: cells}, periodic, parents[order], [places]), types[order]


def _replace(array: np.ndarray, rows: np.ndarray, children: np.ndarray) -> np.ndarray:
    """A copy with each first child in the place of its parent, and the second ones at the end."""
    array = np.concatenate([array, children[:, 1].astype(array.dtype)])
    array[rows] = children[:, 0]
    return array


class _Midpoints:
    """Numbers, from `count` on, for the midpoints of the edges that have been cut."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._keys = np.empty(0, np.int64)
        self._numbers = np.empty(0, np.int64)

    def is_cut(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return look_up(self._keys, _edge_keys(a, b)) >= 0

    def cut(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The midpoint of each edge, and the ends of the edges that had none before."""
        keys = _edge_keys(a, b)
        new = distinct(keys)
        new = new[look_up(self._keys, new) < 0]
        places = np.searchsorted(self._keys, new)
        self._keys = np.insert(self._keys, places, new)
        self._numbers = np.insert(self._numbers, places, self.count + np.arange(len(new)))
        self.count += len(new)
        return self._numbers[np.searchsorted(self._keys, keys)], np.divmod(new, 2**32)


def _edge_keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def _rules(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """For each type, the nodes and the types of the two children. Node dim + 1 is the midpoint."""
    if dim < 3:
        halves = [(0, 2), (2, 1)] if dim == 1 else [(0, 2, 3), (1, 2, 3)]
        return np.array([halves]), np.zeros((1, 2), np.uint8)
    nodes, types = [], []
    for peak_a, peak_b, flag in np.ndindex(3, 3, 2):
        planar = peak_a == peak_b != 0
        for face, peak in ([0, 2, 3], peak_a), ([1, 2, 3], peak_b):
            top = face.pop(peak)
            nodes.append((*face, top, 4))
            # New faces are cut opposite the midpoint, except the one between the children of a
            # flagged parent. Children of an unflagged planar parent get the flag.
            types.append(_type(2, 1, 0) if flag else _type(2, 2, planar))
    return np.reshape(nodes, (-1, 2, 4)), np.array(types, np.uint8).reshape(-1, 2)


def _type(peak_a: np.ndarray | int, peak_b: np.ndarray | int, flag: int) -> np.ndarray | int:
    return 6 * peak_a + 2 * peak_b + flag


def _start_from_longest_edges(
    points: np.ndarray, ordered: np.ndarray, topology: Topology
) -> tuple[np.ndarray, np.ndarray]:
    """Corner orders and types by which every cell and face is first cut at its longest edge."""
    dim = ordered.shape[1] - 1
    pairs = subsimplices(dim, 1)
    edges = topology.cell_entities(1)
    # One strict order of all edges makes neighbours agree, whatever the ties and rounding.
    lengths = np.empty(topology.count(1))
    for part in chunks(len(ordered)):
        lengths[edges[part].T] = edge_lengths(corners(points, ordered[part]))
    ranks = np.empty(len(lengths), np.int32)
    ranks[np.argsort(lengths, kind="stable")] = np.arange(len(lengths))
    ranks = ranks[edges]

    orders = [[*pair, *(i for i in range(dim + 1) if i not in pair)] for pair in pairs]
    longest = ranks.argmax(axis=1)
    cells = np.take_along_axis(ordered, np.array(orders, np.uint8)[longest], axis=1)
    if dim < 3:
        return cells, np.zeros(len(cells), np.uint8)

    def edge(i: int, j: int) -> int:
        return pairs.index((min(i, j), max(i, j)))

    facing = [[[edge(c, d), edge(e, d), edge(e, c)] for e in (a, b)] for a, b, c, d in orders]
    rows = np.arange(len(cells))[:, None, None]
    peak_a, peak_b = ranks[rows, np.array(facing, np.uint8)[longest]].argmax(axis=2).T
    return cells, np.asarray(_type(peak_a, peak_b, 0), np.uint8)
