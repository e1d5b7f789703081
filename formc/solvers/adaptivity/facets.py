"""Sort facets into classes on which the same terms and conditions act, and integrate over them."""

from collections.abc import Iterator, Sequence

import numpy as np

from formc.assembly.entities import Entities, facet_entities, show_cell
from formc.assembly.launch import Call, Launch
from formc.codegen.jit import active_host
from formc.compiler.program import bind_form
from formc.errors import FormError
from formc.language.forms import Form
from formc.mesh import Mesh
from formc.settings import settings

Facets = tuple[np.ndarray, np.ndarray]
"""The cells at each facet, and its local number in them."""


def labelled(mesh: Mesh, groups: Sequence[tuple[int, Facets]]) -> np.ndarray:
    """[cell, local facet]: the label of the last group that holds this side, or else -1."""
    labels = np.full((mesh.num_cells, mesh.dim + 1), -1, np.int32)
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
    mesh = functional.domain
    cells = np.arange(entities.count)[:, None] if entities.cells is None else entities.cells
    total = np.zeros(mesh.num_cells)
    for binding in bind_form(functional):
        launch = Launch(binding.program, mesh, entities, active_host(), settings.num_threads)
        call, integrals = Call(launch, mesh, binding), np.empty(entities.count)
        if (near := call(integrals)) is not None:
            cell = show_cell(mesh, cells[call.first_not_finite(near) or near, 0])
            raise FormError(
                f"The residual is NaN or infinite in {cell}. Look for a coefficient or a "
                "boundary value that is singular there, or whose derivative is."
            )
        for side in cells.T:
            total += np.bincount(side, integrals, mesh.num_cells) / cells.shape[1]
    return total
