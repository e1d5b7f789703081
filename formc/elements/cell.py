"""Reference cells and the numbering of their parts.

A cell is a product of simplices: one, or for a box one interval along each axis. A point is given
by its *corner weights*, which are barycentric on a simplex and multilinear on a box.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from math import factorial

import numpy as np

Entity = tuple[int, ...]
"""A vertex, edge, face or the whole cell, given by its local vertices in ascending order."""

Frame = tuple[int, ...]
"""An entity's vertices in the order of the reference cell of its own dimension."""


@dataclass(frozen=True)
class Cell:
    """A reference cell, which may stand for the mesh in a form that is only compiled or inspected.

    Vertex 0 is the origin. Vertex i of a simplex is the i-th unit vector, and coordinate a of
    vertex i of a box is bit a of i.
    """

    dim: int
    is_simplex: bool = True

    @property
    def geometric_dimension(self) -> int:
        return self.dim

    @property
    def factors(self) -> tuple[int, ...]:
        """The dimensions of the simplices whose product this is."""
        return (self.dim,) if self.is_simplex else (1,) * self.dim

    @property
    def num_vertices(self) -> int:
        return self.dim + 1 if self.is_simplex else 2**self.dim

    @property
    def inverse_volume(self) -> int:
        return factorial(self.dim) if self.is_simplex else 1

    @cached_property
    def vertices(self) -> np.ndarray:
        """[vertex, axis]"""
        if self.is_simplex:
            return np.eye(self.dim + 1, self.dim, -1, int)
        return np.arange(2**self.dim)[:, None] >> np.arange(self.dim) & 1

    @cached_property
    def barycentric(self) -> np.ndarray:
        """[vertex, k]: the barycentric coordinates of all factors, one factor after the other."""
        if self.is_simplex:
            return np.eye(self.dim + 1, dtype=int)
        return np.stack([1 - self.vertices, self.vertices], -1).reshape(self.num_vertices, -1)

    @property
    def axis_ends(self) -> list[int]:
        """The vertex at the end of each unit vector."""
        return [a + 1 if self.is_simplex else 2**a for a in range(self.dim)]

    def corner_weights(self, X: np.ndarray) -> np.ndarray:
        """[..., vertex] for reference coordinates [..., axis]. `weights @ vertices` undoes it."""
        if self.is_simplex:
            return np.concatenate([1 - X.sum(-1, keepdims=True), X], -1)
        return np.where(self.vertices, X[..., None, :], 1 - X[..., None, :]).prod(-1)

    def part(self, dim: int) -> Cell:
        """The reference cell of the entities of one dimension."""
        return Cell(dim, self.is_simplex or dim < 2)

    @property
    def facet(self) -> Cell:
        return self.part(self.dim - 1)

    def entities(self, dim: int) -> list[Entity]:
        """The entities of one dimension, in lexicographic order."""
        return list(_entities(self, dim))

    def dim_of(self, entity: Entity) -> int:
        return len(entity) - 1 if self.is_simplex else len(entity).bit_length() - 1

    @property
    def interior(self) -> Entity:
        return tuple(range(self.num_vertices))

    @property
    def facets(self) -> list[Entity]:
        return self.entities(self.dim - 1)

    @property
    def all_entities(self) -> list[Entity]:
        return [entity for dim in range(self.dim + 1) for entity in self.entities(dim)]

    def frames(self, entity: Entity) -> list[Frame]:
        """The orders in which a mesh may see an entity that cells share, by orientation.

        A simplex has its vertices sorted by global number, so it always agrees with the mesh. A
        box cannot: bit a of the orientation says that the entity's axis a runs backwards, and
        bit 2 that the axes of a face are then exchanged.
        """
        if self.is_simplex or len(entity) == self.num_vertices:
            return [entity]
        orders = [(0, 1, 2, 3), (0, 2, 1, 3)] if len(entity) == 4 else [range(len(entity))]
        flips = range(len(entity))
        return [tuple(entity[v ^ flip] for v in order) for order in orders for flip in flips]

    @property
    def facet_frames(self) -> list[Frame]:
        """Facet f in the orientation o is number `o * len(facets) + f`."""
        return [frame for frames in zip(*map(self.frames, self.facets)) for frame in frames]

    def outward(self, facet: Frame) -> tuple[int, ...]:
        """The outward normal, as long as the facet is large relative to its reference cell."""
        if self.is_simplex:
            return tuple(-g for g in self.gradient(self.opposite(facet)))
        return tuple((2 * self.vertices[list(facet)].sum(0) // len(facet) - 1).tolist())

    def opposite(self, facet: Frame) -> int:
        """The first vertex that a facet lacks. On a simplex it is the only one."""
        return min(set(self.interior) - set(facet))

    def tangents(self, frame: Frame) -> list[tuple[int, ...]]:
        """The vectors from the first vertex of an entity along each of its axes."""
        ends = [frame[end] for end in self.part(self.dim_of(frame)).axis_ends]
        return [tuple((self.vertices[end] - self.vertices[frame[0]]).tolist()) for end in ends]

    def gradient(self, vertex: int) -> tuple[int, ...]:
        """The gradient of a vertex's barycentric coordinate on a simplex."""
        return tuple((vertex == a) - (vertex == 0) for a in range(1, self.dim + 1))

    @property
    def plural(self) -> str:
        return f"{self}s".replace("hedrons", "hedra")

    def __repr__(self) -> str:
        if self.is_simplex:
            return ("point", "interval", "triangle", "tetrahedron")[self.dim]
        return ("quadrilateral", "hexahedron")[self.dim - 2]


@cache
def _entities(cell: Cell, dim: int) -> tuple[Entity, ...]:
    if cell.is_simplex:
        return tuple(combinations(range(cell.dim + 1), dim + 1))
    # Along each axis, an entity of a box is one end of the interval or all of it.
    choices = product(*([(0,), (2**a,), (0, 2**a)] for a in range(cell.dim)))
    entities = (tuple(sorted(map(sum, product(*choice)))) for choice in choices)
    return tuple(sorted(entity for entity in entities if len(entity) == 2**dim))


interval, triangle, tetrahedron = Cell(1), Cell(2), Cell(3)
quadrilateral, hexahedron = Cell(2, False), Cell(3, False)
