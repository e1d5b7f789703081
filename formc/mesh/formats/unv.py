"""I-DEAS universal files, as Salome and Gmsh write them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from formc.mesh.formats import listing as shapes
from formc.mesh.formats.listing import Elements, Listing, Rows, Shape, some
from formc.mesh.formats.text import Labels, damaged, integers, read_text, reals, whole

_NODE, _ELEMENT = 7, 8
# Quadratic elements go round their faces, so that corners and other nodes take turns.
_KINDS: dict[int, tuple[Shape, list[int]]] = {
    kind: (shape, corners)
    for kinds, shape, corners in [
        ([11, 21], shapes.INTERVAL, [0, 1]),
        ([22, 23, 24], shapes.INTERVAL, [0, -1]),
        ([41, 51, 61, 74, 81, 91], shapes.TRIANGLE, [0, 1, 2]),
        ([42, 52, 62, 72, 82, 92], shapes.TRIANGLE, [0, 2, 4]),
        ([44, 54, 64, 71, 84, 94], shapes.QUADRILATERAL, [0, 1, 2, 3]),
        ([45, 55, 65, 75, 85, 95], shapes.QUADRILATERAL, [0, 2, 4, 6]),
        ([111], shapes.TETRAHEDRON, [0, 1, 2, 3]),
        ([118], shapes.TETRAHEDRON, [0, 2, 4, 9]),
        ([101, 112], shapes.PRISM, [0, 1, 2, 3, 4, 5]),
        ([102, 113], shapes.PRISM, [0, 2, 4, 9, 11, 13]),
        ([104, 115], shapes.HEXAHEDRON, [0, 1, 2, 3, 4, 5, 6, 7]),
        ([105, 116], shapes.HEXAHEDRON, [0, 2, 4, 6, 12, 14, 16, 18]),
        ([312], shapes.PYRAMID, [0, 1, 2, 3, 4]),
        ([114], shapes.PYRAMID, [0, 2, 4, 6, 12]),
    ]
    for kind in kinds
}


def read_unv(file: Path) -> Listing:
    _, *parts = re.split(r"(?m)^ *-1 *$", read_text(file))
    if len(parts) % 2 or not parts:
        damaged("It ends inside a dataset, without the line -1")
    datasets = defaultdict(list)
    for part in parts[::2]:
        number, _, body = part.lstrip().partition("\n")
        datasets[number.strip()].append(body)
    nodes = reals(
        " ".join(datasets["2411"] + datasets["781"]).replace("D", "E"), "Its dataset 2411"
    )
    if len(nodes) % 7:
        damaged("Its dataset 2411 ends in the middle of a node")
    nodes = nodes.reshape(-1, 7)
    points = Labels(whole(nodes[:, 0], "Its dataset 2411"), "node")
    listing, labels, skipped = Listing(nodes[:, 4:], []), [np.empty(0, np.int64)], []
    for (kind, width), records in _elements(" ".join(datasets["2412"])).items():
        if kind not in _KINDS:
            skipped.append(kind)
            continue
        (shape, corners), rows = _KINDS[kind], np.array(records)
        order = list(dict.fromkeys([*np.arange(width)[corners], *range(width)]))
        listing.elements.append(Elements(shape, points.positions(rows[:, 1:][:, order])))
        labels.append(rows[:, 0])
    elements, rows_of = Labels(np.concatenate(labels), "element"), Rows(listing.elements)
    for body in (body for number in ("2435", "2452", "2467", "2477") for body in datasets[number]):
        for name, members in _groups(body):
            found = elements.find(members[members[:, 0] == _ELEMENT, 1])
            rows_of.add_group(name, found[found >= 0])
            if (members[:, 0] == _NODE).any():
                listing.point_sets[name] = points.positions(members[members[:, 0] == _NODE, 1])
            elif len(members) and not (found >= 0).any():
                listing.losses.append(
                    f"The group {name!r} has no cells or facets, and is left out."
                )
    if skipped:
        listing.losses.append(
            f"Its elements of type {some(skipped)} are no cells, and are left out."
        )
    if old := [number for number in ("752", "2417", "2429", "2430", "2432") if datasets[number]]:
        listing.losses.append(f"Its groups are left out, since dataset {old[0]} is too old.")
    if datasets["2414"]:
        listing.data_losses.append("Its results in dataset 2414 are left out. Save them as MED.")
    return listing


def _elements(text: str) -> dict[tuple[int, int], list[list[int]]]:
    """The label and the nodes of each element, by type and number of nodes."""
    values, at = integers(text, "Its dataset 2412").tolist(), 0
    records = defaultdict(list)
    while at < len(values):
        label, kind, *_, count = values[at : at + 6] + [0] * (at + 6 - len(values))
        at += 9 if kind < 35 else 6  # beams have a line more
        if count < 1 or at + count > len(values):
            damaged("Its dataset 2412 ends in the middle of an element")
        records[kind, count].append([label, *values[at : at + count]])
        at += count
    return records


def _groups(text: str) -> Iterator[tuple[str, np.ndarray]]:
    """The name of each group, and the kind and label of each member. A line holds two."""
    lines, at = text.rstrip("\n").split("\n"), 0
    while at + 1 < len(lines):
        count = int(integers(lines[at], "A group")[-1])
        name, start, at = lines[at + 1].strip(), at + 2, at + 2 + (max(count, 0) + 1) // 2
        members = integers(" ".join(lines[start:at]), f"Its group {name!r}")
        if len(members) != 4 * count:
            damaged(f"Its group {name!r} does not hold the {count:,} members that it claims")
        yield name, members.reshape(-1, 4)
