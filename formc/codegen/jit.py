"""LLVM text to machine code for this CPU, in process.

LLVM's objects must be freed in order, and by one thread at a time. So each is made and freed within
`_exclusive`, and none is left to the garbage collector.
"""

from __future__ import annotations

import ctypes
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from formc.bessel import BESSEL, address, symbol
from formc.codegen.vector_math import LIBRARY_FUNCTIONS
from formc.errors import FormcWarning
from formc.process import lasting_lock, made_once, uninterrupted
from formc.settings import settings

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine, ModuleRef, TargetMachine

_lock = lasting_lock(finish_first=True)
_unused: list[ExecutionEngine] = []
"""The engines of functions that have been dropped. The next use of LLVM frees their code."""


@contextmanager
def _exclusive() -> Iterator[None]:
    with uninterrupted(), _lock:
        while _unused:
            _unused.pop().close()
        yield


class Host:
    """An LLVM target. `width` is the number of doubles in a SIMD register."""

    def __init__(self, triple: str, cpu: str, features: str) -> None:
        import llvmlite.binding as llvm

        self.llvm, self.cpu = llvm, cpu
        self.width = 8 if "+avx512f" in features else 4 if "+avx" in features.split(",") else 2
        self._target, self._features = llvm.Target.from_triple(triple), features
        self.identity = (llvm.llvm_version_info, triple, cpu, features)
        self._machine = self._new_machine()

    @property
    def symbols(self) -> list[str]:
        """All that compiled code may take from the process. LLVM aborts if one is missing."""
        return [*LIBRARY_FUNCTIONS, *["__chkstk"] * self._is_windows]

    @property
    def _is_windows(self) -> bool:
        return "windows" in self._target.triple

    def _new_machine(self) -> TargetMachine:
        return self._target.create_target_machine(self.cpu, self._features, opt=2, jit=True)

    def _new_engine(self) -> ExecutionEngine:
        return self.llvm.create_mcjit_compiler(self.llvm.parse_assembly(""), self._new_machine())

    @contextmanager
    def _module(self, text: str, optimise: int = 0) -> Iterator[ModuleRef]:
        llvm = self.llvm
        # A large frame must touch its pages in order. On Windows LLVM calls __chkstk for that.
        probe = "" if self._is_windows else '"probe-stack"="inline-asm"'
        text += f"\nattributes #0 = {{ nounwind {probe} }}"
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple, module.data_layout = self._target.triple, str(self._machine.target_data)
            module.verify()
            self._run_passes(module, optimise)
            yield module

    def _run_passes(self, module: ModuleRef, optimise: int) -> None:
        llvm = self.llvm
        tuning = llvm.create_pipeline_tuning_options()
        # The rows of a sparse matrix are too short to repay the prologue of an unrolled loop.
        tuning.loop_unrolling, tuning.slp_vectorization = False, True
        with tuning, llvm.create_pass_builder(self._machine, tuning) as builder:
            if optimise == 2:
                passes = builder.getModulePassManager()
            else:
                passes = llvm.create_new_module_pass_manager()
                passes.add_always_inliner_pass()
            if optimise == 1:
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
            with passes:
                passes.run(module, builder)

    def compile(self, text: str, optimise: int = 0) -> bytes:
        """An object file. Kernels need no passes.

        `optimise` 1 moves variables from the stack to registers, and 2 also vectorises loops, which
        takes twice as long to compile.
        """
        with _exclusive(), self._module(text, optimise) as module:
            return self._machine.emit_object(module)

    def assembly(self, text: str) -> str:
        with _exclusive(), self._module(text) as module:
            return self._machine.emit_assembly(module)

    def load(
        self, code: bytes, name: str, *argument_types: type, lasting: bool = False
    ) -> Callable[..., int]:
        """A function of an object file that returns an i64. Calling it releases the GIL.

        `lasting` code is never freed, and needs a name of its own. It shares one engine, whose
        making takes most of the time of a load.
        """
        needed = {symbol(op): address(op) for op in BESSEL if symbol(op).encode() in code}
        with _exclusive():
            for entry in needed.items():
                self.llvm.add_symbol(*entry)
            engine = self._lasting if lasting else self._new_engine()
            if not (lasting and (start := engine.get_function_address(name))):
                with self.llvm.ObjectFileRef.from_data(code) as file:
                    engine.add_object_file(file)
                engine.finalize_object()
                start = engine.get_function_address(name)
            function = ctypes.CFUNCTYPE(ctypes.c_int64, *argument_types)(start)
            if not lasting:
                weakref.finalize(function, _unused.append, engine).atexit = False
            return function

    @cached_property
    def _lasting(self) -> ExecutionEngine:
        return self._new_engine()


def address_of(function: Callable[..., object]) -> int:
    """Where the code of a native function starts."""
    return ctypes.c_size_t.from_buffer(function).value  # type: ignore[arg-type]


def _this_machine() -> Host:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    found = Host(llvm.get_default_triple(), llvm.get_host_cpu_name(), features)
    with found._new_engine():  # the first engine makes LLVM search the process
        if missing := [name for name in found.symbols if not llvm.address_of_symbol(name)]:
            raise OSError(f"the C library lacks {', '.join(missing)}")
    return found


@made_once
def host() -> Host | None:
    """This machine's target, or None, with a warning, where native code cannot run."""
    try:
        with _exclusive():
            return _this_machine()
    except (ImportError, OSError, RuntimeError) as error:
        warnings.warn(
            f"Native kernels cannot run here ({error}), so formc uses its NumPy kernels, which "
            "give the same results more slowly. Reinstall llvmlite, or set FORMC_BACKEND=numpy "
            "to silence this.",
            FormcWarning,
            stacklevel=2,
        )
        return None


def active_host() -> Host | None:
    """The target if the native back end is chosen and works."""
    return host() if settings.backend == "native" else None
