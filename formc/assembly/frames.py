"""The two directions along which an Argyris element differentiates at each vertex.

Inside the mesh they are x and y. On the boundary one runs along it, and at a corner both do, at
whatever angle. So a plate is clamped or supported on any edge by fixing whole dofs.
"""

from typing import NamedTuple

import numpy as np

from formc.assembly.dofmap import memo
from formc.assembly.entities import Entities, show_cell
from formc.elements import Element, triangle
from formc.errors import FormError, warn
from formc.mesh import Mesh

#: Edges that turn by less are in line. It allows for coordinates with seven digits in a file.
STRAIGHT = 1e-5


class _Directions(NamedTuple):
    """Those of the dofs at all vertices, and of the boundary's edges."""

    frames: np.ndarray
    tangents: np.ndarray


def vertex_frames(mesh: Mesh) -> np.ndarray:
    """[vertex, direction, axis], of unit length."""
    kept: dict[int, _Directions] = memo(mesh, "frames", dict)
    if (position := mesh.geometry.revision) not in kept:
        cells, facets = mesh.exterior_facets()
        ends, tangents = _edges(mesh, cells[:, 0], facets[:, 0])
        new = _Directions(_frames(mesh, ends, tangents), tangents)
        earlier = list(kept.values())
        kept.clear()
        kept[position] = new
        for old in earlier:
            _warn_of_jumps(old, new)
    return kept[position].frames


def _warn_of_jumps(old: _Directions, new: _Directions) -> None:
    """Functions keep their dofs in a move, so a frame that jumps makes them other functions."""
    change = abs(np.linalg.solve(new.frames, old.frames) - np.eye(2)).max(axis=(1, 2))
    # Frames turn with the boundary. They jump where a corner comes or goes, or they swap.
    turn = abs(new.tangents - old.tangents).max(initial=0)
    if count := np.count_nonzero(change > 0.1 + 4 * turn):
        warn(
            f"The mesh has moved so that the Argyris dofs at {count} of its boundary vertices "
            "differentiate in quite other directions. Argyris Functions from before the move are "
            "wrong near those: solve for them again, or carry them across in a P5 Function."
        )


def _frames(mesh: Mesh, ends: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    frames = np.tile(np.eye(2), (mesh.topology.count(0), 1, 1))
    ends, tangents = ends.ravel(), tangents.repeat(2, axis=0)
    frames[ends] = np.stack([tangents, tangents[:, ::-1] * (-1, 1)], 1)
    turns = _sines(frames[ends, 0], tangents) > STRAIGHT
    frames[ends[turns], 1] = tangents[turns]
    # Order and signs such that a boundary along the axes keeps x and y. Rounding must not decide
    # the order at 45 degrees.
    swapped = abs(frames[:, 0, 0]) + STRAIGHT < abs(frames[:, 1, 0])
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
