import sys

from formc.cli import demo, main


def test_the_demo_verifies_four_problems_without_matplotlib(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    assert out.count("PASSED: the form solves the stated problem") == 4
    assert all(name in out for name in ("Poisson", "Robin", "Stokes", "Heat"))


def test_the_demo_fails_if_a_rate_is_off(capsys, monkeypatch):
    def too_hopeful(mesh):
        form, statement = demo.poisson(mesh)
        return form, statement | {"expected": {"L2": 3}, "refinements": 2}

    monkeypatch.setattr(demo, "PROBLEMS", [too_hopeful])
    assert main(["demo"]) == 1
    assert "FAILED" in capsys.readouterr().out
