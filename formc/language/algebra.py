"""Tensor algebra."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from formc.errors import FormError
from formc.language.expression import Expr, Operand, as_expr, check_size, conjugated, describe
from formc.language.indices import Index, over_indices, stacked
from formc.language.scalars import ZERO, Scalar


def as_tensor(entries: Operand, indices: Index | Sequence[Index] | None = None) -> Expr:
    """A tensor from nested lists of scalars, or from a list of tensors of one shape.

    With `indices`, those free indices of a scalar become the axes: `as_tensor(A[j, i], (i, j))`.
    """
    return stacked(entries, indices, as_expr)


def as_vector(entries: Operand, index: Index | Sequence[Index] | None = None) -> Expr:
    """A vector from a list of scalars, or from a scalar and its free index."""
    return _of_rank(1, as_tensor(entries, index), "as_vector needs a list of scalars or one index")


def as_matrix(rows: Operand, indices: Index | Sequence[Index] | None = None) -> Expr:
    """A matrix from a list of rows, or from a scalar and two of its free indices."""
    return _of_rank(2, as_tensor(rows, indices), "as_matrix needs a list of rows or two indices")


@over_indices
def outer(left: Operand, right: Operand) -> Expr:
    """The tensor product: `outer(a, b)[i, j]` is `conj(a[i]) * b[j]`."""
    a, b = conjugated(as_expr(left)), as_expr(right)
    check_size(a.components.size * b.components.size)
    return Expr(np.multiply.outer(a.components, b.components), "outer", [a, b])


@over_indices
def cross(left: Operand, right: Operand) -> Expr:
    """The cross product of two vectors in 3D."""
    a, b = as_expr(left), as_expr(right)
    if not a.shape == b.shape == (3,):
        raise FormError(
            f"cross needs two vectors of length 3, not {describe(a)} and {describe(b)}. "
            "In 2D use dot(perp(a), b)."
        )
    return Expr(axial(np.multiply.outer(a.components, b.components)), "cross", [a, b])


@over_indices
def perp(vector: Operand) -> Expr:
    """A 2D vector turned a quarter turn anticlockwise: (-v[1], v[0])."""
    v = as_expr(vector)
    if v.shape != (2,):
        raise FormError(f"perp needs a vector of length 2, not {describe(v)}.")
    return Expr([-v.components[1], v.components[0]], "perp", [v])


@over_indices
def transpose(matrix: Operand) -> Expr:
    """The transpose, also written `A.T`."""
    return as_expr(matrix).T


@over_indices
def sym(matrix: Operand) -> Expr:
    """The symmetric part, (A + A.T) / 2."""
    A = _square(matrix, "sym")
    upper = np.triu(np.ones(A.shape, dtype=bool))
    mean = np.where(np.eye(len(A), dtype=bool), A.components, (A.components + A.components.T) / 2)
    return Expr(np.where(upper, mean, mean.T), "sym", [A])


@over_indices
def skew(matrix: Operand) -> Expr:
    """The skew part, (A - A.T) / 2."""
    A = _square(matrix, "skew")
    return Expr((A.components - A.components.T) / 2, "skew", [A])


@over_indices
def tr(matrix: Operand) -> Expr:
    """The trace."""
    A = _square(matrix, "tr")
    return Expr(sum(A.components.diagonal(), ZERO), "tr", [A])


@over_indices
def dev(matrix: Operand) -> Expr:
    """The deviatoric part, A - tr(A) / n I."""
    A = _square(matrix, "dev")
    mean = tr(A).scalar / len(A)
    return Expr(A.components - mean * np.eye(len(A), dtype=object), "dev", [A])


def det(matrix: Operand) -> Expr:
    """The determinant, of a matrix with at most six rows."""
    A = as_expr(matrix)
    return Expr(determinant(_small(A, "det").components), "det", [A]) if A.shape else A


def cofac(matrix: Operand) -> Expr:
    """The matrix of cofactors, det(A) inv(A).T."""
    A = _small(matrix, "cofac")
    return Expr(cofactors(A.components), "cofac", [A])


def inv(matrix: Operand) -> Expr:
    """The inverse, of a matrix with at most six rows."""
    A = as_expr(matrix)
    if not A.shape:
        return 1 / A
    entries = _small(A, "inv").components
    return Expr(cofactors(entries).T * (1 / determinant(entries)), "inv", [A])


def axial(A: np.ndarray) -> list[Scalar]:
    """ε_ijk A_jk."""
    return [A[j, k] - A[k, j] for j, k in ((1, 2), (2, 0), (0, 1))]


def determinant(A: np.ndarray) -> Any:
    """By expansion along the first row, for entries of any ring."""
    terms = [A[0, j] * _cofactor(A, 0, j) for j in range(len(A))]
    return sum(terms[1:], terms[0])


def cofactors(A: np.ndarray) -> np.ndarray:
    return np.array([[_cofactor(A, i, j) for j in range(len(A))] for i in range(len(A))])


def _cofactor(A: np.ndarray, i: int, j: int) -> Any:
    if len(A) == 1:
        return A[0, 0] ** 0
    minor = determinant(np.delete(np.delete(A, i, 0), j, 1))
    return -minor if (i + j) % 2 else minor


def _of_rank(rank: int, a: Expr, need: str) -> Expr:
    if len(a.shape) != rank:
        raise FormError(f"{need}, not {describe(a)}.")
    return a


def _square(value: Operand, user: str) -> Expr:
    A = as_expr(value)
    if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
        raise FormError(f"{user} needs a square matrix, not {describe(A)}.")
    return A


def _small(value: Operand, user: str) -> Expr:
    A = _square(value, user)
    if len(A) > 6:
        raise FormError(f"{user} expands minors, so it takes at most 6 rows, not {len(A)}.")
    return A
