"""Where a kernel must round as NumPy would, and where it may rearrange.

What holds no test or trial function is evaluated as it was written. Only the operations above an
argument, which the compiler multiplies out, and the contractions may be fused or merged.
"""

from fractions import Fraction
from itertools import combinations

import numpy as np

from formc.codegen.ir import Rounding, Value
from formc.compiler.task import Task
from formc.language.dag import Fold, postorder
from formc.language.scalars import SWITCHES, Scalar, whole_exponent

_EDGES = {*SWITCHES, "sqrt", "ln", "log1p", "asin", "acos", "atan2", "pow"} - {"abs", "min", "max"}
"""Operations that jump, or whose domain ends, so that one ulp in an operand can decide much."""


def roundings(task: Task) -> dict[Scalar, Rounding]:
    """The rounding of each node of the integrands. The factors built from them are FREE.

    formc's vector functions are within 2 ulp of the C library's, with which Python works out
    numbers. That shows in sqrt(exp(x) - exp(1)) at x = 1. Points in a cell's interior meet such an
    edge only by accident, so what varies there keeps the faster functions.
    """
    found = dict.fromkeys(task.nodes, Rounding.WRITTEN)
    interior = task.kind == "cell" and not task.evaluation
    interior &= all(integrand.scheme != "vertex" for integrand in task.integrands)
    varies = Fold(lambda f, *operands: f.op in ("jet", "geometry") or any(operands))
    return found | {f: Rounding.LIBRARY for f in delicate(task) if not (interior and varies(f))}


def delicate(task: Task) -> set[Scalar]:
    """The nodes on which an operand of a comparison, a sign, a root or the like depends."""
    edges = [f for f in task.nodes if f.op in _EDGES and whole_exponent(f) is None]
    return set(postorder(operand for f in edges for operand in f.operands))


def snapped(table: np.ndarray) -> np.ndarray:
    """Basis values with rounding noise taken off 0 and 1, so a field at a node is just its dof."""
    noise = 1e-14 * np.abs(table).max(-1, keepdims=True)
    return np.where(abs(table) < noise, 0.0, np.where(abs(table - 1) < noise, 1.0, table))


def along_axes(component: Value) -> Value:
    """A component of a unit normal, with rounding noise taken off 0 and ±1.

    A wind along a wall then neither enters nor leaves. The noise is a few ulp times the ratio of
    the cell's facets.
    """
    graph = component.graph
    size, result = graph.call("abs", component), component
    for test, other, bound, exact in (
        ("lt", size, Fraction(1, 10**13), graph.zero),
        ("gt", component, 1 - Fraction(1, 10**15), graph.one),
        ("lt", component, Fraction(1, 10**15) - 1, -graph.one),
    ):
        result = graph.call("select", graph.call(test, other, graph.number(bound)), exact, result)
    return result


def from_nearest(weights: np.ndarray) -> np.ndarray:
    """Rewrite Σ λ_i u_i as u_n + Σ λ_i (u_i - u_n), where n has the largest λ.

    The result weighs the u_i and then each u_j - u_i with i < j. Along a wall at y = H, it gives
    exactly H, which the plain sum misses by an ulp on either side.
    """
    size = weights.shape[-1]
    nearest = np.eye(size)[weights.argmax(-1)]
    steps = [
        nearest[..., i] * weights[..., j] - nearest[..., j] * weights[..., i]
        for i, j in combinations(range(size), 2)
    ]
    return np.concatenate([nearest, np.stack(steps, -1)], -1)
