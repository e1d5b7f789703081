"""Which way neighbouring cells face, and one side for all cells of a curve or surface."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from formc.elements import Cell
from formc.errors import MeshError
from formc.mesh.connectivity import Connectivity, vtk_order
from formc.mesh.geometry import combine, determinant, normal, show_point
from formc.mesh.reference import facet_functions, lattice
from formc.mesh.topology import Topology

if TYPE_CHECKING:
    from formc.mesh.mapping import Geometry


def corner_signs(cell: Cell, X: np.ndarray) -> np.ndarray:
    """The orientation of affine cells whose corners are indexed by (cell, corner, axis)."""
    edges = X[:, cell.axis_ends] - X[:, :1]
    return np.sign(determinant(edges.transpose(1, 2, 0))).astype(np.int8)


def given_signs(connectivity: Connectivity) -> np.ndarray:
    """+1 where the local order of a cell's corners turns the same way as the given one."""
    return np.concatenate(
        [
            corner_signs(cell, cell.vertices[vtk_order(cell)][connectivity.given_corners(b)])
            for b, cell in enumerate(connectivity.given)
        ]
    )


@cache
def facet_signs(cell: Cell) -> np.ndarray:
    """(orientation, facet): the sign of the facet's tangents followed by the inward normal."""
    inward = facet_functions(cell)[1]
    signs = [
        [np.sign(np.linalg.det([*cell.tangents(frame), normal])) for frame in cell.frames(facet)]
        for facet, normal in zip(cell.facets, inward)
    ]
    return np.array(signs, np.int8).T


def side_signs(topology: Topology, signs: np.ndarray) -> np.ndarray:
    """On which hand of its facet each side's cell lies. The two sides of a facet should differ."""
    result = np.zeros((len(signs), topology.sides_per_cell), np.int8)
    for b, (cell, start, stop, _) in enumerate(topology.blocks):
        local = np.arange(len(cell.facets))
        hands = facet_signs(cell)[topology.orientations(cell.dim - 1, b), local]
        result[start:stop, local] = hands * signs[start:stop, None]
    return result.ravel()


NOT_ORIENTABLE = (
    "This surface is not orientable: like a Möbius band, it has only one side. So it has no "
    "CellNormal and no H(div) elements. Use P, DG or N1curl elements, or cut it open."
)


def oriented(geometry: Geometry) -> np.ndarray:
    """Signs on which all neighbours agree: outwards on a closed piece, else as its first cell."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    topology, signs = geometry.topology, geometry.signs
    opposite, hands = topology.opposite_sides(), side_signs(topology, signs)
    first = np.flatnonzero(opposite > np.arange(len(opposite)))
    here, there = first // topology.sides_per_cell, opposite[first] // topology.sides_per_cell
    # Node 2c of this graph is the upper side of cell c, and node 2c + 1 its lower side.
    clash = hands[first] == hands[opposite[first]]
    links = np.r_[2 * here, 2 * here + 1], np.r_[2 * there + clash, 2 * there + ~clash]
    graph = coo_array((np.ones(2 * len(first), bool), links), shape=(2 * len(signs),) * 2)
    upper, lower = connected_components(graph, directed=False)[1].reshape(-1, 2).T
    if (upper == lower).any():
        place = show_point(geometry.centres(np.flatnonzero(upper == lower)[:1])[0])
        raise MeshError(f"{NOT_ORIENTABLE} The piece at fault passes through {place}.")
    pieces = np.minimum(upper, lower)
    _, firsts, pieces = np.unique(pieces, return_index=True, return_inverse=True)
    signs = np.where(upper == upper[firsts][pieces], signs, -signs)
    if geometry.nodes.shape[1] > geometry.connectivity.dim + 1:
        return signs
    rim = geometry.connectivity.cut_open.boundary_sides() // topology.sides_per_cell
    is_inward = np.bincount(pieces, signs * _cone_volumes(geometry)) < 0
    is_inward[pieces[rim]] = False
    return np.where(is_inward[pieces], -signs, signs)


def _cone_volumes(geometry: Geometry) -> np.ndarray:
    """About ∫ x · n over each cell, whose sum over a closed surface measures what is inside."""
    volumes, origin = np.zeros(geometry.connectivity.num_cells), geometry.points.mean(axis=0)
    for basis, cells, x in geometry.batches():
        X = lattice(basis.cell, basis.degree) / basis.degree
        positions, tangents = basis.sample(x, X) - origin[:, None], combine(basis.slopes(X), x)
        heights = [(p * normal(t)).sum(axis=0) for p, t in zip(positions, tangents)]
        volumes[cells] = np.mean(heights, axis=0) / basis.cell.inverse_volume
    return volumes
