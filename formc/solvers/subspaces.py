"""Matrices that interpolate one element into another on the same mesh, for multigrid."""

from collections.abc import Callable

import numpy as np

from formc.assembly.dofmap import numbering, support
from formc.codegen.loops import row_parts, run
from formc.elements import Element
from formc.mesh import Mesh
from formc.solvers.sparse.blocks import Array, Blocks, allocated

#: Entries of a reference matrix below this are the rounding errors of zeros.
_ZERO = 1e-10
_NO_SIGNS = np.empty(0, np.int8)


def embedding(mesh: Mesh, source: Element, target: Element) -> Blocks:
    """From a scalar element into another."""
    return _gathered(mesh, source, target, _values)[0]


def exterior_derivative(mesh: Mesh, source: Element, target: Element) -> Blocks:
    """The gradient into H(curl), or the curl into H(div).

    Both commute with the maps to the reference cell, so one matrix serves every cell.
    """
    return _gathered(mesh, source, target, _derivatives)[0]


def vector_embedding(mesh: Mesh, p1: Element, target: Element) -> Blocks:
    """From vectors of P1 functions into H(curl) or H(div), with J at the middle of each dof."""
    P, places = _gathered(mesh, p1, target, _values)
    cells, X = np.empty(P.height, np.intp), np.empty((P.height, mesh.dim))
    for chart, block, own in zip(mesh.charts, mesh.blocks, places):
        element, is_own = chart.fit(target), own >= 0
        points, weights = element.interpolation
        sizes = np.abs(weights).sum(axis=1)
        middles = sizes @ points @ element.cell.vertices / sizes.sum(axis=1)[:, None]
        rows, local = np.divmod(own[is_own], element.size)
        cells[is_own], X[is_own] = rows + block.start, middles.take(local, axis=0)
    tangents = mesh.geometry.jacobians(cells, X).mT
    if target.mapping == "covariant":
        pull_back = tangents
    elif mesh.dim == 2:
        pull_back = tangents[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        pull_back = np.cross(tangents[:, [1, 2, 0]], tangents[:, [2, 0, 1]])
    return P.with_data(np.einsum("kra,kac->krc", P.data, pull_back.take(P.rows(), axis=0)))


def _values(source: Element, target: Element) -> np.ndarray:
    """[target dof, source dof, reference component]."""
    points, weights = target.interpolation
    return np.einsum("iaq,jq->ija", weights, source.tabulate(points)[:, 0])


def _derivatives(source: Element, target: Element) -> np.ndarray:
    points, weights = target.interpolation
    d = [source.tabulate(points, (axis,)) for axis in range(target.cell.dim)]
    if target.mapping == "covariant":
        derivative = [along[:, 0] for along in d]
    elif len(d) == 2:
        derivative = [d[1][:, 0], -d[0][:, 0]]
    else:
        derivative = [d[i][:, j] - d[j][:, i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return np.tensordot(weights, np.array(derivative), ([1, 2], [0, 2]))[:, :, None]


def _gathered(
    mesh: Mesh, source: Element, target: Element, rule: Callable[[Element, Element], np.ndarray]
) -> tuple[Blocks, np.ndarray]:
    """Each row from the reference matrix `rule` of one cell that holds its node.

    Returns also, for each block of cells, the place `cell * size + local dof` of each node that it
    gives the row of, and -1 for the others.
    """
    rows, columns = numbering(mesh, target), numbering(mesh, source)
    places = np.full((len(mesh.blocks), rows.size), -1, np.int32)
    references = [rule(chart.fit(source), chart.fit(target)) for chart in mesh.charts]
    used = [np.abs(reference).max(axis=2) > _ZERO for reference in references]
    lengths = np.zeros(rows.size + 1, np.int32)
    for b, block in enumerate(mesh.blocks):
        is_inside = np.ones(block.stop - block.start, bool)
        if target.on:
            is_inside = support(mesh, target).mask[block.start : block.stop]
        arrays = rows.nodes[b], is_inside.view(np.uint8), used[b].sum(axis=1), places[b], lengths
        run(_choose_cells, [0, len(is_inside)], *arrays, SIZE=len(used[b]))
        places[:b, places[b] >= 0] = -1
    P = allocated(lengths, (1, references[0].shape[2]), columns.size)
    for b, (reference, is_used) in enumerate(zip(references, used)):
        starts = np.r_[0, np.cumsum(is_used.sum(axis=1))]
        table = starts, np.nonzero(is_used)[1].copy(), reference[is_used], columns.nodes[b]
        signs = [_NO_SIGNS if s is None else s for s in (rows.signs[b], columns.signs[b])]
        sizes = dict(zip(("ROWS", "COLUMNS", "WIDTH"), reference.shape))
        sizes |= {"ROW_SIGNS": signs[0].size > 0, "COLUMN_SIGNS": signs[1].size > 0}
        parts = row_parts(P.indptr, P.data.size)
        run(_fill_rows, parts, places[b], *table, *signs, *P.arrays, **sizes)
    return P, places


def _choose_cells(
    start: int, stop: int, nodes: Array, is_inside: Array, counts: Array, places: Array,
    lengths: Array, *, SIZE: int,
) -> None:  # fmt: skip
    for cell in range(start, stop):
        if is_inside[cell]:
            for i in range(SIZE):
                node = nodes[cell * SIZE + i]
                if node >= 0:
                    places[node] = cell * SIZE + i
                    lengths[node + 1] = counts[i]


def _fill_rows(
    start: int, stop: int, places: Array, starts: Array, local_columns: Array, reference: Array,
    nodes: Array, row_signs: Array, column_signs: Array, indptr: Array, indices: Array, data: Array,
    *, ROWS: int, COLUMNS: int, WIDTH: int, ROW_SIGNS: int, COLUMN_SIGNS: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        if places[i] >= 0:
            cell = places[i] // ROWS
            shift = starts[places[i] - cell * ROWS] - indptr[i]
            for k in range(indptr[i], indptr[i + 1]):
                slot = cell * COLUMNS + local_columns[shift + k]
                indices[k] = nodes[slot]
                sign = row_signs[places[i]] if ROW_SIGNS else 1
                sign *= column_signs[slot] if COLUMN_SIGNS else 1
                for q in range(WIDTH):
                    data[k * WIDTH + q] = sign * reference[(shift + k) * WIDTH + q]
