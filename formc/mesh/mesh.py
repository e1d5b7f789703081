"""The mesh: immutable points and cells, with tags that select integration domains."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from formc.errors import MeshError
from formc.mesh.arrays import distinct, frozen
from formc.mesh.bisection import bisect
from formc.mesh.geometry import show_point, subsimplices
from formc.mesh.location import Locator
from formc.mesh.periodicity import identify
from formc.mesh.quality import Quality, measure_quality, summarise
from formc.mesh.ranks import ALONE, Ranks
from formc.mesh.subdivision import Subdivision, inherit, split_uniformly, unchanged
from formc.mesh.tags import (
    BOUNDARY,
    Groups,
    Predicate,
    Tag,
    Tags,
    as_new_tag,
    as_tags,
    evaluate,
    missing_tag,
    union,
)
from formc.mesh.topology import Topology, side_points
from formc.mesh.validation import cell_mask, check_size, point_rows, shift_vector, validated

Facets = tuple[np.ndarray, np.ndarray]


class Mesh:
    """A conforming mesh of intervals, triangles or tetrahedra.

    `points` has one row of coordinates for each vertex, and `cells` one row of dim + 1 point
    indices, counted from 0, for each cell. Both are copied and keep their order. Cells may have
    either orientation. A constant z (or y and z, for intervals) is dropped.

    Raises MeshError for flat, duplicated or overlapping cells, and for points that no cell uses.
    """

    ranks: Ranks = ALONE

    def __init__(self, points: ArrayLike, cells: ArrayLike) -> None:
        self._points, self._cells, self._ordered = validated(points, cells)
        # The topological vertex of each point, on a periodic mesh.
        self._vertex_of_point: np.ndarray | None = None
        self._parent_cells: np.ndarray | None = None
        # With the order of each cell's corners, this says how bisection goes on.
        self._bisection_types: np.ndarray | None = None
        self._cell_groups = Groups({}, {})
        # A facet is in a group if either of its sides is.
        self._side_groups = Groups({}, {})
        self._revision = 0

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_topology", "_locator")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name in ("_points", "_cells", "_ordered", "_vertex_of_point", "_parent_cells"):
            if state[name] is not None:
                setattr(self, name, frozen(state[name], state[name].dtype))

    @cached_property
    def _topology(self) -> Topology:
        if self._vertex_of_point is None:
            return Topology(self._ordered, len(self._points))
        vertices = frozen(self._vertex_of_point[self._ordered])
        return Topology(vertices, int(self._vertex_of_point.max()) + 1)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._points, self._ordered, self._topology.opposite_sides())

    def __repr__(self) -> str:
        cells = ("intervals", "triangles", "tetrahedra")[self.dim - 1]
        periodic = "" if self._vertex_of_point is None else ", periodic"
        return f"<Mesh of {self.num_cells:,} {cells}, {self.num_vertices:,} vertices{periodic}>"

    # Arrays go out as new views, so that setting `.shape` or `.dtype` cannot reach the mesh.

    @property
    def points(self) -> np.ndarray:
        """Coordinates, shape (num_vertices, dim). To move points, build a new Mesh."""
        return self._points.view()

    @property
    def cells(self) -> np.ndarray:
        """Point indices, shape (num_cells, dim + 1), as they were given."""
        return self._cells.view()

    @property
    def ordered_cells(self) -> np.ndarray:
        """`cells` with each row in ascending order of vertex number: the local numbering."""
        return self._ordered.view()

    @property
    def parent_cells(self) -> np.ndarray | None:
        """For a result of `refine`, the coarse cell that holds each cell. Otherwise None."""
        return None if self._parent_cells is None else self._parent_cells.view()

    @property
    def topology(self) -> Topology:
        """The numbering of vertices, edges and faces."""
        return self._topology

    @property
    def dim(self) -> int:
        """The dimension of the cells, and of the space they lie in."""
        return self._points.shape[1]

    @property
    def num_cells(self) -> int:
        """The number of rows of `cells`."""
        return len(self._cells)

    @property
    def num_vertices(self) -> int:
        """The number of rows of `points`. A periodic mesh has fewer in `topology.count(0)`."""
        return len(self._points)

    @property
    def cell_tags(self) -> list[Tag]:
        """The numbers, then the names, that select cells."""
        return self._cell_groups.tags()

    @property
    def facet_tags(self) -> list[Tag]:
        """The numbers, then the names, that select facets. "on_boundary" is valid as well."""
        return self._side_groups.tags()

    @property
    def revision(self) -> int:
        """A number that grows whenever the tags change."""
        return self._revision

    def mark_cells(self, tag: Tag, where: Predicate) -> None:
        """Add to `tag` the cells whose midpoints pass `where(x)`, with x of shape (dim, n)."""
        tag = as_new_tag(tag)
        midpoints = sum(self._points.take(c, axis=0) for c in self._ordered.T) / (self.dim + 1)
        cells = np.flatnonzero(evaluate(where, np.asarray(midpoints)))
        self._require_match(cells, tag, "the midpoint of no cell")
        self._cell_groups = self._cell_groups.adding(tag, cells)
        self._revision += 1

    def mark_boundary(self, tag: Tag, where: Predicate) -> None:
        """Add to `tag` the boundary facets whose vertices all pass `where(x)`, x of shape (dim, n).

        For example `mesh.mark_boundary("inlet", lambda x: np.isclose(x[0], 0))`.
        """
        tag = as_new_tag(tag)
        sides = self._tagged_sides(BOUNDARY, "boundary facet")
        facets = side_points(self._ordered, sides)
        points = distinct(facets)
        passed = evaluate(where, self._points[points])[np.searchsorted(points, facets)]
        self._mark_sides(tag, sides[passed.all(axis=1)], "all vertices of no boundary facet")

    def mark_facets(self, tag: Tag, where: Predicate) -> None:
        """Like `mark_boundary`, but for interior facets too."""
        tag = as_new_tag(tag)
        passed = evaluate(where, self._points)[self._ordered]
        sides = np.flatnonzero(passed[:, subsimplices(self.dim, self.dim - 1)].all(axis=2))
        self._mark_sides(tag, sides, "all vertices of no facet")

    def _mark_sides(self, tag: Tag, sides: np.ndarray, failure: str) -> None:
        self._require_match(sides, tag, failure)
        self._side_groups = self._side_groups.adding(tag, sides)
        self._revision += 1

    def _require_match(self, found: np.ndarray, tag: Tag, failure: str) -> None:
        if len(found) == 0:
            low, high = self._points.min(axis=0), self._points.max(axis=0)
            raise MeshError(
                f"The tag {tag!r} would match nothing: `where` holds at {failure}. The mesh spans "
                f"{show_point(low)} to {show_point(high)}. Compare coordinates with a tolerance."
            )

    def tagged_cells(self, tags: Tags = None) -> np.ndarray:
        """The sorted indices of the cells with any of the tags, or of all cells for None."""
        if tags is None:
            return frozen(np.arange(self.num_cells, dtype=np.int32))
        for tag in as_tags(tags):
            if tag not in self._cell_groups:
                is_facet_tag = tag == BOUNDARY or tag in self._side_groups
                reason = "It is a facet tag, for ds, dS and boundary conditions."
                raise missing_tag(tag, "cell", self._cell_groups, reason if is_facet_tag else "")
        return frozen(union(self._cell_groups[tag] for tag in as_tags(tags)))

    def exterior_facets(self, tags: Tags = None) -> Facets:
        """`(cells, local_facets)`, each of shape (k, 1), of the boundary facets with any tag."""
        sides = self._tagged_sides(BOUNDARY if tags is None else tags, "boundary facet")
        return self._split(sides[:, None])

    def interior_facets(self, tags: Tags = None, plus: Tags = None) -> Facets:
        """`(cells, local_facets)`, each of shape (k, 2), of the interior facets with any tag.

        Column 0 is the "+" side: the cell with the cell tag `plus`, or else the lower number.
        """
        opposite = self._topology.opposite_sides()
        if tags is None:
            first = np.flatnonzero(opposite > np.arange(len(opposite), dtype=np.int32))
        else:
            first = self._one_side_each(self._tagged_sides(tags, "interior facet"))
        sides = np.column_stack([first, opposite[first]])
        if plus is not None:
            # Either cell may be a ghost, which a distributed mesh leaves out of its own selection.
            inside = np.isin(sides // (self.dim + 1), Mesh.tagged_cells(self, plus))
            if (unclear := np.flatnonzero(inside[:, 0] == inside[:, 1])).size:
                facet = side_points(self._ordered, first[unclear[:1]])[0]
                raise MeshError(
                    f'The cell tag {plus!r} cannot choose the "+" side of the facet at '
                    f"{show_point(self._points[facet].mean(axis=0))}: it is on "
                    f"{'both sides' if inside[unclear[0], 0] else 'neither side'}. Integrate only "
                    "over facets between that region and the rest."
                )
            sides = np.where(inside[:, :1], sides, sides[:, ::-1])
        return self._split(sides)

    def tagged_facets(self, tags: Tags = None) -> Facets:
        """`(cells, local_facets)`, each of shape (k,): one cell at each facet with any tag."""
        if tags is None:
            return self._split(self._one_side_each(np.arange(self._ordered.size)))
        return self._split(self._one_side_each(self._tagged_sides(tags, "facet")))

    def _split(self, sides: np.ndarray) -> Facets:
        cells, local = np.divmod(sides, self.dim + 1)
        return frozen(cells), frozen(local)

    def _one_side_each(self, sides: np.ndarray) -> np.ndarray:
        """Of two sides of one facet among the sorted `sides`, keep the first."""
        opposite = self._topology.opposite_sides()[sides]
        return sides[(opposite > sides) | ~np.isin(opposite, sides)]

    def _tagged_sides(self, tags: Tags, kind: str) -> np.ndarray:
        """The sorted sides with any of the tags, each of which must mark a facet of this kind."""

        def of_kind(sides: np.ndarray) -> np.ndarray:
            if kind == "facet":
                return sides
            opposite = self._topology.opposite_sides()[sides]
            if kind == "boundary facet":
                return sides[opposite < 0]
            return np.minimum(sides, opposite)[opposite >= 0]

        groups = []
        for tag in as_tags(tags):
            if tag == BOUNDARY and kind != "interior facet":
                groups.append(self._topology.boundary_sides())
            elif tag in self._side_groups and len(sides := of_kind(self._side_groups[tag])):
                groups.append(sides)
            else:
                raise missing_tag(
                    tag, kind, self._side_groups.mapped(of_kind), self._use(tag, kind)
                )
        return union(groups)

    def _use(self, tag: Tag, kind: str) -> str:
        """What a tag is good for, given that it marks no facet of this kind."""
        if tag == BOUNDARY or tag in self._side_groups:
            if kind == "interior facet":
                return "It marks only boundary facets: use ds, not dS."
            return "It marks only interior facets: use dS, not ds."
        return "It is a cell tag, for dx." if tag in self._cell_groups else ""

    def refine(self, marked: ArrayLike | None = None) -> "Mesh":
        """A finer mesh with the same tags and periodicity. The points here keep their indices.

        Without `marked`, every cell is split into 2^dim. Otherwise the marked cells, given as a
        boolean mask or as indices, are bisected, along with as many others as it takes to leave no
        hanging vertex. Either way, cell shapes do not degenerate however often this is repeated.

        The children of a cell are contiguous, and `parent_cells` of the result names their parent.
        """
        coarse = self._points, self._ordered, self._topology, self._vertex_of_point
        types = None
        if marked is None:
            check_size(self.num_cells * 2**self.dim, self.dim)
            fine = split_uniformly(*coarse)
        else:
            mask = cell_mask(marked, self.num_cells)
            fine, types = bisect(*coarse, self._cells, self._bisection_types, mask)
        try:
            mesh = self._derive(fine)
        except MeshError as error:
            raise MeshError(f"This mesh cannot be refined any further. {error}") from None
        mesh._parent_cells, mesh._bisection_types = frozen(fine.parents), types
        return mesh

    def periodic(self, *shifts: ArrayLike) -> "Mesh":
        """A copy in which boundary vertices that differ by one of the shift vectors are one.

        `UnitSquareMesh(8, 8).periodic((1, 0))` joins the left side to the right. Joined facets
        keep their tags, but are interior facets and no longer part of "on_boundary". The two sides
        must be meshed alike, with at least three cells between them.
        """
        vectors = [shift_vector(shift, self.dim) for shift in shifts]
        sides = self._topology.boundary_sides()
        vertex_of_point = identify(
            self._points, self._ordered, sides, self._vertex_of_point, vectors, self._locator
        )
        return self._derive(unchanged(self._points, self._ordered, self._cells, vertex_of_point))

    def _derive(self, new: Subdivision) -> "Mesh":
        mesh = Mesh(new.points, new.cells)
        if new.vertex_of_point is not None:
            mesh._vertex_of_point = frozen(new.vertex_of_point)
            order = np.argsort(new.vertex_of_point[new.cells], axis=1)
            mesh._ordered = frozen(np.take_along_axis(new.cells, order, axis=1))
        groups = inherit(new, mesh._ordered, self._cell_groups, self._side_groups)
        mesh._cell_groups, mesh._side_groups = groups
        return mesh

    def locate(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """`(cells, barycentric)` for points of shape (k, dim).

        `cells[i]` is a cell that holds point i, and `barycentric[i]` are its weights for the
        corners `ordered_cells[cells[i]]`. Outside the mesh they are -1 and NaN. A point that misses
        the boundary by a rounding error is inside.
        """
        return self._locator.locate(point_rows(points, self.dim, "points"))

    def quality(self) -> Quality:
        """The range of cell sizes, angles and shapes. Print it, or read its fields."""
        return measure_quality(self._points, self._ordered)

    def summary(self) -> str:
        """A report of the counts, the tags with their measures, and the quality."""
        groups = self._cell_groups, self._side_groups.mapped(self._one_side_each)
        return summarise(repr(self)[1:-1], self._points, self._ordered, self._topology, *groups)


def tagged_mesh(mesh: Mesh, cell_groups: Groups, side_groups: Groups) -> Mesh:
    """Give a newly built mesh the groups of its file."""
    mesh._cell_groups, mesh._side_groups = cell_groups, side_groups
    return mesh
