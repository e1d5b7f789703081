"""Time whole programs beside NGSolve and DOLFINx: python benchmarks/whole.py [SECTION ...]

Each peer runs every sensible solver, and its best one counts. With --write, the tables replace
those in docs/performance.md, and the README's figure follows.
"""

import math
import sys
from functools import cache
from statistics import geometric_mean, median

from measure import request
from pages import figure, hardware, main, table, write
from programs import PROGRAMS
from run import PEERS, libraries, mesh_file, scratch, versions

RIVALS = {library: PEERS[library] for library in ("ngsolve", "dolfinx")}
ROUNDS = 5
#: A process from which the host took more than this share of a core is run again, a few times.
STOLEN, TRIES = 0.05, 4


def ask(library, case, solver="", threads=1):
    mesh = mesh_file(case.dim, case.n, "")
    options = {"mesh": mesh, "cache_dir": scratch.name, "variant": solver, "is_program": True}
    return request(library, threads, case=case, **options)


@cache
def number(case):
    """formc's answer. These runs also fill its cache with the solver's loops."""
    return [ask("formc", case, "default", threads) for threads in (2, 1)][0]["numbers"][0]


def timed(library, case, solver="default", threads=1):
    """One process. It must give formc's answer to 1e-6, or if it is formc, to the last bit."""
    ours = number(case)
    for _ in range(TRIES):
        if (found := ask(library, case, solver, threads))["stolen"] <= STOLEN:
            break
    if not all(math.isclose(x, ours, rel_tol=1e-6 * (library in RIVALS)) for x in found["numbers"]):
        sys.exit(f"{library} gives {found['numbers']} on {case}, formc {ours}")
    return found | {"solver": solver}


def best_solver(library, case):
    listed = ask(library, case)
    if listed.get("absent"):
        print(f"Skipping {PEERS[library]}: it is not installed.", file=sys.stderr)
        return None
    versions[library] = listed["version"]
    found = [timed(library, case, solver) for solver in listed["solvers"]]
    return min(found, key=lambda run: run["seconds"])


def medians(runs):
    keys = "first", "seconds", "system", "memory"
    return runs[0] | {key: median(run[key] for run in runs) for key in keys}


@cache
def compared(case):
    """formc on one thread and on two, the fastest peer, and each peer by name.

    A shared machine changes speed from minute to minute, so formc and that peer take turns.
    """
    versions["formc"] = ask("formc", case)["version"]
    peers = {peer: run for peer in RIVALS if (run := best_solver(peer, case))}
    if not peers:
        sys.exit("There is nothing to compare with. Install NGSolve or DOLFINx.")
    fastest = min(peers, key=lambda peer: peers[peer]["seconds"])
    one, two, theirs = [], [], [peers[fastest]]
    for turn in range(ROUNDS):
        if turn:
            theirs.append(timed(fastest, case, theirs[0]["solver"]))
        one.append(timed("formc", case))
        two.append(timed("formc", case, threads=2))
    peers[fastest] = medians(theirs)
    return medians(one), medians(two), peers[fastest], peers


def ratios(key="seconds"):
    """The fastest peer's time over formc's."""
    return [peer[key] / one[key] for one, _, peer, _ in map(compared, PROGRAMS.values())]


def programs():
    results, rows = [compared(case) for case in PROGRAMS.values()], []
    gains = [one["seconds"] / two["seconds"] for one, two, _, _ in results]
    for name, (one, _, _, peers) in zip(PROGRAMS, results):
        theirs = (peers.get(peer) for peer in RIVALS)
        cells = [f"{figure(t['seconds'])} {t['solver']}" if t else "–" for t in theirs]
        rows.append([name, figure(one["seconds"]), *cells])
    rows.append(["Geometric mean", "", "", ""])
    for column, style in (ratios(), "**{:.1f}**"), (ratios("first"), "{:.1f}"), (gains, "{:.2f}"):
        for row, value in zip(rows, [*column, geometric_mean(column)]):
            row.append(style.format(value))
    header = ["Program", "formc", *RIVALS.values(), "Ratio", "First run", "Gain on two threads"]
    return f"{table(header, rows)}\n\n{hardware()}; {libraries()}."


def growth():
    """First runs with ten times the unknowns, in the programs that multigrid solves."""
    rows = []
    for name in ("Poisson P2 2D", "Poisson P1 3D", "Elasticity P2 3D", "Maxwell 3D"):
        case = PROGRAMS[name]
        large = case._replace(n=round(case.n * 10 ** (1 / case.dim)))
        before = [timed("formc", case) for _ in range(2)]
        big = ask("formc", large, "default")
        small = medians(before + [timed("formc", case) for _ in range(2)])
        for run in small, big:
            run["own"] = run["first"] - run["system"]
        unknowns = (large.n / case.n) ** case.dim
        factors = (big[key] / small[key] * 10 / unknowns for key in ("first", "own", "memory"))
        rows.append([name, figure(big["first"]), *(f"{x:.1f}" for x in factors)])
    header = [
        "Program",
        "Seconds",
        "Times as long",
        "Without the system's time",
        "Times the memory",
    ]
    return table(header, rows)


def headline():
    found = ratios()
    return (
        f"Ten whole programs, from mesh arrays to the solution, run **{geometric_mean(found):.1f} "
        f"times faster** than in the faster\npeer (geometric mean; from {min(found):.1f} to "
        f"{max(found):.1f}). Versions: {libraries()}."
    )


if __name__ == "__main__":
    if "programs" in main(__doc__, "docs/performance.md", programs, growth):
        write("README.md", "whole", headline())
