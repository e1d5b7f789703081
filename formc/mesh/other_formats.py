"""Choose the reader for what is not a Gmsh file, and turn its listing into `Contents`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from formc.errors import FormcError, MeshError, warn
from formc.mesh.contents import Block, Contents
from formc.mesh.formats import groups, through_meshio
from formc.mesh.formats.abaqus import read_abaqus
from formc.mesh.formats.collapsed import uncollapsed
from formc.mesh.formats.dolfin import read_dolfin
from formc.mesh.formats.exodus import read_exodus
from formc.mesh.formats.gmsh_model import GmshModel, from_gmsh
from formc.mesh.formats.listing import Elements, Listing
from formc.mesh.formats.med import read_med
from formc.mesh.formats.medit import read_medit
from formc.mesh.formats.nastran import read_nastran
from formc.mesh.formats.netgen import NetgenMesh, from_netgen, read_netgen
from formc.mesh.formats.node_order import lattice_by_position
from formc.mesh.formats.su2 import read_su2
from formc.mesh.formats.text import read_bytes
from formc.mesh.formats.triangle import read_triangle
from formc.mesh.formats.unv import read_unv
from formc.mesh.formats.vtk_legacy import read_vtk_legacy
from formc.mesh.formats.vtk_xml import read_vtk_xml
from formc.mesh.formats.xdmf import read_xdmf

_READERS: dict[str, Callable[[Path], Listing]] = {
    **dict.fromkeys(through_meshio.FORMATS, through_meshio.read_with_meshio),
    **dict.fromkeys([".bdf", ".nas", ".fem"], read_nastran),
    **dict.fromkeys([".node", ".ele"], read_triangle),
    ".inp": read_abaqus,
    ".mesh": read_medit,
    ".su2": read_su2,
    ".unv": read_unv,
    ".vol": read_netgen,
    ".vtk": read_vtk_legacy,
    ".wkt": through_meshio.read_wkt,
    ".xml": read_dolfin,
}
# These formats may hold steps in time.
_READERS_OF_STEPS: dict[str, Callable[[Path, int], Listing]] = {
    **dict.fromkeys([".vtu", ".vtp", ".pvtu", ".pvtp", ".pvd", ".vtm"], read_vtk_xml),
    **dict.fromkeys([".xdmf", ".xmf"], read_xdmf),
    **dict.fromkeys([".med", ".rmed"], read_med),
    **dict.fromkeys([".e", ".exo", ".ex2", ".g"], read_exodus),
}


def list_file(file: Path, step: int = -1) -> Listing:
    """What a file holds, at a step in time if it has those."""
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    if suffix == ".dat" and b"GRID" in (data := read_bytes(file)) and b"ENDDATA" in data:
        suffix = ".bdf"  # Nastran shares it with Tecplot
    with not_understood(f"{suffix} file"):
        if suffix in _READERS_OF_STEPS:
            return _READERS_OF_STEPS[suffix](file, step)
        if suffix in _READERS:
            return _READERS[suffix](file)
    if suffix in (".vti", ".vtr", ".vts"):
        raise MeshError(
            "It is a structured grid. In ParaView, apply Append Datasets and save .vtu."
        )
    known = " ".join(sorted([*_READERS, *_READERS_OF_STEPS]))
    raise MeshError(f"Its suffix names no mesh format. Use one of {known}.")


@contextmanager
def not_understood(kind: str) -> Iterator[None]:
    """For what no check foresaw. Not knowing what is wrong, blame neither file nor writer."""
    try:
        yield
    except FormcError:
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError, RuntimeError) as error:
        raise MeshError(
            f"It is not laid out as formc expects of a {kind} ({repr(error)[:200]}). Save "
            "it again, or in another format."
        ) from error


def list_object(thing: object) -> Listing:
    """What another program holds in memory. None of those programs is imported."""
    meshio = sys.modules.get("meshio")
    if meshio and isinstance(thing, meshio.Mesh):
        with not_understood("meshio.Mesh"):
            return through_meshio.from_meshio(thing)
    if isinstance(model := getattr(thing, "model", thing), GmshModel):
        return from_gmsh(model)
    if isinstance(mesh := getattr(thing, "ngmesh", thing), NetgenMesh):
        return from_netgen(mesh)
    raise MeshError(
        "read_mesh takes the path of a file, gmsh.model, a meshio.Mesh, or a mesh of Netgen or "
        f"NGSolve, but not {type(thing).__name__}."
    )


def as_contents(listing: Listing, source: str) -> Contents:
    """Complete the listing's groups, warn of what is lost, and give the blocks of a mesh."""
    listing.elements = [part for part in listing.elements if len(part.nodes)]
    count = len(listing.points)
    for nodes in *(part.nodes for part in listing.elements), *listing.point_sets.values():
        if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
            raise MeshError(f"It uses a point beyond the {count:,} that it holds.")
    for part in listing.elements:
        _place_nodes(part, listing.points)
    groups.tags_from_arrays(listing)
    listing.elements = [each for part in listing.elements for each in uncollapsed(part)]
    if listing.dim:
        groups.tags_from_point_sets(listing)
    first = _first_copies(listing)
    groups.note_losses(listing)
    for loss in dict.fromkeys(listing.losses):
        warn(f"{source}: {loss}")
    blocks = [
        Block(
            part.shape.dim,
            first[part.nodes] if part.lattice is not None else first[part.corners],
            part.groups,
            part.shape.corners,
            part.lattice,
        )
        for part in listing.elements
    ]
    # Names without elements are no loss here: Netgen and Nastran keep many.
    used = {(part.shape.dim, tag) for part in listing.elements for tag in part.groups}
    names = {key: name for key, name in listing.names.items() if name and key in used}
    return Contents(listing.points, blocks, names)


def _place_nodes(part: Elements, points: np.ndarray) -> None:
    shape, size = part.shape, part.nodes.shape[1]
    if part.lattice is not None or size == shape.corners:
        return
    if size == 7 and shape.corners == 3:  # the bubble of a triangle is no node of its geometry
        part.nodes = part.nodes[:, :6]
    part.lattice = lattice_by_position(shape, points, part.nodes, shape.degree(part.nodes.shape[1]))


def _first_copies(listing: Listing) -> np.ndarray:
    """For each point, the one that stands for it in the mesh.

    Points that coincide are one where a file comes in pieces, or gives each cell its own points, as
    it must for a field that jumps. In any other file they may be the two sides of a crack.
    """
    points, cells, first = listing.points, listing.cells, np.arange(len(listing.points))
    if not cells or not np.isfinite(points).all():
        return first
    uses = np.bincount(np.concatenate([part.nodes.ravel() for part in cells]), minlength=len(first))
    if uses.max() > 1 and listing.pieces is None:
        return first
    shortest = min(np.linalg.norm(np.diff(points[p.corners], axis=1), axis=2).min() for p in cells)
    lowest = _coinciding(points, 1e-3 * shortest)
    if uses.max() == 1 or listing.pieces is None:
        return lowest
    # Within one piece, points that are apart stay so.
    return np.where(listing.pieces[lowest] != listing.pieces, lowest, first)


def _coinciding(points: np.ndarray, limit: float) -> np.ndarray:
    """For each point, the first at its place: to within rounding, and never beyond the limit."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Equal points first, since a search tree is slow on many of those.
    order = np.lexsort(points.T)
    starts = np.append(True, np.diff(points[order], axis=0).any(1))
    place = np.empty_like(order)
    place[order] = np.cumsum(starts) - 1
    x = points[order[starts]]
    precision = np.finfo(np.float32 if (x == x.astype(np.float32)).all() else float).eps
    tolerance = min(limit, 32 * precision * abs(x).max())
    _, near = KDTree(x).query(x, k=8, distance_upper_bound=tolerance)
    rows, columns = np.nonzero(near < len(x))
    graph = coo_array((np.ones(len(rows)), (rows, near[rows, columns])), (len(x), len(x)))
    place = connected_components(graph, directed=False)[1][place]
    lowest = np.full(len(points), len(points))
    np.minimum.at(lowest, place, np.arange(len(points)))
    return lowest[place]
