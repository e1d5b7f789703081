import numpy as np
import pytest
from meshing import shuffled_mesh

from formc.errors import MeshError
from formc.mesh import *


def rotated(points):
    dim = points.shape[1]
    return points @ np.linalg.qr(np.random.default_rng(1).random((dim, dim)))[0]


MOVES = {
    "plain": lambda p: p,
    "tiny": lambda p: p * 1e-20,
    "far": lambda p: rotated(p) + 1e8,
    "graded": lambda p: p**25,
    "needle": lambda p: rotated(p * [1, 1e-4, 1e-4][: p.shape[1]]),
    "thin": lambda p: rotated(p * [1e-7, 1, 1][: p.shape[1]]),
}


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("move", MOVES)
def test_points_in_cells_on_facets_and_at_vertices(dim, move):
    box = (UnitIntervalMesh, UnitSquareMesh, UnitCubeMesh)[dim - 1](*[5] * dim)
    box = box if move == "graded" else shuffled_mesh(dim, 5)
    mesh = Mesh(MOVES[move](box.points), box.cells)
    x = mesh.points[mesh.ordered_cells]
    weights = np.random.default_rng(0).dirichlet(np.full(dim + 1, 3), len(x))
    cells, found = mesh.locate(np.einsum("ki,kia->ka", weights, x))
    assert np.array_equal(cells, np.arange(len(x))) and np.allclose(found, weights, atol=1e-5)

    points = np.concatenate([mesh.points, x[:, 1:].mean(axis=1), x[:, :-1].mean(axis=1)])
    cells, found = mesh.locate(points)
    assert cells.min() >= 0 and found.min() >= 0
    error = np.einsum("ki,kia->ka", found, x[cells]) - points
    assert (np.abs(error) <= 1e-8 * np.ptp(x[cells], axis=1) + 1e-14 * np.abs(points)).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_domain_full_of_holes(dim):
    random = np.random.default_rng(0)
    box = shuffled_mesh(dim, 7)
    kept = random.random(box.num_cells) < 0.4
    used, cells = np.unique(box.cells[kept], return_inverse=True)
    mesh = Mesh(box.points[used], cells.reshape(-1, dim + 1))
    homes = random.integers(box.num_cells, size=40_000)
    weights = random.dirichlet(np.ones(dim + 1), len(homes))
    cells, found = mesh.locate(np.einsum("ki,kia->ka", weights, box.points[box.cells[homes]]))
    assert np.array_equal(cells, np.where(kept, np.cumsum(kept) - 1, -1)[homes])
    assert np.isnan(found[cells < 0]).all()


def test_only_rounding_errors_count_as_inside():
    points = [[0.3 - 0.1 - 0.2, 0.5], [1 + 1e-15, 1], [-1e-8, 0.5], [0.5, 1 + 1e-8], [1e300, 0]]
    assert (UnitSquareMesh(4, 4).locate(points)[0] >= 0).tolist() == [1, 1, 0, 0, 0]


def test_a_tiny_cell_beside_a_large_one():
    mesh = Mesh([-1, 0, 1e-13, 1], [[0, 1], [1, 2], [2, 3]])
    assert mesh.locate([-1e-14, 1e-14, 2e-13])[0].tolist() == [0, 1, 2]


def test_no_points_and_wrong_points():
    mesh = UnitSquareMesh(1, 1)
    assert [a.shape for a in mesh.locate([])] == [(0,), (0, 3)]
    with pytest.raises(MeshError, match="2 coordinates"):
        mesh.locate([[0, 0, 0]])
    with pytest.raises(MeshError, match="finite"):
        mesh.locate([[0, np.nan]])
