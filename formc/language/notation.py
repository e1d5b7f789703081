"""Print expressions as they were written, as Unicode mathematics or as LaTeX."""

import re
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import sympy

from formc.language.dag import Fold, postorder
from formc.language.symbolic import sympy_number

SUM, PRODUCT, FACTOR, POWER, PREFIX, ATOM = range(1, 7)
"""How tightly a text binds. A PRODUCT may be a quotient; a FACTOR may stand beside another."""

MAX_LENGTH = 4000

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
    "diff": ("∂{}/∂{}", r"\frac{{\partial {}}}{{\partial {}}}", PRODUCT, (ATOM, ATOM)),
    "variation": ("δ{}/δ{}", r"\frac{{\delta {}}}{{\delta {}}}", PRODUCT, (ATOM, ATOM)),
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
    "identity": ("I", "I", ATOM, ()),
}
# LaTeX has fraction bars and raised exponents, so these bind differently there.
_LATEX_BINDING = {"divide": (POWER, (0, 0)), "pow": (POWER, (ATOM, 0)), "div": (PREFIX, (PREFIX,))}
_GEOMETRY = {
    "normal": ("n", r"\mathbf{n}"),
    "cell_normal": ("N", r"\mathbf{N}"),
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


def printable(text: str) -> str:
    """A user's text on one line, without anything that a terminal would obey."""
    return "".join(c if c.isprintable() else "?" for c in text)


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
    """Prints expressions, and gives each Function, Constant and argument a name of its own.

    Unnamed Functions and Constants are numbered as they first appear. A repeated name gets #2,
    and an argument gives way to a Function named u or v by becoming δu or δv.
    """

    def __init__(self, latex: bool = False) -> None:
        self.latex = latex
        self._names: dict[Any, str] = {}
        self._fold = Fold(self._print)

    def reserve(self, exprs: Iterable[Any]) -> None:
        """Let what the user has named keep its name, wherever in these it appears."""
        for part in postorder(exprs, self._fold.results):
            source = _source(part)
            if getattr(source, "name", None):
                self.name(source)

    def text(self, expr: Any, precedence: int = 0) -> str:
        self.reserve([expr])
        return self._bracket(self._fold(expr), precedence)

    def name(self, source: Any) -> str:
        """The plain name of an Argument, a Coefficient or a Parameter."""
        key = source.number if getattr(source, "is_argument", False) else source
        if key not in self._names:
            wishes: Iterable[str]
            if isinstance(key, int):
                wishes = (f"{'δ' * n}{'vu'[key]}" for n in count())
            elif source.name:
                wishes = (printable(source.name) + f"#{n}" * (n > 1) for n in count(1))
            else:
                wishes = (f"{'f' if hasattr(source, 'space') else 'c'}{n}" for n in count())
            taken = set(self._names.values())
            self._names[key] = next(wish for wish in wishes if wish not in taken)
        return self._names[key]

    def _print(self, expr: Any, *operands: Printed) -> Printed:
        text, precedence = self._operation(expr, operands) if operands else self._terminal(expr)
        if len(text) > MAX_LENGTH:  # written out, a graph with shared parts grows exponentially
            return (r"\ldots" if self.latex else f"{text[:200]} …"), 0
        return text, precedence

    def _terminal(self, expr: Any) -> Printed:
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
            case "constant" | "field":
                name = self.name(_source(expr))
                path = data[1] if expr.op == "field" else ()
                return self._subscript(latex_text(name) if latex else name, path), ATOM
        return self._notation(expr.op, ())

    def _operation(self, expr: Any, operands: tuple[Printed, ...]) -> Printed:
        latex, data, first = self.latex, expr.data, operands[0]
        match expr.op:
            case "same" | "variable":
                return first
            case "index" if expr.operands[0].data == "x" and not expr.shape:
                return "xyz"[expr.scalar.data.component], ATOM
            case "index":
                return self._subscript(self._bracket(first, ATOM), data), ATOM
            case "partial":
                symbol = rf"\partial_{'xyz'[data]} " if latex else f"∂{'xyz'[data]} "
                return symbol + self._bracket(first, PREFIX), PREFIX
            case "restrict":
                base = self._bracket(first, ATOM)
                return f"{{{base}}}^{data}" if latex else base + "⁺⁻"[data == "-"], PREFIX
            case "pow" if not latex and re.fullmatch("[0-9]+", operands[1][0]):
                return self._bracket(first, ATOM) + operands[1][0].translate(_SUPERSCRIPTS), POWER
            case "mul" if operands[1][0][:1].isdigit() and operands[1][1] >= FACTOR:
                if expr.operands[1].op == "number" and not first[0][:1].isdigit():
                    return self._notation("mul", operands[::-1])  # 2 u reads better than u 2
                return self._notation("times", operands)
            case "derivative" if len(operands) == 3 and _is_argument(expr.operands[2]):
                return self._notation("variation", operands[:2])
            case "stack":
                listed = ", ".join(text for text, _ in operands)
                return rf"\left[{listed}\right]" if latex else f"[{listed}]", ATOM
        return self._notation(expr.op, operands)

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

    def _number(self, value: Any) -> Printed:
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

    def _subscript(self, base: str, indices: tuple[Any, ...]) -> str:
        if not indices:
            return base
        shown = ",".join(map(_index, indices))
        if self.latex:
            return f"{{{base}}}_{{{shown}}}"
        simple = shown.isdigit() and not base[-1:].isnumeric()
        return base + shown.translate(_SUBSCRIPTS) if simple else f"{base}[{shown}]"


def _source(expr: Any) -> Any:
    return expr.data[0] if expr.op == "field" else expr.data if expr.op == "constant" else None


def _is_argument(expr: Any) -> bool:
    return getattr(_source(expr), "is_argument", False)


def _index(index: Any) -> str:
    if isinstance(index, slice):
        bounds = [index.start, index.stop] + [index.step] * (index.step is not None)
        return ":".join("" if bound is None else str(bound) for bound in bounds)
    return "..." if index is ... else str(index)
