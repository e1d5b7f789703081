"""Split a file's quadrilaterals, hexahedra, prisms and pyramids into conforming simplices.

Each cell is the cone from its lowest point over the facets that lack that point, and so is each
quadrilateral face. Neighbours therefore agree on the diagonals, without knowing of each other.
"""

from functools import cache

import numpy as np

from formc.elements import Cell, hexahedron, quadrilateral
from formc.mesh.arrays import number_sets, ranges
from formc.mesh.file_cells import HEXAHEDRON, KINDS, QUADRILATERAL, Block, Kind, gmsh_lattice
from formc.mesh.file_nodes import sampled
from formc.mesh.geometry import corners, cross, determinant
from formc.mesh.reference import even_basis, lattice

# A piece with less than this part of the mean volume is too thin, and the cell is cut otherwise.
_THIN = 0.05


def split(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, list[Block]]:
    """More points, and blocks of simplices. Nodes that no point stands for have the index -1."""
    result, top = [], max(block.dim for block in blocks)
    for block in blocks:
        if not block.kind.is_simplex:
            points, block = _with_face_nodes(points, block)
            points, block = _split(points, block, block.dim == top)
        result.append(block)
    return points, result


def _split(points: np.ndarray, block: Block, is_cell: bool) -> tuple[np.ndarray, Block]:
    kind, count = block.kind, len(block.nodes)
    vertices = block.nodes[:, : len(kind.corners)]
    apexes = vertices.argmin(axis=1)
    rows, pieces = _cones(kind, vertices, apexes)
    if is_cell and (thin := _are_thin(points, vertices, rows, pieces)).any():
        if kind.dim == 2:
            # The other diagonal may be worse still.
            others = _cones(kind, vertices, (apexes + 1) % 4)
            apexes = (apexes + (thin & ~_are_thin(points, vertices, *others, 0))) % 4
        else:
            # The centre is one more corner. A cell that is listed twice gets the same one.
            numbers, total = number_sets(vertices[thin])
            centres, added = np.empty((total, points.shape[1])), np.full(count, -1)
            centres[numbers] = (
                _mapped(points, block, np.flatnonzero(thin), np.full((1, 3), 0.5))[:, 0]
                if kind == HEXAHEDRON
                else points[vertices[thin]].mean(axis=1)
            )
            added[thin] = len(points) + numbers
            points, vertices = np.concatenate([points, centres]), np.column_stack([vertices, added])
            apexes[thin] = len(kind.corners)
        rows, pieces = _cones(kind, vertices, apexes)

    nodes, positions = vertices[rows[:, None], pieces], None
    if block.order > 1:
        positions = gmsh_lattice(KINDS[kind.dim, kind.dim + 1], block.order)
        weights = Cell(kind.dim).corner_weights(positions[kind.dim + 1 :] / block.order)
        places = np.array([*kind.corners, np.mean(kind.corners, axis=0)])[pieces]
        X = weights @ places
        inner = block.nodes_at(rows, X)
        if kind == HEXAHEDRON and (missing := inner < 0).any():
            # Straight cuts through a curved cell could cross its faces, so they follow its map.
            distinct, which = np.unique(X[missing].round(12), axis=0, return_inverse=True)
            x = _mapped(points, block, np.arange(count), distinct)
            inner[missing] = len(points) + np.arange(missing.sum())
            points = np.concatenate([points, x[rows[np.nonzero(missing)[0]], which.ravel()]])
        nodes = np.column_stack([nodes, inner])
    counts = np.bincount(rows, minlength=count)
    starts = np.cumsum(counts) - counts
    groups = {tag: ranges(starts[old], counts[old]) for tag, old in block.groups.items()}
    labels = None if block.labels is None else block.labels[rows]
    return points, Block(kind.dim, nodes, groups, 0, positions, labels)


def _mapped(points: np.ndarray, block: Block, rows: np.ndarray, X: np.ndarray) -> np.ndarray:
    """(row, point, axis) of the reference points `X` in some hexahedra."""
    indices = block.nodes_at(rows, even_basis(hexahedron, block.order).nodes[None])
    return sampled(hexahedron, block.order, points, indices, X).transpose(2, 0, 1)


def _cones(kind: Kind, vertices: np.ndarray, apexes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ascending row of each simplex, and its local corners, which all turn the same way."""
    bases, is_used = [], []
    for facet in kind.faces or kind.edges:
        lacks_apex = ~np.isin(apexes, facet)
        cuts = _cuts(facet)[vertices[:, facet].argmin(axis=1) % 2]
        bases.append(cuts)
        is_used += [lacks_apex] * cuts.shape[1]
    rows, slots = np.nonzero(np.column_stack(is_used))
    return rows, np.column_stack([apexes[rows], np.concatenate(bases, axis=1)[rows, slots]])


@cache
def _cuts(facet: tuple[int, ...]) -> np.ndarray:
    """The simplices of a facet, if its lowest point is at an even place, and if at an odd one."""
    if len(facet) < 4:
        return np.array([[facet], [facet]], np.uint8)
    return np.array(facet, np.uint8)[np.array([[(0, 1, 2), (0, 2, 3)], [(1, 2, 3), (1, 3, 0)]])]


def _are_thin(
    points: np.ndarray,
    vertices: np.ndarray,
    rows: np.ndarray,
    pieces: np.ndarray,
    bound: float = _THIN,
) -> np.ndarray:
    """For each cell, whether one of its pieces is nearly flat or inverted."""
    x = corners(points, vertices[rows[:, None], pieces])
    edges = x[1:] - x[0]
    # On a surface the sizes are normals, and the cell's is the sum of its pieces'.
    sizes = determinant(edges)[None] if len(edges) == x.shape[1] else cross(*edges)
    means = np.array([np.bincount(rows, size) for size in sizes]) / np.bincount(rows)
    is_thin = (sizes * means[:, rows]).sum(axis=0) <= bound * (means[:, rows] ** 2).sum(axis=0)
    return np.bincount(rows, is_thin) > 0


def _with_face_nodes(points: np.ndarray, block: Block) -> tuple[np.ndarray, Block]:
    """Give incomplete cells nodes inside their quadrilaterals, for the diagonals to follow."""
    kind, order = block.kind, block.order
    if block.lattice is None or order == 1:
        return points, block
    rows, grid = np.arange(len(block.nodes)), lattice(quadrilateral, order)
    inner = even_basis(quadrilateral, order).supports == 0b1111
    nodes, positions = [block.nodes[:, : len(block.lattice)]], [block.lattice]
    for face in [(0, 1, 2, 3)] if kind == QUADRILATERAL else kind.faces:
        if len(face) == 4:
            origin, *ends = np.array(kind.corners)[[face[0], face[1], face[3]]]
            places = order * origin + grid @ (ends - origin)
            indices = block.nodes_at(rows, places[None] / order)
            if (indices < 0).any():
                x = sampled(quadrilateral, order, points, indices, grid[inner] / order)
                nodes.append(len(points) + np.arange(x[:, 0].size).reshape(len(rows), -1))
                positions.append(places[inner])
                points = np.concatenate([points, x.transpose(2, 0, 1).reshape(-1, x.shape[1])])
    return points, block._replace(nodes=np.hstack(nodes), lattice=np.concatenate(positions))
