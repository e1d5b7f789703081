"""Where and when two expressions are compared: random points of a place, at random times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formc.assembly.entities import Entities
from formc.mesh import Mesh
from formc.mesh.geometry import barycentric_gradients, corners
from formc.verification.places import Place

#: The search for thin regions: its first points, how many it follows for each switch, their
#: offspring, and how often it halves its step. It ends within a millionth of a cell.
POOL, FOLLOWED, OFFSPRING, HALVINGS = 2000, 6, 12, 20
#: The points that are kept from each region that it finds.
PER_REGION = 24


class Times(NamedTuple):
    """A problem runs from `start` to `end`. It is compared up to `horizon`, more thinly."""

    start: float
    end: float
    horizon: float

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        span = self.end - self.start
        later = ((self.horizon - self.start) / span if span else 1.0) ** random.random(count)
        return self.start + span * np.where(random.random(count) < 0.7, random.random(count), later)


class View(NamedTuple):
    """Points as seen from their cells. `x` and the outward `normal` are indexed [axis, point]."""

    entities: Entities
    x: np.ndarray
    normal: np.ndarray
    height: np.ndarray


@dataclass(frozen=True)
class Points:
    """Point i lies in `place.sides[which[i]]`, with `weights[i]` on its vertices, at `t[i]`."""

    mesh: Mesh
    place: Place
    which: np.ndarray
    weights: np.ndarray
    t: np.ndarray

    @staticmethod
    def drawn(
        mesh: Mesh, place: Place, times: Times, count: int, random: np.random.Generator
    ) -> Points:
        """Points that are shared evenly among the cells or facets."""
        which = np.resize(random.permutation(len(place.sides)), count)
        weights = random.dirichlet(np.ones(mesh.dim + (place.kind == "cell")), count)
        return Points(mesh, place, which, weights, times.draw(random, count))

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: np.ndarray) -> Points:
        return Points(self.mesh, self.place, self.which[rows], self.weights[rows], self.t[rows])

    def joined(self, *others: Points) -> Points:
        arrays = zip(*((p.which, p.weights, p.t) for p in (self, *others)))
        return Points(self.mesh, self.place, *map(np.concatenate, arrays))

    def moved(self, step: float, times: Times, random: np.random.Generator) -> Points:
        """Each point taken a share `step` of the way to a random one in its own cell or facet."""
        aims = random.dirichlet(np.ones(self.weights.shape[1]), len(self))
        reach = np.maximum(self.t, times.end) - times.start
        t = self.t + step * reach * random.uniform(-0.5, 0.5, len(self))
        weights = self.weights + step * (aims - self.weights)
        return Points(
            self.mesh, self.place, self.which, weights, t.clip(times.start, times.horizon)
        )

    @cached_property
    def views(self) -> list[View]:
        """One view, or for interior facets one from each side."""
        sides = self.place.sides[self.which]
        first = self._view(sides)
        if self.place.kind != "interior_facet":
            return [first]
        second = self._view(self.mesh.topology.opposite_sides()[sides])
        # Only across the seam of a periodic mesh do the positions differ by more than rounding.
        x = np.where(np.abs(second.x - first.x) < 1e-6 * first.height, first.x, second.x)
        return [first, second._replace(x=x, normal=-first.normal)]

    def _view(self, sides: np.ndarray) -> View:
        mesh, rows = self.mesh, np.arange(len(self))
        cells, weights, opposite = sides, self.weights, np.zeros_like(sides)
        if self.place.kind != "cell":
            cells, facets = np.divmod(sides, mesh.dim + 1)
            opposite, weights = mesh.dim - facets, np.zeros((len(self), mesh.dim + 1))
            weights[np.arange(mesh.dim + 1) != opposite[:, None]] = self.weights.ravel()
        vertices = corners(mesh.points, mesh.ordered_cells[cells])
        gradients = barycentric_gradients(vertices)
        inward = gradients[opposite, :, rows].T
        normal = -inward / np.linalg.norm(inward, axis=0)
        return View(
            Entities(len(self), cells[:, None].astype(np.int32), barycentric=weights),
            np.einsum("kin,nk->in", vertices, weights),
            np.where(np.abs(normal) < 1e-14, 0, normal),
            1 / np.linalg.norm(gradients, axis=1).max(axis=0),
        )


def around_switches(
    pool: Points,
    switches: Callable[[Points], np.ndarray],
    times: Times,
    random: np.random.Generator,
) -> Points:
    """Points from each region that the signs of some functions set apart, however thin it is.

    `switches` gives their values as [function, point]. A random search closes in on the zeros of
    each, and so passes through the narrow strips, small discs and short moments that they bound.
    """
    values = switches(pool)
    visited, signs = [pool], [values > 0]
    for halving in range(HALVINGS):
        best = np.argsort(np.abs(values), axis=1)[:, :FOLLOWED].ravel()
        offspring = pool[best.repeat(OFFSPRING)].moved(0.5**halving, times, random)
        pool = pool[best].joined(offspring)
        values = switches(pool)
        visited.append(pool)
        signs.append(values > 0)
    patterns = random.random(len(values)) @ np.hstack(signs)
    order = random.permutation(len(patterns))
    order = order[np.argsort(patterns[order], kind="stable")]
    rank = np.arange(len(order)) - np.searchsorted(patterns[order], patterns[order])
    return visited[0].joined(*visited[1:])[order[rank < PER_REGION]]
