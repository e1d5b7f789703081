"""The generic assembler. It knows no PDE and no element family."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from formc.assembly.dofmap import check_count, memo, num_nodes
from formc.assembly.entities import Entities, entities_of, show_cell
from formc.assembly.launch import Call, Launch
from formc.assembly.pairs import Interleaved, form_parts, interleaved
from formc.assembly.pattern import Contribution, Pattern, Placement, check_output
from formc.assembly.presence import check_present, is_partial
from formc.codegen.jit import Host, active_host
from formc.codegen.scatter import Block, Scatter, Target
from formc.codegen.threads import clear
from formc.compiler.program import Binding, Program, bind_form, couplings
from formc.errors import FormError
from formc.language.forms import Form, per_form
from formc.language.spaces import Argument, Coefficient
from formc.mesh import Mesh
from formc.mesh.ranks import ranks_of
from formc.settings import settings

T = TypeVar("T")

MAX_PLANS = 12
"""Plans that a mesh keeps for forms that are rebuilt, as in a time loop, rather than kept."""


class NotFinite(FormError):
    """A kernel gave NaN or infinity. Newton's line search backs off from such states."""


class Plan:
    """The pattern and the launches of all forms with one structure on one mesh.

    Each binding has a launch for its affine entities, with exact tensors, and one for the others.
    When the mesh moves, only that division can change.
    """

    def __init__(
        self, form: Form, host: Host | None, threads: int, placement: Placement | None
    ) -> None:
        mesh, bindings = mesh_of(form), bind_form(form)
        self.host, self.threads, self._couplings = host, threads, couplings(form)
        spaces: list[Any] = [argument.space for argument in form.arguments]
        stored = self._couplings
        #: A complex matrix has the pattern of a real one, and two numbers in each place.
        self._width = 1
        if isinstance(form, Interleaved) and form.rank == 2:
            spaces, self._width = form.spaces, 2
            stored, self._couplings = form.couplings(self._couplings)
        regions = {binding.region: None for binding in bindings}
        parts = {region: entities_of(mesh, region).parts(mesh) for region in regions}
        self._entities = {
            k: part.entities
            for k, binding in enumerate(bindings)
            for part in parts[binding.region]
            if part.charts == binding.program.task.charts
        }
        self.size = spaces[0].local_dim() if spaces else 0
        self.pattern: Pattern | None = None
        if form.rank == 2:
            blocks = [
                Contribution(entities, *block)
                for k, entities in self._entities.items()
                for block in bindings[k].program.blocks
            ]
            self.pattern = _recent(
                mesh,
                "patterns",
                (*(s.fields for s in spaces), *blocks, repr(sorted(stored.items()))),
                lambda: Pattern(spaces, blocks, stored, host),
            )
            check_count(self._width * len(self.pattern.indices), "numbers in its matrix")
            self._targets = self.pattern.placed(placement) if placement else self.pattern.targets
        self._affine: np.ndarray | None = None
        self._launches: list[tuple[int, bool, Launch]] = []

    def calls(self, form: Form) -> list[Call]:
        """The launches for the mesh as it lies now, tied to the values of a form."""
        mesh, bindings = mesh_of(form), bind_form(form)
        is_fixed = all(chart.is_affine for chart in mesh.charts)
        affine = np.ones(0, bool) if is_fixed else mesh.geometry.affine
        if self._affine is None or not np.array_equal(affine, self._affine):
            self._launches = [
                (k, *launch)
                for k, entities in self._entities.items()
                for launch in self._divide(form, bindings[k], entities, affine)
            ]
            self._affine = affine
        return [
            Call(launch, mesh, bindings[k].straightened if is_straight else bindings[k])
            for k, is_straight, launch in self._launches
        ]

    def _divide(
        self, form: Form, binding: Binding, entities: Entities, affine: np.ndarray
    ) -> Iterator[tuple[bool, Launch]]:
        task, mesh = binding.program.task, mesh_of(form)
        if task.is_affine or task.kind == "point":
            yield False, self._launch(form, binding.program, entities, None)
            return
        straight = affine[entities.cell_table].all(1)
        if straight.any() and binding.straightened.program.groups:
            yield True, self._launch(form, binding.straightened.program, entities, straight)
        if not straight.all():
            binding.check_curved()
        # Compiled even for no cell if the mesh may move, so that a move compiles nothing.
        if not straight.all() or mesh.is_movable or task.charts[0].degree > 1:
            yield False, self._launch(form, binding.program, entities, ~straight)

    def _launch(
        self, form: Form, program: Program, entities: Entities, chosen: np.ndarray | None
    ) -> Launch:
        targets = [self._target(form, entities, block) for block in program.blocks if block]
        scatter = program.scatter(self._couplings)
        scatter = Scatter(tuple(map(Block.into, scatter.blocks, targets)))
        if chosen is not None and not chosen.all():
            places = np.flatnonzero(chosen)
            entities, targets = entities.take(places), [target.take(places) for target in targets]
        return Launch(program, mesh_of(form), entities, self.host, self.threads, scatter, targets)

    def _target(self, form: Form, entities: Entities, block: tuple[tuple[int, int], ...]) -> Target:
        mesh, spaces = mesh_of(form), [argument.space for argument in form.arguments]
        places = [(space.fields[f].element, side) for space, (side, f) in zip(spaces, block)]
        if self.pattern:
            target = self._targets[Contribution(entities, *block)]
            target = target._replace(start=2 * target.start) if self._width == 2 else target
        else:
            (element, side), f = places[0], block[0][1]
            nodes, start = entities.nodes(mesh, element, side), spaces[0].offsets[f]  # type: ignore[attr-defined]
            target = Target(f, num_nodes(mesh, element), nodes, start)
        rows, columns, *_ = *(entities.signs(mesh, *place) for place in places), None
        return target._replace(row_signs=rows, column_signs=columns)


def mesh_of(form: Form) -> Mesh:
    if not isinstance(form.domain, Mesh):
        bind_form(form)  # refuses a form with no domain at all
        raise FormError(
            f"The form is on the reference {form.domain}, so it can only go to compile_form. To "
            "assemble it, build its spaces on a mesh."
        )
    return form.domain


def assemble_tensor(form: Form, tensor: Any = None) -> Any:
    """The float, vector or matrix of a form, without boundary conditions.

    On a distributed mesh the matrix holds only what this rank's cells add to it.
    """
    return ranks_of(form.domain).version(assemble_local)(form, tensor)


def assemble_local(form: Form, tensor: Any = None) -> Any:
    """The sum over the cells and facets that this process owns."""
    if form.is_complex and not form.arguments:
        return complex(*(assemble_local(part, tensor) for part in form_parts(form)))
    form, dtype = (interleaved(form), complex) if form.is_complex else (form, float)
    prepared = prepare(form)
    plan, calls = prepared.plan, prepared.calls
    if not form.arguments:
        if tensor is not None:
            raise FormError("A functional assembles to a float, so it takes no tensor=.")
        parts = (_run(form, [call], np.empty(call.launch.entities.count)) for call in calls)
        return float(sum(per_entity.sum() for per_entity in parts))
    if tensor is None:
        tensor = plan.pattern.matrix(dtype) if plan.pattern else np.zeros(plan.size).view(dtype)
        _run(form, calls, (tensor.data if plan.pattern else tensor).view(float))
        return tensor
    if plan.pattern:
        out = plan.pattern.check(tensor, dtype)
    else:
        out = check_output(tensor, plan.size // (1 + (dtype is complex)), "tensor=", dtype)
    out = out if dtype is float else out.view(float)
    if out.base is not None and any(np.may_share_memory(out, v) for c in calls for v in c.reads):
        out[:] = _run(form, calls, np.zeros(len(out)))  # the form reads what it is to overwrite
    else:
        clear(out, prepared.threads)
        _run(form, calls, out)
    return tensor


def assemble_placed(form: Form, placement: Placement, out: np.ndarray) -> None:
    """Write this process's share of a real matrix into `out`, and zeros between its rows."""
    prepared = prepare(form, placement)
    clear(check_output(out, placement.size, "The array"), prepared.threads)
    _run(form, prepared.calls, out)


def by_entity(functional: Form, entities: Entities) -> np.ndarray:
    """The integral over each of some entities, whichever region the functional names."""
    mesh, values = mesh_of(functional), np.zeros(entities.count)
    for charts, part, places in entities.parts(mesh):
        for binding in bind_form(functional):
            if binding.program.task.charts == charts:
                launch = Launch(binding.program, mesh, part, active_host(), settings.num_threads)
                Call(launch, mesh, binding)(integrals := np.empty(part.count))
                values[places] += integrals
    return values


class Prepared:
    """What a form keeps from one assembly to the next, so that a refill only runs its calls."""

    plan: Plan
    calls: list[Call]
    #: The most threads that one of the calls runs on.
    threads: int
    #: What the plan and the calls were made for. A move of the mesh mostly outdates only the calls.
    plan_key: tuple = ()
    calls_key: tuple = ()


@per_form
def _kept(form: Form) -> Prepared:
    return Prepared()


def prepare(form: Form, placement: Placement | None = None) -> Prepared:
    """The plan and the calls of a form, for the settings and the mesh as they are now."""
    mesh, host, threads, kept = mesh_of(form), active_host(), settings.num_threads, _kept(form)
    state, position = (host, threads, mesh.revision, placement), mesh.geometry.revision
    if kept.calls_key != (state, position):
        bindings = bind_form(form)
        for region in dict.fromkeys(integral.region for integral in form.integrals):
            if region.tags:  # a wrong tag is an error even where the integrand vanishes
                entities_of(mesh, region)
        _check_present(mesh, bindings)
        spaces = (type(form), *(argument.fields for argument in form.arguments))
        # Points fall into other cells when the mesh moves.
        has_points = any(binding.region.kind == "point" for binding in bindings)
        key = (state, has_points and position, *spaces, *((b.program, b.region) for b in bindings))
        if kept.plan_key == key:
            plan = kept.plan
        else:
            plan = _recent(mesh, "plans", key, lambda: Plan(form, host, threads, placement))
        kept.plan, kept.calls = plan, plan.calls(form)
        kept.threads = max((call.launch.run.threads for call in kept.calls), default=1)
        kept.plan_key, kept.calls_key = key, (state, position)
    return kept


def _check_present(mesh: Mesh, bindings: list[Binding]) -> None:
    for binding in bindings:
        sources: list[Argument | Coefficient] = [source for source, _ in binding.coefficients]
        sources += binding.arguments
        for integral in binding.integrals if any(map(is_partial, sources)) else ():
            entities = entities_of(mesh, binding.region)
            check_present([integral.integrand.scalar], mesh, entities, integral)


def _recent(mesh: Mesh, name: str, key: tuple, make: Callable[[], T]) -> T:
    """One of the last few things of a kind that were made for a mesh."""
    recent: OrderedDict[tuple, T] = memo(mesh, name, OrderedDict)
    found = recent[key] = recent.pop(key, None) or make()
    while len(recent) > MAX_PLANS:
        recent.popitem(last=False)
    return found


def _run(form: Form, calls: list[Call], out: np.ndarray) -> np.ndarray:
    for call in calls:
        if (near := call(out)) is not None:
            raise _not_finite(form, call, call.first_not_finite(near) or near)
    return out


def _not_finite(form: Form, call: Call, entity: int) -> NotFinite:
    mesh, entities = mesh_of(form), call.launch.entities
    terms = [term for integral in call.binding.integrals for term in integral.summands()]

    def fails(some: list) -> bool:
        charts = tuple(mesh.charts[block] for block in entities.blocks)
        bindings = bind_form(Form(tuple(some), form.arguments, mesh))
        bindings = [
            b for b in bindings if b.program.task.charts == charts[: b.program.task.num_sides]
        ]
        calls = (Call(Launch(b.program, mesh, entities, None, 1), mesh, b) for b in bindings)
        return any(trial.first_not_finite(entity) == entity for trial in calls)

    while len(terms) > 1:
        half = terms[: len(terms) // 2]
        terms = half if fails(half) else terms[len(half) :]
    cell = show_cell(mesh, entities.cell(entity))
    return NotFinite(
        f"The term {terms[0]} is NaN or infinite in {cell}. Look for a division by zero, a "
        "root or logarithm of a negative number, or a Function with such values; guard it with "
        "conditional or max_value."
    )
