"""What `assemble(a, bcs)` took out of a matrix, which `solve(A, u, b)` needs for the load.

It is kept beside the arrays and not on them, so that they pickle and copy as SciPy's do.
"""

import weakref
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

if TYPE_CHECKING:
    from formc.assembly.conditions import Conditions, DirichletBC


class Eliminated(NamedTuple):
    """`columns` has the entries that stood in the columns of fixed dofs, and no others."""

    conditions: "Conditions"
    columns: coo_array


_matrices: dict[int, Eliminated | None] = {}
_lifted: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()
_applied: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()
_used: "weakref.WeakValueDictionary[int, DirichletBC]" = weakref.WeakValueDictionary()


def mark_used(conditions: "Conditions") -> None:
    """Note conditions that a matrix has lost columns to, to know its copies and sums by."""
    _used.update({id(bc): bc for bc in conditions.dirichlet})


def used_conditions() -> "list[DirichletBC]":
    return list(_used.values())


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


def mark_applied(b: np.ndarray) -> None:
    """Note that a load was given Dirichlet values, without their effect on its other rows."""
    _applied[id(b)] = b


def is_applied(b: object) -> bool:
    return id(b) in _applied


def forget(tensor: object) -> None:
    """For a matrix or a vector that is filled anew."""
    _lifted.pop(id(tensor), None)
    _applied.pop(id(tensor), None)
    if id(tensor) in _matrices:
        _matrices[id(tensor)] = None
