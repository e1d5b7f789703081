"""An integrand as NumPy: as it was written where that can be done, and else entry by entry."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from formc.bessel import BESSEL
from formc.codegen.print_text import reads_well
from formc.inspection.textbook.cell import Body, Level
from formc.language.calculus import grad
from formc.language.dag import Fold, postorder
from formc.language.expression import Expr, each
from formc.language.notation import Printer
from formc.language.records import is_same, rebuilt
from formc.language.scalars import MINUS_ONE, Scalar
from formc.language.substitute import restriction

LOGIC, SUM, PRODUCT, POWER, ATOM = range(5)
#: A longer text is given a name, and a line of its own.
MAX_LINE = 72
#: An expression of more parts is written entry by entry, which needs no recursion.
MAX_PARTS = 250


class Code(NamedTuple):
    text: str
    precedence: int
    level: Level


class Entry(NamedTuple):
    """Where a terminal is found: at a `place` in the array called `name`, which has a `shape`."""

    name: str
    place: tuple[int, ...]
    shape: tuple[int, ...]
    level: Level


# op: the text, its precedence, and the least precedence of each operand that needs no brackets
_SYNTAX: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "add": ("{} + {}", SUM, (SUM, SUM)),
    "sub": ("{} - {}", SUM, (SUM, PRODUCT)),
    "neg": ("-{}", SUM, (PRODUCT,)),
    "mul": ("{} * {}", PRODUCT, (PRODUCT, PRODUCT)),
    "divide": ("{} / {}", PRODUCT, (PRODUCT, POWER)),
    "pow": ("{} ** {}", POWER, (ATOM, ATOM)),
    "transpose": ("{}.T", ATOM, (ATOM,)),
    "inner": ("np.sum({} * {})", ATOM, (PRODUCT, PRODUCT)),
    "contract": ("np.tensordot({}, {}, 1)", ATOM, (LOGIC, LOGIC)),
    "conditional": ("{1} if {0} else {2}", LOGIC, (LOGIC + 1, SUM, SUM)),
    "chain": ("{0} * {1} if {1} else 0.0", LOGIC, (PRODUCT, ATOM)),
    "sech": ("1 / np.cosh({})", PRODUCT, (LOGIC,)),
    "not": ("(not {})", ATOM, (SUM,)),
    **{op: (f"({{}} {op} {{}})", ATOM, (SUM, SUM)) for op in ("and", "or")},
    **{
        op: (f"({{}} {sign} {{}})", ATOM, (SUM, SUM))
        for op, sign in {
            "lt": "<",
            "le": "<=",
            "gt": ">",
            "ge": ">=",
            "eq": "==",
            "ne": "!=",
        }.items()
    },
}
_CALLS = {
    **{op: f"np.{op}" for op in ("sqrt", "exp", "expm1", "log1p", "sign", "abs", "dot", "cross")},
    **{op + h: f"np.{op}{h}" for op in ("sin", "cos", "tan") for h in ("", "h")},
    **{f"a{op}": f"np.arc{op}" for op in ("sin", "cos", "tan", "tan2")},
    **{op: f"np.linalg.{op}" for op in ("det", "inv")},
    **{op: f"math.{op}" for op in ("erf", "erfc")},
    **{op: op for op in ("sym", "skew", "dev", "cofac", *BESSEL)},
    "ln": "np.log",
    "min": "np.minimum",
    "max": "np.maximum",
    "tr": "np.trace",
    "outer": "np.multiply.outer",
}


class Integrands:
    """Writes the integrands of one loop. `find` makes the lines that a terminal needs."""

    def __init__(
        self, body: Body, find: Callable[[Scalar], Entry], printer: Printer, roots: Sequence[Expr]
    ) -> None:
        self.body, self._find, self._printer = body, find, printer
        scalars = list(postorder(root.scalar for root in roots))
        self._uses = Counter(a for f in scalars for a in f.operands)
        self._scalar = Fold(self._scalar_rule)
        self._written: dict[tuple[Expr, int | None], Code] = {}

    def __call__(self, integrand: Expr) -> Code:
        is_large = sum(1 for _ in postorder([integrand])) > MAX_PARTS
        return self._entries(integrand) if is_large else self._expr(integrand, None)

    def _expr(self, expr: Expr, side: int | None) -> Code:
        """An expression, restricted to a side unless that is None."""
        if (expr, side) not in self._written:
            meant = expr if side is None else Expr(each(restriction(side), expr), "same")
            code = self._whole(meant) or self._operation(expr, side) or self._entries(meant)
            name = self._printer.definitions.get(expr, ("",))[0]
            if name and code.level < Level.TRIAL and not code.text.isidentifier():
                code = self._named(
                    (expr, side),
                    name + ("", "_plus", "_minus")[0 if side is None else side + 1],
                    code,
                )
            self._written[expr, side] = code
        return self._written[expr, side]

    def _whole(self, expr: Expr) -> Code | None:
        """The name of an array, if the expression is just that."""
        leaves = list(expr.components.flat)
        if any(f.operands or f.op == "number" for f in leaves):
            return None
        entries = list(map(self._find, leaves))
        first, wanted = entries[0], list(np.ndindex(expr.shape))
        is_whole = [(e.name, e.shape, e.place) for e in entries] == [
            (first.name, expr.shape, i) for i in wanted
        ]
        return Code(first.name, ATOM, first.level) if is_whole else None

    def _operation(self, expr: Expr, side: int | None) -> Code | None:
        op, operands = expr.op, expr.operands
        if op == "identity":
            return Code(f"np.eye({len(expr)})", ATOM, Level.CELL)
        if op == "variable" and [f.operands[:1] for f in expr.components.flat] == [
            (f,) for f in operands[0].components.flat
        ]:
            return self._expr(operands[0], side)
        if rebuilt(expr, operands) is None:
            return None
        if op == "same":
            return self._expr(operands[0], side)
        if op == "restrict":
            return self._expr(operands[0], "+-".index(expr.data))
        if op in ("jump", "avg"):
            sides = [self._expr(operands[0], k) for k in (0, 1)]
            is_difference = is_same(expr, operands[0]("+") - operands[0]("-"))
            total = self._apply("sub" if is_difference else "add", sides)
            return total if op == "jump" else self._apply("divide", [total, _number(2)])
        if op == "div" and len(operands[0].shape) == 1 and operands[0].op == "field":
            return self._apply("tr", [self._expr(grad(operands[0]), side)])
        if op == "index" and operands[0].op not in ("field", "geometry", "constant", "grad"):
            if not all(isinstance(i, int) for i in expr.data):
                return None
            whole = self._expr(operands[0], side)
            return Code(f"{_bracket(whole, ATOM)}{list(expr.data)}", ATOM, whole.level)
        if op in ("mul", "dot") and all(a.shape for a in operands):
            op = "dot" if max(len(a.shape) for a in operands) < 3 else "contract"
            op = "inner" if not expr.shape and len(operands[0].shape) > 1 else op
        if (
            op not in (*_SYNTAX, *_CALLS, "stack")
            or op == "pow"
            and not _is_whole(operands[1].components.flat[0])
        ):
            return None
        return self._apply(op, [self._expr(a, side) for a in operands])

    def _entries(self, expr: Expr) -> Code:
        return self._stacked(
            np.frompyfunc(lambda f: [self._scalar(f)], 1, 1)(expr.components), True
        )

    def _stacked(self, codes: np.ndarray | list, is_outermost: bool) -> Code:
        if isinstance(codes, list):
            return codes[0]
        rows = [self._stacked(row, False) for row in codes]
        listed = f"[{', '.join(row.text for row in rows)}]"
        return Code(
            f"np.array({listed})" if is_outermost else listed, ATOM, max(r.level for r in rows)
        )

    def _scalar_rule(self, f: Scalar, *operands: Code) -> Code:
        if f.op == "number":
            return _number(f.data)
        if not operands:
            name, index, _, level = self._find(f)
            return Code(name + f"{list(index)}" * bool(index), ATOM, level)
        if f.op == "variable":
            return operands[0]
        op = {"div": "divide"}.get(f.op, f.op)
        if op == "mul" and f.operands[0] is MINUS_ONE:
            op, operands = "neg", operands[1:]
        elif (
            op == "add"
            and operands[1].text.startswith("-")
            and f.operands[1].operands[:1] == (MINUS_ONE,)
        ):
            op, operands = (
                "sub",
                (operands[0], operands[1]._replace(text=operands[1].text[1:], precedence=PRODUCT)),
            )
        if op == "pow" and not _is_whole(f.operands[1]):
            code = Code(
                f"np.power({operands[0].text}, {operands[1].text})",
                ATOM,
                max(a.level for a in operands),
            )
        else:
            code = self._apply(op, operands)
        if len(code.text) > MAX_LINE or self._uses[f] > 1 and len(code.text) > 20:
            return self._named(f, f"t{len(self._scalar.results)}", code)
        return code

    def _apply(self, op: str, operands: Sequence[Code]) -> Code:
        level = max(a.level for a in operands)
        if op in _SYNTAX:
            text, precedence, needs = _SYNTAX[op]
            return Code(text.format(*map(_bracket, operands, needs)), precedence, level)
        listed = ", ".join(a.text for a in operands)
        if op == "stack":
            return Code(f"np.array([{listed}])", ATOM, level)
        if _CALLS[op] == op:
            self.body.module.helper(op)
        if _CALLS[op].startswith("math."):
            self.body.module.imports.add("import math")
        return Code(f"{_CALLS[op]}({listed})", ATOM, level)

    def _named(self, key: object, wish: str, code: Code) -> Code:
        name = self.body.let(self.body.name(key, wish), code.text, code.level)
        return Code(name, ATOM, code.level)


def _is_whole(f: Scalar) -> bool:
    return f.op == "number" and f.data.denominator == 1 and f.data > 0


def _number(value: Fraction | int) -> Code:
    text = str(value) if reads_well(Fraction(value)) else repr(float(value))
    return Code(text, SUM if value < 0 else PRODUCT if "/" in text else ATOM, Level.CELL)


def _bracket(code: Code, least: int) -> str:
    return code.text if code.precedence >= least else f"({code.text})"


def factor(code: Code) -> str:
    """The text of a code where it is multiplied."""
    return _bracket(code, PRODUCT)
