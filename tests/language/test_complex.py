import cmath

import numpy as np
import pytest
import sympy
from pytest import approx

import formc
from formc import *

POINTS = [0.3 + 0.4j, -1.5 + 2j, -0.2 - 3j, 2 - 1e-9j, 0.7j, -0.6 + 0j]
FUNCTIONS = [
    "sqrt",
    "exp",
    "ln",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
]
mesh = UnitSquareMesh(2, 2)
V = FunctionSpace(mesh, "P", 1)
u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_and_their_derivatives_are_those_of_cmath(name):
    own, reference = getattr(formc, name), getattr(cmath, name.replace("ln", "log"))
    z = Constant(0j)
    slope = diff(own(z), z)
    for point in POINTS:
        z.assign(point)
        assert complex(Constant(own(z))) == approx(reference(point), rel=1e-13)
        if point.imag:
            assert own(point) == approx(reference(point), rel=1e-13)
        difference = (reference(point + 1e-6) - reference(point - 1e-6)) / 2e-6
        assert complex(Constant(slope)) == approx(difference, rel=1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        lambda z, w: z / w - 2 / z + w / 3,
        lambda z, w: z**5 * w**-2,
        lambda z, w: z**w + 2**z + z**0.5 + w**1.5,
        lambda z, w: abs(z) * w,
    ],
)
def test_arithmetic_is_that_of_python(formula):
    for z, w in zip(POINTS, POINTS[1:]):
        assert complex(Constant(formula(Constant(z), Constant(w)))) == approx(formula(z, w))


def test_small_arguments_keep_their_digits():
    z = Constant(1e-12 + 2e-12j)
    assert Constant([expm1(z), log1p(z)]).values == approx([complex(z)] * 2, rel=1e-11, abs=0)


def test_which_operands_are_conjugated():
    p, q = np.array([1 + 2j, 3j, -1]), np.array([2 - 1j, 1, 1j])
    a, b = Constant(p), Constant(q)
    assert complex(Constant(inner(a, b))) == approx(np.vdot(q, p))
    assert complex(Constant(dot(a, b))) == approx(p @ q)
    assert Constant(outer(a, b)).values == approx(np.outer(p.conj(), q))
    assert Constant(cross(a, b)).values == approx(np.cross(p, q))
    assert Constant(real(a) - 1j * imag(a) + conj(a)).values == approx(2 * p.conj())
    assert float(Constant(conditional(inner(a, a) > 14, 1, 0))) == 1


def test_actions_and_adjoints():
    a = (1 + 2j * x) * u.dx(0) * v * dx
    w = interpolate(exp(1j * x) + y, V)
    A = assemble(a)
    assert abs(assemble(adjoint(a)) - A.conj().T).max() < 1e-15
    assert assemble(action(a, w)) == approx(A @ w.values)
    assert assemble(action(action(a, w), w)) == approx(np.vdot(w.values, A @ w.values))
    assert abs(assemble(lhs(a - 1j * v * dx)) - A).max() < 1e-15
    assert assemble(rhs(a - 1j * v * dx)) == approx(1j * assemble(v * dx))


z, drift = Constant(1 + 2j), as_vector([y, 1])


@pytest.mark.parametrize(
    "integrand",
    [
        lambda u: inner(z * u, z * v),
        lambda u: conj(inner(v, z * u)),
        lambda u: conj(conj(z * u * v)) + u * imag(z * v),
        lambda u: outer(z * grad(v), grad(u))[0, 1],
        lambda u: inner(v, inner(z * drift, grad(u))),
    ],
)
def test_a_matrix_is_its_form_with_a_function_for_the_trial_function(integrand):
    w, a = interpolate(exp(1j * x) + y, V), integrand(u) * dx
    assert assemble(a) @ w.values == approx(assemble(integrand(w) * dx))
    assert assemble(adjoint(a)).toarray() == approx(assemble(a).toarray().conj().T)


@pytest.mark.parametrize(
    "integrand",
    [
        lambda u: inner(v, u),
        lambda u: conj(u * v),
        lambda u: real(z * u * v),
        lambda u: conj(u * v + inner(v, u)),
        lambda u: outer(grad(u), grad(v))[0, 1],
        lambda u: inner(drift, grad(u)) * v,
        lambda u: replace(inner(v, x * u) * f, {f: y}),
    ],
)
def test_a_conjugated_trial_function_serves_real_problems_only(integrand):
    a, mass, real_one = integrand(u) * dx, u * v * dx, interpolate(x * y, V)
    assert assemble(a) @ real_one.values == approx(assemble(integrand(real_one) * dx))
    for mistake in (
        lambda: z * a,
        lambda: a + 1j * u * v * ds,
        lambda: a - 1j * v * dx,
        lambda: action(a, w),
        lambda: replace(integrand(u), {u: w}),
        lambda: solve(a == v * dx, w),
        lambda: solve(lhs((integrand(u) - v) * dx) == v * dx, w),
        lambda: solve((w - 1) * v * dx == 0, w, J=a),
        lambda: assemble_system(a, 1j * v * dx),
        lambda: assemble_system(a, v * dx, DirichletBC(V, 1j, 1)),
        lambda: eigensolve(z * mass, a, 1),
    ):
        with pytest.raises(FormError, match="conjugates the trial function"):
            mistake()
    assert assemble(z * rhs((integrand(u) - v) * dx)) == approx(assemble(z * v * dx))


def test_derivatives_by_a_complex_function():
    w = interpolate(exp(1j * x) + y, V)
    assert (
        abs(assemble(derivative(w**3 * v * dx, w)) - assemble(3 * w**2 * u * v * dx)).max() < 1e-14
    )
    assert assemble(derivative(inner(w, w) ** 2 * dx, w)) == approx(
        assemble(4 * w * conj(w) * w * v * dx)
    )


def test_sympy_and_printing():
    assert assemble(sympy.sympify("exp(I * pi * x)") * dx(mesh, degree=12)) == approx(2j / pi)
    assert str((1 - 2j) * conj(Constant(1j, "k"))) == "(1 - 2 i) conj(k)"


w, f = Function(V, dtype=complex), Function(V)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: w < 1, "no order"),
        (lambda: max_value(w, 0), "no order"),
        (lambda: sign(1j * x), "no order"),
        (lambda: conj(u), "not linear"),
        (lambda: float(Constant(1j)), "complex"),
        (lambda: Constant(1.0).assign(1j), "real"),
        (lambda: f.interpolate(1j * x), "imaginary"),
        (lambda: f.interpolate(lambda x: 1j * x[0]), "complex"),
        (lambda: f.assign(w.copy().assign(1j)), "imaginary"),
        (lambda: setattr(f, "values", 1j), "imaginary"),
        (lambda: solve(u * v * dx == 1j * v * dx, f), "imaginary"),
        (lambda: solve(u * v * dx == assemble(1j * v * dx), f), "imaginary"),
        (lambda: solve(u * v * dx == v * dx, f, DirichletBC(V, 1j, 1)), "imaginary"),
        (lambda: solve((f - 1j) * v * dx == 0, f), "imaginary"),
        (lambda: solve((w - 1) * v * dx == 0, w, bounds=(0, 1)), "no order"),
        (lambda: TimeStepper((Dt(f) - 1j) * v * dx, f, Constant(0.0), 0.1), "imaginary"),
        (lambda: assemble(1j * v * dx, tensor=np.zeros(9)), "complex128"),
        (lambda: assemble(1j * u * v * dx, tensor=assemble(u * v * dx)), "complex128"),
        (lambda: assemble(v * dx, DirichletBC(V, 0 * w + 1j, 1), np.zeros(9)), "complex"),
        (lambda: derivative(abs(w) ** 2 * w * v * dx, w), "no complex derivative"),
        (lambda: replace(conj(w) * v * dx, {w: u}), "no complex derivative"),
        (lambda: replace(inner(f, f) * dx, {f: w}), "complex"),
        (lambda: estimate_error((w - 1) * v * dx == 0, w), "real"),
        (lambda: Function(V, dtype=int), "dtype"),
    ],
)
@pytest.mark.filterwarnings("ignore::formc.FormcWarning")
def test_no_imaginary_part_is_dropped(mistake, words):
    with pytest.raises(FormError, match=words):
        mistake()
