"""Expressions and forms print as they would be written by hand."""

import re

import pytest
from entitywise import HOSTILE

from formc import *

V = FunctionSpace(triangle, "P", 2)
u, v, f = TrialFunction(V), TestFunction(V), Function(V, name="f")
(x, y), n = SpatialCoordinate(triangle), FacetNormal(triangle)
b, mu = Constant((1, 2), name="b"), Constant(1, name="mu")

PLAIN = {
    "dot(grad(u), grad(v)) * dx + u * v * ds(1)": "∫ ∇u·∇v dx + ∫ u v ds(1)",
    "u * v * dx - jump(u) * avg(v) * dS == f * v * dx": "∫ u v dx - ∫ ⟦u⟧ {v} dS = ∫ f v dx",
    "x - (y - f)": "x - (y - f)",
    "x + -y": "x - y",
    "-(x + y)": "-(x + y)",
    "x / (y * f)": "x/(y f)",
    "(x / y) * f": "(x/y) f",
    "(x**2) ** y": "(x²)^y",
    "(-x) ** 2": "(-x)²",
    "grad(f * x)": "∇(f x)",
    "grad(f) * x": "∇f x",
    "dot(grad(f)('+'), n('-'))": "(∇f)⁺·n⁻",
    "x * 2": "2 x",
    "0.1 * x + 0.5 * y + 1e-9": "0.1 x + 1/2 y + 1e-09",
    "1 / 24 * x": "1/24 x",
    "2 * pi * b[1]": "2π b₁",
    "conditional(x < 1, f, 0)": "(f if x < 1 else 0)",
    "Function(V) + Function(V) + Constant(1)": "f0 + f1 + c0",
    "f + Function(V, 'f')": "f + f#2",
    "u * v * dx + Function(V, 'u') * u * v * ds": "∫ δu v dx + ∫ u δu v ds",
}
LATEX = {
    "mu * dot(grad(u), grad(v)) * dx": r"\int \mu \, \nabla u \cdot \nabla v \, \mathrm{dx}",
    "(x + 1) / y**2": r"\frac{x + 1}{{y}^{2}}",
    "sqrt(abs(x))": r"\sqrt{\left|x\right|}",
    "Constant(1, 'rho_0')": r"\rho_{0}",
    "Constant(1, 'T_wall')": r"T_{\mathrm{wall}}",
    "Constant(1, 'local')": r"\mathrm{local}",  # SymPy reads this as a calligraphic lo
    "Constant(1, 'term2')": r"\mathrm{term}_{2}",
}


@pytest.mark.parametrize("code", PLAIN)
def test_terminal(code):
    assert str(eval(code)) == PLAIN[code]


@pytest.mark.parametrize("code", LATEX)
def test_notebook(code):
    assert eval(code)._repr_latex_().strip("$").removeprefix(r"\displaystyle ") == LATEX[code]


@pytest.mark.parametrize("name", [*HOSTILE, r"\href{x}", "}{", "50%"])
def test_names_stay_text(name):
    form = Function(V, name) * v * ds(name)
    assert str(form).isprintable()
    commands = set(re.findall(r"\\([a-z]+)", form._repr_latex_()))
    assert commands <= {"displaystyle", "int", "mathrm", "text", "backslash", "lt", "gt"}
    plain = re.sub(r"\\.", "", form._repr_latex_())
    assert plain.count("$") == 2 and plain.count("{") == plain.count("}")
    assert not set(plain) & set("<%\n")


def test_a_graph_with_shared_parts_prints_in_bounded_length():
    expr = f
    for _ in range(60):
        expr = expr * expr + x
    assert len(str(expr)) < 10_000 and len(expr._repr_latex_()) < 10_000


def test_what_has_no_name_takes_that_of_its_variable():
    kappa, (w, p) = Constant(1.0), split(Function(VectorFunctionSpace(triangle, "P", 2) * V))
    assert str(kappa * p * div(w)) == "kappa p div(w)"
    assert str(kappa + Constant(2.0, "kappa")) == "kappa#2 + kappa"


def test_shared_parts_are_listed_below():
    d = Function(VectorFunctionSpace(triangle, "P", 1), "u")
    F = Identity(2) + grad(d)
    form = (inner(F, F) - ln(det(F))) * dx
    assert str(form) == "∫ (F : F - ln(det(F))) dx\nwhere F = I + ∇u"
    assert r"F &= I + \nabla u" in form._repr_latex_()


def test_a_residual_is_written_out():
    F = (mu * dot(grad(u), grad(v)) + dot(b, grad(u)) * v - f * v) * dx
    for term in (supg, galerkin_least_squares):
        assert str(term(F, b, mu)).endswith("\nwhere R = -div(mu ∇u) + b·∇u - f")
