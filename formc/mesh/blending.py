"""Place the nodes inside an edge, face or cell from those on its boundary.

Elements of degree k keep their order on curved cells only if the m-th derivatives of the map are
O(h^m) (Ciarlet and Raviart, 1972). So the extension must take boundary values of degree m to a
polynomial of degree m. On a box that is the transfinite interpolation of Gordon and Hall. On a
simplex, each part of the boundary has the functions (product of its λ) × (polynomial in their
differences), which extend as they stand, whatever the order of the corners.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, product

import numpy as np

from formc.mesh.geometry import combine
from formc.mesh.reference import Basis, bits


def blend(basis: Basis, x: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Fill in the (node, axis, cell) values `x` where `known` (node, cell) is not set.

    The corners must be known. Two cells that share an entity get the same values on it.
    """
    for inner, outer, extension in _extensions(basis):
        if not known[inner].all():
            x[inner] = np.where(known[inner, None], x[inner], combine(extension, x[outer]))
    return x


@cache
def _extensions(basis: Basis) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each entity by dimension: its inner nodes, its outer ones, and the matrix between."""
    result = []
    for entity in basis.cell.all_entities[basis.cell.num_vertices :]:
        inner = basis.supports == bits(entity)
        outer = basis.closure(entity) & ~inner
        if inner.any():
            table = np.array(list(_boundary_functions(basis, entity)))
            extension = np.linalg.solve(table[:, outer], table[:, inner]).T
            result.append((np.flatnonzero(inner), np.flatnonzero(outer), extension))
    return result


def _boundary_functions(basis: Basis, entity: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The values at all nodes of functions that an entity's boundary determines."""
    cell, degree = basis.cell, basis.degree
    if not cell.is_simplex:
        t = 2 * basis.nodes @ np.transpose(cell.tangents(entity)) - 1
        for powers in product(range(degree + 1), repeat=t.shape[1]):
            if min(powers) <= 1:
                yield (t**powers).prod(axis=1)
        return
    for size in range(1, len(entity)):
        for part in combinations(entity, size):
            λ = cell.corner_weights(basis.nodes)[:, part]
            for powers in product(range(degree + 1), repeat=size - 1):
                if size + sum(powers) <= degree:
                    yield λ.prod(axis=1) * ((λ[:, 1:] - λ[:, :1]) ** powers).prod(axis=1)
