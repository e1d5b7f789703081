"""Describe a function space to the linear solvers."""

from functools import cache, partial
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import Conditions
from formc.assembly.dofmap import num_nodes
from formc.assembly.interpolation import interpolated
from formc.assembly.presence import integral
from formc.assembly.space import FunctionSpace
from formc.elements import Element
from formc.elements.families import MAX_DEGREE
from formc.language.calculus import grad
from formc.language.expression import Expr, inner
from formc.language.forms import Form
from formc.language.spaces import Field as SpaceField
from formc.language.terminals import SpatialCoordinate, TestFunction, TrialFunction
from formc.mesh import Mesh
from formc.solvers.linear import Field, Unknowns
from formc.solvers.sparse.blocks import Blocks
from formc.solvers.subspaces import embedding, exterior_derivative, vector_embedding


def unknowns_of(conditions: Conditions) -> Unknowns:
    """The unknowns of the space that `conditions` are on."""
    space = conditions.space
    fixed = np.flatnonzero(conditions.fixed)
    return Unknowns(fields_of(space), fixed, list(conditions.constraints), space.mesh().dim)


def fields_of(space: FunctionSpace) -> list[Field]:
    is_mixed = len(space.fields) > 1
    return [
        _field(space.mesh(), field, f"field {i} ({field})" if is_mixed else "the solution", start)
        for i, (field, start) in enumerate(zip(space.fields, space.offsets))
    ]


def l2_product(u: Expr, v: Expr) -> Form:
    return integral(inner(u, v))


def _field(
    mesh: Mesh,
    field: SpaceField,
    name: str,
    start: int,
    is_potential: bool = False,
    rotates: bool = True,
) -> Field:
    element, space = field.element, FunctionSpace.of(mesh, [field])
    nodal = element.mapping == "identity" and not element.is_global
    has_gradient = nodal and element.complete_degree >= 1 and not element.on_facets
    is_p1 = has_gradient and element is _element(mesh, element, "P", 1)
    has_subspaces = has_gradient and not is_p1
    if element.mapping.endswith("variant") and field.block_size == 1:
        is_solid = mesh.dim == mesh.geometric_dimension
        has_subspaces = is_solid and element.complete_degree < MAX_DEGREE[mesh.dim]
    return Field(
        name,
        start,
        start + space.local_dim(),
        field.block_size,
        nodal,
        element.is_global,
        modes=cache(partial(_modes, mesh, field, rotates)) if nodal else None,
        mass=partial(_mass, space),
        laplacian=partial(_laplacian, mesh, field) if has_gradient else None,
        subspaces=cache(partial(_subspaces, mesh, field, is_potential)) if has_subspaces else None,
        history=mesh.geometry.connectivity.history if is_p1 and not element.on else (),
    )


def _mass(space: FunctionSpace) -> csr_array:
    return assemble_tensor(l2_product(TrialFunction(space), TestFunction(space)))


def _laplacian(mesh: Mesh, field: SpaceField) -> np.ndarray:
    space = FunctionSpace.of(mesh, [SpaceField(field.element)])
    stiffness = assemble_tensor(l2_product(grad(TrialFunction(space)), grad(TestFunction(space))))
    return np.repeat(stiffness.diagonal(), field.block_size)


def _modes(mesh: Mesh, field: SpaceField, rotates: bool) -> np.ndarray:
    size, count = field.block_size, num_nodes(mesh, field.element)
    is_vector = field.block_shape == (mesh.geometric_dimension,)
    planes = list(combinations(range(size), 2)) if rotates and is_vector else []
    modes = np.zeros((count, size, size + len(planes)))
    scalars = FunctionSpace.of(mesh, [SpaceField(field.element)])
    one = np.ones(count) if field.element.is_nodal else interpolated(1, scalars)
    modes[:, range(size), range(size)] = one[:, None]
    if planes:
        # Measured from a vertex and in units of the extent, rotations compare with translations.
        x = interpolated(SpatialCoordinate(mesh), FunctionSpace.of(mesh, [field])).reshape(-1, size)
        x = (x - one[:, None] * mesh.points[0]) / np.ptp(mesh.points, axis=0).max()
        for k, (i, j) in enumerate(planes, size):
            modes[:, i, k], modes[:, j, k] = -x[:, j], x[:, i]
    return modes.reshape(count * size, -1)


def _subspaces(mesh: Mesh, field: SpaceField, is_potential: bool) -> list[tuple[Blocks, Field]]:
    """P1; for H(curl) and H(div), the potentials and the vectors of P1 functions.

    Only the curl of a potential in H(curl) counts, so that one has no use for gradients.
    """
    element, p1 = field.element, _element(mesh, field.element, "P", 1)
    if element.mapping == "identity":
        return [(embedding(mesh, p1, element), _field(mesh, field._replace(element=p1), "P1", 0))]
    vectors = _field(mesh, SpaceField(p1, (mesh.dim,)), "P1", 0, rotates=False)
    found = [(vector_embedding(mesh, p1, element), vectors)]
    if not is_potential:
        family = "N1curl" if element.mapping == "contravariant" and mesh.dim == 3 else "P"
        source = _element(mesh, element, family, element.complete_degree + 1)
        potential = _field(mesh, SpaceField(source), "the potential", 0, is_potential=True)
        found.insert(0, (exterior_derivative(mesh, source, element), potential))
    return found


def _element(mesh: Mesh, beside: Element, family: str, degree: int) -> Element:
    """An element that lives where another does."""
    return FunctionSpace(mesh, family, degree).fields[0].element.restricted(beside.on)
