"""Integration by parts on terms as they were written, for printing: -div(k ∇u), not its expansion.

`by_parts` has the meaning. This only finds a short way to write it.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from formc.errors import FormError
from formc.language.algebra import dev, outer, skew, sym, transpose
from formc.language.calculus import div, grad
from formc.language.dag import postorder
from formc.language.expression import Expr, as_expr, dot
from formc.language.forms import Integral
from formc.language.records import shown
from formc.language.scalars import ZERO, Jet
from formc.language.terminals import FacetNormal, FieldExpr, Identity

_SELF_ADJOINT = {"sym": sym, "skew": skew, "dev": dev, "transpose": transpose}


class Share(NamedTuple):
    """What multiplies one field of the test function in the cells, and on their boundaries."""

    field: int
    inside: Expr
    boundary: Expr = as_expr(0)


class _Unwritable(Exception):
    pass


def written_by_parts(integrals: Iterable[Integral], test: FieldExpr) -> list[Share] | None:
    """For each field, the sum of some integrals' shares. None if they have second derivatives."""
    if any(field.symmetric for field in test.space.fields):  # It would not show the symmetric part.
        return None
    count = len(test.space.fields)
    inside, boundary = [as_expr(0)] * count, [as_expr(0)] * count
    for term in (s.integrand for integral in integrals for s in integral.summands()):
        if any(len(jet.derivative) > 1 for jet in _tests(term)):
            return None
        try:
            shares = list(_adjoint(term, None))
        except (_Unwritable, FormError):
            shares = list(_by_derivatives(term, test))
        for share in shares:
            inside[share.field] += share.inside
            boundary[share.field] += share.boundary
    return [Share(k, *pair) for k, pair in enumerate(zip(inside, boundary))]


def _tests(expr: Expr) -> list[Jet]:
    jets = (f.data for f in postorder(expr.components.flat) if f.op == "jet")
    return [jet for jet in jets if jet.source.is_argument and jet.source.number == 0]


def _adjoint(expr: Expr, weight: Expr | None, flux: Expr | None = None) -> Iterator[Share]:
    """The shares of the inner product of `weight`, by default 1, and what is linear in v."""
    op, operands = expr.op, expr.operands
    w = as_expr(1) if weight is None else weight
    if op == "field" and len(expr.data[1]) == (len(expr.data[0].fields) > 1):
        yield Share(expr.data[1][0] if expr.data[1] else 0, w, as_expr(0) if flux is None else flux)
    elif flux is not None or not operands:
        raise _Unwritable
    elif op in ("add", "sub", "neg", "same"):
        signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,), "same": (1,)}[op]
        for sign, operand in zip(signs, operands):
            for share in _adjoint(operand, weight):
                yield share if sign > 0 else _negated(share)
    elif op in ("mul", "dot", "inner"):
        other, tested = operands if _tests(operands[1]) else operands[::-1]
        if not other.shape or not expr.shape:
            yield from _adjoint(tested, other if weight is None else w * other)
        elif tested is operands[0] and len(other.shape) == 1:
            yield from _adjoint(tested, outer(w, other))
        else:
            raise _Unwritable
    elif op == "index" and len(operands[0].shape) == 1 and not expr.shape:
        unit = [w if k == expr.data[0] % len(operands[0]) else 0 for k in range(len(operands[0]))]
        yield from _adjoint(operands[0], as_expr(unit))
    elif op == "divide":
        yield from _adjoint(operands[0], w / operands[1])
    elif op in _SELF_ADJOINT:
        yield from _adjoint(operands[0], w if w.op == op != "transpose" else _SELF_ADJOINT[op](w))
    elif op == "tr":
        yield from _adjoint(operands[0], w * Identity(len(operands[0])))
    elif op in ("grad", "div", "partial") and expr.domain is not None:
        n, w = FacetNormal(expr.domain), Expr(w.components, "same", [w])
        w.domain = expr.domain
        if op == "partial":
            yield from _adjoint(operands[0], -w.dx(expr.data), w * n[expr.data])
        elif op == "grad":
            yield from _adjoint(operands[0], -div(w), dot(w, n))
        else:
            yield from _adjoint(operands[0], -grad(w), outer(w, n) if w.shape else w * n)
    else:
        raise _Unwritable


def _negated(share: Share) -> Share:
    def minus(a: Expr) -> Expr:
        return (
            a.operands[0]
            if a.op == "neg"
            else a
            if a.components.tolist() is ZERO and a.op == "number"
            else -a
        )

    return Share(share.field, minus(share.inside), minus(share.boundary))


def _by_derivatives(term: Expr, test: FieldExpr) -> Iterator[Share]:
    """-div(∂ψ/∂∇u) + ∂ψ/∂u for the variation of an energy ψ, and the like in v for any term."""
    jets, by, inner = _tests(term), test, term
    while inner.op == "same" and inner.operands:
        inner = inner.operands[0]
    if inner.op == "derivative" and len(inner.operands) == 3:
        energy, u, direction = inner.operands
        if isinstance(u, FieldExpr) and u.space == test.space and direction == test:
            term, by = energy, u
    term = shown("named", [term], (), "ψ")
    for k in sorted({jet.field for jet in jets}):
        part = by.sub(k) if len(test.space.fields) > 1 else by
        orders = {len(jet.derivative) for jet in jets if jet.field == k}
        if 1 in orders:
            slope = grad(part)
            P = shown("named", [shown("diff", [term, slope], slope.shape)], slope.shape, "P")
            yield Share(k, -div(P), dot(P, FacetNormal(test.space.domain)))
        if 0 in orders:
            yield Share(k, shown("diff", [term, part], part.shape))
