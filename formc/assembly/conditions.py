"""Dirichlet conditions and the zero-mean constraint."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial, reduce
from numbers import Complex, Real

import numpy as np
from scipy.sparse import csr_array

from formc.assembly.assembler import assemble_tensor
from formc.assembly.eliminated import is_lifted, mark_applied
from formc.assembly.evaluation import Interpolant, field_parts, points_of
from formc.assembly.function import Function
from formc.assembly.places import Place
from formc.assembly.presence import integral
from formc.assembly.samples import Interpolable, Rows, carrier, with_samples
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormcWarning, FormError, MeshError
from formc.language.attributes import ReadOnly
from formc.language.dag import postorder
from formc.language.expression import Expr, as_expr
from formc.language.measures import Measure
from formc.language.spaces import Field, common_domain
from formc.language.terminals import Constant, TestFunction
from formc.mesh.arrays import ranges
from formc.mesh.tags import Tag, Tags


class _Switch:
    """Shared by a condition and those that problems derive from it."""

    is_homogenized = False


class DirichletBC(ReadOnly):
    """Fix the dofs of `space` on the facets with a `tag`, or with any of a tuple of tags.

    In place of a facet tag there may be `dirac(points)` for vertices, the tag of some edges or
    points, or a measure such as `dS(between=("a", "b"))`.

    `space` may be a subspace, such as `W.sub(0)` or one component `V.sub(1)`. `value` is a number
    or an expression of the space's shape; a number or a scalar Constant goes to all components of
    a vector or tensor space. It is interpolated by the element's own functionals, so
    RT and BDM fix its normal component, N1curl its tangential part, and Hermite, Argyris and Morley
    the value and, unless `derivatives` is false, the slope. Later changes to Constants and
    Functions in `value` are followed. Where two conditions in a list share a dof, the later one
    wins. `value` may be a Python function, as for `Function.interpolate`; each solve calls it.
    """

    _attributes = frozenset({"derivatives", "parts", "space", "tag"})
    _remedy = "Make a new one, or write its value with a Constant or Function, and assign to that."

    def __init__(
        self,
        space: FunctionSpace,
        value: Interpolable,
        tag: Tags | list[Tag] | Measure,
        *,
        derivatives: bool = True,
    ) -> None:
        self.space = space_on_mesh(space, "DirichletBC")
        self.tag, self.derivatives = tuple(tag) if isinstance(tag, list) else tag, derivatives
        if tag is None or callable(tag) and not isinstance(tag, Measure):
            raise FormError(
                f'DirichletBC needs a tag such as 1, "inlet" or "on_boundary", not {tag!r}. Make '
                "one from a predicate with mesh.mark_boundary(tag, where)."
            )
        listed = value if isinstance(value, tuple | list) else ()
        if (
            all(isinstance(v, Real) for v in listed)
            and 1 < len(listed) == len(space.fields) < space.shape[0]
        ):
            raise FormError(
                f"DirichletBC got {value} for all fields of {space}. For the vector field alone "
                "use a subspace, as in W.sub(0); for all, give each its own shape: ((0, 0), 0)."
            )
        has_copies = len(space.fields) == 1 and space.shape == space.fields[0].block_shape != ()
        is_uniform = isinstance(value, Complex | Constant)
        if has_copies and is_uniform and not (scalar := as_expr(value)).shape:
            value = Expr(np.full(space.shape, scalar.scalar), "same", [scalar])
        value = with_samples(value, space, self._returns_complex)
        self.parts: list[Expr] = field_parts(value, space.fields, "DirichletBC")
        for part in self.parts:
            common_domain(part.domain, space.domain)
        self._revision, self._switch = -1, _Switch()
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
        if self.is_homogenized:
            return np.zeros(len(self._dofs))
        return np.concatenate([interpolant() for interpolant in self._interpolants])

    @property
    def is_homogenized(self) -> bool:
        return self._switch.is_homogenized

    def homogenize(self) -> None:
        """Make the value zero, also in the problems that hold this condition, until `restore`."""
        self._switch.is_homogenized = True

    def restore(self) -> None:
        """Undo `homogenize`."""
        self._switch.is_homogenized = False

    def like(self, space: FunctionSpace, value: Expr | list[Expr]) -> DirichletBC:
        """A condition in the same place, which is homogenized whenever this one is."""
        derived = DirichletBC(space, value, self.tag, derivatives=self.derivatives)
        derived._switch = self._switch
        return derived

    def apply(self, r: Function | np.ndarray | csr_array, u: Function | None = None) -> None:
        """Give a Function or a vector the Dirichlet values, or a matrix the identity's rows.

        With the state `u`, the vector is a residual, and gets u minus the values.
        """
        if isinstance(r, csr_array):
            self._apply_to_rows(r)
            return
        (target, dofs), values = self._find(r), self.values
        if u is not None:
            state, own = self._find(u)
            values = state[own] - values
        if np.iscomplexobj(values) and not np.iscomplexobj(target):
            raise FormError(f"{self} has complex values, which a real vector would lose.")
        _overwrite(target, dofs, values)

    def zero(self, r: Function | np.ndarray) -> None:
        """Set the fixed dofs of a Function or a vector to zero."""
        target, dofs = self._find(r)
        _overwrite(target, dofs, np.zeros(len(dofs)))

    def _find(self, r: object) -> tuple[np.ndarray, np.ndarray]:
        """The values of a Function or a vector, and the fixed dofs among them."""
        space, root = self.space, self.space.root
        if isinstance(r, Function) and r.space == root:
            return r.values, self.dofs
        # A Function may also be in the field that the condition is on, but not be another field.
        for depth in range(1, len(space.path) + 1) if isinstance(r, Function) else ():
            part = reduce(FunctionSpace.sub, space.path[:depth], root)
            if isinstance(r, Function) and r.space == part and r.space.path in ((), part.path):
                return r.values, (self.dofs - part.dofs.start) // part.dofs.step
        if isinstance(r, np.ndarray) and r.shape == (root.local_dim(),) and r.dtype.kind in "fc":
            return r, self.dofs
        raise FormError(
            f"{self} acts on a Function in {root} on its own mesh, or on a vector of "
            f"{root.local_dim()} floats, not on this {type(r).__name__}."
            " apply takes a csr_array too."
        )

    def _apply_to_rows(self, A: csr_array) -> None:
        size, dofs = self.space.root.local_dim(), self.dofs
        self.space.mesh().ranks.require_whole("bc.apply on a matrix")
        if A.shape != (size, size):
            raise FormError(f"{self} needs a matrix of shape {(size, size)}, not {A.shape}.")
        A.sum_duplicates()
        slots, is_diagonal = row_slots(A, dofs)
        A.data[slots] = is_diagonal
        if is_diagonal.sum() < len(dofs):  # A sum of matrices drops the entries that are zero.
            A[dofs, dofs] = 1

    def __repr__(self) -> str:
        return f"DirichletBC({self.space}, {self.parts[0].operands[0]}, {self.tag!r})"


def _overwrite(vector: np.ndarray, dofs: np.ndarray, values: np.ndarray) -> None:
    if is_lifted(vector) and not np.array_equal(vector[dofs], values):
        warnings.warn(
            "This vector is from assemble_system, and its other rows keep the effect of the old "
            "Dirichlet values. Call assemble_system again, with all the conditions.",
            FormcWarning,
            stacklevel=3,
        )
    vector[dofs] = values
    mark_applied(vector)


def row_slots(A: csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the entries of some rows lie in `A.data`, and which of them are on the diagonal."""
    lengths = A.indptr[rows + 1] - A.indptr[rows]
    slots = ranges(A.indptr[rows], lengths)
    return slots, A.indices[slots] == np.repeat(rows, lengths)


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
            pieces = zip(self.space.fields, field_parts(v, self.space.fields, "ZeroMean"))
            components = [f for field, part in pieces for f in field.stored(part.components).flat]
            self._rows = np.zeros((len(components), self.space.root.local_dim()))
            for row, component in zip(self._rows, components):
                row[self.space.dofs] = assemble_tensor(integral(Expr(component, "same", [v])))
            self._position = position
        return self._rows.copy()

    def __repr__(self) -> str:
        return f"ZeroMean({self.space})"


BCs = DirichletBC | ZeroMean | Sequence[DirichletBC | ZeroMean] | None
"""What `bcs` takes."""


class Conditions:
    """A user's `bcs`, checked against the space of the problem."""

    def __init__(self, bcs: BCs, space: FunctionSpace) -> None:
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
