"""Compile small loops over arrays, written in plain Python, to native code.

Arguments are integers, floats, and contiguous arrays, which are seen as flat. All arithmetic is in
64 bits, and nothing is bounds-checked. Keyword-only arguments are integers known at compile time:
an `if` on them costs nothing, and short loops up to them are unrolled.

The subset: assignment, `+=` and its kin, local arrays `[0.0] * N`, `for` over `range`,
`while`, `if`, `return` as the last statement, `+ - * / << >>`, `//` without signs, `abs`, `and`,
`or`, `a if test else b`, `prefetch`, and single comparisons, which count as 0 or 1. A variable
keeps its first type.
"""

import ast
import ctypes
import inspect
from collections.abc import Callable
from functools import cache as memoised
from functools import partial
from typing import NamedTuple

import numpy as np

from formc.codegen import cache
from formc.codegen.emitter import Emitter
from formc.codegen.jit import Host

Routine = Callable[..., float | None]
Argument = np.ndarray | int | float

#: Nested loops are unrolled up to this many copies of their body, which covers 6 x 6 blocks.
MAX_UNROLLED = 36

_INTEGER, _REAL = "i64", "double"
_OPERATORS = {  # for integers and for floats
    ast.Add: ("add nsw", "fadd"),
    ast.Sub: ("sub nsw", "fsub"),
    ast.Mult: ("mul nsw", "fmul"),
    ast.Div: ("", "fdiv"),
    ast.FloorDiv: ("udiv", ""),
    ast.LShift: ("shl", ""),
    ast.RShift: ("ashr", ""),
}
_FOLDS = {ast.Add: int.__add__, ast.Mult: int.__mul__}
_COMPARISONS = {
    ast.Eq: ("icmp eq", "fcmp oeq"),
    ast.NotEq: ("icmp ne", "fcmp une"),
    ast.Lt: ("icmp slt", "fcmp olt"),
    ast.Gt: ("icmp sgt", "fcmp ogt"),
    ast.LtE: ("icmp sle", "fcmp ole"),
    ast.GtE: ("icmp sge", "fcmp oge"),
}
_INTRINSICS = [
    "declare double @llvm.fabs.f64(double)",
    "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)",
]
_SCALARS = {"int": (_INTEGER, ctypes.c_int64), "float": (_REAL, ctypes.c_double)}


def run_natively(host: Host, function: Routine, *arguments: Argument, **constants: int) -> float:
    """`function(*arguments, **constants)`, compiled for the types of its arguments."""
    return bound(host, function, *arguments, **constants)()


def bound(
    host: Host, function: Routine, *arguments: Argument, **constants: int
) -> Callable[..., float]:
    """The native function with its last arguments given. Those before them are integers.

    The caller keeps the arrays alive.
    """
    types: list[np.dtype | str] = []
    words: list[int | float] = []
    for a in arguments:
        if isinstance(a, np.ndarray):
            assert a.flags.c_contiguous
            types.append(a.dtype)
            words.append(a.ctypes.data)
        else:
            types.append("float" if isinstance(a, float) else "int")
            words.append(a if isinstance(a, float) else int(a))
    return partial(_call, _compiled(host, function, tuple(types), tuple(constants.items())), words)


def hot(function: Routine) -> Routine:
    """Spend twice the time on compiling a loop that runs in every iteration."""
    vars(function)["optimise"] = 2
    return function


def vectorised(function: Routine) -> Routine:
    """Let a loop run in SIMD lanes, and its sums be reordered for that."""
    vars(function)["is_vectorised"] = True
    return hot(function)


def prefetch(array: np.ndarray, index: int) -> None:
    """Start to load an item that will be needed soon. The index may be out of bounds."""


def _call(compiled: Callable[..., int], words: list[int | float], *first: int) -> float:
    result = ctypes.c_double()
    compiled(ctypes.byref(result), *first, *words)
    return result.value


@memoised
def _compiled(
    host: Host, function: Routine, types: tuple[np.dtype | str, ...], constants: tuple
) -> Callable[..., int]:
    source, missing = inspect.getsource(function), function.__code__.co_argcount - len(types)
    kinds = ["int"] * missing + [t if isinstance(t, str) else t.str[1:] for t in types]
    name = cache.key(host.identity, source, kinds, constants)
    code = cache.load(name)
    if code is None:
        (definition,) = ast.parse(source).body
        assert isinstance(definition, ast.FunctionDef)
        translator = _Translator(definition, kinds, dict(constants))
        is_vectorised = hasattr(function, "is_vectorised")
        code = host.compile(translator.text(is_vectorised), getattr(function, "optimise", 1))
        cache.store(name, code)
    words = (_SCALARS[kind][1] if kind in _SCALARS else ctypes.c_void_p for kind in kinds)
    return host.load(code, "routine", ctypes.c_void_p, *words)


class _Value(NamedTuple):
    text: str
    type: str


class _Translator:
    """Variables live on the stack, from where LLVM moves them to registers."""

    def __init__(self, definition: ast.FunctionDef, kinds: list[str], known: dict[str, int]):
        self.definition, self.emit, self.known = definition, Emitter(), known
        #: For each name, "int", "float", or NumPy's code for the items of an array.
        self.kinds = dict(zip((argument.arg for argument in definition.args.args), kinds))
        self.parameters, self.copies, self.flags = list(self.kinds), 1, "contract"

    def text(self, is_vectorised: bool) -> str:
        self.flags += " reassoc" * is_vectorised
        self.statements(self.definition.body[bool(ast.get_docstring(self.definition)) :])
        self.emit.do("ret i64 0")
        types = (_SCALARS.get(self.kinds[name], ["ptr"])[0] for name in self.parameters)
        parameters = "".join(f", {t} %.{name}" for t, name in zip(types, self.parameters))
        # Without "no-builtins", LLVM would turn some loops into calls of the C library.
        head = f'define i64 @routine(ptr %result{parameters}) nounwind "no-builtins" {{'
        return "\n".join([head, *self.emit.lines, "}", *_INTRINSICS])

    def statements(self, body: list[ast.stmt]) -> None:
        emit = self.emit
        for statement in body:
            match statement:
                case ast.Assign([ast.Name(name)], ast.BinOp(ast.List([item]), ast.Mult(), count)):
                    value, size = self.value(item), self.constant(count)
                    self.declare(name, "f8", f"[{size} x double]")
                    for i in range(size or 0):
                        emit.store(_REAL, value.text, f"%.{name}", i)
                case ast.Assign([target], expression):
                    self.store(target, self.value(expression))
                case ast.AugAssign(target, operator, expression):
                    self.store(target, self.value(ast.BinOp(target, operator, expression)))
                case ast.If(test, then, otherwise) if (is_true := self.constant(test)) is not None:
                    self.statements(then if is_true else otherwise)
                case ast.If(test, then, otherwise):
                    holds = self.test(test)
                    for condition, branch in (
                        (holds, then),
                        (emit(f"xor i1 {holds}, 1"), otherwise),
                    ):
                        with emit.when(condition):
                            self.statements(branch)
                case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), inner, []):
                    self.loop(name, bounds, inner)
                case ast.While(test, inner, []):
                    emit.do(f"br label %{(head := emit.fresh('while'))}")
                    emit.start(head)
                    with emit.when(self.test(test)):
                        self.statements(inner)
                        emit.do(f"br label %{head}")
                        emit.start(emit.fresh("unreached"))
                case ast.Expr(ast.Call(ast.Name("prefetch"), [ast.Name(name), index])):
                    kind, offset = self.item(name)[0], self.value(index).text
                    place = emit(f"getelementptr {kind}, ptr %.{name}, i64 {offset}")
                    emit.do(f"call void @llvm.prefetch.p0(ptr {place}, i32 0, i32 3, i32 1)")
                case ast.Return(ast.expr() as expression):
                    emit.store(_REAL, self.real(self.value(expression)), "%result")
                case _:
                    raise NotImplementedError(ast.unparse(statement))

    def loop(self, name: str, bounds: list[ast.expr], body: list[ast.stmt]) -> None:
        emit, count = self.emit, self.constant(bounds[0]) if len(bounds) == 1 else None
        if count and count * self.copies <= MAX_UNROLLED:
            self.copies *= count
            for self.known[name] in range(count):
                self.statements(body)
            self.copies //= count
            del self.known[name]
            return
        start, stop = ("0", *(self.value(limit).text for limit in bounds))[-2:]
        times = emit(f"sub i64 {stop}, {start}")

        def iteration(i: str) -> None:
            self.store(ast.Name(name), _Value(emit(f"add nsw i64 {start}, {i}"), _INTEGER))
            self.statements(body)

        with emit.when(emit(f"icmp sgt i64 {times}, 0")):
            emit.repeat(times, iteration)

    def constant(self, node: ast.expr) -> int | None:
        """The value of an expression in integers that are known now."""
        if any(isinstance(n, ast.Name) and n.id not in self.known for n in ast.walk(node)):
            return None
        value = eval(compile(ast.Expression(node), "<routine>", "eval"), {}, self.known)
        return int(value) if isinstance(value, int) else None

    def value(self, node: ast.expr) -> _Value:
        emit = self.emit
        match node:
            case ast.Constant(float(number)):
                return _Value(f"0x{np.float64(number).view(np.uint64):016x}", _REAL)
            case ast.Constant(int(number)):
                return _Value(str(number), _INTEGER)
            case ast.Name(name) if name in self.known:
                return _Value(str(int(self.known[name])), _INTEGER)
            case ast.Name(name):
                kind, place = _SCALARS[self.kinds[name]][0], f"%.{name}"
                return _Value(place if name in self.parameters else emit.load(kind, place), kind)
            case ast.Subscript(ast.Name(name), index):
                item, wide, widen, _ = self.item(name)
                loaded = emit.load(item, f"%.{name}", self.value(index).text)
                widened = loaded if item == wide else emit(f"{widen} {item} {loaded} to {wide}")
                return _Value(widened, wide)
            case ast.UnaryOp(ast.USub(), operand):
                return self.value(ast.BinOp(ast.Constant(0), ast.Sub(), operand))
            case ast.BinOp(left, operator, right):
                kind, a, b = self.common(left, right)
                integer, real = _OPERATORS[type(operator)]
                # A local array can live in registers only if its indices are plain numbers.
                if a.isdecimal() and b.isdecimal() and (fold := _FOLDS.get(type(operator))):
                    return _Value(str(fold(int(a), int(b))), _INTEGER)
                operation = f"{real} {self.flags}" if kind == _REAL else integer
                return _Value(emit(f"{operation} {kind} {a}, {b}"), kind)
            case ast.Call(ast.Name("abs"), [operand]):
                x = self.real(self.value(operand))
                return _Value(emit(f"call double @llvm.fabs.f64(double {x})"), _REAL)
            case ast.IfExp(test, left, right) if (is_true := self.constant(test)) is not None:
                return self.value(left if is_true else right)
            case ast.IfExp(test, left, right):
                kind, a, b = self.common(left, right)
                return _Value(emit(f"select i1 {self.test(test)}, {kind} {a}, {kind} {b}"), kind)
            case ast.Compare() | ast.BoolOp():
                return _Value(emit(f"zext i1 {self.test(node)} to i64"), _INTEGER)
        raise NotImplementedError(ast.unparse(node))

    def test(self, node: ast.expr) -> str:
        """An i1. Both sides of `and`, `or` and `if else` are evaluated."""
        match node:
            case ast.Compare(left, [comparison], [right]):
                kind, a, b = self.common(left, right)
                return self.emit(f"{_COMPARISONS[type(comparison)][kind == _REAL]} {kind} {a}, {b}")
            case ast.BoolOp(operator, [left, *rest]):
                a, b = self.test(left), self.test(ast.BoolOp(operator, rest)) if rest else ""
                return self.emit(f"{type(operator).__name__.lower()} i1 {a}, {b}") if b else a
        return self.test(ast.Compare(node, [ast.NotEq()], [ast.Constant(0)]))

    def common(self, left: ast.expr, right: ast.expr) -> tuple[str, str, str]:
        """The type of an operation on two values, and both in that type."""
        a, b = self.value(left), self.value(right)
        if a.type == b.type:
            return a.type, a.text, b.text
        return _REAL, self.real(a), self.real(b)

    def real(self, value: _Value) -> str:
        is_real = value.type == _REAL
        return value.text if is_real else self.emit(f"sitofp i64 {value.text} to double")

    def store(self, target: ast.expr, value: _Value) -> None:
        emit = self.emit
        match target:
            case ast.Name(name):
                self.declare(name, "float" if value.type == _REAL else "int", value.type)
                assert _SCALARS[self.kinds[name]][0] == value.type, f"{name} changes its type"
                emit.store(value.type, value.text, f"%.{name}")
            case ast.Subscript(ast.Name(name), index):
                item, wide, _, narrow = self.item(name)
                x = self.real(value) if wide == _REAL else value.text
                x = x if item == wide else emit(f"{narrow} {wide} {x} to {item}")
                emit.store(item, x, f"%.{name}", self.value(index).text)

    def declare(self, name: str, kind: str, storage: str) -> None:
        if name not in self.kinds:
            self.kinds[name] = kind
            self.emit.lines[0] += f"\n  %.{name} = alloca {storage}"

    def item(self, array: str) -> tuple[str, str, str, str]:
        """The type of an array's items, the type to compute in, and the casts there and back."""
        letter, size = self.kinds[array][0], int(self.kinds[array][1:])
        if letter == "f":
            return "float" if size == 4 else _REAL, _REAL, "fpext", "fptrunc"
        return f"i{8 * size}", _INTEGER, "sext" if letter == "i" else "zext", "trunc"
