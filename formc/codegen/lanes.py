"""The arithmetic of a kernel as LLVM instructions, with one entity in each SIMD lane."""

import struct
from collections import Counter
from collections.abc import Hashable, Sequence
from math import ceil, prod
from typing import Any

import numpy as np

from formc.codegen.emitter import Emitter, Index
from formc.codegen.ir import Array, Einsum, Input, Loop, Rounding, Stack, Value
from formc.codegen.schedule import filling, flat_index, position

ACCUMULATORS = 12
"""Sums that an einsum keeps in registers: enough to hide latency, few enough for AVX2."""
MAX_INLINED = 2
"""Calls of each function that are inlined. It saves a tenth of their time, but slows compiling."""

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}


class Lanes:
    """Arrays live in the workspace `%work`, and constant tables in `%tables`.

    Both are passed in at run time, so neither the stack nor the compile time grows with them.
    """

    def __init__(self, emit: Emitter, width: int) -> None:
        self.emit, self.width = emit, width
        self.vector, self.mask = f"<{width} x double>", f"<{width} x i1>"
        self.workspace = 0  # in vectors
        self.tables = bytearray()
        self.functions: Counter[str] = Counter()
        self.facets: list[str] = []
        self.constants = ""
        self.registers: dict[Value, str] = {}
        self.gathered: dict[tuple[Array, int], str] = {}
        self._places: dict[Hashable, int] = {}
        self._table_places: dict[bytes, int] = {}
        self._point = ""  # the workspace, advanced by the index of the current point

    def place(self, thing: Any, size: int | None = None) -> int:
        """Where an array starts in the workspace, counted in vectors."""
        if thing not in self._places:
            self._places[thing] = self.workspace
            self.workspace += thing.size if size is None else size
        return self._places[thing]

    def table(self, array: np.ndarray) -> str:
        """A pointer to a constant array."""
        data = array.tobytes()
        if data not in self._table_places:
            self._table_places[data] = len(self.tables)
            self.tables += data + bytes(-len(data) % 8)
        return self.emit.address("i8", "%tables", self._table_places[data])

    def pick(self, pointer: str, places: np.ndarray, n: Index) -> str:
        """The double at `places[n]`, through a table if n is not known now."""
        if isinstance(n, int):
            return self.emit.load("double", pointer, int(places[n]))
        place = self.emit.load_index("i32", self.table(places.astype(np.int32)), n)
        return self.emit.load("double", pointer, place)

    def splat(self, number: float) -> str:
        bits = struct.unpack("<Q", struct.pack("<d", number))[0]
        return f"splat (double 0x{bits:016X})"

    def broadcast(self, scalar: str) -> str:
        emit, vector = self.emit, self.vector
        first = emit(f"insertelement {vector} poison, double {scalar}, i32 0")
        lanes = f"<{self.width} x i32> zeroinitializer"
        return emit(f"shufflevector {vector} {first}, {vector} poison, {lanes}")

    def operand(self, value: Value) -> str:
        if value.op == "number":
            return self.splat(float(value.data))
        if value.op != "entry":
            return self.registers[value]
        array, flat = value.operands[0], position(value)
        if isinstance(array, Input) and array.uniform:
            return self.broadcast(self.emit.load("double", self.constants, flat))
        if (array, flat) in self.gathered:
            return self.gathered[array, flat]
        base = self._point if value.points else "%work"
        return self.emit.load(self.vector, base, self.place(array) + flat)

    def step(self, step: Value | Stack | Einsum | Loop) -> None:
        if isinstance(step, Value):
            self.registers[step] = self._instruction(step)
        elif isinstance(step, Stack):
            self._fill(step)
        elif isinstance(step, Einsum):
            self._einsum(step)
        else:
            self.emit.repeat(step.points.count, lambda q: self._at_point(step, q))

    def _at_point(self, loop: Loop, q: Index) -> None:
        self._point = self.emit.address(self.vector, "%work", q)
        for value in loop.values:
            self.step(value)
        for stack in loop.stacks:
            self.step(stack)

    def _instruction(self, value: Value) -> str:
        emit, vector, mask, op = self.emit, self.vector, self.mask, value.op
        operands = [self.operand(operand) for operand in value.operands]
        a, b = operands[0], operands[-1]
        if op in _ARITHMETIC:
            fusable = " contract" * (value.rounding is Rounding.FREE)
            return emit(f"{_ARITHMETIC[op]}{fusable} {vector} {a}, {b}")
        if op in _COMPARISONS:
            return emit(f"fcmp {_COMPARISONS[op]} {vector} {a}, {b}")
        match op:
            case "neg":
                return emit(f"fneg contract {vector} {a}")
            case "reciprocal":
                return emit(f"fdiv {vector} {self.splat(1.0)}, {a}")
            case "and" | "or":
                return emit(f"{op} {mask} {a}, {b}")
            case "not":
                return emit(f"xor {mask} {a}, splat (i1 true)")
            case "select":
                return emit(f"select {mask} {a}, {vector} {operands[1]}, {vector} {b}")
        if value.rounding is Rounding.LIBRARY and op not in INTRINSICS:
            op = f"libm.{op}"
        self.functions[op] += 1
        inline = " alwaysinline" * (op not in INTRINSICS and self.functions[op] <= MAX_INLINED)
        arguments = ", ".join(f"{vector} {operand}" for operand in operands)
        return emit(f"call {vector} {self.callee(op)}({arguments}){inline}")

    def callee(self, op: str) -> str:
        intrinsic = INTRINSICS.get(op)
        return f"@llvm.{intrinsic}.v{self.width}f64" if intrinsic else f"@formc.{op}"

    def _fill(self, stack: Stack) -> None:
        emit, vector, start = self.emit, self.vector, self.place(stack)
        copies, singles = filling(stack)
        for source, targets, sources in copies:
            pairs = np.column_stack([np.add(targets, start), np.add(sources, self.place(source))])
            places = self.table(pairs.astype(np.int32))

            def copy(n: Index) -> None:
                target, origin = (
                    emit.load_index("i32", places, emit.affine((n, 2), offset=k)) for k in (0, 1)
                )
                emit.store(vector, emit.load(vector, "%work", origin), "%work", target)

            emit.repeat(len(targets), copy)
        base = self._point if stack.points else "%work"
        for index, value in singles:
            emit.store(vector, self.operand(value), base, start + flat_index(stack, index))

    def _einsum(self, einsum: Einsum) -> None:
        """Loops over the operand's free letters, then over blocks of rows held in registers."""
        emit, vector, extents = self.emit, self.vector, einsum.extents
        in_table, in_operand, in_result = einsum.letters
        summed = [letter for letter in in_operand if letter not in in_result]
        rows = [letter for letter in in_result if letter not in in_operand]
        outer = [letter for letter in in_result if letter in in_operand]
        layout = [letter for letter in (*outer, *summed, *rows) if letter in in_table]
        num_rows, num_terms = (
            prod(extents[letter] for letter in group) for group in (rows, summed)
        )
        blocks = ceil(num_rows / ACCUMULATORS)
        height = ceil(num_rows / blocks)

        def strides(letters: Sequence[str]) -> dict[str, int]:
            return {a: prod(extents[b] for b in letters[i + 1 :]) for i, a in enumerate(letters)}

        of_table, of_operand, of_result = strides(layout), strides(in_operand), strides(in_result)
        row_stride = of_result[rows[-1]] if rows else 0
        table = self.table(np.einsum(f"...{in_table}->...{''.join(layout)}", einsum.table.floats()))
        if einsum.table.side is not None:
            facet = emit.affine((self.facets[einsum.table.side], prod(einsum.table.shape)))
            table = emit.address("double", table, facet)

        def block(number: Index, free: dict[str, Index]) -> None:
            # The last block overlaps the one before it, which saves code for a remainder.
            row = emit.minimum(emit.affine((number, height)), num_rows - height)

            def start(array: Array, stride: dict[str, int], *more: tuple[Index, int]) -> str:
                terms = [(index, stride[letter]) for letter, index in free.items()]
                return emit.address(
                    vector, "%work", emit.affine(*terms, *more, offset=self.place(array))
                )

            terms = [(index, of_table.get(letter, 0)) for letter, index in free.items()]
            weights = emit.address("double", table, emit.affine((row, 1), *terms))
            operand = start(einsum.operands[0], of_operand)
            sums = [self.splat(-0.0)] * height
            for initial in einsum.operands[1:]:
                first = start(initial, of_result, (row, row_stride))
                sums = [emit.load(vector, first, r * row_stride) for r in range(height)]

            def term(k: Index, *sums: str) -> list[str]:
                x = emit.load(vector, operand, emit.affine((k, of_operand[summed[-1]])))
                column = emit.address("double", weights, emit.affine((k, num_rows)))
                results = []
                for r, total in enumerate(sums):
                    weight = self.broadcast(emit.load("double", column, r))
                    product = emit(f"fmul contract {vector} {weight}, {x}")
                    results.append(emit(f"fadd contract {vector} {total}, {product}"))
                return results

            totals = emit.repeat(num_terms, term, sums, vector, unroll=num_terms * height <= 36)
            result = start(einsum, of_result, (row, row_stride))
            for r, total in enumerate(totals):
                emit.store(vector, total, result, r * row_stride)

        def nest(free: dict[str, Index]) -> None:
            if len(free) == len(outer):
                emit.repeat(blocks, lambda number: block(number, free))
            else:
                letter = outer[len(free)]
                emit.repeat(extents[letter], lambda index: nest({**free, letter: index}))

        nest({})


INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "min": "minimum", "max": "maximum"}
