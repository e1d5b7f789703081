"""Exact element tensors against textbook formulas, and against what is assembled."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from entitywise import (
    ELEMENTS,
    assembled,
    call,
    entities,
    every_measure,
    numpy_functions,
    two_cells,
)
from random_forms import RandomForms, assert_close, form_of
from sympy import Matrix, Rational

from formc import *
from formc.inspection import expansion

CELLS = {1: interval, 2: triangle, 3: tetrahedron}
UNIT = [(0, 0), (1, 0), (0, 1)]
P1 = FunctionSpace(triangle, "P", 1)
u, v = TrialFunction(P1), TestFunction(P1)
f, k = Function(P1, name="f"), Constant(7, name="k")
x, y = SpatialCoordinate(triangle)
MASS = (sympy.ones(3) + sympy.eye(3)) / 24


def matrix(form, *vertices, **options):
    return compile_form(form).element_matrix(*vertices, **options)


def arguments(*space):
    V = FunctionSpace(*space)
    return TrialFunction(V), TestFunction(V)


def corners(dim):
    return [Matrix(sympy.symbols([f"{a}{i}" for a in "xyz"[:dim]])) for i in range(dim + 1)]


def without_abs(A, det):
    """With `size` for |det|, after checking that this is what each Abs holds."""
    assert all(sympy.expand(a.args[0] ** 2 - det**2) == 0 for a in A.atoms(sympy.Abs))
    return A.replace(sympy.Abs, lambda _: sympy.Symbol("size"))


def test_p1_stiffness_is_the_cotangent_formula():
    p = corners(2)
    expected = sympy.zeros(3)
    for i, j, opposite in [(0, 1, 2), (0, 2, 1), (1, 2, 0)]:
        a, b = p[i] - p[opposite], p[j] - p[opposite]
        cotangent = a.dot(b) / sympy.Symbol("size")  # |a × b| is twice the area at each corner
        expected[i, j] = expected[j, i] = -cotangent / 2
    expected -= sympy.diag(*expected * sympy.ones(3, 1))
    A = matrix(dot(grad(u), grad(v)) * dx)
    assert isinstance(A, Matrix)
    det = Matrix.hstack(p[1] - p[0], p[2] - p[0]).det()
    assert (without_abs(A, det) - expected).expand() == sympy.zeros(3)
    assert sympy.count_ops(A[0, 1]) < 25  # still in differences of coordinates


@pytest.mark.parametrize(("dim", "divisor"), [(1, 6), (2, 12), (3, 20)])
def test_p1_mass_is_the_volume_times_one_plus_delta(dim, divisor):
    p, (u, v) = corners(dim), arguments(CELLS[dim], "P", 1)
    det = Matrix.hstack(*(q - p[0] for q in p[1:])).det(method="berkowitz")
    volume = sympy.Symbol("size") / sympy.factorial(dim)
    expected = volume / divisor * (sympy.ones(dim + 1) + sympy.eye(dim + 1))
    assert without_abs(matrix(u * v * dx), det) == expected


def test_the_beam_element():
    (u, v), L = arguments(interval, "Hermite", 3), sympy.Symbol("L", positive=True)
    expected = Matrix(
        [
            [12, 6 * L, -12, 6 * L],
            [6 * L, 4 * L**2, -6 * L, 2 * L**2],
            [-12, -6 * L, 12, -6 * L],
            [6 * L, 2 * L**2, -6 * L, 4 * L**2],
        ]
    )
    bending = u.dx(0, 0) * v.dx(0, 0) * dx
    assert matrix(bending, [0, L]) == expected / L**3
    assert matrix(bending, [L, 0]) == expected.extract([2, 3, 0, 1], [2, 3, 0, 1]) / L**3


def test_vertices_are_exact_and_in_the_order_given():
    stiffness = compile_form(dot(grad(u), grad(v)) * dx)
    expected = Matrix([[10, -9, -1], [-9, 9, 0], [-1, 0, 1]]) / 6
    points = [(0, 0), (0.1, 0), (0, 0.3)]
    for given in (points, np.array(points), np.float32(points), Matrix(points)):
        assert stiffness.element_matrix(given) == expected
    assert stiffness.element_matrix(points[::-1]) == expected[::-1, ::-1]
    assert matrix(u * v * dx, [(0, 0), (1 / 3, 0), (0, Fraction(3, 7))]) == MASS / 7
    equilateral = [(0, 0), (1, 0), (0.5, sympy.sqrt(3) / 2)]
    expected = (3 * sympy.eye(3) - sympy.ones(3)) * sympy.sqrt(3) / 6
    assert stiffness.element_matrix(equilateral) == expected


def test_vertices_may_hold_symbols():
    h, angle = sympy.symbols("h angle")
    assert matrix(u * v * dx, [(0, 0), (h, 0), (0, h)]) == h**2 * MASS
    a, b, c = sympy.symbols("a b c", positive=True)
    A = matrix(dot(grad(u), grad(v)) * dx, [(0, 0), (a, 0), (b, c)])
    assert A[1, 1] == (b**2 + c**2) / (2 * a * c)
    c, s = sympy.cos(angle), sympy.sin(angle)
    assert matrix(u * v * dx, [(0, 0), (c, s), (-s, c)]) == MASS


def test_constants_and_dofs_are_named_symbols():
    dofs, b = Matrix(sympy.symbols("f_:3")), Constant((1, 2), name="b")
    assert matrix(k * u * v * dx, UNIT) == sympy.Symbol("k") * MASS
    assert matrix(f * v * dx, UNIT) == MASS * dofs
    assert matrix(f**2 * dx, UNIT) == (dofs.T * MASS * dofs).expand()
    assert matrix(dot(b, grad(u)) * v * dx, UNIT)[0, 2] == sympy.Symbol("b_1") / 6
    assert matrix(k * f * v * dx, UNIT, values={k: 0.1, f: [24, 0, 0]}) == Matrix([2, 1, 1]) / 10
    assert matrix(pi * u * v * dx, UNIT) == sympy.pi * MASS


def test_different_things_never_share_a_symbol():
    constants = [Constant(1, name) for name in ("x0", "x_0", "f_0", "k", "k", None, "c0", "s")]
    A = matrix(sum(constants) * f.dx(0) * v * dx)
    assert len(A.free_symbols) == len(constants) + 3 + 6


def test_a_factor_that_is_constant_on_the_cell_may_be_anything():
    K, (f0, f1, _) = sympy.Symbol("k"), sympy.symbols("f_:3")
    assert matrix(exp(k) / k * u * v * dx, UNIT) == sympy.exp(K) / K * MASS
    assert matrix(sin(f.dx(0)) * u * v * dx, UNIT) == sympy.sin(f1 - f0) * MASS
    choice = matrix(conditional(k > 0, x, 2) * dx, UNIT)[0]
    assert [choice.subs(K, 1), choice.subs(K, -1)] == [Rational(1, 6), 1]
    assert matrix(conditional(k > 0, 1 / k, x) * dx, UNIT, values={k: 0})[0] == Rational(1, 6)


def test_it_is_exact_where_the_kernel_takes_quadrature():
    compiled = compile_form(x**10 * y**3 * u * v * dx)
    assert "quadrature" in str(compiled)
    factorial = sympy.factorial
    assert compiled.element_matrix(UNIT)[1, 2] == factorial(11) * factorial(4) / factorial(17)
    assert matrix(u * v * dx(scheme="quadrature"), UNIT) == MASS


def test_the_vertex_rule_lumps_and_a_low_degree_warns():
    assert matrix(exp(x) * u * v * dx(scheme="vertex"), UNIT) == sympy.diag(1, sympy.E, 1) / 6
    with pytest.warns(FormcWarning, match="degree=1"):
        assert matrix(u * v * dx(degree=1), UNIT) == MASS


def test_facets_and_points():
    points, edge = [(0, 0), (3, 0), (0, 4)], Matrix([[0, 0, 0], [0, 2, 1], [0, 1, 2]]) * 5 / 6
    for facet in (2, (1, 2), [2, 1]):
        assert matrix(u * v * ds, points, facet=facet) == edge
    assert matrix(u * v * ds, UNIT, facet=2) == edge * sympy.sqrt(2) / 5
    source = v * dirac([(0.5, 0.25), (3, 3)])
    assert matrix(source, UNIT) == Matrix([1, 2, 1]) / 4
    a, b = sympy.symbols("a b")
    assert matrix(source, UNIT, point=(a, b)) == Matrix([1 - a - b, a, b])
    assert matrix(sin(x) * dirac((0.5, 0.25)), UNIT)[0] == sympy.sin(Rational(1, 2))


def test_two_cells_may_list_their_shared_vertices_in_any_order():
    p, q = arguments(triangle, "DG", 1)
    A = matrix(p("-") * q("+") * dS, ([(0, 0), (6, 0), (0, 1)], [(6, 0), (2, -1), (0, 0)]))
    assert A[:3, 3:] == Matrix([[1, 0, 2], [2, 0, 1], [0, 0, 0]])
    assert A[:, :3].is_zero_matrix and A[3:, :].is_zero_matrix


def test_no_measure_is_dropped():
    compiled = compile_form(u * v * dx + k * u * v * ds(1) + u * v * dx(degree=3) + u * v * dx(2))
    assert compiled.measures == [dx, ds(1), dx(2)]
    for ask in (compiled.element_matrix, compiled.geometry_tensor, lambda: compiled.flops):
        with pytest.raises(FormError, match=r"\[dx\] or \[ds\(1\)\] or \[dx\(2\)\]"):
            ask()
    assert compiled[dx].element_matrix(UNIT) == 2 * MASS
    assert compiled[dx(2)].element_matrix(UNIT) == MASS
    with pytest.raises(FormError, match="no integral over dS"):
        compiled[dS]


def test_a_form_that_vanishes_has_a_zero_tensor():
    for form in (0 * u * v * dx, derivative(k * v * dx, f), u.dx(0, 0) * v * dx):
        assert matrix(form) == sympy.zeros(3)
        (function,) = numpy_functions(compile_form(form).source())
        assert function(UNIT).tolist() == np.zeros((3, 3)).tolist()


@pytest.mark.parametrize("element", ELEMENTS, ids=str)
def test_exact_tensors_add_up_to_the_assembled_matrix(element):
    settings.backend = "numpy"
    for part in compile_form(every_measure(*element)):
        exact = assembled(part.form, lambda entity: part.element_matrix(**entity.options))
        assert_close(exact, assemble(part.form))


@pytest.mark.parametrize("seed", range(12))
def test_exact_tensors_of_random_forms_match_their_kernels(seed):
    for part in compile_form(form_of(RandomForms(seed).terms(rank=(2, 1, 0)[seed % 3]))):
        entity = list(entities(part.form))[-1]
        expected = call(*numpy_functions(part.source()), entity)
        exact = np.array(part.element_matrix(**entity.options), float)
        assert_close(exact.reshape(expected.shape), expected)


@pytest.mark.parametrize("element", [(1, "Hermite", 3), (2, "RT", 1)], ids=str)
def test_the_general_formula_gives_the_numbers_of_any_cell(element):
    dim = element[0]
    points = sympy.Matrix(two_cells(dim).points).applyfunc(lambda x: Rational(str(round(x, 3))))
    where = dict(
        zip(sympy.symbols([f"{a}{i}" for i in range(dim + 2) for a in "xy"[:dim]]), points)
    )
    plus = points[: dim + 1, :]
    minus = Matrix.vstack(plus[0, :], points[-1, :], plus[2:, :])
    for part in compile_form(every_measure(*element)):
        kind, vertices, options = part.measures[0].region.kind, plus, {}
        if kind.endswith("facet"):
            options = {"facet": (0, 2)[:dim]}
            vertices = (plus, minus) if kind == "interior_facet" else plus
        if kind == "point":
            options = {"point": sympy.ones(1, dim + 1) * plus / (dim + 1)}
        difference = part.element_matrix(**options).xreplace(where)
        difference -= part.element_matrix(vertices, **options)
        numbers = {
            s: Rational(i + 2, 7) for i, s in enumerate(sympy.ordered(difference.free_symbols))
        }
        assert abs(np.array(difference.xreplace(numbers), float)).max() < 1e-14


def test_general_formulas_on_tetrahedra_are_short_and_right():
    points = two_cells(3).points[:4]
    where = dict(zip((s for p in corners(3) for s in p), (Rational(str(x)) for x in points.flat)))
    for element, derivative in [(("P", 2), grad), (("N1curl", 1), curl), (("RT", 1), div)]:
        u, v = arguments(tetrahedron, *element)
        compiled = compile_form(inner(derivative(u), derivative(v)) * dx)
        A = compiled.element_matrix()
        assert A.xreplace(where) == compiled.element_matrix(points)
        assert sympy.count_ops(A[0, 0]) < 100


def test_the_element_tensor_is_the_geometry_tensor_times_the_reference_tensor():
    stiffness = compile_form(dot(grad(u), grad(v)) * dx)
    slopes = {"X": Matrix([-1, 1, 0]), "Y": Matrix([-1, 0, 1])}
    expected = {f"∂v/∂{a} ∂u/∂{b}": slopes[a] * slopes[b].T / 2 for a in "XY" for b in "XY"}
    assert stiffness.reference_tensor() == expected
    G = stiffness.geometry_tensor([(0, 0), (2, 0), (0, 1)])
    assert dict(zip(expected, [Rational(1, 2), 0, 0, 2])) == G
    W = VectorFunctionSpace(triangle, "P", 1) * FunctionSpace(triangle, "RT", 1)
    mixed = (
        f * inner(TrialFunction(W), TestFunction(W)) + x * TrialFunction(W)[0] * TestFunction(W)[3]
    )
    forms = [mixed * dx + mixed * dx(scheme="vertex"), every_measure(1, "Hermite", 3)]
    for part in (part for form in forms for part in compile_form(form)):
        options = (
            {"vertices": UNIT}
            if part.form.domain == triangle
            else next(entities(part.form)).options
        )
        A0 = part.reference_tensor(options["vertices"], facet=options.get("facet"))
        G, A = part.geometry_tensor(**options), part.element_matrix(**options)
        assert list(G) == list(A0)
        assert sum((G[key] * A0[key] for key in G), -A).expand().is_zero_matrix


def test_the_basis_is_in_the_order_of_the_matrix():
    X, Y = sympy.symbols("X Y")
    basis = compile_form(arguments(triangle, "P", 2)[1] * dx).basis()
    λ = [1 - X - Y, X, Y]
    expected = [a * (2 * a - 1) for a in λ] + [4 * λ[i] * λ[j] for i, j in [(0, 1), (0, 2), (1, 2)]]
    assert [sympy.expand(a - b) for a, b in zip(basis, expected, strict=True)] == [0] * 6
    assert basis.dofs[2:4] == ["value at vertex 2", "value at λ = (1/2, 1/2, 0)"]

    W = FunctionSpace(triangle, "N1curl", 1) * VectorFunctionSpace(triangle, "P", 1)
    compiled, points = (
        compile_form(dot(split(TestFunction(W))[0] + split(TestFunction(W))[1], (1, 2)) * dx),
        [(0, 3), (2, 0), (0, 0)],
    )
    centre = {sympy.Symbol("x"): Rational(2, 3), sympy.Symbol("y"): 1}
    means = [function.subs(centre).dot([1, 2]) for function in compiled.basis(points)]
    assert compiled.element_matrix(points) == 3 * Matrix(means)
    assert compile_form(f * dx).basis(space=P1) == (1 - X - Y, X, Y)


def test_the_result_behaves_as_any_matrix():
    A = matrix(u * v * dx, UNIT)
    assert A.inv() * A == sympy.eye(3) and A.eigenvals() == {Rational(1, 6): 1, Rational(1, 24): 2}
    general = matrix(dot(grad(u), grad(v)) * dx)
    assert str(pickle.loads(pickle.dumps(general))) == str(general)
    general[0, 0] = sympy.Symbol("changed")
    assert "changed" in str(general)


MISTAKES = {
    "compile_form(u * v)": "no measure",
    "compile_form(u * v * dx == v * dx)": "needs a form",
    "matrix((u * v + exp(x * y) * u * v) * dx)": r"^∫ exp\(x y\) u v dx .* exp\(x y\) is not a",
    "matrix(derivative(sqrt(1 + f**2) * dx, f), UNIT)": r"√\(1 \+ f²\) is not a polynomial",
    "matrix(u * v * dx, UNIT[:2])": "needs 3 vertices in 2D",
    "matrix(u * v * dx, [(0, 0), (1, 0), (0,)])": "differ in length",
    "matrix(u * v * dx, [(0, 0), (0.1, 0.2), (0.3, 0.6)])": "is flat",
    "matrix(u * v * dx, [(0, 0), (1, 0), (0, np.nan)])": "finite real numbers",
    "matrix(u * v * dx, [(0, 0), (1, 0), (0, sympy.oo)])": "finite real numbers",
    "matrix(u * v * dx, [(0, 0), (1, 0), (0, 'h')])": "SymPy symbols",
    "matrix(u * v * dx, UNIT, facet=0)": "for integrals over ds",
    "matrix(u * v * dx, UNIT, point=(0, 0))": "with dirac",
    "matrix(u * v * ds, UNIT)": r"which facet.*\(0, 1\) or",
    "matrix(u * v * ds, UNIT, facet=-1)": "no facet -1",
    "matrix(u * v * ds, UNIT, facet=(1, 1))": "no facet",
    "matrix(u * v * dS, UNIT)": "two cells",
    "matrix(u * v * dS, (UNIT, UNIT))": "in common",
    "matrix(u * v * dS, (UNIT, [(0, 0), (1, 0), (1, 1)]))": "overlap",
    "matrix(u * v * dS, (UNIT, [(0, 0), (1, 0), (1, -1)]), facet=1)": r"share the facet \(0, 1\)",
    "matrix(v * dirac((0, 0)), UNIT, point=(1, 1))": "outside",
    "matrix(v * dirac((0, 0, 0)), UNIT)": "2 coordinates",
    "matrix(v * dirac([(0, 0), (1, 1)]))": "Choose one with point=",
    "matrix(f * v * dx, values={k: 1})": "Those are: f",
    "matrix(f * v * dx, values={f: 1})": "3 in all",
    "matrix(f * v * dx, values=[1, 2, 3])": "takes a dict",
    "matrix(v / k * dx, values={k: 0})": "not a finite real number",
    "matrix(ln(k) * v * dx, values={k: -1})": "not a finite real number",
    "matrix(asin(k) * v * dx, values={k: 2})": "not a finite real number",
    "compile_form(f * dx).basis()": "space=V",
    "compile_form(f * dx).source('fortran')": "numpy, c, llvm, asm",
}


@pytest.mark.parametrize("code", MISTAKES)
def test_mistakes_are_named(code):
    with pytest.raises(FormcError, match=MISTAKES[code]):
        eval(code)


def test_a_formula_that_explodes_is_refused(monkeypatch):
    monkeypatch.setattr(expansion, "MAX_WORK", 5000)
    with pytest.raises(FormError, match="too many terms"):
        matrix(f.dx(0) ** 20 * u * v * dx)
    assert matrix(f.dx(0) ** 20 * u * v * dx, UNIT, values={f: [0, 1, 0]}) == MASS
