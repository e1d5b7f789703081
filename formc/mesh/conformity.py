"""Check that valid cells fit together: every point is used, and no two cells overlap."""

from typing import NoReturn

import numpy as np

from formc.codegen.loops import is_native, parts_of, run
from formc.elements import tetrahedron
from formc.errors import MeshError, warn
from formc.mesh.arrays import number_sets
from formc.mesh.boundary import boundary_if_plain
from formc.mesh.box_faults import box_fault, check_twist
from formc.mesh.geometry import show_point
from formc.mesh.hanging import warn_if_hanging
from formc.mesh.inversion import InvalidCellError
from formc.mesh.mapping import Geometry
from formc.mesh.orientation import side_signs
from formc.mesh.topology import side_points


def check_mesh(geometry: Geometry) -> None:
    """Raise MeshError unless cells that a user gave form a mesh. Warn of hanging vertices."""
    check_cells(geometry)
    boundary = boundary_if_plain(geometry)
    if boundary is None:
        check_facets(geometry)
    else:
        geometry.topology.take_boundary(boundary)
    if geometry.is_embedded:
        check_turned(geometry, folded_back(geometry, None))
    warn_if_hanging(geometry)


def warn_if_surface(geometry: Geometry) -> None:
    """Warn of tetrahedra that join only as quadrilaterals do: a warped one spans a volume too."""
    cell, _, count, _ = geometry.blocks[0]
    if cell != tetrahedron or len(geometry.topology.boundary_sides()) < 4 * count:
        return
    rows = geometry.connectivity.given[cell]
    edges = np.stack([rows, np.roll(rows, 1, axis=1)], axis=2).reshape(-1, 2)
    if number_sets(edges)[1] < len(edges):
        warn(
            "Four corners in 3D were taken as a tetrahedron, but these cells share edges and no "
            "faces. If they are the quadrilaterals of a surface, pass cell=quadrilateral."
        )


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
        if is_native(len(block.ordered_cells)):
            run(_mark, parts_of(len(indices), len(indices)), indices, used.view(np.uint8))
        else:
            used[indices] = True
    if not used.all():
        unused = np.flatnonzero(~used)
        raise MeshError(
            f"{len(unused)} of the points, first point {unused[0]}, belong to no cell. Drop them: "
            "used, new = np.unique(cells, return_inverse=True); "
            "Mesh(np.asarray(points)[used], new.reshape(np.shape(cells)))"
        )


def _mark(start: int, stop: int, indices: np.ndarray, used: np.ndarray) -> None:
    for k in range(start, stop):
        if used[indices[k]] == 0:  # Threads can share what they only read.
            used[indices[k]] = 1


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


def folded_back(new: Geometry, old: Geometry | None) -> np.ndarray:
    """The cells of a surface that lie folded onto two of their neighbours, or onto all.

    A surface has no outside to turn in, and a fold along one facet may be a sharp edge. So only
    angles count that a move from `old` has closed to 25 degrees, or that are all but zero.
    """
    opposite, width = new.topology.opposite_sides(), new.topology.sides_per_cell
    shared = (opposite >= 0) & (opposite != np.arange(len(opposite)))
    sides = np.flatnonzero(opposite > np.arange(len(opposite)))
    cosine = np.cos(np.radians(0.1 if old is None else 25))

    def folds(geometry: Geometry, sides: np.ndarray) -> np.ndarray:
        a, b = (geometry.side_frames(s)[1] for s in (sides, opposite[sides]))
        return (a * b).sum(axis=1) > cosine * np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)

    sides = sides[folds(new, sides)]
    if old is not None:
        sides = sides[~folds(old, sides)]
    counts = np.bincount(np.r_[sides, opposite[sides]] // width, minlength=len(opposite) // width)
    return counts >= np.clip(shared.reshape(-1, width).sum(axis=1), 1, 2)


def check_turned(geometry: Geometry, turned: np.ndarray) -> None:
    """Refuse cells that have turned over. If all have, the mesh is a mirror image, and valid."""
    if turned.any() and not turned.all():
        cells = np.flatnonzero(turned)
        raise MeshError(
            f"Cell {cells[0]} is inverted: it has turned over, at "
            f"{show_point(geometry.centres(cells[:1])[0])}, and overlaps its neighbours"
            + (f", as do {len(cells) - 1:,} more." if len(cells) > 1 else ".")
        )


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
