"""Where a Dirichlet condition acts: on facets, on edges or at vertices."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from formc.assembly.dofmap import numbering, support
from formc.assembly.entities import Entities, Part, as_points, facet_entities
from formc.assembly.evaluation import facet_closure
from formc.assembly.frames import normal_orders
from formc.assembly.support import facets_of
from formc.elements import Element
from formc.errors import FormError, MeshError
from formc.language.measures import Measure
from formc.language.spaces import Field
from formc.mesh import Mesh
from formc.mesh.geometry import show_point
from formc.mesh.ridges import STRIDE, entities_within
from formc.mesh.tags import Tags, as_tags
from formc.mesh.topology import by_block

#: A point is a vertex if it misses one by less than this share of the mesh's extent.
AT_VERTEX = 1e-8


@dataclass(frozen=True)
class Place:
    """`local[i]` numbers a facet of `cells[i]`, or else one of its vertices and edges."""

    mesh: Mesh
    cells: np.ndarray
    local: np.ndarray
    on_facets: bool
    #: For each point of a `dirac`, its vertex as the cells around it see it.
    points: list[np.ndarray] = field(default_factory=list)

    @staticmethod
    def named(mesh: Mesh, tag: Tags | Measure) -> Place:
        if isinstance(tag, Measure):
            return _of_measure(mesh, tag)
        found = [mesh.tagged_ridges(each) for each in as_tags(tag)]
        if not (ridges := [group for group in found if group is not None]):
            return Place(mesh, *mesh.tagged_facets(tag), True)
        if len(ridges) < len(found):
            mesh.tagged_facets(tuple(t for t, group in zip(as_tags(tag), found) if group is None))
            raise FormError(
                f"{tag!r} mixes facets with edges or points. Give each kind its own DirichletBC."
            )
        return Place(mesh, *np.divmod(np.concatenate(ridges), STRIDE), False)

    def seen_by(self, seer: Field, condition: object) -> Place:
        """The share that lies where a field lives, as the field's own cells see it."""
        mesh, element, cells, local = self.mesh, seer.element, self.cells, self.local
        if self.on_facets and not element.closure(element.cell.facets[0]):
            raise FormError(
                f"{seer} has no dofs on facets, so a DirichletBC cannot act on it. Impose the "
                "value weakly, with terms in ds (Nitsche's method), or pick another subspace."
            )
        if not element.on:
            return self
        home, width = support(mesh, element), mesh.topology.sides_per_cell
        may_turn = home.facets is None and self.on_facets
        if may_turn and not np.isin(cells * width + local, mesh.topology.boundary_sides()).all():
            opposite = mesh.topology.opposite_sides()[cells * width + local]
            beyond = ~home.mask[cells] & (opposite >= 0)
            cells, local = np.divmod(np.where(beyond, opposite, cells * width + local), width)
        for vertex in self.points:
            b, _, rows = next(x for x in by_block(mesh.blocks, vertex[:1] // STRIDE) if len(x[2]))
            dofs = mesh.charts[b].fit(element).dofs_on((vertex[0] % STRIDE,))
            if (numbering(mesh, element).nodes[b][rows[0], dofs] < 0).any():
                raise FormError(f"{condition} has a point where {seer} does not live. Move it.")
        inside = home.mask[cells] if home.facets is None else slice(None)
        return replace(self, cells=cells[inside], local=local[inside])

    @cached_property
    def entities(self) -> Entities:
        cells = self.cells[:, None].astype(np.int32)
        if self.on_facets:
            return facet_entities(cells, self.local[:, None])
        return Entities(len(cells), cells)

    def fixed(self, element: Element, part: Part, derivatives: bool) -> np.ndarray:
        """[entity, local dof]: the values, and with `derivatives` the slopes too."""
        orders = np.array([functional.order for functional in element.functionals])
        if self.on_facets:
            if element.has_frames:
                orders = normal_orders(self.mesh, element, part.entities)
            return facet_closure(element, part) & (orders <= derivatives)
        closures = [
            np.isin(range(element.size), element.closure(e)) for e in element.cell.all_entities
        ]
        # A plate cannot be clamped at a point: its energy does not bound the slope there.
        most = derivatives and element.mapping != "plate"
        return np.array(closures)[self.local[part.places]] & (orders <= most)


def _of_measure(mesh: Mesh, measure: Measure) -> Place:
    region = measure.region
    if region.kind == "cell":
        raise FormError(f"A DirichletBC acts on facets, edges or vertices, not on {measure}.")
    if region.kind != "point":
        mesh.ranks.require_whole("A DirichletBC on ds or dS")
        cells, facets = facets_of(mesh, region)
        return Place(mesh, cells[:, 0], facets[:, 0], True)
    vertices = [_vertex(mesh, point) for point in as_points(mesh, region.coordinates)]
    return Place(mesh, *np.divmod(np.concatenate(vertices), STRIDE), False, vertices)


def _vertex(mesh: Mesh, point: np.ndarray) -> np.ndarray:
    x, largest = mesh.points, mesh.ranks.largest
    distances = np.linalg.norm(x - point, axis=1)
    least = -largest(-distances.min(initial=np.inf))
    if least > AT_VERTEX * largest(np.ptp(x, axis=0).max() if len(x) else 0):
        nearest = x[distances == least]
        for axis in range(x.shape[1]):  # All ranks settle on one of several that are as near.
            point_axis = largest(nearest[:, axis].max(initial=-np.inf))
            nearest = nearest[nearest[:, axis] == point_axis]
        nearest = np.array([largest(column.max(initial=-np.inf)) for column in nearest.T])
        raise MeshError(
            f"The point {show_point(point)} is no vertex of the mesh. The nearest is "
            f"{show_point(nearest)}, at a distance of {least:.3g}. Use that, or mesh with a vertex "
            "there."
        )
    return entities_within(mesh.blocks, 0, distances == least)
