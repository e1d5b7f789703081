"""Where and when two expressions are compared: random points of a place, at random times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formc.assembly.entities import Entities
from formc.elements import Cell
from formc.mesh import Mesh
from formc.mesh.geometry import dual_basis
from formc.mesh.reference import facet_functions
from formc.mesh.topology import by_block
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
    """Point i lies in `place.sides[which[i]]` at `t[i]`. `spots[i]` in the unit box says where."""

    mesh: Mesh
    place: Place
    which: np.ndarray
    spots: np.ndarray
    t: np.ndarray

    @staticmethod
    def drawn(
        mesh: Mesh, place: Place, times: Times, count: int, random: np.random.Generator
    ) -> Points:
        """Points that are shared evenly among the cells or facets."""
        which = np.resize(random.permutation(len(place.sides)), count)
        spots = random.random((count, mesh.dim - (place.kind != "cell")))
        return Points(mesh, place, which, spots, times.draw(random, count))

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: np.ndarray) -> Points:
        return Points(self.mesh, self.place, self.which[rows], self.spots[rows], self.t[rows])

    def joined(self, *others: Points) -> Points:
        arrays = zip(*((p.which, p.spots, p.t) for p in (self, *others)))
        return Points(self.mesh, self.place, *map(np.concatenate, arrays))

    def moved(self, step: float, times: Times, random: np.random.Generator) -> Points:
        """Each point taken a share `step` of the way to a random one in its own cell or facet."""
        aims = random.random(self.spots.shape)
        reach = np.maximum(self.t, times.end) - times.start
        t = self.t + step * reach * random.uniform(-0.5, 0.5, len(self))
        spots = self.spots + step * (aims - self.spots)
        return Points(self.mesh, self.place, self.which, spots, t.clip(times.start, times.horizon))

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
        mesh, cells, local = self.mesh, sides, np.zeros_like(sides)
        if self.place.kind != "cell":
            cells, local = np.divmod(sides, mesh.topology.sides_per_cell)
        weights = np.zeros((len(self), max(block.cell.num_vertices for block in mesh.blocks)))
        x, normal = np.empty((2, mesh.geometric_dimension, len(self)))
        height = np.empty(len(self))
        for b, where, rows in by_block(mesh.blocks, cells):
            cell, facets = mesh.blocks[b].cell, local[where]
            own, frames = np.zeros((len(rows), cell.num_vertices)), np.array([cell.interior])
            if self.place.kind != "cell":
                turns = mesh.topology.orientations(mesh.dim - 1, b)[rows, facets]
                frames = np.array(cell.facet_frames)[turns * len(cell.facets) + facets]
            part = cell.part(self.spots.shape[1])
            np.put_along_axis(own, frames, _corner_weights(part, self.spots[where]), axis=1)
            weights[where, : cell.num_vertices], X = own, own @ cell.vertices
            K = dual_basis(mesh.geometry.jacobians(cells[where], X).T)
            gradients = np.einsum("fd,dak->fak", facet_functions(cell)[1], K)
            inward = gradients[facets, :, np.arange(len(rows))].T
            x[:, where] = mesh.geometry.at(cells[where], X).T
            normal[:, where] = -inward / np.linalg.norm(inward, axis=0)
            height[where] = 1 / np.linalg.norm(gradients, axis=1).max(axis=0)
        entities = Entities(len(self), cells[:, None].astype(np.int32), barycentric=weights)
        return View(entities, x, np.where(np.abs(normal) < 1e-14, 0, normal), height)


def _corner_weights(cell: Cell, spots: np.ndarray) -> np.ndarray:
    """The gaps between sorted numbers fold the unit box evenly onto a simplex."""
    if cell.is_simplex:
        return np.diff(np.sort(spots, axis=1), axis=1, prepend=0, append=1)
    return cell.corner_weights(spots)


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
