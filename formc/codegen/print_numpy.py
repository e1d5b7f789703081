"""Print kernels as a stand-alone Python module."""

import textwrap
from collections.abc import Iterator, Sequence
from fractions import Fraction

from formc.bessel import BESSEL
from formc.codegen.ir import Einsum, Loop, Stack, Table, Value
from formc.codegen.print_text import (
    Routine,
    TextPrinter,
    nested,
    printable,
    reads_well,
    table_texts,
    whole_source,
)
from formc.codegen.schedule import filling, walk

_SPECIAL = {"erf": "erf", "erfc": "erfc", **BESSEL}


def numpy_module(doc: str, routines: Sequence[Routine]) -> str:
    """A module with one function for each routine, and then their tables.

    A function takes one entity, or many along extra trailing axes of its inputs.
    """
    head = f"{docstring(doc)}\n\nimport numpy as np"
    nodes = [node for routine in routines for node in walk(routine.kernel)]
    ops = {node.op for node in nodes if isinstance(node, Value)}
    if special := [name for op, name in _SPECIAL.items() if op in ops]:
        head += f"\nfrom scipy.special import {', '.join(sorted(special))}"
    printers = [NumPyPrinter(routine) for routine in routines]
    functions = [printer.source() for printer in printers]
    tables = [table for printer in printers for table in printer.definitions]
    return "\n\n\n".join([head, *functions, *tables]) + "\n"


def docstring(text: str) -> str:
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"')
    return f'"""{escaped}\n"""' if "\n" in text else f'"""{escaped}"""'


class NumPyPrinter(TextPrinter):
    reserved = ("np", "cells", *_SPECIAL.values())
    calls = {
        "*": "np.NAME",
        "select": "np.where",
        "ln": "np.log",
        "pow": "np.power",
        "min": "np.minimum",
        "max": "np.maximum",
        **_SPECIAL,
        **{op: f"np.logical_{op}" for op in ("and", "or", "not")},
        **{f"a{op}": f"np.arc{op}" for op in ("sin", "cos", "tan", "tan2")},
    }

    def source(self) -> str:
        inputs = self.kernel.inputs
        parameters = [self.name(array) for array in inputs]
        shaped = [f"{name} = np.asarray({name}, dtype=float)" for name in parameters]
        for k, array in enumerate(inputs):
            # Dofs may come as a flat list. Vertices may not: transposed ones would go unnoticed.
            if not array.uniform and (array.shape[1] == 1 or (array.name or "")[0] != "x"):
                shaped[k] += f".reshape({array.shape[0]}, {array.shape[1]}, *cells)"
        lines = [docstring(self.routine.doc), f"cells = np.shape({parameters[0]})[2:]", *shaped]
        lines += ["facet = np.atleast_1d(facet)"] * (self.kernel.sides == 1)
        body = textwrap.indent("\n".join([*lines, *self.body(), "return A"]), "    ")
        signature = ", ".join(parameters + ["facet"] * bool(self.kernel.sides))
        return f"def {self.function}({signature}):\n{body}"

    def number(self, number: Fraction) -> str:
        return str(number) if reads_well(number) else repr(float(number))

    def entry(self, value: Value) -> str:
        return (
            self._at(self.name(value.operands[0]), value.data)
            if value.data
            else self.name(value.operands[0])
        )

    def assign(self, name: str, text: str) -> str:
        return f"{name} = {text}"

    def comment(self, text: str) -> str:
        return f"# {text}"

    def define_table(self, name: str, table: Table) -> str:
        entries = nested(table_texts(table, self.number), "[]")
        return f"# {table.label}\n{name} = np.array({entries}, dtype=float)"

    def stack(self, stack: Stack) -> Iterator[str]:
        name = self.name(stack)
        extents = f"({', '.join(map(str, stack.shape))}, *cells)" if stack.shape else "cells"
        if copied := whole_source(stack):
            column = copied[1]
            part = f".reshape({extents})" if column is None else f"[:, {column}]"
            yield self.assign(name, self.name(copied[0]) + part)
            return
        yield f"{name} = np.zeros({extents})"
        copies, singles = filling(stack)
        for number, copy in enumerate(copies):
            places = self.name((stack, number), f"{self.function.upper()}_PLACES")
            pairs = nested([[*map(str, copy.targets)], [*map(str, copy.sources)]], "[]")
            self.definitions.append(
                f"# Flat places in {name}, and those in {self.name(copy.source)} that fill them\n"
                f"{places} = np.array({pairs})"
            )
            source = f"{self.name(copy.source)}.reshape(-1, *cells)[{places}[1]]"
            yield f"{name}.reshape(-1, *cells)[{places}[0]] = {source}"
        for index, value in singles:
            if value.op != "number" or value.data:
                yield f"{self._at(name, index)} = {self.text(value)}"

    def einsum(self, einsum: Einsum) -> Iterator[str]:
        table, operand, result = einsum.letters
        names = [self.name(array) for array in einsum.operands]
        subscripts = f'"{table},{operand}...->{result}..."'
        if einsum.view != einsum.operands[0].shape:
            names[0] += f".reshape({', '.join(map(str, einsum.view))}, *cells)"
        product = f"np.einsum({subscripts}, {self.table(einsum.table)}, {names[0]})"
        if len(einsum.shape) != len(result):
            product += f".reshape({', '.join(map(str, einsum.shape))}, *cells)"
        yield self.assign(self.name(einsum), " + ".join([*names[1:], product]))

    def loop(self, loop: Loop) -> Iterator[str]:
        for value in loop.values:
            yield from self.value(value)
        for stack in loop.stacks:
            yield from self.stack(stack)

    def _at(self, name: str, index: Sequence[int]) -> str:
        return f"{name}[{', '.join(map(str, index)) or '...'}]"
