"""Wrong forms fail, and the report names the term."""

import pytest
import sympy

from formc import *

mesh = UnitSquareMesh(2, 2)
x, y = SpatialCoordinate(mesh)
n, h = FacetNormal(mesh), CellDiameter(mesh)
V, S = FunctionSpace(mesh, "P", 1), VectorFunctionSpace(mesh, "P", 1)
u, v, w = TrialFunction(V), TestFunction(V), Function(V, "u")
uu, vv = TrialFunction(S), TestFunction(S)
a = dot(grad(u), grad(v)) * dx
b, k, one = as_vector([x * y, 1]), 1 + x, Constant(1, "nu")
exact = sin(x) * exp(2 * y)

X, Y, T, NX, NY, NU, H = sympy.symbols("x y t n_x n_y nu h")
U, U0, U1, P, TEST = (sympy.Function(name)(X, Y) for name in ("u", "u_0", "u_1", "p", "v"))
LAPLACIAN, FLUX = U.diff(X, 2) + U.diff(Y, 2), NX * U.diff(X) + NY * U.diff(Y)
ADVECTION = X * Y * U.diff(X) + U.diff(Y)


def poisson(u):
    return -div(grad(u))


def advection(u):
    return poisson(u) + dot(b, grad(u))


def robin(u, n):
    return dot(grad(u), n) + 2 * u


def interior_penalty(consistency=1, boundary=1, symmetry=1, penalty=40):
    D = FunctionSpace(mesh, "DG", 2)
    u, v = TrialFunction(D), TestFunction(D)
    inside = penalty / avg(h) * jump(u) * jump(v) - consistency * dot(avg(grad(u)), jump(v, n))
    inside -= symmetry * dot(jump(u, n), avg(grad(v)))
    outside = penalty / h * u * v - boundary * dot(grad(u), n) * v - symmetry * u * dot(grad(v), n)
    return dot(grad(u), grad(v)) * dx + inside * dS + outside * ds


def assert_names(report, *terms):
    assert not report and not report.passed and str(report).endswith("FAILED")
    found = [difference.term for difference in report.differences]
    assert len(found) == len(terms), report
    assert all(sympy.simplify(f - term) == 0 for f, term in zip(found, terms)), report


NATURAL = {"dirichlet": 1, "flux": robin}
SCALAR = {
    "flipped sign": (a - dot(b, grad(u)) * v * dx, advection, {}, -2 * ADVECTION),
    "whole form negated": (-a, poisson, {}, 2 * LAPLACIAN),
    "conservative advection": (a + div(b * u) * v * dx, advection, {}, Y * U),
    "test and trial exchanged": (
        a + u * dot(b, grad(v)) * dx,
        advection,
        {},
        -2 * ADVECTION - Y * U,
    ),
    "coefficient outside the divergence": (
        k * dot(grad(u), grad(v)) * dx,
        lambda u: k * poisson(u),
        {},
        -U.diff(X),
    ),
    "missing reaction": (a, lambda u: poisson(u) + 3 * u, {}, -3 * U),
    "tiny reaction": (a + 1e-30 * u * v * dx, poisson, {}, U / 10**30),
    "tiny nonlinearity": (
        (dot(grad(w), grad(v)) + 1e-18 * w * w.dx(0) * v - v) * dx,
        poisson,
        {},
        U * U.diff(X) / 10**18,
    ),
    "coefficient a little off": ((1 + 1e-10) * a, poisson, {}, -LAPLACIAN / 10**10),
    "forgotten Constant that is 1": (a, lambda u: one * poisson(u), {}, (NU - 1) * LAPLACIAN),
    "source of the wrong sign": (a + x * v * dx, lambda u: poisson(u) - x, {}, 2 * X),
    "missing Robin term": (a, poisson, NATURAL, -2 * U),
    "Robin term of the wrong sign": (a - 2 * u * v * ds, poisson, NATURAL, -4 * U),
    "DG without its consistency term": (interior_penalty(consistency=0), poisson, {}, FLUX),
    "DG without it on the boundary": (interior_penalty(boundary=0), poisson, {}, FLUX),
    "penalty in place of Nitsche": (a + 1e6 / h * u * v * ds, poisson, {"weak": True}, FLUX),
    "artificial diffusion": (
        a + h * u.dx(0) * v.dx(0) * dx,
        poisson,
        {},
        H * U.diff(X) * TEST.diff(X),
    ),
    "SUPG without the source": (
        a + (u.dx(0) - x) * v * dx + h * u.dx(0) * v.dx(0) * dx,
        lambda u: poisson(u) + u.dx(0),
        {},
        H * X * TEST.diff(X),
    ),
    "a spring at a point": (a + u * v * dirac((0.5, 0.5)), poisson, {}, U * TEST),
    "a term on interior facets": (a + avg(u) * avg(v) * dS, poisson, {}, U),
}


@pytest.mark.parametrize("mistake", SCALAR)
def test_scalar_forms(mistake):
    form, pde, options, term = SCALAR[mistake]
    assert_names(verify(form, exact, pde, refinements=1, **options), term)


def test_a_transposed_gradient():
    c = as_vector([1, 0])
    form = (inner(grad(uu), grad(vv)) + dot(grad(uu).T * c, vv)) * dx
    report = verify(form, (exact, x), lambda u: poisson(u) + grad(u) * c, refinements=1)
    assert_names(report, U0.diff(Y) - U1.diff(X))
    assert report.differences[0].suspects[0] == "∫ (∇u)ᵀ [1, 0]·v dx"


def test_the_wrong_traction_with_the_right_pde():
    form = (inner(grad(uu), grad(vv)) + div(uu) * div(vv)) * dx
    report = verify(
        form,
        (exact, x),
        lambda u: -div(2 * sym(grad(u))),
        dirichlet=1,
        flux=lambda u: 2 * sym(grad(u)),
        refinements=1,
    )
    assert_names(report, NX * U1.diff(Y) - NY * U1.diff(X), NY * U0.diff(X) - NX * U0.diff(Y))


def test_signs_in_stokes():
    W = VectorFunctionSpace(mesh, "P", 2) * V
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)

    def report(sign, velocity):
        form = (inner(grad(u), grad(v)) + sign * p * div(v) - q * div(u)) * dx
        pde = lambda u, p: (poisson(u) + grad(p), div(u))  # noqa: E731
        return verify(form, (velocity, exact), pde, refinements=1)

    assert_names(report(1, curl(exact)), -2 * P.diff(X), -2 * P.diff(Y))
    # The sign of the constraint matters as soon as it has a source.
    assert_names(report(-1, grad(exact)), -2 * U0.diff(X) - 2 * U1.diff(Y))


def test_a_wrong_heat_capacity():
    F = (Dt(w) * v + dot(grad(w), grad(v))) * dx
    report = verify(F, exact * exp(Constant(0)), lambda u: 2 * Dt(u) + poisson(u), refinements=1)
    assert_names(report, -sympy.Function("u")(X, Y, T).diff(T))


def test_a_function_that_is_still_zero_hides_nothing():
    c = Function(V, "c")
    report = verify(a - c * u * v * dx, exact, lambda u: poisson(u) + c * u, refinements=1)
    assert_names(report, -2 * sympy.Function("c")(X, Y) * U)


def test_the_data_come_from_the_pde_so_the_errors_stall():
    report = verify(a + 5 * u * v * dx, exact, poisson, refinements=4)
    assert abs(report.rates["L2"]) < 0.1


def test_a_consistent_form_that_loses_an_order():
    # The non-symmetric interior-penalty method is suboptimal in L2 for even degrees.
    form = interior_penalty(symmetry=-1, penalty=1)
    report = verify(form, exact, poisson, refinements=3)
    assert not report and not report.differences and "L2 error goes like" in str(report)
    assert verify(form, exact, poisson, refinements=2, expected={"L2": 2})


def test_a_stalled_error_never_passes_for_rounding():
    line = UnitIntervalMesh(4)
    B = FunctionSpace(line, "Hermite", 3)
    u, v, (s,) = TrialFunction(B), TestFunction(B), SpatialCoordinate(line)
    assert not verify(u.dx(0, 0) * v.dx(0, 0) * dx, s + 1e-3 * abs(s - 0.5))


def test_an_unstable_pair_fails_with_the_reason():
    (u, p), (v, q) = TrialFunctions(S * V), TestFunctions(S * V)
    report = verify((inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx, (curl(exact), x))
    assert not report and "inf-sup" in str(report)
