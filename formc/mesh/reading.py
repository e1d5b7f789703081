"""Read a mesh file: Gmsh's formats directly, and all others through meshio."""

import io
import os
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from formc.errors import FormcWarning, MeshError
from formc.mesh.contents import Block, Contents, build_mesh, rows_by_value
from formc.mesh.gmsh import read_gmsh
from formc.mesh.gmsh_sections import as_utf8
from formc.mesh.mesh import Mesh
from formc.mesh.tags import Tag

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
# The names under which mesh generators and converters store tags, best first.
_TAG_ARRAYS = ("gmsh:physical", "cell_tags", "CellEntityIds", "medit:ref", "name_to_read")


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a mesh of intervals, triangles or tetrahedra, with its groups as tags.

    Gmsh files may be in format 2.2 or 4.1, text or binary. A physical group of cells or facets
    answers to its number and to its name. Other formats are read by meshio, chosen by the suffix,
    and their cell sets and integer cell data become tags.

    Duplicated cells and unused points are dropped. Of higher-order cells only the corners are kept,
    with a warning if they were curved. Raises MeshError for a file that holds no valid mesh.
    """
    if not isinstance(path, str | os.PathLike):
        raise MeshError(f"read_mesh takes the path of a file, not {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    try:
        # Damaged files hold any bit pattern. What matters of that is refused by the checks.
        with np.errstate(all="ignore"):
            return build_mesh(_read(file), str(file))
    except OSError as error:
        raise MeshError(f"Cannot read {os.path.abspath(file)}: {error.strerror}.") from None
    except MeshError as error:
        raise MeshError(f"Cannot read {file}. {error}") from error.__cause__


def _read(file: Path) -> Contents:
    if not file.is_file() and file.exists():
        raise MeshError("It is not a regular file. Give the path of the mesh file itself.")
    if file.stat().st_size == 0:
        raise MeshError("It is empty.")
    with file.open("rb") as stream:
        start = as_utf8(stream.read(256)).lstrip()
    suffix = file.suffix.lower()
    if suffix == ".geo":
        raise MeshError("It is a geometry, not a mesh. Mesh it first: gmsh -2 FILE, or -3 in 3D.")
    # ANSYS Fluent uses the suffix .msh too, for nested brackets.
    if start.startswith(b"$MeshFormat") or suffix.startswith(".msh") and start[:1] != b"(":
        return read_gmsh(file.read_bytes())
    return _convert(_read_with_meshio(file), str(file))


def _read_with_meshio(file: Path) -> Any:
    import meshio

    known = sorted(meshio.extension_to_filetypes)
    if not file.name.lower().endswith(tuple(known)):
        raise MeshError(f"Its suffix names no mesh format. Use one of {' '.join(known)}.")
    # meshio prints its complaints and then exits, and damaged files make it raise anything.
    output = io.StringIO()
    try:
        with redirect_stdout(output), redirect_stderr(output), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return meshio.read(file)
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
            stacklevel=5,
        )
        return None
    return next(iter(customary or candidates), None)
