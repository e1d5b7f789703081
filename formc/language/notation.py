"""Print expressions as they were written, as Unicode mathematics or as LaTeX."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import TYPE_CHECKING

import sympy

from formc.language.dag import Fold, postorder
from formc.language.names import Names, Source, source_of
from formc.language.names import printable as printable
from formc.language.scalars import Scalar
from formc.language.symbolic import sympy_number

if TYPE_CHECKING:
    from formc.language.expression import Expr

SUM, PRODUCT, FACTOR, POWER, PREFIX, ATOM = range(1, 7)
"""How tightly a text binds. A PRODUCT may be a quotient; a FACTOR may stand beside another."""

#: A part of so many operations gets a name if it appears three times, and one of twice as many if
#: it appears twice. One above the larger size always does, so that no line is endless.
MIN_NAMED, MAX_SIZE = 4, 200
#: The characters of explanation on one line, as in an error message. A printed form lists all.
MAX_INLINE = 2000
_TRANSPARENT = ("same", "variable", "named")

Printed = tuple[str, int]

# op: text, LaTeX, own precedence, and the least precedence of each operand that needs no brackets
_NOTATION: dict[str, tuple[str, str, int, tuple[int, ...]]] = {
    "add": ("{} + {}", "{} + {}", SUM, (SUM, SUM)),
    "sub": ("{} - {}", "{} - {}", SUM, (SUM, PRODUCT)),
    "neg": ("-{}", "-{}", SUM, (PRODUCT,)),
    "mul": ("{} {}", r"{} \, {}", FACTOR, (FACTOR, FACTOR)),
    "times": ("{} × {}", r"{} \times {}", FACTOR, (FACTOR, FACTOR)),
    "divide": ("{}/{}", r"\frac{{{}}}{{{}}}", PRODUCT, (FACTOR, POWER)),
    "pow": ("{}^{}", "{{{}}}^{{{}}}", POWER, (ATOM, ATOM)),
    "dot": ("{}·{}", r"{} \cdot {}", FACTOR, (FACTOR, POWER)),
    "inner": ("{} : {}", "{} : {}", FACTOR, (FACTOR, POWER)),
    "outer": ("{} ⊗ {}", r"{} \otimes {}", PRODUCT, (POWER, POWER)),
    "cross": ("{} × {}", r"{} \times {}", PRODUCT, (POWER, POWER)),
    "grad": ("∇{}", r"\nabla {}", PREFIX, (PREFIX,)),
    "div": ("div({})", r"\nabla \cdot {}", PREFIX, (0,)),
    "transpose": ("{}ᵀ", r"{{{}}}^\top", POWER, (ATOM,)),
    "inv": ("{}⁻¹", "{{{}}}^{{-1}}", POWER, (ATOM,)),
    "abs": ("|{}|", r"\left|{}\right|", ATOM, (0,)),
    "sqrt": ("√({})", r"\sqrt{{{}}}", ATOM, (0,)),
    "jump": ("⟦{}⟧", r"[\![{}]\!]", ATOM, (0,)),
    "avg": ("{{{}}}", r"\left\{{{}\right\}}", ATOM, (0,)),
    "Dt": ("∂ₜ{}", r"\partial_t {}", PREFIX, (PREFIX,)),
    "diff": ("∂{}/∂{}", r"\frac{{\partial {}}}{{\partial {}}}", PRODUCT, (ATOM, PREFIX)),
    "variation": ("δ{}/δ{}", r"\frac{{\delta {}}}{{\delta {}}}", PRODUCT, (ATOM, ATOM)),
    "linearised": ("δ{}/δ{}({})", r"\frac{{\delta {}}}{{\delta {}}}({})", PRODUCT, (ATOM, ATOM, 0)),
    "conditional": (
        "({1} if {0} else {2})",
        r"\begin{{cases}} {1} & \text{{if }} {0} \\ {2} & \text{{otherwise}} \end{{cases}}",
        ATOM,
        (0, 0, 0),
    ),
    "lt": ("{} < {}", r"{} \lt {}", 0, (SUM, SUM)),
    "le": ("{} ≤ {}", r"{} \le {}", 0, (SUM, SUM)),
    "gt": ("{} > {}", r"{} \gt {}", 0, (SUM, SUM)),
    "ge": ("{} ≥ {}", r"{} \ge {}", 0, (SUM, SUM)),
    "eq": ("{} = {}", "{} = {}", 0, (SUM, SUM)),
    "ne": ("{} ≠ {}", r"{} \ne {}", 0, (SUM, SUM)),
    "and": ("{} ∧ {}", r"{} \land {}", 0, (SUM, SUM)),
    "or": ("{} ∨ {}", r"{} \lor {}", 0, (SUM, SUM)),
    "not": ("¬{}", r"\lnot {}", 0, (SUM,)),
    "conj": ("conj({})", r"\overline{{{}}}", ATOM, (0,)),
    "real": ("Re({})", r"\operatorname{{Re}}\left({}\right)", ATOM, (0,)),
    "imag": ("Im({})", r"\operatorname{{Im}}\left({}\right)", ATOM, (0,)),
    "identity": ("I", "I", ATOM, ()),
}
# LaTeX has fraction bars and raised exponents, so these bind differently there.
_LATEX_BINDING = {"divide": (POWER, (0, 0)), "pow": (POWER, (ATOM, 0)), "div": (PREFIX, (PREFIX,))}
_GEOMETRY = {
    "normal": ("n", r"\mathbf{n}"),
    "cell_normal": ("N", r"\mathbf{N}"),
    "projection": ("Π", r"\Pi"),
    "diameter": ("h", "h"),
    "volume": ("|K|", "|K|"),
    "circumradius": ("R", "R"),
    "facet_area": ("|F|", "|F|"),
}
_LATEX_ESCAPES = {c: rf"\{c}" for c in "#$%&_{}"} | {
    "\\": r"\backslash",
    "^": r"\wedge",
    "~": r"\sim",
    "<": r"\lt",
    ">": r"\gt",
}
_GREEK = re.findall(
    r"\w+",
    "alpha beta gamma delta epsilon varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
    "sigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def subscript(index: int) -> str:
    return str(index).translate(_SUBSCRIPTS)


def superscript(exponent: int) -> str:
    """A whole exponent, of which 1 is not written."""
    return str(exponent).translate(_SUPERSCRIPTS) * (exponent != 1)


def latex_text(text: str) -> str:
    """A user's text as LaTeX that shows it and does nothing else. A plain name is a symbol."""
    if plain := re.fullmatch(r"([A-Za-z]+)(\d*)(?:\^([+-]))?((?:_[A-Za-z0-9]+)*)('*)", text, re.A):
        stem, number, side, indices, primes = plain.groups("")
        below = ",".join(_latex_word(part) for part in [number, *indices.split("_")] if part)
        above = side + r"\prime" * len(primes)
        return _latex_word(stem) + f"^{{{above}}}" * bool(above) + f"_{{{below}}}" * bool(below)
    if text in ("δu", "δv"):
        return rf"\delta {text[1]}"
    # MathJax and KaTeX disagree on escapes inside \text, so special characters stand outside it.
    pieces = re.findall(r"[#$%&_{}\\^~<>]|[^#$%&_{}\\^~<>]+", printable(text))
    return "".join(
        f"{{{_LATEX_ESCAPES[p]}}}" if p in _LATEX_ESCAPES else rf"\text{{{p}}}" for p in pieces
    )


def _latex_word(word: str) -> str:
    if word in _GREEK:
        return rf"\{word}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


class Printer:
    """Prints expressions. Large parts that recur get a name, which `where` explains."""

    def __init__(self, latex: bool = False, names: Names | None = None) -> None:
        self.latex, self.names = latex, names or Names()
        self._fold, self._scalars = Fold(self._print), Fold(self._print_scalar)
        self._uses: Counter[Expr] = Counter()
        self._sizes: dict[Expr, int] = {}
        #: The name and the text of each part that has a name, after those of its own parts.
        self.definitions: dict[Expr | Scalar, tuple[str, str]] = {}

    def reserve(self, exprs: Iterable[Expr]) -> None:
        """Look at all that is to be printed, so that names do not depend on its order."""
        parts = list(postorder(exprs, self._sizes))
        self.names.reserve(parts)
        for part in parts:
            self._sizes[part] = 1
            self._uses.update(_shown(part))

    def text(self, expr: Expr, precedence: int = 0) -> str:
        self.reserve([expr])
        return self._bracket(self._fold(expr), precedence)

    def where(self, exprs: Iterable[Expr]) -> list[str]:
        """An equation for each name that the texts of some expressions use, outermost first."""
        stack: list[Expr | Scalar] = list(exprs) if self.definitions else []
        seen = set()
        while stack:
            if (part := stack.pop()) not in seen:
                seen.add(part)
                stack += (
                    part.operands if isinstance(part, Scalar) else _shown(part) or _scalars(part)
                )
        sign = " &= " if self.latex else " = "
        return [sign.join(pair) for part, pair in self.definitions.items() if part in seen][::-1]

    def explained(self, text: str, exprs: Iterable[Expr], inline: bool = False) -> str:
        """The text of some expressions, followed by what its names stand for."""
        return with_where(text, self.where(exprs), self.latex, inline)

    def name(self, source: Source) -> str:
        """The plain name of an Argument, a Coefficient or a Parameter."""
        return self.names.of(source)

    def _print(self, expr: Expr, *operands: Printed) -> Printed:
        printed = self._operation(expr, operands) if operands else self._terminal(expr)
        size = sum(self._sizes[part] for part in _shown(expr)) + (expr.op not in _TRANSPARENT)
        if size == 2 and expr.op in ("index", "restrict", "neg"):
            size = 1
        is_shared = size >= MIN_NAMED and (self._uses[expr] - 1) * size >= 2 * MIN_NAMED
        if is_shared or size > MAX_SIZE or expr.op == "named" and size > 1:
            wish = expr.data if expr.op == "named" else "F" if _is_deformation(expr) else None
            printed, size = self._define(expr, self.names.of_part(expr, wish), printed), 1
        self._sizes[expr] = size
        return printed

    def _print_scalar(self, f: Scalar, *operands: Printed) -> Printed:
        """For an expression that was computed, and has no record of being written."""
        data = f.data
        if f.op == "number":
            return self._number(data)
        if f.op == "geometry" and data.name == "x":
            return "xyz"[data.component], ATOM
        if f.op == "geometry":
            path = (data.component,) * data.name.endswith(("normal", "projection"))
            return self._subscript(_GEOMETRY[data.name][self.latex], path), ATOM
        if f.op == "constant":
            return self._symbol(self.name(data[0]), (data[1],) * bool(data[0].values.shape))
        if f.op == "jet":
            fields = data.source.fields
            path = (data.field,) * (len(fields) > 1) + (data.component,) * bool(
                fields[data.field].shape
            )
            printed = self._symbol(self.name(data.source), path)
            for axis in data.derivative:
                printed = self._partial(printed, axis)
            return printed if data.side is None else self._restricted(printed, "+-"[data.side])
        if f.op == "complex":
            unit = r"\mathrm{i}" if self.latex else "i"
            text = operands[1][0]
            factor = text if f.operands[1].op == "number" else self._bracket(operands[1], FACTOR)
            term = {"1": unit, "-1": f"-{unit}"}.get(text, f"{factor} {unit}")
            imaginary = term, SUM if term.startswith("-") else FACTOR
            return (
                imaginary
                if operands[0][0] == "0"
                else self._notation("add", [operands[0], imaginary])
            )
        op = {"div": "divide", "chain": "mul", "dt": "Dt"}.get(f.op, f.op)
        printed = operands[0] if op == "variable" else self._notation(op, operands)
        is_long = len(printed[0]) > MAX_SIZE
        return self._define(f, self.names.of_part(f, None), printed) if is_long else printed

    def _define(self, part: Expr | Scalar, name: str, printed: Printed) -> Printed:
        symbol = self._symbol(name, ())
        self.definitions[part] = symbol[0], printed[0]
        return symbol

    def _symbol(self, name: str, path: tuple[int, ...]) -> Printed:
        return self._subscript(latex_text(name) if self.latex else name, path), ATOM

    def _partial(self, operand: Printed, axis: int) -> Printed:
        symbol = rf"\partial_{'xyz'[axis]} " if self.latex else f"∂{'xyz'[axis]} "
        return symbol + self._bracket(operand, PREFIX), PREFIX

    def _restricted(self, operand: Printed, side: str) -> Printed:
        base = self._bracket(operand, ATOM)
        return f"{{{base}}}^{side}" if self.latex else base + "⁺⁻"[side == "-"], PREFIX

    def _terminal(self, expr: Expr) -> Printed:
        latex, data = self.latex, expr.data
        match expr.op:
            case "number":
                return self._number(expr.scalar.data)
            case "sympy":
                return sympy.latex(data) if latex else str(data), ATOM if data.is_Atom else SUM
            case "geometry" if data == "x":
                return r"\mathbf{x}" if latex else f"[{', '.join('xyz'[: len(expr)])}]", ATOM
            case "geometry":
                return _GEOMETRY[data][latex], ATOM
            case "constant":
                return self._symbol(self.name(data), ())
            case "field":
                source, path = data
                if own := path and self.names.of_field(source, path[0]):
                    return self._symbol(own, path[1:])
                return self._symbol(self.name(source), path)
            case "identity":
                return self._notation(expr.op, ())
        entries = [self._scalars(f) for f in _scalars(expr)]
        return self._list(entries) if expr.shape else entries[0]

    def _operation(self, expr: Expr, operands: tuple[Printed, ...]) -> Printed:
        latex, data, first = self.latex, expr.data, operands[0]
        match expr.op:
            case "same" | "variable" | "named" | "paired":
                return first
            case "index" if expr.operands[0].data == "x" and not expr.shape:
                return "xyz"[expr.scalar.data.component], ATOM
            case "index":
                return self._subscript(self._bracket(first, ATOM), data), ATOM
            case "partial":
                return self._partial(first, data)
            case "restrict":
                return self._restricted(first, data)
            case "pow" if not latex and re.fullmatch("[0-9]+", operands[1][0]):
                return self._bracket(first, ATOM) + operands[1][0].translate(_SUPERSCRIPTS), POWER
            case "mul" if operands[1][0][:1].isdigit() and operands[1][1] >= FACTOR:
                if expr.operands[1].op == "number" and not first[0][:1].isdigit():
                    return self._notation("mul", operands[::-1])  # 2 u reads better than u 2
                return self._notation("times", operands)
            case "derivative" if len(operands) == 3 and _is_argument(expr.operands[2]):
                return self._notation("variation", operands[:2])
            case "stack":
                return self._list(operands)
        return self._notation(expr.op, operands)

    def _list(self, entries: Sequence[Printed]) -> Printed:
        listed = ", ".join(text for text, _ in entries)
        return rf"\left[{listed}\right]" if self.latex else f"[{listed}]", ATOM

    def _notation(self, op: str, operands: Sequence[Printed]) -> Printed:
        if op not in _NOTATION:
            name, listed = op.removesuffix("_value"), ", ".join(text for text, _ in operands)
            if not self.latex:
                return f"{name}({listed})", ATOM
            name = name.replace("_", r"\_")
            return rf"\operatorname{{{name}}}\left({listed}\right)", ATOM
        text, latex, precedence, needs = _NOTATION[op]
        if self.latex:
            text, (precedence, needs) = latex, _LATEX_BINDING.get(op, (precedence, needs))
        parts = list(map(self._bracket, operands, needs))
        if op == "add" and parts[1].startswith("-"):
            return f"{parts[0]} - {parts[1][1:]}", precedence
        return text.format(*parts), precedence

    def _bracket(self, printed: Printed, least: int) -> str:
        text, precedence = printed
        if precedence >= least:
            return text
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def _number(self, value: Fraction) -> Printed:
        number = sympy_number(value)
        decimal = number.is_Rational and number.q not in (1, 2, 4, 8) and 10**12 % number.q == 0
        if decimal or number.is_Rational and (number.q > 10**4 or abs(number) > 1e6):
            text = f"{float(value):.15g}"
            if self.latex and "e" in text:
                mantissa, exponent = text.split("e")
                text = rf"{mantissa} \cdot 10^{{{int(exponent)}}}".removeprefix(r"1 \cdot ")
        elif self.latex:
            text = sympy.latex(number)
        else:
            text = str(number).replace("**", "^").replace("*", "").replace("pi", "π")
        compound = re.search(r"[/^]|\\frac|.π|.\\pi", text)
        return text, SUM if value < 0 else FACTOR if compound else ATOM

    def _subscript(self, base: str, indices: tuple[object, ...]) -> str:
        if not indices:
            return base
        shown = ",".join(map(_index, indices))
        if self.latex:
            return f"{{{base}}}_{{{shown}}}"
        simple = shown.isdigit() and not base[-1:].isnumeric()
        return base + shown.translate(_SUBSCRIPTS) if simple else f"{base}[{shown}]"


def with_where(text: str, equations: Sequence[str], latex: bool, inline: bool = False) -> str:
    """A text with equations below it, or after it on one line. In LaTeX each has an & before =."""
    if not equations:
        return text
    if latex:
        listed = r" \\ ".join(equations)
        where = rf"\text{{where}} \quad \begin{{aligned}} {listed} \end{{aligned}}"
        return rf"\begin{{array}}{{l}} \displaystyle {text} \\ {where} \end{{array}}"
    if inline:
        count = sum(total <= MAX_INLINE for total in accumulate(map(len, equations))) or 1
        rest = f", and {len(equations) - count} more such names" * (count < len(equations))
        return f"{text} (where {', '.join(equations[:count])}{rest})"
    return f"{text}\nwhere " + "\n      ".join(equations)


def _shown(expr: Expr) -> list[Expr]:
    """The operands that appear in print."""
    return list(expr.operands[:1] if expr.op in _TRANSPARENT else expr.operands)


def _scalars(expr: Expr) -> list[Scalar]:
    return list(expr.components.flat)


def _is_deformation(expr: Expr) -> bool:
    """Whether this is I + ∇u, which all books call F."""
    while expr.op in _TRANSPARENT and expr.operands:
        expr = expr.operands[0]
    return expr.op == "add" and {part.op for part in expr.operands} == {"identity", "grad"}


def _is_argument(expr: Expr) -> bool:
    return getattr(source_of(expr), "is_argument", False)


def _index(index: object) -> str:
    if isinstance(index, slice):
        bounds = [index.start, index.stop] + [index.step] * (index.step is not None)
        return ":".join("" if bound is None else str(bound) for bound in bounds)
    return "..." if index is ... else str(index)
