"""`solve(A, u, b)` warns of a matrix and a load that impose Dirichlet values in different ways."""

import warnings

import pytest

import formc as fc


def applied(bc, tensor):
    bc.apply(tensor)
    return tensor


MATRICES = {
    "bcs": lambda a, L, bc: fc.assemble(a, bc),
    "copy": lambda a, L, bc: fc.assemble(a, bc).copy(),
    "sum": lambda a, L, bc: fc.assemble(0.5 * a, bc) + fc.assemble(0.5 * a, bc),
    "system": lambda a, L, bc: fc.assemble_system(a, L, bc)[0],
    "rows": lambda a, L, bc: applied(bc, fc.assemble(a)),
}
LOADS = {
    "plain": lambda a, L, bc: fc.assemble(L),
    "applied": lambda a, L, bc: applied(bc, fc.assemble(L)),
    "system": lambda a, L, bc: fc.assemble_system(a, L, bc)[1],
    "copy": lambda a, L, bc: fc.assemble_system(a, L, bc)[1].copy(),
}
# With only its rows replaced, a matrix is solved with whatever vector it is given.
PAIRS = [(A, b) for A in MATRICES for b in LOADS if A != "rows" or b in ("applied", "system")]


@pytest.mark.parametrize("is_homogeneous", [False, True])
@pytest.mark.parametrize(("matrix", "load"), PAIRS)
def test_a_pair_warns_exactly_if_its_solution_is_wrong(matrix, load, is_homogeneous):
    mesh = fc.UnitIntervalMesh(3)
    V = fc.FunctionSpace(mesh, "P", 2)
    u, v, uh = fc.TrialFunction(V), fc.TestFunction(V), fc.Function(V)
    (x,) = fc.SpatialCoordinate(mesh)
    exact = x * (1 - x) if is_homogeneous else x * (1 - x) + 1 + x
    bc = fc.DirichletBC(V, exact, "on_boundary")
    problem = u.dx(0) * v.dx(0) * fc.dx, 2 * v * fc.dx, bc
    A, b = MATRICES[matrix](*problem), LOADS[load](*problem)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fc.solve(A, uh, b)
    assert bool(caught) == (fc.errornorm(exact, uh) > 1e-10)


def test_new_values_do_not_go_silently_into_a_load_that_has_the_effect_of_old_ones():
    V = fc.FunctionSpace(fc.UnitIntervalMesh(3), "P", 1)
    u, v, g = fc.TrialFunction(V), fc.TestFunction(V), fc.Constant(1.0)
    bc = fc.DirichletBC(V, g, "on_boundary")
    _, b = fc.assemble_system(u.dx(0) * v.dx(0) * fc.dx, v * fc.dx, bc)
    g.assign(2.0)
    for change in (bc.apply, bc.zero):
        with pytest.warns(fc.FormcWarning, match="old Dirichlet values"):
            change(b)


def test_a_load_has_the_effect_of_the_values_once_even_if_they_are_applied_again():
    V = fc.FunctionSpace(fc.UnitIntervalMesh(3), "P", 1)
    u, v, w = fc.TrialFunction(V), fc.TestFunction(V), fc.Function(V)
    a, bc = u.dx(0) * v.dx(0) * fc.dx, fc.DirichletBC(V, 1, "on_boundary")
    _, b = fc.assemble_system(a, 2 * v * fc.dx, bc)
    bc.apply(b)
    fc.solve(fc.assemble(a, bc), w, b)
    assert w.at(1 / 3) == pytest.approx(1 + 2 / 9)
