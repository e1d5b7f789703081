"""The one way in which reports lay out a table, in text and in notebooks."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal


@dataclass(frozen=True)
class Table:
    """Rows of texts under an optional `header`. Words go to the left, and numbers to the right."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    align: Literal["left", "right"] = "left"

    def lines(self, indent: str = "") -> list[str]:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows)]
        pad = str.ljust if self.align == "left" else str.rjust
        return [indent + "  ".join(map(pad, row, widths)).rstrip() for row in rows]

    def text(self) -> str:
        return "\n".join(self.lines())

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            cells = (f'<{tag} style="text-align: {self.align}">{as_html(c)}</{tag}>' for c in row)
            return f"<tr>{''.join(cells)}</tr>"

        head = line("th", self.header) if self.header else ""
        return f"<table>{head}{''.join(line('td', row) for row in self.rows)}</table>"


def as_html(text: str) -> str:
    """Text that is neither markup nor, between dollar signs or after a backslash, mathematics."""
    return "".join(f"<span>{c}</span>" if c in "$\\" else escape(c) for c in text)
