"""Number the nodes of an element on a mesh. A node holds one dof for each copy of the element."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from formc.elements import Element
from formc.errors import FormError
from formc.mesh import Mesh
from formc.mesh.arrays import frozen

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


class NodeMap(NamedTuple):
    """`nodes[cell, i]` is the node of local dof i, below `size`."""

    nodes: np.ndarray
    size: int


def node_map(mesh: Mesh, element: Element) -> NodeMap:
    """Nodes of vertices come first, then those of edges, faces and cells, each in mesh order."""
    return memo(mesh, element, lambda: _number(mesh, element))


def num_nodes(mesh: Mesh, element: Element) -> int:
    return len(element.dofs_on(())) + sum(
        mesh.topology.count(dim) * per_entity
        for dim in range(mesh.dim + 1)
        if (per_entity := len(element.dofs_on(element.cell.entities(dim)[0])))
    )


def _number(mesh: Mesh, element: Element) -> NodeMap:
    total, cell, topology = num_nodes(mesh, element), element.cell, mesh.topology
    check_count(total, "nodes")
    check_count(mesh.num_cells * element.size, "local dofs in all")
    if [functional.entity for functional in element.functionals] == cell.entities(0):
        return NodeMap(topology.cell_entities(0), total)
    nodes = np.empty((mesh.num_cells, element.size), np.int32)
    start = len(element.dofs_on(()))
    nodes[:, element.dofs_on(())] = np.arange(start)
    for dim in range(mesh.dim + 1):
        dofs = np.array([element.dofs_on(entity) for entity in cell.entities(dim)])
        if per_entity := dofs.shape[1]:
            # Functionals are listed entity by entity, so those of one dimension are adjacent.
            columns = nodes[:, dofs.min() : dofs.max() + 1]
            first = topology.cell_entities(dim) * per_entity + start
            for k in range(per_entity):
                np.add(first, k, out=columns[:, k::per_entity])
            start += topology.count(dim) * per_entity
    return NodeMap(frozen(nodes), total)
