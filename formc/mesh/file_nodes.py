"""From the nodes of a file's higher-order elements to the coordinates of a mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formc.elements import Cell
from formc.mesh.arrays import chunks_of, sorted_rows
from formc.mesh.blending import blend
from formc.mesh.connectivity import vtk_order
from formc.mesh.file_cells import Block
from formc.mesh.geometry import EPSILON, combine, corners, dual_basis, edge_lengths
from formc.mesh.mapping import Geometry
from formc.mesh.reference import basis_of, bits, even_basis

# As fractions of a cell: how far off a node may be if the whole file is to count as straight, and
# how far Gmsh's rounding leaves nodes from their places in a straight cell.
_STRAIGHT = 1e-6
_NOISE = 1e-9


class Source(NamedTuple):
    """The `rows` of a file's block, which became the `cells` of a block of the mesh."""

    block: Block
    rows: np.ndarray
    number: int
    cells: np.ndarray


def with_file_nodes(
    straight: Geometry, points: np.ndarray, sources: Sequence[Source], is_pinned: bool
) -> Geometry:
    """The geometry of the file's highest order, or `straight` if no node bends a cell.

    A node that carries data `is_pinned`: it may not even slide along its straight edge.
    """
    degree = max(source.block.order for source in sources)
    # A cell that has a point twice is refused as a straight one.
    if degree == 1 or not all(np.diff(sorted_rows(b.ordered_cells)).all() for b in straight.blocks):
        return straight
    level = straight.with_degree(degree)
    nodes = level.nodes.copy()
    # Where cells of two orders meet, the higher one has the last word.
    for block, rows, b, cells in sorted(sources, key=lambda source: source.block.order):
        cell, table = level.blocks[b].cell, level.cell_nodes(b)
        even, first = even_basis(cell, block.order), cell.num_vertices
        for part in chunks_of(len(rows), table.shape[1]):
            places = cell.vertices[vtk_order(cell)][
                level.connectivity.given_corners(b, cells[part])
            ]
            indices = block.nodes_at(rows[part], cell.corner_weights(even.nodes) @ places)
            x = sampled(cell, block.order, points, indices, level.basis(b).nodes[first:])
            nodes[table[cells[part], first:]] = x.transpose(2, 0, 1)
    curved = replace(level, nodes=nodes)
    return _denoised(curved, level) if _is_bent(curved, straight, is_pinned) else straight


def sampled(
    cell: Cell, order: int, points: np.ndarray, indices: np.ndarray, X: np.ndarray
) -> np.ndarray:
    """(point, axis, cell) of cells whose equally spaced nodes are `indices`, or -1 if missing."""
    basis, x = even_basis(cell, order), corners(points, indices)
    return x[0] + basis.sample(blend(basis, x - x[0], indices.T >= 0), X)


def _is_bent(curved: Geometry, straight: Geometry, is_pinned: bool) -> bool:
    """Whether a node is off its straight edge, face or cell, or if pinned off its place there."""
    linear = {chart.cell: basis_of(chart) for chart in straight.charts}
    for basis, _, x in curved.batches():
        cell, noise, x = basis.cell, 16 * EPSILON * np.abs(x[0]).max(axis=0), x - x[0]
        at_corners = x[: cell.num_vertices]
        offsets = x - linear[cell].sample(at_corners, basis.nodes)
        slopes = linear[cell].slopes(basis.nodes)
        for entity in cell.all_entities[cell.num_vertices :]:
            if cell.dim_of(entity) == x.shape[1] and not is_pinned:
                continue
            allowed = _STRAIGHT * edge_lengths(x[list(entity)]).min(axis=0) + noise
            for node in np.flatnonzero(basis.supports == bits(entity)):
                gap = offsets[node]
                if not is_pinned:
                    tangents = combine(cell.tangents(entity) @ slopes[node], at_corners)
                    along = (dual_basis(tangents) * gap).sum(axis=1, keepdims=True)
                    gap = gap - (along * tangents).sum(axis=0)
                if (np.linalg.norm(gap, axis=0) > allowed).any():
                    return True
    return False


def _denoised(curved: Geometry, level: Geometry) -> Geometry:
    """Make the cells that are straight but for rounding exactly so: they are assembled faster."""
    gaps, nodes = np.abs(curved.nodes - level.nodes).max(axis=1), curved.nodes.copy()
    for b, block in enumerate(curved.blocks):
        for part in chunks_of(*curved.cell_nodes(b).shape):
            table = curved.cell_nodes(b)[part]
            shortest = edge_lengths(corners(curved.points, block.ordered_cells[part])).min(axis=0)
            table = table[gaps[table].max(axis=1) <= _NOISE * shortest]
            nodes[table] = level.nodes[table]
    return replace(curved, nodes=nodes)
