"""The equally spaced points of a reference cell, in VTK's order, and smaller cells between them."""

from functools import cache
from itertools import permutations, product

import numpy as np

from formc.elements import Cell
from formc.mesh.arrays import frozen
from formc.mesh.formats.node_order import box_lattice, simplex_lattice


def lattice(cell: Cell, degree: int) -> np.ndarray:
    """[node, axis]: reference coordinates times the degree."""
    if cell.dim == 0:
        return np.zeros((1, 0), int)
    if cell.is_simplex:
        return simplex_lattice(cell.dim, degree)[:, 1:]
    return box_lattice(cell.dim, degree)


def node_weights(cell: Cell, degree: int) -> np.ndarray:
    """[node, corner]: the corner weights of the lattice, with exact zeros."""
    if cell.is_simplex:
        return simplex_lattice(cell.dim, degree) / degree
    return cell.corner_weights(lattice(cell, degree) / degree)


def positions(cell: Cell, degree: int, nodes: np.ndarray) -> np.ndarray:
    """Where nodes, given along the last axis, come in their lattice."""
    every = lattice(cell, degree)
    table = np.zeros((degree + 1,) * cell.dim, int)
    table[tuple(every.T)] = np.arange(len(every))
    return table[tuple(np.moveaxis(nodes, -1, 0))]


def mirror(cell: Cell, degree: int) -> np.ndarray:
    """The order of the nodes that turns a cell inside out."""
    nodes = lattice(cell, degree).copy()
    nodes[:, 0] = degree - (nodes.sum(1) if cell.is_simplex else nodes[:, 0])
    return positions(cell, degree, nodes)


@cache
def simplices(cell: Cell, count: int) -> np.ndarray:
    """Cut a cell into simplices of its own orientation, with `count` along each edge.

    The result is [simplex, corner], as positions in `lattice(cell, count)`.
    """
    if cell.dim == 0:
        return frozen([[0]])
    origins = np.array(list(product(range(count)[::-1], repeat=cell.dim)))
    steps = np.array(list(permutations(np.eye(cell.dim, dtype=int))))
    paths = np.pad(steps.cumsum(1), [(0, 0), (1, 0), (0, 0)])
    corners = (origins[:, None, None] + paths).reshape(-1, cell.dim + 1, cell.dim)
    if cell.is_simplex:
        # Kuhn's simplices of the unit grid also fill count ≥ y_1 ≥ ... ≥ y_dim ≥ 0.
        corners = -np.diff(corners, append=0)
        corners = corners[(corners >= 0).all((1, 2))]
    mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[mirrored, :2] = corners[mirrored, 1::-1]
    return frozen(positions(cell, count, corners))


@cache
def children(cell: Cell, count: int, degree: int) -> np.ndarray:
    """[child, node]: count^dim cells of a degree, as positions in the finer lattice."""
    nodes = lattice(cell, degree)
    if cell.is_simplex:
        nodes = simplex_lattice(cell.dim, degree) @ lattice(cell, count)[simplices(cell, count)]
    else:
        nodes = nodes + degree * np.array(list(product(range(count), repeat=cell.dim)))[:, None]
    return frozen(positions(cell, count * degree, nodes))
