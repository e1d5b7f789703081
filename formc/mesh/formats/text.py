"""Text and numbers of a file, with errors that say what is wrong with it."""

import gzip
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn
from xml.etree import ElementTree

import numpy as np

from formc.errors import MeshError
from formc.mesh.gmsh_sections import as_utf8


def damaged(fault: str) -> NoReturn:
    """For what the format's specification forbids, and nothing else."""
    raise MeshError(f"{fault}. The file is damaged: save or copy it again.")


def read_bytes(file: Path) -> bytes:
    """The contents, unpacked if they are gzipped, and in UTF-8 if they were in UTF-16 or 32."""
    if not file.is_file():
        raise MeshError(f"It needs the file {file}, which is not there. Keep the two together.")
    data = file.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            damaged(f"{file.name} cannot be unpacked ({error})")
    return as_utf8(data)


def decode(data: bytes) -> str:
    """Programs copy names byte for byte, so from Windows they come in its code page."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_text(file: Path) -> str:
    return decode(read_bytes(file)).replace("\r\n", "\n").replace("\r", "\n")


def padded_name(characters: np.ndarray) -> str:
    """A name from a C or Fortran array of fixed length."""
    return decode(characters.tobytes().partition(b"\0")[0]).strip()


def parse_xml(data: bytes) -> ElementTree.Element:
    # What was UTF-16 still says so in its first line, and a str makes the parser ignore that.
    try:
        return ElementTree.fromstring(decode(data).lstrip())
    except ElementTree.ParseError as error:
        damaged(f"It is not well-formed XML ({error})")


def reals(text: str, where: str) -> np.ndarray:
    """All the numbers of a text. `where` names it, as in "Its list of points"."""
    if not text or text.isspace():
        return np.empty(0)
    try:
        return np.loadtxt([text.replace("\n", " ").replace("\r", " ")], comments=None, ndmin=1)
    except ValueError:
        return np.array([real(word, where) for word in text.split()])


def real(word: str, where: str) -> float:
    try:
        return float(word.lower().replace("d", "e"))  # Fortran writes 1.0D+00
    except ValueError:
        damaged(f"{where} has {word[:40]!r} where a number such as 0.25 belongs")


def whole(values: np.ndarray, where: str) -> np.ndarray:
    if not is_integral(values):
        damaged(f"{where} has a fraction where an integer belongs")
    return values.astype(np.int64)


def integers(text: str, where: str) -> np.ndarray:
    return whole(reals(text, where), where)


def is_integral(values: np.ndarray) -> bool:
    if values.dtype.kind == "f":
        return bool(np.all((np.abs(values) < 2**53) & (values == np.floor(values))))
    return values.dtype.kind in "iu"


def table(values: np.ndarray, count: int, width: int, where: str) -> np.ndarray:
    """Exactly `count` rows of a width."""
    if count < 0 or values.size != count * width:
        damaged(f"{where} holds {values.size:,} numbers, where it claims {count:,} times {width}")
    return values.reshape(count, width)


def ragged(lines: Sequence[str], where: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers of all lines in one array, and the start and the length of each line in it."""
    lengths = np.array([len(line.split()) for line in lines], np.int64)
    return reals(" ".join(lines), where), np.cumsum(lengths) - lengths, lengths


def columns(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """[row, column] for the `width` values from each start on."""
    if len(starts) and (starts.min() < 0 or starts.max() + width > len(values)):
        damaged("It ends in the middle of an entry")
    return values[starts[:, None] + np.arange(width)]


class Labels:
    """The numbers by which a file calls its nodes or elements, in any order and with gaps."""

    def __init__(self, labels: np.ndarray, kind: str) -> None:
        self.kind, self.order = kind, np.argsort(labels, kind="stable")
        self.sorted = labels[self.order]

    def find(self, labels: np.ndarray) -> np.ndarray:
        """The position of each label, or -1. Of two entries with one label the later counts."""
        if not len(self.sorted):
            return np.full(np.shape(labels), -1)
        at = np.searchsorted(self.sorted, labels, side="right") - 1
        return np.where(self.sorted[at] == labels, self.order[at], -1)

    def positions(self, labels: np.ndarray) -> np.ndarray:
        found = self.find(labels)
        if (found < 0).any():
            raise MeshError(
                f"It uses {self.kind} {labels[found < 0][0]}, but does not define it. Export the "
                "whole mesh again."
            )
        return found
