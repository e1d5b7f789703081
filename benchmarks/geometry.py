"""Time curved cells and boxes beside DOLFINx and NGSolve: python benchmarks/geometry.py

Every measurement has a process of its own and one thread, and all libraries get the same mesh
arrays and the same quadrature degree. With --write, the tables replace those in
docs/performance.md.
"""

import importlib
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import geometric_mean

from measure import best
from pages import figure, hardware, main, table
from shapes.problems import BOXES, CURVED, SOLVES, Case, arrays

NAMES = {"formc": "formc", "dolfinx": "DOLFINx", "ngsolve": "NGSolve"}
SYSTEM_PYTHON = os.environ.get("DOLFINX_PYTHON", "/usr/bin/python3")


def measure_here(library, case, job):
    try:
        module = importlib.import_module(f"shapes.with_{library}")
    except ImportError:
        return {}
    with tempfile.TemporaryDirectory() as kernels:
        module.configure(1, kernels, "")
        build = getattr(module, job)
        small, start = module.make_mesh(case, *arrays(case, 3)), time.perf_counter()
        problem = build(case, small)
        result = {"compile": getattr(problem, "compile_time", time.perf_counter() - start)}
        given, times = arrays(case, case.n), []
        # The first solve also loads whatever a library keeps for large problems.
        for _ in range(1 + (job == "solution")):
            problem, start = None, time.perf_counter()
            problem = build(case, module.make_mesh(case, *given))
            times.append(time.perf_counter() - start)
        if job == "solution":
            return {"solve": min(times), "invariant": float(problem())}
        return result | {"refill": best(problem.refill), "invariant": float(problem.invariant())}


@cache
def measure(library, case, job):
    has_system = library == "dolfinx" and Path(SYSTEM_PYTHON).exists()
    python = SYSTEM_PYTHON if has_system else sys.executable
    limits = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
    command = [python, __file__, "--one", json.dumps([library, case, job])]
    done = subprocess.run(command, env=os.environ | limits, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{library} failed on {case}:\n{done.stderr[-2000:]}")
    result = json.loads(done.stdout.splitlines()[-1])
    if not result:
        print(f"Skipping {NAMES[library]}: it is not installed.", file=sys.stderr)
    elif library != "formc":
        # Rules of one degree differ on a rational integrand, but by less than this.
        theirs, ours = result["invariant"], measure("formc", case, job)["invariant"]
        if not math.isclose(theirs, ours, rel_tol=1e-6):
            sys.exit(f"{library} gives {theirs} on {case}, formc {ours}")
    return result


def compare(cases, key, unit, job="matrix", peers=("dolfinx",)):
    rows, ratios = [], []
    for name, case in cases.items():
        ours, *theirs = (measure(library, case, job).get(key) for library in ("formc", *peers))
        ratios += [min(filter(None, theirs)) / ours] if any(theirs) else []
        ratio = f"**{ratios[-1]:.1f}**" if any(theirs) else "–"
        rows.append([name, *(figure(t and t * unit) for t in (ours, *theirs)), ratio])
    text = table(["Case", "formc", *map(NAMES.get, peers), "Ratio"], rows)
    mean = f"**{geometric_mean(ratios):.1f}**" if ratios else "unknown"
    return f"{text}\n\nGeometric mean of the ratios: {mean}. {hardware()}."


def curved_refill():
    return compare(CURVED, "refill", 1e3)


def curved_boundary():
    """Laplace P2 with the default rules, on a disk of 100,000 cells and the balls next to it."""
    import formc

    formc.settings.num_threads, rows = 1, []
    disk, ball = ("Disk", formc.UnitDiskMesh), ("Ball", formc.UnitBallMesh)
    for name, shape, n in (*disk, 129), (*ball, 4), (*ball, 5):
        times = []
        for mesh in (shape(n), shape(n, degree=2)):
            V = formc.FunctionSpace(mesh, "P", 2)
            u, v = formc.TrialFunction(V), formc.TestFunction(V)
            A = formc.assemble(a := formc.dot(formc.grad(u), formc.grad(v)) * formc.dx)
            times.append(best(lambda: formc.assemble(a, tensor=A)))
        counts = f"{mesh.num_cells:,}", f"{(~mesh.geometry.affine).sum():,}"
        rows.append(
            [name, *counts, *(figure(t * 1e3) for t in times), f"**{times[1] / times[0]:.2f}**"]
        )
    return table(["Mesh", "Cells", "Curved cells", "Straight", "Curved", "Ratio"], rows)


def boxes_refill():
    return compare(BOXES, "refill", 1e3)


def boxes_cold():
    return compare(BOXES, "compile", 1e3)


def boxes_solves():
    return compare(SOLVES, "solve", 1, "solution", ("dolfinx", "ngsolve"))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        library, case, job = json.loads(sys.argv[2])
        print("\n" + json.dumps(measure_here(library, Case(*case), job)))
    else:
        sections = curved_refill, curved_boundary, boxes_refill, boxes_cold, boxes_solves
        main(__doc__, "docs/performance.md", *sections)
