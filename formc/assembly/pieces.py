"""Expressions that differ from one cell tag to the next."""

from collections.abc import Mapping
from math import isfinite
from numbers import Real

import numpy as np

from formc.assembly.function import Function
from formc.assembly.presence import Pieces
from formc.assembly.space import FunctionSpace
from formc.assembly.support import cell_mask
from formc.errors import FormError
from formc.language.expression import Expr, Operand, as_expr
from formc.language.functions import conditional
from formc.language.regions import Region
from formc.language.terminals import FieldExpr
from formc.mesh import Mesh
from formc.mesh.tags import Tags, as_tags


def by_tag(mesh: Mesh, values: Mapping[Tags, Operand]) -> Expr:
    """An expression with its own value on each cell tag: `by_tag(mesh, {"steel": 50, 2: k})`.

    The values are numbers or expressions of one shape, and a key may be a tuple of tags. The tags
    must not overlap, and count as they are now. Using the result on other cells is an error.
    """
    if not isinstance(mesh, Mesh) or not isinstance(values, Mapping) or not values:
        raise FormError(
            'by_tag takes a mesh and a dict from cell tags to values, as in by_tag(mesh, {"a": 1, '
            '"b": 3}).'
        )
    tags, piece = list(values), np.full(mesh.num_cells, -1)
    for k, tag in enumerate(tags):
        inside = cell_mask(mesh, tuple(as_tags(tag)))
        if (other := int(mesh.ranks.largest(piece[inside].max(initial=-1)))) >= 0:
            raise FormError(
                f"The tags {tags[other]!r} and {tag!r} share cells, so by_tag would have two "
                "values there. Give tags that do not overlap."
            )
        piece[inside] = k
    are_numbers = all(isinstance(v, Real) and isfinite(v) for v in values.values())
    name = "by_tag" if are_numbers else "piece"
    source = Pieces(FunctionSpace(mesh, "DG", 0), mesh.num_cells, name)
    source.tags, source.covered = tuple(tags), piece >= 0
    source.has_gaps = not mesh.ranks.all(bool(source.covered.all()))
    if are_numbers:  # one kernel then serves any values, and any number of tags
        source.values[:] = np.array(list(values.values()), float)[piece]
        return FieldExpr(source)
    source.values[:] = piece
    exprs, label = [as_expr(value) for value in values.values()], FieldExpr(source)
    if len(shapes := {expr.shape for expr in exprs}) > 1:
        raise FormError(f"The values of by_tag have the shapes {sorted(shapes)}. Give them one.")
    # With one piece alone, a test must remain to say where that piece holds.
    result = exprs.pop() if exprs[1:] else 0 * exprs[0]
    for k, expr in reversed(list(enumerate(exprs))):
        result = conditional(label < k + 0.5, expr, result)
    return result


def piecewise(pieces: Mapping[Region, Expr], mesh: Mesh) -> Expr:
    """The sum of the pieces, each of them zero outside its region. Regions may overlap."""
    total = as_expr(0)
    for region, piece in pieces.items():
        if region.tags:
            inside = Function(FunctionSpace(mesh, "DG", 0), f"in {region.label}")
            inside.values[mesh.tagged_cells(region.tags)] = 1
            piece = conditional(inside > 0, piece, 0 * piece)
        total += piece
    return total
