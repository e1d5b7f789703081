"""Run kernels by executing their printed NumPy source."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from formc.codegen.ir import Array, Kernel, Loop
from formc.codegen.print_numpy import numpy_module
from formc.codegen.print_text import Routine
from formc.codegen.scatter import Block, Job, Target
from formc.codegen.schedule import walk

#: Entities go in chunks whose temporaries take about this much, however large the mesh is.
CHUNK_BYTES = 2**25


class NumPyKernel:
    def __init__(self, kernel: Kernel) -> None:
        namespace: dict[str, Any] = {}
        exec(numpy_module("", [Routine(kernel, "kernel")]), namespace)
        self.kernel, self.function = kernel, namespace["kernel"]
        loops = [step for _, step in kernel.steps if isinstance(step, Loop)]
        numbers = sum(node.size if isinstance(node, Array) else 1 for node in walk(kernel))
        numbers += sum(loop.points.count * len(loop.values) for loop in loops)
        self.chunk = int(np.clip(CHUNK_BYTES // (8 * numbers), 1, 2**14))

    def tabulate(
        self, job: Job, values: Sequence[np.ndarray], entities: np.ndarray | list[int]
    ) -> np.ndarray:
        """The results for entities with the same local facets, one along each first index."""
        inputs = [
            array
            if nodes is None
            else array.reshape(-1, spec.shape[1])[nodes[entities]].transpose(1, 2, 0).copy()
            for spec, nodes, array in zip(self.kernel.inputs, job.maps, values)
        ]
        facets = [job.facets[entities[0]]] if self.kernel.sides else []
        with np.errstate(all="ignore"):
            return np.moveaxis(self.function(*inputs, *facets), -1, 0)


class NumPyRun:
    """A NumPy kernel bound to a job."""

    threads = 1

    def __init__(self, kernel: NumPyKernel, job: Job) -> None:
        self.kernel, self.job = kernel, job
        labels = job.facets @ (job.facets.max(initial=0) + 1) ** np.arange(job.facets.shape[1])
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self.chunks = [
            g[i : i + kernel.chunk] for g in groups for i in range(0, len(g), kernel.chunk)
        ]

    def bind(self, values: Sequence[np.ndarray]) -> Callable[[np.ndarray], int | None]:
        """A function that adds into its argument, and returns an entity that is not finite."""
        return partial(self._run, values)

    def _run(self, values: Sequence[np.ndarray], out: np.ndarray) -> int | None:
        job, bad = self.job, []
        for entities in self.chunks:
            A = self.kernel.tabulate(job, values, entities)
            rows = A.reshape(len(entities), -1)
            bad += entities[~np.isfinite(rows).all(1)][:1].tolist()
            if not job.targets:
                out.reshape(len(job.facets), -1)[entities] = rows
            with np.errstate(all="ignore"):
                for block, target in zip(job.scatter.blocks, job.targets):
                    self._add(out, A, entities, block, target)
        return min(bad, default=None)

    def _add(
        self, out: np.ndarray, A: np.ndarray, entities: np.ndarray, block: Block, target: Target
    ) -> None:
        kernel = self.kernel.kernel
        shape = [extent for axis, k in zip(kernel.axes, block.parts) for extent in axis[k]]
        local = A[(slice(None), *kernel.window(*block.parts))].reshape(len(A), *shape)
        for axis, signs in zip((1, 3), (target.row_signs, target.column_signs)):
            if signs is not None:
                others = [k for k in range(1, local.ndim) if k != axis]
                local = local * np.expand_dims(signs[entities], others)
        rows = target.nodes[entities].astype(np.intp)[..., None] * shape[1] + np.arange(shape[1])
        if target.offsets is None:
            np.add.at(out, (target.start + rows).ravel(), local.ravel())
            return
        starts, offsets = np.take(target.start, rows), target.offsets[entities].astype(np.intp)
        for c, stored in enumerate(block.coupling):
            for k, d in enumerate(stored):
                slots = starts[:, :, c, None] + offsets * len(stored) + k
                np.add.at(out, slots.ravel(), local[:, :, c, :, d].ravel())
