"""Ctrl-C, fork, threads, memory, encodings and stray files."""

import gc
import io
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import formc
from formc import *
from formc import terminal
from formc.codegen import cache, jit, team
from formc.codegen.graph import Graph
from formc.codegen.loops import run
from formc.compiler import program
from formc.process import own_warnings

posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")


def python(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    done = subprocess.run(command, capture_output=True, env=environment, timeout=300)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def area(weight):
    """`weight`, from a kernel that no other number gives."""
    mesh = UnitSquareMesh(2, 2)
    return assemble(2 * weight * SpatialCoordinate(mesh)[0] * dx)


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def count_slowly(start, stop, pause, out):
    """Part k takes k + 1 pauses, and then writes their sum."""
    total = 0.0
    for _ in range(stop * pause):
        total += 1.0
    out[start] = total
    return total


def parts_add_up(pause=1000):
    out = np.zeros(4)
    total = run(count_slowly, range(5), pause, out)
    return total == 10 * pause and out.tolist() == [pause * k for k in (1, 2, 3, 4)]


@posix
def test_no_thread_outlives_an_interrupted_call(ctrl_c):
    settings.num_threads, out = 3, np.zeros(4)
    assert parts_add_up()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.02, os.kill, [os.getpid(), signal.SIGINT]).start()
        while True:
            out[:] = 0
            run(count_slowly, range(5), 10**7, out)
    assert (out.all() or not out.any()) and parts_add_up()


def test_threads_that_lead_at_once_each_get_their_own_result():
    settings.num_threads = 3
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(parts_add_up, range(1, 20_000, 10)))


@pytest.mark.parametrize("is_dismissed", [False, True])
def test_helpers_go_to_sleep_and_wake_again(monkeypatch, is_dismissed):
    settings.num_threads = 2
    for _ in range(2):
        assert parts_add_up()
        if is_dismissed:
            monkeypatch.setattr(team, "PATIENCE", 2**62)
            team.dismiss()
        deadline = time.monotonic() + 60
        while 0 not in team._team(jit.host())._asleep:
            assert time.monotonic() < deadline
            time.sleep(0.001)


def test_ctrl_c_lets_llvm_finish(ctrl_c, monkeypatch):
    machine, emitted = jit.host()._machine, []
    emit = machine.emit_object
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(machine, "emit_object", lambda m: (ctrl_c(), emitted.append(emit(m))))
        area(1.001)
    gc.collect()
    assert emitted and area(1.001) == pytest.approx(1.001)


STORM = """
import gc, os, random, signal, sys, threading, time
import numpy as np
from formc import *
settings.num_threads, armed = 2, False
mesh = UnitSquareMesh(60, 60)
(x, y), V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", 2)

def work(k):
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    a = k * dot(grad(u), grad(v)) * dx + sin(x) ** 2 * u * v * dx + cos(x) ** 2 * u * v * dx
    solve(a == (x + y) * v * dx, w, DirichletBC(V, x + y, "on_boundary"))
    return abs(w.at((0.3, 0.4)) - 0.7) + abs(assemble(a).sum() - 1)

def handler(*_):
    if armed:
        raise KeyboardInterrupt

def press(delay, again):
    for pause in (delay, again):
        time.sleep(pause)
        os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, handler)
draw, kept = random.Random(0), []
for k in range(3, 3 + int(os.environ["ROUNDS"])):
    thread = threading.Thread(target=press, args=(draw.uniform(0, 0.25), draw.uniform(0, 0.002)))
    try:
        try:
            armed = True
            thread.start()
            work(k)
        finally:
            armed = False
    except KeyboardInterrupt as error:
        kept.append(error)
    thread.join()
    gc.collect()
    assert work(k) < 1e-7
print(len(kept))
"""


@posix
@pytest.mark.slow
def test_ctrl_c_twice_at_random_moments_leaves_a_working_interpreter(tmp_path):
    assert int(python(STORM, ROUNDS="12", FORMC_CACHE_DIR=str(tmp_path))) > 0


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("stage", ["graph", "llvm"])
def test_a_child_forked_while_another_thread_compiles_can_compile(stage, monkeypatch):
    owner = program if stage == "graph" else jit.host()._machine
    name = "integration_kernel" if stage == "graph" else "emit_object"
    real, inside = getattr(owner, name), threading.Event()

    def slowly(*arguments):
        if not inside.is_set():
            inside.set()
            time.sleep(0.2)
        return real(*arguments)

    def child():
        assert area(len(stage) + 0.003) > 0 and parts_add_up()

    monkeypatch.setattr(owner, name, slowly)
    settings.num_threads = 2
    assert parts_add_up()
    thread = threading.Thread(target=area, args=[len(stage) + 0.002])
    thread.start()
    assert inside.wait(60)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start(), thread.join(), process.join(60), process.kill()
    assert process.exitcode == 0


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_waits_for_a_library_that_another_thread_is_loading(tmp_path, monkeypatch):
    (tmp_path / "heavy_library.py").write_text("import time\nbegun = 1\ntime.sleep(0.3)\nended = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("formc.process._IMPORTED_LATE", {"heavy_library"})
    threading.Thread(target=__import__, args=["heavy_library"]).start()
    while not hasattr(sys.modules.get("heavy_library"), "begun"):
        time.sleep(0.001)
    fork = multiprocessing.get_context("fork")
    process = fork.Process(target=lambda: __import__("heavy_library").ended)
    process.start(), process.join(20), process.kill()
    assert process.exitcode == 0


def test_threads_share_a_mesh_and_a_form():
    mesh, start = UnitSquareMesh(6, 6), threading.Barrier(4)
    (x, y), c = SpatialCoordinate(mesh), Constant(2.0)

    def work(_):
        start.wait()
        V = FunctionSpace(mesh, "DG", 5)
        return V, sum(sin(k * x + c * y) for k in range(300)), assemble(shared)

    shared, interval = (
        exp(x) * TestFunction(FunctionSpace(mesh, "P", 2)) * dx,
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            first, *others = pool.map(work, range(4))
    finally:
        sys.setswitchinterval(interval)
    assert first[2].sum() == pytest.approx(np.e - 1)
    for V, wave, b in others:
        assert first[0] == V and wave == first[1] and np.array_equal(b, first[2])


def test_silencing_warnings_concerns_one_thread_and_ends():
    filters = list(warnings.filters)
    with own_warnings("ignore"), ThreadPoolExecutor(1) as pool:
        warnings.warn("not seen", FormcWarning, stacklevel=1)
        assert pool.submit(warnings.warn, "an error in tests", FormcWarning).exception()
    assert warnings.filters == filters


def test_dropped_kernels_free_their_graphs_and_their_code():
    def alive():
        program._program.cache_clear()
        gc.collect(), gc.collect()
        jit.host().compile("")
        kinds = Graph, formc.codegen.ir.Value, jit.host().llvm.ExecutionEngine
        return sum(type(thing) in kinds for thing in gc.get_objects())

    before = alive()
    for weight in (1.004, 1.005):
        area(weight)
    assert alive() <= before


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437", "shift_jis"])
def test_mathematics_prints_in_any_encoding(encoding, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    terminal.spell_out_symbols()
    V = FunctionSpace(UnitSquareMesh(1, 1), "P", 1)
    a = Constant(1, name="ϱ₁") * dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx
    print(a, compile_form(a).element_matrix([(0, 0), (1, 0), (0, 1)]), "\U0001f600", sep="\n")
    text = stream.buffer.getvalue().decode(encoding)
    assert "rho_1" in text and "[-1  1   0 ]" in text and text.count("\\") == 1


@pytest.mark.slow
def test_importing_formc_prepares_stdout():
    code = "from formc import *; print(1 * dx)"
    assert python(code, PYTHONIOENCODING="cp1252").strip() == b"integral 1 dx"


def test_stray_files_in_the_package_do_not_count(tmp_path, monkeypatch):
    copy = shutil.copytree(Path(formc.__file__).parent, tmp_path / "formc")
    expected = cache._code_digest.__wrapped__()
    monkeypatch.setattr(cache, "__file__", str(copy / "codegen" / "cache.py"))
    for folder in (".ipynb_checkpoints", "old.py"):
        (copy / "compiler" / folder).mkdir()
    for name in (".ipynb_checkpoints/plan-checkpoint.py", "._plan.py", "plan.py~", "plan copy.py"):
        (copy / "compiler" / name).write_text("stray")
    assert cache._code_digest.__wrapped__() == expected
    (copy / "compiler" / "plan.py").write_text("edited")
    assert cache._code_digest.__wrapped__() != expected


@pytest.mark.parametrize("before", ["pass", "gc.disable(); gc.freeze()"])
def test_importing_formc_leaves_the_collector_as_it_was(before):
    state = "gc.isenabled(), gc.get_freeze_count() > 0"
    code = f"import gc; {before}; old = {state}; import formc; assert old == ({state})"
    subprocess.run([sys.executable, "-c", code], check=True)
