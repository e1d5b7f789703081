"""What the NumPy and C printers share: names, infix expressions and the order of lines."""

import re
import textwrap
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from formc.codegen.ir import Einsum, Kernel, Loop, Node, Section, Stack, Table, Value
from formc.codegen.schedule import is_leaf, use_counts, walk

HEADINGS = {
    Section.GEOMETRY: "Geometry",
    Section.COEFFICIENTS: "Coefficients",
    Section.FACTORS: "Geometry tensor",
    Section.CONTRACTION: "Contraction",
}
LOGIC, SUM, PRODUCT, SIGN, ATOM = range(5)
_INFIX = {"add": ("+", SUM), "sub": ("-", SUM), "mul": ("*", PRODUCT)} | {
    op: (symbol, LOGIC)
    for op, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items()
}
_MAX_INLINE = 60


class TextPrinter:
    """Prints one kernel as a function. A subclass supplies the syntax of its language."""

    calls: dict[str, str]
    reserved: tuple[str, ...]

    def __init__(self, kernel: Kernel, function: str) -> None:
        self.kernel, self.function = kernel, function
        self.definitions: list[str] = []
        self._uses = use_counts(kernel)
        self._used_in_loops = {a for node in walk(kernel) if node.points for a in node.operands}
        self._texts: dict[Node, tuple[str, int]] = {}
        self._names: dict[Any, str] = {}
        self._taken = dict.fromkeys((*self.reserved, "A", "facet", "t"), 0)
        self._names[kernel.output] = "A"
        for array in kernel.inputs:
            self.name(array)

    def name(self, thing: Any, wish: str | None = None) -> str:
        if thing not in self._names:
            name = base = wish or thing.name or "t"
            while name in self._taken:
                self._taken[base] += 1
                name = f"{base}{'_' * base[-1].isdigit()}{self._taken[base]}"
            self._taken[name] = 0
            self._names[thing] = name
        return self._names[thing]

    def table(self, table: Table) -> str:
        """The table's name, with the facet index if it has one. Defines it on first use."""
        if table not in self._names:
            name = self.name(table, f"{self.function.upper()}_TABLE")
            self.definitions.append(self.define_table(name, table))
        name = self._names[table]
        return name if table.side is None else f"{name}[facet[{table.side}]]"

    def body(self) -> Iterator[str]:
        """The lines of the function body, under the headings of their sections."""
        heading = None
        for section, step in (*self.kernel.steps, (Section.CONTRACTION, self.kernel.output)):
            if isinstance(step, Loop):
                title, lines = f"At the {step.points.label}", list(self.loop(step))
            elif isinstance(step, Einsum):
                title, lines = HEADINGS[section], list(self.einsum(step))
            else:
                title = HEADINGS[section]
                lines = list(self.stack(step) if isinstance(step, Stack) else self.value(step))
            if lines and title != heading:
                yield from ("", self.comment(heading := title))
            yield from lines

    def value(self, value: Value) -> Iterator[str]:
        """Define a value, unless it is short and used once, and so is written where it is used."""
        text, precedence = self._expression(value)
        hoisted = value.points is None and value in self._used_in_loops
        once = self._uses[value] == 1 and len(text) < _MAX_INLINE and not hoisted
        if not value.name and (once or value.op == "neg" and is_leaf(value.operands[0])):
            self._texts[value] = text, precedence
        else:
            self._texts[value] = self.name(value), ATOM
            yield self.assign(self.name(value), text)

    def text(self, value: Value, least: int = LOGIC) -> str:
        if value.op == "number":
            text = self.number(value.data)
            precedence = PRODUCT if "/" in text else SIGN if value.data < 0 else ATOM
        elif value.op == "entry":
            text, precedence = self.entry(value), ATOM
        else:
            text, precedence = self._texts[value]
        return text if precedence >= least else f"({text})"

    def _expression(self, value: Value) -> tuple[str, int]:
        a, b = value.operands[0], value.operands[-1]
        if value.op in _INFIX:
            symbol, precedence = _INFIX[value.op]
            left, right = self.text(a, max(precedence, SUM)), self.text(b, precedence + 1)
            return f"{left} {symbol} {right}", precedence
        if value.op == "neg":
            return f"-{self.text(a, ATOM if a.op == 'neg' else PRODUCT)}", SUM
        if value.op == "reciprocal":
            return f"1 / {self.text(a, SIGN)}", PRODUCT
        template = self.calls.get(value.op, self.calls["*"].replace("NAME", value.op))
        listed = "{" not in template
        operands = [self.text(operand, LOGIC if listed else SUM) for operand in value.operands]
        return f"{template}({', '.join(operands)})" if listed else template.format(*operands), ATOM

    def number(self, number: Fraction) -> str:
        raise NotImplementedError

    def entry(self, value: Value) -> str:
        raise NotImplementedError

    def assign(self, name: str, text: str) -> str:
        raise NotImplementedError

    def comment(self, text: str) -> str:
        raise NotImplementedError

    def define_table(self, name: str, table: Table) -> str:
        raise NotImplementedError

    def stack(self, stack: Stack) -> Iterator[str]:
        raise NotImplementedError

    def einsum(self, einsum: Einsum) -> Iterator[str]:
        raise NotImplementedError

    def loop(self, loop: Loop) -> Iterator[str]:
        raise NotImplementedError


def reads_well(number: Fraction) -> bool:
    """Whether a number is better shown as a fraction than as a decimal."""
    decimal = Fraction(repr(float(number))) == number and number.denominator > 1000
    return max(abs(number.numerator), number.denominator) < 2**53 and not decimal


def table_texts(table: Table, number: Any) -> Any:
    """A table as nested lists of the texts of its entries."""

    def text(entry: Any) -> str:
        exact = table.denominator is not None
        return number(Fraction(entry, table.denominator)) if exact else repr(float(entry))

    def nest(entries: Any) -> Any:
        return [nest(entry) for entry in entries] if isinstance(entries, list) else text(entries)

    return nest(table.entries.tolist())


def nested(items: Any, brackets: str, indent: str = "") -> str:
    """Nested lists of texts, one innermost list to a line."""
    opening, closing = brackets
    if not isinstance(items[0], list):
        lines = textwrap.wrap(", ".join(items), 96 - len(indent), break_on_hyphens=False)
        return opening + f"\n{indent} ".join(lines) + closing
    inner = indent + "    "
    rows = "".join(f"{inner}{nested(item, brackets, inner)},\n" for item in items)
    return f"{opening}\n{rows}{indent}{closing}"


def printable(text: str) -> str:
    """Text with control characters and lone surrogates made harmless; line feeds are kept."""
    return re.sub(r"[^\n]", lambda m: m[0] if m[0].isprintable() else "?", text)
