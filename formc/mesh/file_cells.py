"""The cells that files hold, with their corners, edges and faces as Gmsh numbers them."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from formc.mesh.tags import Tag


class Kind(NamedTuple):
    """A reference cell. The corners of a face go round it, anticlockwise seen from outside."""

    plural: str
    corners: tuple[tuple[int, ...], ...]
    edges: tuple[tuple[int, ...], ...] = ()
    faces: tuple[tuple[int, ...], ...] = ()

    @property
    def dim(self) -> int:
        return len(self.corners[0])

    @property
    def is_simplex(self) -> bool:
        return len(self.corners) == self.dim + 1


def _kind(plural: str, *lists: str) -> Kind:
    return Kind(plural, *(tuple(tuple(map(int, word)) for word in each.split()) for each in lists))


POINT = Kind("points", ((),))
INTERVAL = _kind("intervals", "0 1", "01")
TRIANGLE = _kind("triangles", "00 10 01", "01 12 20")
QUADRILATERAL = _kind("quadrilaterals", "00 10 11 01", "01 12 23 30")
TETRAHEDRON = _kind("tetrahedra", "000 100 010 001", "01 12 20 30 32 31", "021 013 032 312")
HEXAHEDRON = _kind(
    "hexahedra",
    "000 100 110 010 001 101 111 011",
    "01 03 04 12 15 23 26 37 45 47 56 67",
    "0321 0154 0473 1265 2376 4567",
)
PRISM = _kind(
    "prisms", "000 100 010 001 101 011", "01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254"
)
PYRAMID = _kind(
    "pyramids", "000 100 110 010 001", "01 03 04 12 14 23 24 34", "014 304 124 234 0321"
)
KINDS = {
    (kind.dim, len(kind.corners)): kind
    for kind in (POINT, INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID)
}


class Block(NamedTuple):
    """Elements of one kind and order."""

    dim: int
    # Point indices, a row for each element. The corners come first, in the order of their `Kind`.
    nodes: np.ndarray
    # The rows in each group.
    groups: Mapping[Tag, np.ndarray]
    # How many columns are corners, if not dim + 1.
    corners: int = 0
    # The reference position of each column, times the order. Further columns are ignored.
    lattice: np.ndarray | None = None
    # The number by which the file knows each element.
    labels: np.ndarray | None = None

    @property
    def kind(self) -> Kind:
        return KINDS[self.dim, self.corners or self.dim + 1]

    @property
    def order(self) -> int:
        return 1 if self.lattice is None else int(self.lattice.max(initial=1))

    def nodes_at(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The points at reference positions (row, k, axis), or -1 where there is none."""
        lattice = np.array(self.kind.corners) if self.lattice is None else self.lattice
        columns = np.full((self.order + 1,) * self.dim, -1)
        columns[tuple(lattice.T)] = np.arange(len(lattice))
        steps = np.rint(positions * self.order)
        found = columns[tuple(np.moveaxis(steps.astype(np.intp), -1, 0))]
        exists = (found >= 0) & (np.abs(positions * self.order - steps) < 1e-9).all(axis=-1)
        return np.where(exists, self.nodes[rows[:, None], found], -1)


@cache
def gmsh_lattice(kind: Kind, order: int, is_complete: bool = True) -> np.ndarray:
    """The nodes of Gmsh's elements: corners, edges, then each face and the inside as an element.

    The inner nodes of prisms and pyramids are left out.
    """
    corners = np.array(kind.corners, int).reshape(len(kind.corners), kind.dim)
    if order <= 0:
        return 0 * corners[: int(order == 0)]
    nodes, steps = [order * corners], np.arange(1, order)[:, None]
    nodes += [(order - steps) * corners[a] + steps * corners[b] for a, b in kind.edges]
    if is_complete and kind.dim > 1:
        for face in kind.faces:
            axes = corners[[face[1], face[-1]]] - corners[face[0]]
            nodes.append(order * corners[face[0]] + _inside(KINDS[2, len(face)], order) @ axes)
        if kind not in (PRISM, PYRAMID):
            nodes.append(_inside(kind, order))
    return np.concatenate(nodes)


def _inside(kind: Kind, order: int) -> np.ndarray:
    return 1 + gmsh_lattice(kind, order - (kind.dim + 1 if kind.is_simplex else 2))
