import numpy as np
from pytest import approx


def test_an_off_axis_lamina_has_the_compliances_of_laminate_theory(example):
    run = example("anisotropic_elasticity")
    c, s = np.cos(run.angle), np.sin(run.angle)
    S11, S22, S12, S66 = 1 / run.E1, 1 / run.E2, -run.nu / run.E1, 1 / run.G
    along = S11 * c**4 + (2 * S12 + S66) * (s * c) ** 2 + S22 * s**4
    shear = (2 * S11 - 2 * S12 - S66) * s * c**3 - (2 * S22 - 2 * S12 - S66) * s**3 * c
    assert [run.stretch, run.shear] == approx([run.load * along, run.load * shear], rel=1e-9)
