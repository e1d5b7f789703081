"""The chain rule on scalars. Each kind of derivative only says what happens at the terminals."""

import math
from collections.abc import Callable, Sequence

from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.scalars import (
    LIMIT,
    MEANS,
    ONE,
    ZERO,
    Geometric,
    Scalar,
    apply,
    chain,
    conditional,
    node,
    number,
    rebuild,
    whole_exponent,
)
from formc.language.spaces import Domain, charts_of

# The derivative of f = function(a), from a and f.
_SMOOTH: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "exp": lambda a, f: f,
    "expm1": lambda a, f: apply("exp", a),
    "ln": lambda a, f: 1 / a,
    "log1p": lambda a, f: 1 / (1 + a),
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f**2,
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: apply("sech", a) ** 2,  # 1 - f² would lose the tails
    "sech": lambda a, f: -f * apply("tanh", a),
    "atan": lambda a, f: 1 / (1 + a**2),
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * apply("exp", -(a**2)),
    "erfc": lambda a, f: -2 / math.sqrt(math.pi) * apply("exp", -(a**2)),
    "abs": lambda a, f: apply("sign", a),
}
# These have an infinite derivative at a point where they are finite themselves.
_SINGULAR: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "sqrt": lambda a, f: 0.5 / f,
    "asin": lambda a, f: 1 / apply("sqrt", (1 - a) * (1 + a)),
    "acos": lambda a, f: -1 / apply("sqrt", (1 - a) * (1 + a)),
}
# Twice the derivative of a Bessel function, in those of the orders below and above.
_RECURRENCES = {"bessel_J": (1, -1), "bessel_Y": (1, -1), "bessel_I": (1, 1), "bessel_K": (-1, -1)}

Derivation = Callable[[Scalar], Scalar]
_Parts = dict[Scalar | None, Scalar]
"""∂f/∂r for each norm r below f, and under None the derivative with all norms held fixed."""

_MAX_NORMS = 8  # or a long sum of roots would cost the square of its length


def derivation(seed: Callable[[Scalar], Scalar | None], is_spatial: bool = False) -> Derivation:
    """The derivative that is `seed(node)` where that is not None, and zero at other terminals.

    A norm r, which is a root or an absolute value, has no derivative at 0, but f(r) may have one,
    as r³ and cos(r) do. So ∂f/∂r is carried up the expression, and is multiplied by the derivative
    of r only at the top, where the limit of the product can be taken.
    """
    inner: dict[Scalar, Scalar] = {}  # the derivative of each norm's operand

    def total(parts: _Parts) -> Scalar:
        return sum((d if r is None else _through(r, d, inner[r]) for r, d in parts.items()), ZERO)

    def rule(f: Scalar, *operands: _Parts) -> _Parts:
        seeded = seed(f) if not f.operands or f.op == "variable" else None
        if seeded is not None:
            return _nonzero({None: seeded})
        if not any(operands) or is_spatial and f.op in MEANS:
            return {}
        if _is_norm(f):
            inner[f] = total(operands[0])
            return {f: ONE}
        if f.op == "pow" and _is_root(f.operands[0]):
            return fold(f.operands[0].operands[0] ** (f.operands[1] / 2))
        for k in (0, 1) if f.op == "mul" else ():
            # (a b)' = a b' where b = 0, however steep a is, as long as it is continuous.
            (a, da), (b, db) = (f.operands[k], operands[k]), (f.operands[1 - k], operands[1 - k])
            if db and is_steep(a) and not is_steep(b) and _may_total(da, b):
                return _nonzero({None: chain(total(da), b) + a * total(db)})
        norms = dict.fromkeys(r for parts in operands for r in parts)
        if len(norms) > _MAX_NORMS or any(r is not None and _stops(f, r) for r in norms):
            return _nonzero({None: _chain_rule(f, [total(parts) for parts in operands])})
        return _nonzero({r: _chain_rule(f, [p.get(r, ZERO) for p in operands]) for r in norms})

    fold, is_steep = Fold(rule), Fold(_is_steep)

    def derivative(f: Scalar) -> Scalar:
        return rebuild(f, *map(derivative, f.operands)) if f.op == "complex" else total(fold(f))

    return derivative


def _nonzero(parts: _Parts) -> _Parts:
    return {r: d for r, d in parts.items() if d is not ZERO}


def _is_root(f: Scalar) -> bool:
    return f.op == "sqrt" or f.op == "pow" and f.operands[1] is number(0.5)


def _is_norm(f: Scalar) -> bool:
    return f.op == "abs" or _is_root(f)


def _is_steep(f: Scalar, *operands: bool) -> bool:
    """Whether f holds a norm, or a power that can vanish with an infinite slope or curvature."""
    if f.op == "pow" and whole_exponent(f) is None:
        exponent = f.operands[1]
        return exponent.op != "number" or exponent.data > 0 or any(operands)
    return _is_norm(f) or any(operands)


def _may_total(parts: _Parts, factor: Scalar) -> bool:
    """Whether the slope by a norm need not be carried past a factor, as in u √u."""
    return all(r is None or _is_root(r) and r.operands[0] in postorder([factor]) for r in parts)


def _stops(f: Scalar, r: Scalar) -> bool:
    """Whether the derivative of r must be put in below f, which may hide that it is not finite."""
    return f.op in ("conditional", "dt", *MEANS) or f.op in ("chain", "min", "max") and _is_root(r)


def _through(r: Scalar, slope: Scalar, da: Scalar) -> Scalar:
    """slope × the derivative of the norm r of a."""
    if _is_root(r):
        return chain(slope / 2 / r, da)
    # At a = 0 take the mean of the slopes on both sides, in which sign(a)² counts as 1.
    a = r.operands[0]
    sign = apply("sign", a)
    mean = _without_poles(_partial_by(sign)(slope))
    return chain(chain(slope, sign) + conditional(_at_zero(a), mean, ZERO), da)


def _with_limit(f: Scalar) -> Scalar:
    """slope / r for a root r, by l'Hôpital's rule where both vanish. Anything else as it is."""
    if f.op != "div" or not _is_root(f.operands[1]) or f.operands[0].op == "number":
        return f
    slope, r = f.operands
    nodes = list(postorder([slope]))
    if any(g.op == "jet" and g.data.source.is_argument for g in nodes):
        return f
    applies = node("and", _at_zero(r), _at_zero(slope))
    for other in (g for g in nodes if _is_norm(g) and g is not r):  # it might vanish as r does
        applies = node("and", applies, node("not", _at_zero(other)))
    return conditional(applies, _partial_by(r)(slope), f)


def _at_zero(a: Scalar) -> Scalar:
    return node("eq", a, ZERO, data=LIMIT)


def _partial_by(variable: Scalar) -> Fold:
    """The derivative by one node, with all that is not above it held fixed."""

    def rule(f: Scalar, *derivatives: Scalar) -> Scalar:
        if f is variable:
            return ONE
        return ZERO if all(d is ZERO for d in derivatives) else _chain_rule(f, derivatives)

    return Fold(rule)


def _without_poles(f: Scalar) -> Scalar:
    """f with 0 for each negative power of 0, just as sign(0) = 0 stands in for no slope."""

    def rule(g: Scalar, *operands: Scalar) -> Scalar:
        g = rebuild(g, *operands)
        if g.op != "pow" or g.operands[1].op == "number" and g.operands[1].data > 0:
            return g
        negative = node("lt", g.operands[1], ZERO, data=LIMIT)
        return conditional(node("and", _at_zero(g.operands[0]), negative), ZERO, g)

    return Fold(rule)(f)


def partial(axis: int, domain: Domain | None = None) -> Derivation:
    """The derivative along a physical coordinate axis.

    On a curve or a surface it is a component of the tangential gradient. Those of x make up the
    projection onto the surface, and two of them commute only where it is flat.
    """
    charts = () if domain is None else charts_of(domain)
    is_embedded = any(chart.is_embedded for chart in charts)
    is_curved = not all(chart.is_affine for chart in charts)

    def seed(f: Scalar) -> Scalar | None:
        name = f.data.name if f.op == "geometry" else None
        if name == "x" and is_embedded:
            i, j = sorted((f.data.component, axis))
            component = i * charts[0].geometric_dimension + j
            return node("geometry", data=Geometric("projection", component, f.data.side))
        if name == "x":
            return ONE if f.data.component == axis else None
        if f.op == "jet" or is_curved and name in ("normal", "cell_normal", "projection"):
            axes = (*f.data.derivative, axis)
            axes = axes if is_curved and is_embedded else tuple(sorted(axes))
            return node(f.op, data=f.data._replace(derivative=axes))
        return None

    return derivation(seed, is_spatial=True)


def _chain_rule(f: Scalar, derivatives: Sequence[Scalar]) -> Scalar:
    a, b, da, db = f.operands[0], f.operands[-1], derivatives[0], derivatives[-1]
    match f.op:
        case "add":
            return da + db
        case "mul":
            return da * b + a * db
        case "chain":
            return chain(da, b) + (ZERO if db is ZERO else chain(_with_limit(a), db))
        case "div":
            return (da - f * db) / b
        case "pow" if whole_exponent(f) is not None:
            return b * a ** (b - 1) * da
        case "pow":
            by_base = ZERO if da is ZERO else chain(chain(a ** (b - 1), b), da)
            return by_base if db is ZERO else by_base + chain(chain(apply("ln", a), f), db)
        case "atan2":
            return chain(1 / (a**2 + b**2), b * da - a * db)
        case "min" | "max":
            return conditional(node("lt" if f.op == "min" else "gt", a, b), da, db)
        case "conditional":
            return conditional(a, derivatives[1], db)
        case "variable":
            return da
        case "dt" | "cell_avg" | "facet_avg":
            return apply(f.op, da)
        case op if op in _RECURRENCES:
            if da is not ZERO:
                raise FormError(f"{op} has no derivative by its order. Make the order a number.")
            below, above = _RECURRENCES[op]
            return (below * apply(op, a - 1, b) + above * apply(op, a + 1, b)) / 2 * db
        case op if op in _SMOOTH:
            return _SMOOTH[op](a, f) * da
        case op if op in _SINGULAR:
            return chain(_SINGULAR[op](a, f), da)
    return ZERO  # sign and the conditions are piecewise constant
