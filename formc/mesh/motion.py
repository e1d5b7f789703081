"""New coordinates for the cells of a valid mesh, checked against the old ones."""

from dataclasses import replace

import numpy as np

from formc.errors import MeshError
from formc.mesh.conformity import check_facets, check_turned, folded_back
from formc.mesh.connectivity import Connectivity
from formc.mesh.geometry import show_point
from formc.mesh.mapping import Geometry
from formc.mesh.periodicity import check_translates
from formc.mesh.validation import as_degree, finite


class Handle:
    """The writable array behind a mesh's coordinates, and what it held when last looked at.

    It has a row for each node. On a periodic mesh no continuous Function holds the position, so
    there it has a row for each node of each cell, and `rows` names their nodes.
    """

    def __init__(self, geometry: Geometry, values: np.ndarray | None = None) -> None:
        is_periodic = geometry.connectivity.vertex_of_point is not None
        self.rows = _cell_by_cell(geometry.connectivity, geometry.degree) if is_periodic else None
        if values is None:
            values = geometry.nodes.copy() if self.rows is None else geometry.nodes[self.rows]
        self.values = values
        self._seen = geometry.nodes if self.rows is None else values.copy()

    def followed(self, old: Geometry) -> Geometry:
        """The next revision of the geometry if the values have changed, or else `old`."""
        if np.array_equal(self.values, self._seen):
            return old
        try:
            nodes = _as_nodes(self.values, self.rows)
            new = checked(replace(old, nodes=nodes, revision=old.revision + 1), old)
        except MeshError as error:
            raise MeshError(
                f"The mesh cannot move there. {error} Restore mesh.coordinates, and take a shorter "
                "step or move the inner nodes too."
            ) from None
        self._seen = new.nodes if self.rows is None else self.values.copy()
        return new


def _cell_by_cell(connectivity: Connectivity, degree: int) -> np.ndarray:
    return np.concatenate([table.ravel() for table in connectivity.cell_nodes(degree)[0]])


def _as_nodes(values: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    if rows is None:
        return finite(values, "Node")
    nodes = np.empty((rows.max() + 1, values.shape[1]))
    nodes[rows] = finite(values, "Node")
    gaps = np.abs(nodes[rows] - values).max(axis=1)
    # Each cell has evaluated a shared node with its own rounding errors.
    if gaps.max() > 1e-12 * np.abs(nodes).max():
        raise MeshError(
            f"The coordinates tear the mesh apart at {show_point(values[gaps.argmax()])}: only "
            "where periodic sides are joined may cells disagree on a node."
        )
    return nodes


def mapped(old: Geometry, degree: int, nodes: np.ndarray, is_continuous: bool) -> Geometry:
    """The geometry whose nodes are the values of a Lagrange function on the old one."""
    connectivity, dim = old.connectivity, old.connectivity.dim
    if nodes.ndim != 2 or nodes.shape[1] not in range(dim, 4):
        raise MeshError(
            f"The coordinates of {old.blocks[0].cell.plural} need {dim} to 3 components, but this "
            f"Function has the shape {nodes.shape[1:]}. Use VectorFunctionSpace(..., dim=3)."
        )
    degree, hint = as_degree(degree), ""
    vertices = connectivity.vertex_of_point
    rows = None if is_continuous else _cell_by_cell(connectivity, degree)
    if vertices is not None and is_continuous:
        # A periodic function takes both sides to one place, so they need no joining.
        given = {cell: vertices[cells] for cell, cells in connectivity.given.items()}
        connectivity = Connectivity(given, old.topology.count(0))
        hint = " On a periodic mesh a P Function is periodic: use DG, as mesh.coordinates does."
    facing = old.signs if nodes.shape[1] > dim else None
    try:
        new = Geometry(connectivity, _as_nodes(nodes, rows), degree, facing)
        return checked(new, old if nodes.shape[1] == old.nodes.shape[1] else None)
    except MeshError as error:
        raise MeshError(f"These coordinates make no valid mesh. {error}{hint}") from None


def checked(new: Geometry, old: Geometry | None) -> Geometry:
    """`new`, unless a cell is inverted in itself or has turned over since `old`."""
    signs = new.signs
    if new.is_embedded:
        check_turned(new, folded_back(new, old))
    elif old is None:
        check_facets(new)
    else:
        check_turned(new, signs != old.signs)
    if new.connectivity.vertex_of_point is not None:
        check_translates(new)
    return new
