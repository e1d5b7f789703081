"""VTK's cell types, which its own formats, XDMF, SU2 and meshio all build on."""

from collections.abc import Mapping

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import ranges
from formc.mesh.formats import listing as shapes
from formc.mesh.formats.listing import Elements, Shape, by_kind, shape_with
from formc.mesh.formats.node_order import box_lattice, corner_weights, vtk_lattice
from formc.mesh.formats.text import columns, damaged

LINEAR = {
    1: shapes.VERTEX,
    3: shapes.INTERVAL,
    5: shapes.TRIANGLE,
    9: shapes.QUADRILATERAL,
    10: shapes.TETRAHEDRON,
    12: shapes.HEXAHEDRON,
    13: shapes.PRISM,
    14: shapes.PYRAMID,
}
LAGRANGE = dict(zip(range(68, 75), list(LINEAR.values())[1:]))
# The types with a fixed number of nodes: their shape, and that number.
FIXED = {kind: (shape, shape.corners) for kind, shape in LINEAR.items()} | {
    kind: (shape, size)
    for shape, sizes in [
        (shapes.INTERVAL, {21: 3, 35: 4}),
        (shapes.TRIANGLE, {22: 6, 34: 7}),
        (shapes.QUADRILATERAL, {23: 8, 28: 9}),
        (shapes.TETRAHEDRON, {24: 10}),
        (shapes.HEXAHEDRON, {25: 20, 29: 27}),
        (shapes.PRISM, {26: 15, 32: 18}),
        (shapes.PYRAMID, {27: 13}),
    ]
    for kind, size in sizes.items()
}
_SHAPES = LAGRANGE | {kind: shape for kind, (shape, _) in FIXED.items()}
POLY_VERTEX, POLY_LINE, STRIP, POLYGON, PIXEL, VOXEL = 2, 4, 6, 7, 8, 11
_CHAINS = {POLY_VERTEX: shapes.VERTEX, POLY_LINE: shapes.INTERVAL, STRIP: shapes.TRIANGLE}
_NAMES = {POLYGON: "polygons", 41: "polyhedra", 42: "polyhedra"}
_NAMES |= dict.fromkeys(range(75, 82), "Bézier cells")


def vtk_elements(
    points: np.ndarray,
    types: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    connectivity: np.ndarray,
    data: Mapping[str, np.ndarray],
) -> list[Elements]:
    """Cell i has `sizes[i]` nodes from `connectivity[starts[i]]` on, and row i of the data."""
    if len(sizes) and (sizes.min() < 0 or sizes.sum() > len(connectivity)):
        damaged("The offsets of its cells do not fit their list of nodes")
    parts = []
    # Chains of any length are of one kind.
    for (kind, size), rows in by_kind(types, np.where(np.isin(types, list(_CHAINS)), 0, sizes)):
        if kind == 0:  # an empty cell
            continue
        if shape := _CHAINS.get(kind):
            counts = (sizes[rows] - shape.dim).clip(0)
            part = Elements(
                shape, columns(connectivity, ranges(starts[rows], counts), shape.corners)
            )
            rows = rows.repeat(counts)
        else:
            part = _of_type(kind, points, columns(connectivity, starts[rows], size))
        part.data = {name: values[rows] for name, values in data.items()}
        parts.append(part)
    return parts


def _of_type(kind: int, points: np.ndarray, nodes: np.ndarray) -> Elements:
    size = nodes.shape[1]
    if kind == POLYGON and size in (3, 4):
        kind = 5 if size == 3 else 9
    elif (kind, size) in ((PIXEL, 4), (VOXEL, 8)):
        kind, nodes = kind + 1, nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
    if kind not in _SHAPES:
        raise MeshError(
            f"It holds {_NAMES.get(kind, 'cells')} of VTK's type {kind}, which formc does not "
            "read. In ParaView, apply Triangulate or Tetrahedralize and save the result."
        )
    if kind in FIXED and size != FIXED[kind][1]:
        damaged(f"It holds a cell of VTK's type {kind} with {size} nodes")
    return in_vtk_order(_SHAPES[kind], points, nodes)


def in_vtk_order(shape: Shape, points: np.ndarray, nodes: np.ndarray) -> Elements:
    """Elements of any degree, which their number of nodes tells."""
    size = nodes.shape[1]
    # Quadratic cells may be in the order of an older VTK, which the places of their nodes show.
    if shape_with(shape.dim, size) == shape:
        return Elements(shape, nodes)
    degree = shape.degree(size)
    if 2 < degree <= 20 and size == len(lattice := vtk_lattice(shape, degree)):
        lattice = _likelier(points, nodes, degree) if shape == shapes.HEXAHEDRON else lattice
        return Elements(shape, nodes, lattice=lattice)
    raise MeshError(
        f"It holds a {shape.name} of {size} nodes. formc reads Lagrange cells that have the same "
        "degree in all directions."
    )


def _likelier(points: np.ndarray, nodes: np.ndarray, degree: int) -> np.ndarray:
    """Of VTK's two orders for a hexahedron, the one nearer to the straight cell."""
    x = points.take(nodes[:: len(nodes) // 100 + 1], axis=0, mode="clip")
    return min(
        (box_lattice(3, degree, old) for old in (False, True)),
        key=lambda lattice: np.linalg.norm(
            corner_weights(shapes.HEXAHEDRON, lattice / degree) @ x[:, :8] - x
        ),
    )
