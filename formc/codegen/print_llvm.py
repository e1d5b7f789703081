"""Print a kernel as one LLVM function that gathers, computes and scatters batches of entities.

    i64 kernel(ptr arguments, ptr batches, i64 num_batches, i64 thread, ptr work, ptr tables)

`batches` holds (first entity, count) pairs of i32; a batch has one entity per lane, all with the
same local facets. `arguments` holds 64-bit words in the order of `argument_names`. A thread adds
only into the rows whose nodes it owns. The result is the first entity of the first batch in which
a result is not finite, or -1.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from formc.codegen import vector_math
from formc.codegen.emitter import Emitter, Index
from formc.codegen.ir import Einsum, Input, Kernel, Stack, Value
from formc.codegen.lanes import INTRINSICS, Lanes
from formc.codegen.scatter import Block, Scatter
from formc.codegen.schedule import position, reachable

MAX_UNROLLED_GATHER = 30
MAX_UNROLLED_SCATTER = 150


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
        *(("map", k) for k in inputs),
        *((name, b) for b in blocks for name in ("nodes", "owners", "start", "offsets")),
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

    def module(self) -> Module:
        emit, lanes = self.emit, self.lanes
        (bad,) = emit.repeat("%num_batches", self.batch, ["-1"], "i64")
        emit.do(f"ret i64 {bad}")
        vector = lanes.vector
        lines = [
            "define i64 @kernel(ptr noalias %arguments, ptr noalias %batches, i64 %num_batches, "
            "i64 %thread, ptr noalias align 64 %work, ptr noalias %tables) nounwind "
            '"probe-stack"="inline-asm" {',
            *emit.lines,
            "}",
        ]
        for op in sorted(lanes.functions & INTRINSICS.keys()):
            operands = ", ".join([vector] * (2 if op in ("min", "max") else 1))
            lines.append(f"declare {vector} {lanes.callee(op)}({operands})")
        text = "\n".join(lines) + "\n"
        if called := lanes.functions - INTRINSICS.keys():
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
        needed = set(reachable(kernel.output))
        for k, array in enumerate(kernel.inputs):
            if array in needed and array.uniform:
                lanes.constants = self.word(("values", k))
            elif array in needed:
                self.gather(k, array, entities)
        for _, step in kernel.steps:
            lanes.step(step)
        places, finite = self.spill(), self.all_finite()
        self.scatter_batch(first, count, places)
        earlier = emit(f"icmp sge i64 {bad}, 0")
        return [emit(f"select i1 {emit(f'or i1 {finite}, {earlier}')}, i64 {bad}, i64 {first}")]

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
        emit = self.emit
        out = self.word("out")
        blocks = [self.block(b, block, places, out) for b, block in enumerate(self.scatter.blocks)]

        def lane(number: Index) -> None:
            entity = emit.affine((first, 1), (number, 1))
            results = emit.address("double", "%work", number)
            for add in blocks:
                add(entity, results)
            if not blocks:
                row = emit.address(f"[{places.size} x double]", out, entity)

                def store(n: Index) -> None:
                    emit.store("double", self.result(results, places.ravel(), n), row, n)

                emit.repeat(places.size, store, unroll=places.size <= MAX_UNROLLED_GATHER)

        emit.repeat(count, lane)

    def result(self, results: str, places: np.ndarray, n: Index) -> str:
        """The result at `places[n]`, through a table if n is not known now."""
        if isinstance(n, int):
            return self.emit.load("double", results, int(places[n]))
        place = self.emit.load_index("i32", self.lanes.table(places.astype(np.int32)), n)
        return self.emit.load("double", results, place)

    def block(self, b: int, block: Block, places: np.ndarray, out: str):  # type: ignore[no-untyped-def]
        """Return a function that adds one entity's block into the output."""
        emit, kernel = self.emit, self.kernel
        parts = [axis[k] for axis, k in zip(kernel.axes, block.parts)]
        window = kernel.window(*block.parts)
        (n, row_block), (m, column_block) = (*parts, (1, 1))[:2]
        shape = (n, row_block, m, column_block)
        places = places[window].reshape(shape)
        values = kernel.output.values[window].reshape(shape)
        nonzero = np.array([v.op != "number" or v.data != 0 for v in values.flat]).reshape(shape)
        pairs = np.argwhere(nonzero.any((0, 2))).tolist()
        is_matrix = len(parts) == 2
        nodes, owners = self.word(("nodes", b)), self.word(("owners", b))
        start = self.word(("start", b), "ptr" if is_matrix else "i64")
        offsets, kind = self.word(("offsets", b)), "i32" if block.wide else "i16"
        work = nonzero.sum() * len(self.scatter.blocks)

        def add(entity: Index, results: str) -> None:
            row_nodes = emit.address(f"[{n} x i32]", nodes, entity)
            all_offsets = emit.address(f"[{n * m} x {kind}]", offsets, entity)

            def row(i: Index) -> None:
                node = emit.load_index("i32", row_nodes, i)
                owner = emit.load_index("i8", owners, node)
                with emit.when(emit(f"icmp eq i64 {owner}, %thread")):
                    bases = {}
                    for c in dict.fromkeys(c for c, _ in pairs):
                        dof = emit.affine((node, row_block), offset=c)
                        first = (
                            emit.load_index("i32", start, dof)
                            if is_matrix
                            else emit.affine((dof, 1), (start, 1))
                        )
                        bases[c] = emit.address("double", out, first)
                    row_offsets = emit.address(f"[{m} x {kind}]", all_offsets, i)

                    def column(j: Index) -> None:
                        offset = emit.load_index(kind, row_offsets, j) if is_matrix else 0
                        for c, d in pairs:
                            if (
                                isinstance(i, int)
                                and isinstance(j, int)
                                and not nonzero[i, c, j, d]
                            ):
                                continue
                            stored = block.coupling[c] if is_matrix else (0,)
                            slot = emit.affine((offset, len(stored)), offset=stored.index(d))
                            index = emit.affine(
                                (i, row_block * m * column_block),
                                (j, column_block),
                                offset=c * m * column_block + d,
                            )
                            value = self.result(results, places.ravel(), index)
                            target = emit.address("double", bases[c], slot)
                            total = emit(f"fadd double {emit.load('double', target)}, {value}")
                            emit.store("double", total, target)

                    emit.repeat(m, column, unroll=m * len(pairs) <= MAX_UNROLLED_SCATTER)

            if pairs:
                emit.repeat(n, row, unroll=work <= MAX_UNROLLED_SCATTER)

        return add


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
