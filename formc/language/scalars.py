"""Scalar expressions: an immutable DAG in which equal structure means the same object.

Tensor expressions are arrays of these nodes, so every transformation and the compiler see
scalars only. Operands keep the order in which they were written: sorting them by identity would
make the generated code depend on the history of the process.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from formc.bessel import BESSEL, bessel
from formc.elements import Element
from formc.errors import FormError
from formc.process import lasting_lock

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "expm1": math.expm1,
    "ln": math.log,
    "log1p": math.log1p,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "sinh": math.sinh,
    "cosh": math.cosh,
    "tanh": math.tanh,
    "sech": lambda a: 2 * math.exp(-abs(a)) / (1 + math.exp(-2 * abs(a))),
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    "atan2": math.atan2,
    "erf": math.erf,
    "erfc": math.erfc,
    **{op: partial(lambda *given: float(bessel(*given)), op) for op in BESSEL},
    "pow": math.pow,
    "abs": abs,
    "sign": lambda a: (a > 0) - (a < 0),
    "min": min,
    "max": max,
}
COMPARISONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}
SWITCHES = {*COMPARISONS, "abs", "sign", "min", "max"}
MEANS = ("cell_avg", "facet_avg")
LIMIT = "limit"
"""The data of a comparison that a derivative makes to take its limit at a single point."""


class Jet(NamedTuple):
    """The data of a "jet" node: one partial derivative of one component of a field.

    `source` is an Argument or a Coefficient. `side` is 0 for "+" and 1 for "-". Within a mean, the
    compiler holds it `at` a point, given by corner weights in the cell or in the facet.
    """

    source: Any
    field: int
    component: int
    derivative: tuple[int, ...] = ()
    side: int | None = None
    at: tuple[float, ...] = ()

    @property
    def element(self) -> Element:
        return self.source.fields[self.field].element

    @property
    def mirrored(self) -> Jet:
        """That of the transposed entry of a symmetric field. In any other field, itself."""
        field = self.source.fields[self.field]
        if not field.symmetric:
            return self
        transposed = np.arange(field.num_components).reshape(field.shape).swapaxes(0, 1)
        return self._replace(component=int(transposed.flat[self.component]))

    @property
    def is_single_valued(self) -> bool:
        """Whether the two cells of a facet agree on it."""
        return len(self.derivative) <= self.element.smoothness or self.element.is_global


class Geometric(NamedTuple):
    """The data of a "geometry" node.

    The names are x, normal, cell_normal, diameter, volume, circumradius, facet_area, and
    projection: the matrix, row after row, that projects onto a curve or a surface. `derivative`
    lists physical axes in the order in which they apply. `at` is as for a Jet.
    """

    name: str
    component: int = 0
    side: int | None = None
    derivative: tuple[int, ...] = ()
    at: tuple[float, ...] = ()

    @property
    def is_single_valued(self) -> bool:
        return self.name in ("x", "facet_area")


def _operators(
    function: Callable[[Scalar, Scalar], Scalar],
) -> tuple[Callable[..., Scalar], Callable[..., Scalar]]:
    """An operator and its reflection. They take numbers too, and leave arrays to NumPy."""

    def forward(a: Scalar, b: Any) -> Scalar:
        if isinstance(b, Scalar):
            return function(a, b)
        return function(a, number(b)) if isinstance(b, int | float | Fraction) else NotImplemented

    return forward, lambda b, a: function(number(a), b)


class Scalar:
    """A node. Its `op` is one of the following.

    Terminals, told apart by `data`: number, constant, jet, geometry.
    Arithmetic: add, mul, div, and the FUNCTIONS.
    Logic: the COMPARISONS, and, or, not, conditional.
    chain(g, d): the product g d of the chain rule, which is zero where d is, even if g is singular.
    complex(a, b): a + ib for real a and b. It is never the operand of another node.
    MEANS: the mean of the operand over the cell or the facet.
    variable, dt: marks for `diff` and for the time stepper.
    """

    __slots__ = ("__weakref__", "data", "op", "operands")
    op: str
    operands: tuple[Scalar, ...]
    data: Any

    __add__, __radd__ = _operators(lambda a, b: add(a, b))
    __sub__, __rsub__ = _operators(lambda a, b: add(a, -b))
    __mul__, __rmul__ = _operators(lambda a, b: mul(a, b))
    __truediv__, __rtruediv__ = _operators(lambda a, b: div(a, b))
    __pow__, __rpow__ = _operators(lambda a, b: power(a, b))

    def __neg__(self) -> Scalar:
        return mul(MINUS_ONE, self)


_nodes: WeakValueDictionary[tuple, Scalar] = WeakValueDictionary()
_lock = lasting_lock()


def node(op: str, *operands: Scalar, data: object = None) -> Scalar:
    """The node with exactly this structure, unsimplified."""
    key = (op, operands, data)
    found = _nodes.get(key)
    if found is None:
        found = Scalar()
        found.op, found.operands, found.data = key
        with _lock:  # or two threads could each make their own
            found = _nodes.setdefault(key, found)
    return found


def number(value: int | float | Fraction) -> Scalar:
    """An exact number. A float stands for the simplest fraction that rounds to it."""
    exact = as_fraction(value) if isinstance(value, float) else Fraction(value)
    if max(exact.numerator.bit_length(), exact.denominator.bit_length()) > 256:
        exact = as_fraction(evaluate("float", float, exact))
    return node("number", data=exact)


@lru_cache(1024)
def as_fraction(value: float) -> Fraction:
    if not math.isfinite(value):
        raise FormError(f"The number {value} cannot be part of an expression; use a finite one.")
    simple = Fraction(value).limit_denominator(10**4)
    return simple if float(simple) == value else Fraction(repr(float(value)))


def evaluate(name: str, function: Callable[..., Any], *numbers: Any) -> Any:
    try:
        return function(*numbers)
    except (ValueError, OverflowError, ZeroDivisionError) as error:
        shown = ", ".join(f"{float(x):g}" if abs(x) < 1e308 else "a huge number" for x in numbers)
        raise FormError(f"{name}({shown}) is not a finite real number; check its input.") from error


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def pair(a: Scalar, b: Scalar) -> Scalar:
    """a + ib."""
    if "complex" in (a.op, b.op):
        return a + pair(ZERO, ONE) * b
    return a if b is ZERO else node("complex", a, b)


def parts(z: Scalar) -> tuple[Scalar, ...]:
    """The real and the imaginary part."""
    return z.operands if z.op == "complex" else (z, ZERO)


def conjugate(z: Scalar) -> Scalar:
    return pair(z.operands[0], -z.operands[1]) if z.op == "complex" else z


def _lowered(op: str, *operands: Scalar) -> Scalar:
    from formc.language.complex_rules import lowered  # which is written with this module

    return lowered(op, *operands)


def add(a: Scalar, b: Scalar) -> Scalar:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if "complex" in (a.op, b.op):
        return _lowered("add", a, b)
    if a.op == b.op == "number":
        return number(a.data + b.data)
    if b.op == "mul" and b.operands == (MINUS_ONE, a):
        return ZERO
    return node("add", a, b)


def mul(a: Scalar, b: Scalar) -> Scalar:
    if "complex" in (a.op, b.op):
        return _lowered("mul", a, b)
    if b.op == "number":
        a, b = b, a
    if a.op == "number":
        if a is ZERO or a is ONE:
            return b if a is ONE else ZERO
        if b.op == "number":
            return number(a.data * b.data)
        inner = b.operands[0] if b.op == "mul" else b
        if inner.op == "number" and (_scales_exactly(a) or _scales_exactly(inner)):
            return mul(number(a.data * inner.data), b.operands[1])
    return node("mul", a, b)


def div(a: Scalar, b: Scalar) -> Scalar:
    if b is ZERO:
        raise FormError("An expression is divided by zero; check the denominator.")
    if "complex" in (a.op, b.op):
        return _lowered("div", a, b)
    if b.op == "number" and (a.op == "number" or _scales_exactly(b)):
        return mul(number(1 / b.data), a)
    return ZERO if a is ZERO else node("div", a, b)


def _scales_exactly(a: Scalar) -> bool:
    """Whether a number is ± a power of 2. Moving any other changes how an expression rounds."""
    return (a.data.numerator * a.data.denominator).bit_count() == 1


def power(a: Scalar, b: Scalar) -> Scalar:
    if b is ZERO or b is ONE:
        return a if b is ONE else ONE
    if "complex" in (a.op, b.op):
        return _lowered("pow", a, b)
    if a.op == b.op == "number":
        if b.data.denominator == 1 and abs(b.data) < 64:
            return number(evaluate("pow", operator.pow, a.data, b.data))
        return number(evaluate("pow", math.pow, a.data, b.data))
    if a.op == "abs" and b.op == "number" and b.data % 2 == 0:
        a = a.operands[0]  # or the second derivative at 0 would be sign(0)² = 0
    return node("pow", a, b)


def chain(outer: Scalar, inner: Scalar) -> Scalar:
    if "complex" in (outer.op, inner.op):
        return _lowered("chain", outer, inner)
    if "number" in (outer.op, inner.op):
        return mul(outer, inner)
    return node("chain", outer, inner)


def conditional(condition: Scalar, a: Scalar, b: Scalar) -> Scalar:
    if "complex" in (a.op, b.op):
        return _lowered("conditional", condition, a, b)
    return a if a is b else node("conditional", condition, a, b)


_SIMPLIFYING: dict[str, Callable[..., Scalar]] = {
    "add": add,
    "mul": mul,
    "div": div,
    "pow": power,
    "chain": chain,
    "conditional": conditional,
    "complex": pair,
}


def apply(op: str, *operands: Scalar, data: object = None) -> Scalar:
    """The node for an operation, with numbers folded and zeros and ones removed."""
    if op in _SIMPLIFYING:
        return _SIMPLIFYING[op](*operands)
    if any(a.op == "complex" for a in operands):
        if op == "variable":  # The real part keeps the label, and stands for the whole in diff.
            labels = data, (data, "imag")
            return pair(*(node(op, f, data=label) for f, label in zip(parts(operands[0]), labels)))
        if op in MEANS:
            return pair(*(apply(op, f) for f in parts(operands[0])))
        return _lowered(op, *operands)
    if op in MEANS and operands[0].op in ("number", "constant"):
        return operands[0]
    if op == "dt" and operands[0].op == "number":
        return ZERO
    if op in FUNCTIONS and all(a.op == "number" for a in operands):
        return number(evaluate(op, FUNCTIONS[op], *(a.data for a in operands)))
    return node(op, *operands, data=data)


def rebuild(old: Scalar, *operands: Scalar) -> Scalar:
    """The same operation on other operands."""
    return old if operands == old.operands else apply(old.op, *operands, data=old.data)


def whole_exponent(scalar: Scalar) -> int | None:
    """n if the node is a power with the integer exponent n."""
    exponent = scalar.operands[1] if scalar.op == "pow" else None
    if exponent is not None and exponent.op == "number" and exponent.data.denominator == 1:
        return int(exponent.data)
    return None
