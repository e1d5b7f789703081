import pytest
import sympy

from formc import *

X, Y, T, NX, NY = sympy.symbols("x y t n_x n_y")
U = sympy.Function("u")(X, Y)

mesh = UnitSquareMesh(2, 2)
x, y = SpatialCoordinate(mesh)
V = FunctionSpace(mesh, "P", 2)
u, v = TrialFunction(V), TestFunction(V)


def laplacian(f):
    return f.diff(X, 2) + f.diff(Y, 2)


def normal_derivative(f):
    return NX * f.diff(X) + NY * f.diff(Y)


def assert_equations(found, *sides):
    assert len(found) == len(sides)
    for equation, (left, right) in zip(found, sides):
        assert sympy.simplify(equation.lhs - left) == 0
        assert sympy.simplify(equation.rhs - right) == 0


def test_variable_coefficients_and_each_kind_of_boundary():
    a = (1 + x * y) * dot(grad(u), grad(v)) * dx + y * u.dx(0) * v * dx
    a += Constant(3, "alpha") * u * v * ds(4)
    strong = strong_form(a == sin(pi * x) * v * dx + x * v * ds((2, 4)))
    k = 1 + X * Y
    pde = -(k * U.diff(X)).diff(X) - (k * U.diff(Y)).diff(Y) + Y * U.diff(X)
    flux = k * normal_derivative(U)
    assert_equations(strong.pde(), (pde, sympy.sin(sympy.pi * X)))
    assert_equations(strong.natural((1, 3)), (flux, 0))
    assert_equations(strong.natural(2), (flux, X))
    assert_equations(strong.natural(4), (flux + sympy.Symbol("alpha") * U, X))
    with pytest.raises(FormError, match="on 1, 3; on 2; on 4"):
        strong.natural()
    with pytest.raises(MeshError):
        strong.natural("outlet")


def test_time_dependent_navier_stokes():
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (w, p), (z, q) = split(Function(W)), TestFunctions(W)
    F = dot(Dt(w) + grad(w) * w, z) + inner(grad(w), grad(z)) - p * div(z) + q * div(w)
    strong = strong_form(F * dx)
    u0, u1, P = (sympy.Function(name)(X, Y, T) for name in ("u_0", "u_1", "p"))
    momentum = [
        (f.diff(T) + u0 * f.diff(X) + u1 * f.diff(Y) - laplacian(f) + P.diff(axis), 0)
        for f, axis in [(u0, X), (u1, Y)]
    ]
    assert_equations(strong.pde(), *momentum, (u0.diff(X) + u1.diff(Y), 0))
    tractions = [(normal_derivative(f) - P * n, 0) for f, n in [(u0, NX), (u1, NY)]]
    assert_equations(strong.natural(), *tractions, (0, 0))


def test_the_euler_lagrange_equation_of_an_energy():
    w = Function(V, "u")
    strong = strong_form(derivative(sqrt(1 + grad(w) ** 2) * dx, w))
    area = sympy.sqrt(1 + U.diff(X) ** 2 + U.diff(Y) ** 2)
    assert_equations(strong.pde(), (-sum((U.diff(a) / area).diff(a) for a in (X, Y)), 0))


def test_a_beam_on_a_reference_cell_has_two_natural_conditions():
    H = FunctionSpace(interval, "Hermite", 3)
    w, z = TrialFunction(H), TestFunction(H)
    strong = strong_form(w.dx(0, 0) * z.dx(0, 0) * dx + 5 * w * z * ds("spring"))
    f = sympy.Function("u")(X)
    shear, moment = -NX * f.diff(X, 3), NX * f.diff(X, 2)
    assert_equations(strong.pde(), (f.diff(X, 4), 0))
    assert_equations(strong.natural("spring"), (shear + 5 * f, 0), (moment, 0))
    assert_equations(strong.natural("free"), (shear, 0), (moment, 0))


def test_overlapping_subdomains_add_up():
    tagged = UnitSquareMesh(4, 4)
    for tag, where in {"left": lambda p: p[0] < 0.5, "corner": lambda p: p.max(0) < 0.25}.items():
        tagged.mark_cells(tag, where)
    tagged.mark_cells("right", lambda p: p[0] > 0.5)
    S = FunctionSpace(tagged, "P", 1)
    w, z = TrialFunction(S), TestFunction(S)
    strong = strong_form(dot(grad(w), grad(z)) * dx + w * z * dx("left") + w * z * dx("corner"))
    assert_equations(strong.pde("corner"), (2 * U - laplacian(U), 0))
    assert_equations(strong.pde("right"), (-laplacian(U), 0))
    with pytest.raises(FormError, match="No single set"):
        strong.pde("left")


def test_it_prints_as_mathematics():
    k, h = Constant(2, "kappa"), CellDiameter(mesh)
    a = (k * dot(grad(u), grad(v)) + h * u.dx(0) * v.dx(0)) * dx + 0.3 * u * v * ds(4)
    strong = strong_form(a == v * dx)
    assert str(strong).splitlines() == [
        "in the domain:",
        "  -kappa Δu = 1",
        "on 1, 2, 3:",
        "  kappa ∂n u = 0",
        "on 4:",
        "  kappa ∂n u + 0.3 u = 0",
        "stabilised by:",
        "  ∫ h ∂x u ∂x v dx",
    ]
    assert r"{\kappa} \Delta {u} = 1" in strong._repr_latex_()


def test_a_coefficient_is_not_mistaken_for_what_it_is_named_after():
    strong = strong_form((Constant(1, "x") - x) * Function(V, "u") * u * v * dx)
    factor = (sympy.Symbol("x′") - X) * sympy.Function("u′")(X, Y)
    assert_equations(strong.pde(), (factor * U, 0))


def test_the_unknown_must_be_clear():
    k, w = Function(V, "k"), Function(V, "u")
    with pytest.raises(FormError, match="unknown=u"):
        strong_form(k * w**2 * v * dx)
    found = strong_form(k * w**2 * v * dx, unknown=w).pde()
    assert_equations(found, (sympy.Function("k")(X, Y) * U**2, 0))
    with pytest.raises(FormError, match="derivative"):
        strong_form(w**2 * dx)


def test_a_long_equation_keeps_the_terms_of_its_energy():
    w = Function(VectorFunctionSpace(mesh, "P", 1))
    F = Identity(2) + grad(w)
    strong = strong_form(derivative((inner(F, F) / 2 + ln(det(F)) ** 2) * dx, w))
    assert str(strong).splitlines() == [
        "in the domain:",
        "  -div(P) = 0",
        "on the boundary:",
        "  P·n = 0",
        "where P = ∂ψ/∂∇u",
        "      ψ = F : F/2 + ln(det(F))²",
        "      F = I + ∇u",
    ]
