"""The current model of a running Gmsh, through the methods of `gmsh.model`."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.listing import Elements, Listing
from formc.mesh.formats.text import Labels
from formc.mesh.gmsh import TYPES

Arrays = Sequence[np.ndarray]


class _Mesher(Protocol):
    def getNodes(self) -> Arrays: ...
    def getElements(self, dim: int, tag: int, /) -> tuple[Sequence[int], Arrays, Arrays]: ...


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
            if kind not in TYPES:
                raise MeshError(f"It has elements of type {kind}, which formc does not read.")
            rows = nodes.positions(np.asarray(found, np.int64)).reshape(-1, TYPES[kind].width)
            block = TYPES[kind].block(rows, dict.fromkeys(groups, np.arange(len(rows))), rows[:0])
            part = Elements.of(block)
            listing.elements.append(part)
    if listing.dim < max(dim for dim, _ in model.getEntities()):
        listing.losses.append(
            f"It is meshed only up to dimension {listing.dim}, and is read as that. For the whole, "
            f"call gmsh.model.mesh.generate({listing.dim + 1})."
        )
    return listing
