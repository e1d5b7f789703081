"""Errors on finer and finer meshes or steps, and the rates at which they fall."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from formc.errors import FormcError
from formc.extras import require
from formc.files import atomic_write
from formc.language.notation import printable
from formc.mesh import Mesh
from formc.mesh.ranks import ranks_of
from formc.tables import Table, as_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: How far a rate may fall short. Methods that lose an order lose at least half of one.
TOLERANCE = 0.2


@dataclass(repr=False)
class ConvergenceStudy:
    """A table of `errors` by name, with one entry for each of the `sizes` h or dt.

    `rates` has the last observed rate of each error, which is infinite if only rounding is left.
    The study has `passed`, and is true, if none falls 0.2 or more short of its `expected` rate.
    """

    expected: dict[str, float]
    labels: tuple[str, str] = ("h", "cells")
    sizes: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    errors: dict[str, list[float]] = field(default_factory=dict)
    _rounding: dict[str, list[float]] = field(default_factory=dict)

    def add(
        self, size: float, count: int, errors: Mapping[str, float], rounding: Mapping[str, float]
    ) -> None:
        """Add a row. An error no larger than its `rounding` has no rate."""
        self.sizes.append(size)
        self.counts.append(count)
        for name, error in errors.items():
            self.errors.setdefault(name, []).append(error)
            self._rounding.setdefault(name, []).append(rounding.get(name, 0.0))

    def history(self, name: str) -> list[float]:
        """The rate of an error from each row to the next."""
        errors, rates = self.errors[name], []
        for i in range(1, len(errors)):
            if all(errors[j] <= self._rounding[name][j] for j in (i - 1, i)):
                rates.append(math.inf)
            elif all(0 < error < math.inf for error in errors[i - 1 : i + 1]):
                ratio = self.sizes[i - 1] / self.sizes[i]
                rates.append(math.log(errors[i - 1] / errors[i]) / math.log(ratio))
            else:
                rates.append(math.inf if errors[i] == 0 else math.nan)
        return rates

    @property
    def rates(self) -> dict[str, float]:
        found = {}
        for name in self.errors:
            history = self.history(name) or [math.nan]
            # An error that has run into rounding keeps the rate that took it there.
            found[name] = next((rate for rate in history[::-1] if rate != math.inf), math.inf)
        return found

    def failures(self) -> list[str]:
        """A sentence for each rate that falls short."""
        rates, size = self.rates, self.labels[0]
        return [
            f"The {printable(name)} error goes like {size}^{rates[name]:.2f}, not {size}^{rate:g}."
            for name, rate in self.expected.items()
            if not rates[name] > rate - TOLERANCE
        ]

    @property
    def passed(self) -> bool:
        if not self.expected:
            raise FormcError("A study without expected= can neither pass nor fail; read .rates.")
        return not self.failures()

    def __bool__(self) -> bool:
        return self.passed

    def _rows(self) -> list[list[str]]:
        size, count = self.labels
        rows = [[size, count, *(c for name in self.errors for c in (printable(name), "rate"))]]
        for i, (h, n) in enumerate(zip(self.sizes, self.counts)):
            rows.append([f"{h:.3g}", str(n)])
            for name, errors in self.errors.items():
                rate = self.history(name)[i - 1] if i else None
                shown = "" if rate is None else "exact" if rate == math.inf else f"{rate:.2f}"
                rows[-1] += [f"{errors[i]:.2e}", shown]
        if self.expected:
            promised = (f"{self.expected[n]:g}" if n in self.expected else "" for n in self.errors)
            rows.append(["expected", "", *(c for rate in promised for c in ("", rate))])
        return rows

    def _table(self) -> Table:
        header, *rows = self._rows()
        return Table(rows, header, "right")

    def table(self) -> str:
        """The errors and rates as plain text."""
        return self._table().text()

    def html(self) -> str:
        """The errors and rates as an HTML table."""
        return self._table().html()

    def _verdict(self) -> list[str]:
        return self.failures() + ["PASSED" if self.passed else "FAILED"] if self.expected else []

    def __repr__(self) -> str:
        return "\n".join([self.table(), *self._verdict()])

    def _repr_html_(self) -> str:
        return self.html() + "".join(f"<p>{as_html(line)}</p>" for line in self._verdict())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The data as CSV, with one line for each error. With a `path` they are written too."""
        return to_csv([self], path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the errors on log-log axes, with the expected slopes dashed. Returns the axes."""
        ax = ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        for name, errors in self.errors.items():
            shown = [error if error > 0 else math.nan for error in errors]
            label = printable(name).replace("$", r"\$")
            (line,) = ax.plot(self.sizes, shown, "o-", label=label)
            if name in self.expected and self.rates[name] != math.inf and len(errors) > 1:
                sizes, rate = self.sizes[-2:], self.expected[name]
                slope = [0.6 * shown[-2] * (size / sizes[0]) ** rate for size in sizes]
                ax.plot(sizes, slope, "--", color=line.get_color(), linewidth=1)
                middle = math.sqrt(math.prod(sizes)), math.sqrt(math.prod(slope))
                ax.annotate(f"{rate:g}", middle, color=line.get_color(), va="top")
        ax.set(xscale="log", yscale="log", xlabel=self.labels[0], ylabel="error")
        ax.set_xticks(self.sizes, [f"{size:.3g}" for size in self.sizes])
        ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
        ax.legend(title="dashed: expected slope" if self.expected else None)
        return ax


def to_csv(studies: Sequence[ConvergenceStudy], path: str | os.PathLike[str] | None) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["refined", "size", "count", "name", "error", "rate", "expected"])
    for study in studies:
        for name, errors in study.errors.items():
            for size, count, *row in zip(
                study.sizes, study.counts, errors, ["", *study.history(name)]
            ):
                writer.writerow(
                    [study.labels[0], size, count, name, *row, study.expected.get(name)]
                )
    if path is not None:
        with atomic_write(path) as temporary:
            temporary.write_text(text.getvalue(), encoding="utf-8")
    return text.getvalue()


def convergence_study(
    errors: Callable[[Mesh], float | Mapping[str, float]],
    mesh: Mesh | Sequence[Mesh],
    expected: float | Mapping[str, float] | None = None,
    *,
    refinements: int = 3,
) -> ConvergenceStudy:
    """Call `errors(mesh)` on a mesh and its uniform `refinements`, or on each of a list of meshes.

    `errors` returns a number, or a dict of them by name. `expected` is the rate that all should
    reach, or a dict of rates. The size h is the largest diameter on the first mesh, and then goes
    like the number of cells to the power -1/dim, which suits graded meshes too.
    """
    if not callable(errors):
        raise FormcError(
            f"convergence_study needs a function from a mesh to errors, not {errors!r}."
        )
    meshes = [mesh] if isinstance(mesh, Mesh) else list(mesh) if isinstance(mesh, Sequence) else []
    for _ in range(check_refinements(refinements) if isinstance(mesh, Mesh) else 0):
        meshes.append(meshes[-1].refine())
    for each in meshes:
        ranks_of(each).require_whole("convergence_study")
    counts = [m.num_cells for m in meshes if isinstance(m, Mesh)]
    if len(counts) < max(len(meshes), 2) or counts != sorted(set(counts)):
        raise FormcError("convergence_study needs a mesh, or a list of meshes from coarse to fine.")
    study, first = ConvergenceStudy({}), meshes[0].quality().max_diameter
    for each in meshes:
        found = errors(each)
        row = _numbers(found if isinstance(found, Mapping) else {"error": found}, "An error")
        if not study.sizes and expected is not None:
            rates = expected if isinstance(expected, Mapping) else dict.fromkeys(row, expected)
            study.expected = _numbers(rates, "An expected rate")
        if not row or row.keys() != (study.errors or row).keys() or study.expected.keys() - row:
            raise FormcError(
                f"The errors are named {list(row)}, but {list(study.errors or study.expected)} "
                "were wanted. Use the same names on every mesh, and in expected=."
            )
        study.add(first * (counts[0] / each.num_cells) ** (1 / each.dim), each.num_cells, row, {})
    return study


def check_refinements(refinements: object) -> int:
    if not isinstance(refinements, Integral) or refinements < 1:
        raise FormcError(f"refinements= takes a whole number from 1 up, not {refinements!r}.")
    return int(refinements)


def _numbers(values: Mapping[Any, Any], what: str) -> dict[str, float]:
    for value in values.values():
        if not isinstance(value, Real) or value < 0:
            raise FormcError(f"{what} must be a number that is not negative, not {value!r}.")
    return {str(name): float(value) for name, value in values.items()}
