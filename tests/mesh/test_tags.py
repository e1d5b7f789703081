import numpy as np
import pytest

from formc.errors import MeshError
from formc.mesh import UnitSquareMesh


@pytest.fixture
def mesh():
    mesh = UnitSquareMesh(4, 4)
    mesh.mark_cells("steel", lambda x: x[0] < 0.5)
    mesh.mark_cells("copper", lambda x: x[0] > 0.5)
    mesh.mark_cells(7, lambda x: x[1] < 0.25)
    mesh.mark_boundary("inlet", lambda x: x[0] < 0.3)
    mesh.mark_facets("joint", lambda x: x[0] == 0.5)
    return mesh


def test_tags_are_listed(mesh):
    assert mesh.cell_tags == [7, "copper", "steel"]
    assert mesh.facet_tags == [1, 2, 3, 4, "inlet", "joint"]


def test_a_union_counts_everything_once(mesh, measure):
    assert measure.cells(mesh, ("steel", np.int64(7), 7)) == pytest.approx(0.625)
    assert measure.facets(mesh, "inlet") == pytest.approx(1.5)
    assert measure.facets(mesh, (1, 3, "inlet", "joint")) == pytest.approx(3.25)
    assert len(mesh.exterior_facets((1, "on_boundary"))[0]) == 16
    assert len(mesh.interior_facets(("joint", "joint"))[0]) == 4


def test_marking_again_adds_and_raises_the_revision(mesh, measure):
    revision = mesh.revision
    mesh.mark_boundary(1, lambda x: x[0] == 1)
    mesh.mark_cells(7, lambda x: x[1] > 0.75)
    assert mesh.revision == revision + 2
    assert (measure.facets(mesh, 1), measure.cells(mesh, 7)) == pytest.approx((2, 0.5))


def test_a_tag_of_both_kinds_is_split(mesh):
    mesh.mark_facets("corner", lambda x: (x[0] <= 0.25) & (x[1] <= 0.25))
    queries = mesh.exterior_facets, mesh.interior_facets, mesh.tagged_facets
    assert [len(query("corner")[0]) for query in queries] == [2, 3, 5]


@pytest.mark.parametrize("plus", ["steel", "copper"])
def test_the_plus_side(mesh, measure, plus):
    facets = mesh.interior_facets("joint", plus=plus)
    assert np.isin(facets[0], mesh.tagged_cells(plus)).tolist() == [[True, False]] * 4
    assert (measure.facet_corners(mesh, facets)[..., 0] == 0.5).all()


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda m: m.exterior_facets("Inlett"), "mean 'inlet'.*1, 2, 3, 4, 'inlet', 'on_boundary'"),
        (lambda m: m.exterior_facets((1, 9)), "tag 9. Did you mean 4"),
        (lambda m: m.exterior_facets("1"), "Did you mean 1"),
        (lambda m: m.tagged_facets("boundary"), "Did you mean 'on_boundary'"),
        (lambda m: m.exterior_facets("joint"), "only interior facets: use dS"),
        (lambda m: m.interior_facets(1), "use ds.*tags: 'joint'"),
        (lambda m: m.interior_facets("on_boundary"), "use ds"),
        (lambda m: m.tagged_facets("steel"), "It is a cell tag"),
        (lambda m: m.tagged_cells("inlet"), "It is a facet tag.*7, 'copper', 'steel'"),
        (lambda m: UnitSquareMesh(1, 1).tagged_cells("a"), "mark_cells"),
        (lambda m: m.tagged_cells(()), "empty"),
        (lambda m: m.exterior_facets(True), "integer or a name"),
        (lambda m: m.exterior_facets(1.0), "integer or a name"),
        (lambda m: m.tagged_facets(lambda x: x[0] < 0), "mark_boundary"),
        (lambda m: m.interior_facets("joint", plus=7), "both sides"),
        (lambda m: m.interior_facets(None, plus="copper"), "neither side"),
        (lambda m: m.mark_boundary("on_boundary", lambda x: x[0] < 2), "whole boundary"),
    ],
)
def test_wrong_tags(mesh, query, message):
    with pytest.raises(MeshError, match=message):
        query(mesh)


@pytest.mark.parametrize("method", ["mark_cells", "mark_boundary", "mark_facets"])
@pytest.mark.parametrize(
    ("where", "message"),
    [
        (lambda x: x[0] > 2, r"match nothing.*\(0, 0\) to \(1, 1\)"),
        (lambda x: x < 0.5, "one boolean for each point"),
        (lambda x: np.allclose(x[0], 0), "one boolean for each point"),
        (lambda x: x[0] - 1, "returned float64"),
        (lambda x: x[0] < 0.5 and x[1] < 0.5, r"& \| ~"),
        ("x[0] < 0.5", "must be a function"),
    ],
)
def test_wrong_predicates_change_nothing(mesh, method, where, message):
    before = mesh.revision, mesh.cell_tags, mesh.facet_tags
    with pytest.raises(MeshError, match=message):
        getattr(mesh, method)("new", where)
    assert (mesh.revision, mesh.cell_tags, mesh.facet_tags) == before
