"""Verify a form by a manufactured solution."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

from formc.assembly.entities import entities_of
from formc.assembly.function import Function
from formc.assembly.space import space_on_mesh
from formc.errors import FormError, SolverError
from formc.language.expression import Operand
from formc.language.forms import Equation, Form
from formc.language.terminals import Constant
from formc.process import own_warnings
from formc.solvers.linear import SolverLike
from formc.solvers.linear.options import as_solver
from formc.solvers.time.schemes import SchemeLike
from formc.verification.coercivity import Energy
from formc.verification.comparison import Comparison
from formc.verification.complex_forms import is_complex, real_problem
from formc.verification.equations import Equations
from formc.verification.findings import Findings
from formc.verification.manufactured import Level, Manufactured
from formc.verification.promises import orders_in_space
from formc.verification.refinement import FIRST_STEPS, column_name, study_space, study_time
from formc.verification.report import Remark, VerificationReport
from formc.verification.residual import Residual, as_form
from formc.verification.statement import ComplexLaw, DirichletLike, LawLike, Statement
from formc.verification.study import TOLERANCE, ConvergenceStudy, check_refinements
from formc.verification.timing import time_span, times_compared, with_time

_recorders: list[list[VerificationReport]] = []


def verify(
    a: Form | Equation,
    exact: Operand,
    pde: LawLike = None,
    dirichlet: DirichletLike = "on_boundary",
    *,
    flux: LawLike = None,
    weak: bool = False,
    unknown: Function | None = None,
    t: Constant | None = None,
    t_end: float | None = None,
    scheme: SchemeLike = None,
    expected: Mapping[str, Any] | None = None,
    refinements: int | None = None,
    solver: SolverLike = None,
) -> VerificationReport:
    """Check that a form solves a PDE, and converges as fast as its elements promise.

    >>> print(verify(a, sin(pi * x) * exp(y), pde=lambda u: -div(grad(u)) + dot(b, grad(u))))

    The form is integrated by parts and compared with `pde` and `flux`, term by term. Penalties
    and stabilisation are tested for stability. The form is then solved on refinements of its mesh,
    with the data that `exact` needs. The report is true if nothing is found wrong and no rate falls
    short, and says what was not checked. Your Functions and Constants are not changed.

    a: a bilinear form, a residual, which may be nonlinear and hold `Dt`, or an equation `a == L`.
    exact: a formc or SymPy expression, or a tuple with one for each field of a mixed space.
    pde: a function from the fields to the left-hand side of the PDE, a tuple for a mixed space; or
        a dict from cell tags to such functions. Without it only the discretisation is checked.
        Subtract the source, as in `lambda u: -div(grad(u)) - f`, to have the form's loads checked.
    dirichlet: the tags where values are given, None for nowhere, or your list of `DirichletBC`s.
    flux: the left-hand side of the natural condition on the rest of the boundary, such as
        `lambda u, n: k * dot(grad(u), n) + alpha * u`; or a dict from tags to such functions.
    weak: the form imposes the Dirichlet values itself, as by Nitsche's method. DG always does.
    unknown: the Function that a residual is solved for, if several could be.
    t, t_end, scheme: for a form with `Dt`, the Constant that is the time, by default the only one
        in `exact`; the end, by default one unit later; and the scheme of the `TimeStepper`.
    expected: rates in place of the promised ones, laid out like the report's `rates`.
    refinements: how often to refine the mesh. By default, until the rates are clear.
    solver: as for `solve`.
    """
    form = as_form(a, "verify")
    mesh = space_on_mesh(form.arguments[0].space, "verify").mesh()
    mesh.ranks.require_whole("verify")
    for field in form.arguments[0].fields:
        if field.element.on_facets or field.element.is_sampled:
            raise FormError(
                f"verify compares a form with a PDE in the cells, which a field in {field} does "
                "not have. Measure the rates with errornorm on refined meshes."
            )
    as_solver(solver)
    refinements = None if refinements is None else check_refinements(refinements)
    for integral in form.integrals:
        entities_of(mesh, integral.region)  # refuses tags that the mesh lacks
    exact, t = with_time(form, exact, t)
    given = form, unknown, exact, pde, flux, dirichlet
    has_parts = is_complex(form, exact)
    try:
        own: tuple = real_problem(*given) if has_parts else given
        equations, statement = _stated(t, weak, *own)
    except ComplexLaw:
        has_parts = True
        equations, statement = _stated(t, weak, *real_problem(*given))
    residual = equations.residual
    span = time_span(statement, t_end, scheme)
    findings = Findings(equations, statement, times_compared(span, t_end), isinstance(a, Equation))
    Comparison(findings).run()
    report, problem = _report(findings, expected), Manufactured(findings)
    # Not at a round time, where a solution such as sin(π t) may vanish.
    residual.t.assign(0.382 * span[0] + 0.618 * span[1])
    if not report.differences:
        report._obstacles += Energy(findings, problem).instabilities()
    if not report.passed and refinements is None:
        refinements = 1 if problem.mesh.dim == 3 else 2  # no rate can save it
    try:
        with own_warnings("ignore"):  # a wrong form's data need not balance
            step = (span[1] - span[0]) / FIRST_STEPS or 1.0
            study_space(problem, report.space, report._columns, step, solver, refinements)
            if residual.order and report.passed:
                level = Level(problem, problem.mesh, solver)
                # Schrödinger's equation never damps its fast modes, so a rate shows only once the
                # steps resolve them.
                for share in (1, 1e-2, 1e-4) if has_parts and t_end is None else (1,):
                    report.time = ConvergenceStudy({}, ("dt", "steps"))
                    own = span if share == 1 else (span[0], span[0] + share * (span[1] - span[0]))
                    study_time(level, report.time, findings.notation.fields, own, scheme)
                    if report.time.passed:
                        break
    except SolverError as error:
        report._obstacles.append(Remark(f"The manufactured problem could not be solved. {error}"))
    report._remarks += [*findings.notes, *_remarks(report, problem, findings.notation.fields)]
    for reports in _recorders:
        reports.append(report)
    return report


def _stated(
    t: Constant | None,
    weak: bool,
    form: Form,
    unknown: Function | None,
    exact: Operand,
    pde: LawLike,
    flux: LawLike,
    dirichlet: DirichletLike,
) -> tuple[Equations, Statement]:
    """What the form says, and what it should say."""
    residual = Residual(form, unknown, t, "verify")
    if residual.source is None:
        raise FormError(
            f"{form} has no unknown. Give a bilinear form, or a residual with a Function from the "
            "space of its test function."
        )
    equations = Equations(residual, residual.terms)
    return equations, Statement(equations, exact, pde, flux, dirichlet, weak)


@contextmanager
def recording() -> Iterator[list[VerificationReport]]:
    """Collect the report of every call of `verify`, whether or not the caller keeps it."""
    _recorders.append([])
    try:
        yield _recorders[-1]
    finally:
        _recorders.pop()


def _report(findings: Findings, expected: Mapping[str, Any] | None) -> VerificationReport:
    """The report before anything is solved."""
    equations, names = findings.equations, findings.notation.fields
    space = equations.residual.space
    promised = orders_in_space(space.fields, equations.orders, bool(equations.stabilisation))
    if expected is not None:
        _override(promised, expected)
    columns = {
        column_name(names, i, norm): (i, norm) for i, own in enumerate(promised) for norm in own
    }
    rates = {name: promised[i][norm] for name, (i, norm) in columns.items()}
    return VerificationReport(
        f"{space} on {repr(space.domain)[9:-1].partition(', ')[0]}",
        ConvergenceStudy(rates, ("h", "unknowns")),
        findings.differences,
        columns,
        findings.parts,
    )


def _override(promised: list[dict[str, float]], expected: object) -> None:
    refusal = FormError(
        f"expected= takes a dict from norms to positive rates, in a tuple for a mixed space, not "
        f"{expected!r}. By field, the promised rates are {promised}."
    )
    if not isinstance(expected, Mapping):
        raise refusal
    for norm, rates in expected.items():
        listed = list(rates) if isinstance(rates, tuple | list) else [rates]
        if len(listed) != len(promised):
            raise refusal
        for rate, own in zip(listed, promised):
            if isinstance(rate, Real) and float(rate) > TOLERANCE and norm in own:
                own[norm] = float(rate)
            elif rate is not None:
                raise refusal


def _remarks(report: VerificationReport, problem: Manufactured, names: list[str]) -> list[Remark]:
    floating = dict.fromkeys(names[p[0] if len(names) > 1 else 0] for p in problem.floating or ())
    found = [
        f"{name} is determined up to a constant, so its error is mean-free." for name in floating
    ]
    if problem.mesh.geometry.is_embedded:
        found.append("Fluxes were taken to be tangential. A normal part adds a term of curvature.")
    studies = [study for study in (report.space, report.time) if study is not None]
    if any(rate == float("inf") for study in studies for rate in study.rates.values()):
        found.append("An error marked exact is only rounding, and has no rate to measure.")
    if (
        len(report.space.sizes) > 1
        and report.space.failures()
        and not (report.differences or report._obstacles)
    ):
        found.append(
            "No term was found wrong. A rate also falls short if the exact solution is not smooth "
            "or not resolved, or the method unstable or under-integrated. L2 alone suffers from "
            "corners, and from facet terms that are not symmetric."
        )
    return list(map(Remark, found))
