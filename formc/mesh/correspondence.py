"""Find the points of one mesh's cells in another mesh, to carry functions between them."""

import weakref

import numpy as np

from formc.mesh.geometry import combine, dual_basis
from formc.mesh.mapping import Geometry
from formc.mesh.margins import in_margin
from formc.mesh.preimages import ROUNDING, preimages
from formc.mesh.reference import centre

# Two curved meshes of one shape miss each other's boundary by less than this part of a cell.
_MISFIT = 0.05


class Lineage:
    """The coarser meshes of one that was refined to a shape, and so does not lie within them."""

    def __init__(self) -> None:
        self._steps: list[tuple[weakref.ref[Geometry], np.ndarray]] = []

    def __reduce__(self) -> tuple:
        return Lineage, ()

    def after(self, parent: Geometry, parent_cells: np.ndarray) -> "Lineage":
        lineage = Lineage()
        lineage._steps = [(weakref.ref(parent), parent_cells), *self._steps]
        while lineage._steps[-1][0]() is None:
            lineage._steps.pop()
        return lineage

    def ancestors(self, coarse: Geometry) -> np.ndarray | None:
        """For each cell, the one of `coarse` that it came from, if it came from there."""
        cells = None
        for geometry, parents in self._steps:
            cells = parents if cells is None else parents[cells]
            if geometry() is coarse:
                return cells
        return None


def counterparts(
    source: Geometry, target: Geometry, block: int, X: np.ndarray, lineage: Lineage
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the points X of each cell of a block: x, and the cell and reference point in `source`.

    The cell is -1 outside. A point on a facet of the source belongs to the side that its own cell
    lies on, so that a jump there stays one. Its reference point may be slightly outside that cell.
    """
    _, start, stop, _ = target.blocks[block]
    own = np.arange(start, stop)
    x = target.sample(own, X).reshape(-1, target.nodes.shape[1])
    if (ancestors := lineage.ancestors(source)) is not None:
        cells = ancestors[own].repeat(len(X))
        found = preimages(source, x, cells).X.T
        if np.isfinite(found).all():
            return x, cells, found
    is_curved = max(source.degree, target.degree) > 1
    cells, found = source.locator.locate(_just_inside(target, own, X), _MISFIT * is_curved)
    inside = cells >= 0
    exact = preimages(source, x[inside], cells[inside], start=found[inside]).X.T
    found[inside] = np.where(np.isfinite(exact), exact, found[inside])
    if not inside.all() and not (source.is_embedded or target.is_embedded):
        cells[~inside], found[~inside] = in_margin(source, target, x[~inside])
    return x, cells, found


def _just_inside(geometry: Geometry, cells: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The points, moved towards the centres of their cells by more than rounding can undo."""
    result = np.empty((len(cells), len(X), geometry.nodes.shape[1]))
    for basis, where, x in geometry.batches(cells, len(X)):
        middle, offsets = centre(basis.cell), x - x[0]
        K = dual_basis(combine(basis.slopes(middle[None])[0], offsets))
        rounding = ROUNDING * (np.abs(K) * np.abs(x).max(axis=0)).sum(axis=(0, 1))
        inwards = combine(np.einsum("qd,qdn->qn", middle - X, basis.slopes(X)), offsets)
        steps = np.clip(32 * rounding, 1e-7, 0.1) * inwards
        result[where] = (basis.sample(x, X) + steps).transpose(2, 0, 1)
    return result.reshape(-1, result.shape[2])
