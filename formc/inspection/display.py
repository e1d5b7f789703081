"""Show exact results as mathematics: in Unicode for a terminal, and in LaTeX for a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
import sympy

from formc.inspection.geometry import Abbreviations, Shorthand
from formc.language.notation import latex_text

WIDTH = 100
MAX_NODES = 20_000
"""The size of the expressions in one display. Past it, the rest is left out, and that is said."""

Where = Mapping[sympy.Symbol, sympy.Expr]


def pretty(expr: sympy.Expr) -> str:
    return sympy.pretty(expr, use_unicode=True, num_columns=WIDTH, wrap_line=not expr.is_Matrix)


def latex(expr: sympy.Expr) -> str:
    symbols = (s for s in expr.free_symbols if not isinstance(s, Shorthand))
    return sympy.latex(expr, symbol_names={s: latex_text(s.name) for s in symbols})


def beside(*blocks: str) -> str:
    """Blocks of text side by side, with their middle lines level."""
    columns = [block.split("\n") for block in blocks]
    height = max(map(len, columns))
    rows = [""] * height
    for lines in columns:
        above, width = (height - len(lines) + 1) // 2, max(map(len, lines))
        padded = [""] * above + lines + [""] * height
        rows = [row + line.ljust(width) for row, line in zip(rows, padded)]
    return "\n".join(row.rstrip() for row in rows)


def common_factor(matrix: sympy.Matrix) -> tuple[sympy.Expr, sympy.Matrix]:
    """What all terms of all entries share, and the matrix without it."""
    terms = [t.as_coeff_Mul() for entry in set(matrix) - {0} for t in sympy.Add.make_args(entry)]
    if len(matrix) == 1 or not terms or not all(number.is_Rational for number, _ in terms):
        return sympy.S.One, matrix
    exponents, shared = [rest.as_powers_dict() for _, rest in terms], []
    for base in set(exponents[0]) - {1}:
        own = {sympy.S(powers.get(base, 0)) for powers in exponents}
        if len(own) == 1 or all(n.is_Integer for n in own) and min(own) * max(own) > 0:
            shared.append(base ** min(own, key=abs))
    number = abs(reduce(sympy.gcd, {number for number, _ in terms}))
    inverse = [1 / factor for factor in (number, *shared)]

    def divided(entry: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(sympy.Mul(term, *inverse) for term in sympy.Add.make_args(entry)))

    factor = sympy.Mul(*shared)
    if number != 1:  # SymPy would multiply the number into a sum
        factor = sympy.Mul(number, factor, evaluate=not factor.is_Add)
    return factor, sympy.Matrix(matrix).applyfunc(divided)


def as_text(value: sympy.Basic) -> str:
    if not value.is_Matrix:
        return pretty(value)
    factor, rest = common_factor(value)
    if factor == 1:
        return pretty(rest)
    return beside(f"({pretty(factor)})" if factor.is_Add else pretty(factor), " ", pretty(rest))


def as_latex(value: sympy.Basic) -> str:
    factor, rest = common_factor(value) if value.is_Matrix else (sympy.S.One, value)
    before = rf"\left({latex(factor)}\right)" if factor.is_Add else latex(factor)
    return latex(rest) if factor == 1 else f"{before} {latex(rest)}"


def _size(value: sympy.Basic) -> int:
    entries = value if value.is_Matrix else [value]
    nodes = (node for entry in entries for node in sympy.preorder_traversal(entry))
    return sum(not node.is_Number for node in islice(nodes, 5 * MAX_NODES))


class Equations:
    """Lines `label = value`, and then the abbreviations that they use. A label may be None."""

    def __init__(
        self, lines: Sequence[tuple[str | None, sympy.Basic]], where: Where, note: str = ""
    ) -> None:
        self.lines, size = [], 0
        for line in lines:
            if (size := size + _size(line[1])) > MAX_NODES:
                break
            self.lines.append(line)
        left = len(lines) - len(self.lines)
        self.note = f"{left} more would be too long to show. Index to see each." if left else note
        used = {symbol for _, value in self.lines for symbol in value.free_symbols}
        for symbol in reversed(list(where)):
            used |= where[symbol].free_symbols if symbol in used else set()
        self.where = {symbol: value for symbol, value in where.items() if symbol in used}

    def text(self) -> str:
        blocks = [
            as_text(value) if label is None else _equation(label, value)
            for label, value in self.lines
        ]
        gap = "\n\n" if any("\n" in block for block in blocks) else "\n"
        text = gap.join(blocks + [textwrap.fill(self.note, WIDTH)] * bool(self.note))
        if self.where:
            text += "\n\nwhere\n" + "\n".join(
                beside("  ", _one_line(symbol), " = ", _one_line(value))
                for symbol, value in self.where.items()
            )
        return text

    def latex(self) -> str:
        rows = [
            f"& {as_latex(value)}" if label is None else f"{latex_text(label)} &= {as_latex(value)}"
            for label, value in self.lines
        ]
        rows += [f"& {latex_text(self.note)}"] * bool(self.note)
        rows += [f"{latex(symbol)} &= {latex(value)}" for symbol, value in self.where.items()]
        return r"$\displaystyle \begin{aligned} " + r" \\ ".join(rows) + r" \end{aligned}$"


def _one_line(expr: sympy.Expr) -> str:
    return sympy.pretty(expr, use_unicode=True, wrap_line=False)


def _equation(label: str, value: sympy.Basic) -> str:
    if value.is_Matrix:
        return beside(label, " = ", as_text(value))
    # SymPy levels the label with the fraction bars. A placeholder keeps it from reading the label.
    placeholder = "?" * len(label)
    equation = sympy.Eq(sympy.Symbol(placeholder), value, evaluate=False)
    return beside(pretty(equation).replace(placeholder, label, 1))


class Shown:
    """What prints as its `_equations`."""

    def _equations(self, width: float) -> Equations:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._equations(WIDTH).text()

    __str__ = __repr__

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_latex_(self) -> str:
        return self._equations(3 * WIDTH).latex()


class ElementMatrix(Shown, sympy.Matrix):
    """A `sympy.Matrix` that prints with its common factor in front, and with abbreviations."""

    _written: tuple[list | None, sympy.Basic, Where] = None, None, {}
    _note = ""

    @property
    def is_exact(self) -> bool:
        """False if the entries are floats from a quadrature rule."""
        return not self.has(sympy.Float)

    @staticmethod
    def approximate(entries: np.ndarray, note: str) -> ElementMatrix:
        """From floats, with a `note` that says why they are not exact."""
        matrix = ElementMatrix(*(*entries.shape, 1, 1)[:2], list(map(sympy.Float, entries.flat)))
        tiny = np.abs(entries) < 1e-14 * np.abs(entries).max()
        rounded = [
            0 if no else sympy.Float(f"{x:.8g}", 8) for x, no in zip(entries.flat, tiny.flat)
        ]
        matrix._written, matrix._note = (
            (list(matrix), sympy.Matrix(*matrix.shape, rounded), {}),
            note,
        )
        return matrix

    @staticmethod
    def of(entries: np.ndarray, short: Abbreviations) -> ElementMatrix:
        """From an array in abbreviations. A vector is a column, and a number a 1 × 1 matrix."""
        written, full, where = written_out(entries.flat, short)
        shape = (*entries.shape, 1, 1)[:2]
        matrix = ElementMatrix(*shape, full)
        written, matrix._note = _readable(written, short)
        matrix._written = list(matrix), sympy.Matrix(*shape, written), where
        return matrix

    @staticmethod
    def of_parts(real: ElementMatrix, imag: ElementMatrix) -> ElementMatrix:
        """real + i imag, which says so if either is not exact."""

        def joined(a: sympy.Matrix, b: sympy.Matrix) -> list[sympy.Expr]:
            return [p + sympy.I * q for p, q in zip(a, b)]

        matrix = ElementMatrix(*real.shape, joined(real, imag))
        if inexact := [part for part in (real, imag) if not part.is_exact]:
            shown = joined(*(part if part.is_exact else part._written[1] for part in (real, imag)))
            matrix._written = list(matrix), sympy.Matrix(*real.shape, shown), {}
            matrix._note = inexact[0]._note
        return matrix

    def _equations(self, width: float) -> Equations:
        entries, matrix, where = self._written
        note = self._note
        if entries != list(self):  # it was changed, or computed from another
            matrix, where, note = sympy.Matrix(self), {}, ""
        small = _size(matrix) < MAX_NODES
        if not matrix.free_symbols or small and _fits(matrix, width):
            return Equations([(None, matrix)], where, note)
        factor, matrix = common_factor(matrix) if small else (1, matrix)
        name = "A" if factor == 1 else "B"
        lines = [("A", sympy.Mul(factor, Shorthand(name, commutative=False)))] * (factor != 1)
        symmetric = matrix.is_square and matrix == matrix.T
        for (i, j), entry in sorted(matrix.todok().items()):
            label = f"{name}[{i}]" if matrix.cols == 1 else f"{name}[{i}, {j}]"
            if i <= j or not symmetric:
                lines.append((label + f" = {name}[{j}, {i}]" * (symmetric and i < j), entry))
        zeros = "All other entries are zero." * (len(matrix.todok()) < len(matrix))
        return Equations(lines, where, f"{zeros} {note}".strip())


def _fits(matrix: sympy.Matrix, width: float) -> bool:
    return max(map(len, as_text(matrix).split("\n"))) <= width


class Labelled(Shown, dict):
    """A dict from labels to SymPy expressions or matrices, which prints as equations."""

    def __init__(
        self,
        items: Mapping[str, sympy.Basic],
        shown: Sequence[sympy.Basic] = (),
        where: Where | None = None,
        note: str = "",
    ) -> None:
        super().__init__(items)
        self._short = {label: pair for label, *pair in zip(items, items.values(), shown)}
        self._where, self._note = where or {}, note

    @staticmethod
    def of(labels: Sequence[str], exprs: Iterable[sympy.Expr], short: Abbreviations) -> Labelled:
        """From expressions in abbreviations."""
        written, full, where = written_out(exprs, short)
        written, note = _readable(written, short)
        return Labelled(dict(zip(labels, full)), written, where, note)

    def _equations(self, width: float) -> Equations:
        lines = []
        for label, value in self.items():
            full, short = self._short.get(label, (None, None))
            lines.append((label, short if value is full else sympy.sympify(value, strict=True)))
        return Equations(lines, self._where, self._note)


def _readable(exprs: list, short: Abbreviations) -> tuple[list, str]:
    """Expressions with the names of the user's variables for c0 and f0, and a note that says so."""
    used, notes = {s for expr in set(exprs) for s in expr.free_symbols}, []
    renamed: dict[sympy.Symbol, sympy.Symbol] = {}
    for stem, name, endings in short.names.aliases:
        own = {sympy.Symbol(stem + end): sympy.Symbol(name + end) for end in endings}
        if used & own.keys() and not used & set(own.values()):
            renamed |= own
            notes.append(f"{stem} for {name}")
    note = f"In SymPy, the entries have {', '.join(notes)}." * bool(notes)
    return [expr.xreplace(renamed) for expr in exprs], note


def written_out(exprs: Iterable[sympy.Expr], short: Abbreviations) -> tuple[list, list, Where]:
    """Expressions with abbreviations and without, and what each abbreviation stands for."""
    exprs = list(exprs)
    written = {expr: expr.xreplace(short.plain) for expr in set(exprs)}
    used = set().union(*(expr.free_symbols for expr in written))
    for symbol, value in reversed(short.definitions.items()):
        used |= value.free_symbols if symbol in used else set()
    where: dict[sympy.Expr, sympy.Expr] = {}
    meaning: dict[sympy.Expr, sympy.Expr] = {}
    for symbol, value in short.definitions.items():
        if symbol in used:
            where[symbol] = value.xreplace(short.plain)
            meaning[symbol] = where[symbol].xreplace(meaning)
    full = {expr: value.xreplace(meaning) for expr, value in written.items()}
    return [written[expr] for expr in exprs], [full[expr] for expr in exprs], where
