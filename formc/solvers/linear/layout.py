"""The order and the units of the free unknowns, which matrices of one pattern can share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from formc.mesh.arrays import distinct
from formc.solvers.linear.scaling import Scaling
from formc.solvers.linear.unknowns import Field, Unknowns
from formc.solvers.sparse.blocks import Blocks
from formc.solvers.sparse.graphs import breadth_first
from formc.solvers.sparse.parts import Selection
from formc.solvers.sparse.vectors import noise

#: A matrix with up to this many entries is small: it stays in the cache in any order, and SuperLU
#: factorises it as fast as any other method solves it.
SMALL = 100_000


@dataclass(frozen=True)
class Block:
    """A field's free unknowns: where they are in the system, and which of the field's they are."""

    field: Field
    dofs: slice
    kept: np.ndarray
    is_multiplier: bool

    @cached_property
    def node_size(self) -> int:
        """The unknowns of a node, or 1 if a condition takes only some of them."""
        size = self.field.block_size
        is_whole = len(self.kept) % size == 0 and (
            self.kept.reshape(-1, size) - self.kept[::size, None] // size * size == np.arange(size)
        )
        return size if np.all(is_whole) else 1


class Layout(NamedTuple):
    fixed: np.ndarray
    free: np.ndarray
    #: How many steps from neighbour to neighbour lead across the mesh.
    fronts: float
    #: The free unknowns of each field that has some. Global fields come last.
    kept: list[tuple[Field, np.ndarray]]
    selection: Selection
    #: The places in `free` of the equations that hold a fixed unknown, and of the others.
    rim: np.ndarray
    inside: np.ndarray
    noise: np.ndarray


def layout_of(A: csr_array, fields: list[Field], unknowns: Unknowns, renumber: bool) -> Layout:
    """With `renumber`, the unknowns of each field are in breadth-first order."""
    size, fixed = A.shape[0], distinct(unknowns.fixed)
    is_free, place = np.ones(size, bool), np.zeros(size, np.int32)
    is_free[fixed] = False
    found: dict[Field, np.ndarray] = {}
    fronts = size ** (1 / unknowns.dim)
    for field in sorted(fields, key=lambda field: -field.size):
        order, width = np.arange(field.size), field.block_size
        if renumber and A.nnz > SMALL and not field.is_global:
            nodes, count = breadth_first(A, field.start, field.size // width, width)
            if found and count == len(nodes):
                # Its nodes do not meet, as a pressure's do not, so it follows the others.
                starts = A.indptr[field.dofs][::width]
                nodes = np.argsort(place[A.indices.take(starts, mode="clip")], kind="stable")
            fronts = fronts if found else count
            order = (nodes[:, None] * width + np.arange(width)).ravel() if width > 1 else nodes
            if len(fields) > 1:
                place[field.dofs][order] = np.arange(field.size)
        found[field] = order[is_free[field.dofs].take(order)].astype(np.intp, copy=False)
    kept = [(f, found[f]) for f in sorted(fields, key=lambda f: f.is_global) if len(found[f])]
    free = np.concatenate([np.empty(0, np.intp), *(field.start + own for field, own in kept)])
    selection, is_inside = Selection(A.shape, free, free), np.ones(len(free), bool)
    rim = selection.cut_rows(Blocks.of(A))
    is_inside[rim] = False
    inside = np.flatnonzero(is_inside)
    return Layout(fixed, free, fronts, kept, selection, rim, inside, noise(len(free)))


class Units(NamedTuple):
    """A `Scaling`, for the free unknowns."""

    blocks: list[Block]
    rows: np.ndarray
    columns: np.ndarray
    #: These undo the scaling within each field, but not that which gives the fields one unit.
    row_weights: np.ndarray
    column_weights: np.ndarray


def units_of(scaling: Scaling, layout: Layout) -> Units:
    blocks, start = [], 0
    for field, kept in layout.kept:
        is_multiplier = bool(scaling.is_multiplier[field.start])
        blocks.append(Block(field, slice(start, start + len(kept)), kept, is_multiplier))
        start += len(kept)
    rows, columns = scaling.rows.take(layout.free), scaling.columns.take(layout.free)
    row_weights, column_weights = np.empty((2, start))
    for dofs in (block.dofs for block in blocks):
        np.divide(rows[dofs].mean(), rows[dofs], out=row_weights[dofs])
        np.divide(columns[dofs], columns[dofs].mean(), out=column_weights[dofs])
    return Units(blocks, rows, columns, row_weights, column_weights)
