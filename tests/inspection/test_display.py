"""Reports, matrices and bases in a terminal and in a notebook."""

import re
from xml.etree import ElementTree

import pytest
from entitywise import HOSTILE

from formc import *

V = FunctionSpace(triangle, "P", 1)
u, v = TrialFunction(V), TestFunction(V)
x, y = SpatialCoordinate(triangle)


def words(text):
    return " ".join(str(text).split())


def test_the_report_gives_method_degree_shape_and_reason_for_each_block():
    W = VectorFunctionSpace(triangle, "P", 2) * V
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    compiled = compile_form(
        (inner(grad(u), grad(v)) - p * div(v)) * dx
        + exp(x) * p * q * ds("inlet", degree=3)
        + p("+") * q("-") * dS
        + 0 * p * q * dx(3)
    )
    report = words(compiled)
    assert f"dx: 15 × 15 element matrix, {compiled[dx].flops} flops per cell" in report
    assert "∂v₀ ∂u₀ 12 × 12 exact 2 polynomial ∂v₀ u₁ 12 × 3 exact 2 polynomial" in report
    assert "v₁ u₁ 3 × 3 quadrature, 2 points 3 not a polynomial, degree as given" in report
    assert re.search("dS: 30 × 30 element matrix, .* per facet .* v₁⁻ u₁⁺ 3 × 3 exact 2", report)
    assert "dx(3): every term vanishes" in report
    table = ElementTree.fromstring(compiled._repr_html_()).find("table")
    assert [cell.text for cell in table[2]] == ["∂v₀ u₁", "12 × 3", "exact", "2", "polynomial"]


def test_flops_are_those_of_the_printed_code():
    compiled = compile_form(dot(grad(u), grad(v)) * dx)
    code = compiled.source().split("# Geometry:")[1]
    assert compiled.flops == len(re.findall(r" [-+*/] |np\.abs", code))


def test_a_matrix_prints_as_in_a_textbook():
    mass = compile_form(u * v * dx).element_matrix()
    assert re.search(r"\|K\| .*⎢1 2 1⎥ 12 .* where", words(mass))
    assert r"\frac{|K|}{12} \left[\begin{matrix}2 & 1 & 1\\1 & 2 & 1" in mass._repr_latex_()
    stiffness = str(compile_form(dot(grad(u), grad(v)) * dx).element_matrix())
    assert all(part in stiffness for part in ("β₀⋅β₁ + γ₀⋅γ₁", "4⋅|K|", "β₀ = y₁ - y₂"))


def test_a_wide_matrix_is_listed_and_a_huge_one_is_cut_short(monkeypatch):
    P2 = FunctionSpace(triangle, "P", 2)
    A = compile_form(dot(grad(TrialFunction(P2)), grad(TestFunction(P2))) * dx).element_matrix()
    text = str(A)
    assert "B[0, 1] = B[1, 0] = -β₀⋅β₁ - γ₀⋅γ₁" in text and "12⋅|K|" in text
    assert "other entries are zero" in text and max(map(len, text.split("\n"))) <= 100
    monkeypatch.setattr("formc.inspection.display.MAX_NODES", 50)
    assert "more would be too long" in str(A) and len(str(A)) < len(text)


def test_bases_and_tensors_print_as_equations():
    compiled = compile_form(dot(grad(u), grad(v)) * dx)
    assert "1: value at vertex 1 φ = X" in words(compiled.basis())
    assert "0: value at vertex 0 φ = λ₀" in words(compiled.basis())
    assert "∂v/∂X ∂u/∂Y = 1/2 ⎢-1 0 1 ⎥" in words(compiled.reference_tensor())
    assert r"\frac{\beta_{1} \beta_{2} + \gamma_{1}" in compiled.geometry_tensor()._repr_latex_()


@pytest.mark.parametrize("name", HOSTILE)
def test_names_stay_text(name):
    compiled = compile_form(Constant(1, name) * Function(V, name) * v * ds(name))
    html = ElementTree.fromstring(compiled._repr_html_())
    assert {node.tag for node in html.iter()} <= {
        "div",
        "p",
        "b",
        "span",
        "table",
        "tr",
        "th",
        "td",
    }
    A = compiled.element_matrix([(0, 0), (1, 0), (0, 1)], facet=0)
    assert (str(compiled) + str(A)).replace("\n", "").isprintable()
    for latex in (A._repr_latex_(), (2 * A)._repr_latex_(), html[0].text):
        plain = re.sub(r"\\.", "", latex)
        assert plain.count("$") == 2 and plain.count("{") == plain.count("}") and "<" not in plain
