"""Meshes, Functions and Constants in one .npz file. docs/checkpoints.md has the format.

Users keep these files for years. A change to what is written needs a new `VERSION`, and every older
one must still be read.
"""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from formc.assembly.dofmap import support
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.assembly.support import Support
from formc.elements import Element
from formc.elements.numbering import Numbering
from formc.errors import FormcError, warn
from formc.files import atomic_write
from formc.io.cellwise import fields_with_tables, gather, scatter
from formc.io.grid import not_finite
from formc.language.regions import Region
from formc.language.spaces import Field
from formc.language.terminals import Constant
from formc.mesh import Mesh
from formc.mesh.state import as_arrays, from_arrays

VERSION = 1
HEADER = "formc_checkpoint"
# Reference points inside every cell, with no symmetry between them.
_PROBED = np.array([[0.11, 0.23, 0.37], [0.53, 0.19, 0.07], [0.29, 0.59, 0.03], [0.05, 0.13, 0.71]])

Kept = Mesh | Function | Constant
Arrays = dict[str, np.ndarray]
Entry = dict[str, Any]
"""A JSON object of the header."""


def mesh_of(thing: Kept) -> Mesh | None:
    if isinstance(thing, Function):
        return thing.space.mesh()
    return thing if isinstance(thing, Mesh) else None


def save(file: Path, things: Mapping[str, Kept], distributed: bool = False) -> None:
    """Write whole meshes and what lives on them. `distributed` is kept for the reader."""
    meshes = list(dict.fromkeys(filter(None, map(mesh_of, things.values()))))
    arrays: Arrays = {}
    for m, mesh in enumerate(meshes):
        arrays |= {f"mesh{m}/{key}": array for key, array in as_arrays(mesh).items()}
    entries = []
    for i, (key, thing) in enumerate(things.items()):
        entry: Entry = {"key": key} | describe(thing)
        if own := mesh_of(thing):
            entry["mesh"] = meshes.index(own)
        if isinstance(thing, Constant):
            arrays[f"entry{i}/values"] = thing.values
        elif isinstance(thing, Function):
            for j, (part, table) in enumerate(fields_with_tables(thing)):
                arrays[f"entry{i}/values{j}"] = part.values
                arrays |= _table_arrays(_table_name(entry, i, j), table, _probes(part))
        entries.append(entry)
        for fault in _faults(key, thing):
            warn(f"In {file}, {fault} A run that restarts from it will not recover.")
    header = {"version": VERSION, "meshes": len(meshes), "distributed": distributed}
    text = json.dumps(header | {"entries": entries}, indent=1)
    with atomic_write(file) as temporary, temporary.open("wb") as stream:
        arrays = {HEADER: np.frombuffer(text.encode(), np.uint8)} | arrays
        np.savez(stream, **{key: np.asarray(array, order="C") for key, array in arrays.items()})  # type: ignore[arg-type]
        # A checkpoint is for crashes: it must be on the disk before it replaces the last one.
        stream.flush()
        os.fsync(stream.fileno())


def describe(thing: Kept) -> Entry:
    """All but the mesh and the values."""
    if isinstance(thing, Mesh):
        return {"kind": "Mesh"}
    if isinstance(thing, Constant):
        return {"kind": "Constant", "name": thing.name}
    mesh = thing.space.mesh()
    fields = [
        {"family": element.family, "degree": element.degree, "shape": shape, "name": part.own_name}
        | _region_of(element, mesh)
        | ({"symmetric": True} if symmetric else {})
        for (element, shape, symmetric), part in zip(thing.space.fields, thing.subfunctions)
    ]
    moves = mesh.is_movable and thing is mesh.coordinates
    entry = {"kind": "Function", "name": thing.name, "fields": fields, "is_coordinates": moves}
    return entry | ({"is_complex": True} if thing.is_complex else {})


def rebuild(entry: Entry, mesh: Mesh) -> Function:
    """The Function that was described, on a mesh, and yet to get its values."""
    if entry["is_coordinates"]:
        return mesh.coordinates
    fields = [
        Field(_element(f, mesh), tuple(f["shape"]), "symmetric" in f) for f in entry["fields"]
    ]
    dtype = complex if entry.get("is_complex") else float
    function = Function(FunctionSpace.of(mesh, fields), entry["name"], dtype=dtype)
    if len(fields) > 1:
        function.source.field_names = tuple(f["name"] for f in entry["fields"])
    return function


def _region_of(element: Element, mesh: Mesh) -> Entry:
    if not isinstance(on := element.on, Region):
        return {}
    if not np.array_equal(Support(mesh, on).mask, support(mesh, element).mask):
        raise FormcError(
            f"{on} has grown since a space was built on it, so a checkpoint could not tell where "
            "that field lives. Finish marking before building spaces, or use a new tag."
        )
    return {"on": {"kind": on.kind, "tags": on.tags, "plus": on.plus, "minus": on.minus}}


def _element(field: Entry, mesh: Mesh) -> Element:
    element = FunctionSpace(mesh, field["family"], field["degree"]).fields[0].element
    if "on" not in field:
        return element
    mesh.ranks.require_whole("A space with on=")
    on = field["on"]
    tags, plus, minus = (on[key] and tuple(on[key]) for key in ("tags", "plus", "minus"))
    return element.restricted(Region(on["kind"], tags, plus, minus=minus))


def _table_name(entry: Entry, i: int, field: int) -> str:
    """Fields with one element on all of one mesh share a table."""
    if "on" in entry["fields"][field]:
        return f"entry{i}/field{field}"
    return "mesh{}/{family}{degree}".format(entry["mesh"], **entry["fields"][field])


def _probes(field: Function) -> list[np.ndarray]:
    """[local dof, sample] for each block: values that tell each basis function from the others."""
    return [_probe(chart.fit(field.space.fields[0].element)) for chart in field.space.mesh().charts]


def _probe(element: Element) -> np.ndarray:
    cell = element.cell
    if element.is_trace or element.is_sampled:  # They have no values at the points probed.
        corners = [np.isin(cell.interior, f.entity) for f in element.functionals]
        return np.hstack([element.nodes, corners])
    return element.tabulate(cell.corner_weights(_PROBED[:, : cell.dim])).reshape(element.size, -1)


def _table_arrays(name: str, table: Numbering, probes: list[np.ndarray]) -> Arrays:
    arrays: Arrays = {}
    for b, (nodes, signs, basis) in enumerate(zip(table.nodes, table.signs, probes)):
        arrays |= {f"{name}/nodes{b}": nodes, f"{name}/basis{b}": basis}
        arrays |= {} if signs is None else {f"{name}/signs{b}": signs}
    return arrays


def _faults(key: str, thing: Kept) -> Iterator[str]:
    if not isinstance(thing, Function) or np.isfinite(thing.values).all():
        return
    for j, (part, table) in enumerate(fields_with_tables(thing)):
        blocks = [local.reshape(len(local), -1) for local in gather(part.values, table)]
        # Of each cell, one value that is NaN if any is, and else the largest.
        worst = np.concatenate([abs(local).max(1) for local in blocks])
        if not np.isfinite(worst).all():
            name = key if part is thing else part.own_name or f"{key}[{j}]"
            yield not_finite(name, worst, "cells", thing.space.mesh().geometry.centres())


def is_for_ranks(file: Path) -> bool:
    """Whether the meshes were distributed. What is wrong with the file is for `load` to say."""
    with suppress(Exception), np.load(file) as archive:
        return bool(json.loads(archive[HEADER].tobytes())["distributed"])
    return False


def load(file: Path) -> dict[str, Kept]:
    """What was saved, on whole meshes."""
    arrays = _arrays(file)
    if HEADER not in arrays:
        raise FormcError(
            f"{file} is not a checkpoint of formc's. Read other .npz files with numpy.load."
        )
    try:
        header = json.loads(arrays[HEADER].tobytes())
        if header["version"] <= VERSION:
            meshes = [_mesh(arrays, m) for m in range(header["meshes"])]
            entries = enumerate(header["entries"])
            return {entry["key"]: _thing(entry, i, meshes, arrays) for i, entry in entries}
    except (LookupError, ValueError, TypeError, AttributeError, FormcError) as error:
        raise _damaged(file, error) from error
    raise FormcError(
        f"{file} is a checkpoint of version {header['version']}, from a newer formc. This one "
        f"reads up to version {VERSION}: upgrade formc."
    )


def _arrays(file: Path) -> Arrays:
    """Reading an array to its end checks it against the archive's checksum."""
    try:
        stream = file.open("rb")
    except OSError as error:
        raise FormcError(f"Cannot read {file.absolute()}: {error.strerror}.") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            arrays = {}
            for name in archive.namelist():
                with archive.open(name) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                    if member.read(1):
                        raise ValueError(f"{name} is longer than it claims")
                arrays[name.removesuffix(".npy")] = array
            return arrays
    except Exception as error:  # a changed byte makes zipfile and NumPy's parser raise anything
        raise _damaged(file, error) from error


def _damaged(file: Path, error: Exception) -> FormcError:
    return FormcError(
        f"{file} is damaged, or is no checkpoint ({type(error).__name__}: {str(error)[:200]}). "
        "Copy it again, or restart from an earlier one."
    )


def _renumbered(
    values: np.ndarray, arrays: Arrays, name: str, table: Numbering, probes: list[np.ndarray]
) -> np.ndarray:
    """Values in today's numbering, both global and within a cell, from those in the file's."""
    saved = Numbering([], table.size, [])
    for b, (today, probe) in enumerate(zip(table.nodes, probes)):
        nodes, basis = arrays[f"{name}/nodes{b}"], arrays[f"{name}/basis{b}"]
        if nodes.shape != today.shape or (nodes < 0).sum() != (today < 0).sum():
            raise ValueError(f"{name} does not fit its cells")
        # Each of today's basis functions must be one of the file's, or minus one.
        candidates = np.vstack([basis, -basis])
        nearest = np.array([abs(candidates - row).max(1).argmin() for row in probe])
        if (abs(candidates[nearest] - probe).max(1) > 1e-5 * abs(probe).max(1)).any():
            raise ValueError(f"{name} has another basis than this version of formc")
        flipped, columns = np.divmod(nearest, len(basis))
        signs = arrays.get(f"{name}/signs{b}", np.ones(nodes.shape, np.int8))
        saved.nodes.append(nodes[:, columns])
        saved.signs.append(signs[:, columns] * (1 - 2 * flipped.astype(np.int8)))
    return scatter(gather(values, saved), table)


def _mesh(arrays: Arrays, m: int) -> Mesh:
    prefix = f"mesh{m}/"
    own = {k.removeprefix(prefix): array for k, array in arrays.items() if k.startswith(prefix)}
    return from_arrays(own)


def _thing(entry: Entry, i: int, meshes: list[Mesh], arrays: Arrays) -> Kept:
    if entry["kind"] == "Constant":
        return Constant(arrays[f"entry{i}/values"], entry["name"])
    mesh = meshes[entry["mesh"]]
    if entry["kind"] == "Mesh":
        return mesh
    function = rebuild(entry, mesh)
    for j, (part, table) in enumerate(fields_with_tables(function)):
        values = arrays[f"entry{i}/values{j}"]
        part.values = _renumbered(values, arrays, _table_name(entry, i, j), table, _probes(part))
    return function
