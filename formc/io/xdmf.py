"""XDMF files without HDF5. meshio's writer imports h5py whatever the format of the data."""

import hashlib
import os
import re
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from formc.files import atomic_write
from formc.io.grid import Grid
from formc.io.vtu import xml_text

#: XDMF's linear and quadratic cells are written. A cell of higher degree is split into those.
MAX_DEGREE = 2
MAX_INLINE = 300_000
"""Numbers in one text. VTK's XML parser refuses a text of 10 MB, and a number takes up to 25 B."""

# The names of the linear and of the quadratic cell, and their codes among cells of other types.
_TOPOLOGIES = {
    "interval": ("Polyline", "Edge_3"),
    "triangle": ("Triangle", "Triangle_6"),
    "quadrilateral": ("Quadrilateral", "Quadrilateral_9"),
    "tetrahedron": ("Tetrahedron", "Tetrahedron_10"),
    "hexahedron": ("Hexahedron", "Hexahedron_27"),
}
_CODES = {"triangle": (4, 36), "quadrilateral": (5, 35)}
_ATTRIBUTES = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}


def write_xdmf(path: Path, grid: Grid) -> None:
    """Write a grid of degree 1 or 2. Arrays that text cannot hold go to .bin files beside it."""
    items = _Items(path)
    lines = [
        '<?xml version="1.0"?>',
        '<Xdmf Version="3.0"><Domain><Grid Name="Grid" GridType="Uniform">',
        _topology(grid, items),
        f'<Geometry GeometryType="XYZ">{items.add(grid.points)}</Geometry>',
        *(
            f'<Attribute Name="{xml_text(name)}" AttributeType="{_ATTRIBUTES[values.shape[1:]]}" '
            f'Center="{center}">{items.add(values)}</Attribute>'
            for center, data in (("Node", grid.point_data), ("Cell", grid.cell_data))
            for name, values in data.items()
        ),
        "</Grid></Domain></Xdmf>\n",
    ]
    old = items.files_in_use()
    with ExitStack() as stack:
        # Renaming goes in reverse, so the .xdmf changes last, when all that it names is there.
        stack.enter_context(atomic_write(path)).write_text("\n".join(lines), "ascii")
        for name, values in items.binary.items():
            stack.enter_context(atomic_write(path.with_name(name))).write_bytes(values.data)
    for name in old - set(items.binary):
        with suppress(OSError):
            path.with_name(name).unlink()


def _topology(grid: Grid, items: "_Items") -> str:
    count = f'NumberOfElements="{sum(map(len, grid.blocks.values()))}"'
    if len(grid.blocks) == 1:
        [(cell, nodes)] = grid.blocks.items()
        return (
            f'<Topology TopologyType="{_TOPOLOGIES[str(cell)][grid.degree - 1]}" {count} '
            f'NodesPerElement="{nodes.shape[1]}">{items.add(nodes)}</Topology>'
        )
    coded = [
        np.insert(nodes, 0, _CODES[str(cell)][grid.degree - 1], axis=1).ravel()
        for cell, nodes in grid.blocks.items()
    ]
    return f'<Topology TopologyType="Mixed" {count}>{items.add(np.concatenate(coded))}</Topology>'


class _Items:
    """The DataItems of one file."""

    def __init__(self, path: Path) -> None:
        self.path, self.binary = path, dict[str, np.ndarray]()
        self.prefix = re.sub(r"[^A-Za-z0-9_-]", "_", path.stem)[:100]

    def add(self, values: np.ndarray) -> str:
        if values.size <= MAX_INLINE and np.isfinite(values).all():
            form, text = 'Format="XML"', " ".join(map(repr, values.ravel().tolist()))
        else:
            form, text = 'Format="Binary" Endian="Little"', self._file_for(values)
        return (
            f'\n<DataItem DataType="{"Float" if values.dtype.kind == "f" else "Int"}" '
            f'Precision="{values.itemsize}" Dimensions="{" ".join(map(str, values.shape))}" '
            f"{form}>{text}</DataItem>\n"
        )

    def _file_for(self, values: np.ndarray) -> str:
        """Named by its contents, so that the old .xdmf stays right until the new replaces it."""
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        digest = hashlib.sha256(os.fsencode(self.path.name))
        digest.update(values.data)
        name = f"{self.prefix}.{digest.hexdigest()[:16]}.bin"
        self.binary[name] = values
        return name

    def files_in_use(self) -> set[str]:
        """The .bin files that an earlier `write` to this path left."""
        try:
            text = self.path.read_text("ascii", "replace")
        except OSError:
            return set()
        return set(re.findall(rf">({self.prefix}\.[0-9a-f]{{16}}\.bin)<", text))
