"""XDMF 2 and 3, as DOLFIN, DOLFINx, meshio, ParaView and formc lay it out."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats import listing as shapes
from formc.mesh.formats.hdf5 import open_hdf5
from formc.mesh.formats.listing import Elements, Listing, joined_pieces, numbered, some
from formc.mesh.formats.text import (
    damaged,
    is_integral,
    parse_xml,
    read_bytes,
    reals,
    table,
    whole,
)
from formc.mesh.formats.vtk_cells import in_vtk_order, vtk_elements
from formc.mesh.formats.vtk_xml import chosen_step
from formc.mesh.gmsh_sections import record_starts

if TYPE_CHECKING:
    import h5py

_SHAPES = {
    name: shape
    for names, shape in [
        ("polyvertex", shapes.VERTEX),
        ("polyline edge", shapes.INTERVAL),
        ("triangle tri", shapes.TRIANGLE),
        ("quadrilateral quad", shapes.QUADRILATERAL),
        ("tetrahedron tet", shapes.TETRAHEDRON),
        ("hexahedron hex", shapes.HEXAHEDRON),
        ("wedge", shapes.PRISM),
        ("pyramid", shapes.PYRAMID),
    ]
    for name in names.split()
}
# In a mixed topology: VTK's type and the number of nodes for each code. With 0, the number follows.
_MIXED = {1: (2, 0), 2: (4, 0), 3: (7, 0), 4: (5, 3), 5: (9, 4), 6: (10, 4), 7: (14, 5), 8: (13, 6)}
_MIXED |= {9: (12, 8), 34: (21, 3), 35: (28, 9), 36: (22, 6), 37: (23, 8), 38: (24, 10)}
_MIXED |= {39: (27, 13), 40: (26, 15), 41: (32, 18), 48: (25, 20), 50: (29, 27)}


def read_xdmf(file: Path, step: int = -1) -> Listing:
    # Many writers never declare the prefix of xi:include.
    root = parse_xml(re.sub(rb"<(/?)xi:include", rb"<\1include", read_bytes(file)))
    if root.tag != "Xdmf":
        raise MeshError("It is XML, but not XDMF.")
    with ExitStack() as stack:
        return _Document(file, root, step, stack).read()


def _get(element: Element, *keys: str, default: str = "") -> str:
    return next((element.attrib[key] for key in keys if key in element.attrib), default).lower()


def _split_cells(listing: Listing) -> np.ndarray | None:
    """The piece of each point, if all pieces are cells that `write` split for a field that jumps.

    Each is then a run of k^dim quadratic cells, with a run of points of its own.
    """
    cells = listing.cells
    if not cells or any(part.shape.degree(part.nodes.shape[1]) != 2 for part in cells):
        return None
    highest = np.maximum.accumulate(np.concatenate([part.nodes.max(1) for part in cells]))
    lowest = np.minimum.accumulate(np.concatenate([part.nodes.min(1) for part in cells])[::-1])
    starts = np.flatnonzero(highest[:-1] < lowest[::-1][1:]) + 1
    size, *others = set(np.diff([0, *starts, len(highest)]))
    if others or not len(starts) or size not in np.arange(2, 9) ** listing.dim:
        return None
    return highest[starts - 1].searchsorted(np.arange(len(listing.points)))


class _Document:
    def __init__(self, file: Path, root: Element, step: int, stack: ExitStack) -> None:
        self.file, self.root, self.step, self.stack = file, root, step, stack
        self.open_files: dict[str, h5py.File] = {}
        self.named: dict[str, list[Element]] = defaultdict(list)
        for element in root.iter():
            self.named[element.get("Name", "")].append(element)
        self.defining: dict[tuple[str, str], Element | None] = {}
        self.arrays: dict[Element, np.ndarray] = {}

    def read(self) -> Listing:
        """The first grid is the mesh. Others on its points add data, or tags on some elements."""
        groups = [list(self.grids(grid)) for grid in self.root.iterfind("Domain/Grid")]
        groups = [group for group in groups if group]
        if not groups:
            raise MeshError("It holds no grid.")
        listings: list[tuple[Element, Listing]] = []
        left_out = []
        for grid in (grid for group in groups for grid in group):
            points = self.points(grid)
            for first, listing in listings:
                if points is listing.points or np.array_equal(points, listing.points):
                    self.add(grid, first, listing)
                    break
            else:
                if listings and grid not in groups[0]:
                    left_out.append(grid.get("Name", ""))
                    continue
                listings.append((grid, Listing(points, self.elements(grid, points))))
                self.add(grid, *listings[-1])
        listing = joined_pieces([listing for _, listing in listings])
        if listing.pieces is None and listing.point_data:
            listing.pieces = _split_cells(listing)
        if left_out:
            listing.losses.append(f"Only its first mesh is read, and not {some(left_out)}.")
        return listing

    def grids(self, grid: Element) -> Iterator[Element]:
        """The uniform grids in a grid, at the chosen step."""
        children = grid.findall("Grid")
        if not children:
            yield from [grid] if _get(grid, "GridType") not in ("collection", "tree") else []
        elif _get(grid, "CollectionType") == "temporal":
            yield from self.grids(chosen_step(children, self.step))
        else:
            for child in children:
                yield from self.grids(child)

    def part(self, grid: Element, tag: str) -> Element:
        """The Topology or Geometry of a grid, which may be included from another."""
        found = grid.find(tag)
        if found is not None and len(found):
            return found
        pointers = [each.get("xpointer", "") for each in grid.iterfind("include")]
        pointer = " ".join(pointers) if found is None else self.pointer(found)
        if (found := self.resolve(pointer, tag)) is None:
            raise MeshError(
                f"Its grid {grid.get('Name', '')!r} has no {tag} with data in this file. formc "
                "reads unstructured grids: save it as one."
            )
        return found

    def pointer(self, element: Element) -> str:
        reference = element.get("Reference", "")
        return (element.text or "") if reference.upper() == "XML" else reference

    def resolve(self, pointer: str, tag: str) -> Element | None:
        """The first such element with contents, within what the pointer names, or else in all."""
        name = [None, *re.findall(r"""@Name\s*=\s*["']([^"']*)""", pointer)][-1]
        key = name or "", tag
        if key not in self.defining:
            scopes = self.named[name] if name else [self.root]
            found = (e for scope in scopes for e in scope.iter(tag) if "Reference" not in e.attrib)
            self.defining[key] = next((e for e in found if len(e) or tag == "DataItem"), None)
        return self.defining[key]

    def points(self, grid: Element) -> np.ndarray:
        geometry = self.part(grid, "Geometry")
        if geometry not in self.arrays:
            kind = _get(geometry, "GeometryType", "Type", default="xyz")
            items = [self.values(item).astype(float) for item in geometry.iterfind("DataItem")]
            if kind in ("x_y", "x_y_z"):
                self.arrays[geometry] = np.column_stack([item.ravel() for item in items])
            elif kind in ("x", "xy", "xyz"):
                self.arrays[geometry] = items[0].reshape(-1, len(kind))
            else:
                raise MeshError("It holds a structured grid. Save it as an unstructured one.")
        return self.arrays[geometry]

    def elements(self, grid: Element, points: np.ndarray) -> list[Elements]:
        """Each has the data "": the positions of its rows among the elements of the grid."""
        topology = self.part(grid, "Topology")
        kind = _get(topology, "TopologyType", "Type")
        name, _, size = kind.partition("_")
        if name not in (*_SHAPES, "mixed") or not (size or "0").isdecimal():
            raise MeshError(f"It holds cells of type {kind!r}, which formc does not read.")
        nodes = whole(self.values(topology.find("DataItem")), "Its Topology")
        if name == "mixed":
            return _mixed(points, nodes.ravel(), int(topology.get("BaseOffset", 0)))
        shape = _SHAPES[name]
        width = int(size or topology.get("NodesPerElement", "0")) or shape.corners
        nodes = table(nodes, nodes.size // width, width, "Its Topology")
        nodes = nodes - int(topology.get("BaseOffset", 0))
        if name.startswith("poly") and width != shape.corners:
            starts, kinds = width * np.arange(len(nodes)), np.full(len(nodes), 2 + 2 * shape.dim)
            rows = {"": np.arange(len(nodes))}
            return vtk_elements(points, kinds, starts, 0 * starts + width, nodes.ravel(), rows)
        part = in_vtk_order(shape, points, nodes)
        part.data[""] = np.arange(len(nodes))
        return [part]

    def add(self, grid: Element, first: Element, listing: Listing) -> None:
        """Add the attributes and sets of a grid to the listing that the grid `first` began."""
        parts = [part for part in listing.elements if "" in part.data]
        own = []
        if self.part(grid, "Topology") is not self.part(first, "Topology"):
            own = self.elements(grid, listing.points)
        is_marker = len(own) != len(parts) or not all(
            np.array_equal(a.nodes, b.nodes) for a, b in zip(own, parts)
        )
        is_marker = bool(own) and is_marker
        parts = own if is_marker else parts
        count = max((int(part.data[""].max(initial=-1)) + 1 for part in parts), default=0)
        for attribute in grid.iterfind("Attribute"):
            name, center = attribute.get("Name", ""), _get(attribute, "Center", default="node")
            size = {"node": len(listing.points), "cell": count}.get(center)
            if not size or attribute.get("ItemType") == "FiniteElementFunction":
                listing.data_losses.append(f"{name!r} is no point or cell data, and is left out.")
                continue
            item = attribute.find("DataItem")
            values = self.values(item)
            rows = table(values, size, max(values.size // size, 1), f"Its Attribute {name!r}")
            rows = rows[:, 0] if rows.shape[1] == 1 else rows
            # DOLFINx gives tags a topology of their own, and does not say that they are integers.
            may_be_tags = bool(own) or grid is first and _is_untyped_text(item)
            if center == "node":
                listing.point_data[name] = rows
            elif own and rows.ndim == 1 and is_integral(rows) and self.is_tag_grid(grid, rows):
                _add_tags(listing, parts, name, rows.astype(np.int64))
            else:
                if may_be_tags and is_integral(rows):
                    rows = rows.astype(np.int64)
                for part in parts:
                    part.data[name] = rows[part.data[""]]
        for each in grid.iterfind("Set"):
            self.add_set(each, parts, listing)
        if is_marker:
            for part in own:
                del part.data[""]
            listing.elements += own

    def is_tag_grid(self, grid: Element, values: np.ndarray) -> bool:
        """A function in time may repeat the topology too, and may happen to be whole."""
        return values.dtype.kind != "f" or grid.find("Time") is None

    def add_set(self, element: Element, parts: list[Elements], listing: Listing) -> None:
        name, kind = element.get("Name", ""), _get(element, "SetType", "Type")
        if kind not in ("node", "cell"):
            listing.losses.append(f"Its set {name!r} of type {kind!r} is left out.")
            return
        members = whole(self.values(element.find("DataItem")), f"Its Set {name!r}").ravel()
        if kind == "node":
            listing.point_sets[name] = members
        for part in parts if kind == "cell" else []:
            part.groups[name] = np.flatnonzero(np.isin(part.data[""], members))

    def values(self, item: Element | None) -> np.ndarray:
        if item is not None and "Reference" in item.attrib:
            item = self.resolve(self.pointer(item), "DataItem")
        if item is None:
            damaged("It lacks a DataItem")
        if _get(item, "ItemType", default="uniform") != "uniform":
            raise MeshError(f"It has a DataItem of type {item.get('ItemType')}, unknown to formc.")
        text, form = (item.text or "").strip(), _get(item, "Format", default="xml")
        if form == "hdf":
            name, _, path = text.rpartition(":")
            if name not in self.open_files:
                self.open_files[name] = self.stack.enter_context(open_hdf5(self.beside(name)))
            if path not in self.open_files[name]:
                raise MeshError(f"It needs {path} from {name}, which that file does not hold.")
            return np.asarray(self.open_files[name][path])
        kind = _get(item, "NumberType", "DataType", default="float")
        count = math.prod(map(int, item.get("Dimensions", "0").split()))
        if form == "xml":
            values = reals(text, "A DataItem")
            values = values if kind == "float" else whole(values, "A DataItem")
        else:
            size = 1 if "char" in kind else int(item.get("Precision", 4))
            order = {"big": ">", "little": "<"}.get(_get(item, "Endian"), "=")
            dtype = np.dtype(f"{order}{kind[0].replace('c', 'i')}{size}")
            if not self.beside(text).is_file():
                raise MeshError(f"It needs the file {text} beside it. Keep the two together.")
            values = np.fromfile(self.beside(text), dtype, offset=int(item.get("Seek", 0)))[:count]
        return table(values, count, 1, "A DataItem").ravel()

    def beside(self, name: str) -> Path:
        """Names are relative to the XDMF file, though some writers add the folder they ran in."""
        file = self.file.parent / name.replace("\\", "/")
        return file if file.is_file() else self.file.parent / file.name


def _is_untyped_text(item: Element | None) -> bool:
    """Legacy DOLFIN leaves the type out, and writes integers without a point."""
    if item is None or _get(item, "NumberType", "DataType"):
        return False
    return _get(item, "Format", default="xml") == "xml" and "." not in (item.text or "")


def _add_tags(listing: Listing, parts: list[Elements], name: str, values: np.ndarray) -> None:
    dims = {part.shape.dim for part in parts}
    taken = {tag for part in listing.elements if part.shape.dim in dims for tag in part.groups}
    clash = not taken.isdisjoint(np.unique(values).tolist())
    if clash:
        listing.losses.append(
            f"Its tags {name!r} use numbers that are taken, and so are called '{name} NUMBER'."
        )
    for part in parts:
        groups = numbered(values[part.data[""]])
        part.groups |= {f"{name} {tag}" if clash else tag: rows for tag, rows in groups.items()}


def _mixed(points: np.ndarray, values: np.ndarray, base: int) -> list[Elements]:
    """Each cell is a code and its nodes."""
    candidates = np.flatnonzero(np.isin(values, list(_MIXED)))
    known = np.zeros((max(_MIXED) + 1, 2), np.int64)
    known[list(_MIXED)] = list(_MIXED.values())
    kinds, sizes = known[values[candidates]].T
    counted = sizes == 0
    sizes = np.where(counted, values.take(candidates + 1, mode="clip").clip(0), sizes)
    starts, end = record_starts(candidates, 1 + counted + sizes)
    if end < len(values):
        raise MeshError(f"It holds cells with the code {values[end]}, which formc does not read.")
    chosen, rows = candidates.searchsorted(starts), {"": np.arange(len(starts))}
    firsts = starts + 1 + counted[chosen]
    return vtk_elements(points, kinds[chosen], firsts, sizes[chosen], values - base, rows)
