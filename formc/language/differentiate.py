"""The chain rule on scalars. Each kind of derivative only says what happens at the terminals."""

import math
from collections.abc import Callable

from formc.language.dag import Fold
from formc.language.scalars import (
    ONE,
    ZERO,
    Scalar,
    apply,
    chain,
    conditional,
    node,
    whole_exponent,
)

# The derivative of f = function(a), from a and f.
_SMOOTH: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "exp": lambda a, f: f,
    "ln": lambda a, f: 1 / a,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f**2,
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: 1 - f**2,
    "atan": lambda a, f: 1 / (1 + a**2),
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * apply("exp", -(a**2)),
    "abs": lambda a, f: apply("sign", a),
}
# These have an infinite derivative at a point where they are finite themselves.
_SINGULAR: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "sqrt": lambda a, f: 0.5 / f,
    "asin": lambda a, f: 1 / apply("sqrt", 1 - a**2),
    "acos": lambda a, f: -1 / apply("sqrt", 1 - a**2),
}


def derivation(seed: Callable[[Scalar], Scalar | None]) -> Fold:
    """The derivative that is `seed(node)` where that is not None, and zero at other terminals."""

    def rule(f: Scalar, *derivatives: Scalar) -> Scalar:
        seeded = seed(f) if not f.operands or f.op == "variable" else None
        if seeded is not None:
            return seeded
        if all(d is ZERO for d in derivatives):
            return ZERO
        return _chain_rule(f, derivatives)

    return Fold(rule)


def partial(axis: int) -> Fold:
    """The derivative along a physical coordinate axis."""

    def seed(f: Scalar) -> Scalar | None:
        if f.op == "jet":
            axes = tuple(sorted((*f.data.derivative, axis)))
            return node("jet", data=f.data._replace(derivative=axes))
        if f.op == "geometry" and f.data[:2] == ("x", axis):
            return ONE
        return None

    return derivation(seed)


def _chain_rule(f: Scalar, derivatives: tuple[Scalar, ...]) -> Scalar:
    a, b, da, db = f.operands[0], f.operands[-1], derivatives[0], derivatives[-1]
    match f.op:
        case "add":
            return da + db
        case "mul":
            return da * b + a * db
        case "chain":
            return chain(da, b) + chain(a, db)
        case "div":
            return (da - f * db) / b
        case "pow" if whole_exponent(f) is not None:
            return b * a ** (b - 1) * da
        case "pow":
            by_base = ZERO if da is ZERO else chain(b * a ** (b - 1), da)
            return by_base if db is ZERO else by_base + chain(chain(apply("ln", a), f), db)
        case "atan2":
            return chain(1 / (a**2 + b**2), b * da - a * db)
        case "min" | "max":
            return conditional(node("lt" if f.op == "min" else "gt", a, b), da, db)
        case "conditional":
            return conditional(a, derivatives[1], db)
        case "variable":
            return da
        case "dt":
            return apply("dt", da)
        case op if op in _SMOOTH:
            return _SMOOTH[op](a, f) * da
        case op if op in _SINGULAR:
            return chain(_SINGULAR[op](a, f), da)
    return ZERO  # sign and the conditions are piecewise constant
