"""The visible part of a mesh, cut into simplices small enough to be drawn as linear."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from formc.errors import FormError, MeshError
from formc.io.lattice import lattice, pieces
from formc.io.sampling import coordinates, on_mesh, sample
from formc.language.expression import Expr, as_expr, describe
from formc.language.spaces import common_domain
from formc.mesh import Mesh
from formc.mesh.geometry import (
    barycentric_gradients,
    corners,
    determinant,
    edge_lengths,
    subsimplices,
)
from formc.mesh.tags import evaluate
from formc.mesh.topology import side_points

MAX_PIECES = 300_000
"""Cells are cut no further than this in all, which is about a piece for each pixel."""


@dataclass(frozen=True)
class Places:
    """Points, each in one cell, so that a field may jump from a cell to the next."""

    mesh: Mesh
    cells: np.ndarray
    barycentric: np.ndarray

    def values(self, expr: Expr) -> np.ndarray:
        """NaN where the expression is not finite, which leaves a gap in the picture."""
        values = sample(expr, self.cells, self.barycentric)
        values[np.isinf(values)] = np.nan
        return values

    def points(self, warp: Any = None) -> np.ndarray:
        x = coordinates(self.mesh, self.cells, self.barycentric)
        if warp is None:
            return x
        shift = as_expr(warp)
        if shift.shape != (self.mesh.dim,):
            raise FormError(
                f"warp must be a displacement with {self.mesh.dim} components, not "
                f"{describe(shift)}. To lift a 2D scalar into a graph use height=True."
            )
        common_domain(self.mesh, on_mesh(shift, "warp").domain)
        return x + self.values(shift)


@dataclass(frozen=True)
class Pieces(Places):
    """`simplices` join the points, and `parents` says which cell or side each was cut from.

    `rims[s, i]` says whether the edge from corner i to the next lies on an edge of the mesh.
    """

    simplices: np.ndarray
    parents: np.ndarray
    rims: np.ndarray


def chosen_cells(mesh: Mesh, choice: Any) -> np.ndarray:
    """The cells with some tags, or whose midpoints pass a test. All for None."""
    if not callable(choice):
        return mesh.tagged_cells(choice)
    cells = np.flatnonzero(evaluate(choice, mesh.points[mesh.cells].mean(1)))
    if not len(cells):
        raise MeshError("There is nothing to draw: `cells` holds at the midpoint of no cell.")
    return cells


def points_of(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    if len(cells) == mesh.num_cells:
        return mesh.points
    return mesh.points[np.flatnonzero(np.bincount(mesh.cells[cells].ravel()))]


def skin(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The sides of the cells that face none of the others."""
    inside = np.zeros(mesh.num_cells + 1, bool)  # the last stands for the outside
    inside[cells] = True
    opposite = mesh.topology.opposite_sides()
    sides = np.flatnonzero(inside[:-1].repeat(mesh.dim + 1))
    exposed = ~inside[opposite[sides] // (mesh.dim + 1)]
    if mesh.topology.count(0) < mesh.num_vertices:  # periodic neighbours are drawn far apart
        here, there = (side_points(mesh.ordered_cells, s)[:, 0] for s in (sides, opposite[sides]))
        exposed |= here != there
    return sides[exposed]


def cut_cells(mesh: Mesh, cells: np.ndarray, degree: int, across: int) -> Pieces:
    """Pieces that resolve a degree, with some `across` the whole picture."""
    local = np.broadcast_to(np.arange(mesh.dim + 1), (len(cells), mesh.dim + 1))
    return _cut(mesh, cells, local, degree, across)


def cut_sides(mesh: Mesh, sides: np.ndarray, degree: int, across: int) -> Pieces:
    """Likewise for sides. Triangles run anticlockwise as seen from outside their cells."""
    cells, facets = np.divmod(sides, mesh.dim + 1)
    local = np.array(subsimplices(mesh.dim, mesh.dim - 1))[facets]
    if mesh.dim == 3:
        x = corners(mesh.points, mesh.ordered_cells[cells])
        inward = (determinant(x[1:] - x[0]) > 0) == (facets % 2 == 0)
        local[inward] = local[inward, ::-1]
    return _cut(mesh, cells, local, degree, across)


def _cut(mesh: Mesh, cells: np.ndarray, local: np.ndarray, degree: int, across: int) -> Pieces:
    dim = local.shape[1] - 1
    counts = np.ones(len(cells), int)
    if dim and len(cells) < MAX_PIECES:
        vertices = np.take_along_axis(mesh.ordered_cells[cells], local, axis=1)
        counts = _counts(corners(mesh.points, vertices), degree, across)
    parts, start = [], 0
    for count in np.unique(counts).tolist():
        parents = np.flatnonzero(counts == count)
        nodes = lattice(dim, count) if dim else np.ones((1, 1))
        small = pieces(dim, count) if dim else np.zeros((1, 1), int)
        on_face = nodes[small] == 0
        rims = (on_face & np.roll(on_face, -1, axis=1)).any(2)
        barycentric = np.eye(mesh.dim + 1).take(local[parents], axis=0)
        if count > 1:
            barycentric = (nodes / count) @ barycentric
        firsts = start + len(nodes) * np.arange(len(parents))
        parts.append(
            (
                cells[parents].repeat(len(nodes)).astype(np.int32),
                barycentric.reshape(-1, mesh.dim + 1),
                (firsts[:, None, None] + small).reshape(-1, dim + 1),
                parents.repeat(len(small)),
                np.tile(rims, (len(parents), 1)),
            )
        )
        start += len(nodes) * len(parents)
    return Pieces(mesh, *(map(np.concatenate, zip(*parts)) if len(parts) > 1 else parts[0]))


def _counts(x: np.ndarray, degree: int, across: int) -> np.ndarray:
    """Into how many parts to cut the edges of each simplex: a power of two, so few kinds."""
    dim = len(x) - 1
    sizes = edge_lengths(x).max(0) / np.ptp(x, axis=(0, 2)).max()
    wanted = np.maximum(across * sizes, 2 * degree if degree > 1 else 1)
    counts = 2 ** np.ceil(np.log2(wanted)).astype(int).clip(0, 12 // dim)
    while (counts**dim).sum() > MAX_PIECES:
        counts = (counts + 1) // 2
    return counts


def outward_normals(mesh: Mesh, sides: np.ndarray) -> np.ndarray:
    cells, facets = np.divmod(sides, mesh.dim + 1)
    gradients = barycentric_gradients(corners(mesh.points, mesh.ordered_cells[cells]))
    inward = gradients[mesh.dim - facets, :, np.arange(len(sides))]
    return -inward / np.linalg.norm(inward, axis=1, keepdims=True)


def outline(mesh: Mesh, cells: np.ndarray, warp: Any) -> np.ndarray:
    """[segment, end, axis] for the boundary of some cells in 2D, or for its creases in 3D."""
    sides = skin(mesh, cells)
    if mesh.dim == 2:
        parts = cut_sides(mesh, sides, 1, 0 if warp is None else 100)
        return parts.points(warp)[parts.simplices]
    parts = cut_sides(mesh, sides, 1, 0)
    normals = outward_normals(mesh, sides)
    ends = parts.simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    vertices = mesh.ordered_cells[parts.cells, parts.barycentric.argmax(1)]
    first, second = np.lexsort(np.sort(vertices[ends]).T).reshape(-1, 2).T  # each edge twice
    sharp = (normals[first // 3] * normals[second // 3]).sum(1) < np.cos(np.radians(35))
    return parts.points(warp)[ends[first[sharp]]]
