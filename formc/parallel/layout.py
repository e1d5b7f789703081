"""How the dofs that a rank holds lie in PETSc's vectors and matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from formc.assembly.dofmap import memo
from formc.errors import FormError
from formc.mesh.topology import by_block
from formc.parallel.world import comm, exchange


class Layout:
    """Dofs are numbered rank by rank, and within a rank in the order of the local space.

    A *local* array has an entry for each dof of a part. An *own* array has those in `owned`.
    """

    def __init__(self, space: Any) -> None:
        mesh, tables, self.size = space.mesh(), space.block_dofs(), space.local_dim()
        is_owned = mesh.owned(tables, self.size)
        self.owned, self.ghosts = np.flatnonzero(is_owned), np.flatnonzero(~is_owned)
        self.sizes = len(self.owned), space.dim()
        if space.dim() > np.iinfo(PETSc.IntType).max:
            raise FormError(
                f"{space.dim():,} unknowns are too many for this PETSc. Build it with "
                "--with-64-bit-indices."
            )
        self.start = comm.exscan(len(self.owned)) or 0
        self.numbers = np.full(self.size, -1, PETSc.IntType)
        self.numbers[self.owned] = self.start + np.arange(len(self.owned))

        def dofs(cells: np.ndarray) -> np.ndarray:
            found = [tables[b][rows].ravel() for b, _, rows in by_block(mesh.blocks, cells)]
            return np.concatenate(found)

        # After one round a rank knows the dofs of its own cells, and after two those of its ghosts.
        for _ in range(2):
            known = {rank: self.numbers[dofs(cells)] for rank, cells in mesh.shared.items()}
            for rank, numbers in exchange(known).items():
                self.numbers[dofs(mesh.ghosts[rank])[numbers >= 0]] = numbers[numbers >= 0]
        self._vector = PETSc.Vec().createGhost(self.numbers[self.ghosts], self.sizes, comm=comm)

    def local(self, own: np.ndarray) -> np.ndarray:
        """The local array whose ghosts have the values of their owners."""
        self._vector.array[:] = own
        self._vector.ghostUpdate()
        result = np.empty(self.size)
        result[self.owned] = own
        with self._vector.localForm() as both:
            result[self.ghosts] = both.array_r[len(own) :]
        return result

    def summed(self, local: np.ndarray) -> np.ndarray:
        """The own array to which all ranks have added their entries."""
        with self._vector.localForm() as both:
            both.array[:] = np.r_[local[self.owned], local[self.ghosts]]
        self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._vector.array_r.copy()

    def refresh(self, local: np.ndarray) -> np.ndarray:
        local[:] = self.local(local[self.owned])
        return local


def layout_of(space: Any) -> Layout:
    """The first call for a space communicates."""
    return memo(space.mesh(), ("layout", space.fields), lambda: Layout(space))


def as_vec(own: np.ndarray) -> PETSc.Vec:
    """A PETSc vector that shares the memory of an own array."""
    PETSc.garbage_cleanup(comm)  # petsc4py frees objects only when all ranks ask for it.
    return PETSc.Vec().createWithArray(own, comm=comm)


def shell(size: int, product: Callable[[np.ndarray], np.ndarray]) -> PETSc.Mat:
    """The PETSc matrix that a function of own arrays stands for."""

    class Context:
        def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
            y.array[:] = product(x.array_r)

    return PETSc.Mat().createPython(((size, None),) * 2, Context(), comm)
