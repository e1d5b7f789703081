import pytest

from formc.cli import main

PROBLEM = """
from formc import *

mesh = UnitIntervalMesh(4)
V = FunctionSpace(mesh, "P", 1)
u, v, (x,) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
a = u.dx(0) * v.dx(0) * dx
right, wrong = (lambda u: -u.dx(0, 0)), (lambda u: u - u.dx(0, 0))
"""


@pytest.mark.parametrize(
    ("ending", "code", "shown"),
    [
        ("exact, pde = sin(x), right", 0, "PASSED: the form solves the stated problem"),
        ("exact, pde = sin(x), wrong", 1, "-u\nFAILED"),
        ("report = verify(a, sin(x), right)", 0, "PASSED"),
        ("verify(a, sin(x), wrong); report = verify(a, sin(x), right)", 1, "1 of 2 passed"),
        ("assert verify(a, sin(x), wrong)", 1, "-u\nFAILED"),
        ("study = convergence_study(lambda m: 1 / m.num_cells, mesh, 2)", 1, "h^1.00, not h^2"),
        ("", 1, "nothing to verify"),
    ],
)
def test_the_exit_code_is_the_verdict(tmp_path, capsys, ending, code, shown):
    (tmp_path / "problem.py").write_text(PROBLEM + ending)
    assert main(["verify", str(tmp_path / "problem.py")]) == code
    assert shown in "".join(capsys.readouterr())
