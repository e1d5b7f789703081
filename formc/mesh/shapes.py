"""Fit facets, or the cells of a surface, to shapes that are given by projections onto them."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from formc.errors import FormcError, MeshError, warn
from formc.mesh.arrays import chunks_of
from formc.mesh.blending import blend
from formc.mesh.geometry import EPSILON, corners, show_point
from formc.mesh.mapping import Geometry
from formc.mesh.motion import checked
from formc.mesh.topology import by_block

Projection = Callable[[np.ndarray], ArrayLike]

# Projecting in turn onto two shapes that meet at an angle θ gains a factor cos² θ a round.
_MAX_ROUNDS = 500


@dataclass(frozen=True)
class Sphere:
    """The projection onto a circle or sphere around the origin."""

    radius: float = 1.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return x * (self.radius / np.linalg.norm(x, axis=0))


@dataclass(frozen=True, eq=False)
class Shape:
    """The sides and cells that lie on a shape. `project` is None if it could not be saved."""

    project: Projection | None
    sides: np.ndarray
    cells: np.ndarray

    def __deepcopy__(self, memo: object) -> Shape:
        return self

    def __reduce__(self) -> tuple:
        try:
            pickle.dumps(self.project)
        except (pickle.PicklingError, AttributeError, TypeError):
            return Shape, (None, self.sides, self.cells)
        return Shape, (self.project, self.sides, self.cells)

    def without(self, other: Shape) -> Shape:
        sides, cells = np.setdiff1d(self.sides, other.sides), np.setdiff1d(self.cells, other.cells)
        return Shape(self.project, sides, cells)

    def nodes(self, geometry: Geometry) -> np.ndarray:
        """A mask of the nodes on the shape."""
        mask = np.zeros(len(geometry.nodes), bool)
        cells, local = np.divmod(self.sides, geometry.topology.sides_per_cell)
        for b, where, rows in by_block(geometry.blocks, cells):
            basis = geometry.basis(b)
            closures = np.array([basis.closure(facet) for facet in basis.cell.facets])
            mask[geometry.cell_nodes(b)[rows][closures[local[where]]]] = True
        for b, _, rows in by_block(geometry.blocks, self.cells):
            mask[geometry.cell_nodes(b)[rows]] = True
        return mask


def fitted(geometry: Geometry, shapes: Sequence[Shape]) -> Geometry:
    """The geometry with nodes projected onto their shapes, and the others near them blended."""
    if any(shape.project is None for shape in shapes):
        warn(
            "This mesh was saved without the functions that mesh.curved was given, so it follows "
            "its curved cells and gets no closer to the shape. Call mesh.curved again to mend that."
        )
    targets = [(s.project, s.nodes(geometry)) for s in shapes if s.project is not None]
    if not targets:
        return geometry
    nodes, counts = geometry.nodes.copy(), np.sum([mask for _, mask in targets], axis=0)
    for project, mask in targets:
        nodes[mask] = _projected(project, nodes[mask])
    _settle(nodes, [(project, np.flatnonzero(mask & (counts > 1))) for project, mask in targets])

    known, shift = counts > 0, nodes - geometry.nodes
    for b in range(len(geometry.blocks)):
        table = geometry.cell_nodes(b)
        table = table[known[table].any(axis=1)]
        for part in chunks_of(*table.shape):
            indices = table[part].T
            free = ~known[indices] & (indices >= len(geometry.points))
            blended = blend(geometry.basis(b), corners(shift, table[part]), ~free)
            nodes[indices[free]] = geometry.nodes[indices[free]] + blended.swapaxes(1, 2)[free]
    try:
        return checked(replace(geometry, nodes=nodes), geometry)
    except MeshError as error:
        raise MeshError(
            f"The cells cannot be fitted to the shape. {error} Start from a mesh that is finer "
            "along the shape, and check that `project` moves points only a little."
        ) from None


def _settle(nodes: np.ndarray, targets: list[tuple[Projection, np.ndarray]]) -> None:
    """Bring the nodes that belong to several shapes to where those meet."""
    targets = [(project, shared) for project, shared in targets if len(shared)]
    size = np.ptp(nodes, axis=0).max()
    worst, place = 0.0, nodes[0]
    for _ in range(_MAX_ROUNDS):
        worst = 0.0
        for project, shared in targets:
            before = nodes[shared]
            nodes[shared] = _projected(project, before)
            steps = np.abs(nodes[shared] - before).max(axis=1) - 4 * EPSILON * np.abs(before).max()
            if steps.max() > worst:
                worst, place = steps.max(), before[steps.argmax()]
        if worst <= 1e-15 * size:
            return
    if worst > 1e-6 * size:
        raise MeshError(
            f"Two tags share the node at {show_point(place)}, but their shapes do not meet there: "
            f"they stay {worst:.3g} apart. Check the functions that project onto them."
        )


def _projected(project: Projection, points: np.ndarray) -> np.ndarray:
    shape = points.shape[::-1]
    usage = (
        f"It gets all points at once, as x of shape {shape}, and must return their images in that "
        "shape, like lambda x: x / np.linalg.norm(x, axis=0)."
    )
    try:
        with np.errstate(all="ignore"):
            images = np.asarray(project(points.T.copy()))
    except FormcError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise MeshError(f"`project` failed: {error}. {usage}") from error
    if images.shape != shape or images.dtype.kind not in "iuf":
        raise MeshError(f"`project` returned {images.dtype} of shape {images.shape}. {usage}")
    if not (finite := np.isfinite(images).all(axis=0)).all():
        raise MeshError(
            f"`project` takes {show_point(points[~finite][0])} to "
            f"{show_point(images.T[~finite][0])}. It must be finite near the tagged facets."
        )
    return images.T
