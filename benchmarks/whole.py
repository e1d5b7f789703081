"""Time whole programs beside NGSolve and DOLFINx: python benchmarks/whole.py [SECTION ...]

Each peer runs every sensible solver, and its best time counts. With --write, the tables replace
those in docs/performance.md, and the README's figure follows.
"""

import math
import sys
from functools import cache
from statistics import geometric_mean

from measure import request
from pages import figure, hardware, main, table, write
from programs import PROGRAMS
from run import PEERS, libraries, mesh_file, scratch, versions

RIVALS = {library: PEERS[library] for library in ("ngsolve", "dolfinx")}


@cache
def timed(library, case, threads):
    """The best of a library's solvers: its seconds, name, number and memory."""
    mesh = mesh_file(case.dim, case.n, "")
    found = request(library, threads, case=case, mesh=mesh, cache_dir=scratch.name, is_program=True)
    if found.get("absent"):
        print(f"Skipping {PEERS[library]}: it is not installed.", file=sys.stderr)
        return {}
    versions[library] = found["version"]
    ours = found if (library, threads) == ("formc", 1) else timed("formc", case, 1)
    if not all(math.isclose(x, ours["numbers"][0], rel_tol=1e-6) for x in found["numbers"]):
        sys.exit(f"{library} gives {found['numbers']} on {case}, formc {ours['numbers']}")
    if library == "formc" and len(set(found["numbers"] + ours["numbers"])) > 1:
        sys.exit(f"formc's results differ on {case}: {found['numbers']}, {ours['numbers']}")
    return found


def ratio(case):
    """The fastest peer's time over formc's."""
    best = min(filter(None, (timed(peer, case, 1).get("seconds") for peer in RIVALS)))
    return best / timed("formc", case, 1)["seconds"]


def ratios():
    return [ratio(case) for case in PROGRAMS.values()]


def programs():
    rows, gains = [], []
    for name, case in PROGRAMS.items():
        # A shared machine changes speed from minute to minute, so what is compared runs together.
        one, two = (timed("formc", case, threads)["seconds"] for threads in (1, 2))
        peers = (timed(peer, case, 1) for peer in RIVALS)
        theirs = (f"{figure(t['seconds'])} {t['solver']}" if t else "–" for t in peers)
        rows.append([name, figure(one), *theirs, f"**{ratio(case):.1f}**", f"{one / two:.2f}"])
        gains.append(one / two)
    means = f"**{geometric_mean(ratios()):.1f}**", f"{geometric_mean(gains):.2f}"
    rows.append(["Geometric mean", "", "", "", *means])
    header = ["Program", "formc", *RIVALS.values(), "Ratio", "Gain on two threads"]
    return f"{table(header, rows)}\n\n{hardware()}; {libraries()}."


def growth():
    """Ten times the unknowns, in the programs that multigrid solves."""
    rows = []
    for name in ("Poisson P2 2D", "Poisson P1 3D", "Elasticity P2 3D", "Maxwell 3D"):
        case = PROGRAMS[name]
        large = case._replace(n=round(case.n * 10 ** (1 / case.dim)))
        first, second = timed("formc", case, 1), timed("formc", large, 1)
        unknowns = (large.n / case.n) ** case.dim
        factors = (second[key] / first[key] * 10 / unknowns for key in ("seconds", "memory"))
        rows.append([name, figure(second["seconds"]), *(f"{x:.1f}" for x in factors)])
    return table(["Program", "Seconds", "Times as long", "Times the memory"], rows)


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
