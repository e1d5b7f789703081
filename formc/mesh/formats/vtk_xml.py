"""VTK's XML files: .vtu and .vtp, and the indices of their pieces, blocks and steps."""

import base64
import binascii
import lzma
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar
from xml.etree.ElementTree import Element

import numpy as np

from formc.errors import FormcError, MeshError
from formc.mesh.formats.listing import Listing, joined_pieces
from formc.mesh.formats.text import damaged, parse_xml, read_bytes, reals, table, whole
from formc.mesh.formats.vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, vtk_elements

T = TypeVar("T")
_POLY_DATA = {"Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
_TYPES = {f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)}
_TYPES |= {"Float32", "Float64"}
_INDICES = ("Collection", "PUnstructuredGrid", "PPolyData", "vtkMultiBlockDataSet")


def read_vtk_xml(file: Path, step: int = -1, within: tuple[str, ...] = ()) -> Listing:
    document = _Document(read_bytes(file))
    root, kind = document.root, document.root.get("type", "")
    if root.tag != "VTKFile":
        raise MeshError("It is XML, but not a file of VTK's.")
    if kind in ("UnstructuredGrid", "PolyData"):
        return _joined([document.piece(piece) for piece in root.iterfind(f"{kind}/Piece")])
    if kind not in _INDICES or kind in within:
        raise MeshError(
            f"It holds a {kind} of VTK's, which formc does not read. In ParaView, apply Merge "
            "Blocks or Append Datasets and save the result as .vtu."
        )
    if kind == "vtkMultiBlockDataSet":
        blocks = {block.get("file"): block.get("name") for block in root.iter("DataSet")}
        read = (
            (read_vtk_xml(file.parent / path, step, (*within, kind)), name)
            for path, name in blocks.items()
            if path
        )
        return _joined([_named(listing, name) for listing, name in read])
    if kind == "Collection":
        entries = root.findall("Collection/DataSet")
        times = [float(entry.get("timestep") or 0) for entry in entries]
        time = chosen_step(sorted(set(times)), step)
        names = [entry.get("file", "") for entry, t in zip(entries, times) if t == time]
    else:
        names = [piece.get("Source", "") for piece in root.iter("Piece")]
    others = (file.parent / name.replace("\\", "/") for name in dict.fromkeys(names))
    return _joined([read_vtk_xml(other, step, (*within, kind)) for other in others])


def chosen_step(times: Sequence[T], step: int) -> T:
    if not -len(times) <= step < len(times):
        raise MeshError(f"It has {len(times)} steps in time, counted from 0, and no step {step}.")
    return times[step]


def _named(block: Listing, name: str | None) -> Listing:
    for part in block.elements if name else []:
        part.groups[str(name)] = np.arange(len(part.nodes))
    return block


def _joined(pieces: list[Listing]) -> Listing:
    return joined_pieces(pieces or [Listing(np.empty((0, 3)), [])])


class _Document:
    def __init__(self, data: bytes) -> None:
        # Appended data may be raw bytes, which are no XML.
        self.appended, self.is_raw = memoryview(b""), False
        if match := re.search(rb"<AppendedData([^<>]*)>\s*_", data):
            if b"</AppendedData>" not in data[-1000:]:
                damaged("It ends inside its AppendedData")
            self.appended, self.is_raw = memoryview(data)[match.end() :], b"raw" in match[1]
            data = data[: match.start()] + b"</VTKFile>"
        self.root = parse_xml(data)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.count = np.dtype(
            self.order + ("u8" if "64" in self.root.get("header_type", "") else "u4")
        )
        self.compressor = self.root.get("compressor", "")

    def piece(self, piece: Element) -> Listing:
        count = int(piece.get("NumberOfPoints", 0))
        if count == 0:
            return Listing(np.empty((0, 3)), [])
        points = self.find(piece, "Points/DataArray").astype(float)
        points = table(points, count, 2 if points.size == 2 * count else 3, "Its array of points")
        types, ends, nodes = ([np.empty(0, np.int64)] for _ in range(3))
        for section, kind in [("Cells", 0), *_POLY_DATA.items()]:
            if int(piece.get(f"NumberOf{section}", 0)):
                offsets = self.indices(piece, section, "offsets")
                ends.append(sum(map(len, nodes)) + offsets)
                nodes.append(self.indices(piece, section, "connectivity"))
                types.append(0 * offsets + kind if kind else self.indices(piece, section, "types"))
                if {len(offsets), len(types[-1])} != {int(piece.attrib[f"NumberOf{section}"])}:
                    damaged(f"It does not hold as many {section} as it claims")
        kinds, stops, connectivity = map(np.concatenate, (types, ends, nodes))
        listing, sizes = Listing(points, []), np.diff(stops, prepend=0)
        listing.point_data = self.arrays(piece, "PointData", count, listing)
        data = self.arrays(piece, "CellData", len(kinds), listing)
        listing.elements = vtk_elements(points, kinds, stops - sizes, sizes, connectivity, data)
        return listing

    def find(self, piece: Element, path: str) -> np.ndarray:
        if (array := piece.find(path)) is None:
            damaged(f"One of its pieces lacks {path}")
        return self.values(array)

    def indices(self, piece: Element, section: str, name: str) -> np.ndarray:
        return whole(self.find(piece, f"{section}/DataArray[@Name='{name}']"), f"Its array {name}")

    def arrays(
        self, piece: Element, section: str, count: int, listing: Listing
    ) -> dict[str, np.ndarray]:
        found = {}
        for array in piece.iterfind(f"{section}/*"):
            name, width = array.get("Name", ""), max(int(array.get("NumberOfComponents") or 1), 1)
            if array.get("type") not in _TYPES:
                listing.data_losses.append(f"The array {name!r} holds no numbers, and is left out.")
            elif count:
                rows = table(self.values(array), count, width, f"Its array {name!r}")
                found[name] = rows[:, 0] if width == 1 else rows
        return found

    def values(self, array: Element) -> np.ndarray:
        where, kind = f"Its array {array.get('Name', 'of points')!r}", array.get("type", "")
        if kind not in _TYPES:
            damaged(f"{where} has the type {kind!r}")
        # ParaView puts notes into the element, before or after the numbers.
        text = " ".join([array.text or "", *(child.tail or "" for child in array)])
        if array.get("format", "ascii") == "ascii":
            values = reals(text, where)
            return values if kind.startswith("Float") else values.astype(np.int64)
        if array.get("format") == "appended":
            stream = _Stream(self.appended[int(array.get("offset", 0)) :], self.is_raw)
        else:
            stream = _Stream(memoryview("".join(text.split()).encode()), False)
        try:
            dtype = np.dtype(kind.lower())
            return np.frombuffer(self._unpacked(stream), self.order + dtype.str[1:]).astype(dtype)
        except FormcError:
            raise
        except (binascii.Error, zlib.error, lzma.LZMAError, EOFError, ValueError) as error:
            damaged(f"{where} cannot be decoded ({error})")

    def _unpacked(self, stream: "_Stream") -> bytes:
        def counts(number: int) -> list[int]:
            return np.frombuffer(stream.read(number * self.count.itemsize), self.count).tolist()

        if not self.compressor:
            return stream.read(counts(1)[0])
        number, size, _ = counts(3)
        blocks = [stream.read(length) for length in counts(number)]
        if "ZLib" in self.compressor:
            return b"".join(zlib.decompressobj().decompress(block, size) for block in blocks)
        if "LZMA" in self.compressor:
            return b"".join(lzma.LZMADecompressor().decompress(block, size) for block in blocks)
        raise MeshError(
            f"It is packed by {self.compressor}, which formc cannot unpack. In ParaView, save it "
            "with the compressor ZLib, LZMA or None."
        )


class _Stream:
    """Bytes that are raw or in base64, where a header and its data may be encoded apart."""

    def __init__(self, data: memoryview, is_raw: bool) -> None:
        self.data, self.is_raw, self.spare = data, is_raw, b""

    def read(self, count: int) -> bytes:
        missing = max(count - len(self.spare), 0)
        length = missing if self.is_raw else (missing + 2) // 3 * 4
        more, self.data = self.data[:length], self.data[length:]
        found = self.spare + (more if self.is_raw else base64.b64decode(more, validate=True))
        if len(found) < count:
            raise EOFError("it ends too early")
        self.spare = found[count:]
        return found[:count]
