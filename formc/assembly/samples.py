"""Python functions of the position, as data for interpolation."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy
from numpy.typing import ArrayLike

from formc.assembly.pairs import paired_field, unpaired, unpaired_space
from formc.assembly.space import FunctionSpace
from formc.elements import Element, create_element
from formc.elements.families import MAX_DEGREE
from formc.errors import FormError
from formc.language.dag import postorder
from formc.language.expression import Expr, Operand
from formc.language.indices import Indexed
from formc.language.spaces import Coefficient, Field
from formc.language.terminals import FieldExpr
from formc.mesh import Mesh

Interpolable: TypeAlias = Operand | Callable[[np.ndarray], ArrayLike] | Sequence["Interpolable"]
"""An expression or a Python function of points, or one of those for each field."""

Rows = Callable[[np.ndarray], np.ndarray]
"""From points [axis, point] to values [component, point]."""


class Sampled(Coefficient):
    """The values of a Python function at nodes. An `Interpolant` fills in those that it reads.

    The nodes are those of the `target` if its dofs are values. Moments and slopes are taken from a
    polynomial of higher degree on each cell.
    """

    def __init__(self, rows: Rows, mesh: Mesh, target: Field, is_complex: bool, name: str) -> None:
        self.rows, self.target, self.is_complex = rows, target, is_complex
        field = Field(carrier(target), target.shape)
        space = FunctionSpace.of(mesh, [paired_field(field) if is_complex else field])
        super().__init__(space, space.local_dim(), name)

    def like(self, mesh: Mesh, rows: Rows | None = None) -> "Sampled":
        """The same on another mesh, or for another function."""
        return Sampled(rows or self.rows, mesh, self.target, self.is_complex, str(self.name))

    def fill(self, nodes: np.ndarray, x: np.ndarray) -> None:
        """Call the function at some nodes, whose points are the columns of `x`."""
        if not len(nodes):
            return
        found = self.rows(x)
        if np.iscomplexobj(found) and not self.is_complex and found.imag.any():
            raise FormError(
                f"{self.name} returned complex values where real ones are needed. Take their real "
                "part, or use a Function(V, dtype=complex). For a DirichletBC it must return a "
                "complex array from its first call on: add 0j."
            )
        own = self.values.view(complex) if self.is_complex else self.values
        own.reshape(-1, len(found))[nodes] = (found if self.is_complex else found.real).T

    def expr(self) -> Expr:
        whole = FieldExpr(self)
        if not self.is_complex:
            return whole
        components = unpaired(whole, unpaired_space(self.space).fields)
        return Expr(components.reshape(self.target.shape), "paired", [whole])


def carrier(field: Field) -> Element:
    element = field.element
    if element.is_nodal and not element.is_global:
        return element
    degree = max(element.polynomial_degree, min(element.polynomial_degree + 3, MAX_DEGREE[3]))
    return create_element("DG", element.cell, degree)


def with_samples(
    value: Interpolable, space: FunctionSpace, is_complex: Callable[[Rows, Field], bool]
) -> Any:
    """A value for a space, with an expression in the place of each Python function."""
    fields = space.fields

    def sampled(function: Any, field: Field, start: int, count: int) -> Expr:
        name = f"the function {getattr(function, '__name__', type(function).__name__)}"

        def rows(x: np.ndarray) -> np.ndarray:
            return _checked(function(x), count, x.shape[1], name)[start:][: field.num_components]

        return Sampled(rows, space.mesh(), field, is_complex(rows, field), name).expr()

    if _is_function(value):
        starts = np.cumsum([0, *(field.num_components for field in fields)])
        found = [sampled(value, field, start, starts[-1]) for field, start in zip(fields, starts)]
        return found if len(fields) > 1 else found[0]
    if isinstance(value, tuple | list) and len(value) == len(fields) > 1:
        return [
            sampled(part, field, 0, field.num_components) if _is_function(part) else part
            for part, field in zip(value, fields)
        ]
    return value


def samples_in(expr: Expr) -> list[Sampled]:
    sources = (f.data.source for f in postorder(expr.components.flat) if f.op == "jet")
    return [source for source in dict.fromkeys(sources) if isinstance(source, Sampled)]


def has_functions(value: object) -> bool:
    return any(map(_is_function, value if isinstance(value, tuple | list) else [value]))


def _is_function(value: object) -> bool:
    return callable(value) and not isinstance(value, Expr | Indexed | sympy.Basic)


def _checked(result: object, components: int, points: int, name: str) -> np.ndarray:
    """What a user's function returned, as [component, point]."""

    def rows(entry: Any) -> np.ndarray:
        if isinstance(entry, tuple | list) and not (components == 1 and len(entry) == points):
            return np.concatenate([rows(own) for own in entry] or [np.empty((0, points))])
        if isinstance(entry, Expr) or (array := np.asarray(entry)).dtype.kind not in "fiubc":
            raise FormError(
                f"T{name[1:]} must return numbers, not {entry!r}. Write it with NumPy's "
                "functions, such as np.sin, and with float(c) for a Constant."
            )
        if np.ma.is_masked(entry):
            array = np.where(entry.mask, np.nan, array)
        if array.shape[-1:] == (points,):
            return array.reshape(-1, points)
        if array.ndim and array.size != components:
            raise misfit(f"an array of shape {array.shape}")
        return np.broadcast_to(array.reshape(-1, 1), (array.size, points))

    def misfit(what: str) -> FormError:
        shape = (points,) if components == 1 else (components, points)
        return FormError(
            f"T{name[1:]} returned {what} for {points} points, not shape {shape}. It gets "
            "all points at once, with x[0] their first coordinates, and its last axis is the point."
        )

    if len(found := rows(result)) != components:
        raise misfit(f"{len(found)} components")
    return found
