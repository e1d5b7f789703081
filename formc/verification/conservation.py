"""The flux that a stated PDE conserves across an interface, read from how it is written.

Inside each material, -div(k ∇u) = f and -Δu = f / k are the same equation. Only the first says that
k ∂n u is continuous. So the flux is what stands inside the outermost derivatives.
"""

from collections.abc import Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from formc.language.algebra import axial
from formc.language.dag import postorder
from formc.language.expression import Expr
from formc.language.scalars import ONE, ZERO, Scalar, apply, conditional
from formc.language.terminals import FacetNormal
from formc.verification.residual import Residual

_DERIVATIVES = ("div", "nabla_div", "grad", "nabla_grad", "curl", "partial")
_PRODUCTS = ("mul", "divide", "dot", "inner", "outer", "conditional")


class Conserved(NamedTuple):
    """One row's normal `flux`. The row was multiplied by `scale` outside its derivatives.

    It `is_explicit` if its leading terms have their coefficients inside the derivative, which
    leaves no doubt about the flux, unlike -μ Δu. So is a row of first order.
    """

    flux: Scalar
    scale: Scalar
    is_explicit: bool


class _Term(NamedTuple):
    """A factor times the derivative of something whose normal part is `flux`."""

    factor: Scalar
    flux: np.ndarray
    order: int
    has_coefficient: bool


class _NotInDivergenceForm(Exception):
    pass


def conserved(residual: Residual, written: list[Expr]) -> list[Conserved | None]:
    """For each row of a PDE its flux, or None if it is not written as a sum of derivatives."""
    rows: list[Conserved | None] = []
    for expr in written:
        try:
            terms = list(_terms(residual, expr, ONE))
        except _NotInDivergenceForm:
            rows += [None] * expr.components.size
        else:
            rows += [_row(residual, terms, i) for i in range(expr.components.size)]
    return rows


def _row(residual: Residual, terms: list[_Term], i: int) -> Conserved:
    # A bare first derivative, as in b ∂x u or k ∇p, transports but conserves nothing.
    own = [t for t in terms if t.flux[i] is not ZERO and (t.order > 1 or t.has_coefficient)]
    order = max((t.order for t in own), default=0)
    sizes = [apply("abs", t.factor) for t in own if t.order == order and t.has_coefficient]
    scale = reduce(partial(apply, "max"), sizes) if sizes else ONE
    flux = sum((t.factor * t.flux[i] for t in own), ZERO)
    return Conserved(residual.own(flux), residual.own(scale), bool(sizes) or order < 2)


def _terms(residual: Residual, expr: Expr, factor: Scalar) -> Iterator[_Term]:
    order, operands = _order(residual, expr), expr.operands
    size = expr.components.size
    if not order:
        return
    if expr.op in _DERIVATIVES:
        has_coefficient = any(e.op in _PRODUCTS for e in postorder(operands))
        yield _Term(factor, np.ravel(_normal_part(expr, residual)), order, has_coefficient)
    elif expr.op in ("add", "sub", "neg", "same") and operands[0].components.size == size:
        signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,), "same": (1,)}[expr.op]
        for sign, operand in zip(signs, operands):
            yield from _terms(residual, operand, sign * factor)
    elif expr.op == "conditional":
        for branch, values in zip(operands[1:], [(ONE, ZERO), (ZERO, ONE)]):
            yield from _terms(residual, branch, factor * conditional(operands[0].scalar, *values))
    elif expr.op == "stack":
        for k, operand in enumerate(operands):
            for term in _terms(residual, operand, factor):
                flux = np.full((len(operands), len(term.flux)), ZERO)
                flux[k] = term.flux
                yield term._replace(flux=flux.ravel())
    elif expr.op == "index":
        for term in _terms(residual, operands[0], factor):
            yield term._replace(flux=np.ravel(term.flux.reshape(operands[0].shape)[expr.data]))
    elif (scaled := _scaled(residual, expr, order)) is not None:
        yield from _terms(residual, scaled[0], factor * scaled[1])
    elif order > 1:
        raise _NotInDivergenceForm


def _scaled(residual: Residual, expr: Expr, order: int) -> tuple[Expr, Scalar] | None:
    """A product or quotient as its part with the highest derivatives, and a scalar factor."""
    if expr.op not in ("mul", "divide"):
        return None
    for main, other in [expr.operands, expr.operands[::-1]][: 1 + (expr.op == "mul")]:
        if not other.shape and _order(residual, other) < order:
            return main, other.scalar if expr.op == "mul" else 1 / other.scalar
    return None


def _order(residual: Residual, expr: Expr) -> int:
    jets = residual.unknowns(map(residual.own, expr.components.flat))
    return max((len(f.data.derivative) for f in jets), default=0)


def _normal_part(derivative: Expr, residual: Residual) -> np.ndarray:
    """The components of a derivative of something, with the normal in the place of ∇."""
    n = FacetNormal(residual.mesh).components
    G = np.multiply.outer(derivative.operands[0].components, n)
    match derivative.op:
        case "partial":
            return G[..., derivative.data]
        case "div" | "nabla_div":
            return np.trace(G, axis1=-2 if derivative.op == "div" else 0, axis2=-1)
        case "curl" if G.shape == (3, 3):
            return np.array(axial(G.T))
        case "curl":
            return G[1, 0] - G[0, 1] if G.ndim == 2 else np.array([G[1], -G[0]])
    return G if derivative.op == "grad" else np.moveaxis(G, -1, 0)
