"""Cut pieces along a surface: a plane, a level of a field, or the border of a user's test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from formc.io.pictures.pieces import Pieces, Places, centres, on_one_facet
from formc.mesh.tags import Predicate, evaluate


class Border(NamedTuple):
    """Which points are inside, and how far it is from those at `a` to the border towards `b`."""

    inside: np.ndarray
    fraction: Callable[[np.ndarray, np.ndarray], np.ndarray]


def level(heights: np.ndarray) -> Border:
    """Inside is where a function, given at the points and linear between, is positive."""
    return Border(heights > 0, lambda a, b: heights[a] / (heights[a] - heights[b]))


def where(test: Predicate, places: Places) -> Border:
    # Just inside its cell, so that a test that switches along facets leaves all cells whole.
    middle = centres(places.mesh, places.cells).X
    x = Places(places.mesh, places.cells, places.X + 1e-7 * (middle - places.X)).points()

    def bisect(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        t = np.full(len(a), 0.5)
        for step in 0.5 ** np.arange(2, 16) if len(a) else []:
            t += np.where(evaluate(test, x[a] + t[:, None] * (x[b] - x[a])), step, -step)
        return t

    return Border(evaluate(test, x) if len(x) else np.zeros(0, bool), bisect)


@dataclass(frozen=True)
class Plane:
    point: np.ndarray
    normal: np.ndarray

    def heights(self, places: Places) -> np.ndarray:
        return (places.points() - self.point) @ self.normal

    def __neg__(self) -> "Plane":
        return Plane(self.point, -self.normal)


# With so many of its first corners inside, the simplices that make up the part inside and the
# section. A corner of those is one of the old, or lies between two.
_INSIDE = {
    (1, 1): "0 01",
    (1, 2): "0 1",
    (2, 1): "0 01 02",
    (2, 2): "0 1 12, 0 12 02",
    (2, 3): "0 1 2",
}
_SECTION = {(1, 1): "01", (2, 1): "01 02", (2, 2): "02 12", (3, 1): "01 02 03"}
_SECTION |= {(3, 2): "02 03 13, 02 13 12", (3, 3): "03 13 23"}


def clip(pieces: Pieces, border: Border) -> Pieces:
    """The part of segments or triangles that is inside."""
    return pieces if border.inside.all() else _rebuilt(pieces, border, _INSIDE)


def section(pieces: Pieces, border: Border) -> Pieces:
    """The border itself, in pieces of one dimension less."""
    return _rebuilt(pieces, border, _SECTION)


def _rebuilt(pieces: Pieces, border: Border, recipes: dict[tuple[int, int], str]) -> Pieces:
    inside, dim = border.inside[pieces.simplices], pieces.simplices.shape[1] - 1
    counts, found = inside.sum(1), []
    for count in (count for d, count in recipes if d == dim):
        rows = np.flatnonzero(counts == count)
        order = _inside_first(inside[rows])
        corners = np.take_along_axis(pieces.simplices[rows], order, axis=1)
        rims = np.take_along_axis(pieces.rims[rows], order, axis=1)
        for recipe in recipes[dim, count].split(","):
            pairs = np.array([(int(word[0]), int(word[-1])) for word in recipe.split()])
            found.append((corners[:, pairs], pieces.parents[rows], _rims(rims, pairs)))
    ends, parents, rims = map(np.concatenate, zip(*found))
    keys, simplices = np.unique(ends[..., 0] * len(pieces.X) + ends[..., 1], return_inverse=True)
    a, b = np.divmod(keys, max(len(pieces.X), 1))
    t = np.zeros(len(a))
    t[a != b] = np.nan_to_num(border.fraction(a[a != b], b[a != b]))
    X = pieces.X[a] + t[:, None] * (pieces.X[b] - pieces.X[a])
    if dim == 3:
        rims = on_one_facet(pieces.mesh.blocks[0].cell, X, simplices)
    return Pieces(pieces.mesh, pieces.cells[a], X, simplices, parents, rims)


def _inside_first(inside: np.ndarray) -> np.ndarray:
    """An order of the corners. A triangle is only turned, so that it keeps its front and rims."""
    if inside.shape[1] != 3:
        return np.argsort(~inside, axis=1, kind="stable")
    first = (inside & ~np.roll(inside, 1, axis=1)).argmax(1)
    return (first[:, None] + np.arange(3)) % 3


def _rims(old: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """An edge of a new triangle is a rim if it is part of one."""
    rims = np.zeros((len(old), len(pairs)), bool)
    for i in range(3 * (old.shape[1] == len(pairs) == 3)):
        if len(corners := {*pairs[i], *pairs[(i + 1) % 3]}) == 2:
            rims[:, i] = old[:, 2 if corners == {0, 2} else min(corners)]
    return rims
