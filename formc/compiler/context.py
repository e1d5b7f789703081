"""The inputs of a kernel under construction, and the tables of its bases on its entity."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from formc.codegen.graph import Graph
from formc.codegen.ir import Part, Table
from formc.compiler.geometry import ReferenceJet
from formc.compiler.task import Task, fitted
from formc.elements import Element, monomials
from formc.elements.cell import Frame
from formc.elements.rationals import Rationals

_HELD_DENOMINATOR = 2**56
"""Quadrature points are irrational. As multiples of 1 over this, basis values keep their digits."""

T = TypeVar("T")


class Slot(NamedTuple):
    """One input of a kernel: vertices, orientation, frames, coefficient, point or constants.

    The vertices are followed by the other nodes of a curved cell. A point has corner weights.
    """

    role: str
    name: str
    shape: tuple[int, ...]
    side: int = 0
    number: int = 0
    element: Element | None = None


def suffix(task: Task, side: int) -> str:
    return ("_plus", "_minus")[side] if task.num_sides == 2 else ""


def slots(task: Task) -> list[Slot]:
    """The inputs of a task's kernel, in order."""
    found = [
        Slot("vertices", f"x{suffix(task, s)}", (chart.element.size, chart.geometric_dimension), s)
        for s, chart in enumerate(task.charts)
    ]
    if task.is_oriented:
        sides = range(task.num_sides)
        found += [Slot("orientation", f"orientation{suffix(task, s)}", (1, 1), s) for s in sides]
    if any(element.has_frames for element in task.elements):
        found += [
            Slot("frames", f"frames{suffix(task, s)}", (3, 4), s) for s in range(task.num_sides)
        ]
    for source, side in task.coefficients:
        (field,), name = source.fields, f"w{source.number}{suffix(task, side)}"
        found.append(
            Slot(
                "coefficient",
                name,
                (field.element.size, field.block_size),
                side,
                source.number,
                field.element,
            )
        )
    if task.kind == "point":
        found.append(Slot("point", "point", (1, task.cell.num_vertices)))
    if task.num_constants:
        found.append(Slot("constants", "c", (task.num_constants,)))
    return found


def axes(task: Task) -> tuple[tuple[Part, ...], ...]:
    """The parts of each axis of the element tensor: every field on side 0, then on side 1."""
    return tuple(
        tuple(Part(f.element.size, f.block_size) for c in task.charts for f in fitted(fields, c))
        for fields in task.arguments
    )


class Context:
    """What all passes share while they build one kernel."""

    def __init__(self, task: Task) -> None:
        self.task, self.cell, self.entity, self.graph = task, task.cell, task.entity, Graph()
        self.inputs = {
            (slot.role, slot.number, slot.side): self.graph.input(
                slot.name, slot.shape, slot.role == "constants"
            )
            for slot in slots(task)
        }
        self._memo: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]

    def coefficients(self, jet: ReferenceJet, side: int | None) -> Rationals:
        """[placement, basis function, monomial] on the entity from a side, or on the cell."""
        if jet.at:
            values = self._held(jet, side or 0, 1 if side is None else len(self.task.frames(side)))
            whole = np.frompyfunc(round, 1, 1)(values * _HELD_DENOMINATOR)
            return Rationals(whole, _HELD_DENOMINATOR)
        table, cell = jet.element.coefficients(jet.derivative)[:, jet.component], jet.element.cell
        frames = [cell.interior] if side is None else self.task.frames(side)
        placed = Rationals.stack([table[:, monomials.trace(cell, jet.degree, f)] for f in frames])
        return Rationals(self._counted(jet, placed.numerators, frames), placed.denominator)

    def _counted(self, jet: ReferenceJet, placed: np.ndarray, frames: list[Frame]) -> np.ndarray:
        if not jet.element.is_trace:
            return placed
        return np.where(np.array([jet.element.counts_on(f) for f in frames])[..., None], placed, 0)

    def tabulate(self, jet: ReferenceJet, points: np.ndarray, side: int) -> np.ndarray:
        """[placement, basis function, point] for corner weights in the cell or in the facet."""
        element, cell = jet.element, jet.element.cell
        frames = [cell.interior] if points.shape[1] == cell.num_vertices else self.task.frames(side)
        if jet.at:
            return self._held(jet, side, len(frames)).repeat(len(points), 2)
        placed = np.zeros((len(frames), len(points), cell.num_vertices))
        for weights, frame in zip(placed, frames):
            weights[:, frame] = points
        table = self.once(
            (element, jet.derivative, placed.tobytes()),
            lambda: element.tabulate(placed.reshape(-1, cell.num_vertices), jet.derivative),
        )
        table = table[:, jet.component].reshape(-1, *placed.shape[:2]).transpose(1, 0, 2)
        return self._counted(jet, table, self.task.frames(side))

    def _held(self, jet: ReferenceJet, side: int, placements: int) -> np.ndarray:
        """[placement, basis function, 1] at a jet's own point."""
        values = self.tabulate(jet._replace(at=()), np.array([jet.at]), side)
        return np.broadcast_to(values, (placements, *values.shape[1:]))

    def table(self, placed: Rationals | np.ndarray, label: str, side: int) -> Table:
        """A table from Rationals or floats whose first axis is the placement."""
        if isinstance(placed, Rationals):
            entries, denominator = placed.numerators, placed.denominator
        else:
            entries, denominator = placed, None
        if len(entries) == 1:
            return Table(entries[0], denominator, label)
        return Table(entries, denominator, f"{label}, for each local facet", side)
