"""The form with manufactured data, solved on any refinement of its mesh."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import Conditions, DirichletBC, ZeroMean
from formc.assembly.function import Function
from formc.assembly.presence import home_of
from formc.assembly.space import FunctionSpace
from formc.assembly.transfer import Transfer
from formc.language.arity import is_linear
from formc.language.degree import degrees
from formc.language.expression import Expr
from formc.language.factorise import factorisation
from formc.language.forms import Form, Integral
from formc.language.scalars import ZERO, Scalar, apply, node
from formc.language.substitute import substitution
from formc.language.terminals import Constant, TestFunction, TrialFunction
from formc.language.transform import derivative
from formc.mesh import Mesh
from formc.solvers.linear import SolverLike
from formc.solvers.problem import solve
from formc.verification.consistency import from_inside
from formc.verification.findings import Findings
from formc.verification.places import renumbered, retagged
from formc.verification.residual import Rows, integrands, with_scalar
from formc.verification.statement import smallest_parts, subspace


class Manufactured:
    """A form without its loads, less the data of the exact solution. `mesh` is the coarsest."""

    def __init__(self, findings: Findings) -> None:
        residual, statement = findings.residual, findings.statement
        self.residual, self.statement = residual, statement
        self.places, equations = findings.places, findings.equations
        self.mesh, self.orders = retagged(residual.mesh, self.places), equations.orders
        own = [with_scalar(i, residual.operator(i.integrand.scalar)) for i in equations.integrals]
        self.integrals = [
            replace(integral, region=renumbered(integral.region, self.places))
            for integral in own + equations.stabilisation
        ]
        degree = 2 * max(field.element.polynomial_degree for field in residual.space.fields) + 3
        data = findings.data
        if self.mesh.geometry.is_embedded:
            # The cells of a surface meet at kinks, and its curvature is a source there that no PDE
            # for the cells shows. So the data are what the form itself makes of the solution.
            data = [(i.region, residual.operator(i.integrand.scalar)) for i in self.integrals]
        for region, datum in data:
            scalar = -statement.at_exact(datum)
            scalar = from_inside(scalar) if region.kind.endswith("facet") else scalar
            rule = None if degrees()(scalar).polynomial else degree
            self.integrals.append(Integral(Expr(scalar, "manufactured_data"), region, rule))
        self.floating: list[tuple[int, ...]] | None = None
        """The paths to the subspaces that are determined only up to a constant."""


class Level:
    """A manufactured problem on one mesh, with its solution `u`."""

    def __init__(self, problem: Manufactured, mesh: Mesh, solver: SolverLike) -> None:
        self.problem, self.mesh, self.solver = problem, mesh, solver
        self.residual = residual = problem.residual
        self.space = FunctionSpace.of(mesh, residual.space.fields)
        self.u, self._test = Function(self.space, "u"), TestFunction(self.space)
        self._move = Transfer(self.u, residual.rates[0]).scalar
        self.exact = self.expression(problem.statement.exact)

    def expression(self, rows: Rows) -> Expr:
        """Scalars on this mesh, in the shape of the unknown."""
        expr = Expr(np.reshape(np.array(rows), self.space.shape), "exact_solution")
        expr.domain = self.mesh
        return expr

    def part(self, whole: Expr, path: tuple[int, ...]) -> Expr:
        """The components of an expression that belong to a subspace."""
        own = subspace(self.u, path)
        first = list(self.u.components.flat).index(own.components.flat[0])
        rows = whole.components.ravel()[first : first + own.components.size]
        return Expr(rows.reshape(own.shape), "same", [whole])

    def solve(self, step: float) -> None:
        """Solve at the present time, with no error in time.

        This is an implicit `step` from just the state that makes its difference quotients exact.
        """
        own, exact = (
            list(self.residual.rates[0].components.flat),
            self.problem.statement.exact_rates,
        )
        rates = [
            [rate + (u - value) / step**n for u, value, rate in zip(own, exact[0], exact[n])]
            for n in (1, 2)
        ]
        F = self._form([own, *rates])
        linear = _with_trial(F, self.u)
        if linear is None:  # Newton's method needs a start
            self.u.interpolate(self.exact)
        if self.problem.floating is None:
            self.problem.floating = self._floating(F)
        solve((linear or F) == 0, self.u, self.bcs, self.solver)

    @property
    def evolution(self) -> Form:
        """The form for a TimeStepper."""
        rates = [list(self.residual.rates[0].components.flat)]
        for _ in range(2):
            rates.append([apply("dt", f) for f in rates[-1]])
        return self._form(rates)

    @property
    def bcs(self) -> list[DirichletBC | ZeroMean]:
        means = [ZeroMean(subspace(self.space, path)) for path in self.problem.floating or ()]
        return self._dirichlet + means

    def error(self) -> Expr:
        """The exact solution less `u`, and less its mean where that is not determined."""
        error = self.exact - self.u
        rows = list(error.components.flat)
        for path in self.problem.floating or ():
            part, measure = (
                self.part(error, path),
                home_of(subspace(self.space, path).fields[0].element)[0],
            )
            measure = measure(self.mesh, degree=self.degree)
            mean = assemble_tensor(measure.of(part)) / assemble_tensor(measure.of(1))
            rows[rows.index(part.scalar)] -= Constant(mean).scalar
        return self.expression(rows)

    @property
    def degree(self) -> int:
        """A degree of quadrature whose own error does not show beside that of the elements."""
        return 2 * max(field.element.polynomial_degree for field in self.space.fields) + 4

    @cached_property
    def _dirichlet(self) -> list[DirichletBC]:
        bcs = []
        for bc in self.problem.statement.dirichlet:
            tags = bc.points or tuple(
                place.tag for place in self.problem.places if bc.covers(place)
            )
            if tags and not bc.is_weak:
                space, value = subspace(self.space, bc.path), self.part(self.exact, bc.path)
                bcs.append(DirichletBC(space, value, tags, derivatives=bc.derivatives))
        return bcs

    def matrix(self, integrals: list[Integral]) -> csr_array:
        """The matrix, on the free dofs, of some integrals that are linear in the unknown."""
        F = self._form([list(self.residual.rates[0].components.flat)], integrals)
        free = np.flatnonzero(~Conditions(self._dirichlet, self.space).fixed)
        if not F.integrals:
            return csr_array((len(free), len(free)))
        return assemble_tensor(_with_trial(F, self.u) or derivative(F, self.u))[free][:, free]

    def _form(self, rates: list[Rows], given: list[Integral] | None = None) -> Form:
        put = self.residual.putting(rates)
        integrals = (
            with_scalar(integral, self._move(put(integral.integrand.scalar)))
            for integral in (self.problem.integrals if given is None else given)
            if integral.integrand.scalar is not ZERO and integral.region.tags != ()
        )
        return Form(tuple(integrals), self._test.arguments, self.mesh)

    def _floating(self, F: Form) -> list[tuple[int, ...]]:
        """The scalar parts whose constants the linearised problem does not feel."""
        fixed, parts = Conditions(self.bcs, self.space).fixed, smallest_parts(self.space)
        free = [path for path in parts if not fixed[subspace(self.space, path).dofs].any()]
        if not free:
            return []
        A, found, starts = assemble_tensor(derivative(F, self.u)), [], self.space.offsets[:-1]
        for path in free:
            one = Function(self.space)
            part = subspace(one, path)
            if part.shape or part.space.fields[0].element.is_global:
                continue
            part.interpolate(1)
            felt = np.maximum.reduceat(np.abs(A @ one.values) * ~fixed, starts)
            scale = np.maximum.reduceat(abs(A) @ np.abs(one.values), starts)
            if scale.any() and (felt <= 1e-12 * scale).all():
                found.append(path)
        return found


def _with_trial(F: Form, u: Function) -> Form | None:
    """The form with a trial function in the place of u, if it is linear in that."""
    trial = TrialFunction(u.space)

    def image(f: Scalar) -> Scalar | None:
        is_u = f.op == "jet" and f.data.source is u.source
        return node("jet", data=f.data._replace(source=trial.source)) if is_u else None

    scalars = list(map(substitution(image), integrands(F.integrals)))
    integrals, factorise = tuple(map(with_scalar, F.integrals, scalars)), factorisation()
    if not all(is_linear(integral, factorise) for integral in integrals):
        return None
    return Form(integrals, F.arguments + trial.arguments, F.domain)
