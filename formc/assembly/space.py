"""Function spaces on a mesh."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, zip_longest
from numbers import Integral

import numpy as np

from formc.assembly.dofmap import check_count, num_nodes, numbering, support
from formc.assembly.support import Support
from formc.elements import Cell, Element, create_element
from formc.errors import FormError
from formc.language.attributes import ReadOnly
from formc.language.elements import (
    Described,
    ElementDescription,
    Factor,
    TensorElement,
    VectorElement,
    described,
)
from formc.language.measures import Measure, dx
from formc.language.regions import Region
from formc.language.spaces import Domain, Field, Space, charts_of, common_domain, leading_chart
from formc.mesh import Mesh
from formc.mesh.ranks import ranks_of


class FunctionSpace(ReadOnly, Space):
    """The finite element space of a family and degree: `FunctionSpace(mesh, "P", 2)`.

    Families are "P" ("CG", "Lagrange"), "DG", "CR", "MINI", "RT", "BDM", "N1curl", "N2curl",
    "DGT", "Hermite", "Argyris", "Morley", "Quadrature" and "R". On quadrilaterals and hexahedra,
    "P", "DG", "RT" and "N1curl" mean "Q", "DQ", "RTCF" or "NCF", and "RTCE" or "NCE"; those names
    work too, as does "DPC". A reference cell may stand for the mesh in a form that is only
    compiled. `V * Q` is a mixed space. An element, as from `FiniteElement`, may stand for the
    family and the degree.

    With `on=dx("solid")`, `on=ds(...)` or `on=dS(...)`, the field has dofs there only.

    Dofs are numbered field by field. Within a vector or tensor field the components of one node
    are adjacent.
    """

    _attributes, _takes_labels = frozenset({"domain", "fields"}), True

    domain: Mesh | Cell

    def __init__(
        self,
        mesh: Mesh | Cell,
        family: Described,
        degree: int | None = None,
        *,
        on: Measure | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh | Cell):
            raise FormError(f"A function space needs a Mesh or a reference cell, not {mesh!r}.")
        cell = leading_chart(mesh).cell
        element = described(family, cell, degree)
        if element.cell not in (None, *(chart.cell for chart in charts_of(mesh))):
            raise FormError(f"{element} does not fit {mesh!r}. Build it on mesh.ufl_cell().")
        fields = element.fields(cell, mesh.geometric_dimension)
        if on is not None:
            fields = [f._replace(element=_placed(f.element, mesh, on)) for f in fields]
        self._start(mesh, tuple(fields))

    def _start(self, domain: Domain, fields: tuple[Field, ...]) -> None:
        for element, *_ in fields if isinstance(domain, Mesh) else ():
            if element.is_global or element.has_frames:
                ranks_of(domain).require_whole(f'The family "{element.family}"')
        fit = leading_chart(domain).fit
        super().__init__(domain, tuple(f._replace(element=fit(f.element)) for f in fields))
        self._parent: tuple[FunctionSpace, int] | None = None

    @staticmethod
    def of(domain: Domain, fields: Sequence[Field]) -> FunctionSpace:
        """The space with the `fields` of another, on any mesh."""
        space = object.__new__(FunctionSpace)
        space._start(domain, tuple(fields))
        return space

    def mesh(self) -> Mesh:
        """The mesh of the space."""
        if not isinstance(self.domain, Mesh):
            raise FormError(
                f"The space {self} is on the reference {self.domain}, so it has no dofs. Its forms "
                "can go to compile_form; to assemble or solve, build it on a mesh."
            )
        return self.domain

    def ufl_element(self) -> ElementDescription:
        """The element, from which `FunctionSpace` builds such a space on a whole mesh."""
        dim = self.domain.geometric_dimension
        factors = tuple(
            Factor(e.family, e.degree, tuple(n if n != dim else None for n in shape), symmetric)
            for e, shape, symmetric in self.fields
        )
        return ElementDescription(factors, leading_chart(self.domain).cell)

    def reconstruct(
        self,
        mesh: Mesh | None = None,
        *,
        element: ElementDescription | None = None,
        family: str | None = None,
        degree: int | None = None,
    ) -> FunctionSpace:
        """The same space but for what is given. A field on a region stays on that region."""
        domain = self.domain if mesh is None else mesh
        if not isinstance(domain, Mesh | Cell):
            raise FormError(f"reconstruct takes a Mesh first, not {mesh!r}. Name the others.")
        own = self.ufl_element() if element is None else described(element, None, None)
        new = FunctionSpace(domain, own.reconstruct(family, leading_chart(domain).cell, degree))
        homes = [field.element.on for field in self.fields]
        if any(homes) and len(homes) != len(new.fields):
            raise FormError(f"{self} lives on regions, so it needs an element for each field.")
        fields = [
            f._replace(element=_placed(f.element, domain, Measure(on)))
            if isinstance(on, Region)
            else f
            for f, on in zip_longest(new.fields, homes[: len(new.fields)])
        ]
        return FunctionSpace.of(domain, fields)

    @cached_property
    def offsets(self) -> tuple[int, ...]:
        """The first dof of each field, and then the number of dofs."""
        sizes = [num_nodes(self.mesh(), f.element) * f.block_size for f in self.fields]
        check_count(sum(sizes), "dofs")
        return (0, *accumulate(sizes))

    def dim(self) -> int:
        """The number of dofs, on all ranks together if the mesh is distributed."""
        return self.mesh().ranks.dim(self)

    def local_dim(self) -> int:
        """The length of a Function's `values`: `dim()`, unless the mesh is distributed."""
        return self.offsets[-1]

    def num_sub_spaces(self) -> int:
        """The number of fields of a mixed space, or of components of a vector or tensor space."""
        if len(self.fields) > 1:
            return len(self.fields)
        return self.fields[0].block_size if self.fields[0].block_shape else 0

    def sub(self, index: int) -> FunctionSpace:
        """Field `index` of a mixed space, or component `index` of a vector or tensor space.

        A boundary condition on it acts on the whole space. In all else it is a space of its own.
        """
        count = self.num_sub_spaces()
        if not isinstance(index, Integral) or not 0 <= index < count:
            valid = (
                f"use 0 to {count - 1}" if count else "it is not a mixed, vector or tensor space"
            )
            raise FormError(f"The space {self} has no subspace {index!r}: {valid}.")
        field = self.fields[index] if len(self.fields) > 1 else Field(self.fields[0].element)
        space = FunctionSpace.of(self.domain, [field])
        space._parent = self, int(index)
        return space

    def collapse(self) -> FunctionSpace:
        """A subspace as a space of its own, with no tie to the whole."""
        return FunctionSpace.of(self.domain, self.fields)

    @property
    def root(self) -> FunctionSpace:
        """The whole space that this was taken from with `sub`, or itself."""
        return self._parent[0].root if self._parent else self

    @property
    def path(self) -> tuple[int, ...]:
        """The indices for `sub` that lead from `root` to this space."""
        return (*self._parent[0].path, self._parent[1]) if self._parent else ()

    @property
    def dofs(self) -> slice:
        """Where the dofs of this subspace lie among those of `root`."""
        span = self._span()
        return slice(span.start, span.stop, span.step)

    def _span(self) -> range:
        if self._parent is None:
            return range(self.local_dim())
        parent, index = self._parent
        if len(parent.fields) > 1:
            return parent._span()[parent.offsets[index] : parent.offsets[index + 1]]
        return parent._span()[index :: parent.fields[0].block_size]

    def cell_dofs(self) -> np.ndarray | dict[Cell, np.ndarray]:
        """The dofs of each cell, in the order of its element tensor for `mesh.ordered_cells`.

        Like `mesh.cells`, it is a dict by reference cell on a hybrid mesh. On boxes, an H(div) or
        H(curl) dof may be minus the one of the element tensor. A field on a part of the mesh has
        -1 for the dofs that it lacks.
        """
        tables, charts = self.block_dofs(), self.mesh().charts
        return {c.cell: table for c, table in zip(charts, tables)} if tables[1:] else tables[0]

    def block_dofs(self) -> list[np.ndarray]:
        """`cell_dofs` for each of the mesh's blocks."""
        by_field = []
        for field, start in zip(self.fields, self.offsets):
            size, tables = field.block_size, numbering(self.mesh(), field.element).nodes
            first = (start + nodes[..., None] * size for nodes in tables)
            dofs = (table + np.arange(size, dtype=np.int32) for table in first)
            if field.element.on:
                dofs = (
                    np.where(n[..., None] < 0, -1, table) for n, table in zip(tables, list(dofs))
                )
            by_field.append([table.reshape(-1, table.shape[1] * size) for table in dofs])
        return [np.hstack(columns) for columns in zip(*by_field)]

    def __reduce__(self) -> tuple:
        if self._parent:
            return FunctionSpace.sub, self._parent
        fields = [
            (e.family, e.degree, shape, e.on, symmetric) for e, shape, symmetric in self.fields
        ]
        return _restore, (self.domain, fields)

    def __mul__(self, other: FunctionSpace) -> FunctionSpace:
        return MixedFunctionSpace([self, other])


def VectorFunctionSpace(
    mesh: Mesh | Cell,
    family: Described,
    degree: int | None = None,
    dim: int | None = None,
    *,
    on: Measure | None = None,
) -> FunctionSpace:
    """Vectors with `dim` components in a scalar space; by default one for each coordinate."""
    one = FunctionSpace(mesh, family, degree).ufl_element()
    return FunctionSpace(mesh, VectorElement(one, dim=dim), on=on)


def TensorFunctionSpace(
    mesh: Mesh | Cell,
    family: Described,
    degree: int | None = None,
    shape: tuple[int, ...] | None = None,
    symmetry: bool | None = None,
    *,
    on: Measure | None = None,
) -> FunctionSpace:
    """Tensors of a `shape` with entries in a scalar space; by default square matrices.

    With `symmetry=True` only the upper triangle has dofs, and `sub` counts it row by row.
    """
    one = FunctionSpace(mesh, family, degree).ufl_element()
    return FunctionSpace(mesh, TensorElement(one, shape=shape, symmetry=symmetry), on=on)


def MixedFunctionSpace(spaces: Sequence[FunctionSpace]) -> FunctionSpace:
    """The product of a list of spaces, as `V * Q * ...` gives. It is flat: products do not nest."""
    listed = list(spaces) if isinstance(spaces, list | tuple) else []
    if not listed or not all(isinstance(space, FunctionSpace) for space in listed):
        raise FormError(f"A mixed space needs a list of function spaces, not {spaces!r}.")
    if any(space.domain != listed[0].domain for space in listed):
        raise FormError("The fields of a mixed space are on different meshes; build them on one.")
    return FunctionSpace.of(listed[0].domain, [f for space in listed for f in space.fields])


def _restore(domain: Mesh | Cell, fields: list[tuple]) -> FunctionSpace:
    cell = leading_chart(domain).cell

    def field(
        family: str,
        degree: int,
        shape: tuple[int, ...],
        on: Region | None = None,
        symmetric: bool = False,
    ) -> Field:
        return Field(create_element(family, cell, degree).restricted(on), shape, symmetric)

    return FunctionSpace.of(domain, [field(*entry) for entry in fields])


def _placed(element: Element, mesh: Mesh | Cell, on: Measure) -> Element:
    """The element of a field that lives on the region of a measure."""
    if not isinstance(on, Measure) or on.region.kind == "point":
        raise FormError(
            f'on= takes dx, ds or dS with their tags, as in on=dx("solid"), not {on!r}.'
        )
    common_domain(mesh, on.domain)
    if on.region.kind == "cell" and element.is_trace:
        raise FormError('"DGT" lives on facets. Give on= a measure of ds or dS, or leave it out.')
    if on.region == dx.region:
        return element
    if on.region.kind != "cell" and element.family not in ("P", "DGT", "R"):
        if element.family != "DG":
            raise FormError(f'A field on facets is "P", "DG" or "R", not "{element.family}".')
        element = create_element("DGT", element.cell, element.degree)
    element = element.restricted(on.region)
    if isinstance(mesh, Mesh):
        mesh.ranks.require_whole("A space with on=")
        home = support(mesh, element)
        if not len(home.cells):
            raise FormError(f"The mesh has no facets in {on}, so the space would have no dofs.")
        if home.revision != mesh.revision and (Support(mesh, on.region).mask != home.mask).any():
            raise FormError(
                f"{on} has grown since a space was first built on it. Finish marking before "
                "building spaces, or use a new tag."
            )
    return element


def space_on_mesh(space: object, user: str) -> FunctionSpace:
    """The space, which must be on a mesh and not on a reference cell."""
    if not isinstance(space, FunctionSpace):
        raise FormError(f"{user} needs a FunctionSpace, not {space!r}.")
    space.mesh()
    return space
