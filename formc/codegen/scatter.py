"""Where a kernel's results go, and the arrays that say so."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MIN_SCATTERED = 20_000
"""The nodes of fewer entities stay in cache, in any order."""


class Block(NamedTuple):
    """One part of each axis of an element vector or matrix.

    `coupling[c]` lists the column components that the global matrix stores in rows of component c.
    `wide` says that a row may be too long for 16-bit offsets. `signed` says whether the rows and
    the columns have signs.
    """

    parts: tuple[int, ...]
    coupling: tuple[tuple[int, ...], ...] = ()
    wide: bool = False
    signed: tuple[bool, bool] = (False, False)

    def into(self, target: "Target") -> "Block":
        """The block, as the arrays of a target need it."""
        wide = target.offsets is not None and target.offsets.itemsize == 4
        signed = target.row_signs is not None, target.column_signs is not None
        return self._replace(wide=wide, signed=signed)


@dataclass(frozen=True)
class Scatter:
    """The blocks to add into a global vector or matrix.

    With no blocks, each entity's whole result is stored in its own row of the output.
    """

    blocks: tuple[Block, ...] = ()


class Target(NamedTuple):
    """The global places of one block. For entity e, row node n = nodes[e, i] and component c:

    a vector's entry is out[start + n * block + c];
    a matrix's entry for column node j and component coupling[c][k] is
    out[start[n * block + c] + offsets[e, i, j] * len(coupling[c]) + k].

    What is added there is first multiplied by row_signs[e, i] and column_signs[e, j], if any.
    Targets that write to the same rows have the same `group`, whose nodes are below `num_nodes`.
    """

    group: int
    num_nodes: int
    nodes: np.ndarray
    start: int | np.ndarray
    offsets: np.ndarray | None = None
    row_signs: np.ndarray | None = None
    column_signs: np.ndarray | None = None

    def take(self, entities: np.ndarray) -> "Target":
        """The target of some of the entities."""
        tables = (None if t is None else t.take(entities, axis=0) for t in self[4:])
        nodes = self.nodes.take(entities, axis=0)
        return Target(self.group, self.num_nodes, nodes, self.start, *tables)


@dataclass(frozen=True)
class Job:
    """The entities that a kernel runs over.

    `facets[e]` are the local facet numbers of entity e. For input k of the kernel, `maps[k][e]`
    are the rows of its values that the entity reads; a uniform input has no map.
    """

    facets: np.ndarray
    maps: list[np.ndarray | None]
    scatter: Scatter
    targets: list[Target]

    def is_scattered(self) -> bool:
        """Whether nodes that are used together lie far apart, as in the numbering of Gmsh."""
        count = len(self.facets)
        if count < MIN_SCATTERED:
            return False
        tables = [*(m for m in self.maps if m is not None), *(t.nodes for t in self.targets)]
        sample = (np.arange(1, 8)[:, None] * (count // 8) + np.arange(64)).ravel()
        used = (np.unique(table[sample]) for table in tables)
        return any(2 * len(np.unique(nodes // 16)) > len(nodes) for nodes in used)

    def runs(self) -> np.ndarray:
        """The bounds of the stretches of entities that have the same local facets."""
        changes = np.flatnonzero(self.facets[1:] != self.facets[:-1]) // max(
            self.facets.shape[1], 1
        )
        return np.unique(np.concatenate([[0], changes + 1, [len(self.facets)]]))
