from itertools import combinations

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc.errors import MeshError
from formc.mesh.arrays import number_tuples


@pytest.mark.parametrize(("dim", "n"), [(1, 7), (2, 5), (3, 3), (2, 80)])
def test_entities_are_numbered_lexicographically(dim, n):
    mesh = shuffled_mesh(dim, n)
    topology = mesh.topology
    assert np.array_equal(mesh.ordered_cells, np.sort(mesh.cells))
    for d in range(dim + 1):
        local = mesh.ordered_cells[:, list(combinations(range(dim + 1), d + 1))]
        assert np.array_equal(topology.entities(d)[topology.cell_entities(d)], local)
        if d < dim:
            assert np.array_equal(topology.entities(d), np.unique(local.reshape(-1, d + 1), axis=0))
    assert topology.cell_entities(dim).tolist() == [[i] for i in range(mesh.num_cells)]
    assert sum((-1) ** d * topology.count(d) for d in range(dim + 1)) == 1


@pytest.mark.parametrize("bits", [4, 18, 24, 31])
def test_keys_wider_than_a_word(bits):
    random = np.random.default_rng(bits)
    # Vertex numbers that differ in single bits, high and low.
    pool = (2**bits - 1) ^ (1 << random.integers(bits, size=12))
    rows = np.sort(random.choice([0, 1, *pool], (3000, 4))).astype(np.int32)
    picks = list(combinations(range(4), 3))
    faces, expected = np.unique(rows[:, picks].reshape(-1, 3), axis=0, return_inverse=True)
    numbers, count = number_tuples(rows, picks)
    assert count == len(faces) and np.array_equal(numbers.ravel(), expected.ravel())


@pytest.mark.parametrize("d", [-1, 3])
def test_entities_of_another_dimension(d):
    with pytest.raises(MeshError, match="no entities"):
        shuffled_mesh(2, 2).topology.count(d)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_facets_are_exterior_or_seen_from_both_sides(dim, measure):
    mesh = shuffled_mesh(dim, 3)
    inner, outer = mesh.interior_facets(), mesh.exterior_facets()
    x = measure.facet_corners(mesh, inner)
    assert np.array_equal(x[:, 0], x[:, 1]) and (inner[0][:, 0] < inner[0][:, 1]).all()
    assert outer[0].shape == outer[1].shape == (2 * dim * (1, 3, 18)[dim - 1], 1)
    count = mesh.topology.count(dim - 1)
    assert len(inner[0]) + len(outer[0]) == len(mesh.tagged_facets()[0]) == count
    assert measure.facets(mesh, "on_boundary") == pytest.approx(2 * dim)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_boundary_is_the_sides_without_a_neighbour(dim):
    mesh = shuffled_mesh(dim, 5)
    lonely = np.flatnonzero(mesh.topology.opposite_sides() < 0)
    assert np.array_equal(mesh.topology.boundary_sides(), lonely)
    assert len(lonely) == (2, 20, 300)[dim - 1]
