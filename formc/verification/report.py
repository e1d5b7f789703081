"""The result of `verify`."""

from __future__ import annotations

import html
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from formc.extras import require
from formc.language.notation import printable
from formc.tables import as_html
from formc.verification.differences import Difference
from formc.verification.study import ConvergenceStudy, to_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Remark(NamedTuple):
    """A sentence, and lines of mathematics as text and as LaTeX."""

    sentence: str
    lines: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        sentence = textwrap.fill(printable(self.sentence), 100, subsequent_indent="  ")
        return sentence + "".join(f"\n{textwrap.indent(text, '    ')}" for text, _ in self.lines)

    def html(self) -> str:
        return f"<p>{as_html(self.sentence)}</p>" + "".join(
            f"<p>$${html.escape(latex)}$$</p>" for _, latex in self.lines
        )


def remarks_on(difference: Difference) -> list[Remark]:
    remarks = [Remark(difference.cause, (difference.shown,))]
    return (
        remarks + [Remark("Look at:", (difference.suspects,))] if difference.suspects else remarks
    )


@dataclass(repr=False)
class VerificationReport:
    """What `verify` found. It is true if it has `passed`, so `assert verify(...)` is a test.

    rates, expected, errors: by norm, such as `rates["L2"]`. For a mixed space each entry is a
        tuple with an item for each field, which is None where the norm does not apply. A rate is
        the last one observed, and infinite if the space holds the solution exactly.
    differences: the terms by which the form is not what was stated. Any makes the report fail.
    checked, unchecked: the parts of the problem, such as "loads", that were and were not checked.
    notes: what was assumed, and how to have the rest checked.
    space, time: the `ConvergenceStudy` in h, and for a form with `Dt` the one in dt.
    """

    title: str
    space: ConvergenceStudy
    differences: list[Difference]
    _columns: dict[str, tuple[int, str]]
    _parts: dict[str, bool]
    time: ConvergenceStudy | None = None
    _remarks: list[Remark] = field(default_factory=list)
    _obstacles: list[Remark] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not self._failures()

    def __bool__(self) -> bool:
        return self.passed

    @property
    def rates(self) -> dict[str, Any]:
        return self._by_norm(self.space.rates, float("nan"))

    @property
    def expected(self) -> dict[str, Any]:
        return self._by_norm(self.space.expected, None)

    @property
    def errors(self) -> dict[str, Any]:
        return self._by_norm(self.space.errors, [])

    @property
    def checked(self) -> list[str]:
        studies = {"rates in space": self.space, "rates in time": self.time}
        rates = [name for name, study in studies.items() if study is not None and study.sizes[1:]]
        return [part for part, is_checked in self._parts.items() if is_checked] + rates

    @property
    def unchecked(self) -> list[str]:
        return [part for part, is_checked in self._parts.items() if not is_checked]

    @property
    def notes(self) -> list[str]:
        return list(map(str, self._remarks))

    def _by_norm(self, values: Mapping[str, Any], missing: object) -> dict[str, Any]:
        count = 1 + max(i for i, _ in self._columns.values())
        found: dict[str, list[Any]] = {}
        for name, (i, norm) in self._columns.items():
            found.setdefault(norm, [None] * count)[i] = values.get(name, missing)
        return {norm: tuple(items) if count > 1 else items[0] for norm, items in found.items()}

    @property
    def _studies(self) -> list[ConvergenceStudy]:
        return [study for study in (self.space, self.time) if study is not None and study.sizes]

    def _failures(self) -> list[Remark]:
        rates = [line for s in self._studies if len(s.sizes) > 1 for line in s.failures()]
        named = [remark for difference in self.differences for remark in remarks_on(difference)]
        return [*map(Remark, rates), *self._obstacles, *named]

    def _ending(self) -> list[Remark]:
        parts = {"Checked": self.checked, "Not checked": self.unchecked}
        scope = [
            Remark(f"{word}: {', '.join(listed)}.") for word, listed in parts.items() if listed
        ]
        return [*self._remarks, *scope, *self._failures(), Remark(self._verdict())]

    def _verdict(self) -> str:
        if not self.passed:
            return "FAILED"
        if "PDE" in self.unchecked:
            return "PASSED: only the discretisation was checked"
        if not self.unchecked:
            return "PASSED: the form solves the stated problem"
        rest = " and ".join(self.unchecked)
        verb = "were" if " and " in rest or rest.endswith("s") else "was"
        return f"PASSED: the form solves the stated PDE; its {rest} {verb} not checked"

    def __repr__(self) -> str:
        tables = [study.table() for study in self._studies]
        return "\n\n".join([self.title, *tables, "\n".join(map(str, self._ending()))])

    def _repr_html_(self) -> str:
        *remarks, verdict = self._ending()
        return "".join(
            [
                f"<p><b>{html.escape(self.title)}</b></p>",
                *(study.html() for study in self._studies),
                *(remark.html() for remark in remarks),
                f'<p><b style="color: {"#2a8a3e" if self.passed else "#d03030"}">{verdict}</b></p>',
            ]
        )

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The data as CSV, with one line for each error. With a `path` they are written too."""
        return to_csv(self._studies, path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the errors on log-log axes, with the expected slopes dashed.

        Returns the axes of the study in space. Unless `ax` is given, a study in time is drawn
        beside it; `report.time.plot(ax)` draws that alone.
        """
        if ax is None and len(self._studies) == 2:
            pyplot = require("matplotlib.pyplot", "plot")
            ax, beside = pyplot.subplots(1, 2, figsize=(10, 4.5), layout="constrained")[1]
            self._studies[1].plot(beside).set_ylabel("change on halving dt")
        ax = self.space.plot(ax)
        ax.set_title(f"{self.title}: {'passed' if self.passed else 'FAILED'}")
        return ax
