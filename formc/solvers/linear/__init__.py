"""Sparse linear systems, knowing no forms.

`LinearSolver` removes the fixed unknowns and the units (`system`, `layout`, `scaling`), picks a
method (`choice`), proves with it that the matrix is regular, and then corrects each solution until
its true residual is small (`driver`).
"""

from formc.solvers.linear.options import Solver, SolveReport, SolverLike
from formc.solvers.linear.solver import LinearSolver
from formc.solvers.linear.unknowns import Field, Unknowns

__all__ = ["Field", "LinearSolver", "SolveReport", "Solver", "SolverLike", "Unknowns"]
