"""What the user states: the exact solution, the PDE, the fluxes and the Dirichlet conditions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from formc.assembly.conditions import BCs, Conditions, DirichletBC, ZeroMean
from formc.assembly.evaluation import field_parts
from formc.assembly.places import Place as Site
from formc.assembly.space import FunctionSpace
from formc.elements import Element
from formc.errors import FormError
from formc.language.by_parts import Trace
from formc.language.dag import postorder
from formc.language.expression import Expr, Operand, as_expr, dot
from formc.language.forms import Integral
from formc.language.measures import Measure, ds, dx
from formc.language.regions import Region
from formc.language.scalars import ZERO
from formc.language.spaces import Coefficient, Field, Parameter, common_domain
from formc.language.terminals import FacetNormal, check_coordinate
from formc.mesh.tags import Tag, Tags
from formc.verification.equations import Equations
from formc.verification.places import Place
from formc.verification.residual import Residual, Rows, inputs, is_size


class ComplexLaw(FormError):
    """A stated PDE or flux is complex, so only the real system of two parts can be compared."""


LawLike = Callable[..., Operand] | Mapping[Tags, Callable[..., Operand]] | None
"""What `pde` and `flux` take: a function of the fields, or one for each tag."""

DirichletLike = Tags | Sequence[Tag] | BCs
"""What `dirichlet` takes: where values are given, or the user's own conditions."""


@dataclass(eq=False)
class Law:
    """A stated PDE or flux in one region. `terms` are the summands of its `rows`, as written.

    `inputs` are the user's Constants and Functions in it, without any that it makes on the spot.
    `written` holds an expression for each field.
    """

    region: Region
    rows: Rows
    terms: list[Rows]
    inputs: set[Coefficient | Parameter]
    names: list[str]
    written: list[Expr]


class Dirichlet(NamedTuple):
    """A condition on the subspace at `path`, whose components are `rows` of the test function."""

    path: tuple[int, ...]
    rows: range
    tags: tuple[int | str, ...]
    is_weak: bool
    derivatives: bool = True
    #: In place of `tags`: vertices or edges, which no flux feels.
    points: Measure | Tags = None

    def covers(self, place: Place) -> bool:
        is_facet = place.kind != "cell" and self.points is None
        return is_facet and place.lies_in(Region(place.kind, self.tags))

    def fixes(self, trace: Trace, element: Element) -> bool:
        """Whether it makes this trace of the test function vanish."""
        highest = max(element.smoothness, highest_on_facets(element), 0) if self.derivatives else 0
        return not self.is_weak and len(trace.derivative) <= highest


class Statement:
    """The arguments of `verify`, checked and written in the unknown of a residual."""

    def __init__(
        self,
        equations: Equations,
        exact: Operand,
        pde: LawLike,
        flux: LawLike,
        dirichlet: DirichletLike,
        weak: bool,
    ) -> None:
        self.residual = residual = equations.residual
        self.exact = _exact(residual, exact)
        self.pde, self.flux = _laws(residual, pde, dx, "pde"), _laws(residual, flux, ds, "flux")
        self.dirichlet = _dirichlet(residual, dirichlet, equations.boundary_fields, weak)
        self.exact_rates = [self.exact]
        for _ in residual.rates[1:]:
            self.exact_rates.append(list(map(residual.by_time, self.exact_rates[-1])))
        self.at_exact = residual.putting(self.exact_rates)

    @property
    def field_names(self) -> list[str] | None:
        """What the user's PDE calls the fields of a mixed space."""
        names = self.pde[0].names if self.pde else []
        return names if len(names) > 1 else None


def _exact(residual: Residual, exact: Operand) -> Rows:
    rows = _rows(residual, field_parts(exact, residual.space.fields, "verify's exact solution"))
    # On a surface, the tangential gradient of a formula is one too.
    allowed = ("x", "projection", "cell_normal")
    if any(
        f.op == "jet" or f.op == "geometry" and f.data.name not in allowed for f in postorder(rows)
    ):
        raise FormError(
            "The exact solution must be a formula in the coordinates and in Constants, with no "
            "Function, normal or cell size in it."
        )
    if all(row is ZERO for row in rows):
        raise FormError("An exact solution of zero tests nothing. Take one like sin(x) * exp(y).")
    return rows


def _laws(residual: Residual, given: LawLike, measure: Measure, name: str) -> list[Law]:
    """The argument `name`: a function of the unknown, or a dict from tags to such functions."""
    if given is None:
        return []
    listed = given.items() if isinstance(given, Mapping) else [(None, given)]
    return [_law(residual, function, measure(tag).region, name) for tag, function in listed]


def law_at(place: Place, stated: list[Law]) -> Law | None:
    """Where tags overlap, the later one holds."""
    return next((law for law in reversed(stated) if place.lies_in(law.region)), None)


def _law(residual: Residual, function: Callable[..., Operand], region: Region, name: str) -> Law:
    fields, u = residual.space.fields, residual.rates[0]
    example = "-div(grad(u))" if region.kind == "cell" else "dot(grad(u), n)"
    if isinstance(function, Expr) or not callable(function):
        raise FormError(
            f"{name}= takes a function of the unknown, such as lambda u: {example}, or a dict "
            f"from tags to such functions, not {function!r}."
        )
    names = _parameters(function)
    normal = FacetNormal(residual.mesh)
    extra = [normal] * (region.kind != "cell" and names[1:][-1:] == ["n"])
    names = names[: len(names) - len(extra)]
    if len(names) not in (0, 1, len(fields)):
        raise FormError(
            f"{name}= is a function of {', '.join(names)}, but it must take one argument for each "
            f"field of {residual.space}." + " It may take n last." * (region.kind != "cell")
        )

    def parts() -> list[Expr]:
        value = function(*((u,) if len(names) == 1 else u.subfunctions), *extra)
        if isinstance(value, tuple | list) and len(value) == len(fields) > 1:
            return [part(v, field) for v, field in zip(value, fields)]
        return [part(value, fields[0])] if len(fields) == 1 else field_parts(value, fields, name)

    def part(value: Operand, field: Field) -> Expr:
        expr = as_expr(value)
        if region.kind != "cell" and expr.shape == (
            *field.shape,
            residual.mesh.geometric_dimension,
        ):
            expr = dot(expr, normal)
        (fitted,) = field_parts(expr, (field,), f"{name}=")
        return expr if expr.shape == fitted.shape else fitted

    stated = parts()
    if any(expr.is_complex for expr in stated):
        raise ComplexLaw(f"{name}= is complex, but the form is real.")
    rows = _rows(residual, stated)
    for f in postorder(rows):
        if f.op == "jet" and f.data.source.is_argument or is_size(f) and region.kind == "cell":
            raise FormError(
                f"{name}= must be written with its own argument, as in lambda u: {example}. It "
                "may hold no test or trial function, and a PDE no cell size."
            )
        if f.op == "geometry" and f.data.name == "normal" and region.kind == "cell":
            raise FormError("pde= holds a normal. State boundary conditions with flux=.")
    terms, start = [], 0
    for expr in stated:
        for term in Integral(expr, region).summands():
            own = _rows(residual, [term.integrand])
            terms.append([ZERO] * start + own + [ZERO] * (len(rows) - start - len(own)))
        start += expr.components.size
    lasting = inputs(rows) & inputs(_rows(residual, parts()))
    return Law(region, rows, terms, lasting, names, stated)


def _parameters(function: Callable[..., Operand]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]


def _rows(residual: Residual, parts: list[Expr]) -> Rows:
    for part in parts:
        common_domain(part.domain, residual.mesh)
    rows = [residual.own(f) for part in parts for f in part.components.flat]
    for f in postorder(rows):
        check_coordinate(f, residual.mesh.geometric_dimension)
    return rows


def _dirichlet(residual: Residual, given: Any, defaults: list[int], weak: bool) -> list[Dirichlet]:
    """The argument `dirichlet`: the user's own bcs, or tags for the fields in `defaults`."""
    space = residual.space
    listed = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not listed:
        return []
    if any(isinstance(item, DirichletBC | ZeroMean) for item in listed):
        wanted: list[tuple] = [
            (path, bc.tag, bc.derivatives)
            for bc in Conditions(listed, space).dirichlet
            for path in smallest_parts(space)
            if subspace(space, path).dofs.start in range(space.dim())[bc.space.dofs]
        ]
    else:
        wanted = [((i,) if len(space.fields) > 1 else (), listed, True) for i in defaults]
    conditions = []
    for path, tags, derivatives in wanted:
        part = subspace(residual.test, path)
        first = residual.tests.index(part.components.flat[0].data)
        is_weak = weak or not has_facet_dofs(part.space.fields[0].element)
        rows = range(first, first + part.components.size)
        if not Site.named(space.mesh(), tags).on_facets:
            conditions.append(Dirichlet(path, rows, (), False, derivatives, tags))
            continue
        if isinstance(tags, Measure):
            raise FormError(
                f"verify takes conditions on tags, not on {tags}. Use mesh.mark_facets."
            )
        conditions.append(Dirichlet(path, rows, ds(tags).region.tags or (), is_weak, derivatives))
    return conditions


def has_facet_dofs(element: Element) -> bool:
    return bool(element.closure(element.cell.facets[0]))


def highest_on_facets(element: Element) -> int:
    """The derivative up to which neighbours agree, at least in the mean over their facet."""
    return 1 if element.mapping == "plate" else has_facet_dofs(element) - 1


def subspace(space: Any, path: tuple[int, ...]) -> Any:
    """The part of a space or Function that `sub` leads to, index by index."""
    return subspace(space.sub(path[0]), path[1:]) if path else space


def smallest_parts(space: FunctionSpace) -> list[tuple[int, ...]]:
    """The paths to the fields, and to the components of vector and tensor fields."""
    count = space.num_sub_spaces()
    return [(i, *path) for i in range(count) for path in smallest_parts(space.sub(i))] or [()]
