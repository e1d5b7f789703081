"""The inputs of a kernel under construction, and the tables of its bases on its entity."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from formc.codegen.graph import Graph
from formc.codegen.ir import Part, Table, Value
from formc.compiler.geometry import Geometry, ReferenceJet
from formc.compiler.task import Task
from formc.elements import Element, monomials
from formc.elements.rationals import Rationals


class Slot(NamedTuple):
    """One input of a kernel: vertices, a coefficient's dofs, a barycentric point, or constants."""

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
    dim = task.cell.dim
    found = [
        Slot("vertices", f"x{suffix(task, s)}", (dim + 1, dim), s) for s in range(task.num_sides)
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
        found.append(Slot("point", "point", (1, dim + 1)))
    if task.num_constants:
        found.append(Slot("constants", "c", (task.num_constants,)))
    return found


def axes(task: Task) -> tuple[tuple[Part, ...], ...]:
    """The parts of each axis of the element tensor: every field on side 0, then on side 1."""
    return tuple(
        tuple(Part(field.element.size, field.block_size) for field in fields) * task.num_sides
        for fields in task.arguments
    )


class Context:
    """`dim` is the dimension of the entity: the cell's, or one less on facets."""

    def __init__(self, task: Task) -> None:
        self.task, self.cell, self.graph = task, task.cell, Graph()
        self.entity = task.cell.facet if task.on_facets else task.cell
        self.dim = self.entity.dim
        self.inputs = {
            (slot.role, slot.number, slot.side): self.graph.input(
                slot.name, slot.shape, slot.role == "constants"
            )
            for slot in slots(task)
        }
        self.geometry = [
            Geometry(
                self.graph, self.cell, self.inputs["vertices", 0, side], side, suffix(task, side)
            )
            for side in range(task.num_sides)
        ]
        self._memo: dict[Hashable, Any] = {}

    @property
    def scale(self) -> Value:
        """The factor from an integral over the reference entity to one over the real entity."""
        if self.task.kind == "point":
            return self.graph.one
        return self.geometry[0].facet_scale if self.task.on_facets else self.geometry[0].cell_scale

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]

    def coefficients(self, jet: ReferenceJet, on_facets: bool) -> Rationals:
        """[placement, basis function, monomial]: one placement for the cell, or one per facet."""
        table = jet.element.coefficients(jet.derivative)[:, jet.component]
        entities = self.cell.facets if on_facets else [self.cell.interior]
        traces = [monomials.trace(self.cell, jet.degree, entity) for entity in entities]
        return Rationals.stack([table[:, trace] for trace in traces])

    def tabulate(self, jet: ReferenceJet, points: np.ndarray) -> np.ndarray:
        """[placement, basis function, point] at barycentric points of the cell or of a facet."""
        table = self.coefficients(jet, on_facets=points.shape[1] == self.cell.dim)
        return monomials.evaluate(table, jet.degree, points)

    def table(self, placed: Any, label: str, side: int) -> Table:
        """A table from Rationals or floats whose first axis is the placement."""
        entries, denominator = placed, None
        if isinstance(placed, Rationals):
            entries, denominator = placed.numerators, placed.denominator
        if len(entries) == 1:
            return Table(entries[0], denominator, label)
        return Table(entries, denominator, f"{label}, for each local facet", side)
