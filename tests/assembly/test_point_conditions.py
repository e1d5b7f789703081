"""Conditions at vertices and on edges."""

import numpy as np
import pytest

from formc import *


@pytest.mark.parametrize("boxes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_bar_on_a_pin_and_a_roller(boxes):
    mesh = RectangleMesh(10, 2, 5, 1, quadrilateral=boxes)
    V = VectorFunctionSpace(mesh, "P", 1)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    bcs = [DirichletBC(V, (0, 0), dirac((0, 0))), DirichletBC(V.sub(1), 0, dirac((5, 0)))]
    solve(2 * inner(sym(grad(u)), grad(v)) * dx == v[0] * ds(2) - v[0] * ds(1), uh, bcs)
    assert [len(bc.dofs) for bc in bcs] == [2, 1]
    assert np.allclose(uh.at((5, 1)), (2.5, 0))


def test_a_point_that_is_no_vertex_names_the_nearest():
    V = FunctionSpace(UnitSquareMesh(4, 4), "P", 2)
    with pytest.raises(MeshError, match=r"nearest is \(0.25, 0.5\)"):
        DirichletBC(V, 0, dirac((0.3, 0.5)))
    with pytest.raises(FormError, match="fix nothing"):
        DirichletBC(FunctionSpace(V.mesh(), "DG", 1), 0, dirac((0, 0)))


@pytest.mark.parametrize("boxes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_edge_holds_the_dofs_on_it(boxes):
    mesh = UnitCubeMesh(2, 2, 2, hexahedral=boxes)
    mesh.mark_edges("hinge", lambda x: (x[0] == 0) & (x[1] == 1))
    mesh = mesh.refine()
    x, y, z = SpatialCoordinate(mesh)
    bc = DirichletBC(FunctionSpace(mesh, "P", 2), 7 * x + y + z, "hinge")
    assert np.allclose(np.sort(bc.values), np.linspace(1, 2, 9))
    with pytest.raises(MeshError, match="only a DirichletBC"):
        assemble(x * ds("hinge"))


TETRAHEDRA = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n0 1 "tip"\n1 1 "hinge"\n3 1 "body"\n$EndPhysicalNames
$Nodes\n6\n1 9 9 9\n2 0 0 0\n3 1 0 0\n4 0 1 0\n5 0 0 1\n6 1 1 1\n$EndNodes
$Elements\n4\n1 15 2 1 1 6\n2 1 2 1 1 4 3\n3 4 2 1 1 2 3 4 5\n4 4 2 1 1 3 4 5 6\n$EndElements
"""


def test_points_and_curves_of_gmsh_follow_the_mesh(tmp_path):
    (tmp_path / "two.msh").write_text(TETRAHEDRA)
    mesh = read_mesh(tmp_path / "two.msh")
    write_checkpoint(tmp_path / "two.npz", mesh=mesh.refine())
    for each, count in [
        (mesh, 2),
        (Mesh(mesh.coordinates), 2),
        (read_checkpoint(tmp_path / "two.npz")["mesh"].refine(), 5),
        (mesh.refine([0, 1]).refine().refine(), None),
    ]:
        V, x = FunctionSpace(each, "P", 1), each.points
        on_hinge = np.flatnonzero(np.isclose(x[:, 0] + x[:, 1], 1) & (x[:, 2] == 0))
        assert list(DirichletBC(V, 0, "hinge").dofs) == list(on_hinge)
        assert count in (None, len(on_hinge))
        assert x[DirichletBC(V, 0, "tip").dofs].tolist() == [[1, 1, 1]]
