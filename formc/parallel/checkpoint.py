"""Checkpoints of distributed meshes. Rank 0 holds the whole, as it does for `distribute`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from mpi4py.util import pkl5

from formc.assembly.function import Function
from formc.io import checkpoint
from formc.io.cellwise import fields_with_tables, gather, scatter
from formc.io.checkpoint import Kept, describe, mesh_of, rebuild
from formc.mesh import Mesh
from formc.parallel.mesh import DistributedMesh
from formc.parallel.world import comm, meet, together

_post = pkl5.Intracomm(comm)  # A part may be over 2 GB.


def save(file: Path, things: Mapping[str, Kept]) -> None:
    place = f"the writing of {list(things)} to {file}"
    meet(place)
    meshes = dict.fromkeys(map(mesh_of, things.values()))
    # Only rank 0 gets the whole meshes and Functions. For the others, their own parts stand in.
    wholes = {mesh: mesh.gathered() or mesh for mesh in meshes if isinstance(mesh, DistributedMesh)}
    found: dict[str, Kept] = {}
    for key, thing in things.items():
        if not isinstance(mesh := mesh_of(thing), DistributedMesh):
            found[key] = thing
        elif isinstance(thing, Function):
            found[key] = _gathered(thing, mesh, wholes[mesh])
        else:
            found[key] = wholes[mesh]
    with together(place):
        if comm.rank == 0:
            checkpoint.save(file, found, distributed=True)


def _gathered(function: Function, mesh: DistributedMesh, whole: Mesh) -> Function:
    # Ghosts may be out of date, and the user's Function stays as it is.
    fresh = function.copy()
    mesh.ranks.refresh(fresh.source.space, fresh.source.values)
    result = rebuild(describe(function), whole) if comm.rank == 0 else function
    for (part, table), (target, numbers) in zip(*map(fields_with_tables, (fresh, result))):
        blocks = []
        for block, local in zip(mesh.blocks, gather(part.values, table)):
            own = mesh.owners[block.start : block.stop] == comm.rank
            found = _post.gather((mesh.cell_numbers[block.start : block.stop][own], local[own]))
            if comm.rank == 0:
                cells, values = map(np.concatenate, zip(*found))
                blocks.append(values[cells.argsort()])
        if comm.rank == 0:
            target.values = scatter(blocks, numbers)
    return result


def load(file: Path) -> dict[str, Kept]:
    from formc.parallel import distribute

    with together(f"the reading of {file}"):
        things = checkpoint.load(file) if comm.rank == 0 else {}
    wholes = list(dict.fromkeys(filter(None, map(mesh_of, things.values()))))
    plan = [(key, describe(t), (m := mesh_of(t)) and wholes.index(m)) for key, t in things.items()]
    count, plan = comm.bcast((len(wholes), plan))
    parts = [distribute(wholes[m] if comm.rank == 0 else None, None) for m in range(count)]
    found: dict[str, Kept] = {}
    for key, entry, m in plan:
        if m is None:
            found[key] = comm.bcast(things.get(key))
        elif entry["kind"] == "Mesh":
            found[key] = parts[m]
        else:
            found[key] = _spread(things.get(key), rebuild(entry, parts[m]), parts[m])
    return found


def _spread(whole: Kept | None, function: Function, mesh: DistributedMesh) -> Function:
    """Fill a Function on the parts, ghosts too, from the one on the whole mesh on rank 0."""
    sources = list(fields_with_tables(whole)) if isinstance(whole, Function) else []
    for j, (part, table) in enumerate(fields_with_tables(function)):
        every = gather(sources[j][0].values, sources[j][1]) if sources else []
        blocks = []
        for b, block in enumerate(mesh.blocks):
            wanted = _post.gather(mesh.cell_numbers[block.start : block.stop])
            start = sum(map(len, every[:b]))
            blocks.append(_post.scatter(wanted and [every[b][cells - start] for cells in wanted]))
        part.values = scatter(blocks, table)
    return function
