"""Input decks of Abaqus and CalculiX: flat, or with parts and an assembly of their instances."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.listing import (
    Elements,
    Listing,
    Rows,
    Shape,
    by_kind,
    joined,
    on_boundary,
    shape_with,
    some,
)
from formc.mesh.formats.text import Labels, columns, damaged, integers, ragged, read_text, whole
from formc.mesh.tags import Tag

# Element names: the dimension, and a pattern whose group is the number of nodes.
_FAMILIES = [
    (3, r"(?:DCC|DC|AC|EMC|QEC|EC|FC|Q|C|F|COH)3D(\d+)|C?SS(8)|SC([68])"),
    (2, r"(?:CPEG|CPE|CPS|CGAX|CAX|DCAX|DCCAX|ACAX|COHAX|STRI(?=3)|DS)(\d)"),
    (2, r"(?:DCC|DC|AC|EMC|COH)2D(\d)|(?:SFM|M|R)3D(\d)|STRI(6)5|S(\d)"),
    (1, r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|RAX)(\d)"),
]
_BEAMS = re.compile(r"(?:B[23]|PIPE[23]|[SM]G?AX|DSAX)(\d)")
_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import"}
_UNJOINED = {"tie": "*Tie", "equation": "*Equation", "mpc": "*MPC"}


class Keyword(NamedTuple):
    name: str
    options: dict[str, str]
    lines: list[str]

    def option(self, name: str) -> str:
        if name not in self.options:
            damaged(f"Its *{self.name.title()} lacks {name}=")
        return self.options[name]

    def words(self) -> list[list[str]]:
        return [_words(line) for line in self.lines]


def _words(line: str) -> list[str]:
    words = (word.strip() for word in re.findall(r'(?:"[^"]*"|[^,"])+', line))
    return [word.replace('"', "") for word in words if word]


def _lines(file: Path, seen: set[Path]) -> Iterator[str]:
    """The lines that are no comments, with those of other files where they are included."""
    if file.resolve() in seen:
        raise MeshError(f"It includes {file.name} twice. Include each file once.")
    seen.add(file.resolve())
    lines = (line for line in map(str.strip, read_text(file).split("\n")) if line)
    lines = (line for line in lines if not line.startswith("**"))
    for line in lines:
        if line[0] != "*":
            yield line
            continue
        # A keyword goes on after a comma, but some writers leave one at its very end.
        parts, following = [line], None
        while parts[-1].endswith(",") and (following := next(lines, None)):
            if following[0] == "*" or not re.match(r"(?i)\s*(generate|internal|[^,]*=)", following):
                break
            parts.append(following)
            following = None
        for line in filter(None, ["".join(parts), following]):
            keyword = _keyword(line if line[0] == "*" else "*")
            if keyword.name != "include":
                yield line
            name = keyword.options.get("input")
            if name and keyword.name in ("include", "node", "element", "nset", "elset"):
                yield from _lines(file.parent / name.replace("\\", "/"), seen)


def _keyword(line: str) -> Keyword:
    name, *options = _words(line[1:]) or [""]
    pairs = (option.partition("=") for option in options)
    named = {key.replace(" ", "").lower(): value.strip() for key, _, value in pairs}
    return Keyword(name.replace(" ", "").lower(), named, [])


def _keywords(file: Path) -> list[Keyword]:
    keywords = [Keyword("", {}, [])]
    for line in _lines(file, set()):
        if line[0] == "*":
            keywords.append(_keyword(line))
        else:
            keywords[-1].lines.append(line)
    return keywords


@dataclass
class _Body:
    """The nodes and elements of one instance, or of the deck outside all instances."""

    keywords: list[Keyword]
    name: str = ""
    placement: list[str] = field(default_factory=list)


def read_abaqus(file: Path) -> Listing:
    keywords = _keywords(file)
    if made := [keyword.name for keyword in keywords if keyword.name in _GENERATORS]:
        raise MeshError(
            f"It makes nodes or elements with *{made[0].upper()}, which formc does not carry out. "
            "Import the deck into Abaqus/CAE and write it again, which lists them all."
        )
    bodies = _bodies(keywords)
    model = _Model(bodies)
    for body in bodies:
        for keyword in body.keywords:
            model.define(keyword, body.name)
    listing = model.finish()
    if ties := [_UNJOINED[keyword.name] for keyword in keywords if keyword.name in _UNJOINED]:
        listing.losses.append(f"Its constraints ({some(ties)}) are left out, and join no cells.")
    return listing


def _bodies(keywords: list[Keyword]) -> list[_Body]:
    """The instances, and last the rest of the deck, whose sets may refer to them."""
    parts: dict[str, _Body] = {}
    instances, rest = [], _Body([])
    current = rest
    for keyword in keywords:
        if keyword.name == "part":
            name = keyword.option("name")
            current = parts[name.upper()] = _Body([], name)
        elif keyword.name == "instance":
            if (part := parts.get(keyword.option("part").upper())) is None:
                damaged(f"It has an instance of {keyword.option('part')!r}, but no such part")
            current = _Body(list(part.keywords), keyword.option("name"), keyword.lines)
            instances.append(current)
        elif keyword.name in ("endpart", "endinstance"):
            current = rest
        else:
            current.keywords.append(keyword)
    if current is not rest:
        damaged(f"It ends inside {current.name!r}, without *End Part or *End Instance")
    return [*(instances or parts.values()), rest]


def _element_type(name: str) -> tuple[Shape, int] | None:
    """The shape and the number of nodes, for an element that fills space."""
    if beam := _BEAMS.match(name):
        count = 3 if beam[1] == "2" else 2
        return (shape, count) if (shape := shape_with(1, count)) else None
    for dim, pattern in _FAMILIES:
        if match := re.match(pattern, name):
            count = int(next(filter(None, match.groups())))
            return (shape, count) if (shape := shape_with(dim, count)) else None
    return None


def _numbers(lines: list[str]) -> list[str]:
    """Lines with blanks for commas. An empty field is zero."""
    return [re.sub(r",\s*(?=,)", ",0", line).replace(",", " ") for line in lines]


def _nodes(keyword: Keyword, system: list[str]) -> tuple[np.ndarray, np.ndarray]:
    values, starts, lengths = ragged(_numbers(keyword.lines), "Its *Node")
    rows = np.zeros((len(starts), 4))
    for (length,), chosen in by_kind(lengths.clip(0, 4)):
        rows[chosen, :length] = columns(values, starts[chosen], length)
    x, kind = rows[:, 1:], keyword.options.get("system", "R").upper()
    if kind != "R":  # cylindrical r, θ, z or spherical r, θ, φ, with φ from the equator
        r, theta, phi = x[:, 0], np.radians(x[:, 1]), np.radians(x[:, 2])
        r, z = (r, x[:, 2]) if kind == "C" else (r * np.cos(phi), r * np.sin(phi))
        x = np.column_stack([r * np.cos(theta), r * np.sin(theta), z])
    return whole(rows[:, 0], "Its *Node"), _from_system(x, system)


def _from_system(x: np.ndarray, lines: list[str]) -> np.ndarray:
    """*System gives an origin, a point on the local x axis, and one in the local xy plane."""
    given = ragged(_numbers(lines), "Its *System")[0]
    origin, on_axis, in_plane = np.pad(given, (0, 9))[:9].reshape(3, 3)
    if len(given) <= 3:
        return x + origin
    first = on_axis - origin
    third = np.cross(first, in_plane - origin) if len(given) > 6 else np.array([0.0, 0, 1])
    second = np.cross(third, first)
    axes = np.array([np.cross(second, third), second, third])
    return origin + x @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _placed(x: np.ndarray, lines: list[str]) -> np.ndarray:
    """An instance is shifted, and then turned by some degrees about the line through two points."""
    from scipy.spatial.transform import Rotation

    for line in _numbers(lines):
        given = ragged([line], "Its *Instance")[0]
        if len(given) <= 3:
            x = x + np.pad(given, (0, 3 - len(given)))
        elif len(given) != 7:
            damaged("The rotation of an *Instance is not two points and an angle")
        elif given[6]:
            axis = (given[3:6] - given[:3]) / np.linalg.norm(given[3:6] - given[:3])
            turn = Rotation.from_rotvec(given[6] * axis, degrees=True).as_matrix()
            # Quarter turns are exact, so that a plane mesh stays plane.
            turn = np.where(abs(turn - turn.round()) < 1e-15, turn.round(), turn)
            x = (x - given[:3]) @ turn.T + given[:3]
    return x


# A set is a kind ("nset", "elset" or "surface"), its instance, and its name in upper case.
Key = tuple[str, str, str]


class _Model:
    """All bodies, with their nodes and their elements each numbered in one run."""

    def __init__(self, bodies: list[_Body]) -> None:
        self.labels: dict[tuple[str, str], tuple[Labels, int]] = {}
        self.sets: dict[Key, list[np.ndarray]] = defaultdict(list)
        self.faces: dict[Key, list[tuple[np.ndarray, str]]] = defaultdict(list)
        self.spelling: dict[Key, str] = {}
        self.internal: set[Key] = set()
        self.instances = {body.name.upper(): body.name for body in bodies}
        self.skipped: list[str] = []
        self.lost: list[str] = []
        self.count = {"nset": 0, "elset": 0}
        self.listing = joined([self._read(body) for body in bodies])
        self.rows = Rows(self.listing.elements)

    def _read(self, body: _Body) -> Listing:
        points, node_labels, system = [np.empty((0, 3))], [np.empty(0, np.int64)], list[str]()
        for keyword in body.keywords:
            if keyword.name == "system":
                system = keyword.lines
            elif keyword.name == "node":
                labels, x = _nodes(keyword, system)
                self._count("nset", keyword, body.name, len(labels))
                points.append(x)
                node_labels.append(labels)
        nodes = self._label("nset", body.name, node_labels)
        parts, element_labels = [], [np.empty(0, np.int64)]
        for keyword in body.keywords:
            if keyword.name != "element":
                continue
            name = keyword.option("type").upper()
            if (found := _element_type(name)) is None:
                self.skipped.append(name)
                self._count("elset", keyword, body.name, 0)
                continue
            rows = _element_rows(keyword, *found)
            self._count("elset", keyword, body.name, len(rows))
            parts.append(Elements(found[0], nodes.positions(rows[:, 1:])))
            element_labels.append(rows[:, 0])
        self._label("elset", body.name, element_labels)
        if len(self.instances) > 2 and body.name:
            start = self.labels["elset", body.name.upper()][1]
            self._add("elset", "", body.name, np.arange(start, self.count["elset"]))
        return Listing(_placed(np.concatenate(points), body.placement), parts)

    def _count(self, kind: str, keyword: Keyword, instance: str, count: int) -> None:
        if name := keyword.options.get(kind):
            self._add(kind, instance, name, self.count[kind] + np.arange(count))
        self.count[kind] += count

    def _label(self, kind: str, instance: str, parts: list[np.ndarray]) -> Labels:
        labels = Labels(np.concatenate(parts), "node" if kind == "nset" else "element")
        self.labels[kind, instance.upper()] = labels, self.count[kind] - len(labels.order)
        return labels

    def _key(self, kind: str, instance: str, name: str) -> Key:
        key = kind, instance.upper(), name.upper()
        self.spelling.setdefault(key, name)
        return key

    def _add(self, kind: str, instance: str, name: str, members: np.ndarray) -> None:
        self.sets[self._key(kind, instance, name)].append(members)

    def _table(self, kind: str, instance: str) -> tuple[Labels, int]:
        if (kind, instance.upper()) not in self.labels:
            damaged(f"It refers to the instance {instance!r}, but does not define it")
        return self.labels[kind, instance.upper()]

    def _members(self, kind: str, instance: str, words: list[str]) -> np.ndarray:
        """What some labels and names of sets stand for. Either may start with "instance."."""
        found, numbers = [np.empty(0, np.int64)], defaultdict(list)
        for word in dict.fromkeys(words):
            owner, _, name = word.upper().rpartition(".")
            if owner not in self.instances or (kind, instance.upper(), word.upper()) in self.sets:
                owner, name = "", word.upper()
            owner = owner or instance.upper()
            if name.isdecimal():
                numbers[owner].append(name)
            elif (kind, owner, name) in self.sets:
                found += self.sets[kind, owner, name]
            else:
                self.lost.append(word)
        for owner, names in numbers.items():
            labels, start = self._table(kind, owner)
            positions = labels.find(integers(" ".join(names), "A set"))
            found.append(start + positions[positions >= 0])
        return np.unique(np.concatenate(found))

    def _generated(self, kind: str, instance: str, words: list[str]) -> np.ndarray:
        first, last, step = np.append(integers(" ".join(words), "A generated set"), [1, 1, 1])[:3]
        labels, start = self._table(kind, instance)
        within = slice(*np.searchsorted(labels.sorted, [first, last + 1]))
        return start + labels.order[within][(labels.sorted[within] - first) % max(step, 1) == 0]

    def define(self, keyword: Keyword, instance: str) -> None:
        kind, options = keyword.name, keyword.options
        if kind not in ("nset", "elset", "surface"):
            return
        key = self._key(kind, instance, keyword.option("name" if kind == "surface" else kind))
        source, lines = options.get("instance", instance), keyword.words()
        # Abaqus/CAE builds each surface from sets of its own, which are no groups.
        if "internal" in options and re.fullmatch(r"_.*_([SE]\d|SPOS|SNEG|END\d)", key[2]):
            self.internal.add(key)
        if kind == "surface":
            self._define_surface(key, options, lines)
        elif "generate" in options:
            self.sets[key] += [self._generated(kind, source, words) for words in lines]
        elif kind == "nset" and "elset" in options:
            chosen = self.rows.split(self._members("elset", source, [options["elset"]]))
            self.sets[key] += [part.nodes[rows].ravel() for part, rows in chosen]
        else:
            self.sets[key].append(self._members(kind, source, [w for ws in lines for w in ws]))

    def _define_surface(self, key: Key, options: dict[str, str], lines: list[list[str]]) -> None:
        _, instance, _ = key
        kind, lines = options.get("type", "element").lower(), [words for words in lines if words]
        if kind == "node":
            members = self._members("nset", instance, [words[0] for words in lines])
            self._add("nset", instance, self.spelling[key], members)
        elif kind != "element" or "combine" in options or "crop" in options:
            self.lost.append(self.spelling[key])
        else:
            by_face = defaultdict(list)
            for words in lines:
                by_face[words[1].upper() if len(words) > 1 else ""].append(words[0])
            for face, words in by_face.items():
                self.faces[key].append((self._members("elset", instance, words), face))

    def _tags(self, key: Key) -> list[str]:
        """A set of a part has its own name, and with several instances also "instance.name"."""
        name, instance = self.spelling[key], self.instances[key[1]]
        return [name, f"{instance}.{name}"] if instance and len(self.instances) > 2 else [name]

    def finish(self) -> Listing:
        listing, point_sets = self.listing, defaultdict[Tag, list[np.ndarray]](list)
        for key, members in self.sets.items():
            for tag in self._tags(key) if members and key not in self.internal else []:
                if key[0] == "nset":
                    point_sets[tag] += members
                else:
                    self.rows.add_group(tag, np.concatenate(members))
        listing.point_sets = {tag: np.concatenate(members) for tag, members in point_sets.items()}
        for key, faces in self.faces.items():
            for elements, face in faces:
                for tag in self._tags(key):
                    self._add_faces(tag, elements, face)
        if self.skipped:
            listing.losses.append(
                f"Its elements of type {some(self.skipped)} are no cells that formc knows, and are "
                "left out."
            )
        if self.lost:
            listing.losses.append(
                f"The sets or surfaces {some(self.lost)} are not defined as lists of nodes, "
                "elements or their faces, and are left out."
            )
        return listing

    def _add_faces(self, tag: str, members: np.ndarray, face: str) -> None:
        for part, rows in self.rows.split(members):
            number = re.fullmatch(r"(?:S|E|END)([1-6])", face)
            if number and int(number[1]) <= len(part.shape.facets):
                self.listing.elements.append(part.facets(rows, int(number[1]) - 1, tag))
            elif face in ("SPOS", "SNEG"):  # a side of a shell is the element itself
                part.groups[tag] = np.concatenate([part.groups.get(tag, rows[:0]), rows])
            elif face:
                self.lost.append(f"{tag}, {face}")
            else:
                for facet, exposed in enumerate(self._exposed[id(part)]):
                    self.listing.elements.append(part.facets(rows[exposed[rows]], facet, tag))

    @cached_property
    def _exposed(self) -> dict[int, list[np.ndarray]]:
        """A surface that names no face means those on the boundary."""
        return dict(zip(map(id, self.rows.parts), on_boundary(self.rows.parts)))


def _element_rows(keyword: Keyword, shape: Shape, count: int) -> np.ndarray:
    """[element, label and nodes], with the corners first."""
    where, lines = f"Its *Element of type {keyword.option('type')}", _numbers(keyword.lines)
    values, starts, lengths = ragged(lines, where)
    if shape.dim == 1 and (lengths > count).all():  # a beam may name a node that orients it
        rows = columns(values, starts, 1 + count)
    elif (
        len(values) % (1 + count) or not np.isin(np.arange(0, len(values), 1 + count), starts).all()
    ):
        damaged(f"{where} does not list {count} nodes for each element")
    else:
        rows = values.reshape(-1, 1 + count)
    return whole(rows[:, [0, 1, 3, 2]] if (shape.dim, count) == (1, 3) else rows, where)
