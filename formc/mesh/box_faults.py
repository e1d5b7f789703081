"""Say why a quadrilateral or hexahedron is not valid, and find the order that would mend it."""

from itertools import permutations

import numpy as np

from formc.elements import Cell, hexahedron
from formc.errors import MeshError
from formc.mesh.arrays import chunks
from formc.mesh.connectivity import vtk_order
from formc.mesh.geometry import corners, cross, determinant, show_point
from formc.mesh.mapping import Geometry


def corner_edges(cell: Cell, x: np.ndarray) -> np.ndarray:
    """(direction, axis, corner, cell): the columns of J at the corners `x` of straight boxes."""
    v = np.arange(cell.num_vertices)
    return np.array([x[v | 1 << a] - x[v & ~(1 << a)] for a in range(cell.dim)]).swapaxes(1, 2)


def _flatness(x: np.ndarray) -> np.ndarray:
    """The least cosine between the normals at opposite corners of a face of each hexahedron."""
    a, b, c, d = x[np.transpose(hexahedron.facets)].swapaxes(1, 2)
    normals = np.array(
        [cross(b - a, c - a), cross(b - a, d - b), cross(d - c, c - a), cross(d - c, d - b)]
    )
    with np.errstate(invalid="ignore"):
        normals /= np.hypot.reduce(normals, axis=1, keepdims=True)
    return (normals[:2] * normals[:1:-1]).sum(axis=1).min(axis=(0, 1))


def _merit(cell: Cell, x: np.ndarray) -> np.ndarray:
    """Positive for boxes that are valid at their corners and whose faces are not twisted."""
    dets = determinant(corner_edges(cell, x))
    valid = (dets * np.sign(dets[0]) > 1e-12 * np.abs(dets).max(axis=0)).all(axis=0)
    return np.where(valid, _flatness(x) - 1e-9 if cell.dim == 3 else 1, -1)


def box_fault(geometry: Geometry, number: int) -> str | None:
    """What is wrong with the corners of a box, if anything."""
    cell, start, _, _ = next(block for block in geometry.blocks if number < block.stop)
    points = geometry.connectivity.given[cell][number - start]
    x = geometry.points[points] - geometry.points[points[0]]
    if x.shape[1] > cell.dim:
        x = x @ np.linalg.svd(x - x.mean(axis=0))[2][: cell.dim].T
    place = show_point(geometry.points[points].mean(axis=0))
    subject = f"Cell {number}, the {cell} {points.tolist()} near {place},"
    if len(set(points.tolist())) < len(points):
        return f"{subject} has a point twice. Give a collapsed box as the simplices that it is."

    # The given order, then that with x running fastest, then all with the same first corner.
    vtk = vtk_order(cell)
    orders = np.array([cell.interior, vtk, *((0, *p) for p in permutations(cell.interior[1:]))])
    merits = _merit(cell, corners(x, orders[:, vtk]))
    if merits[0] > 0:
        return None
    if merits.max() > 0:
        best = 1 if merits[1] > 0 else int(np.argmax(merits > merits.max() - 1e-9))
        way = "round the cell" if cell.dim == 2 else "round one face, then round the opposite one"
        return (
            f"{subject} is twisted. The vertex order is the cause: corners go {way}, as in VTK. "
            f"Here that is {points[orders[best]].tolist()}. If all cells are listed alike, pass "
            f"cells[:, {orders[best].tolist()}]."
        )
    dets = determinant(corner_edges(cell, x[vtk, :, None]))[:, 0]
    dets *= 1 if dets.sum() > 0 else -1
    if dets.min() > 1e-12 * dets.max() or dets.max() <= 0 or geometry.degree > 1:
        return None
    corner = points[vtk[dets.argmin()]]
    return (
        f"{subject} is not convex: it is flat or turned inwards at point {corner}, "
        f"{show_point(geometry.points[corner])}. Move that point, or split the cell into simplices."
    )


def check_twist(geometry: Geometry) -> None:
    """Refuse a hexahedron with a face listed a quarter turn off, though det J is positive in it."""
    cell, _, _, ordered = geometry.blocks[0]
    if cell != hexahedron or geometry.degree > 1:
        return
    bent = np.flatnonzero(~geometry.affine)
    for part in chunks(len(bent)):
        x = corners(geometry.points, ordered[bent[part]])
        # Such a turn sets opposite edges far from parallel.
        edges = np.array([x[[1, 2, 4]] - x[0], x[7] - x[[6, 5, 3]]])
        edges /= np.sqrt((edges**2).sum(axis=2, keepdims=True))
        askew = np.flatnonzero((edges[0] * edges[1]).sum(axis=1).min(axis=0) < 0.7)
        for k in askew[_flatness(x[..., askew]) <= 1e-9][:3]:
            if fault := box_fault(geometry, int(bent[part][k])):
                raise MeshError(fault)
