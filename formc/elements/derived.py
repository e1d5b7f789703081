"""Definitions that are made from others: broken and enriched elements."""

from collections.abc import Sequence
from dataclasses import replace

from formc.elements.cell import Cell
from formc.elements.element import Definition, Element
from formc.elements.functionals import Functional, Moment
from formc.errors import FormError


def broken(cell: Cell, whole: Definition) -> Definition:
    """The same functions on each cell, with no dof shared between cells."""

    def inside(f: Functional) -> Functional:
        own = replace(f, over=f.entity) if isinstance(f, Moment) else f
        return replace(own, entity=cell.interior)

    return replace(whole, functionals=list(map(inside, whole.functionals)), smoothness=-1)


def enriched(cell: Cell, parts: Sequence[Element]) -> Definition:
    """The sum of the spaces, with the dofs of all parts.

    On a mesh that is the sum of the parts' spaces only if the dofs that one part shares between
    cells have one value for the functions of the others. So all must be continuous in the same way,
    but for bubbles, which vanish where cells meet.
    """

    def continuity(part: Element) -> object:
        if len(part.dofs_on(cell.interior)) == part.size:
            return "broken"
        return part.family if part.family == "CR" else "conforming"

    others = [part for part in parts if part.family != "Bubble"]
    if len({part.mapping for part in parts}) > 1 or len(set(map(continuity, others))) > 1:
        raise FormError(
            f"Cannot enrich {' with '.join(f'{p.name}{p.degree}' for p in parts)}: they are not "
            "continuous in the same way. Give each a field of a mixed space, and add those."
        )
    functionals = [f for part in parts for f in part.functionals]
    return Definition(
        [member for part in parts for member in part.space],
        sorted(functionals, key=lambda f: cell.all_entities.index(f.entity)),
        max(part.complete_degree for part in parts),
        parts[0].mapping,
        min(part.smoothness for part in parts),
    )
