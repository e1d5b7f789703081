"""Norms of expressions and of errors."""

import re
from collections.abc import Callable
from functools import reduce
from math import ceil, inf, sqrt

from formc.assembly.assembler import assemble_tensor
from formc.assembly.evaluation import field_parts
from formc.assembly.maximum import maximum
from formc.assembly.presence import integral
from formc.elements.quadrature import MAX_QUADRATURE_DEGREE
from formc.errors import FormError
from formc.language.calculus import curl, div, grad
from formc.language.degree import degrees
from formc.language.estimates import sampled_degrees
from formc.language.expression import Expr, Operand, as_expr, inner
from formc.language.measures import dx
from formc.language.terminals import Constant, FieldExpr
from formc.mesh import Mesh

#: The derivatives whose squares each norm adds up. The empty one is the value.
_NORMS: dict[str, list[tuple[Callable[[Expr], Expr], ...]]] = {
    "L2": [()],
    "H1": [(), (grad,)],
    "H10": [(grad,)],
    "H2": [(), (grad,), (grad, grad)],
    "H20": [(grad, grad)],
    "Hdiv": [(), (div,)],
    "Hcurl": [(), (curl,)],
}


def norm(f: Operand, kind: str = "L2", *, degree: int | None = None) -> float:
    """A norm of an expression. Derivatives are taken cell by cell.

    kind: "L2", "H1", "H2", "Hdiv" or "Hcurl"; "H10" and "H20" for the highest derivatives alone;
        "L1", "L4" or any other "Lp" with a number p from 1 up; "Linf" or "max" for the maximum.
        The size of a vector or tensor at a point is its Euclidean length.
    degree: that of the quadrature, or of the lattice in each cell that the maximum is sought from.
    """
    expr, p = as_expr(f), _exponent(kind)
    if expr.arguments or expr.domain is None:
        raise FormError(f"norm needs a Function or an expression on a mesh, not {expr}.")
    if p != 2:
        return _lebesgue(expr, p, degree)
    chains = next((c for name, c in _NORMS.items() if name.lower() == kind.lower()), [()])
    parts = [reduce(lambda part, derivative: derivative(part), chain, expr) for chain in chains]
    return sqrt(
        max(assemble_tensor(integral(as_expr(sum(inner(p, p) for p in parts)), degree)), 0.0)
    )


def _exponent(kind: str) -> float:
    name = str(kind).lower()
    if name in map(str.lower, _NORMS):
        return 2
    if name in ("linf", "linfty", "l∞", "max"):
        return inf
    if re.fullmatch(r"l[1-9]\d*(\.\d+)?", name, re.ASCII):
        return float(name[1:])
    raise FormError(
        f"There is no norm {kind!r}; use one of {', '.join(_NORMS)} and Linf, or L with a number "
        "from 1 up, such as L1 or L4."
    )


def _lebesgue(expr: Expr, p: float, degree: int | None) -> float:
    if not isinstance(expr.domain, Mesh):
        raise FormError(f"norm needs an expression on a mesh, but {expr} is on a reference cell.")
    dx(degree=degree)  # refuses a degree that is none
    if p == inf:
        return maximum(expr, expr.domain, degree)
    # A high power of a small or large number would leave the range of floats.
    scale = (maximum(expr, expr.domain) or 1.0) if p > 8 else 1.0
    if degree is None and not sampled_degrees(expr.components.flat):
        own = max(degrees()(f).estimate for f in expr.components.flat)
        # Unless p is even, the integrand has a kink at each zero, which only many points resolve.
        degree = min(ceil(p * own) + (12 if p % 2 else 0), MAX_QUADRATURE_DEGREE)
    scaled = expr / Constant(scale)
    form = integral(inner(scaled, scaled) ** (p / 2), degree, "quadrature")
    return scale * assemble_tensor(form) ** (1 / p)


def errornorm(exact: Operand, uh: Operand, kind: str = "L2", *, degree: int | None = None) -> float:
    """`norm(exact - uh, kind)`, with a rule fine enough that its own error does not show.

    `exact` is a formc or SymPy expression, or a tuple of them for a mixed Function.
    """
    approximation = as_expr(uh)
    if isinstance(approximation, FieldExpr):
        parts = field_parts(exact, approximation.space.fields, "errornorm")
        flat = [f for part in parts for f in part.components.flat]
        exact = Expr(Expr(flat, "same").components.reshape(approximation.shape), "stack", parts)
    error = as_expr(exact) - approximation
    found = [degrees()(f) for f in error.components.flat]
    is_free = degree is None and not sampled_degrees(error.components.flat)
    if is_free and _exponent(kind) == 2 and not all(d.polynomial for d in found):
        own = max(degrees()(f).estimate for f in approximation.components.flat)
        degree = min(max(2 * own + 6, *(d.floor + 2 for d in found)), MAX_QUADRATURE_DEGREE)
    return norm(error, kind, degree=degree)
