"""Legacy DOLFIN's XML, with the region files that dolfin-convert and meshio write beside it."""

import glob
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import number_sets
from formc.mesh.formats.listing import (
    FACET_SHAPES,
    INTERVAL,
    TETRAHEDRON,
    TRIANGLE,
    Elements,
    Listing,
    numbered,
)
from formc.mesh.formats.text import Labels, damaged, parse_xml, read_bytes, reals, whole

_SHAPES = {shape.name: shape for shape in (INTERVAL, TRIANGLE, TETRAHEDRON)}


def read_dolfin(file: Path) -> Listing:
    root = parse_xml(read_bytes(file))
    if (mesh := root.find("mesh")) is None:
        raise MeshError(
            "It is XML, but holds no mesh of DOLFIN's. Give the file with <mesh> in it."
        )
    if (shape := _SHAPES.get(mesh.get("celltype", ""))) is None:
        raise MeshError(f"It has cells of type {mesh.get('celltype')!r}. Save those as XDMF.")
    vertices = _entries(mesh, "vertices", ["index", *"xyz"[: int(mesh.get("dim", shape.dim))]])
    labels = Labels(whole(vertices[:, 0], "Its <vertices>"), "vertex")
    rows = _entries(mesh, "cells", ["index", *(f"v{i}" for i in range(shape.corners))])
    rows = whole(rows[rows[:, 0].argsort()], "Its <cells>")
    nodes = labels.sorted.searchsorted(rows[:, 1:])
    labels.positions(rows[:, 1:])
    listing = Listing(vertices[labels.order, 1:], [Elements(shape, nodes)])
    for markers in mesh.iterfind("domains/mesh_value_collection"):
        _add_markers(listing, markers, "cell_tags", file.name)
    stem, _, _ = file.name.lower().rpartition(".xml")
    stem = file.name[: len(stem)]
    # Cells come first, since their regions help to tell how the facets are numbered.
    others = file.parent.glob(f"{glob.escape(stem)}_*.xml*")
    for other in sorted(others, key=lambda path: ("facet" in path.name[len(stem) :], path)):
        name, _, rest = other.name[len(stem) + 1 :].rpartition(".xml")
        if rest not in ("", ".gz") or b"<mesh_" not in (data := read_bytes(other))[:1000]:
            continue
        name = "cell_tags" if name == "physical_region" else name
        for markers in parse_xml(data):
            if markers.tag in ("mesh_function", "mesh_value_collection"):
                inner = markers.find("mesh_value_collection")
                _add_markers(listing, markers if inner is None else inner, name, other.name)
    return listing


def _entries(parent: Element, tag: str, keys: list[str]) -> np.ndarray:
    """[child, key] for the attributes of the children of an element."""
    if (found := parent.find(tag)) is None or str(len(found)) != found.get("size", str(len(found))):
        damaged(f"Its <{tag}> is missing, or does not hold as many entries as it claims")
    text = " ".join(child.get(key) or "nothing" for child in found for key in keys)
    return reals(text, f"Its <{found.tag}>").reshape(-1, len(keys))


def _add_markers(listing: Listing, markers: Element, name: str, source: str) -> None:
    cells, dim = listing.elements[0], int(markers.get("dim", -1))
    by_cell = markers.tag == "mesh_value_collection"
    keys = ["cell_index", "local_entity", "value"] if by_cell else ["index", "value"]
    rows = _entries(markers, ".", keys)
    index, values = whole(rows[:, :-1], source), rows[:, -1]
    is_number = markers.get("type") not in ("double", "float")
    # The largest size_t stands for no marker.
    marked = np.flatnonzero(abs(values) < 2**53)
    if not len(marked):
        return
    if dim == cells.shape.dim and index[:, 0].max() < len(cells.nodes):
        if len(marked) == len(cells.nodes):
            ordered = values[index[:, 0].argsort()]
            cells.data[name] = ordered.astype(np.int64) if is_number else ordered
        elif is_number:
            groups = numbered(values[marked].astype(np.int64))
            cells.groups = {tag: index[marked[rows], 0] for tag, rows in groups.items()}
        return
    sides = _sides(cells)
    facets = None
    if dim == cells.shape.dim - 1 and is_number and len(listing.elements) == 1:
        if not by_cell:
            facets = _numbered_facets(listing, sides, values[index[:, 0].argsort()], source)
            facets = None if facets is None else facets[index[marked, 0]]
        elif index[:, 0].max() < len(cells.nodes):
            facets = sides[index[marked, 0], index[marked, 1]]
    if facets is None:
        listing.losses.append(
            f"The markers of dimension {dim} in {source} are left out: formc takes one set for the "
            "cells and one for the facets, which must be made for this mesh."
        )
    else:
        groups = numbered(values[marked].astype(np.int64), none=0)
        listing.elements.append(Elements(FACET_SHAPES[dim + 1], facets, groups))


def _sides(cells: Elements) -> np.ndarray:
    """[cell, facet, corner]. DOLFIN sorts the corners, and facet i lies opposite corner i."""
    count = cells.shape.corners
    picks = [[j for j in range(count) if j != i] for i in range(count)]
    return np.sort(cells.nodes, axis=1)[:, picks if count > 2 else [[0], [1]]]


def _numbered_facets(
    listing: Listing, sides: np.ndarray, values: np.ndarray, source: str
) -> np.ndarray | None:
    """The corners of each facet, in an order that the file takes for granted.

    Newer versions of DOLFIN sort the facets by their corners, and older ones number them as they
    meet them. The right order puts the markers on the boundary or between regions.
    """
    flat = sides.reshape(-1, sides.shape[2])
    numbers, count = number_sets(flat)
    if count != len(values):
        return None
    _, first, uses = np.unique(numbers, return_index=True, return_counts=True)
    regions = listing.elements[0].data.get("cell_tags", np.zeros(len(sides))).repeat(sides.shape[1])
    is_border = (uses == 1) | (np.bincount(numbers, regions != regions[first][numbers]) > 0)
    newer, older = np.arange(count), first.argsort()
    marked = (values != 0) & (abs(values) < 2**53)
    scores = [is_border[order[marked]].sum() for order in (newer, older)]
    if sides.shape[2] > 1 and scores[0] == scores[1] and (values[older] != values).any():
        listing.losses.append(
            f"{source} numbers facets in an order that depends on the version of DOLFIN, and fits "
            "both. The newer is taken: look at plot(mesh) to see that the tags are right."
        )
    return flat[first[older if sides.shape[2] > 1 and scores[1] > scores[0] else newer]]
