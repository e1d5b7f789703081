"""Where the cells of a mesh lie: the map x(X) from the reference cell to each of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from formc.elements import Chart
from formc.mesh.arrays import chunks_of, frozen
from formc.mesh.connectivity import Connectivity
from formc.mesh.geometry import EPSILON, combine, corners, dual_basis
from formc.mesh.inversion import determinant_signs
from formc.mesh.orientation import given_signs, oriented
from formc.mesh.reference import Basis, basis_of, centre, facet_functions
from formc.mesh.topology import Blocks, Topology, by_block, only_block

if TYPE_CHECKING:
    from formc.mesh.location import Locator

# Interpolating an affine map leaves its nodes a few rounding errors off.
_AFFINE = 32 * EPSILON


@dataclass(frozen=True, eq=False)
class Geometry:
    """The coordinates of a mesh at one moment. A move makes a new one, with a higher `revision`.

    `nodes` has a row for each node of the Lagrange space of this `degree`, the vertices first.
    On a curve or surface, `facing` says which side of each cell is up, if its given corners do not.
    """

    connectivity: Connectivity
    nodes: np.ndarray
    degree: int = 1
    facing: np.ndarray | None = None
    revision: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", frozen(self.nodes, np.float64))

    def __reduce__(self) -> tuple:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def blocks(self) -> Blocks:
        return self.connectivity.blocks

    @property
    def topology(self) -> Topology:
        return self.connectivity.topology

    @property
    def points(self) -> np.ndarray:
        return self.nodes[: self.connectivity.num_points]

    @property
    def is_embedded(self) -> bool:
        """Whether the cells form a curve or a surface in a space of higher dimension."""
        return self.nodes.shape[1] > self.connectivity.dim

    @cached_property
    def charts(self) -> tuple[Chart, ...]:
        return self.connectivity.charts(self.nodes.shape[1], self.degree)

    def basis(self, block: int) -> Basis:
        return basis_of(self.charts[block])

    def cell_nodes(self, block: int | None = None) -> np.ndarray:
        """For each cell of a block, its nodes in the order of the Lagrange element."""
        if block is None:
            block = only_block(self.blocks, "This operation")
        return self.connectivity.cell_nodes(self.degree)[0][block]

    def batches(
        self, cells: np.ndarray | None = None, width: int = 1
    ) -> Iterator[tuple[Basis, np.ndarray | slice, np.ndarray]]:
        """Some or all cells, a few of one type at a time, with room for `width` numbers each.

        Each batch is their basis, their positions in `cells`, and (node, axis, cell) coordinates.
        """
        cells = np.arange(self.connectivity.num_cells) if cells is None else np.asarray(cells)
        for b, where, rows in by_block(self.blocks, cells):
            table = self.cell_nodes(b)
            for part in chunks_of(len(rows), max(width, table.shape[1])):
                x = corners(self.nodes, table.take(rows[part], axis=0))
                yield self.basis(b), part if isinstance(where, slice) else where[part], x

    @cached_property
    def affine(self) -> np.ndarray:
        """For each cell, whether it is an affine image of the reference cell, up to rounding."""
        result = np.ones(self.connectivity.num_cells, bool)
        if self.degree > 1 or not all(block.cell.is_simplex for block in self.blocks):
            for basis, cells, x in self.batches():
                offsets = x - x[0]
                offsets -= combine(basis.nodes, offsets[basis.cell.axis_ends])
                bound = _AFFINE * np.abs(x).max(axis=0)
                result[cells] = (np.abs(offsets).max(axis=0) <= bound).all(axis=0)
        return frozen(result, bool)

    @cached_property
    def is_affine(self) -> bool:
        return bool(self.affine.all())

    @cached_property
    def signs(self) -> np.ndarray:
        """The sign of det J in each cell, or on a curve or surface the side that was given as up.

        Raises MeshError for a cell that is flat or inverted anywhere.
        """
        signs = determinant_signs(self)
        if not self.is_embedded:
            return signs
        return given_signs(self.connectivity) if self.facing is None else self.facing

    @cached_property
    def orientations(self) -> np.ndarray:
        """±1 for each cell, by which neighbours agree on a side. Closed surfaces face outwards."""
        return frozen(oriented(self) if self.is_embedded else self.signs, np.float64)

    @cached_property
    def locator(self) -> Locator:
        from formc.mesh.location import Locator

        # A copy, so that no cycle keeps the search trees of a moved mesh alive.
        return Locator(replace(self))

    def at(self, cells: np.ndarray, X: np.ndarray) -> np.ndarray:
        """(point, axis): the image of each row of X in its cell."""
        result = np.empty((len(cells), self.nodes.shape[1]))
        for basis, where, x in self.batches(cells):
            # A coordinate that is constant on a facet stays exactly so, if X is on that facet.
            weights = basis.cell.corner_weights(X[where])
            origin = x[weights.argmax(axis=1), :, np.arange(len(weights))].T
            offsets = x - origin
            net = offsets if self.degree == 1 else basis.control_points(x) + offsets[0]
            result[where] = (origin + basis.position(net, X[where].T)).T
        return result

    def jacobians(self, cells: np.ndarray, X: np.ndarray) -> np.ndarray:
        """(point, axis, direction): ∂x/∂X there."""
        result = np.empty((len(cells), self.nodes.shape[1], self.connectivity.dim))
        for basis, where, x in self.batches(cells):
            result[where] = basis.tangents(basis.control_points(x), X[where].T).T
        return result

    def sample(self, cells: np.ndarray | None, X: np.ndarray) -> np.ndarray:
        """(cell, point, axis): the images of all rows of X in each of the cells, or in all."""
        count = self.connectivity.num_cells if cells is None else len(cells)
        result = np.empty((count, len(X), self.nodes.shape[1]))
        for basis, where, x in self.batches(cells, len(X)):
            result[where] = basis.sample(x, X).transpose(2, 0, 1)
        return result

    def centres(self, cells: np.ndarray | None = None) -> np.ndarray:
        """(cell, axis): the image of the centre of the reference cell."""
        count = self.connectivity.num_cells if cells is None else len(cells)
        result = np.empty((count, self.nodes.shape[1]))
        for basis, where, x in self.batches(cells):
            middle = centre(basis.cell)[None]
            result[where] = (x.mean(axis=0) if self.degree == 1 else basis.sample(x, middle)[0]).T
        return result

    def side_frames(self, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The midpoints of sides, and outward normals in their cells as long as those are high."""
        cells, local = np.divmod(sides, self.topology.sides_per_cell)
        midpoints, outward = np.empty((2, len(sides), self.nodes.shape[1]))
        for basis, where, x in self.batches(cells):
            cell, net = basis.cell, basis.control_points(x)
            X = cell.vertices[np.array(cell.facets)].mean(axis=1)[local[where]].T
            slopes = facet_functions(cell)[1][local[where]]
            inward = np.einsum("kd,dak->ak", slopes, dual_basis(basis.tangents(net, X)))
            midpoints[where] = (x[0] + basis.position(net, X)).T
            outward[where] = (-inward / (inward**2).sum(axis=0)).T
        return midpoints, outward

    def with_degree(self, degree: int) -> Self:
        """The interpolant of another degree, which is the same map if that is no lower."""
        if degree == self.degree:
            return self
        nodes = self.interpolated(degree, *self.connectivity.cell_nodes(degree))
        return replace(self, nodes=nodes, degree=degree)

    def interpolated(self, degree: int, tables: Sequence[np.ndarray], count: int) -> np.ndarray:
        """The `count` nodes of another degree, which `tables` number in the cells of each block."""
        nodes = np.empty((self.nodes.shape[1], count))
        charts = self.connectivity.charts(len(nodes), degree)
        for b, (chart, table) in enumerate(zip(charts, tables)):
            first = chart.cell.num_vertices
            for part in chunks_of(*table.shape):
                x = corners(self.nodes, self.cell_nodes(b)[part])
                values = self.basis(b).sample(x, basis_of(chart).nodes[first:])
                indices = table[part, first:].T.astype(np.intp, order="C")
                for axis, row in enumerate(nodes):
                    row[indices] = values[:, axis]
        nodes[:, : len(self.points)] = self.points.T
        return np.ascontiguousarray(nodes.T)
