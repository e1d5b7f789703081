"""Read Gmsh's formats 2.2 and 4.1, as text or binary."""

import re
from typing import NamedTuple, NoReturn

import numpy as np

from formc.errors import MeshError
from formc.mesh.arrays import look_up, ranges
from formc.mesh.contents import Contents, rows_by_value
from formc.mesh.file_cells import (
    HEXAHEDRON,
    INTERVAL,
    POINT,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Block,
    Kind,
    gmsh_lattice,
)
from formc.mesh.gmsh_sections import Encoding, Numbers, Section, as_utf8, record_starts, sections
from formc.mesh.tags import Tag


class ElementType(NamedTuple):
    kind: Kind
    order: int
    # An element that is not complete has nodes on its edges only.
    is_complete: bool

    @property
    def width(self) -> int:
        """The number of nodes."""
        kind, n = self.kind, self.order + 1
        if not self.is_complete:
            return len(kind.corners) + len(kind.edges) * (n - 2)
        layers = {
            TRIANGLE: range(n + 1),
            TETRAHEDRON: [m * (m + 1) // 2 for m in range(n + 1)],
            PRISM: [m * n for m in range(n + 1)],
            PYRAMID: [m * m for m in range(n + 1)],
        }
        return sum(layers[kind]) if kind in layers else n**kind.dim

    def block(self, nodes: np.ndarray, groups: dict[Tag, np.ndarray], labels: np.ndarray) -> Block:
        lattice = gmsh_lattice(*self) if self.order > 1 else None
        return Block(self.kind.dim, nodes, groups, len(self.kind.corners), lattice, labels)


# Gmsh's numbers for the complete elements from order 1 on, and for the incomplete ones from the
# first order that has any.
_NUMBERS: dict[Kind, tuple[list[int], list[int]]] = {
    POINT: ([15], []),
    INTERVAL: ([1, 8, 26, 27, 28, *range(62, 67)], []),
    TRIANGLE: ([2, 9, 21, 23, 25, *range(42, 47)], [20, 22, 24, *range(52, 57)]),
    TETRAHEDRON: ([4, 11, 29, 30, 31, *range(71, 76)], [137, 32, 33, *range(79, 84)]),
    QUADRILATERAL: ([3, 10, 36, 37, 38, *range(47, 52)], [16, 39, 40, 41, *range(57, 62)]),
    HEXAHEDRON: ([5, 12, *range(92, 99)], [17, *range(99, 106)]),
    PRISM: ([6, 13, 90, 91, *range(106, 111)], [18, *range(111, 118)]),
    PYRAMID: ([7, 14, *range(118, 125)], [19, *range(125, 132)]),
}
TYPES = {
    number: ElementType(kind, order, is_complete)
    for kind, lists in _NUMBERS.items()
    for is_complete, numbers in zip((True, False), lists)
    for order, number in enumerate(numbers, start=1 if is_complete else 2 + kind.is_simplex)
}
_RESAVE = "Save it from Gmsh in format 4.1 or 2.2: gmsh FILE -save -format msh41 -o new.msh"

Nodes = tuple[np.ndarray, np.ndarray]
# The physical groups of each (dimension, entity).
Entities = dict[tuple[int, int], list[int]]


def read_gmsh(data: bytes) -> Contents:
    found: dict[str, list[Section]] = {}
    data = as_utf8(data)
    if b"$MeshFormat" in data:
        for section in sections(data):
            found.setdefault(section.name, []).append(section)
    if "MeshFormat" not in found:
        raise MeshError(f"It is not a Gmsh mesh file: it has no $MeshFormat section. {_RESAVE}")
    version, encoding = _format(found["MeshFormat"][0])
    node_sections = found.get("Nodes", []) + found.get("ParametricNodes", [])
    if not node_sections or "Elements" not in found:
        raise MeshError(
            f"It ends after the ${section.name} section, with no "
            f"${'Elements' if node_sections else 'Nodes'}. The file is truncated, or was saved "
            "before meshing."
        )
    entities: Entities = {}
    if version == 2:
        nodes = [_nodes_2(section, encoding) for section in node_sections]
        blocks = [b for section in found["Elements"] for b in _elements_2(section, encoding)]
    else:
        for section in found.get("Entities", []) + found.get("PartitionedEntities", []):
            entities |= _entities(Numbers(section, encoding))
        nodes = [part for section in node_sections for part in _nodes_4(Numbers(section, encoding))]
        readers = (Numbers(section, encoding, integers=True) for section in found["Elements"])
        blocks = [block for numbers in readers for block in _elements_4(numbers, entities)]
    names = {key: name for part in found.get("PhysicalNames", []) for key, name in _names(part)}
    tags = np.concatenate([np.empty(0, np.int64), *(tags.ravel() for tags, _ in nodes)])
    points = np.concatenate([np.empty((0, 3)), *(points for _, points in nodes)])
    model_dim = max((dim for dim, _ in [*entities, *names] if dim <= 3), default=0)
    return Contents(points, _with_indices(blocks, tags), names, tags, model_dim)


def _format(section: Section) -> tuple[int, Encoding | None]:
    """The major version, and the encoding of a binary file."""
    match = re.match(rb"\s*(\d{1,8}(?:\.\d{0,20})?)\s+([01])\s+(\d{1,2})[ \t]*\r?\n?", section.body)
    if match is None:
        section.refuse("is not a version, 0 or 1, and a data size")
    version, size = f"{float(match[1]):g}", int(match[3])
    if version not in ("2", "2.1", "2.2", "4.1"):
        raise MeshError(f"It is in Gmsh's format {version}, which formc does not read. {_RESAVE}")
    if match[2] == b"0":
        return int(version[0]), None
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(section.body[match.end() :][:4])
    if order is None or size not in ((4, 8) if version == "4.1" else (8,)):
        section.refuse("gives no valid byte order and data size for a binary file")
    return int(version[0]), Encoding(*(np.dtype(order + kind) for kind in ("i4", f"u{size}", "f8")))


def _names(section: Section) -> list[tuple[tuple[int, int], str]]:
    count, *lines = [line for line in map(bytes.strip, section.body.splitlines()) if line] or [b"0"]
    if count != b"%d" % len(lines):
        section.refuse(f"claims {count[:20].decode('latin-1')} names but holds {len(lines)}")
    names = []
    for line in lines:
        match = re.fullmatch(rb'(\d)\s+-?(\d{1,18})\s+(?:"(.*)"|([^"\s][^"]*))', line, re.DOTALL)
        if match is None:
            section.refuse(f'has {line[:80].decode("latin-1")!r} in place of: dimension tag "name"')
        name = match[3] or match[4] or b""
        try:
            text = name.decode()
        except UnicodeDecodeError:
            # Gmsh copies names byte for byte, so from Windows they come in its code page.
            text = name.decode("cp1252", errors="replace")
        names.append(((int(match[1]), int(match[2])), text))
    return names


def _refuse_type(kind: int) -> NoReturn:
    raise MeshError(f"It holds elements of the unknown type {kind}. The file may be damaged.")


def _with_indices(blocks: list[Block], tags: np.ndarray) -> list[Block]:
    """Replace node tags, which may be sparse and in any order, by positions in the file."""
    order = np.argsort(tags, kind="stable")
    tags = tags[order]
    if (twice := tags[1:][tags[1:] == tags[:-1]]).size:
        raise MeshError(f"It defines node {twice[0]} twice. The file is damaged: save it again.")
    consecutive = len(tags) > 0 and int(tags[-1]) - int(tags[0]) == len(tags) - 1

    def indices(nodes: np.ndarray) -> np.ndarray:
        ranks = nodes - tags[0] if consecutive else look_up(tags, nodes)
        if (absent := nodes[(ranks < 0) | (ranks >= len(tags))]).size:
            raise MeshError(
                f"An element uses node {absent[0]}, which the file does not define. The file is "
                "damaged, or is one part of a partitioned mesh."
            )
        return order[ranks]

    return [block._replace(nodes=indices(block.nodes)) for block in blocks]


def _entities(numbers: Numbers) -> Entities:
    partitioned = numbers.section.name == "PartitionedEntities"
    if partitioned:
        numbers.take("size", 1)
        numbers.rows(numbers.count(), ("int", 2))
    entities: Entities = {}
    for dim, count in enumerate([numbers.count() for _ in range(4)]):
        for _ in range(count):
            [tag], parent_dim = numbers.take("int", 1), dim
            if partitioned:
                parent_dim, _ = numbers.take("int", 2)
                numbers.take("int", numbers.count())
            numbers.take("real", 6 if dim else 3)
            # A sign gives the orientation within the group.
            groups = [abs(group) for group in numbers.take("int", numbers.count())]
            # An interface between partitions repeats the groups of the region that it cuts.
            entities[dim, tag] = groups if parent_dim == dim else []
            if dim:
                numbers.take("int", numbers.count())
    numbers.finish()
    return entities


def _nodes_4(numbers: Numbers) -> list[Nodes]:
    num_blocks, (total, _, _) = numbers.count(), numbers.take("size", 3)
    nodes = []
    for _ in range(num_blocks):
        (dim, _, parametric), count = numbers.take("int", 3), numbers.count()
        if dim not in range(4) or parametric not in (0, 1):
            numbers.section.refuse("has a block with an invalid header")
        [tags] = numbers.rows(count, ("size", 1))
        [coordinates] = numbers.rows(count, ("real", 3 + dim * parametric))
        nodes.append((tags, coordinates[:, :3]))
    numbers.finish()
    _check_total(numbers.section, total, sum(len(tags) for tags, _ in nodes))
    return nodes


def _elements_4(numbers: Numbers, entities: Entities) -> list[Block]:
    num_blocks, (total, _, _) = numbers.count(), numbers.take("size", 3)
    blocks = []
    for _ in range(num_blocks):
        (entity_dim, entity, kind), count = numbers.take("int", 3), numbers.count()
        element = TYPES.get(kind) or _refuse_type(kind)
        dim = element.kind.dim
        if dim != entity_dim:
            numbers.section.refuse(f"has {dim}D elements in an entity of dimension {entity_dim}")
        labels, nodes = numbers.rows(count, ("size", 1), ("size", element.width))
        groups = entities.get((dim, entity), [])
        blocks.append(element.block(nodes, dict.fromkeys(groups, np.arange(count)), labels.ravel()))
    numbers.finish()
    _check_total(numbers.section, total, sum(len(block.nodes) for block in blocks))
    return blocks


def _check_total(section: Section, claimed: int, held: int) -> None:
    if claimed != held:
        section.refuse(f"claims {claimed:,} entries but holds {held:,}")


def _counted(section: Section, encoding: Encoding | None, integers: bool) -> tuple[int, Numbers]:
    """The count that opens a section of format 2, always as text, and the numbers after it."""
    match = re.compile(rb"\s*\+?(\d{1,18})(?!\S)[ \t]*\r?\n?").match(section.data, section.start)
    if match is None:
        section.refuse("does not start with a count")
    return int(match[1]), Numbers(section._replace(start=match.end()), encoding, integers)


def _nodes_2(section: Section, encoding: Encoding | None) -> Nodes:
    count, numbers = _counted(section, encoding, integers=False)
    if section.name == "ParametricNodes":
        # Drop what follows each x, y, z: a dimension, an entity, and up to two parameters.
        values, real = numbers.rest(), 1 if encoding is None else 2
        head = 1 + 3 * real
        candidates = np.flatnonzero(np.isin(values[head:], range(4)))
        starts, end = record_starts(
            candidates, head + 2 + values[candidates + head].astype(int) % 3 * real
        )
        if end != len(values):
            section.refuse("breaks off in the middle of a node")
        numbers.values = (
            values[starts[:, None] + np.arange(head)].ravel().view(numbers.values.dtype)
        )
    tags, points = numbers.rows(count, ("int", 1), ("real", 3))
    numbers.finish()
    return tags, points


def _elements_2(section: Section, encoding: Encoding | None) -> list[Block]:
    """In text, a record is (number, type, t, t tags, nodes).

    In binary it is (type, n, t) followed by n times (number, t tags, nodes).
    """
    total, numbers = _counted(section, encoding, integers=True)
    values = numbers.rest()
    widths = np.zeros(max(TYPES) + 2, np.int16)
    widths[list(TYPES)] = [element.width for element in TYPES.values()]
    type_at = 1 if encoding is None else 0

    def headers(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The type, number of elements and number of tags of records."""
        counts = np.ones(len(starts), np.int64) if encoding is None else values[starts + 1]
        return (
            values[starts + type_at],
            counts.astype(np.int64),
            values[starts + 2].astype(np.int64),
        )

    starts = np.flatnonzero(widths.take(values[type_at : len(values) - 2 + type_at], mode="clip"))
    kinds, counts, num_tags = headers(starts)
    lengths = 3 + counts * (1 - type_at + num_tags + widths[kinds])
    fits = (counts >= 0) & (num_tags >= 0) & (num_tags < len(values))
    fits &= lengths <= len(values) - starts
    starts, end = record_starts(starts[fits], lengths[fits])
    kinds, counts, num_tags = headers(starts)
    if end != len(values):
        if end + 2 < len(values) and (kind := int(values[end + type_at])) not in TYPES:
            _refuse_type(kind)
        section.refuse(f"breaks off after {counts.sum():,} of its {total:,} elements")
    _check_total(section, total, int(counts.sum()))

    first_tags = ranges(starts + 4 - type_at, counts, 1 + num_tags + widths[kinds])
    kinds, num_tags = np.repeat(kinds, counts), np.repeat(num_tags, counts)
    blocks = []
    for type_, rows in rows_by_value(kinds).items():
        element = TYPES[int(type_)]
        labels = values[first_tags[rows] - 1 - 2 * type_at].astype(np.int64)
        nodes = values[(first_tags[rows] + num_tags[rows])[:, None] + np.arange(element.width)]
        physical = np.where(num_tags[rows] > 0, values[first_tags[rows]].astype(np.int64), 0)
        groups = rows_by_value(np.abs(physical))
        groups.pop(0, None)
        blocks.append(element.block(nodes.astype(np.int64), groups, labels))
    return blocks
