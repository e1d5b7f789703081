import itertools

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc import *


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def random_function(V):
    u = Function(V)
    u.values = np.random.default_rng(0).normal(size=V.dim())
    return u


def indicators(F, u, bcs=None):
    return estimate_error(F == 0, u, bcs).indicators.values


def test_indicators_of_a_hat_function_by_hand(backend):
    V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    uh.values = [0, 1, 0]
    estimate = estimate_error(laplace(u, v) == 3 * v * dx + 5 * v * ds(2), uh, DirichletBC(V, 0, 1))
    cell, half_jump, neumann = 3**2 / 8, 4**2 / 4, (5 + 2) ** 2 / 2
    expected = [cell + half_jump, cell + half_jump + neumann]
    assert estimate.indicators.values == pytest.approx(expected)
    assert estimate.value == pytest.approx(sum(expected) ** 0.5)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_nonlinear_form_has_the_textbook_indicators(dim):
    mesh = shuffled_mesh(dim, 2)
    V = FunctionSpace(mesh, "P", 1)
    u, v, w = random_function(V), TestFunction(V), TestFunction(FunctionSpace(mesh, "DG", 0))
    x, n, h = SpatialCoordinate(mesh), FacetNormal(mesh), CellDiameter(mesh)
    flux, natural = (1 + u**2) * grad(u), tuple(range(4, 2 * dim + 1))
    F = (dot(flux, grad(v)) - x[0] * v) * dx + u * v * ds((1, 2)) - v * ds((2, 3))
    expected = (
        h**2 * (div(flux) + x[0]) ** 2 * w * dx
        + avg(h) * jump(flux, n) ** 2 * avg(w) * dS
        + (u - x[1]) ** 2 / h * w * ds(1)
        + h * (dot(flux, n) + u - 1) ** 2 * w * ds(2)
        + h * (dot(flux, n) - 1) ** 2 * w * ds(3)
        + h * dot(flux, n) ** 2 * w * ds(natural)
    )
    bcs = [DirichletBC(V, 7, 1), DirichletBC(V, x[1], 1)]  # the later one wins
    assert indicators(F, u, bcs) == pytest.approx(assemble(expected))


def test_stokes_flow_with_a_slip_wall_has_the_textbook_indicators():
    mesh = shuffled_mesh(2, 2)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    z, (v, q), w = random_function(W), TestFunctions(W), TestFunction(FunctionSpace(mesh, "DG", 0))
    (u, p), n, h = z.subfunctions, FacetNormal(mesh), CellDiameter(mesh)
    stress = grad(u) - p * Identity(2)
    expected = (
        (h**2 * div(stress) ** 2 + div(u) ** 2) * w * dx
        + avg(h) * jump(stress, n) ** 2 * avg(w) * dS
        + u**2 / h * w * ds(1)
        + h * (stress * n) ** 2 * w * ds(2)
        + (h * (stress * n)[0] ** 2 + u[1] ** 2 / h) * w * ds((3, 4))
    )
    bcs = [DirichletBC(W.sub(0), 0, 1), DirichletBC(W.sub(0).sub(1), 0, (3, 4))]
    F = (inner(stress, grad(v)) - q * div(u)) * dx
    assert indicators(F, z, bcs) == pytest.approx(assemble(expected))


@pytest.mark.parametrize("dim", [2, 3])
def test_maxwell_has_the_divergence_terms_too(dim):
    mesh = shuffled_mesh(dim, 2)
    V = FunctionSpace(mesh, "N1curl", 1)
    u, v, w = random_function(V), TestFunction(V), TestFunction(FunctionSpace(mesh, "DG", 0))
    f, n, h = SpatialCoordinate(mesh), FacetNormal(mesh), CellDiameter(mesh)
    twist = cross(jump(curl(u)), n("+")) if dim == 3 else jump(curl(u))
    expected = (
        h**2 * ((curl(curl(u)) + u - f) ** 2 + div(u - f) ** 2) * w * dx
        + avg(h) * (twist**2 + jump(u, n) ** 2) * avg(w) * dS
        + h * (u**2 - dot(u, n) ** 2) * w * ds
    )
    F = (inner(curl(u), curl(v)) + dot(u - f, v)) * dx
    assert indicators(F, u, DirichletBC(V, 0, "on_boundary")) == pytest.approx(assemble(expected))


def test_mixed_poisson_has_the_curl_terms_too():
    mesh = shuffled_mesh(2, 2)
    W = FunctionSpace(mesh, "BDM", 1) * FunctionSpace(mesh, "DG", 0)
    z, (v, q), w = random_function(W), TestFunctions(W), TestFunction(W.sub(1))
    (u, p), n, h = z.subfunctions, FacetNormal(mesh), CellDiameter(mesh)
    g, t = SpatialCoordinate(mesh)[0] ** 2, perp(n)
    expected = (
        (h**2 * (u**2 + curl(u) ** 2) + (div(u) - 1) ** 2) * w * dx
        + avg(h) * (jump(p) ** 2 + jump(u, t) ** 2) * avg(w) * dS
        + h * ((p - g) ** 2 + dot(u + grad(g), t) ** 2) * w * ds
    )
    F = (dot(u, v) - p * div(v) + (div(u) - 1) * q) * dx + g * dot(v, n) * ds
    assert indicators(F, z) == pytest.approx(assemble(expected))


def test_a_beam_has_jumps_of_moment_and_shear():
    mesh = shuffled_mesh(1, 3)
    V = FunctionSpace(mesh, "Hermite", 3)
    u, v, w = random_function(V), TestFunction(V), TestFunction(FunctionSpace(mesh, "DG", 0))
    h, moment, shear = CellDiameter(mesh), u.dx(0, 0), u.dx(0, 0, 0)
    expected = (
        h**4 * w * dx
        + (avg(h) * jump(moment) ** 2 + avg(h) ** 3 * jump(shear) ** 2) * avg(w) * dS
        + u**2 / h**3 * w * ds
        + h * moment**2 * w * ds(2)
        + 4 * h**3 * w * dirac(0.5)
    )
    F = (moment * v.dx(0, 0) - v) * dx - 2 * v * dirac(0.5)
    bcs = [DirichletBC(V, 0, 1), DirichletBC(V, 0, 2, derivatives=False)]
    assert indicators(F, u, bcs) == pytest.approx(assemble(expected))


@pytest.mark.parametrize("spelling", ["tags", "overlap", "conditional"])
def test_no_error_is_found_in_an_exact_solution_across_an_interface(spelling):
    mesh = UnitSquareMesh(4, 2)
    mesh.mark_cells("soft", lambda x: x[0] < 0.5)
    mesh.mark_cells("hard", lambda x: x[0] > 0.5)
    mesh.mark_facets("joint", lambda x: x[0] == 0.5)
    V, (x, _), n = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh), FacetNormal(mesh)
    exact = conditional(x < 0.5, 6 * x, 2.5 + x)
    u, v = interpolate(exact, V), TestFunction(V)
    term = dot(grad(u), grad(v))
    a = {
        "tags": term * dx("soft") + 4 * term * dx("hard"),
        "overlap": term * dx + 3 * term * dx("hard"),
        "conditional": conditional(x < 0.5, 1, 4) * term * dx,
    }[spelling]
    bc = DirichletBC(V, exact, (1, 2))
    # The flux falls from 6 to 4 at the joint.
    sources = (n[0] * v)("+") * dS("joint", plus="soft") - (n[0] * v)("+") * dS(
        "joint", plus="hard"
    )
    assert indicators(a - sources, u, bc).sum() < 1e-24
    assert indicators(a, u, bc).sum() == pytest.approx(2**2 * np.hypot(0.25, 0.5))
    assert indicators(a, u, [bc, DirichletBC(V, 3, "joint")]).sum() < 1e-24


def poisson(mesh, family, degree, exact):
    """Poisson's equation with a natural condition on side 2, and its true error."""
    V = FunctionSpace(mesh, family, degree)
    u, v, n, h = Function(V), TestFunction(V), FacetNormal(mesh), CellDiameter(mesh)
    F = laplace(u, v) + div(grad(exact)) * v * dx - dot(grad(exact), n) * v * ds(2)
    if family != "DG":
        return F, u, DirichletBC(V, exact, (1, 3, 4))
    F -= (dot(avg(grad(u)), jump(v, n)) + dot(jump(u, n), avg(grad(v)))) * dS
    F += 30 / avg(h) * jump(u) * jump(v) * dS
    return F + ((u - exact) * (30 / h * v - grad(v) @ n) - grad(u) @ n * v) * ds((1, 3, 4)), u, None


def smooth(mesh):
    x, y = SpatialCoordinate(mesh)
    return exp(x) * sin(2 * y) + x**2


@pytest.mark.parametrize(("family", "degree"), [("P", 2), ("DG", 1), ("CR", 1)])
def test_the_estimate_falls_like_the_error(family, degree):
    ratios = []
    for n in (4, 16):
        mesh = UnitSquareMesh(n, n)
        F, u, bc = poisson(mesh, family, degree, smooth(mesh))
        solve(F == 0, u, bc)
        ratios.append(estimate_error(F == 0, u, bc).value / errornorm(smooth(mesh), u, "H1"))
    assert ratios[1] == pytest.approx(ratios[0], rel=0.15)
    assert min(ratios) > 1


def test_a_periodic_mesh_has_jumps_at_its_seam():
    V = FunctionSpace(UnitIntervalMesh(4).periodic((1,)), "P", 1)
    u = interpolate(abs(SpatialCoordinate(V.mesh())[0] - 0.5), V)
    assert indicators(laplace(u, TestFunction(V)), u) == pytest.approx([0.5] * 4)


def effectivities(make, sizes):
    """`make(mesh)` gives F, u, bcs, the goal as a function of u, and the exact u."""
    found = []
    for n in sizes:
        F, u, bcs, goal, exact = make(UnitSquareMesh(n, n))
        solve(F == 0, u, bcs)
        values = u.values.copy()
        estimate = estimate_error(F == 0, u, bcs, goal=goal(u))
        assert np.array_equal(u.values, values)
        assert estimate.indicators.values.sum() >= 0.99 * abs(estimate.value)
        found.append(estimate.value / (assemble(goal(exact)) - assemble(goal(u))))
    return found


def advection(mesh):
    exact, b = smooth(mesh), as_vector([5, 2])
    F, u, bc = poisson(mesh, "P", 1, exact)
    F += dot(b, grad(u - exact)) * TestFunction(u.space) * dx
    return F, u, bc, lambda w: w * dx(degree=10), exact


def discontinuous(mesh):
    return *poisson(mesh, "DG", 1, smooth(mesh)), lambda w: w * ds(2, degree=10), smooth(mesh)


def nonlinear(mesh):
    V, exact = FunctionSpace(mesh, "P", 1), smooth(mesh)
    u, v = Function(V), TestFunction(V)
    F = (dot((1 + u**2) * grad(u), grad(v)) + div((1 + exact**2) * grad(exact)) * v) * dx
    return F, u, DirichletBC(V, exact, "on_boundary"), lambda w: w**2 * dx(degree=10), exact


def energy(mesh):
    """Linearised at the computed solution, this goal would seem to have no error."""
    V, (x, y) = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)
    u, v, exact = Function(V), TestFunction(V), x * (1 - x) * y * (1 - y)
    F = laplace(u, v) + div(grad(exact)) * v * dx
    return F, u, DirichletBC(V, 0, "on_boundary"), lambda w: laplace(w, w), exact


def stokes(mesh):
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    z, (v, q), (x, y) = Function(W), TestFunctions(W), SpatialCoordinate(mesh)
    (u, p), flow, pressure = z.subfunctions, curl((x * (1 - x) * y * (1 - y)) ** 2), x**3 - 0.25
    F = laplace(u, v) - (p * div(v) + q * div(u) + dot(grad(pressure) - div(grad(flow)), v)) * dx
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), ZeroMean(W.sub(1))]
    return F, z, bcs, lambda w: x**2 * w[2] * dx, as_vector([*flow, pressure])


def darcy(mesh):
    W = FunctionSpace(mesh, "RT", 1) * FunctionSpace(mesh, "DG", 0)
    z, (v, q), n, g = Function(W), TestFunctions(W), FacetNormal(mesh), smooth(mesh)
    u, p = z.subfunctions
    F = (dot(u, v) - p * div(v) - q * div(u + grad(g))) * dx + g * dot(v, n) * ds
    bc = DirichletBC(W.sub(0), -grad(g), 2)
    return F, z, bc, lambda w: w[2] * dx(degree=10), as_vector([*-grad(g), g])


@pytest.mark.slow
@pytest.mark.parametrize("make", [advection, discontinuous, nonlinear, energy, stokes, darcy])
def test_the_effectivity_of_a_goal_estimate_tends_to_one(make):
    coarse, fine = effectivities(make, (4, 16))
    assert abs(fine - 1) < min(0.02, abs(coarse - 1) / 3)


def test_dorfler_marks_the_fewest_cells():
    shares = np.random.default_rng(0).random(8) ** 2
    for fraction in (0.01, 0.3, 0.5, 0.9):
        marked, target = dorfler_mark(shares, fraction), fraction * shares.sum()
        assert shares[marked].sum() >= target
        assert all(sum(s) < target for s in itertools.combinations(shares, marked.sum() - 1))
    assert dorfler_mark([1, 0, 3], 1).tolist() == [True, False, True]
    assert not dorfler_mark([0, 0]).any()


def test_mistakes():
    mesh = UnitSquareMesh(2, 2)
    V, C, P2 = (FunctionSpace(mesh, *element) for element in [("P", 1), ("CR", 1), ("P", 2)])
    u, v, c, w, phi = Function(V), TestFunction(V), Function(C), Function(P2), TestFunction(P2)
    F, x = laplace(u, v), SpatialCoordinate(mesh)[0]
    plate = div(grad(w)) * div(grad(phi)) * dx + jump(grad(w)) @ jump(grad(phi)) * dS
    for mistake, message in [
        (lambda: estimate_error(True, u), "a == L or F == 0"),
        (lambda: estimate_error(F == 0, Function(V * V).sub(0)), "whole Function"),
        (lambda: estimate_error(F == 0, c), "in the space of the solution"),
        (lambda: estimate_error(F == 0, Function(V)), "does not depend on the solution"),
        (lambda: estimate_error(F == 0, u, DirichletBC(C, 0, 1)), "problem's space"),
        (lambda: estimate_error(F == 0, u, goal=u), "no measure"),
        (lambda: estimate_error(F == 0, u, goal=u * v * dx), "must be a functional"),
        (lambda: estimate_error(F == 0, u, goal=c * dx), "must be a functional"),
        (lambda: estimate_error(laplace(c, TestFunction(C)), c, goal=c * dx), "only one degree"),
        (lambda: estimate_error(F - v * dirac((0.3, 0.4)), u), "infinite energy"),
        (lambda: estimate_error(F - ln(x - 0.5) * v * dx, u), "NaN or infinite in cell"),
        (lambda: estimate_error(F + Dt(u) * v * dx, u), "time derivative"),
        (lambda: estimate_error(plate, w), "second derivatives"),
        (lambda: dorfler_mark(u), "DG0 Function"),
        (lambda: dorfler_mark([1, -1]), "not negative"),
        (lambda: dorfler_mark([1, np.nan]), "finite"),
        (lambda: dorfler_mark([1], 50), "at most 1"),
    ]:
        with pytest.raises(FormcError, match=message):
            mistake()


@pytest.mark.parametrize("degree", [1, 2])
def test_the_estimate_in_l2_keeps_step_with_the_error(degree):
    ratios = []
    for cells in (8, 16):
        V = FunctionSpace(UnitSquareMesh(cells, cells), "P", degree)
        u, v, uh, (x, y) = (
            TrialFunction(V),
            TestFunction(V),
            Function(V),
            SpatialCoordinate(V.mesh()),
        )
        exact = sin(3 * x) * exp(y)
        equation, bc = laplace(u, v) == 8 * exact * v * dx, DirichletBC(V, exact, "on_boundary")
        solve(equation, uh, bc)
        ratios.append(estimate_error(equation, uh, bc, norm="L2").value / errornorm(exact, uh))
    assert ratios[0] == pytest.approx(ratios[1], rel=0.1)


def test_a_point_source_has_an_estimate_in_l2():
    V = FunctionSpace(UnitSquareMesh(2, 2), "P", 1)
    u, v, uh, (x, y) = TrialFunction(V), TestFunction(V), Function(V), SpatialCoordinate(V.mesh())
    green = -ln((x - 0.3) ** 2 + (y - 0.6) ** 2) / (4 * pi)
    equation, bc = laplace(u, v) == v * dirac((0.3, 0.6)), DirichletBC(V, green, "on_boundary")
    history = solve_adaptively(equation, uh, bc, tol=None, norm="L2", max_dofs=1500, exact=green)
    assert history.rate("error") < -0.85  # uniform refinement gives -1/2
    with pytest.raises(FormError, match="no goal"):
        estimate_error(equation, uh, bc, norm="L2", goal=uh * dx)
