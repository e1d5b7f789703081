"""The files of Triangle and TetGen: .node and .ele, with markers from .edge, .poly or .face."""

import re
from pathlib import Path

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.listing import FACET_SHAPES, Elements, Listing, numbered, shape_with
from formc.mesh.formats.text import Labels, damaged, is_integral, read_text, reals, table, whole


class _File:
    """Tables, each a line of counts and then a line for each row."""

    def __init__(self, file: Path) -> None:
        text = re.sub(r"#.*", "", read_text(file)).replace(",", " ")
        self.name, self.lines = file.name, [line for line in text.split("\n") if line.strip()]

    def table(self) -> tuple[list[int], np.ndarray]:
        if not self.lines:
            damaged(f"{self.name} holds no data")
        count, *header = whole(reals(self.lines[0], self.name), self.name).tolist()
        rows, self.lines = self.lines[1 : 1 + count], self.lines[1 + count :]
        width = len(rows[0].split()) if rows else 8
        return [*header, 0, 0, 0], table(reals(" ".join(rows), self.name), count, width, self.name)


def read_triangle(file: Path) -> Listing:
    def beside(suffix: str) -> Path:
        return file.with_suffix(suffix.upper() if file.suffix.isupper() else suffix)

    (dim, attributes, has_markers, *_), points = _File(beside(".node")).table()
    if dim not in (2, 3) or points.shape[1] < 1 + dim + attributes + has_markers:
        damaged(f"{beside('.node').name} does not have the columns that its first line claims")
    labels = Labels(whole(points[:, 0], "Its list of nodes"), "node")
    (width, *_), rows = _File(beside(".ele")).table()
    if (shape := shape_with(dim, width)) is None or shape.corners != dim + 1:
        raise MeshError(f"It has elements of {width} nodes in {dim}D, which formc does not read.")
    if rows.shape[1] <= width:
        damaged(f"{beside('.ele').name} does not have the columns that its first line claims")
    cells = Elements(shape, labels.positions(whole(rows[:, 1 : 1 + width], "Its list of elements")))
    listing = Listing(points[:, 1 : 1 + dim], [cells])
    listing.point_data = {f"attribute {i + 1}": points[:, 1 + dim + i] for i in range(attributes)}
    cells.data = {f"attribute {i + 1}": values for i, values in enumerate(rows[:, 1 + width :].T)}
    # The attribute of a region comes last.
    if cells.data and is_integral(rows[:, -1]):
        cells.groups = numbered(rows[:, -1].astype(np.int64))
    for suffix in (".edge", ".poly") if dim == 2 else (".face",):
        if beside(suffix).is_file() and (facets := _facets(beside(suffix), dim, width, labels)):
            listing.elements.append(facets)
            return listing
    markers = points[:, dim + attributes + bool(has_markers)]
    if has_markers and not is_integral(markers):  # meshio puts any point data there
        listing.point_data["marker"] = markers
    elif has_markers:
        listing.point_sets = numbered(markers.astype(np.int64), none=0)
        if len(listing.point_sets) > 1:
            listing.losses.append(
                "Only its nodes have markers, so a facet between two markers gets neither. Keep "
                f"the {'.poly or .edge' if dim == 2 else '.face'} file beside it."
            )
    return listing


def _facets(file: Path, dim: int, width: int, labels: Labels) -> Elements | None:
    tables = _File(file)
    if file.suffix.lower() == ".poly" and len(tables.table()[1]):
        return None  # with nodes of its own it is the mesher's input, in another numbering
    (has_markers, *_), rows = tables.table()
    if not has_markers:
        return None
    rows = whole(rows, file.name)
    # TetGen's quadratic faces have six nodes, and neighbours may follow the marker.
    column = 7 if width == 10 and rows.shape[1] > 7 else 1 + dim
    nodes = labels.positions(rows[:, 1 : 1 + dim])
    return Elements(FACET_SHAPES[dim], nodes, numbered(rows[:, column], none=0))
