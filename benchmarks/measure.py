"""One measurement of one library, in a process of its own. `run.py` calls this.

Reads a JSON request from its argument, and prints a JSON result as its last line.
"""

import importlib
import json
import re
import resource
import sys
import time
import timeit
from pathlib import Path

import numpy as np
from cases import SMALL, Case, jittered_mesh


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


def measure(library, case, mesh, threads, cache_dir, variant=""):
    case = Case(*case)
    try:
        module = importlib.import_module(f"libraries.with_{library}")
    except ImportError:
        return {"absent": True}
    module.configure(threads, cache_dir, variant)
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
    before, start = megabytes(), time.perf_counter()
    problem = build(module.make_mesh(**arrays), case.degree)
    result |= {"first": time.perf_counter() - start, "memory": megabytes() - before}
    if callable(problem):
        return result | {"invariant": float(problem())}
    result |= {"refill": best(problem.refill), "invariant": float(problem.invariant())}
    if case == SMALL:
        result["fresh"] = best(problem.fresh)
    if product := hasattr(problem, "product") and problem.product():
        result["product"] = best(product, 0.3)
    del problem
    if result["first"] < 4:
        again = lambda: build(module.make_mesh(**arrays), case.degree)  # noqa: E731
        result["first"] = min(
            result["first"], *timeit.repeat(again, number=1, repeat=2 if result["first"] < 1 else 1)
        )
    return result


if __name__ == "__main__":
    print("\n" + json.dumps(measure(**json.loads(sys.argv[1]))))
