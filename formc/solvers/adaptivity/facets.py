"""Sort facets into classes on which the same terms and conditions act, and integrate over them."""

from collections.abc import Iterator, Sequence

import numpy as np

from formc.assembly.assembler import by_entity, mesh_of
from formc.assembly.entities import Entities, facet_entities, show_cell
from formc.errors import FormError
from formc.language.forms import Form
from formc.mesh import Mesh

Facets = tuple[np.ndarray, np.ndarray]
"""The cells at each facet, and its local number in them."""


def labelled(mesh: Mesh, groups: Sequence[tuple[int, Facets]]) -> np.ndarray:
    """[cell, local facet]: the label of the last group that holds this side, or else -1."""
    labels = np.full((mesh.num_cells, mesh.topology.sides_per_cell), -1, np.int32)
    for label, facets in groups:
        labels[facets] = label
    return labels


def classes(facets: Facets, labels: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, Entities]]:
    """Each set of facets that no labelling tells apart, after its labels[labelling, side]."""
    cells, local = facets
    seen = np.array([label[facets] for label in labels], np.int32)
    seen = seen.reshape(len(labels), *cells.shape)
    number = np.zeros(len(cells), np.intp)
    for column in (side for labelling in seen for side in labelling.T):
        if (column >= 0).any():
            number = np.unique(number * (column.max() + 2) + column, return_inverse=True)[1]
    for k in range(number.max(initial=-1) + 1):
        members = np.flatnonzero(number == k)
        yield seen[:, members[0]], facet_entities(cells[members], local[members])


def by_cell(functional: Form, entities: Entities) -> np.ndarray:
    """A functional over just these entities, each of which shares its integral among its cells."""
    mesh, cells = mesh_of(functional), entities.cell_table
    integrals = by_entity(functional, entities)
    if not np.isfinite(integrals).all():
        cell = show_cell(mesh, cells[np.argmin(np.isfinite(integrals)), 0])
        raise FormError(
            f"The residual is NaN or infinite in {cell}. Look for a coefficient or a "
            "boundary value that is singular there, or whose derivative is."
        )
    return shared_out(integrals, entities, mesh)


def shared_out(values: np.ndarray, entities: Entities, mesh: Mesh) -> np.ndarray:
    """What each cell gets if each entity shares its value equally among its cells."""
    shares = [np.bincount(side, values, mesh.num_cells) for side in entities.cell_table.T]
    return np.mean(shares, axis=0)
