"""Seeded random formulas, each of which can be evaluated by formc, by NumPy and by mpmath."""

import operator
import random
from types import SimpleNamespace

import mpmath
import numpy as np

import formc

FUNCTIONS = ["sin", "cos", "tan", "exp", "expm1", "log1p", "sinh", "cosh", "tanh", "erf", "erfc"]
FUNCTIONS += ["ln", "asin", "acos", "atan"]
COMMON = {name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "neg", "abs")}
COMMON |= {name: getattr(operator, name) for name in ("pow", "lt", "le", "gt", "ge")}

FORMC = SimpleNamespace(**COMMON | vars(formc), min=formc.min_value, max=formc.max_value)
NUMPY = SimpleNamespace(
    **COMMON, sqrt=np.sqrt, sign=np.sign, min=np.minimum, max=np.maximum, conditional=np.where
)
MPMATH = SimpleNamespace(
    **COMMON,
    **{name: getattr(mpmath, name) for name in [*FUNCTIONS, "sqrt", "sign", "atan2"]},
    min=min,
    max=max,
    conditional=lambda test, a, b: a if test else b,
)
NUMBERS = [1, 2, 3, 0.1, 0.3, 0.41, 0.5, 49, 1 / 3, -0.7]


def formula(seed, leaves, functions=False):
    """A list of steps (operation, operands). An operand is a number or names an earlier result.

    Results are used again and again, so that equal values meet in differences and comparisons.
    Without `functions` there are only operations that IEEE 754 rounds correctly.
    """
    draw, steps = random.Random(seed), []
    unary = ["neg", "abs", "sqrt", "sign", "square"] + (FUNCTIONS + ["power"] * 5) * functions
    binary = ["add", "sub", "sub", "mul", "mul", "truediv", "truediv", "min", "max"]
    binary += ["pow", "atan2"] * functions

    def result():
        count = leaves + len(steps)
        return f"{draw.randrange(count) if draw.random() < 0.6 else count - 1}"

    def pair():
        return draw.sample(
            [result(), result() if draw.random() < 0.65 else draw.choice(NUMBERS)], 2
        )

    for _ in range(14):
        kind = draw.random()
        if kind < 0.12:
            test = draw.choice(["lt", "le", "gt", "ge"]), pair()
            steps.append(("conditional", [test, *pair()]))
        elif kind > 0.45 + 0.25 * (not functions):
            name = draw.choice(unary)
            exponent = {"square": 2, "power": draw.choice([3, 4, -1, -2, 0.5, 1.5, -0.5, 1 / 7])}
            steps.append(
                ("pow", [result(), exponent[name]]) if name in exponent else (name, [result()])
            )
        else:
            steps.append((draw.choice(binary), pair()))
    return steps


def evaluate(steps, library, leaves, after=lambda value: value):
    """The result of each step. `after` sees each one first."""
    results = list(leaves)

    def value(item):
        if isinstance(item, tuple):
            return getattr(library, item[0])(*map(value, item[1]))
        return results[int(item)] if isinstance(item, str) else item

    for step in steps:
        results.append(after(value(step)))
    return results[len(leaves) :]
