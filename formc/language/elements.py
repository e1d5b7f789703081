"""UFL's element objects: descriptions of a space that name no mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Integral
from operator import add
from typing import NamedTuple

from formc.elements import (
    Cell,
    create_element,
    hexahedron,
    interval,
    quadrilateral,
    tetrahedron,
    triangle,
)
from formc.elements.names import broken_name, enriched_name, known_family
from formc.errors import FormError
from formc.language.expression import check_size
from formc.language.spaces import Field

Shape = tuple[int, ...]
_CELLS = {str(cell): cell for cell in (interval, triangle, quadrilateral, tetrahedron, hexahedron)}


class Factor(NamedTuple):
    """One field. None in its `shape` stands for the number of coordinates."""

    family: str
    degree: int
    shape: tuple[int | None, ...] = ()
    symmetric: bool = False


@dataclass(frozen=True, repr=False)
class ElementDescription:
    """What `FunctionSpace(mesh, element)` builds. `a * b` is mixed, and `a + b` is enriched."""

    factors: tuple[Factor, ...]
    cell: Cell | None = None

    def __post_init__(self) -> None:
        if self.cell is not None:  # which checks the families and degrees
            for factor in self.factors:
                create_element(factor.family, self.cell, factor.degree)

    def fields(self, cell: Cell, geometric_dimension: int) -> list[Field]:
        found = []
        for family, degree, axes, symmetric in self.factors:
            shape = tuple(n or geometric_dimension for n in axes)
            if symmetric and (len(shape) != 2 or shape[0] != shape[1]):
                raise FormError(f"symmetry=True is for square matrices, not the shape {shape}.")
            found.append(Field(create_element(family, cell, degree), shape, symmetric))
            check_size(found[-1].num_components)
        return found

    def family(self) -> str:
        """formc's name of the family, such as "P", or "Mixed"."""
        return "Mixed" if self.factors[1:] else self.factors[0].family

    def degree(self) -> int:
        """The highest degree among its parts."""
        return max(factor.degree for factor in self.factors)

    @property
    def sub_elements(self) -> list[ElementDescription]:
        """The fields of a mixed element, or the components of a vector or tensor one."""
        if self.factors[1:]:
            return [replace(self, factors=(factor,)) for factor in self.factors]
        family, degree, shape, _ = self.factors[0]
        if not shape:
            return []
        if self.cell is None:
            raise FormError(f"{self} has no cell, so its components cannot be counted. Give one.")
        (field,) = self.fields(self.cell, self.cell.dim)
        return [replace(self, factors=(Factor(family, degree),))] * field.block_size

    def reconstruct(
        self, family: str | None = None, cell: Cell | str | None = None, degree: int | None = None
    ) -> ElementDescription:
        """The same element but for what is given."""
        factors = self.factors
        if family is not None or degree is not None:
            own = self.only("A new family or degree")
            if family is None and "+" in own.family:
                raise FormError(f"{self} has a degree for each part. Add up new parts instead.")
            family = own.family if family is None else known_family(family)
            factors = (
                own._replace(family=family, degree=own.degree if degree is None else degree),
            )
        return ElementDescription(factors, self.cell if cell is None else _cell(cell))

    def only(self, user: str) -> Factor:
        if self.factors[1:]:
            raise FormError(f"{user} is for one field, not the mixed {self}. Take each in turn.")
        return self.factors[0]

    def __mul__(self, other: ElementDescription) -> ElementDescription:
        return MixedElement(self, other)

    def __add__(self, other: ElementDescription) -> ElementDescription:
        a, b = (_checked(element).only("Enrichment") for element in (self, other))
        cell = _common_cell([self, other])
        if (a.shape, a.symmetric) != (b.shape, b.symmetric):
            raise FormError(f"Cannot add {self} and {other}: their shapes must agree.")
        family, degree = enriched_name([a[:2], b[:2]])
        return ElementDescription((a._replace(family=family, degree=degree),), cell)

    def __repr__(self) -> str:
        def text(factor: Factor) -> str:
            power = "×".join(str(n or "d") for n in factor.shape)
            own = f"{factor.family}{factor.degree}{'^' * bool(power)}{power}"
            return "symmetric " * factor.symmetric + own

        return " × ".join(map(text, self.factors)) + f" on the {self.cell}" * bool(self.cell)


Described = str | ElementDescription


def FiniteElement(
    family: str, cell: Cell | str | None = None, degree: int | None = None
) -> ElementDescription:
    """An element for `FunctionSpace(mesh, element)`: `FiniteElement("P", triangle, 2)`.

    The cell may be a name, `mesh.ufl_cell()`, or None for that of the mesh.
    """
    name = known_family(family, _cell(cell))
    if not isinstance(degree, Integral):
        raise FormError(f"The {family} element needs a whole number as its degree, not {degree!r}.")
    return ElementDescription((Factor(name, int(degree)),), _cell(cell))


def VectorElement(
    family: Described,
    cell: Cell | str | None = None,
    degree: int | None = None,
    dim: int | None = None,
) -> ElementDescription:
    """`dim` copies of an element, or of a family and degree; by default one for each coordinate."""
    return _repeated(described(family, cell, degree), (None,) if dim is None else _shape((dim,)))


def TensorElement(
    family: Described,
    cell: Cell | str | None = None,
    degree: int | None = None,
    shape: Shape | None = None,
    symmetry: bool | None = None,
) -> ElementDescription:
    """A tensor of copies, by default square. With `symmetry`, only the upper triangle has dofs."""
    if symmetry not in (None, False, True):
        raise FormError(f"symmetry= takes True or False, not {symmetry!r}.")
    axes = (None, None) if shape is None else _shape(shape)
    return _repeated(described(family, cell, degree), axes, bool(symmetry))


def MixedElement(
    *elements: ElementDescription | Sequence[ElementDescription],
) -> ElementDescription:
    """The product of some elements, or of a list of them. It is flat: products do not nest."""
    listed = _listed(elements)
    factors = tuple(factor for element in listed for factor in element.factors)
    return ElementDescription(factors, _common_cell(listed))


def EnrichedElement(
    *elements: ElementDescription | Sequence[ElementDescription],
) -> ElementDescription:
    """The sum of the spaces of some elements on simplices, as `a + b` gives. It has their dofs."""
    return reduce(add, _listed(elements))


def BrokenElement(element: ElementDescription) -> ElementDescription:
    """The same functions on each cell, with no continuity between cells."""
    factors = []
    for factor in _checked(element).factors:
        family, degree = broken_name(factor.family, factor.degree)
        factors.append(factor._replace(family=family, degree=degree))
    return ElementDescription(tuple(factors), element.cell)


def described(family: Described, cell: Cell | str | None, degree: int | None) -> ElementDescription:
    """An element from either way of giving one."""
    if not isinstance(family, ElementDescription):
        return FiniteElement(family, cell, degree)
    if degree is not None:
        raise FormError(f"{family} has its degree already. Leave out {degree!r}.")
    return family


def _repeated(
    element: ElementDescription, shape: tuple[int | None, ...], symmetric: bool = False
) -> ElementDescription:
    own = element.only("A vector or tensor of copies")
    if own.symmetric or symmetric and own.shape:
        raise FormError(f"Symmetric tensors do not nest, as they would with {element}.")
    return replace(element, factors=(own._replace(shape=shape + own.shape, symmetric=symmetric),))


def _shape(shape: Shape) -> Shape:
    if not isinstance(shape, tuple | list) or not all(
        isinstance(n, Integral) and n > 0 for n in shape
    ):
        raise FormError(f"The number of components must be whole and positive, not {shape!r}.")
    return tuple(map(int, shape))


def _cell(cell: Cell | str | None) -> Cell | None:
    if cell is None or isinstance(cell, Cell):
        return cell
    if not isinstance(cell, str) or cell not in _CELLS:
        raise FormError(
            f"{cell!r} is not a cell. Use mesh.ufl_cell() or one of {', '.join(_CELLS)}, before "
            'the degree: FiniteElement("P", triangle, 1).'
        )
    return _CELLS[cell]


def _common_cell(elements: Sequence[ElementDescription]) -> Cell | None:
    cells = {element.cell for element in elements} - {None}
    if len(cells) > 1:
        raise FormError(f"The elements {list(elements)} are on different cells. Give them one.")
    return next(iter(cells), None)


def _checked(element: object) -> ElementDescription:
    if not isinstance(element, ElementDescription):
        raise FormError(
            f'{element!r} is not an element. Use FiniteElement("P", triangle, 1) or the like, or '
            "V.ufl_element()."
        )
    return element


def _listed(given: Sequence[object]) -> list[ElementDescription]:
    elements = given[0] if len(given) == 1 and isinstance(given[0], list | tuple) else given
    return list(map(_checked, elements or [given]))
