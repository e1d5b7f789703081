import runpy
from math import cos, log2, pi, sqrt
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_heat(run):
    orders = {"backward-euler": 1, "crank-nicolson": 2, "bdf2": 2, "sdirk2": 2, "radau3": 3}
    assert run("heat")["orders"] == pytest.approx(orders, abs=0.1)


def test_wave(run):
    found = run("wave")
    assert found["drifts"]["newmark"] < 1e-12
    # Leapfrog conserves the energy less (ω dt / 2)² times its potential part.
    assert found["drifts"]["leapfrog"] == pytest.approx(5 * pi**2 * 0.02**2 / 4, rel=0.02)
    assert max(found["errors"].values()) < 0.01
    n = found["n"]
    assert 0.98 < found["limit"] * sqrt(2) * n * cos(pi / (2 * n)) < 1


def test_l_shape_spectra(run):
    found = run("l_shape_spectra")
    assert found["laplace"] == pytest.approx([9.6397238, 15.1972519, 2 * pi**2], rel=2e-5)
    assert found["maxwell"] == pytest.approx([1.4756218, 3.5340314, pi**2, pi**2], rel=1e-4)


def test_stabilised_p1_p1(run):
    found = run("stabilised_p1_p1")
    assert found["betas"][1] == 0 and found["betas"][2] > 0.3
    velocity, pressure = (log2(a / b) for a, b in zip(found["errors"][16], found["errors"][32]))
    assert velocity == pytest.approx(2, abs=0.1) and pressure > 1
