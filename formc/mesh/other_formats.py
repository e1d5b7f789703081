"""Read the formats that meshio knows, without letting it print, exit or hang."""

import codecs
import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from formc.errors import FormcWarning, MeshError
from formc.mesh.contents import Block, Contents, rows_by_value
from formc.mesh.gmsh_sections import as_utf8
from formc.mesh.tags import Tag

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
# The names under which mesh generators and converters store tags, best first.
_TAG_ARRAYS = ("gmsh:physical", "cell_tags", "CellEntityIds", "medit:ref", "name_to_read")
# The readers that wait for ever at the end of a truncated file, and whether they take text.
_PATIENT_READERS = {
    ".bdf": ("nastran", True),
    ".fem": ("nastran", True),
    ".nas": ("nastran", True),
    ".dat": ("tecplot", True),
    ".tec": ("tecplot", True),
    ".off": ("off", True),
    ".mdpa": ("mdpa", False),
    ".msh": ("ansys", False),
    ".ply": ("ply", False),
}


def read_with_meshio(file: Path) -> Contents:
    return _convert(_read_quietly(file), str(file))


class _FiniteFile(io.FileIO):
    """A file that refuses to be read again and again at its end."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += count == 0
        if self._empty_reads > 100:
            raise EOFError("the file ends too early")
        return count


def _read(file: Path) -> Any:
    import meshio

    with file.open("rb") as stream:
        start = stream.read(64)
    has_mark = start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only meshio's XML readers understand a byte-order mark.
    if has_mark and as_utf8(start) != start and not as_utf8(start).startswith(b"<"):
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, file.name)
            copy.write_bytes(as_utf8(file.read_bytes()))
            return _read(copy)
    # TetGen's reader waits too, for the first line of either of its files, but takes only paths.
    if file.suffix in (".node", ".ele"):
        for part in file.with_suffix(".node"), file.with_suffix(".ele"):
            if not re.search(rb"(?m)^[ \t]*[^#\s]", part.read_bytes()):
                raise EOFError(f"{part.name} holds no data")
    if file.suffix.lower() not in _PATIENT_READERS:
        return meshio.read(file)
    name, takes_text = _PATIENT_READERS[file.suffix.lower()]
    with io.BufferedReader(_FiniteFile(file)) as raw:
        return meshio.read(io.TextIOWrapper(raw, "utf-8", "replace") if takes_text else raw, name)


def _read_quietly(file: Path) -> Any:
    import meshio

    known = sorted(meshio.extension_to_filetypes)
    if not file.name.lower().endswith(tuple(known)):
        raise MeshError(f"Its suffix names no mesh format. Use one of {' '.join(known)}.")
    # meshio prints its complaints and then exits, and damaged files make it raise anything.
    output = io.StringIO()
    try:
        with redirect_stdout(output), redirect_stderr(output), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read(file)
    except ImportError as error:
        raise MeshError(f"This format needs another package: pip install {error.name}") from None
    except (Exception, SystemExit) as error:
        said = output.getvalue() if isinstance(error, SystemExit) else repr(error)
        raise MeshError(
            f"It is damaged, or not in the format that its suffix says. meshio reports: "
            f"{' '.join(said.split())[:300]}"
        ) from error


def _convert(data: Any, source: str) -> Contents:
    tag_array = _tag_array(data, source)
    blocks = []
    for i, cells in enumerate(data.cells):
        shape = re.sub(r"^vtk_lagrange_|\d+$", "", cells.type.lower())
        dim = _DIMENSIONS.get({"curve": "line", "tetrahedron": "tetra"}.get(shape, shape))
        if dim is None:
            raise MeshError(
                f"It holds cells of type {cells.type!r}, but formc needs intervals, triangles or "
                "tetrahedra. Mesh again with those only."
            )
        nodes = np.asarray(cells.data)
        if len(nodes) == 0:
            continue
        if nodes.ndim != 2 or nodes.shape[1] <= dim or not _is_integral(nodes):
            raise MeshError(f"Its cells of type {cells.type!r} are damaged. Save it again.")
        groups: dict[Tag, np.ndarray] = {}
        if tag_array is not None:
            groups = rows_by_value(np.ravel(data.cell_data[tag_array][i]).astype(np.int64))
            groups.pop({"gmsh:physical": 0, "CellEntityIds": -1}.get(tag_array, ""), None)
        for name, sets in data.cell_sets.items():
            if not name.startswith("gmsh:") and i < len(sets) and sets[i] is not None:
                groups[name] = np.asarray(sets[i], np.int64).ravel()
                if ((groups[name] < 0) | (groups[name] >= len(nodes))).any():
                    raise MeshError(f"Its cell set {name!r} lists cells that it does not hold.")
        blocks.append(Block(dim, nodes.astype(np.int64), groups))
    # Meshes converted from Gmsh keep each name as (number, dimension).
    pairs = {name: np.ravel(value) for name, value in data.field_data.items()}
    names = {
        (int(pair[1]), int(pair[0])): name
        for name, pair in pairs.items()
        if tag_array == "gmsh:physical" and len(pair) == 2 and _is_integral(pair)
    }
    points = np.asarray(data.points, float)
    if blocks and points.ndim != 2:
        raise MeshError("It holds no points. The file is damaged: save it again.")
    return Contents(points, blocks, names)


def _is_integral(values: np.ndarray) -> bool:
    if values.dtype.kind == "f":
        return bool(np.all((np.abs(values) < 2**53) & (values == np.floor(values))))
    return values.dtype.kind in "iu"


def _tag_array(data: Any, source: str) -> str | None:
    """The cell array with the tags: one of a customary name, or the only one of integers."""
    candidates = [
        name
        for name, arrays in data.cell_data.items()
        if name != "gmsh:geometrical"
        and all(
            np.size(array) == len(cells)
            and (_is_integral(array) if name in _TAG_ARRAYS else array.dtype.kind in "iu")
            for array, cells in zip(map(np.asarray, arrays), data.cells)
        )
    ]
    customary = [name for name in _TAG_ARRAYS if name in candidates]
    if not customary and len(candidates) > 1:
        warnings.warn(
            f"{source} has several integer cell arrays, {candidates}, and none is read as tags. "
            "Call the one with the tags 'cell_tags'.",
            FormcWarning,
            stacklevel=6,
        )
        return None
    return next(iter(customary or candidates), None)
