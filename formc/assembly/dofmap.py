"""Number the nodes of an element on a mesh. A node holds one dof for each copy of the element."""

from collections.abc import Callable, Hashable
from functools import reduce
from operator import or_
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from formc.assembly.support import Support
from formc.elements import Element
from formc.elements.numbering import Numbering, count_nodes, number_nodes
from formc.errors import FormError
from formc.language.regions import Region
from formc.mesh import Mesh
from formc.mesh.topology import CellBlock, Topology, by_block
from formc.mesh.validation import MAX_INDEX

T = TypeVar("T")
_memos: WeakKeyDictionary[Mesh, dict[Hashable, Any]] = WeakKeyDictionary()


def memo(mesh: Mesh, key: Hashable, make: Callable[[], T]) -> T:
    """Something made once for a mesh and freed with it. It must not refer to the mesh."""
    found = _memos.setdefault(mesh, {})
    if key not in found:
        found[key] = make()
    return found[key]


def check_count(count: int, what: str) -> None:
    if count > MAX_INDEX:
        raise FormError(
            f"There would be {count:,} {what}, more than the {MAX_INDEX:,} that 32-bit indices "
            "hold. Use a coarser mesh or a lower degree, or distribute the mesh."
        )


def numbering(mesh: Mesh, element: Element) -> Numbering:
    """The nodes of an element's family and degree, in each block of cells.

    A field on a part of the mesh has -1 for the nodes that it lacks.
    """
    elements = tuple(chart.fit(element) for chart in mesh.charts)

    def make() -> Numbering:
        check_count(mesh.num_cells * element.size, "local dofs in all")
        if element.on:
            found = _number_within(support(mesh, element), mesh, elements)
        else:
            check_count(num_nodes(mesh, element), "nodes")
            found = number_nodes(elements, mesh.topology)
        for nodes in found.nodes:
            nodes.flags.writeable = False
        return found

    return memo(mesh, elements, make)


def support(mesh: Mesh, element: Element) -> Support:
    """What a field lives on, as the tags were when the mesh first had such a field."""
    return memo(mesh, ("support", element.on), lambda: Support(mesh, cast(Region, element.on)))


def _number_within(home: Support, mesh: Mesh, elements: tuple[Element, ...]) -> Numbering:
    """The nodes that touch some cells or facets, in the order that they have on the whole mesh.

    Only the cells that share a vertex with those are looked at, which is what keeps a part cheap.
    """
    is_touched, whole = home.vertex_mask, mesh.topology
    near = [
        np.flatnonzero(reduce(or_, is_touched[block.ordered_cells.T])) for block in whole.blocks
    ]
    starts = np.cumsum([0, *map(len, near)]).tolist()
    blocks = tuple(
        CellBlock(block.cell, start, start + len(rows), block.ordered_cells[rows])
        for block, rows, start in zip(whole.blocks, near, starts)
    )
    found = number_nodes(elements, Topology(blocks, whole.count(0)))
    used = np.zeros(found.size, bool)
    for b, where, rows in by_block(mesh.blocks, home.cells):
        nodes, element = found.nodes[b][near[b].searchsorted(rows)], elements[b]
        if home.facets is not None and not element.is_global:
            closures = np.array([element.closure(facet) for facet in element.cell.facets])
            nodes = np.take_along_axis(nodes, closures[home.facets[where]], 1)
        used[nodes] = True
    size, numbers = int(used.sum()), np.full(found.size, -1, np.int32)
    numbers[used] = np.arange(size)

    def spread(table: np.ndarray, b: int) -> np.ndarray:
        full = np.full((len(whole.blocks[b].ordered_cells), table.shape[1]), -1, table.dtype)
        full[near[b]] = table
        return full

    return Numbering(
        [spread(numbers.take(nodes), b) for b, nodes in enumerate(found.nodes)],
        size,
        [None if signs is None else spread(signs, b) for b, signs in enumerate(found.signs)],
    )


def num_nodes(mesh: Mesh, element: Element) -> int:
    if element.on:
        return numbering(mesh, element).size
    return count_nodes([chart.fit(element) for chart in mesh.charts], mesh.topology)
