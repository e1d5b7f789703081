"""Nastran's bulk data, in small, large or free fields. Property numbers are the tags."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats import listing as shapes
from formc.mesh.formats.listing import Elements, Listing, Shape, numbered, shape_with, some
from formc.mesh.formats.text import Labels, damaged, read_text

# The shape of each card, and the most nodes that it lists before its other fields.
_CARDS = {
    name: (shape, most)
    for names, shape, most in [
        ("CBAR CBEAM CROD CTUBE", shapes.INTERVAL, 2),
        ("CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3", shapes.TRIANGLE, 3),
        ("CTRIA6 CTRIAX CTRAX6 CPLSTN6 CPLSTS6", shapes.TRIANGLE, 6),
        ("CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4", shapes.QUADRILATERAL, 4),
        ("CQUAD8 CQUADX8 CPLSTN8 CPLSTS8", shapes.QUADRILATERAL, 8),
        ("CQUAD CQUAD9 CQUADX", shapes.QUADRILATERAL, 9),
        ("CTETRA", shapes.TETRAHEDRON, 10),
        ("CHEXA", shapes.HEXAHEDRON, 27),
        ("CPENTA", shapes.PRISM, 18),
        ("CPYRAM CPYRA", shapes.PYRAMID, 14),
    ]
    for name in names.split()
}
_NO_CELLS = re.compile(r"C(?!ORD|SET|END)[A-Z]|RBE|RBAR|RROD")
# Nastran has no names. HyperMesh, ANSA, Femap and Patran put them in comments.
_NAMES = re.compile(
    r'(?m)^\$(?:HMNAME PROP +(\d+) *"([^"\n]*)"|ANSA_NAME_COMMENT;(\d+);P\w+;([^;\n]*)'
    r"| Femap[\w ]* Property (\d+) : (.*)"
    r"| Elements and Element Properties for region : (.*)\nP\w+\*?[ ,]+(\d+))"
)


def read_nastran(file: Path) -> Listing:
    text = _with_includes(file, set())
    if bulk := re.search(r"(?im)^[ \t]*BEGIN +BULK.*", text):
        text = text[bulk.end() :]
        if not re.search(r"(?im)^[ \t]*ENDDATA", text):
            damaged("It ends without ENDDATA")
    grids, systems, sets, skipped = [], {}, [], []
    records: dict[tuple[Shape, int], list[list[int]]] = defaultdict(list)
    for name, *fields in _cards(text):
        fields += [""] * 12
        if name == "GRID":
            grids.append([*map(_integer, fields[:2]), *map(_real, fields[2:5])])
        elif name in _CARDS:
            shape, nodes = _element(name, fields)
            records[shape, len(nodes)].append([_integer(fields[1]), *nodes])
        elif name in ("CORD2R", "CORD2C", "CORD2S"):
            points = np.reshape([_real(word) for word in fields[2:11]], (3, 3))
            systems[_integer(fields[0])] = name[-1], _integer(fields[1]), points
        elif name in ("SET1", "SET3"):
            sets.append(f"{name} {fields[0]}")
        elif _NO_CELLS.match(name):
            skipped.append(name)
    rows = np.reshape(grids, (-1, 5))
    points = rows[:, 2:]
    for (system,), chosen in shapes.by_kind(rows[:, 1].astype(np.int64)):
        points[chosen] = _in_basic_system(points[chosen], system, systems)
    labels, listing = Labels(rows[:, 0].astype(np.int64), "GRID"), Listing(points, [])
    for (shape, _), found in records.items():
        table = np.array(found, np.int64)
        listing.elements.append(
            Elements(shape, labels.positions(table[:, 1:]), numbered(table[:, 0], none=0))
        )
    for match in _NAMES.finditer(text):
        pair = [group for group in match.groups() if group is not None]
        number, name = pair[::-1] if match[8] else pair  # Patran's name comes before its number
        listing.names |= {(dim, int(number)): name.strip() for dim in (1, 2, 3)}
    components = re.findall(r'(?m)^\$HMNAME COMP +\d+ *"([^"\n]*)"', text)
    known = set(listing.names.values())
    sets += [name for name in components if name not in known]
    if skipped:
        listing.losses.append(f"Its cards {some(skipped)} are no cells, and are left out.")
    if sets:
        listing.losses.append(f"Its sets {some(sets)} are left out. Give each group a property.")
    return listing


def _with_includes(file: Path, seen: set[Path]) -> str:
    if file.resolve() in seen:
        raise MeshError(f"It includes {file.name} twice. Include each file once.")
    seen.add(file.resolve())

    def included(match: re.Match[str]) -> str:
        name = "".join(map(str.strip, (match[1] or match[2]).split("\n")))
        return _with_includes(file.parent / name.replace("\\", "/"), seen)

    return re.sub(
        r"""(?im)^INCLUDE +(?:['"]([^'"]{1,4096})['"]|(\S+))""", included, read_text(file)
    )


def _cards(text: str) -> Iterator[list[str]]:
    """The name and the fields of each card, with those of the lines that continue it."""
    card: list[str] = []
    for line in text.split("\n"):
        line = line.partition("$")[0].rstrip().upper()
        if not line:
            continue
        free = "," in line
        line = line if free else line.expandtabs(8)
        head = (line.partition(",")[0] if free else line[:8]).strip()
        count = 4 if "*" in head else 8
        if free:
            fields = line.split(",")[1:]
            # The field after the last only names the next line, unless the line just runs on.
            if len(fields) == count + 1 and not fields[-1].strip().isdecimal():
                fields.pop()
            fields += [""] * (count - len(fields))
        else:
            fields = [line[i : i + 64 // count] for i in range(8, 72, 64 // count)]
        if head[:1] not in ("", "+", "*"):
            if card:
                yield card
            if head.startswith("ENDDATA"):
                return
            if head.startswith("="):
                raise MeshError("It repeats cards with '=', which formc does not carry out.")
            card = [head.rstrip("*_ ")]
        if card:
            card += map(str.strip, fields)
    if card:
        yield card


def _element(name: str, fields: list[str]) -> tuple[Shape, list[int]]:
    shape, most = _CARDS[name]
    nodes = [_integer(word) for word in fields[2 : 2 + most]]
    if not all(nodes[: shape.corners]):
        damaged(f"Its {name} {fields[0]} lacks a corner")
    while not nodes[-1]:
        nodes.pop()
    if not all(nodes) or shape_with(shape.dim, len(nodes)) != shape:
        raise MeshError(
            f"Its {name} {fields[0]} has nodes on some edges only, which formc does not read. "
            "Export linear or fully quadratic elements."
        )
    return shape, nodes


def _integer(word: str) -> int:
    try:
        return int(word or 0)
    except ValueError:
        damaged(f"It has {word!r} where an integer belongs")


def _real(word: str) -> float:
    """The E may be left out: 1.5-3 is 0.0015."""
    try:
        return float(word or 0)
    except ValueError:
        pass
    try:
        return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", word.replace("D", "E").replace(" ", "")))
    except ValueError:
        damaged(f"It has {word!r} where a number such as 0.25 belongs")


def _in_basic_system(
    x: np.ndarray, number: int, systems: dict[int, tuple[str, int, np.ndarray]]
) -> np.ndarray:
    """A system is its origin, a point on its z axis and one in its xz plane, given in another."""
    if number == 0:
        return x
    if number not in systems:
        raise MeshError(
            f"Its nodes use the coordinate system {number}, which no CORD2R, CORD2C or CORD2S "
            "defines. Export them in the basic system."
        )
    kind, outer, points = systems[number]
    others = {key: system for key, system in systems.items() if key != number}
    origin, on_axis, in_plane = _in_basic_system(points, outer, others)
    r, theta, phi = x[:, 0], np.radians(x[:, 1]), np.radians(x[:, 2])
    if kind == "C":
        x = np.column_stack([r * np.cos(theta), r * np.sin(theta), x[:, 2]])
    elif kind == "S":
        across = r * np.sin(theta)
        x = np.column_stack([across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)])
    third = on_axis - origin
    second = np.cross(third, in_plane - origin)
    axes = np.array([np.cross(second, third), second, third])
    return origin + x @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
