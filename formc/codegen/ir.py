"""The kernel IR: arithmetic on one entity's numbers, and products with constant tables.

A kernel is a graph of scalar `Value`s and small `Array`s. It knows nothing of finite elements.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from formc.codegen.graph import Graph


class Rounding(IntEnum):
    """How closely an operation follows its formula."""

    FREE = 0  # it may be fused with its neighbours, or swapped for an equal polynomial
    WRITTEN = 1  # one IEEE operation on these very operands
    LIBRARY = 2  # as WRITTEN, and a function has the C library's value to the last bit


class Section(IntEnum):
    """The parts of a kernel, in the order in which they run."""

    GEOMETRY = 0
    COEFFICIENTS = 1
    FACTORS = 2
    CONTRACTION = 3


@dataclass(frozen=True, eq=False)
class Points:
    """An axis of quadrature points. A value that has it stands for one number per point."""

    count: int
    label: str


@dataclass(frozen=True, eq=False)
class Table:
    """A constant array: exactly `entries / denominator`, or floats if there is no denominator.

    With a `side`, the first axis is indexed by the local facet number on that side at run time.
    """

    entries: np.ndarray
    denominator: int | None
    label: str
    side: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape[self.side is not None :]

    def floats(self) -> np.ndarray:
        return (self.entries / (self.denominator or 1)).astype(float)


class Node:
    """What values and arrays share. `order` is the order of creation, so it is topological."""

    __slots__ = ("name", "operands", "order", "points", "section")
    name: str | None
    operands: tuple[Any, ...]
    order: int
    points: Points | None
    section: Section


class Value(Node):
    """One number per entity, or per entity and point.

    `op` is number (`data` is a Fraction), entry (of the array `operands[0]`, at the index `data`),
    neg, add, sub, mul, div, reciprocal, select, a comparison, and, or, not, min, max, or the name
    of an elementary function. `key` is the fingerprint that `Graph` explains. `graph` is a weak
    reference: values live in NumPy arrays, and the collector cannot see a cycle through those.
    """

    __slots__ = ("data", "graph", "key", "op", "opposite_name", "rounding")
    data: Any
    graph: Graph
    key: int
    op: str
    opposite_name: str | None
    rounding: Rounding

    def __add__(self, other: Any) -> Value:
        return self.graph.add(self, other) if _is_scalar(other) else NotImplemented

    def __mul__(self, other: Any) -> Value:
        return self.graph.mul(self, other) if _is_scalar(other) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Value:
        return self.graph.neg(self)

    def __sub__(self, other: Any) -> Value:
        return self + -other

    def __pow__(self, exponent: int) -> Value:
        return power(self, exponent) if exponent else self.graph.number(1)

    def named(self, name: str) -> Value:
        """Suggest a name for the printed source. The first suggestion holds."""
        self.name = self.name or name
        if self.op == "neg":
            self.operands[0].opposite_name = self.name
        return self


def power(base: Any, exponent: int) -> Any:
    """A positive power by repeated squaring."""
    result = base
    for bit in bin(exponent)[3:]:
        result = result * result * base if bit == "1" else result * result
    return result


def _is_scalar(other: Any) -> bool:
    return isinstance(other, Value) or hasattr(other, "denominator")


class Array(Node):
    """An array of numbers per entity. If it has `points`, they are its last axis."""

    __slots__ = ("shape",)
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)


class Input(Array):
    """An argument of the kernel: [node, component] of each entity, or `uniform` constants."""

    __slots__ = ("uniform",)
    uniform: bool


class Stack(Array):
    """`values` gathered into an array."""

    __slots__ = ("values",)
    values: np.ndarray


class Einsum(Array):
    """`einsum(subscripts, table, operands[0])`, added to `operands[1]` if there is one.

    The summed letters are adjacent in the operand. The letters that only the table and the result
    have are adjacent in the result. The operand is read in the shape `view`, and the result's
    `shape` may join the axes of its letters.
    """

    __slots__ = ("subscripts", "table", "view")
    subscripts: str
    table: Table
    view: tuple[int, ...]

    @property
    def letters(self) -> list[str]:
        """The subscripts of the table, the operand and the result."""
        return self.subscripts.replace("->", ",").split(",")

    @property
    def extents(self) -> dict[str, int]:
        table, operand, _ = self.letters
        return dict(zip(table + operand, self.table.shape + self.view))


class Part(NamedTuple):
    """A run of local dofs along one axis of the result: `block` components for each node."""

    nodes: int
    block: int


@dataclass(frozen=True, eq=False)
class Loop:
    """Compute `values` at every point, and fill `stacks` with the results."""

    points: Points
    values: list[Value] = field(default_factory=list)
    stacks: list[Stack] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A scheduled kernel.

    `axes` divides each axis of `output` into parts. `sides` counts the local facet numbers that
    the kernel takes. `steps` holds all that the output needs but numbers, entries and inputs.
    """

    inputs: list[Input]
    sides: int
    steps: list[tuple[Section, Value | Stack | Einsum | Loop]]
    output: Stack
    axes: tuple[tuple[Part, ...], ...]

    def window(self, *parts: int) -> tuple[slice, ...]:
        """Where one part of each axis lies in the output."""
        window = []
        for axis, k in zip(self.axes, parts):
            start = sum(part.nodes * part.block for part in axis[:k])
            window.append(slice(start, start + axis[k].nodes * axis[k].block))
        return tuple(window)

    @property
    def flops(self) -> int:
        """Operations per entity. An elementary function counts as one."""
        return sum(_flops(step) for _, step in self.steps)


def _flops(step: Value | Stack | Einsum | Loop) -> int:
    if isinstance(step, Loop):
        return step.points.count * sum(map(_flops, step.values))
    if isinstance(step, Einsum):
        return 2 * prod(step.extents.values())
    return int(isinstance(step, Value) and step.op != "neg")
