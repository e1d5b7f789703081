"""Cut a mesh into the places on which one set of equations holds, though its tags may overlap."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from formc.language.regions import Kind, Region
from formc.mesh import Mesh
from formc.mesh.mesh import tagged_mesh
from formc.mesh.tags import BOUNDARY, Tag

KINDS: tuple[Kind, ...] = ("cell", "exterior_facet", "interior_facet")
_WORDS = {
    "cell": ("in", "the domain"),
    "exterior_facet": ("on", "the boundary"),
    "interior_facet": ("on", "the interior facets"),
}


@dataclass(eq=False)
class Place:
    """Cells or facets that lie in the same `regions`, beside cells of the same places."""

    kind: Kind
    regions: set[Region]
    label: str
    beside: tuple[Place, ...] = ()
    sides: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """Cell numbers, or for facets the numbers of their sides in the first cell."""
    number: int = 0

    def lies_in(self, region: Region) -> bool:
        if region.kind != self.kind or region.tags and _plain(region) not in self.regions:
            return False
        if not region.minus or len(set(self.beside)) < 2 and not len(self.sides):
            return True
        plus, minus = Region("cell", region.plus), Region("cell", region.minus)
        return any(
            a.lies_in(plus) and b.lies_in(minus) for a, b in (self.beside, self.beside[::-1])
        )

    @property
    def tag(self) -> str:
        """Its name on the mesh that `retagged` makes."""
        return f"place {self.number} of verify"

    def plus(self, region: Region) -> int:
        """The side of these interior facets that a region calls "+"."""
        return int(bool(region.plus) and not self.beside[0].lies_in(Region("cell", region.plus)))

    @property
    def region(self) -> Region:
        """This place on the mesh that `retagged` makes."""
        is_interface = len(set(self.beside)) == 2
        return Region(self.kind, (self.tag,), (self.beside[0].tag,) if is_interface else None)


def places_of(mesh: Mesh, regions: Iterable[Region]) -> list[Place]:
    """The places of a mesh. Those of a reference cell are the regions, taken to be disjoint."""
    listed = list(regions)
    listed += [Region("cell", tags) for r in listed for tags in (r.plus, r.minus) if tags]
    tagged = list(dict.fromkeys(_plain(region) for region in listed if region.tags))
    if not isinstance(mesh, Mesh):
        return _named_places(tagged)
    mesh.ranks.require_whole("strong_form")
    places: list[Place] = []
    owner = np.empty(mesh.num_cells, int)
    for kind in KINDS:
        own = [region for region in tagged if region.kind == kind]
        sides, beside = _entities(mesh, kind, owner)
        marks = np.column_stack([beside, *(np.isin(sides, members(mesh, r)) for r in own)])
        patterns, which = np.unique(marks, axis=0, return_inverse=True)
        for i, pattern in enumerate(patterns):
            around, flags = np.split(pattern, [beside.shape[1]])
            inside = [region for region, flag in zip(own, flags) if flag]
            chosen = sides[which.ravel() == i]
            neighbours = () if kind == "cell" else tuple(places[j] for j in around)
            label = _label(mesh, kind, chosen, inside, neighbours, len(patterns) == 1)
            if kind == "cell":
                owner[chosen] = len(places)
            places.append(Place(kind, set(inside), label, neighbours, chosen, len(places)))
    return places


def members(mesh: Mesh, region: Region) -> np.ndarray:
    """The cells of a region, or all sides of its facets. A tag may hold facets of both kinds."""
    if region.kind == "cell":
        return mesh.tagged_cells(region.tags)
    tags = [tag for tag in region.tags or () if tag != BOUNDARY]
    found = [mesh.topology.boundary_sides()] if BOUNDARY in (region.tags or ()) else []
    if tags:
        cells, facets = mesh.tagged_facets(tuple(tags))
        found.append(cells * mesh.topology.sides_per_cell + facets)
    sides = np.concatenate(found)
    opposite = mesh.topology.opposite_sides()[sides]
    if region.kind == "exterior_facet":
        return sides[opposite < 0]
    return np.r_[sides[opposite >= 0], opposite[opposite >= 0]]


def retagged(mesh: Mesh, places: list[Place]) -> Mesh:
    """A copy of the mesh with one more tag for each place."""
    cells, sides = mesh._cell_groups, mesh._side_groups
    for place in places:
        if place.kind == "cell":
            cells = cells.adding(place.tag, np.sort(place.sides))
        else:
            sides = sides.adding(place.tag, np.sort(place.sides))
    return tagged_mesh(copy.copy(mesh), cells, sides)


def renumbered(region: Region, places: list[Place]) -> Region:
    """A region of the user's mesh on the one that `retagged` makes."""
    tags = region.tags and tuple(place.tag for place in places if place.lies_in(region))
    plus = region.plus and renumbered(Region("cell", region.plus), places).tags
    return replace(region, tags=tags, plus=plus)


def _plain(region: Region) -> Region:
    return replace(region, plus=None, minus=None)


def _entities(mesh: Mesh, kind: Kind, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entities of a kind, and the places of their cells with the lower number first."""
    if kind == "cell":
        return np.arange(mesh.num_cells), np.zeros((mesh.num_cells, 1), int)
    cells, facets = mesh.interior_facets() if kind == "interior_facet" else mesh.exterior_facets()
    sides = cells * mesh.topology.sides_per_cell + facets
    first = owner[cells].argmin(axis=1)
    return sides[np.arange(len(sides)), first], np.sort(owner[cells], axis=1)


def _label(
    mesh: Mesh,
    kind: Kind,
    sides: np.ndarray,
    regions: list[Region],
    beside: tuple[Place, ...],
    is_all: bool,
) -> str:
    """Where a place is, if possible by the user's tags that make it up."""
    word, whole = _WORDS[kind]
    if is_all:
        return f"{word} {whole}"
    left = sides
    names: list[str] = []
    tags: list[Tag] = mesh.cell_tags if kind == "cell" else mesh.facet_tags
    for tag in sorted(tags, key=lambda tag: not isinstance(tag, str)):
        held = members(mesh, Region(kind, (tag,)))
        rest = left[~np.isin(left, held)]
        if len(held) and len(left) - len(rest) == len(held) // max(len(beside), 1):
            left, names = rest, [*names, repr(tag)]
    if not len(left):
        return f"{word} {', '.join(names)}"
    where = " and ".join(region.label for region in regions) or f"the rest of {whole}"
    cells = [place.label for place in dict.fromkeys(beside) if place.label != "in the domain"]
    return f"{word} {where}" + f" beside the cells {' and '.join(cells)}" * bool(cells)


def _named_places(tagged: list[Region]) -> list[Place]:
    places: list[Place] = []
    for count, kind in enumerate(KINDS):
        word, whole = _WORDS[kind]
        own = [region for region in tagged if region.kind == kind]
        beside = tuple(places[:1]) * count
        places.append(Place(kind, set(), f"{word} {'the rest of ' * bool(own)}{whole}", beside))
        places += [Place(kind, {region}, f"{word} {region.label}", beside) for region in own]
    return places
