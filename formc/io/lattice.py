"""The equally spaced points of a simplex, as whole barycentric coordinates with a given sum."""

from functools import cache
from itertools import combinations_with_replacement, permutations

import numpy as np

from formc.mesh.arrays import frozen

# The parts of a simplex in the order, and with the orientation, in which VTK lists their nodes.
_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
_FACES = [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)]
_PARTS: dict[int, list] = {1: [], 2: _EDGES[:3], 3: _EDGES + _FACES}


@cache
def lattice(dim: int, degree: int) -> np.ndarray:
    """[node, corner] for the nodes of VTK's Lagrange simplex, in its order."""
    if degree <= 0:
        return frozen(np.zeros((int(degree == 0), dim + 1), int))
    corners = np.eye(dim + 1, dtype=int)
    parts: list[tuple[int, ...]] = [*_PARTS[dim], tuple(range(dim + 1))]
    inside = [_inside(len(part) - 1, degree) @ corners[list(part)] for part in parts]
    return frozen(np.vstack([degree * corners, *inside]))


def _inside(dim: int, degree: int) -> np.ndarray:
    if dim == 1:
        steps = np.arange(1, degree)
        return np.column_stack([degree - steps, steps])
    return lattice(dim, degree - dim - 1) + 1


def positions(nodes: np.ndarray) -> np.ndarray:
    """Where nodes, given along the last axis, come in their lattice."""
    rows = nodes.reshape(-1, nodes.shape[-1]).tolist()
    every = lattice(len(rows[0]) - 1, sum(rows[0])).tolist()
    position = {tuple(node): i for i, node in enumerate(every)}
    return np.reshape([position[tuple(node)] for node in rows], nodes.shape[:-1])


@cache
def pieces(dim: int, count: int, degree: int = 1) -> np.ndarray:
    """Cut a simplex into count^dim pieces of its own orientation, each with nodes of a degree.

    The result is [piece, node], as positions in `lattice(dim, count * degree)`.
    """
    # Kuhn's simplices of the unit grid fill count ≥ y_1 ≥ ... ≥ y_dim ≥ 0.
    origins = np.array(list(combinations_with_replacement(range(count)[::-1], dim)))
    steps = np.array(list(permutations(np.eye(dim, dtype=int))))
    paths = np.pad(steps.cumsum(1), [(0, 0), (1, 0), (0, 0)])
    y = (origins[:, None, None] + paths).reshape(-1, dim + 1, dim)
    corners = -np.diff(y, prepend=count, append=0)
    corners = corners[(corners >= 0).all((1, 2))]
    mirrored = np.linalg.det(corners) < 0
    corners[mirrored, :2] = corners[mirrored, 1::-1]
    return frozen(positions(lattice(dim, degree) @ corners))
