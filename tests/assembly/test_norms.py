import math

import pytest

from formc import *

mesh = UnitSquareMesh(3, 3)
x, y = SpatialCoordinate(mesh)


@pytest.mark.parametrize("p", [1, 2.5, 4, 30])
def test_lebesgue_norms_of_a_product(p):
    assert norm(1e-20 * x * y, f"L{p}") == pytest.approx(1e-20 / (p + 1) ** (2 / p), 1e-5, 0)


def test_the_l1_norm_of_a_function_that_changes_sign_inside_cells():
    assert norm(x - 0.5, "L1") == pytest.approx(1 / 4, 1e-3)


def test_second_derivatives():
    assert norm(x**2 * y, "H20") ** 2 == pytest.approx(4 / 3 + 8 / 3)
    assert norm(x**2 * y, "H2") ** 2 == pytest.approx(1 / 15 + 4 / 9 + 1 / 5 + 4)


def test_the_maximum_lies_between_nodes():
    assert norm(as_vector([3, 4]) * sin(2.2 * x) * sin(1.9 * y), "Linf") == pytest.approx(5, 1e-9)
    (s,) = SpatialCoordinate(line := UnitIntervalMesh(1))
    cubic = interpolate(s**3 - s, FunctionSpace(line, "P", 3))
    assert norm(cubic, "max") == pytest.approx(2 / math.sqrt(27), 1e-10)
    assert errornorm(s**2, interpolate(s**2, FunctionSpace(line, "P", 1)), "Linf") == pytest.approx(
        0.25
    )


def test_a_jump_on_a_facet_is_no_error():
    step = conditional(x < 1 / 3, 1, 5)
    assert errornorm(step, interpolate(step, FunctionSpace(mesh, "DG", 0)), "Linf") == 0


@pytest.mark.parametrize("kind", ["L0.5", "Lp", "H3", 2])
def test_unknown_norms(kind):
    with pytest.raises(FormError, match="such as L1"):
        norm(x, kind)


def test_no_maximum_of_nan():
    with pytest.raises(FormError, match="NaN"):
        norm(sqrt(x - 0.5), "Linf")


def test_the_maximum_on_a_hybrid_mesh():
    points = [(0, 0), (1, 0), (1.1, 1), (0, 1), (2, 0.5)]
    s, t = SpatialCoordinate(Mesh(points, {quadrilateral: [[0, 1, 2, 3]], triangle: [[1, 4, 2]]}))
    for centre in (0.4, 1.4):
        assert norm(exp(-((s - centre) ** 2) - (t - 0.45) ** 2), "Linf") == pytest.approx(1, 1e-9)
