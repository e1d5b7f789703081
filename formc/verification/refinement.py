"""Solve a manufactured problem on finer meshes and with shorter steps, until its rates settle."""

import math

import numpy as np

from formc.assembly.function import Function
from formc.assembly.norms import norm
from formc.errors import SolverError
from formc.language.expression import Expr
from formc.language.scalars import ZERO
from formc.solvers.linear import SolverLike
from formc.solvers.time.schemes import SchemeLike, order_of
from formc.solvers.time.stepper import TimeStepper
from formc.verification.manufactured import Level, Manufactured
from formc.verification.residual import integrands
from formc.verification.study import ConvergenceStudy

#: By dimension, the most unknowns to spend on settling a good rate, and on saving a poor one.
BUDGETS = {1: (150, 3_000), 2: (20_000, 150_000), 3: (6_000, 50_000)}
#: The same for time steps, and their number in the first run.
STEPS, FIRST_STEPS = (64, 512), 8
#: A mesh of fewer cells may be too coarse for a stable element to be solvable.
FEW_CELLS = 50

Column = tuple[int, str]
"""The number of a field, and a norm."""


def study_space(
    problem: Manufactured,
    study: ConvergenceStudy,
    columns: dict[str, Column],
    step: float,
    solver: SolverLike,
    refinements: int | None,
) -> None:
    """Fill a study with the errors on uniform refinements."""
    mesh, size = problem.mesh, problem.mesh.quality().max_diameter
    extent = float(np.linalg.norm(np.ptp(mesh.points, axis=0)))
    while True:
        level = Level(problem, mesh, solver)
        try:
            level.solve(step)
        except SolverError:
            if study.sizes or mesh.num_cells >= FEW_CELLS:
                raise
            problem.floating = None
        else:
            error = level.error()
            errors = {name: _norm(level, error, *column) for name, column in columns.items()}
            study.add(size, level.space.dim(), errors, _rounding(level, columns, extent, size))
            if refinements is None:
                if _is_done(study, 2**mesh.dim * level.space.dim(), BUDGETS[mesh.dim]):
                    return
            elif len(study.sizes) > refinements:
                return
        mesh, size = mesh.refine(), size / 2


class Runs:
    """Runs of a TimeStepper on one mesh, all from the same state.

    That state is the discrete solution of the steady problem, so that no fast transient sets in.
    """

    def __init__(self, level: Level, start: float, step: float, scheme: SchemeLike) -> None:
        self.level, self.start, self._t = level, start, level.residual.t

        def state(time: float) -> np.ndarray:
            self._t.assign(time)
            level.solve(step)
            return level.u.values.copy()

        first, delta, velocity = state(start), 1e-3 * step, None
        self._initial = [(level.u, first)]
        if level.residual.order == 2:
            velocity = Function(level.space)
            change = 4 * state(start + delta) - state(start + 2 * delta) - 3 * first
            self._initial.append((velocity, change / (2 * delta)))
        self._restart()
        self.stepper = TimeStepper(
            level.evolution,
            level.u,
            self._t,
            step,
            scheme,
            level.bcs,
            level.solver,
            velocity=velocity,
        )

    def run(self, duration: float, steps: int) -> np.ndarray:
        """The solution after each quarter of the time."""
        self._restart()
        self.stepper.dt, states = duration / steps, []
        for quarter in range(1, 5):
            self.stepper.run(self.start + quarter * duration / 4, progress=False)
            states.append(self.level.u.values.copy())
        return np.array(states)

    def largest(self, states: np.ndarray, field: int) -> float:
        u, norms = self.level.u, []
        for state in states:
            u.values = state
            norms.append(norm(u.subfunctions[field]))
        return max(norms)

    def _restart(self) -> None:
        self._t.assign(self.start)
        for function, values in self._initial:
            function.values = values


def study_time(
    level: Level,
    study: ConvergenceStudy,
    names: list[str],
    span: tuple[float, float],
    scheme: SchemeLike,
) -> None:
    """Fill a study with the changes that halving the step makes. The error in space cancels."""
    residual, duration = level.residual, span[1] - span[0]
    unknowns = residual.unknowns(integrands(residual.terms))
    moving = sorted({f.data.field for f in unknowns if residual.time_order(f)})
    columns = {column_name(names, i, "L2"): i for i in moving}
    study.expected = dict.fromkeys(columns, order_of(scheme, residual.order))
    runs = Runs(level, span[0], duration / FIRST_STEPS, scheme)
    duration = min(duration, 0.75 * FIRST_STEPS * runs.stepper.stable_step())
    steps, previous = FIRST_STEPS, runs.run(duration, FIRST_STEPS)
    while not _is_done(study, steps, STEPS):
        states = runs.run(duration, 2 * steps)
        changes = {name: runs.largest(states - previous, i) for name, i in columns.items()}
        rounding = {name: 1e-12 * runs.largest(states, i) for name, i in columns.items()}
        study.add(duration / steps, steps, changes, rounding)
        steps, previous = 2 * steps, states


def column_name(names: list[str], field: int, kind: str) -> str:
    return f"{names[field]} {kind}" if len(names) > 1 else kind


def _is_done(study: ConvergenceStudy, following: int, budgets: tuple[int, int]) -> bool:
    """Whether a further row, which would take `following` unknowns or steps, is not worth it."""
    if len(study.sizes) < 2 or following > budgets[1]:
        return len(study.sizes) >= 2
    if study.failures() or following > budgets[0]:
        return study.passed

    def is_settled(name: str) -> bool:
        *_, before, last = study.history(name)
        return last == math.inf or min(abs(last - before), abs(last - study.expected[name])) < 0.05

    return len(study.sizes) > 2 and all(map(is_settled, study.errors))


def _norm(level: Level, whole: Expr, field: int, kind: str) -> float:
    part = level.part(whole, (field,) if len(level.space.fields) > 1 else ())
    return norm(part, kind, degree=level.degree)


def _rounding(
    level: Level, columns: dict[str, Column], extent: float, size: float
) -> dict[str, float]:
    """The errors that rounding may cause: the unit roundoff times a condition number."""
    fields = level.space.fields
    scales = [_norm(level, level.u, i, "L2") for i in range(len(fields))]
    exact = level.problem.statement.exact
    fineness = extent / size * max(1, *(field.element.polynomial_degree for field in fields))
    relative = min(1e-14 * max(fineness, 10) ** max(2, *level.problem.orders), 1e-8)
    rounding = {}
    for name, (i, kind) in columns.items():
        is_zero = all(f is ZERO for f, t in zip(exact, level.residual.tests) if t.field == i)
        derivatives = {"L2": 0, "H2": 2}.get(kind, 1)
        scale = 100 * max(scales) if is_zero else scales[i]
        rounding[name] = relative * scale * max(fineness / extent, 1) ** derivatives
    return rounding
