"""Operations on complex scalars, in real ones.

A complex scalar is the node complex(a, b) of two real scalars. Every operation takes it apart at
once, so it only ever stands at the top of an expression, and the compiler sees real arithmetic.
"""

import cmath
import math
import operator
from collections.abc import Callable

from formc.bessel import BESSEL
from formc.errors import FormError
from formc.language.scalars import (
    ONE,
    ZERO,
    Scalar,
    apply,
    conditional,
    conjugate,
    node,
    number,
    pair,
    parts,
)

IMAGINARY_UNIT = pair(ZERO, ONE)


def lowered(op: str, *operands: Scalar) -> Scalar:
    """The result of an operation with a complex operand."""
    if op in BESSEL:
        raise FormError(f"{op} takes only real values. For complex ones interpolate SciPy's.")
    if op not in _RULES:
        raise FormError(
            f"{op} takes only real values: complex ones have no order. Apply it to real(z), "
            "imag(z) or abs(z)."
        )
    is_whole = op == "pow" and _is_whole(operands[1])  # which stays exact
    if (
        op in _OF_NUMBERS
        and not is_whole
        and all(f.op == "number" for z in operands for f in parts(z))
    ):
        values = [complex(*(f.data for f in parts(z))) for z in operands]
        try:
            value = _OF_NUMBERS[op](*values)
        except (ValueError, ArithmeticError):
            raise FormError(f"{op} of {values[0]} is not finite; check its input.") from None
        return pair(number(value.real), number(value.imag))
    return _RULES[op](*operands)


def _product(z: Scalar, w: Scalar, op: str = "mul") -> Scalar:
    (a, b), (c, d) = parts(z), parts(w)
    if op == "mul" and w is conjugate(z):  # real by its form, so that it can be compared
        return a * a + b * b
    return pair(apply(op, a, c) - apply(op, b, d), apply(op, a, d) + apply(op, b, c))


def _quotient(z: Scalar, w: Scalar) -> Scalar:
    if w.op == "complex":
        z, w = z * conjugate(w), w * conjugate(w)
    return pair(*(f / w for f in parts(z)))


def _is_whole(w: Scalar) -> bool:
    return w.op == "number" and w.data.denominator == 1


def _power(z: Scalar, w: Scalar) -> Scalar:
    if _is_whole(w):
        if (n := int(w.data)) < 0:
            return 1 / z**-n
        half = z ** (n // 2)
        return half * half * z ** (n % 2)
    if w is number(0.5):
        return _sqrt(z)
    return conditional(_equal(z, ZERO), ZERO, apply("exp", w * _ln(z)))


def _abs(z: Scalar) -> Scalar:
    return apply("sqrt", z * conjugate(z))


def _sqrt(z: Scalar) -> Scalar:
    """The larger part comes from a sum of positive terms, and the other from 2 re im = b."""
    a, b = parts(z)
    is_left, is_below = node("lt", a, ZERO), node("lt", b, ZERO)
    large = apply("sqrt", (_abs(z) + conditional(is_left, -a, a)) / 2)
    small = conditional(node("eq", large, ZERO), ZERO, b / (2 * large))
    return conditional(
        is_left, conditional(is_below, -ONE, ONE) * pair(small, large), pair(large, small)
    )


def _ln(z: Scalar) -> Scalar:
    a, b = parts(z)
    # A negative number lies on the upper side of the cut, even if its imaginary part is -0.
    angle = apply("atan2", b, a)
    is_cut = node("and", node("eq", b, ZERO), node("lt", angle, ZERO))
    return pair(apply("ln", z * conjugate(z)) / 2, conditional(is_cut, -angle, angle))


def _log1p(z: Scalar) -> Scalar:
    a, b = parts(z)
    return pair(apply("log1p", a * (2 + a) + b * b) / 2, parts(_ln(1 + z))[1])


def _exp(z: Scalar) -> Scalar:
    a, b = parts(z)
    return apply("exp", a) * pair(apply("cos", b), apply("sin", b))


def _expm1(z: Scalar) -> Scalar:
    a, b = parts(z)
    real = apply("expm1", a) * apply("cos", b) - 2 * apply("sin", b / 2) ** 2
    return pair(real, parts(_exp(z))[1])


def _hyperbolic(own: str, other: str) -> Callable[[Scalar], Scalar]:
    def rule(z: Scalar) -> Scalar:
        a, b = parts(z)
        return pair(apply(own, a) * apply("cos", b), apply(other, a) * apply("sin", b))

    return rule


def _tanh(z: Scalar) -> Scalar:
    """By the addition theorem, which does not overflow as sinh / cosh would."""
    t, (c, s) = apply("tanh", parts(z)[0]), parts(_exp(pair(ZERO, parts(z)[1])))
    return pair(t * c, s) / pair(c, t * s)


def _asin(z: Scalar) -> Scalar:
    """Kahan's formula, in which the roots cannot cancel."""
    p, q = _sqrt(1 - z), _sqrt(1 + z)
    y = parts(conjugate(p) * q)[1]
    size = conditional(node("lt", y, ZERO), -y, y)
    asinh = apply("log1p", size + y * y / (1 + apply("sqrt", 1 + y * y)))
    real = apply("atan2", parts(z)[0], parts(p * q)[0])
    return pair(real, conditional(node("lt", y, ZERO), -asinh, asinh))


def _atan(z: Scalar) -> Scalar:
    w = IMAGINARY_UNIT * z
    return (_log1p(w) - _log1p(-w)) / (2 * IMAGINARY_UNIT)


def _equal(z: Scalar, w: Scalar) -> Scalar:
    return node("and", *(node("eq", f, g) for f, g in zip(parts(z), parts(w))))


_RULES: dict[str, Callable[..., Scalar]] = {
    "add": lambda z, w: pair(*map(operator.add, parts(z), parts(w))),
    "mul": _product,
    "chain": lambda z, w: _product(z, w, "chain"),
    "div": _quotient,
    "pow": _power,
    "conditional": lambda c, z, w: pair(*(conditional(c, *f) for f in zip(parts(z), parts(w)))),
    "dt": lambda z: pair(*(apply("dt", f) for f in parts(z))),
    "eq": _equal,
    "ne": lambda z, w: node("not", _equal(z, w)),
    "abs": _abs,
    "sqrt": _sqrt,
    "exp": _exp,
    "expm1": _expm1,
    "ln": _ln,
    "log1p": _log1p,
    "sinh": _hyperbolic("sinh", "cosh"),
    "cosh": _hyperbolic("cosh", "sinh"),
    "tanh": _tanh,
    "sin": lambda z: apply("sinh", IMAGINARY_UNIT * z) / IMAGINARY_UNIT,
    "cos": lambda z: apply("cosh", IMAGINARY_UNIT * z),
    "tan": lambda z: apply("tanh", IMAGINARY_UNIT * z) / IMAGINARY_UNIT,
    "asin": _asin,
    "acos": lambda z: math.pi / 2 - _asin(z),
    "atan": _atan,
}
_OF_NUMBERS: dict[str, Callable[..., complex]] = {
    "pow": operator.pow,
    "sqrt": cmath.sqrt,
    "ln": cmath.log,
    "asin": cmath.asin,
    "acos": cmath.acos,
    "atan": cmath.atan,
}
