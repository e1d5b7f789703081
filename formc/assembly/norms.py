"""Norms of expressions and of errors."""

from math import sqrt
from typing import Any

from formc.assembly.assembler import assemble_tensor
from formc.assembly.evaluation import field_parts
from formc.elements.quadrature import MAX_QUADRATURE_DEGREE
from formc.errors import FormError
from formc.language.calculus import curl, div, grad
from formc.language.degree import degrees
from formc.language.expression import Expr, as_expr, inner
from formc.language.measures import dx
from formc.language.terminals import FieldExpr

# kind: whether the value counts, and which derivative does
_NORMS = {
    "L2": (True, None),
    "H1": (True, grad),
    "H10": (False, grad),
    "Hdiv": (True, div),
    "Hcurl": (True, curl),
}


def norm(f: Any, kind: str = "L2", *, degree: int | None = None) -> float:
    """The "L2", "H1", "H10" (gradient only), "Hdiv" or "Hcurl" norm of an expression.

    Derivatives are taken cell by cell. `degree` sets the degree of the quadrature.
    """
    expr = as_expr(f)
    kinds = {name.lower(): parts for name, parts in _NORMS.items()}
    if str(kind).lower() not in kinds:
        raise FormError(f"There is no norm {kind!r}; use one of {', '.join(_NORMS)}.")
    if expr.arguments or expr.domain is None:
        raise FormError(f"norm needs a Function or an expression on a mesh, not {expr}.")
    with_value, derivative = kinds[kind.lower()]
    parts = [expr] * with_value + ([derivative(expr)] if derivative else [])
    return sqrt(max(assemble_tensor(dx(degree=degree).of(sum(inner(p, p) for p in parts))), 0.0))


def errornorm(exact: Any, uh: Any, kind: str = "L2", *, degree: int | None = None) -> float:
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
    if degree is None and not all(d.polynomial for d in found):
        own = max(degrees()(f).estimate for f in approximation.components.flat)
        degree = min(max(2 * own + 6, *(d.floor + 2 for d in found)), MAX_QUADRATURE_DEGREE)
    return norm(error, kind, degree=degree)
