"""VTK's XML files: one grid as .vtu, and an index of grids in time as .pvd."""

import math
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from formc.elements import Cell, hexahedron
from formc.errors import FormcError, MeshError
from formc.files import atomic_write
from formc.io.grid import Grid
from formc.io.lattice import positions
from formc.mesh.formats.node_order import box_lattice
from formc.mesh.formats.text import parse_xml, read_bytes

# meshio's names of the linear and of the Lagrange cell.
_NAMES = {
    "interval": ("line", "VTK_LAGRANGE_CURVE"),
    "triangle": ("triangle", "VTK_LAGRANGE_TRIANGLE"),
    "quadrilateral": ("quad", "VTK_LAGRANGE_QUADRILATERAL"),
    "tetrahedron": ("tetra", "VTK_LAGRANGE_TETRAHEDRON"),
    "hexahedron": ("hexahedron", "VTK_LAGRANGE_HEXAHEDRON"),
}


def xml_text(text: str) -> str:
    """Text as ASCII that an XML attribute gives back unchanged."""
    return "".join(c if " " <= c <= "~" else f"&#{ord(c)};" for c in escape(text))


def write_vtu(path: Path, grid: Grid) -> None:
    import meshio

    blocks = [_block(cell, grid.degree, nodes) for cell, nodes in grid.blocks.items()]
    # meshio puts names into its XML as they come, in the encoding of the locale.
    data = meshio.Mesh(
        grid.points,
        blocks,
        {xml_text(name): values for name, values in grid.point_data.items()},
        {xml_text(name): grid.by_block(values) for name, values in grid.cell_data.items()},
    )
    with atomic_write(path) as temporary:
        meshio.vtu.write(temporary, data, compression=None, header_type="UInt64")


def _block(cell: Cell, degree: int, nodes: np.ndarray) -> tuple[str, np.ndarray]:
    if cell == hexahedron:
        # meshio gives its files a version by which VTK expects the order that it had before 9.0.
        nodes = nodes[:, positions(cell, degree, box_lattice(3, degree, before_vtk_9=True))]
    return _NAMES[str(cell)][degree > 1], nodes


class Step(NamedTuple):
    """An entry of an index. The name of its file is relative to the index."""

    time: float
    file: str
    part: str = "0"


def write_pvd(path: Path, steps: Iterable[Step]) -> None:
    entries = "".join(
        f'    <DataSet timestep="{time!r}" part="{xml_text(part)}" file="{xml_text(file)}"/>\n'
        for time, file, part in steps
    )
    with atomic_write(path) as temporary:
        temporary.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n'
            f"{entries}  </Collection>\n</VTKFile>\n",
            "ascii",
        )


def read_pvd(path: Path) -> list[Step]:
    try:
        root = parse_xml(read_bytes(path))
        entries = (entry.attrib for entry in root.iterfind("Collection/DataSet"))
        steps = [Step(float(e["timestep"]), e["file"], e.get("part") or "0") for e in entries]
        if root.find("Collection") is not None and all(math.isfinite(s.time) for s in steps):
            return steps
    except (MeshError, KeyError, ValueError, OSError):
        pass
    raise FormcError(
        f"Cannot append to {path}, which is not a whole index of steps in time. Restore it, or "
        "choose another name."
    )
