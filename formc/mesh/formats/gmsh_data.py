"""The views in a Gmsh file: its sections $NodeData and $ElementData."""

import re
from collections import defaultdict

import numpy as np

from formc.mesh.contents import Contents
from formc.mesh.formats.listing import Elements, Listing
from formc.mesh.formats.text import Labels, decode, reals, table, whole
from formc.mesh.formats.vtk_xml import chosen_step
from formc.mesh.gmsh_sections import Section, sections

_LINE = re.compile(rb"[ \t\r\n]*([^\r\n]*)\r?\n")


def with_views(contents: Contents, data: bytes, step: int) -> Listing:
    """The listing of what was read from `data`, with a part for each block."""
    parts = [Elements.of(block) for block in contents.blocks]
    listing = Listing(contents.points, parts)
    views: dict[tuple[str, str], dict[int, list[np.ndarray]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for section in sections(data):
        if section.name == "MeshFormat":
            is_binary, order = section.body.split()[1] == b"1", "<>"[b"\0\0\0\1" in section.body]
        elif section.name in ("NodeData", "ElementData", "ElementNodeData"):
            name, number, width, count, at = _header(section)
            if section.name == "ElementNodeData":
                listing.data_losses.append(
                    f"The view {name!r} is $ElementNodeData, and is left out."
                )
                continue
            if is_binary:
                row = np.dtype([("label", order + "i4"), ("values", order + "f8", (width,))])
                found = np.frombuffer(data[at : section.stop], row, count)
                rows = np.column_stack([found["label"], found["values"]])
            else:
                numbers = reals(decode(data[at : section.stop]), f"Its view {name!r}")
                rows = table(numbers, count, 1 + width, f"Its view {name!r}")
            views[section.name, name][number].append(rows)
    for (kind, name), steps in views.items():
        number = chosen_step(sorted(steps), step if len(steps) > 1 else 0)
        rows = np.concatenate(steps[number])
        labels = Labels(whole(rows[:, 0], f"Its view {name!r}"), "entry")
        # What the view does not cover is found at -1, in a last row of NaN.
        values = np.pad(rows[:, 1:], [(0, 1), (0, 0)], constant_values=np.nan)
        if kind == "NodeData" and contents.node_tags is not None:
            listing.point_data[name] = values[labels.find(contents.node_tags)]
        for part, block in zip(parts, contents.blocks) if kind == "ElementData" else ():
            if (
                block.labels is not None
                and (found := labels.find(block.labels)).max(initial=-1) >= 0
            ):
                part.data[name] = values[found]
    return listing


def _header(section: Section) -> tuple[str, int, int, int, int]:
    """The name, the step, the numbers of components and of rows, and where those start."""
    at, lists = section.start, []

    def line() -> bytes:
        nonlocal at
        if not (match := _LINE.match(section.data, at, section.stop)):
            section.refuse("ends in its header")
        at = match.end()
        return match[1].strip()

    for _ in "strings", "reals", "integers":
        lists.append([line() for _ in range(int(line()))])
    step, width, count = map(int, lists[2][:3])
    return decode(lists[0][0]).strip('"') if lists[0] else "view", step, width, count, at
