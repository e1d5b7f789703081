"""The two directions along which an Argyris element differentiates at each vertex.

Inside the mesh they are x and y. On the boundary one runs along it, and at a corner both do, at
whatever angle. So a plate is clamped or supported on any edge by fixing whole dofs.
"""

import numpy as np

from formc.assembly.dofmap import memo
from formc.assembly.entities import Entities, show_cell
from formc.elements import Element, triangle
from formc.errors import FormError
from formc.mesh import Mesh

#: Edges that turn by less are in line. It allows for coordinates with seven digits in a file.
STRAIGHT = 1e-5


def vertex_frames(mesh: Mesh) -> np.ndarray:
    """[vertex, direction, axis], of unit length."""
    kept: dict[int, np.ndarray] = memo(mesh, "frames", dict)
    if (position := mesh.geometry.revision) not in kept:
        kept.clear()
        kept[position] = _frames(mesh)
    return kept[position]


def _frames(mesh: Mesh) -> np.ndarray:
    frames = np.tile(np.eye(2), (mesh.topology.count(0), 1, 1))
    cells, facets = mesh.exterior_facets()
    ends, tangents = _edges(mesh, cells[:, 0], facets[:, 0])
    ends, tangents = ends.ravel(), tangents.repeat(2, axis=0)
    frames[ends] = np.stack([tangents, tangents[:, ::-1] * (-1, 1)], 1)
    turns = _sines(frames[ends, 0], tangents) > STRAIGHT
    frames[ends[turns], 1] = tangents[turns]
    # Order and signs such that a boundary along the axes keeps x and y.
    swapped = abs(frames[:, 0, 0]) < abs(frames[:, 1, 0])
    frames[swapped] = frames[swapped, ::-1]
    return frames * np.where(frames.diagonal(axis1=1, axis2=2) < 0, -1.0, 1.0)[..., None]


def _edges(mesh: Mesh, cells: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two vertices and the unit tangent of each facet."""
    corners = cells[:, None], np.array(triangle.facets)[facets]
    vectors = np.diff(mesh.points[mesh.ordered_cells[corners]], axis=1)[:, 0]
    return mesh.topology.cell_entities(0)[corners], vectors / np.hypot(*vectors.T)[:, None]


def _sines(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def normal_orders(mesh: Mesh, element: Element, facets: Entities) -> np.ndarray:
    """[facet, local dof]: how often each dof on a facet differentiates across it."""
    cells, local = facets.cell_table[:, 0], facets.facets[:, 0]
    ends, tangents = _edges(mesh, cells, local)
    is_across = _sines(vertex_frames(mesh)[ends], tangents[:, None, None]) > STRAIGHT
    if (askew := np.any(is_across.all(2), axis=1)).any():
        raise FormError(
            f"An Argyris element can be held along the boundary, and inside the mesh along x or "
            f"y, but not on the slanted interior edge of {show_cell(mesh, cells[askew][0])}. Use "
            "Morley elements, or a penalty term in dS."
        )
    across = np.zeros((len(cells), 3, 2), int)
    across[np.arange(len(cells))[:, None], np.array(triangle.facets)[local]] = is_across
    orders = np.ones((len(cells), element.size), int)
    for i, functional in enumerate(element.functionals):
        if len(functional.entity) == 1:
            axes = [d.index(1) for d in getattr(functional, "directions", ())]
            orders[:, i] = across[:, functional.entity[0], axes].sum(1)
    return orders
