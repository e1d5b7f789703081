"""VTK's XML files: one grid as .vtu, and an index of grids in time as .pvd."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

from formc.files import atomic_write
from formc.io.grid import Grid

_LINEAR = ("line", "triangle", "tetra")
_LAGRANGE = ("VTK_LAGRANGE_CURVE", "VTK_LAGRANGE_TRIANGLE", "VTK_LAGRANGE_TETRAHEDRON")


def xml_text(text: str) -> str:
    """Text as ASCII that an XML attribute gives back unchanged."""
    return "".join(c if " " <= c <= "~" else f"&#{ord(c)};" for c in escape(text))


def write_vtu(path: Path, grid: Grid) -> None:
    import meshio

    kind = (_LINEAR if grid.degree == 1 else _LAGRANGE)[grid.dim - 1]
    # meshio puts names into its XML as they come, in the encoding of the locale.
    data = meshio.Mesh(
        grid.points,
        [(kind, grid.cells)],
        {xml_text(name): values for name, values in grid.point_data.items()},
        {xml_text(name): [values] for name, values in grid.cell_data.items()},
    )
    with atomic_write(path) as temporary:
        meshio.vtu.write(temporary, data, compression=None, header_type="UInt64")


def pvd_entry(time: float, file: str) -> str:
    """The line of an index for a file, whose name is relative to the index."""
    return f'    <DataSet timestep="{time!r}" part="0" file="{xml_text(file)}"/>\n'


def write_pvd(path: Path, entries: Iterable[str]) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n'
            f"{''.join(entries)}  </Collection>\n</VTKFile>\n",
            "ascii",
        )
