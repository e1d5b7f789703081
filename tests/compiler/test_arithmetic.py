"""What a user writes rounds as it would in NumPy, and no term changes another."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from meshing import shuffled_mesh

from formc import *

HEIGHTS = [0.41, 3.0, 0.1, 49.0]


def value(expr):
    return assemble(expr * dx(UnitIntervalMesh(1)))


@pytest.mark.parametrize("kind", [float, Constant])
def test_a_power_law_is_zero_along_its_wall(backend, kind):
    for H in HEIGHTS[: 4 if kind is Constant or backend == "numpy" else 1]:
        mesh = RectangleMesh(3, 3, 1.0, H)
        mesh.mark_boundary("wall", lambda x: x[1] > 0.999 * H)
        y, V = SpatialCoordinate(mesh)[1], FunctionSpace(mesh, "P", 3)
        profile = (1 - y / kind(H)) ** (1 / 7)
        on_wall = interpolate(y, V).values > 0.999 * H
        assert on_wall.sum() == 10 and not interpolate(profile, V).values[on_wall].any()
        assert assemble(profile * ds("wall")) == 0


@pytest.mark.parametrize("hexahedral", [False, True])
def test_a_wind_along_a_wall_neither_enters_nor_leaves(hexahedral):
    cube = UnitCubeMesh(2, 2, 2, hexahedral=True) if hexahedral else shuffled_mesh(3, 3)
    mesh = Mesh(cube.points * [2.2, 0.41, 0.7] + 0.1, cube.cells)
    n, end = FacetNormal(mesh), 0.41 * 0.7
    assert assemble(conditional(dot(Constant((2, 0, 0)), n) < 0, 1, 0) * ds) == pytest.approx(end)
    assert assemble(conditional(eq(n[0], 1), 1, 0) * ds) == pytest.approx(end)


@pytest.mark.parametrize(("degree", "boxes"), [(1, False), (2, False), (2, True)])
def test_a_uniform_field_is_exactly_uniform(backend, degree, boxes):
    mesh = RectangleMesh(2, 2, 2.2, 0.41, quadrilateral=boxes)
    u = Function(FunctionSpace(mesh, "P", degree)).assign(0.3)
    uneven = abs(sign(u - 0.3)) + abs(sign(u.dx(0)))
    assert assemble(uneven * dx + uneven * ds) == 0


def test_a_field_at_a_node_is_its_dof(backend):
    u = Function(FunctionSpace(UnitSquareMesh(2, 2), "P", 3))
    u.values = np.arange(len(u.values)) % 3
    assert np.array_equal(interpolate(sqrt(u), u.space).values, np.sqrt(u.values))


def test_comparisons_and_signs_go_as_in_python(backend):
    t, T, c = Constant(0.0), Constant(0.0), Constant(0.0)
    tests = [
        lambda t, T, c: 1 - t / T,
        lambda t, T, c: t * c - c * T,
        lambda t, T, c: t / 49 * 49 - T,
        lambda t, T, c: 3 * (0.1 * t) - 0.3 * T,
        lambda t, T, c: (t * c) * T - t * (c * T),
        lambda t, T, c: (t + c) - c - T,
    ]
    forms = [sign(f(t, T, c)) * dx(UnitIntervalMesh(1)) for f in tests]
    for a, b in np.random.default_rng(0).uniform(0.1, 9, (30, 2)).tolist():
        t.assign(a), T.assign(a), c.assign(b)
        assert [assemble(form) for form in forms] == [np.sign(f(a, a, b)) for f in tests]


def test_functions_under_a_root_match_pythons_numbers():
    t, edge, mesh = Constant(0.0), Constant(0.0), UnitIntervalMesh(1)
    pairs = [(exp, math.exp), (ln, math.log), (cos, math.cos), (lambda a: a**3,) * 2]
    for ours, pythons in pairs:
        form = sqrt(ours(t) - edge) * dx(mesh)
        for a in np.linspace(0.1, 3, 40).tolist():
            t.assign(a), edge.assign(pythons(a))
            assert assemble(form) == 0


@pytest.mark.parametrize("family", ["R", "P"])
def test_an_equal_polynomial_that_cancels_is_not_taken_for_a_square(backend, family):
    V = FunctionSpace(UnitSquareMesh(1, 1), family, int(family == "P"))
    a, b, off = Function(V).assign(1e8 + 1), Function(V).assign(1e8), Constant(0.0)
    expanded, square = a * a - 2 * a * b + b * b, (a - b) ** 2
    assert assemble(off * expanded * dx + square * dx) == pytest.approx(1, abs=1e-14)
    assert interpolate((expanded, square), V * V).at((0, 0))[1] == pytest.approx(1, abs=1e-14)
    R = FunctionSpace(V.mesh(), "R", 0)
    (p, q), (r, s) = TrialFunctions(R * R), TestFunctions(R * R)
    A = assemble((expanded * (p * r + q * r) + square * p * s + (a - b) * q * (a - b) * s) * dx)
    assert A.toarray()[1] == pytest.approx([1, 1], abs=1e-14)


def test_the_sign_of_a_zero_chooses_the_side_of_a_branch_cut(backend):
    mesh = UnitIntervalMesh(2)
    (y,), V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", 1)
    for rise in (lambda y: y - 0.5, lambda y: 0.5 - y, lambda y: -(y - 0.5), lambda y: -y - -0.5):
        angle = interpolate(Constant(0) * (0.5 - y) + atan2(rise(y), -1), V)
        assert angle.values[1] == math.atan2(rise(0.5), -1)


def test_a_constant_takes_only_the_branch_that_holds():
    t = Constant(0.0)
    assert float(Constant(conditional(t > 0, sin(t) / t, 1))) == 1
    assert float(Constant(conditional(And(t > 0, ln(t) > 1), sqrt(t - 1), 2))) == 2
    assert float(Constant(1 / (1 + exp(1000 + t)))) == 0
    with pytest.raises(FormError, match="not a finite real"):
        t.assign(1 / t)
    assert float(t) == 0


@pytest.mark.parametrize(
    ("name", "a"), [("erfc", 20.0), ("expm1", 1e-20), ("log1p", -1e-20), ("tanh", 25.0)]
)
def test_functions_and_their_slopes_keep_their_tails(backend, name, a):
    ours, exact, c = globals()[name], getattr(mpmath, name), Constant(a)
    with mpmath.workdps(220):
        expected = [float(mpmath.diff(exact, a, n)) for n in range(3)]
    found = [value(f) for f in (ours(c), diff(ours(c), c), diff(diff(ours(c), c), c))]
    assert found == pytest.approx(expected, rel=1e-12, abs=0)
    assert ours(a) == pytest.approx(expected[0], rel=1e-14, abs=0)


def test_sympy_functions_keep_their_tails():
    x, tiny = sympy.Symbol("x"), sympy.Rational(1, 10**12)
    formulas = [sympy.erfc(9 * x), sympy.erfc(20 - 9 * x) / 2, sympy.sech(800 * x - 500)]
    formulas += [
        sympy.asinh(-tiny * x),
        sympy.atanh(tiny * x),
        sympy.acosh(x + 1),
        1 - 49 / (49 * x),
    ]
    V = FunctionSpace(UnitIntervalMesh(1), "DG", 0)
    for formula in formulas:
        expected = float(formula.subs(x, sympy.S.Half).evalf(80))
        assert interpolate(formula, V).values[0] == pytest.approx(expected, rel=1e-13, abs=0)


UPWIND = {
    "conditional": lambda w, q: (conditional(w > 0, w * q, 0), conditional(w < 0, w, 0)),
    "max and min": lambda w, q: (max_value(w, 0) * q, min_value(w, 0)),
    "abs": lambda w, q: ((w + abs(w)) / 2 * q, (w - abs(w)) / 2),
    "mixed": lambda w, q: (max_value(w, 0) * q, conditional(-w > 0, w, 0)),
}


@pytest.mark.parametrize("spelling", UPWIND)
def test_upwinding_keeps_a_constant_steady(spelling):
    """The wind turns within facets, and has no divergence. Inflow is in another form."""
    settings.backend, mesh = "numpy", UnitSquareMesh(3, 3)
    (x, y), V = SpatialCoordinate(mesh), FunctionSpace(mesh, "DG", 1)
    wind = interpolate(as_vector((y - 0.4, 0.45 - x)), VectorFunctionSpace(mesh, "P", 2))
    q, v, wn = TrialFunction(V), TestFunction(V), dot(wind, FacetNormal(mesh))
    out, inflow = UPWIND[spelling](wn, q)
    a = -q * dot(wind, grad(v)) * dx + out * v * ds + out("+") * jump(v) * dS
    a += inflow("+") * q("-") * jump(v) * dS
    one, L = Function(V).assign(1), -inflow * v * ds
    assert abs(assemble(a) @ one.values - assemble(L)).max() < 1e-14
    assert abs(assemble(action(a, one) - L)).max() < 1e-14
    assert abs(assemble(lhs(a - L)) @ one.values - assemble(rhs(a - L))).max() < 1e-14
    assert assemble(replace(out, {q: one}) * ds) == pytest.approx(assemble(L).sum(), abs=1e-14)


def test_the_two_sides_of_a_level_set_add_up():
    mesh = UnitSquareMesh(3, 3)
    x, y = SpatialCoordinate(mesh)
    inside, one = x * x + y * y < 0.5, Function(FunctionSpace(mesh, "P", 3)).assign(1)
    both = conditional(inside, 1, 0) * dx + conditional(Not(inside), one, 0) * dx
    assert assemble(both) == pytest.approx(1, abs=1e-14)
