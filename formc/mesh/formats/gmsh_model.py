"""The current model of a running Gmsh, through the methods of `gmsh.model`."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.listing import Elements, Listing, shape_with
from formc.mesh.formats.text import Labels

Arrays = Sequence[np.ndarray]


class _Mesher(Protocol):
    def getNodes(self) -> Arrays: ...
    def getElements(self, dim: int, tag: int, /) -> tuple[Sequence[int], Arrays, Arrays]: ...
    def getElementProperties(self, kind: int, /) -> tuple[str, int, int, int, np.ndarray, int]: ...


@runtime_checkable
class GmshModel(Protocol):
    mesh: _Mesher

    def getEntities(self) -> Sequence[tuple[int, int]]: ...
    def getPhysicalGroupsForEntity(self, dim: int, tag: int, /) -> Sequence[int]: ...
    def getPhysicalName(self, dim: int, tag: int, /) -> str: ...


def from_gmsh(model: GmshModel) -> Listing:
    try:
        labels, coordinates, _ = model.mesh.getNodes()
    except Exception as error:  # Gmsh raises nothing more specific
        raise MeshError(f"Gmsh has no model ({error}). Read it before gmsh.finalize().") from None
    if not len(labels):
        raise MeshError("It has no mesh yet. Call gmsh.model.mesh.generate(2), or (3) in 3D.")
    listing = Listing(np.reshape(coordinates, (-1, 3)), [])
    nodes = Labels(np.asarray(labels, np.int64), "node")
    for dim, entity in model.getEntities():
        groups = [abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        listing.names |= {(dim, tag): model.getPhysicalName(dim, tag) for tag in groups}
        kinds, _, lists = model.mesh.getElements(dim, entity)
        for kind, found in zip(kinds, lists):
            name, _, degree, size, reference, corners = model.mesh.getElementProperties(kind)
            if (shape := shape_with(dim, corners)) is None or shape.corners != corners:
                raise MeshError(f"It has elements of type {name!r}, which formc does not read.")
            rows = nodes.positions(np.asarray(found, np.int64)).reshape(-1, size)
            part = Elements(shape, rows, dict.fromkeys(groups, np.arange(len(rows))))
            if size > corners and (shape.is_box or shape.is_simplex):
                x = np.reshape(reference, (size, -1))[:, :dim]
                # Gmsh's intervals and boxes reach from -1 to 1.
                part.lattice = np.rint((x - x.min()) / np.ptp(x) * degree).astype(int)
            listing.elements.append(part)
    return listing
