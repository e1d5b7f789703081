"""Global numbers for the vertices, edges and faces of a mesh, and which cells are neighbours.

A *side* is a facet as one cell sees it. It has the number `cell * (dim + 1) + local_facet`.
"""

from collections.abc import Callable, Hashable

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import frozen, number_tuples, sort_tuples
from formc.mesh.geometry import subsimplices


class Topology:
    """The entities of a mesh, numbered on first use in lexicographic order of their vertices.

    Every array is immutable, and handed out as a new view so that its shape and type are too.
    """

    def __init__(self, cell_vertices: np.ndarray, num_vertices: int) -> None:
        """`cell_vertices` is frozen, with ascending rows."""
        self._vertices = cell_vertices
        self._dim = cell_vertices.shape[1] - 1
        self._counts = {0: num_vertices, self._dim: len(cell_vertices)}
        self._cache: dict[Hashable, np.ndarray] = {("cell_entities", 0): cell_vertices}

    def count(self, d: int) -> int:
        """The number of entities of dimension d."""
        if d not in self._counts:
            self.cell_entities(d)
        return self._counts[d]

    def cell_entities(self, d: int) -> np.ndarray:
        """For each cell, the numbers of its entities of dimension d, in local order."""

        def build() -> np.ndarray:
            if d == self._dim:
                return np.arange(len(self._vertices), dtype=np.int32)[:, None]
            numbers, self._counts[d] = number_tuples(self._vertices, self._picks(d))
            return numbers

        return self._cached(("cell_entities", d), build)

    def entities(self, d: int) -> np.ndarray:
        """For each entity of dimension d, its vertex numbers in ascending order."""

        def build() -> np.ndarray:
            vertices = np.empty((self.count(d), d + 1), np.int32)
            for numbers, pick in zip(self.cell_entities(d).T, self._picks(d)):
                vertices[numbers] = self._vertices[:, pick]
            return vertices

        return self._cached(("entities", d), build)

    def opposite_sides(self) -> np.ndarray:
        """For each side, the other side of the same facet, or -1 on the boundary."""

        def build() -> np.ndarray:
            order, starts = sort_tuples(self._vertices, self._picks(self._dim - 1))
            first, second = order[:-1][~starts[1:]], order[~starts]
            opposite = np.full(len(order), -1, np.int32)
            opposite[first], opposite[second] = second, first
            return opposite

        return self._cached("opposite", build)

    def boundary_sides(self) -> np.ndarray:
        """The sides that face no other cell, in ascending order."""
        return self._cached("boundary", lambda: np.flatnonzero(self.opposite_sides() < 0))

    def _picks(self, d: int) -> list[tuple[int, ...]]:
        if d not in range(self._dim + 1):
            raise MeshError(f"A {self._dim}D mesh has no entities of dimension {d!r}.")
        return subsimplices(self._dim, d)

    def _cached(self, key: Hashable, build: Callable[[], np.ndarray]) -> np.ndarray:
        if key not in self._cache:
            self._cache[key] = frozen(build())
        return self._cache[key].view()


def side_points(ordered_cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The point indices of each side, one row a side."""
    dim = ordered_cells.shape[1] - 1
    cells, local = np.divmod(sides, dim + 1)
    return ordered_cells[cells[:, None], np.array(subsimplices(dim, dim - 1))[local]]
