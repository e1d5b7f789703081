"""Reference cells, exact bases, exact integrals and quadrature rules."""

from formc.elements.cell import Cell, hexahedron, interval, quadrilateral, tetrahedron, triangle
from formc.elements.chart import Chart
from formc.elements.element import Element
from formc.elements.names import create_element

__all__ = [
    "Cell",
    "Chart",
    "Element",
    "create_element",
    "hexahedron",
    "interval",
    "quadrilateral",
    "tetrahedron",
    "triangle",
]
