"""Uniform refinement, and how any subdivision of a mesh inherits its tags."""

from typing import NamedTuple

import numpy as np

from formc.mesh.arrays import chunks, number_sets, ranges
from formc.mesh.geometry import corners, subsimplices
from formc.mesh.tags import Groups
from formc.mesh.topology import Topology


class Subdivision(NamedTuple):
    """A mesh whose every cell lies in one cell of another."""

    points: np.ndarray
    cells: np.ndarray
    vertex_of_point: np.ndarray | None
    # The parent of each cell, ascending.
    parents: np.ndarray
    # For each corner in `cells`, a bit for each non-zero barycentric coordinate in the parent.
    supports: np.ndarray


def corner_supports(ordered: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The supports of cells that are their parents `ordered` with the corners in another order."""
    supports = np.zeros(cells.shape, np.uint8)
    for i in range(cells.shape[1]):
        supports |= (cells == ordered[:, i, None]).view(np.uint8) << i
    return supports


def unchanged(
    points: np.ndarray, ordered: np.ndarray, cells: np.ndarray, vertex_of_point: np.ndarray
) -> Subdivision:
    parents = np.arange(len(cells))
    return Subdivision(points, cells, vertex_of_point, parents, corner_supports(ordered, cells))


def inherit(
    fine: Subdivision, ordered: np.ndarray, cell_groups: Groups, side_groups: Groups
) -> tuple[Groups, Groups]:
    """The groups on a subdivision, whose sides are numbered by its `ordered` cells."""
    dim = ordered.shape[1] - 1
    counts = np.bincount(fine.parents)
    starts = np.cumsum(counts) - counts

    def children(cells: np.ndarray) -> np.ndarray:
        return ranges(starts[cells], counts[cells])

    def child_sides(sides: np.ndarray) -> np.ndarray:
        parents, local = np.divmod(sides, dim + 1)
        cells = children(parents)
        # A child has a side on the parent's facet if just one of its corners is off that facet.
        off = (fine.supports[cells] >> np.repeat(dim - local, counts[parents])[:, None]) & 1
        touching = off.sum(axis=1) == 1
        cells, off = cells[touching], off[touching]
        apex = fine.cells[cells, off.argmax(axis=1)]
        return cells * (dim + 1) + dim - (ordered[cells] == apex[:, None]).argmax(axis=1)

    return cell_groups.mapped(children), side_groups.mapped(child_sides)


def split_uniformly(
    points: np.ndarray, ordered: np.ndarray, topology: Topology, vertex_of_point: np.ndarray | None
) -> Subdivision:
    """Split every cell into 2^dim at the midpoints of its edges."""
    count, dim = len(ordered), points.shape[1]
    pairs = subsimplices(dim, 1)
    edges, num_edges = topology.cell_entities(1), topology.count(1)
    if vertex_of_point is not None:
        # An edge on a periodic side has a midpoint at each of its images.
        images, num_edges = number_sets(ordered[:, pairs].reshape(-1, 2))
        vertices = np.empty(num_edges, np.int32)
        vertices[images] = topology.count(0) + edges.ravel()
        vertex_of_point = np.concatenate([vertex_of_point, vertices])
        edges = images.reshape(count, -1)

    ends = np.empty((2, num_edges), np.int32)
    for numbers, (i, j) in zip(edges.T, pairs):
        ends[0, numbers], ends[1, numbers] = ordered[:, i], ordered[:, j]
    midpoints = (points.take(ends[0], axis=0) + points.take(ends[1], axis=0)) / 2

    patterns = _patterns(dim)
    node_supports = np.array([1 << i for i in range(dim + 1)] + [1 << i | 1 << j for i, j in pairs])
    cells = np.empty((count, patterns.shape[1]), np.int32)
    supports = np.empty(cells.shape, np.uint8)
    for part in chunks(count):
        nodes = np.hstack([ordered[part], len(points) + edges[part]])
        chosen = patterns[_best_diagonal(corners(points, ordered[part])) if dim == 3 else [0]]
        cells[part] = np.take_along_axis(nodes, chosen, axis=1)
        supports[part] = node_supports[chosen]
    return Subdivision(
        np.concatenate([points, midpoints]),
        cells.reshape(-1, dim + 1),
        vertex_of_point,
        np.repeat(np.arange(count, dtype=np.int32), 2**dim),
        supports.reshape(-1, dim + 1),
    )


# The midpoints of the opposite edges 01 and 23, 02 and 13, 03 and 12 of a tetrahedron.
_DIAGONALS = [(4, 9), (5, 8), (6, 7)]


def _patterns(dim: int) -> np.ndarray:
    """Each way to split a cell, as a flat row of nodes: its corners, then its edge midpoints."""
    if dim == 1:
        return np.array([[0, 2, 2, 1]])
    if dim == 2:
        return np.array([[0, 3, 4, 1, 3, 5, 2, 4, 5, 3, 4, 5]])
    tips = [(0, 4, 5, 6), (1, 4, 7, 8), (2, 5, 7, 9), (3, 6, 8, 9)]
    # What is left is an octahedron, which falls into four around any of its diagonals.
    cores = [
        [(*axis, a, b) for a in _DIAGONALS[i - 1] for b in _DIAGONALS[i - 2]]
        for i, axis in enumerate(_DIAGONALS)
    ]
    return np.array([tips + core for core in cores]).reshape(3, -1)


def _best_diagonal(x: np.ndarray) -> np.ndarray:
    """The shortest diagonal, which keeps tetrahedra shape-regular under repetition.

    A tie goes to the diagonal most nearly parallel to the others. It cuts the least area, and
    splits a Kuhn tetrahedron into Kuhn tetrahedra.
    """
    a, b, c = x[1:] - x[0]
    diagonals = np.array([b + c - a, a + c - b, a + b - c])
    lengths = np.sqrt((diagonals**2).sum(axis=1))
    directions = diagonals / lengths[:, None]
    alignment = (np.einsum("iac,jac->ijc", directions, directions) ** 2).sum(axis=1)
    return (lengths * (1 - 1e-6 * alignment)).argmin(axis=0)
