"""Means over a cell or a facet, inside an integrand.

The language treats them as linear operators that give a constant. The compiler writes each out as a
quadrature sum of its operand, with the terminals held `at` the points of the rule.
"""

from collections.abc import Iterable

from formc.errors import FormError
from formc.language.dag import postorder
from formc.language.expression import Expr, Operand, as_expr, each
from formc.language.indices import over_indices
from formc.language.scalars import MEANS, Scalar, apply


@over_indices
def cell_avg(f: Operand) -> Expr:
    """The mean over each cell. It may hold a test or trial function, as in `cell_avg(div(u))`."""
    a = as_expr(f)
    return Expr(each(lambda component: apply("cell_avg", component), a), "cell_avg", [a])


@over_indices
def facet_avg(f: Operand) -> Expr:
    """The mean over each facet, in `ds` and `dS`."""
    a = as_expr(f)
    return Expr(each(lambda component: apply("facet_avg", component), a), "facet_avg", [a])


def refuse_means(roots: Iterable[Scalar], user: str) -> None:
    for f in postorder(roots):
        if f.op in MEANS:
            raise FormError(
                f"{f.op} is not a value at a point, so it cannot go to {user}. Give the mean a "
                'field of its own, in "DG" or "DGT" of degree 0.'
            )
