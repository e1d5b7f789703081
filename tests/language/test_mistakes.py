"""Each mistake gets an error that names the culprit, and on the line that makes it if it can."""

import math

import numpy as np
import pytest
import sympy

from formc import *

mesh, other = UnitSquareMesh(2, 2), UnitSquareMesh(3, 3)
V, D, X = (FunctionSpace(m, family, 1) for m, family in [(mesh, "P"), (mesh, "DG"), (other, "P")])
W = VectorFunctionSpace(mesh, "P", 2) * V
u, v, f, c = TrialFunction(V), TestFunction(V), Function(V, "f"), Constant(1.0, "c")
x, n = SpatialCoordinate(mesh), FacetNormal(mesh)

AT_ONCE = {
    "u + grad(u)": r"Cannot add the scalar u and the vector ∇u of shape \(2,\)",
    "grad(u) * grad(v)": "use dot, inner or outer",
    "inner(grad(u), v)": "shapes must agree",
    "dot(Constant((1, 2, 3)), grad(u))": r"shape \(3,\)",
    "1 / x": "denominator needs a scalar",
    "x**3": "needs a scalar",
    "x[2]": "cannot be indexed by 2",
    "u[0]": "cannot be indexed",
    "u.dx(2)": "from 0 to 1",
    "div(u)": "div needs a vector",
    "tr(x)": "square matrix",
    "x.T": "Only a matrix",
    "cross(x, x)": "length 3",
    "sin(x)": "sin needs a scalar",
    "as_vector([x, 1])": "shapes must agree",
    "grad(c)": "belongs to no mesh",
    "grad(u) * v * dx": "must be a scalar",
    "u * v * dx + f * v": "f v has no measure",
    "f * v + u * v * dx": "f v has no measure",
    "u * v * dx * ds": "measure",
    "dx * u": "measure comes last",
    "f * (u * v * dx)": "before the measure",
    "f * Function(X)": "Two different meshes",
    "f * dx + Function(X) * dx": "Two different meshes",
    "f * dx(domain=other)": "Two different meshes",
    "v * dx + TestFunction(D) * dx": "TestFunctions",
    "math.sin(x[0])": "formc's sin",
    "math.exp(2 * c)": "formc's sin",
    "np.sin(f)": "formc's sin",
    "1 if x[0] < 0.5 else 2": "conditional",
    "1 if x[0] == 0 else 2": r"Use eq\(a, b\)",
    "max(f, c)": "max_value",
    "0 < x[0] < 1": "And",
    "(f < 1) * v": "conditional",
    "conditional(True, 1, 2)": "not a condition",
    "f ^ 2": r"\*\*2",
    "f / 0": "divided by zero",
    "f * float('nan')": "finite",
    "f * 1j > 0": "no order",
    "f * (lambda x: x)": "SpatialCoordinate",
    "f * sympy.Symbol('t')": "Cannot use t",
    "from_sympy(sympy.Symbol('z'), mesh)": "not a coordinate in 2D",
    "sqrt(np.ones(9))": "np.sqrt",
    "(x[0] < 1) & (x[1] < 1)": "And, Or and Not",
    "x[0] < 1 | x[1] < 1": "And, Or and Not",
    "~(x[0] < 1)": "And, Or and Not",
    "f(0.5, 0.5)": r"f\.at",
    "c < 1 or 0": r"float\(c\)",
    "int(1 / c)": r"float\(c\)",
    "Constant(1.0, 0.0)": "one tuple",
    "Constant(mesh, 1.0)": "needs no mesh",
    "ds(1) + 2": "Only a measure can be added",
    "assemble(u * v * dx == v * dx)": "without ==",
    "f.vector()": r"\.values",
    "Function(W).split()": "subfunctions",
    "sqrt(-1)": "not a finite real",
    "Constant(x[0])": "varies in space",
    "c.assign((1, 2))": "shape",
    "f('+')('-')": "restricted twice",
    "f(0.5)": r"f\.at",
    "dx(scheme='gauss')": "exact, quadrature, vertex",
    "dx(1.5)": "int or a name",
    "lhs(f * v * dx)": "no trial function",
    "derivative(u * v * dx, f)": "three arguments",
    "derivative(f * dx, 2 * f)": "needs a Function",
    "diff(f, 2 * f)": "variable",
    "adjoint(v * dx)": "bilinear",
    "action(u * v * dx, x)": "shapes must agree",
    "V * X": "different meshes",
    "V.sub(0)": "no subspace 0",
    "TestFunction(mesh)": "needs a FunctionSpace",
    "DirichletBC(V, (1, 2), 1)": r"shape \(\)",
    "DirichletBC(W.sub(0), (1, 2, 3), 1)": r"shape \(2,\)",
    "DirichletBC(V, Function(X), 1)": "Two different meshes",
    "DirichletBC(V, u, 1)": "has no values",
    "DirichletBC(D, 0, 1)": "Nitsche",
    "DirichletBC(V, 0, lambda x: x[0] < 0)": "mark_boundary",
    "f.interpolate(n[0])": "only on facets",
    "f.interpolate(1 / x[0])": "NaN or infinite at a node of cell",
    "norm(f, 'H7')": "L2, H1",
}
ON_ASSEMBLY = {
    "u * v": "no measure",
    "1 * dx": r"dx\(domain=mesh\)",
    "(f * u + u * u) * v * dx": "not linear in the trial function",
    "(u * v + sin(u) * v) * dx": r"term ∫ sin\(u\) v dx is not linear in the trial",
    "v / u * dx": "not linear in the trial",
    "conditional(u > 0, 1, 2) * v * dx": "not linear in the trial",
    "v**2 * dx": "not linear in the test",
    "u * v * dx - f * v * dx": "f v dx lacks the trial function",
    "(v + f) * dx": "f dx lacks the test function",
    "(u * v + n[0] * u * v) * dx": "n₀ u v dx uses FacetNormal",
    "FacetArea(mesh) * dx": "only on facets",
    "jump(f) * dx": "Use dS",
    "f('+') * ds": "Use dS",
    "Function(D) * dS": "DG1 function, which has two values",
    "f.dx(0) * dS": "derivative of a P1 function",
    "n[0] * dS": "two values",
    "CellDiameter(mesh) * dS": "two values",
    "Dt(f) * v * dx": "TimeStepper",
    "Dt(u) * v * dx": "TimeStepper",
    "sympy.Symbol('z') * v * dx": "not a coordinate in 2D",
    "TestFunction(FunctionSpace(triangle, 'P', 1)) * dx": "compile_form",
}


@pytest.mark.parametrize("code", AT_ONCE)
def test_mistakes_that_show_at_once(code):
    with pytest.raises(FormError, match=AT_ONCE[code]):
        eval(code, globals() | {"math": math, "np": np, "sympy": sympy})


@pytest.mark.parametrize(
    "code",
    [
        "c += 1",
        "c *= 2",
        "f = split(Function(W))[1]; f -= f",
        "f = split(Function(W))[1]; f /= 2",
        "c.value = 2",
        "f.value = 2",
        "f.vaules = 2",
    ],
)
def test_a_change_that_no_form_would_see(code):
    with pytest.raises(FormError, match="assign"):
        exec(code, dict(globals()))


def test_changes_that_mean_one_thing():
    k, w = Constant(1.0, "k"), v
    w += v
    k.values = 2
    k.values += 1
    assert assemble(k * w * dx).sum() == pytest.approx(6)
    total = 0
    for term in (k, k):
        total += term
    assert assemble(total * dx(domain=mesh)) == pytest.approx(6)
    assert f"{k} = {k:.2f}" == "k = 3.00"
    assert not hasattr(f, "vector")


@pytest.mark.parametrize("code", ON_ASSEMBLY)
def test_mistakes_that_show_on_assembly(code):
    form = eval(code)
    with pytest.raises(FormError, match=ON_ASSEMBLY[code]):
        assemble(form)


@pytest.mark.parametrize(
    "code", ["f * ds(7)", "0 * v * dx(1)", "f * dS(1)", "f * ds('on_bondary')"]
)
def test_tags_that_match_nothing(code):
    with pytest.raises(MeshError, match="tag"):
        assemble(eval(code))


def test_a_condition_from_another_space():
    a = inner(TrialFunction(W), TestFunction(W)) * dx
    with pytest.raises(FormError, match=r"W\.sub\(i\)"):
        assemble(a, bcs=DirichletBC(V, 0, 1))
    with pytest.raises(FormError, match="another mesh"):
        assemble(u * v * dx, bcs=DirichletBC(FunctionSpace(other, "P", 1), 0, 1))
