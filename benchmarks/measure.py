"""One measurement of one library, in a process of its own. `request` starts it.

As a script it reads a JSON request from its argument, and prints a JSON result as its last line.
"""

import importlib
import json
import os
import re
import resource
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np
from cases import SMALL, Case, jittered_mesh

SYSTEM_PYTHON = os.environ.get("DOLFINX_PYTHON", "/usr/bin/python3")


def request(library, threads, **arguments):
    limits = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "OPENBLAS", "MKL")}
    is_debian = library == "dolfinx" and Path(SYSTEM_PYTHON).exists()
    arguments |= {"library": library, "threads": threads}
    command = [SYSTEM_PYTHON if is_debian else sys.executable, __file__, json.dumps(arguments)]
    done = subprocess.run(command, env=os.environ | limits, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{library} failed on {arguments['case']}:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def best(function, seconds=1.5):
    """The shortest time of a call: of at least two, and of as many as fit in some seconds."""
    once = timeit.timeit(function, number=1)
    number = max(1, int(0.01 / once))
    repeat = int(np.clip(seconds / (once * number), 1, 50))
    return min(once, min(timeit.repeat(function, number=number, repeat=repeat)) / number)


def megabytes():
    """The peak resident memory of this process so far."""
    # On Linux getrusage starts from the peak of the parent process, which would hide ours.
    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def stolen():
    """The seconds for which the host of a virtual machine has kept its cores from running."""
    if not (stat := Path("/proc/stat")).exists():
        return 0.0
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def measure(library, case, mesh, threads, cache_dir, variant="", is_program=False):
    try:
        name = f"programs.in_{library}" if is_program else f"libraries.with_{library}"
        module = importlib.import_module(name)
    except ImportError:
        return {"absent": True}
    module.configure(threads, cache_dir, "" if is_program else variant)
    if is_program:
        return program(module, Case(*case), mesh, variant)
    return assembly(module, Case(*case), mesh)


def clocked(function):
    """The seconds of a call, those that the operating system took of them, and the result."""
    system, start = os.times().system, time.perf_counter()
    result = function()
    return time.perf_counter() - start, os.times().system - system, result


def program(module, case, mesh, solver):
    """A first run and, unless that takes half a minute, a second. Without a solver, lists them."""
    solvers = module.SOLVERS.get((case.form, case.dim), [module.DEFAULT_SOLVER])
    if not solver:
        return {"version": module.VERSION, "solvers": solvers}
    run, arrays = getattr(module, case.form), dict(np.load(mesh))
    run(module.make_mesh(*jittered_mesh(case.dim, 4)), case.degree, solver)

    def once():
        return float(run(module.make_mesh(**arrays), case.degree, solver))

    before, taken, runs = megabytes(), stolen(), [clocked(once)]
    result = {"first": runs[0][0], "system": runs[0][1], "memory": megabytes() - before}
    if result["first"] < 30:
        runs.append(clocked(once))
    result["stolen"] = (stolen() - taken) / sum(run[0] for run in runs)
    return result | {"seconds": min(runs)[0], "numbers": [number for *_, number in runs]}


def assembly(module, case, mesh):
    build = getattr(module, case.form, None)
    if build is None:
        return {}
    result = {"version": module.VERSION}

    small = module.make_mesh(*jittered_mesh(case.dim, 2))
    start = time.perf_counter()
    try:
        problem = build(small, case.degree)
    except NotImplementedError:
        return {}
    result["compile"] = getattr(problem, "compile_time", time.perf_counter() - start)
    if mesh is None:
        return result
    # A mesh of some size loads whatever a library keeps for large problems.
    build(module.make_mesh(*jittered_mesh(case.dim, (60, 8)[case.dim - 2])), case.degree)

    arrays = dict(np.load(mesh))

    def first():
        return build(module.make_mesh(**arrays), case.degree)

    before = megabytes()
    *times, problem = clocked(first)
    result["memory"] = megabytes() - before
    result |= {"refill": best(problem.refill), "invariant": float(problem.invariant())}
    if case == SMALL:
        result["fresh"] = best(problem.fresh)
    del problem
    repeats = [clocked(first)[:2] for _ in range(2 if times[0] < 1 else 1 if times[0] < 20 else 0)]
    result["first"], result["system"] = min([tuple(times), *repeats])
    return result


if __name__ == "__main__":
    print("\n" + json.dumps(measure(**json.loads(sys.argv[1]))))
