"""Solve a manufactured problem on finer meshes, and with shorter steps, until the rates are clear."""

import math
from typing import Any

import numpy as np

from formc.assembly.function import Function
from formc.assembly.norms import norm
from formc.errors import SolverError
from formc.language.calculus import grad
from formc.language.expression import Expr
from formc.language.scalars import ZERO
from formc.solvers.time.stepper import TimeStepper
from formc.verification.manufactured import Level, Manufactured
from formc.verification.promises import order_in_time
from formc.verification.residual import integrands
from formc.verification.study import TOLERANCE, ConvergenceStudy

#: By dimension, the most unknowns to spend on settling a good rate, and on saving a poor one.
BUDGETS = {1: (150, 3_000), 2: (20_000, 150_000), 3: (6_000, 50_000)}
#: The same for time steps. An explicit scheme may need more, to be stable.
STEPS, MAX_STEPS = (64, 512), 20_000
#: A mesh of fewer cells may be too coarse for a stable element to be solvable.
FEW_CELLS = 50

Column = tuple[int, str]
"""The number of a field, and a norm."""


def study_space(
    problem: Manufactured,
    study: ConvergenceStudy,
    columns: dict[str, Column],
    step: float,
    solver: Any,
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


def study_time(
    level: Level, study: ConvergenceStudy, names: list[str], span: tuple[float, float], scheme: Any
) -> None:
    """Fill a study with the changes that halving the step makes, on one mesh.

    The error in space is the same in both runs, and cancels. A run starts from the discrete
    solution that the mesh gives, so that no fast transient hides the order.
    """
    residual, (start, end) = level.residual, span
    unknowns = residual.unknowns(integrands(residual.terms))
    derivative = max(map(residual.time_order, unknowns))
    moving = sorted({f.data.field for f in unknowns if residual.time_order(f)})
    columns = {f"{names[i]} L2".removeprefix(f"{names[0]} " * (len(names) == 1)): i for i in moving}
    study.expected = dict.fromkeys(columns, order_in_time(scheme, derivative))

    def state(time: float) -> np.ndarray:
        residual.t.assign(time)
        level.solve((end - start) / 8)
        return level.u.values.copy()

    initial, velocity, delta = state(start), None, 1e-4 * (end - start)
    if derivative == 2:
        speed = (4 * state(start + delta) - state(start + 2 * delta) - 3 * initial) / (2 * delta)
        velocity = Function(level.space)
    stepper = TimeStepper(
        level.evolution,
        level.u,
        residual.t,
        delta,
        scheme,
        level.bcs,
        level.solver,
        velocity=velocity,
    )

    def run(steps: int) -> list[np.ndarray]:
        """The solution after each quarter of the time."""
        restart()
        stepper.dt, found = (end - start) / steps, []
        for quarter in range(1, 5):
            stepper.run(start + quarter * (end - start) / 4, progress=False)
            found.append(level.u.values.copy())
        return found

    def restart() -> None:
        residual.t.assign(start)
        level.u.values = initial
        if velocity is not None:
            velocity.values = speed

    def largest(states: Any, field: int) -> float:
        norms = []
        for level.u.values in states:
            norms.append(norm(level.u.subfunctions[field]))
        return max(norms)

    restart()
    least = 4 * max(2, math.ceil((end - start) / stepper.stable_step() / 3))
    if 8 * least > MAX_STEPS:
        raise SolverError(
            f"The scheme needs {least} steps to be stable, too many to refine. Use a coarser mesh "
            "or an earlier t_end=."
        )
    steps, previous = least, run(least)
    while not study.sizes or not _is_done(
        study, 2 * steps, tuple(max(n, 8 * least) for n in STEPS)
    ):
        states = run(2 * steps)
        changes = {name: largest(np.subtract(states, previous), i) for name, i in columns.items()}
        rounding = {name: 1e-11 * largest(states, i) for name, i in columns.items()}
        study.add((end - start) / steps, steps, changes, rounding)
        steps, previous = 2 * steps, states


def _is_done(study: ConvergenceStudy, following: int, budgets: tuple[int, ...]) -> bool:
    """Whether a further row, which would take `following` unknowns or steps, is not worth it."""
    if len(study.sizes) < 2 or following > budgets[1]:
        return len(study.sizes) >= 2
    gaps = [rate - study.expected[name] for name, rate in study.rates.items()]
    if len(study.sizes) < 3 or not all(gap > -TOLERANCE for gap in gaps):
        return False
    return following > budgets[0] or all(abs(gap) < 0.05 or gap == math.inf for gap in gaps)


def _norm(level: Level, whole: Expr, field: int, kind: str) -> float:
    part = level.part(whole, (field,) if len(level.space.fields) > 1 else ())
    if kind == "H2":
        return math.hypot(
            _norm(level, whole, field, "H1"), norm(grad(part), "H10", degree=level.degree)
        )
    return norm(part, kind, degree=level.degree)


def _rounding(
    level: Level, columns: dict[str, Column], extent: float, size: float
) -> dict[str, float]:
    """The errors that rounding may cause: the unit roundoff times a condition number."""
    fields = level.space.fields
    scales = [_norm(level, level.u, i, "L2") for i in range(len(fields))]
    exact = level.problem.statement.exact
    fineness = extent / size * max(1, *(field.element.polynomial_degree for field in fields))
    relative = 1e-14 * max(fineness, 10) ** max(2, *level.problem.orders)
    rounding = {}
    for name, (i, kind) in columns.items():
        is_zero = all(f is ZERO for f, t in zip(exact, level.residual.tests) if t.field == i)
        derivatives = {"L2": 0, "H2": 2}.get(kind, 1)
        scale = 100 * max(scales) if is_zero else scales[i]
        rounding[name] = relative * scale * max(fineness / extent, 1) ** derivatives
    return rounding
