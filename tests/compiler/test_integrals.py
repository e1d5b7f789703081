"""Integrals whose values are known, and the choices that the compiler makes for them."""

import math

import numpy as np
import pytest
import sympy
from meshing import shuffled_mesh

from formc import *
from formc.compiler.program import bind_form

TRIANGLE = [[1, 1], [4, 1], [1, 5]]  # sides 3, 4, 5


def schemes(form):
    return sorted({g.method.scheme for b in bind_form(form) for g in b.program.groups})


def flops(form):
    return sum(binding.program.kernel.flops for binding in bind_form(form))


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_geometry_of_a_right_triangle(backend, order):
    mesh = Mesh(np.take(TRIANGLE, order, axis=0), [[0, 1, 2]])
    for quantity, value in [(CellVolume, 6), (CellDiameter, 5), (Circumradius, 2.5)]:
        assert assemble(quantity(mesh) * dx) == pytest.approx(6 * value)
    assert assemble(FacetArea(mesh) * ds) == pytest.approx(9 + 16 + 25)


def test_geometry_of_a_corner_tetrahedron(backend):
    mesh = Mesh(2 * np.eye(4, 3, -1), [[0, 1, 2, 3]])
    assert assemble(Circumradius(mesh) / CellVolume(mesh) * dx) == pytest.approx(3**0.5)
    assert assemble(CellDiameter(mesh) * ds) == pytest.approx(8**0.5 * (6 + 12**0.5))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_divergence_theorem_holds_cell_by_cell(backend, dim):
    mesh = shuffled_mesh(dim, 2)
    f, n = Function(VectorFunctionSpace(mesh, "DG", 2)), FacetNormal(mesh)
    f.values = np.random.default_rng(0).normal(size=len(f.values))
    assert assemble(div(f) * dx) == pytest.approx(assemble(dot(f, n) * ds + jump(f, n) * dS))


def test_monomials_over_the_cube(backend):
    x, y, z = SpatialCoordinate(shuffled_mesh(3, 2))
    for scheme in ("exact", "quadrature"):
        assert assemble(x**3 * y**2 * z * dx(scheme=scheme)) == pytest.approx(1 / 24, rel=1e-14)
        assert assemble(x**3 * y**2 * ds(6, scheme=scheme)) == pytest.approx(1 / 12, rel=1e-14)


FUNCTIONS = [sqrt, exp, ln, sin, cos, tan, sinh, cosh, tanh, asin, acos, atan, erf, sign, abs]


def test_every_function_has_its_meaning(backend):
    mesh = IntervalMesh(9, 0.05, 0.95)
    (x,), X = SpatialCoordinate(mesh), mesh.points[:, 0]
    cases = [(f(x), [f(float(t)) for t in X]) for f in FUNCTIONS] + [
        (ln(x), np.log(X)),
        (sign(x - 0.4) * abs(x - 0.6), np.sign(X - 0.4) * abs(X - 0.6)),
        (atan2(x - 0.4, -x), np.arctan2(X - 0.4, -X)),
        (min_value(x, 0.3) - max_value(x, 0.7), np.minimum(X, 0.3) - np.maximum(X, 0.7)),
        (x**-3 + x**2.5 + x**-0.5 + 2**x + x**0.3, X**-3 + X**2.5 + X**-0.5 + 2**X + X**0.3),
        ((-x) ** Constant(3), -(X**3)),
        (conditional(And(x > 0.3, Not(x >= 0.7)), 1, x), np.where((X > 0.3) & (X < 0.7), 1, X)),
        (conditional(Or(x <= 0.3, eq(x, 0.95)), 1, 0), (X <= 0.3) | (X == 0.95)),
        (conditional(ne(x, 0.05), 1 / (x - 0.05), 7), [7, *(1 / (X[1:] - 0.05))]),
    ]
    V = VectorFunctionSpace(mesh, "P", 1, dim=len(cases))
    found = interpolate([expr for expr, _ in cases], V).values.reshape(-1, len(cases)).T
    assert found == pytest.approx(np.array([values for _, values in cases], float), rel=1e-14)


def test_polynomials_are_exact_and_other_terms_are_not():
    mesh = UnitSquareMesh(1, 1)
    V, x = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    u, v, b = TrialFunction(V), TestFunction(V), Function(VectorFunctionSpace(mesh, "P", 1))
    cellwise = (
        exp(Constant(1.0)) / CellDiameter(mesh) * sqrt(Function(FunctionSpace(mesh, "DG", 0)))
    )
    assert schemes(cellwise * dot(b, grad(u)) * v * dx + x[0] * u * v * ds) == ["exact"]
    assert schemes(sin(x[0]) * u * v * dx) == ["quadrature"]
    assert schemes((sin(x[0]) * u * v + dot(grad(u), grad(v))) * dx) == ["exact", "quadrature"]
    with pytest.raises(FormError, match=r"sin\(x\) is not a polynomial"):
        assemble((1 + sin(x[0])) * u * v * dx(scheme="exact"))


def test_a_product_of_coefficients_does_not_blow_up():
    V = FunctionSpace(triangle, "P", 4)
    u, v, (f, g, h) = TrialFunction(V), TestFunction(V), (Function(V) for _ in range(3))
    integrand = f * g * h * dot(grad(u), grad(v))
    assert schemes(integrand * dx) == ["quadrature"]
    # 120 distinct entries × 3 of K Kᵀ × 91 monomials of degree 12, not 15**3 products of dofs.
    contraction, products = 120 * 3 * 91, 3 * 15 * 15 + 15 * 15 + 45 * 15 + 3 * 91
    assert flops(integrand * dx(scheme="exact")) < 2 * (contraction + products) + 100


def test_quadrature_takes_over_where_it_is_cheaper():
    x = SpatialCoordinate(tetrahedron)
    integrand = (x[0] * x[1] + x[2]) ** 2 * (x[0] + x[1] * x[2]) ** 2
    assert schemes(integrand * dx) == ["quadrature"]
    assert flops(integrand * dx) < flops(integrand * dx(scheme="exact"))


@pytest.mark.parametrize("scheme", [None, "exact"])
def test_a_small_difference_squared_keeps_its_digits(backend, scheme):
    mesh = shuffled_mesh(2, 3)
    V, (x, y) = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    f, g = interpolate(1 + y, V), interpolate(1 + y + 1e-9 * x, V)
    assert assemble((f - g) ** 2 * dx(scheme=scheme)) == pytest.approx(1e-18 / 3, rel=1e-6, abs=0)


def test_a_mesh_far_from_the_origin_keeps_its_digits(backend):
    near = UnitSquareMesh(4, 4)
    found = []
    for mesh, shift in [(near, 0), (Mesh(near.points + 2**30, near.cells), 2**30)]:
        V, (x, y) = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
        integrand = (x - shift) * (y - shift) * dot(grad(TrialFunction(V)), grad(TestFunction(V)))
        found.append(assemble(integrand * dx(scheme="exact")).toarray())
    assert found[1] == pytest.approx(found[0], abs=1e-14)


def test_a_given_degree_under_integrates_as_asked(backend):
    (x,) = SpatialCoordinate(UnitIntervalMesh(1))
    assert assemble(x**2 * dx(degree=1)) == pytest.approx(1 / 4)  # the midpoint rule
    assert assemble(x**2 * dx(metadata={"quadrature_degree": 2})) == pytest.approx(1 / 3)
    assert assemble(exp(x) * dx(scheme="vertex")) == pytest.approx((1 + math.e) / 2)
    assert assemble(exp(x) * dx(degree=20)) == pytest.approx(math.e - 1, rel=1e-15)


def test_the_vertex_scheme_lumps_the_mass(backend):
    V = FunctionSpace(shuffled_mesh(3, 2), "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    lumped = assemble(u * v * dx(scheme="vertex")).toarray()
    assert lumped == pytest.approx(np.diag(assemble(u * v * dx).sum(1)), abs=1e-16)


def test_repeated_blocks_and_symmetry_cost_nothing():
    def laplace(V):
        return inner(grad(TrialFunction(V)), grad(TestFunction(V))) * dx

    scalar = laplace(FunctionSpace(tetrahedron, "P", 3))
    assert flops(laplace(VectorFunctionSpace(tetrahedron, "P", 3))) == flops(scalar)
    # At most 20 * 21 / 2 distinct entries, each from the 6 entries of a symmetric K Kᵀ.
    assert flops(scalar) < 2 * 210 * 6 + 100


def test_interior_facet_tables_are_per_facet_not_per_pair():
    V, n = FunctionSpace(tetrahedron, "DG", 2), FacetNormal(tetrahedron)
    u, v = TrialFunction(V), TestFunction(V)
    (binding,) = bind_form(dot(avg(grad(u)), jump(v, n)) * dS(scheme="exact"))
    tables = [step.table for _, step in binding.program.kernel.steps if hasattr(step, "table")]
    assert {len(table.entries) for table in tables if table.side is not None} == {4}


def test_kernels_do_not_depend_on_mesh_values_tags_or_creation_order():
    def program(n, value, tag, reverse):
        V = FunctionSpace(UnitSquareMesh(n, n), "P", 1)
        f, g = [Function(V, name) for name in "fg"][:: -1 if reverse else 1]
        (binding,) = bind_form(Constant(value) * (f + 2 * g) * TestFunction(V) * ds(tag))
        return binding.program

    assert program(2, 1.0, 1, False) is program(3, 0.0, 2, True)


@pytest.mark.slow
def test_a_sum_of_5000_terms_compiles():
    mesh = UnitIntervalMesh(3)
    (x,), v = SpatialCoordinate(mesh), TestFunction(FunctionSpace(mesh, "P", 1))
    expression, form = 0, 0
    for k in range(5000):
        expression += Constant(float(k)) * x
        form += (k + 1) * x * v * dx
    assert assemble(expression.dx(0) * dx) == pytest.approx(4999 * 2500)
    assert assemble(form).sum() == pytest.approx(5001 * 2500 / 2)
    assert len(str(expression)) < 5000


def test_sympy_expressions_are_coefficients(backend):
    mesh = shuffled_mesh(2, 3)
    x, y = sympy.symbols("x y")
    v, c = TestFunction(FunctionSpace(mesh, "P", 1)), Constant(2.0)
    L = (x * y**2 * c) * v * dx + v * sympy.Piecewise((sympy.pi, x > 2), (x, True)) * dx
    c.assign(6.0)
    assert assemble(L).sum() == pytest.approx(6 / 6 + 1 / 2)
    assert assemble(div(from_sympy(sympy.Matrix([x**2, x * y]), mesh)) * dx) == pytest.approx(3 / 2)
    assert assemble(sympy.sec(x) ** 2 * dx(mesh, degree=16)) == pytest.approx(math.tan(1))


@pytest.mark.slow
def test_limits_refuse_quickly():
    (x,) = SpatialCoordinate(UnitIntervalMesh(1))
    with pytest.raises(FormError, match="above the limit of 60"):
        assemble(x ** (10**9) * dx)
    with pytest.raises(FormError, match="from 0 to 60"):
        dx(degree=10**6)
    with pytest.raises(FormError, match="components"):
        Identity(10**6)
    f = x
    for _ in range(101_000):
        f = sin(f) * x
    with pytest.raises(FormError, match="more than 200,000"):
        assemble(f * dx)


@pytest.mark.parametrize(("dim", "degree"), [(2, 3), (3, 2)])
def test_a_projected_factor_gives_the_sum_of_its_rule(dim, degree, backend):
    V = FunctionSpace(shuffled_mesh(dim, 1), "P", degree)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    w.values = np.random.default_rng(0).uniform(-1, 1, V.dim())
    integrand = conditional(w > 0, exp(3 * w), 1) * dot(grad(u), grad(v))
    projected, summed = (integrand * dx(degree=10, scheme=s) for s in (None, "quadrature"))
    assert "projection" in compile_form(projected).source("numpy")
    assert "projection" not in compile_form(summed).source("numpy")
    A, B = assemble(projected), assemble(summed)
    assert abs(A - B).max() < 1e-14 * abs(B).max()
