"""Kinks and jumps in stored quantities, such as the latent heat in an enthalpy.

Where g(u) jumps, a stage often has no solution: u would have to rest at the jump while g passes
through the values in between. So once Newton's method fails, each jump becomes a very narrow ramp,
on which u records how far g has got. `continuation` leads Newton's method onto it.
"""

import math
from collections.abc import Sequence

import numpy as np

from formc.assembly.assembler import assemble_tensor
from formc.assembly.presence import integral
from formc.language.dag import Fold, postorder
from formc.language.expression import Expr
from formc.language.measures import Measure
from formc.language.scalars import ONE, ZERO, Scalar, apply, conditional, node, rebuild
from formc.language.terminals import Constant
from formc.mesh import Mesh
from formc.solvers.time.rates import BY_STATE

#: The width of a ramp, relative to what is compared. Newton's default tolerance must resolve it.
WIDTH = 1e-6

_INEQUALITIES = ("lt", "le", "gt", "ge")


class Switches:
    """The places where stored quantities switch on the state, each by the sign of a scalar.

    `sharp` maps a scalar to its version with ramps; while their `widths` are zero, that has the
    same values. `smooth` also rounds each corner, over `blur` times the size of what is compared.
    """

    def __init__(self, stored: Sequence[Scalar], motion: Fold) -> None:
        kinds = (*_INEQUALITIES, "sign", "abs", "min", "max")
        found = [f for f in postorder(stored) if f.op in kinds and motion(f) & BY_STATE]
        self._index = {f: i for i, f in enumerate(found)}
        self.widths, self._sizes = (Constant(np.zeros(len(found) or 1)) for _ in range(2))
        self.blur = Constant(1.0)
        self.sharp, self.smooth = Fold(self._sharp), Fold(self._smooth)

    def __bool__(self) -> bool:
        return bool(self._index)

    def measure(self, puts: Sequence[Fold], mesh: Mesh) -> np.ndarray:
        """Find the size of what each switch compares: its root mean square over some states."""
        size = Fold(_size)
        squares = (sum((put(size(_level(f))) ** 2 for put in puts), ZERO) for f in self._index)
        self._sizes.assign([math.sqrt(_mean(square, mesh)) or 1.0 for square in squares])
        return self._sizes.values

    def _sharp(self, f: Scalar, *operands: Scalar) -> Scalar:
        if f.op == "sign" and f in self._index:
            up, down = (self._ramp(f, side * operands[0]) for side in (1, -1))
            return up - down
        if f.op != "conditional" or not self._switches_on_state(f.operands[0]):
            return rebuild(f, *operands)
        share, (a, b) = self._share(f.operands[0], False), operands[1:]
        # Away from the ramp only one branch counts: the other may have no value there.
        between = conditional(node("ge", share, ONE), a, b + share * (a - b))
        return conditional(node("le", share, ZERO), b, between)

    def _smooth(self, f: Scalar, *operands: Scalar) -> Scalar:
        if f.op == "conditional" and self._switches_on_state(f.operands[0]):
            return operands[2] + self._share(f.operands[0], True) * (operands[1] - operands[2])
        if f not in self._index or f.op in _INEQUALITIES:
            return rebuild(f, *operands)
        a, b = operands[0], operands[-1]
        if f.op == "sign":
            return self._rounded_ramp(f, a) - self._rounded_ramp(f, -a)
        if f.op == "abs":
            return self._rounded_abs(f, a)
        return (a + b + (1 if f.op == "max" else -1) * self._rounded_abs(f, a - b)) / 2

    def _switches_on_state(self, condition: Scalar) -> bool:
        if condition.op in ("and", "or", "not"):
            return any(map(self._switches_on_state, condition.operands))
        return condition in self._index

    def _share(self, condition: Scalar, is_smooth: bool) -> Scalar:
        """How far a condition holds, from 0 to 1. At equality it is as written."""
        if not self._switches_on_state(condition):
            return conditional(condition, ONE, ZERO)
        if condition.op in _INEQUALITIES:
            a, b = map(self.smooth if is_smooth else self.sharp, condition.operands)
            ramp = self._rounded_ramp if is_smooth else self._ramp
            strictly = ramp(condition, a - b if condition.op in ("gt", "le") else b - a)
            return strictly if condition.op in ("gt", "lt") else 1 - strictly
        p, q = (self._share(condition.operands[i], is_smooth) for i in (0, -1))
        return {"and": p * q, "or": p + q - p * q, "not": 1 - p}[condition.op]

    def _ramp(self, f: Scalar, d: Scalar) -> Scalar:
        width = self.widths.components[self._index[f]]
        rising = conditional(node("lt", d, width), d / width, ONE)
        return conditional(node("gt", d, ZERO), rising, ZERO)

    def _rounded_ramp(self, f: Scalar, d: Scalar) -> Scalar:
        """(1 + (|d| - |d - w|) / w) / 2, written so that nothing cancels for a small width w."""
        w = self.widths.components[self._index[f]]
        return (1 + (2 * d - w) / (self._rounded_abs(f, d) + self._rounded_abs(f, d - w))) / 2

    def _rounded_abs(self, f: Scalar, d: Scalar) -> Scalar:
        radius = self.blur.scalar * self._sizes.components[self._index[f]]
        return apply("sqrt", d**2 + radius**2)


def _level(f: Scalar) -> Scalar:
    """The scalar whose sign decides a switch."""
    return f.operands[0] if len(f.operands) == 1 else f.operands[0] - f.operands[1]


def _size(f: Scalar, *operands: Scalar) -> Scalar:
    """A magnitude in cells, in which terms do not cancel: rounding sees T - 273 as 546."""
    if f.op == "geometry" and f.data.name in ("normal", "facet_area"):
        return ONE
    if f.op in ("jet", "geometry"):
        return node(f.op, data=f.data._replace(side=None))
    if f.op == "add":
        return apply("abs", operands[0]) + apply("abs", operands[1])
    return rebuild(f, *operands)


def _mean(f: Scalar, mesh: Mesh) -> float:
    """Over where its fields live."""
    expr = Expr(f, "size")
    expr.domain = mesh
    form = integral(expr)
    volume = sum(assemble_tensor(Measure(i.region, mesh).of(1)) for i in form.integrals)
    return assemble_tensor(form) / volume
