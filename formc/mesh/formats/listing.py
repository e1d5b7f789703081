"""What a file holds, in terms that all formats share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import comb
from typing import NamedTuple

import numpy as np

from formc.mesh.arrays import number_sets
from formc.mesh.file_cells import Block
from formc.mesh.tags import Tag


class Shape(NamedTuple):
    """Corners come in VTK's order, which is also that of Gmsh, Abaqus and Nastran."""

    name: str
    dim: int
    corners: int
    facets: tuple[tuple[int, ...], ...]

    @property
    def is_simplex(self) -> bool:
        return self.corners == self.dim + 1

    @property
    def is_box(self) -> bool:
        return self.dim > 1 and self.corners == 2**self.dim

    def degree(self, nodes: int) -> int:
        """The lowest at which a simplex or a box has as many nodes, or more. Others stop at 2."""
        if not (self.is_box or self.is_simplex):
            return 1 + (nodes > self.corners)
        sizes = (
            (p + 1) ** self.dim if self.is_box else comb(p + self.dim, p) for p in range(1, 99)
        )
        return 1 + sum(size < nodes for size in sizes)


def _facets(text: str) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(map(int, word)) for word in text.split())


# Facets are in the order of Abaqus's faces S1, S2, ...
VERTEX = Shape("vertex", 0, 1, ())
INTERVAL = Shape("interval", 1, 2, _facets("0 1"))
TRIANGLE = Shape("triangle", 2, 3, _facets("01 12 20"))
QUADRILATERAL = Shape("quadrilateral", 2, 4, _facets("01 12 23 30"))
TETRAHEDRON = Shape("tetrahedron", 3, 4, _facets("012 031 132 230"))
HEXAHEDRON = Shape("hexahedron", 3, 8, _facets("0123 4765 0451 1562 2673 3740"))
PRISM = Shape("prism", 3, 6, _facets("012 354 0341 1452 2530"))
PYRAMID = Shape("pyramid", 3, 5, _facets("0123 041 142 243 340"))

SHAPES = (VERTEX, INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID)
FACET_SHAPES = {1: VERTEX, 2: INTERVAL, 3: TRIANGLE, 4: QUADRILATERAL}
_BY_NODES = {
    (shape.dim, count): shape
    for shape, counts in [
        (VERTEX, [1]),
        (INTERVAL, [2, 3]),
        (TRIANGLE, [3, 6, 7]),
        (QUADRILATERAL, [4, 8, 9]),
        (TETRAHEDRON, [4, 10]),
        (HEXAHEDRON, [8, 20, 27]),
        (PRISM, [6, 15, 18]),
        (PYRAMID, [5, 13, 14]),
    ]
    for count in counts
}


def shape_with(dim: int, nodes: int) -> Shape | None:
    """The linear or quadratic element of a dimension that has so many nodes."""
    return _BY_NODES.get((dim, nodes))


@dataclass
class Elements:
    """Elements of one shape and order."""

    shape: Shape
    # Point indices, a row for each element, with its corners first.
    nodes: np.ndarray
    # The rows in each group.
    groups: dict[Tag, np.ndarray] = field(default_factory=dict)
    # Named arrays with a row for each element.
    data: dict[str, np.ndarray] = field(default_factory=dict)
    # [column, axis]: the reference position of each node, times the degree. Without it, the places
    # of the nodes tell which is which.
    lattice: np.ndarray | None = None

    @staticmethod
    def of(block: Block) -> "Elements":
        shape = _BY_NODES[block.dim, len(block.kind.corners)]
        return Elements(shape, block.nodes, dict(block.groups), lattice=block.lattice)

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.shape.corners]

    def facets(self, rows: np.ndarray, number: int, tag: Tag) -> "Elements":
        """One facet of some elements, as a group."""
        pick = self.shape.facets[number]
        nodes = self.nodes[rows[:, None], pick]
        return Elements(FACET_SHAPES[len(pick)], nodes, {tag: np.arange(len(rows))})


@dataclass
class Listing:
    points: np.ndarray
    elements: list[Elements]
    # The name of each (dimension, group number).
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    point_sets: dict[Tag, np.ndarray] = field(default_factory=dict)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    # Sentences on what the mesh, and on what the data, lack of the file. Each becomes a warning.
    losses: list[str] = field(default_factory=list)
    data_losses: list[str] = field(default_factory=list)
    # For a file made of pieces that repeat the points between them, the piece of each point.
    pieces: np.ndarray | None = None

    @property
    def dim(self) -> int:
        return max((part.shape.dim for part in self.elements if len(part.nodes)), default=0)

    @property
    def cells(self) -> list[Elements]:
        dim = self.dim
        return [part for part in self.elements if part.shape.dim == dim and len(part.nodes)]


class Rows:
    """The elements of some parts, numbered in one run."""

    def __init__(self, parts: Sequence[Elements]) -> None:
        self.parts = list(parts)
        self.starts = np.cumsum([0, *(len(part.nodes) for part in parts)])

    def split(self, numbers: np.ndarray) -> Iterator[tuple[Elements, np.ndarray]]:
        """The parts that hold some of these elements, and the rows there."""
        owners = np.searchsorted(self.starts, numbers, side="right") - 1
        for (i,), chosen in by_kind(owners):
            yield self.parts[i], numbers[chosen] - self.starts[i]

    def add_group(self, tag: Tag, numbers: np.ndarray) -> None:
        for part, rows in self.split(numbers):
            part.groups[tag] = np.concatenate([part.groups.get(tag, rows[:0]), rows])


def on_boundary(parts: Sequence[Elements]) -> list[list[np.ndarray]]:
    """For each part and each of its facets, which rows share that facet with no other element."""
    # A triangle and a quadrilateral may both be facets: fill up with a point that is in no cell.
    sides = [
        np.pad(part.nodes[:, pick] + 1, [(0, 0), (0, 4 - len(pick))])
        for part in parts
        for pick in part.shape.facets
    ]
    numbers, _ = number_sets(np.concatenate([np.empty((0, 4), np.int64), *sides]))
    alone = np.bincount(numbers)[numbers] == 1
    masks = iter(np.split(alone, np.cumsum([len(side) for side in sides])))
    return [[next(masks) for _ in part.shape.facets] for part in parts]


def by_kind(*keys: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each distinct row of some integer columns, in order of appearance, and where it stands."""
    if not len(keys[0]):
        return
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    for rows in sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda rows: rows[0]):
        yield [int(key[rows[0]]) for key in keys], rows


def numbered(values: np.ndarray, none: int | None = None) -> dict[Tag, np.ndarray]:
    """The rows with each number, but for the one that stands for no group."""
    return {number: rows for (number,), rows in by_kind(values) if number != none}


def joined(listings: Sequence[Listing]) -> Listing:
    """All pieces side by side. Data and groups of one name are one."""
    if len(listings) == 1:
        return listings[0]
    sizes = [len(listing.points) for listing in listings]
    whole = Listing(np.concatenate([in_3d(listing.points) for listing in listings]), [])
    sets = defaultdict(list)
    for listing, start in zip(listings, np.cumsum([0, *sizes])):
        whole.elements += [replace(part, nodes=part.nodes + start) for part in listing.elements]
        whole.names |= listing.names
        whole.losses += listing.losses
        whole.data_losses += listing.data_losses
        for tag, members in listing.point_sets.items():
            sets[tag].append(members + start)
    whole.point_sets = {tag: np.concatenate(members) for tag, members in sets.items()}
    filled = [listing.point_data for listing in listings if len(listing.points)]
    for name in dict.fromkeys(name for data in filled for name in data):
        if all(name in data for data in filled):
            whole.point_data[name] = np.concatenate([data[name] for data in filled])
        else:
            whole.data_losses.append(f"The array {name!r} covers only a part, and is left out.")
    return whole


def joined_pieces(listings: Sequence[Listing]) -> Listing:
    """Pieces of one mesh, as parallel programs write them."""
    whole = joined(listings)
    if len(listings) > 1:
        whole.pieces = np.repeat(np.arange(len(listings)), [len(p.points) for p in listings])
    return whole


def in_3d(points: np.ndarray) -> np.ndarray:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def some(names: Iterable[object]) -> str:
    """A list for a message, which stays short."""
    shown = [repr(name) for name in dict.fromkeys(names)]
    return ", ".join(shown[:20]) + (f" and {len(shown) - 20:,} more" if len(shown) > 20 else "")
