"""Print kernels as stand-alone C99."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from fractions import Fraction

from formc.bessel import BESSEL
from formc.codegen.ir import Array, Einsum, Loop, Stack, Table, Value
from formc.codegen.print_text import (
    Routine,
    TextPrinter,
    nested,
    printable,
    reads_well,
    table_texts,
    whole_source,
)
from formc.codegen.schedule import filling, flat_index, position, reachable
from formc.errors import FormError


def c_file(doc: str, routines: Sequence[Routine]) -> str:
    """A translation unit with one function for each routine."""
    printed = [CPrinter(routine).source() for routine in routines]
    return "\n\n".join([block_comment(doc), "#include <math.h>", *printed]) + "\n"


def block_comment(text: str) -> str:
    safe = printable(text)
    # These could end the comment, open another, make a trigraph, or join two lines.
    safe = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", safe)
    lines = [re.sub(r"\\$", r"\\.", f" * {line}".rstrip()) for line in safe.split("\n")]
    return "\n".join(["/*", *lines, " */"])


class CPrinter(TextPrinter):
    """Arrays are flat and row-major."""

    reserved = (*"abijknqr", "sum")
    calls = {
        "*": "NAME",
        "select": "({} ? {} : {})",
        "and": "({} && {})",
        "or": "({} || {})",
        "not": "(!({}))",
        "ln": "log",
        "abs": "fabs",
        "min": "(isunordered({0}, {1}) ? NAN : fmin({0}, {1}))",
        "max": "(isunordered({0}, {1}) ? NAN : fmax({0}, {1}))",
    }

    def source(self) -> str:
        kernel = self.kernel
        nodes = reachable(kernel.output)
        if missing := sorted({n.op for n in nodes if isinstance(n, Value)} & BESSEL.keys()):
            raise FormError(f'Standard C has no {missing[0]}. Use source("numpy").')
        parameters = [f"const double *restrict {self.name(array)}" for array in kernel.inputs]
        unused = [self.name(array) for array in kernel.inputs if array not in nodes]
        if kernel.sides:
            parameters.append("const int *restrict facet")
            if not any(isinstance(n, Einsum) and n.table.side is not None for n in nodes):
                unused.append("facet")
        lines = [*(f"(void){name};" for name in unused), *self.body()]
        body = textwrap.indent("\n".join(lines).strip("\n"), "    ")
        signature = ",\n    ".join(["double *restrict A", *parameters])
        function = f"void {self.function}(\n    {signature})\n{{\n{body}\n}}"
        return "\n\n".join([*self.definitions, f"{block_comment(self.routine.doc)}\n{function}"])

    def number(self, number: Fraction) -> str:
        if not reads_well(number):
            return repr(float(number))
        return f"{number.numerator}.0" + (
            f"/{number.denominator}" if number.denominator > 1 else ""
        )

    def entry(self, value: Value) -> str:
        return self._at(value.operands[0], position(value), value.points is not None)

    def assign(self, name: str, text: str) -> str:
        return f"const double {name} = {text};"

    def comment(self, text: str) -> str:
        return f"/* {text} */"

    def define_table(self, name: str, table: Table) -> str:
        extents = "".join(f"[{extent}]" for extent in table.entries.shape)
        entries = nested(table_texts(table, self.number), "{}")
        return f"/* {table.label} */\nstatic const double {name}{extents} = {entries};"

    def stack(self, stack: Stack) -> Iterator[str]:
        name = self.name(stack)
        if copied := whole_source(stack):
            source, column = copied
            place = "n" if source.size == stack.size else f"{source.shape[1]} * n + {column}"
            yield from [self._declare(stack)] * (stack is not self.kernel.output)
            yield f"for (int n = 0; n < {stack.size}; n++)"
            yield f"    {name}[n] = {self.name(source)}[{place}];"
            return
        copies, singles = filling(stack)
        if stack is self.kernel.output:
            nonzero = [(index, v) for index, v in singles if v.op != "number" or v.data]
            if len(nonzero) < len(singles):
                singles = nonzero
                yield f"for (int n = 0; n < {stack.size}; n++) A[n] = 0;"
        elif not stack.points:
            yield self._declare(stack)
        for number, copy in enumerate(copies):
            places = self.name((stack, number), f"{self.function.upper()}_PLACES")
            pairs = nested([[*map(str, copy.targets)], [*map(str, copy.sources)]], "{}")
            self.definitions.append(
                f"/* Positions in {name}, and those in {self.name(copy.source)} that fill them */\n"
                f"static const int {places}[2][{len(copy.targets)}] = {pairs};"
            )
            yield f"for (int n = 0; n < {len(copy.targets)}; n++)"
            yield f"    {name}[{places}[0][n]] = {self.name(copy.source)}[{places}[1][n]];"
        for index, value in singles:
            flat = flat_index(stack, index)
            yield f"{self._at(stack, flat, stack.points is not None)} = {self.text(value)};"

    def einsum(self, einsum: Einsum) -> Iterator[str]:
        table, operand, result = einsum.letters
        extents = einsum.extents

        def flat(array: Array, letters: str) -> str:
            index = ""
            for letter in letters:
                index = f"({index})" if "+" in index else index
                index = f"{index} * {extents[letter]} + {letter}" if index else letter
            return f"{self.name(array)}[{index or 0}]"

        def loops(letters: Sequence[str], lines: list[str]) -> list[str]:
            for i in reversed(letters):
                head = f"for (int {i} = 0; {i} < {extents[i]}; {i}++) {{"
                lines = [head, *(f"    {line}" for line in lines), "}"]
            return lines

        yield self._declare(einsum)
        entry = self.table(einsum.table) + "".join(f"[{letter}]" for letter in table)
        start = flat(einsum.operands[1], result) if len(einsum.operands) > 1 else "0"
        summed = [letter for letter in operand if letter not in result]
        inner = loops(summed, [f"sum += {entry} * {flat(einsum.operands[0], operand)};"])
        lines = [f"double sum = {start};", *inner, f"{flat(einsum, result)} = sum;"]
        yield from loops(result, lines)

    def loop(self, loop: Loop) -> Iterator[str]:
        yield from map(self._declare, loop.stacks)
        yield f"for (int q = 0; q < {loop.points.count}; q++) {{"
        yield from (f"    {line}" for value in loop.values for line in self.value(value))
        yield from (f"    {line}" for stack in loop.stacks for line in self.stack(stack))
        yield "}"

    def _declare(self, array: Array) -> str:
        return f"double {self.name(array)}[{array.size}];"

    def _at(self, array: Array, flat: int, per_point: bool) -> str:
        index = (f"{flat} + q" if flat else "q") if per_point else flat
        return f"{self.name(array)}[{index}]"
