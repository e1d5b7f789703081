"""What direct and iterative methods have in common."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]

EPS = float(np.finfo(float).eps)


class Stalled(Exception):
    """This method cannot solve the system, though another may. The message says why.

    `vector` is what the method could not reduce, if that is known: perhaps nearly a null vector.
    """

    def __init__(self, message: str, vector: np.ndarray | None = None) -> None:
        super().__init__(message)
        self.vector = vector


class Method:
    """An approximate inverse of the matrix of a system."""

    name: str
    is_direct = True
    #: Whether its factors are in float32, so that it converges only if the matrix is far from
    #: singular.
    is_single = False
    #: The iterations since the last `restart`.
    iterations = 0
    #: The norm of the residual after each iteration of the last `correction`, over that before it.
    reductions: list[float]

    def restart(self, maxiter: int | None = None) -> None:
        """Begin on a new right-hand side."""

    def correction(self, residual: np.ndarray, reduction: float, rounding: float = 0) -> np.ndarray:
        """Solve for `residual`, well enough to shrink it by the factor `reduction` if possible.

        An iteration may also stop at a residual of `rounding` times the norm of its result.
        """
        raise NotImplementedError

    def remainder(self, x: np.ndarray, product: np.ndarray, tolerance: float) -> np.ndarray:
        """What is left of `x` after solving for its `product` with the matrix.

        An iteration may stop once that is below `tolerance`.
        """
        return x - self.correction(product, 0.0)
