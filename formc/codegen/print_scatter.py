"""LLVM instructions that add one block of an element tensor into a global vector or matrix."""

from collections.abc import Callable

import numpy as np

from formc.codegen.emitter import Index
from formc.codegen.ir import Kernel, Part
from formc.codegen.lanes import Lanes
from formc.codegen.scatter import Block

MAX_UNROLLED_SCATTER = 200
"""Enough for both parts of a complex P2 matrix on tetrahedra, which it speeds up by a fifth."""


class BlockPrinter:
    """`word(name, kind)` loads an argument: an array of the block's Target, or its `owners`.

    A vector is treated as a matrix with one column. `share` is the number of blocks among which
    the budget for unrolling is divided.
    """

    def __init__(
        self, lanes: Lanes, kernel: Kernel, block: Block, word: Callable[..., str], share: int
    ) -> None:
        self.lanes, self.emit, self.block, self.share = lanes, lanes.emit, block, share
        parts = [axis[k] for axis, k in zip(kernel.axes, block.parts)]
        self.is_matrix, self.window = len(parts) == 2, kernel.window(*block.parts)
        self.rows, self.columns = (*parts, Part(1, 1))[:2]
        values = kernel.output.values[self.window].flat
        nonzero = [value.op != "number" or value.data != 0 for value in values]
        self.nonzero = np.reshape(nonzero, (*self.rows, *self.columns))
        self.components = np.argwhere(self.nonzero.any((0, 2))).tolist()
        self.nodes, self.owners, self.offsets = map(word, ("nodes", "owners", "offsets"))
        names = zip(("row_signs", "column_signs"), block.signed)
        self.signs = [word(name) if is_signed else None for name, is_signed in names]
        self.start = word("start", "ptr" if self.is_matrix else "i64")

    def row_start(self, out: str, node: Index, component: int = 0) -> str:
        """A pointer to where the block starts in a row of the output."""
        emit = self.emit
        dof = emit.affine((node, self.rows.block), offset=component)
        if self.is_matrix:
            return emit.address("double", out, emit.load_index("i32", self.start, dof))
        return emit.address("double", out, emit.affine((dof, 1), (self.start, 1)))

    def add(self, out: str, entity: Index, results: str, places: np.ndarray) -> None:
        """Add into the rows that this thread owns. An entry is `results[places[index]]`."""
        emit, (n, m) = self.emit, self.nonzero.shape[::2]
        kind, places = "i32" if self.block.wide else "i16", places[self.window].ravel()
        row_nodes = emit.address(f"[{n} x i32]", self.nodes, entity)
        all_offsets = emit.address(f"[{n * m} x {kind}]", self.offsets, entity)

        def row(i: Index) -> None:
            node = emit.load_index("i32", row_nodes, i)
            owner = emit.load_index("i8", self.owners, node)
            with emit.when(emit(f"icmp eq i64 {owner}, %thread")):
                used = dict.fromkeys(c for c, _ in self.components)
                starts = {c: self.row_start(out, node, c) for c in used}
                offsets = emit.address(f"[{m} x {kind}]", all_offsets, i)

                row_sign = self._sign(0, entity, n, i)

                def column(j: Index) -> None:
                    signs = [*row_sign, *self._sign(1, entity, m, j)]
                    offset = emit.load_index(kind, offsets, j) if self.is_matrix else 0
                    for c, d in self.components:
                        if isinstance(i, str) or isinstance(j, str) or self.nonzero[i, c, j, d]:
                            value = self.lanes.pick(results, places, self._flat(i, c, j, d))
                            for sign in signs:
                                value = emit(f"fmul double {value}, {sign}")
                            self._accumulate(starts[c], offset, c, d, value)

                emit.repeat(m, column, unroll=m * len(self.components) <= MAX_UNROLLED_SCATTER)

        if self.components:
            emit.repeat(n, row, unroll=self.nonzero.sum() * self.share <= MAX_UNROLLED_SCATTER)

    def _sign(self, axis: int, entity: Index, nodes: int, i: Index) -> list[str]:
        """The sign of a row or a column, if they have signs."""
        emit, table = self.emit, self.signs[axis]
        if table is None:
            return []
        byte = emit.load("i8", emit.address(f"[{nodes} x i8]", table, entity), i)
        return [emit(f"sitofp i8 {byte} to double")]

    def _flat(self, i: Index, c: int, j: Index, d: int) -> Index:
        width = self.columns.nodes * self.columns.block
        strides = (i, self.rows.block * width), (j, self.columns.block)
        return self.emit.affine(*strides, offset=c * width + d)

    def _accumulate(self, row: str, offset: Index, c: int, d: int, value: str) -> None:
        emit, stored = self.emit, self.block.coupling[c] if self.is_matrix else (0,)
        slot = emit.affine((offset, len(stored)), offset=stored.index(d))
        target = emit.address("double", row, slot)
        emit.store("double", emit(f"fadd double {emit.load('double', target)}, {value}"), target)
