"""Time formc beside DOLFINx, NGSolve and scikit-fem: python benchmarks/run.py [SECTION ...]

Every measurement has a process of its own, and all libraries get the same mesh arrays and the
same number of threads. A library that is not installed is skipped by name. With --write, the
tables replace those in docs/performance.md, and the README's figures follow.
"""

import math
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from statistics import geometric_mean

import cases
import numpy as np
from measure import request
from pages import figure, hardware, main, table, write

PEERS = {"dolfinx": "DOLFINx", "ngsolve": "NGSolve", "skfem": "scikit-fem"}
COMPILERS = {"dolfinx": "DOLFINx"}
ALL = cases.MATRICES | cases.OTHERS
scratch = tempfile.TemporaryDirectory()
versions = {}


@cache
def mesh_file(dim, n, order):
    if order == "gmsh":
        points, cells = cases.gmsh_mesh(dim, n)
    else:
        points, cells = cases.jittered_mesh(dim, n, shuffled=order == "shuffled")
    path = Path(scratch.name) / f"{dim}-{n}-{order}.npz"
    np.savez(path, points=points, cells=cells)
    return str(path)


@cache
def measure(library, case, threads=1, variant="", order="", compile_only=False):
    """What measure.py finds. Nothing if the library is absent or lacks the case."""
    if versions.get(library) == "absent":
        return {}
    result = request(
        library,
        threads,
        case=case,
        mesh=None if compile_only else mesh_file(case.dim, case.n, order),
        cache_dir=tempfile.mkdtemp(dir=scratch.name),
        variant=variant,
    )
    if result.pop("absent", False):
        print(f"Skipping {PEERS[library]}: it is not installed.", file=sys.stderr)
        versions[library] = "absent"
    if result:
        versions[library] = result["version"]
    if "invariant" in result and (library, threads, variant) != ("formc", 1, ""):
        ours = measure("formc", case, order=order)["invariant"]
        if not math.isclose(result["invariant"], ours, rel_tol=1e-7):
            sys.exit(f"{library} {variant} gives {result['invariant']} on {case}, formc {ours}")
    return result


def against_peers(named, key, unit, peers=PEERS, **options):
    """Rows of formc, each peer, and the best peer over formc; and those ratios."""
    rows, ratios = [], {}
    for name, case in named.items():
        ours, *theirs = (measure(lib, case, **options).get(key) for lib in ("formc", *peers))
        if any(theirs):
            ratios[name] = min(filter(None, theirs)) / ours
        ratio = f"**{ratios[name]:.1f}**" if name in ratios else "–"
        rows.append([name, *(figure(t and t * unit) for t in (ours, *theirs)), ratio])
    return ["Case", "formc", *peers.values(), "Ratio"], rows, ratios


def mean(ratios, names):
    chosen = [ratios[name] for name in names if name in ratios]
    return f"{geometric_mean(chosen):.1f}" if chosen else "unknown"


def assembly():
    header, rows, ratios = against_peers(ALL, "refill", 1e3)
    others = [
        against_peers(ALL, "first", 1)[2],
        against_peers(ALL, "compile", 1, COMPILERS)[2],
        against_peers(ALL, "memory", 1, {"skfem": "scikit-fem"})[2],
    ]
    for row, name in zip(rows, ALL):
        row += [f"{found[name]:.1f}" if name in found else "–" for found in others]
    header += ["First matrix", "Compile", "Memory"]
    summary = f"Geometric mean of the first eight ratios: **{mean(ratios, cases.MATRICES)}**."
    return f"{table(header, rows)}\n\n{summary} {hardware()}; {libraries()}."


def libraries():
    return ", ".join(f"{PEERS.get(name, name)} {v}" for name, v in versions.items())


def cold():
    """The compile times of two large elements."""
    return table(
        *against_peers(cases.COMPILE_ONLY, "compile", 1e3, COMPILERS, compile_only=True)[:2]
    )


def variants():
    rows = []
    for name, case in ALL.items():
        default, two, quadrature, numpy = (
            measure("formc", case, **options)["refill"]
            for options in ({}, {"threads": 2}, {"variant": "quadrature"}, {"variant": "numpy"})
        )
        peer = measure("ngsolve", case, threads=2).get("refill")
        times = (figure(t and t * 1e3) for t in (default, quadrature, numpy, two, peer))
        rows.append([name, *times, f"**{default / two:.2f}**"])
    columns = ["Default", "Quadrature", "NumPy", "Two threads", "NGSolve, two threads", "Speed-up"]
    return table(["Case", *columns], rows)


def orderings():
    chosen = {name: ALL[name] for name in list(ALL)[:4]}
    orders = ["shuffled"] + ["gmsh"] * cases.has_gmsh()
    rows = []
    for order in orders:
        named = {f"{name}, {order}": case for name, case in chosen.items()}
        header, found, _ = against_peers(named, "refill", 1e3, order=order)
        ratios = against_peers(named, "first", 1e3, order=order)[2]
        rows += [[*row, f"{ratios.get(row[0], math.nan):.1f}"] for row in found]
    return table([*header, "Ratio to first matrix"], rows)


def scaling():
    rows = []
    for dim, degree in ((2, 1), (3, 1), (2, 2)):
        for cells in (1e5, 1e6, 1e7):
            n = round((cells / math.factorial(dim)) ** (1 / dim))
            found = measure("formc", cases.Case("laplace", degree, dim, n))
            count = math.factorial(dim) * n**dim
            per_cell = (
                found[key] * unit / count
                for key, unit in (
                    ("first", 1e9),
                    ("system", 1e9),
                    ("refill", 1e9),
                    ("memory", 2**20),
                )
            )
            rows.append([f"Laplace P{degree} {dim}D", f"{count:,}", *map(figure, per_cell)])
    header = ["Case", "Cells", "First matrix, ns", "Of it, system", "Refill, ns", "Peak bytes"]
    return table(header, rows)


def small():
    header, rows, _ = against_peers({"Refill on 32 cells, µs": cases.SMALL}, "refill", 1e6)
    rows += against_peers({"New matrix on 32 cells, µs": cases.SMALL}, "fresh", 1e6)[1]

    # As after pip install, both imports read compiled bytecode.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": scratch.name, "PYTHONDONTWRITEBYTECODE": ""}

    def seconds(modules):
        code = f"from time import perf_counter as t; s = t(); import {modules}; print(t() - s)"
        return float(
            subprocess.check_output([sys.executable, "-c", code], cwd=scratch.name, env=environment)
        )

    ours, floor = np.min([[seconds("formc"), seconds("sympy, scipy.sparse")] for _ in range(9)], 0)
    return (
        f"{table(header, rows)}\n\n`import formc` takes {ours:.2f} s, **{ours / floor:.2f}** times "
        "`import sympy, scipy.sparse`."
    )


def headline():
    """The README's figures, from measurements that the sections have made."""

    def span(named, key, **options):
        ratios = against_peers(named, key, 1, **options)[2]
        low, high = min(ratios.values()), max(ratios.values())
        return [f"**{mean(ratios, named)}×**", f"{low:.1f} to {high:.1f}"]

    rows = [
        ["Refill a matrix: 8 standard forms", *span(cases.MATRICES, "refill")],
        ["Refill: nonlinear forms, DG, a load, an action", *span(cases.OTHERS, "refill")],
        ["Mesh arrays to the first matrix", *span(ALL, "first")],
        ["Compile a new form, against DOLFINx", *span(ALL, "compile", peers=COMPILERS)],
    ]
    return table(["Task", "Times faster, geometric mean", "Range"], rows)


if __name__ == "__main__":
    sections = assembly, scaling, orderings, small, cold, variants
    if "assembly" in main(__doc__, "docs/performance.md", *sections):
        write("README.md", "headline", headline())
