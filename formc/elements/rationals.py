"""Arrays of rational numbers over one denominator, so that products are integer products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd, lcm
from typing import Any

import numpy as np

MIN_SIZE_FOR_DIGITS = 30
"""Smaller matrices of long integers are multiplied faster as they are."""


@dataclass(frozen=True, eq=False)
class Rationals:
    """The array `numerators / denominator`, with Python integers that cannot overflow."""

    numerators: np.ndarray
    denominator: int = 1

    @staticmethod
    def of(numbers: object) -> Rationals:
        """From nested sequences of anything that has a numerator and a denominator."""
        array = np.array(numbers, dtype=object)
        denominator = lcm(*(int(q.denominator) for q in array.flat))
        scaled = [int(q.numerator) * (denominator // int(q.denominator)) for q in array.flat]
        return Rationals(np.array(scaled, dtype=object).reshape(array.shape), denominator)

    @staticmethod
    def concatenate(arrays: Sequence[Rationals], axis: int = -1) -> Rationals:
        denominator = lcm(*(array.denominator for array in arrays))
        parts = [array.numerators * (denominator // array.denominator) for array in arrays]
        return Rationals(np.concatenate(parts, axis), denominator)

    @staticmethod
    def stack(arrays: Sequence[Rationals]) -> Rationals:
        return Rationals.concatenate([array[None] for array in arrays], axis=0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numerators.shape

    def __getitem__(self, index: Any) -> Rationals:
        return Rationals(self.numerators[index], self.denominator)

    def transpose(self, *axes: int) -> Rationals:
        return Rationals(self.numerators.transpose(*axes), self.denominator)

    def reshape(self, *shape: int) -> Rationals:
        return Rationals(self.numerators.reshape(shape), self.denominator)

    def __matmul__(self, other: Rationals) -> Rationals:
        a, b = self.numerators, other.numerators
        if (_largest(a) + 1) * (_largest(b) + 1) * a.shape[-1] < 2**63:
            product = (a.astype(np.int64) @ b.astype(np.int64)).astype(object)
        elif min(a.shape[-2:] + b.shape[-2:]) < MIN_SIZE_FOR_DIGITS:
            product = a @ b
        else:
            product = _product_by_digits(a, b)
        denominator = self.denominator * other.denominator
        common = gcd(denominator, *product.flat)
        return Rationals(product // common, denominator // common)


def _largest(integers: np.ndarray) -> int:
    return max(integers.max(initial=0), -integers.min(initial=0))


def _product_by_digits(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b by long multiplication, with digits so short that their products are exact floats."""
    bits = (53 - a.shape[-1].bit_length()) // 2
    left, right = _digits(a, bits), _digits(b, bits)
    columns: list[Any] = [0] * (len(left) + len(right) - 1)
    for i, x in enumerate(left):
        for j, y in enumerate(right):
            columns[i + j] += (x @ y).astype(np.int64)
    return sum(column.astype(object) << bits * k for k, column in enumerate(columns))


def _digits(integers: np.ndarray, bits: int) -> list[np.ndarray]:
    """Lowest first. The last carries the sign."""
    shifts = range(0, int(_largest(integers)).bit_length() + 1, bits)
    low = [(integers >> shift) & (2**bits - 1) for shift in shifts[:-1]]
    return [digit.astype(float) for digit in (*low, integers >> shifts[-1])]
