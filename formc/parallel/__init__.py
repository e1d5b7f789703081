"""Distributed meshes, on mpi4py and PETSc. Serial code gets here only through `mesh.ranks`.

Rank 0 cuts the mesh into parts (`partition`), each a `Mesh` that selects only the entities that
it owns (`mesh`). A `layout` ties the dofs of a part to PETSc's. `ranks` lists the distributed
versions of serial functions, which are in `assembly`, `solver` and `output`.
"""

from typing import Any

from mpi4py.util import pkl5

from formc.errors import MeshError
from formc.mesh import Mesh
from formc.mesh.ranks import Partition
from formc.parallel import checkpoint as checkpoint
from formc.parallel.mesh import DistributedMesh
from formc.parallel.partition import cell_owners, parts
from formc.parallel.ranks import WORLD
from formc.parallel.reunion import Remainder
from formc.parallel.world import comm, share_cores, together


def distribute(mesh: Any, partition: Partition) -> DistributedMesh:
    """See `formc.distribute`."""
    with together("distribute"):
        if comm.rank == 0:
            mesh = _whole(mesh() if callable(mesh) else mesh)
            pieces = parts(mesh, cell_owners(mesh, partition, comm.size), comm.size)
    post = pkl5.Intracomm(comm)  # A part may be over 2 GB.
    if comm.rank == 0:
        part = next(pieces)
        for rank, piece in enumerate(pieces, 1):
            post.send(piece, rank)
    else:
        part = post.recv(source=0)
    remainder = Remainder.of(mesh) if comm.rank == 0 else None
    del mesh
    share_cores()
    return DistributedMesh(part, WORLD, remainder)


def _whole(mesh: object) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise MeshError(
            f"distribute needs a Mesh on rank 0, or a function that returns one, not {mesh!r}."
        )
    mesh.ranks.require_whole("distribute")
    return mesh
