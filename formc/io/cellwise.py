"""The values of a Function cell by cell, which no numbering of dofs can change."""

from collections.abc import Iterator, Sequence

import numpy as np

from formc.assembly.dofmap import numbering
from formc.assembly.function import Function
from formc.elements.numbering import Numbering


def gather(values: np.ndarray, table: Numbering) -> list[np.ndarray]:
    """[cell, local dof, component] for each block of cells, from the values of one field.

    A field on a part of the mesh has zero for the dofs that it lacks, whose node is -1.
    """
    rows = np.pad(values.reshape(table.size, -1), [(0, 1), (0, 0)])
    return [
        rows[nodes] if signs is None else np.where(signs[..., None] < 0, -rows[nodes], rows[nodes])
        for nodes, signs in zip(table.nodes, table.signs)
    ]


def scatter(local: Sequence[np.ndarray], table: Numbering) -> np.ndarray:
    """The reverse. Where cells disagree, the last one counts."""
    rows = np.empty((table.size + 1, local[0].shape[2]), local[0].dtype)
    for values, nodes, signs in zip(local, table.nodes, table.signs):
        rows[nodes] = values if signs is None else np.where(signs[..., None] < 0, -values, values)
    return rows[:-1].ravel()


def fields_with_tables(function: Function) -> Iterator[tuple[Function, Numbering]]:
    mesh = function.space.mesh()
    for part, field in zip(function.subfunctions, function.space.fields):
        yield part, numbering(mesh, field.element)
