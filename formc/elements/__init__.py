"""Reference simplices, exact bases, exact integrals and quadrature rules."""

from formc.elements.element import Element
from formc.elements.families import create_element
from formc.elements.simplex import Cell, interval, tetrahedron, triangle

__all__ = ["Cell", "Element", "create_element", "interval", "tetrahedron", "triangle"]
