import numpy as np
import pytest
from meshing import shuffled_mesh
from scipy.sparse.linalg import spsolve

from formc import *

mesh = shuffled_mesh(2, 3)
V = FunctionSpace(mesh, "P", 2)
u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
a = dot(grad(u), grad(v)) * dx


def test_elimination_is_symmetric_and_exact_for_a_quadratic(backend):
    exact = 1 + x**2 + 2 * y**2
    bc = DirichletBC(V, exact, "on_boundary")
    A, b = assemble_system(a, -6 * v * dx, bc)
    assert (A != A.T).nnz == 0 and (assemble(a, bcs=bc) != A).nnz == 0
    assert np.array_equal(A[bc.dofs].toarray(), np.eye(V.dim())[bc.dofs])
    assert spsolve(A, b) == pytest.approx(interpolate(exact, V).values)


def test_a_vector_alone_cannot_carry_nonzero_values_silently():
    bc = DirichletBC(V, 0, 1)
    assert not assemble(v * dx, bcs=bc)[bc.dofs].any()
    with pytest.warns(FormcWarning, match="assemble_system"):
        assert assemble(v * dx, bcs=DirichletBC(V, 3, 1))[bc.dofs] == pytest.approx(3)


def test_values_follow_constants_and_functions():
    c, f = Constant(1.0), Function(V)
    bc = DirichletBC(V, c + f, (1, 3))
    c.assign(2)
    f.assign(3)
    assert bc.values == pytest.approx(np.full(13, 5))


def test_the_later_condition_wins():
    first, second = DirichletBC(V, 1, 1), DirichletBC(V, 2, 3)
    corner = np.intersect1d(first.dofs, second.dofs)
    assert assemble_system(a, v * dx, [first, second])[1][corner] == [2]


def test_subspaces_and_components():
    W = V * VectorFunctionSpace(mesh, "P", 1)
    w = Function(W)
    for bc in (DirichletBC(W, (1, (2, 3)), 2), DirichletBC(W.sub(1).sub(1), y, 2)):
        w.values[bc.dofs] = bc.values
    assert [assemble(component * ds(2)) for component in w] == pytest.approx([1, 2, 0.5])
    assert assemble(w**2 * ds(1)) == 0


def test_a_value_may_be_singular_away_from_its_boundary(backend):
    square = UnitSquareMesh(1, 1)
    bc = DirichletBC(FunctionSpace(square, "P", 2), 1 / SpatialCoordinate(square)[0], 2)
    assert bc.values == pytest.approx([1, 1, 1])


def test_vector_elements_take_their_own_component(backend):
    n = FacetNormal(mesh)
    for family, direction in [("RT", n), ("N1curl", perp(n))]:
        w = Function(FunctionSpace(mesh, family, 2))
        bc = DirichletBC(w.space, (x + y) * direction + 7 * perp(direction), "on_boundary")
        w.values[bc.dofs] = bc.values
        assert assemble((dot(w, direction) - x - y) ** 2 * ds) < 1e-26


def test_hermite_fixes_the_slope_unless_told_not_to():
    line = shuffled_mesh(1, 4)
    H, (s,) = FunctionSpace(line, "Hermite", 3), SpatialCoordinate(line)
    assert DirichletBC(H, s**3 + 1, 2).values == pytest.approx([2, 3])
    assert DirichletBC(H, s**3 + 1, 2, derivatives=False).values == pytest.approx([2])


def test_zero_mean_borders_the_system():
    A, b = assemble_system(a, v * ds(2) - v * ds(1), ZeroMean(V))
    assert spsolve(A, b) == pytest.approx([*interpolate(x - 0.5, V).values, 0], abs=1e-12)


def test_a_condition_that_would_fix_nothing_is_refused():
    V = FunctionSpace(UnitSquareMesh(3, 3).periodic((1, 0), (0, 1)), "P", 1)
    with pytest.raises(MeshError, match="no boundary"):
        DirichletBC(V, 1, "on_boundary")


def test_the_normal_of_an_interior_facet_is_no_boundary_value():
    mesh = UnitSquareMesh(2, 2)
    mesh.mark_facets("cut", lambda x: x[0] == 0.5)
    V, n = FunctionSpace(mesh, "P", 1), FacetNormal(mesh)
    assert DirichletBC(V, n[0], 1).values == pytest.approx(-1)
    with pytest.raises(FormError, match="either way"):
        DirichletBC(V, n[0], (1, "cut"))


def test_a_velocity_is_not_taken_for_a_value_of_each_field():
    mesh = UnitSquareMesh(1, 1)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    with pytest.raises(FormError, match=r"W.sub\(0\)"):
        DirichletBC(W, (0, 0), 1)
    assert len(DirichletBC(W, ((0, 0), 0), 1).dofs) == 2 * 3 + 2


def test_assignments_that_would_do_nothing_are_refused():
    V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    u, v, bc = Function(V), TestFunction(V), DirichletBC(V, 0, 1)
    problems = LinearProblem(TrialFunction(V) * v * dx, 0, u), NonlinearProblem(u * v * dx, u)
    for thing, name in ((bc, "value"), *((problem, "bcs") for problem in problems)):
        with pytest.raises(AttributeError):
            setattr(thing, name, 1)
