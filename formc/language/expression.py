"""Tensor expressions: an array of scalars, and a record of how it was written."""

from __future__ import annotations

import numbers
import operator
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NoReturn, TypeAlias

import numpy as np
import sympy

from formc.errors import FormError
from formc.language import notation, scalars, symbolic
from formc.language.differentiate import partial
from formc.language.dropped import Dropped, dropped_from
from formc.language.indices import Index, Indexed, component, differentiated, over_indices
from formc.language.scalars import ZERO, Scalar
from formc.language.spaces import Argument, Domain, common_arguments, common_domain
from formc.language.substitute import restriction

#: A tensor of rank 8 in 3D, such as the outer product of two elasticity tensors. Each component is
#: an expression of its own, so a larger array is most likely data that belongs in a Function.
MAX_COMPONENTS = 3**8
_DROPS = {
    **dict.fromkeys(("grad", "nabla_grad", "div", "nabla_div", "curl", "partial"), "derivative"),
    **dict.fromkeys(("restrict", "jump", "avg"), "side"),
}


class Expr:
    """A scalar, vector or tensor expression. Build one from terminals and operators.

    `components` holds its meaning. `op`, `operands` and `data` only record how it was written, for
    printing. `domain` and `arguments` come from the operands, so they survive a factor of zero. So
    does `_dropped`, which `replace` consults.

    The trial function is real in `components`, so conjugating it leaves no trace there. `_sense` is
    the sign that its imaginary part would have: 1, -1 if it is conjugated, or 0 for a mixture.
    """

    _dropped: frozenset[Dropped] = frozenset()
    _sense = 1

    def __init__(
        self, components: Any, op: str, operands: Iterable[Expr] = (), data: Any = None
    ) -> None:
        self.components = np.asarray(components, dtype=object)
        self.op, self.operands, self.data = op, tuple(operands), data
        self.domain: Domain | None = None
        self.arguments: tuple[Argument, ...] = ()
        for operand in self.operands:
            self.domain = common_domain(self.domain, operand.domain)
            self.arguments = common_arguments(self.arguments, operand.arguments)
            if operand._dropped:
                self._dropped |= operand._dropped
            if operand._sense != 1:
                self._sense = joint_sense(self.operands)
        if op in _DROPS:
            self._dropped |= dropped_from(_DROPS[op], self.operands[0].components.flat)
        check_size(self.components.size)

    @property
    def shape(self) -> tuple[int, ...]:
        """() for a scalar, (n,) for a vector, (m, n) for a matrix."""
        return self.components.shape

    ufl_shape = shape

    @property
    def scalar(self) -> Scalar:
        return self.components.item()

    @property
    def is_complex(self) -> bool:
        return any(f.op == "complex" for f in self.components.flat)

    def geometric_dimension(self) -> int:
        """The dimension of the space in which the mesh of the expression lies."""
        if self.domain is None:
            raise FormError(
                f"{self} belongs to no mesh, so its derivatives have no dimension. Write it with "
                "SpatialCoordinate(mesh), or use from_sympy(expr, mesh)."
            )
        return self.domain.geometric_dimension

    def __add__(self, other: Operand) -> Expr:
        return _binary(_add, self, other)

    def __radd__(self, other: Operand) -> Expr:
        return _binary(_add, other, self)

    def __sub__(self, other: Operand) -> Expr:
        return _binary(_subtract, self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return _binary(_subtract, other, self)

    def __mul__(self, other: Operand) -> Expr:
        return _binary(_multiply, self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return _binary(_multiply, other, self)

    def __matmul__(self, other: Operand) -> Expr:
        return _binary(dot, self, other)

    def __rmatmul__(self, other: Operand) -> Expr:
        return _binary(dot, other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return _binary(_divide, self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return _binary(_divide, other, self)

    def __pow__(self, other: Operand) -> Expr:
        return _binary(_power, self, other)

    def __rpow__(self, other: Operand) -> Expr:
        return _binary(_power, other, self)

    def __xor__(self, other: object) -> NoReturn:
        raise FormError(f"^ is not a power in Python; write ({self})**{other}.")

    def __and__(self, other: object = None) -> NoReturn:
        raise FormError(
            "&, | and ~ are for arrays. Combine formc's conditions with And, Or and Not."
        )

    __rand__ = __or__ = __ror__ = __invert__ = __and__

    def __neg__(self) -> Expr:
        return Expr(-self.components, "neg", [self])

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return Expr(each(lambda a: scalars.apply("abs", a), self), "abs", [self])

    def __lt__(self, other: Operand) -> Condition:
        return compare("lt", self, other)

    def __le__(self, other: Operand) -> Condition:
        return compare("le", self, other)

    def __gt__(self, other: Operand) -> Condition:
        return compare("gt", self, other)

    def __ge__(self, other: Operand) -> Condition:
        return compare("ge", self, other)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, numbers.Number):
            raise FormError(
                f"{self} == {other} has no single truth value. Use eq(a, b) or ne(a, b) in "
                "conditional(); for an equation, multiply by a test function and a measure."
            )
        return (
            isinstance(other, Expr)
            and self.domain == other.domain
            and self.components.tolist() == other.components.tolist()
        )

    __hash__ = object.__hash__

    def __getitem__(self, index: object) -> Expr:
        indices = index if isinstance(index, tuple) else (index,)
        if any(isinstance(i, Index) for i in indices):
            return component(self, indices)
        try:
            if not all(isinstance(i, numbers.Integral | slice) or i is ... for i in indices):
                raise IndexError
            components = self.components[indices]
        except (IndexError, TypeError):
            raise FormError(
                f"{describe(self)} cannot be indexed by {index!r}. Use at most one whole number, "
                "index or slice for each axis, counting from 0."
            ) from None
        return Expr(components, "index", [self], indices)

    def __len__(self) -> int:
        if not self.shape:
            raise FormError(f"There are no components to count or unpack in {describe(self)}.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expr]:
        return iter([self[i] for i in range(len(self))])

    @property
    def T(self) -> Expr:
        """The transpose of a matrix."""
        if len(self.shape) != 2:
            raise FormError(f"Only a matrix has a transpose, not {describe(self)}.")
        return Expr(self.components.T, "transpose", [self])

    def dx(self, *axes: int | Index) -> Expr:
        """The partial derivative along the given coordinate axes: `u.dx(0, 1)` is ∂²u/∂x∂y."""
        if any(isinstance(axis, Index) for axis in axes):
            return differentiated(self, axes)
        result, dim = self, 3 if self.domain is None else self.domain.geometric_dimension
        for axis in axes:
            if not isinstance(axis, numbers.Integral) or not 0 <= int(axis) < dim:
                raise FormError(f"The axis in .dx({axis!r}) must be from 0 to {dim - 1}.")
            result = Expr(
                each(partial(int(axis), self.domain), result), "partial", [result], int(axis)
            )
        return result

    def __call__(self, side: str, *more: Any) -> Expr:
        """The value on the "+" or the "-" side of an interior facet."""
        if more or not isinstance(side, str) or side not in ("+", "-"):
            raise FormError(
                f"{self} was called with {side!r}. Calling restricts to the side '+' or '-'; "
                "for the value of a Function at points use f.at(points)."
            )
        return Expr(each(restriction("+-".index(side)), self), "restrict", [self], side)

    def __bool__(self) -> bool:
        raise FormError(
            f"{self} has no single truth value, so if, and, or, min and max cannot use it. "
            "Use conditional(condition, a, b), And, Or, min_value or max_value; to compare a "
            "Constant's present value, float(c)."
        )

    def __float__(self) -> float:
        raise FormError(
            f"{self} is an expression, not a number. Use formc's sin, exp, sqrt and so on rather "
            "than those of math or NumPy. The present value of a Constant is float(c)."
        )

    __int__ = __float__

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: object
    ) -> Expr | float:
        """Let NumPy numbers and arrays stand to the left of an operator."""
        if method != "__call__" or options or ufunc not in _UFUNCS:
            return Expr.__float__(self)
        return _UFUNCS[ufunc](*map(as_expr, inputs))

    def _sympy_(self) -> NoReturn:
        # Without this, SymPy would freeze a Constant through float() in `symbol * constant`.
        raise sympy.SympifyError("a formc expression; use formc's own functions on it")

    def __deepcopy__(self, memo: object = None) -> Expr:
        return self  # immutable, and a copy of its nodes would not be equal to them

    def __reduce__(self) -> tuple:
        raise FormError(
            f"The expression {self} cannot be pickled. Pickle the mesh, Functions and Constants, "
            "and build expressions and forms from them again."
        )

    def __repr__(self) -> str:
        printer = notation.Printer()
        return printer.explained(printer.text(self), [self], inline=True)

    def _repr_latex_(self) -> str:
        printer = notation.Printer(latex=True)
        return f"${printer.explained(printer.text(self), [self])}$"


class Condition(Expr):
    """A comparison or a logical combination of comparisons, for use in `conditional`."""

    def __call__(self, side: str) -> Condition:
        return Condition(super().__call__(side).components, "restrict", [self], side)

    def _as_number(self, *_: object) -> Expr:
        return as_expr(self)  # which refuses

    __neg__ = __abs__ = __getitem__ = dx = _as_number


_UFUNCS = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.matmul: operator.matmul,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
}
_CONVERTIBLE = (Expr, numbers.Number, list, tuple, np.ndarray, sympy.Basic, sympy.MatrixBase)

Operand: TypeAlias = (
    Expr | Indexed | complex | Fraction | np.ndarray | sympy.Basic | Sequence["Operand"]
)
"""What may stand for an expression: a number, SymPy's expression or matrix, or lists of them."""


def as_expr(value: object) -> Expr:
    """An expression from an expression, a number, a SymPy expression, or nested lists of them."""
    if isinstance(value, Condition):
        raise FormError(f"The condition {value} is not a number; use conditional({value}, 1, 0).")
    if isinstance(value, Expr):
        return value
    if isinstance(value, sympy.MatrixBase):
        return as_expr(list(value) if value.cols == 1 else value.tolist())
    if isinstance(value, sympy.Basic):
        return Expr(symbolic.from_sympy(value), "sympy", data=value)
    if isinstance(value, np.ndarray):
        return as_expr(value.tolist())
    if isinstance(value, numbers.Real):
        exact = isinstance(value, numbers.Rational)
        number = Fraction(int(value.numerator), int(value.denominator)) if exact else float(value)  # type: ignore[attr-defined]
        return Expr(scalars.number(number), "number")
    if isinstance(value, numbers.Complex):
        z = scalars.pair(scalars.number(float(value.real)), scalars.number(float(value.imag)))
        return Expr(z, "literal" if z.op == "complex" else "number")
    if isinstance(value, Indexed):
        value.refuse()
    if isinstance(value, list | tuple) and value:
        entries = [as_expr(entry) for entry in value]
        for entry in entries:
            same_shape("stack", entries[0], entry)
        return Expr(np.stack([entry.components for entry in entries]), "stack", entries)
    hint = "Use numbers, Constants, Functions and formc's operators."
    if callable(value) or isinstance(value, str):
        hint = "Write the formula with x = SpatialCoordinate(mesh), as in sin(x[0])."
    raise FormError(f"{value!r} ({type(value).__name__}) is not an expression. {hint}")


def check_size(size: int) -> None:
    if not 0 < size <= MAX_COMPONENTS:
        raise FormError(f"A tensor has {size} components; it must have 1 to {MAX_COMPONENTS}.")


def describe(a: Expr) -> str:
    """An expression with its shape, for error messages."""
    text = textwrap.shorten(str(a), 120, placeholder=" ...")
    if not a.shape:
        return f"the scalar {text}"
    kind = {1: "vector", 2: "matrix"}.get(len(a.shape), "tensor")
    return f"the {kind} {text} of shape {a.shape}"


def each(function: Callable[[Scalar], Scalar], a: Expr) -> np.ndarray:
    """The components of `a` mapped by a function."""
    return np.array([function(f) for f in a.components.flat], dtype=object).reshape(a.shape)


def same_shape(verb: str, a: Expr, b: Expr) -> None:
    if a.shape != b.shape:
        raise FormError(f"Cannot {verb} {describe(a)} and {describe(b)}: the shapes must agree.")


def as_scalar(value: Operand, user: str) -> Expr:
    if isinstance(value, np.ndarray) and value.ndim:
        raise FormError(
            f"{user} needs a scalar, not an array of shape {value.shape}. For arrays use NumPy's "
            "functions, such as np.sqrt; `from formc import *` brings others of the same names."
        )
    a = as_expr(value)
    if a.shape:
        raise FormError(f"{user} needs a scalar, not {describe(a)}. Pick a component, as in x[0].")
    return a


def compare(op: str, left: Operand, right: Operand) -> Condition:
    a, b = as_scalar(left, "A comparison"), as_scalar(right, "A comparison")
    return Condition(scalars.apply(op, a.scalar, b.scalar), op, [a, b])


@over_indices
def dot(left: Operand, right: Operand) -> Expr:
    """The contraction of the last axis of `left` with the first axis of `right`."""
    a, b = as_expr(left), as_expr(right)
    if a.shape[-1:] != b.shape[:1]:
        raise FormError(
            f"Cannot contract {describe(a)} with {describe(b)}: the last axis of the first must "
            "match the first axis of the second. Multiply by a scalar with *."
        )
    if not a.shape:
        return a * b
    return Expr(np.tensordot(a.components, b.components, 1), "dot", [a, b])


@over_indices
def inner(left: Operand, right: Operand) -> Expr:
    """The sum of the products of corresponding components, with those of `right` conjugated."""
    a, b = as_expr(left), as_expr(right)
    same_shape("take the inner product of", a, b)
    b = conjugated(b)
    total = sum(map(scalars.mul, a.components.flat, b.components.flat), ZERO)
    return Expr(total, ("mul", "dot", "inner")[min(len(a.shape), 2)], [a, b])


def conjugated(a: Expr) -> Expr:
    """The conjugate, which prints as `a` if that is real."""
    if a.is_complex:
        result = Expr(each(scalars.conjugate, a), "conj", [a])
    elif has_trial(a):
        result = Expr(a.components, "same", [a])
    else:
        return a
    result._sense = -a._sense if has_trial(a) else 1
    return result


def has_trial(a: Expr) -> bool:
    return any(argument.number == 1 for argument in a.arguments)


def joint_sense(operands: Iterable[Expr]) -> int:
    senses = {a._sense for a in operands if has_trial(a)} or {1}
    return senses.pop() if len(senses) == 1 else 0


def _binary(function: Callable[[Expr, Expr], Expr], a: object, b: object) -> Expr:
    if isinstance(a, _CONVERTIBLE) and isinstance(b, _CONVERTIBLE):
        return function(as_expr(a), as_expr(b))
    other = b if isinstance(a, Expr) else a
    if isinstance(other, Indexed) and function in (_add, _subtract, _multiply):
        return NotImplemented
    if not hasattr(other, "is_integration"):
        as_expr(other)
    return NotImplemented


def _is_zero(a: Expr) -> bool:
    return a.op == "number" and a.scalar is ZERO


def _plain(a: Expr) -> Expr:
    """`a` as a mere expression: 0 + f is not the Function f, and more may be added with +=."""
    return a if type(a) is Expr else Expr(a.components, "same", [a])


def _add(a: Expr, b: Expr) -> Expr:
    if _is_zero(a) or _is_zero(b):  # Python's sum starts from 0, whatever the shape
        return _plain(b if _is_zero(a) else a)
    same_shape("add", a, b)
    return Expr(a.components + b.components, "add", [a, b])


def _subtract(a: Expr, b: Expr) -> Expr:
    if _is_zero(a) or _is_zero(b):
        return _plain(a) if _is_zero(b) else -b
    same_shape("subtract", a, b)
    return Expr(a.components - b.components, "sub", [a, b])


def _multiply(a: Expr, b: Expr) -> Expr:
    if not a.shape or not b.shape:
        return Expr(a.components * b.components, "mul", [a, b])
    if len(a.shape) != 2 or len(b.shape) > 2:
        raise FormError(f"Cannot multiply {describe(a)} by {describe(b)}; use dot, inner or outer.")
    return Expr(dot(a, b).components, "mul", [a, b])


def _divide(a: Expr, b: Expr) -> Expr:
    return Expr(a.components / as_scalar(b, "A denominator").components, "divide", [a, b])


def _power(a: Expr, b: Expr) -> Expr:
    exponent = as_scalar(b, "An exponent").scalar
    if a.shape and exponent is scalars.number(2):
        return inner(a, a)
    return Expr(as_scalar(a, "A power other than 2").scalar ** exponent, "pow", [a, b])
