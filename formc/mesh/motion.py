"""New coordinates for the cells of a valid mesh, checked against the old ones."""

from dataclasses import replace

import numpy as np

from formc.errors import MeshError
from formc.mesh.conformity import check_facets
from formc.mesh.connectivity import Connectivity
from formc.mesh.geometry import show_point
from formc.mesh.mapping import Geometry
from formc.mesh.periodicity import check_translates
from formc.mesh.validation import as_degree, finite

# Neighbours on a surface that close to an angle of 25 degrees lie folded onto each other.
_FOLDED = np.cos(np.radians(25))


def moved(old: Geometry, nodes: np.ndarray) -> Geometry:
    """The next revision of a geometry."""
    try:
        new = replace(old, nodes=finite(nodes, "Node"), revision=old.revision + 1)
        return checked(new, old)
    except MeshError as error:
        raise MeshError(
            f"The mesh cannot move there. {error} Restore mesh.coordinates, and take a shorter "
            "step or move the inner nodes too."
        ) from None


def mapped(old: Geometry, degree: int, nodes: np.ndarray) -> Geometry:
    """The geometry whose nodes are the values of a Lagrange function on the old one."""
    connectivity, dim = old.connectivity, old.connectivity.dim
    if nodes.ndim != 2 or nodes.shape[1] not in range(dim, 4):
        raise MeshError(
            f"The coordinates of {old.blocks[0].cell.plural} need {dim} to 3 components, but this "
            f"Function has the shape {nodes.shape[1:]}. Use VectorFunctionSpace(..., dim=3)."
        )
    degree, hint = as_degree(degree), ""
    vertices = connectivity.vertex_of_point
    if vertices is not None and len(nodes) != connectivity.cell_nodes(degree)[1]:
        # A periodic function takes both sides to one place, so they need no joining.
        given = {cell: vertices[cells] for cell, cells in connectivity.given.items()}
        connectivity = Connectivity(given, old.topology.count(0))
        hint = " A Function on a periodic mesh is periodic: map the mesh first, then join it."
    facing = old.signs if nodes.shape[1] > dim else None
    try:
        new = Geometry(connectivity, finite(nodes, "Node"), degree, facing)
        return checked(new, old if nodes.shape[1] == old.nodes.shape[1] else None)
    except MeshError as error:
        raise MeshError(f"These coordinates make no valid mesh. {error}{hint}") from None


def checked(new: Geometry, old: Geometry | None) -> Geometry:
    """`new`, unless a cell is inverted in itself or has turned over since `old`."""
    signs = new.signs
    if new.is_embedded:
        turned = np.zeros(len(signs), bool) if old is None else _folded_back(new, old)
    elif old is None:
        check_facets(new)
        turned = np.zeros(len(signs), bool)
    else:
        turned = signs != old.signs
    # If all cells have turned, the mesh is a mirror image, and valid.
    if turned.any() and not turned.all():
        cells = np.flatnonzero(turned)
        raise MeshError(
            f"Cell {cells[0]} is inverted: it has turned over, at "
            f"{show_point(new.centres(cells[:1])[0])}, and overlaps its neighbours"
            + (f", as do {len(cells) - 1:,} more." if len(cells) > 1 else ".")
        )
    if new.connectivity.vertex_of_point is not None:
        check_translates(new)
    return new


def _folded_back(new: Geometry, old: Geometry) -> np.ndarray:
    """The cells of a surface that newly lie folded onto two of their neighbours, or onto all.

    A surface has no outside to turn in. A fold along one facet may be a sharp edge.
    """
    opposite, width = new.topology.opposite_sides(), new.topology.sides_per_cell
    shared = (opposite >= 0) & (opposite != np.arange(len(opposite)))
    sides = np.flatnonzero(opposite > np.arange(len(opposite)))

    def folds(geometry: Geometry, sides: np.ndarray) -> np.ndarray:
        a, b = (geometry.side_frames(s)[1] for s in (sides, opposite[sides]))
        return (a * b).sum(axis=1) > _FOLDED * np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)

    sides = sides[folds(new, sides)]
    sides = sides[~folds(old, sides)]
    counts = np.bincount(np.r_[sides, opposite[sides]] // width, minlength=len(opposite) // width)
    return counts >= np.clip(shared.reshape(-1, width).sum(axis=1), 1, 2)
