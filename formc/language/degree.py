"""The polynomial degree of a scalar on one cell, or an estimate where it has none."""

from typing import NamedTuple

from formc.language.dag import Fold
from formc.language.scalars import Jet, Scalar, whole_exponent


class Degree(NamedTuple):
    """`value` is the degree if `polynomial`. `floor` is the degree that must not be cut."""

    value: int
    polynomial: bool = True
    floor: int = 0

    @property
    def estimate(self) -> int:
        """The degree of quadrature to use.

        Each function adds two to the degree of its operand and a quotient adds the degrees, as
        in UFL. Nested nonlinear terms would make that grow far past any gain in accuracy, so it
        stops at 10, or at what the elements and the polynomial parts need if that is more.
        """
        return self.value if self.polynomial else min(self.value, self.ceiling)

    @property
    def ceiling(self) -> int:
        return max(10, self.floor)


def jet_degree(jet: Jet) -> int:
    """The degree of a jet, negative if it vanishes."""
    return jet.element.degree_of(len(jet.derivative))


def degrees() -> Fold:
    """The memoised map from scalars to their `Degree`. Cellwise constants have degree 0."""
    return Fold(_degree)


def _degree(f: Scalar, *operands: Degree) -> Degree:
    if f.op == "jet":
        degree = max(jet_degree(f.data), 0)
        return Degree(degree, True, 2 * degree + 4)
    if f.op == "geometry" and f.data.name == "x":
        return Degree(1)
    values = [operand.value for operand in operands]
    if not any(values):
        return Degree(0)
    polynomial = all(operand.polynomial for operand in operands)
    exponent = whole_exponent(f)
    if f.op in ("add", "variable", "dt"):
        value = max(values)
    elif f.op in ("mul", "div", "chain"):
        value = sum(values)
        polynomial &= f.op == "mul" or not values[1] or f.op == "chain" and not values[0]
    elif exponent is not None and exponent > 0:
        value = exponent * values[0]
    elif f.op == "conditional":
        value = max(values[1:]) if not values[0] else max(*values[1:], 2)
        polynomial &= not values[0]
    else:
        value, polynomial = max(values) + 2, False
    floor = max(value * polynomial, *(operand.floor for operand in operands))
    return Degree(value, polynomial, floor)
