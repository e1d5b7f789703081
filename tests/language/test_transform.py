import numpy as np
import pytest
from meshing import shuffled_mesh
from random_forms import assert_close

from formc import *

mesh = shuffled_mesh(2, 3)
V = FunctionSpace(mesh, "P", 1)
W = VectorFunctionSpace(mesh, "P", 2) * V
u, v = TrialFunction(V), TestFunction(V)
x, y = SpatialCoordinate(mesh)


@pytest.fixture(autouse=True)
def quick_compiles():
    settings.backend = "numpy"


def test_lhs_and_rhs_split_inside_products_and_conditionals():
    f = interpolate(x * y, V)
    F = (u - f) * 3 * v * dx + conditional(x < 2, u + x, 0) * v * ds
    a, L = system(F)
    assert_close(assemble(a), assemble(3 * u * v * dx + u * v * ds))
    assert_close(assemble(L), assemble(3 * f * v * dx - x * v * ds))


def test_forms_scale_and_sum():
    c, m = Constant(4.0), u * v * dx
    assert_close(assemble(sum([2 * m, m * c, -m / c]) - m), 4.75 * assemble(m))


def test_a_form_that_vanishes_keeps_its_shape(backend):
    w, n = Function(W), V.dim()
    assert assemble(0 * v * dx).tolist() == [0] * n
    assert assemble(rhs(u * v * dx)).tolist() == [0] * n
    assert assemble(0 * x * dx) == 0.0
    for form, shape in [
        (div(grad(u)) * v * dx, (n, n)),
        ((u - u) * v * dx, (n, n)),
        (derivative(x * v * dx, w), (n, W.dim())),
        (adjoint(derivative(x * v * dx, w)), (W.dim(), n)),
    ]:
        A = assemble(form)
        assert A.shape == shape and not A.toarray().any()
        assert assemble(action(form, Function(form.arguments[1].space))).shape == shape[:1]


@pytest.mark.parametrize("parts", [split, lambda w: w.subfunctions])
def test_mixed_derivatives(parts):
    w = interpolate(((x * y, x), y), W)
    (a, p), (b, q), (c, r) = parts(w), TestFunctions(W), TrialFunctions(W)
    energy = (p**2 * div(a) + dot(a, a) / 2) * dx
    hessian = (2 * r * q * div(a) + 2 * p * q * div(c) + 2 * p * r * div(b) + dot(b, c)) * dx
    assert_close(assemble(derivative(derivative(energy, w), w)), assemble(hessian))
    assert_close(assemble(derivative(energy, p)), assemble(2 * p * v * div(a) * dx))
    assert_close(assemble(derivative(energy, p, q)), assemble(2 * p * q * div(a) * dx))
    assert_close(assemble(derivative(energy, (a, p), (b, q))), assemble(derivative(energy, w)))


def test_derivatives_through_kinks():
    f, rule = interpolate(x - y + 0.01, V), dx(degree=4)
    for function, slope in [
        (abs(f), sign(f)),
        (min_value(f, 0), conditional(f < 0, 1, 0)),
        (max_value(2 * f, f), conditional(f > 0, 2, 1)),
        (conditional(f > 0, sqrt(f), f**2), conditional(f > 0, 0.5 / sqrt(f), 2 * f)),
    ]:
        assert_close(assemble(derivative(function * rule, f)), assemble(slope * v * rule))


def test_a_zero_derivative_times_a_singular_factor_is_zero(backend):
    f = Function(FunctionSpace(mesh, "P", 2))
    p_laplace = dot(grad(f), grad(f)) ** 1.5 * dx
    assert not assemble(derivative(derivative(p_laplace, f), f)).toarray().any()
    assert not assemble(derivative(sqrt(dot(f, f)) * dx, f)).any()
    f.assign(-1)
    assert not assemble(derivative(sqrt(max_value(f, 0)) * dx, f)).any()
    assert not assemble(derivative(sqrt(Function(V)) * dx, f)).any()
    with pytest.raises(FormError, match="NaN or infinite"):
        assemble(derivative(sqrt(f + 1) * dx(degree=1, scheme="vertex"), f))


def test_replace_follows_derivatives_and_restrictions():
    f, g, c = Function(V), interpolate(x * x, V), Constant(1.0)
    form = c * f.dx(0) * dx + avg(f) * dS
    assert_close(
        assemble(replace(form, {f: g * y, c: 3})), assemble(3 * (g * y).dx(0) * dx + g * y * dS)
    )
    assert_close(assemble(replace(f - 2 * g, {f: g, g: f}) * dx), assemble(g * dx))
    assert_close(assemble(replace(f * v * dx, {f: u})), assemble(u * v * dx))


def test_action_makes_a_residual_of_a_form_that_is_nonlinear_in_its_trial_function():
    f = interpolate(x, V)
    assert_close(assemble(action(u**2 * v * dx, f)), assemble(f**2 * v * dx))
    assert np.ndim(assemble(action(v * dx, f))) == 0
