"""The leaves of expressions: arguments, constants and geometric quantities."""

from __future__ import annotations

import numbers
from math import prod
from typing import Any, Self

import numpy as np

from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.expression import Expr, Operand, as_expr, check_size, describe
from formc.language.numeric import OPERATIONS
from formc.language.scalars import ONE, ZERO, Geometric, Jet, Scalar, node, pair, parts
from formc.language.spaces import Argument, Coefficient, Domain, Parameter, Space
from formc.language.valued import Valued


class FieldExpr(Valued):
    """A test function, trial function or Function, whole or in part.

    `data` is its source and the path of indices that leads from the whole to this part.
    """

    _attributes = Valued._attributes | {"space", "source"}
    #: In UFL `split` gives mere expressions, so += on one must not change the whole.
    _is_split = False

    def __init__(self, source: Argument | Coefficient) -> None:
        jets = [
            node("jet", data=Jet(source, index, component))
            for index, field in enumerate(source.fields)
            for component in range(field.num_components)
        ]
        self._start(jets, source.space, source, ())

    def _start(
        self, jets: list | np.ndarray, space: Any, source: Any, path: tuple[int, ...]
    ) -> None:
        super().__init__(np.reshape(jets, space.shape), "field", data=(source, path))
        self.space, self.source = space, source
        vars(self).update(domain=space.domain, arguments=(source,) if source.is_argument else ())

    def function_space(self) -> Any:
        """The space that this belongs to, also available as `.space`."""
        return self.space

    def sub(self, index: int) -> Self:
        """Field `index` of a mixed function, or component `index` of a vector or tensor one."""
        space = self.space.sub(index)
        before = index if self.space.fields[1:] else self.space.fields[0].entries[index]
        start = sum(prod(self.space.sub(min(i, index)).shape) for i in range(before))
        jets = self.components.ravel()[start : start + prod(space.shape)]
        part = object.__new__(type(self))
        part._start(jets, space, self.source, (*self.data[1], index))
        return part


def check_space(space: object, user: str) -> Space:
    if not isinstance(space, Space):
        raise FormError(f"{user} needs a FunctionSpace, not {space!r}.")
    return space


def argument(space: Space, number: int) -> FieldExpr:
    return FieldExpr(Argument(check_space(space, "A test or trial function"), number))


def TestFunction(space: Space) -> FieldExpr:
    """The test function of a space: it numbers the rows of an assembled matrix or vector."""
    return argument(space, 0)


def TrialFunction(space: Space) -> FieldExpr:
    """The unknown of a bilinear form: it numbers the columns of the assembled matrix."""
    return argument(space, 1)


def TestFunctions(space: Space) -> tuple[FieldExpr, ...]:
    """The test function of a mixed space, split into its fields."""
    return split(TestFunction(space))


def TrialFunctions(space: Space) -> tuple[FieldExpr, ...]:
    """The trial function of a mixed space, split into its fields."""
    return split(TrialFunction(space))


# pytest would otherwise collect these from any test file that imports them.
TestFunction.__test__ = TestFunctions.__test__ = False  # type: ignore[attr-defined]


def split(function: FieldExpr) -> tuple[Any, ...]:
    """The fields of a function in a mixed space, or the components of a vector function."""
    if not isinstance(function, FieldExpr):
        raise FormError(f"split needs a Function, test or trial function, not {function!r}.")
    count = function.space.num_sub_spaces()
    parts = tuple(function.sub(i) for i in range(count))
    for part in parts:
        part._is_split = True
    return parts or (function,)


class Constant(Valued):
    """A number, vector or tensor that is the same everywhere, and may change without recompiling.

    >>> nu = Constant(0.1, name="nu")
    >>> nu.assign(0.01)

    It is complex if its first value is, as in `Constant(0j)`.
    """

    _attributes = Valued._attributes | {"parameter"}

    def __init__(self, value: Operand, name: str | None = None) -> None:
        if not isinstance(name, str | None):
            raise FormError(
                f"A Constant takes a value and a name, which is text, not {name!r}. It needs no "
                "mesh, and a vector is one tuple: Constant((1, 0))."
            )
        values = _numbers(value)
        is_complex = values.dtype == complex
        # A complex one is stored as its two parts, along one more axis.
        self.parameter = Parameter(values[..., None].view(float) if is_complex else values, name)
        leaves = [
            node("constant", data=(self.parameter, i)) for i in range(self.parameter.values.size)
        ]
        leaves = list(map(pair, leaves[::2], leaves[1::2])) if is_complex else leaves
        super().__init__(
            np.reshape(np.array(leaves), values.shape), "constant", data=self.parameter
        )

    @property
    def name(self) -> str | None:
        return self.parameter.name

    @property
    def values(self) -> np.ndarray:
        """The current value, as an array of the Constant's shape."""
        values = self.parameter.values
        return values.view() if values.shape == self.shape else values.view(complex)[..., 0]

    @values.setter
    def values(self, value: Operand) -> None:
        self.assign(value)

    def assign(self, value: Operand) -> Self:
        """Take a new value of the same shape: numbers, or an expression in Constants."""
        values = _numbers(value)
        if values.shape != self.shape:
            raise FormError(
                f"Cannot assign a value of shape {values.shape} to a Constant of shape "
                f"{self.shape}; make a new Constant instead."
            )
        own = self.values
        if values.dtype != own.dtype and values.imag.any():
            raise FormError(
                f"The Constant {self} is real, so it cannot take {value}. Make it from a complex "
                "number, as in Constant(0j)."
            )
        own[...] = values.real if own.dtype == float else values
        return self

    def __deepcopy__(self, memo: object = None) -> Constant:
        return Constant(self.values, self.name)

    def __reduce__(self) -> tuple:
        return Constant, (self.values, self.name)

    def __float__(self) -> float:
        if self.shape:
            raise FormError(f"float() needs a scalar, not {describe(self)}; use its .values.")
        if self.parameter.values.shape:
            raise FormError(f"The Constant {self} is complex; take its value with complex().")
        return float(self.parameter.values)

    def __complex__(self) -> complex:
        return complex(self.values if self.is_complex and not self.shape else float(self))

    def __format__(self, spec: str) -> str:
        return (
            format(complex(self) if self.is_complex else float(self), spec) if spec else str(self)
        )


def _numbers(value: Operand) -> np.ndarray:
    """The present value of numbers or of an expression in Constants, as a kernel would find it."""
    if isinstance(value, float) and np.isfinite(value):
        return np.array(value)

    def current(f: Scalar, *operands: np.ndarray) -> np.ndarray:
        if f.op == "number":
            return np.array(float(f.data))
        if f.op == "constant":
            return f.data[0].values.flat[f.data[1]]
        if f.op == "dt":
            raise FormError(f"{value} has a time derivative, so a Constant cannot hold it.")
        if not operands:
            raise FormError(
                f"{value} varies in space, so a Constant cannot hold it; use it as it is."
            )
        return OPERATIONS[f.op](*operands)

    expr, fold = as_expr(value), Fold(current)
    with np.errstate(all="ignore"):  # a branch that is not taken may be NaN
        found = [complex(*map(fold, parts(f))) for f in expr.components.flat]
    values = np.array(found).reshape(expr.shape)
    if not (expr.is_complex or _is_written_complex(value)):
        values = values.real.copy()
    if not np.isfinite(values).all():
        raise FormError(
            f"{value} is not a finite real number at the present values of its Constants. Look "
            "for a division by zero, or a root or logarithm of a negative number."
        )
    return values


def _is_written_complex(value: object) -> bool:
    """As 0j is, whose expression is the real number 0."""
    if isinstance(value, list | tuple):
        return any(map(_is_written_complex, value))
    return isinstance(value, complex | np.number | np.ndarray) and np.iscomplexobj(value)


def check_domain(domain: object, user: str) -> Domain:
    if not isinstance(domain, Domain):
        raise FormError(f"{user} needs a mesh or a reference cell, not {domain!r}.")
    return domain


def _geometric(name: str, domain: Domain, vector: bool = False) -> Expr:
    dim = check_domain(domain, "A geometric quantity").geometric_dimension
    leaves = [node("geometry", data=Geometric(name, i)) for i in range(dim if vector else 1)]
    expr = Expr(leaves if vector else leaves[0], "geometry", data=name)
    expr.domain = domain
    return expr


def SpatialCoordinate(mesh: Domain) -> Expr:
    """The position, a vector: `x, y = SpatialCoordinate(mesh)`."""
    return _geometric("x", mesh, vector=True)


def FacetNormal(mesh: Domain) -> Expr:
    """The outward unit normal, in facet integrals. In `dS`, `n("+")` points out of the "+" cell.

    On a surface it is tangent to its cell, so `n("-")` is not `-n("+")` where the surface folds.
    """
    return _geometric("normal", mesh, vector=True)


def CellNormal(mesh: Domain) -> Expr:
    """The unit normal of a surface, or of a curve in the plane. It points out of a closed one."""
    if check_domain(mesh, "CellNormal").geometric_dimension != mesh.dim + 1:
        raise FormError(
            f"CellNormal exists on surfaces in 3D and on curves in 2D, unlike {mesh!r}. The normal "
            "of a boundary is FacetNormal."
        )
    return _geometric("cell_normal", mesh, vector=True)


def CellDiameter(mesh: Domain) -> Expr:
    """The largest distance between two vertices of the cell: on a simplex, its longest edge."""
    return _geometric("diameter", mesh)


def CellVolume(mesh: Domain) -> Expr:
    """The length, area or volume of the cell."""
    return _geometric("volume", mesh)


def Circumradius(mesh: Domain) -> Expr:
    """The radius of the circle or sphere through the vertices of a simplex."""
    return _geometric("circumradius", mesh)


def FacetArea(mesh: Domain) -> Expr:
    """The length or area of the facet, in facet integrals; 1 in one dimension."""
    return _geometric("facet_area", mesh)


def Identity(dim: int) -> Expr:
    """The identity matrix with `dim` rows."""
    if not isinstance(dim, numbers.Integral) or dim < 1:
        raise FormError(f"Identity needs the number of rows, such as mesh.dim, not {dim!r}.")
    check_size(dim * dim)
    return Expr([[ONE if i == j else ZERO for j in range(dim)] for i in range(dim)], "identity")


def zero(*shape: int | tuple[int, ...]) -> Expr:
    """The zero of a shape: `zero()`, `zero(3)`, `zero(2, 2)` or `zero((2, 2))`."""
    axes: tuple = shape[0] if len(shape) == 1 and isinstance(shape[0], tuple) else shape
    sizes = [int(n) for n in axes if isinstance(n, numbers.Integral) and int(n) > 0]
    if len(sizes) < len(axes):
        raise FormError(f"zero needs a shape of positive whole numbers, not {axes!r}.")
    check_size(prod(sizes))
    return as_expr(np.zeros(sizes, int))


def from_sympy(expr: Operand, mesh: Domain) -> Expr:
    """A SymPy expression or matrix as an expression on a mesh. Symbols x, y, z are coordinates.

    A column matrix or a list becomes a vector.
    """
    converted = as_expr(expr)
    result = Expr(converted.components, "same", [converted])
    result.domain = check_domain(mesh, "from_sympy")
    for f in postorder(result.components.flat):
        check_coordinate(f, mesh.geometric_dimension)
    return result


def check_coordinate(f: Scalar, dim: int) -> None:
    if f.op == "geometry" and f.data.name == "x" and f.data.component >= dim:
        raise FormError(
            f"The symbol {'xyz'[f.data.component]} is not a coordinate in {dim}D; use only "
            f"{', '.join('xyz'[:dim])}."
        )
