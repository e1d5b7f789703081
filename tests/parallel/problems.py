"""Problems that must give the same numbers with and without `distribute`.

Each takes the function that is applied to its mesh, and returns numbers by name. One that is
called "error" is against an exact solution that lies in the space. "method" names the solver.
"""

from functools import cache

import numpy as np
import pytest
from bending import moebius, shuffled_boxes
from meshing import shuffled_mesh

from formc import *


@cache
def domain(spread, dim, n):
    mesh = shuffled_mesh(dim, n)
    mesh.mark_cells("corner", lambda x: x.max(axis=0) < 0.4)
    return spread(mesh)


def arguments(V):
    return TrialFunction(V), TestFunction(V), Function(V)


def poisson(spread, mesh=None):
    mesh = mesh or domain(spread, 3, 4)
    V = FunctionSpace(mesh, "P", 2)
    (u, v, uh), x, n = arguments(V), SpatialCoordinate(mesh), FacetNormal(mesh)
    exact = 1 + x[0] * x[1] + x[2] ** 2
    a = dot(grad(u), grad(v)) * dx
    L = -2 * v * dx + dot(grad(exact), n) * v * ds((2, 3, 4, 5))
    report = solve(a == L, uh, DirichletBC(V, exact, (1, 6)))
    return {
        "method": report.method,
        "error": errornorm(exact, uh, "H1"),
        "unknowns": V.dim(),
        "boundary": assemble(uh * ds),
        "at": uh.at([(0.5, 0.5, 0.5), (0, 0, 0), (0.9, 0.1, 0.7), (2, 0, 0)], fill=-1.0),
    }


def inner_rank(spread):
    """The last rank has the cells in the middle. Not even its ghosts have a boundary facet."""

    def partition(x, size):
        outer = np.minimum(x[0] * (size - 1), max(size - 2, 0)).astype(int)
        return np.where(np.abs(x - 0.5).max(axis=0) < 0.1, size - 1, outer)

    mesh = spread(UnitCubeMesh(5, 5, 5), partition)
    if hasattr(mesh, "comm") and mesh.comm.rank == mesh.comm.size - 1 > 0:
        assert mesh.tagged_facets("on_boundary")[0].size == 0
    return poisson(spread, mesh)


def interior_penalty(spread):
    mesh = domain(spread, 2, 6)
    V = FunctionSpace(mesh, "DG", 2)
    (u, v, uh), (x, y) = arguments(V), SpatialCoordinate(mesh)
    n, h = FacetNormal(mesh), CellDiameter(mesh)
    a = dot(grad(u), grad(v)) * dx + 40 / avg(h) * jump(u) * jump(v) * dS + 40 / h * u * v * ds
    a -= (dot(avg(grad(u)), jump(v, n)) + dot(jump(u, n), avg(grad(v)))) * dS
    a -= (dot(grad(u), n) * v + u * dot(grad(v), n)) * ds
    report = solve(a == exp(x * y) * v * dx, uh)
    return {"method": report.method, "norm": norm(uh, "H1"), "jumps": assemble(jump(uh) * dS)}


def stokes(spread, solver=None):
    mesh = domain(spread, 2, 6)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    x, y = SpatialCoordinate(mesh)
    exact = as_vector([y**2, x**2]), x + y - 1
    a = (1e3 * inner(grad(u), grad(v)) - p * div(v) + q * div(u)) * dx
    bcs = [DirichletBC(W.sub(0), exact[0], "on_boundary"), ZeroMean(W.sub(1))]
    report = solve(a == (1 - 2e3) * (v[0] + v[1]) * dx, w, bcs, solver)
    uh, ph = w.subfunctions
    error = errornorm(exact[0], uh) + errornorm(exact[1], ph) / 1e3
    return {"method": report.method, "error": error, "unknowns": W.dim()}


def stokes_by_lu(spread):
    return stokes(spread, "direct")


def stokes_by_petsc_options(spread):
    options = {"pc_fieldsplit_type": "schur", "pc_fieldsplit_schur_precondition": "selfp"}
    options |= {
        "ksp_type": "fgmres",
        "fieldsplit_0_ksp_type": "preonly",
        "fieldsplit_1_ksp_max_it": 3,
    }
    return stokes(spread, Solver(petsc=options))


def helmholtz(spread):
    """CG gives up on an indefinite matrix, and the next method takes over."""
    V = FunctionSpace(domain(spread, 2, 6), "P", 2)
    u, v, uh = arguments(V)
    report = solve((dot(grad(u), grad(v)) - 100 * u * v) * dx == v * ds(1), uh)
    return {"method": report.method, "norm": norm(uh)}


def heat(spread, scheme="crank-nicolson", dt=0.05):
    mesh = domain(spread, 2, 6)
    V, t = FunctionSpace(mesh, "P", 1), Constant(0.0)
    (_, v, u), (x, y) = arguments(V), SpatialCoordinate(mesh)
    u.interpolate(x * y)
    F = (Dt(u) * v + dot(grad(u), grad(v)) - cos(t) * v) * dx
    bcs = [DirichletBC(V, sin(t), 1), DirichletBC(V, t * x, 3)]  # They differ at the corner.
    stepper, norms = TimeStepper(F, u, t, dt, scheme, bcs), []
    stepper.run(3 * dt, lambda _: norms.append(norm(u, "H1")))
    return {"norms": norms, "rough limit": min(stepper.stable_step(), 1.0)}


def heat_bdf2(spread):
    return heat(spread, "bdf2")


def heat_radau(spread):
    return heat(spread, "radau3")


def heat_explicit(spread):
    return heat(spread, "forward-euler", 1e-3)


def unsteady_stokes(spread):
    mesh = domain(spread, 2, 6)
    W, t = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1), Constant(0.0)
    w, (v, q), (_, y) = Function(W), TestFunctions(W), SpatialCoordinate(mesh)
    u, p = split(w)
    F = (dot(Dt(u), v) + inner(grad(u), grad(v)) - p * div(v) - q * div(u) - y * v[0]) * dx
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), ZeroMean(W.sub(1))]
    return {"method": TimeStepper(F, w, t, 1e-3, bcs=bcs).advance().method, "norm": norm(w)}


def newton_with_zero_mean(spread):
    mesh = domain(spread, 2, 6)
    V = FunctionSpace(mesh, "P", 1)
    (_, v, u), (x, y) = arguments(V), SpatialCoordinate(mesh)
    F = ((1 + u**2) * dot(grad(u), grad(v)) - 20 * (x - y) * v) * dx
    report = solve(F == 0, u, ZeroMean(V))
    return {"method": report.method, "first": report.history[0], "norm": norm(u, "H1")}


def newton_backs_off(spread):
    """The first full step makes the logarithm fail, and only in one corner."""
    mesh = domain(spread, 2, 6)
    V = FunctionSpace(mesh, "DG", 0)
    _, v, u = arguments(V)
    solve(ln(u) * v * dx + 3 * v * dx("corner") == 0, u.assign(1))
    return {"error": abs(u.at((0.1, 0.1)) - np.exp(-3)), "norm": norm(u)}


def elasticity(spread):
    mesh = domain(spread, 3, 4)
    V = VectorFunctionSpace(mesh, "P", 1)
    u, v, uh = arguments(V)
    a = 1e11 * (inner(sym(grad(u)), sym(grad(v))) + div(u) * div(v)) * dx
    bcs = [DirichletBC(V, 0, 1), DirichletBC(V.sub(1), 0.1, 4)]
    report = solve(a == 1e10 * v[2] * ds(2), uh, bcs)
    return {"method": report.method, "norm": norm(uh), "at": uh.at((1, 0.5, 0.5))}


def darcy(spread):
    mesh = domain(spread, 2, 6)
    W = FunctionSpace(mesh, "RT", 2) * FunctionSpace(mesh, "DG", 1)
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    a = (dot(u, v) - p * div(v) - q * div(u)) * dx
    report = solve(a == q * dx("corner"), w, DirichletBC(W.sub(0), (1, 2), 1))
    return {"method": report.method, "norm": norm(w)}


def advection(spread):
    mesh = domain(spread, 2, 6)
    V = FunctionSpace(mesh, "CR", 1)
    u, v, uh = arguments(V)
    a = (dot(grad(u), grad(v)) + 5 * u.dx(0) * v) * dx
    report = solve(a == v * dirac([(0.31, 0.42), (0.83, 0.9)]), uh, DirichletBC(V, 1, 1))
    return {"method": report.method, "norm": norm(uh)}


def families(spread):
    """A wrong orientation of an edge or a face between two ranks would spoil each of these."""
    mesh, found = domain(spread, 3, 2), {}
    x = SpatialCoordinate(mesh)
    for family, degree in [("P", 3), ("MINI", 1), ("BDM", 1), ("N1curl", 2)]:
        V = FunctionSpace(mesh, family, degree)
        uh = project(x * x[0] ** 3 if V.shape else x[1] * x[0] ** 3, V)
        found[family] = V.dim(), norm(uh)
    return found


def beam(spread):
    mesh = domain(spread, 1, 12)
    V = FunctionSpace(mesh, "Hermite", 3)
    u, v, uh = arguments(V)
    solve(u.dx(0).dx(0) * v.dx(0).dx(0) * dx == v * ds(2), uh, DirichletBC(V, 0, 1))
    return {"error": abs(uh.at(1.0) - 1 / 3)}


def periodic(spread):
    mesh = spread(UnitSquareMesh(6, 4).periodic((1, 0)))
    V = FunctionSpace(mesh, "P", 2)
    (u, v, uh), (x, _) = arguments(V), SpatialCoordinate(mesh)
    solve(dot(grad(u), grad(v)) * dx == x * v * dx, uh, DirichletBC(V, 0, "on_boundary"))
    return {"unknowns": V.dim(), "norm": norm(uh), "boundary": assemble(1 * ds(domain=mesh))}


def tags(spread):
    """Tags that are made before and after, most of which mark nothing on some rank."""
    whole = UnitSquareMesh(6, 6)
    whole.mark_cells("left", lambda x: x[0] < 0.5)
    whole.mark_facets("seam", lambda x: np.isclose(x[0], 0.5))
    mesh = spread(whole)
    mesh.mark_cells(7, lambda x: x.min(axis=0) > 5 / 6)
    mesh.mark_boundary("low", lambda x: x[1] < 0.4)
    mesh.mark_facets("line", lambda x: np.isclose(x[0], 1 / 6))
    n, one = FacetNormal(mesh), Function(FunctionSpace(mesh, "DG", 0)).assign(1)
    found = [one * m for m in (dx("left"), dx(7), ds("low"), ds, dirac((0.5, 0.5)))]
    found += [avg(one) * dS("line"), n("+")[0] * dS("seam", plus="left")]
    exact = [1 / 2, 1 / 36, 5 / 3, 4, 1, 1, 1]
    return {"error": np.abs(np.subtract([*map(assemble, found)], exact)).max()}


def changing_coefficient(spread):
    """The coefficient changes on one rank only, and all must assemble again."""
    mesh = domain(spread, 2, 6)
    V = FunctionSpace(mesh, "P", 1)
    (u, v, uh), k = arguments(V), Function(V).assign(1)
    problem = LinearProblem(k * dot(grad(u), grad(v)) * dx, v * dx, uh, DirichletBC(V, 0, 1))
    problem.solve()
    k.values[(mesh.points == 1).all(axis=1)] = 50
    problem.solve()
    return {"norm": norm(uh)}


def screened(mesh, family, degree):
    """A screened Poisson problem with a penalty on jumps, and facts that test the geometry."""
    V = FunctionSpace(mesh, family, degree)
    (u, v, uh), x = arguments(V), SpatialCoordinate(mesh)
    a = (dot(grad(u), grad(v)) + u * v) * dx + jump(u) * jump(v) / avg(CellDiameter(mesh)) * dS
    solve(a == exp(x[0] + x[1] / 2) * v * dx, uh)
    return uh, {"norm": norm(uh, "H1"), "unknowns": V.dim(), "size": assemble(1 * dx(mesh))}


def vector_field(mesh, family):
    V = FunctionSpace(mesh, family, 2)
    (u, v, uh), x = arguments(V), SpatialCoordinate(mesh)
    solve(dot(u, v) * dx == dot(grad(sin(x[0] + 2 * x[1])), v) * dx, uh)
    return {family: norm(uh), "moment": assemble(dot(uh, x) * x[0] * dx)}


def curved_cells(spread):
    mesh = spread(UnitBallMesh(1, degree=3))
    uh, found = screened(mesh, "P", 3)
    return found | vector_field(mesh, "N1curl") | {"at": uh.at([(0.57, 0.57, 0.57), (0, 0, 0)])}


def surface(spread):
    mesh = spread(UnitIcosahedralSphereMesh(2))
    uh, found = screened(mesh, "P", 2)
    x = np.random.default_rng(0).standard_normal((200, 3))
    flux = assemble(dot(SpatialCoordinate(mesh), CellNormal(mesh)) * dx)
    found |= {"at": uh.at(x / np.linalg.norm(x, axis=1, keepdims=True)), "outwards": flux}
    return found | vector_field(mesh, "RT")


def one_sided_surface(spread):
    mesh = spread(moebius(24, quadrilateral))
    with pytest.raises(MeshError, match="not orientable"):
        assemble(CellNormal(mesh)[0] * dx)
    return screened(mesh, "DG", 1)[1]


def hexahedra(spread):
    mesh = spread(shuffled_boxes(3, 3).periodic((1, 0, 0)))
    return screened(mesh, "P", 3)[1] | vector_field(mesh, "RT")


def hybrid(spread):
    """The first rank has no triangle, not even as a ghost."""
    square = UnitSquareMesh(6, 6, quadrilateral=True)
    is_split = square.points[square.cells].mean(axis=1)[:, 0] > 0.7
    halves = square.cells[is_split][:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    whole = Mesh(square.points, {triangle: halves, quadrilateral: square.cells[~is_split]})
    mesh = spread(whole.curved(3), lambda x, size: (x[0] * size).astype(int))
    uh, found = screened(mesh, "P", 3)
    found |= {"jumps": screened(mesh, "DG", 2)[1]["norm"], "at": uh.at([(0.1, 0.2), (0.9, 0.5)])}
    return found | {
        "shuffled": screened(spread(shuffled_boxes(2, 5, hybrid=True)), "P", 3)[1]["norm"]
    }


def moving(spread):
    """The second move reaches the cells of one rank only, and the third inverts one of them."""
    mesh = spread(UnitDiskMesh(4, degree=2))
    V = FunctionSpace(mesh, "P", 2)
    (u, v, uh), x = arguments(V), SpatialCoordinate(mesh)
    problem = LinearProblem(dot(grad(u), grad(v)) * dx, v * dx, uh, DirichletBC(V, x[0], 1))
    problem.solve()
    mesh.coordinates.interpolate(as_vector([2 * x[0], x[1] + x[0] ** 2 / 4]))
    problem.solve()
    found, nodes = {"stretched": norm(uh)}, mesh.coordinates.values.reshape(-1, 2)
    tip = nodes[:, 0] > 1.9999
    nodes[tip, 0] += 0.05
    problem.solve()
    found["pulled"] = norm(uh)
    nodes[tip, 0] -= 1
    with pytest.raises(MeshError, match="inverted"):
        problem.solve()
    return found


def gathering(spread):
    whole = (
        shuffled_boxes(2, 4, hybrid=True)
        .refine()
        .curved(3, {3: lambda x: [x[0], x[0] * (x[0] - 1) / 9]})
    )
    mesh = spread(whole)
    for each in {mesh, whole}:
        each.mark_cells("late", lambda x: x[0] > 0.5)
    again = mesh.gathered() if hasattr(mesh, "comm") else mesh
    if again is not None:
        for a, b in (again, whole), (again.refine(), whole.refine()):
            assert np.array_equal(a.geometry.nodes, b.geometry.nodes)
            assert np.array_equal(a.parent_cells, b.parent_cells)
            assert np.array_equal(a.tagged_cells("late"), b.tagged_cells("late"))
            assert np.array_equal(a.exterior_facets(3), b.exterior_facets(3))
    return {}


GEOMETRIES = [curved_cells, surface, one_sided_surface, hexahedra, hybrid, moving, gathering]


def supports(spread):
    """Conditions on an edge and at a point, materials by tag, and data at quadrature points."""
    mesh = shuffled_mesh(3, 4)
    mesh.mark_cells("a", lambda x: x[0] < 0.5)
    mesh.mark_cells("b", lambda x: x[0] > 0.5)
    mesh.mark_edges("edge", lambda x: (x[0] == 0) & (x[1] == 0))
    mesh = spread(mesh)
    V, x = FunctionSpace(mesh, "P", 2), SpatialCoordinate(mesh)
    (u, v, uh), k = arguments(V), by_tag(mesh, {"a": 1, "b": 3 + x[1]})
    q = interpolate(exp(x[2]), FunctionSpace(mesh, "Quadrature", 2))
    bcs = [DirichletBC(V, x[2], "edge"), DirichletBC(V, 2, dirac((1, 1, 1)))]
    solve(k * dot(grad(u), grad(v)) * dx == q * v * dx, uh, bcs)
    return {"norm": norm(uh), "joint": assemble((k * uh)("+") * dS(between=("b", "a")))}


def plate_and_trace(spread):
    mesh = domain(spread, 2, 6)
    V, (x, y) = FunctionSpace(mesh, "Morley", 2), SpatialCoordinate(mesh)
    u, v, uh = arguments(V)
    solve(inner(grad(grad(u)), grad(grad(v))) * dx == v * dx, uh, DirichletBC(V, 0, "on_boundary"))
    T = FunctionSpace(mesh, "DGT", 1)
    return {"norm": norm(uh), "error": norm(project(x + y, T) - interpolate(x + y, T))}


CORE = [poisson, inner_rank, interior_penalty, stokes, heat]
OTHERS = [
    *(heat_bdf2, heat_radau, heat_explicit, unsteady_stokes, newton_with_zero_mean),
    *(newton_backs_off, elasticity, darcy, advection, families, beam, periodic, tags),
    *(supports, plate_and_trace),
    *GEOMETRIES,
    *(changing_coefficient, stokes_by_lu, stokes_by_petsc_options, helmholtz),
]
