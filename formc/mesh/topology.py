"""Global numbers for the vertices, edges and faces of a mesh, and which cells are neighbours.

A *side* is a facet as one cell sees it. It has the number `cell * sides_per_cell + local_facet`.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from formc.elements import Cell
from formc.errors import MeshError
from formc.mesh.arrays import frozen, number_tuples, sort_tuples, sorted_rows
from formc.mesh.buckets import partners


class CellBlock(NamedTuple):
    """The cells `start` to `stop`, which have one type, with their corners in the local order."""

    cell: Cell
    start: int
    stop: int
    ordered_cells: np.ndarray


Blocks = tuple[CellBlock, ...]


def by_block(
    blocks: Blocks, cells: np.ndarray
) -> Iterator[tuple[int, np.ndarray | slice, np.ndarray]]:
    """For each block: its number, where its cells are in `cells`, and their rows in the block."""
    if len(blocks) == 1:
        yield 0, slice(None), cells
        return
    for number, block in enumerate(blocks):
        where = np.flatnonzero((cells >= block.start) & (cells < block.stop))
        yield number, where, cells[where] - block.start


def only_block(blocks: Blocks, user: str) -> int:
    """The number of the block of a mesh that must have just one."""
    if len(blocks) > 1:
        raise MeshError(
            f"{user} needs cells of one type, but this mesh has both triangles and quadrilaterals. "
            "Go through mesh.blocks, or split the cells with read_mesh(path, simplices=True)."
        )
    return 0


def sides_per_cell(blocks: Blocks) -> int:
    return max(len(block.cell.facets) for block in blocks)


def side_points(blocks: Blocks, sides: np.ndarray) -> np.ndarray:
    """The corners of each side, one row a side."""
    numbers, local = np.divmod(sides, sides_per_cell(blocks))
    points = np.empty((len(sides), blocks[0].cell.facet.num_vertices), np.int32)
    for b, where, rows in by_block(blocks, numbers):
        picks = np.array(blocks[b].cell.facets)[local[where]]
        points[where] = blocks[b].ordered_cells[rows[:, None], picks]
    return points


def sides_within(blocks: Blocks, chosen: np.ndarray) -> np.ndarray:
    """The sorted sides whose corners are all in the mask `chosen`."""
    found = []
    for cell, start, _, ordered in blocks:
        rows, local = np.nonzero(chosen[ordered][:, cell.facets].all(axis=2))
        found.append((start + rows) * sides_per_cell(blocks) + local)
    return np.concatenate(found)


class Topology:
    """The entities of a mesh, numbered on first use in lexicographic order of their vertices.

    Every array is immutable, and handed out as a new view so that its shape and type are too.
    """

    def __init__(self, blocks: Blocks, num_vertices: int, joined: "Topology | None" = None) -> None:
        """`blocks` hold frozen vertex numbers.

        For a periodic mesh that is cut open, the `joined` topology has the numbers that decided
        the order of the corners.
        """
        self._blocks, self._joined = blocks, joined
        self._dim = self._blocks[0].cell.dim
        self._counts = {0: num_vertices, self._dim: self._blocks[-1].stop}
        self._cache: dict[Hashable, np.ndarray] = {
            ("entities of", 0, b): block.ordered_cells for b, block in enumerate(self._blocks)
        }

    @property
    def blocks(self) -> Blocks:
        """The blocks of the mesh, with vertex numbers in place of point indices."""
        return self._blocks

    @property
    def sides_per_cell(self) -> int:
        """The most facets that a cell has."""
        return sides_per_cell(self._blocks)

    def count(self, d: int) -> int:
        """The number of entities of dimension d."""
        if d not in self._counts:
            self.cell_entities(d, 0)
        return self._counts[d]

    def cell_entities(self, d: int, block: int | None = None) -> np.ndarray:
        """For each cell of a block, the numbers of its entities of dimension d, in local order."""
        if block is None:
            block = only_block(self._blocks, "This operation")
        if ("entities of", d, block) not in self._cache:
            if d == self._dim:
                numbers = np.arange(self.count(d), dtype=np.int32)
            else:
                numbers, self._counts[d] = number_tuples(*self._tuples(d))
            for b, table in enumerate(self._split(numbers.ravel(), d)):
                self._cache["entities of", d, b] = frozen(table)
        return self._cache["entities of", d, block].view()

    def entities(self, d: int) -> np.ndarray:
        """For each entity of dimension d, its vertex numbers in ascending order."""

        def build() -> np.ndarray:
            if d == self._dim:
                return sorted_rows(self.cell_entities(0))
            rows, picks = self._tuples(d)
            vertices = np.empty((self.count(d), len(picks[0])), np.int32)
            numbers = np.concatenate(
                [self.cell_entities(d, b).ravel() for b in range(len(self._blocks))]
            )
            for column, pick in zip(numbers.reshape(len(rows), -1).T, picks):
                vertices[column] = rows[:, pick]
            return vertices

        return self._cached(("entities", d), build)

    def orientations(self, d: int, block: int | None = None) -> np.ndarray:
        """For each cell and local entity, which of `cell.frames(entity)` all its cells agree on.

        That frame starts at the entity's lowest vertex, and first leads to its lower neighbour.
        """
        if self._joined is not None:
            return self._joined.orientations(d, block)
        if block is None:
            block = only_block(self._blocks, "This operation")
        cell, _, _, vertices = self._blocks[block]

        def build() -> np.ndarray:
            codes = np.zeros((len(vertices), len(cell.entities(d))), np.uint8)
            for i, entity in enumerate(cell.entities(d)):
                if len(cell.frames(entity)) > 1:
                    codes[:, i] = _orientation([vertices[:, corner] for corner in entity])
            return codes

        return self._cached(("orientations", d, block), build, np.uint8)

    def opposite_sides(self) -> np.ndarray:
        """For each side, the other side of the same facet, or -1 on the boundary.

        The fourth side of a triangle among quadrilaterals is its own opposite: it is neither on
        the boundary nor has a partner.
        """

        def build() -> np.ndarray:
            order, starts = sort_tuples(*self._tuples(self._dim - 1))
            opposite = np.full(self.count(self._dim) * self.sides_per_cell, -1, np.int32)
            if len(self._blocks) > 1:
                opposite = np.arange(len(opposite), dtype=np.int32)
                real = sides_within(self._blocks, np.ones(self.count(0), bool))
                order, opposite[real] = real[order], -1
            partners(order, starts, opposite)
            return opposite

        return self._cached("opposite", build)

    def boundary_sides(self) -> np.ndarray:
        """The sides that face no other cell, in ascending order."""
        return self._cached("boundary", lambda: np.flatnonzero(self.opposite_sides() < 0))

    def take_boundary(self, sides: np.ndarray) -> None:
        """Keep the `boundary_sides` that a check has found, which spares finding all neighbours."""
        self._cache["boundary"] = frozen(sides)

    def _tuples(self, d: int) -> tuple[np.ndarray, Sequence[Sequence[int]]]:
        """Ascending rows and picks from them, which list the entities of each cell in turn."""
        if d not in range(self._dim + 1):
            raise MeshError(f"A {self._dim}D mesh has no entities of dimension {d!r}.")
        cell, _, _, vertices = self._blocks[0]
        if len(self._blocks) == 1 and cell.is_simplex and self._joined is None:
            return vertices, cell.entities(d)
        width = cell.part(d).num_vertices
        rows = [
            block.ordered_cells.take(np.ravel(block.cell.entities(d)), axis=1).reshape(-1, width)
            for block in self._blocks
        ]
        return sorted_rows(np.concatenate(rows)), [range(width)]

    def _split(self, values: np.ndarray, d: int) -> Iterator[np.ndarray]:
        """One table for each block, from a value for each local entity of each cell."""
        for cell, start, stop, _ in self._blocks:
            table, values = np.split(values, [(stop - start) * len(cell.entities(d))])
            yield table.reshape(stop - start, len(cell.entities(d)))

    def _cached(
        self, key: Hashable, build: Callable[[], np.ndarray], dtype: type = np.int32
    ) -> np.ndarray:
        if key not in self._cache:
            self._cache[key] = frozen(build(), dtype)
        return self._cache[key].view()


def _orientation(corners: list[np.ndarray]) -> np.ndarray:
    """The number of the lowest corner of an edge or face, plus 4 if its axes are exchanged."""
    if len(corners) == 2:
        return corners[0] > corners[1]
    table, columns = np.array(corners), np.arange(len(corners[0]))
    origin = table.argmin(axis=0)
    return origin + 4 * (table[origin ^ 1, columns] > table[origin ^ 2, columns])
