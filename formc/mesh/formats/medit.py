"""The text format of Medit, Mmg and FreeFEM. References are the tags."""

import re
from pathlib import Path

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats import listing as shapes
from formc.mesh.formats.listing import Elements, Listing, numbered
from formc.mesh.formats.text import damaged, read_text, reals, table, whole

_KEYWORDS = {
    "edges": (shapes.INTERVAL, 2),
    "edgesp2": (shapes.INTERVAL, 3),
    "triangles": (shapes.TRIANGLE, 3),
    "trianglesp2": (shapes.TRIANGLE, 6),
    "quadrilaterals": (shapes.QUADRILATERAL, 4),
    "quadrilateralsq2": (shapes.QUADRILATERAL, 9),
    "tetrahedra": (shapes.TETRAHEDRON, 4),
    "tetrahedrap2": (shapes.TETRAHEDRON, 10),
    "hexahedra": (shapes.HEXAHEDRON, 8),
    "hexaedra": (shapes.HEXAHEDRON, 8),
    "hexahedraq2": (shapes.HEXAHEDRON, 27),
    "prisms": (shapes.PRISM, 6),
    "pentahedra": (shapes.PRISM, 6),
    "pyramids": (shapes.PYRAMID, 5),
}


def read_medit(file: Path) -> Listing:
    text = read_text(file)
    if text.startswith("MFEM"):
        raise MeshError("It is in MFEM's format, not Medit's. Save it from MFEM as VTK.")
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\w{2,})(?<!nan)(?!\S)", re.sub(r'#.*|"[^"]*"', "", text))
    sections = [(key.lower(), body) for key, body in zip(parts[::2], parts[1::2])]
    if not sections or sections[0][0] != "meshversionformatted":
        raise MeshError("It is not in Medit's format, which starts with MeshVersionFormatted.")
    listing, dim = Listing(np.empty((0, 3)), []), 3
    for key, body in sections:
        where = f"Its section {key.title()}"
        if key == "dimension":
            dim = int(table(reals(body, where), 1, 1, where)[0, 0])
        elif key == "vertices":
            listing.points = _rows(body, dim, where)[:, :dim]
        elif key in _KEYWORDS:
            shape, width = _KEYWORDS[key]
            rows = whole(_rows(body, width, where), where)
            listing.elements.append(Elements(shape, rows[:, :-1] - 1, numbered(rows[:, -1])))
        elif re.fullmatch(r"[a-z]+[pq]\d", key):
            raise MeshError(f"It holds {key.title()}, which formc does not read. Save it as .msh.")
    # Every edge has a reference, so in 3D those need not mean groups.
    listing.elements = [part for part in listing.elements if part.shape.dim >= listing.dim - 1]
    return listing


def _rows(body: str, width: int, where: str) -> np.ndarray:
    """A count, and then rows that each end in a reference."""
    values = reals(body, where)
    if not len(values):
        damaged(f"{where} is empty")
    count = int(whole(values[:1], where)[0])
    # Gmsh may list all the nodes of curved cells under the linear keyword, a cell a line.
    last = len(body.rstrip().rpartition("\n")[2].split())
    if "Vertices" not in where and len(values) - 1 == count * last:
        width = max(width, last - 1)
    return table(values[1:], count, width + 1, where)
