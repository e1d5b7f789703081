"""The formc command: compile, inspect, cache and mesh."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from entitywise import numpy_functions

import formc
from formc import *
from formc.cli import main

FORMS = """
from formc import *
V = FunctionSpace(triangle, "P", 1)
u, v, f = TrialFunction(V), TestFunction(V), Function(V, name="f")
a = u * v * dx
L = f * v * dx + v * ds(2)
_jump = u("+") * v("-") * dS
_smooth = exp(f) * v * dx
print("noise")
if __name__ == "__main__":
    raise RuntimeError
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line beside forms.py, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("forms.py").write_text(FORMS)

    def run(*argv):
        code, (out, err) = main(argv), capsys.readouterr()
        return code, out, err.replace("noise\n", "")

    return run


def test_compile_prints_one_module_for_all_public_forms(run):
    code, out, err = run("compile", "forms.py")
    functions = numpy_functions(out)
    assert (code, err, [f.__name__ for f in functions]) == (0, "", ["a_dx", "L_dx", "L_ds_2"])
    assert np.allclose(functions[0]([(0, 0), (6, 0), (0, 4)]), np.eye(3) + 1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["-o", "out.c"], "void a_dx("),
        (["-o", "out.ll"], "@a_dx("),
        (["-o", "out.s"], "a_dx:"),
        (["-o", "new/out.txt"], "def a_dx("),
        (["--language", "c", "-o", "out.py"], "void a_dx("),
    ],
)
def test_compile_writes_the_language_of_the_suffix_unless_told(run, options, expected):
    assert run("compile", "forms.py", "--form", "a", *options) == (0, "", "")
    text = Path(options[-1]).read_text("utf-8")
    assert expected in text and "L_dx" not in text


def test_inspect_reports_on_each_form_and_shows_more_on_request(run):
    code, out, _ = run("inspect", "forms.py")
    assert code == 0 and "a = ∫ u v dx" in out and "ds(2): element vector of length 3" in out
    out = run("inspect", "forms.py", "--matrix", "--basis")[1]
    assert all(part in out for part in ("2⋅f₀ + f₁ + f₂", "ds(2) on facet 0", "value at vertex 2"))
    out = run("inspect", "forms.py", "--vertices", "0,0 0.3,0 0,2/5", "--facet", "2")[1]
    assert "1/200 ⎢1  2  1⎥" in out and "ds(2) on facet 2" in out and "1/4 ⎢1⎥" in out
    cells = "0,0 6,0 0,1 0,0 6,0 0,-1"
    assert "⎡0  0  0  0  0  0⎤" in run("inspect", "forms.py", "-f", "_jump", "--vertices", cells)[1]


@pytest.mark.parametrize(
    ("argv", "addition", "message"),
    [
        ("compile missing.py", "", "no file missing.py"),
        ("compile forms.py --form b", "", "It has: a, L"),
        ("compile forms.py --form V", "", "needs a form"),
        ("compile forms.py -l rust", "", "invalid choice"),
        ("compile forms.py -o ./forms.py", "", "overwrite"),
        ("compile forms.py -o forms.py/x.c", "", "Cannot write"),
        ("compile forms.py -o old.c", "F = a - L", "form F: The form mixes terms"),
        ("compile forms.py", "del a, L", "defines no form"),
        ("inspect forms.py", "grad(u) * dx", "forms.py, line 12: An integrand must be a scalar"),
        ("inspect forms.py", "raise KeyError('two\\nlines')", "line 12: KeyError"),
        ("inspect forms.py", "a = = 1", "SyntaxError"),
        ("inspect forms.py", "raise SystemExit", "exits while it is loaded"),
        ("inspect forms.py -f _smooth --matrix", "", "exp(f) is not a polynomial"),
        ("inspect forms.py -f _jump --vertices 0,0", "", "dS needs 6 vertices"),
        ("inspect forms.py --vertices 0,0", "", "needs 3 vertices"),
        ("inspect forms.py --vertices one", "", "not a list of points"),
        ("inspect", "", "required: FILE"),
        ("mesh forms.py", "", "forms.py"),
        ("explode", "", "invalid choice"),
    ],
)
def test_a_failure_is_one_line_and_changes_no_file(run, argv, addition, message):
    Path("forms.py").write_text(FORMS + addition)
    Path("old.c").write_text("kept")
    code, _, err = run(*argv.split())
    assert code in (1, 2) and message in err and err.startswith("formc") and err.count("\n") == 1
    assert sorted(os.listdir()) == ["forms.py", "old.c"]
    assert (Path("old.c").read_text(), Path("forms.py").read_text()) == ("kept", FORMS + addition)


def test_a_form_with_no_exact_matrix_does_not_hide_the_others(run):
    code, out, _ = run("inspect", "forms.py", "-f", "_smooth", "-f", "a", "--matrix")
    assert code == 1 and "dx: no exact matrix" in out and "⎢1  2  1⎥" in out


def test_help_and_version(run):
    assert run("--version") == (0, f"formc {formc.__version__}\n", "")
    for command in ("inspect", "compile", "mesh", "cache"):
        assert f"    {command} " in run()[1]
        assert run(command, "--help")[1].startswith(f"usage: formc {command}")


def test_cache_is_shown_and_cleared(run, tmp_path):
    settings.cache_dir = tmp_path / "cache"
    assemble(0.123456 * dx(domain=UnitIntervalMesh(1)))
    assert "1 kernel " in run("cache")[1] and "Removed 1 kernel " in run("cache", "clear")[1]
    assert "0 kernels" in run("cache")[1]


def test_mesh_prints_the_summary(run):
    path = Path(__file__).parents[1] / "mesh" / "samples" / "plate-4.1.msh"
    assert run("mesh", str(path)) == (0, f"{read_mesh(path).summary()}\n", "")


def test_the_module_still_runs_when_it_went_through_an_ascii_terminal(run):
    command = [sys.executable, "-m", "formc", "compile", "forms.py"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0
    assert numpy_functions(done.stdout.decode("ascii"))[0].__doc__.startswith("∫ u v dx")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_form_files_as_windows_saves_them(run, encoding):
    expected = run("inspect", "forms.py")
    text = "# coding: utf-8\r\n# côté" + FORMS.replace("\n", "\r\n")
    Path("forms.py").write_bytes(text.encode(encoding))
    assert run("inspect", "forms.py") == expected and expected[0] == 0
    Path("forms.py").write_bytes("\n1 / 0".encode(encoding))
    assert "line 2: ZeroDivisionError" in run("inspect", "forms.py")[2]
