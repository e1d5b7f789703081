"""SU2's native format. A marker answers to its name, and to its position counted from 1."""

import re
from pathlib import Path

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.listing import Elements, Listing, by_kind
from formc.mesh.formats.text import columns, damaged, ragged, read_text, whole
from formc.mesh.formats.vtk_cells import FIXED


def read_su2(file: Path) -> Listing:
    _, *parts = re.split(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)", re.sub(r"%.*", "", read_text(file)))
    listing, dim, number, markers = Listing(np.empty((0, 3)), []), 0, 0, 0
    for key, value, body in zip(parts[::3], map(str.strip, parts[1::3]), parts[2::3]):
        if key == "NZONE" and _count(key, value) > 1:
            raise MeshError(f"It holds {value} zones, each a mesh. Save each in a file of its own.")
        if key == "NDIME":
            dim = _count(key, value)
        elif key == "NMARK":
            markers = _count(key, value)
        elif key == "MARKER_TAG":
            number += 1
            listing.names[dim - 1, number] = value
        elif key in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            lines = [line for line in body.split("\n") if line.strip()]
            if len(lines) != _count(key, value):
                damaged(f"Its {key} claims {value} lines, but {len(lines):,} follow")
            values, starts, lengths = ragged(lines, f"Its {key}")
            if key != "NPOIN":
                tag = number if key == "MARKER_ELEMS" else 0
                listing.elements += _elements(whole(values, f"Its {key}"), starts, lengths, tag)
            elif dim not in (2, 3) or (lengths < dim).any():
                damaged("Its points do not have the 2 or 3 coordinates that NDIME must give")
            else:
                listing.points = columns(values, starts, dim)
    if number != markers:
        damaged(f"Its NMARK claims {markers} markers, but {number} follow")
    # A marker whose name is a number answers to that, so the positions would mislead.
    if all(name.isdecimal() for name in listing.names.values()):
        for part in listing.elements:
            part.groups = {int(listing.names[dim - 1, int(n)]): r for n, r in part.groups.items()}
        listing.names = {}
    return listing


def _count(key: str, value: str) -> int:
    if not (match := re.match(r"\d{1,18}", value)):
        damaged(f"Its {key} is {value[:40]!r}, and no count")
    return int(match[0])


def _elements(
    values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, tag: int
) -> list[Elements]:
    """A line holds one of VTK's cell types, the nodes, and perhaps the element's number."""
    parts = []
    for (kind,), rows in by_kind(values[starts]):
        if kind not in FIXED:
            raise MeshError(f"It holds elements of type {kind}, which formc does not read.")
        shape, size = FIXED[kind]
        if (lengths[rows] <= size).any():
            damaged(f"One of its elements of type {kind} lacks a node")
        nodes = columns(values, starts[rows] + 1, size)
        parts.append(Elements(shape, nodes, {tag: np.arange(len(rows))} if tag else {}))
    return parts
