import numpy as np
import pytest
from pytest import approx

pytestmark = pytest.mark.slow


def test_only_curved_cells_keep_the_order_on_a_disk(example):
    rates = example("curved_disk").rates
    for k in 1, 2, 3, 4:
        assert rates["straight", k] == approx(2, abs=0.1) and rates["curved", k] > k + 0.9


@pytest.mark.slow
def test_the_round_cylinder_is_nearer_to_the_published_limits(example):
    run = example("curved_cylinder")
    straight, curved = (
        abs(np.subtract(found, run.PUBLISHED)) for found in (run.straight, run.curved)
    )
    assert (curved < straight).all() and curved[0] < min(straight[0] / 10, 1e-4 * run.PUBLISHED[0])


def test_the_spectrum_of_the_sphere(example):
    run = example("sphere_spectrum")
    assert run.curved == approx([0] + [2] * 3 + [6] * 5 + [12] * 7, rel=1e-4, abs=1e-9)


@pytest.mark.slow
def test_an_ellipsoid_grows_round_under_mean_curvature_flow(example):
    run = example("moving_mesh")
    losses = -np.diff(run.areas) / run.dt / (16 * np.pi)
    assert (np.diff(run.aspects) < 0).all() and losses[0] > 1.05
    assert losses[-1] == approx(1, abs=0.05)


def test_q1_and_p1_have_the_same_orders(example):
    errors = example("quadrilaterals").errors
    for name in "P1", "Q1":
        assert np.log2(np.divide(errors[name, 16], errors[name, 32])) == approx([2, 1], abs=0.02)


def test_reduced_integration_cures_the_locking_of_cooks_membrane(example):
    locked, cured = example("cooks_membrane").rise[64]
    assert locked < 0.5 * 16.43 and cured == approx(16.43, rel=0.005)


def test_a_hybrid_mesh_has_the_full_order(example):
    errors = example("hybrid_mesh").errors
    assert np.log2(errors[-2] / errors[-1]) == approx(3, abs=0.1)
