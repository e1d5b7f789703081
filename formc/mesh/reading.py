"""Read a mesh from a file or from another program's object."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from formc.errors import MeshError
from formc.mesh.contents import Contents, build_mesh
from formc.mesh.formats.listing import Listing
from formc.mesh.gmsh import read_gmsh
from formc.mesh.gmsh_sections import as_utf8
from formc.mesh.mesh import Mesh
from formc.mesh.other_formats import as_contents, list_file, list_object
from formc.mesh.validation import as_degree


def read_mesh(
    path: str | os.PathLike[str] | object, degree: int | None = None, simplices: bool = False
) -> Mesh:
    """Read a mesh, with its groups as tags.

    `path` is a file of Gmsh, Abaqus, Nastran, Salome, Cubit, SU2, Netgen, Triangle, DOLFIN,
    ParaView or another program, told apart by the suffix. In place of a file, give `gmsh.model`, a
    `meshio.Mesh`, or a mesh of Netgen or NGSolve. A group of cells or facets answers to its number
    and to its name, and a warning says what is left out.

    Curved cells stay curved, unless their extra nodes all lie straight. `degree` chooses another
    degree for the coordinates, and 1 straightens them. `simplices` splits quadrilaterals,
    hexahedra, prisms and pyramids into triangles or tetrahedra.

    Duplicated cells and unused points are dropped. Raises MeshError for a file that holds no valid
    mesh.
    """
    degree = None if degree is None else as_degree(degree)
    with reading(path) as source:
        found = contents_of(path)
        contents = as_contents(found, source) if isinstance(found, Listing) else found
        return build_mesh(contents, source, degree, simplices)


@contextmanager
def reading(path: object) -> Iterator[str]:
    """Yield the name of a file or an object, and put it before any error."""
    is_file = isinstance(path, str | os.PathLike)
    source = (
        str(_file(path)) if is_file else f"the {getattr(path, '__name__', type(path).__name__)}"
    )
    try:
        # Damaged files hold any bit pattern. What matters of that is refused by the checks.
        with np.errstate(all="ignore"):
            yield source
    except OSError as error:
        name = os.path.abspath(source) if is_file else source
        raise MeshError(f"Cannot read {name}: {error.strerror or error}.") from None
    except MeshError as error:
        raise MeshError(f"Cannot read {source}. {error}") from error.__cause__


def _file(path: object) -> Path:
    return Path(os.path.expanduser(str(os.fspath(path) if isinstance(path, os.PathLike) else path)))


def contents_of(path: object, step: int = -1) -> Contents | Listing:
    if not isinstance(path, str | os.PathLike):
        return list_object(path)
    file = _file(path)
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
    return list_file(file, step)
