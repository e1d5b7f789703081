"""Right forms pass, at the rates that theory gives."""

import math
from pathlib import Path

import numpy as np
import pytest
import sympy

from formc import *

mesh = UnitSquareMesh(4, 4)
x, y = SpatialCoordinate(mesh)
n, h = FacetNormal(mesh), CellDiameter(mesh)
V = FunctionSpace(mesh, "P", 1)
u, v = TrialFunction(V), TestFunction(V)
a = dot(grad(u), grad(v)) * dx
exact = sin(pi * x) * exp(y)
vortex = curl(sin(2 * x) * cos(y)), cos(pi * x) * exp(y)


def poisson(u):
    return -div(grad(u))


def stokes(u, p):
    return poisson(u) + grad(p), div(u)


def stokes_form(W):
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    return (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx


def arguments(family, degree, mesh=mesh):
    space = FunctionSpace(mesh, family, degree)
    return TrialFunction(space), TestFunction(space)


def assert_rates(report, **rates):
    assert report and report.passed, report
    assert {norm: report.expected[norm] for norm in rates} == rates
    for norm, promised in rates.items():
        for found, rate in zip(np.atleast_1d(report.rates[norm]), np.atleast_1d(promised)):
            assert found is rate is None or found > rate - 0.2, report


@pytest.mark.parametrize(("family", "k"), [("P", 1), ("P", 3), ("CR", 1)])
def test_poisson(family, k):
    u, v = arguments(family, k)
    report = verify(dot(grad(u), grad(v)) * dx, exact, poisson)
    assert report.passed and not report.notes
    assert report.rates == pytest.approx({"L2": k + 1, "H1": k}, abs=0.1)


def test_mixed_conditions_stated_or_not():
    k, b = 1 + x * y, Constant((1.0, 0.5))
    form = (k * dot(grad(u), grad(v)) + dot(b, grad(u)) * v + u * v) * dx + 3 * u * v * ds(4)

    def pde(u):
        return -div(k * grad(u)) + dot(b, grad(u)) + u

    flux = {2: lambda u: k * u.dx(0), 4: lambda u, n: k * dot(grad(u), n) + 3 * u}
    stated = verify(form, exact, pde, (1, 3), flux=flux)
    assert_rates(stated, L2=2, H1=1)
    assert "not checked" not in str(stated)
    unstated = verify(form, exact, pde, (1, 3))
    assert unstated and "natural conditions were not checked" in str(unstated)
    assert "(1 + x y) ∂n u + 3 u = g" in unstated.notes[1]
    assert "were not tested" in verify(form, exact, pde).notes[0]


def test_without_a_pde_it_says_what_it_solved():
    report = verify(a, sympy.sympify("sin(pi * x) * exp(y)"))
    assert report and "-Δu = f" in str(report) and "only the discretisation" in str(report)


@pytest.mark.parametrize(
    ("velocity", "pressure", "rates"),
    [
        (("P", 2), ("P", 1), {"L2": (3, 2), "H1": (2, 1)}),
        (("MINI", 1), ("P", 1), {"L2": (2, 1), "H1": (1, None)}),
        (("CR", 1), ("DG", 0), {"L2": (2, 1), "H1": (1, None)}),
    ],
)
def test_stokes(velocity, pressure, rates):
    W = VectorFunctionSpace(mesh, *velocity) * FunctionSpace(mesh, *pressure)
    report = verify(stokes_form(W), vortex, stokes, refinements=2)
    assert_rates(report, **rates)
    assert "p is determined up to a constant" in str(report)


@pytest.mark.slow
def test_stokes_in_3d():
    cube = UnitCubeMesh(2, 2, 2)
    x, y, z = SpatialCoordinate(cube)
    W = VectorFunctionSpace(cube, "P", 2) * FunctionSpace(cube, "P", 1)
    flow = (sin(y + z), cos(x - z), exp(x * y)), sin(x + y * z)
    assert_rates(verify(stokes_form(W), flow, stokes), L2=(3, 2), H1=(2, 1))


def test_elasticity_in_pascals_with_a_roller():
    young, nu = 2.1e11, 0.3
    mu, lam = young / (2 * (1 + nu)), young * nu / ((1 + nu) * (1 - 2 * nu))
    S = VectorFunctionSpace(mesh, "P", 2)
    u, v = TrialFunction(S), TestFunction(S)
    form = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)) * dx

    def stress(u):  # the same law, with other rounding errors
        return young / (1 + nu) * (sym(grad(u)) + nu / (1 - 2 * nu) * div(u) * Identity(2))

    bcs = [DirichletBC(S.sub(0), 0, 1), DirichletBC(S, (0, 0), 3)]
    report = verify(form, (exact, cos(x * y)), lambda u: -div(stress(u)), bcs, flux=stress)
    assert_rates(report, L2=3, H1=2)
    assert not report.notes


@pytest.mark.parametrize(("family", "L2"), [("RT", 1), ("BDM", 2)])
def test_mixed_darcy(family, L2):
    W = FunctionSpace(mesh, family, 1) * FunctionSpace(mesh, "DG", 0)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    report = verify(
        (dot(u, v) - p * div(v) + q * div(u)) * dx,
        (-grad(exact), exact),
        lambda u, p: (u + grad(p), div(u)),
        dirichlet=1,
        flux=lambda u, p, n: (-p * n, 0),
    )
    assert_rates(report, L2=(L2, 1), Hdiv=(1, None))


def test_maxwell():
    u, v = arguments("N1curl", 1)
    form = (curl(u) * curl(v) + dot(u, v)) * dx
    assert_rates(verify(form, (exact, x * y), lambda u: curl(curl(u)) + u), L2=1, Hcurl=1)


def test_a_simply_supported_beam():
    line = UnitIntervalMesh(4)
    (u, v), (s,) = arguments("Hermite", 3, line), SpatialCoordinate(line)
    supports = DirichletBC(u.space, 0, "on_boundary", derivatives=False)
    report = verify(u.dx(0, 0) * v.dx(0, 0) * dx, sin(3 * s), lambda u: u.dx(0, 0, 0, 0), supports)
    assert_rates(report, L2=4, H1=3, H2=2)
    assert "∂xx u = g" in report.notes[0]


def test_pure_neumann_with_and_without_a_multiplier():
    assert_rates(verify(a, exact, poisson, None, flux=grad), L2=2, H1=1)
    W = V * FunctionSpace(mesh, "R", 0)
    (u, c), (v, d) = TrialFunctions(W), TestFunctions(W)
    form = (dot(grad(u), grad(v)) + c * v + u * d) * dx
    assert_rates(verify(form, (exact, 2), lambda u, c: (poisson(u) + c, u), None), H1=(1, None))


def test_weak_boundary_values():
    def nitsche(u, v):
        return (20 / h * u * v - dot(grad(u), n) * v - u * dot(grad(v), n)) * ds

    assert_rates(verify(a + nitsche(u, v), exact, poisson, weak=True), L2=2, H1=1)
    w, z = arguments("DG", 1)
    facets = 20 / avg(h) * jump(w) * jump(z)
    facets -= dot(avg(grad(w)), jump(z, n)) + dot(jump(w, n), avg(grad(z)))
    report = verify(dot(grad(w), grad(z)) * dx + facets * dS + nitsche(w, z), exact, poisson)
    assert_rates(report, L2=2, H1=1)
    assert not report.notes


@pytest.mark.slow
def test_stokes_with_strong_normal_and_weak_tangential_values():
    W = FunctionSpace(mesh, "BDM", 1) * FunctionSpace(mesh, "DG", 0)
    u, v = TrialFunctions(W)[0], TestFunctions(W)[0]
    U, T = 2 * avg(outer(u, n)), 2 * avg(outer(v, n))
    form = stokes_form(W) + (20 / h * dot(u, v) - dot(grad(v) * n, u)) * ds
    form += (20 / avg(h) * inner(U, T) - inner(avg(grad(u)), T) - inner(avg(grad(v)), U)) * dS
    report = verify(form - dot(grad(u) * n, v) * ds, vortex, stokes, refinements=2)
    assert_rates(report, L2=(2, 1))
    assert "not checked" not in str(report)
    assert "weak Dirichlet" in verify(form, vortex, stokes, refinements=1).differences[0].cause


def test_upwind_transport():
    (u, v), b = arguments("DG", 1), as_vector([1 + y, 0.5])
    out = max_value(dot(b, n), 0)
    form = -u * dot(b, grad(v)) * dx + jump(out * u) * jump(v) * dS + out * u * v * ds
    assert_rates(verify(form, exact, lambda u: div(b * u), refinements=2), L2=1.5)


def test_supg_is_consistent():
    b = as_vector([1 + y, 0.5])

    def pde(u):
        return 1e-6 * poisson(u) + dot(b, grad(u)) + u

    # P1 has no second derivatives, so the form may leave them out of the residual.
    weight = v + h / (2 * sqrt(dot(b, b))) * dot(b, grad(v))
    form = 1e-6 * a + (dot(b, grad(u)) + u) * weight * dx
    assert_rates(verify(form, exact, pde, refinements=2), L2=1.5, H1=1)


def test_a_nonlinear_form_leaves_the_users_functions_alone():
    w, k = Function(V).interpolate(x), Function(V).interpolate(1 + y)
    before, tags = (w.values.copy(), k.values.copy()), mesh.facet_tags
    F = (k + (w + 1) ** 2) * dot(grad(w), grad(v)) * dx + ((w + 1) ** 2 - sin(x)) * v * dx

    def pde(u):
        return -div((2 + y + 2 * u + u**2) * grad(u)) + u**2 + 2 * u + 1

    assert_rates(verify(F, exact, lambda u: pde(u) - sin(x), unknown=w), L2=2, H1=1)
    assert np.array_equal((w.values, k.values), before) and mesh.facet_tags == tags


def test_hyperelasticity_from_its_energy():
    w = Function(VectorFunctionSpace(mesh, "P", 1))
    F = Identity(2) + grad(w)
    energy = (inner(F, F) / 2 - ln(det(F)) + ln(det(F)) ** 2) * dx + w[0] * dx

    def pde(u):
        F = Identity(2) + grad(u)
        return -div(F + (2 * ln(det(F)) - 1) * inv(F).T)

    assert_rates(verify(derivative(energy, w), (exact / 20, x * y**2 / 10), pde), L2=2, H1=1)


@pytest.mark.parametrize(
    ("scheme", "order"), [(None, 1), ("crank-nicolson", 2), ("radau3", 3), ("forward-euler", 1)]
)
def test_heat(scheme, order):
    w, t = Function(V), Constant(0.5)
    F = (Dt(w) * v + (1 + t) * dot(grad(w), grad(v))) * dx
    report = verify(F, exact * cos(3 * t), lambda u: Dt(u) + (1 + t) * poisson(u), scheme=scheme)
    assert_rates(report, L2=2, H1=1)
    assert report.time.expected == {"L2": order}
    assert report.time.rates["L2"] == pytest.approx(order, abs=0.2)
    assert float(t) == 0.5 and not w.values.any()


def test_waves_with_a_sympy_solution():
    w = Function(V)
    F = (Dt(Dt(w)) * v + dot(grad(w), grad(v))) * dx
    report = verify(F, sympy.sympify("sin(x + 2*y - 3*t)"), lambda u: Dt(Dt(u)) + poisson(u))
    assert report and report.time.rates["L2"] == pytest.approx(2, abs=0.1)


def test_materials_on_a_gmsh_mesh():
    plate = read_mesh(Path(__file__).parents[1] / "mesh" / "samples" / "plate-4.1.msh")
    (u, v), (x, y) = arguments("P", 1, plate), SpatialCoordinate(plate)
    form = dot(grad(u), grad(v)) * dx("plate") + 4 * dot(grad(u), grad(v)) * dx("copper")
    pde = {"steel": poisson, "copper": lambda u: 5 * poisson(u)}
    assert_rates(verify(form, sin(x) * exp(y), pde, "hot side"), L2=2, H1=1)
    (wrong,) = verify(form, sin(x) * exp(y), poisson, refinements=1).differences
    assert str(wrong).endswith("in 'copper': -4 Δu")
    with pytest.raises(FormError, match="says nothing of the cells in 'copper'"):
        verify(form, x, {"steel": poisson})


@pytest.mark.parametrize("as_function", [False, True])
def test_a_coefficient_that_jumps(as_function):
    k = conditional(x < 0.5, 1, 10)
    k = interpolate(k, FunctionSpace(mesh, "DG", 0)) if as_function else k
    report = verify(k * dot(grad(u), grad(v)) * dx, exact, lambda u: -div(k * grad(u)))
    assert_rates(report, L2=2, H1=1)
    assert "jumps between cells" in report.notes[0]


def test_a_periodic_mesh():
    ring = UnitIntervalMesh(4).periodic((1,))
    (u, v), (s,) = arguments("P", 2, ring), SpatialCoordinate(ring)
    assert_rates(verify(u.dx(0) * v.dx(0) * dx, exp(sin(2 * pi * s)), poisson), L2=3, H1=2)


def test_rounding_is_no_failed_rate():
    report = verify(a, 1e9 * (x + 2 * y), poisson)
    assert report and report.rates == {"L2": math.inf, "H1": math.inf}
    W = VectorFunctionSpace(mesh, "P", 2) * V
    report = verify(stokes_form(W), ((y * y, x * x), 0), stokes)
    assert report and report.rates["L2"] == (math.inf, math.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exact": 0}, "tests nothing"),
        ({"exact": (x, y)}, "shape"),
        ({"exact": Function(V)}, "formula"),
        ({"exact": SpatialCoordinate(UnitSquareMesh(1, 1))[0]}, "different meshes"),
        ({"a": x * v * dx}, "no unknown"),
        ({"a": Dt(u) * v * dx}, "depend on the time"),
        ({"a": a + u * v * ds("outlet")}, "outlet"),
        ({"pde": poisson(u)}, "function of the unknown"),
        ({"pde": lambda u: poisson(u) * v}, "its own argument"),
        ({"pde": lambda u, p: u}, "one argument for each"),
        ({"pde": grad}, "shape"),
        ({"flux": grad}, "no natural condition is left"),
        ({"dirichlet": "inlet"}, "inlet"),
        ({"scheme": "bdf2"}, "for a form with Dt"),
        ({"expected": {"Hdiv": 1}}, "promised rates"),
        ({"refinements": 0}, "from 1 up"),
    ],
)
def test_mistakes_in_the_call(options, message):
    with pytest.raises(FormcError, match=message):
        verify(**{"a": a, "exact": exact} | options)
