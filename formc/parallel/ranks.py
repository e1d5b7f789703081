"""The distributed side of the seam in `formc.mesh.ranks`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from formc.assembly.assembler import assemble_local
from formc.assembly.entities import located
from formc.assembly.evaluation import at_points
from formc.assembly.interpolation import interpolated
from formc.assembly.system import serial_system, serial_tensor
from formc.errors import FormcError
from formc.io.output import write_fields
from formc.io.vtu import write_pvd
from formc.mesh.ranks import Ranks
from formc.parallel import assembly, output
from formc.parallel.layout import layout_of
from formc.parallel.solver import PetscSolver
from formc.parallel.world import comm, meet, reduced
from formc.solvers.linear import LinearSolver

#: Every serial function that has a distributed version.
VERSIONS: dict[Callable, Callable] = {
    assemble_local: assembly.assemble_tensor,
    serial_tensor: assembly.assemble,
    serial_system: assembly.assemble_system,
    interpolated: assembly.interpolated,
    at_points: assembly.at_points,
    located: assembly.located,
    LinearSolver: PetscSolver,
    write_fields: output.write_fields,
    write_pvd: output.write_pvd,
}


class World(Ranks):
    """All ranks of the job."""

    is_first = comm.rank == 0

    def total(self, number: float) -> float:
        meet("a sum")
        return float(reduced(number))

    def largest(self, number: float) -> float:
        meet("a maximum")
        return max(comm.allgather(number))

    def all(self, flag: bool) -> bool:
        return not self.total(not flag)

    def dim(self, space: Any) -> int:
        return sum(f.block_size * space.mesh().count_nodes(f.element) for f in space.fields)

    def dot(self, space: Any, a: np.ndarray, b: np.ndarray) -> Any:
        meet("a product of vectors")
        layout = layout_of(space)
        own = super().dot(space, a[..., layout.owned], b[layout.owned])
        return reduced(own) + super().dot(space, a[..., layout.size :], b[layout.size :])

    def add_up(self, space: Any, vector: np.ndarray) -> np.ndarray:
        meet("a sum of vectors")
        layout = layout_of(space)
        vector[:] = layout.local(layout.summed(vector))
        return vector

    def refresh(self, space: Any, vector: np.ndarray) -> np.ndarray:
        meet("an update of ghosts")
        return layout_of(space).refresh(vector)

    def version(self, serial: Any, *context: object) -> Any:
        return partial(VERSIONS[serial], *context) if context else VERSIONS[serial]

    def require_whole(self, user: str) -> None:
        raise FormcError(
            f"{user} is not supported on a distributed mesh. Use it on the whole mesh, before or "
            "without distribute."
        )


WORLD = World()
