"""Where the nodes of an element of higher order lie, as whole coordinates on its reference cell."""

from functools import cache
from itertools import product

import numpy as np

from formc.mesh.arrays import frozen
from formc.mesh.file_cells import KINDS
from formc.mesh.formats.listing import Shape

# The parts of a simplex in the order, and with the orientation, in which VTK lists their nodes.
_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
_FACES = [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)]
_PARTS: dict[int, list[tuple[int, ...]]] = {1: [], 2: [*_EDGES[:3]], 3: [*_EDGES, *_FACES]}
# Likewise for a box: along each axis a part lies at 0, at 1, or in between.
_BOX_PARTS = {
    2: "00 10 11 01 *0 1* *1 0* **",
    3: "000 100 110 010 001 101 111 011 *00 1*0 *10 0*0 *01 1*1 *11 0*1 00* 10* 11* 01* "
    "0** 1** *0* *1* **0 **1 ***",
}


@cache
def simplex_lattice(dim: int, degree: int) -> np.ndarray:
    """[node, corner]: barycentric coordinates times the degree, in the order of VTK."""
    if degree <= 0:
        return frozen(np.zeros((int(degree == 0), dim + 1), int))
    corners = np.eye(dim + 1, dtype=int)
    parts = [*_PARTS[dim], tuple(range(dim + 1))]
    inside = [_inside(len(part) - 1, degree) @ corners[list(part)] for part in parts]
    return frozen(np.vstack([degree * corners, *inside]))


def _inside(dim: int, degree: int) -> np.ndarray:
    if dim == 1:
        steps = np.arange(1, degree)
        return np.column_stack([degree - steps, steps])
    return simplex_lattice(dim, degree - dim - 1) + 1


@cache
def box_lattice(dim: int, degree: int, before_vtk_9: bool = False) -> np.ndarray:
    """[node, axis] in the order of VTK, which swapped two edges of the hexahedron in version 9."""
    parts = _BOX_PARTS[dim].replace("11* 01*", "01* 11*") if before_vtk_9 else _BOX_PARTS[dim]
    steps = {"0": range(1), "1": range(degree, degree + 1), "*": range(1, degree)}
    nodes = (product(*(steps[c] for c in reversed(part))) for part in parts.split())
    return frozen([node[::-1] for part in nodes for node in part])


def vtk_lattice(shape: Shape, degree: int) -> np.ndarray:
    """[node, axis] for VTK's Lagrange cell. Its quadratic cells have the first of these nodes."""
    if shape.is_box:
        return box_lattice(shape.dim, degree)
    return simplex_lattice(shape.dim, degree)[:, 1:]


def corner_weights(shape: Shape, reference: np.ndarray) -> np.ndarray:
    """[point, corner] of the straight cell, for reference coordinates [point, axis]."""
    if not shape.is_box:
        return np.column_stack([1 - reference.sum(1), reference])
    return np.where(box_lattice(shape.dim, 1), reference[:, None], 1 - reference[:, None]).prod(2)


def lattice_by_position(
    shape: Shape, points: np.ndarray, nodes: np.ndarray, degree: int
) -> np.ndarray:
    """[column, axis] for elements whose corners come first, and the other nodes in any order.

    Writers of one format disagree on that order, so the coordinates decide: the columns are matched
    with the nodes of the straight cell so that the squared distances, over many cells, are least.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    first, size = shape.corners, nodes.shape[1]
    if shape.is_box or shape.is_simplex:
        lattice = vtk_lattice(shape, degree)[:size]
        weights = corner_weights(shape, lattice[first:] / degree)
    else:
        kind = KINDS[3, first]
        middles = [*kind.edges, *(face for face in kind.faces if len(face) == 4)][: size - first]
        weights = np.array([np.bincount(part, minlength=first) / len(part) for part in middles])
        lattice = np.rint(2 * np.vstack([np.eye(first), weights]) @ kind.corners).astype(int)
    x = points[nodes[:: len(nodes) // 500 + 1, : len(lattice)]]
    x = x - x[:, :1]
    x /= abs(x).max(axis=(1, 2), keepdims=True)
    straight = weights @ x[:, :first]
    # Of |a - b|² only the mixed term depends on the matching.
    closeness = np.nan_to_num(np.einsum("cia,cja->ij", x[:, first:], straight))
    # Whole costs above zero, since the matching may not end on ties between rounded ones.
    costs = np.rint(2**20 * (closeness.max() - closeness) / (np.ptp(closeness) or 1)) + 1
    _, matches = min_weight_full_bipartite_matching(csr_array(costs))
    return np.vstack([lattice[:first], lattice[first + matches]])
