"""Prove that det J keeps one sign throughout each cell, or find a place where it does not.

det J is a polynomial, and lies between the least and the greatest of its Bernstein coefficients.
Where these do not decide, the cell is halved, which brings them four times closer to the values
(Johnen, Remacle and Geuzaine, 2013). A curve or surface is first projected onto the tangents at
the centre of each cell.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import factorial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from formc.codegen.loops import is_native, parts_of, run
from formc.elements import Cell
from formc.errors import MeshError
from formc.mesh.arrays import chunks, chunks_of
from formc.mesh.geometry import EPSILON, combine, determinant, dual_basis, show_point
from formc.mesh.reference import centre, even_basis, halves, lattice

if TYPE_CHECKING:
    from formc.mesh.mapping import Geometry

# Cubes of lengths must stay within the range of a float.
MIN_LENGTH = 1e-100
# After so many halvings, a det J that is still in doubt is zero to ten digits.
_MAX_DEPTH = 16
# An exponent along each axis is one digit of a monomial's code.
_BASE = 64


class InvalidCellError(MeshError):
    """A cell that is flat, or inverted somewhere."""

    cell: int


def determinant_signs(geometry: Geometry) -> np.ndarray:
    """The sign of det J in each cell. Raises InvalidCellError for a cell that has no one sign."""
    signs = np.empty(geometry.connectivity.num_cells, np.int8)
    with np.errstate(invalid="ignore", divide="ignore"):
        for b, (_, start, stop, _) in enumerate(geometry.blocks):
            positive = _corner_signs(geometry, b)
            signs[start:stop] = 2 * positive.view(np.int8) - 1
        if geometry.degree == 1 and all(block.cell.is_simplex for block in geometry.blocks):
            return signs
        bent = np.flatnonzero(~geometry.affine)
        for basis, where, x in geometry.batches(bent):
            cell, cells = basis.cell, bent[where]
            net = _flattened(cell, basis.degree, basis.control_points(x))
            middle, noise = _tangents(cell, basis.degree, net), _noise(x, cell.dim)
            signs[cells] = np.where(determinant(middle) > 0, 1, -1)
            unsure = ~_is_nearly_affine(cell, basis.degree, net, middle, noise)
            cells, net, noise = cells[unsure], net[..., unsure], noise[unsure]
            net[:, 0] *= signs[cells]
            if len(cells) and (fault := _first_fault(cell, basis.degree, net, noise)):
                raise _inverted(geometry, cell, int(cells[fault[0]]), fault[1])
    return signs


def _corner_signs(geometry: Geometry, block: int) -> np.ndarray:
    """Whether the edges at the first corner are positively oriented. That decides affine cells."""
    cell, start, _, ordered = geometry.blocks[block]
    axes = np.ascontiguousarray(geometry.points.T)
    # No cell's rounding error exceeds that of the bounding box, so few need a closer look.
    safe = _noise(np.array([axes.min(axis=1), axes.max(axis=1)])[..., None], cell.dim)
    positive = np.empty(len(ordered), bool)
    if is_native(len(ordered)) and not geometry.is_embedded:
        arrays = ordered, np.array(cell.axis_ends), geometry.points, positive.view(np.uint8)
        parts, sizes = parts_of(len(ordered), ordered.size), {"WIDTH": ordered.shape[1]}
        if not run(_orient, parts, *arrays, float(safe[0]), D=cell.dim, **sizes):
            return positive
    for part in chunks(len(ordered)):
        columns = ordered[part].T.astype(np.intp, order="C")
        columns = columns if cell.is_simplex else columns[[0, *cell.axis_ends]]
        x = axes.take(columns, axis=1, mode="wrap").swapaxes(0, 1)
        edges = x[1:] - x[0]
        det = determinant(_in_frame(edges, edges) if geometry.is_embedded else edges)
        np.greater(det, 0, out=positive[part])
        if not np.abs(det).min() > safe:
            flat = ~(np.abs(det) > _noise(x, cell.dim))
            if (flat := flat & geometry.affine[start:][part]).any():
                raise _flat(geometry, block, part.start + int(flat.argmax()))
    return positive


def _orient(
    start: int, stop: int, cells: np.ndarray, ends: np.ndarray, points: np.ndarray,
    positive: np.ndarray, safe: float, *, D: int, WIDTH: int,
) -> int:  # fmt: skip
    """Returns how many determinants are too small to be sure of."""
    unsure = 0
    for i in range(start, stop):
        J = [0.0] * 9
        for a in range(3):
            J[4 * a] = 1.0
        for a in range(D):
            for c in range(D):
                end = points[cells[i * WIDTH + ends[a]] * D + c]
                J[3 * a + c] = end - points[cells[i * WIDTH] * D + c]
        det = J[0] * (J[4] * J[8] - J[5] * J[7]) + J[1] * (J[5] * J[6] - J[3] * J[8])
        det += J[2] * (J[3] * J[7] - J[4] * J[6])
        positive[i] = det > 0
        unsure += 1 - (abs(det) > safe)
    return unsure


def _noise(x: np.ndarray, dim: int) -> np.ndarray:
    """How far rounding the nodes `x` can move det J."""
    extent, reach = np.ptp(x, axis=0), np.abs(x).max(axis=0) + MIN_LENGTH / (4 * EPSILON)
    if len(extent) > dim:
        return 4 * EPSILON * reach.sum(axis=0) * extent.max(axis=0) ** (dim - 1)
    terms = [reach[i] * np.delete(extent, i, axis=0).prod(axis=0) for i in range(dim)]
    return 4 * EPSILON * np.sum(terms, axis=0)


def _in_frame(vectors: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """The components of vectors in an orthonormal frame for the span of the tangents."""
    frame: list[np.ndarray] = []
    for tangent in tangents:
        for unit in 2 * frame:  # Twice, so that nearly parallel tangents lose no digits.
            tangent = tangent - (tangent * unit).sum(axis=0) * unit
        frame.append(tangent / np.hypot.reduce(tangent, axis=0))
    return np.einsum("nak,dak->ndk", vectors, np.array(frame))


def _tangents(cell: Cell, degree: int, net: np.ndarray) -> np.ndarray:
    """The columns of J at the centre."""
    return combine(even_basis(cell, degree).bernstein_slopes(centre(cell)[:, None])[..., 0], net)


def _flattened(cell: Cell, degree: int, net: np.ndarray) -> np.ndarray:
    return net if net.shape[1] == cell.dim else _in_frame(net, _tangents(cell, degree, net))


def _is_nearly_affine(
    cell: Cell, degree: int, net: np.ndarray, middle: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """A quick proof for most cells: J is regular where J(centre)⁻¹ J is within 1 of the identity.

    Each column of J lies in the convex hull of the differences of control points along its axis.
    """
    unmapped = np.einsum("dak,nak->ndk", dual_basis(middle), net) * degree
    squares = np.zeros(net.shape[2])
    for axis in range(cell.dim):
        _, _, low, high = _differences(cell, degree, axis)
        columns = unmapped[high] - unmapped[low]
        columns[:, axis] -= 1
        squares += np.einsum("ndk,ndk->nk", columns, columns).max(axis=0)
    # With the norm below 0.9, det J is at least a thousandth of its value at the centre.
    return (squares < 0.81) & (np.abs(determinant(middle)) > 1000 * noise)


def _first_fault(
    cell: Cell, degree: int, net: np.ndarray, noise: np.ndarray
) -> tuple[int, np.ndarray] | None:
    """A cell, and a reference point in it, at which det J is not above the noise."""
    children, nets = _children(cell, degree)
    whole = np.broadcast_to(cell.vertices[..., None], (*cell.vertices.shape, net.shape[2]))
    stack = [(0, np.arange(net.shape[2]), net, whole.astype(float))]
    while stack:
        depth, cells, net, places = stack.pop()
        coefficients, at_corners = _determinant(cell, degree, net)
        bound = noise[cells] / 2 ** (cell.dim * depth)
        doubtful = ~(coefficients > bound).all(axis=0)
        values = coefficients[at_corners]
        faulty = doubtful if depth == _MAX_DEPTH else ~(values > bound).all(axis=0)
        if faulty.any():
            k = faulty.argmax()
            return int(cells[k]), places[values[:, k].argmin(), :, k]
        doubtful = np.flatnonzero(doubtful)
        for part in chunks_of(len(doubtful), len(nets) * len(coefficients)):
            k = doubtful[part]
            pieces = np.concatenate(combine(nets, net[..., k] - net[:1, :, k]), axis=2)
            within = np.concatenate(combine(children, places[..., k]), axis=2)
            stack.append((depth + 1, np.tile(cells[k], len(nets)), pieces, within))
    return None


@cache
def _children(cell: Cell, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that give the corners, and the control points, of the pieces of a cell."""
    basis, pieces = even_basis(cell, degree), halves(cell)[0] / 2
    for piece in pieces:
        if np.linalg.det(piece[cell.axis_ends] - piece[0]) < 0:
            piece[[0, 1]] = piece[[1, 0]]
    samples = [basis.bernstein((cell.corner_weights(basis.nodes) @ piece).T).T for piece in pieces]
    return cell.corner_weights(pieces), np.linalg.solve(basis.bernstein(basis.nodes.T).T, samples)


class _Polynomial(NamedTuple):
    """Σ terms[i] λ^m for the exponents m with the `codes`. The polynomial 1 has the terms `one`."""

    codes: np.ndarray
    one: np.ndarray
    terms: np.ndarray


def _determinant(cell: Cell, degree: int, net: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Bernstein coefficients of det J by (coefficient, cell), and the rows at the corners."""
    columns = []
    for axis in range(cell.dim):
        codes, one, low, high = _differences(cell, degree, axis)
        columns.append(
            _Polynomial(codes, one, (net[high] - net[low]) * (degree * one)[:, None, None])
        )
    if cell.dim == 1:
        det = columns[0]._replace(terms=columns[0].terms[:, 0])
    elif cell.dim == 2:
        det = _product(columns[0], columns[1], lambda a, b: a[0] * b[:, 1] - a[1] * b[:, 0])
    else:
        normal = _product(columns[1], columns[2], _cross)
        det = _product(columns[0], normal, lambda a, b: np.einsum("ak,nak->nk", a, b))
    highest = det.codes[det.codes < _BASE].max()
    at_corners = np.searchsorted(det.codes, highest * cell.vertices @ _BASE ** np.arange(cell.dim))
    return det.terms / det.one[:, None], at_corners


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.stack([a[i - 2] * b[:, i - 1] - a[i - 1] * b[:, i - 2] for i in range(3)], axis=1)


@cache
def _differences(cell: Cell, degree: int, axis: int) -> tuple[np.ndarray, ...]:
    """A derivative's codes and multinomials, and the pairs of control points that it subtracts."""
    exponents = lattice(cell, degree)
    codes = exponents @ _BASE ** np.arange(cell.dim)
    low = np.flatnonzero(np.isin(codes + _BASE**axis, codes))
    lower, factorials = exponents[low], np.array([factorial(n) for n in range(degree + 1)], float)
    if cell.is_simplex:
        rest = degree - 1 - lower.sum(axis=1, keepdims=True)
    else:
        rest = degree - np.eye(cell.dim, dtype=int)[axis] - lower
    one = 1 / (factorials[lower].prod(axis=1) * factorials[rest].prod(axis=1))
    return codes[low], one / one[0], low, np.searchsorted(codes, codes[low] + _BASE**axis)


def _product(
    p: _Polynomial, q: _Polynomial, times: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> _Polynomial:
    codes, places = np.unique(p.codes[:, None] + q.codes, return_inverse=True)
    places = places.reshape(len(p.codes), -1)
    first = times(p.terms[0], q.terms)
    terms = np.zeros((len(codes), *first.shape[1:]))
    terms[places[0]] = first
    for term, place in zip(p.terms[1:], places[1:]):
        terms[place] += times(term, q.terms)
    return _Polynomial(codes, np.bincount(places.ravel(), np.outer(p.one, q.one).ravel()), terms)


def _invalid(cell: int, message: str) -> InvalidCellError:
    error = InvalidCellError(message)
    error.cell = cell
    return error


def _flat(geometry: Geometry, block: int, row: int) -> InvalidCellError:
    cell, start, _, _ = geometry.blocks[block]
    points = geometry.connectivity.given[cell][row]
    return _invalid(
        start + row,
        f"Cell {start + row} is flat: its points {points.tolist()}, at "
        f"{', '.join(map(show_point, geometry.nodes[points]))}, span no "
        f"{('length', 'area', 'volume')[cell.dim - 1]} beyond rounding error.",
    )


def _inverted(geometry: Geometry, cell: Cell, number: int, X: np.ndarray) -> InvalidCellError:
    place = show_point(geometry.at(np.array([number]), X[None])[0])
    fault = "it turns by 90 degrees or more" if geometry.is_embedded else "det J changes sign"
    return _invalid(
        number,
        f"Cell {number} is inverted at {place}: between the centre of the {cell} and there, "
        f"{fault}, or the cell degenerates.",
    )
