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
    x, y, z = SpatialCoordinate(mesh)
    bc = DirichletBC(FunctionSpace(mesh, "P", 2), 7 * x + y + z, "hinge")
    assert np.allclose(np.sort(bc.values), np.linspace(1, 2, 5))
    with pytest.raises(MeshError, match="only a DirichletBC"):
        assemble(x * ds("hinge"))
