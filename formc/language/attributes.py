"""An attribute that can be set takes effect. This makes all others read-only."""

from collections.abc import Set
from typing import TYPE_CHECKING, ClassVar, NoReturn, Self

from formc.errors import FormError


class NoSuchAttribute(FormError, AttributeError):
    """Also an AttributeError, so that `hasattr` works."""


class ReadOnly:
    """Public attributes are set once, when the object is made, unless a property has a setter."""

    __slots__ = ()

    _attributes: ClassVar[Set[str]] = frozenset()
    #: Whether users may hang attributes of their own on it.
    _takes_labels: ClassVar[bool] = False
    _remedy: ClassVar[str] = "Make a new one."

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __setattr__(self, name: str, value: object) -> None:
            if name[0] != "_":
                self._check_settable(name, value)
            super().__setattr__(name, value)

    def _check_settable(self, name: str, value: object) -> None:
        if name in self._attributes:
            is_settable = vars(self).get(name, value) is value
        elif hasattr(type(self), name):
            is_settable = getattr(getattr(type(self), name), "fset", None) is not None
        elif not (is_settable := self._takes_labels):
            raise self._missing(name, self._remedy)
        if not is_settable:
            raise NoSuchAttribute(f"{type(self).__name__}.{name} is read-only. {self._remedy}")

    def _missing(self, name: str, hint: str) -> NoSuchAttribute:
        message = f"A {type(self).__name__} has no attribute {name!r}. {hint}"
        return NoSuchAttribute(message.rstrip())


class Uncopyable:
    """It holds forms, and a copy of a form would still read the original Functions."""

    __slots__ = ()

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise FormError(
            f"A {type(self).__name__} cannot be copied or pickled. Do that with its Functions and "
            "Constants, or with a stepper's .state, and build a new one from them."
        )
