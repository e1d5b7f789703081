"""Check that valid cells fit together: every point is used, and no two cells overlap."""

from typing import NoReturn

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import CHUNK, chunks, number_sets
from formc.mesh.box_faults import box_fault, check_twist
from formc.mesh.geometry import show_point
from formc.mesh.hanging import facing_each_other, warn_if_hanging
from formc.mesh.inversion import InvalidCellError
from formc.mesh.mapping import Geometry
from formc.mesh.orientation import side_signs
from formc.mesh.topology import side_points


def check_mesh(geometry: Geometry) -> None:
    """Raise MeshError unless cells that a user gave form a mesh. Warn of hanging vertices."""
    check_cells(geometry)
    if not _is_plainly_conforming(geometry):
        check_facets(geometry)
        warn_if_hanging(geometry)


def check_cells(geometry: Geometry) -> None:
    try:
        _ = geometry.signs
    except InvalidCellError as error:
        cell = next(block.cell for block in geometry.blocks if error.cell < block.stop)
        if not cell.is_simplex and (fault := box_fault(geometry, error.cell)):
            raise MeshError(fault) from None
        remedy = "Remove it, or mesh again."
        if geometry.degree > 1:
            remedy = "Mesh again with Mesh.HighOrderOptimize = 2 in Gmsh, or use degree=1."
        elif cell.dim == 3 and cell.is_simplex:
            remedy += " For quadrilaterals in 3D, pass cell=quadrilateral."
        raise MeshError(f"{error} {remedy}") from None
    check_twist(geometry)
    _check_used(geometry)


def _check_used(geometry: Geometry) -> None:
    used = np.zeros(len(geometry.points), bool)
    for block in geometry.blocks:
        indices = block.ordered_cells.ravel()
        for part in chunks(len(indices), 4 * CHUNK):
            used[indices[part].astype(np.intp)] = True
    if not used.all():
        unused = np.flatnonzero(~used)
        raise MeshError(
            f"{len(unused)} of the points, first point {unused[0]}, belong to no cell. Drop them: "
            "used, new = np.unique(cells, return_inverse=True); "
            "Mesh(np.asarray(points)[used], new.reshape(np.shape(cells)))"
        )


def _is_plainly_conforming(geometry: Geometry) -> bool:
    """A quick test that clears most meshes of straight simplices without finding neighbours.

    Each side gets a key: its points, and a last bit for the hand on which its cell lies. Equal keys
    mean duplicated cells, three cells at a facet, or a fold. A key without a partner is on the
    boundary.
    """
    cell, _, _, ordered = geometry.blocks[0]
    width = (len(geometry.points) - 1).bit_length()
    is_plain = len(geometry.blocks) == 1 and geometry.charts[0].is_affine
    if not is_plain or geometry.is_embedded or geometry.topology.count(0) < len(geometry.points):
        return False
    if cell.dim * width > 63:
        return False
    shifts = [1 + width * i for i in reversed(range(cell.dim))]
    keys = np.empty(
        (cell.dim + 1) * len(ordered), np.uint32 if cell.dim * width < 32 else np.uint64
    )
    for part in chunks(len(ordered)):
        columns = ordered[part].T.astype(keys.dtype, order="C")
        hands = [(geometry.signs[part] == sign).astype(keys.dtype) for sign in (1, -1)]
        rows = keys[len(columns) * part.start : len(columns) * part.stop].reshape(columns.shape)
        for f, (facet, key) in enumerate(zip(cell.facets, rows)):
            key[:] = hands[f % 2]
            for corner, shift in zip(facet, shifts):
                key |= columns[corner] << shift
    keys.sort()
    differs = np.ones(len(keys) + 1, bool)
    for part in chunks(len(keys) - 1, 4 * CHUNK):
        change = keys[part] ^ keys[1:][part]
        if change.min() == 0:
            return False
        np.not_equal(change, 1, out=differs[1:][part])
    lonely = keys[differs[:-1] & differs[1:]].astype(np.uint64)
    facets = np.column_stack([lonely >> shift & (1 << width) - 1 for shift in shifts]).astype(
        np.intp
    )
    return not facing_each_other(geometry.points, facets, lonely & 1 == 1).any()


def check_facets(geometry: Geometry) -> None:
    """Check that a facet has at most two cells, and in a solid one on each hand."""
    topology = geometry.topology
    opposite = topology.opposite_sides()
    sides = np.flatnonzero((opposite >= 0) & (opposite != np.arange(len(opposite))))
    crowded = sides[opposite[opposite[sides]] != sides]
    folded = sides[:0]
    if not geometry.is_embedded:
        hands = side_signs(topology, geometry.signs)
        folded = sides[hands[sides] == hands[opposite[sides]]]
    if len(crowded) or len(folded) or geometry.is_embedded:
        _check_distinct(geometry)
    if len(crowded):
        _refuse(geometry, crowded[0], "share one facet, which can belong to two cells at most")
    if len(folded):
        fault = "overlap: they lie on the same side of their facet, so one of them is inverted"
        _refuse(geometry, folded[0], fault)


def _check_distinct(geometry: Geometry) -> None:
    for _, start, _, ordered in geometry.blocks:
        numbers, count = number_sets(ordered)
        if count < len(ordered):
            twins = np.flatnonzero(numbers == np.bincount(numbers).argmax())
            raise MeshError(
                f"Cells {start + twins[0]} and {start + twins[1]} are duplicates: both have the "
                f"points {sorted(ordered[twins[0]].tolist())}. Keep one of each: cells[np.unique("
                "np.sort(cells, axis=1), axis=0, return_index=True)[1]]."
            )


def _refuse(geometry: Geometry, side: int, fault: str) -> NoReturn:
    [facet] = side_points(geometry.blocks, np.array([side]))
    cells = [
        start + row
        for _, start, _, ordered in geometry.blocks
        for row in np.flatnonzero(np.isin(ordered, facet).sum(axis=1) == len(facet)).tolist()
    ]
    remedy = "Curves and surfaces cannot branch." if geometry.is_embedded else ""
    raise MeshError(
        f"Cells {cells[:10]} {fault}. It has the points {facet.tolist()} and lies at "
        f"{show_point(geometry.points[facet].mean(axis=0))}. "
        f"{remedy or 'Remove the overlapping cells, or mesh again.'}"
    )
