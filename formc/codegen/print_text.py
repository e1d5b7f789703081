"""What the NumPy and C printers share: names, infix expressions and the order of lines."""

import re
import textwrap
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from formc.codegen.ir import Array, Einsum, Input, Kernel, Loop, Node, Section, Stack, Table, Value
from formc.codegen.schedule import position, use_counts, walk

HEADINGS = {
    Section.GEOMETRY: "Geometry: J maps the reference cell to this one, and K is its inverse",
    Section.COEFFICIENTS: "Coefficients as polynomials (_m) or at quadrature points (_q)",
    Section.FACTORS: "Geometry tensor G: the factors of the integrand that depend on the cell",
    Section.CONTRACTION: "Contraction of G with numbers that depend on the element alone",
}
LOGIC, SUM, PRODUCT, ATOM = range(4)
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
#: A longer expression gets a name, even if it is used once, so that lines stay readable.
_MAX_INLINE = 60


@dataclass(frozen=True)
class Routine:
    """A kernel to print as a function, with the identifiers that a reader knows things by.

    `functions` maps the kernel's w0, w1, ... to those, and `constants` names each entry of its
    uniform input. They are printed with a suffix, so none can be a keyword or a macro.
    """

    kernel: Kernel
    name: str
    doc: str = ""
    functions: Mapping[str, str] = field(default_factory=dict)
    constants: Sequence[str] = ()

    def renamed(self, name: str) -> str:
        return re.sub(r"w\d+", lambda found: self.functions.get(found[0], found[0]), name)

    def parameter(self, name: str) -> str:
        """What the input of this name is called in the signature."""
        return f"{self.renamed(name)}_dofs" if name.startswith("w") else name


class Text(NamedTuple):
    """An expression. Its sign is kept apart until it is needed, so that signs can cancel."""

    body: str
    precedence: int = ATOM
    negative: bool = False

    def __neg__(self) -> "Text":
        return self._replace(negative=not self.negative)

    def unsigned(self, least: int) -> str:
        return self.body if self.precedence >= least else f"({self.body})"

    def signed(self, least: int = LOGIC) -> str:
        whole = Text(f"-{self.unsigned(PRODUCT)}", SUM) if self.negative else self
        return whole.unsigned(least)


class TextPrinter:
    """Prints one kernel as a function. A subclass supplies the syntax of its language."""

    calls: dict[str, str]
    reserved: tuple[str, ...]

    def __init__(self, routine: Routine) -> None:
        self.routine, self.kernel, self.function = routine, routine.kernel, routine.name
        self.definitions: list[str] = []
        kernel = self.kernel
        self._uses = use_counts(kernel)
        self._used_in_loops = {a for node in walk(kernel) if node.points for a in node.operands}
        self._texts: dict[Node, Text] = {}
        self._names: dict[Hashable, str] = {kernel.output: "A"}
        self._taken = dict.fromkeys((*self.reserved, "A", "facet", "t", "G"), 0)
        self._places = {v: index for index, v in [*np.ndenumerate(kernel.output.values)][::-1]}
        for array in kernel.inputs:
            self.name(array, routine.parameter(array.name or ""))

    def name(self, thing: Any, wish: str | None = None) -> str:
        if thing not in self._names:
            name = base = wish or self.routine.renamed(thing.name or "t")
            while name in self._taken:
                self._taken[base] += 1
                name = f"{base}{'_' * base[-1].isdigit()}{self._taken[base]}"
            self._taken[name] = 0
            self._names[thing] = name
        return self._names[thing]

    def _constants(self) -> Iterator[str]:
        """Give each constant that is read its name."""
        entries = (v for v in self._uses if isinstance(v, Value) and v.op == "entry")
        read = {v.data: v for v in entries if is_uniform(v.operands[0])}
        for k, name in enumerate(self.routine.constants):
            if value := read.get((k,)):
                self._texts[value] = Text(self.name(value, f"{name}_value"))
                yield self.assign(self.name(value), self.entry(value))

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
        if inputs := list(self._constants()):
            yield from ("", self.comment("Coefficients that are constant"), *inputs)
        for section, step in (*self.kernel.steps, (Section.CONTRACTION, self.kernel.output)):
            if isinstance(step, Loop):
                title = f"Geometry tensor G at the {step.points.label}"
                lines = list(self.loop(step))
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
        text = self._expression(value)
        hoisted = value.points is None and value in self._used_in_loops
        once = self._uses[value] == 1 and len(text.body) < _MAX_INLINE and not hoisted
        if value.op == "neg" and text.precedence == ATOM and "(" not in text.body:
            self._texts[value] = text
        elif not value.name and value.opposite_name and value.points is None:
            # The graph holds -K01, say, where a reader looks for K01.
            self._texts[value] = -Text(self.name(value, value.opposite_name))
            yield self.assign(self.name(value), (-text).signed())
        elif once and not value.name:
            self._texts[value] = text
        else:
            place = None if value.name else self._places.get(value)
            wish = f"A{'_'.join(map(str, place))}" if place else None
            self._texts[value] = Text(self.name(value, wish))
            yield self.assign(self.name(value), text.signed())

    def text(self, value: Value) -> str:
        return self._text(value).signed()

    def _text(self, value: Value) -> Text:
        if value.op == "number":
            body = self.number(abs(value.data))
            return Text(body, PRODUCT if "/" in body else ATOM, value.data < 0)
        return self._texts.get(value) or Text(self.entry(value))

    def _expression(self, value: Value) -> Text:
        a, b = self._text(value.operands[0]), self._text(value.operands[-1])
        match value.op:
            case "neg":
                return -a
            case "add" | "sub":
                b = -b if value.op == "sub" else b
                a, b = (b, a) if a.negative and not b.negative else (a, b)
                if a.negative and value.rounding:  # -(a + b) would be -0 where this is 0
                    return Text(f"{a.signed()} - {b.unsigned(PRODUCT)}", SUM)
                symbol = "+-"[a.negative != b.negative]
                return Text(f"{a.unsigned(SUM)} {symbol} {b.unsigned(PRODUCT)}", SUM, a.negative)
            case "mul" | "div":
                product = f"{a.unsigned(PRODUCT)} {'*/'[value.op == 'div']} {b.unsigned(ATOM)}"
                return Text(product, PRODUCT, a.negative != b.negative)
            case "reciprocal":
                return Text(f"1 / {a.unsigned(ATOM)}", PRODUCT, a.negative)
            case op if op in _COMPARISONS:
                return Text(f"{a.signed(SUM)} {_COMPARISONS[op]} {b.signed(SUM)}", LOGIC)
        template = self.calls.get(value.op, self.calls["*"].replace("NAME", value.op))
        if "{" in template:
            return Text(template.format(*(self._text(v).signed(SUM) for v in value.operands)))
        # An integer here would make NumPy compute in integers, which overflow.
        operands = (re.sub(r"^-?\d+$", r"\g<0>.0", self.text(v)) for v in value.operands)
        return Text(f"{template}({', '.join(operands)})")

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


def is_uniform(array: Array) -> bool:
    return isinstance(array, Input) and array.uniform


def whole_source(stack: Stack) -> tuple[Array, int | None] | None:
    """The array that a stack merely copies, and which column of it, or None for all of it."""
    values = list(stack.values.flat)
    if stack.points or any(v.op != "entry" or v.operands != values[0].operands for v in values):
        return None
    source, places = values[0].operands[0], list(map(position, values))
    if not isinstance(source, Input):
        return (source, None) if places == list(range(source.size)) else None
    if source.uniform or len(stack.shape) != 1:
        return None
    column = list(range(places[0] % source.shape[1], source.size, source.shape[1]))
    return (source, places[0]) if places == column else None


def reads_well(number: Fraction) -> bool:
    """Whether a number is better shown as a fraction than as a decimal."""
    decimal = Fraction(repr(float(number))) == number and number.denominator > 1000
    return max(abs(number.numerator), number.denominator) < 2**53 and not decimal


def table_texts(table: Table, number: Callable[[Fraction], str]) -> list:
    """A table as nested lists of the texts of its entries."""

    def text(entry: int) -> str:
        exact = table.denominator is not None
        return number(Fraction(entry, table.denominator)) if exact else repr(float(entry))

    def nest(entries: Any) -> Any:
        return [nest(entry) for entry in entries] if isinstance(entries, list) else text(entries)

    return nest(table.entries.tolist())


def nested(items: list, brackets: str, indent: str = "") -> str:
    """Nested lists of texts, one innermost list to a line."""
    opening, closing = brackets[0], brackets[1]
    if not isinstance(items[0], list):
        lines = textwrap.wrap(", ".join(items), 96 - len(indent), break_on_hyphens=False)
        return opening + f"\n{indent} ".join(lines) + closing
    inner = indent + "    "
    if len(items) == 1 and not isinstance(items[0][0], list):
        return opening + nested(items[0], brackets, indent + " ") + closing
    rows = "".join(f"{inner}{nested(item, brackets, inner)},\n" for item in items)
    return f"{opening}\n{rows}{indent}{closing}"


def printable(text: str) -> str:
    """Text with control characters and lone surrogates made harmless; line feeds are kept."""
    return re.sub(r"[^\n]", lambda m: m[0] if m[0].isprintable() else "?", text)
