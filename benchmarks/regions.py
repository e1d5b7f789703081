"""The cost of a field on a tenth of a mesh: python benchmarks/regions.py [--write]

With --write, the table replaces the one in docs/regions.md.
"""

import time

from pages import figure, hardware, main, table

from formc import *

CASES = [(1, (800, 800)), (2, (400, 400)), (1, (60, 60, 60)), (2, (30, 30, 30))]
REPEATS = 3


def seconds(degree, divisions, is_part):
    """From a tagged mesh to the first matrix, for a refill, and from the mesh to the solution."""
    mesh = (UnitSquareMesh if len(divisions) == 2 else UnitCubeMesh)(*divisions)
    mesh.mark_cells("strip", lambda x: x[0] < 0.1)
    region = dx("strip") if is_part else dx
    start = time.process_time()
    V = FunctionSpace(mesh, "P", degree, on=region)
    u, v = TrialFunction(V), TestFunction(V)
    a = dot(grad(u), grad(v)) * region
    A = assemble(a)
    first = time.process_time()
    assemble(a, tensor=A)
    refilled = time.process_time()
    solve(a == v * region, Function(V), DirichletBC(V, 0, 1))
    return first - start, refilled - first, time.process_time() - refilled + first - start


def best(*case):
    return [min(times) for times in zip(*(seconds(*case) for _ in range(REPEATS)))]


def tenth():
    settings.num_threads, rows = 1, []
    for degree, divisions in CASES:
        part, whole = best(degree, divisions, True), best(degree, divisions, False)
        name = f"P{degree}, {' × '.join(map(str, divisions))}"
        rows.append([name, *(f"{a / b:.2f}" for a, b in zip(part, whole)), figure(whole[2])])
    header = ["Case", "First matrix", "Refill", "To the solution", "Whole mesh, s"]
    return f"{table(header, rows)}\n\n{hardware()}."


if __name__ == "__main__":
    main(__doc__, "docs/regions.md", tenth)
