"""The kind of map that takes a reference cell to the cells of a mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace

from formc.elements.cell import Cell
from formc.elements.element import Element
from formc.elements.names import create_element


@dataclass(frozen=True)
class Chart:
    """A map whose coordinates are Lagrange polynomials of a `degree` on the reference `cell`.

    This is all that a kernel knows of a mesh. `hybrid` says that the mesh has both triangles and
    quadrilaterals. `parallel` promises that the boxes are parallelograms or parallelepipeds.
    """

    cell: Cell
    geometric_dimension: int
    degree: int = 1
    hybrid: bool = False
    parallel: bool = False

    @property
    def element(self) -> Element:
        """The element of each coordinate."""
        return create_element("P", self.cell, self.degree, self.hybrid)

    def fit(self, element: Element) -> Element:
        """The member of an element's family and degree that belongs on these cells."""
        found = create_element(element.family, self.cell, element.degree, self.hybrid)
        return found.adapted(self.geometric_dimension, self.is_affine).restricted(element.on)

    @property
    def is_affine(self) -> bool:
        """Whether the Jacobian is constant on each cell."""
        return self.degree == 1 and (self.cell.is_simplex or self.parallel)

    @property
    def is_embedded(self) -> bool:
        """Whether the cells form a curve or a surface in a space of more dimensions."""
        return self.geometric_dimension > self.cell.dim

    @property
    def straightened(self) -> Chart:
        """The chart of those cells that happen to be affine."""
        return replace(self, degree=1, parallel=not self.cell.is_simplex)
