"""Keep the matrix of a form, and its solver, for as long as they are valid."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from formc.assembly.assembler import assemble_tensor, mesh_of
from formc.assembly.conditions import Conditions
from formc.errors import FormcWarning
from formc.language.forms import Form
from formc.mesh.arrays import are_equal
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver, Solver
from formc.solvers.sparse.vectors import norm


def _revision(form: Form) -> tuple[int, int]:
    mesh = mesh_of(form)
    return mesh.revision, mesh.geometry.revision


class Snapshot:
    """A form's Constants and Functions, and its mesh's tags and shape, at one moment."""

    def __init__(self, form: Form) -> None:
        self._form, self._revision = form, _revision(form)
        self._values = [source.values.copy() for source in form.inputs()]

    def is_current(self) -> bool:
        """Whether the form would still assemble to the same result."""
        mesh, pairs = mesh_of(self._form), zip(self._form.inputs(), self._values)
        is_same = all(are_equal(source.values, values) for source, values in pairs)
        return mesh.ranks.all(is_same and self._revision == _revision(self._form))


class Operator:
    """A bilinear form with boundary conditions. With `reuse`, it is expected to stay constant."""

    matrix: csr_array

    def __init__(
        self,
        a: Form,
        conditions: Conditions,
        options: Solver,
        reuse: bool,
        is_jacobian: bool = False,
    ) -> None:
        self._a, self._conditions, self._options, self._reuse = a, conditions, options, reuse
        self._snapshot: Snapshot | None = None
        self._solver: LinearSolver | None = None
        self._revision: tuple[int, int] | None = None
        self._uses, self._lasted, self._is_jacobian = 0, False, is_jacobian

    def solver(self) -> LinearSolver:
        """The solver for the form's present coefficients. Its `check` finds a singular matrix."""
        if self._solver and not self._solver.is_usable:
            self._solver = None
        if self._solver and self._snapshot and self._snapshot.is_current():
            self._uses += 1
            return self._solver
        # A matrix is expected to last as the one before it did, or the one before that: a single
        # odd time step says little.
        reuse = self._reuse and (self._solver is None or self._uses > 1 or self._lasted)
        self._lasted, self._uses = self._uses > 1, 1
        solver, self._solver = self._solver, None  # Keep none if the new matrix fails.
        revision = _revision(self._a)
        if self._revision and revision[0] == self._revision[0]:
            assemble_tensor(self._a, self.matrix)
        else:  # New tags may change the pattern.
            self.matrix = assemble_tensor(self._a)
        if revision != self._revision:  # The fixed dofs, the means and the modes may be others.
            self._unknowns = replace(unknowns_of(self._conditions), is_jacobian=self._is_jacobian)
            solver, self._revision = None, revision
        self._snapshot = Snapshot(self._a)
        if solver:
            solver.update(self.matrix, reuse)
        else:
            make = mesh_of(self._a).ranks.version(LinearSolver, self._a)
            solver = make(self.matrix, self._unknowns, self._options, reuse)
        self._solver = solver
        return solver

    def check_multipliers(self, x: np.ndarray, accuracy: float) -> None:
        """Warn if ZeroMean changed the equations. `x` is a solution followed by its multipliers."""
        space, ranks = self._conditions.space, mesh_of(self._a).ranks
        size = space.local_dim()
        if len(x) == size or self._solver is None:
            return
        norms = self._solver.norms(x)
        if norms[-1] <= max(1e-11, accuracy) * norm(norms):
            return
        is_free = np.ones(size, bool)
        is_free[self._unknowns.fixed] = False
        product = ranks.add_up(space, self.matrix @ (x[:size] * is_free))
        for row, multiplier in zip(self._unknowns.constraints, x[size:]):
            source = multiplier * row * is_free
            load = ranks.dot(space, np.abs(product + source), source != 0)
            # Interpolation and quadrature leave a small imbalance in data that balance exactly.
            if abs(ranks.dot(space, source, is_free)) > 0.05 * load:
                warnings.warn(
                    f"ZeroMean could be met only by adding a uniform source of {-multiplier:.3g} "
                    "to the equation. Either sources and boundary fluxes do not balance, or the "
                    "boundary conditions already fix the constant and ZeroMean should be removed.",
                    FormcWarning,
                    stacklevel=4,
                )
