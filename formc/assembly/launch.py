"""Run one bound program over entities of a mesh, on the chosen back end."""

from collections.abc import Sequence

import numpy as np

from formc.assembly.entities import Entities
from formc.codegen.jit import Host
from formc.codegen.run_native import NativeRun
from formc.codegen.run_numpy import NumPyRun
from formc.codegen.scatter import Job, Scatter, Target
from formc.compiler.context import Slot
from formc.compiler.program import Binding, Program
from formc.errors import FormError
from formc.mesh import Mesh


class Launch:
    """A program tied to entities and targets. It holds no mesh and no values, so it can be kept."""

    def __init__(
        self,
        program: Program,
        mesh: Mesh,
        entities: Entities,
        host: Host | None,
        threads: int,
        scatter: Scatter = Scatter(),  # noqa: B008
        targets: Sequence[Target] = (),
    ) -> None:
        self.program, self.entities = program, entities
        maps = [self._map(mesh, slot) for slot in program.slots]
        self.job = Job(entities.facets, maps, scatter, list(targets))
        self.run: NativeRun | NumPyRun
        if host is None:
            self.run = NumPyRun(program.numpy, self.job)
        else:
            self.run = NativeRun(program.native(host, scatter), self.job, threads)

    def _map(self, mesh: Mesh, slot: Slot) -> np.ndarray | None:
        if slot.role == "constants":
            return None
        if slot.role == "point":
            return np.arange(self.entities.count, dtype=np.int32)[:, None]
        return self.entities.nodes(mesh, slot.element, slot.side)

    def values(self, mesh: Mesh, binding: Binding) -> list[np.ndarray]:
        """The present contents of the kernel's inputs."""
        return [self._values(mesh, binding, slot) for slot in self.program.slots]

    def _values(self, mesh: Mesh, binding: Binding, slot: Slot) -> np.ndarray:
        if slot.role == "vertices":
            return mesh.points
        if slot.role == "point":
            return self.entities.barycentric
        if slot.role == "constants":
            return np.array([parameter.values.flat[i] for parameter, i in binding.constants], float)
        source, field = binding.coefficients[slot.number]
        values, offsets = source.values, source.space.offsets  # type: ignore[attr-defined]
        if (
            values.shape != offsets[-1:]
            or values.dtype != np.float64
            or not values.flags.c_contiguous
        ):
            raise FormError(
                "The array behind a Function's values was resized or retyped. Make a new Function, "
                "and change values only by assignment, as in f.values[:] = ..."
            )
        return values[offsets[field] : offsets[field + 1]]

    def first_not_finite(self, values: Sequence[np.ndarray], near: int) -> int | None:
        """The entity at fault, from `near` on. A native kernel can only name its batch."""
        for entity in range(near, min(near + 8, self.entities.count)):
            if not np.isfinite(self.program.numpy.tabulate(self.job, values, [entity])).all():
                return entity
        return None
