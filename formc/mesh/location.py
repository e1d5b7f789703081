"""Find the cell that holds a point.

Most points are found by walking from the cell with the nearest midpoint. A walk that runs into the
boundary proves nothing in a domain with holes or corners, so a tree of boxes decides those.
"""

from functools import cached_property

import numpy as np

from formc.mesh.arrays import CHUNK, chunks, run_starts
from formc.mesh.geometry import combine, dual_basis
from formc.mesh.mapping import Geometry
from formc.mesh.preimages import ROUNDING, Preimages, preimages
from formc.mesh.reference import centre, clamped
from formc.mesh.topology import by_block

# How far outside the boundary a point may be: a fraction of the cell, plus rounding errors.
_MARGIN = 1e-10
_MAX_STEPS = 200
# Where Newton's method finds nothing from the centres, it starts again from so many near points.
_RESTARTS = 3


class Locator:
    def __init__(self, geometry: Geometry) -> None:
        from scipy.spatial import KDTree

        self._geometry, count = geometry, geometry.connectivity.num_cells
        self._noise = (
            ROUNDING * np.array([np.abs(axis).max() for axis in geometry.nodes.T])[:, None]
        )
        self._origin = geometry.nodes[0]
        self._frame = np.eye(len(self._origin))
        if not geometry.is_embedded:
            _, _, x = next(geometry.batches(np.arange(0, count, count // CHUNK + 1)))
            self._frame = _isotropic_frame(x)
        self._midpoints = KDTree(self._image(geometry.centres()))

    def _image(self, points: np.ndarray) -> np.ndarray:
        """Points in the coordinates of both trees."""
        return np.einsum("ij,kj->ki", self._frame, points - self._origin)

    def locate(self, points: np.ndarray, margin: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each point and its reference coordinates there, or -1 and NaN.

        A point may lie outside its cell by the fraction `margin`, and is then moved onto it.
        """
        geometry = self._geometry
        cells = np.full(len(points), -1, np.int32)
        X = np.full((len(points), geometry.connectivity.dim), np.nan)
        low, high = self._surroundings
        near = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
        for part in chunks(len(near)):
            self._walk(points, near[part], cells, X)
        for attempt in range(1 if geometry.is_affine else 1 + _RESTARTS):
            self._search(points, near[cells[near] < 0], cells, X, _MARGIN, attempt)
        if margin > _MARGIN:
            self._search(points, near[cells[near] < 0], cells, X, margin, 0)
        for b, where, _ in by_block(geometry.blocks, cells):
            X[where] = clamped(geometry.blocks[b].cell, X[where].T).T
        return cells, X

    @cached_property
    def _surroundings(self) -> tuple[np.ndarray, np.ndarray]:
        """A box outside of which no point needs a look, and numbers might overflow."""
        low, high = np.array([(axis.min(), axis.max()) for axis in self._geometry.nodes.T]).T
        room = (high - low).max() / 2 + 4 * self._noise[:, 0]
        return low - room, high + room

    def _walk(self, points: np.ndarray, todo: np.ndarray, found: np.ndarray, X: np.ndarray) -> None:
        """Step across the facet that a point lies furthest beyond, until it is inside."""
        topology = self._geometry.topology
        width, opposite = topology.sides_per_cell, topology.opposite_sides()
        # Any nearby cell will do, and the exact nearest is slow to find on stretched meshes.
        cells = self._midpoints.query(self._image(points.take(todo, axis=0)), eps=1)[1]
        before = np.full(len(todo), -1)
        for _ in range(_MAX_STEPS):
            if len(todo) == 0:
                return
            there = preimages(self._geometry, points.take(todo, axis=0), cells)
            depths = there.depths + there.errors
            inside = (depths >= 0).all(axis=0)
            hit = inside & (there.distance <= 4 * self._noise.sum())
            found[todo[hit]], X[todo[hit]] = cells[hit], there.X.T[hit]
            entries = opposite[cells * width + depths.argmin(axis=0)]
            going = ~inside & (entries >= 0) & (entries // width != before) & ~np.isnan(depths[0])
            todo, before, cells = todo[going], cells[going], entries[going] // width

    def _search(
        self,
        points: np.ndarray,
        todo: np.ndarray,
        found: np.ndarray,
        X: np.ndarray,
        margin: float,
        attempt: int,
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
            room = 4 * margin * (high - low).max(axis=0)
            within = ((x >= low - room) & (x <= high + room)).all(axis=0)
            todo, nodes = todo[within], nodes[within]
            if len(todo) and level + 1 < len(self._boxes):
                stack.append((level + 1, todo.repeat(2), (2 * nodes[:, None] + (0, 1)).ravel()))
            elif len(todo):
                cells = self._midpoints.indices[nodes]
                there = preimages(self._geometry, points[todo], cells, self._noise, attempt)
                score = self._scores(there, cells, margin)
                hits = np.flatnonzero(score > best[todo])
                hits = hits[np.lexsort([-score[hits], todo[hits]])]
                hits = hits[run_starts(todo[hits])]
                todo = todo[hits]
                found[todo], X[todo], best[todo] = cells[hits], there.X.T[hits], score[hits]

    def _scores(self, there: Preimages, cells: np.ndarray, margin: float) -> np.ndarray:
        """How deep points lie in cells, or how near to a surface's. -inf if they miss them."""
        if self._geometry.is_embedded:
            sizes, thickness = self._thickness[:, cells]
            allowed = thickness + margin * sizes + 4 * self._noise.sum()
            return np.where(there.distance <= allowed, -there.distance, -np.inf)
        inside = (there.depths >= -there.errors - margin).all(axis=0)
        return np.where(inside, there.depths.min(axis=0), -np.inf)

    @cached_property
    def _thickness(self) -> np.ndarray:
        """The size of each cell of a surface, and how far the surface that it stands for may be.

        Flat cells of size h that meet at an angle θ lie within 0.3 h θ of a smooth surface through
        their corners, and curved ones within a small part of their bulge. An angle above 50
        degrees is taken for a crease. So where a surface is plane, it has no thickness.
        """
        geometry, width = self._geometry, self._geometry.topology.sides_per_cell
        opposite = geometry.topology.opposite_sides()
        sides = np.flatnonzero((opposite >= 0) & (opposite != np.arange(len(opposite))))
        outward = np.zeros((len(opposite), len(self._origin)))
        outward[sides] = geometry.side_frames(sides)[1]
        outward[sides] /= np.linalg.norm(outward[sides], axis=1, keepdims=True)
        kinks = np.zeros(len(opposite))
        kinks[sides] = np.linalg.norm(outward[sides] + outward[opposite[sides]], axis=1)
        kinks = (
            np.where(kinks < 2 * np.sin(np.radians(25)), kinks, 0).reshape(-1, width).max(axis=1)
        )
        sizes, bulges = np.empty((2, len(kinks)))
        for basis, cells, x in geometry.batches():
            x = x - x[0]
            tangents = combine(basis.slopes(centre(basis.cell)[None])[0], x)
            along = np.einsum("nak,dak,dbk->nbk", x, dual_basis(tangents), tangents, optimize=True)
            sizes[cells] = np.linalg.norm(np.ptp(x, axis=0), axis=0)
            bulges[cells] = np.linalg.norm(np.ptp(x - along, axis=0), axis=0)
        return np.array([sizes, 0.3 * sizes * kinks + 0.05 * bulges])

    @cached_property
    def _boxes(self) -> list[np.ndarray]:
        """A binary tree of the cells in k-d order. Each level has the axes (end, axis, node)."""
        order, padding = self._midpoints.indices, 4 * np.abs(self._frame) @ self._noise
        boxes = np.empty((2, len(self._origin), len(order)))
        for basis, where, x in self._geometry.batches(order):
            hull = self._frame @ (basis.control_points(x) + (x[0] - self._origin[:, None]))
            boxes[:, :, where] = hull.min(axis=0) - padding, hull.max(axis=0) + padding
        if self._geometry.is_embedded:
            boxes += np.multiply.outer([[-1], [1]], self._thickness[1, order])
        levels = []
        while boxes.shape[2] > 1:
            if boxes.shape[2] % 2:
                # NaN makes a box that holds nothing and that fmin and fmax pass over.
                boxes = np.pad(boxes, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
            levels.append(boxes)
            left, right = boxes[:, :, ::2], boxes[:, :, 1::2]
            boxes = np.array([np.fmin(left[0], right[0]), np.fmax(left[1], right[1])])
        return [boxes, *reversed(levels)]


def _isotropic_frame(x: np.ndarray) -> np.ndarray:
    """A linear map that undoes the stretching which the cells with the nodes `x` have in common.

    In a thin layer the nearest midpoint may be many cells away, and slanted boxes overlap.
    """
    spokes = x - x.mean(axis=0)
    spokes /= np.abs(spokes).max(axis=(0, 1))
    _, stretch, axes = np.linalg.svd(np.hstack(list(spokes)).T, full_matrices=False)
    return axes.T / np.maximum(stretch, 1e-12 * stretch[0]) @ axes
