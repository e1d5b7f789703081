"""The part of a mesh that an integral covers, by name only."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Kind = Literal["cell", "exterior_facet", "interior_facet", "point"]
SYMBOLS = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS", "point": "dirac"}


@dataclass(frozen=True)
class Region:
    """The entities of one kind that have any of the `tags`, or a list of points.

    `plus` holds the cell tags of the "+" side. With `minus`, only facets that have those on their
    other side count. `points` are the bytes of an array of `shape`.
    """

    kind: Kind
    tags: tuple[int | str, ...] | None = None
    plus: tuple[int | str, ...] | None = None
    points: bytes = b""
    shape: tuple[int, ...] = ()
    minus: tuple[int | str, ...] | None = None

    @property
    def coordinates(self) -> np.ndarray:
        return np.frombuffer(self.points).reshape(self.shape)

    @property
    def label(self) -> str:
        """What stands between the brackets of the measure."""
        if self.kind == "point":
            few = self.coordinates.size <= 6
            return str(self.coordinates.tolist()) if few else f"{self.shape[0]} points"
        return ", ".join(map(repr, self.tags or ()))

    def __str__(self) -> str:
        sides = tuple(tags if tags[1:] else tags[0] for tags in (self.plus, self.minus) if tags)
        plus = f"between={sides!r}" if self.minus else f"plus={sides[0]!r}" if sides else ""
        inside = ", ".join(filter(None, (self.label, plus)))
        return SYMBOLS[self.kind] + (f"({inside})" if inside else "")
