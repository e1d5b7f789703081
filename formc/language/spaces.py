"""What the language knows of spaces and of the things that live in them."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from formc.elements import Cell, Chart, Element
from formc.errors import FormError


@runtime_checkable
class Meshed(Protocol):
    """What the language and the compiler know of a mesh."""

    @property
    def dim(self) -> int: ...

    @property
    def geometric_dimension(self) -> int: ...

    @property
    def charts(self) -> tuple[Chart, ...]:
        """The reference cell and the coordinate element, for each type of cell."""


Domain = Meshed | Cell
"""A mesh, or a reference cell that stands for any mesh of such cells with straight edges."""


def charts_of(domain: Domain) -> tuple[Chart, ...]:
    return (Chart(domain, domain.dim),) if isinstance(domain, Cell) else domain.charts


def leading_chart(domain: Domain) -> Chart:
    """The chart whose elements a Field holds. On a hybrid mesh it is that of the quadrilaterals."""
    return max(charts_of(domain), key=lambda chart: chart.cell.num_vertices)


class Field(NamedTuple):
    """An element, repeated for each entry of `block_shape`: () for a plain space.

    If it is `symmetric` in its first two axes, an entry and its mirror image share one copy.
    """

    element: Element
    block_shape: tuple[int, ...] = ()
    symmetric: bool = False

    @property
    def block_size(self) -> int:
        """The number of copies of the element."""
        return len(self.entries) if self.symmetric else prod(self.block_shape)

    @property
    def copies(self) -> list[int]:
        """The copy that holds each entry of the flattened block."""
        return np.unique(self._upper, return_inverse=True)[1].tolist()

    @property
    def entries(self) -> list[int]:
        """The first entry of the flattened block that each copy holds."""
        return np.unique(self._upper).tolist()

    @property
    def _upper(self) -> np.ndarray:
        flat = np.arange(prod(self.block_shape)).reshape(self.block_shape)
        return (np.minimum(flat, flat.swapaxes(0, 1)) if self.symmetric else flat).ravel()

    def stored(self, components: np.ndarray) -> np.ndarray:
        """Of a value's components, those that the copies hold: [copy, component of the element]."""
        return components.reshape(-1, self.element.value_size)[self.entries]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.block_shape + self.element.value_shape

    @property
    def num_components(self) -> int:
        return prod(self.shape)

    def __str__(self) -> str:
        power = "^" + "×".join(map(str, self.block_shape)) if self.block_shape else ""
        where = f" on {self.element.on}" if self.element.on else ""
        kind = "symmetric " * self.symmetric
        return f"{kind}{self.element.name}{self.element.degree}{power}{where}"


class Space:
    """Fields on a domain. Spaces with the same fields on the same domain are equal."""

    def __init__(self, domain: Domain, fields: tuple[Field, ...]) -> None:
        self.domain, self.fields = domain, fields
        self._hash = hash((domain, fields))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a function's value. A mixed space lines up all its components."""
        if len(self.fields) == 1:
            return self.fields[0].shape
        return (sum(field.num_components for field in self.fields),)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Space) and (self.domain, self.fields) == (other.domain, other.fields)
        )

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return " × ".join(map(str, self.fields))


@dataclass(frozen=True)
class Argument:
    """The test function (number 0) or the trial function (number 1) of a space."""

    space: Space
    number: int
    is_argument = True

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.space.fields

    @property
    def role(self) -> str:
        return ("test function", "trial function")[self.number]


class Coefficient:
    """The dof values of a Function, zero at first, shared with its subfunctions."""

    is_argument = False

    def __init__(self, space: Space, size: int | np.ndarray, name: str | None) -> None:
        """`size` is the number of dofs, or else the array in which a mesh keeps its nodes."""
        self.is_position = isinstance(size, np.ndarray)
        self.space, self.name = space, name
        self.field_names: tuple[str | None, ...] = (None,) * len(space.fields)
        # Kernels keep its address. A bytearray that is being viewed cannot be resized or moved.
        self._memory = (
            size.data if isinstance(size, np.ndarray) else memoryview(bytearray(8 * size))
        )

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self._memory)

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.space.fields


@dataclass(eq=False)
class Parameter:
    """The values of a Constant."""

    values: np.ndarray
    name: str | None


def common_domain(a: Domain | None, b: Domain | None) -> Domain | None:
    if a is None or b is None or a == b:
        return b if a is None else a
    raise FormError(
        f"Two different meshes meet in one expression or form: {a!r} and {b!r}. Build everything "
        "on one mesh, or carry a Function over with Function(V).interpolate(other)."
    )


def common_arguments(a: tuple[Argument, ...], b: tuple[Argument, ...]) -> tuple[Argument, ...]:
    if not a or not b or a == b:
        return a or b
    by_number = {argument.number: argument for argument in a}
    for argument in b:
        other = by_number.setdefault(argument.number, argument)
        if other != argument:
            raise FormError(
                f"The {argument.role}s of two spaces, {other.space} and {argument.space}, meet in "
                "one form. For a coupled problem use W = V * Q with TrialFunctions(W) and "
                "TestFunctions(W)."
            )
    return tuple(by_number[number] for number in sorted(by_number))
