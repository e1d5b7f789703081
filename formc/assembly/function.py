"""Finite element functions."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable
from functools import reduce
from math import prod
from numbers import Complex, Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from formc.assembly.dofmap import support
from formc.assembly.evaluation import at_points, field_parts
from formc.assembly.interpolation import interpolated
from formc.assembly.pairs import paired, paired_parts, paired_space, unpaired, unpaired_space
from formc.assembly.samples import Interpolable, has_functions, with_samples
from formc.assembly.space import FunctionSpace, VectorFunctionSpace
from formc.errors import FormcWarning, FormError, MeshError
from formc.language.dag import postorder
from formc.language.expression import Expr, Operand, as_expr
from formc.language.spaces import Coefficient
from formc.language.terminals import Constant, FieldExpr, check_space
from formc.mesh import Mesh

if TYPE_CHECKING:
    from formc.assembly.conditions import BCs


class Function(FieldExpr):
    """A member of a space, zero at first. Use it in forms, and as the result of `solve`.

    `name` appears in printed forms, output files and pictures. For a mixed space it may be a tuple
    that names each field in files and pictures, as in `Function(W, ("u", "p"))`.
    With `dtype=complex` its values are complex.
    """

    space: FunctionSpace
    source: Coefficient
    #: The `project` of the solvers, which lie above this layer.
    projection: ClassVar[Callable[..., Function]]
    #: Whether `interpolate` returned it. Firedrake's scripts pass such a result to `assemble`.
    _is_interpolant = False

    def __init__(
        self,
        space: FunctionSpace,
        name: str | tuple[str, ...] | None = None,
        *,
        dtype: DTypeLike = float,
    ) -> None:
        check_space(space, "Function")
        if dtype not in (float, complex, np.float64, np.complex128):
            raise FormError(f"dtype= takes float or complex, not {dtype!r}.")
        names = None
        if isinstance(name, tuple | list) and all(isinstance(each, str) for each in name):
            if len(name) != len(space.fields) or len(name) < 2:
                raise FormError(f"{space} takes one name, or one for each field, but not {name!r}.")
            names, name = tuple(name), None
        if name is not None and not isinstance(name, str):
            raise FormError(
                f"A Function's name must be text, not {name!r}; set values with interpolate."
            )
        own = space if space.root is space else space.collapse()
        stored = paired_space(own) if np.dtype(dtype) == complex else own
        source = Coefficient(
            stored, stored.local_dim() if isinstance(own.domain, Mesh) else 0, name
        )
        source.field_names = names or source.field_names
        if stored is own:
            super().__init__(source)
        else:
            self._start(unpaired(FieldExpr(source), own.fields), own, source, ())

    @property
    def dtype(self) -> type:
        """`float` or `complex`."""
        return complex if self.components.flat[0].op == "complex" else float

    @property
    def own_name(self) -> str | None:
        """The name that was given to this field of a mixed Function, if any."""
        source, path = self.data
        return source.field_names[path[0]] if len(path) == 1 < len(source.fields) else None

    @property
    def name(self) -> str | None:
        """The name. A part of a named Function has its index appended, as in "w[0]"."""
        source, path = self.data
        name = source.name
        if path and len(source.fields) > 1 and source.field_names[path[0]]:
            name, path = source.field_names[path[0]], path[1:]
        return name and name + "".join(f"[{index}]" for index in path)

    @name.setter
    def name(self, name: str | None) -> None:
        (source, path), name = self.data, None if name is None else str(name)
        if not path:
            source.name = name
        elif len(path) == 1 < len(source.fields):
            names = source.field_names
            source.field_names = (*names[: path[0]], name, *names[path[0] + 1 :])
        else:
            raise FormError("A component takes its name from the whole; use .copy(name=...).")

    @property
    def values(self) -> np.ndarray:
        """The dof values, as a view that may be written to.

        For scalar P1 they follow the order of the mesh's points, and for DG0 that of its cells.
        """
        return self.source.values.view(self.dtype)[self.space.dofs]

    @values.setter
    def values(self, values: ArrayLike) -> None:
        own = self.values
        try:
            given = np.asarray(values)
            fits = given.dtype.kind in "fiubc" and given.shape in ((), own.shape)
        except (TypeError, ValueError):
            fits = False
        if not fits:
            shape = getattr(values, "shape", None) or type(values).__name__
            raise FormError(
                f"The values of a Function in {self.space} are {len(own)} "
                f"{'real ' * (own.dtype == float)}numbers, not {shape}. For an expression "
                "use interpolate."
            )
        if given.dtype.kind == "c" and own.dtype == float:
            raise self._not_complex("these values")
        own[:] = given

    def _not_complex(self, what: object) -> FormError:
        return FormError(
            f"The Function {self} holds {len(self.values)} real numbers, and would lose the "
            f"imaginary part of {what}. Make it with Function(V, dtype=complex), or take the real "
            "part."
        )

    @property
    def subfunctions(self) -> tuple[Self, ...]:
        """The fields of a mixed Function, as Functions that share its values."""
        count = len(self.space.fields)
        return tuple(map(self.sub, range(count))) if count > 1 else (self,)

    def interpolate(self, expr: Interpolable) -> Self:
        """Set the dofs to those of an expression, which may be on another mesh. Returns self.

        A mixed Function takes a tuple with one expression for each field. A Python function may
        stand for an expression: it gets points of shape (dim, n), and returns values whose last
        axis has length n.
        """
        space, is_complex = self.space, self.dtype is complex
        value = with_samples(expr, space, lambda *_: is_complex)
        parts = field_parts(value, space.fields, "interpolate")
        if is_complex:
            value, space = paired_parts(parts, space.fields), paired_space(space)
        elif any(part.is_complex for part in parts):
            raise self._not_complex(expr)
        self.values = space.mesh().ranks.version(interpolated)(value, space).view(self.dtype)
        return self

    def assign(self, value: Interpolable) -> Self:
        """Copy a Function of the same space, or interpolate anything else. Returns self.

        The space may be on an equal mesh, such as one from a checkpoint. A number, or a scalar
        Constant, goes to every component.
        """
        if isinstance(value, Complex) or isinstance(value, Constant) and not value.shape:
            value = as_expr(value)
            return self.interpolate(Expr(np.full(self.shape, value.scalar), "same", [value]))
        if isinstance(value, Function) and _copies(self, value):
            self.values = value.values
            return self
        return self.interpolate(value)

    def zero(self) -> Self:
        """Set all dofs to zero. Returns self."""
        self.values = 0
        return self

    def project(self, expr: Interpolable, bcs: BCs = None, solver: object = None) -> Self:
        """Become the L2 projection of an expression: `project(expr, self)`. Returns self."""
        Function.projection(expr, self, bcs, solver)
        return self

    def __iadd__(self, other: Operand) -> Self:
        """Add what `assign` would make of `other`."""
        return self._update(operator.add, other, self._dofs_of(other))

    def __isub__(self, other: Operand) -> Self:
        return self._update(operator.sub, other, self._dofs_of(other))

    def __imul__(self, other: Operand) -> Self:
        return self._update(operator.mul, other, _factor(other))

    def __itruediv__(self, other: Operand) -> Self:
        return self._update(operator.truediv, other, _factor(other))

    def __ipow__(self, other: Operand) -> Self:
        return self._update(operator.pow, other, None)

    def _dofs_of(self, value: Interpolable) -> np.ndarray:
        if isinstance(value, Function) and value.space == self.space:
            return value.values
        value = Constant(value) if _factor(value) is not None else value
        return Function(self.space, dtype=self.dtype).assign(value).values

    def _update(self, operation: Callable, other: Operand, numbers: np.ndarray | None) -> Self:
        """Work on the dofs if there are `numbers` for that, and else interpolate the result."""
        if self._is_split:
            raise FormError(
                f"{self} comes from split, which is for writing forms. For a new expression write "
                "a = a + b; to change the values use assign, or take it from w.subfunctions."
            )
        if numbers is None:
            return self.interpolate(operation(self, other))
        if operation is operator.truediv and not numbers:
            raise FormError(f"{self} is divided by zero; check the denominator.")
        self.values = operation(self.values, numbers)
        return self

    def copy(self, name: str | None = None) -> Function:
        """A new Function with the same values, and the same name unless one is given."""
        result = Function(self.space, self.name if name is None else name, dtype=self.dtype)
        result.assign(self)
        if not self.data[1]:
            result.source.field_names = self.source.field_names
        return result

    def __deepcopy__(self, memo: object = None) -> Function:
        return self.copy()

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple:
        if self.source.is_position and not self.data[1]:
            return getattr, (self.space.mesh(), "coordinates")
        names = () if self.data[1] else self.source.field_names
        return _restore, (self.space.collapse(), self.name, self.values, names)

    def at(self, points: ArrayLike, *more: Any, fill: float | None = None) -> Any:
        """The value at one point, or the values at an array of points, one row each.

        `f.at(p, q)` is `f.at([p, q])`. A point outside the mesh is an error, unless `fill` gives
        the value to use there. One number after the points is `fill` too. On a facet between
        cells, a discontinuous Function takes the value of one of them.
        """
        mesh = self.space.mesh()
        on_line, is_number = mesh.geometric_dimension == 1, isinstance(points, Real)
        if len(more) == 1 and fill is None and not np.ndim(more[0]) and (on_line or not is_number):
            (fill,), more = more, ()
            if on_line and is_number and fill and _is_within(float(fill), mesh):
                warnings.warn(
                    f"at({points!s}, {fill}) takes {fill} as the value outside the mesh. Write "
                    f"fill={fill} for that, or at([{points!s}, {fill}]) for two points.",
                    FormcWarning,
                    stacklevel=2,
                )
        if fill is not None and (np.ndim(fill) or isinstance(fill, complex)):
            raise FormError(f"fill= takes one real number, not {fill!r}.")
        points = [points, *more] if more else points
        if self.dtype is float:
            return mesh.ranks.version(at_points)(self, mesh, points, fill)
        at = mesh.ranks.version(at_points)
        values = at(paired(self), mesh, points, fill)
        if fill is not None and not np.isnan(fill):  # It has no imaginary part.
            values[..., 1] = at(paired(self), mesh, points, 0.0)[..., 1]
        values = np.ascontiguousarray(values).view(complex)[..., 0]
        return values if values.ndim else complex(values)

    def _as_coordinates(self) -> tuple[Mesh, int, np.ndarray, bool]:
        """For `Mesh(self)`: the mesh, the degree, the values by node, and whether continuous."""
        mesh, ((element, shape, _), *others) = self.space.mesh(), self.space.fields
        if (
            others
            or self.is_complex
            or element.family not in ("P", _coordinate_family(mesh))
            or len(shape) > 1
            or not self.values.flags.contiguous
        ):
            raise MeshError(
                f"The coordinates of a mesh must be a real vector Lagrange Function, not one in "
                f'{self.space}. Interpolate them into VectorFunctionSpace(mesh, "P", degree).'
            )
        return mesh, element.degree, self.values.reshape(-1, prod(shape)), element.family == "P"


def _factor(value: Interpolable) -> np.ndarray | None:
    """The present value of a scalar that is the same everywhere, or else None."""
    if isinstance(value, Expr) and value.domain is None and not value.shape:
        is_uniform = not any(f.op == "geometry" for f in postorder([value.scalar]))
        return Constant(value).values if is_uniform else None
    return Constant(value).values if isinstance(value, Complex) else None


def as_pairs(u: Function) -> Function:
    """The real Function, in the paired space, that shares the values of a complex one."""
    source, path = u.data
    if len(path) > (len(source.fields) > 1):
        raise FormError(f"{u} is one component of a complex vector. Use a Function of its own.")
    whole = object.__new__(Function)
    FieldExpr.__init__(whole, source)
    return reduce(Function.sub, path, whole)


def as_complex(pairs: Function) -> Function:
    """The reverse of `as_pairs`."""
    source, path = pairs.data
    whole, space = object.__new__(Function), unpaired_space(source.space)
    whole._start(unpaired(FieldExpr(source), space.fields), space, source, ())
    return reduce(Function.sub, path, whole)


def dtype_of(value: Interpolable, space: FunctionSpace) -> type:
    """What a Function needs to hold an expression, or one for each field."""
    return (
        complex
        if any(p.is_complex for p in field_parts(value, space.fields, "interpolate"))
        else float
    )


def _copies(target: Function, source: Function) -> bool:
    """Whether the dofs of both mean the same. Coordinates do wherever the two meshes lie."""
    a, b = target.space, source.space
    if a == b or a.fields != b.fields:
        return a == b
    one, other = a.mesh(), b.mesh()
    if not have_same_cells(one, other):
        return False
    homes = [field.element for field in a.fields if field.element.on]
    if not all(np.array_equal(support(one, e).mask, support(other, e).mask) for e in homes):
        return False
    return one.is_movable and target is one.coordinates or have_same_nodes(one, other)


def have_same_cells(one: Mesh, other: Mesh) -> bool:
    a, b = ([block.ordered_cells for block in m.blocks + m.topology.blocks] for m in (one, other))
    is_same = len(a) == len(b) and all(map(np.array_equal, a, b))
    return one.ranks is other.ranks and one.ranks.all(is_same)


def have_same_nodes(one: Mesh, other: Mesh) -> bool:
    return one.ranks.all(np.array_equal(one.geometry.nodes, other.geometry.nodes))


def _coordinate_family(mesh: Mesh) -> str:
    """The position jumps where a periodic mesh is joined."""
    return "DG" if mesh.is_periodic else "P"


def _coordinates(mesh: Mesh) -> Function:
    """The Function whose values are the nodes of a mesh."""
    space = VectorFunctionSpace(mesh, _coordinate_family(mesh), mesh.charts[0].degree)
    values = mesh.movable_nodes().ravel()
    function = object.__new__(Function)
    FieldExpr.__init__(function, Coefficient(space, values, "coordinates"))
    return function


Mesh.coordinate_function = staticmethod(_coordinates)


def _is_within(x: float, line: Mesh) -> bool:
    return bool(line.points.min() <= x <= line.points.max())


def _restore(
    space: FunctionSpace, name: str | None, values: np.ndarray, names: tuple[str | None, ...] = ()
) -> Function:
    function = Function(space, name, dtype=values.dtype)
    function.source.field_names = names or function.source.field_names
    function.values = values
    return function


def interpolant(expr: Interpolable, space: FunctionSpace) -> Function:
    """A new Function that interpolates an expression: `Function(space).interpolate(expr)`.

    It is complex if the expression is, or if a Python function returns complex values.
    """
    check_space(space, "Function")
    if not has_functions(expr):
        return Function(space, dtype=dtype_of(expr, space)).interpolate(expr)
    found = Function(space, dtype=complex).interpolate(expr)
    if not space.mesh().ranks.all(not found.values.imag.any()):
        return found
    return _restore(space, None, found.values.real)
