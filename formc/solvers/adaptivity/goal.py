"""The error of a functional, as the residual weighted with the solution of the dual problem."""

import numpy as np

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import Conditions
from formc.assembly.function import Function, interpolant
from formc.assembly.space import FunctionSpace
from formc.assembly.transfer import Transfer
from formc.elements import create_element
from formc.errors import FormError
from formc.language.forms import Form
from formc.language.spaces import Field
from formc.language.terminals import TestFunction
from formc.language.transform import action, adjoint, derivative, replace
from formc.solvers.adaptivity.quadrature import finer, quadrature_error
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver, SolverLike


def dual_weighted_residual(
    F: Form, u: Function, conditions: Conditions, goal: Form, solver: SolverLike
) -> tuple[float, np.ndarray, Function]:
    """An estimate of goal(exact) - goal(u), each cell's share of its size, and the dual solution.

    The residual vanishes on the space of `u`, so the dual problem is solved one degree higher.
    """
    space = u.space
    rich = FunctionSpace.of(space.mesh(), [_enriched(field) for field in space.fields])
    w = interpolant(u, rich)
    transfer = Transfer(w, u)
    # Rules that were chosen for the solution's degree are too coarse for the dual's.
    as_solved, F = F, transfer.form(F)
    jacobian, gradient = derivative(finer(F, 0), w), derivative(finer(transfer.form(goal)), w)
    conditions = Conditions(transfer.bcs(conditions), rich)

    start, residual = w.values.copy(), assemble_tensor(finer(F))
    boundary_error = conditions.apply(start.copy()) - start
    if w.source in jacobian.inputs() + gradient.inputs():
        # Linearised half way to the better solution, the error is exact for a quadratic problem.
        load = np.where(conditions.fixed, boundary_error, -residual)
        w.values += _solved(jacobian, load, conditions, solver)[0] / 2
    z, sensitivity = Function(rich, "dual"), assemble_tensor(gradient)
    load = np.where(conditions.fixed, 0, sensitivity)
    z.values, response = _solved(adjoint(jacobian), load, conditions, solver)
    from_boundary = (sensitivity - response) * boundary_error
    w.values = start

    # The hat functions add up to one, so they split the estimate among the vertices.
    hats = FunctionSpace(space.mesh(), "P", 1)
    z_h = interpolant(z, space)
    weight = (z - z_h) * TestFunction(hats)
    from_vertices = assemble_tensor(finer(replace(F, {TestFunction(rich): weight})))
    shares = _among_cells(from_vertices, hats) + _among_cells(from_boundary, rich)
    # The residual of z_h is the error of the form's quadrature. The goal has its own.
    value, from_goal = quadrature_error(goal)
    shares += from_goal + quadrature_error(action(as_solved, z_h))[1]
    return value + float(from_boundary.sum() - residual @ z.values), shares, z


def _enriched(field: Field) -> Field:
    element = field.element
    if element.is_global:
        return field
    if element.family in ("CR", "Hermite") or "+" in element.family:
        raise FormError(
            f"goal= solves the dual problem one degree higher, and {element.family} elements have "
            "only one degree. Use another family, or leave out goal= for residual indicators."
        )
    return field._replace(element=create_element(element.family, element.cell, element.degree + 1))


def _solved(
    a: Form, load: np.ndarray, conditions: Conditions, solver: SolverLike
) -> tuple[np.ndarray, np.ndarray]:
    """The solution, and the left-hand side at it in every row, fixed or not."""
    A, C, size = assemble_tensor(a), conditions.constraints, len(load)
    x, _ = LinearSolver(A, unknowns_of(conditions), solver).solve(np.r_[load, np.zeros(len(C))])
    return x[:size], A @ x[:size] + x[size:] @ C


def _among_cells(values: np.ndarray, space: FunctionSpace) -> np.ndarray:
    """Share the size of each dof's value equally among the cells that hold the dof."""
    tables = space.block_dofs()
    shares = np.abs(values) / np.bincount(np.concatenate([dofs.ravel() for dofs in tables]))
    return np.concatenate([shares[dofs].sum(1) for dofs in tables])
