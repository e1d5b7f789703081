"""What `assemble(a, bcs)` took out of a matrix, which `solve(A, u, b)` needs for the load.

It is kept beside the arrays and not on them, so that they pickle and copy as SciPy's do.
"""

import weakref
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from formc.assembly.conditions import Conditions


class Eliminated(NamedTuple):
    """`columns` has the entries that stood in the columns of fixed dofs, and no others."""

    conditions: Conditions
    columns: coo_array


_matrices: dict[int, Eliminated | None] = {}
_lifted: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def remember(A: csr_array, eliminated: Eliminated) -> None:
    if id(A) not in _matrices:
        weakref.finalize(A, _matrices.pop, id(A)).atexit = False
    _matrices[id(A)] = eliminated


def eliminated_from(A: object) -> Eliminated | None:
    return _matrices.get(id(A))


def mark_lifted(b: np.ndarray) -> np.ndarray:
    """Note that a load holds the effect of the Dirichlet values already."""
    _lifted[id(b)] = b
    return b


def is_lifted(b: object) -> bool:
    return id(b) in _lifted


def forget(tensor: object) -> None:
    """For a matrix or a vector that is filled anew."""
    _lifted.pop(id(tensor), None)
    if id(tensor) in _matrices:
        _matrices[id(tensor)] = None
