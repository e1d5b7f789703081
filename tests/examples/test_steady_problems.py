import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_bvp


@pytest.mark.parametrize(
    ("name", "orders"),
    [
        ("poisson", [3, 2]),
        ("advection_diffusion_reaction", 3),
        ("stokes", [3, 2]),
        ("interior_penalty", 3),
    ],
)
def test_orders_of_convergence(example, name, orders):
    errors = example(name).errors
    assert np.log2(np.divide(errors[16], errors[32])) == approx(orders, abs=0.1)


def test_what_flows_into_the_channel_flows_out(example):
    run = example("stokes_cylinder")
    assert [run.inflow, run.outflow] == approx([2 / 3 * 0.3 * 0.41] * 2, abs=1e-14)


def test_navier_stokes_agrees_with_dolfin(example):
    """DOLFIN 2019.2 on the same mesh, with the same elements, to seven decimals."""
    run = example("navier_stokes")
    found = [run.drag, run.lift, run.pressure_difference]
    assert found == approx([5.5779821, 0.0106779, 0.1174871], abs=5e-8)


def test_natural_convection_is_within_one_percent_of_de_vahl_davis(example):
    nusselt = example("natural_convection").nusselt
    assert nusselt == approx({1e3: 1.118, 1e4: 2.243, 1e5: 4.519}, rel=0.01)


def test_darcy_flow_conserves_mass_and_nears_the_geometric_mean_from_below(example):
    run = example("darcy")
    assert 0.99 * 2 < run.flow_rate < 2
    assert abs(run.mass_defects).max() < 1e-14


def test_linear_elements_lock_and_the_mixed_method_does_not(example):
    errors = example("elasticity_locking").errors
    assert errors[0.3][0] < 0.1 and errors[0.49999][0] > 0.99
    assert errors[0.49999][1] < 1.1 * errors[0.3][1] < 1e-3


def test_the_clamped_beam_is_exact(example):
    run = example("clamped_beam")
    q, P, L, EI = run.q, run.P, run.length, run.EI
    assert run.deflection == approx(q * L**4 / (384 * EI) + P * L**3 / (192 * EI), rel=1e-11)
    assert [run.force, run.moment] == approx(
        [(q * L + P) / 2, q * L**2 / 12 + P * L / 8], rel=1e-10
    )


def test_the_radiating_rod_has_the_temperatures_of_the_circle(example):
    run = example("radiation")
    surface = (run.ambient**4 + run.q / (2 * run.emissivity * run.sigma)) ** 0.25
    # The polygon of 96 sides misses 0.07% of the circle's area.
    assert [run.surface, run.axis] == approx([surface, surface + run.q / (4 * run.k)], rel=7e-4)
    assert run.heat_lost == approx(run.heat_made, rel=1e-10)


def test_the_strip_follows_the_elastica(example):
    s = np.linspace(0, 1, 50)
    for load, tip in example("hyperelasticity").tips.items():
        # The angle, the curvature and the position along a cantilever with a force at its tip.
        elastica = solve_bvp(
            lambda s, y: [y[1], -load * np.cos(y[0]), np.cos(y[0]), np.sin(y[0])],
            lambda clamp, free: [clamp[0], free[1], clamp[2], clamp[3]],
            s,
            np.zeros((4, len(s))),
            tol=1e-6,
        )
        assert tip == approx([1 - elastica.y[2, -1], elastica.y[3, -1]], abs=2e-3)


def test_adaptivity_recovers_the_optimal_rates_at_a_corner(example):
    histories = example("adaptive_l_shape").histories
    rates = {"uniform P1": -1 / 3, "uniform P2": -1 / 3, "adaptive P1": -1 / 2, "adaptive P2": -1}
    for of in ("error", "estimate"):
        assert {name: h.rate(of) for name, h in histories.items()} == approx(rates, rel=0.08)


def test_differences_and_volumes_are_finite_element_matrices(example):
    run = example("differences_and_volumes")
    assert run.stencil == approx(np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]]), abs=1e-14)
    assert run.difference < 1e-14
    assert np.log2(run.errors[16] / run.errors[32]) == approx(2, abs=0.1)


def test_iterative_methods(example):
    e = example("iterative_methods")
    for name in ("jacobi", "gauss-seidel", "steepest-descent"):
        assert 1 - e.rates[name][0] == pytest.approx(1 - e.rates[name][1], rel=0.02)
    # At the best omega a Jordan block multiplies the error by the number of iterations.
    half = e.reports["sor"].iterations // 2
    assert e.rates["sor"][0] == pytest.approx(e.rates["sor"][1] * 2 ** (1 / half), abs=0.005)
    assert e.rates["cg"][0] < e.rates["cg"][1] and e.rates["multigrid"][0] < 0.5
    assert (e.largest, e.least) == pytest.approx((4 + 4 * e.rho, 4 - 4 * e.rho), rel=1e-8)
