"""Find the cell that holds a point.

Most points are found by walking from the cell with the nearest midpoint. A walk that runs into the
boundary proves nothing in a domain with holes or corners, so a tree of boxes decides those.
"""

from functools import cached_property

import numpy as np

from formc.mesh.arrays import CHUNK, chunks, run_starts
from formc.mesh.geometry import EPSILON, barycentric_gradients, corners

# How far outside the boundary a point may be: a fraction of the cell, plus rounding errors.
_MARGIN = 1e-10
_ROUNDING = 4 * EPSILON
_MAX_STEPS = 200


class Locator:
    def __init__(self, points: np.ndarray, cells: np.ndarray, opposite_sides: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self._points, self._cells, self._opposite = points, cells, opposite_sides
        low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T
        self._noise = _ROUNDING * np.maximum(-low, high)[:, None]
        self._low, self._high = _padded(low, high, self._noise[:, 0])
        self._frame = _isotropic_frame(corners(points, cells[:: len(cells) // CHUNK + 1]))
        self._images = self._image(points)
        midpoints = np.empty((len(cells), points.shape[1]))
        for part in chunks(len(cells)):
            midpoints[part] = corners(self._images, cells[part]).mean(axis=0).T
        self._midpoints = KDTree(midpoints)

    def _image(self, points: np.ndarray) -> np.ndarray:
        """Points in the coordinates of both trees."""
        return np.einsum("ij,kj->ki", self._frame, points)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = np.full(len(points), -1, np.int32)
        weights = np.full((len(points), points.shape[1] + 1), np.nan)
        near = np.flatnonzero(((points >= self._low) & (points <= self._high)).all(axis=1))
        for part in chunks(len(near)):
            self._walk(points, near[part], cells, weights)
        self._search(points, near[cells[near] < 0], cells, weights)
        np.maximum(weights, 0, out=weights)
        weights /= weights.sum(axis=1, keepdims=True)
        return cells, weights

    def _barycentric(
        self, points: np.ndarray, cells: np.ndarray, noise: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates by (corner, point), and their errors given the `noise` along each axis."""
        x = corners(self._points, self._cells.take(cells, axis=0))
        gradients = barycentric_gradients(x)
        edges, offset = x[1:] - x[0], points.T - x[0]
        weights = (gradients[1:] * offset).sum(axis=1)
        # Cofactors cancel in thin cells. One step of iterative refinement makes up for it.
        weights += (gradients[1:] * (offset - (weights[:, None] * edges).sum(axis=0))).sum(axis=1)
        weights = np.concatenate([1 - weights.sum(axis=0, keepdims=True), weights])
        if noise is None:
            noise = _ROUNDING * np.abs(x).max(axis=0)
        return weights, (np.abs(gradients) * noise).sum(axis=1)

    def _walk(
        self, points: np.ndarray, todo: np.ndarray, found: np.ndarray, weights: np.ndarray
    ) -> None:
        """Step across the facet that a point lies furthest beyond, until it is inside."""
        dim = points.shape[1]
        # Any nearby cell will do, and the exact nearest is slow to find on stretched meshes.
        cells = self._midpoints.query(self._image(points.take(todo, axis=0)), eps=1)[1]
        for _ in range(_MAX_STEPS):
            if len(todo) == 0:
                return
            w, error = self._barycentric(points.take(todo, axis=0), cells)
            inside = (w >= -error).all(axis=0)
            found[todo[inside]], weights[todo[inside]] = cells[inside], w.T[inside]
            exits = cells * (dim + 1) + dim - (w + error).argmin(axis=0)
            entries = self._opposite[exits]
            going = ~inside & (entries >= 0)
            todo, cells = todo[going], entries[going] // (dim + 1)

    def _search(
        self, points: np.ndarray, todo: np.ndarray, found: np.ndarray, weights: np.ndarray
    ) -> None:
        """Try every cell whose box holds a point, and keep the one it lies deepest in."""
        if len(todo) == 0:
            return
        best = np.full(len(points), -np.inf)
        images = np.empty(points.shape)
        images[todo] = self._image(points[todo])
        stack = [(0, todo, np.zeros(len(todo), np.intp))]
        while stack:
            level, todo, nodes = stack.pop()
            if len(todo) > 2 * CHUNK:
                stack += [(level, todo[part], nodes[part]) for part in chunks(len(todo))]
                continue
            x = images.take(todo, axis=0).T
            low, high = self._boxes[level].take(nodes, axis=2)
            within = ((x >= low) & (x <= high)).all(axis=0)
            todo, nodes = todo[within], nodes[within]
            if len(todo) and level + 1 < len(self._boxes):
                stack.append((level + 1, todo.repeat(2), (2 * nodes[:, None] + (0, 1)).ravel()))
            elif len(todo):
                cells = self._midpoints.indices[nodes]
                w, error = self._barycentric(points.take(todo, axis=0), cells, self._noise)
                depth = w.min(axis=0)
                hits = np.flatnonzero((w >= -error - _MARGIN).all(axis=0) & (depth > best[todo]))
                hits = hits[np.lexsort([-depth[hits], todo[hits]])]
                hits = hits[run_starts(todo[hits])]
                todo = todo[hits]
                found[todo], weights[todo], best[todo] = cells[hits], w.T[hits], depth[hits]

    @cached_property
    def _boxes(self) -> list[np.ndarray]:
        """A binary tree of the cells in k-d order. Each level has the axes (end, axis, node)."""
        order, noise = self._midpoints.indices, np.abs(self._frame) @ self._noise
        boxes = np.empty((2, self._points.shape[1], len(order)))
        for part in chunks(len(order)):
            x = corners(self._images, self._cells.take(order[part], axis=0))
            boxes[:, :, part] = _padded(x.min(axis=0), x.max(axis=0), noise)
        levels = []
        while boxes.shape[2] > 1:
            if boxes.shape[2] % 2:
                # NaN makes a box that holds nothing and that fmin and fmax pass over.
                boxes = np.pad(boxes, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
            levels.append(boxes)
            left, right = boxes[:, :, ::2], boxes[:, :, 1::2]
            boxes = np.array([np.fmin(left[0], right[0]), np.fmax(left[1], right[1])])
        return [boxes, *reversed(levels)]


def _padded(low: np.ndarray, high: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    padding = 4 * (_MARGIN * (high - low) + noise)
    return low - padding, high + padding


def _isotropic_frame(x: np.ndarray) -> np.ndarray:
    """A linear map that undoes the stretching which the cells with the corners `x` have in common.

    In a thin layer the nearest midpoint may be many cells away, and slanted boxes overlap.
    """
    spokes = x - x.mean(axis=0)
    spokes /= np.abs(spokes).max(axis=(0, 1))
    _, stretch, axes = np.linalg.svd(np.hstack(list(spokes)).T, full_matrices=False)
    return axes.T / np.maximum(stretch, 1e-12 * stretch[0]) @ axes
