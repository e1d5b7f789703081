"""The polynomial degree of a scalar on one cell, or an estimate where it has none.

On a box a degree counts along each axis. On a cell that is not affine, degrees are those that an
integrand would have if the Jacobian were constant, and `curved_degree` adds what that leaves out.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from formc.elements import Chart
from formc.language.dag import Fold
from formc.language.scalars import MEANS, Jet, Scalar, whole_exponent

MIN_ROOT_DEGREE = 8
"""The least degree for a measure with a square root: it gives that of a coarse arc to 8 digits."""


class Degree(NamedTuple):
    """`value` is the degree if `polynomial`. `floor` is the degree that must not be cut.

    On a box, a derivative lowers the degree along one axis only, so `value` does not fall.
    `lowered` is the degree as if it did. On a simplex the two are equal.

    `highest` is the greatest degree of a jet in it. `least` is twice that of a jet which weights
    something that is no polynomial, as the test function of a load does.
    """

    value: int
    polynomial: bool = True
    floor: int = 0
    lowered: int = 0
    highest: int = 0
    least: int = 0

    @property
    def estimate(self) -> int:
        """The degree of quadrature to use.

        Each function adds two to the degree of its operand and a quotient adds the degrees, as
        in UFL. Nested nonlinear terms would make that grow far past any gain in accuracy, so it
        stops at 10, or at what the elements and the polynomial parts need if that is more.
        Nor does it exceed `lowered` by more than 4, or a function of a Q1 gradient would take 216
        points where textbooks take 8.

        A load f v needs 2k for elements of degree k, however simple f looks. A lower rule does not
        see the part of f that the elements resolve, and they lose their order.
        """
        if self.polynomial:
            return self.value
        return max(min(self.value, self.ceiling, self.lowered + 4), self.least)

    @property
    def ceiling(self) -> int:
        return max(10, self.floor)


def jet_degree(jet: Jet) -> int:
    """The degree of a jet, negative if it vanishes."""
    return 0 if jet.at else jet.element.degree_of(len(jet.derivative))


def degrees(of_x: int = 1) -> Fold:
    """The memoised map from scalars to their `Degree`, given that of the coordinates.

    What is constant on an affine cell has degree 0.
    """
    return Fold(partial(_degree, of_x))


def _degree(of_x: int, f: Scalar, *operands: Degree) -> Degree:
    if f.op in MEANS or f.op in ("jet", "geometry") and f.data.at:
        return Degree(0)
    if f.op == "jet":
        degree = max(jet_degree(f.data), 0)
        lowered = max(f.data.element.polynomial_degree - len(f.data.derivative), 0)
        return Degree(degree, True, 2 * degree + 4, lowered, degree)
    if f.op == "geometry" and f.data.name == "x":
        return Degree(of_x, lowered=of_x)
    value, polynomial = _of_operation(f, [operand.value for operand in operands])
    if not value:
        return Degree(0)
    polynomial &= all(operand.polynomial for operand in operands)
    floor = max(value * polynomial, *(operand.floor for operand in operands))
    lowered, _ = _of_operation(f, [operand.lowered for operand in operands])
    highest = max(operand.highest for operand in operands)
    is_weighted = f.op in ("mul", "div") and not polynomial
    weights = [o.highest for o in operands if is_weighted and o.polynomial]
    least = max(2 * max(weights, default=0), *(operand.least for operand in operands))
    return Degree(value, polynomial, floor, lowered, highest, least)


def _of_operation(f: Scalar, values: Sequence[int]) -> tuple[int, bool]:
    """The degree of an operation on polynomials, and whether it gives a polynomial."""
    if not any(values):
        return 0, True
    if f.op in ("add", "complex", "variable", "dt"):
        return max(values), True
    if f.op in ("mul", "div", "chain"):
        return sum(values), f.op == "mul" or not values[f.op == "div"]
    if (exponent := whole_exponent(f)) is not None and exponent > 0:
        return exponent * values[0], True
    if f.op == "conditional":
        return max(*values[1:], 2 if values[0] else 0), not values[0]
    return max(values) + 2, False


def scale_degree(chart: Chart, on_facet: bool) -> tuple[int, bool]:
    """The degree of det J, or on a facet of n ds, and whether the measure is a polynomial too.

    Where it is not, it is the length of a vector of this degree.
    """
    entity, g = chart.cell.facet if on_facet else chart.cell, chart.degree
    degree = entity.dim * (g - 1) if entity.is_simplex else entity.dim * g - 1
    return degree, not degree or entity.dim == chart.geometric_dimension


def measure_degree(chart: Chart, on_facet: bool) -> int:
    """The degree of a rule for the measure of a cell or a facet."""
    degree, polynomial = scale_degree(chart, on_facet)
    return degree if polynomial else max(degree + 4, MIN_ROOT_DEGREE)


def curved_degree(integrand: Scalar, chart: Chart, on_facet: bool) -> int:
    """The degree of the default rule on cells that are not affine.

    It is exact for a polynomial times det J. That takes in one derivative or Piola map, since
    K det J is a polynomial of lower degree than det J. So the divergence theorem holds to rounding,
    and boxes pass the patch test, with the k + 1 points along each axis that textbooks give Qk.
    """
    found, (scale, polynomial) = degrees(chart.degree)(integrand), scale_degree(chart, on_facet)
    if not polynomial:
        return max(found.estimate + scale + 2, measure_degree(chart, on_facet))
    return max(found.estimate, min(found.estimate, found.lowered) + scale)
