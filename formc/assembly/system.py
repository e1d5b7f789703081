"""Assemble forms, with boundary conditions if there are any."""

import warnings
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse import coo_array, csr_array

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import BCs, Conditions, row_slots
from formc.assembly.eliminated import (
    Eliminated,
    forget,
    mark_applied,
    mark_lifted,
    mark_used,
    remember,
)
from formc.assembly.function import Function
from formc.assembly.interpolation_matrix import Interpolation
from formc.errors import FormcWarning, FormError
from formc.language.forms import Form, check_complex_linear, check_form
from formc.mesh.ranks import ranks_of

Tensor: TypeAlias = np.ndarray | csr_array
"""An assembled vector or matrix. On a distributed mesh, PETSc's stand in for them."""

UNLIFTED = (
    "assemble(L, bcs=...) sets the Dirichlet values but, lacking the matrix, cannot move their "
    "effect to the other rows. Use assemble_system(a, L, bcs) for a system to solve."
)
_COMPLEX_TENSOR = "Assembling a complex matrix or vector (unlike solving with it)"


def assemble(
    form: Form | Interpolation | Function, bcs: BCs = None, tensor: Tensor | None = None
) -> Any:
    """A float for a functional, an ndarray for a linear form, a `csr_array` for a bilinear form.

    They are complex if the form is.

    `tensor` is an earlier result to refill in place. With `bcs`, a matrix gets the rows and
    columns of the identity at Dirichlet dofs, and a vector gets the Dirichlet values there. Those
    two make a linear system only if the values are zero; `assemble_system` handles any values.
    Each `ZeroMean` constraint borders the result with one more row, for its multiplier.

    What `interpolate` returns may be assembled too: an operator gives its matrix.
    """
    if isinstance(form, Interpolation) or isinstance(form, Function) and form._is_interpolant:
        if bcs is not None or tensor is not None:
            raise FormError("An interpolation is assembled without bcs or tensor. Leave them out.")
        return form.matrix() if isinstance(form, Interpolation) else form
    form = check_form(form, "assemble")
    if tensor is not None:
        forget(tensor)
    if form.is_complex and form.arguments:
        ranks_of(form.domain).require_whole(_COMPLEX_TENSOR)
    return ranks_of(form.domain).version(serial_tensor)(form, bcs, tensor)


def serial_tensor(form: Form, bcs: BCs, tensor: Tensor | None) -> Any:
    if bcs is None or isinstance(bcs, list | tuple) and not bcs:
        return assemble_tensor(form, tensor)
    conditions = conditions_of(form, bcs)
    if conditions.means and tensor is not None:
        raise FormError("ZeroMean adds rows, so it cannot go with tensor=; leave out one of them.")
    if form.rank == 2:
        A = assemble_tensor(form, tensor)
        columns = _clear(A, conditions.fixed)
        A = _bordered(A, conditions)
        remember(A, Eliminated(conditions, columns))
        mark_used(conditions)
        return A
    values = conditions.values()
    if values.any():
        warnings.warn(UNLIFTED, FormcWarning, stacklevel=3)
    b = assemble_tensor(form, tensor)
    if tensor is None:
        b = b.astype(np.result_type(b, values), copy=False)
    conditions.apply(b)
    if conditions.means:
        b = np.append(b, np.zeros(len(conditions.constraints)))
    mark_applied(b)
    return b


def assemble_system(a: Form, L: Form, bcs: BCs = None) -> tuple[csr_array, np.ndarray]:
    """The matrix and the right-hand side of `a == L`, with Dirichlet dofs eliminated symmetrically.

    With `ZeroMean` the system is bordered, and the dofs are the first `V.dim()` unknowns.
    """
    check_form(a, "assemble_system"), check_form(L, "assemble_system")
    if a.rank != 2 or L.rank != 1 or a.arguments[0].space != L.arguments[0].space:
        raise FormError(
            "assemble_system needs a bilinear and a linear form with the same test space. Split a "
            "form F with lhs(F) and rhs(F)."
        )
    if a.is_complex or L.is_complex:
        ranks_of(a.domain).require_whole(_COMPLEX_TENSOR)
    return ranks_of(a.domain).version(serial_system)(a, L, bcs)


def serial_system(a: Form, L: Form, bcs: BCs) -> tuple[csr_array, np.ndarray]:
    conditions = conditions_of(a, bcs)
    values, fixed = conditions.values(), conditions.fixed
    if L.is_complex or conditions.dtype is complex:
        check_complex_linear(a)
    A = assemble_tensor(a)
    b = np.where(fixed, values, assemble_tensor(L) - A @ values)
    mark_used(conditions)
    b = mark_lifted(np.append(b, -conditions.constraints @ values))
    return _bordered(eliminate(A, fixed), conditions), b


def eliminate(A: csr_array, fixed: np.ndarray) -> csr_array:
    """Give a matrix the identity's rows and columns where `fixed`, keeping its pattern."""
    _clear(A, fixed)
    return A


def _clear(A: csr_array, fixed: np.ndarray) -> coo_array:
    """`eliminate`, returning what stood in the fixed columns."""
    dofs = np.flatnonzero(fixed)
    slots = np.flatnonzero(fixed.take(A.indices)) if dofs.size else dofs
    rows = A.indptr.searchsorted(slots, "right") - 1
    columns = coo_array((A.data[slots], (rows, A.indices[slots])), shape=A.shape)
    A.data[slots] = 0
    slots, is_diagonal = row_slots(A, dofs)
    A.data[slots] = is_diagonal
    return columns


def conditions_of(form: Form, bcs: BCs) -> Conditions:
    spaces: list[Any] = [argument.space for argument in form.arguments]
    if not spaces or spaces[0] != spaces[-1]:
        raise FormError(
            "Boundary conditions need a linear form, or a bilinear form with one space for its "
            "test and trial functions. Leave out bcs."
        )
    return Conditions(bcs, spaces[0])


def _bordered(A: csr_array, conditions: Conditions) -> csr_array:
    if not conditions.means:
        return A
    C = csr_array(conditions.constraints * ~conditions.fixed)
    return scipy.sparse.block_array([[A, C.T], [C, None]], format="csr")
