"""The printed NumPy and C run on their own, and give what native assembly gives."""

import ast
import ctypes
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from entitywise import ELEMENTS, HOSTILE, assembled, call, every_measure, numpy_functions, two_cells
from random_forms import NONLINEAR, RandomForms, assert_close, form_of

from formc import *
from formc.codegen.jit import host
from formc.inspection.compiled import joint_source

COMPILER = shutil.which("cc")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]


def all_operations():
    mesh = two_cells(2)
    (x, y), v = SpatialCoordinate(mesh), TestFunction(FunctionSpace(mesh, "P", 2))
    either = Or(And(x < y, Not(ge(x, 0.4))), And(ne(x, 2), le(y, 0.3)))
    large = conditional(Or(x > 0.6, eq(y, 9)), 10**10, 1) ** 2 / 10**20  # beyond 64-bit integers
    terms = [conditional(either, -x, 3), min_value(x, -y), max_value(x - y, 0), sign(x - y), large]
    return (sum(terms) + abs(y - x) + sum(f(x - y) for f in NONLINEAR)) * v * dx


def hostile_names():
    V = FunctionSpace(two_cells(2), "P", 1)
    V.mesh().mark_cells(HOSTILE[1], lambda x: x[0] < 0.5)
    names = [*HOSTILE, "x", "w1", "w0", "np", "NAN", "ν", "漢", "1", "a", "x0"]
    functions = (Function(V, name).assign(k) for k, name in enumerate(names))
    constants = (Constant(k + 2, name) for k, name in enumerate(names))
    return sum(c * sin(f) for c, f in zip(constants, functions)) * dx(HOSTILE[1])


def random_form(seed):
    return form_of(RandomForms(seed).terms(rank=(2, 1, 0)[seed % 3], smooth=seed % 2))


FORMS = {
    **{f"{e[1]}{e[2]} in {e[0]}D": lambda e=e: every_measure(*e) for e in ELEMENTS},
    **{f"random {seed}": lambda seed=seed: random_form(seed) for seed in range(400, 410)},
    "all operations": all_operations,
    "hostile names": hostile_names,
}


@pytest.fixture(scope="module", params=FORMS)
def case(request):
    """A compiled form, and the native result for each of its measures."""
    compiled = compile_form(FORMS[request.param]())
    return compiled, [assemble(part.form) for part in compiled]


def c_functions(source, folder, *flags):
    if COMPILER is None:
        pytest.skip("there is no C compiler")
    (folder / "form.c").write_text(source, "utf-8")
    command = [COMPILER, *STRICT, *flags, "form.c", "-o", "form.so", "-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    library = ctypes.CDLL(str(folder / "form.so"))
    return [library[name] for name in re.findall(r"^void (\w+)\(", source, re.M)]


def call_c(function, entity):
    A = np.full([*map(len, entity.dofs)], np.nan)
    arrays = [A, *(np.array(array, float) for array in entity.inputs)]
    arrays += [np.array(entity.facets, np.intc)] * bool(entity.facets)
    function(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
    return A


def test_numpy_source(case):
    compiled, results = case
    functions = numpy_functions(compiled.source("numpy"))
    for part, function, native in zip(compiled, functions, results, strict=True):
        assert_close(assembled(part.form, lambda entity: call(function, entity)), native)


def test_c_source(case, tmp_path):
    compiled, results = case
    functions = c_functions(compiled.source("c"), tmp_path)
    for part, function, native in zip(compiled, functions, results, strict=True):
        assert_close(assembled(part.form, lambda entity: call_c(function, entity)), native)


def test_many_forms_share_a_file_that_an_optimiser_finds_no_fault_with(tmp_path):
    compiled = compile_form(every_measure(2, "P", 1))
    forms = dict.fromkeys(["a", "A", "a!", "*/", "ends\\"], compiled[ds]) | {"all": compiled}
    assert len(c_functions(joint_source(forms, "c"), tmp_path, "-O2")) == 9
    assert len(numpy_functions(joint_source(forms, "numpy"))) == 9


def test_the_numpy_module_is_written_for_a_reader():
    V = FunctionSpace(triangle, "P", 1)
    u, v, f, nu = TrialFunction(V), TestFunction(V), Function(V, "f"), Constant(1, "ν")
    form = nu * f * u * v * dx
    source = compile_form(form).source("numpy", name="mass")
    assert str(form) in ast.get_docstring(ast.parse(source))
    assert re.findall("^import .*|^from .*", source, re.M) == ["import numpy as np"]
    assert re.findall(r"# (\w+)", source) == ["Coefficients", "Geometry", "Geometry", "Contraction"]
    assert "def mass_dx(x, f_dofs, c):" in source and "nu_value = c[0]" in source
    assert "1/120" in source and not re.search(r"\d\.\d", source)

    (mass,), unit = numpy_functions(source), [(0, 0), (1, 0), (0, 1)]
    assert_close(mass(unit, [1, 1, 1], [24]), np.eye(3) + 1)
    both = mass(np.stack([unit, np.multiply(unit, 2)], -1), np.ones((3, 2)), [24])
    assert_close(both, np.multiply.outer(np.eye(3) + 1, [1, 4]))
    with pytest.raises(IndexError):
        mass(np.transpose(unit), [1, 1, 1], [24])


def test_llvm_is_the_text_that_assembly_compiles(monkeypatch, tmp_path):
    settings.cache_dir = tmp_path
    V = FunctionSpace(two_cells(2), "P", 1)
    (x, y), v = SpatialCoordinate(V.mesh()), TestFunction(V)
    form = exp(x + 0.987) * v * dx + exp(y + 0.987) * v * ds
    texts, compile_text = [], host().compile
    monkeypatch.setattr(host(), "compile", lambda text: texts.append(text) or compile_text(text))
    assemble(form)
    compiled = compile_form(form)
    llvm = compiled.source("llvm", name="two\nlines")
    for text, name in zip(texts, ("two_lines_dx", "two_lines_ds"), strict=True):
        assert text[: text.index("\n}")].replace("@kernel(", f"@{name}(") in llvm
    assert compile_text(llvm)  # still one valid module
    assert len(re.findall(r"^_?form_d[xs]:", compiled.source("asm"), re.M)) == 2


SCRIPT = """
import sys
from entitywise import *
from formc.inspection.source import LANGUAGES
if sys.argv[1] == "2":  # another history
    compile_form(every_measure(1, "P", 1)).source()
compiled = compile_form(every_measure(1, "P", 2))
print(compiled, *map(compiled.source, LANGUAGES), compiled[dx].element_matrix())
print(compile_form(every_measure(2, "RT", 1)).source("c"))
"""


def test_output_is_the_same_in_every_process():
    shared = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUTF8": "1"}
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT, seed], env=shared | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert b"form_dS" in first and first == second
