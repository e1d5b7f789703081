"""Make tags of what files have in their place: arrays of integers, and sets of nodes."""

import re
from collections import defaultdict

import numpy as np

from formc.mesh.arrays import distinct
from formc.mesh.formats.listing import (
    FACET_SHAPES,
    Elements,
    Listing,
    by_kind,
    numbered,
    on_boundary,
    some,
)
from formc.mesh.formats.text import is_integral
from formc.mesh.tags import Tag

# The names under which mesh generators and converters store tags, best first, each with the number
# that stands for no group.
_TAG_ARRAYS = {
    "gmsh:physical": 0,
    "cell_tags": None,
    "CellEntityIds": -1,
    "medit:ref": None,
    "name_to_read": None,
    "MaterialIDs": None,
    "ObjectId": None,
}
BOOKKEEPING = re.compile(
    r"(?i)vtk[a-z]|gmsh:(geometrical|dim_tags)|(global|original|pedigree).*ids?$|(process|proc_?)id$|(mpi_?)?rank$"
)
_MASK = re.compile(r"tag (?:(-?\d+)|'(\d+)'|(.+))", re.DOTALL)


def tags_from_arrays(listing: Listing) -> None:
    """Turn one integer array, and the masks that `write` makes, into groups."""
    parts = [part for part in listing.elements if len(part.nodes) and part.data]
    if (name := _tag_array(listing, parts)) is not None:
        for part in parts:
            values = part.data[name].ravel().astype(np.int64)
            if name in _TAG_ARRAYS:
                del part.data[name]
            groups = numbered(values, _TAG_ARRAYS.get(name))
            # Every element has a number, so those of points and edges need not mean a group.
            if part.shape.dim >= listing.dim - 1 or name == "gmsh:physical":
                part.groups |= groups
    for part in parts:
        for name, values in list(part.data.items()):
            if (match := _MASK.fullmatch(name)) and np.isin(values, (0, 1)).all():
                tag = int(match[1]) if match[1] else match[2] or match[3]
                part.groups[tag] = np.flatnonzero(part.data.pop(name))


def _tag_array(listing: Listing, parts: list[Elements]) -> str | None:
    """The array of a customary name, or else the only one of integers that can hold tags."""
    candidates = []
    for name in parts[0].data if parts else []:
        arrays = [part.data.get(name, np.empty(0)) for part in parts]
        if not name or any(a.size != len(part.nodes) for a, part in zip(arrays, parts)):
            continue
        values = np.concatenate([array.ravel() for array in arrays])
        if name in _TAG_ARRAYS:
            candidates += [name] * is_integral(values)
        elif values.dtype.kind in "iu" and not BOOKKEEPING.match(name):
            # Beyond a handful of cells, a number for each cell is its identity and not its group.
            candidates += [name] * (len(values) <= 16 or len(distinct(values)) < len(values))
    if customary := [name for name in _TAG_ARRAYS if name in candidates]:
        return customary[0]
    if any(isinstance(tag, int) for part in listing.cells for tag in part.groups):
        return None
    if len(candidates) > 1:
        listing.losses.append(
            f"It has several integer cell arrays, {some(candidates)}, and none is read as tags. "
            "Call the one with the tags 'cell_tags'."
        )
        return None
    return next(iter(candidates), None)


def tags_from_point_sets(listing: Listing) -> None:
    """A set of nodes selects the boundary facets that it covers, or else cells, or inner facets."""
    sets, cells = _new_sets(listing), listing.cells
    if not sets:
        return
    sides = [
        (FACET_SHAPES[len(pick)], part.nodes[:, pick], exposed)
        for part, masks in zip(cells, on_boundary(cells))
        for pick, exposed in zip(part.shape.facets, masks)
    ]
    boundary = [Elements(shape, nodes[exposed]) for shape, nodes, exposed in sides]
    facets = [Elements(shape, nodes) for shape, nodes, _ in sides]
    for candidates in boundary, cells, facets:
        selected, is_covered = _selected(candidates, sets, len(listing.points))
        _add(candidates, selected, is_covered)
        sets = {tag: members for tag, members in sets.items() if tag not in is_covered}
    selected, _ = _selected(boundary, sets, len(listing.points))
    _add(boundary, selected, set(sets))
    listing.elements += [part for part in boundary + facets if part.groups]
    partly = {tag for groups in selected for tag in groups}
    if partly:
        listing.losses.append(
            f"The node sets {some(tag for tag in sets if tag in partly)} keep only their boundary "
            "facets, and lose the nodes that lie on none."
        )
    if lost := [tag for tag in sets if tag not in partly]:
        listing.losses.append(
            f"The node sets {some(lost)} cover no facets or cells, and are left out."
        )


def _new_sets(listing: Listing) -> dict[Tag, np.ndarray]:
    """The corners in each set, but for sets that only repeat the group of the same name."""
    is_corner = np.zeros(len(listing.points), bool)
    of_groups, of_facets, dim = defaultdict(list), set(), listing.dim
    for part in listing.elements if listing.point_sets else []:
        is_corner[part.corners] |= part.shape.dim == dim
        for tag in part.groups.keys() & listing.point_sets.keys():
            if part.shape.dim == dim - 1:
                of_facets.add(tag)
            elif isinstance(tag, str):
                of_groups[tag].append(part.corners[part.groups[tag]].ravel())
    sets = {tag: distinct(nodes[is_corner[nodes]]) for tag, nodes in listing.point_sets.items()}
    for tag, nodes in of_groups.items():
        if np.array_equal(sets[tag], distinct(np.concatenate(nodes))):
            del sets[tag]
    return {
        t: nodes for t, nodes in sets.items() if t not in of_facets and len(listing.point_sets[t])
    }


def _selected(
    parts: list[Elements], sets: dict[Tag, np.ndarray], count: int
) -> tuple[list[dict[Tag, np.ndarray]], set[Tag]]:
    """For each part the rows with all corners in each set, and the sets that those rows cover.

    Products of incidence matrices do this for all sets at once, however many there are.
    """
    from scipy.sparse import csr_array

    def incidence(indices: np.ndarray, sizes: np.ndarray) -> csr_array:
        pointers = np.append(0, np.cumsum(sizes))
        return csr_array((np.ones(len(indices), np.int32), indices, pointers), (len(sizes), count))

    if not sets:
        return [], set()
    tags, sizes = list(sets), np.array([len(members) for members in sets.values()])
    members = incidence(np.concatenate(list(sets.values())), sizes)
    selected, covered = [], csr_array(members.shape, dtype=np.int32)
    for part in parts:
        corners = incidence(part.corners.ravel(), np.full(len(part.nodes), part.shape.corners))
        full = (members @ corners.T) == part.shape.corners
        covered += full.astype(np.int32) @ corners
        which, rows = full.nonzero()
        selected.append({tags[i]: rows[chosen] for (i,), chosen in by_kind(which)})
    is_covered = (np.diff(covered.indptr) == sizes) & (sizes > 0)
    return selected, {tags[i] for i in np.flatnonzero(is_covered)}


def _add(parts: list[Elements], selected: list[dict[Tag, np.ndarray]], tags: set[Tag]) -> None:
    for part, groups in zip(parts, selected):
        for tag in (tag for tag in groups if tag in tags):
            part.groups[tag] = np.append(part.groups.get(tag, groups[tag][:0]), groups[tag])


def note_losses(listing: Listing) -> None:
    """Say which elements and groups have no place in a mesh of the cells."""
    dim, in_cell = listing.dim, np.zeros(len(listing.points), bool)
    for part in listing.cells:
        in_cell[part.corners] = True
    lower = [part for part in listing.elements if part.shape.dim < dim]
    if groups := [
        listing.names.get((part.shape.dim, tag)) or tag if isinstance(tag, int) else tag
        for part in lower
        if part.shape.dim < dim - 1
        for tag, rows in part.groups.items()
        if len(rows)
    ]:
        listing.losses.append(
            f"The groups {some(groups)} hold points or edges, which are left out: only cells and "
            "facets have tags."
        )
    apart = [part for part in lower if part.shape.dim and not part.groups]
    if count := sum(int((~in_cell[part.corners]).any(1).sum()) for part in apart):
        listing.losses.append(
            f"{count:,} elements of lower dimension lie on no cell, and are left out."
        )
