"""The seam between the serial code and `formc.parallel`.

Every mesh carries the `Ranks` that share it. A vector holds one value for each dof of the cells
that its rank holds, so work dof by dof is the same on any number of ranks. Whatever looks at more
than that, such as a sum, a decision, a solve or a file, goes through here.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Partition = ArrayLike | Callable[[np.ndarray], ArrayLike] | None
"""The rank of each cell, or a function that finds it from the cells' midpoints."""

F = TypeVar("F", bound=Callable[..., Any])


class Ranks:
    """A single process with the whole mesh. With more, all must make each call together."""

    #: Whether this is the rank that prints.
    is_first = True

    def total(self, number: float) -> float:
        """The sum of a number over the ranks."""
        return number

    def largest(self, number: float) -> float:
        """The maximum of a number over the ranks."""
        return number

    def all(self, flag: bool) -> bool:
        """Whether something holds on every rank."""
        return flag

    def dim(self, space: Any) -> int:
        """The number of dofs of a space on all ranks. One rank may ask alone."""
        return space.local_dim()

    def dot(self, space: Any, a: np.ndarray, b: np.ndarray) -> Any:
        """`a @ b` for a vector `b`. Entries beyond the dofs are common to all ranks."""
        return np.einsum("...i,i", a, b)

    def add_up(self, space: Any, vector: np.ndarray) -> np.ndarray:
        """Turn, in place, what this rank's cells add to a vector into the sum of all."""
        return vector

    def refresh(self, space: Any, vector: np.ndarray) -> np.ndarray:
        """Overwrite, in place, the copies of dofs that other ranks own."""
        return vector

    def version(self, serial: F, *context: object) -> F:
        """What does the job of a serial function here. It alone also gets the `context`.

        Those functions belong to assembly, solvers and files, which a mesh may not import. So the
        caller brings the serial one, where a method for each would have to know all three layers.
        """
        return serial

    def require_whole(self, user: str) -> None:
        """Raise an error if the mesh is distributed, since `user` cannot work on a part."""


ALONE = Ranks()


def ranks_of(domain: object) -> Ranks:
    """The ranks of a mesh. A reference cell, or none, counts as one process."""
    return getattr(domain, "ranks", ALONE)
