"""Compile small loops over arrays, written in plain Python, to native code.

Arguments are integers, floats, and contiguous arrays, which are seen as flat. All arithmetic is in
64 bits, where integers wrap around, and nothing is bounds-checked. Keyword-only arguments are
integers known at compile time: an `if` on them costs nothing, and short loops up to them are
unrolled.

The subset: assignment, `+=` and its kin, local arrays `[0.0] * N`, `for` over `range`,
`while`, `if`, `return` as the last statement, `+ - * / << >>`, `//` without signs, `abs`, `and`,
`or`, `a if test else b`, `prefetch`, `subtract_row`, and single comparisons, which count as 0
or 1. A variable keeps its first type.
"""

import ast
import inspect
import sys
from collections.abc import Callable
from functools import cache as memoised
from typing import NamedTuple

import numpy as np

from formc.codegen import cache
from formc.codegen.emitter import Emitter
from formc.codegen.jit import Host
from formc.codegen.sparse_row import Items, emit_subtract_row
from formc.codegen.team import PART_SIZE, TASK

Routine = Callable[..., float | None]
Argument = np.ndarray | int | float
#: The type of an array's items, or "int" or "float".
Kind = np.dtype | str

#: Nested loops are unrolled up to this many copies of their body, which covers 6 x 6 blocks.
MAX_UNROLLED = 36

_INTEGER, _REAL = "i64", "double"
_OPERATORS = {  # for integers and for floats
    ast.Add: ("add", "fadd"),
    ast.Sub: ("sub", "fsub"),
    ast.Mult: ("mul", "fmul"),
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
_SCALARS = {"int": _INTEGER, "float": _REAL}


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


@memoised
def compiled(
    host: Host, function: Routine, types: tuple[Kind, ...], constants: tuple[tuple[str, int], ...]
) -> Callable[..., int]:
    """A `team.TASK` whose words are the last arguments, of these types. It returns a float's bits.

    The integers of its part are the arguments before those.
    """
    code = function.__code__
    own = code.co_argcount - len(types)
    kinds = ["int"] * own + [t if isinstance(t, str) else t.str[1:] for t in types]
    level, is_vectorised = getattr(function, "optimise", 1), hasattr(function, "is_vectorised")
    # Finding the source takes longer than loading the machine code.
    identity = sys.version, code.co_code, code.co_consts, code.co_names, code.co_varnames
    key = cache.key(host.identity, identity, kinds, constants, level, is_vectorised)

    def translated() -> bytes:
        (definition,) = ast.parse(inspect.getsource(function)).body
        assert isinstance(definition, ast.FunctionDef)
        translator = _Translator(definition, kinds, dict(constants))
        return host.compile(translator.text(f"routine_{key}", own, is_vectorised), level)

    return host.load(cache.remembered(key, translated), f"routine_{key}", *TASK, lasting=True)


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

    def text(self, symbol: str, own: int, is_vectorised: bool) -> str:
        """The first `own` parameters are the part's, and the others are read from the words."""
        emit = self.emit
        self.flags += " reassoc" * is_vectorised
        for k, name in enumerate(self.parameters[own:]):
            kind = _SCALARS.get(self.kinds[name], "ptr")
            emit.do(f"%.{name} = load {kind}, ptr {emit.address('i64', '%words', k)}")
        self.store(ast.Name("_result"), self.value(ast.Constant(0.0)))
        self.statements(self.definition.body[bool(ast.get_docstring(self.definition)) :])
        result = self.value(ast.Name("_result")).text
        emit.do(f"ret i64 {emit(f'bitcast double {result} to i64')}")
        part = "".join(f", i64 %.{name}" for name in self.parameters[:own])
        part += ", i64" * (PART_SIZE - own)
        # Without "no-builtins", LLVM would turn some loops into calls of the C library.
        head = f'define i64 @{symbol}(ptr %words{part}) nounwind "no-builtins" {{'
        return "\n".join([head, *emit.lines, "}", *_INTRINSICS])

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
                case ast.Expr(ast.Call(ast.Name("subtract_row"), arguments)):
                    self.subtract_row(arguments)
                case ast.Return(ast.expr() as expression):
                    emit.store(_REAL, self.real(self.value(expression)), "%._result")
                case _:
                    raise NotImplementedError(ast.unparse(statement))

    def subtract_row(self, arguments: list[ast.expr]) -> None:
        s, _, _, *arrays = map(ast.unparse, arguments[:6])
        first, last = (self.value(bound).text for bound in arguments[1:3])
        indices, data, x = (Items(f"%.{name}", self.item(name)[0]) for name in arrays)
        R, C, M, forward = (self.constant(size) or 0 for size in arguments[6:])
        emit_subtract_row(self.emit, f"%.{s}", first, last, indices, data, x, R, C, M, forward)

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
                kind, place = _SCALARS[self.kinds[name]], f"%.{name}"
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
                assert _SCALARS[self.kinds[name]] == value.type, f"{name} changes its type"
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
