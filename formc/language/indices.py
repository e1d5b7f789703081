"""Index notation. An expression with free indices is one plain expression for each of their values.

Sums are written out as soon as an index repeats, so no other part of formc meets an index.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce, wraps
from itertools import count, product
from numbers import Integral, Number
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, cast

from formc.errors import FormError

if TYPE_CHECKING:
    from formc.language.expression import Expr

F = TypeVar("F", bound=Callable[..., Any])


class Index:
    """A free index. Its range is that of the axis on which it is used."""

    _numbers = count()

    def __init__(self) -> None:
        self._number = next(self._numbers)

    def __repr__(self) -> str:
        return f"i{self._number}"


Values = Mapping[Index, int]
Ranges = Sequence[tuple[Index, int]]


def indices(n: int) -> tuple[Index, ...]:
    """`n` new indices: `i, j = indices(2)`. One that appears twice in a product is summed over.

    >>> strain = as_tensor((u[i].dx(j) + u[j].dx(i)) / 2, (i, j))
    """
    if not isinstance(n, Integral) or n < 1:
        raise FormError(f"indices takes how many to make, as in i, j = indices(2), not {n!r}.")
    return tuple(Index() for _ in range(n))


class Indexed:
    """An expression with free indices, such as `u[i].dx(j)`."""

    __array_ufunc__ = None

    def __init__(self, sizes: dict[Index, int], entry: Callable[[Values], Expr]) -> None:
        self.sizes = sizes
        self._entries = {tuple(values.values()): entry(values) for values in _all_values(sizes)}
        self._first = next(iter(self._entries.values()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value, to which free indices do not add."""
        return self._first.shape

    ufl_shape = shape

    def __add__(self, other: Any) -> Any:
        return alike(operator.add, self, other)

    def __radd__(self, other: Any) -> Any:
        return alike(operator.add, other, self)

    def __sub__(self, other: Any) -> Any:
        return alike(operator.sub, self, other)

    def __rsub__(self, other: Any) -> Any:
        return alike(operator.sub, other, self)

    def __mul__(self, other: Any) -> Any:
        if hasattr(other, "is_integration"):
            self.refuse()
        return summed(_ranges(self, other), lambda at: _entry(self, at) * _entry(other, at))

    def __rmul__(self, other: Any) -> Indexed:
        return _mapped(lambda a: other * a, self)

    def __truediv__(self, other: Any) -> Indexed:
        if isinstance(other, Indexed):
            other.refuse()
        return _mapped(lambda a: a / other, self)

    def __neg__(self) -> Indexed:
        return _mapped(operator.neg, self)

    def __pos__(self) -> Indexed:
        return self

    def __abs__(self) -> Indexed:
        return _mapped(abs, self)

    def __call__(self, side: str) -> Indexed:
        return _mapped(lambda a: a(side), self)

    def __getitem__(self, key: object) -> Any:
        return component(self, key if isinstance(key, tuple) else (key,))

    def dx(self, *axes: int | Index) -> Any:
        """The partial derivative. An index that is free already is summed over."""
        return differentiated(self, axes)

    def geometric_dimension(self) -> int:
        return self._first.geometric_dimension()

    def refuse(self, *_: object) -> NoReturn:
        """Raise the error for a place where no index may be free."""
        raise FormError(
            f"{self!r} cannot be used here. Sum over each free index by repeating it in a product, "
            "as in u[i] * v[i], or make it an axis, as in as_tensor(A[j, i], (i, j))."
        )

    __rtruediv__ = __pow__ = __rpow__ = __bool__ = __float__ = __iter__ = refuse
    __lt__ = __le__ = __gt__ = __ge__ = __matmul__ = __rmatmul__ = refuse

    def __repr__(self) -> str:
        names = ", ".join(map(str, self.sizes))
        return (
            f"[{self._first}, ...] with the free {'indices' if ',' in names else 'index'} {names}"
        )


def summed(ranges: Ranges, term: Callable[[Values], Expr]) -> Any:
    """The terms, added up over each index that has two ranges. The others stay free."""
    sizes, listed = dict(ranges), [index for index, _ in ranges]
    for index, size in ranges:
        if size != sizes[index]:
            raise FormError(
                f"One index runs over both {size} and {sizes[index]} values. Use it only on axes "
                "of one length."
            )
        if listed.count(index) > 2:
            raise FormError("An index appears three times in one term. Use another for one sum.")
    free = {index: size for index, size in sizes.items() if listed.count(index) == 1}
    repeated = _all_values({index: size for index, size in sizes.items() if index not in free})

    def entry(values: Values) -> Expr:
        return reduce(operator.add, (term({**values, **more}) for more in repeated))

    return Indexed(free, entry) if free else entry({})


def component(a: Expr | Indexed, key: tuple[object, ...]) -> Any:
    """`a[key]`, where the key may hold indices."""
    _first(a)[tuple(0 if isinstance(k, Index) else k for k in key)]  # refuses a key that is none
    skip = next((n for n, k in enumerate(key) if k is ...), len(key))
    own = [
        (k, a.shape[n if n < skip else n - len(key)])
        for n, k in enumerate(key)
        if isinstance(k, Index)
    ]
    return summed(_ranges(a) + own, lambda at: _entry(a, at)[_filled(key, at)])


def differentiated(a: Expr | Indexed, axes: Sequence[int | Index]) -> Any:
    """`a.dx(*axes)`, where the axes may be indices."""
    own = [(axis, a.geometric_dimension()) for axis in axes if isinstance(axis, Index)]
    return summed(_ranges(a) + own, lambda at: _entry(a, at).dx(*_filled(axes, at)))


def alike(function: Callable[..., Expr], *operands: object) -> Any:
    """A function of operands that all have the same free indices, as a sum. Zero has any."""
    terms = [a for a in operands if not (isinstance(a, Number) and a == 0)]
    found = [dict(_ranges(a)) for a in terms]
    if any(sizes != found[0] for sizes in found):
        raise FormError(
            f"{' and '.join(map(repr, terms))} must have the same free indices, over the same "
            "ranges. Look for an index that is misspelt, or missing from one term."
        )
    return summed(list(found[0].items()), lambda at: function(*(_entry(a, at) for a in operands)))


def over_indices(function: F) -> F:
    """Let an operator take operands with free indices, which its result then has too."""

    @wraps(function)
    def extended(*operands: object, **named: object) -> Any:
        if not any(isinstance(a, Indexed) for a in operands):
            return function(*operands, **named)
        ranges = _ranges(*operands)
        if len(dict(ranges)) < len(ranges):
            raise FormError(
                f"The operands of {function.__name__} share a free index, but only * sums over "
                "one. Write the product with * and indices alone."
            )
        return summed(ranges, lambda at: function(*(_entry(a, at) for a in operands), **named))

    return cast(F, extended)


def stacked(entries: Any, axes: Any, stack: Callable[[Any], Expr]) -> Any:
    """The tensor of nested lists, or that whose `axes` are free indices of a scalar."""
    if axes is None:
        if not _has_free(entries):
            return stack(entries)
        if isinstance(entries, Indexed):
            entries.refuse()
        rows = [stacked(a, None, stack) if isinstance(a, list | tuple) else a for a in entries]
        return alike(lambda *row: stack(list(row)), *rows)
    axes = tuple(axes) if isinstance(axes, list | tuple) else (axes,)
    sizes = dict(_ranges(entries))
    are_free = all(isinstance(axis, Index) and axis in sizes for axis in axes)
    if not (axes and are_free) or len(set(axes)) < len(axes) or entries.shape:
        raise FormError(
            f"Cannot make {axes} the axes of {entries!r}. It must be a scalar, and each of them "
            "one of its free indices, named once. An index that was summed over is not free."
        )

    def nested(at: Values, rest: tuple[Index, ...]) -> Any:
        if not rest:
            return _entry(entries, at)
        return [nested({**at, rest[0]: k}, rest[1:]) for k in range(sizes[rest[0]])]

    others = [pair for pair in sizes.items() if pair[0] not in axes]
    return summed(others, lambda at: stack(nested(at, axes)))


def _has_free(a: object) -> bool:
    return any(map(_has_free, a)) if isinstance(a, list | tuple) else isinstance(a, Indexed)


def _mapped(function: Callable[[Expr], Expr], a: Indexed) -> Indexed:
    return Indexed(a.sizes, lambda at: function(_entry(a, at)))


def _ranges(*operands: object) -> list[tuple[Index, int]]:
    return [pair for a in operands if isinstance(a, Indexed) for pair in a.sizes.items()]


def _entry(a: Any, values: Values) -> Expr:
    return a._entries[tuple(values[i] for i in a.sizes)] if isinstance(a, Indexed) else a


def _first(a: Expr | Indexed) -> Expr:
    return a._first if isinstance(a, Indexed) else a


def _filled(key: Sequence[Any], values: Values) -> tuple[Any, ...]:
    return tuple(values[k] if isinstance(k, Index) else k for k in key)


def _all_values(sizes: dict[Index, int]) -> list[dict[Index, int]]:
    return [dict(zip(sizes, values)) for values in product(*map(range, sizes.values()))]
