"""Elementary functions and conditions. On plain numbers the functions give plain numbers."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Complex
from typing import Any

import numpy as np

from formc.errors import FormError
from formc.language import scalars
from formc.language.expression import (
    Condition,
    Expr,
    Operand,
    as_expr,
    as_scalar,
    compare,
    each,
    same_shape,
)
from formc.language.indices import Indexed, alike, over_indices

pi = math.pi


def _plain(number: scalars.Scalar) -> float | complex:
    if number.op == "complex":
        return complex(*(part.data for part in number.operands))
    return float(number.data)


def _part(
    name: str, of: Callable[[scalars.Scalar], scalars.Scalar], value: Operand, sense: int
) -> Any:
    a = as_expr(value)
    if [argument.number for argument in a.arguments] == [1]:
        raise FormError(
            f"{name}({a}) is not linear in the trial function over the complex numbers. Write the "
            "form with a Function in its place, and call solve(F == 0, u)."
        )
    if isinstance(value, Complex):
        return _plain(of(a.scalar))
    result = Expr(each(of, a), name, [a])
    result._sense = sense * a._sense
    return result


@over_indices
def conj(z: Operand) -> Any:
    """The complex conjugate. Test functions are real, so they need none."""
    return _part("conj", scalars.conjugate, z, sense=-1)


@over_indices
def real(z: Operand) -> Any:
    """The real part."""
    return _part("real", lambda f: scalars.parts(f)[0], z, sense=0)


@over_indices
def imag(z: Operand) -> Any:
    """The imaginary part, which is real."""
    return _part("imag", lambda f: scalars.parts(f)[1], z, sense=0)


def _function(op: str, doc: str, name: str = "", arity: int = 1) -> Callable[..., Any]:
    def function(*values: Operand) -> Any:
        if len(values) != arity:
            raise FormError(f"{name} takes {arity} argument{'s' * (arity > 1)}, not {len(values)}.")
        operands = [as_scalar(value, name) for value in values]
        result = scalars.apply(op, *(a.scalar for a in operands))
        if all(isinstance(value, Complex) for value in values):
            return _plain(result)
        return Expr(result, op, operands)

    name = name or op
    function.__name__, function.__qualname__, function.__doc__ = name, name, doc
    return function


sqrt = _function("sqrt", "The square root of a scalar.")
exp = _function("exp", "The exponential of a scalar.")
expm1 = _function("expm1", "exp(a) - 1, accurate also where a is tiny.")
log1p = _function("log1p", "ln(1 + a), accurate also where a is tiny.")
ln = _function("ln", "The natural logarithm of a scalar.")
sin = _function("sin", "The sine of a scalar.")
cos = _function("cos", "The cosine of a scalar.")
tan = _function("tan", "The tangent of a scalar.")
sinh = _function("sinh", "The hyperbolic sine of a scalar.")
cosh = _function("cosh", "The hyperbolic cosine of a scalar.")
tanh = _function("tanh", "The hyperbolic tangent of a scalar.")
asin = _function("asin", "The inverse sine of a scalar.")
acos = _function("acos", "The inverse cosine of a scalar.")
atan = _function("atan", "The inverse tangent of a scalar.")
erf = _function("erf", "The error function of a scalar.")
erfc = _function("erfc", "1 - erf(a), accurate also where a is large.")
bessel_J = _function("bessel_J", "bessel_J(nu, x): Bessel's function of the first kind.", arity=2)
bessel_Y = _function("bessel_Y", "bessel_Y(nu, x): Bessel's function of the second kind.", arity=2)
bessel_I = _function("bessel_I", "bessel_I(nu, x): the modified function that grows.", arity=2)
bessel_K = _function("bessel_K", "bessel_K(nu, x): the modified function that decays.", arity=2)
sign = _function("sign", "-1, 0 or 1, by the sign of a scalar.")
atan2 = _function("atan2", "atan2(y, x) is the angle of the point (x, y), in [-π, π].", arity=2)
min_value = _function("min", "The smaller of two scalars.", "min_value", 2)
max_value = _function("max", "The larger of two scalars.", "max_value", 2)


def lt(a: Operand, b: Operand) -> Condition:
    """The condition a < b."""
    return compare("lt", a, b)


def le(a: Operand, b: Operand) -> Condition:
    """The condition a <= b."""
    return compare("le", a, b)


def gt(a: Operand, b: Operand) -> Condition:
    """The condition a > b."""
    return compare("gt", a, b)


def ge(a: Operand, b: Operand) -> Condition:
    """The condition a >= b."""
    return compare("ge", a, b)


def eq(a: Operand, b: Operand) -> Condition:
    """The condition that a equals b."""
    return compare("eq", a, b)


def ne(a: Operand, b: Operand) -> Condition:
    """The condition that a differs from b."""
    return compare("ne", a, b)


def And(a: Condition, b: Condition) -> Condition:
    """The condition that both hold."""
    return _logic("and", a, b)


def Or(a: Condition, b: Condition) -> Condition:
    """The condition that at least one holds."""
    return _logic("or", a, b)


def Not(a: Condition) -> Condition:
    """The opposite condition."""
    return _logic("not", a)


def conditional(condition: Condition, if_true: Operand, if_false: Operand) -> Expr:
    """`if_true` where the condition holds and `if_false` elsewhere.

    A NaN or an infinity in the branch that is not taken does no harm.
    """
    if isinstance(if_true, Indexed) or isinstance(if_false, Indexed):
        return alike(partial(conditional, condition), if_true, if_false)
    test, a, b = _condition(condition).scalar, as_expr(if_true), as_expr(if_false)
    same_shape("choose between", a, b)
    choose = np.frompyfunc(lambda f, g: scalars.conditional(test, f, g), 2, 1)
    return Expr(choose(a.components, b.components), "conditional", [condition, a, b])


def _logic(op: str, *conditions: Condition) -> Condition:
    return Condition(scalars.node(op, *(_condition(c).scalar for c in conditions)), op, conditions)


def _condition(value: object) -> Condition:
    if not isinstance(value, Condition):
        raise FormError(
            f"{value!r} is not a condition. Write one with <, <=, >, >=, eq, ne, And, Or or Not; "
            "Python's == and != do not build conditions."
        )
    return value
