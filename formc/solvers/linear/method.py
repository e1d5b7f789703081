"""What direct and iterative methods have in common."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]


class Stalled(Exception):
    """This method cannot solve the system, though another may. The message says why.

    `vector` is what the method could not reduce, if that is known: perhaps nearly a null vector.
    """

    def __init__(self, message: str, vector: np.ndarray | None = None) -> None:
        super().__init__(message)
        self.vector = vector


class Method:
    """An approximate inverse of the matrix of a `System`."""

    name: str
    is_direct = True
    #: The iterations since the last `restart`.
    iterations = 0

    def restart(self, maxiter: int | None = None) -> None:
        """Begin on a new right-hand side."""

    def correction(self, residual: np.ndarray, reduction: float) -> np.ndarray:
        """Solve for `residual`, well enough to shrink it by the factor `reduction` if possible."""
        raise NotImplementedError

    def recover(self, x: np.ndarray, product: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve for the matrix's `product` with the known `x`, until within `tolerance` of it."""
        return self.correction(product, 0.0)
