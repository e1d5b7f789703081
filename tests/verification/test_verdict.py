"""Loads, interfaces, stability and equivalent forms; and a sample of the mutation study."""

import importlib
from pathlib import Path

import pytest

from formc import *

slow = pytest.mark.slow
mesh = UnitSquareMesh(2, 2)
x, y = SpatialCoordinate(mesh)
n, h = FacetNormal(mesh), CellDiameter(mesh)
V = FunctionSpace(mesh, "P", 1)
u, v = TrialFunction(V), TestFunction(V)
a, exact = dot(grad(u), grad(v)) * dx, sin(x + 1) * exp(2 * y)
jumping = interpolate(conditional(x < 0.5, 1, 10), FunctionSpace(mesh, "DG", 0))
b = as_vector([1, 0.5])
WHOLE = "PASSED: the form solves the stated problem"


def poisson(u):
    return -div(grad(u))


def nitsche(u, v, penalty=20, k=1):
    return (penalty / h * u * v - k * dot(grad(u), n) * v - k * u * dot(grad(v), n)) * ds


def interior_penalty(penalty, k=1, mean=lambda k, u: avg(k * grad(u))):
    D = FunctionSpace(mesh, "DG", 1)
    u, v = TrialFunction(D), TestFunction(D)
    facets = penalty / avg(h) * jump(u) * jump(v)
    facets -= dot(mean(k, u), jump(v, n)) + dot(mean(k, v), jump(u, n))
    return k * dot(grad(u), grad(v)) * dx + facets * dS + nitsche(u, v, penalty, k)


def diffusion(k):
    return k * dot(grad(u), grad(v)) * dx


def advection(u):
    return poisson(u) + dot(b, grad(u))


transport = a + dot(b, grad(u)) * v * dx
WRONG = {
    "wrong sign": (a == -poisson(exact) * v * dx, poisson),
    "2 times what": (a == 2 * x * v * dx, lambda u: poisson(u) - x),
    "its measure is wrong": (a == poisson(exact) * v * ds, poisson),
    "left out": (a == 0, lambda u: poisson(u) - x),
    "x = 0.31 and y = 0.77": (
        diffusion(conditional((x - 0.31) ** 2 + (y - 0.77) ** 2 < 1e-8, 2, 1)),
        poisson,
    ),
    "jump of the form's flux": (
        a + u * v / jumping * dx,
        lambda u: (u - div(jumping * grad(u))) / jumping,
    ),
    "made from the exact solution": (
        a + x * u * v * dx == poisson(exact) * v * dx,
        lambda u: poisson(u) + x * u,
    ),
    "penalty is too small": (interior_penalty(1), poisson),
    "A penalty is missing or has the wrong sign": (interior_penalty(-10), poisson),
    "stabilising term has the wrong sign": (transport - supg(transport, b, 1), advection),
    "continuous flux leaves": (
        interior_penalty(200, jumping, lambda k, u: avg(k) * avg(grad(u))),
        lambda u: -div(jumping * grad(u)),
    ),
}


def words(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize("cause", WRONG)
def test_a_failure_names_its_cause(cause):
    report = verify(WRONG[cause][0], exact, WRONG[cause][1], refinements=1)
    assert not report and cause in words(report), report


@slow
@pytest.mark.parametrize(
    "when", [lambda t: t < 0.1, lambda t: t > 3, lambda t: abs(t - 0.7) < 1e-4]
)
def test_a_coefficient_that_is_wrong_for_a_while(when):
    t = Constant(0.0)
    F = Dt(u) * v * dx + diffusion(conditional(when(t), 2, 1))
    report = verify(F, exact * cos(t), lambda u: Dt(u) + poisson(u), refinements=1)
    assert not report and "wrong only for" in words(report)


def test_the_verdict_says_what_was_not_checked():
    report = verify(a == x * v * dx, exact, poisson)
    assert report and report.unchecked == ["loads"] and WHOLE not in str(report)
    assert str(verify(a == x * v * dx, exact, lambda u: poisson(u) - x)).endswith(WHOLE)


@slow
def test_weak_boundary_values_must_agree_whatever_they_are():
    def report(sign):
        L = (20 / h * v + sign * dot(grad(v), n)) * y * ds
        return verify(a + nitsche(u, v) == L, exact, poisson, weak=True)

    assert report(-1).unchecked == ["loads"] and report(-1)
    assert "different values" in words(report(1))


@slow
def test_two_fluids_need_the_symmetric_gradient_and_one_does_not():
    W = VectorFunctionSpace(mesh, "P", 2) * V
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)

    def report(mu, gamma=0):
        form = (
            mu * inner(grad(u), grad(v)) + gamma * div(u) * div(v) - p * div(v) - q * div(u)
        ) * dx
        return verify(
            form, (curl(exact), x), lambda u, p: (grad(p) - div(2 * mu * sym(grad(u))), div(u))
        )

    assert report(1) and report(1, 5)
    assert "jump of the form's flux" in words(report(jumping))
    assert "grad-div term has the wrong sign" in words(report(1, -0.5))


@slow
def test_weights():
    def cylindrical(u):
        return poisson(u) - u.dx(0) / x

    assert verify(diffusion(x), cos(x) * exp(y), cylindrical, (2, 3, 4))
    assert not verify(diffusion(x) == v * dx, cos(x), lambda u: cylindrical(u) - 1, (2, 3, 4))
    assert not verify(diffusion(x), cos(x), lambda u, nu=Constant(1): nu * cylindrical(u), 2)  # noqa: B008
    assert verify(
        diffusion(jumping) + u * v * dx, exact, lambda u: (u - div(jumping * grad(u))) / jumping
    )
    assert verify(diffusion(exp(-x)), exact, lambda u: poisson(u) + u.dx(0))


@slow
def test_a_branch_cut_on_facets_is_no_source():
    left = Mesh(mesh.points + [-2, -0.5], mesh.cells)
    P, (x, y) = FunctionSpace(left, "P", 1), SpatialCoordinate(left)
    angle = conditional(y < 0, atan2(y, x) + 2 * pi, atan2(y, x))
    report = verify(dot(grad(TrialFunction(P)), grad(TestFunction(P))) * dx, angle, poisson)
    assert report and not report.notes


@slow
def test_an_indefinite_pde_is_no_instability():
    D = FunctionSpace(mesh, "DG", 1)
    form = interior_penalty(20) - 30 * TrialFunction(D) * TestFunction(D) * dx
    assert verify(form, exact, lambda u: poisson(u) - 30 * u)


@slow
@pytest.mark.parametrize(
    "name",
    [
        "poisson",
        "axisymmetric_conduction",
        "two_materials_by_tags",
        "nitsche",
    ],
)
def test_mutants(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    mutation = importlib.import_module("mutation")
    terms, statement = next(form for form in mutation.FORMS if form.__name__ == name)()
    for label, _, form, truth in mutation.variants(terms):
        found = mutation.outcome(form, statement)
        assert truth == "open" or (found == "passed") == (truth == "right"), label


@pytest.mark.parametrize(
    ("form", "stated"),
    [
        (a, {"pde": lambda u: poisson(u) + 1j * u}),
        (a == v * dx, {"pde": lambda u: poisson(u) - (1 + 1j)}),
        (a + u * v * ds, {"dirichlet": 1, "flux": lambda u, n: dot(grad(u), n) + 1j * u}),
    ],
)
def test_a_real_form_fails_against_a_complex_statement(form, stated):
    assert verify(form, exact, refinements=1, **stated).differences


def test_a_complex_problem_needs_a_complex_unknown():
    with pytest.raises(FormError, match="dtype=complex"):
        verify(action(a, Function(V)), exp(1j * x), poisson)


def test_a_load_that_cannot_be_stated_is_named():
    form = a == v * dx + avg(v) * dS
    report = verify(form, exact, lambda u: poisson(u) - 1, refinements=1)
    assert report.unchecked == ["loads"]
    assert len(report.notes) == 1 and "a load in dS" in report.notes[0]


def test_only_an_equation_or_a_residual_can_leave_out_its_load():
    def report(form):
        return verify(form, exact, lambda u: poisson(u) - cos(x), refinements=1)

    alone = report(a)
    assert alone.passed and alone.unchecked == ["loads"] and WHOLE not in str(alone)
    for form in a == 0, a == 0 * v * dx, action(a, Function(V)):
        assert report(form).differences
