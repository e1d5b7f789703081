import ctypes
import platform
import re
from functools import cache

import llvmlite.binding as llvm
import mpmath
import numpy as np
import pytest

from formc.codegen.vector_math import definitions
from formc.errors import FormError

FAST = ["exp", "ln", "sin", "cos", "tanh", "pow"]
NAMES = [*FAST, "tan", "sinh", "cosh", "asin", "acos", "atan", "erf", "atan2"]
BINARY = {"pow", "atan2"}
C_NAMES = {"ln": "log"}

# The baseline x86-64 CPU has no fused multiply-add.
TARGETS = [(2, "host"), (4, "host"), (8, "host")]
if platform.machine().lower() in ("x86_64", "amd64"):
    TARGETS.append((2, "x86-64"))

LOOP = """
define void @map_{name}(ptr %xs, ptr %ys, ptr %out, i64 %n) {{
entry:
  br label %loop
loop:
  %i = phi i64 [0, %entry], [%next, %loop]
  %px = getelementptr double, ptr %xs, i64 %i
  %py = getelementptr double, ptr %ys, i64 %i
  %pout = getelementptr double, ptr %out, i64 %i
  %x = load {type}, ptr %px, align 8
  %y = load {type}, ptr %py, align 8
  %value = call {type} @{callee}({arguments})
  store {type} %value, ptr %pout, align 8
  %next = add i64 %i, {width}
  %more = icmp ult i64 %next, %n
  br i1 %more, label %loop, label %done
done:
  ret void
}}
"""


@cache
def engine(width, cpu):
    """Loops over every function. Width 1 stands for the scalar C library."""
    type_ = f"<{width} x double>" if width > 1 else "double"
    text = definitions(NAMES, width) if width > 1 else ""
    for name in NAMES:
        arguments = f"{type_} %x, {type_} %y" if name in BINARY else f"{type_} %x"
        callee = f"formc.{name}" if width > 1 else C_NAMES.get(name, name)
        if width == 1:
            text += f"declare double @{callee}({arguments})\n"
        text += LOOP.format(name=name, type=type_, callee=callee, arguments=arguments, width=width)
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    host = {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}
    options = host if cpu == "host" else {"cpu": cpu}
    machine = llvm.Target.from_default_triple().create_target_machine(**options)
    module = llvm.parse_assembly(text)
    module.verify()
    jit = llvm.create_mcjit_compiler(module, machine)
    jit.finalize_object()
    return jit


def evaluate(name, target, x, y=0.0):
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    xs, ys, out = (np.resize(a, x.size + -x.size % 8) for a in (x, y, x))
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)
    loop = signature(engine(*target).get_function_address(f"map_{name}"))
    loop(xs.ctypes.data, ys.ctypes.data, out.ctypes.data, out.size)
    return out[: x.size]


def libm(name, *arguments):
    return evaluate(name, (1, "host"), *arguments)


def samples(name, n):
    """Arguments from each regime of a function, n at a time."""
    random = np.random.default_rng(0)

    def within(*bounds):
        return np.concatenate([random.uniform(-bound, bound, n) for bound in bounds])

    if name == "ln":
        return (np.exp(within(1e-8, 0.4, 3, 740).clip(max=709)),)
    if name == "pow":
        return np.exp(within(0.5, 2, 20, 700, 1)), within(32, 4, 32, 1, 500)
    bounds = {"exp": (1, 20, 709), "tanh": (0.7, 3, 25)}.get(name, (2, 10, 1e5, 1e7))
    return (np.append(within(*bounds), within(1) * np.exp(within(40) - 40)),)


@cache
def exact_values(name):
    """Arguments, and the function's values there as a double and a remainder."""
    arguments = samples(name, 400)
    with mpmath.workprec(100):
        function = mpmath.power if name == "pow" else getattr(mpmath, name)
        values = [function(*map(mpmath.mpf, point)) for point in zip(*arguments)]
        return arguments, *np.array([(float(v), float(v - float(v))) for v in values]).T


def assert_like_libm(name, target, *arguments):
    """Within 3 ulp (2.5 and libm's own half), and the same zeros, infinities and NaNs."""
    values, expected = evaluate(name, target, *arguments), libm(name, *arguments)
    ordinary = np.isfinite(expected) & (expected != 0)
    np.testing.assert_array_equal(values[~ordinary], expected[~ordinary])
    np.testing.assert_array_equal(*(np.signbit(v[expected == 0]) for v in (values, expected)))
    assert np.isfinite(values[ordinary]).all()
    np.testing.assert_array_max_ulp(values[ordinary], expected[ordinary], 3 if name in FAST else 0)


EDGES = np.array([0.5, 0.55, 1, 2, 3, 20, 32, 707, 708, 709.78, 710, 745.13, 746, 1e5, 1e22, 1e308])
EDGES = np.append(EDGES, [5e-324, 1e-310, 2.0**-1022, 1e-200, 1e-17, 0.5**0.5, 2**0.5, 2.0**52])
EDGES = np.concatenate([EDGES, np.nextafter(EDGES, 0), np.nextafter(EDGES, np.inf)])
SPECIAL = np.concatenate([EDGES, -EDGES, [0.0, -0.0, np.inf, -np.inf, np.nan]])


@pytest.mark.parametrize("target", TARGETS, ids=str)
class TestOnEachTarget:
    @pytest.mark.parametrize("name", FAST)
    def test_error_against_mpmath(self, name, target):
        arguments, head, tail = exact_values(name)
        ulps = abs(evaluate(name, target, *arguments) - head - tail) / np.spacing(abs(head))
        assert ulps.max() < (2.5 if name in ("sin", "cos") else 2)

    @pytest.mark.parametrize("name", FAST)
    def test_many_arguments_against_libm(self, name, target):
        assert_like_libm(name, target, *samples(name, 20_000))

    @pytest.mark.parametrize("name", NAMES)
    def test_special_values_against_libm(self, name, target):
        arguments = np.meshgrid(SPECIAL, SPECIAL) if name in BINARY else [SPECIAL]
        assert_like_libm(name, target, *(a.ravel() for a in arguments))

    @pytest.mark.parametrize("name", ["sin", "cos"])
    def test_every_zero_and_extremum_in_the_fast_range(self, name, target):
        x = np.arange(64_000) * (np.pi / 2)
        x = np.concatenate([x, np.nextafter(x, 0), np.nextafter(x, np.inf)])
        assert_like_libm(name, target, x)
        assert abs(evaluate(name, target, x)).max() == 1

    def test_exact_values(self, target):
        assert evaluate("exp", target, 0) == evaluate("cos", target, 0) == 1
        assert evaluate("sin", target, np.pi / 2) == -evaluate("cos", target, np.pi) == 1
        assert evaluate("tanh", target, np.inf) == 1
        assert (evaluate("pow", target, SPECIAL, 0) == 1).all()
        assert (evaluate("pow", target, 1, SPECIAL) == 1).all()

    @pytest.mark.parametrize("name", FAST)
    def test_a_lane_ignores_its_neighbours(self, name, target):
        arguments = samples(name, 200)
        alone = evaluate(name, target, *arguments)
        for lane in range(target[0]):
            spoiled = np.arange(alone.size) % target[0] == lane
            values = evaluate(name, target, *(np.where(spoiled, np.nan, a) for a in arguments))
            np.testing.assert_array_equal(values, np.where(spoiled, np.nan, alone))


def test_text_depends_only_on_the_set_of_names():
    assert definitions(["sin", "exp", "sin"], 4) == definitions(iter(["exp", "sin"]), 4)
    assert definitions([], 4) == ""


@pytest.mark.parametrize("name", NAMES)
def test_each_definition_stands_alone(name):
    module = llvm.parse_assembly(definitions([name], 4))
    module.verify()
    assert [f.name for f in module.functions if not f.is_declaration] == [f"formc.{name}"]


def test_libm_symbols_are_those_declared():
    declared = re.findall(r"declare double @(\w+)", definitions(NAMES, 4))
    assert sorted(declared) == sorted(C_NAMES.get(n, n) for n in NAMES if n != "tanh")


def test_unknown_function():
    with pytest.raises(FormError, match="'gamma'.*atan2"):
        definitions(["gamma"], 4)
