"""From forms and expressions to programs: tasks with their kernels, bound to values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod

from formc.codegen.ir import Kernel
from formc.codegen.jit import Host
from formc.codegen.run_native import NativeKernel
from formc.codegen.run_numpy import NumPyKernel
from formc.codegen.scatter import Block, Scatter
from formc.compiler.context import slots
from formc.compiler.integrate import integration_kernel
from formc.compiler.interpolate import evaluation_kernel
from formc.compiler.plan import Group, NotPolynomial, plan
from formc.compiler.task import Anonymiser, Integrand, Misplaced, Task, fitted
from formc.elements import Chart, Element
from formc.errors import FormError
from formc.language.arity import check_arity
from formc.language.dag import postorder
from formc.language.degree import degrees, scale_degree
from formc.language.differentiate import partial
from formc.language.estimates import with_shared_rules
from formc.language.expression import Expr
from formc.language.factorise import factorisation
from formc.language.forms import Form, Integral, per_form
from formc.language.regions import Kind, Region
from formc.language.scalars import Jet, Scalar
from formc.language.spaces import Argument, Coefficient, Parameter, charts_of

#: The compiler holds a Python object for each entry, so this is refused before it starts.
MAX_ELEMENT_ENTRIES = 4_000_000

Couplings = dict[tuple[int, ...], set[tuple[int, ...]]]
"""For each field, or pair of fields, the copies of their elements that have nonzero terms."""


class Program:
    """A task and all that is derived from it, each made when first needed."""

    def __init__(self, task: Task) -> None:
        self.task, self.slots = task, slots(task)
        self.groups: list[Group] = [] if task.evaluation else plan(task)
        self._native: dict[tuple, NativeKernel] = {}

    @cached_property
    def kernel(self) -> Kernel:
        task = self.task
        return evaluation_kernel(task) if task.evaluation else integration_kernel(task, self.groups)

    @cached_property
    def numpy(self) -> NumPyKernel:
        return NumPyKernel(self.kernel)

    def native(self, host: Host, scatter: Scatter) -> NativeKernel:
        key = (host.width, scatter)
        if key not in self._native:
            self._native[key] = NativeKernel(
                host, self.task.signature, lambda: self.kernel, scatter
            )
        return self._native[key]

    @cached_property
    def blocks(self) -> list[tuple[tuple[int, int], ...]]:
        """The (side, field) of each argument, for every block that has terms."""
        return sorted({group.block for group in self.groups})

    def scatter(self, couplings: Couplings) -> Scatter:
        """How to add the element tensor into a global one that stores these couplings."""
        blocks, arguments = [], self.task.arguments
        for block in self.blocks if arguments else ():
            parts = tuple(side * len(fields) + f for fields, (side, f) in zip(arguments, block))
            if len(block) == 1:
                blocks.append(Block(parts))
                continue
            row = arguments[0][block[0][1]]
            stored = coupling_rows(couplings[block[0][1], block[1][1]], row.block_size)
            blocks.append(Block(parts, stored, row.element.is_global))
        return Scatter(tuple(blocks))


def coupling_rows(pairs: set[tuple[int, ...]], rows: int) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(sorted(d for c, d in pairs if c == row)) for row in range(rows))


_program = lru_cache(512)(Program)


@dataclass(frozen=True)
class Binding:
    """A program with the fields and the constants, by number, that its kernel reads."""

    program: Program
    coefficients: list[tuple[Coefficient, int]]
    constants: list[tuple[Parameter, int]]
    region: Region
    integrals: Sequence[Integral] = ()
    arguments: tuple[Argument, ...] = ()

    @cached_property
    def straightened(self) -> Binding:
        """The same integrals for those entities whose cells are affine."""
        return self.on(tuple(chart.straightened for chart in self.program.task.charts))

    def on(self, charts: tuple[Chart, ...]) -> Binding:
        """The same integrals for cells with other maps."""
        return _bind(self.arguments, charts, self.region, self.integrals)

    def check_curved(self) -> None:
        """Refuse scheme="exact" where cells that are not affine make a term rational."""
        task, factorise = self.program.task, factorisation()
        for integral, integrand in zip(self.integrals, task.integrands):
            if integral.scheme == "exact" and not all(
                scale_degree(task.charts[0], task.on_facets)[1] and _is_free_of_J(jets, factor)
                for jets, factor in factorise(integrand.root).items()
            ):
                raise FormError(
                    f"{integral} cannot be integrated exactly, because it is not a polynomial on "
                    "cells that are curved, or are boxes but not parallelograms. Leave out "
                    'scheme="exact".'
                )


def _is_free_of_J(arguments: Sequence[Jet], factor: Scalar) -> bool:
    nodes = list(postorder([factor]))
    jets = [*arguments, *(f.data for f in nodes if f.op == "jet")]
    directions = ("normal", "cell_normal", "projection")
    has_direction = any(f.op == "geometry" and f.data.name in directions for f in nodes)
    return not has_direction and not any(jet.derivative or jet.element.value_shape for jet in jets)


@per_form
def bind_form(form: Form) -> list[Binding]:
    """Those of `bind_regions` that have nonzero terms."""
    return [b for b in bind_regions(form) if b.program.groups]


def bind_regions(form: Form) -> list[Binding]:
    """One binding for each region that the form names, and each type of cell or pair of types.

    Each serves all such cells of the mesh, whether they are affine or not.
    """
    if form.domain is None:
        raise FormError(f"The form {form} names no mesh. Give its measure one: dx(domain=mesh).")
    _check_size(form)
    check_arity(form)
    by_region: dict[Region, list[Integral]] = defaultdict(list)
    for integral in with_shared_rules(form.integrals, form.domain):
        by_region[integral.region].append(integral)
    return [
        _bind(form.arguments, charts, region, integrals)
        for region, integrals in by_region.items()
        for charts in product(charts_of(form.domain), repeat=1 + (region.kind == "interior_facet"))
    ]


def _check_size(form: Form) -> None:
    entries = prod(sum(f.element.size * f.block_size for f in a.fields) for a in form.arguments)
    if entries > MAX_ELEMENT_ENTRIES:
        raise FormError(
            f"The element tensor would have {entries:,} entries, above the limit of "
            f"{MAX_ELEMENT_ENTRIES:,}. Use fewer components or a lower degree."
        )


def couplings(form: Form) -> Couplings:
    """What the global tensor stores. A square matrix always stores its diagonal."""
    found: Couplings = defaultdict(set)
    for group in (group for binding in bind_form(form) for group in binding.program.groups):
        for jets in group.terms:
            found[tuple(jet.field for jet in jets)].add(
                tuple(j.component // j.element.value_size for j in jets)
            )
    if form.rank == 2 and form.arguments[0].space == form.arguments[1].space:
        for f, field in enumerate(form.arguments[0].fields):
            found[f, f] |= {(c, c) for c in range(field.block_size)}
    return dict(found)


def _bind(
    arguments: tuple[Argument, ...],
    charts: tuple[Chart, ...],
    region: Region,
    integrals: Sequence[Integral],
) -> Binding:
    anonymise, integrands = Anonymiser(region.kind, charts, arguments), []
    is_affine = all(chart.is_affine for chart in charts)
    for integral in integrals:
        try:
            root = anonymise(integral.integrand.scalar)
        except Misplaced:
            raise _misplaced(integral, anonymise) from None
        curved = None if is_affine else integral.curved
        integrands.append(
            Integrand(root, integral.degree, integral.scheme, integral.estimate, curved)
        )
    fields = tuple(fitted(argument.fields, charts[0]) for argument in arguments)
    task = Task(region.kind, charts, fields, tuple(integrands))
    try:
        program = _program(task)
    except NotPolynomial as error:
        raise FormError(
            f'{why_not_polynomial(integrals[error.args[0]])} Leave out scheme="exact". Or '
            "interpolate that part into a Function first."
        ) from None
    return Binding(
        program,
        list(anonymise.coefficients),
        list(anonymise.constants),
        region,
        integrals,
        arguments,
    )


def _misplaced(integral: Integral, anonymise: Anonymiser) -> FormError:
    for term in (*integral.summands(), integral):
        try:
            anonymise(term.integrand.scalar)
        except Misplaced as error:
            return FormError(f"The term {term} {error}")
    raise AssertionError


def why_not_polynomial(integral: Integral) -> str:
    """A sentence that names the first part of an integral that is not a polynomial."""
    degree = degrees()
    parts = postorder([integral.integrand])
    part = next(e for e in parts if not all(degree(f).polynomial for f in e.components.flat))
    return f"{integral} cannot be integrated exactly, because {part} is not a polynomial."


def bind_expression(expr: Expr, chart: Chart, kind: Kind, target: Element | None) -> Binding:
    """A program for an expression's values at points, or for the functionals of `target`."""
    roots = list(expr.components.flat)
    if target is not None and any(functional.order for functional in target.functionals):
        partials = [partial(axis, expr.domain) for axis in range(chart.geometric_dimension)]
        second = list(product(partials, partials)) if target.has_frames else []
        roots = [
            jet
            for f in roots
            for jet in (f, *(by(f) for by in partials), *(a(b(f)) for a, b in second))
        ]
    anonymise = Anonymiser(kind, (chart,))
    try:
        integrands = tuple(Integrand(anonymise(root)) for root in roots)
    except Misplaced as error:
        raise FormError(f"The expression {expr} {error}") from None
    program = _program(Task(kind, (chart,), (), integrands, True, target))
    return Binding(program, list(anonymise.coefficients), list(anonymise.constants), Region(kind))
