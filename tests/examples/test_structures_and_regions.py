import numpy as np
import pytest
from pytest import approx

pytestmark = pytest.mark.slow


def test_all_the_heat_of_friction_crosses_the_solid(example):
    run = example("conjugate_heat")
    assert [run.speed, run.temperature, run.heat] == approx([1, 2 / 3, 16 / 3], rel=1e-4)


def test_the_multiplier_is_the_flux(example):
    run = example("boundary_multiplier")
    assert run.centre == approx(1, abs=1e-4)
    assert run.error < 5e-3


def test_the_reactions_balance_forces_and_moments(example):
    run = example("pin_and_roller")
    weight = 25e3 * 6 * 0.5
    roller = (3 * weight + 2 * 9e3 + 0.5 * 2e3) / 6
    assert [*run.at_pin, run.at_roller] == approx([-2e3, weight + 9e3 - roller, roller])


def test_a_tube_yields_and_springs_back(example):
    run = example("plasticity")
    assert run.moved[1] == approx(0.51 * 1.5**2 / 2000, rel=5e-3)
    assert run.moved[1] - run.moved[0] == approx(0.51 * run.peak * 2 / 3000, rel=1e-3)


def test_plates_agree_with_the_series(example):
    centre = example("kirchhoff_plate").centre
    for family, rel in ("Argyris", 1e-4), ("Morley", 0.01):
        found = [centre[family, "clamped"], centre[family, "supported"]]
        assert found == approx([0.00126532, 0.00406235], rel=rel)


def test_the_hybridised_flux_is_as_accurate_as_the_solution(example):
    errors = example("hybridised").errors
    assert np.log2(np.divide(errors[8], errors[16])) == approx([2, 2], abs=0.1)
