"""Large meshes are checked by native loops, which must find what the checks of small ones find."""

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc import *


@pytest.fixture(scope="module", params=[(1, 25_000), (2, 105), (3, 16)], ids=str)
def arrays(request):
    mesh = shuffled_mesh(*request.param)
    return mesh.points, mesh.cells


def inner_vertex(points):
    return np.abs(points - 0.5).sum(axis=1).argmin()


@pytest.mark.parametrize("threads", [1, 3])
def test_the_boundary_of_a_cube_with_a_hole(arrays, threads):
    (points, cells), settings.num_threads = arrays, threads
    hole = np.flatnonzero((cells == inner_vertex(points)).any(axis=1))[0]
    mesh = Mesh(points, np.delete(cells, hole, axis=0))
    x, n = SpatialCoordinate(mesh), FacetNormal(mesh)
    volume = abs(np.linalg.det(points[cells[hole, 1:]] - points[cells[hole, 0]]))
    volume /= (1, 2, 6)[mesh.dim - 1]
    assert assemble(x[0] * n[0] * ds) == pytest.approx(1 - volume, abs=1e-12)


def test_faults_are_refused(arrays):
    points, cells = arrays
    vertex = inner_vertex(points)
    cell = cells[(cells == vertex).any(axis=1)][0]
    with pytest.raises(MeshError, match="duplicates"):
        Mesh(points, np.vstack([cells, cell]))
    with pytest.raises(MeshError, match="belong to no cell"):
        Mesh(np.vstack([points, points[:1] + 2]), cells)
    moved = points.copy()
    moved[vertex] = points[cell[cell != vertex][0]]
    with pytest.raises(MeshError, match="flat|zero"):
        Mesh(moved, cells)
    moved[vertex] = points[vertex] + 0.2345
    with pytest.raises(MeshError, match="inverted"):
        Mesh(moved, cells)
