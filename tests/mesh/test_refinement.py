import gc
import weakref
from pathlib import Path

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc.errors import MeshError
from formc.mesh import *

EXAMPLES = Path(__file__).parents[2] / "examples"


def tagged_mesh(dim):
    mesh = shuffled_mesh(dim, 3)
    mesh.mark_cells("part", lambda x: x[0] < 0.5)
    mesh.mark_facets("web", lambda x: x[-1] > 0.5)
    return mesh


def measures_of(mesh, measure):
    """A hanging vertex would show as more boundary."""
    facets = [measure.facets(mesh, tag) for tag in [*mesh.facet_tags, "on_boundary"]]
    return [*facets, *(measure.cells(mesh, tag) for tag in [*mesh.cell_tags, None])]


def check_refinement(coarse, fine, measure):
    assert measures_of(fine, measure) == pytest.approx(measures_of(coarse, measure))
    assert np.array_equal(fine.points[: coarse.num_vertices], coarse.points)
    assert (np.diff(fine.parent_cells) >= 0).all()
    assert np.array_equal(coarse.locate(fine.points[fine.cells].mean(axis=1))[0], fine.parent_cells)
    for tag in range(1, 2 * fine.dim + 1):
        x = measure.facet_corners(fine, fine.exterior_facets(tag))
        assert (x[..., (tag - 1) // 2] == (tag - 1) % 2).all()


def count_shapes(mesh):
    x = mesh.points[mesh.cells]
    lengths = np.sort(np.linalg.norm(x[:, :, None] - x[:, None], axis=3).reshape(len(x), -1))
    return len(np.unique((lengths / lengths[:, -1:]).round(5), axis=0))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_uniform(dim, measure):
    coarse = tagged_mesh(dim)
    fine = coarse.refine()
    check_refinement(coarse, fine, measure)
    assert coarse.parent_cells is None
    assert np.array_equal(fine.parent_cells, np.arange(coarse.num_cells).repeat(2**dim))


def test_uniform_refinement_of_a_box_is_the_finer_box():
    def cells(mesh):
        return {frozenset(map(tuple, cell)) for cell in mesh.points[mesh.cells].tolist()}

    assert cells(BoxMesh(1, 1, 1, 1, 2, 4).refine().refine()) == cells(BoxMesh(4, 4, 4, 1, 2, 4))


@pytest.mark.parametrize("seed", range(4))
def test_tetrahedra_do_not_degenerate_under_uniform_refinement(seed):
    mesh = Mesh(np.random.default_rng(seed).random((4, 3)), [range(4)])
    ratios = []
    for _ in range(5):
        mesh = mesh.refine()
        ratios.append(mesh.quality().min_radius_ratio)
    assert ratios[-1] == pytest.approx(ratios[2])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_bisection_is_conforming_and_keeps_tags(dim, measure):
    random = np.random.default_rng(dim)
    mesh = tagged_mesh(dim)
    for step in range(7):
        marked = random.choice(mesh.num_cells, 4)
        fine = mesh.refine() if step == 2 else mesh.refine(marked)
        check_refinement(mesh, fine, measure)
        assert (np.bincount(fine.parent_cells)[marked] >= 2).all()
        mesh = fine


def test_bisection_of_an_unstructured_mesh(measure):
    mesh = coarse = read_mesh(EXAMPLES / "bracket.msh")
    random = np.random.default_rng(0)
    for _ in range(6):
        mesh = mesh.refine(random.random(mesh.num_cells) < 0.05)
    assert measures_of(mesh, measure) == pytest.approx(measures_of(coarse, measure))


@pytest.mark.parametrize(("dim", "bound"), [(2, 4), (3, 72)])
@pytest.mark.parametrize("seed", range(5))
def test_bisection_makes_finitely_many_shapes(dim, bound, seed):
    # The bounds of Sewell for triangles, and of Arnold, Mukherjee and Pouly for tetrahedra.
    random = np.random.default_rng(seed)
    mesh = Mesh(random.random((dim + 1, dim)), [range(dim + 1)])
    point = mesh.points.mean(axis=0, keepdims=True) + 1e-5
    for _ in range(20):
        mesh = mesh.refine(mesh.locate(point)[0])
    assert count_shapes(mesh) <= bound


@pytest.mark.parametrize(("dim", "growth"), [(1, 1), (2, 10), (3, 100)])
def test_bisection_stays_local(dim, growth):
    mesh = coarse = shuffled_mesh(dim, 3)
    for _ in range(20 * dim):
        mesh = mesh.refine(mesh.locate(np.zeros((1, dim)))[0])
    assert mesh.quality().min_diameter < 1e-6
    assert mesh.num_cells <= coarse.num_cells + 20 * dim * growth


def test_ways_to_mark():
    mesh = UnitSquareMesh(3, 3)
    expected = mesh.refine([2, 5]).cells
    for marked in {2, 5}, (5, 2, 2), np.isin(range(18), [2, 5]), np.nonzero([0, 0, 1, 0, 0, 1]):
        assert np.array_equal(mesh.refine(marked).cells, expected)
    assert mesh.refine([]).parent_cells.tolist() == list(range(18))


@pytest.mark.parametrize("marked", [[18], [-1], [True], True, [0.5], np.ones(18), "all", [[0], []]])
def test_wrong_marks(marked):
    with pytest.raises(MeshError, match="each of the 18 cells"):
        UnitSquareMesh(3, 3).refine(marked)


def test_refinement_stops_at_rounding_error():
    mesh = IntervalMesh(1, 1, 1 + 1e-13)
    with pytest.raises(MeshError, match="any further"):
        for _ in range(10):
            mesh = mesh.refine([0])


def test_the_parent_is_not_kept_alive():
    coarse = UnitSquareMesh(2, 2)
    children, reference = [coarse.refine(), coarse.refine([0])], weakref.ref(coarse)
    del coarse
    gc.collect()
    assert reference() is None and children[0].num_cells == 32
