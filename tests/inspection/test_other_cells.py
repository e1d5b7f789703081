"""Exact matrices and printed kernels on boxes, surfaces and curved cells."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import sympy
from charts import FLAT, SURFACES, VTK_ORDER, random_function
from entitywise import numpy_functions
from sympy import Matrix, Rational

from formc import *

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def forms(domain, family="P", degree=1):
    V = FunctionSpace(domain, family, degree)
    u, v = TrialFunction(V), TestFunction(V)
    return inner(u, v), inner(grad(u), grad(v))


def test_the_textbook_matrices_of_a_rectangle():
    a, b = sympy.symbols("a b", positive=True)
    rectangle = [(0, 0), (a, 0), (a, b), (0, b)]
    mass, stiffness = (compile_form(f * dx).element_matrix(rectangle) for f in forms(quadrilateral))
    assert mass == a * b / 36 * Matrix([[4, 2, 1, 2], [2, 4, 2, 1], [1, 2, 4, 2], [2, 1, 2, 4]])
    along = Matrix([[2, -2, -1, 1], [-2, 2, 1, -1], [-1, 1, 2, -2], [1, -1, -2, 2]])
    across = Matrix([[2, 1, -1, -2], [1, 2, -2, -1], [-1, -2, 2, 1], [-2, -1, 1, 2]])
    assert (stiffness - b / a / 6 * along - a / b / 6 * across).expand().is_zero_matrix


def test_rows_bases_values_and_facets_follow_the_given_vertices():
    V = FunctionSpace(quadrilateral, "Q", 1)
    f, v, (x, y) = Function(V, "f"), TestFunction(V), sympy.symbols("x y")
    for vertices in (SQUARE, [(0, 0), (1, 0), (0, 1), (1, 1)]):
        basis = compile_form(v * dx).basis(vertices)
        assert Matrix([[φ.subs({x: p, y: q}) for p, q in vertices] for φ in basis]) == sympy.eye(4)
        load = compile_form(f * v * dx).element_matrix(vertices, values={f: [0, 0, 36, 0]})
        assert load == 36 * Matrix(
            [sympy.integrate(φ * basis[2], (x, 0, 1), (y, 0, 1)) for φ in basis]
        )
    assert 2 * compile_form(v * ds).element_matrix(SQUARE, facet=(1, 2)) == Matrix([0, 1, 1, 0])


def test_the_general_formula_is_that_of_a_parallelogram():
    compiled, vertices = (
        compile_form(forms(quadrilateral)[1] * dx),
        [(0, 0), (2, 1), (3, 4), (1, 3)],
    )
    numbers = {
        f"{axis}{k}": c for k, vertex in enumerate(vertices) for axis, c in zip("xy", vertex)
    }
    expected = compiled.element_matrix(vertices)
    assert compiled.element_matrix().subs(numbers) == expected
    G, A0 = compiled.geometry_tensor(vertices), compiled.reference_tensor()
    assert sum((G[key] * A0[key] for key in G), sympy.zeros(4)) == expected


def test_the_trilinear_stiffness_of_a_cube():
    cube = np.array([[k & 1, k >> 1 & 1, k >> 2] for k in VTK_ORDER])
    by_distance = np.array([4, 0, -1, -1])[np.abs(cube[:, None] - cube).sum(2)]
    assert compile_form(forms(hexahedron)[1] * dx).element_matrix(cube) == Matrix(by_distance) / 12


def test_a_triangle_in_space_has_the_matrices_of_its_flat_copy():
    surface = SURFACES["folded triangles"]()
    for family in ("P", "RT"):
        for there, here in zip(forms(surface, family), forms(triangle, family)):
            found = compile_form(there * dx).element_matrix([(0, 0, 0), (3, 0, 4), (0, 2, 0)])
            assert found == compile_form(here * dx).element_matrix([(0, 0), (5, 0), (0, 2)])


def test_a_facet_between_a_triangle_and_a_quadrilateral():
    V = FunctionSpace(FLAT["hybrid"](), "DG", 1)
    u, v = TrialFunction(V), TestFunction(V)
    compiled = compile_form(u("-") * v("+") * dS + u * v * dx)
    found = compiled[dS].element_matrix(([(1, 1), (2, 0), (1, 0)], SQUARE))
    assert 6 * found[:3, 3:] == Matrix([[0, 1, 2, 0], [0, 0, 0, 0], [0, 2, 1, 0]])
    assert compiled[dx].element_matrix(SQUARE)[0, 0] == Rational(1, 9)
    assert compiled[dx].element_matrix(SQUARE[:3])[0, 0] == Rational(1, 12)
    assert "dx on triangles" in str(compiled) and "form_dx_quadrilateral" in compiled.source()


def test_the_report_names_the_kernels_that_a_mesh_uses():
    def report(kind):
        return str(compile_form(forms(FLAT[kind]())[1] * dx))

    assert "exact" in report("parallelograms") and "quadrature" not in report("parallelograms")
    assert "quadrature, 8 points" in report("hexahedra")
    one_point = compile_form(forms(hexahedron)[1] * dx(degree=1))
    assert str(one_point).count("quadrature, 1 point ") == 2


def test_an_action_costs_the_fourth_power_of_the_degree():
    def flops(k):
        V = FunctionSpace(hexahedron, "Q", k)
        return compile_form(dot(grad(Function(V)), grad(TestFunction(V))) * dx).flops

    assert flops(7) < 2**4 * flops(3)


@pytest.mark.parametrize("kind", ["curved triangles", "curved surface", "hexahedra"])
def test_printed_kernels_give_what_is_assembled(kind, tmp_path):
    mesh = (FLAT | SURFACES)[kind]()
    f = random_function(FunctionSpace(mesh, "P", 2))
    form = (f * forms(mesh, degree=2)[1]) * dx
    compiled, expected, dofs = compile_form(form), assemble(form).toarray(), f.space.cell_dofs()
    nodes = mesh.coordinates.values[mesh.coordinates.space.cell_dofs()]
    nodes = nodes.reshape(len(dofs), -1, mesh.geometric_dimension)
    (kernel,) = numpy_functions(compiled.source("numpy"))
    local = [kernel(x, f.values[own]) for x, own in zip(nodes, dofs)]
    found = np.zeros_like(expected)
    np.add.at(found, (dofs[:, :, None], dofs[:, None]), local)
    assert found == pytest.approx(expected, abs=1e-12)
    assert "@form_dx" in compiled.source("llvm") and "form_dx" in compiled.source("asm")
    if compiler := shutil.which("cc"):
        (tmp_path / "form.c").write_text(compiled.source("c"), "utf-8")
        flags = [
            "-std=c99",
            "-Wall",
            "-Werror",
            "-shared",
            "-fPIC",
            "form.c",
            "-o",
            "form.so",
            "-lm",
        ]
        subprocess.run([compiler, *flags], cwd=tmp_path, check=True)
        arrays = np.empty_like(local[0], order="C"), nodes[0], f.values[dofs[0]]
        ctypes.CDLL(str(tmp_path / "form.so")).form_dx(*(array.ctypes for array in arrays))
        assert arrays[0] == pytest.approx(local[0], abs=1e-12)
