"""`to_pyvista`."""

from typing import TYPE_CHECKING

import numpy as np

from formc.extras import require
from formc.io.grid import build_grid, collect
from formc.language.expression import Expr
from formc.mesh import Mesh

if TYPE_CHECKING:
    import pyvista

# VTK's numbers of the linear and of the Lagrange cell.
_TYPES = {
    "interval": (3, 68),
    "triangle": (5, 69),
    "quadrilateral": (9, 70),
    "tetrahedron": (10, 71),
    "hexahedron": (12, 72),
}


def to_pyvista(*functions: Expr | Mesh, **named: Expr | Mesh) -> "pyvista.UnstructuredGrid":
    """A mesh, or Functions and expressions on one, as a PyVista grid, for interactive 3D.

    >>> to_pyvista(u, flux=-grad(u)).slice_orthogonal().plot()

    The arguments, the names of the arrays and the cells are those of `write`. The first field is
    the one that PyVista colours by. The arrays are copies. Needs the extra "pyvista".
    """
    module = require("pyvista", "pyvista")
    mesh, fields = collect(functions, named)
    mesh.ranks.require_whole("to_pyvista (unlike write)")
    grid = build_grid(mesh, fields)
    cells = [np.insert(nodes, 0, nodes.shape[1], axis=1).ravel() for nodes in grid.blocks.values()]
    kinds = [_TYPES[str(cell)][grid.degree > 1] for cell in grid.blocks]
    types = np.repeat(kinds, [len(nodes) for nodes in grid.blocks.values()])
    result = module.UnstructuredGrid(np.concatenate(cells), types.astype(np.uint8), grid.points)
    result.point_data.update(grid.point_data)
    result.cell_data.update(grid.cell_data)
    result.set_active_scalars(next(iter([*fields, *grid.cell_data]), None))
    return result
