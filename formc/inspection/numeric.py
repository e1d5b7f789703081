"""An element tensor in floats, for integrals that have no exact value."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from formc.compiler.context import Slot
from formc.compiler.program import Binding
from formc.compiler.task import fitted
from formc.errors import FormError
from formc.inspection.display import ElementMatrix
from formc.inspection.names import Names, num_dofs
from formc.inspection.placement import (
    Entries,
    Facet,
    Side,
    Values,
    read_points,
    read_sides,
    read_values,
    shown_dofs,
)
from formc.inspection.textbook.kernel import Kernel
from formc.inspection.textbook.module import Module
from formc.language.spaces import Coefficient, Parameter


def numeric_matrix(
    binding: Binding,
    names: Names,
    reason: str,
    vertices: Entries | None,
    facet: Facet,
    point: Entries | None,
    values: Values | None,
) -> ElementMatrix:
    """By the rules that assembly uses. The `reason` says why there is no exact matrix."""
    sides = read_sides(binding.program.task, vertices, facet)
    binding = binding.on(tuple(side.chart for side in sides))
    task, inputs = binding.program.task, _Inputs(binding, names, sides, values, reason)
    # The textbook code, unlike the kernel, takes two cells that list their facet in any order.
    module, namespace = Module(), dict[str, Any]()
    kernel = Kernel(module, binding, names.plain, [[side.entity] for side in sides])
    function = kernel.source("kernel", "")
    exec("\n".join([*module.imports, *module.definitions.values(), function]), namespace)
    points: Sequence[np.ndarray | None] = [None]
    if task.kind == "point":
        points = _located(sides[0], inputs.nodes[0], point, binding)
    elif point is not None:
        raise FormError("point= is for integrals with dirac; leave it out for this one.")
    A = np.zeros(kernel.shape)
    for weights in points:
        arguments = [weights if s.role == "point" else inputs(s) for s in binding.program.slots]
        with np.errstate(all="ignore"):
            A += namespace["kernel"](*arguments, *[[0, 0]] * task.on_facets)
    if not np.isfinite(A).all():
        raise FormError(
            f"The integrand over {binding.region} is not a finite real number for these vertices "
            "and values. Look for a division by zero, or a root or logarithm of a negative number."
        )
    rules = {group.method.degree for group in binding.program.groups if not group.free}
    how = f"from quadrature of degree {max(rules)}" if any(rules) else "floating-point numbers"
    note = f"Not exact: the entries are {how}, as in assembly. {reason}"
    note += "".join(f" {name} has its present value." for name in inputs.assumed)
    shown = [shown_dofs(fields, sides) for fields in task.arguments]
    return ElementMatrix.approximate(A[np.ix_(*shown)] if shown else A, note)


class _Inputs:
    """The arguments of a kernel. Constants that were not given are `assumed` to be as they are."""

    def __init__(
        self,
        binding: Binding,
        names: Names,
        sides: Sequence[Side],
        values: Values | None,
        reason: str,
    ) -> None:
        self._binding, self._names, self._sides, self._reason = binding, names, sides, reason
        self.nodes = [self._floats(side.vertices, "vertices= as numbers") for side in sides]
        self._values = read_values(names, sides, values)
        self.assumed: list[str] = []
        for source in dict.fromkeys(source for source, _ in binding.constants):
            if self._values[source] == names.symbols(source, []):
                self._values[source] = list(source.values.flat)
                self.assumed.append(names.plain.name(source))

    def __call__(self, slot: Slot) -> np.ndarray:
        if slot.role == "vertices":
            return self.nodes[slot.side]
        if slot.role == "constants":
            return np.array([self._of(source)[k] for source, k in self._binding.constants])
        if slot.role == "frames":
            return np.tile(np.eye(2), (3, 1, 1))
        if slot.role == "orientation":
            return np.ones(1)
        source, field = self._binding.coefficients[slot.number]
        cells = [fitted(source.fields, side.chart) for side in self._sides]
        first = sum(map(num_dofs, cells[: slot.side])) + num_dofs(cells[slot.side][:field])
        return self._of(source)[first : first + num_dofs([cells[slot.side][field]])]

    def _of(self, source: Coefficient | Parameter) -> np.ndarray:
        wanted = f"numbers for {self._names.plain.name(source)} in values="
        return self._floats(np.array(self._values[source]), wanted)

    def _floats(self, exact: np.ndarray, wanted: str) -> np.ndarray:
        try:
            return exact.astype(float)
        except TypeError:
            raise FormError(
                f"{self._reason} Give {wanted} to have the matrix by quadrature."
            ) from None


def _located(
    side: Side, nodes: np.ndarray, point: Entries | None, binding: Binding
) -> list[np.ndarray]:
    """The corner weights of the points of dirac that lie in a cell, by Newton's method."""
    cell, element, found = side.chart.cell, side.chart.element, []
    given = read_points(side.chart, binding.region.coordinates if point is None else point)
    if not all(entry.is_number for entry in given.flat):
        raise FormError("In a cell whose Jacobian varies, point= takes numbers only.")
    for x in given.astype(float):
        X = cell.vertices.mean(axis=0)
        for _ in range(30):
            weights = cell.corner_weights(X[None])
            misfit = x - element.tabulate(weights)[:, 0, 0] @ nodes
            J = np.array(
                [element.tabulate(weights, (a,))[:, 0, 0] @ nodes for a in range(cell.dim)]
            )
            X = (X + np.linalg.lstsq(J.T, misfit)[0]).clip(-1, 2)
        if weights.min() > -1e-12 and np.abs(misfit).max() < 1e-10 * np.ptp(nodes, axis=0).max():
            found.append(weights[0])
        elif point is not None:
            raise FormError(f"point={point} lies outside the cell. Give a point in it.")
    return found
