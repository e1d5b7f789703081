"""The operations of scalars on NumPy numbers and arrays."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from formc.bessel import BESSEL, bessel
from formc.language.scalars import COMPARISONS, MEANS

_SAME_NAME = ("add", "sqrt", "exp", "expm1", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh")

OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    **{op: getattr(np, op) for op in (*_SAME_NAME, "abs", "sign")},
    **{op: getattr(np, f"arc{op[1:]}") for op in ("asin", "acos", "atan", "atan2")},
    **{op: getattr(np, f"logical_{op}") for op in ("and", "or", "not")},
    **COMPARISONS,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
    "sech": lambda a: 1 / np.cosh(a),
    "erf": np.vectorize(math.erf),
    "erfc": np.vectorize(math.erfc),
    **{op: partial(bessel, op) for op in BESSEL},
    "chain": lambda outer, inner: np.where(inner == 0, 0.0, outer * inner),
    "conditional": np.where,
    **dict.fromkeys(("variable", *MEANS), lambda a: a),
}
