"""The CSR pattern of a bilinear form, and where each local entry goes in it.

Sparsity is worked out between nodes, not dofs. A vector field's components share one graph and
one table of offsets, and components that no term couples are not stored.
"""

from __future__ import annotations

import copy
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from formc.assembly.dofmap import check_count, num_nodes
from formc.assembly.entities import Entities
from formc.assembly.graph import NodeGraph, node_graph
from formc.assembly.space import FunctionSpace
from formc.codegen.jit import Host
from formc.codegen.loops import is_native, row_parts, run
from formc.codegen.scatter import Target
from formc.compiler.program import Couplings, coupling_rows
from formc.errors import FormError
from formc.mesh.arrays import are_equal

#: The most entries of a matrix whose indices `Pattern.check` compares at every refill.
MAX_RECHECKED = 2**16

_ADVICE = "Pass a matrix that assemble returned for this form, unchanged but for its values."
_OTHER_PATTERN = f"tensor= has another sparsity pattern than the form. {_ADVICE}"


class Contribution(NamedTuple):
    """Element matrices of some entities, between a test and a trial (side, field)."""

    entities: Entities
    test: tuple[int, int]
    trial: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the rows of a CSR pattern start among `size` values, if not one after the other."""

    indptr: np.ndarray
    indices: np.ndarray
    starts: np.ndarray
    size: int


class Pattern:
    def __init__(
        self,
        spaces: Sequence[FunctionSpace],
        contributions: Sequence[Contribution],
        couplings: Couplings,
        host: Host | None,
    ) -> None:
        test, trial = spaces
        self.shape, self._first_rows = (test.local_dim(), trial.local_dim()), test.offsets
        graphs: dict[tuple[int, int], NodeGraph] = {}
        pieces: dict[Contribution, tuple[np.ndarray, np.ndarray]] = {}
        for f, g in sorted(couplings):
            own = [c for c in contributions if (c.test[1], c.trial[1]) == (f, g)]
            graphs[f, g], parts = _graph(spaces, own, (f, g), host)
            pieces |= dict(zip(own, parts))
        stored = {
            pair: coupling_rows(couplings[pair], test.fields[pair[0]].block_size) for pair in graphs
        }
        if graphs and all(space.num_sub_spaces() == 0 for space in spaces):  # nodes are dofs
            self.indptr, self.indices, _ = graphs[0, 0]
            starts = {(0, 0): self.indptr}
        else:
            self.indptr, starts = _row_starts(test, graphs, stored)
            self.indices = np.empty(self.indptr[-1], np.int32)
            for (f, g), graph in graphs.items():
                _expand(
                    self.indices,
                    graph,
                    starts[f, g],
                    stored[f, g],
                    trial.offsets[g],
                    trial.fields[g].block_size,
                )
        self.targets = {}
        for contribution, (nodes, offsets) in pieces.items():
            pair = contribution.test[1], contribution.trial[1]
            count = len(graphs[pair].indptr) - 1
            self.targets[contribution] = Target(pair[0], count, nodes, starts[pair], offsets)
        self._template = csr_array(self.shape)
        self._template.has_canonical_format = True
        self._checked: Callable[[], object] = lambda: None

    def matrix(self, dtype: type = float) -> csr_array:
        """A matrix of zeros. Its arrays are its own, so that SciPy may change them in place."""
        A = copy.copy(self._template)
        A.data, A.indices, A.indptr = (
            np.zeros(len(self.indices), dtype),
            self.indices.copy(),
            self.indptr.copy(),
        )
        self._checked = weakref.ref(A.indices)
        return A

    def check(self, A: csr_array, dtype: type = float) -> np.ndarray:
        """The data of a matrix, which must have this pattern.

        Native code sees only `A.data`, so its safety rests on the checks of that array alone.
        Reading the indices would slow a refill by a tenth, so large ones are compared only once.
        """
        if getattr(A, "format", None) != "csr" or A.shape != self.shape:
            raise FormError(
                f"tensor= must be a CSR matrix of shape {self.shape}, not {_describe(A)}. {_ADVICE}"
            )
        size = len(self.indices)
        if size > MAX_RECHECKED and self._checked() is A.indices:
            same = A.indptr[-1] == size
        else:
            same = are_equal(A.indptr, self.indptr) and are_equal(A.indices, self.indices)
        if not same:
            raise FormError(_OTHER_PATTERN)
        self._checked = weakref.ref(A.indices)
        return check_output(A.data, size, "The data of tensor=", dtype)

    def placed(self, placement: Placement) -> dict[Contribution, Target]:
        """The `targets` for rows that lie elsewhere."""
        if not (
            are_equal(placement.indptr, self.indptr) and are_equal(placement.indices, self.indices)
        ):
            raise FormError(_OTHER_PATTERN)
        check_count(placement.size, "matrix entries")
        shifts = (placement.starts - self.indptr[:-1]).astype(np.int32)
        by_field = np.split(shifts, self._first_rows[1:-1])
        return {
            key: t._replace(start=np.asarray(t.start)[: len(own)] + own)
            for key, t in self.targets.items()
            for own in [by_field[t.group]]
        }


def check_output(array: object, size: int, what: str, dtype: type = float) -> np.ndarray:
    """An array into which native code may write `size` numbers."""
    if not (
        isinstance(array, np.ndarray)
        and array.shape == (size,)
        and array.dtype == dtype
        and array.flags.carray
    ):
        raise FormError(
            f"{what} must be a contiguous, writeable {np.dtype(dtype)} array of shape ({size},), "
            f"not {_describe(array)}. Pass what assemble returned for this form."
        )
    return array


def _describe(thing: Any) -> str:
    details = f" of shape {thing.shape} and type {thing.dtype}" if hasattr(thing, "dtype") else ""
    return f"a {type(thing).__name__}{details}"


def _graph(
    spaces: Sequence[FunctionSpace],
    own: list[Contribution],
    pair: tuple[int, int],
    host: Host | None,
) -> tuple[NodeGraph, list[tuple[np.ndarray, np.ndarray]]]:
    """The graph of one pair of fields, and the row nodes and offsets of each contribution."""
    mesh = spaces[0].mesh()
    test, trial = (space.fields[f].element for space, f in zip(spaces, pair))
    rows = [c.entities.nodes(mesh, test, c.test[0]) for c in own]
    columns = [c.entities.nodes(mesh, trial, c.trial[0]) for c in own]
    shape = num_nodes(mesh, test), num_nodes(mesh, trial)
    diagonal = spaces[0] == spaces[1] and pair[0] == pair[1]
    graph = node_graph(
        _join(rows, test.size), _join(columns, trial.size), shape, diagonal, test.is_global, host
    )
    pieces = np.split(graph.offsets, np.cumsum([len(nodes) for nodes in rows], dtype=int))
    return graph, [
        (row, np.ascontiguousarray(offsets[:, : row.shape[1], : column.shape[1]]))
        for row, column, offsets in zip(rows, columns, pieces)
    ]


def _join(maps: list[np.ndarray], width: int) -> np.ndarray:
    """Triangles among quadrilaterals repeat their last node, which adds nothing to the graph."""
    width = max([width, *(nodes.shape[1] for nodes in maps)])
    maps = [
        np.pad(nodes, [(0, 0), (0, missing)], "edge")
        if (missing := width - nodes.shape[1])
        else nodes
        for nodes in maps
    ]
    return maps[0] if len(maps) == 1 else np.concatenate([np.empty((0, width), np.int32), *maps])


def _row_starts(test: FunctionSpace, graphs: dict, stored: dict) -> tuple[np.ndarray, dict]:
    """The row pointers, and where each pair of fields starts in each of its rows."""
    lengths, before = np.zeros(test.local_dim(), np.int64), {}
    for (f, g), graph in graphs.items():
        rows = lengths[test.offsets[f] : test.offsets[f + 1]]
        before[f, g] = rows.copy()
        rows += np.outer(np.diff(graph.indptr), [len(columns) for columns in stored[f, g]]).ravel()
    check_count(int(lengths.sum()), "matrix entries")
    indptr = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    starts = {
        (f, g): (indptr[test.offsets[f] : test.offsets[f + 1]] + skipped).astype(np.int32)
        for (f, g), skipped in before.items()
    }
    return indptr, starts


def _expand(
    indices: np.ndarray, graph: NodeGraph, starts: np.ndarray, stored: tuple, first: int, block: int
) -> None:
    """Write the column dofs of one pair of fields."""
    if is_native(len(graph.indices) // 5):  # Below that, NumPy is done before the loop is loaded.
        bounds = np.cumsum([0, *map(len, stored)])
        columns = first + np.array([d for components in stored for d in components], np.int64)
        parts = row_parts(graph.indptr, len(graph.indices) * len(columns))
        run(_expand_rows, parts, *graph[:2], starts, len(stored), bounds, columns, block, indices)
        return
    lengths, columns = np.diff(graph.indptr), first + graph.indices * block
    places = np.arange(len(columns))
    for c, components in enumerate(stored):
        width = len(components)
        slots = np.repeat(
            starts[c :: len(stored)] - graph.indptr[:-1].astype(np.int64) * width, lengths
        )
        slots += places * width
        for k, d in enumerate(components):
            indices[k:][slots] = columns + d


def _expand_rows(
    start: int, stop: int, indptr: np.ndarray, nodes: np.ndarray, starts: np.ndarray, size: int,
    bounds: np.ndarray, columns: np.ndarray, block: int, indices: np.ndarray,
) -> None:  # fmt: skip
    """Component c of a row node meets `columns[bounds[c]:bounds[c + 1]]` of each column node."""
    for i in range(start, stop):
        for c in range(size):
            width = bounds[c + 1] - bounds[c]
            for d in range(width):
                slot = starts[i * size + c] + d
                column = columns[bounds[c] + d]
                for k in range(indptr[i], indptr[i + 1]):
                    indices[slot] = nodes[k] * block + column
                    slot += width
