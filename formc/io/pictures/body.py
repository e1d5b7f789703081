"""The part of a mesh that a picture shows, and the surfaces by which to look into it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from formc.errors import FormcError, MeshError
from formc.io.pictures.cutting import Plane, clip, level, section, where
from formc.io.pictures.panel import CellChoice, Slices
from formc.io.pictures.pieces import (
    Pieces,
    Places,
    centres,
    cut_cells,
    cut_sides,
    joined,
    outline,
    points_of,
    skin,
)
from formc.mesh import Mesh
from formc.mesh.tags import Predicate, evaluate

VIEWER = np.array([0.43, -0.75, 0.5])
"""Where matplotlib looks from."""
_ACROSS = 32
"""Pieces across a solid, whose number grows with the cube."""


def whole_cells(mesh: Mesh, choice: CellChoice) -> np.ndarray:
    """The cells with some tags, or whose midpoints pass a test. All for None."""
    if not callable(choice):
        return mesh.tagged_cells(choice)
    cells = np.flatnonzero(evaluate(choice, centres(mesh, mesh.tagged_cells()).points()))
    if not len(cells):
        raise MeshError("There is nothing to draw: `cells` holds at the midpoint of no cell.")
    return cells


@dataclass(frozen=True)
class Body:
    """Some cells. If a `test` fails in parts of those, only where it holds.

    With `sides`, only those are drawn of the cells.
    """

    mesh: Mesh
    cells: np.ndarray
    test: Predicate | None = None
    sides: np.ndarray | None = None

    @staticmethod
    def chosen(mesh: Mesh, choice: CellChoice) -> "Body":
        if not callable(choice):
            return Body(mesh, mesh.tagged_cells(choice))
        pieces = cut_cells(mesh, mesh.tagged_cells(), 1, _ACROSS)
        inside = where(choice, pieces).inside
        if not inside.any():
            return Body(mesh, whole_cells(mesh, choice))
        cells = np.unique(pieces.cells[inside])
        return Body(mesh, cells, None if inside[np.isin(pieces.cells, cells)].all() else choice)

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest coordinates."""
        x = points_of(self.mesh, self.cells)
        if self.test is not None:
            x = self.surface(1, _ACROSS)[0].points()
        return np.array([x.min(0), x.max(0)])

    def clipped(self, pieces: Pieces) -> Pieces:
        return pieces if self.test is None else clip(pieces, where(self.test, pieces))

    def holds(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether some points, which lie in these cells, are in the body."""
        inside = np.isin(cells, self.cells)
        return inside if self.test is None else inside & evaluate(self.test, points)

    def surface(self, degree: int, across: float) -> tuple[Pieces, Pieces]:
        """What is seen of the body from outside, and the lines along which the test cuts it."""
        if self.sides is not None:
            pieces = self.clipped(cut_sides(self.mesh, self.sides, degree, across))
            cuts = section(pieces, level(np.zeros(len(pieces.X))))
            return _two_sided(pieces) if self.mesh.dim == 3 else pieces, cuts
        if self.mesh.dim < 3:
            pieces = cut_cells(self.mesh, self.cells, degree, across)
        else:
            pieces = cut_sides(self.mesh, skin(self.mesh, self.cells), degree, across)
        if self.test is None:
            return pieces, section(pieces, level(np.zeros(len(pieces.X))))
        border = where(self.test, pieces)
        parts = [clip(pieces, border)]
        if self.mesh.dim == 3:
            near = self._near(where(self.test, self.survey).inside - 0.5, degree)
            parts.append(_two_sided(section(near, where(self.test, near))))
        return joined(parts), section(pieces, border)

    def outline(self, across: float) -> Pieces:
        return self.clipped(outline(self.mesh, self.cells, across if self.test is None else 100))

    @cached_property
    def survey(self) -> Pieces:
        """Points all through the cells."""
        return cut_cells(self.mesh, self.cells, 2, _ACROSS if self.test else 12)

    def _near(self, heights: np.ndarray, degree: int, margin: float = 0) -> Pieces:
        """Fine pieces of the cells in which a function, given on the survey, passes zero."""
        low, high = np.full((2, self.mesh.num_cells), np.nan)
        np.fmin.at(low, self.survey.cells, heights)
        np.fmax.at(high, self.survey.cells, heights)
        cells = np.flatnonzero((low <= margin * (high - low)) & (high >= margin * (low - high)))
        return cut_cells(self.mesh, cells, degree, _ACROSS)

    def slice(self, plane: Plane, degree: int) -> Pieces:
        margin = 0.2 * (self.mesh.geometry.degree > 1)  # a curved cell bulges between its points
        near = self._near(plane.heights(self.survey), degree, margin)
        return self.clipped(section(near, level(plane.heights(near))))

    def isosurface(self, heights: Callable[[Places], np.ndarray], degree: int) -> Pieces:
        """Where `heights(places)` is zero."""
        near = self._near(heights(self.survey), degree, 0.2 * (degree > 1))
        return self.clipped(section(near, level(heights(near))))

    def plane(self, point: np.ndarray, normal: np.ndarray) -> Plane:
        """Moved by a hair towards the middle, so that it runs through cells and not between."""
        normal = normal / np.linalg.norm(normal)
        towards = 1 if (self.box.mean(0) - point) @ normal > 0 else -1
        return Plane(point + 1e-7 * towards * np.ptp(self.box, axis=0).max() * normal, normal)

    def notch(self, corner: np.ndarray) -> list[Plane]:
        """Three planes through a point, whose fronts meet in the octant that faces the viewer."""
        return [self.plane(corner, normal) for normal in np.diag(np.sign(VIEWER))]

    def planes(self, slices: Slices) -> list[Plane]:
        """Those that the option `slices` asks for."""
        middle, axes = self.box.mean(0), dict(zip("xyz", np.eye(3)))
        try:
            if slices is True or isinstance(slices, str):
                pairs = [(middle, axes[name]) for name in ("xyz" if slices is True else slices)]
            elif isinstance(slices, Mapping):
                pairs = [
                    (c * axes[name], axes[name]) for name in slices for c in np.ravel(slices[name])
                ]
            else:
                pairs = list(np.array(slices, float).reshape(-1, 2, 3))
        except (KeyError, TypeError, ValueError):
            pairs = []
        if not pairs or not np.isfinite(pairs).all() or not np.array(pairs)[:, 1].any(1).all():
            raise FormcError(
                '`slices` takes True, axes as in "xz", places as in {"z": [0.2, 0.8]}, or pairs of '
                f"a point and a normal, but not {slices!r}."
            )
        return [self.plane(*pair) for pair in pairs]


def _two_sided(pieces: Pieces) -> Pieces:
    """Triangles that do not know their outside, for use among those that do."""
    turned = pieces.simplices[:, [0, 2, 1]], pieces.parents, pieces.rims[:, ::-1]
    return joined([pieces, Pieces(pieces.mesh, pieces.cells, pieces.X, *turned)])


def in_front(pieces: Pieces, planes: Sequence[Plane]) -> Pieces:
    for plane in planes:
        pieces = clip(pieces, level(plane.heights(pieces)))
    return pieces


def without_notch(pieces: Pieces, planes: Sequence[Plane]) -> Pieces:
    """All but the part that is in front of all the planes."""
    return joined([in_front(pieces, [*planes[:i], -plane]) for i, plane in enumerate(planes)])


def notch_edges(pieces: Pieces, planes: list[Plane]) -> Pieces:
    """The lines along which a notch cuts through some triangles."""
    lines = [section(pieces, level(plane.heights(pieces))) for plane in planes]
    return joined([in_front(line, planes[:i] + planes[i + 1 :]) for i, line in enumerate(lines)])


def cut_open(body: Body, planes: list[Plane], degree: int) -> tuple[Pieces, Pieces]:
    """The surface of a body with a notch in it, and the edges of the notch."""
    surface, _ = body.surface(degree, 48)
    parts, lines = [without_notch(surface, planes)], [notch_edges(surface, planes)]
    for i, plane in enumerate(planes):
        face = in_front(body.slice(plane, degree), [planes[i - 2]])
        parts.append(_two_sided(in_front(face, [planes[i - 1]])))
        lines.append(section(face, level(planes[i - 1].heights(face))))
    return joined(parts), joined(lines)


def slices_through(body: Body, planes: list[Plane], degree: int) -> tuple[Pieces, Pieces]:
    """Slices, each divided where another crosses so that they sort by depth, and their edges."""
    surface, _ = body.surface(1, 48)
    faces = [body.slice(plane, degree) for plane in planes]
    lines = [section(surface, level(plane.heights(surface))) for plane in planes]
    for i, j in combinations(range(len(planes)), 2):
        lines.append(section(faces[i], level(planes[j].heights(faces[i]))))
        for k, plane in ((i, planes[j]), (j, planes[i])) if len(lines[-1].X) else ():
            faces[k] = joined([in_front(faces[k], [plane]), in_front(faces[k], [-plane])])
    return joined(faces), joined(lines)
