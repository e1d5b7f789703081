"""Join expressions that hold on tagged cells into one that holds on the whole mesh."""

from collections.abc import Mapping

from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.language.expression import Expr, as_expr
from formc.language.functions import conditional
from formc.language.regions import Region
from formc.mesh import Mesh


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
