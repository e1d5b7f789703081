"""The part of a mesh that tags cells and facets, and selects them for integrals."""

from abc import ABC, abstractmethod
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from formc.errors import MeshError
from formc.mesh.arrays import distinct, frozen, look_up
from formc.mesh.connectivity import Connectivity
from formc.mesh.geometry import show_point
from formc.mesh.mapping import Geometry
from formc.mesh.ridges import entities_within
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
from formc.mesh.topology import Blocks, Topology, side_points, sides_within
from formc.mesh.validation import cell_mask

Facets = tuple[np.ndarray, np.ndarray]


class Selections(ABC):
    _connectivity: Connectivity
    _cell_groups = Groups({}, {})
    # A facet is in a group if either of its sides is.
    _side_groups = Groups({}, {})
    # Of vertices, and of edges in 3D, numbered as in `ridges`.
    _ridge_groups: tuple[Groups, ...] = (Groups({}, {}),) * 2
    _revision = 0

    @property
    @abstractmethod
    def geometry(self) -> Geometry: ...

    @property
    def points(self) -> np.ndarray:
        """The vertices, shape (num_vertices, geometric_dimension). `coordinates` moves them."""
        return self.geometry.points

    @property
    def blocks(self) -> Blocks:
        """For each type of cell: `(cell, start, stop, ordered_cells)`."""
        blocks = self._connectivity.blocks
        return tuple(block._replace(ordered_cells=block.ordered_cells.view()) for block in blocks)

    @property
    def topology(self) -> Topology:
        """The numbering of vertices, edges and faces."""
        return self._connectivity.topology

    @property
    def num_cells(self) -> int:
        """The number of cells, of all types."""
        return self._connectivity.num_cells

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
        """A number that grows whenever the tags change. Moves count in `geometry.revision`."""
        return self._revision

    def mark_cells(self, tag: Tag, where: Predicate | ArrayLike) -> None:
        """Add to `tag` the cells whose midpoints pass `where(x)`, with x of shape (dim, n).

        `where` may also be a boolean for each cell, or indices, in the order of `cells`.
        """
        tag = as_new_tag(tag)
        if callable(where) or isinstance(where, str):
            cells = np.flatnonzero(evaluate(cast(Predicate, where), self.geometry.centres()))
        else:
            cells = np.flatnonzero(cell_mask(where, self.num_cells))
        self._require_match(cells, tag, "the midpoint of no cell")
        self._cell_groups = self._cell_groups.adding(tag, cells)
        self._revision += 1

    def mark_boundary(self, tag: Tag, where: Predicate) -> None:
        """Add to `tag` the boundary facets whose vertices all pass `where(x)`, x of shape (dim, n).

        For example `mesh.mark_boundary("inlet", lambda x: np.isclose(x[0], 0))`.
        """
        tag = as_new_tag(tag)
        sides = self._tagged_sides(BOUNDARY, "boundary facet")
        facets = side_points(self.blocks, sides)
        points = distinct(facets)
        passed = evaluate(where, self.points[points])[np.searchsorted(points, facets)]
        self._mark_sides(tag, sides[passed.all(axis=1)], "all vertices of no boundary facet")

    def mark_facets(self, tag: Tag, where: Predicate) -> None:
        """Like `mark_boundary`, but for interior facets too."""
        tag = as_new_tag(tag)
        sides = sides_within(self.blocks, evaluate(where, self.points))
        self._mark_sides(tag, sides, "all vertices of no facet")

    def mark_edges(self, tag: Tag, where: Predicate) -> None:
        """Add to `tag` the edges whose two vertices pass `where(x)`, for a `DirichletBC` in 3D."""
        tag = as_new_tag(tag)
        if self._connectivity.dim != 3:
            raise MeshError("mark_edges is for meshes in 3D. In 2D, use mark_facets.")
        if tag in self._side_groups:
            raise MeshError(f"{tag!r} is a facet tag already. Give the edges another.")
        edges = entities_within(self.blocks, 1, evaluate(where, self.points))
        self._require_match(edges, tag, "both vertices of no edge")
        self._ridge_groups = self._ridge_groups[0], self._ridge_groups[1].adding(tag, edges)
        self._revision += 1

    def tagged_ridges(self, tag: Tag) -> np.ndarray | None:
        """The edges or else the vertices of a tag that no facet has, numbered as in `ridges`."""
        if tag == BOUNDARY or tag in self._side_groups:
            return None
        return next((g[tag] for g in self._ridge_groups[::-1] if tag in g), None)

    def _mark_sides(self, tag: Tag, sides: np.ndarray, failure: str) -> None:
        self._require_match(sides, tag, failure)
        self._side_groups = self._side_groups.adding(tag, sides)
        self._revision += 1

    def _require_match(self, found: np.ndarray, tag: Tag, failure: str) -> None:
        if len(found) == 0:
            low, high = self.points.min(axis=0), self.points.max(axis=0)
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
        opposite = self.topology.opposite_sides()
        if tags is None:
            first = np.flatnonzero(opposite > np.arange(len(opposite), dtype=np.int32))
        else:
            first = self._one_side_each(self._tagged_sides(tags, "interior facet"))
        sides = np.column_stack([first, opposite[first]])
        if plus is not None:
            # Either cell may be a ghost, which a distributed mesh leaves out of its own selection.
            inside = np.isin(
                sides // self.topology.sides_per_cell, Selections.tagged_cells(self, plus)
            )
            if (unclear := np.flatnonzero(inside[:, 0] == inside[:, 1])).size:
                facet = side_points(self.blocks, first[unclear[:1]])[0]
                raise MeshError(
                    f'The cell tag {plus!r} cannot choose the "+" side of the facet at '
                    f"{show_point(self.points[facet].mean(axis=0))}: it is on "
                    f"{'both sides' if inside[unclear[0], 0] else 'neither side'}. Integrate only "
                    "over facets between that region and the rest."
                )
            sides = np.where(inside[:, :1], sides, sides[:, ::-1])
        return self._split(sides)

    def tagged_facets(self, tags: Tags = None) -> Facets:
        """`(cells, local_facets)`, each of shape (k,): one cell at each facet with any tag."""
        if tags is None:
            return self._split(
                self._one_side_each(np.arange(self.num_cells * self.topology.sides_per_cell))
            )
        return self._split(self._one_side_each(self._tagged_sides(tags, "facet")))

    def _split(self, sides: np.ndarray) -> Facets:
        cells, local = np.divmod(sides, self.topology.sides_per_cell)
        return frozen(cells), frozen(local)

    def _on_boundary(self, sides: np.ndarray) -> np.ndarray:
        return look_up(self.topology.boundary_sides(), sides) >= 0

    def _one_side_each(self, sides: np.ndarray) -> np.ndarray:
        """Of two sides of one facet among the sorted `sides`, keep the first."""
        if self._on_boundary(sides).all():
            return sides
        opposite = self.topology.opposite_sides()[sides]
        return sides[(opposite > sides) | ~np.isin(opposite, sides)]

    def _tagged_sides(self, tags: Tags, kind: str) -> np.ndarray:
        """The sorted sides with any of the tags, each of which must mark a facet of this kind."""

        def of_kind(sides: np.ndarray) -> np.ndarray:
            if kind == "facet":
                return sides
            if kind == "boundary facet":
                return sides[self._on_boundary(sides)]
            opposite = self.topology.opposite_sides()[sides]
            return np.minimum(sides, opposite)[opposite >= 0]

        groups = []
        for tag in as_tags(tags):
            if tag == BOUNDARY and kind != "interior facet":
                groups.append(self.topology.boundary_sides())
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
        if self.tagged_ridges(tag) is not None:
            return "It marks edges or points, which only a DirichletBC can use."
        return "It is a cell tag, for dx." if tag in self._cell_groups else ""
