"""Dirichlet conditions and the zero-mean constraint."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from formc.assembly.assembler import assemble_tensor
from formc.assembly.evaluation import Interpolant, field_parts, points_of
from formc.assembly.places import Place
from formc.assembly.presence import integral
from formc.assembly.samples import Rows, carrier, with_samples
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormError, MeshError
from formc.language.attributes import ReadOnly
from formc.language.dag import postorder
from formc.language.expression import Expr
from formc.language.measures import Measure
from formc.language.spaces import Field, common_domain
from formc.language.terminals import TestFunction


class DirichletBC(ReadOnly):
    """Fix the dofs of `space` on the facets with a `tag`, or with any of a tuple of tags.

    In place of a facet tag there may be `dirac(points)` for vertices, the tag of some edges or
    points, or a measure such as `dS(between=("a", "b"))`.

    `space` may be a subspace, such as `W.sub(0)` or one component `V.sub(1)`. `value` is a number
    or an expression of the space's shape. It is interpolated by the element's own functionals, so
    RT and BDM fix its normal component, N1curl its tangential part, and Hermite, Argyris and Morley
    the value and, unless `derivatives` is false, the slope. Later changes to Constants and
    Functions in `value` are followed. Where two conditions in a list share a dof, the later one
    wins. `value` may be a Python function, as for `Function.interpolate`; each solve calls it.
    """

    _attributes = frozenset({"derivatives", "parts", "space", "tag"})
    _remedy = "Make a new one, or write its value with a Constant or Function, and assign to that."

    def __init__(
        self, space: FunctionSpace, value: Any, tag: Any, *, derivatives: bool = True
    ) -> None:
        self.space = space_on_mesh(space, "DirichletBC")
        self.tag, self.derivatives = tuple(tag) if isinstance(tag, list) else tag, derivatives
        if tag is None or callable(tag) and not isinstance(tag, Measure):
            raise FormError(
                f'DirichletBC needs a tag such as 1, "inlet" or "on_boundary", not {tag!r}. Make '
                "one from a predicate with mesh.mark_boundary(tag, where)."
            )
        is_plain = isinstance(value, tuple | list) and all(isinstance(v, Real) for v in value)
        if is_plain and 1 < len(value) == len(space.fields) < space.shape[0]:
            raise FormError(
                f"DirichletBC got {value} for all fields of {space}. For the vector field alone "
                "use a subspace, as in W.sub(0); for all, give each its own shape: ((0, 0), 0)."
            )
        value = with_samples(value, space, self._returns_complex)
        self.parts: list[Expr] = field_parts(value, space.fields, "DirichletBC")
        for part in self.parts:
            common_domain(part.domain, space.domain)
        self._revision = -1
        self._update()

    def _returns_complex(self, rows: Rows, field: Field) -> bool:
        mesh = self.space.mesh()
        own = Place.named(mesh, self.tag).seen_by(field, self)
        keep = partial(own.fixed, derivatives=self.derivatives) if field.element.is_nodal else None
        nodes, x = points_of(carrier(field), mesh, own.entities, keep)()
        return not mesh.ranks.all(not (len(nodes) and np.iscomplexobj(rows(x))))

    def _update(self) -> None:
        space, mesh = self.space, self.space.mesh()
        # Which Argyris dofs lie along an edge depends on where the mesh is.
        revision = mesh.revision + mesh.geometry.revision * any(
            f.element.has_frames for f in space.fields
        )
        if self._revision == revision:
            return
        place = Place.named(mesh, self.tag)
        if place.on_facets:
            self._check_sides(place.cells * mesh.topology.sides_per_cell + place.local)
        self._interpolants, dofs = [], []
        for part, field, start in zip(self.parts, space.fields, space.offsets):
            own = place.seen_by(field, self)
            keep = partial(own.fixed, derivatives=self.derivatives)
            interpolant = Interpolant(part, mesh, field, own.entities, keep)
            if mesh.ranks.all(not len(interpolant.dofs)):
                raise FormError(
                    f"{self} would fix nothing: {field} has no dofs there. Check the tag."
                )
            self._interpolants.append(interpolant)
            dofs.append(start + interpolant.dofs)
        self._dofs = space.dofs.start + space.dofs.step * np.concatenate(dofs)
        self._revision = revision

    def _check_sides(self, sides: np.ndarray) -> None:
        mesh = self.space.mesh()
        if mesh.ranks.all(not len(sides)):
            reason = "periodic in every direction" if mesh.is_periodic else "closed"
            raise MeshError(
                f"{self} would fix nothing: the mesh is {reason}, so it has no boundary. Leave the "
                "condition out, or use ZeroMean."
            )
        nodes = postorder(f for part in self.parts for f in part.components.flat)
        has_normal = any(f.op == "geometry" and f.data.name == "normal" for f in nodes)
        if has_normal and not mesh.ranks.all((mesh.topology.opposite_sides()[sides] < 0).all()):
            raise FormError(
                f"{self} uses FacetNormal on interior facets, where it could point either way. "
                "Write the direction out, as a vector."
            )

    @property
    def dofs(self) -> np.ndarray:
        """The fixed dofs, numbered in the whole space, in ascending order."""
        self._update()
        return self._dofs.copy()

    @property
    def values(self) -> np.ndarray:
        """The present values of the fixed dofs."""
        self._update()
        return np.concatenate([interpolant() for interpolant in self._interpolants])

    def __repr__(self) -> str:
        return f"DirichletBC({self.space}, {self.parts[0].operands[0]}, {self.tag!r})"


class ZeroMean(ReadOnly):
    """Constrain each component of a space or subspace to have integral zero. It goes in `bcs`.

    It picks the solution of a problem that is determined only up to a constant: the pressure of
    an enclosed flow, or a pure Neumann problem.
    """

    _attributes = frozenset({"space"})

    def __init__(self, space: FunctionSpace) -> None:
        self.space = space_on_mesh(space, "ZeroMean")
        self._rows: np.ndarray = np.empty((0, 0))
        self._position = -1

    @property
    def rows(self) -> np.ndarray:
        """One row c for each component, such that c @ values is its integral."""
        position = self.space.mesh().geometry.revision
        if self._position != position:
            v = TestFunction(self.space.collapse())
            self._rows = np.zeros((v.components.size, self.space.root.local_dim()))
            for row, component in zip(self._rows, v.components.flat):
                row[self.space.dofs] = assemble_tensor(integral(Expr(component, "same", [v])))
            self._position = position
        return self._rows.copy()

    def __repr__(self) -> str:
        return f"ZeroMean({self.space})"


class Conditions:
    """A user's `bcs`, checked against the space of the problem."""

    def __init__(self, bcs: Any, space: FunctionSpace) -> None:
        listed = [] if bcs is None else list(bcs) if isinstance(bcs, Sequence) else [bcs]
        for bc in listed:
            if not isinstance(bc, DirichletBC | ZeroMean):
                raise FormError(
                    f"bcs takes a DirichletBC, a ZeroMean or a list of them, not {bc!r}."
                )
            if bc.space.root != space:
                where = "another mesh" if bc.space.domain != space.domain else bc.space.root
                raise FormError(
                    f"{bc} is on {where}, but the problem is on {space}. Build the condition on "
                    "the problem's space; for a field of a mixed space W, on W.sub(i)."
                )
        self.space = space
        self.dirichlet = [bc for bc in listed if isinstance(bc, DirichletBC)]
        self.means = [bc for bc in listed if isinstance(bc, ZeroMean)]

    @property
    def fixed(self) -> np.ndarray:
        """A mask of the dofs that have a Dirichlet condition."""
        mask = np.zeros(self.space.local_dim(), bool)
        for bc in self.dirichlet:
            mask[bc.dofs] = True
        return mask

    @property
    def dtype(self) -> type:
        return (
            complex if any(part.is_complex for bc in self.dirichlet for part in bc.parts) else float
        )

    def values(self) -> np.ndarray:
        """The present Dirichlet values, and zero at all other dofs."""
        return self.apply(np.zeros(self.space.local_dim(), self.dtype))

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """Write the present Dirichlet values into a vector, and return it."""
        for dofs, values in [(bc.dofs, bc.values) for bc in self.dirichlet]:
            if values.dtype == complex != vector.dtype:
                raise FormError(
                    "A DirichletBC has complex values, which a real vector would lose. Solve into "
                    "a Function(V, dtype=complex), or take their real part."
                )
            vector[dofs] = values
        return vector

    @property
    def constraints(self) -> np.ndarray:
        """The rows of all zero-mean constraints."""
        return np.vstack([np.empty((0, self.space.local_dim())), *(bc.rows for bc in self.means)])
