"""The mesh: cells that never change, coordinates that may, and tags that select parts of it."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from formc.elements import Cell, Chart
from formc.errors import MeshError
from formc.mesh.arrays import frozen
from formc.mesh.bisection import bisect
from formc.mesh.conformity import check_mesh, warn_if_surface
from formc.mesh.connectivity import Connectivity
from formc.mesh.correspondence import Lineage, counterparts
from formc.mesh.mapping import Geometry
from formc.mesh.motion import Handle, checked, mapped
from formc.mesh.periodicity import check_translates, identify
from formc.mesh.quality import Quality, measure_quality
from formc.mesh.ranks import ALONE, Ranks
from formc.mesh.selections import Selections
from formc.mesh.shapes import Projection, Shape, fitted
from formc.mesh.subdivision import Inheritance, Subdivision, split_uniformly, unchanged
from formc.mesh.summary import summarise
from formc.mesh.tags import BOUNDARY, Groups, Tags, as_tags, union
from formc.mesh.topology import by_block, only_block
from formc.mesh.validation import (
    Cells,
    as_arrays,
    as_degree,
    cell_mask,
    check_size,
    point_rows,
    shift_vector,
)


class Coordinates(Protocol):
    """A Function, as far as a mesh knows it."""

    def _as_coordinates(self) -> tuple[Mesh, int, np.ndarray, bool]:
        """Its mesh and degree, a view of its values by node, and whether it is continuous."""

    def assign(self, value: object) -> object: ...


class Mesh(Selections):
    """A conforming mesh of intervals, triangles, quadrilaterals, tetrahedra or hexahedra.

    `points` has one row of coordinates for each vertex, and `cells` one row of point indices,
    counted from 0, for the corners of each cell. Both are copied and keep their order. The corners
    of a simplex may come in any order, and those of a box in VTK's, turned or mirrored in any way.
    A constant z (and then a constant y) is dropped. Cells of lower dimension than the points form
    a curve or a surface.

    Four corners in 3D make a tetrahedron, unless `cell=quadrilateral`. A dict
    `{triangle: ..., quadrilateral: ...}` gives a hybrid mesh, whose cells count in that order.

    `Mesh(f)` has the cells and tags of `f`'s mesh, and the vector Lagrange Function `f` as its
    coordinates. It shares their values: changing `f` moves the mesh.

    Raises MeshError for flat, inverted, duplicated or overlapping cells, and for points that no
    cell uses. Warns of hanging vertices.
    """

    #: Makes the Function `coordinates`. The package that knows Functions sets it.
    coordinate_function: ClassVar[Callable[[Mesh], Any]]

    _ranks: Ranks = ALONE
    _parent_cells: np.ndarray | None = None
    # With the order of each cell's corners, this says how bisection goes on.
    _bisection_types: np.ndarray | None = None
    # The shapes that refinement keeps to, for as long as the nodes are those that were fitted.
    _fit: tuple[tuple[Shape, ...], np.ndarray] | None = None
    _lineage = Lineage()
    _handle: Handle | None = None
    # Weak, since the Function refers to the mesh through an array, where the collector cannot see.
    _coordinates: weakref.ref[Coordinates] | None = None

    def __init__(
        self, points: ArrayLike | Coordinates, cells: Cells | None = None, cell: Cell | None = None
    ) -> None:
        is_function = hasattr(points, "_as_coordinates")
        if cells is not None and not is_function:
            points, given = as_arrays(cast(ArrayLike, points), cells, cell)
            self._adopt(Geometry(Connectivity(given, len(points)), points))
            check_mesh(self._geometry)
            if cell is None and not isinstance(cells, Mapping):
                warn_if_surface(self._geometry)
        elif is_function and cells is None and cell is None:
            old, degree, nodes, is_continuous = cast(Coordinates, points)._as_coordinates()
            old.ranks.require_whole("Mesh(f)")
            self._adopt(mapped(old.geometry, degree, nodes, is_continuous))
            self._cell_groups, self._side_groups = old._cell_groups, old._side_groups
            self._ridge_groups = old._ridge_groups
            self._bisection_types, self._handle = (
                old._bisection_types,
                Handle(self._geometry, nodes),
            )
        else:
            raise MeshError(
                "Mesh takes points and cells, or one Function that holds coordinates, such as "
                'interpolate(expression, VectorFunctionSpace(mesh, "P", 2)). To read a file, use '
                "read_mesh."
            )

    def _adopt(self, geometry: Geometry) -> None:
        self._geometry, self._connectivity = geometry, geometry.connectivity

    def __getstate__(self) -> dict[str, object]:
        """A copy stands where the mesh is now, and does not follow its moves."""
        state = vars(self) | {"_geometry": self.geometry}
        return {k: v for k, v in state.items() if k not in ("_handle", "_coordinates")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._parent_cells is not None:
            self._parent_cells = frozen(self._parent_cells)

    def __repr__(self) -> str:
        cells = " and ".join(f"{b.stop - b.start:,} {b.cell.plural}" for b in self.blocks)
        if self._geometry.degree > 1:
            cells += f" of degree {self._geometry.degree}"
        if self._geometry.is_embedded:
            cells += f" in {self.geometric_dimension}D"
        periodic = ", periodic" * self.is_periodic
        return f"<Mesh of {cells}, {self.num_vertices:,} vertices{periodic}>"

    # Arrays go out as new views, so that setting `.shape` or `.dtype` cannot reach the mesh.

    @property
    def cells(self) -> Any:
        """The corners' point indices as they were given: an array, or on a hybrid mesh a dict."""
        given = {cell: cells.view() for cell, cells in self._connectivity.given.items()}
        return given if len(given) > 1 else given[self.cell]

    @property
    def ordered_cells(self) -> np.ndarray:
        """`cells` in the local numbering: ascending on a simplex, and x fastest on a box."""
        return self.blocks[only_block(self.blocks, "This operation")].ordered_cells

    @property
    def cell(self) -> Cell:
        """The type of the cells, unless the mesh is hybrid."""
        return self.blocks[only_block(self.blocks, "This operation")].cell

    @property
    def charts(self) -> tuple[Chart, ...]:
        """For each block, the kind of map from the reference cell."""
        return self._geometry.charts

    @property
    def parent_cells(self) -> np.ndarray | None:
        """For a result of `refine`, the coarse cell that holds each cell. Otherwise None."""
        return None if self._parent_cells is None else self._parent_cells.view()

    @property
    def ranks(self) -> Ranks:
        """The processes that share the mesh."""
        return self._ranks

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return self._connectivity.dim

    def ufl_cell(self) -> Cell:
        """The reference cell, for `FiniteElement`. On a hybrid mesh it is the quadrilateral."""
        return max((block.cell for block in self.blocks), key=lambda cell: cell.num_vertices)

    @property
    def geometric_dimension(self) -> int:
        """The dimension of the space that the cells lie in."""
        return self._geometry.nodes.shape[1]

    @property
    def num_vertices(self) -> int:
        """The number of rows of `points`. A periodic mesh has fewer in `topology.count(0)`."""
        return self._connectivity.num_points

    @property
    def geometry(self) -> Geometry:
        """Where the cells are now. Raises MeshError if a move has inverted one."""
        if self._handle and (new := self._handle.followed(self._geometry)) is not self._geometry:
            self._geometry, self._lineage = new, Lineage()
        return self._geometry

    @property
    def is_periodic(self) -> bool:
        """Whether sides of the mesh are joined."""
        return self._connectivity.vertex_of_point is not None

    @property
    def is_movable(self) -> bool:
        """Whether something holds the coordinates, and so may change them."""
        return self._handle is not None

    def movable_nodes(self) -> np.ndarray:
        """The array behind `coordinates`. From now on, `geometry` looks for changes in it."""
        self._handle = self._handle or Handle(self._geometry)
        return self._handle.values.view()

    @property
    def coordinates(self) -> Any:
        """The vector Lagrange Function that places the cells. Changing it moves the mesh.

        For example `mesh.coordinates.interpolate(x + dt * w)`, or `mesh.coordinates.values *= 2`.
        """
        if (function := self._coordinates and self._coordinates()) is None:
            function = Mesh.coordinate_function(self)
            self._coordinates = weakref.ref(function)
        return function

    @coordinates.setter
    def coordinates(self, value: object) -> None:
        self.coordinates.assign(value)

    @property
    def shapes(self) -> tuple[Shape, ...]:
        """What `refine` keeps to. A mesh that has moved has left its shapes."""
        if self._fit is None or not np.array_equal(self._fit[1], self.geometry.nodes):
            return ()
        return self._fit[0]

    def curved(self, degree: int, shapes: Mapping[Tags, Projection] | None = None) -> Mesh:
        """A copy with coordinates of a degree, whose tagged facets are fitted to shapes.

        `shapes` has for each tag a function that takes points x of shape (dim, n) onto the shape:
        `mesh.curved(2, {"rim": lambda x: x / np.linalg.norm(x, axis=0)})`. The nodes inside the
        cells follow, so that elements keep their order, and `refine` keeps to the shapes.

        On a curve or surface, a cell tag fits those cells, and None all of them.
        """
        degree, shapes = as_degree(degree), {} if shapes is None else shapes
        if not isinstance(shapes, Mapping) or not all(map(callable, shapes.values())):
            raise MeshError(
                "mesh.curved takes a dict from tags to functions, such as "
                '{"on_boundary": lambda x: x / np.linalg.norm(x, axis=0)}.'
            )
        kept, new = list(self.shapes), [self._shape(*item) for item in shapes.items()]
        for shape in new:
            kept = [old.without(shape) for old in kept]
        kept = [shape for shape in kept if len(shape.sides) or len(shape.cells)]
        mesh = mesh_of(replace(self.geometry.with_degree(degree), revision=0))
        if degree < self._geometry.degree:
            checked(mesh._geometry, self._geometry)
        mesh._cell_groups, mesh._side_groups = self._cell_groups, self._side_groups
        mesh._ridge_groups, mesh._bisection_types = self._ridge_groups, self._bisection_types
        return mesh._fitted((*kept, *new))

    def _shape(self, tags: Tags, project: Projection) -> Shape:
        none = np.empty(0, np.int32)
        if self._geometry.is_embedded and (
            tags is None
            or not any(tag == BOUNDARY or tag in self._side_groups for tag in as_tags(tags))
        ):
            return Shape(project, none, self.tagged_cells(tags))
        sides = self._tagged_sides(BOUNDARY if tags is None else tags, "facet")
        opposite = self.topology.opposite_sides()[sides]
        return Shape(project, union([sides, opposite[opposite >= 0]]), none)

    def _fitted(self, shapes: tuple[Shape, ...]) -> Mesh:
        if shapes:
            self._adopt(fitted(self._geometry, shapes))
            self._fit = shapes, self._geometry.nodes
        return self

    def refine(self, marked: ArrayLike | None = None) -> Mesh:
        """A finer mesh with the same tags and periodicity. The points here keep their indices.

        Without `marked`, every cell is split into 2^dim. Otherwise the marked simplices, given as
        a boolean mask or as indices, are bisected, along with as many others as it takes to leave
        no hanging vertex. Either way, cell shapes do not degenerate however often this is repeated.

        New nodes follow the curved cells, or the shapes that `curved` was given. The children of a
        cell are contiguous, and `parent_cells` of the result names their parent.
        """
        geometry, types = self.geometry, None
        if marked is None:
            for block in self.blocks:
                check_size(self.num_cells * 2**self.dim, block.cell)
            fine = split_uniformly(geometry)
        else:
            fine, types = bisect(geometry, self._bisection_types, cell_mask(marked, self.num_cells))
        try:
            mesh, shapes = self._derive(fine)
        except MeshError as error:
            raise MeshError(f"This mesh cannot be refined any further. {error}") from None
        mesh._parent_cells, mesh._bisection_types = frozen(fine.parents), types
        if shapes:
            mesh._lineage = self._lineage.after(geometry, mesh._parent_cells)
        return mesh._fitted(shapes)

    def periodic(self, *shifts: ArrayLike) -> Mesh:
        """A copy in which boundary vertices that differ by one of the shift vectors are one.

        `UnitSquareMesh(8, 8).periodic((1, 0))` joins the left side to the right. Joined facets
        keep their tags, but are interior facets and no longer part of "on_boundary". The two sides
        must be meshed alike, with at least three cells between them.
        """
        vectors = [shift_vector(shift, self.geometric_dimension) for shift in shifts]
        mesh, shapes = self._derive(unchanged(self.geometry, identify(self.geometry, vectors)))
        if mesh._geometry.degree > 1:
            check_translates(mesh._geometry)
        mesh._fit = (shapes, mesh._geometry.nodes) if shapes else None
        return mesh

    def _derive(self, new: Subdivision) -> tuple[Mesh, tuple[Shape, ...]]:
        heir = Inheritance(self.geometry, new)
        mesh = mesh_of(heir.geometry())
        mesh._cell_groups = self._cell_groups.mapped(heir.cells)
        mesh._side_groups = self._side_groups.mapped(heir.sides)
        mesh._ridge_groups = tuple(groups.mapped(heir.ridges) for groups in self._ridge_groups)
        shapes = [Shape(s.project, heir.sides(s.sides), heir.cells(s.cells)) for s in self.shapes]
        return mesh, tuple(shapes)

    def locate_from(
        self, other: Mesh, block: int, X: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same reference points in all cells of another mesh's block: x, cells and weights."""
        x, cells, found = counterparts(self.geometry, other.geometry, block, X, other._lineage)
        return x, cells, self._weights(cells, found)

    def locate(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """`(cells, weights)` for points of shape (k, geometric_dimension).

        `cells[i]` is a cell that holds point i, and `weights[i]` place it in the reference cell:
        they are its barycentric, or in a box multilinear, weights for the corners in the order of
        `ordered_cells`. Outside the mesh they are -1 and NaN. A point is inside if it misses the
        boundary by a rounding error, or a surface by less than the cells miss a smooth one.
        """
        cells, X = self.locate_reference(points)
        return cells, np.maximum(self._weights(cells, X), 0)

    def _weights(self, cells: np.ndarray, X: np.ndarray) -> np.ndarray:
        weights = np.zeros((len(cells), max(block.cell.num_vertices for block in self.blocks)))
        for b, where, _ in by_block(self.blocks, cells):
            cell = self.blocks[b].cell
            weights[where, : cell.num_vertices] = cell.corner_weights(X[where])
        weights[cells < 0] = np.nan
        return weights

    def locate_reference(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Like `locate`, but with reference coordinates of shape (k, dim) in place of weights."""
        rows = point_rows(points, self.geometric_dimension, "points")
        return self.geometry.locator.locate(rows)

    def quality(self) -> Quality:
        """The range of cell sizes, angles and shapes. Print it, or read its fields."""
        return measure_quality(self.geometry)

    def summary(self) -> str:
        """A report of the counts, the tags with their measures, and the quality."""
        groups = self._cell_groups, self._side_groups.mapped(self._one_side_each)
        return summarise(repr(self)[1:-1], self.geometry, *groups)


def mesh_of(geometry: Geometry) -> Mesh:
    """The mesh of cells that are known to fit together. Each is still checked by itself."""
    _ = geometry.signs
    mesh = Mesh.__new__(Mesh)
    mesh._adopt(geometry)
    return mesh


def tagged_mesh(
    mesh: Mesh, cell_groups: Groups, side_groups: Groups, *ridge_groups: Groups
) -> Mesh:
    """Give a newly built mesh the groups of its file."""
    mesh._cell_groups, mesh._side_groups = cell_groups, side_groups
    mesh._ridge_groups = ridge_groups or mesh._ridge_groups
    return mesh
