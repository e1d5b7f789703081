"""The record of an adaptive solve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from formc.assembly.function import Function
from formc.errors import SolverError
from formc.extras import require
from formc.mesh import Mesh
from formc.solvers.adaptivity.estimate import ErrorEstimate
from formc.tables import Table, as_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Step(NamedTuple):
    """What was found on one mesh. `goal` and `error` are None unless they were asked for."""

    cells: int
    dofs: int
    estimate: float
    goal: float | None
    error: float | None


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The result of `solve_adaptively`. Print it for a table with one line for each mesh.

    steps: for each mesh its `cells`, `dofs`, `estimate`, `goal` and true `error`.
    solution, estimate: the Function and the `ErrorEstimate` on the last mesh.
    converged: whether the tolerance was met. `outcome` says in words why the loop ended.
    """

    steps: tuple[Step, ...]
    solution: Function
    estimate: ErrorEstimate
    converged: bool
    outcome: str

    @property
    def mesh(self) -> Mesh:
        """The last mesh."""
        return self.solution.space.mesh()

    def rate(self, of: str = "estimate") -> float:
        """The r for which N^r best fits the "estimate" or "error" on the finer half of the steps.

        N is the number of dofs. It is NaN if there are not two such values other than zero.
        """
        dofs, sizes = self._curve(of)
        if len(dofs) < 2:
            return np.nan
        half = slice((len(dofs) - 1) // 2, None)
        return float(np.polyfit(np.log(dofs[half]), np.log(sizes[half]), 1)[0])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimate and the error against the number of dofs. Returns the axes."""
        if ax is None:
            ax = require("matplotlib.pyplot", "plot").subplots()[1]
        for name in ["estimate"] + ["error"] * (self.steps[0].error is not None):
            slope = "" if np.isnan(self.rate(name)) else f", slope {self.rate(name):.2f}"
            ax.loglog(*self._curve(name), marker="o", markersize=3, label=name + slope)
        ax.set_xlabel("unknowns")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        return f"{self._table().text()}\n{self.outcome}"

    def _repr_html_(self) -> str:
        return f"{self._table().html()}<p>{as_html(self.outcome)}</p>"

    def _table(self) -> Table:
        lines = [_line(step) for step in self.steps]
        return Table([list(line.values()) for line in lines], list(lines[0]), "right")

    def _curve(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        if name not in ("estimate", "error"):
            raise SolverError(f'A rate is that of "estimate" or of "error", not of {name!r}.')
        known = [step for step in self.steps if getattr(step, name)]
        return np.array([s.dofs for s in known]), np.abs([getattr(s, name) for s in known])


def _line(step: Step) -> dict[str, str]:
    line = {"cells": f"{step.cells:,}", "dofs": f"{step.dofs:,}"}
    if step.goal is not None:
        line["goal"] = f"{step.goal:#.9g}"
    line["estimate"] = f"{step.estimate:.3e}"
    if step.error is not None:
        line["error"] = f"{step.error:.3e}"
        line["effectivity"] = f"{step.estimate / step.error:.3f}" if step.error else "-"
    return line
