"""Turn what a user gives into arrays that native code can trust, or refuse it."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from formc.elements import Cell, hexahedron, quadrilateral, triangle
from formc.errors import MeshError
from formc.mesh.geometry import EPSILON, show_point

#: Points, dofs and matrix entries have 32-bit numbers, which halves the memory that they take.
MAX_INDEX = 2**31 - 1
# Cubes of lengths must stay within the range of a float.
MAX_COORDINATE = 1e100
# The highest order that Gmsh writes.
MAX_DEGREE = 10

Cells = ArrayLike | Mapping[Cell, ArrayLike]


def check_size(num_cells: int, cell: Cell) -> None:
    """Refuse a mesh in which the edges or facets of all cells cannot have 32-bit numbers."""
    limit = MAX_INDEX // max(len(cell.entities(1)), 2)
    if num_cells > limit:
        raise MeshError(
            f"A mesh of {num_cells:,} cells is too large: 32-bit indices allow {limit:,} "
            f"{cell.plural}. Use a coarser mesh, or elements of higher degree."
        )


def as_degree(degree: object) -> int:
    if (
        not isinstance(degree, Integral)
        or isinstance(degree, bool)
        or not 0 < int(degree) <= MAX_DEGREE
    ):
        raise MeshError(
            f"The degree of a mesh's coordinates is a whole number from 1 (straight cells) to "
            f"{MAX_DEGREE}, not {degree!r}."
        )
    return int(degree)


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
            f"The {name} have shape {array.shape}, but in a {dim}D space each of them needs "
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
        raise MeshError(f"There is no cell {outside[0]}. {usage}")
    mask = np.zeros(num_cells, bool)
    mask[array.astype(np.intp)] = True
    return mask


def as_arrays(
    points: ArrayLike, cells: Cells, cell: Cell | None = None
) -> tuple[np.ndarray, dict[Cell, np.ndarray]]:
    """The points without their last coordinates if those are constant, and the cells by type."""
    points = numeric(points, "points")
    if points.ndim == 1:
        points = points[:, None]
    if isinstance(cells, list | tuple) and {_width(row) for row in cells} == {3, 4}:
        raise MeshError(
            "The cells must have rows of equal length, but have 3 and 4 corners. For a hybrid "
            "mesh, give a dict: {triangle: [...], quadrilateral: [...]}."
        )
    listed = cells.items() if isinstance(cells, Mapping) else [(cell, cells)]
    tables = [(kind, numeric(table, "cells")) for kind, table in listed]
    tables = [(kind, table) for kind, table in tables if table.size]
    if points.size == 0 or not tables:
        raise MeshError("The mesh is empty: it needs at least one cell and its points.")
    _check_rows("points", points, (1, 2, 3), "1 to 3 coordinates for each point")
    if len(points) > MAX_INDEX:
        raise MeshError(f"{len(points):,} points are too many for 32-bit indices.")
    points = finite(points)
    given = {_cell_type(kind, table, points): table for kind, table in tables}
    if cell is not None and list(given) != [cell]:
        raise MeshError(f"cell={cell!r} contradicts the keys of the cells. Leave it out.")
    if len(given) > 1 and set(given) != {triangle, quadrilateral}:
        raise MeshError(
            f"A mesh cannot have {' and '.join(kind.plural for kind in given)}: only triangles and "
            "quadrilaterals go together. Tag facets with mesh.mark_facets."
        )
    for kind in given:
        check_size(sum(map(len, given.values())), kind)
    for table in given.values():
        check_indices(table, len(points))
    return without_constants(points, next(iter(given)).dim), given


def _width(row: object) -> int:
    return len(row) if isinstance(row, list | tuple) else np.size(np.asarray(row))


def _check_rows(name: str, array: np.ndarray, widths: tuple[int, ...], row: str) -> None:
    if array.ndim != 2 or array.shape[1] not in widths:
        transposed = array.ndim == 2 and len(array) in widths
        raise MeshError(
            f"The {name} have shape {array.shape}, but must have one row of {row}."
            + (f" If they are stored by column, pass {name}.T." if transposed else "")
        )


def _cell_type(cell: object, table: np.ndarray, points: np.ndarray) -> Cell:
    if cell is None:
        row = (
            "2, 3, 4 or 8 point indices for each cell: its corners. For prisms, pyramids and "
            "curved cells in a file, use read_mesh, with simplices=True for the first two"
        )
        _check_rows("cells", table, (2, 3, 4, 8), row)
        width = table.shape[1]
        is_plane = width == 4 and without_constants(points, 2).shape[1] == 2
        cell = quadrilateral if is_plane else hexahedron if width == 8 else Cell(width - 1)
    if not isinstance(cell, Cell):
        raise MeshError(
            f"{cell!r} is no type of cell. Use one of formc's interval, triangle, quadrilateral, "
            "tetrahedron and hexahedron, without quotes."
        )
    row = f"{cell.num_vertices} point indices for each {cell}"
    _check_rows("cells", table, (cell.num_vertices,), row)
    if points.shape[1] < cell.dim:
        raise MeshError(
            f"A cell of {cell.num_vertices} vertices is a {cell} and needs points in {cell.dim}D, "
            f"but the points are in {points.shape[1]}D. Give only the corners of curved cells."
        )
    return cell


def finite(points: np.ndarray, noun: str = "Point") -> np.ndarray:
    points = points.astype(float, copy=False)
    if not max(points.max(), -points.min()) <= MAX_COORDINATE:
        bad = np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))[0]
        raise MeshError(
            f"{noun} {bad} is {show_point(points[bad])}. Coordinates must be finite, and "
            f"at most {MAX_COORDINATE:g} in size."
        )
    return points


def without_constants(points: np.ndarray, dim: int) -> np.ndarray:
    """The points without a constant z, and then y, but with at least `dim` coordinates."""
    if points.shape[1] <= dim:
        return points
    extents = np.array([np.ptp(column) for column in points.T])
    varies = extents > 1e-12 * extents.max() + 4 * EPSILON * np.abs(points[0])
    return points[:, : max([dim, *(np.flatnonzero(varies) + 1)])]


def check_indices(cells: np.ndarray, num_points: int) -> None:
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
