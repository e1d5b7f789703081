"""Edges and vertices as a cell sees them, for tags that are too thin to be facets.

Such an entity has the number `cell * STRIDE + k`, where k is its place in `Cell.all_entities`. A
group lists it once for every cell around it, so any part of the mesh keeps its share.
"""

import numpy as np

from formc.mesh.arrays import number_sets
from formc.mesh.topology import Blocks, by_block

STRIDE = 20
"""The vertices and edges of a hexahedron."""


def entities_within(blocks: Blocks, dim: int, chosen: np.ndarray) -> np.ndarray:
    """The sorted vertices or edges whose points are all in the mask `chosen`."""
    found = []
    for cell, start, _, ordered in blocks:
        rows, local = np.nonzero(chosen[ordered][:, cell.entities(dim)].all(axis=2))
        found.append((start + rows) * STRIDE + local + dim * cell.num_vertices)
    return np.concatenate(found)


def entity_points(blocks: Blocks, dim: int, entities: np.ndarray) -> np.ndarray:
    """The points of vertices or of edges, one row each."""
    cells, local = np.divmod(entities, STRIDE)
    points = np.empty((len(entities), dim + 1), np.int32)
    for b, where, rows in by_block(blocks, cells):
        cell = blocks[b].cell
        picks = np.array(cell.entities(dim))[local[where] - dim * cell.num_vertices]
        points[where] = blocks[b].ordered_cells[rows[:, None], picks]
    return points


def find_entities(blocks: Blocks, rows: np.ndarray, num_points: int) -> tuple[np.ndarray, bool]:
    """The vertices or edges with these rows of points, and whether the mesh has them all."""
    dim, chosen = rows.shape[1] - 1, np.zeros(num_points + 1, bool)
    chosen[rows] = True
    candidates = entities_within(blocks, dim, chosen)
    numbers, _ = number_sets(np.concatenate([entity_points(blocks, dim, candidates), rows]))
    own, wanted = np.split(numbers, [len(candidates)])
    return candidates[np.isin(own, wanted)], bool(np.isin(wanted, own).all())
