"""Number the nodes of an element on a mesh. A node holds one dof for each copy of the element."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from formc.elements import Element
from formc.elements.numbering import Numbering, count_nodes, number_nodes
from formc.errors import FormError
from formc.mesh import Mesh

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
    """The nodes of an element's family and degree, in each block of cells."""
    elements = tuple(chart.fit(element) for chart in mesh.charts)

    def make() -> Numbering:
        check_count(num_nodes(mesh, element), "nodes")
        check_count(mesh.num_cells * element.size, "local dofs in all")
        found = number_nodes(elements, mesh.topology)
        for nodes in found.nodes:
            nodes.flags.writeable = False
        return found

    return memo(mesh, elements, make)


def num_nodes(mesh: Mesh, element: Element) -> int:
    return count_nodes([chart.fit(element) for chart in mesh.charts], mesh.topology)


class NodeMap(NamedTuple):
    """`nodes[cell, i]` is the node of local dof i, below `size`."""

    nodes: np.ndarray
    size: int


def node_map(mesh: Mesh, element: Element) -> NodeMap:
    """The `numbering` of a mesh with one type of cell."""
    found = numbering(mesh, element)
    if len(found.nodes) > 1:
        raise FormError("A mesh of triangles and quadrilaterals has no one table of nodes.")
    return NodeMap(found.nodes[0], found.size)
