"""Read a mesh file: Gmsh's formats directly, and all others through meshio."""

import os
from pathlib import Path

import numpy as np

from formc.errors import MeshError
from formc.mesh.contents import Contents, build_mesh
from formc.mesh.gmsh import read_gmsh
from formc.mesh.gmsh_sections import as_utf8
from formc.mesh.mesh import Mesh
from formc.mesh.other_formats import read_with_meshio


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
    return read_with_meshio(file)
