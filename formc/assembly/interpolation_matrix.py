"""The matrix of an interpolation, such as the discrete gradient.

Interpolating a Function gives the product of the matrix with its dofs. Columns that share no row
can be read off one such product, so a few interpolations give the whole matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from formc.assembly.evaluation import field_parts
from formc.assembly.function import Function, dtype_of, interpolant
from formc.assembly.interpolation import sampled_in
from formc.assembly.samples import has_functions
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormError
from formc.language.arity import check_arity
from formc.language.expression import Expr, inner
from formc.language.measures import dx
from formc.language.terminals import TrialFunction, check_space
from formc.language.transform import replace

NOISE = 64 * np.finfo(float).eps
"""Relative to the largest of its row and field, an entry below this is the rounding of a zero."""


@dataclass(frozen=True, eq=False)
class Interpolation:
    """`interpolate` of an expression that is linear in a trial function. `assemble` it."""

    parts: list[Expr]
    space: FunctionSpace

    def __post_init__(self) -> None:
        self._source()  # which checks

    def matrix(self) -> csr_array:
        target, source = self.space, self._source()
        probe = Function(source)
        parts = [
            replace(p, {TrialFunction(source): probe}) if p.arguments else p for p in self.parts
        ]
        value = parts if parts[1:] else parts[0]
        result = Function(target, dtype=dtype_of(value, target))
        A = self._pattern(parts, source).astype(result.dtype)
        rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
        for columns in _independent_columns(A):
            probe.values = columns
            entries = columns[A.indices]
            A.data[entries] = result.interpolate(value).values[rows[entries]]
        group = rows * len(source.fields) + np.searchsorted(source.offsets[1:], A.indices, "right")
        largest = np.zeros(A.shape[0] * len(source.fields))
        np.maximum.at(largest, group, abs(A.data))
        A.data[abs(A.data) < NOISE * largest[group]] = 0
        A.eliminate_zeros()
        return A

    def _source(self) -> FunctionSpace:
        whole = sum(inner(part, np.ones(part.shape)) for part in self.parts)
        assert isinstance(whole, Expr)
        if [argument.number for argument in whole.arguments] != [1]:
            raise FormError(
                "A test function has no values to interpolate. For the matrix of an interpolation "
                "use a TrialFunction, and for its adjoint transpose that matrix."
            )
        for part in self.parts:
            for f in part.components.flat:
                check_arity(dx.of(Expr(f, "same", [part, whole])))
        if any(field.element.is_global for field in self.space.fields):
            raise FormError('Interpolation into "R" is a mean. Assemble its row as a linear form.')
        source = space_on_mesh(whole.arguments[0].space, "interpolate").collapse()
        for space in source, self.space:
            space.mesh().ranks.require_whole("The matrix of an interpolation")
        return source

    def _pattern(self, parts: list[Expr], source: FunctionSpace) -> csr_array:
        """A dof may depend on the dofs of all cells of the source that its own cells sample."""
        mesh, other, rows = self.space.mesh(), source.mesh(), []
        for part, field in zip(parts, self.space.fields):
            seen = eye_array(mesh.num_cells, format="csr")
            if other is not mesh:
                _, _, cells, _, owners = sampled_in(other, mesh, part, field)
                shape = mesh.num_cells, other.num_cells
                seen = csr_array((np.ones(len(cells)), (owners, cells)), shape=shape)
            rows.append(_incidence(FunctionSpace.of(mesh, [field])).T @ seen)
        pattern = csr_array(vstack(rows) @ _incidence(source))
        pattern.sort_indices()
        return pattern


def interpolate(expr: object, space: FunctionSpace) -> Function | Interpolation:
    """A new Function that interpolates an expression: `Function(space).interpolate(expr)`.

    It is complex if the expression is, or if a Python function returns complex values.

    If the expression is linear in a TrialFunction, the result is an operator, of which `assemble`
    gives the matrix: `assemble(interpolate(grad(TrialFunction(V)), W))`.
    """
    check_space(space, "Function")
    if not has_functions(expr):
        parts = field_parts(expr, space.fields, "interpolate")
        if any(part.arguments for part in parts):
            return Interpolation(parts, space.collapse())
    result = interpolant(expr, space)
    result._is_interpolant = True
    return result


def _incidence(space: FunctionSpace) -> csr_array:
    """[cell, dof]"""
    blocks = []
    for dofs in space.block_dofs():
        cells, local = np.nonzero(dofs >= 0)
        shape = len(dofs), space.local_dim()
        blocks.append(csr_array((np.ones(len(cells)), (cells, dofs[cells, local])), shape=shape))
    return csr_array(vstack(blocks))


def _independent_columns(pattern: csr_array) -> Iterator[np.ndarray]:
    """Masks that cover the columns, of which no row has two in one mask, by Luby's method."""
    count = pattern.shape[1]
    rank = np.random.default_rng(0).permutation(count)
    rows, columns = pattern.nonzero()
    while len(columns):
        chosen, i, j = np.zeros(count, bool), rows, columns
        while len(j):
            # Take the columns that rank first in all their rows, and rule out their neighbours.
            first = np.full(pattern.shape[0], count)
            np.minimum.at(first, i, rank[j])
            wins = ~_mask(j[first[i] != rank[j]], count)[j]
            chosen[j[wins]] = True
            stays = ~_mask(j[_mask(i[wins], len(first))[i]], count)[j]
            i, j = i[stays], j[stays]
        yield chosen
        rows, columns = rows[~chosen[columns]], columns[~chosen[columns]]


def _mask(indices: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask
