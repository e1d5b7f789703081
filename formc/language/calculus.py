"""Differential operators, and jumps and averages across facets."""

from numbers import Integral

import numpy as np

from formc.errors import FormError
from formc.language.algebra import axial
from formc.language.differentiate import partial
from formc.language.expression import Expr, Operand, as_expr, describe, dot, each
from formc.language.indices import Index, Indexed, over_indices
from formc.language.scalars import apply


@over_indices
def grad(f: Operand) -> Expr:
    """The gradient. Its last axis is the derivative: `grad(u)[i, j]` is ∂u_i/∂x_j."""
    a = as_expr(f)
    partials = [each(partial(axis, a.domain), a) for axis in range(a.geometric_dimension())]
    return Expr(np.stack(partials, -1), "grad", [a])


@over_indices
def nabla_grad(f: Operand) -> Expr:
    """The gradient with the derivative first: `nabla_grad(u)[i, j]` is ∂u_j/∂x_i."""
    a = as_expr(f)
    return Expr(np.moveaxis(grad(a).components, -1, 0), "nabla_grad", [a])


@over_indices
def div(f: Operand) -> Expr:
    """The divergence, on the last axis: `div(A)[i]` is Σ_j ∂A_ij/∂x_j."""
    return _divergence(as_expr(f), -1, "div")


@over_indices
def nabla_div(f: Operand) -> Expr:
    """The divergence on the first axis: `nabla_div(A)[j]` is Σ_i ∂A_ij/∂x_i."""
    return _divergence(as_expr(f), 0, "nabla_div")


@over_indices
def curl(f: Operand) -> Expr:
    """The curl. In 2D a vector gives ∂v_y/∂x - ∂v_x/∂y, and a scalar gives (∂f/∂y, -∂f/∂x)."""
    a = as_expr(f)
    G = grad(a).components
    if G.shape == (3, 3):
        return Expr(axial(G.T), "curl", [a])
    if G.shape == (2, 2):
        return Expr(G[1, 0] - G[0, 1], "curl", [a])
    if G.shape == (2,):
        return Expr([G[1], -G[0]], "curl", [a])
    raise FormError(
        f"curl needs a vector in 3D, or a vector or scalar in 2D, not {describe(a)} in "
        f"{G.shape[-1]}D."
    )


def Dx(f: Operand, *axes: int | Index) -> Expr:
    """The partial derivative `f.dx(*axes)`."""
    return (f if isinstance(f, Indexed) else as_expr(f)).dx(*axes)


@over_indices
def Dt(f: Operand, order: int = 1) -> Expr:
    """The time derivative, in the form given to a `TimeStepper`. `Dt(u, 2)` is `Dt(Dt(u))`."""
    if not isinstance(order, Integral) or isinstance(order, bool) or order < 0:
        raise FormError(
            f"The second argument of Dt is its order, a whole number as in Dt(u, 2), not {order!r}."
        )
    a = as_expr(f)
    for _ in range(order):
        a = Expr(each(lambda component: apply("dt", component), a), "Dt", [a])
    return a


def variable(f: Operand) -> Expr:
    """Mark an expression so that `diff` can differentiate by it: `F = variable(I + grad(u))`."""
    a = as_expr(f)
    return Expr(
        each(lambda component: apply("variable", component, data=object()), a), "variable", [a]
    )


@over_indices
def jump(f: Operand, normal: Operand | None = None) -> Expr:
    """f("+") - f("-"). With a normal n, the sum over both sides of f n, or of dot(f, n)."""
    a = as_expr(f)
    if normal is None:
        return Expr((a("+") - a("-")).components, "jump", [a])
    n = as_expr(normal)
    flux = dot(a, n) if a.shape else a * n
    return Expr((flux("+") + flux("-")).components, "jump", [flux])


@over_indices
def avg(f: Operand) -> Expr:
    """The mean of the values on the two sides of an interior facet."""
    a = as_expr(f)
    return Expr((a("+") + a("-")).components / 2, "avg", [a])


def _divergence(a: Expr, axis: int, name: str) -> Expr:
    if not a.shape or a.shape[axis] != (
        a.domain.geometric_dimension if a.domain else min(a.shape[axis], 3)
    ):
        raise FormError(
            f"{name} needs a vector or tensor with one entry for each coordinate, not "
            f"{describe(a)}. For one partial derivative use f.dx(i)."
        )
    parts = np.moveaxis(a.components, axis, 0)
    terms = [each(partial(i, a.domain), Expr(part, "same")) for i, part in enumerate(parts)]
    return Expr(sum(terms[1:], terms[0]), name, [a])
