"""Number the nodes of an element on a mesh. A node holds one dof for each copy of the element."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from formc.elements.element import Element


class Connectivity(Protocol):
    """The entities of a mesh whose cells come in blocks, one for each reference cell."""

    def count(self, d: int) -> int: ...

    def cell_entities(self, d: int, block: int) -> np.ndarray: ...

    def orientations(self, d: int, block: int) -> np.ndarray: ...


class Numbering(NamedTuple):
    """`nodes[block][cell, i]` is the node of local dof i, below `size`.

    A block has `signs` of the same shape if some global basis functions are minus the local ones.
    """

    nodes: list[np.ndarray]
    size: int
    signs: list[np.ndarray | None]


def _per_entity(element: Element, dim: int) -> int:
    return len(element.dofs_on(element.cell.entities(dim)[0]))


def count_nodes(elements: Sequence[Element], topology: Connectivity) -> int:
    """The number of nodes, given the element of each block."""
    first, top = elements[0], elements[0].cell.dim
    shared = sum(topology.count(d) * n for d in range(top) if (n := _per_entity(first, d)))
    inside = sum(
        len(topology.cell_entities(0, block)) * _per_entity(element, top)
        for block, element in enumerate(elements)
    )
    return len(first.dofs_on(())) + shared + inside


def number_nodes(elements: Sequence[Element], topology: Connectivity) -> Numbering:
    """Nodes of vertices come first, then those of edges, faces and cells, each in mesh order.

    Within an entity they follow its frame, on which all cells around it agree.
    """
    numbering = Numbering([], count_nodes(elements, topology), [])
    inside = 0
    for block, element in enumerate(elements):
        cell, vertices = element.cell, topology.cell_entities(0, block)
        if [functional.entity for functional in element.functionals] == cell.entities(0):
            numbering.nodes.append(vertices)
            numbering.signs.append(None)
            continue
        nodes = np.empty((len(vertices), element.size), np.int32)
        signs = np.ones(nodes.shape, np.int8) if element.is_signed else None
        start = len(element.dofs_on(()))
        nodes[:, element.dofs_on(())] = np.arange(start)
        for dim in range(cell.dim):
            if per_entity := _per_entity(element, dim):
                first = topology.cell_entities(dim, block) * per_entity + start
                _number_shared(element, dim, first, topology, block, nodes, signs)
                start += topology.count(dim) * per_entity
        if own := _per_entity(element, cell.dim):
            numbers = np.arange(len(nodes) * own, dtype=np.int32) + (start + inside)
            nodes[:, -own:] = numbers.reshape(-1, own)
            inside += len(numbers)
        numbering.nodes.append(nodes)
        numbering.signs.append(signs)
    return numbering


def _number_shared(
    element: Element,
    dim: int,
    first: np.ndarray,
    topology: Connectivity,
    block: int,
    nodes: np.ndarray,
    signs: np.ndarray | None,
) -> None:
    """Fill in the columns of the entities of one dimension, whose first nodes are `first`."""
    cell = element.cell
    for k, entity in enumerate(cell.entities(dim)):
        dofs = element.dofs_on(entity)
        columns = slice(dofs[0], dofs[-1] + 1)  # functionals are listed entity by entity
        slots, flips = map(np.array, zip(*map(element.seen_from, cell.frames(entity))))
        is_turned = (slots != slots[0]).any() or (flips != flips[0]).any()
        orientation = topology.orientations(dim, block)[:, k] if is_turned else 0
        np.add(first[:, k, None], slots.astype(np.int32)[orientation], out=nodes[:, columns])
        if signs is not None:
            signs[:, columns] = flips[orientation]
