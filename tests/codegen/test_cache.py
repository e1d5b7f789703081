"""The disk cache, the settings and the fallback, as separate processes see them."""

import os
import subprocess
import sys

import pytest

from formc import FormcError, settings
from formc.codegen import cache

SCRIPT = """
from formc import *
from formc.codegen.jit import Host
compiled, compile = [], Host.compile
Host.compile = lambda *arguments: compiled.append(1) or compile(*arguments)
V = FunctionSpace(UnitSquareMesh({n}, 2), "P", 2)
total = assemble(Constant({n}) * TrialFunction(V) * TestFunction(V) * dx).sum()
print(round(total, 12), len(compiled))
"""


def start(folder, n=2, before=""):
    environment = os.environ | {"FORMC_CACHE_DIR": str(folder), "FORMC_BACKEND": "native"}
    command = [sys.executable, "-c", before + SCRIPT.format(n=n)]
    return subprocess.Popen(command, env=environment, stdout=-1, stderr=-1, text=True)


def output(process):
    printed, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return printed.split()


@pytest.mark.slow
def test_races_and_damage_cost_a_recompile_and_nothing_else(tmp_path):
    assert [output(p)[0] for p in [start(tmp_path), start(tmp_path)]] == ["2.0", "2.0"]
    (entry,) = tmp_path.iterdir()
    assert output(start(tmp_path, n=3)) == ["3.0", "0"]
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)
    assert output(start(tmp_path)) == ["2.0", "1"]


def test_an_unusable_folder_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    settings.cache_dir = tmp_path / "file" / "cache"
    cache.store(cache.key(1), b"code")
    assert cache.load(cache.key(1)) is None and cache.entries() == []


def test_the_least_recently_used_entries_go_and_other_files_stay(tmp_path, monkeypatch):
    settings.cache_dir = tmp_path
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    (tmp_path / "thesis.kernel").write_bytes(bytes(9000))
    for k in range(6):
        cache.store(cache.key(k), bytes(1000))
        os.utime(tmp_path / f"{cache.key(k)}.kernel", (k, k))
        cache.load(cache.key(0))
    assert [k for k in range(6) if cache.load(cache.key(k))] == [0, 4, 5]
    cache.clear()
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.kernel"]


def test_numpy_takes_over_with_a_warning_where_llvm_is_missing(tmp_path):
    process = start(tmp_path, before="import sys; sys.modules['llvmlite'] = None")
    printed, errors = process.communicate(timeout=120)
    assert printed.split() == ["2.0", "0"] and "FormcWarning: Native kernels cannot run" in errors


def test_importing_formc_loads_nothing_heavy():
    heavy = ["llvmlite", "pyamg", "meshio", "matplotlib", "tqdm", "mpi4py", "scipy.spatial"]
    code = f"import sys; from formc import *; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_settings_come_from_python_then_the_environment(monkeypatch):
    monkeypatch.setenv("FORMC_NUM_THREADS", "3")
    assert settings.num_threads == 3
    settings.num_threads = 7
    assert settings.num_threads == 7
    with pytest.raises(FormcError, match="whole number"):
        settings.num_threads = 0
    monkeypatch.setenv("FORMC_BACKEND", "cuda")
    with pytest.raises(FormcError, match="'native' or 'numpy'"):
        _ = settings.backend
