"""Describe a function space to the linear solvers."""

from functools import partial
from itertools import combinations
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import Conditions
from formc.assembly.dofmap import node_map
from formc.assembly.space import FunctionSpace
from formc.elements import Element, create_element
from formc.language.calculus import grad
from formc.language.expression import Expr, inner
from formc.language.forms import Form
from formc.language.measures import dx
from formc.language.spaces import Field as SpaceField
from formc.language.terminals import TestFunction, TrialFunction
from formc.mesh import Mesh
from formc.solvers.linear import Field, Unknowns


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
    return cast(Form, inner(u, v) * dx)


def _field(mesh: Mesh, field: SpaceField, name: str, start: int) -> Field:
    element, space = field.element, FunctionSpace.of(mesh, [field])
    nodal = element.mapping == "identity" and not element.is_global
    has_gradient = nodal and element.complete_degree >= 1
    has_coarse = has_gradient and element is not _p1(element)
    return Field(
        name,
        start,
        start + space.local_dim(),
        field.block_size,
        nodal,
        element.is_global,
        modes=partial(_modes, mesh, field) if nodal else None,
        mass=partial(_mass, space),
        laplacian=partial(_laplacian, mesh, field) if has_gradient else None,
        coarse=partial(_coarse, mesh, field) if has_coarse else None,
    )


def _mass(space: FunctionSpace) -> csr_array:
    return assemble_tensor(l2_product(TrialFunction(space), TestFunction(space)))


def _laplacian(mesh: Mesh, field: SpaceField) -> np.ndarray:
    space = FunctionSpace.of(mesh, [SpaceField(field.element)])
    stiffness = assemble_tensor(l2_product(grad(TrialFunction(space)), grad(TestFunction(space))))
    return np.repeat(stiffness.diagonal(), field.block_size)


def _modes(mesh: Mesh, field: SpaceField) -> np.ndarray:
    size, count = field.block_size, node_map(mesh, field.element).size
    planes = list(combinations(range(size), 2)) if field.block_shape == (mesh.dim,) else []
    modes = np.zeros((count, size, size + len(planes)))
    modes[:, range(size), range(size)] = 1
    if planes:
        cells, weights = _barycentric(mesh, field.element)
        # Measured from a vertex and in units of the extent, rotations compare with translations.
        points = (mesh.points - mesh.points[0]) / np.ptp(mesh.points, axis=0).max()
        x = np.einsum("nv,nvd->nd", weights, points[mesh.ordered_cells[cells]])
        for k, (i, j) in enumerate(planes, size):
            modes[:, i, k], modes[:, j, k] = -x[:, j], x[:, i]
    return modes.reshape(count * size, -1)


def _coarse(mesh: Mesh, field: SpaceField) -> tuple[csr_array, Field]:
    p1 = field._replace(element=_p1(field.element))
    vertices = node_map(mesh, p1.element)
    cells, weights = _barycentric(mesh, field.element)
    starts = np.arange(0, weights.size + 1, mesh.dim + 1)
    P = csr_array(
        (weights.ravel(), vertices.nodes[cells].ravel(), starts), (len(cells), vertices.size)
    )
    P.eliminate_zeros()
    if field.block_size > 1:
        P = sparse.kron(P, sparse.eye_array(field.block_size), format="csr")
    return P, _field(mesh, p1, "P1", 0)


def _barycentric(mesh: Mesh, element: Element) -> tuple[np.ndarray, np.ndarray]:
    """For each node, a cell that holds it and its barycentric coordinates there."""
    nodes = node_map(mesh, element)
    places = np.empty(nodes.size, np.intp)
    places[nodes.nodes.ravel()] = np.arange(nodes.nodes.size)
    points, weights = element.interpolation
    cells, local = np.divmod(places, element.size)
    return cells, (weights[:, 0] @ points)[local]


def _p1(element: Element) -> Element:
    return create_element("P", element.cell, 1)
