"""Netgen's .vol files. A region answers to its index and to its name."""

import re
import tempfile
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.listing import (
    INTERVAL,
    VERTEX,
    Elements,
    Listing,
    by_kind,
    numbered,
    shape_with,
)
from formc.mesh.formats.text import columns, damaged, ragged, read_text, reals, table, whole

_NAMES = ("materials", "bcnames", "cd2names", "cd3names")
_TABLES = (
    "points",
    "pointelements",
    "volumeelements",
    "surfaceelements",
    "edge",
    "identifications",
)


@runtime_checkable
class NetgenMesh(Protocol):
    def Save(self, path: str, /) -> None: ...
    def Coordinates(self) -> np.ndarray: ...


def from_netgen(mesh: NetgenMesh) -> Listing:
    """Netgen's Python objects change between versions more than its files do."""
    with tempfile.TemporaryDirectory() as folder:
        mesh.Save(str(Path(folder, "mesh.vol")))
        listing = read_netgen(Path(folder, "mesh.vol"))
    exact = np.array(mesh.Coordinates())  # the file has only 16 places after the point
    listing.points[:, : exact.shape[1]] = exact
    return listing


def read_netgen(file: Path) -> Listing:
    text, _, _ = re.sub(r"(?m)^[ \t]*#.*", "", read_text(file)).partition("\nendmesh")
    if not text.lstrip().startswith("mesh3d"):
        raise MeshError("It is not in Netgen's format, which starts with mesh3d.")
    _, *parts = re.split(r"(?m)^[ \t]*([a-z_]\w*)[ \t]*$", text)
    sections = {key: _lines(key, body) for key, body in zip(parts[::2], parts[1::2])}
    if "points" not in sections:
        damaged("It ends before its points")
    dim, rows = int(sections.get("dimension", ["3"])[0]), sections["points"]
    listing = Listing(table(reals(" ".join(rows), "Its points"), len(rows), 3, "Its points"), [])
    for codim, key in enumerate(_NAMES):
        for line in sections.get(key, []):
            number, *name = line.split(None, 1)
            listing.names[dim - codim, int(number)] = "".join(name).strip()
    for key, lines in sections.items():
        if lines and re.match("(volume|surface|point)elements|edgesegments", key):
            listing.elements += _elements(key, lines, dim)
    for index, line in enumerate(sections.get("edgedescriptors", []), 1):
        if len(words := line.split(None, 8)) == 9:
            listing.names.setdefault((1, index), words[8].strip())
    # Netgen numbers every edge and corner of the geometry. Only those with a name are groups.
    for part in listing.elements:
        if part.shape.dim < listing.dim - 1:
            names = {n: listing.names.get((part.shape.dim, int(n))) for n in part.groups}
            part.groups = {
                n: r for n, r in part.groups.items() if names[n] not in (None, "default")
            }
    if sections.get("identifications"):
        listing.losses.append("Its periodic identifications are left out. Use mesh.periodic.")
    if "curvedelements" in sections:
        listing.losses.append(
            "The curvature from Curve() is left out. Call SecondOrder() on Netgen's mesh instead."
        )
    return listing


def _lines(key: str, body: str) -> list[str]:
    """The lines of a section, without the count that a table starts with."""
    lines = [line for line in body.split("\n") if line.strip()]
    if not key.startswith((*_TABLES, *_NAMES)) or key == "identificationtypes":
        return lines
    if not lines or lines[0].strip() != str(len(lines) - 1):
        damaged(f"Its section {key} does not hold as many lines as it claims")
    return lines[1:]


def _elements(key: str, lines: list[str], dim: int) -> list[Elements]:
    where = f"Its section {key}"
    values, starts, lengths = ragged(lines, where)

    def take(rows: np.ndarray | slice, first: int, count: int = 1) -> np.ndarray:
        if (lengths[rows] < first + count).any():
            damaged(f"{where} has a line that is too short")
        return whole(columns(values, starts[rows] + first, count), where)

    every = slice(None)
    if key == "pointelements":
        return [Elements(VERTEX, take(every, 0) - 1, numbered(take(every, 1)[:, 0]))]
    if key == "edgesegmentsgi3":  # the last column counts the edges from 0
        return [Elements(INTERVAL, take(every, 0, 2) - 1, numbered(take(every, 6)[:, 0] + 1))]
    if key.startswith("edge"):  # in space, the first column is a face and the ninth the edge
        edges = take(every, 8 if dim == 3 and key.endswith("gi2") else 0)[:, 0]
        return [Elements(INTERVAL, take(every, 2, 2) - 1, numbered(edges))]
    own_dim, index, size = (3, 0, 1) if key == "volumeelements" else (2, 1, 4)
    parts = []
    for (count,), rows in by_kind(take(every, size)[:, 0]):
        if (shape := shape_with(own_dim, count)) is None:
            raise MeshError(f"It has {key} of {count} nodes, which formc does not read.")
        groups = numbered(take(rows, index)[:, 0])
        parts.append(Elements(shape, take(rows, size + 1, count) - 1, groups))
    return parts
