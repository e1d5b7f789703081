"""Kernels compile for every platform that students use, and need only symbols that exist there.

LLVM ends the process if a symbol is missing, so this cannot be left to a user to find.
"""

import ctypes
import struct

import numpy as np
import pytest

from formc import *
from formc.codegen import routines, team
from formc.codegen.jit import Host, host
from formc.compiler.program import _program

# llvmlite loads ELF objects on Windows too, and adds "-elf" to the triple there.
PLATFORMS = {
    "Linux, any x86-64": ("x86_64-unknown-linux-gnu", "x86-64", ""),
    "Linux, AVX-512": ("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx,+avx512f"),
    "Linux, ARM": ("aarch64-unknown-linux-gnu", "neoverse-n1", ""),
    "macOS, x86-64": ("x86_64-apple-darwin22", "haswell", "+avx"),
    "macOS, ARM": ("arm64-apple-darwin23", "apple-m1", ""),
    "Windows, any x86-64": ("x86_64-pc-windows-msvc-elf", "x86-64", ""),
    "Windows, AVX2": ("x86_64-pc-windows-msvc-elf", "haswell", "+avx"),
    "Windows, ARM": ("aarch64-pc-windows-msvc-elf", "generic", ""),
}
# C99 requires these of every C library. Windows exports its stack probe from ntdll.dll.
C99 = {"exp", "expm1", "log", "log1p", "pow", "erf", "erfc", "atan2"}
C99 |= {
    f"{a}{name}{h}" for name in ("sin", "cos", "tan") for a, h in (("", ""), ("a", ""), ("", "h"))
}


def undefined_symbols(code):
    """The names that a 64-bit ELF or Mach-O object file takes from outside."""

    def name(start):
        return code[start : code.index(0, start)].decode()

    if code[:4] == b"\x7fELF":
        start, count = struct.unpack_from("<Q12xH", code, 40)
        sections = [struct.unpack_from("<4xI16xQQI", code, start + 64 * k) for k in range(count)]
        ((_, offset, size, link),) = [section for section in sections if section[0] == 2]
        symbols = struct.iter_unpack("<I2xH16x", code[offset + 24 : offset + size])
        return {name(sections[link][1] + text) for text, section in symbols if section == 0}
    place = 32
    while (command := struct.unpack_from("<6I", code, place))[0] != 2:
        place += command[1]
    _, _, offset, count, strings, _ = command
    symbols = struct.iter_unpack("<IB11x", code[offset : offset + 16 * count])
    return {name(strings + text).removeprefix("_") for text, kind in symbols if kind & 14 == 0}


def small_kernels():
    mesh = UnitSquareMesh(1, 1)
    V, (x, y) = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)
    unary = [sqrt, exp, expm1, ln, log1p, sin, cos, tan, sinh, cosh, tanh, asin, acos, atan]
    f = sum(g(x) for g in [*unary, erf, erfc, sign, abs]) + atan2(x, y) + x**y
    f += min_value(x, y) * max_value(x, y)
    yield f * TestFunction(V) * dx
    yield sqrt(f) * ds
    yield jump(TrialFunction(V)) * jump(TestFunction(V)) * dS


def large_kernels():
    u = Function(VectorFunctionSpace(UnitCubeMesh(1, 1, 1), "P", 2))
    F = Identity(3) + grad(u)
    yield derivative(derivative((tr(F.T * F) + ln(det(F)) ** 2) * dx, u), u)
    # These multiples of h stay on the stack throughout the loop over points.
    h = CellDiameter(u.space.mesh())
    yield sum(abs(u[0] - k * h) for k in range(400)) * dx


def copy_and_clear(n, source, target):
    """LLVM likes to turn such loops into memcpy and memset."""
    for i in range(n):
        target[i] = source[i]
    for i in range(n):
        source[i] = 0.0


@pytest.fixture(params=PLATFORMS)
def target(request, monkeypatch, tmp_path):
    """Stands in for this machine, and records the symbols of what it is asked to load."""
    llvm = host().llvm
    llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
    other = Host(*PLATFORMS[request.param])
    other.needed = set()

    def load(code, name, *types, lasting=False):
        other.needed |= undefined_symbols(code)
        return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(lambda *_: -1)

    other.load, settings.cache_dir = load, tmp_path
    settings.num_threads = 1  # Its team is compiled too, but cannot run.
    monkeypatch.setattr("formc.codegen.jit.host", lambda: other)
    other.has = C99 | ({"__chkstk"} if "Windows" in request.param else set())
    _program.cache_clear()  # programs keep their machine code
    yield other
    _program.cache_clear()


@pytest.mark.slow
def test_small_kernels_and_loops_need_just_the_c_library(target):
    for form in small_kernels():
        assemble(form)
    routines.compiled(target, copy_and_clear, (np.dtype(float),) * 2, ())
    team._Team(target)
    assert C99 <= target.needed <= target.has == set(target.symbols)


@pytest.mark.slow
def test_kernels_with_large_stack_frames_need_no_more(target):
    for form in large_kernels():
        assemble(form)
    assert target.needed == {"log"} | target.has - C99


def test_a_missing_symbol_selects_numpy_kernels(monkeypatch):
    monkeypatch.setattr("formc.codegen.jit.LIBRARY_FUNCTIONS", ["no_such_function"])
    with pytest.warns(FormcWarning, match="lacks no_such_function"):
        assert host.__wrapped__() is None
