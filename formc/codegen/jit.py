"""LLVM text to machine code for this CPU, in process."""

import ctypes
import threading
import warnings
from functools import cache
from typing import Any

from formc.errors import FormcWarning
from formc.settings import settings

_lock = threading.RLock()


class Host:
    """The LLVM target of this machine. `width` is the number of doubles in a SIMD register."""

    def __init__(self) -> None:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
        self.llvm, self.cpu = llvm, llvm.get_host_cpu_name()
        try:
            features = llvm.get_host_cpu_features()
        except RuntimeError:  # LLVM cannot list them on every platform
            features = llvm.FeatureMap()
        self.width = 8 if features.get("avx512f") else 4 if features.get("avx") else 2
        self._target, self._features = llvm.Target.from_default_triple(), features.flatten()
        self.identity = (llvm.llvm_version_info, self._target.triple, self.cpu, self._features)
        self._machine = self._new_machine()

    def _new_machine(self) -> Any:
        return self._target.create_target_machine(self.cpu, self._features, opt=2, jit=True)

    def _parse(self, text: str, optimise: bool = False) -> Any:
        llvm = self.llvm
        module = llvm.parse_assembly(text, llvm.create_context())
        module.triple, module.data_layout = self._target.triple, str(self._machine.target_data)
        module.verify()
        tuning = llvm.create_pipeline_tuning_options()
        # The rows of a sparse matrix are too short to repay the prologue of an unrolled loop.
        tuning.loop_unrolling, tuning.slp_vectorization = False, True
        builder = llvm.create_pass_builder(self._machine, tuning)
        if optimise:
            passes = builder.getModulePassManager()
        else:
            passes = llvm.create_new_module_pass_manager()
            passes.add_always_inliner_pass()
        passes.run(module, builder)
        return module

    def compile(self, text: str, optimise: bool = False) -> bytes:
        """An object file. `optimise` runs LLVM's usual passes, which kernels do not need."""
        with _lock:
            return self._machine.emit_object(self._parse(text, optimise))

    def assembly(self, text: str) -> str:
        with _lock:
            return self._machine.emit_assembly(self._parse(text))

    def load(self, code: bytes, name: str, *argument_types: Any) -> Any:
        """A function of an object file that returns an i64. Calling it releases the GIL."""
        llvm = self.llvm
        with _lock:
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._new_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            address = engine.get_function_address(name)
        function = ctypes.CFUNCTYPE(ctypes.c_int64, *argument_types)(address)
        function.engine = engine  # type: ignore[attr-defined]  # it owns the code
        return function


@cache
def host() -> Host | None:
    """This machine's target, or None, with a warning, where native code cannot run."""
    try:
        return Host()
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
