"""The names that things have in print: those that the user gave, or those of their variables."""

from __future__ import annotations

import inspect
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from itertools import chain, count
from typing import TYPE_CHECKING, Any

from formc.language.spaces import Argument, Coefficient, Parameter

if TYPE_CHECKING:
    from formc.language.expression import Expr

Source = Argument | Coefficient | Parameter
Path = tuple[int, ...]

_RESERVED = {*"xyzhnuv", "I"}
_namespaces: ContextVar[tuple[Mapping[str, object], ...]] = ContextVar("namespaces", default=())


def printable(text: str) -> str:
    """A user's text on one line, without anything that a terminal would obey."""
    return "".join(c if c.isprintable() else "?" for c in text)


def source_of(expr: Expr) -> Source | None:
    """The storage of a Function, a Constant or an argument, or of a part of one."""
    return expr.data[0] if expr.op == "field" else expr.data if expr.op == "constant" else None


@contextmanager
def visible(namespace: Mapping[str, object]) -> Iterator[None]:
    """Let the variables of a program that has ended lend their names too."""
    token = _namespaces.set((namespace, *_namespaces.get()))
    try:
        yield
    finally:
        _namespaces.reset(token)


class Names:
    """A name of its own for each Function, Constant and argument, and for named subexpressions.

    One that has no name takes that of a variable of the caller's which holds it, if `variables`
    is true, and is otherwise numbered as it first appears. A repeated name gets #2, and an argument
    gives way to a Function called u or v by becoming δu or δv.
    """

    def __init__(self, variables: bool = True) -> None:
        self._uses_variables = variables
        self._names: dict[object, str] = {}
        self._taken: set[str] = set()

    def call(self, source: Source, path: Path, name: str) -> None:
        """Prescribe the name of a source, or of one of its fields."""
        key = source.number if isinstance(source, Argument) else source
        self._first((key, path) if path else key, _numbered(name))

    def reserve(self, exprs: Iterable[Expr]) -> None:
        """Let given names go before those of variables, and both before any that is made up."""
        parts = list(exprs)
        sources = [s for s in map(source_of, parts) if s and not isinstance(s, Argument)]
        for source in sources:
            if source.name:
                self.of(source)
        for source in sources:
            if not source.name and self._variable(source):
                self.of(source)
        for part in parts:
            if part.op == "field" and part.data[1]:
                self.of_field(part.data[0], part.data[1][0])

    def of(self, source: Source) -> str:
        if isinstance(source, Argument):
            return self._first(source.number, ("δ" * n + "vu"[source.number] for n in count()))
        if source not in self._names:
            if name := source.name or self._variable(source):
                return self._first(source, _numbered(printable(name)))
            letter = "f" if isinstance(source, Coefficient) else "c"
            self._first(source, (f"{letter}{n}" for n in count()))
        return self._names[source]

    def of_field(self, source: Argument | Coefficient, field: int) -> str | None:
        """The name of one field of a mixed function, if it has one, as after `u, p = split(w)`."""
        key = source.number if isinstance(source, Argument) else source, (field,)
        is_open = isinstance(source, Coefficient) and not source.name and len(source.fields) > 1
        if key not in self._names and is_open and (name := self._variables.get(key)):
            self._first(key, _numbered(name))
        return self._names.get(key)

    def of_part(self, expr: object, wish: str | None) -> str:
        """A name for a subexpression: capitals for tensors, and small letters for the rest."""
        letters = "ABCDEGHLMQ" if len(getattr(expr, "shape", ())) > 1 else "abcdegklmq"
        made_up = (f"{letter}{n or ''}" for n in count() for letter in letters)
        wishes = filter(None, chain([self._variables.get(id(expr)), wish], made_up))
        return self._first(id(expr), (name for name in wishes if name not in _RESERVED))

    def _first(self, key: object, wishes: Iterable[str]) -> str:
        if key not in self._names:
            self._names[key] = next(wish for wish in wishes if wish not in self._taken)
            self._taken.add(self._names[key])
        return self._names[key]

    def _variable(self, source: Coefficient | Parameter) -> str | None:
        name = self._variables.get((source, ()))
        if name is None and isinstance(source, Coefficient) and len(source.fields) > 1:
            fields = [self._variables.get((source, (k,)), "") for k in range(len(source.fields))]
            return f"({', '.join(fields)})" if all(fields) else None
        return name + "′" if name in ("x", "y", "z") else name

    @cached_property
    def _variables(self) -> dict[object, str]:
        """The first variable that holds each expression, from the innermost caller outwards."""
        from formc.language.expression import Expr

        found: dict[object, str] = {}
        self._held = []  # so that no id is used again
        for namespace in chain(_namespaces.get(), _scopes()) if self._uses_variables else ():
            for name, value in list(namespace.items()):
                if issubclass(type(value), Expr) and name.isidentifier() and name[0] != "_":
                    expr: Any = value
                    self._held.append(expr)
                    key = {"field": expr.data, "constant": (expr.data, ())}.get(expr.op, id(expr))
                    found.setdefault(key, name)
        return found


def _numbered(name: str) -> Iterator[str]:
    return (name + f"#{n}" * (n > 1) for n in count(1))


def _scopes() -> Iterator[Mapping[str, object]]:
    """The variables of the running functions that are the user's, and not a library's."""
    frame = inspect.currentframe()
    while frame is not None:
        is_ours = str(frame.f_globals.get("__name__")).partition(".")[0] == "formc"
        if not (is_ours or frame.f_code.co_filename.startswith(_libraries())):
            yield from (frame.f_locals, frame.f_globals)
        frame = frame.f_back


@cache
def _libraries() -> tuple[str, ...]:
    return ("<frozen", *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")))
