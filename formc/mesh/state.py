"""A whole mesh as plain arrays, which a file can hold, and back."""

import json
from collections.abc import Mapping

import numpy as np

from formc.elements import hexahedron, interval, quadrilateral, tetrahedron, triangle
from formc.errors import FormcError, MeshError
from formc.mesh.arrays import distinct, frozen
from formc.mesh.conformity import check_cells, check_facets
from formc.mesh.connectivity import Connectivity
from formc.mesh.mapping import Geometry
from formc.mesh.mesh import Mesh, mesh_of, tagged_mesh
from formc.mesh.ridges import STRIDE
from formc.mesh.shapes import Shape, Sphere
from formc.mesh.tags import Groups, as_tag
from formc.mesh.validation import MAX_INDEX, as_degree, finite

_CELLS = {str(cell): cell for cell in (interval, triangle, quadrilateral, tetrahedron, hexahedron)}


def as_arrays(mesh: Mesh) -> dict[str, np.ndarray]:
    """All that `from_arrays` needs. Of the functions given to `mesh.curved`, nothing is kept."""
    mesh.ranks.require_whole("Saving a mesh")
    geometry, connectivity = mesh.geometry, mesh.geometry.connectivity
    groups = {"cell": mesh._cell_groups, "side": mesh._side_groups}
    groups |= {kind: g for kind, g in zip(("point", "edge"), mesh._ridge_groups) if g.members}
    header = {
        "cells": [str(cell) for cell in connectivity.given],
        "degree": geometry.degree,
        "points": connectivity.num_points,
        "groups": {kind: [list(each.members), each.numbers] for kind, each in groups.items()},
        "radii": [s.project.radius if isinstance(s.project, Sphere) else None for s in mesh.shapes],
    }
    arrays = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "nodes": geometry.nodes,
        "facing": geometry.facing,
        "vertex_of_point": connectivity.vertex_of_point,
        "parent_cells": mesh.parent_cells,
        "bisection_types": mesh._bisection_types,
    }
    arrays |= {str(cell): cells for cell, cells in connectivity.given.items()}
    if geometry.degree > 1:
        tables = connectivity.cell_nodes(geometry.degree)[0]
        arrays |= {f"{cell}_nodes": table for cell, table in zip(connectivity.given, tables)}
    for kind, each in groups.items():
        arrays |= {f"{kind}_group_{i}": group for i, group in enumerate(each.members.values())}
    for i, shape in enumerate(mesh.shapes):
        arrays |= {f"shape_sides_{i}": shape.sides, f"shape_cells_{i}": shape.cells}
    return {name: array for name, array in arrays.items() if array is not None}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Mesh:
    """The mesh that `as_arrays` took apart, with the same numbering of everything."""
    try:
        return _restore(arrays)
    except FormcError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise MeshError(f"The saved mesh is damaged ({error!r}). Save it again.") from None


def _restore(arrays: Mapping[str, np.ndarray]) -> Mesh:
    def indices(name: str, bound: int, shape: tuple[int, ...] = (-1,)) -> np.ndarray:
        array = arrays[name]
        if array.dtype.kind not in "iu" or ((array < 0) | (array >= bound)).any():
            raise ValueError(f"{name} is out of range")
        return array.reshape(shape)

    header, nodes = json.loads(arrays["header"].tobytes()), finite(arrays["nodes"], "Node")
    cells, degree = [_CELLS[name] for name in header["cells"]], as_degree(header["degree"])
    count = min(header["points"], len(nodes))
    given = {cell: indices(str(cell), count, (-1, cell.num_vertices)) for cell in cells}
    vertices = indices("vertex_of_point", count, (count,)) if "vertex_of_point" in arrays else None
    connectivity = Connectivity(given, count, vertices)
    total = connectivity.num_cells
    if len(nodes) != connectivity.cell_nodes(degree)[1] or nodes.shape[1] not in range(
        cells[0].dim, 4
    ):
        raise ValueError("the nodes do not fit the cells")
    if degree > 1:
        # The file's own tables say which node is which, however nodes are numbered today.
        saved, nodes = nodes, np.empty_like(nodes)
        for cell, table in zip(cells, connectivity.cell_nodes(degree)[0]):
            nodes[table] = saved[indices(f"{cell}_nodes", len(saved), table.shape)]
    facing = np.where(arrays["facing"].reshape(total) < 0, -1, 1) if "facing" in arrays else None
    geometry = Geometry(connectivity, nodes, degree, facing)
    check_cells(geometry)
    check_facets(geometry)

    bounds = {"cell": total, "side": total * geometry.topology.sides_per_cell}
    bounds |= dict.fromkeys(("point", "edge"), total * STRIDE)
    groups = []
    for kind, bound in bounds.items():
        tags, numbers = ({"point": ([], {}), "edge": ([], {})} | header["groups"])[kind]
        members = [distinct(indices(f"{kind}_group_{i}", bound)) for i in range(len(tags))]
        groups.append(Groups(dict(zip(map(as_tag, tags), members)), numbers))
    mesh = tagged_mesh(mesh_of(geometry), *groups)
    if "parent_cells" in arrays:
        mesh._parent_cells = frozen(indices("parent_cells", MAX_INDEX, (total,)))
    if "bisection_types" in arrays:
        mesh._bisection_types = indices("bisection_types", 18 if mesh.dim == 3 else 1, (total,))
    shapes = [
        Shape(
            radius and Sphere(float(radius)),
            indices(f"shape_sides_{i}", bounds["side"]),
            indices(f"shape_cells_{i}", total),
        )
        for i, radius in enumerate(header["radii"])
    ]
    mesh._fit = (tuple(shapes), geometry.nodes) if shapes else None
    return mesh
