"""Compile small integer loops, written in plain Python, to native code.

The subset: integer and one-dimensional integer array arguments, assignment, `+=`, `for` over
`range`, `if` without `else`, `+ - * << >>` and single comparisons, which count as 0 or 1. Nothing
is bounds-checked.
"""

import ast
import ctypes
import inspect
from collections.abc import Callable
from functools import cache as memoised
from typing import Any

import numpy as np

from formc.codegen import cache
from formc.codegen.emitter import Emitter
from formc.codegen.jit import Host

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.LShift: "shl",
    ast.RShift: "ashr",
}
_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "slt", ast.Gt: "sgt"}


def run_natively(host: Host, function: Callable[..., None], *arguments: np.ndarray | int) -> None:
    """`function(*arguments)`, compiled for the types of its arguments."""
    arrays = [a for a in arguments if isinstance(a, np.ndarray)]
    assert all(a.flags.c_contiguous and a.dtype.kind in "iu" for a in arrays)
    types = tuple(a.dtype.str[1:] if isinstance(a, np.ndarray) else "" for a in arguments)
    words = [a.ctypes.data if isinstance(a, np.ndarray) else int(a) for a in arguments]
    _compiled(host, function, types)(*words)


@memoised
def _compiled(host: Host, function: Callable[..., None], types: tuple[str, ...]) -> Any:
    source = inspect.getsource(function)
    name = cache.key(host.identity, source, types)
    code = cache.load(name)
    if code is None:
        code = host.compile(_Translator(ast.parse(source).body[0], types).text(), optimise=True)
        cache.store(name, code)
    return host.load(code, "routine", *(ctypes.c_void_p if t else ctypes.c_int64 for t in types))


class _Translator:
    def __init__(self, definition: Any, types: tuple[str, ...]) -> None:
        self.definition, self.emit = definition, Emitter()
        self.types = dict(zip((argument.arg for argument in definition.args.args), types))

    def text(self) -> str:
        emit = self.emit
        names = [n for n in ast.walk(self.definition) if isinstance(n, ast.Name)]
        for name in dict.fromkeys(n.id for n in names if isinstance(n.ctx, ast.Store)):
            emit.do(f"%.{name} = alloca i64")
        self.statements(self.definition.body[bool(ast.get_docstring(self.definition)) :])
        emit.do("ret i64 0")
        parameters = [f"{'ptr' if t else 'i64'} %.{name}" for name, t in self.types.items()]
        return "\n".join(
            [f"define i64 @routine({', '.join(parameters)}) nounwind {{", *emit.lines, "}"]
        )

    def statements(self, body: list[ast.stmt]) -> None:
        emit = self.emit
        for statement in body:
            match statement:
                case ast.Assign([target], value):
                    self.store(target, self.value(value))
                case ast.AugAssign(target, operator, value):
                    self.store(target, self.value(ast.BinOp(target, operator, value)))
                case ast.If(test, inner, []):
                    with emit.when(emit(f"icmp ne i64 {self.value(test)}, 0")):
                        self.statements(inner)
                case ast.For(target, ast.Call(ast.Name("range"), bounds), inner, []):
                    start, stop = ("0", *map(self.value, bounds))[-2:]
                    times = emit(f"sub i64 {stop}, {start}")

                    def iteration(i: str) -> None:
                        self.store(target, emit(f"add i64 {start}, {i}"))
                        self.statements(inner)

                    with emit.when(emit(f"icmp sgt i64 {times}, 0")):
                        emit.repeat(times, iteration)
                case _:
                    raise NotImplementedError(ast.unparse(statement))

    def value(self, node: ast.expr) -> str:
        emit = self.emit
        match node:
            case ast.Constant(int(number)):
                return str(number)
            case ast.Name(name):
                return f"%.{name}" if name in self.types else emit.load("i64", f"%.{name}")
            case ast.Subscript(ast.Name(name), index):
                kind, extend = self.kind(name), "zext" if self.types[name][0] == "u" else "sext"
                loaded = emit.load(kind, f"%.{name}", self.value(index))
                return loaded if kind == "i64" else emit(f"{extend} {kind} {loaded} to i64")
            case ast.BinOp(a, operator, b):
                return emit(f"{_OPERATORS[type(operator)]} i64 {self.value(a)}, {self.value(b)}")
            case ast.Compare(a, [comparison], [b]):
                test = f"icmp {_COMPARISONS[type(comparison)]} i64 {self.value(a)}, {self.value(b)}"
                return emit(f"zext i1 {emit(test)} to i64")
        raise NotImplementedError(ast.unparse(node))

    def store(self, target: Any, value: str) -> None:
        emit = self.emit
        if isinstance(target, ast.Name):
            emit.store("i64", value, f"%.{target.id}")
        else:
            kind = self.kind(target.value.id)
            narrow = value if kind == "i64" else emit(f"trunc i64 {value} to {kind}")
            emit.store(kind, narrow, f"%.{target.value.id}", self.value(target.slice))

    def kind(self, array: str) -> str:
        return f"i{8 * int(self.types[array][1:])}"
