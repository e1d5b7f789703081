"""Write the mean over a cell or a facet as a quadrature sum."""

from formc.elements import Chart
from formc.elements.quadrature import MAX_QUADRATURE_DEGREE, cell_rule
from formc.language.degree import curved_degree, degrees
from formc.language.scalars import ONE, ZERO, Geometric, Scalar, node, number
from formc.language.substitute import substitution


def mean(f: Scalar, charts: tuple[Chart, ...], side: int, on_facet: bool) -> Scalar:
    """Σ w f / Σ w over the points of the rule that an integral of f would take.

    The weights w include the Jacobian where that varies.
    """
    chart = charts[side]
    if on_facet and chart.cell.dim == 1:
        return f
    curved = [curved_degree(f, own, on_facet) for own in charts if not own.is_affine]
    degree = min(max([degrees()(f).estimate, *curved]), MAX_QUADRATURE_DEGREE)
    points, weights = cell_rule(chart.cell.facet if on_facet else chart.cell, degree)
    scale = Geometric("facet_scale" if on_facet else "cell_scale", side=side)
    total = measure = ZERO
    for point, weight in zip(map(tuple, points.tolist()), (weights / weights.sum()).tolist()):
        jacobian = ONE if chart.is_affine else node("geometry", data=scale._replace(at=point))
        total += number(weight) * jacobian * _held(f, point)
        measure += number(weight) * jacobian
    return total if chart.is_affine else total / measure


def _held(f: Scalar, point: tuple[float, ...]) -> Scalar:
    """f at a point. What is held already, by a mean within f, stays where it is."""

    def image(g: Scalar) -> Scalar | None:
        varies = g.op == "jet" or g.op == "geometry" and g.data.name in _VARYING
        return node(g.op, data=g.data._replace(at=point)) if varies and not g.data.at else None

    return substitution(image)(f)


_VARYING = ("x", "normal", "cell_normal", "projection")
