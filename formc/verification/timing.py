"""Find the time in an exact solution, and the span over which to verify."""

import math
from functools import reduce
from numbers import Real

import sympy

from formc.assembly.evaluation import field_parts
from formc.errors import FormError
from formc.language.dag import postorder
from formc.language.expression import Expr, Operand, as_expr
from formc.language.forms import Form
from formc.language.scalars import ZERO, Scalar, apply
from formc.language.symbolic import SYMPY
from formc.language.terminals import Constant
from formc.solvers.time.schemes import SchemeLike, as_scheme
from formc.verification.points import Times
from formc.verification.residual import check_time, integrands
from formc.verification.statement import Statement


def with_time(form: Form, exact: Operand, t: Constant | None) -> tuple[Operand, Constant | None]:
    """The exact solution with a Constant for SymPy's symbol t, and the Constant that is the time.

    Unless it is given, that is the only one in the exact solution, or the one named t.
    """
    if not any(f.op == "dt" for f in postorder(integrands(form.integrals))):
        return exact, None
    if t is not None:
        check_time(t)
        return _timed(exact, t), t
    named = [c for c in _constants([i.integrand for i in form.integrals]) if c.name == "t"]
    exact = _timed(exact, named[0] if named else Constant(0.0, "t"))
    found = _constants(field_parts(exact, form.arguments[0].fields, "verify's exact solution"))
    found = [constant for constant in found if constant.name == "t"] or found
    if len(found) != 1:
        raise FormError(
            "The form has Dt, so the exact solution must depend on the time. Write it with a "
            "Constant t, and pass that as t=t."
        )
    return exact, found[0]


def time_span(statement: Statement, t_end: float | None, scheme: SchemeLike) -> tuple[float, float]:
    """The first and the last time, which are the same for a steady form."""
    start, order = float(statement.residual.t), statement.residual.order
    if not order:
        if t_end is not None or scheme is not None:
            raise FormError("t_end= and scheme= are for a form with Dt; leave them out.")
        return start, start
    as_scheme(scheme, order)
    if all(rate is ZERO for rate in statement.exact_rates[1]):
        raise FormError("The form has Dt, so the exact solution must depend on the Constant t.")
    if not (t_end is None or isinstance(t_end, Real) and start < float(t_end) < math.inf):
        raise FormError(f"t_end= takes a time after t = {start:g}, not {t_end!r}.")
    return start, start + 1 if t_end is None else float(t_end)


def times_compared(span: tuple[float, float], t_end: float | None) -> Times:
    """With no end given, the form may be meant for far longer than it is run here."""
    start, end = span
    return Times(start, end, end if t_end is not None else start + 100 * (end - start))


def _constants(parts: list[Expr]) -> list[Constant]:
    return [e for e in postorder(parts) if isinstance(e, Constant) and not e.shape]


def _timed(value: Operand, t: Constant) -> Operand:
    if isinstance(value, sympy.MatrixBase):
        return _timed(list(value) if value.cols == 1 else value.tolist(), t)
    if isinstance(value, tuple | list):
        return [_timed(item, t) for item in value]
    return Expr(_scalar(value, t), "exact", [t]) if _has_time(value) else value


def _has_time(value: Operand) -> bool:
    return isinstance(value, sympy.Basic) and any(s.name == "t" for s in value.free_symbols)


def _scalar(expr: sympy.Expr, t: Constant) -> Scalar:
    op = next((op for op, function in SYMPY.items() if expr.func is function), None)
    if not _has_time(expr) or not (op or expr.is_Symbol):
        return as_expr(expr).scalar
    if op is None:
        return t.scalar
    first, *rest = (_scalar(arg, t) for arg in expr.args)
    return reduce(lambda a, b: apply(op, a, b), rest, first) if rest else apply(op, first)
