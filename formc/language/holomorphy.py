"""Whether an expression has a complex derivative."""

from collections.abc import Iterable

import numpy as np

from formc.errors import FormError
from formc.language.dag import Fold
from formc.language.differentiate import Derivation
from formc.language.numeric import OPERATIONS
from formc.language.scalars import Scalar, parts

_SAMPLES = 16


def check_cauchy_riemann(roots: Iterable[Scalar], by_real: Derivation, by_imag: Derivation) -> None:
    """Raise unless `by_imag` gives i times `by_real`, at random values of all terminals.

    Otherwise the derivative along a real direction says nothing of the imaginary one, and no
    complex matrix is the Jacobian.
    """
    random = np.random.default_rng(0)
    # Values near 1 keep roots real. Other signs and sizes reach other branches.
    sizes = np.array([1, 1, 1e-2, 1e2]).repeat(_SAMPLES // 4)

    def sample(f: Scalar, *operands: np.ndarray) -> np.ndarray:
        if f.op == "number":
            return np.full(_SAMPLES, float(f.data))
        if not operands:
            return sizes * random.uniform(np.where(np.arange(_SAMPLES) < 4, 0.1, -1), 1)
        return operands[0] if f.op == "dt" else OPERATIONS[f.op](*operands)

    value = Fold(sample)
    with np.errstate(all="ignore"):
        for root in roots:
            (a, b), (c, d) = (map(value, parts(by(root))) for by in (by_real, by_imag))
            size = np.hypot(np.hypot(a, b), np.hypot(c, d))
            # A slope far below the usual, as in the tails of tanh, is mostly rounding.
            usual = np.median(np.nan_to_num(size))
            if (np.hypot(a - d, b + c) > 1e-9 * (size + usual)).any():
                raise FormError(
                    "There is no complex derivative here, because of abs, conj, real, imag or the "
                    "second operand of inner. solve(F == 0, u) needs none, since it differentiates "
                    "by both parts. An energy must be real: write it with real(...)."
                )
