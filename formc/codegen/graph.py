"""Build kernel graphs in which algebraically equal values are one value."""

from __future__ import annotations

import weakref
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import count
from random import Random
from typing import Any, TypeVar

import numpy as np

from formc.codegen.ir import (
    Array,
    Einsum,
    Input,
    Node,
    Points,
    Rounding,
    Section,
    Stack,
    Table,
    Value,
)
from formc.errors import FormError

PRIME = 2**127 - 1
#: Each node is a Python object and then machine code. An error is better than running out of
#: memory.
MAX_NODES = 400_000

N = TypeVar("N", bound=Node)


class Graph:
    """A kernel under construction.

    Each value carries a key: what it evaluates to, modulo a prime, when the inputs and the
    results of all non-polynomial operations are seeded random numbers. Two values with one key
    are the same polynomial, up to a chance of about degree / 2^127 (Schwartz-Zippel), and are
    merged. This one mechanism finds common subexpressions, zeros such as those of K J - I,
    symmetric element matrices, and blocks that repeat or are each other's transposes.

    Equal polynomials can round very differently, as (a - b)² and a² - 2ab + b² do. So an operation
    made while `rounding` is not FREE counts as non-polynomial, and merges only with its own copy.
    """

    def __init__(self) -> None:
        self.section, self.rounding = Section.FACTORS, Rounding.FREE
        self._weak: Graph = weakref.proxy(self)
        self.unrolled = 0
        self._by_key: dict[int, Value] = {}
        self._symbols: dict[Hashable, int] = {}
        self._stacks: dict[Hashable, Stack] = {}
        self._numbers: dict[Fraction | int, Value] = {}
        self._random, self._order = Random(0), count()
        self.zero, self.one = self.number(0), self.number(1)

    @contextmanager
    def within(self, section: Section) -> Iterator[None]:
        outer, self.section = self.section, section
        try:
            yield
        finally:
            self.section = outer

    @contextmanager
    def rounded(self, rounding: Rounding) -> Iterator[None]:
        outer, self.rounding = self.rounding, rounding
        try:
            yield
        finally:
            self.rounding = outer

    def symbol(self, identity: Hashable) -> int:
        """The key of something that is algebraically independent of all else."""
        if identity not in self._symbols:
            self._symbols[identity] = self._random.getrandbits(126)
        return self._symbols[identity]

    def known(self, key: int) -> Value | None:
        """The value with this key, if there is one that does not vary from point to point."""
        found = self._by_key.get(key % PRIME)
        return found if found is not None and found.points is None else None

    def number(self, value: Fraction | int) -> Value:
        if value not in self._numbers:
            key = value.numerator * pow(value.denominator, -1, PRIME) % PRIME
            self._numbers[value] = self._new("number", (), key, None, Fraction(value))
        return self._numbers[value]

    def neg(self, a: Value) -> Value:
        if a.op == "number":
            return self.number(-a.data)
        return a.operands[0] if a.op == "neg" else self._value("neg", (a,), -a.key)

    def add(self, a: Value, other: Value | Fraction | int) -> Value:
        b = other if isinstance(other, Value) else self.number(other)
        if a.op == b.op == "number":
            return self.number(a.data + b.data)
        key = a.key + b.key
        if a.op == "neg":
            a, b = b, a
        if self.rounding and a.key and b.key and key % PRIME:
            key = self.symbol(("add", *sorted((a.key, b.key))))
        if b.op == "neg":
            return self._value("sub", (a, b.operands[0]), key)
        return self._value("add", (a, b), key)

    def mul(self, a: Value, other: Value | Fraction | int) -> Value:
        b = other if isinstance(other, Value) else self.number(other)
        if b.op == "number":
            a, b = b, a
        if b.op == "number":
            return self.number(a.data * b.data)
        if a.op == "neg" or a.op == "number" and a.data < 0:
            return -self.mul(-a, b)
        if b.op == "neg":
            return -self.mul(a, -b)
        if self.rounding and a.key > 1 and b.key > 1:
            return self._value("mul", (a, b), self.symbol(("mul", *sorted((a.key, b.key)))))
        return self._value("mul", (a, b), a.key * b.key)

    def call(self, op: str, *operands: Value) -> Value:
        """An operation of which the keys know nothing but that it is a function."""
        identity = (op, self.rounding is Rounding.LIBRARY, *(a.key for a in operands))
        return self._value(op, operands, self.symbol(identity))

    def invert(self, a: Value) -> Value:
        """1 / a for an `a` that is never zero, so that a / a may cancel."""
        return self._value("reciprocal", (a,), pow(a.key, -1, PRIME))

    def input(self, name: str, shape: tuple[int, ...], uniform: bool = False) -> Input:
        array = self._node(Input, (), None, name)
        array.shape, array.uniform, array.section = shape, uniform, Section.GEOMETRY
        return array

    def stack(self, values: object, name: str, points: Points | None = None) -> Stack:
        """An array of values. With `points`, it gains a last axis and is filled in their loop."""
        values = np.array(values, dtype=object)
        identity = (values.shape, points, *values.flat)
        if identity not in self._stacks:
            array = self._stacks[identity] = self._node(Stack, tuple(values.flat), points, name)
            array.values = values
            array.shape = values.shape + ((points.count,) if points else ())
        return self._stacks[identity]

    def einsum(
        self,
        subscripts: str,
        table: Table,
        *operands: Array,
        name: str,
        points: Points | None = None,
        view: tuple[int, ...] | None = None,
    ) -> Einsum:
        array = self._node(Einsum, operands, points, name)
        array.subscripts, array.table, array.view = subscripts, table, view or operands[0].shape
        array.shape = tuple(array.extents[letter] for letter in array.letters[2])
        if operands[0].points:
            array.section = Section.CONTRACTION
        return array

    def entry(self, array: Array, index: tuple[int, ...], key: int | None = None) -> Value:
        """An entry of an array. An index that leaves out the axis of points gives all of them."""
        points = array.points if len(index) < len(array.shape) else None
        key = self.symbol((array, index)) if key is None else key % PRIME
        found = self.known(key) if points is None else self._by_key.get(key)
        if found is None:
            found = self._new("entry", (array,), key, points, index)
            after_loop = isinstance(array, Stack) and array.points
            found.section = Section.CONTRACTION if after_loop else array.section
        return found

    def entries(self, array: Array, keys: Any = None) -> np.ndarray:
        values = [
            self.entry(array, index, None if keys is None else keys[index])
            for index in np.ndindex(array.shape)
        ]
        return np.array(values, dtype=object).reshape(array.shape)

    def _value(self, op: str, operands: tuple[Value, ...], key: int) -> Value:
        key %= PRIME
        points = next((a.points for a in operands if a.points), None)
        found = self._by_key.get(key)
        if found is not None and found.points in (None, points):
            return found
        opposite = self._by_key.get(PRIME - key) if op != "neg" else None
        if opposite is not None and opposite.points in (None, points):
            return self.neg(opposite)
        return self._new(op, operands, key, points)

    def _new(
        self, op: str, operands: tuple, key: int, points: Points | None, data: object = None
    ) -> Value:
        value = self._by_key[key] = self._node(Value, operands, points, None)
        value.op, value.key, value.data, value.graph = op, key, data, self._weak
        value.rounding, value.opposite_name = self.rounding, None
        if op == "number":
            value.section = Section.GEOMETRY
        return value

    def _node(
        self, kind: type[N], operands: Sequence[Node], points: Points | None, name: str | None
    ) -> N:
        node = kind()
        node.operands, node.points, node.name = tuple(operands), points, name
        node.order = next(self._order)
        node.section = max([self.section, *(a.section for a in operands)])
        if node.order > MAX_NODES:
            raise FormError(
                f"The kernel needs more than {MAX_NODES:,} operations. Split the form, lower the "
                "element degree, or drop scheme='exact'."
            )
        return node


def keys(values: np.ndarray) -> np.ndarray:
    return np.array([value.key for value in values.flat], dtype=object).reshape(values.shape)
