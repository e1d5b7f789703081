"""Exodus II, as Cubit and MOOSE write it: blocks, side sets and node sets, by number and name."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats import listing as shapes
from formc.mesh.formats.hdf5 import open_hdf5
from formc.mesh.formats.listing import Elements, Listing, Rows, by_kind
from formc.mesh.formats.text import damaged, decode, padded_name
from formc.mesh.formats.vtk_xml import chosen_step

_DIMENSIONS = {"SPH": 0, "CIR": 0, "BAR": 1, "BEA": 1, "TRU": 1, "EDG": 1, "TRI": 2, "QUA": 2}
_DIMENSIONS |= {"SHE": 2, "TET": 3, "HEX": 3, "WED": 3, "PYR": 3}
# Where the sides of Exodus come among the facets of a shape.
_SIDES = {
    shapes.TETRAHEDRON: (1, 2, 3, 0),
    shapes.HEXAHEDRON: (2, 3, 4, 5, 0, 1),
    shapes.PRISM: (2, 3, 4, 0, 1),
    shapes.PYRAMID: (1, 2, 3, 4, 0),
}
Arrays = Mapping[str, np.ndarray]


def read_exodus(file: Path, step: int = -1) -> Listing:
    arrays, types = _variables(file)
    axes = arrays.get("coord", [arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays])
    listing = Listing(np.array(axes, float).T, [])
    blocks = {}
    for i, number, name in _entries(arrays, "eb"):
        if (nodes := arrays.get(f"connect{i}")) is None:
            continue
        kind = types[f"connect{i}"].upper()
        shape = shapes.shape_with(_DIMENSIONS.get(kind[:3], -1), nodes.shape[-1])
        if shape is None:
            raise MeshError(f"It holds elements of type {kind}, which formc does not read.")
        blocks[i] = Elements(shape, nodes.astype(np.int64) - 1, {number: np.arange(len(nodes))})
        listing.names[shape.dim, number] = name
    listing.elements = list(blocks.values())
    rows_of, taken = Rows(listing.elements), set[int | str]()
    for i, number, name in _entries(arrays, "ss"):
        elements, sides = (
            arrays.get(f"{key}_ss{i}", np.empty(0, int)) - 1 for key in ("elem", "side")
        )
        listing.names[listing.dim - 1, number] = name
        taken |= {number, name}
        for (side,), chosen in by_kind(sides):
            for part, rows in rows_of.split(elements[chosen]):
                # A surface element in space counts its two faces before its edges.
                local = side - 2 * (part.shape.dim == 2 and listing.points.shape[1] == 3)
                if local < 0:
                    part.groups[name or f"side set {number}"] = rows
                else:
                    facet = _SIDES.get(part.shape, range(len(part.shape.facets)))[local]
                    listing.elements.append(part.facets(rows, facet, number))
    for i, number, name in _entries(arrays, "ns"):
        # Side sets and node sets are numbered apart, but MOOSE writes each boundary as both.
        if f"node_ns{i}" in arrays and not (name and name in taken):
            tag = name or (f"node set {number}" if number in taken else number)
            listing.point_sets[tag] = arrays[f"node_ns{i}"].astype(np.int64) - 1
    if count := len(arrays.get("time_whole", ())):
        _add_data(listing, blocks, arrays, chosen_step(range(count), step))
    return listing


def _variables(file: Path) -> tuple[Arrays, dict[str, str]]:
    """All arrays of the netCDF file, and the element type of each block."""
    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"CDF\5":
        raise MeshError("It is netCDF of the kind CDF-5. Convert it: nccopy -k nc4 FILE new.exo")
    if not start.startswith(b"CDF"):
        with open_hdf5(file) as root:
            types = {k: v.attrs["elem_type"] for k, v in root.items() if "elem_type" in v.attrs}
            wanted = re.compile(
                "coord|connect|eb_|ss_|ns_|elem_ss|side_ss|node_ns|name_|vals_|time_w"
            )
            arrays = {name: np.asarray(root[name]) for name in root if wanted.match(name)}
    else:
        from scipy.io import netcdf_file

        try:
            with netcdf_file(file, mmap=False) as root:
                types = {k: getattr(v, "elem_type", b"") for k, v in root.variables.items()}
                arrays = {name: variable.data for name, variable in root.variables.items()}
        except (ValueError, IndexError, TypeError):
            damaged("It is not a whole netCDF file")
    return arrays, {k: v if isinstance(v, str) else decode(bytes(v)) for k, v in types.items()}


def _entries(arrays: Arrays, kind: str) -> list[tuple[int, int, str]]:
    """The position from 1, the number and the name of each block or set."""
    numbers = arrays.get(f"{kind}_prop1")
    names = [padded_name(row) for row in arrays.get(f"{kind}_names", [])]
    if numbers is None or kind == "eb" and len(set(numbers.tolist())) < len(numbers):
        prefix = {"eb": "connect", "ss": "elem_ss", "ns": "node_ns"}[kind]
        numbers = 1 + np.arange(sum(name.startswith(prefix) for name in arrays))
    names += [""] * len(numbers)
    return [(i + 1, int(number), names[i]) for i, number in enumerate(numbers)]


def _add_data(listing: Listing, blocks: dict[int, Elements], arrays: Arrays, step: int) -> None:
    for j, row in enumerate(arrays.get("name_nod_var", []), 1):
        apart = arrays.get(f"vals_nod_var{j}")
        values = arrays["vals_nod_var"][step, j - 1] if apart is None else apart[step]
        listing.point_data[padded_name(row)] = values.astype(float)
    for j, row in enumerate(arrays.get("name_elem_var", []), 1):
        for i, block in blocks.items():
            if f"vals_elem_var{j}eb{i}" in arrays:
                block.data[padded_name(row)] = arrays[f"vals_elem_var{j}eb{i}"][step].astype(float)
