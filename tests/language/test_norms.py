"""Derivatives that exist where a norm vanishes come out right."""

import numpy as np
import pytest

from formc import *

# f(r), and f''(0), where f'(0) = 0. The Hessian of f(|g|) at g = 0 is then f''(0) times I.
ENERGIES = {
    "r^2": (lambda r: r**2, 2),
    "r^2.5": (lambda r: r**2.5, 0),
    "r^3": (lambda r: r**3, 0),
    "r^4": (lambda r: r**4, 0),
    "r^Constant(2)": (lambda r: r ** Constant(2), 2),
    "r^Constant(3)": (lambda r: r ** Constant(3), 0),
    "r r": (lambda r: Constant(3) * r * r, 6),
    "r r r": (lambda r: r * r * r, 0),
    "(r/c)^Constant(2)": (lambda r: (r / Constant(0.5)) ** Constant(2), 8),
    "(3 r)^3": (lambda r: (3 * r) ** 3, 0),
    "cos": (cos, -1),
    "ln cosh": (lambda r: ln(cosh(r)), 1),
    "Fair": (lambda r: r - ln(1 + r), 1),
    "r tanh r": (lambda r: r * tanh(r), 2),
    "Huber": (lambda r: conditional(r < 1, r * r / 2, r - 0.5), 1),
    "dead zone": (lambda r: max_value(r - 1, 0) ** 2, 0),
}
NORMS = {
    "sqrt": lambda g: sqrt(dot(g, g)),
    "half power": lambda g: dot(g, g) ** 0.5,
    "abs": lambda g: abs(g[0]),
}


@pytest.fixture
def u():
    settings.backend = "numpy"
    return Function(FunctionSpace(UnitSquareMesh(1, 1), "P", 1))


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("energy", ENERGIES)
def test_the_hessian_at_a_zero_norm(u, energy, norm):
    (f, curvature), w, v = ENERGIES[energy], TrialFunction(u.space), TestFunction(u.space)
    g = lambda u: as_vector([u + u.dx(0), 0 if norm == "abs" else u.dx(1)])  # noqa: E731
    gradient = derivative(f(NORMS[norm](g(u))) * dx, u)
    assert not assemble(gradient).any()
    expected = curvature * assemble(dot(g(w), g(v)) * dx).toarray()
    np.testing.assert_allclose(assemble(derivative(gradient, u)).toarray(), expected, atol=1e-13)


@pytest.mark.parametrize("kind", [float, Constant])
@pytest.mark.parametrize(("p", "slope"), [(2, 1), (2.5, 0), (3, 0), (4, 0)])
def test_the_jacobian_of_a_power_law_at_rest(u, p, slope, kind):
    w, v, p = TrialFunction(u.space), TestFunction(u.space), kind(p)
    flux = sqrt(dot(grad(u), grad(u))) ** (p - 2) * grad(u)
    F = (dot(flux, grad(v)) + 2 * sign(u) * abs(u) ** (p - 1) * v + abs(u) ** (p - 2) * u * v) * dx
    expected = slope * assemble((dot(grad(w), grad(v)) + 3 * w * v) * dx).toarray()
    np.testing.assert_allclose(assemble(derivative(F, u)).toarray(), expected, atol=1e-13)


def test_a_hessian_that_does_not_exist_is_refused(u):
    with pytest.raises(FormError, match="finite"):
        assemble(derivative(derivative(sqrt(dot(grad(u), grad(u))) * dx, u), u))


def test_a_root_in_a_branch_that_is_not_taken_does_no_harm(u):
    u.values = -1
    energy = (conditional(u > 0, sqrt(u), u**2) + 1) ** 2 * dx
    assert assemble(derivative(derivative(energy, u), u)).sum() == pytest.approx(16)


@pytest.mark.parametrize(
    ("f", "slope", "curvature"),
    [
        (lambda u: u ** Constant(0), 0, 0),
        (lambda u: u ** Constant(1), 1, 0),
        (lambda u: 3 * u * sqrt(u), 0, None),
        (lambda u: sqrt(u) ** 3, 0, None),
        (lambda u: sqrt(u * u) ** Constant(0.5) * u * u, 0, 0),
        (lambda u: sqrt(u * u) ** Constant(0) * u * u, 0, 2),
        (lambda u: sqrt(u * u) * (u * u), 0, 0),
        (lambda u: sign(u) * min_value(abs(u), 1), 1, None),
    ],
)
def test_a_zero_factor_outweighs_a_steep_one(u, f, slope, curvature):
    F = derivative(f(u) * dx, u)
    assert assemble(F).sum() == pytest.approx(slope)
    if curvature is not None:
        assert assemble(derivative(F, u)).sum() == pytest.approx(curvature)
