"""Time complex forms: python benchmarks/waves.py [--write]

A complex refill is set beside the real one of the same form. A Helmholtz problem in a cube with
impedance walls is set beside NGSolve, from the same mesh arrays to a norm of the solution, each
with its best solver. Every measurement has a process of its own and one thread.
"""

import json
import os
import subprocess
import sys
import time
import timeit

import numpy as np
from pages import hardware, main, table

#: Degree, cells along an edge, and wave number: about ten nodes to a wavelength.
PROBLEMS = [(1, 30, 18.0), (2, 15, 18.0), (2, 20, 24.0)]


def arrays(n):
    from formc import UnitCubeMesh

    mesh = UnitCubeMesh(n, n, n)
    return np.array(mesh.points), np.array(mesh.cells)


def refill(degree, n, k):
    """The seconds for a real and for a complex matrix. Every entry has an imaginary part."""
    import formc as fc

    V = fc.FunctionSpace(fc.Mesh(*arrays(n)), "P", degree)
    u, v, times = fc.TrialFunction(V), fc.TestFunction(V), []
    for unit in 1.0, 1 + 0.1j:
        stiffness, mass = fc.Constant(unit), fc.Constant(unit * k**2)
        a = (stiffness * fc.inner(fc.grad(u), fc.grad(v)) - mass * u * v) * fc.dx
        A = fc.assemble(a)
        runs = timeit.Timer(lambda a=a, A=A: fc.assemble(a, tensor=A), timer=time.process_time)
        times.append(min(runs.repeat(15, 1)))
    return times


def with_formc(points, cells, _, degree, k):
    import formc as fc

    mesh = fc.Mesh(points, cells)
    V, x = fc.FunctionSpace(mesh, "P", degree), fc.SpatialCoordinate(mesh)
    u, v, uh = fc.TrialFunction(V), fc.TestFunction(V), fc.Function(V, dtype=complex)
    k = fc.Constant(k)
    a = (fc.inner(fc.grad(u), fc.grad(v)) - k**2 * u * v) * fc.dx - 1j * k * u * v * fc.ds
    report = fc.solve(a == x[0] * v * fc.dx, uh)
    return fc.norm(uh), report.method


def with_ngsolve(points, cells, triangles, degree, k, method):
    import netgen.meshing as netgen
    import ngsolve as ng

    built = netgen.Mesh(dim=3)
    built.AddPoints(points)
    built.AddElements(3, built.AddRegion("cube", dim=3), cells, base=0)
    built.AddElements(2, built.AddRegion("wall", dim=2), triangles, base=0)
    mesh = ng.Mesh(built)
    V = ng.H1(mesh, order=degree, complex=True)
    (u, v), uh = V.TnT(), ng.GridFunction(V)
    form = (ng.grad(u) * ng.grad(v) - k**2 * u * v) * ng.dx - 1j * k * u * v * ng.ds
    a = ng.BilinearForm(form, symmetric=True)
    bddc = ng.Preconditioner(a, "bddc") if method == "bddc" else None
    a.Assemble()
    b = ng.LinearForm(ng.x * v * ng.dx(bonus_intorder=1)).Assemble().vec
    if bddc:
        inverse = ng.solvers.CGSolver(a.mat, bddc, tol=1e-10, maxiter=1000, conjugate=False)
    else:
        inverse = a.mat.Inverse(inverse=method)
    uh.vec.data = inverse * b
    return ng.Integrate(ng.Norm(uh) ** 2, mesh, order=2 * degree) ** 0.5, method


def walls(cells):
    """The triangles that belong to one cell only. NGSolve is given them for free."""
    faces = np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    return np.ascontiguousarray(faces[counts == 1])


def solution(library, degree, n, k, *options):
    """The seconds, the norm and the method. A smaller problem first loads and compiles."""
    run = {"formc": with_formc, "ngsolve": with_ngsolve}[library]
    for size in n // 2, n:
        points, cells = arrays(size)
        triangles = walls(cells)
        start = time.process_time()
        found = run(points, cells, triangles, degree, k * size / n, *options)
    return time.process_time() - start, *found


def measured(*job):
    """The result of a job in a new process, or None if it fails, as for a missing library."""
    threads = dict.fromkeys(("OMP", "OPENBLAS", "MKL", "FORMC", "NGS"), "1")
    environment = os.environ | {f"{name}_NUM_THREADS": one for name, one in threads.items()}
    command = [sys.executable, __file__, "--job", json.dumps(job)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        print(f"{job} failed: {done.stderr.strip()[-200:]}", file=sys.stderr)
        return None
    return json.loads(done.stdout.splitlines()[-1])


def helmholtz():
    rows = []
    for degree, n, k in PROBLEMS:
        real, both = measured("refill", degree, n, k)
        seconds, norm, method = measured("solution", "formc", degree, n, k)
        methods = ["sparsecholesky", *["bddc"] * (degree > 1)]
        runs = filter(None, (measured("solution", "ngsolve", degree, n, k, m) for m in methods))
        peer = min((run for run in runs if abs(run[1] / norm - 1) < 1e-6), default=None)
        other = (
            [f"{peer[0]:.2f} ({peer[2]})", f"{peer[0] / seconds:.1f}"]
            if peer
            else ["none agrees", "–"]
        )
        problem = [f"P{degree}, k = {k:g}", f"{(degree * n + 1) ** 3:,}"]
        rows.append([*problem, f"{both / real:.1f}", f"{seconds:.2f} ({method})", *other])
    header = ["Problem", "Unknowns", "Complex refill / real", "formc, s", "NGSolve, s"]
    return f"{table([*header, 'NGSolve / formc'], rows)}\n\n{hardware()}."


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        name, *given = json.loads(sys.argv[2])
        print(json.dumps({"refill": refill, "solution": solution}[name](*given)))
    else:
        main(__doc__, "docs/complex.md", helmholtz)
