from itertools import permutations
from math import factorial, prod

import numpy as np
import pytest

from formc.elements.quadrature import MAX_QUADRATURE_DEGREE, quadrature_rule
from formc.errors import FormError

DEGREES = range(MAX_QUADRATURE_DEGREE + 1)

# By degree, from the file names of the Witherden-Vincent and Witherden tables in PyFR 3.1.
# In 3D, degree 14 takes the rule of degree 15.
POINT_COUNTS = {
    2: [1, 1, 3, 6, 6, 7, 12, 15, 16, 19, 25, 28, 33, 37, 42, 49, 55, 60, 67, 73, 79],
    3: [1, 1, 4, 8, 14, 14, 24, 35, 46, 59, 79, 96, 123, 145, 213, 213, 251, 290, 352, 411, 474],
}


def moments(points, weights, degree):
    """Yield the exponents and the computed integral of every monomial up to `degree`."""
    powers = [np.vander(x, degree + 1, increasing=True).T.copy() for x in points.T[1:]]
    x, y, z = powers + [np.ones((1, len(weights)))] * (3 - len(powers))
    for i in range(degree + 1):
        rest = degree + 1 - i
        for (j, k), integral in np.ndenumerate(weights * x[i] * y[:rest] @ z[:rest].T):
            if j + k < rest:
                yield (i, j, k), integral


@pytest.mark.parametrize(
    ("dim", "degrees"), [(1, DEGREES), (2, DEGREES), (3, [*range(24), MAX_QUADRATURE_DEGREE])]
)
def test_every_monomial_is_integrated_exactly(dim, degrees):
    for degree in degrees:
        # A relative rounding error in a point comes back once for each power.
        tolerance = 4 * (degree + 1) * np.finfo(float).eps
        for exponents, integral in moments(*quadrature_rule(dim, degree), degree):
            exact = prod(map(factorial, exponents)) / factorial(sum(exponents) + dim)
            assert abs(integral / exact - 1) < tolerance, (degree, exponents)


@pytest.mark.parametrize("dim", range(4))
def test_points_are_interior_and_weights_positive(dim):
    for degree in DEGREES:
        points, weights = quadrature_rule(dim, degree)
        assert points.shape == (len(weights), dim + 1)
        # A point that is interior only by rounding would spoil integrands such as 1/r.
        assert points.min() > (4e-4 if degree <= 20 else 1e-9)
        assert weights.min() > 0
        assert abs(points.sum(axis=1) - 1).max() < 1e-15
        assert abs(weights.sum() * factorial(dim) - 1) < 4e-15


def test_point_counts():
    for degree in DEGREES:
        assert len(quadrature_rule(0, degree)[1]) == 1
        assert len(quadrature_rule(1, degree)[1]) == degree // 2 + 1
    for dim, counts in POINT_COUNTS.items():
        assert [len(quadrature_rule(dim, degree)[1]) for degree in range(21)] == counts


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_rules_to_degree_20_ignore_the_order_of_the_vertices(dim):
    exponent = np.array([30.0, -20.0, 7.0, 0.0])[: dim + 1]
    for degree in range(21):
        points, weights = quadrature_rule(dim, degree)
        integrals = [weights @ np.exp(points @ order) for order in permutations(exponent)]
        np.testing.assert_allclose(integrals, integrals[0], rtol=1e-13)


@pytest.mark.parametrize(("dim", "degree"), [(0, 1), (1, 3), (2, 4), (3, 25)])
def test_cached_arrays_cannot_be_changed(dim, degree):
    assert quadrature_rule(dim, degree) is quadrature_rule(dim, degree)
    for array in quadrature_rule(dim, degree):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize("degree", [-1, MAX_QUADRATURE_DEGREE + 1, 2.5, "2", None])
def test_bad_degree(degree):
    with pytest.raises(FormError, match="from 0 to 60"):
        quadrature_rule(2, degree)


@pytest.mark.parametrize("dim", [-1, 4])
def test_bad_dimension(dim):
    with pytest.raises(FormError, match="dimensions 0 to 3"):
        quadrature_rule(dim, 2)
