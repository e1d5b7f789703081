"""Turn a user's points and cells into arrays that native code can trust, or refuse them."""

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from formc.errors import MeshError
from formc.mesh.arrays import chunks, frozen, number_sets, number_tuples, sorted_columns
from formc.mesh.geometry import EPSILON, corners, determinant, show_point, subsimplices

MAX_INDEX = 2**31 - 1
# Cubes of lengths must stay within the range of a float.
MAX_COORDINATE = 1e100
MIN_LENGTH = 1e-100
CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def check_size(num_cells: int, dim: int) -> None:
    """Refuse a mesh in which the edges or facets of all cells cannot have 32-bit numbers."""
    limit = MAX_INDEX // (2, 3, 6)[dim - 1]
    if num_cells > limit:
        raise MeshError(
            f"A mesh of {num_cells:,} cells is too large: 32-bit indices allow {limit:,} "
            f"in {dim}D. Use a coarser mesh, or elements of higher degree."
        )


def numeric(values: ArrayLike, name: str) -> np.ndarray:
    """`values` as an array of integers or floats."""
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(float)
    except (ValueError, TypeError, OverflowError) as error:
        raise MeshError(
            f"The {name} must be an array of numbers with rows of equal length ({error})."
        ) from None
    if array.dtype.kind not in "iuf":
        raise MeshError(f"The {name} must be real numbers, not of type {array.dtype}.")
    return array


def point_rows(values: ArrayLike, dim: int, name: str) -> np.ndarray:
    """`values` as finite floats of shape (k, dim). In 1D they may be flat."""
    array = numeric(values, name).astype(float, copy=False)
    if array.ndim == 1 and (dim == 1 or array.size == 0):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise MeshError(
            f"The {name} have shape {array.shape}, but on a {dim}D mesh each of them needs "
            f"{dim} coordinates: shape (k, {dim})."
        )
    if not np.isfinite(array).all():
        bad = array[~np.isfinite(array).all(axis=1)][0]
        raise MeshError(f"The {name} must be finite, but one of them is {show_point(bad)}.")
    return array


def shift_vector(shift: ArrayLike, dim: int) -> np.ndarray:
    vector = np.atleast_1d(numeric(shift, "shifts")).astype(float)
    if vector.shape != (dim,) or not np.isfinite(vector).all() or not vector.any():
        raise MeshError(
            f"A shift must be a finite, non-zero vector of length {dim}, not {shift!r}. "
            "Give each periodic direction as an argument of its own."
        )
    return vector


def cell_mask(marked: ArrayLike, num_cells: int) -> np.ndarray:
    """A boolean for each cell, from such a mask or from cell indices."""
    usage = (
        f"Give one boolean for each of the {num_cells} cells, or indices from 0 to {num_cells - 1}."
    )
    try:
        array = np.asarray(list(marked) if isinstance(marked, set | frozenset) else marked)
    except ValueError:
        raise MeshError(f"The marked cells are not an array. {usage}") from None
    if array.dtype == bool and array.shape == (num_cells,):
        return array
    if array.size and (array.dtype.kind not in "iu" or array.squeeze().ndim > 1):
        raise MeshError(f"The marked cells are {array.dtype} of shape {array.shape}. {usage}")
    if (outside := array[(array < 0) | (array >= num_cells)]).size:
        raise MeshError(f"There is no cell {outside[0]} to refine. {usage}")
    mask = np.zeros(num_cells, bool)
    mask[array.astype(np.intp)] = True
    return mask


def validated(points: ArrayLike, cells: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frozen points, cells, and cells with sorted rows, of a conforming simplicial mesh."""
    points, cells = numeric(points, "points"), numeric(cells, "cells")
    if points.ndim == 1:
        points = points[:, None]
    _check_shapes(points, cells)
    points = frozen(_coordinates(points, cells.shape[1] - 1), np.float64)
    cells = _indices(cells, len(points))
    ordered, positive = _order_and_orient(points, cells)
    ordered = cells if np.array_equal(ordered, cells) else frozen(ordered)
    _check_facets(points, ordered, positive)
    return points, cells, ordered


def _check_shapes(points: np.ndarray, cells: np.ndarray) -> None:
    if points.size == 0 or cells.size == 0:
        raise MeshError("The mesh is empty: it needs at least one cell and its points.")
    for name, array, widths, row in (
        ("points", points, (1, 2, 3), "1 to 3 coordinates for each point"),
        ("cells", cells, (2, 3, 4), "2, 3 or 4 point indices for each cell"),
    ):
        if array.ndim != 2 or array.shape[1] not in widths:
            transposed = array.ndim == 2 and len(array) in widths
            raise MeshError(
                f"The {name} have shape {array.shape}, but must have one row of {row}."
                + (f" If they are stored by column, pass {name}.T." if transposed else "")
            )
    dim = cells.shape[1] - 1
    if points.shape[1] < dim:
        raise MeshError(
            f"A cell of {dim + 1} vertices is a {CELL_NAMES[dim]} and needs points in {dim}D, but "
            f"the points are in {points.shape[1]}D. Split quadrilaterals into triangles, and give "
            "only the corners of higher-order cells."
        )
    check_size(len(cells), dim)
    if len(points) > MAX_INDEX:
        raise MeshError(f"{len(points):,} points are too many for 32-bit indices.")


def _coordinates(points: np.ndarray, dim: int) -> np.ndarray:
    """The first `dim` coordinates, provided that the others are constant."""
    points = points.astype(float, copy=False)
    if not max(points.max(), -points.min()) <= MAX_COORDINATE:
        bad = np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))[0]
        raise MeshError(
            f"Point {bad} is {show_point(points[bad])}. Coordinates must be finite, and "
            f"at most {MAX_COORDINATE:g} in size."
        )
    if points.shape[1] > dim:
        extents = np.array([np.ptp(column) for column in points.T])
        flat = extents <= 1e-12 * extents.max() + 4 * EPSILON * np.abs(points[0])
        if not flat[dim:].all():
            axes = np.flatnonzero(~flat).tolist()
            raise MeshError(
                f"The {CELL_NAMES[dim]}s form a {('curve', 'surface')[dim - 1]} in "
                f"{points.shape[1]}D, but cells must fill the space they lie in. "
                + (
                    f"Keep the coordinates that vary: points[:, {axes}]."
                    if len(axes) == dim
                    else f"Mesh the region inside, or move the cells {_HOME[dim]}."
                )
            )
    return points[:, :dim]


_HOME = {1: "onto the x axis", 2: "into the plane z = 0"}


def _indices(cells: np.ndarray, num_points: int) -> np.ndarray:
    if cells.dtype.kind == "f" and (fractional := cells != np.floor(cells)).any():
        bad = np.flatnonzero(fractional.any(axis=1))[0]
        raise MeshError(f"Cell {bad} is {cells[bad].tolist()}, but point indices must be integers.")
    low, high = cells.min().item(), cells.max().item()
    if low < 0 or high >= num_points:
        bad = np.flatnonzero(((cells < 0) | (cells >= num_points)).any(axis=1))[0]
        one_based = low == 1 and high == num_points
        raise MeshError(
            f"Cell {bad} is {cells[bad].tolist()}, but the points are numbered 0 to "
            f"{num_points - 1}."
            + (" The indices look 1-based: pass cells - 1." if one_based else "")
        )
    return frozen(cells)


def _order_and_orient(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells with sorted rows, and whether each is then positively oriented."""
    dim = points.shape[1]
    ordered = np.empty(cells.shape, np.int32)
    positive = np.empty(len(cells), bool)
    used = np.zeros(len(points), bool)
    axes = np.ascontiguousarray(points.T)
    # No cell's rounding error exceeds that of the bounding box, so few need a closer look.
    safe = _rounding_error(np.array([axes.min(axis=1), axes.max(axis=1)])[..., None])
    for part in chunks(len(cells)):
        columns = np.array(sorted_columns(cells[part]), np.intp)
        for i in range(dim + 1):
            ordered[part, i] = columns[i]
        used[columns] = True
        x = axes.take(columns, axis=1, mode="wrap").swapaxes(0, 1)
        det = determinant(x[1:] - x[0])
        positive[part] = det > 0
        if np.abs(det).min() <= safe and (flat := np.abs(det) <= _rounding_error(x)).any():
            _refuse_flat(points, cells, part.start + int(flat.argmax()))
    if not used.all():
        unused = np.flatnonzero(~used)
        raise MeshError(
            f"{len(unused)} of the points, first point {unused[0]}, belong to no cell. Drop them: "
            "used, new = np.unique(cells, return_inverse=True); "
            "Mesh(np.asarray(points)[used], new.reshape(np.shape(cells)))"
        )
    return ordered, positive


def _rounding_error(x: np.ndarray) -> np.ndarray:
    """How far rounding the corners `x` can move the determinant of their edge vectors."""
    extent, reach = np.ptp(x, axis=0), np.abs(x).max(axis=0) + MIN_LENGTH / (4 * EPSILON)
    terms = [reach[i] * np.delete(extent, i, axis=0).prod(axis=0) for i in range(len(extent))]
    return 4 * EPSILON * np.sum(terms, axis=0)


def _refuse_flat(points: np.ndarray, cells: np.ndarray, cell: int) -> NoReturn:
    dim = points.shape[1]
    raise MeshError(
        f"Cell {cell} is flat: its points {cells[cell].tolist()}, at "
        f"{', '.join(map(show_point, points[cells[cell]]))}, span no "
        f"{('length', 'area', 'volume')[dim - 1]} beyond rounding error. Remove it, or mesh again."
        + (" Four vertices make a tetrahedron: split quadrilaterals in two." if dim == 3 else "")
    )


def _check_facets(points: np.ndarray, ordered: np.ndarray, positive: np.ndarray) -> None:
    """Check that a facet has at most one cell on each side.

    This one test finds duplicated cells, facets shared by three cells, and folds. Keys wrap
    around on huge meshes, so equal keys only raise a suspicion, which is then examined.
    """
    dim = points.shape[1]
    base = len(points) | 1
    keys = np.empty((len(ordered), dim + 1), np.uint64)
    for part in chunks(len(ordered)):
        columns = ordered[part].T.astype(np.uint64, order="C")
        sides = positive[part].astype(np.uint64), (~positive[part]).astype(np.uint64)
        for f, (first, *others) in enumerate(subsimplices(dim, dim - 1)):
            key = columns[first]
            for i in others:
                key = key * base + columns[i]
            np.add(key << 1, sides[f % 2], out=keys[part, f])
    flat = keys.ravel()
    flat.sort()
    if (flat[1:] == flat[:-1]).any():
        _examine_facets(points, ordered, positive)


def _examine_facets(points: np.ndarray, ordered: np.ndarray, positive: np.ndarray) -> None:
    dim = points.shape[1]
    if (twins := _repeated(number_sets(ordered)[0], 2)).size:
        raise MeshError(
            f"Cells {twins[0]} and {twins[1]} are duplicates: both have the points "
            f"{ordered[twins[0]].tolist()}. Keep one of each: "
            "np.unique(np.sort(cells, axis=1), axis=0)."
        )
    picks = subsimplices(dim, dim - 1)
    facets = number_tuples(ordered, picks)[0].astype(np.int64)
    sides = positive[:, None] ^ (np.arange(dim + 1) % 2 == 1)
    for slots, fault in (
        (_repeated(facets, 3), "share one facet, which can belong to two cells at most"),
        (_repeated(2 * facets + sides, 2), "overlap: they lie on the same side of their facet"),
    ):
        if slots.size:
            cells, local = np.divmod(slots, dim + 1)
            facet = ordered[cells[:1]][:, picks[local[0]]]
            raise MeshError(
                f"Cells {cells[:10].tolist()} {fault}. It has the points {facet[0].tolist()} and "
                f"lies at {show_point(corners(points, facet).mean(axis=0)[:, 0])}. "
                "Remove the overlapping cells, or mesh again."
            )


def _repeated(numbers: np.ndarray, times: int) -> np.ndarray:
    """The flat positions of the first number that occurs at least so many times."""
    often = np.flatnonzero(np.bincount(numbers.ravel()) >= times)
    return np.flatnonzero(numbers == often[0]) if often.size else often
