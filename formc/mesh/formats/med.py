"""Salome's MED files. Each element is in one family, and each family in any number of groups."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from formc.errors import MeshError
from formc.mesh.formats.hdf5 import open_hdf5
from formc.mesh.formats.listing import Elements, Listing, numbered, shape_with, some
from formc.mesh.formats.text import padded_name, table
from formc.mesh.formats.vtk_xml import chosen_step
from formc.mesh.tags import Tag

if TYPE_CHECKING:
    import h5py

_DIMENSIONS = {"PO": 0, "SE": 1, "TR": 2, "QU": 2, "TE": 3, "HE": 3, "PE": 3, "PY": 3}
_DIMENSIONS |= {"T1": 3, "H2": 3, "P1": 3}


def read_med(file: Path, step: int = -1) -> Listing:
    with open_hdf5(file) as root:
        if not len(root.get("ENS_MAA", ())):
            raise MeshError("It holds no mesh in MED's format.")
        name, *others = root["ENS_MAA"]
        mesh = root["ENS_MAA"][name]
        # From version 3 on, the arrays lie in a step in time, and the families apart from them.
        arrays = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = mesh["FAS"] if "FAS" in mesh else root.get(f"FAS/{name}", {})
        if "MAI" not in arrays:
            raise MeshError("It holds no elements, or is structured. Export an unstructured mesh.")
        nodes = arrays["NOE"]
        listing = Listing(_columns(nodes["COO"]).astype(float), [])
        listing.point_sets = _groups(nodes, _families(families.get("NOEUD", {})), False)
        names, parts = _families(families.get("ELEME", {})), {}
        for kind, elements in arrays["MAI"].items():
            if kind == "MED_BALL":
                continue
            rows = (
                _columns(elements["NOD"]) if kind[:2] in _DIMENSIONS and kind[2].isdigit() else None
            )
            if rows is None or not (shape := shape_with(_DIMENSIONS[kind[:2]], rows.shape[1])):
                raise MeshError(f"It holds elements of type {kind}, which formc does not read.")
            groups = _groups(elements, names, not any(names.values()))
            parts[f"MAI.{kind}"] = Elements(shape, rows.astype(np.int64) - 1, groups)
        listing.elements = list(parts.values())
        if others:
            listing.losses.append(f"Only its mesh {name!r} is read, and not {some(others)}.")
        for label, field in root.get("CHA", {}).items():
            if padded_name(np.array(field.attrs.get("MAI", name), "S")) == name.strip():
                _add_field(listing, parts, label, field, step)
    return listing


def _columns(dataset: "h5py.Dataset") -> np.ndarray:
    """MED stores a table column by column."""
    count = int(dataset.attrs["NBR"])
    values = np.asarray(dataset)
    return table(values, values.size // max(count, 1), count, f"Its array {dataset.name}").T


def _families(families: "h5py.Group") -> dict[int, list[str]]:
    names = {}
    for family in families.values():
        # A name takes 80 characters.
        rows = np.frombuffer(family["GRO/NOM"][()].tobytes() if "GRO" in family else b"", "S80")
        names[int(family.attrs["NUM"])] = [padded_name(np.array(row)) for row in rows]
    return names


def _groups(
    entities: "h5py.Group", names: dict[int, list[str]], by_number: bool
) -> dict[Tag, np.ndarray]:
    """Family numbers are MED's own bookkeeping, and are tags only in a file without names."""
    families = numbered(np.asarray(entities.get("FAM", []), np.int64), none=0)
    if by_number:
        return families
    groups = defaultdict(list)
    for number, rows in families.items():
        for name in names.get(int(number), []):
            groups[name].append(rows)
    return {name: np.concatenate(rows) for name, rows in groups.items()}


def _add_field(
    listing: Listing, parts: dict[str, Elements], name: str, field: "h5py.Group", step: int
) -> None:
    if not (steps := sorted(field)) or "NCO" not in field.attrs:
        return
    chosen = chosen_step(steps, step if len(steps) > 1 else 0)
    for support, profiles in field[chosen].items():
        part, width = parts.get(support), int(field.attrs["NCO"])
        count = len(listing.points if part is None else part.nodes)
        values = np.asarray(profiles.get("MED_NO_PROFILE_INTERNAL/CO", []))
        if part is None and support != "NOE" or values.size != count * width:
            listing.data_losses.append(
                f"The field {name!r} is not one value at each point or cell, and is left out."
            )
        else:
            data = listing.point_data if part is None else part.data
            data[name] = (values if width == 1 else values.reshape(width, -1).T).astype(float)
