"""Work on the record of how an expression was written, where a reader is to see the result."""

import operator
from collections.abc import Callable, Sequence

import numpy as np

from formc.errors import FormError
from formc.language import algebra, calculus, functions
from formc.language.expression import Expr, as_expr, dot, inner
from formc.language.scalars import COMPARISONS, FUNCTIONS, ZERO

_OPERATORS: dict[str, Callable[..., Expr]] = {
    **{op: getattr(operator, op) for op in ("add", "sub", "neg", "mul", "pow", "abs")},
    **{op: getattr(functions, op) for op in {*FUNCTIONS, *COMPARISONS} & set(vars(functions))},
    **{op: getattr(algebra, op) for op in ("outer", "cross", "perp", "transpose", "sym", "skew")},
    **{op: getattr(algebra, op) for op in ("tr", "dev", "det", "cofac", "inv")},
    **{op: getattr(calculus, op) for op in ("grad", "nabla_grad", "div", "nabla_div", "curl")},
    **{op: getattr(functions, op.title()) for op in ("and", "or", "not")},
    "divide": operator.truediv,
    "dot": dot,
    "inner": inner,
    "min": functions.min_value,
    "max": functions.max_value,
    "conditional": functions.conditional,
    "avg": calculus.avg,
    "Dt": calculus.Dt,
    "stack": lambda *entries: as_expr(list(entries)),
    "same": lambda a, *_: a,
}


def rebuilt(expr: Expr, operands: Sequence[Expr]) -> Expr | None:
    """What the operator of an expression makes of other operands, or None if it cannot be redone.

    A transformation may keep a record and change the meaning. So the operator must first give the
    expression itself from its own operands.
    """
    if any(operand.is_complex for operand in expr.operands):
        return None
    a = expr.operands[0] if expr.operands else expr
    candidates: list[Callable[..., Expr]] = {
        "index": [lambda a: a[expr.data]],
        "partial": [lambda a: a.dx(expr.data)],
        "restrict": [lambda a: a(expr.data)],
        "jump": [calculus.jump, lambda a: Expr((a("+") + a("-")).components, "jump", [a])],
    }.get(expr.op) or [_OPERATORS.get(expr.op, lambda *_: a)]
    for operation in candidates if expr.operands else []:
        try:
            if is_same(operation(*expr.operands), expr):
                return operation(*operands)
        except FormError:
            pass
    return None


def is_same(a: Expr, b: Expr) -> bool:
    return a.components.tolist() == b.components.tolist()


def shown(op: str, operands: Sequence[Expr], shape: tuple[int, ...], data: object = None) -> Expr:
    """An expression that is only for printing. Its components mean nothing."""
    expr = Expr(np.full(shape, ZERO), op, data=data)
    expr.operands = tuple(operands)
    expr.domain = next((a.domain for a in operands if a.domain is not None), None)
    return expr
