"""Run one bound program over entities of a mesh, on the chosen back end."""

from collections.abc import Sequence

import numpy as np

from formc.assembly.dofmap import num_nodes
from formc.assembly.entities import Entities
from formc.assembly.frames import vertex_frames
from formc.codegen.jit import Host
from formc.codegen.run_native import NativeRun
from formc.codegen.run_numpy import NumPyRun
from formc.codegen.scatter import Job, Scatter, Target
from formc.compiler.context import Slot
from formc.compiler.program import Binding, Program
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
        entities, side = self.entities, slot.side
        if slot.role == "constants":
            return None
        if slot.role == "point":
            return np.arange(entities.count, dtype=np.int32)[:, None]
        if slot.role == "orientation":
            return entities.cell_table[:, [side]].astype(np.int32)
        if slot.role == "frames":
            return entities.rows(mesh, mesh.topology.cell_entities(0), side)
        if slot.element is None:
            block = entities.blocks[side]
            corners = mesh.blocks[block].ordered_cells
            is_straight = slot.shape[0] == corners.shape[1]
            return entities.rows(
                mesh, corners if is_straight else mesh.geometry.cell_nodes(block), side
            )
        nodes, signs = (
            table(mesh, slot.element, side) for table in (entities.nodes, entities.signs)
        )
        if signs is None or nodes is None:
            return nodes
        # A Call lays out the dofs and then their negatives, so the kernel needs no signs.
        return np.where(signs < 0, nodes + num_nodes(mesh, slot.element), nodes)


class Call:
    """A launch tied to the mesh as it lies now, and to the Functions and Constants of a binding."""

    def __init__(self, launch: Launch, mesh: Mesh, binding: Binding) -> None:
        self.launch, self.binding = launch, binding
        self._constants = np.empty(len(binding.constants))
        self._sources = [(parameter.values.reshape(-1), i) for parameter, i in binding.constants]
        self._signed: list[tuple[np.ndarray, np.ndarray]] = []
        self.values = [self._values(mesh, slot) for slot in launch.program.slots]
        self._run = launch.run.bind(self.values)

    def _values(self, mesh: Mesh, slot: Slot) -> np.ndarray:
        if slot.role == "vertices":
            return mesh.geometry.nodes
        if slot.role == "orientation":
            return mesh.geometry.orientations.astype(float)
        if slot.role == "frames":
            return vertex_frames(mesh).reshape(-1, 4)
        if slot.role == "point":
            assert self.launch.entities.barycentric is not None
            return self.launch.entities.barycentric
        if slot.role == "constants":
            return self._constants
        source, field = self.binding.coefficients[slot.number]
        offsets = source.space.offsets  # type: ignore[attr-defined]
        dofs = source.values[offsets[field] : offsets[field + 1]]
        if slot.element is None or not slot.element.is_signed:
            return dofs
        self._signed.append((dofs, np.empty((2, len(dofs)))))
        return self._signed[-1][1]

    @property
    def reads(self) -> list[np.ndarray]:
        """The arrays that must not change while this and its fellow calls run."""
        return [*self.values, *(dofs for dofs, _ in self._signed)]

    def _refresh(self) -> None:
        for k, (values, i) in enumerate(self._sources):
            self._constants[k] = values[i]
        for dofs, both in self._signed:
            np.multiply.outer((1, -1), dofs, out=both)

    def __call__(self, out: np.ndarray) -> int | None:
        """Add into `out`. Return an entity at or shortly before one that is not finite."""
        self._refresh()
        return self._run(out)

    def first_not_finite(self, near: int) -> int | None:
        """The entity at fault, from `near` on. A native kernel can only name its batch."""
        launch = self.launch
        self._refresh()
        for entity in range(near, min(near + 8, launch.entities.count)):
            result = launch.program.numpy.tabulate(launch.job, self.values, [entity])
            if not np.isfinite(result).all():
                return entity
        return None
