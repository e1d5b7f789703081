"""The container format of Gmsh: sections that hold numbers as text or in binary."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np

from formc.errors import MeshError

_HEADER = re.compile(rb"\$(\w+)[ \t]*(\r\n|\n|\r|\Z)")
_LAST = 7_318_462_095_137
_INTEGER = rb"[+-]?\d+"
_REAL = rb"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"


def as_utf8(data: bytes) -> bytes:
    """The file without its byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if data.startswith(tuple(first.encode(encoding) for first in "\ufeff$\r\n ")):
            data = data.decode(encoding, errors="replace").encode()
            break
    return data.removeprefix(codecs.BOM_UTF8)


class Section(NamedTuple):
    """The bytes `data[start:stop]` of a file, between `$name` and `$Endname`."""

    name: str
    data: bytes
    start: int
    stop: int

    @property
    def body(self) -> bytes:
        return self.data[self.start : self.stop]

    def refuse(self, fault: str) -> NoReturn:
        raise MeshError(f"Its ${self.name} section {fault}. The file is damaged: save it again.")


def _line_number(data: bytes, offset: int) -> int:
    return max(data.count(b"\n", 0, offset), data.count(b"\r", 0, offset)) + 1


def sections(data: bytes) -> Iterator[Section]:
    """Each section in turn. Text between sections is a comment."""
    position = 0
    while header := _HEADER.search(data, position):
        name, position = header[1].decode(), header.end()
        before = data[max(header.start() - 80, 0) : header.start()].rstrip(b" \t")
        if before and not before.endswith((b"\n", b"\r")):
            continue
        end = b"$End" + header[1]
        if (stop := data.find(end, position)) < 0:
            if name.startswith("End"):
                raise MeshError(f"It has ${name} without ${name[3:]}. The file is damaged.")
            where = f"line {_line_number(data, len(data.rstrip()))}"
            raise MeshError(
                f"It ends at {f'byte {len(data)}' if 0 in data else where}, inside the ${name} "
                f"section, without $End{name}. The file is truncated: copy or save it again."
            )
        yield Section(name, data, position, stop)
        position = stop + len(end)


class Encoding(NamedTuple):
    """The binary types of a file's int, size_t and double."""

    int: np.dtype
    size: np.dtype
    real: np.dtype


class Numbers:
    """Reads a section from front to back. No count is believed beyond what the section holds.

    A text section is parsed at once. `values` are its numbers, or the bytes of a binary section.
    """

    def __init__(self, section: Section, encoding: Encoding | None, integers: bool = False) -> None:
        self.section, self.encoding, self.position = section, encoding, 0
        if encoding is None:
            self.values = _parse(section, integers)
        else:
            self.values = np.frombuffer(section.data, np.uint8)[section.start : section.stop]

    def rows(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """`count` records, as an array for each (kind, width): "int", "size" or "real"."""
        types = [getattr(self.encoding, kind, self.values.dtype) for kind, _ in columns]
        widths = [w * t.itemsize // self.values.itemsize for (_, w), t in zip(columns, types)]
        self.require(count, sum(widths))
        start, self.position = self.position, self.position + count * sum(widths)
        table = self.values[start : self.position].reshape(count, sum(widths))
        arrays, left = [], 0
        for (kind, _), dtype, width in zip(columns, types, widths):
            array = table[:, left : left + width].view(dtype)
            arrays.append(array.astype(float) if kind == "real" else self.integers(array))
            left += width
        return arrays

    def take(self, kind: str, count: int) -> list:
        return self.rows(count, (kind, 1))[0].ravel().tolist()

    def count(self) -> int:
        """A size_t that says how many items follow."""
        [count] = self.take("size", 1)
        self.require(count, 1)
        return count

    def require(self, count: int, width: int) -> None:
        if count < 0 or count * width > len(self.values) - self.position:
            self.section.refuse(f"does not hold the {count:,} further entries that it claims")

    def integers(self, array: np.ndarray) -> np.ndarray:
        if array.dtype.kind == "f":
            whole = (np.abs(array) < 2**53) & (array == np.floor(array))
            if not whole.all():
                self.section.refuse(f"has {array[~whole][0]} where an integer belongs")
        return array.astype(np.int64, copy=False)

    def rest(self) -> np.ndarray:
        """All that is left: the numbers of a text section, or the ints of a binary one."""
        if self.encoding is None:
            return self.values[self.position :]
        values = self.values[self.position :]
        # The line end before $End is shorter than an int.
        return values[: len(values) // 4 * 4].view(self.encoding.int)

    def finish(self) -> None:
        left = self.values[self.position :]
        if len(left) and (self.encoding is None or left.tobytes().strip()):
            self.section.refuse("holds more entries than it claims")


def _parse(section: Section, integers: bool) -> np.ndarray:
    body, dtype = section.body, np.int64 if integers else np.float64
    if not body or body.isspace():
        return np.empty(0, dtype)
    with suppress(ValueError, DeprecationWarning):
        # Before NumPy 2.3, text that is no number only ends the array. A last number shows that.
        values = np.fromstring(b"%b %d" % (body, _LAST), dtype, sep=" ")
        if len(values) and values[-1] == _LAST:
            return values[:-1]
    number = _INTEGER if integers else _REAL
    word = re.search(rb"(?<!\S)(?!(?>" + number + rb")(?!\S))\S{1,40}", body, re.IGNORECASE)
    if word is None:
        section.refuse("holds text that is not a number")
    raise MeshError(
        f"Its ${section.name} section has {word[0].decode(errors='replace')!r} on line "
        f"{_line_number(section.data, section.start + word.start())}, where "
        f"{'an integer' if integers else 'a number such as 0.25'} belongs."
    )


def record_starts(candidates: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, int]:
    """Follow records of varying length from position 0. Returns their starts and where they end.

    `candidates` are all the positions that read like the start of a record, with the `lengths` it
    would have. Linking each to the next makes the walk a graph search, which runs in native code.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    count = len(candidates)
    if count == 0 or candidates[0] != 0:
        return candidates[:0], 0
    ends = candidates + lengths
    index = np.full(int(candidates[-1]) + 2, count, np.int32)
    index[candidates] = np.arange(count)
    links = index[np.minimum(ends, len(index) - 1)]
    pointers = np.minimum(np.arange(count + 2, dtype=np.int32), count)
    graph = csr_array((np.ones(count), links, pointers), shape=(count + 1, count + 1))
    path = breadth_first_order(graph, 0, return_predecessors=False)[:-1]
    return candidates[path], int(ends[path[-1]])
