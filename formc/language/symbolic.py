"""Scalars to and from SymPy."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, reduce

import sympy
from sympy.core.function import AppliedUndef

from formc.errors import FormError
from formc.language import scalars
from formc.language.dag import Fold
from formc.language.scalars import Geometric, Scalar, apply, node

SYMPY: dict[str, Callable[..., sympy.Expr]] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": sympy.Pow,
    "ln": sympy.log,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    **{f"bessel_{kind}": getattr(sympy, f"bessel{kind.lower()}") for kind in "JYIK"},
    "lt": sympy.Lt,
    "le": sympy.Le,
    "gt": sympy.Gt,
    "ge": sympy.Ge,
    "eq": sympy.Eq,
    "ne": sympy.Ne,
    "and": sympy.And,
    "or": sympy.Or,
    "not": sympy.Not,
    **{
        name: getattr(sympy, name)
        for name in [
            "exp",
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "asin",
            "acos",
            "atan",
            "atan2",
            "erf",
            "erfc",
            "sech",
            "sign",
        ]
    },
}
_OPS = {function: op for op, function in SYMPY.items()}
_TO_SYMPY = SYMPY | {
    "expm1": lambda a: sympy.exp(a) - 1,
    "log1p": lambda a: sympy.log(1 + a),
    "chain": sympy.Mul,
    "complex": lambda a, b: a + sympy.I * b,
    "div": lambda a, b: a / b,
    "sqrt": sympy.sqrt,
    "conditional": lambda c, a, b: sympy.Piecewise((a, c), (b, True)),
    "variable": lambda a: a,
}
_REWRITE = {
    sympy.cot: sympy.tan,
    sympy.sec: sympy.cos,
    sympy.csc: sympy.sin,
    sympy.coth: sympy.tanh,
    sympy.csch: sympy.sinh,
    sympy.Heaviside: sympy.Piecewise,
}


def _asinh(a: Scalar) -> Scalar:
    odd = [apply("log1p", b + b * b / (1 + apply("sqrt", 1 + b * b))) for b in (a, -a)]
    return scalars.conditional(apply("lt", a, scalars.ZERO), -odd[1], odd[0])


# SymPy's own rewriting of these, by logarithms, cancels near their zeros.
_BY_NAME: dict[str, Callable[[Scalar], Scalar]] = {
    "re": lambda a: scalars.parts(a)[0],
    "im": lambda a: scalars.parts(a)[1],
    "conjugate": scalars.conjugate,
    "expm1": lambda a: apply("expm1", a),
    "log1p": lambda a: apply("log1p", a),
    "asinh": _asinh,
    "acosh": lambda a: apply("log1p", a - 1 + apply("sqrt", (a - 1) * (a + 1))),
    "atanh": lambda a: (apply("log1p", a) - apply("log1p", -a)) / 2,
}


def sympy_operation(op: str, *operands: sympy.Expr) -> sympy.Expr:
    """The operation of a scalar node applied to SymPy operands."""
    return _TO_SYMPY[op](*operands)


def to_sympy(terminal: Callable[..., sympy.Expr]) -> Fold:
    """The map to SymPy, given `terminal(node, *operands)` for constant, jet, geometry and dt."""

    def rule(f: Scalar, *operands: sympy.Expr) -> sympy.Expr:
        if f.op == "number":
            return sympy_number(f.data)
        if f.op in scalars.COMPARISONS and f.data == scalars.LIMIT:
            return sympy.false  # a formula need not show the point where it takes its limit
        return sympy_operation(f.op, *operands) if f.op in _TO_SYMPY else terminal(f, *operands)

    return Fold(rule)


def sympy_number(value: Fraction) -> sympy.Expr:
    """A rational, unless it is the float of a simple multiple of a power of π, such as 2π²."""
    if value.denominator > 10**9:
        for exponent in (1, 2, -1, 3, 4, -2):
            ratio = float(value) / math.pi**exponent
            simple = Fraction(ratio).limit_denominator(1000)
            if abs(simple.numerator) < 10**4 and abs(simple - ratio) < 1e-15 * abs(ratio):
                return sympy.Rational(simple) * sympy.pi**exponent
    return sympy.Rational(value)


def from_sympy(expr: sympy.Expr) -> Scalar:
    """The scalar for a SymPy expression in symbols named x, y and z."""

    @cache
    def convert(e: sympy.Expr) -> Scalar:
        if e.is_Rational:
            return scalars.number(Fraction(int(e.p), int(e.q)))
        if e.is_number and e.is_real:
            return scalars.number(float(e))
        if e is sympy.I:
            return scalars.pair(scalars.ZERO, scalars.ONE)
        if e.is_Symbol and e.name in ("x", "y", "z"):
            return node("geometry", data=Geometric("x", "xyz".index(e.name)))
        if isinstance(e, sympy.Piecewise) and e.args[-1].cond == sympy.true:
            result = convert(e.args[-1].expr)
            for value, condition in e.args[-2::-1]:
                result = scalars.conditional(convert(condition), convert(value), result)
            return result
        if e.func.__name__ in _BY_NAME and not isinstance(e, AppliedUndef):
            return _BY_NAME[e.func.__name__](convert(e.args[0]))
        for term in e.args if e.is_Add else ():
            # SymPy turns erfc(-a) into 2 - erfc(a), which has no digits left in the tail.
            weight, f = term.as_coeff_Mul()
            if f.func is sympy.erfc and (e - term + 2 * weight).as_coeff_Add()[0].is_zero:
                tail = convert(-weight) * apply("erfc", -convert(f.args[0]))
                return tail + convert(e - term + 2 * weight)
        if e.is_Mul and (parts := sympy.fraction(e, exact=True))[1] != 1:
            return convert(parts[0]) / convert(parts[1])  # x/3 is not x times a rounded third
        if e.func in _OPS:
            op, operands = _OPS[e.func], [convert(operand) for operand in e.args]
            if len(operands) == 1:
                return apply(op, *operands)
            return reduce(lambda a, b: apply(op, a, b), operands)
        rewritten = e.rewrite(_REWRITE[e.func]) if e.func in _REWRITE else e.doit()
        if rewritten != e:
            return convert(rewritten)
        raise FormError(
            f"Cannot use {e} in the SymPy expression {expr}. Symbols must be named x, y or z "
            "(substitute the others, or multiply by a Constant), values must be finite, functions "
            "must be ones that formc has, and a Piecewise must end with the condition True."
        )

    if not isinstance(expr, sympy.Expr):
        raise FormError(f"The SymPy object {expr} is not a scalar expression or a Matrix.")
    return convert(expr)
