"""Reference simplices and the numbering of their parts."""

from dataclasses import dataclass
from itertools import combinations

Entity = tuple[int, ...]
"""A vertex, edge, face or the whole cell, given by its local vertices in ascending order."""


@dataclass(frozen=True)
class Cell:
    """A reference simplex. Vertex 0 is the origin and vertex i the i-th unit vector.

    A cell may stand for the mesh in a form that is only compiled or inspected.
    """

    dim: int

    def entities(self, dim: int) -> list[Entity]:
        """The sub-simplices of one dimension, in lexicographic order."""
        return list(combinations(range(self.dim + 1), dim + 1))

    @property
    def interior(self) -> Entity:
        return tuple(range(self.dim + 1))

    @property
    def facets(self) -> list[Entity]:
        return self.entities(self.dim - 1)

    @property
    def all_entities(self) -> list[Entity]:
        return [entity for dim in range(self.dim + 1) for entity in self.entities(dim)]

    def opposite(self, facet: Entity) -> int:
        """The one vertex that a facet lacks."""
        return sum(self.interior) - sum(facet)

    def tangents(self, entity: Entity) -> list[tuple[int, ...]]:
        """The vectors from the first vertex of an entity to its other vertices."""
        axes = range(1, self.dim + 1)
        return [tuple((end == a) - (entity[0] == a) for a in axes) for end in entity[1:]]

    def gradient(self, vertex: int) -> tuple[int, ...]:
        """The gradient of a vertex's barycentric coordinate."""
        return tuple((vertex == a) - (vertex == 0) for a in range(1, self.dim + 1))

    def __repr__(self) -> str:
        return ("point", "interval", "triangle", "tetrahedron")[self.dim]


interval, triangle, tetrahedron = Cell(1), Cell(2), Cell(3)
