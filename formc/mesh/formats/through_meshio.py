"""A `meshio.Mesh`, and the formats that formc leaves to meshio, with a check of what it drops."""

import io
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats import listing as shapes
from formc.mesh.formats.listing import Elements, Listing, numbered, some
from formc.mesh.formats.text import damaged, decode, is_integral, read_bytes, read_text, reals
from formc.mesh.formats.vtk_cells import in_vtk_order

if TYPE_CHECKING:
    import meshio
    from _typeshed import WriteableBuffer

_SHAPES = {"vertex": shapes.VERTEX, "line": shapes.INTERVAL, "curve": shapes.INTERVAL}
_SHAPES |= {"quad": shapes.QUADRILATERAL, "tetra": shapes.TETRAHEDRON, "wedge": shapes.PRISM}
_SHAPES |= {shape.name: shape for shape in shapes.SHAPES}
# meshio's name of each format, and whether its reader takes an open file, and as text.
FORMATS: dict[str, tuple[str, bool | None]] = {
    ".avs": ("avsucd", True),
    ".cgns": ("cgns", None),
    ".dat": ("tecplot", True),
    ".dato": ("permas", True),
    ".f3grid": ("flac3d", None),
    ".h5m": ("h5m", None),
    ".hmf": ("hmf", None),
    ".mdpa": ("mdpa", False),
    ".meshb": ("medit", None),
    ".msh": ("ansys", False),
    ".obj": ("obj", True),
    ".off": ("off", True),
    ".ply": ("ply", False),
    ".post": ("permas", True),
    ".stl": ("stl", None),
    ".tec": ("tecplot", True),
    ".ugrid": ("ugrid", None),
    ".vtk": ("vtk", None),
}
# How a format names its groups, which meshio may pass over in silence.
_GROUP_NAMES = {
    "ansys": rb"\((?:39|45) *\(\d+ +\S+ +([^\s()]+)",
    "flac3d": rb"""(?m)^[ZF]GROUP +["']?([^"'\r\n]+)""",
    "mdpa": rb"Begin +SubModelPart +(\S+)",
    "obj": rb"(?m)^g +([^\r\n]+)",
    "permas": rb"(?i)\$(?:[EN]SET|SURFACE) +(?:NAME|SURFID) *= *(\S+)",
    "stl": rb"endsolid[^\n]*\s+solid +([^\r\n]+)",
}
# meshio writes these in the order of PERMAS, but does not undo that when it reads them.
_PERMAS_CORNERS_FIRST = {
    "triangle6": [0, 2, 4, 1, 3, 5],
    "tetra10": [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    "quad9": [0, 2, 8, 6, 1, 5, 7, 3, 4],
}


class _Finite(io.FileIO):
    """Several of meshio's readers would read on for ever at the end of a truncated file."""

    _empty_reads = 0

    def readinto(self, buffer: "WriteableBuffer") -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += count == 0
        if self._empty_reads > 100:
            damaged("It ends too early")
        return count


def read_with_meshio(file: Path) -> Listing:
    import meshio

    plain = file.name[: -3 if file.suffix.lower() == ".gz" else None]
    name, as_text = FORMATS[Path(plain).suffix.lower()]
    data = read_bytes(file)
    # meshio.read prints its complaints and exits, where the reader of a format raises.
    read = getattr(meshio, name).read
    with tempfile.TemporaryDirectory() as folder:
        is_binary = name in ("cgns", "h5m", "hmf", "medit", "ugrid") or b"\0" in data[:1000]
        if is_binary and plain == file.name:
            source = file
        else:  # unpacked, in UTF-8 and with plain line ends
            source = Path(folder, plain)
            source.write_bytes(read_text(file).encode() if as_text else data)
        try:
            if as_text is None:
                mesh = read(str(source))
            else:
                raw = io.BufferedReader(_Finite(source))
                with io.TextIOWrapper(raw, "utf-8", "replace") as text:
                    mesh = read(text if as_text else raw)
        except MeshError:
            raise
        except Exception as error:  # a file that it does not expect makes it raise anything
            raise MeshError(
                f"meshio, which reads the format {name!r} for formc, fails on it with "
                f"{repr(error)[:200]}. Save the mesh in another format, such as .vtu or .msh."
            ) from error
    for cells in mesh.cells if name == "permas" else []:
        cells.data = cells.data[:, _PERMAS_CORNERS_FIRST.get(cells.type, slice(None))]
    listing = from_meshio(mesh)
    _check_complete(name, data, listing)
    return listing


def _check_complete(name: str, data: bytes, listing: Listing) -> None:
    stated = re.search(rb"\(2 +([23])\)", data) if name == "ansys" else None
    if stated and listing.dim < int(stated[1]) and re.search(rb"\((?:[23]0)?13 *\(", data):
        raise MeshError(
            "It is a Fluent mesh that gives its cells only by their faces, which formc does not "
            "read. Export it as Nastran or Abaqus input."
        )
    if name == "tecplot" and len(re.findall(rb"(?im)^[ \t]*ZONE\b", data)) > 1:
        raise MeshError("It has several zones, and meshio reads one. Merge them, or use .vtu.")
    if name in _GROUP_NAMES:
        known = {*listing.point_sets, *(tag for part in listing.elements for tag in part.groups)}
        # meshio puts the kind and the slot around the names of FLAC3D.
        arrived = {word for tag in known for word in [str(tag), *str(tag).split(":")]}
        named = (decode(found).strip() for found in re.findall(_GROUP_NAMES[name], data))
        if lost := [group for group in named if group and group not in arrived]:
            listing.losses.append(f"meshio does not read the names of its groups {some(lost)}.")


def from_meshio(mesh: "meshio.Mesh") -> Listing:
    points = np.asarray(mesh.points, float)
    if mesh.cells and points.ndim != 2:
        raise MeshError("It holds no points.")
    listing = Listing(points, [_elements(mesh, i, points) for i in range(len(mesh.cells))])
    listing.point_data = {name: np.asarray(values) for name, values in mesh.point_data.items()}
    listing.point_sets = {
        name: np.asarray(rows, np.int64) for name, rows in mesh.point_sets.items()
    }
    # A mesh from Gmsh keeps each name as (number, dimension).
    for name, value in mesh.field_data.items() if "gmsh:physical" in mesh.cell_data else []:
        if len(pair := np.ravel(value)) == 2 and is_integral(pair):
            listing.names[int(pair[1]), int(pair[0])] = name
    # One from MED keeps the names of each family.
    if any((families := getattr(mesh, "cell_tags", {})).values()):
        for part in listing.elements:
            for number, rows in numbered(part.data.pop("cell_tags", np.empty(0, int))).items():
                for name in families.get(number, []):
                    part.groups[name] = np.append(part.groups.get(name, rows[:0]), rows)
    return listing


def _elements(mesh: "meshio.Mesh", i: int, points: np.ndarray) -> Elements:
    kind, nodes = mesh.cells[i].type, np.asarray(mesh.cells[i].data)
    name = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    if name == "polygon" and nodes.ndim == 2:
        name = {3: "triangle", 4: "quad"}.get(nodes.shape[1], name)
    if (shape := _SHAPES.get(name)) is None:
        raise MeshError(f"It holds cells of type {kind!r}, which formc does not read.")
    if len(nodes) == 0:
        return Elements(shape, np.empty((0, shape.corners), np.int64))
    if nodes.ndim != 2 or nodes.shape[1] < shape.corners or not is_integral(nodes):
        raise MeshError(
            f"Its cells of type {kind!r} are not rows of {shape.corners} point indices."
        )
    part = in_vtk_order(shape, points, nodes.astype(np.int64))
    if part.lattice is not None and not kind.startswith("VTK"):
        # Beyond degree 2, meshio leaves the nodes in the order of the file that they came from.
        part.lattice = None
    part.data = {name: np.asarray(arrays[i]) for name, arrays in mesh.cell_data.items()}
    for name, sets in mesh.cell_sets.items():
        if not name.startswith("gmsh:") and i < len(sets) and sets[i] is not None:
            part.groups[name] = np.asarray(sets[i], np.int64).ravel()
    if any(((rows < 0) | (rows >= len(nodes))).any() for rows in part.groups.values()):
        raise MeshError("One of its cell sets lists cells that it does not hold.")
    return part


def read_wkt(file: Path) -> Listing:
    """A TIN of well-known text. meshio's pattern for it takes exponential time on a bad one."""
    text = read_text(file).strip()
    if not (header := re.match(r"(?i)TIN\s*Z?M?\s*\(", text)):
        raise MeshError("It holds no TIN, the only well-known text that is a mesh.")
    if text.count("(") != text.count(")"):
        damaged("Its brackets do not close")
    rings = re.findall(r"\(([^()]*)\)", text[header.end() :])
    values = reals(" ".join(rings).replace(",", " "), "Its TIN")
    if not rings or any(ring.count(",") != 3 for ring in rings) or len(values) % (4 * len(rings)):
        damaged("Its triangles are not rings of four points")
    points = values.reshape(len(rings), 4, -1)[:, :3, :3].reshape(3 * len(rings), -1)
    return Listing(points, [Elements(shapes.TRIANGLE, np.arange(len(points)).reshape(-1, 3))])
