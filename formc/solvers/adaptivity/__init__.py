"""Error estimates derived from the form, and the loop that refines by them."""

from formc.solvers.adaptivity.estimate import ErrorEstimate, dorfler_mark, estimate_error
from formc.solvers.adaptivity.history import History
from formc.solvers.adaptivity.loop import solve_adaptively

__all__ = ["ErrorEstimate", "History", "dorfler_mark", "estimate_error", "solve_adaptively"]
