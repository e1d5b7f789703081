"""Boxes with repeated corners, by which ANSYS and other programs stand in for simpler cells."""

from collections.abc import Iterator

import numpy as np

from formc.mesh.formats.listing import PRISM, PYRAMID, TETRAHEDRON, TRIANGLE, Elements, by_kind

# The simpler cell for each pattern, which names for each corner the first that is the same point.
_PATTERNS = {
    **dict.fromkeys(["0023", "0113", "0122", "0120"], TRIANGLE),
    **dict.fromkeys(["01224566", "01204564"], PRISM),
    **dict.fromkeys(["01224444", "01204444"], TETRAHEDRON),
    "01234444": PYRAMID,
}


def uncollapsed(part: Elements) -> Iterator[Elements]:
    """The elements by their true shape. Any other pattern stays, for the mesh to refuse."""
    corners = part.corners
    if not part.shape.is_box or part.lattice is not None or np.diff(np.sort(corners)).all():
        yield part
        return
    firsts = (corners[:, :, None] == corners[:, None]).argmax(2)
    for pattern, rows in by_kind(*firsts.T):
        shape = _PATTERNS.get("".join(map(str, pattern)), part.shape)
        nodes = corners[rows] if shape == part.shape else corners[rows][:, sorted(set(pattern))]
        place = np.full(len(corners), -1)
        place[rows] = np.arange(len(rows))
        groups = {tag: place[group][place[group] >= 0] for tag, group in part.groups.items()}
        yield Elements(shape, nodes, groups, {name: data[rows] for name, data in part.data.items()})
