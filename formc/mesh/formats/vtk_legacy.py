"""VTK's legacy format, versions 2 to 5.1, as text or binary."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.listing import Listing
from formc.mesh.formats.text import damaged, decode, read_bytes, reals, table, whole
from formc.mesh.formats.through_meshio import read_with_meshio
from formc.mesh.formats.vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, vtk_elements
from formc.mesh.gmsh_sections import record_starts

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_TYPES |= {f"unsigned_{name}": "u" + code[1] for name, code in _TYPES.items()}
_TYPES |= {f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_TYPES |= {"signed_char": "i1", "float": "f4", "double": "f8"}
_CELLS = {"CELLS": 0, "VERTICES": POLY_VERTEX, "LINES": POLY_LINE, "POLYGONS": POLYGON}
_CELLS["TRIANGLE_STRIPS"] = STRIP
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


class _Reader:
    def __init__(self, data: bytes) -> None:
        header = re.match(rb"(?i)\s*# *vtk[^\r\n]*(?:\r\n?|\n)[^\r\n]*\s+(ASCII|BINARY)", data)
        if header is None:
            raise MeshError("It is not in VTK's format, which starts with # vtk DataFile Version.")
        self.data, self.at, self.is_binary = data, header.end(), header[1].upper() == b"BINARY"

    def words(self) -> list[str]:
        """The next line that is neither empty nor metadata."""
        while line := _LINE.match(self.data, self.at):
            self.at = line.end()
            if line[1].strip().upper() != b"METADATA":
                return decode(line[1]).split()
            self.at = end.end() if (end := _BLANK_LINE.search(self.data, self.at - 1)) else self.at
        return []

    def next_is(self, word: bytes) -> bool:
        return bool(re.compile(rb"(?i)\s*" + word).match(self.data, self.at))

    def array(self, count: int, kind: str, name: str) -> np.ndarray:
        where = f"Its array {name!r}"
        if kind.lower() not in _TYPES:
            raise MeshError(f"{where} has the type {kind!r}, which formc does not read. Use .vtu.")
        dtype = np.dtype(">" + _TYPES[kind.lower()])
        if not 0 <= count * (dtype.itemsize if self.is_binary else 1) <= len(self.data) - self.at:
            damaged(f"{where} does not hold the {count:,} numbers that it claims")
        if self.is_binary:
            values = np.frombuffer(self.data, dtype, count, self.at)
            self.at += values.nbytes
        else:
            # The possessive repeat keeps no state for each number.
            words = re.compile(rb"(?:\s*+\S++){%d}+" % count).match(self.data, self.at)
            if words is None:
                damaged(f"{where} does not hold the {count:,} numbers that it claims")
            values, self.at = reals(decode(words[0]), where), words.end()
        return values.astype(float if dtype.kind == "f" else np.int64)

    def cells(self, count: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start and the size of each cell in a list of nodes, and that list."""
        if self.next_is(b"OFFSETS"):
            offsets = whole(self.array(count, self.words()[1], "OFFSETS"), "OFFSETS")
            nodes = whole(self.array(size, self.words()[1], "CONNECTIVITY"), "CONNECTIVITY")
            return offsets[:-1], np.diff(offsets), nodes
        values = self.array(size, "int", "CELLS")
        candidates = np.flatnonzero(values >= 0)
        starts, end = record_starts(candidates, values[candidates] + 1)
        if (len(starts), end) != (count, size):
            damaged(f"It does not hold the {count:,} cells that it claims")
        return starts + 1, values[starts], values

    def attribute(self, key: str, words: list[str], count: int) -> dict[str, np.ndarray]:
        if key == "FIELD":
            headers = (self.words() for _ in range(int(words[1])))
            arrays = (self.field(*header) for header in headers if header != ["NULL_ARRAY"])
            return {name: rows for name, rows in arrays if len(rows) == count}
        if key in ("LOOKUP_TABLE", "COLOR_SCALARS"):
            size = int(words[1]) * (4 if key == "LOOKUP_TABLE" else count)
            self.array(size, "unsigned_char" if self.is_binary else "float", words[0])
            return {}
        if key == "SCALARS":
            kind, width = words[1], int(words[2]) if len(words) > 2 else 1
            if self.next_is(b"LOOKUP_TABLE"):
                self.words()
        elif key == "TEXTURE_COORDINATES":
            kind, width = words[2], int(words[1])
        elif key in _WIDTHS:
            kind, width = words[1], _WIDTHS[key]
        else:
            damaged(f"It has {key[:40]!r} where a keyword belongs")
        return dict([self.field(words[0], str(width), str(count), kind)])

    def field(self, name: str, width: str, count: str, kind: str) -> tuple[str, np.ndarray]:
        size = int(width) * int(count)
        if kind.lower() == "string":
            self.skip_strings(size)
            return name, np.empty(0)
        rows = self.array(size, kind, name).reshape(int(count), int(width))
        return unquote(name), rows[:, 0] if int(width) == 1 else rows

    def skip_strings(self, count: int) -> None:
        for _ in range(count):
            if self.is_binary:  # the first two bits tell how many bytes give the length
                size = (8, 4, 2, 1)[self.data[self.at] >> 6]
                length = int.from_bytes(self.data[self.at : self.at + size]) % 2 ** (8 * size - 2)
                self.at += size + length
            else:
                self.at = self.data.index(b"\n", self.at) + 1


def read_vtk_legacy(file: Path) -> Listing:
    reader = _Reader(read_bytes(file))
    listing, cell_data = Listing(np.empty((0, 3)), []), dict[str, np.ndarray]()
    sections, types, count = {}, None, -1
    data: dict[str, np.ndarray] = {}
    while words := reader.words():
        key, words = words[0].upper(), words[1:]
        if key == "DATASET":
            if words[0].upper() not in ("UNSTRUCTURED_GRID", "POLYDATA"):
                return read_with_meshio(file)
        elif key == "POINTS":
            values = reader.array(3 * int(words[0]), words[1], key).astype(float)
            listing.points = table(values, int(words[0]), 3, "Its POINTS")
        elif key in _CELLS:
            sections[_CELLS[key]] = reader.cells(int(words[0]), int(words[1]))
        elif key == "CELL_TYPES":
            types = reader.array(int(words[0]), "int", key)
        elif key in ("POINT_DATA", "CELL_DATA"):
            data, count = listing.point_data if key == "POINT_DATA" else cell_data, int(words[0])
        else:
            data |= reader.attribute(key, words, count)
    first = 0
    # Cell data of a POLYDATA go through its kinds of cells in a fixed order.
    for kind in (kind for kind in _CELLS.values() if kind in sections):
        starts, sizes, nodes = sections[kind]
        kinds = np.full(len(starts), kind) if kind else types
        if kinds is None or len(kinds) != len(starts):
            damaged("It does not give a type for each cell")
        rows = {name: values[first : first + len(starts)] for name, values in cell_data.items()}
        listing.elements += vtk_elements(listing.points, kinds, starts, sizes, nodes, rows)
        first += len(starts)
    return listing
