"""Print a kernel as one LLVM function that gathers, computes and scatters batches of entities.

    i64 kernel(ptr arguments, ptr batches, i64 num_batches, i64 thread, ptr work, ptr tables)

`batches` holds (first entity, count) pairs of i32; a batch has one entity per lane, all with the
same local facets. `arguments` holds 64-bit words in the order of `argument_names`. A thread adds
only into the rows whose nodes it owns. The result is the first entity of the first batch in which
a result is not finite, or -1. If `horizon` is positive, the kernel prefetches for later batches,
but for none that starts after that entity.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from formc.codegen import vector_math
from formc.codegen.emitter import Emitter, Index
from formc.codegen.ir import Einsum, Input, Kernel, Stack, Value
from formc.codegen.lanes import INTRINSICS, Lanes
from formc.codegen.print_scatter import BlockPrinter
from formc.codegen.scatter import Scatter, Target
from formc.codegen.schedule import position, reachable

#: Longer gathers and stores become loops, so that compile time does not grow with the element.
MAX_UNROLLED_GATHER = 30
LOOKAHEAD = 24
"""Entities between a prefetch and its use: one trip to main memory for the lightest kernel."""


@dataclass(frozen=True)
class Module:
    """LLVM text, the tables that it reads, and the bytes of workspace that a thread needs."""

    text: str
    tables: bytes
    workspace: int


def argument_names(num_inputs: int, scatter: Scatter) -> list[Hashable]:
    """What the words of `arguments` hold. Those that may change from call to call come first."""
    inputs, blocks = range(num_inputs), range(len(scatter.blocks))
    return [
        "out",
        *(("values", k) for k in inputs),
        "facets",
        "horizon",
        *(("map", k) for k in inputs),
        *((name, b) for b in blocks for name in (*Target._fields[2:], "owners")),
    ]


def llvm_module(kernel: Kernel, scatter: Scatter, width: int) -> Module:
    return _Printer(kernel, scatter, width).module()


class _Printer:
    def __init__(self, kernel: Kernel, scatter: Scatter, width: int) -> None:
        self.kernel, self.scatter, self.width = kernel, scatter, width
        self.emit = Emitter()
        self.lanes = Lanes(self.emit, width)
        names = argument_names(len(kernel.inputs), scatter)
        self.words = {name: k for k, name in enumerate(names)}
        needed = set(reachable(kernel.output))
        self.inputs = [(k, array) for k, array in enumerate(kernel.inputs) if array in needed]

    def module(self) -> Module:
        emit, lanes = self.emit, self.lanes
        (bad,) = emit.repeat("%num_batches", self.batch, ["-1"], "i64")
        emit.do(f"ret i64 {bad}")
        vector = lanes.vector
        lines = [
            "define i64 @kernel(ptr noalias %arguments, ptr noalias %batches, i64 %num_batches, "
            "i64 %thread, ptr noalias align 64 %work, ptr noalias %tables) #0 {",
            *emit.lines,
            "}",
            "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)",
        ]
        for op in sorted(lanes.functions.keys() & INTRINSICS):
            operands = ", ".join([vector] * (2 if op in ("min", "max") else 1))
            lines.append(f"declare {vector} {lanes.callee(op)}({operands})")
        text = "\n".join(lines) + "\n"
        if called := lanes.functions.keys() - INTRINSICS:
            library = vector_math.definitions(sorted(called), self.width).splitlines()
            text += "\n".join(
                line for line in library if not (line.startswith("declare") and line in lines)
            )
        return Module(text, bytes(lanes.tables), 8 * self.width * lanes.workspace)

    def word(self, name: Hashable, kind: str = "ptr") -> str:
        emit = self.emit
        return emit(f"load {kind}, ptr {emit.address('i64', '%arguments', self.words[name])}")

    def batch(self, number: Index, bad: str) -> list[str]:
        emit, lanes, kernel = self.emit, self.lanes, self.kernel
        pair = emit.address("i64", "%batches", number)
        first, count = (emit.load_index("i32", pair, k) for k in (0, 1))
        for side in range(kernel.sides):
            index = emit.affine((first, kernel.sides), offset=side)
            lanes.facets.append(emit.load_index("i32", self.word("facets"), index))
        # Idle lanes repeat the last entity, so they read nothing out of bounds.
        last = emit.affine((first, 1), (count, 1), offset=-1)
        others = [emit.affine((first, 1), offset=lane) for lane in range(1, self.width)]
        entities = [first, *(emit.minimum(entity, last) for entity in others)]
        self.prefetch(first)
        for k, array in self.inputs:
            if array.uniform:
                lanes.constants = self.word(("values", k))
            else:
                self.gather(k, array, entities)
        for _, step in kernel.steps:
            lanes.step(step)
        places, finite = self.spill(), self.all_finite()
        self.scatter_batch(first, count, places)
        earlier = emit(f"icmp sge i64 {bad}, 0")
        return [emit(f"select i1 {emit(f'or i1 {finite}, {earlier}')}, i64 {bad}, i64 {first}")]

    def block(self, b: int) -> BlockPrinter:
        def word(name: str, kind: str = "ptr") -> str:
            return self.word((name, b), kind)

        blocks = self.scatter.blocks
        return BlockPrinter(self.lanes, self.kernel, blocks[b], word, len(blocks))

    def prefetch(self, first: Index) -> None:
        """Ask for the values and rows of a later batch, and for the row starts of one after it."""
        emit, horizon = self.emit, self.word("horizon", "i64")

        def fetch(table: str, n: int, ahead: int, place: Callable, lines: int = 1) -> None:
            entity = emit.minimum(emit.affine((first, 1), offset=ahead), horizon)
            nodes = emit.address(f"[{n} x i32]", table, entity)

            def node(k: Index) -> None:
                start = place(emit.load_index("i32", nodes, k))
                for line in range(lines):
                    pointer = emit(f"getelementptr i8, ptr {start}, i64 {64 * line}")
                    emit.do(f"call void @llvm.prefetch.p0(ptr {pointer}, i32 0, i32 3, i32 1)")

            emit.repeat(n * self.width, node)

        with emit.when(emit(f"icmp sgt i64 {horizon}, 0")):
            for k, array in self.inputs:
                if not array.uniform:
                    (n, size), values = array.shape, self.word(("values", k))
                    value = partial(emit.address, f"[{size} x double]", values)
                    fetch(self.word(("map", k)), n, LOOKAHEAD, value)
            by_rows = {block.parts[0]: b for b, block in enumerate(self.scatter.blocks)}
            for block in map(self.block, by_rows.values()):
                (n, size), row = block.rows, partial(block.row_start, self.word("out"))
                if block.is_matrix:
                    start = partial(emit.address, f"[{size} x i32]", block.start)
                    fetch(block.nodes, n, 2 * LOOKAHEAD, start)
                fetch(block.nodes, n, LOOKAHEAD, row, lines=1 + block.is_matrix)

    def gather(self, k: int, array: Input, entities: list[Index]) -> None:
        emit, lanes = self.emit, self.lanes
        nodes, block = array.shape
        values, node_map = self.word(("values", k)), self.word(("map", k))
        rows = [emit.address(f"[{nodes} x i32]", node_map, entity) for entity in entities]

        def node(i: Index) -> None:
            indices = [emit.load_index("i32", row, i) for row in rows]
            starts = [emit.address(f"[{block} x double]", values, index) for index in indices]
            for c in range(block):
                vector = "poison"
                for lane, start in enumerate(starts):
                    scalar = emit.load("double", start, c)
                    vector = emit(
                        f"insertelement {lanes.vector} {vector}, double {scalar}, i32 {lane}"
                    )
                if isinstance(i, int):
                    lanes.gathered[array, i * block + c] = vector
                else:
                    place = emit.affine((i, block), offset=lanes.place(array) + c)
                    emit.store(lanes.vector, vector, "%work", place)

        emit.repeat(nodes, node, unroll=array.size <= MAX_UNROLLED_GATHER // 2)

    def spill(self) -> np.ndarray:
        """Put the results in the workspace, and return their places there, counted in doubles."""
        lanes, values = self.lanes, self.kernel.output.values
        places: dict[Value, int] = {}
        for value in dict.fromkeys(values.flat):
            if value.op == "entry" and not isinstance(value.operands[0], Input):
                places[value] = lanes.place(value.operands[0]) + position(value)
            else:
                places[value] = lanes.place(value, 1)
                self.emit.store(lanes.vector, lanes.operand(value), "%work", places[value])
        return self.width * np.array([places[value] for value in values.flat]).reshape(values.shape)

    def all_finite(self) -> str:
        emit, lanes, vector = self.emit, self.lanes, self.lanes.vector
        sums = [lanes.operand(value) for value in _witnesses(self.kernel.output)]
        while len(sums) > 1:
            pairs = zip(sums[::2], sums[1::2])
            sums = [emit(f"fadd {vector} {a}, {b}") for a, b in pairs] + sums[len(sums) & ~1 :]
        zero = emit(f"fsub {vector} {sums[0]}, {sums[0]}")
        failed = emit(f"fcmp uno {vector} {zero}, {zero}")
        return emit(
            f"icmp eq i{self.width} {emit(f'bitcast {lanes.mask} {failed} to i{self.width}')}, 0"
        )

    def scatter_batch(self, first: Index, count: Index, places: np.ndarray) -> None:
        emit, out = self.emit, self.word("out")
        blocks = [self.block(b) for b in range(len(self.scatter.blocks))]

        def lane(number: Index) -> None:
            entity = emit.affine((first, 1), (number, 1))
            results = emit.address("double", "%work", number)
            for block in blocks:
                block.add(out, entity, results, places)
            if not blocks:
                row = emit.address(f"[{places.size} x double]", out, entity)

                def store(n: Index) -> None:
                    emit.store("double", self.lanes.pick(results, places.ravel(), n), row, n)

                emit.repeat(places.size, store, unroll=places.size <= MAX_UNROLLED_GATHER)

        emit.repeat(count, lane)


def _witnesses(stack: Stack) -> list[Value]:
    """A few values that are all finite only if the whole stack is.

    A NaN or an infinity in the operand of an einsum spreads along the result's first axis.
    """
    found: dict[Hashable, Value] = {}
    for value in stack.values.flat:
        array = value.operands[0] if value.op == "entry" else None
        if not isinstance(array, Einsum):
            found[value] = value
        elif (array, value.data[1:]) not in found:
            found[array, value.data[1:]] = value
    einsums = dict.fromkeys(key[0] for key in found if isinstance(key, tuple))
    initial = [value for einsum in einsums for a in einsum.operands[1:] for value in _witnesses(a)]
    return [*found.values(), *initial]
