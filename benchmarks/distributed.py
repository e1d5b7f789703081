"""Measure distributed assembly and solves on local ranks, and model larger runs from that.

    python benchmarks/distributed.py [SECTION ...] [--write]

Needs the `mpi` extra and two idle cores. Each rank has one thread. With --write, the tables go
between the markers of docs/parallel.md.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
from measure import megabytes
from pages import hardware, main, table

from formc import *

#: Assumptions of the model: unknowns on a rank, and the network's seconds a message and a byte.
LOAD, LATENCY, BYTE_TIME = 250_000, 5e-6, 1e-9
#: Halo exchanges on each level of multigrid, and reductions, in one iteration of CG.
EXCHANGES, REDUCTIONS = 8, 3
SIZES = {"poisson": (8, 12, 16, 24, 32), "stokes": (4, 8, 12)}
HALOS = "halos", 48, (2, 8, 32, 128)
MAX_CELLS = (2**31 - 1) // 6


# The measurements, each of which runs under mpiexec.


def cube(n):
    return distribute(lambda: UnitCubeMesh(n, n, n))


def seconds(mesh, work):
    """The wall time until the last rank is done."""
    mesh.comm.barrier()
    start = time.perf_counter()
    work()
    mesh.comm.barrier()
    return time.perf_counter() - start


def laplace(mesh):
    V = FunctionSpace(mesh, "P", 2)
    return dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx


def neo_hookean(mesh):
    u = Function(VectorFunctionSpace(mesh, "P", 2))
    F = Identity(3) + grad(u)
    energy = (inner(F, F) / 2 - ln(det(F)) + ln(det(F)) ** 2) * dx(degree=4)
    return derivative(derivative(energy, u), u)


def measure_assembly(name, n):
    form = globals()[name]
    assemble(form(cube(4)))  # Compiles the kernel.
    before, mesh = megabytes(), cube(n)
    a, made = form(mesh), []
    first = seconds(mesh, lambda: made.append(assemble(a)))
    refill = min(seconds(mesh, lambda: assemble(a, tensor=made[0])) for _ in range(15))
    memory = max(mesh.comm.allgather(megabytes() - before))
    return {"unknowns": made[0].size[0], "first": first, "refill": refill, "memory": memory}


def poisson(mesh):
    a = laplace(mesh)
    V = a.arguments[0].space
    return a, TestFunction(V) * dx, Function(V), DirichletBC(V, 0, "on_boundary")


def stokes(mesh):
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q), x = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), ZeroMean(W.sub(1))]
    return a, x[1] * v[0] * dx, Function(W), bcs


def measure_solves(name, sizes):
    results = []
    for n in sizes:
        mesh = cube(n)
        a, L, u, bcs = globals()[name](mesh)
        problem = LinearProblem(a, L, u, bcs, Solver(rtol=1e-8))
        report = problem.solve()
        u.assign(0)
        each = seconds(mesh, problem.solve) / report.iterations
        results.append([u.space.dim(), report.method, report.iterations, each])
    return results


def measure_halos(n, counts):
    """Cut a mesh as `distribute` would for more ranks than this machine has."""
    from formc.parallel.partition import cell_owners, parts

    before, mesh, results = megabytes(), UnitCubeMesh(n, n, n), []
    for count in counts:
        held, neighbours = [], []
        for part in parts(mesh, cell_owners(mesh, None, count), count):
            held.append(FunctionSpace(Mesh(part.points, part.cells), "P", 2).dim())
            neighbours.append(len(np.unique(part.owners)) - 1)
        own = (2 * n + 1) ** 3 / count
        results.append([count, own, max(held) - own, max(neighbours)])
    return {"rows": results, "bytes": (megabytes() - before) * 2**20 / mesh.num_cells}


# The tables.


@cache
def launch(ranks, *request):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=search), "-n", str(ranks), sys.executable, __file__]
    threads = dict.fromkeys(("FORMC_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command += ["--measure", json.dumps(request)]
    return json.loads(subprocess.check_output(command, env=os.environ | threads).splitlines()[-1])


def assembly():
    rows = []
    for title, name, n in ("Laplace", "laplace", 32), ("Neo-Hookean Jacobian", "neo_hookean", 14):
        # A shared machine changes speed from minute to minute, so the two take turns.
        turns = [launch.__wrapped__(ranks, "assembly", name, n) for ranks in (1, 2) * 5]
        one, two = (
            {key: median(run[key] for run in turns[k::2]) for key in turns[k]} for k in (0, 1)
        )
        for key, what, digits in [
            ("first", "first assembly, s", 2),
            ("refill", "refill, s", 3),
            ("memory", "peak memory of a rank, MB", 0),
        ]:
            values = [f"{run[key]:.{digits}f}" for run in (one, two)]
            rows.append(
                [title, f"{one['unknowns']:,}", what, *values, f"{one[key] / two[key]:.2f}"]
            )
    header = ["Form, P2 in 3D", "Unknowns", "Measure", "1 rank", "2 ranks", "Ratio"]
    return f"{table(header, rows)}\n\n{hardware()}."


def iterations():
    rows = [
        [name.capitalize(), one[1], f"{one[0]:,}", one[2], two[2]]
        for name, sizes in SIZES.items()
        for one, two in zip(*(launch(ranks, "solves", name, sizes) for ranks in (1, 2)))
    ]
    return table(["Problem in 3D", "Method", "Unknowns", "Iterations, 1 rank", "2 ranks"], rows)


def halos():
    rows = [
        [count, f"{own:,.0f}", f"{ghosts:,.0f}", f"{ghosts / own ** (2 / 3):.1f}", neighbours]
        for count, own, ghosts, neighbours in launch(1, *HALOS)["rows"]
    ]
    return table(["Parts", "Own dofs m", "Most ghosts g", "g / m^(2/3)", "Most neighbours"], rows)


def model():
    halos = launch(1, *HALOS)
    sizes, _, counts, times = zip(*launch(2, "solves", "poisson", SIZES["poisson"]))
    slope, base = np.polyfit(np.log10(sizes), counts, 1)
    work = 2 * times[-1] / sizes[-1]  # on two ranks
    surface = max(ghosts / own ** (2 / 3) for _, own, ghosts, _ in halos["rows"])
    ghosts, neighbours = surface * LOAD ** (2 / 3), halos["rows"][-1][3]
    rows = []
    for power in range(6, 10):
        ranks, cells = 10**power // LOAD, 0.75 * 10**power
        levels, iterations = np.log(10**power / 50) / np.log(20), base + slope * power
        messages = EXCHANGES * levels * neighbours + REDUCTIONS * np.log2(ranks)
        waiting = LATENCY * messages + BYTE_TIME * EXCHANGES * 8 * ghosts
        each = work * LOAD + waiting
        memory = f"{cells * halos['bytes'] / 1e9:.1f} GB" + ", too many cells" * (cells > MAX_CELLS)
        timing = f"{iterations * each:.1f}", f"{waiting / each:.0%}"
        rows.append([f"10^{power}", f"{ranks:,}", f"{iterations:.0f}", *timing, memory])
    header = ["Unknowns", "Ranks", "Iterations", "Their time, s", "Of it, messages", "Rank-0 mesh"]
    return (
        f"Fitted to the measurements: {base:.1f} + {slope:.1f} log₁₀ N iterations; "
        f"{work * 1e9:.0f} ns for each unknown and\niteration; {surface:.1f} m^(2/3) ghosts and "
        f"{neighbours} neighbours; up to {halos['bytes']:.0f} bytes a cell on rank 0.\n\n"
        f"Assumed: m = {LOAD:,} unknowns a rank; {LATENCY * 1e6:.0f} µs a message and "
        f"{1e-9 / BYTE_TIME:.0f} GB/s; levels that shrink 20-fold,\nwith {EXCHANGES} halo "
        f"exchanges on each; {REDUCTIONS} reductions an iteration.\n\n{table(header, rows)}"
    )


if __name__ == "__main__" and sys.argv[1:2] == ["--measure"]:
    from mpi4py import MPI

    name, *request = json.loads(sys.argv[2])
    result = globals()[f"measure_{name}"](*request)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
elif __name__ == "__main__":
    main(__doc__, "docs/parallel.md", assembly, iterations, halos, model)
