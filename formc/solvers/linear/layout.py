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
from formc.solvers.sparse.vectors import gathered, noise, norm

#: A matrix with up to this many entries is small: it stays in the cache in any order.
SMALL = 100_000
#: Up to this many, a new factorisation costs less than the few iterations that would spare it.
TINY = 15_000


@dataclass(frozen=True)
class Block:
    """A field's free unknowns: where they are in the system, and which of the field's they are."""

    field: Field
    dofs: slice
    kept: np.ndarray
    is_multiplier: bool
    #: A constant, in scaled unknowns.
    ones: np.ndarray

    @cached_property
    def modes(self) -> np.ndarray:
        """Rows of unit length: the field's constants and rigid motions, in scaled unknowns."""
        if self.field.is_global:  # There are so few that every combination can be tried.
            return np.eye(len(self.kept))
        if self.field.modes is None:
            return np.empty((0, len(self.kept)))
        found = [gathered(mode, self.kept, self.ones) for mode in self.field.modes().T]
        return np.array([mode / (norm(mode) or 1.0) for mode in found])

    @cached_property
    def components(self) -> list[np.ndarray]:
        """The system's unknowns for each of the field's components that has some."""
        size = self.field.block_size
        found = (self.dofs.start + np.flatnonzero(self.kept % size == c) for c in range(size))
        return [own for own in found if len(own)]

    @cached_property
    def node_size(self) -> int:
        """The unknowns of a node, or 1 if a condition takes only some of them."""
        size = self.field.block_size
        is_whole = len(self.kept) % size == 0 and (
            self.kept.reshape(-1, size) - self.kept[::size, None] // size * size == np.arange(size)
        )
        return size if np.all(is_whole) else 1


class Layout(NamedTuple):
    """What follows from a pattern and its conditions."""

    fixed: np.ndarray
    free: np.ndarray
    #: How many steps from neighbour to neighbour lead across the mesh.
    fronts: float
    #: The free unknowns of each field that has some. Global fields come last.
    kept: list[tuple[Field, np.ndarray]]
    selection: Selection
    #: The entries in free rows and fixed columns, as their slots in the matrix, and the places of
    #: those rows in `free`.
    cut: Blocks
    cut_rows: np.ndarray
    #: In order, the places of the equations that hold a fixed unknown, and of the others.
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
    selection, on_rim = Selection(A.shape, free, free), np.zeros(len(free), bool)
    rows, cut = selection.cut(Blocks.of(A))
    on_rim[rows] = True
    rim, inside = np.flatnonzero(on_rim), np.flatnonzero(~on_rim)
    return Layout(fixed, free, fronts, kept, selection, cut, rows, rim, inside, noise(len(free)))


class Units(NamedTuple):
    """A `Scaling`, for the free unknowns."""

    blocks: list[Block]
    rows: np.ndarray
    columns: np.ndarray
    #: These undo the scaling within each field, but not that which gives the fields one unit.
    row_weights: np.ndarray
    column_weights: np.ndarray
    #: These undo all of it.
    row_units: np.ndarray
    column_units: np.ndarray


def units_of(scaling: Scaling, layout: Layout) -> Units:
    rows, columns = scaling.rows.take(layout.free), scaling.columns.take(layout.free)
    row_units, ones = 1 / rows, 1 / columns
    row_weights, column_weights = np.empty((2, len(rows)))
    blocks, start = [], 0
    for field, kept in layout.kept:
        dofs, start = slice(start, start + len(kept)), start + len(kept)
        blocks.append(
            Block(field, dofs, kept, bool(scaling.is_multiplier[field.start]), ones[dofs])
        )
        np.multiply(row_units[dofs], rows[dofs].mean(), out=row_weights[dofs])
        np.multiply(columns[dofs], 1 / columns[dofs].mean(), out=column_weights[dofs])
    return Units(blocks, rows, columns, row_weights, column_weights, row_units, ones)
