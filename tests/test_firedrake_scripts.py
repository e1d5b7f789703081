"""Scripts as a user of Firedrake or UFL writes them, against values from mathematics."""

import pickle

import numpy as np
import pytest
import scipy.special
from pytest import approx

from formc import *


def test_mini_by_enrichment_solves_stokes():
    mesh = UnitSquareMesh(3, 3)
    P1, B = FiniteElement("CG", mesh.ufl_cell(), 1), FiniteElement("B", "triangle", 3)
    W = FunctionSpace(mesh, VectorElement(P1 + B) * P1)
    assert W.dim() == 3 * 16 + 2 * 18
    assert W.sub(0).collapse() == FunctionSpace(mesh, VectorElement(B) + VectorElement(P1))
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    x, y = SpatialCoordinate(mesh)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    solve(a == v[0] * dx, w, [DirichletBC(W.sub(0), 2, "on_boundary"), ZeroMean(W.sub(1))])
    assert errornorm(as_vector([2, 2]), w.sub(0)) < 1e-12
    assert errornorm(x - 0.5, w.sub(1)) < 1e-12


def test_a_bubble_has_the_integral_of_its_formula():
    # 27 λ₀λ₁λ₂ has the mean 9/20, and 4 λ₀λ₁ has 1/3 on each of its triangles.
    mesh = UnitSquareMesh(2, 2)
    for family, degree, total in ("Bubble", 3, 9 / 20), ("FacetBubble", 2, 1):
        v = TestFunction(FunctionSpace(mesh, family, degree))
        assert assemble(v * dx).sum() == approx(total)


@pytest.mark.parametrize(
    ("family", "degree", "boxes", "size"),
    [("RT", 2, False, 8), ("CR", 1, False, 3), ("RT", 1, True, 4)],
)
def test_a_broken_space_holds_the_whole_one_and_jumps(family, degree, boxes, size):
    mesh = UnitSquareMesh(2, 2, quadrilateral=boxes)
    V = FunctionSpace(mesh, family, degree)
    broken = FunctionSpace(mesh, BrokenElement(V.ufl_element()))
    assert broken.dim() == size * mesh.num_cells
    f = Function(V)
    f.values = np.random.default_rng(0).random(V.dim())
    step = conditional(SpatialCoordinate(mesh)[0] < 0.5, 1, 3)
    assert errornorm(step * f, project(step * f, broken)) < 1e-12
    assert errornorm(f, interpolate(f, broken)) < 1e-12


def test_symmetric_stress():
    mesh = UnitSquareMesh(2, 2)
    x, y = SpatialCoordinate(mesh)
    S = TensorFunctionSpace(mesh, "DG", 1, symmetry=True)
    assert S.dim() == 3 * 3 * 8
    G, strain = grad(as_vector([x * y, y * y])), as_matrix([[y, x / 2], [x / 2, 2 * y]])
    for sigma in project(G, S), interpolate(G, S):
        assert errornorm(strain, sigma) < 1e-12
        assert errornorm(2 * y, sigma.sub(2)) < 1e-12
        assert sigma.sub(2).values == approx(2 * sigma.sub(0).values)
    w = Function(S * FunctionSpace(mesh, "P", 1))
    sigma, p = split(w)
    energy = (inner(sigma - G, sigma - G) + (p - tr(sigma)) ** 2) * dx
    solve(derivative(energy, w) == 0, w)
    assert errornorm(strain, sigma) + errornorm(3 * y, p) < 1e-10
    assert errornorm(1j * strain, project(1j * G, S)) < 1e-12


def test_mirror_entries_are_one_unknown():
    S = TensorFunctionSpace(UnitSquareMesh(1, 1), "DG", 0, symmetry=True)
    sigma = interpolate(as_matrix([[1, 2], [2, 3]]), S)
    slope = derivative(inner(sigma, sigma) * dx, sigma.sub(1), Constant(1))
    assert assemble(slope) == approx(8)  # of 2 σ₀₁²


def test_a_symmetric_tensor_relaxes_in_time():
    S = TensorFunctionSpace(UnitSquareMesh(1, 1), "P", 1, symmetry=True)
    start = as_matrix([[1, 2], [2, 3]])
    sigma, t = interpolate(start, S), Constant(0.0)
    F = inner(Dt(sigma) + sigma, TestFunction(S)) * dx
    TimeStepper(F, sigma, t, 0.5, "backward-euler").advance()
    assert errornorm(start / 1.5, sigma) < 1e-12


def test_new_spaces_survive_pickles_checkpoints_and_files(tmp_path):
    mesh = UnitSquareMesh(2, 2)
    x, y = X = SpatialCoordinate(mesh)
    P1 = FiniteElement("P", triangle, 1)
    element = MixedElement(
        [
            P1 + FiniteElement("Bubble", triangle, 3),
            BrokenElement(FiniteElement("RT", triangle, 1)),
            TensorElement(P1, symmetry=True),
        ]
    )
    w = interpolate((x, X, as_matrix([[x, y], [y, 1]])), FunctionSpace(mesh, element))
    assert w.space.ufl_element() == element and w.space.reconstruct() == w.space
    write_checkpoint(tmp_path / "w.npz", w=w)
    for copy in pickle.loads(pickle.dumps(w)), read_checkpoint(tmp_path / "w.npz")["w"]:
        assert copy.at((0.3, 0.6)) == approx([0.3, 0.3, 0.6, 0.3, 0.6, 0.6, 1])
    write(tmp_path / "s.vtu", s=w.sub(2))
    s = read_functions(tmp_path / "s.vtu")["s"].at((0.3, 0.6))
    assert np.reshape(s, (int(np.size(s) ** 0.5), -1))[:2, :2] == approx(
        np.array([[0.3, 0.6], [0.6, 1]])
    )


def test_the_discrete_gradient_has_no_curl():
    mesh = UnitCubeMesh(2, 1, 1)
    P, N, R = (FunctionSpace(mesh, family, 1) for family in ("CG", "N1curl", "RT"))
    G = assemble(interpolate(grad(TrialFunction(P)), N))
    C = assemble(interpolate(curl(TrialFunction(N)), R))
    assert G.nnz == 2 * N.dim() and abs(G.data) == approx(1)
    assert C.nnz == 3 * R.dim() and abs(C @ G).max() < 1e-13
    with pytest.raises(FormError, match="linear"):
        interpolate(TrialFunction(P) ** 2, P)
    with pytest.raises(FormError, match="arity"):
        interpolate(TrialFunction(P) + 1, P)


def test_a_hierarchy_has_galerkin_coarse_matrices():
    meshes = MeshHierarchy(SquareMesh(2, 2, 3.0), 2)
    assert [mesh.num_cells for mesh in meshes] == [8, 32, 128]
    coarse = FunctionSpace(meshes[0], "CG", 2)
    fine = coarse.reconstruct(mesh=meshes[-1])
    P = assemble(interpolate(TrialFunction(coarse), fine))
    M, m = (assemble(TrialFunction(V) * TestFunction(V) * dx) for V in (fine, coarse))
    assert abs(P.T @ M @ P - m).max() < 1e-13


def test_periodic_meshes():
    errors = []
    for mesh in MeshHierarchy(PeriodicUnitSquareMesh(8, 4, direction="x"), 1):
        x, y = SpatialCoordinate(mesh)
        V = FunctionSpace(mesh, "CG", 2)
        u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
        exact = sin(2 * pi * x + 1) * y * (1 - y)
        solve(inner(grad(u - exact), grad(v)) * dx == 0, uh, DirichletBC(V, 0, (1, 2)))
        errors.append(errornorm(exact, uh))
    assert np.log2(errors[0] / errors[1]) == approx(3, abs=0.1)
    assert assemble((1 + y) * (ds(1) + ds(2) + ds(2) + dx)) == approx(1 + 2 + 2 + 1.5)
    for joined, count in [
        (PeriodicUnitIntervalMesh(5), 5),
        (PeriodicSquareMesh(3, 4, 2.0, quadrilateral=True), 12),
        (PeriodicUnitCubeMesh(3, 3, 3), 27),
        (PeriodicBoxMesh(3, 1, 1, 1, 2, 3, (True, False, False)), 12),
        (CubeMesh(1, 1, 1, 2.0), 8),
    ]:
        assert FunctionSpace(joined, "CG", 1).dim() == count


@pytest.mark.parametrize("scale", [1, 1 + 2j])
def test_assembled_systems_in_every_spelling(scale):
    mesh = UnitSquareMesh(3, 3)
    x, y = SpatialCoordinate(mesh)
    V = FunctionSpace(mesh, "CG", 2)
    u, v, exact = TrialFunction(V), TestFunction(V), scale * (1 + x * x + y)
    a, L = inner(grad(u), grad(v)) * dx, -2 * scale * v * dx
    bc, uh = DirichletBC(V, exact, "on_boundary"), Function(V, dtype=type(scale * 1.0))
    rows, applied = assemble(a), assemble(L)
    bc.apply(rows), bc.apply(applied)
    A, (symmetric, lifted) = assemble(a, bcs=bc), assemble_system(a, L, bc)
    for matrix, b in (
        (A, assemble(L)),
        (A, applied),
        (A, lifted),
        (rows, applied),
        (symmetric, lifted),
    ):
        solve(matrix, uh.zero(), b)
        assert errornorm(exact, uh) < 1e-12
    problem = LinearProblem(a, 0, uh, bc)
    bc.homogenize()
    problem.solve()
    assert not uh.values.any()
    bc.restore()
    bc.apply(uh)
    assert uh.at((1, 1)) == approx(3 * scale)
    bc.zero(uh)
    assert not uh.values.any()
    A *= 2
    with pytest.raises(FormError, match="changed"):
        solve(A, uh, applied)


def test_an_assembled_neumann_problem():
    mesh = UnitIntervalMesh(4)
    V = FunctionSpace(mesh, "CG", 1)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    solve(assemble(u.dx(0) * v.dx(0) * dx, ZeroMean(V)), uh, assemble(v * ds(2) - v * ds(1)))
    assert uh.values == approx(np.linspace(-0.5, 0.5, 5))


def test_updates_in_place_reach_forms():
    mesh = UnitSquareMesh(2, 2)
    x, _ = SpatialCoordinate(mesh)
    V = FunctionSpace(mesh, "CG", 1)
    f, g = Function(V), assemble(interpolate(x, V))
    total = f * dx
    f += g
    f += 2 * g + 1
    f *= Constant(4)
    f -= 2
    f /= 2
    assert assemble(total) == approx(4)  # 6x + 1
    assert f.project(2 * f) is f and assemble(total) == approx(8)
    assert project(x, f) is f and assemble(total) == approx(0.5)
    part, t = split(Function(V * V))[0], Constant(0)
    with pytest.raises(ValueError, match="split"):
        part += g
    with pytest.raises(ValueError, match="assign"):
        t += 1
    assert zero(2, 3).shape == zero((2, 3)).shape == (2, 3) and assemble(
        (f + zero()) * dx
    ) == approx(0.5)


def test_the_first_mode_of_a_drum():
    mesh = UnitDiskMesh(4, 3)
    x, k = SpatialCoordinate(mesh), 2.404825557695773  # the first zero of J₀
    mode = bessel_J(0, k * sqrt(dot(x, x)))
    V = FunctionSpace(mesh, "CG", 3)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    solve(
        inner(grad(u), grad(v)) * dx == k**2 * mode * v * dx, uh, DirichletBC(V, 0, "on_boundary")
    )
    assert errornorm(mode, uh, "H1") < 5e-3
    assert assemble(mode**2 * dx) == approx(pi * bessel_J(1, k) ** 2, rel=1e-4)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_bessel_functions_have_their_wronskians(backend, monkeypatch):
    monkeypatch.setattr(settings, "backend", backend)
    mesh = IntervalMesh(5, 0.5, 3)
    (x,), V = SpatialCoordinate(mesh), VectorFunctionSpace(mesh, "P", 1, 3)
    J, Y, I, K = (f(1.5, x) for f in (bessel_J, bessel_Y, bessel_I, bessel_K))
    found = interpolate([x * (J * Y.dx(0) - Y * J.dx(0)), x * (I * K.dx(0) - K * I.dx(0)), J], V)
    assert found.at(2.0) == approx([2 / pi, -1, scipy.special.jv(1.5, 2)])


@pytest.mark.parametrize(
    ("parts", "words"),
    [((("P", 3), ("B", 3)), "share a function"), ((("P", 1), ("DG", 0)), "mixed space")],
)
def test_sums_that_are_no_element_are_refused(parts, words):
    with pytest.raises(FormError, match=words):
        EnrichedElement(*(FiniteElement(family, triangle, k) for family, k in parts))
