"""Matrices that interpolate one element into another on the same mesh, for multigrid."""

from collections.abc import Callable

import numpy as np

from formc.assembly.dofmap import numbering, support
from formc.elements import Element
from formc.mesh import Mesh
from formc.mesh.arrays import ranges
from formc.solvers.sparse.matrices import Blocks, rows_of

#: Entries of a reference matrix below this are the rounding errors of zeros.
_ZERO = 1e-10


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
    P, cells, X = _gathered(mesh, p1, target, _values)
    tangents = mesh.geometry.jacobians(cells, X).mT
    if target.mapping == "covariant":
        pull_back = tangents
    elif mesh.dim == 2:
        pull_back = tangents[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        pull_back = np.cross(tangents[:, [1, 2, 0]], tangents[:, [2, 0, 1]])
    return P._replace(data=np.einsum("kra,kac->krc", P.data, pull_back.take(P.rows(), axis=0)))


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
) -> tuple[Blocks, np.ndarray, np.ndarray]:
    """Each row from the reference matrix `rule` of one cell that holds its node.

    Returns also that cell, and the reference point in it about which the dof lies.
    """
    rows, columns = numbering(mesh, target), numbering(mesh, source)
    is_open, pieces = np.ones(rows.size, bool), []
    for b, (chart, block) in enumerate(zip(mesh.charts, mesh.blocks)):
        own, other = chart.fit(target), chart.fit(source)
        places = np.full(rows.size, -1, np.int32)
        numbers = np.arange(rows.nodes[b].size, dtype=np.int32).reshape(rows.nodes[b].shape)
        inside = support(mesh, target).mask[block.start : block.stop] if target.on else slice(None)
        places[rows.nodes[b][inside]] = numbers[inside]
        nodes = np.flatnonzero(is_open & (places >= 0))
        is_open[nodes] = False
        cells, local = np.divmod(places[nodes], own.size)

        reference = rule(other, own)
        is_used = np.abs(reference).max(axis=2) > _ZERO
        counts = is_used.sum(axis=1, dtype=np.int32)
        lengths = counts.take(local)
        entries = ranges((np.cumsum(counts) - counts).take(local), lengths)
        slots = np.repeat(cells * other.size, lengths) + np.nonzero(is_used)[1].take(entries)
        data = reference[is_used].take(entries, axis=0)
        if (signs := rows.signs[b]) is not None:
            data *= np.repeat(signs[cells, local], lengths)[:, None]
        if (signs := columns.signs[b]) is not None:
            data *= signs.take(slots)[:, None]
        points, weights = own.interpolation
        sizes = np.abs(weights).sum(axis=1)
        X = (sizes @ points @ own.cell.vertices / sizes.sum(axis=1)[:, None]).take(local, axis=0)
        pieces.append((nodes, lengths, columns.nodes[b].take(slots), data, cells + block.start, X))

    nodes, lengths, indices, data, cells, X = map(np.concatenate, zip(*pieces))
    indptr = np.concatenate([[0], np.cumsum(lengths)], dtype=np.int32)
    P = Blocks(indptr, indices, data[:, None], columns.size)
    if len(pieces) == 1:
        return P, cells, X
    order = np.argsort(nodes)
    return rows_of(P, order), cells[order], X[order]
