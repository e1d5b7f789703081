import numpy as np
import pytest
from pytest import approx


def test_an_off_axis_lamina_has_the_compliances_of_laminate_theory(example):
    run = example("anisotropic_elasticity")
    c, s = np.cos(run.angle), np.sin(run.angle)
    S11, S22, S12, S66 = 1 / run.E1, 1 / run.E2, -run.nu / run.E1, 1 / run.G
    along = S11 * c**4 + (2 * S12 + S66) * (s * c) ** 2 + S22 * s**4
    shear = (2 * S11 - 2 * S12 - S66) * s * c**3 - (2 * S22 - 2 * S12 - S66) * s**3 * c
    assert [run.stretch, run.shear] == approx([run.load * along, run.load * shear], rel=1e-9)


def test_the_membrane_converges_in_slowly_growing_counts(example):
    run = example("obstacle")
    assert run.errors[128] < run.errors[32] / 10 and run.steps[128] <= run.steps[32] + 6


@pytest.mark.slow
def test_the_scattered_wave_is_the_hankel_series(example):
    run = example("scattering")
    assert run.found == approx(run.series, abs=1e-3)


def test_measured_layers_conduct_in_series_and_in_parallel(example):
    run = example("measured_coefficient")
    resistance = np.sum(np.diff(run.xs) * np.diff(np.log(run.f)) / np.diff(run.f))
    assert run.heat_flow == approx(np.trapezoid(run.g, run.ys) / resistance, rel=1e-4)
