"""Guess a solution as a combination of the earlier ones (Fischer, 1998).

The loads of a time loop or a parameter sweep often lie, to rounding, in a space of few dimensions.
Once that is spanned, a guess passes the test that any solution must pass, and nothing is solved.
"""

import numpy as np

from formc.solvers.linear.method import Operator
from formc.solvers.sparse.vectors import dot, norm, update

#: This many pairs take about the memory of the factors in 2D, and a third of the time of a solve.
CAPACITY = 32


class Span:
    """Vectors x, whose images `A x` are orthonormal."""

    def __init__(self, product: Operator) -> None:
        self._product = product
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        self._hits, self.is_useful = 0, True

    def guess(self, b: np.ndarray) -> np.ndarray | None:
        """The combination with the least residual."""
        if not self._pairs:
            return None
        y = np.zeros_like(b)
        for x, image in reversed(self._pairs):  # The small terms come first, for less rounding.
            update(1, y, dot(image, b), x)
        return y

    def learn(self, guess: np.ndarray | None, solution: np.ndarray) -> None:
        """Add what the guess lacked. A full span starts again, if it has repaid its cost."""
        if solution is guess:
            self._hits += 1
            return
        if len(self._pairs) == CAPACITY:
            self.is_useful = self._hits >= CAPACITY // 2
            self._pairs, self._hits, guess = [], 0, None
        x = solution.copy() if guess is None else solution - guess
        image = self._product(x)
        for other, other_image in self._pairs:
            weight = -dot(other_image, image)
            update(1, image, weight, other_image)
            update(1, x, weight, other)
        if self.is_useful and (size := norm(image)):
            x /= size
            image /= size
            self._pairs.append((x, image))
