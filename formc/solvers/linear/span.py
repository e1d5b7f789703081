"""Guess a solution as a combination of the earlier ones (Fischer, 1998).

The loads of a time loop or a parameter sweep often lie, to rounding, in a space of few dimensions.
Once that is spanned, a guess passes the test that any solution must pass, and nothing is solved.
"""

import numpy as np

from formc.solvers.linear.method import Operator
from formc.solvers.sparse.vectors import combination, dots, norm, update

#: This many pairs take about the memory of the factors in 2D, and a third of the time of a solve.
CAPACITY = 32
#: Guesses that lack less than this share will soon be exact, once the quick modes have died away.
CLOSE = 1e-11
#: The solves for which a span rests after it has filled in vain. It then costs 4% at most.
REST = 8 * CAPACITY


class Span:
    """Vectors x, whose images `A x` are orthonormal."""

    def __init__(self, product: Operator, size: int) -> None:
        self._product = product
        # Rows take no memory until they are written.
        self._vectors, self._images = np.empty((2, CAPACITY, size))
        self._count = self._hits = self._rest = 0

    def guess(self, b: np.ndarray) -> np.ndarray | None:
        """The combination with the least residual. Small terms come first, for less rounding."""
        count = self._count
        return combination(dots(self._images[:count], b), self._vectors[:count]) if count else None

    def learn(self, guess: np.ndarray | None, solution: np.ndarray) -> None:
        """Add what the guess lacked. A full span starts again."""
        if solution is guess:
            self._hits += 1
            return
        if guess is not None and self._count == CAPACITY:
            has_paid = self._hits >= CAPACITY // 2
            self._rest = 0 if has_paid or norm(solution - guess) < CLOSE * norm(solution) else REST
            self._count, self._hits, guess = 0, 0, None
        if self._rest:
            self._rest -= 1
            return
        x = solution.copy() if guess is None else solution - guess
        image, count = self._product(x), self._count
        if count:
            weights = dots(self._images[:count], image)
            update(1, image, -1, combination(weights, self._images[:count]))
            update(1, x, -1, combination(weights, self._vectors[:count]))
        if size := norm(image):
            np.divide(x, size, out=self._vectors[count])
            np.divide(image, size, out=self._images[count])
            self._count += 1
