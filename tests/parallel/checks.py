"""Checks that run on every rank and assert for themselves."""

import os
import pickle

import numpy as np
import pytest

from formc import *


def laplace(n=8):
    mesh = distribute(UnitSquareMesh(n, n))
    V = FunctionSpace(mesh, "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    return mesh, V, dot(grad(u), grad(v)) * dx, v * dx, DirichletBC(V, 1, "on_boundary")


def a_rank_holds_only_its_part():
    made = []
    mesh = distribute(lambda: made.append(1) or UnitSquareMesh(24, 24))
    comm = mesh.comm
    assert len(made) == (comm.rank == 0)
    owned = comm.allgather(len(mesh.tagged_cells()))
    assert sum(owned) == 1152 and max(owned) < 1.05 * 1152 / comm.size
    assert len(mesh.tagged_cells()) < mesh.num_cells < 1.4 * 1152 / comm.size
    assert "1,152 cells" in repr(mesh)
    if hasattr(os, "sched_getaffinity"):
        assert settings.num_threads <= max(len(os.sched_getaffinity(0)) // comm.size, 1)
    tiny = distribute(UnitIntervalMesh(comm.size) if comm.rank == 0 else None)
    assert len(tiny.tagged_cells()) == 1


def assemble_gives_petsc_objects():
    mesh, V, a, L, bc = laplace()
    whole = FunctionSpace(UnitSquareMesh(8, 8), "P", 1)
    u, v = TrialFunction(whole), TestFunction(whole)
    A, b = assemble_system(a, L, bc)
    A0, b0 = assemble_system(dot(grad(u), grad(v)) * dx, v * dx, DirichletBC(whole, 1, bc.tag))
    assert A.getSize() == (81, 81)
    assert (A.norm(), b.norm()) == pytest.approx((np.linalg.norm(A0.data), np.linalg.norm(b0)))
    assert (A * b).dot(b) == pytest.approx(b0 @ A0 @ b0)
    assert assemble(a, bc).norm() == pytest.approx(A.norm())

    block = assemble(a).getDiagonalBlock()
    size = block.norm()
    others = [assemble(0.5 * a) for _ in range(3)]
    assert block.norm() == size == pytest.approx(2 * others[0].getDiagonalBlock().norm())

    c = Constant(1.0)
    B, load = assemble(c * a), assemble(c * L)
    before = B.norm()
    c.assign(3.0)
    assert assemble(c * a, tensor=B) is B and B.norm() == pytest.approx(3 * before)
    assert assemble(c * L, tensor=load) is load and load.sum() == pytest.approx(3)
    for form, tensor in (a, load), (L, B), (L, np.zeros(V.local_dim())):
        with pytest.raises(FormError, match="tensor= must be the PETSc"):
            assemble(form, tensor=tensor)
    with pytest.warns(FormcWarning, match="assemble_system"):
        assemble(L, bc)


def refills_match_the_serial_matrix():
    def forms(mesh, c):
        W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "DG", 1)
        (u, p), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
        a = (c * inner(grad(u), grad(v)) + x * p * div(v) + q * u[0]) * dx + jump(p) * avg(q) * dS
        loads = [(dot(as_vector([f, 1]), v) + f * q) * dx for f in (x * y, sin(y))]
        return a, loads, DirichletBC(W.sub(0), 0, 1), p * q * dx

    c = Constant(1.0)
    a, loads, bc, other = forms(distribute(UnitSquareMesh(7, 5)), c)
    a0, loads0, bc0, _ = forms(UnitSquareMesh(7, 5), c)
    A, (f, g), (f0, g0) = assemble(a, bc), map(assemble, loads), map(assemble, loads0)
    for value, is_fixed in (2.0, False), (-3.0, True), (5.0, False):
        c.assign(value)
        assemble(a, bc if is_fixed else None, tensor=A)
        A0 = assemble(a0, bc0 if is_fixed else None)
        assert A.norm() == pytest.approx(np.linalg.norm(A0.data), rel=1e-12)
        assert (A * g).dot(f) == pytest.approx(f0 @ A0 @ g0, rel=1e-9)
    with pytest.raises(FormError, match="another sparsity pattern"):
        assemble(other, tensor=A)
    assert A.norm() == pytest.approx(np.linalg.norm(A0.data), rel=1e-12)


def options_reach_petsc():
    mesh, V, a, L, bc = laplace()
    uh, reference = Function(V), Function(V)
    solve(a == L, reference, bc)
    for solver, method in [
        ("direct", "fgmres+lu"),
        ("cg+jacobi", "cg+jacobi"),
        ("minres+amg", "minres+gamg"),
        ("gmres+ilu", "gmres+bjacobi"),
        (Solver(petsc={"ksp_type": "bcgs", "pc_type": "asm", "sub_pc_type": "lu"}), "bcgs+asm"),
        (Solver(petsc={"-ksp_type": "preonly", "pc_type": "redundant"}), "preonly+redundant"),
    ]:
        assert solve(a == L, uh.assign(0), bc, solver).method == method
        assert np.abs(uh.values - reference.values).max() < 1e-10
    assert 1e-8 < solve(a == L, uh.assign(0), bc, Solver(petsc={"ksp_rtol": 1e-3})).residual < 1e-3
    with pytest.warns(FormcWarning, match="did not use the options pc_tpye"):
        solve(a == L, uh.assign(0), bc, Solver(petsc={"pc_tpye": "asm"}))
    with pytest.raises(SolverError, match="nonesuch"):
        solve(a == L, uh, bc, Solver(petsc={"pc_type": "nonesuch"}))
    with pytest.raises(SolverError, match="stopped after 2 iterations"):
        solve(a == L, uh.assign(0), bc, Solver("cg", "none", maxiter=2))
    assert not uh.values.any()


def singular_systems_are_refused():
    mesh, V, a, L, bc = laplace(4)
    x, y = SpatialCoordinate(mesh)
    with pytest.raises(SolverError, match="up to a constant"):
        solve(a == (x - y) * TestFunction(V) * dx, Function(V))
    with pytest.warns(FormcWarning, match="uniform source of -1"):
        solve(a == L, Function(V), ZeroMean(V))
    with pytest.raises(SolverError, match="given twice"):
        solve(a == L, Function(V), [ZeroMean(V), ZeroMean(V)])
    W = VectorFunctionSpace(mesh, "P", 1) * V
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    unstable = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), ZeroMean(W.sub(1))]
    with pytest.raises(SolverError, match="singular: field 1.*inf-sup"):
        solve(unstable == y * v[0] * dx, Function(W), bcs)


def errors_are_raised_on_all_ranks():
    mesh, V, a, L, bc = laplace()
    (x, y), u, rank = SpatialCoordinate(mesh), Function(V), mesh.comm.rank
    for kind, message, mistake in [
        (FormError, "NaN or infinite", lambda: assemble(sqrt(x + y - 0.1) * dx)),
        (FormError, "NaN or infinite", lambda: u.interpolate(1 / (x + y))),
        (MeshError, "Valid boundary facet tags: 1, 2, 3, 4", lambda: assemble(x * ds(9))),
        (MeshError, "use ds, not dS", lambda: assemble(x * dS(1))),
        (MeshError, "match nothing", lambda: mesh.mark_cells(1, lambda x: x[0] > 2)),
        (MeshError, "outside the mesh", lambda: u.at((2, 0))),
        (MeshError, "outside the mesh", lambda: assemble(u * dirac((2, 0)))),
        (FormcError, "out of step", lambda: u.at((rank / 10, 0))),
        (FormcError, "out of step", lambda: norm(u) if rank else u.interpolate(x)),
        (MeshError, "needs a Mesh on rank 0", lambda: distribute(None)),
        (MeshError, "fewer ranks", lambda: distribute(UnitIntervalMesh(1))),
        (MeshError, "each of the ranks", lambda: distribute(UnitIntervalMesh(4), [0, 0, 0, 0])),
        (MeshError, "a whole number", lambda: distribute(UnitIntervalMesh(4), lambda x: x[0])),
        (ZeroDivisionError, "division", lambda: distribute(lambda: 1 / 0)),
    ]:
        with pytest.raises(kind, match=message):
            mistake()
    assert assemble(x * dx) == pytest.approx(0.5)


def what_is_not_supported_says_so():
    mesh, V, a, L, bc = laplace()
    u, other = Function(V), FunctionSpace(UnitSquareMesh(2, 2), "P", 1)
    for attempt in [
        mesh.refine,
        mesh.summary,
        mesh.quality,
        lambda: mesh.periodic((1, 0)),
        lambda: distribute(mesh),
        lambda: pickle.dumps(u),
        lambda: FunctionSpace(mesh, "R", 0),
        lambda: interpolate(u, other),
        lambda: assemble(a, ZeroMean(V)),
        lambda: solve(a == L, u, bc, lambda A, b: b),
        lambda: eigensolve(a, a, 1),
        lambda: assemble(1j * a),
        lambda: solve(a == L, u, bc, bounds=(0, None)),
        lambda: solve(a == assemble(L), u, bc),
        lambda: condition_number(a, bc),
        lambda: inf_sup_constant(VectorFunctionSpace(mesh, "P", 2), V),
        lambda: write("u.xdmf", u),
        lambda: plot(u),
        lambda: plot(mesh),
        lambda: verify(a, exact=SpatialCoordinate(mesh)[0]),
        lambda: strong_form(a),
        lambda: convergence_study(norm, [other.mesh(), mesh]),
        lambda: estimate_error(a == L, u, bc),
        lambda: solve_adaptively(a == L, u, bc, tol=1e-3),
        lambda: dorfler_mark(Function(FunctionSpace(mesh, "DG", 0))),
    ]:
        with pytest.raises(FormcError, match="not supported on a distributed mesh"):
            attempt()
    # From a mesh that every rank has, interpolation does work.
    source = interpolate(SpatialCoordinate(other.mesh())[0], other)
    assert assemble(u.interpolate(source) * dx) == pytest.approx(0.5)


def complex_problems_are_solved():
    mesh, V, a, L, _ = laplace()
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V, dtype=complex)
    x, y = SpatialCoordinate(mesh)
    exact = x + 2j * y
    bc = DirichletBC(V, lambda x: x[0] + 2j * x[1], "on_boundary")
    solve(a + 3j * u * v * dx == 3j * exact * v * dx, uh, bc)
    assert errornorm(exact, uh) < 1e-9
    assert [assemble(uh * dx), uh.at((0.3, 0.4))] == pytest.approx([0.5 + 1j, 0.3 + 0.8j])
    write_checkpoint("complex.npz", u=uh.interpolate(lambda x: 1j * x[0]))
    assert assemble(read_checkpoint("complex.npz")["u"] * dx) == pytest.approx(0.5j)


def files_are_written():
    """`test_ranks` reads them back."""
    mesh = distribute(UnitSquareMesh(4, 4))
    mesh.mark_cells(3, lambda x: x.max(axis=0) < 0.25)
    mesh.mark_cells(4, lambda x: x[1] < 0.5)
    x = SpatialCoordinate(mesh)
    u = Function(FunctionSpace(mesh, "P", 2), "a<b").interpolate(x[0] * x[1])
    write("out/u.vtu", u, flux=grad(u), area=CellVolume(mesh))
    series = TimeSeries("series.pvd")
    for time in (0.0, 0.5):
        series.write(u, time=time)
    if mesh.comm.rank == 0:
        os.makedirs("blocked/blocked_1.vtu")
    with pytest.raises(FormcError, match="Cannot write"):
        write("blocked.vtu", u)


def a_small_component_keeps_its_digits():
    mesh = distribute(UnitSquareMesh(20, 20))
    V, (x, y) = VectorFunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    a = dot(grad(u[0]), grad(v[0])) + (1e-3 + x**4) * dot(grad(u[1]), grad(v[1]))
    solve(a * dx == 0, w, DirichletBC(V, as_vector([300 + x, 1e-20 * y]), "on_boundary"), "jacobi")
    assert norm(1e20 * w[1] - y) < 1e-10


CHECKS = [
    a_small_component_keeps_its_digits,
    a_rank_holds_only_its_part,
    assemble_gives_petsc_objects,
    refills_match_the_serial_matrix,
    options_reach_petsc,
    singular_systems_are_refused,
    errors_are_raised_on_all_ranks,
    what_is_not_supported_says_so,
    complex_problems_are_solved,
    files_are_written,
]
