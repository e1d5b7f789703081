"""What Dt(g) stands for.

The chain rule, g'(u) u', conserves g only to the order of a scheme, and steps over a kink or a
jump. So wherever g is more than linear in u, that part is left as a *stored* quantity, under a
"dt" node, for the stages to take differences of.

The Constants and Functions in g hold still during a step, but may change between steps. Their
effect on g is spread evenly over the next step.
"""

from collections.abc import Sequence

import numpy as np

from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.differentiate import derivation
from formc.language.scalars import ONE, SWITCHES, ZERO, Scalar, node, rebuild
from formc.language.spaces import Coefficient, Parameter
from formc.language.substitute import substitution
from formc.language.terminals import Constant

State = Sequence[np.ndarray]
"""The values of u, and of its velocity if the form is of second order."""

Storage = Coefficient | Parameter

# The ways in which a scalar can change during a step, as bits.
BY_TIME, BY_STATE, BY_SWITCH = 1, 2, 4


class Point:
    """A time and a state, as a Constant and Functions that a form can hold."""

    def __init__(self, space: FunctionSpace, size: int) -> None:
        self.t, self.state = Constant(0.0, "t"), [Function(space) for _ in range(size)]
        self._arrays = [f.values for f in self.state]

    def set(self, t: float, state: State) -> None:
        self.t.parameter.values[...] = t
        for own, values in zip(self._arrays, state):
            own[:] = values


class Rates:
    """Resolves Dt in scalars, where the Functions `rates` stand for u, u' and u''.

    `chained` applies the chain rule throughout, and `stored` leaves the stored quantities.
    """

    def __init__(self, t: Constant, rates: Sequence[Function]) -> None:
        self._t, self._sources = t, [rate.source for rate in rates]
        self.changes = DataChanges(t, rates)
        self.by_time, self.motion = derivation(self._seed), Fold(self._motion)
        self.chained, self.stored = Fold(self._chained), Fold(self._stored)
        self._split = Fold(self._split_rate)

    def _seed(self, f: Scalar) -> Scalar | None:
        if f.op != "jet" or f.data.source not in self._sources:
            return ONE if f is self._t.scalar else None
        if f.data.source is self._sources[-1]:
            raise FormError(
                "The form has a time derivative of order above 2, which no scheme can step. Write "
                "it as a system, with a field of its own for Dt(u)."
            )
        following = self._sources[self._sources.index(f.data.source) + 1]
        return node("jet", data=f.data._replace(source=following))

    def _motion(self, f: Scalar, *operands: int) -> int:
        if f.op == "jet":
            return BY_STATE * (f.data.source in self._sources)
        bits = BY_TIME * (f is self._t.scalar)
        for operand in operands:
            bits |= operand
        is_switch = f.op in SWITCHES
        return bits | BY_SWITCH if bits and is_switch else bits

    def _chained(self, f: Scalar, *operands: Scalar) -> Scalar:
        if f.op != "dt":
            return rebuild(f, *operands)
        return self.by_time(operands[0]) + self.changes.rate(operands[0])

    def _stored(self, f: Scalar, *operands: Scalar) -> Scalar:
        if f.op != "dt":
            return rebuild(f, *operands)
        g = self.chained(f.operands[0])
        return self._split(g) + self.changes.rate(g)

    def _split_rate(self, f: Scalar, *rates: Scalar) -> Scalar:
        """The rate of f. It passes through all that is linear, with factors that hold still."""
        if not self.motion(f):
            return ZERO
        if not f.operands or self.motion(f) == BY_TIME:  # A smooth function of t is a source.
            return self.by_time(f)
        moves = [bool(self.motion(a)) for a in f.operands]
        if f.op in ("add", "variable"):
            return sum(rates, ZERO)
        if f.op == "conditional" and not moves[0]:
            return rebuild(f, f.operands[0], *rates[1:])
        if f.op in ("mul", "chain") and not all(moves) or f.op == "div" and not moves[1]:
            return rebuild(f, *(r if m else a for a, r, m in zip(f.operands, rates, moves)))
        return node("dt", f)


class DataChanges:
    """The share of Dt(g) that is due to changes in Constants and Functions between steps.

    `copies` hold those as they were in the step before. Under Dt(Dt(g)) the inner share is data
    to the outer Dt, so there are copies of copies too.
    """

    def __init__(self, t: Constant, rates: Sequence[Function]) -> None:
        self.copies: dict[Storage, Function | Constant] = {}
        self._space, self._t, self._rates = rates[0].space, t, rates
        self._start: Point | None = None
        self._holds_geometry, self._position = False, -1
        self._pace = Constant(0.0)
        self._own: set[Storage] = {self._pace.parameter}

    def rate(self, g: Scalar) -> Scalar:
        moving: list[Storage] = [self._t.parameter, *(rate.source for rate in self._rates)]
        data = [source for source in inputs(g) if source not in moving]
        self._holds_geometry |= any(f.op == "geometry" for f in postorder([g]))
        if not data:
            return ZERO
        start = self._start = self._start or Point(self._space, 2)
        at_start: dict[Storage, Storage] = dict(
            zip(moving, [start.t.parameter, *map(storage, start.state)])
        )
        self._own.update(at_start.values())
        before = {source: storage(self._copy(source)) for source in data}
        return self._pace.scalar * (renamed(at_start)(g) - renamed(at_start | before)(g))

    def forget(self) -> None:
        """Take the data to have been as they are now."""
        self._position = -1
        for source, copy in self.copies.items():
            storage(copy).values[...] = source.values

    def begin(self, t: float, h: float, state: State) -> None:
        """Prepare for a step."""
        if self._holds_geometry:
            position = self._space.mesh().geometry.revision
            if self._position not in (-1, position):
                raise FormError(
                    "The mesh has moved, and the form has a coordinate or another geometric "
                    "quantity under Dt, whose rate is unknown. Take it out of Dt, and keep the "
                    "velocity of the mesh in a Function."
                )
            self._position = position
        if self._start is None:
            return
        theirs = [(s, storage(copy)) for s, copy in self.copies.items() if s not in self._own]
        is_same = all(np.array_equal(source.values, copy.values) for source, copy in theirs)
        is_same = self._space.mesh().ranks.all(is_same)
        self._start.set(t, state)
        self._pace.assign(0.0 if is_same else 1 / h)

    @property
    def are_felt(self) -> bool:
        """Whether the data add to any rate in the present step."""
        return float(self._pace) != 0

    def end(self, is_taken: bool) -> None:
        """End a step. Until the next one, the data hold still."""
        if self.copies:
            for source, copy in reversed(self.copies.items()) if is_taken else ():
                storage(copy).values[...] = source.values
            self._pace.assign(0.0)

    def _copy(self, source: Storage) -> Function | Constant:
        if source not in self.copies:
            if isinstance(source, Parameter):
                self.copies[source] = Constant(source.values)
            else:
                self.copies[source] = Function(FunctionSpace.of(self._space.mesh(), source.fields))
            if source in self._own:
                self._own.add(storage(self.copies[source]))
        return self.copies[source]


def storage(f: Function | Constant) -> Storage:
    return f.parameter if isinstance(f, Constant) else f.source


def inputs(*roots: Scalar) -> list[Storage]:
    """The storage of the Constants and Functions in some scalars, in order of appearance."""
    sources = dict.fromkeys(f.data[0] for f in postorder(roots) if f.op in ("jet", "constant"))
    return [source for source in sources if isinstance(source, Storage)]


def renamed(images: dict[Storage, Storage]) -> Fold:
    """The map that puts other Constants and Functions, of the same shapes, in the place of some."""

    def image(f: Scalar) -> Scalar | None:
        if f.op not in ("jet", "constant") or f.data[0] not in images:
            return None
        new = images[f.data[0]]
        return node(f.op, data=f.data._replace(source=new) if f.op == "jet" else (new, f.data[1]))

    return substitution(image)
