"""State a complex problem as a real one for both parts, which every solver can then take."""

from functools import reduce

import numpy as np
from scipy.sparse import csr_array, kron

from formc.assembly.conditions import Conditions, DirichletBC, ZeroMean
from formc.assembly.function import Function
from formc.assembly.pairs import paired_parts, paired_space
from formc.assembly.space import FunctionSpace
from formc.errors import FormError
from formc.language.forms import Form


def real_matrix(A: csr_array) -> csr_array:
    """The matrix on both parts: an entry a + ib becomes the block [[a, -b], [b, a]]."""
    return csr_array(kron(A.real, np.eye(2), "csr") + kron(A.imag, [[0, -1], [1, 0]], "csr"))


def real_conditions(conditions: Conditions) -> list[DirichletBC | ZeroMean]:
    """The same conditions on both parts, in the paired space."""
    whole = paired_space(conditions.space)
    found: list[DirichletBC | ZeroMean] = [
        ZeroMean(space) for bc in conditions.means for space in _places(bc.space, whole)
    ]
    for bc in conditions.dirichlet:
        spaces = _places(bc.space, whole)
        value = paired_parts(bc.parts, bc.space.fields)
        given = [value[0], value[1]] if len(spaces) == 2 else [value]
        found += [bc.like(space, own) for space, own in zip(spaces, given)]
    return found


def _places(space: FunctionSpace, whole: FunctionSpace) -> list[FunctionSpace]:
    """Where a subspace lies in the paired whole. One component of a vector has become two."""
    depth = int(len(whole.fields) > 1)
    field = reduce(FunctionSpace.sub, space.path[:depth], whole)
    return [field.sub(2 * c + k) for c in space.path[depth:] for k in (0, 1)] or [field]


def check_real(
    u: Function, conditions: Conditions, *data: Form | np.ndarray | float | None
) -> None:
    """Raise if a problem for a real Function has complex forms, vectors or conditions."""
    is_complex = (
        item.is_complex if isinstance(item, Form) else np.iscomplexobj(np.asarray(item))
        for item in data
    )
    if conditions.dtype is complex or any(is_complex):
        raise FormError(
            f"The problem is complex, but its solution {u} is real and would lose the imaginary "
            "part. Make it with Function(V, dtype=complex)."
        )
