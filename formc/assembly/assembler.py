"""The generic assembler. It knows no PDE and no element family."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

import numpy as np

from formc.assembly.dofmap import memo, num_nodes
from formc.assembly.entities import entities_of, show_cell
from formc.assembly.launch import Call, Launch
from formc.assembly.pattern import Contribution, Pattern, check_output
from formc.codegen.jit import Host, active_host
from formc.codegen.scatter import Scatter, Target
from formc.codegen.threads import clear
from formc.compiler.program import bind_form, couplings
from formc.errors import FormError
from formc.language.forms import Form
from formc.mesh import Mesh
from formc.mesh.ranks import ranks_of
from formc.settings import settings

MAX_PLANS = 12
"""Plans that a mesh keeps for forms that are rebuilt, as in a time loop, rather than kept."""


class NotFinite(FormError):
    """A kernel gave NaN or infinity. Newton's line search backs off from such states."""


class Plan:
    """The pattern and the launches of all forms with one structure on one mesh."""

    def __init__(self, form: Form, host: Host | None, threads: int) -> None:
        mesh, bindings, stored = form.domain, bind_form(form), couplings(form)
        spaces: list[Any] = [argument.space for argument in form.arguments]
        entities = [entities_of(mesh, binding.region) for binding in bindings]
        self.size = spaces[0].local_dim() if spaces else 0
        self.pattern: Pattern | None = None
        if form.rank == 2:
            parts = [
                Contribution(e, *block)
                for e, b in zip(entities, bindings)
                for block in b.program.blocks
            ]
            self.pattern = _recent(
                mesh,
                "patterns",
                (*(s.fields for s in spaces), *parts, repr(sorted(stored.items()))),
                lambda: Pattern(spaces, parts, stored, host),
            )
        self.launches = []
        for binding, visited in zip(bindings, entities):
            program, targets = binding.program, []
            scatter = program.scatter(stored)
            if self.pattern:
                targets = [
                    self.pattern.targets[Contribution(visited, *block)] for block in program.blocks
                ]
                wide = [target.offsets.itemsize == 4 for target in targets]  # type: ignore[union-attr]
                scatter = Scatter(tuple(b._replace(wide=w) for b, w in zip(scatter.blocks, wide)))
            elif spaces:
                for ((side, f),) in program.blocks:
                    element = spaces[0].fields[f].element
                    nodes = visited.nodes(mesh, element, side)
                    targets.append(Target(f, num_nodes(mesh, element), nodes, spaces[0].offsets[f]))
            self.launches.append(Launch(program, mesh, visited, host, threads, scatter, targets))
        self.threads = max((launch.run.threads for launch in self.launches), default=1)


def assemble_tensor(form: Form, tensor: Any = None) -> Any:
    """The float, vector or matrix of a form, without boundary conditions.

    On a distributed mesh the matrix holds only what this rank's cells add to it.
    """
    return ranks_of(form.domain).version(assemble_local)(form, tensor)


def assemble_local(form: Form, tensor: Any = None) -> Any:
    """The sum over the cells and facets that this process owns."""
    plan, calls = _prepare(form)
    if not form.arguments:
        if tensor is not None:
            raise FormError("A functional assembles to a float, so it takes no tensor=.")
        parts = (_run(form, [call], np.empty(call.launch.entities.count)) for call in calls)
        return float(sum(per_entity.sum() for per_entity in parts))
    if tensor is None:
        tensor = plan.pattern.matrix() if plan.pattern else np.zeros(plan.size)
        _run(form, calls, tensor.data if plan.pattern else tensor)
        return tensor
    out = plan.pattern.check(tensor) if plan.pattern else check_output(tensor, plan.size, "tensor=")
    if out.base is not None and any(np.may_share_memory(out, v) for c in calls for v in c.values):
        out[:] = _run(form, calls, np.zeros(len(out)))  # the form reads what it is to overwrite
    else:
        clear(out, plan.threads)
        _run(form, calls, out)
    return tensor


def _prepare(form: Form) -> tuple[Plan, list[Call]]:
    mesh, host, threads = form.domain, active_host(), settings.num_threads
    state = (host, threads, getattr(mesh, "revision", None))
    if form.cache.get("state") != state:
        bindings = bind_form(form)
        if not isinstance(mesh, Mesh):
            raise FormError(
                f"The form is on the reference {mesh}, so it can only go to compile_form. To "
                "assemble it, build its spaces on a mesh."
            )
        for region in dict.fromkeys(integral.region for integral in form.integrals):
            if region.tags:  # a wrong tag is an error even where the integrand vanishes
                entities_of(mesh, region)
        spaces = (argument.fields for argument in form.arguments)
        key = (state, *spaces, *((binding.program, binding.region) for binding in bindings))
        plan = _recent(mesh, "plans", key, lambda: Plan(form, host, threads))
        form.cache["calls"] = plan, [Call(x, mesh, b) for x, b in zip(plan.launches, bindings)]
        form.cache["state"] = state
    return form.cache["calls"]


def _recent(mesh: Mesh, name: str, key: tuple, make: Any) -> Any:
    """One of the last few things of a kind that were made for a mesh."""
    recent: OrderedDict[tuple, Any] = memo(mesh, name, OrderedDict)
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
    mesh, entities = form.domain, call.launch.entities
    terms = [term for integral in call.binding.integrals for term in integral.summands()]

    def fails(some: list) -> bool:
        bindings = bind_form(Form(tuple(some), form.arguments, mesh))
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
