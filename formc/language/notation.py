"""Print expressions as they were written, as Unicode mathematics or as LaTeX."""

import re
from typing import Any

import sympy

from formc.language.dag import Fold
from formc.language.symbolic import sympy_number

SUM, PRODUCT, PREFIX, POWER, ATOM = range(1, 6)
MAX_LENGTH = 4000

# op: text, LaTeX, own precedence, and the least precedence of each operand that needs no brackets
_NOTATION: dict[str, tuple[str, str, int, tuple[int, ...]]] = {
    "add": ("{} + {}", "{} + {}", SUM, (SUM, SUM)),
    "sub": ("{} - {}", "{} - {}", SUM, (SUM, PRODUCT)),
    "neg": ("-{}", "-{}", SUM, (PRODUCT,)),
    "mul": ("{} {}", r"{} \, {}", PRODUCT, (PRODUCT, PRODUCT)),
    "divide": ("{}/{}", r"\frac{{{}}}{{{}}}", PRODUCT, (PRODUCT, POWER)),
    "pow": ("{}^{}", "{{{}}}^{{{}}}", POWER, (ATOM, ATOM)),
    "dot": ("{}·{}", r"{} \cdot {}", PRODUCT, (PRODUCT, PREFIX)),
    "inner": ("{} : {}", "{} : {}", PRODUCT, (PRODUCT, PREFIX)),
    "outer": ("{} ⊗ {}", r"{} \otimes {}", PRODUCT, (PREFIX, PREFIX)),
    "cross": ("{} × {}", r"{} \times {}", SUM, (PREFIX, PREFIX)),
    "grad": ("∇{}", r"\nabla {}", PREFIX, (PREFIX,)),
    "div": ("div({})", r"\nabla \cdot \left({}\right)", ATOM, (0,)),
    "transpose": ("{}ᵀ", r"{{{}}}^\top", POWER, (ATOM,)),
    "inv": ("{}⁻¹", "{{{}}}^{{-1}}", POWER, (ATOM,)),
    "abs": ("|{}|", r"\left|{}\right|", ATOM, (0,)),
    "sqrt": ("√({})", r"\sqrt{{{}}}", ATOM, (0,)),
    "jump": ("⟦{}⟧", r"[\![{}]\!]", ATOM, (0,)),
    "avg": ("{{{}}}", r"\left\{{{}\right\}}", ATOM, (0,)),
    "Dt": ("∂ₜ{}", r"\partial_t {}", PREFIX, (PREFIX,)),
    "diff": ("∂{}/∂{}", r"\frac{{\partial {}}}{{\partial {}}}", PRODUCT, (ATOM, ATOM)),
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
_GEOMETRY = {
    "x": ("x", r"\mathbf{x}"),
    "normal": ("n", r"\mathbf{n}"),
    "diameter": ("h", "h"),
    "volume": ("|K|", "|K|"),
    "circumradius": ("R", "R"),
    "facet_area": ("|F|", "|F|"),
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def latex_text(text: str) -> str:
    """A user's text as LaTeX that shows it and does nothing else."""
    if re.fullmatch(r"[A-Za-z]+(_?[0-9]+|_[A-Za-z]+)?", text):
        return sympy.latex(sympy.Symbol(text))
    escaped = re.sub(r"[^\w .,+-]|_", lambda m: rf"}}\unicode{{{ord(m[0])}}}\text{{", text)
    return rf"\text{{{escaped}}}"


class Printer:
    """Prints expressions. Unnamed Functions and Constants are numbered as they first appear."""

    def __init__(self, latex: bool = False) -> None:
        self.latex = latex
        self._unnamed: dict[str, dict[Any, int]] = {"f": {}, "c": {}}
        self._fold = Fold(self._print)

    def text(self, expr: Any, precedence: int = 0) -> str:
        return self._bracket(self._fold(expr), precedence)

    def name(self, source: Any) -> str:
        """The plain name of an Argument, a Coefficient or a Parameter."""
        if getattr(source, "is_argument", False):
            return "vu"[source.number]
        if source.name is not None:
            return source.name
        letter = "f" if hasattr(source, "space") else "c"
        numbers = self._unnamed[letter]
        return f"{letter}{numbers.setdefault(source, len(numbers))}"

    def _print(self, expr: Any, *operands: tuple[str, int]) -> tuple[str, int]:
        text, precedence = self._template(expr, operands)
        if len(text) > MAX_LENGTH:  # written out, a graph with shared parts grows exponentially
            return (r"\ldots" if self.latex else f"{text[:200]} …"), 0
        return text, precedence

    def _template(self, expr: Any, operands: tuple[tuple[str, int], ...]) -> tuple[str, int]:
        latex, data = self.latex, expr.data
        if expr.op in _NOTATION:
            *templates, precedence, needs = _NOTATION[expr.op]
            if latex and expr.op in ("divide", "pow"):
                needs = (0 if expr.op == "divide" else ATOM, 0)
            text = templates[latex].format(*map(self._bracket, operands, needs))
            return text.replace(" + -", " - ") if expr.op == "add" else text, precedence
        match expr.op:
            case "number":
                return self._number(expr.scalar.data)
            case "sympy":
                return sympy.latex(data) if latex else str(data), ATOM if data.is_Atom else SUM
            case "geometry":
                return _GEOMETRY[data][latex], ATOM
            case "constant" | "field":
                source, path = data if expr.op == "field" else (data, ())
                name = latex_text(self.name(source)) if latex else self.name(source)
                return self._subscript(name, path), ATOM
            case "same" | "variable":
                return operands[0]
            case "index":
                return self._subscript(self._bracket(operands[0], ATOM), data), ATOM
            case "partial":
                symbol = self._subscript(r"\partial" if latex else "∂", (data,))
                return symbol + self._bracket(operands[0], PREFIX), PREFIX
            case "restrict":
                base = self._bracket(operands[0], ATOM)
                return f"{{{base}}}^{data}" if latex else base + "⁺⁻"[data == "-"], POWER
        listed = ", ".join(text for text, _ in operands)
        if expr.op == "stack":
            return rf"\left[{listed}\right]" if latex else f"[{listed}]", ATOM
        name = expr.op.replace("_", r"\_")
        return (
            rf"\operatorname{{{name}}}\left({listed}\right)" if latex else f"{expr.op}({listed})",
            ATOM,
        )

    def _bracket(self, printed: tuple[str, int], least: int) -> str:
        text, precedence = printed
        if precedence >= least:
            return text
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def _number(self, value: Any) -> tuple[str, int]:
        number = sympy_number(value)
        if number.is_Rational and (number.q > 12 or number.q in (5, 10) or abs(number) > 1e6):
            text = f"{float(value):.15g}"
            text = rf"\text{{{text}}}" if self.latex and "e" in text else text
        elif self.latex:
            text = sympy.latex(number)
        else:
            text = str(number).replace("**", "^").replace("*", "").replace("pi", "π")
        return text, SUM if value < 0 else PRODUCT if re.search("[/^]|.π|pi.", text) else ATOM

    def _subscript(self, base: str, indices: tuple[Any, ...]) -> str:
        if not indices:
            return base
        shown = ",".join(map(_index, indices))
        if self.latex:
            return f"{{{base}}}_{{{shown}}}"
        simple = shown.isdigit() and not base[-1:].isnumeric()
        return base + shown.translate(_SUBSCRIPTS) if simple else f"{base}[{shown}]"


def _index(index: Any) -> str:
    if isinstance(index, slice):
        bounds = [index.start, index.stop] + [index.step] * (index.step is not None)
        return ":".join("" if bound is None else str(bound) for bound in bounds)
    return "..." if index is ... else str(index)
