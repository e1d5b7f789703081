import numpy as np
from pytest import approx

from formc import *


def test_galerkin_oscillates_and_supg_is_exact_at_the_nodes(example):
    run = example("boundary_layer")
    x, i = run.mesh.points[:, 0], np.arange(11)
    ratio = (1 + 5) / (1 - 5)  # the root of the central difference equation at Pe = 5
    assert run.galerkin.values == approx(x - (ratio**i - 1) / (ratio**10 - 1), abs=1e-13)
    assert run.stabilised.values == approx(x - np.expm1(100 * x) / np.expm1(100), abs=1e-13)


def test_supg_confines_the_error_to_the_layers(example):
    run = example("interior_layer")
    assert run.errors["Galerkin"] > 1 and run.errors["SUPG"] < 0.02
    assert run.widths["SUPG"] < 5 / 48 < run.widths["artificial diffusion"] / 3
    smeared = run.solutions["artificial diffusion"].values
    assert [smeared.min(), smeared.max()] == approx([0, 1], abs=1e-6)


def test_upwind_quadrature_has_a_maximum_principle(example):
    run = example("upwind_quadrature")
    free = np.setdiff1d(np.arange(run.V.dim()), run.bc.dofs)
    A = assemble(run.diffusion + run.advection)
    A.setdiag(0)
    assert A[free].max() < 1e-15
    assert [run.uh.values.min(), run.uh.values.max()] == approx([0, 1], abs=1e-12)
    assert run.galerkin.values.min() < -0.1
    # It is consistent: on u = x it gives the lumped first component of b.
    lumped = assemble(run.b[0] * run.v * dx(scheme="vertex"))
    found = assemble(action(run.advection, interpolate(run.x, run.V)))
    assert found[free] == approx(lumped[free], abs=1e-15)


def test_entropy_viscosity_acts_at_the_shock_and_moves_it_at_the_right_speed(example):
    run = example("entropy_viscosity")
    u, h = run.solutions["entropy"], run.h
    assert assemble(u * dx) == approx(0.4, abs=1e-12)
    assert u.at(0.7 - 2 * h) > 0.9 and abs(u.at(0.7 + 2 * h)) < 0.1
    assert u.at(0.3) == approx(0.5, abs=0.01)
    assert run.viscosity.at(0.3) < run.viscosity.at(0.7 - h / 2) / 100
    assert run.errors["entropy"] < 0.6 * run.errors["first order"]


def test_lie_splitting_is_of_first_order_and_strang_splitting_of_second(example):
    errors = example("rotating_hill").errors
    orders = {name: np.log2(error[2] / error[4]) for name, error in errors.items()}
    assert orders == approx({"lie": 1, "strang": 2}, abs=0.1)


def test_upwind_dg_converges_and_conserves(example):
    run = example("upwind_dg")
    assert np.log2(run.errors[16] / run.errors[32]) == approx(2, abs=0.1)
    assert run.outflow == approx(run.inflow, abs=1e-14)
