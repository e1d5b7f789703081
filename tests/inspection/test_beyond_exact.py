"""Element matrices that have no exact value, and forms with Dt."""

import math

import numpy as np
import pytest
import sympy
from entitywise import two_cells

from formc import *

V = FunctionSpace(triangle, "P", 1)
u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(triangle)
UNIT = [(0, 0), (1, 0), (0, 1)]
MASS = (sympy.ones(3) + sympy.eye(3)) / 24
STIFFNESS = sympy.Matrix([[2, -1, -1], [-1, 1, 0], [-1, 0, 1]]) / 2


def floats(matrix):
    return np.array(matrix, float)


def test_numbers_say_that_they_are_not_exact():
    k, f = Constant(3.0), Function(V)
    compiled = compile_form(k * exp(f) * dx(degree=12))
    matrix = compiled.element_matrix(UNIT, values={f: [0, 1, 0]})
    assert float(matrix[0]) == pytest.approx(3 * (math.e - 2), rel=1e-12)
    assert (
        not matrix.is_exact and "Not exact" in str(matrix) and "k has its" in matrix._repr_latex_()
    )
    assert compile_form(u * v * dx).element_matrix(UNIT).is_exact
    with pytest.raises(FormError, match="numbers for f in values="):
        compiled.element_matrix(UNIT)
    with pytest.raises(FormError, match="not a finite"):
        compile_form(ln(x - 2) * v * dx).element_matrix(UNIT)


def test_a_trapezium_in_the_order_of_its_vertices():
    Q = FunctionSpace(quadrilateral, "P", 1)
    corners, w = [(0, 0), (2, 0), (1, 1), (0, 1)], TestFunction(Q)
    # The Jacobian is 2 - Y, and ∫ (1 - Y) (2 - Y) dY / 2 is 5/12.
    assert floats(compile_form(w * dx).element_matrix(corners)).ravel() == pytest.approx(
        np.array([5, 5, 4, 4]) / 12
    )
    at_point = compile_form(w * dirac((0.75, 0.5))).element_matrix(corners)
    assert floats(at_point).ravel() == pytest.approx([0.25] * 4)
    with pytest.raises(FormError, match="not convex"):
        compile_form(w * dx).element_matrix([(0, 0), (2, 0), (0.2, 0.2), (0, 2)])


def test_a_parabolic_edge_adds_two_thirds_of_its_box():
    area = compile_form(1 * dx(domain=UnitDiskMesh(1, degree=2)))
    nodes = [*UNIT, (0.5, -0.1), (0, 0.5), (0.5, 0.5)]
    assert float(area.element_matrix(nodes)[0]) == pytest.approx(1 / 2 + 0.1 * 2 / 3)


def test_two_cells_that_list_their_facet_in_opposite_orders():
    D = FunctionSpace(two_cells(2), "DG", 2)
    term, cells = (
        jump(TrialFunction(D)) * avg(TestFunction(D).dx(0)),
        [UNIT, [(0, 1), (1, 1), (1, 0)]],
    )
    s = SpatialCoordinate(D.mesh())[0]
    numbers = compile_form((sin(s) ** 2 + cos(s) ** 2) * term * dS).element_matrix(cells)
    assert floats(numbers) == pytest.approx(floats(compile_form(term * dS).element_matrix(cells)))


@pytest.mark.parametrize("w", [u, Function(V)])
def test_the_parts_of_a_damped_wave(w):
    compiled = compile_form(((2 * Dt(w, 2) + 3 * Dt(w) - 1) * v + dot(grad(w), grad(v))) * dx)
    assert compiled.mass.element_matrix(UNIT) == 2 * MASS
    assert compiled.damping.element_matrix(UNIT) == 3 * MASS
    assert compiled.stiffness.element_matrix(UNIT) == STIFFNESS
    assert compiled.load.element_matrix(UNIT) == sympy.ones(3, 1) / 6
    assert "mass: ∫ 2 u v dx" in str(compiled) and "load: ∫ 1 v dx" in str(compiled)
    assert "def form_stiffness_dx(" in compiled.source("textbook")
    with pytest.raises(FormError, match=r"\.mass or \.damping"):
        compiled.element_matrix(UNIT)


def test_a_nonlinear_form_has_tangents():
    w = Function(V)
    compiled = compile_form((Dt(w**2) + w * w) * v * dx)
    assert compiled.mass.element_matrix(UNIT, values={w: [3, 3, 3]}) == 6 * MASS
    assert compiled.load is compiled.damping is None
    stiffness = compiled.stiffness.element_matrix(UNIT, values={w: [3, 3, 3]})
    assert stiffness.subs(dict.fromkeys(sympy.symbols("w_t_:3"), 5)) == (2 * 5 + 6) * MASS


def test_symbols_keep_their_numbers_whatever_the_variables_are_called():
    kappa = Constant(1.0)
    matrix = compile_form(kappa * u * v * dx).element_matrix(UNIT)
    assert matrix == sympy.Symbol("c0") * MASS and "c0 for kappa" in str(matrix)


def test_a_cell_that_is_inverted_only_between_its_nodes_is_refused():
    line = UnitIntervalMesh(1).curved(3)
    s = line.coordinates.values.copy()
    line.coordinates.values += s**3
    length = compile_form(1 * dx(line))

    def nodes(slope):
        """Of the map whose derivative is 3 (s - 1/2)² + slope."""
        return ((s - 0.5) ** 3 + slope * s)[:, None]

    assert float(length.element_matrix(nodes(0.01))[0]) == pytest.approx(0.26)
    with pytest.raises(FormError, match="inverted"):
        length.element_matrix(nodes(-0.01))


def test_a_complex_matrix_says_that_it_is_not_exact():
    V = FunctionSpace(interval, "P", 1)
    (s,) = SpatialCoordinate(interval)
    form = (1 + 1j * exp(s)) * TrialFunction(V) * TestFunction(V) * dx(degree=12)
    matrix = compile_form(form).element_matrix([0, 1])
    assert complex(matrix[1, 1]) == pytest.approx(1 / 3 + 1j * (np.e - 2))
    assert not matrix.is_exact and "Not exact" in str(matrix)


def test_the_parts_of_a_complex_form_with_dt_are_complex():
    V = FunctionSpace(UnitIntervalMesh(1), "P", 1)
    psi, v = Function(V, dtype=complex), TestFunction(V)
    for u in psi, TrialFunction(V):
        compiled = compile_form((6j * Dt(u) * v - u.dx(0) * v.dx(0) - 2j * v) * dx)
        assert compiled.mass.element_matrix([0, 1]) == sympy.I * sympy.Matrix([[2, 1], [1, 2]])
        assert compiled.stiffness.element_matrix([0, 1]) == sympy.Matrix([[-1, 1], [1, -1]])
        assert list(compiled.load.element_matrix([0, 1])) == [sympy.I, sympy.I]
        assert "def form_mass_imag_dx" in compiled.source("textbook")
        assert "replace" not in str(compiled)
    for term in abs(psi) ** 2 * psi, conj(psi), psi**2, real(psi):
        compiled = compile_form((1j * Dt(psi) + term) * v * dx)
        assert compiled.mass.element_matrix([0, 1]).shape == (4, 4)
