"""Elementary functions on SIMD vectors of doubles, as LLVM IR text.

exp, ln, sin, cos, tanh and pow are straight-line code: a range reduction and a polynomial. A lane
outside the range that this code covers takes its value from the C library. No step relies on a
fused multiply-add for its accuracy, and no lane's result depends on the other lanes.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from formc.bessel import BESSEL, symbol
from formc.errors import FormError

_BINARY = ("atan2", "pow")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
_UNARY = ("exp", "expm1", "log1p", "erf", "erfc", *_TRIGONOMETRIC)
_LIBM = {"ln": "log"} | {name: name for name in _UNARY + _BINARY}
LIBRARY_FUNCTIONS = tuple(_LIBM.values())

# Lowest power first. Each is mpmath.chebyfit at 60 digits of the named function P.
# fmt: off
# exp(r) = 1 + r + r² P(r) for |r| <= 0.3466
_EXP = (0.5000000000000001, 0.16666666666666669, 0.041666666666624136, 0.008333333333330063,
        0.001388888891720967, 0.00019841269863050506, 2.4801521302241082e-05,
        2.7557268464831627e-06, 2.7620085455018414e-07, 2.510038319586702e-08)
# sin(r) = r + r³ P(r²) for r² <= 2.4675
_SIN = (-0.16666666666666666, 0.008333333333333316, -0.00019841269841254971,
        2.7557319219162273e-06, -2.5052107616873647e-08, 1.6058977304519656e-10,
        -7.643970043159376e-13, 2.731441604451164e-15)
# atanh(r) = r + r³ P(r²) for r² <= 0.02944
_ATANH = (0.3333333333333333, 0.2000000000000044, 0.14285714285401627, 0.11111111195897364,
          0.09090897815749122, 0.07693120086223919, 0.06634380281018362, 0.06543378833476035)
# tanh(r) = r + r³ P(r²) for |r| <= 0.55
_TANH = (-0.3333333333333333, 0.13333333333332714, -0.053968253967434016, 0.021869488493666944,
         -0.008863234397814355, 0.003592110378689024, -0.001455661830100716,
         0.0005889360520074057, -0.0002346347410887237, 8.511313685577671e-05,
         -2.060276537636634e-05)
# fmt: on

# Constants as sums whose leading parts are short, so that their products with integers are exact.
_LN2 = (0.693145751953125, 1.4286068203094173e-06)  # a multiple of 2**-16, and the rest
_PI = (3.1415926535846666, 5.1266883031679116e-12, 2.1125998133974855e-23)  # 2**-35, 2**-72, rest

# Adding this rounds to an integer, and leaves that integer in the low bits of the sum.
_SHIFTER = 1.5 * 2**52
_SIGN_BIT = -(2**63)


def definitions(names: Iterable[str], width: int) -> str:
    """LLVM IR that defines `@formc.NAME` on `<width x double>` for each name.

    The names are those of `_LIBM`. With "libm." before it, a function takes all its values from
    the C library. The text declares everything that it calls.
    """
    pieces = (piece for name in sorted(set(names)) for piece in _define(name, width))
    return "".join(f"{piece}\n" for piece in dict.fromkeys(pieces))


@cache
def _define(name: str, width: int) -> tuple[str, ...]:
    """The declarations that a function needs, and then its definition."""
    code, plain = _Function(width), name.removeprefix("libm.")
    arguments = [
        _Vector(code, "double", a) for a in ("%x", "%y")[: 1 + (plain in (*_BINARY, *BESSEL))]
    ]
    if name in _KERNELS:
        result, covered = _KERNELS[name](*arguments)
        if covered is not None:
            code.return_if_all(covered, result)
            result = covered.select(result, code.each_lane(_LIBM[name], arguments))
    elif plain in _LIBM:
        result = code.each_lane(_LIBM[plain], arguments)
    elif plain in BESSEL:
        result = code.each_lane(symbol(plain), arguments, "i32 0")
    else:
        known = ", ".join(sorted(_LIBM))
        raise FormError(f"There is no native code for the function {name!r}. Use one of {known}.")
    header = f"define internal {result.type} @formc.{name}({_join(arguments)}) nounwind {{"
    return *code.declarations, "\n".join([header, *code.lines, f"  ret {result}", "}"])


# Each kernel returns its value, and the lanes for which that value holds (None for all of them).
# The comparisons are false for NaN.


def _exp(x: _Vector) -> tuple[_Vector, _Vector]:
    # The tails of Gaussians and boundary layers underflow, and should not be slow for it.
    underflows = x < -746.0
    return underflows.select(0.0, _exp_of_sum(x)), (abs(x) < 708.0) | underflows


def _exp_of_sum(head: _Vector, tail: _Vector | None = None) -> _Vector:
    """exp(head + tail) = 2**k exp(r), where |r| <= ln(2)/2 and the result is a normal number."""
    shifted = _fma(head if tail is None else head + tail, 1 / math.log(2), _SHIFTER)
    k = shifted - _SHIFTER
    r = _fma(k, -_LN2[0], head)
    r = _fma(k, -_LN2[1], r) if tail is None else r + _fma(k, -_LN2[1], tail)
    square = r * r
    exp_r = _fma(square, _polynomial(_EXP, r, square), r) + 1.0
    return (exp_r.bits() + (shifted.bits() << 52)).real()


def _ln(x: _Vector) -> tuple[_Vector, _Vector]:
    # With s = f/(2 + f), ln(1 + f) = 2 atanh(s), and 2s = f - sf keeps the leading term exact.
    k, f, normal = _split_exponent(x)
    s = f / (f + 2.0)
    z = s * s
    correction = _fma(z * 2.0, _polynomial(_ATANH, z), -f)
    return _fma(k, _LN2[0], f) + _fma(s, correction, k * _LN2[1]), normal


def _split_exponent(x: _Vector) -> tuple[_Vector, _Vector, _Vector]:
    """k and f with x = 2**k (1 + f) and √½ <= 1 + f < √2, and where x is positive and normal."""
    bits = x.bits()
    biased = (bits + (_bits(1.0) - _bits(math.sqrt(0.5)))) >> 52
    mantissa = (bits + _bits(1.0) - (biased << 52)).real()
    # Most CPUs cannot convert a vector of 64-bit integers, so read k from the bits of 2**52 + k.
    k = (biased | _bits(2.0**52)).real() - (2.0**52 + 1023)
    return k, mantissa - 1.0, (x > 2.0**-1022) & (x < math.inf)


def _pow(x: _Vector, y: _Vector) -> tuple[_Vector, _Vector]:
    # exp magnifies the rounding of y ln(x), so ln(x) is carried as a head of 26 bits, whose
    # product with 26 bits of y is exact, and a small tail. The tail's error limits y.
    k, f, normal = _split_exponent(x)
    s = f / (f + 2.0)
    s_head, f_head, y_head = _round(s, 2**-17), _round(f, 2**-30), _round(y, 2**-20)
    residual = _fma(-s_head, f - f_head, _fma(-s_head, f_head, _fma(s_head, -2.0, f)))
    twice_s_tail = _fma(-s, residual, residual)  # 2/(2 + f) = 1 - s
    z = s * s
    head = _fma(k, _LN2[0], s_head * 2.0)
    tail = _fma(s * 2.0 * z, _polynomial(_ATANH, z), _fma(k, _LN2[1], twice_s_tail))
    product = y_head * head
    value = _exp_of_sum(product, _fma(y, tail, (y - y_head) * head))
    return value, normal & (abs(y) < 32.0) & (abs(product) < 707.0)


def _sin(x: _Vector) -> tuple[_Vector, _Vector]:
    # sin(|x|) = (-1)**k sin(|x| - kπ)
    size = abs(x)
    shifted = _fma(size, 1 / math.pi, _SHIFTER)
    sign = (shifted.bits() << 63) ^ (x.bits() & _SIGN_BIT)
    return _reduced_sine(size, shifted - _SHIFTER, sign)


def _cos(x: _Vector) -> tuple[_Vector, _Vector]:
    # cos(x) = (-1)**k sin(|x| - (k - ½)π)
    size = abs(x)
    shifted = _fma(size, 1 / math.pi, 0.5) + _SHIFTER
    return _reduced_sine(size, shifted - _SHIFTER - 0.5, shifted.bits() << 63)


def _reduced_sine(x: _Vector, k: _Vector, sign: _Vector) -> tuple[_Vector, _Vector]:
    """±sin(x - kπ), for as long as 2k has at most 16 bits."""
    r = x
    for part in _PI:
        r = _fma(k, -part, r)
    # Rounding must not carry the value beyond ±1: it may be bound for acos or sqrt(1 - s²).
    sine = _odd_polynomial(_SIN, r)
    sine = (sine < 1.0).select(sine, 1.0)
    sine = (sine > -1.0).select(sine, -1.0)
    return (sine.bits() ^ sign).real(), x < 1e5


def _tanh(x: _Vector) -> tuple[_Vector, None]:
    size = abs(x)
    far = _exp_of_sum((size < 20.0).select(size * 2.0, 40.0)) + 1.0
    value = (size > 0.55).select(-2.0 / far + 1.0, _odd_polynomial(_TANH, size))
    return (value.bits() | (x.bits() & _SIGN_BIT)).real(), None


_KERNELS: dict[str, Callable[..., tuple[_Vector, _Vector | None]]] = {
    "exp": _exp,
    "ln": _ln,
    "pow": _pow,
    "sin": _sin,
    "cos": _cos,
    "tanh": _tanh,
}


def _odd_polynomial(coefficients: Sequence[float], r: _Vector) -> _Vector:
    """r + r³ P(r²)."""
    z = r * r
    # Adding the largest coefficient last saves half a unit in the last place.
    return _fma(r * z, _fma(z, _polynomial(coefficients[1:], z), coefficients[0]), r)


def _polynomial(terms: Sequence[_Operand], x: _Vector, square: _Vector | None = None) -> _Vector:
    """Estrin's scheme: its chain of dependent operations grows as the logarithm of the degree."""
    pairs = [_fma(x, odd, even) for even, odd in zip(terms[::2], terms[1::2])]
    if len(terms) == 2:
        return pairs[0]
    return _polynomial([*pairs, *terms[2 * len(pairs) :]], square or x * x)


def _round(x: _Vector, unit: float) -> _Vector:
    """The multiple of `unit`, a power of two, that is nearest to x."""
    return x + _SHIFTER * unit - _SHIFTER * unit


def _fma(a: _Vector, b: _Operand, c: _Operand) -> _Vector:
    """ab + c, fused if the CPU can."""
    return a.code.intrinsic("fmuladd", a, b, c)


def _bits(number: float) -> int:
    return struct.unpack("<Q", struct.pack("<d", number))[0]


def _join(vectors: Iterable[_Vector]) -> str:
    return ", ".join(map(str, vectors))


def _operator(opcode: str, kind: str | None = None) -> Callable[[_Vector, _Operand], _Vector]:
    def apply(a: _Vector, b: _Operand) -> _Vector:
        prefix = "f" if a.kind == "double" else ""
        return a.code.emit(kind or a.kind, f"{prefix}{opcode} {a}, {a.code.vector(b, a.kind).name}")

    return apply


@dataclass(frozen=True)
class _Vector:
    """A value with lanes of type `kind`. Each operation on it appends one instruction to `code`."""

    code: _Function
    kind: str
    name: str

    __add__, __sub__, __mul__ = _operator("add"), _operator("sub"), _operator("mul")
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__, __truediv__ = _operator("shl"), _operator("lshr"), _operator("div")
    __lt__, __gt__ = _operator("cmp olt", "i1"), _operator("cmp ogt", "i1")

    @property
    def type(self) -> str:
        return f"<{self.code.width} x {self.kind}>"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __rtruediv__(self, number: float) -> _Vector:
        return self.code.vector(number) / self

    def __neg__(self) -> _Vector:
        return self.code.emit("double", f"fneg {self}")

    def __abs__(self) -> _Vector:
        return self.code.intrinsic("fabs", self)

    def bits(self) -> _Vector:
        return self.code.emit("i64", f"bitcast {self} to <{self.code.width} x i64>")

    def real(self) -> _Vector:
        return self.code.emit("double", f"bitcast {self} to <{self.code.width} x double>")

    def select(self, if_true: _Operand, if_false: _Operand) -> _Vector:
        choices = map(self.code.vector, (if_true, if_false))
        return self.code.emit("double", f"select {self}, {_join(choices)}")


_Operand = _Vector | float


class _Function:
    """The body of an LLVM function while it is written, and the declarations that it needs."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.lines: list[str] = []
        self.declarations: list[str] = []

    def assign(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"  {name} = {instruction}")
        return name

    def emit(self, kind: str, instruction: str) -> _Vector:
        return _Vector(self, kind, self.assign(instruction))

    def vector(self, value: _Operand, kind: str = "double") -> _Vector:
        if isinstance(value, _Vector):
            return value
        literal = f"0x{_bits(value):016X}" if kind == "double" else value
        return _Vector(self, kind, f"splat ({kind} {literal})")

    def call(self, symbol: str, type_: str, arguments: Sequence[str], *more: str) -> str:
        """Call a function whose arguments and result are of one type, but for `more` typed ones."""
        typed = [*(f"{type_} {a}" for a in arguments), *more]
        types = ", ".join([type_] * len(arguments) + [operand.split()[0] for operand in more])
        self.declarations.append(f"declare {type_} @{symbol}({types})")
        return self.assign(f"call {type_} @{symbol}({', '.join(typed)})")

    def intrinsic(self, name: str, *operands: _Operand) -> _Vector:
        vectors = [self.vector(operand) for operand in operands]
        symbol = f"llvm.{name}.v{self.width}f64"
        return _Vector(
            self, "double", self.call(symbol, vectors[0].type, [v.name for v in vectors])
        )

    def each_lane(self, symbol: str, arguments: Sequence[_Vector], *more: str) -> _Vector:
        """Apply a scalar C function lane by lane, with `more` typed operands at the end."""
        result = _Vector(self, "double", "poison")
        for lane in range(self.width):
            scalars = [self.assign(f"extractelement {a}, i32 {lane}") for a in arguments]
            value = self.call(symbol, "double", scalars, *more)
            result = self.emit("double", f"insertelement {result}, double {value}, i32 {lane}")
        return result

    def return_if_all(self, mask: _Vector, value: _Vector) -> None:
        """Return `value` if the mask holds in every lane, as it is expected to."""
        packed = self.assign(f"bitcast {mask} to i{self.width}")
        everywhere = self.assign(f"icmp eq i{self.width} {packed}, -1")
        weights = '!{!"branch_weights", i32 2000, i32 1}'
        self.lines.append(f"  br i1 {everywhere}, label %usual, label %rare, !prof {weights}")
        self.lines += ["usual:", f"  ret {value}", "rare:"]
