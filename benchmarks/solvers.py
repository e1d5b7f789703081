"""Count iterations as the mesh is refined: python benchmarks/solvers.py [SECTION ...]

With --write, the tables replace those in docs/solvers.md.
"""

import time

from cases import LAME, TOLERANCE, jittered_mesh
from measure import megabytes
from pages import figure, main, table

from formc import *


def poisson(mesh, degree):
    V = FunctionSpace(mesh, "P", degree)
    u, v = TrialFunction(V), TestFunction(V)
    return dot(grad(u), grad(v)) * dx == v * dx, Function(V), DirichletBC(V, 0, "on_boundary")


def elasticity(mesh, degree):
    """A block that is clamped on one side and sags under its weight."""
    V = VectorFunctionSpace(mesh, "P", degree)
    u, v, (mu, lam) = TrialFunction(V), TestFunction(V), LAME
    a = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)) * dx
    mesh.mark_boundary("clamp", lambda x: x[0] == 0)
    return a == -v[1] * dx, Function(V), DirichletBC(V, (0,) * mesh.dim, "clamp")


def stokes(mesh, degree):
    """An enclosed flow, stirred by a body force."""
    W = VectorFunctionSpace(mesh, "P", degree) * FunctionSpace(mesh, "P", degree - 1)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    bcs = [DirichletBC(W.sub(0), (0,) * mesh.dim, "on_boundary"), ZeroMean(W.sub(1))]
    return a == SpatialCoordinate(mesh)[1] * v[0] * dx, Function(W), bcs


def curl_curl(mesh, degree, family="N1curl", d=curl):
    V = FunctionSpace(mesh, family, degree)
    u, v, load = TrialFunction(V), TestFunction(V), as_vector([SpatialCoordinate(mesh)[1], 0, -1])
    a = (inner(d(u), d(v)) + dot(u, v)) * dx
    return a == dot(load, v) * dx, Function(V), DirichletBC(V, (0, 0, 0), "on_boundary")


def grad_div(mesh, degree):
    return curl_curl(mesh, degree, "RT", div)


#: The problem, its degree, its dimension, and the divisions of a side.
SERIES = {
    "Poisson P1 2D": (poisson, 1, 2, (125, 250, 500, 1000)),
    "Poisson P2 3D": (poisson, 2, 3, (12, 16, 24, 32)),
    "Elasticity P2 2D": (elasticity, 2, 2, (40, 80, 160, 240)),
    "Elasticity P1 3D": (elasticity, 1, 3, (12, 18, 28, 40)),
    "Stokes P2-P1 2D": (stokes, 2, 2, (25, 50, 100, 200)),
    "Stokes P2-P1 3D": (stokes, 2, 3, (6, 9, 13, 18)),
    "Curl-curl N1curl1 3D": (curl_curl, 1, 3, (8, 16, 24, 32)),
    "Curl-curl N1curl2 3D": (curl_curl, 2, 3, (4, 8, 12, 16)),
    "Grad-div RT1 3D": (grad_div, 1, 3, (8, 16, 24, 32)),
    "Grad-div RT2 3D": (grad_div, 2, 3, (4, 8, 12, 16)),
}


def iterations():
    rows = []
    for name, (problem, degree, dim, sizes) in SERIES.items():
        counts = []
        for n in sizes:
            equation, u, bcs = problem(Mesh(*jittered_mesh(dim, n)), degree)
            report = solve(equation, u, bcs, Solver(preconditioner="amg", rtol=TOLERANCE))
            counts.append(f"**{report.iterations}** ({len(u.values):,})")
        rows.append([name, report.method, *counts])
    return table(["Problem", "Method", "Coarsest", "", "", "Finest"], rows)


def large():
    arrays = jittered_mesh(3, 27)
    start = time.process_time()
    equation, u, bcs = stokes(Mesh(*arrays), 2)
    report = solve(equation, u, bcs)
    row = [
        f"{len(u.values):,}",
        report.method,
        str(report.iterations),
        f"{report.residual:.0e}",
        figure(time.process_time() - start, 2),
        figure(megabytes() / 1024, 2),
    ]
    return table(["Unknowns", "Method", "Iterations", "Residual", "CPU seconds", "Peak GiB"], [row])


if __name__ == "__main__":
    # The peak of memory is that of the process, so the section that reports it comes first.
    main(__doc__, "docs/solvers.md", large, iterations)
