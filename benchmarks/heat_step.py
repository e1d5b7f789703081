"""Time a heat step against the triangular solves in it: python benchmarks/heat_step.py [--write]

With --write, the table replaces the one in docs/time.md.
"""

import time
from statistics import mean, median
from unittest.mock import patch

import scipy.sparse.linalg
from pages import figure, hardware, main, table

from formc import *

CASES = [  # scheme, degree, divisions of each side
    ("backward-euler", 1, (64, 64)),
    ("backward-euler", 1, (512, 512)),
    ("crank-nicolson", 1, (512, 512)),
    ("bdf2", 1, (512, 512)),
    ("sdirk2", 2, (200, 200)),
    ("crank-nicolson", 1, (28, 28, 28)),
]


class TimedLU:
    """SciPy's factorisation, with a clock on its solves."""

    splu = staticmethod(scipy.sparse.linalg.splu)
    made, seconds = 0, []

    def __init__(self, *arguments, **options):
        self._lu = self.splu(*arguments, **options)
        TimedLU.made += 1

    def solve(self, b):
        start = time.process_time()
        x = self._lu.solve(b)
        self.seconds.append(time.process_time() - start)
        return x


def stepper_for(scheme, degree, divisions, solver):
    mesh = (UnitSquareMesh if len(divisions) == 2 else UnitCubeMesh)(*divisions)
    V, x, t = FunctionSpace(mesh, "P", degree), SpatialCoordinate(mesh), Constant(0.0)
    u, v = Function(V), TestFunction(V)
    F = (Dt(u) * v + dot(grad(u), grad(v)) - cos(t) * x[0] * v) * dx
    bc = DirichletBC(V, sin(t) * x[1], "on_boundary")
    return V, TimeStepper(F, u, t, 1e-3, scheme, bc, solver=solver)


def timed_steps(stepper, count):
    for _ in range(count):
        start = time.process_time()
        stepper.advance()
        yield time.process_time() - start


def measure(scheme, degree, divisions):
    """With SuperLU named and by default, in turns, since a shared machine changes its speed."""
    (V, named), (_, default) = (
        stepper_for(scheme, degree, divisions, s) for s in ("superlu", None)
    )
    for stepper in named, default:
        stepper.run(3e-3, progress=False)
    made, steps, solves, usual = TimedLU.made, [], [], []
    for _ in range(6):
        TimedLU.seconds.clear()
        steps += timed_steps(named, 8)
        solves += TimedLU.seconds
        usual += timed_steps(default, 50)
    if TimedLU.made != made:
        raise SystemExit(f"{scheme} factorised a constant operator again.")
    # Solves that only refine a solution count as overhead.
    step, solves, usual = median(steps), median(solves) * (1 + (scheme == "sdirk2")), mean(usual)
    name, times = f"{scheme}, P{degree} {len(divisions)}D", (step, solves, usual)
    step_ms, solves_ms, usual_ms = (figure(1e3 * seconds) for seconds in times)
    return [name, f"{V.dim():,}", step_ms, solves_ms, f"{step / solves:.2f}", usual_ms]


def heat_step():
    settings.num_threads = 1
    with patch("scipy.sparse.linalg.splu", TimedLU):
        rows = [measure(*case) for case in CASES]
    header = ["Case", "Unknowns", "Step, ms", "Triangular solves, ms", "Ratio", "By default, ms"]
    return f"{table(header, rows)}\n\n{hardware()}."


if __name__ == "__main__":
    main(__doc__, "docs/time.md", heat_step)
