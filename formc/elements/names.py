"""Elements by the names that users give them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from numbers import Integral
from typing import NamedTuple

from formc.elements import boxes, derived, families
from formc.elements.cell import Cell, hexahedron, interval, quadrilateral, tetrahedron, triangle
from formc.elements.element import Definition, Element
from formc.elements.families import MAX_DEGREE
from formc.elements.partial import QuadratureElement, TraceElement
from formc.elements.product import ProductDefinition, ProductElement
from formc.errors import FormError
from formc.process import made_once


class Family(NamedTuple):
    """`box_names` are what the family is called on the quadrilateral and on the hexahedron."""

    on_simplices: Callable[[Cell, int], Definition]
    degrees: range
    simplices: tuple[Cell, ...] = (interval, triangle, tetrahedron)
    on_boxes: Callable[[Cell, int, bool], ProductDefinition] | None = None
    box_names: tuple[str, ...] = ()

    @property
    def cells(self) -> tuple[Cell, ...]:
        return self.simplices + ((quadrilateral, hexahedron) if self.on_boxes else ())


ANY, FROM_ZERO, SOLID = range(1, 100), range(100), (triangle, tetrahedron)
_LAGRANGE = Family(families.lagrange, ANY)
_BROKEN = Family(families.discontinuous_lagrange, FROM_ZERO)
FAMILIES = {
    "P": _LAGRANGE._replace(on_boxes=boxes.lagrange, box_names=("Q", "Q")),
    "DG": _BROKEN._replace(on_boxes=boxes.discontinuous_lagrange, box_names=("DQ", "DQ")),
    "DPC": _BROKEN._replace(on_boxes=boxes.complete),
    "R": Family(families.real, range(1), on_boxes=boxes.real),
    "CR": Family(families.crouzeix_raviart, range(1, 2)),
    "MINI": Family(families.mini, ANY),
    "Bubble": Family(families.bubble, ANY),
    "FacetBubble": Family(families.facet_bubble, ANY),
    "Hermite": Family(families.hermite, range(3, 4), (interval,)),
    "RT": Family(families.raviart_thomas, ANY, SOLID, boxes.raviart_thomas, ("RTCF", "NCF")),
    "BDM": Family(families.brezzi_douglas_marini, ANY, SOLID),
    "N1curl": Family(families.nedelec, ANY, SOLID, boxes.nedelec, ("RTCE", "NCE")),
    "N2curl": Family(families.nedelec_second_kind, ANY, SOLID),
    "Argyris": Family(families.argyris, range(5, 6), (triangle,)),
    "Morley": Family(families.morley, range(2, 3), (triangle,)),
    # These two have the cells and degrees of DG, and classes of their own.
    "DGT": _BROKEN._replace(on_boxes=boxes.discontinuous_lagrange),
    "Quadrature": _BROKEN._replace(on_boxes=boxes.discontinuous_lagrange),
}
BOX_ALIASES = {alias: name for name, family in FAMILIES.items() for alias in family.box_names}
ALIASES = {
    "CG": "P",
    "Lagrange": "P",
    "DP": "DG",
    "Discontinuous Lagrange": "DG",
    "Real": "R",
    "Crouzeix-Raviart": "CR",
    "Raviart-Thomas": "RT",
    "Brezzi-Douglas-Marini": "BDM",
    "Nedelec 1st kind H(curl)": "N1curl",
    "Nedelec 2nd kind H(curl)": "N2curl",
    "B": "Bubble",
    "FB": "FacetBubble",
    "N1div": "RT",
    "N1F": "RT",
    "N1E": "N1curl",
    "N2div": "BDM",
    "N2F": "BDM",
    "N2E": "N2curl",
    "HDiv Trace": "DGT",
    **BOX_ALIASES,
}


BROKEN = "Broken"
_BREAKABLE = ("CR", "MINI", "FacetBubble", "RT", "BDM", "N1curl", "N2curl")
_NOT_ADDED = ("R", "DGT", "Quadrature", "Hermite", "Argyris", "Morley")
Named = tuple[str, int]
"""A family and a degree. They name every element, so that pickles and checkpoints need no more.

A broken family is as in "BrokenRT". An enriched one lists its parts by degree, as in "P1+Bubble",
and the degree is that of the last.
"""


def _parts(family: str, degree: int) -> list[Named]:
    *first, last = family.split("+")
    found = [re.fullmatch(r"(.*?)(\d+)", part) for part in first]
    if not all(found):
        raise FormError(f"There is no family {family!r}. To enrich an element, add FiniteElements.")
    return [*((m[1], int(m[2])) for m in found if m), (last, degree)]


def enriched_name(elements: Sequence[Named]) -> Named:
    parts = (part for element in elements for part in _parts(*element))
    *first, (last, degree) = sorted(parts, key=lambda part: part[::-1])
    return "".join(f"{family}{k}+" for family, k in first) + last, degree


def broken_name(family: str, degree: int) -> Named:
    def broken(name: str) -> str:
        if name in ("P", "DG", "DPC", "Bubble", "Quadrature") or name.startswith(BROKEN):
            return "DG" if name == "P" else name
        if name not in _BREAKABLE:
            raise FormError(f'{name} elements cannot be broken. Use "DG" of the same degree.')
        return BROKEN + name

    return enriched_name([(broken(name), k) for name, k in _parts(family, degree)])


def known_family(family: str, cell: Cell | None = None) -> str:
    """The name under which formc knows a family."""
    if isinstance(family, str) and "+" in family:
        parts = [(known_family(name, cell), k) for name, k in _parts(family, 0)]
        return "".join(f"{name}{k}+" for name, k in parts[:-1]) + parts[-1][0]
    if family in [BROKEN + name for name in _BREAKABLE]:
        return family
    names = [*FAMILIES, *ALIASES]
    if family not in names:
        spelling = {name.lower(): name for name in names}
        near = get_close_matches(str(family).lower(), spelling, 1)
        hint = f" Did you mean {spelling[near[0]]!r}?" if near else ""
        raise FormError(f"There is no family {family!r}; use one of {', '.join(FAMILIES)}.{hint}")
    if family in BOX_ALIASES and cell in SOLID:
        raise FormError(
            f"{family} elements exist on quadrilaterals and hexahedra, not on the {cell}. Use "
            f"{BOX_ALIASES[family]!r}, which serves every cell."
        )
    return ALIASES.get(family, family)


def create_element(family: str, cell: Cell, degree: int, hybrid: bool = False) -> Element:
    """The element of a family, cell and degree. Equal arguments give the same object.

    With `hybrid`, a quadrilateral's dofs match those of triangles next to it.
    """
    name = family if isinstance(family, str) and family in FAMILIES else known_family(family, cell)
    if "+" in name:
        return _enriched(name, cell, degree)
    family = name.removeprefix(BROKEN)
    found = FAMILIES[family]
    if cell not in found.cells:
        others = ", ".join(name for name, other in FAMILIES.items() if cell in other.cells)
        raise FormError(
            f"{family} elements exist on the {' or '.join(map(str, found.cells))}, not on the "
            f"{cell}. There, use one of {others}."
        )
    # A bubble has one factor for each vertex of its cell or facet.
    lowest = {"Bubble": cell.dim + 1, "FacetBubble": cell.dim}.get(family, found.degrees.start)
    degrees = range(lowest, min(found.degrees.stop, MAX_DEGREE[cell.dim] + 1))
    if not isinstance(degree, Integral) or degree not in degrees:
        valid = f"{degrees[0]} to {degrees[-1]}" if len(degrees) > 1 else degrees[0]
        hint = ' Piecewise constants are "DG" of degree 0.' if degree == 0 else ""
        raise FormError(f"{family} on the {cell} takes degree {valid}, not {degree!r}.{hint}")
    # Up to these degrees, boxes match triangles anyway.
    differs = degree > {"P": 2, "DGT": 2, "DG": 2, "RT": 1, "N1curl": 1}.get(family, degree)
    return _element(name, cell, int(degree), bool(hybrid and differs and not cell.is_simplex))


@made_once
def _element(name: str, cell: Cell, degree: int, hybrid: bool) -> Element:
    if name == "Quadrature":
        return QuadratureElement(name, cell, degree)
    if name == "DGT":
        trace = TraceElement(name, create_element("P" if degree else "DG", cell, degree, hybrid))
        trace.note = " beside triangles" * hybrid
        return trace
    family, is_broken = FAMILIES[name.removeprefix(BROKEN)], name.startswith(BROKEN)
    if cell.is_simplex or family.on_boxes is None:
        whole = family.on_simplices(cell, degree)
        return Element(name, cell, degree, derived.broken(cell, whole) if is_broken else whole)
    lines = family.on_boxes(cell, degree, hybrid)
    element = ProductElement(
        name, cell, degree, replace(lines, owner=cell.interior) if is_broken else lines
    )
    if family.box_names:
        element.name = BROKEN * is_broken + family.box_names[cell.dim - 2]
    element.note = " beside triangles" * hybrid
    return element


@made_once
def _enriched(name: str, cell: Cell, degree: int) -> Element:
    parts = [create_element(family, cell, k) for family, k in _parts(name, degree)]
    if not cell.is_simplex or any(part.family in _NOT_ADDED for part in parts):
        raise FormError(
            f"There is no {name}{degree} on the {cell}: enrichment needs simplices, and none of "
            f"{', '.join(_NOT_ADDED)}. Give each part a field of a mixed space, and add those."
        )
    element = Element(name, cell, int(degree), derived.enriched(cell, parts))
    element.coefficients()  # which finds parts that overlap
    return element
