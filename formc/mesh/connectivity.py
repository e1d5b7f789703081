"""Which points make up each cell: all about a mesh that stays the same when it moves."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from formc.elements import Cell, Chart
from formc.elements.numbering import number_nodes
from formc.mesh.arrays import frozen, sorted_rows
from formc.mesh.topology import Blocks, CellBlock, Topology


def vtk_order(cell: Cell) -> list[int]:
    """The local corners as VTK and Gmsh list them. The permutation is its own inverse."""
    return list(cell.interior) if cell.is_simplex else [0, 1, 3, 2, 4, 5, 7, 6][: cell.num_vertices]


class Connectivity:
    """The cells as they were `given`, and as `blocks` with their corners in the local order.

    Points place the cells and vertices connect them. They differ only on a periodic mesh, which
    has a `vertex_of_point`.

    After uniform refinements, `history` has for each, the last first, the matrix that interpolates
    values at the old vertices to all. The old ones keep their numbers. A copy may lack it.
    """

    def __init__(
        self,
        given: Mapping[Cell, np.ndarray],
        num_points: int,
        vertex_of_point: np.ndarray | None = None,
        history: tuple[csr_array, ...] = (),
    ) -> None:
        self.given = {cell: frozen(cells) for cell, cells in given.items()}
        self.num_points, self.history = num_points, history
        self.vertex_of_point = None if vertex_of_point is None else frozen(vertex_of_point)
        blocks, start = [], 0
        for cell, cells in self.given.items():
            ordered = _ordered(cell, cells, self.vertex_of_point)
            blocks.append(CellBlock(cell, start, start + len(cells), ordered))
            start += len(cells)
        self.blocks: Blocks = tuple(blocks)
        self.dim, self.num_cells = blocks[0].cell.dim, start
        self._cell_nodes = {1: (tuple(block.ordered_cells for block in blocks), num_points)}

    def __reduce__(self) -> tuple:
        return Connectivity, (self.given, self.num_points, self.vertex_of_point)

    @cached_property
    def topology(self) -> Topology:
        if self.vertex_of_point is None:
            return Topology(self.blocks, self.num_points)
        vertices = self.vertex_of_point
        blocks = [b._replace(ordered_cells=frozen(vertices[b.ordered_cells])) for b in self.blocks]
        return Topology(tuple(blocks), int(vertices.max()) + 1)

    @cached_property
    def cut_open(self) -> Topology:
        """The topology of the points, in which periodic sides are apart."""
        if self.vertex_of_point is None:
            return self.topology
        return Topology(self.blocks, self.num_points, self.topology)

    def charts(self, geometric_dimension: int, degree: int) -> tuple[Chart, ...]:
        is_hybrid = len(self.blocks) > 1
        return tuple(Chart(cell, geometric_dimension, degree, is_hybrid) for cell in self.given)

    def cell_nodes(self, degree: int) -> tuple[tuple[np.ndarray, ...], int]:
        """The nodes of each block's cells for coordinates of a degree, and how many there are."""
        if degree not in self._cell_nodes:
            tables, count = self.numbered(degree, self.cut_open)
            self._cell_nodes[degree] = tuple(map(frozen, tables)), count
        return self._cell_nodes[degree]

    def numbered(self, degree: int, topology: Topology) -> tuple[list[np.ndarray], int]:
        """The same for the Lagrange space on either topology."""
        numbering = number_nodes([c.element for c in self.charts(self.dim, degree)], topology)
        return numbering.nodes, numbering.size

    def given_corners(self, block: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """For each of the ordered corners of some cells, its column in the given cells."""
        cell, _, _, ordered = self.blocks[block]
        given, ordered = self.given[cell][rows], ordered[rows]
        columns = np.zeros(ordered.shape, np.uint8)
        for j in range(1, cell.num_vertices):
            columns += (ordered == given[:, j, None]) * np.uint8(j)
        return columns


def _ordered(cell: Cell, cells: np.ndarray, vertex_of_point: np.ndarray | None) -> np.ndarray:
    """The corners of a simplex ascend. A box is turned so that its first corners do."""
    if cell.is_simplex and vertex_of_point is None:
        ordered = sorted_rows(cells)
        return cells if np.array_equal(ordered, cells) else frozen(ordered)
    cells = cells[:, vtk_order(cell)]
    vertices = cells if vertex_of_point is None else vertex_of_point[cells]
    if cell.is_simplex:
        order = np.argsort(vertices, axis=1)
    else:
        origin = vertices.argmin(axis=1)[:, None]
        neighbours = np.take_along_axis(vertices, origin ^ (1 << np.arange(cell.dim)), axis=1)
        order = origin ^ ((1 << np.argsort(neighbours, axis=1)) @ cell.vertices.T)
    return frozen(np.take_along_axis(cells, order, axis=1))
