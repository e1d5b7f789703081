"""Number the nodes of an element on a mesh. A node holds one dof for each copy of the element."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from formc.assembly.support import Support
from formc.elements import Element
from formc.elements.numbering import Numbering, count_nodes, number_nodes
from formc.errors import FormError
from formc.language.regions import Region
from formc.mesh import Mesh
from formc.mesh.topology import by_block

MAX_INDEX = 2**31 - 1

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
        check_count(count_nodes(elements, mesh.topology), "nodes")
        check_count(mesh.num_cells * element.size, "local dofs in all")
        found = number_nodes(elements, mesh.topology)
        if element.on:
            found = _within(support(mesh, element), found, mesh, elements)
        for nodes in found.nodes:
            nodes.flags.writeable = False
        return found

    return memo(mesh, elements, make)


def support(mesh: Mesh, element: Element) -> Support:
    """What a field lives on, as the tags were when the mesh first had such a field."""
    return memo(mesh, ("support", element.on), lambda: Support(mesh, cast(Region, element.on)))


def _within(
    home: Support, whole: Numbering, mesh: Mesh, elements: tuple[Element, ...]
) -> Numbering:
    """The nodes that touch some cells or facets, in the order that they had."""
    used = np.zeros(whole.size, bool)
    for b, where, rows in by_block(mesh.blocks, home.cells):
        nodes, element = whole.nodes[b][rows], elements[b]
        if home.facets is not None and not element.is_global:
            closures = np.array([element.closure(facet) for facet in element.cell.facets])
            nodes = np.take_along_axis(nodes, closures[home.facets[where]], 1)
        used[nodes] = True
    size, numbers = int(used.sum()), np.full(whole.size, -1, np.int32)
    numbers[used] = np.arange(size)
    return Numbering([numbers.take(nodes) for nodes in whole.nodes], size, whole.signs)


def num_nodes(mesh: Mesh, element: Element) -> int:
    if element.on:
        return numbering(mesh, element).size
    return count_nodes([chart.fit(element) for chart in mesh.charts], mesh.topology)
