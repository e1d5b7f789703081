"""What `assemble(a, bcs)` took out of a matrix, which `solve(A, u, b)` needs for the load.

It is kept beside the arrays and not on them, so that they pickle and copy as SciPy's do.
"""

import weakref
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from scipy.sparse import coo_array

if TYPE_CHECKING:
    from formc.assembly.conditions import Conditions, DirichletBC


class Eliminated(NamedTuple):
    """`columns` has the entries that stood in the columns of fixed dofs, and no others."""

    conditions: "Conditions"
    columns: coo_array


#: What is known of a matrix or a vector, for as long as it lives.
_notes: dict[int, Eliminated | Literal["lifted", "applied"] | None] = {}
_used: "weakref.WeakValueDictionary[int, DirichletBC]" = weakref.WeakValueDictionary()


def mark_used(conditions: "Conditions") -> None:
    """Note conditions that a matrix has lost columns to, to know its copies and sums by."""
    _used.update({id(bc): bc for bc in conditions.dirichlet})


def used_conditions() -> "list[DirichletBC]":
    return list(_used.values())


def remember(tensor: object, note: Eliminated | Literal["lifted", "applied"]) -> None:
    if id(tensor) not in _notes:
        weakref.finalize(tensor, _notes.pop, id(tensor)).atexit = False
    _notes[id(tensor)] = note


def eliminated_from(A: object) -> Eliminated | None:
    return note if isinstance(note := _notes.get(id(A)), Eliminated) else None


def mark_lifted(b: np.ndarray) -> np.ndarray:
    """Note that a load holds the effect of the Dirichlet values already."""
    remember(b, "lifted")
    return b


def is_lifted(b: object) -> bool:
    return _notes.get(id(b)) == "lifted"


def mark_applied(b: np.ndarray) -> None:
    """Note that a load was given Dirichlet values, without their effect on its other rows."""
    if not is_lifted(b):
        remember(b, "applied")


def is_applied(b: object) -> bool:
    return _notes.get(id(b)) == "applied"


def forget(tensor: object) -> None:
    """For a matrix or a vector that is filled anew."""
    if id(tensor) in _notes:
        _notes[id(tensor)] = None
