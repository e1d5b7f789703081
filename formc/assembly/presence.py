"""Where an expression has a value, given that fields may live on a part of the mesh only."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import cast

import numpy as np

from formc.assembly.dofmap import support
from formc.assembly.entities import Entities, entities_of, show_cell
from formc.assembly.support import corners_of
from formc.elements import Element
from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.expression import Expr
from formc.language.forms import Form
from formc.language.measures import Measure, dS, ds, dx
from formc.language.regions import Region
from formc.language.scalars import Jet, Scalar
from formc.language.spaces import Argument, Coefficient
from formc.mesh import Mesh


class Pieces(Coefficient):
    """The DG0 data behind `by_tag`. `has_gaps` if some cells belong to none of its `tags`."""

    tags: tuple[object, ...]
    covered: np.ndarray
    has_gaps: bool


def is_partial(source: Argument | Coefficient) -> bool:
    """Whether some of it may lack a value somewhere."""
    gaps = isinstance(source, Pieces) and source.has_gaps
    return gaps or any(field.element.on for field in source.fields)


def _jets(roots: Iterable[Scalar]) -> list[Jet]:
    return [f.data for f in postorder(roots) if f.op == "jet"]


def is_everywhere(expr: Expr) -> bool:
    return not any(is_partial(jet.source) for jet in _jets(expr.components.flat))


def absent(roots: Sequence[Scalar], mesh: Mesh, entities: Entities) -> tuple[np.ndarray, list[Jet]]:
    """For each entity the number of a jet that is needed but has no value, or -1; and the jets.

    A branch of `by_tag` is needed on its own cells alone.
    """
    jets, nowhere = _jets(roots), np.full(entities.count, -1, np.int32)

    def rule(f: Scalar, *operands: np.ndarray) -> np.ndarray:
        if f.op == "jet" and is_partial(f.data.source):
            return np.where(_lives(f.data, mesh, entities), -1, jets.index(f.data))
        if f.op == "conditional" and (test := f.operands[0]).op == "lt":
            label, bound = test.operands
            if label.op == "jet" and isinstance(label.data.source, Pieces) and bound.op == "number":
                values = label.data.source.values[entities.cell_table[:, label.data.side or 0]]
                return np.maximum(operands[0], np.where(values < float(bound.data), *operands[1:]))
        return reduce(np.maximum, [a for a in operands if a is not nowhere] or [nowhere])

    return reduce(np.maximum, map(Fold(rule), roots), nowhere), jets


def _lives(jet: Jet, mesh: Mesh, entities: Entities) -> np.ndarray:
    cells = entities.cell_table[:, jet.side or 0]
    if isinstance(jet.source, Pieces):
        return jet.source.covered[cells]
    if jet.element.on is None:
        return np.ones(entities.count, bool)
    home, width = support(mesh, jet.element), mesh.topology.sides_per_cell
    inside = home.mask[cells] if home.facets is None else np.zeros(entities.count, bool)
    # Where a continuous field ends, the cell beyond has the same trace.
    has_trace = jet.is_single_valued and jet.side is None
    if entities.barycentric is not None and has_trace:
        rest = np.flatnonzero(~inside)
        inside[rest] = home.holding(mesh, cells[rest], entities.barycentric[rest]) >= 0
    elif entities.facets.shape[1]:
        facets = entities.facets[:, jet.side or 0]
        if home.facets is not None:
            return home.mask[cells, facets]
        if has_trace and not inside.all():
            opposite = mesh.topology.opposite_sides()[cells * width + facets]
            inside |= (opposite >= 0) & home.mask[opposite // width]
    return inside


def check_present(roots: Sequence[Scalar], mesh: Mesh, entities: Entities, what: object) -> None:
    """Raise an error if scalars use a field where it does not live."""
    missing, jets = absent(roots, mesh, entities)
    if mesh.ranks.all(bool((missing < 0).all())):
        return
    number = int(mesh.ranks.largest(missing.max(initial=-1)))
    jet, here = jets[number], np.flatnonzero(missing == number)
    where = show_cell(mesh, entities.cell(here[0], jet.side or 0)) if len(here) else "another rank"
    if isinstance(jet.source, Pieces):
        raise FormError(
            f"{what} uses by_tag in {where}, which has none of the tags {jet.source.tags}. Give "
            "by_tag a value for those cells too, or keep to the tagged ones."
        )
    name = jet.source.role if jet.source.is_argument else jet.source.name or "Function"
    side = "" if jet.side is None else f'on the "{"+-"[jet.side]}" side, '
    raise FormError(
        f"{what} uses the {jet.source.fields[jet.field]} {name!r} where it does not live: {side}in "
        f"{where}. Keep to {jet.element.on}, or give the other cells a value with by_tag."
    )


def moved_inside(expr: Expr, mesh: Mesh, points: Entities) -> tuple[Entities, np.ndarray]:
    """Points on the rim of a region as its own cells see them, and which points have a value."""
    assert points.barycentric is not None
    roots = list(expr.components.flat)
    cells, weights = points.cell_table.copy(), points.barycentric.copy()
    missing, jets = absent(roots, mesh, points)
    for element in dict.fromkeys(jet.element for jet in jets if jet.element.on):
        lost = np.flatnonzero(missing >= 0)
        found = support(mesh, element).holding(mesh, cells[lost, 0], weights[lost])
        lost, found = lost[found >= 0], found[found >= 0]
        same = corners_of(mesh, cells[lost, 0])[:, :, None] == corners_of(mesh, found)[:, None]
        cells[lost, 0], weights[lost] = found, np.einsum("pa,pab->pb", weights[lost], same)
        moved = Entities(len(lost), cells[lost], barycentric=weights[lost])
        missing[lost] = absent(roots, mesh, moved)[0]
    return Entities(points.count, cells, barycentric=weights), missing < 0


def home_of(element: Element) -> list[Measure]:
    """The measures that cover just what a field lives on."""
    if element.on:
        return [Measure(cast(Region, element.on))]
    return [ds, dS] if element.is_trace else [dx]


def integral(integrand: Expr, degree: int | None = None, scheme: str | None = None) -> Form:
    """The integral over all that the arguments live on, or else over where it has a value."""
    mesh, jets = integrand.domain, _jets([integrand.scalar])
    own = [jet for jet in jets if jet.source.is_argument]
    homes = [home_of(jet.element) for jet in own or jets if jet.element.on_facets]
    homes = homes or [[dx]] * (not own) + [home_of(jet.element) for jet in own or jets]

    def has_values(home: list[Measure]) -> bool:
        assert isinstance(mesh, Mesh)
        found = (absent([integrand.scalar], mesh, entities_of(mesh, m.region))[0] for m in home)
        return all((missing < 0).all() for missing in found)

    if any(jet.element.on for jet in jets):
        homes = [next(filter(has_values, homes), homes[-1])]
    first, *rest = (replace(m, degree=degree, scheme=scheme).of(integrand) for m in homes[0])
    return sum(rest, first)
