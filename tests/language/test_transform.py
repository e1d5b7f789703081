import numpy as np
import pytest
import sympy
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


def test_a_varying_value_cannot_replace_a_constant_that_was_differentiated():
    c, f = Constant(2.0), interpolate(x + 2, V)
    for hidden in ((c * f).dx(0), grad(c * f)[0], div(as_vector([c * f, 0]))):
        with pytest.raises(FormError, match="varies in space"):
            replace(hidden * dx, {c: x})
        with pytest.raises(FormError, match="varies in space"):
            derivative(hidden * dx, c, f)
        assert assemble(replace(hidden * dx, {c: 3 * c})) == pytest.approx(6)
    assert assemble(replace(c * f.dx(0) * dx, {c: x})) == pytest.approx(0.5)


def test_a_direction_of_higher_degree_gets_a_finer_rule():
    d, z = Function(FunctionSpace(mesh, "DG", 0)), TestFunction(FunctionSpace(mesh, "P", 5))
    found = assemble(derivative(exp(x) * d * dx, d, z))
    assert found == pytest.approx(assemble(exp(x) * z * dx(degree=20)), abs=1e-6)


def test_an_argument_may_cancel_inside_a_product():
    c, f, w = Constant(2.0), interpolate(x + 2, V), TrialFunction(W.sub(0))
    assert not assemble(c * tr(dev(grad(w))) * v * dx).toarray().any()
    a, L = system(((u + f) - u) * c * v * dx + u * v / ((u + c) - u) * dx)
    assert assemble(a).sum() == pytest.approx(0.5) and assemble(L).sum() == pytest.approx(-5)


def test_the_square_of_abs_has_its_curvature_at_zero():
    f = Function(V)
    assert assemble(derivative(derivative(abs(f) ** 2 * dx, f), f)).sum() == pytest.approx(2)


def test_a_singularity_at_a_vanishing_derivative_counts_only_where_it_is_used(backend):
    settings.backend = backend
    f = interpolate(x, V)
    r = div(grad(f))
    assert assemble(conditional(r > 0, ln(r) + 1 / r + r**-1.5, 3) * dx) == pytest.approx(3)
    assert not assemble(derivative(sqrt(r**2) * dx, f)).any()
    with pytest.raises(FormError, match="NaN or infinite"):
        assemble(1 / r * dx)


def test_a_constant_takes_the_value_of_a_conditional():
    t, c = Constant(0.5), Constant(0.0)
    ramp = conditional(And(t > 0, Not(Or(t >= 1, eq(t, 0.25)))), 2 * variable(t), 7)
    assert [float(c.assign(ramp)) for _ in map(t.assign, (0.4, 0.25, 3, -1))] == [0.8, 7, 7, 7]


def test_a_condition_is_restricted_but_is_no_number():
    assert assemble(conditional((x < 2)("-"), 1, 0) * dS) == pytest.approx(assemble(1 * dS(mesh)))
    for misuse in (lambda c: -c, abs, lambda c: c.dx(0), lambda c: c("+") * dS):
        with pytest.raises(FormError, match="not a number"):
            misuse(x < 2)


def test_dirac_takes_no_tag():
    with pytest.raises(FormError, match="no tag"):
        dirac((0.5, 0.5))(1)


def test_diff_by_one_side_leaves_the_other_alone():
    f = interpolate(x + 2, V)
    assert assemble(diff(f("+") * f("-"), f("+")) * dS) == pytest.approx(assemble(f * dS))


def test_a_function_cannot_have_two_directions():
    f = Function(V)
    with pytest.raises(FormError, match="twice"):
        derivative(f * f * dx, (f, f), (1, 2))


@pytest.mark.parametrize("shift", [-(10**7), -0.5, 10**7])
def test_rewritten_sympy_functions_keep_their_digits(shift):
    s, point = sympy.Symbol("x"), dirac((0.5, 0.5), mesh)
    f = from_sympy(sympy.asinh(s + shift), mesh)
    assert assemble(f * point) == pytest.approx(np.arcsinh(0.5 + shift), rel=1e-13)
    assert assemble(f.dx(0) * point) == pytest.approx(1 / np.hypot(1, 0.5 + shift), rel=1e-13)
    assert assemble(sympy.coth(s + 800) * point) == pytest.approx(1)
