"""Interpolate expressions into spaces, on their own mesh or on another."""

from math import prod

import numpy as np

from formc.assembly.assembler import assemble_tensor
from formc.assembly.dofmap import numbering, support
from formc.assembly.entities import Entities, entities_of, facet_entities, outside_error
from formc.assembly.evaluation import (
    Interpolant,
    by_copy,
    facet_closure,
    field_parts,
    in_cells,
    points_of,
)
from formc.assembly.presence import home_of
from formc.assembly.samples import samples_in
from formc.assembly.space import FunctionSpace
from formc.elements import Element, create_element
from formc.elements.families import MAX_DEGREE
from formc.errors import FormError
from formc.language.degree import degrees
from formc.language.expression import Expr, Operand
from formc.language.measures import Measure
from formc.language.regions import Region
from formc.language.spaces import Coefficient, Domain, Field
from formc.language.terminals import FieldExpr
from formc.mesh import Mesh


def interpolated(value: Operand, space: FunctionSpace) -> np.ndarray:
    """The dof values of a space that interpolate an expression."""
    mesh, values = space.mesh(), np.zeros(space.local_dim())
    parts = field_parts(value, space.fields, "interpolate")
    for expr, field, start in zip(parts, space.fields, space.offsets):
        if expr.arguments:
            raise FormError(
                f"{expr} has a {expr.arguments[0].role}, which has no values. Use a Function."
            )
        if expr.domain is not None and expr.domain != mesh:
            expr = _carried_over(expr, mesh, field)
        if field.element.is_global:
            for source in samples_in(expr):
                source.fill(
                    *points_of(source.fields[0].element, mesh, _home(mesh, field.element), None)()
                )
            means = _mean(by_copy(expr, field)[0], mesh, *home_of(field.element))
            values[start : start + field.block_size] = means
        else:
            interpolant = Interpolant(
                expr,
                mesh,
                field,
                _home(mesh, field.element),
                facet_closure if field.element.on_facets else None,
            )
            values[start + interpolant.dofs] = interpolant()
    return values


def _home(mesh: Mesh, element: Element) -> Entities:
    """The cells that a field lives on, or its facets as one cell sees them."""
    if element.on or element.is_trace:
        home = support(mesh, element) if element.on else None
        cells, facets = (home.cells, home.facets) if home else mesh.tagged_facets()
        if facets is None:
            return Entities(len(cells), cells[:, None])
        return facet_entities(cells[:, None], facets[:, None])
    entities = entities_of(mesh, Region("cell"))
    # A distributed mesh integrates over the cells that it owns, but interpolates on all it holds.
    return entities if entities.count == mesh.num_cells else Entities(mesh.num_cells, None)


def _mean(expr: Expr, mesh: Mesh, over: Measure) -> list[float]:
    integrals = [
        assemble_tensor(over(mesh).of(Expr(f, "same", [expr]))) for f in expr.components.flat
    ]
    return [integral / assemble_tensor(over(mesh).of(1)) for integral in integrals]


def sampled_in(
    source: Domain | None, mesh: Mesh, expr: Expr, field: Field
) -> tuple[Element, Mesh, np.ndarray, np.ndarray, np.ndarray]:
    """Where to sample an expression on another mesh, for a field on `mesh`.

    That is the element whose nodes are the samples, the other mesh, and for each node its cell and
    corner weights there and its cell here.
    """
    if (
        not isinstance(source, Mesh)
        or source.geometric_dimension != mesh.geometric_dimension
        or source.dim < mesh.dim
    ):
        raise FormError(
            f"Cannot interpolate from {source!r} to {mesh!r}: they must lie in spaces of one "
            "dimension, and the first must fill as much of it as the second."
        )
    source.ranks.require_whole("Interpolation onto another mesh")
    element = create_element("DG", field.element.cell, _sampling_degree(expr, field.element))
    found = []
    for block, chart in enumerate(mesh.charts):
        X = chart.fit(element).interpolation[0] @ chart.cell.vertices
        own = np.arange(mesh.blocks[block].start, mesh.blocks[block].stop)
        found.append((*source.locate_from(mesh, block, X), own.repeat(len(X))))
    x, cells, weights, owners = map(np.concatenate, zip(*found))
    if field.element.on and not field.element.on_facets:  # only its own cells need values
        element = element.restricted(field.element.on)
        kept = np.concatenate([nodes.ravel() >= 0 for nodes in numbering(mesh, element).nodes])
        x, cells, weights, owners = x[kept], cells[kept], weights[kept], owners[kept]
    if (cells < 0).any():
        raise outside_error(x, cells < 0)
    return element, source, cells, weights, owners


def _carried_over(expr: Expr, mesh: Mesh, field: Field) -> Expr:
    """A piecewise polynomial on `mesh` to which the field's functionals can be applied."""
    element, source, cells, weights, _ = sampled_in(expr.domain, mesh, expr, field)
    points = Entities(len(cells), cells[:, None], barycentric=weights)
    values = in_cells(expr, source, points).reshape(-1, prod(expr.shape))
    broken = FunctionSpace.of(mesh, [Field(element, expr.shape)])
    coefficient = Coefficient(broken, values.size, str(expr))
    coefficient.values[:] = values.ravel()
    return FieldExpr(coefficient)


def _sampling_degree(expr: Expr, element: Element) -> int:
    """Values on the element's own lattice need no more. Moments and slopes see the whole cell."""
    own = element.polynomial_degree
    if element.is_nodal and own == element.complete_degree and not element.is_global:
        return own
    degree = degrees()
    needed = max(own + 3, *(degree(f).estimate for f in expr.components.flat))
    return max(own, min(needed, MAX_DEGREE[3]))
